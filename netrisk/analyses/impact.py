"""Who is hurt when the target fails."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.default_risk import Job
from netrisk.analyses.study import Study, always_paying, by_sample, joined, mixture_for, require_possible
from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Rng, options
from netrisk.engine.run import Batch, run
from netrisk.engine.table import Table, table
from netrisk.engine.tally import POSITIVE, PROBABILITY
from netrisk.engine.weighted import WeightedSample
from netrisk.market.layout import Layout, Target
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Impact:
    """The state of the market at the end of the period in which the target fails, given that it does.

    ``companies`` has each one's chance of having ``failed``, its expected ``deficit``, and its
    ``counterparty_loss``: what reinsurers have not paid it. ``failed_if_paid`` and
    ``deficit_if_paid`` are for the same claims in a world where reinsurers always pay. The insurers'
    deficits add up to ``spillover``.
    """

    probability: Estimate
    spillover: Estimate
    companies: Table
    _losses: WeightedSample

    def _level(self, level: float) -> float:
        if not len(self._losses.values):
            raise InputError(f"the loss has no distribution, as there were {self.probability}")
        return checks.number("level", level, above=0, below=1)

    def value_at_risk(self, level: float) -> Estimate:
        """A quantile of the system's loss: the sum of the insurers' deficits."""
        return self._losses.quantile(self._level(level))

    def expected_shortfall(self, level: float) -> Estimate:
        """The mean of the system's loss in the worst 1 - level of the target's failures."""
        level = self._level(level)
        return (
            self.spillover
            if math.isinf(self.spillover.value)
            else self._losses.shortfall(level)._warned(*self.spillover.warnings)
        )

    @property
    def losses(self) -> Table:
        levels = (0.5, 0.9, 0.99)[: 3 * bool(len(self._losses.values))]
        return table(
            "level value_at_risk expected_shortfall",
            ((q, self.value_at_risk(q), self.expected_shortfall(q)) for q in levels),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each company's chance of having failed, beside that if reinsurers always paid."""
        columns = {"failed": "as it is", "failed_if_paid": "if reinsurers always paid"}
        return upward("plots.bars").paired(
            self.companies,
            columns,
            "Who has failed when the target does",
            "probability, given the target's failure",
            ax,
        )

    def plot_losses(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the tail of the system's loss."""
        return upward("plots.curves").loss_tail(self._losses.values, self._losses.tails, self.losses, ax)

    def __repr__(self) -> str:
        return (
            f"Default probability {self.probability}, "
            f"spillover loss {self.spillover}\n\n{self.companies.head(15)}\n\n{self.losses}"
        )


class _Impacts(Study):
    reserves: Array
    finite: Array

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        states = self.worlds(key, hits, self.reserves, detail=True)[1]
        real, unpaid, paid = states[:, 0, 0], states[:, 0, 1], states[:, 1, 0]
        amounts = [amount * self.finite for amount in (np.maximum(-real, 0), unpaid, np.maximum(-paid, 0))]
        columns = np.hstack([real <= 0, amounts[0], amounts[1], paid <= 0, amounts[2]])
        return Batch(np.vstack([self.values(hits, size)[:2], by_sample(hits, size, columns)]), (hits, size))


def finite_means(layout: Layout) -> Array:
    """For each company, whether every source that can reach it without bound has a finite mean."""
    return np.array(
        [layout.tail_indices[sorted(row)].min(initial=2) > 1 for row in layout.reach(unlimited=True)]
    )


def default_impact(
    network: Network,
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
) -> Impact:
    """Estimate each company's fate and the distribution of the system's loss, given the target's failure."""
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    goal = layout.goal(target, at_least)
    require_possible(layout, goal)
    sampler = _Impacts(layout, goal, mixture_for(layout, goal, method, settings))
    sampler.reserves, sampler.finite = always_paying(layout), finite_means(layout)
    sampler.cost *= 2
    state, size = run(sampler, settings), len(layout.names)
    rows: list[tuple[Any, ...]] = []
    for c, name in enumerate(layout.names):
        kinds = (PROBABILITY, POSITIVE, POSITIVE, PROBABILITY, POSITIVE)
        cells: list[Any] = [
            state.label(state.tally.ratio(2 + k * size + c, kind), method) for k, kind in enumerate(kinds)
        ]
        if goal.members[c] and goal.needed == goal.members.sum():
            cells[0] = exact(1, "it is in the target")
        if not sampler.finite[c]:
            cells[1] = exact(math.inf, "a claim that reaches it has no mean")
            cells[2] = cells[4] = None
        insurer = c < len(layout.insurers)
        rows.append(
            (
                name,
                "insurer" if insurer else "reinsurer",
                *cells[:3],
                *(cells[3:] if insurer else (None, None)),
            )
        )
    hits = joined(state.extras)
    losses = WeightedSample(hits["loss"], hits["weight"], hits["sample"], state.tally.count, conditional=True)
    probability, spillover = state.probability(method), Job(layout, goal, method).spillover(state)
    announce(*probability.warnings, *spillover.warnings)
    rows.sort(key=lambda row: -np.nan_to_num(row[2].value))
    return Impact(
        probability,
        spillover,
        table("company kind failed deficit counterparty_loss failed_if_paid deficit_if_paid", rows),
        losses,
    )
