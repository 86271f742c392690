"""Two networks on common random numbers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure.conditional import UNSEEN, captioned, given
from netrisk.analyses.failure.default_risk import Job
from netrisk.analyses.failure.study import (
    event_in_words,
    failing,
    sample_of,
)
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Run, Sampler, run
from netrisk.engine.tally import ANY, FEWEST_EFFECTIVE, ROUNDING, Tally
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import DEFICIT, Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import located
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, announce, delivered, exact
from netrisk.results.table import Table, table
from netrisk.sampling.mixture import Mixture, merged, plain
from netrisk.sampling.pilot import tune
from netrisk.simulation._playing import (
    MEASURE,
    MET,
)
from netrisk.simulation.aims import METHODS, carried_over, why_unlike
from netrisk.simulation.paths import Played, Reader
from netrisk.simulation.readings import Term
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIRST, _SECOND, _DIFFERENCE, _DISTANCE = range(4)  # The columns of a pair's tally.
_WITHIN_REACH = 10
"""Once so many effective samples show a difference, a run goes on until they are enough to measure it."""


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """How a target fares in a second network, against a first.

    Attributes
    ----------
    probability, spillover
        The differences, second less first. Each network's spillover loss is conditional on the target's
        failure in that network, so it can rise because the milder failures have gone.
    table
        Both values of each measure, and the difference.
    given
        The spillover's condition in words, such as "failure of Alder".
    samples
        The paths of the first network and of the second. It is empty if the two are known to fare alike.
    """

    probability: Estimate
    spillover: Estimate
    table: Table
    given: str = field(default="failure of the target", kw_only=True)
    samples: tuple[Sample, ...] = field(default=(), kw_only=True, compare=False)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the changes relative to the first network, with their 95% intervals."""
        event = "failure" if self.given.startswith("failure") else "breach"
        return upward("plots.bars").changes(self.table, ["probability", f"spillover, given the {event}"], ax)

    def _parts(self) -> Iterable[object]:
        yield self.table


class _Side(Reader):
    """Its columns are the weight and the weighted spillover loss, if that has a mean."""

    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture) -> None:
        has_mean = spillover_indices(layout, goal).min(initial=math.inf) > 1
        columns = [Term(MET)], [Term(MEASURE, DEFICIT)] if has_mean else []
        super().__init__(layout, mixture, replace(failing(goal), columns=columns))

    def batch(self, played: Played) -> tuple[Array, None]:
        return played.values[:, 0, 0].T * played.weights, None


class _Pair(Sampler):
    """The extras are each side's own tally, and the sums of products of both sides' weights and losses."""

    def __init__(self, sides: list[_Side], possible: list[bool]) -> None:
        self.sides, self.possible, self.cost = sides, possible, sum(side.cost for side in sides)
        self.largest_batch = sides[0].largest_batch

    def sample(self, key: int, size: int) -> Batch:
        found = [side.player.play(side.reading, key, size) for side in self.sides]
        either = np.union1d(*(played.samples for played in found))
        values = np.zeros((2, 2, len(either)))  # [side, weight or weighted loss, sample]
        for own, side, played in zip(values, self.sides, found, strict=True):
            own[:, np.searchsorted(either, played.samples)] = side.batch(played)[0]
        first, second = values[:, 0]
        wide = values.reshape(4, -1).astype(np.longdouble)  # Squares of tiny weights need the range.
        extra = Tally.of(values[0], size), Tally.of(values[1], size), wide @ wide.T
        return Batch(np.array([first, second, second - first, abs(second - first)]), extra, size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [old + new for old, new in zip(extras, extra, strict=True)] if extras else list(extra)

    def watched(self, tally: Tally) -> list[Estimate]:
        sides = [tally.average(side) for side in (_FIRST, _SECOND) if self.possible[side]]
        if _WITHIN_REACH <= tally.average(_DISTANCE).effective_samples < FEWEST_EFFECTIVE:
            return [side._warned("the difference needs a few more samples") for side in sides]
        return sides


def _mixtures(jobs: list[Job], possible: list[bool], settings: Options) -> list[Mixture]:
    """One for each side. If they can, both sides take a merger of the two, and so see the same paths."""
    if jobs[0].method == "crude":
        return [plain(job.layout) for job in jobs]
    if not possible[0]:
        return _mixtures(jobs[::-1], possible[::-1], settings)[::-1]
    first, second = jobs
    own = tune(first.layout, first.goal, settings)
    if not possible[1]:
        return [own, plain(second.layout)]
    like = None if why_unlike(first.layout, second.layout) else carried_over(own, first.layout, second.layout)
    other = tune(second.layout, second.goal, settings, like=like)
    if like is None:
        return [own, other]
    components = merged([own, other]).components
    return [own.having(components), like.having(components)]


def _probability_change(state: Run, method: str) -> Estimate:
    """Only the samples in which the networks fare differently tell anything, and they may be few."""
    change = state.label(state.tally.average(_DIFFERENCE, ANY), method)
    distance = state.tally.average(_DISTANCE)
    if not distance.value:
        alike = "the two networks fared alike in every sample, so the difference is too small to measure"
        return replace(change, warnings=(alike,))
    if distance.effective_samples >= FEWEST_EFFECTIVE:
        return change
    step = distance.value / distance.effective_samples
    few = f"the networks fared differently in only {distance.effective_samples:.0f} effective samples"
    return replace(change, std_error=math.hypot(change.std_error, math.sqrt(UNSEEN) * step))._warned(few)


def _spillover_change(state: Run, losses: list[Estimate], chances: list[Estimate]) -> Estimate:
    """The delta method for b / q - a / p, in the means (p, a, q, b) of the weights and weighted losses."""
    first, second = losses
    if first.exact or second.exact:
        return exact(math.nan, "one of the two is infinite or undefined")
    value, error = math.nan, math.nan
    if not math.isnan(first.std_error + second.std_error):
        p, q = (np.longdouble(chance.value) for chance in chances)
        gradient = np.array([first.value / p, -1 / p, -second.value / q, 1 / q])
        spread = math.sqrt(max(float(gradient @ state.extras[2] @ gradient), 0))
        value, error = second.value - first.value, max(spread / state.tally.count, ROUNDING * first.value)
    return replace(first, value=value, std_error=error, _range=ANY)._warned(*second.warnings)


def _comparison(
    job: Job, chances: list[Estimate], losses: list[Estimate], changes: list[Estimate]
) -> Comparison:
    event = event_in_words(job.layout, job.goal)
    rows = ("probability", *chances, changes[0]), ("spillover", *losses, changes[1])
    caption = f"The probability of the {event}, and the spillover loss given the {event}"
    condition = f"the spillover is given the {event}"
    found = captioned(caption, table("measure first second difference", rows), condition)
    return Comparison(changes[0], given(event, changes[1]), found, given=event)


def _compared(jobs: list[Job], reasons: list[str], settings: Options) -> Comparison:
    possible, method = [not reason for reason in reasons], jobs[0].method
    mixtures = _mixtures(jobs, possible, settings)
    sides = [_Side(job.layout, job.goal, each) for job, each in zip(jobs, mixtures, strict=True)]
    state = run(_Pair(sides, possible), settings)
    chances, losses = [], []
    for job, reason, tally in zip(jobs, reasons, state.extras, strict=False):
        side = replace(state, tally=tally)
        chances.append(exact(0, reason) if reason else side.probability(method))
        losses.append(exact(math.nan, reason) if reason else job.spillover(side))
    change = _probability_change(state, method)._warned(*chances[0].warnings, *chances[1].warnings)
    spillover = _spillover_change(state, losses, chances)
    if not spillover.exact and state.tally.unit[_DISTANCE]:
        spillover = spillover._warned(*change.warnings)
    found = _comparison(jobs[0], chances, losses, [change, spillover])
    samples = tuple(
        sample_of(job.layout, mixture, state, settings, method, f"the {found.given}")
        for job, mixture in zip(jobs, mixtures, strict=True)
    )
    return replace(found, samples=samples)


def compare_networks(
    first: Network,
    second: Network,
    target: Target,
    *,
    at_least: int | None = None,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Estimate how the target's default probability and spillover loss change from one network to another.

    Both see the same losses, so a small change is measured far more precisely than by two runs. If their
    sources or their counts differ, they share what draws they can.

    Parameters
    ----------
    first, second
        The two markets.
    target, at_least, ratio
        Who must fail, or be in breach, as for ``default_risk``. Both markets must have these companies.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``rel_error`` applies to each probability.

    Returns
    -------
    Comparison
        The spillover loss is conditional on the target's failure.

    Raises
    ------
    InputError
        If a network lacks a company of the target.

    See Also
    --------
    default_risk, default_curve

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=10, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3))
    >>> f"{nr.compare_networks(net, net.scaled(2), 'Alder', rng=1).probability.value:.0e}"
    '-9e-04'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    checks.choice("method", method, METHODS)
    jobs = []
    for name, network in (("the first network", first), ("the second network", second)):
        with located(name):
            layout = Layout(network, ESTATES)
            jobs.append(Job(layout, layout.goal(target, at_least, ratio), method))
    reasons = [why_impossible(job.layout, job.goal) for job in jobs]
    if all(reasons) or first == second:
        same, risk = exact(0, "the two networks fare alike"), jobs[0].run(settings)
        found = _comparison(jobs[0], [risk.probability] * 2, [risk.spillover] * 2, [same, same])
        announce(*risk.warnings)
    else:
        found = _compared(jobs, reasons, settings)
    return delivered(found, settings.seed, first)
