"""Two networks on common random numbers."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.default_risk import Job
from netrisk.analyses.study import mixture_for
from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Rng, options
from netrisk.engine.run import Batch, Run, Sampler, run
from netrisk.engine.table import Table, table
from netrisk.engine.tally import ANY, ROUNDING, Tally
from netrisk.market.bounds import why_impossible
from netrisk.market.layout import Layout, Target
from netrisk.models.errors import located
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.sampling.mixture import merged, plain
from netrisk.sampling.samplers import MixtureSampler

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Comparison:
    """``probability`` and ``spillover`` are the differences, second less first.

    ``table`` also has both values.
    """

    probability: Estimate
    spillover: Estimate
    table: Table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the changes relative to the first network, with their 95% intervals."""
        return upward("plots.bars").changes(self.table, ax)

    def __repr__(self) -> str:
        return str(self.table)


class _Pair(Sampler):
    """Columns: each side's weight and weighted loss. The extras are the columns themselves, summed up."""

    def __init__(self, sides: list[MixtureSampler], possible: list[bool]) -> None:
        self.sides, self.possible, self.cost = sides, possible, sum(side.cost for side in sides)

    def sample(self, key: int, size: int) -> Batch:
        values = np.vstack([side.values(side.hits(key, size), size)[:2] for side in self.sides])
        wide = values.astype(np.longdouble)  # Squares of tiny weights need the range.
        return Batch(
            np.vstack([values[0], values[2], values[2] - values[0]]),
            (Tally.of(values[:2]), Tally.of(values[2:]), wide @ wide.T),
        )

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [a + b for a, b in zip(extras, extra, strict=True)] if extras else list(extra)

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(k) for k in (0, 1) if self.possible[k]]


def _spillover_change(state: Run, first: Estimate, second: Estimate, chances: list[Estimate]) -> Estimate:
    if first.exact or second.exact:
        return exact(math.nan, "one of the two is infinite or undefined")
    if math.isnan(first.std_error + second.std_error):
        return replace(first, value=math.nan, std_error=math.nan, _range=ANY)._warned(*second.warnings)
    a, b = (np.longdouble(chance.value) for chance in chances)
    gradient = np.array([first.value / a, -1 / a, -second.value / b, 1 / b])
    error = max(
        math.sqrt(max(float(gradient @ state.extras[2] @ gradient), 0)) / state.tally.count,
        ROUNDING * first.value,
    )
    return replace(first, value=second.value - first.value, std_error=error, _range=ANY)._warned(
        *second.warnings
    )


def compare_networks(
    first: Network,
    second: Network,
    target: Target,
    *,
    at_least: int | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Comparison:
    """Estimate how the target's default probability and spillover loss change from one network to another.

    Both see the same claims, so the difference is far more precise than either value. If their
    insurers, factors or claim counts differ, they share what draws they can. ``rel_error`` applies to
    each probability.
    """
    settings, jobs = options(samples, rel_error, max_samples, rng, workers, executor), []
    for name, network in (("the first network", first), ("the second network", second)):
        with located(name):
            layout = Layout(network)
            jobs.append(Job(layout, layout.goal(target, at_least), method))
    reasons = [why_impossible(job.layout, job.goal) for job in jobs]
    if all(reasons) or first == second:
        same, value = exact(0, "the two networks fare alike"), jobs[0].run(settings)
        rows = (
            ("probability", value.probability, value.probability, same),
            ("spillover", value.spillover, value.spillover, same),
        )
        return Comparison(same, same, table("measure first second difference", rows))
    mixtures = [
        plain(j.layout) if r else mixture_for(j.layout, j.goal, method, settings)
        for j, r in zip(jobs, reasons, strict=True)
    ]
    shapes = [[(s.kind, s.name, s.counts) for s in job.layout.sources] for job in jobs]
    if shapes[0] == shapes[1] and method == "auto":
        mixtures = [merged([m for m, reason in zip(mixtures, reasons, strict=True) if not reason])] * 2
    sides = [
        MixtureSampler(job.layout, job.goal, mixture) for job, mixture in zip(jobs, mixtures, strict=True)
    ]
    state = run(_Pair(sides, [not reason for reason in reasons]), settings)
    runs = [replace(state, tally=tally) for tally in state.extras[:2]]
    chances = [
        exact(0, reason) if reason else side.probability(method)
        for side, reason in zip(runs, reasons, strict=True)
    ]
    losses = [
        exact(math.nan, r) if r else job.spillover(side)
        for job, side, r in zip(jobs, runs, reasons, strict=True)
    ]
    change = state.label(state.tally.average(2, ANY), method)._warned(
        *chances[0].warnings, *chances[1].warnings
    )
    if not state.tally.unit[2]:
        change = replace(
            change,
            warnings=(
                "the two networks fared alike in every sample, so the difference is too small to measure",
            ),
        )
    spillover = _spillover_change(state, losses[0], losses[1], chances)
    announce(*change.warnings, *spillover.warnings)
    rows = ("probability", chances[0], chances[1], change), ("spillover", losses[0], losses[1], spillover)
    return Comparison(change, spillover, table("measure first second difference", rows))
