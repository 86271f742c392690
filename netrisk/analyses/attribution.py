"""Why the target fails, and when."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.study import Study, joined, mixture_for, require_possible
from netrisk.engine.estimate import Estimate, announce
from netrisk.engine.options import Rng, options
from netrisk.engine.run import Batch, run
from netrisk.engine.table import Table, table
from netrisk.engine.tally import PROBABILITY, Tally
from netrisk.market.layout import Layout, Target
from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ORDINARY = "ordinary claims"
OTHER = "all other causes"
_MOST_ROWS = 50


@dataclass(frozen=True, repr=False)
class Attribution:
    """Shares of the default probability.

    Attributes
    ----------
    causes
        By the set of sources whose big draws were needed, such as "storm + Alder (own claims)".
        "ordinary claims" means that none was. The shares add up to 1.
    factors
        By each source that was needed, alone or with others. These shares can add up to more.
    periods
        By the period of the failure.
    """

    probability: Estimate
    causes: Table
    factors: Table
    periods: Table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the shares of the main causes."""
        return upward("plots.bars").shares(
            self.causes, "cause", "share", "What causes the failure", "share of the default probability", ax
        )

    def plot_periods(self, *, ax: "Axes | None" = None) -> "Figure":
        return upward("plots.bars").periods(self.periods, ax)

    def __repr__(self) -> str:
        return f"Default probability {self.probability}\n\n{self.causes.head()}\n\n{self.periods}"


class _Causes(Study):
    levels: Array

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        causes, scratch = np.zeros((len(hits), len(self.levels)), bool), np.empty(len(self.levels))
        find_causes(
            self.plan, self.work(), key, hits, self.levels, np.empty(len(scratch), np.int64), scratch, causes
        )
        return Batch(
            self.values(hits, size)[:1],
            ((hits, size), [tuple(np.flatnonzero(row).tolist()) for row in causes]),
        )

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average()]


def default_attribution(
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
) -> Attribution:
    """Split the target's default probability by cause and by period.

    A source is a cause of a path if the target would have survived with that source's draws held to
    an ordinary level: one that is exceeded about once in three horizons.
    """
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    goal = layout.goal(target, at_least)
    require_possible(layout, goal)
    sampler = _Causes(layout, goal, mixture_for(layout, goal, method, settings))
    sampler.levels = np.log(1 + 3 * layout.expected_draws)
    sampler.cost *= 3
    state = run(sampler, settings)
    hits, size = joined([batch for batch, _ in state.extras]), state.tally.count
    everything = np.bincount(hits["sample"], hits["weight"], size)

    def share(rows: Any) -> Estimate:
        part = np.bincount(hits["sample"][rows], hits["weight"][rows], size)
        return state.label(Tally.of(np.array([everything, part], float)).ratio(1, PROBABILITY), method)

    by_set, by_source = defaultdict(list), defaultdict(list)
    for k, cause in enumerate(cause for _, causes in state.extras for cause in causes):
        by_set[" + ".join(layout.sources[f].label for f in cause) or ORDINARY].append(k)
        for f in cause:
            by_source[layout.sources[f].label].append(k)
    sets, sources = (
        sorted(group.items(), key=lambda item: -hits["weight"][item[1]].sum())
        for group in (by_set, by_source)
    )
    if len(sets) > _MOST_ROWS:
        sets[_MOST_ROWS - 1 :] = [(OTHER, [k for _, rows in sets[_MOST_ROWS - 1 :] for k in rows])]
    probability = state.probability(method)
    announce(*probability.warnings)
    return Attribution(
        probability,
        table("cause share", ((name, share(rows)) for name, rows in sets)),
        table("factor share", ((name, share(rows)) for name, rows in sources[:_MOST_ROWS])),
        table("period share", ((t + 1, share(hits["period"] == t)) for t in range(layout.horizon))),
    )
