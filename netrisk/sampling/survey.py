"""What one draw of each source, of any size, does to the target and to those who back it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from netrisk.market.rules._records import FAILURES
from netrisk.models.checks import Array
from netrisk.sampling.harms import AFFORDABLE_DRAWS, FEWEST_POINTS, GOAL, Curve, Gauge, Trace
from netrisk.sampling.hints import Hints

FEW_MEMBERS = 40
"""With more, a member's own draws are measured on that member alone."""
FEWEST_SHARED = 30  # So many shared sources are traced, however large the market.
SCREENING_COSTS = np.array([8.0, 30.0])  # Of the draws by which the others are chosen.
FAINT = 1 / 200  # Of a margin. A source whose largest draw does less harm is left to chance.


class Survey:
    """Traces over the ordinary path.

    Attributes
    ----------
    rows, needed
        The margins that the goal is about, and how many of them must go.
    pivots
        The companies whose failure can change what further draws do.
    wide
        The traces of the sources that were measured on all of those.
    own
        For each member, the curves of the sources that reach no other.
    """

    def __init__(self, gauge: Gauge, hints: Hints) -> None:
        self.gauge, self.hints, self.space = gauge, hints, gauge.space
        goal = gauge.tightener.goal
        self.members: list[int] = np.flatnonzero(goal.members).tolist()
        self.rows, self.needed = self.members, goal.needed
        pivots = set(hints.backers.tolist())
        if goal.measure != FAILURES:
            self.rows, self.needed = [GOAL], 1
            pivots.update(self.members)
        self.pivots = [c for c in sorted(pivots) if not gauge.tightener.board.market.always_pays[c]]
        self.columns = list(dict.fromkeys(self.rows + self.pivots))
        is_owned = np.isin(hints.owners[hints.sources], self.columns) & (hints.owners[hints.sources] >= 0)
        owned, shared = hints.sources[is_owned].tolist(), self._screened(hints.sources[~is_owned].tolist())
        if len(self.members) <= FEW_MEMBERS:
            self.wide = gauge.trace([], owned + shared, [self.columns] * (len(owned) + len(shared)))
            traces = self.wide[: len(owned)]
        else:
            traces = gauge.trace([], owned, [[hints.owners[s], GOAL] for s in owned])
            self.wide = gauge.trace([], shared, [self.columns] * len(shared))
        self.narrow = [] if len(self.members) <= FEW_MEMBERS else traces
        self.own = self.by_owner(traces)

    def _screened(self, sources: list[int]) -> list[int]:
        """As many sources as can be afforded: those that do most harm, and most of all to the target."""
        gauge = self.gauge
        most = max(int(AFFORDABLE_DRAWS / (FEWEST_POINTS * gauge.tightener.path_cost)), FEWEST_SHARED)
        if len(sources) <= most:
            return sources
        at = SCREENING_COSTS + np.median(self.space.ordinary[sources])
        weights = np.where(np.isin(self.columns, self.rows), 1.0, 1 / len(self.columns))
        traces = gauge.trace([], sources, [self.columns] * len(sources), at=np.append(0.01, at))
        harms = [(np.minimum(each.harms / gauge.scales[self.columns], 1) @ weights).sum() for each in traces]
        return sorted(traces[k].source for k in np.argsort(harms)[-most:])

    def by_owner(self, traces: Sequence[Trace]) -> dict[int, list[Curve]]:
        """The curves of members' own sources, without the faint ones."""
        found: dict[int, list[Curve]] = {member: [] for member in self.members}
        for trace in traces:
            owner = int(self.hints.owners[trace.source])
            curve = trace.curve(owner, self.gauge.scales[owner])
            if curve.harms[-1] > FAINT * curve.scale:
                found[owner].append(curve)
        return found

    def curves(self, column: int) -> list[Curve]:
        """Of all the sources that do this margin some harm."""
        scale, found = self.gauge.scales[column], []
        for trace in self.wide + self.narrow:
            if trace.harms[:, trace.columns == column].max(initial=0.0) > FAINT * scale:
                found.append(trace.curve(column, scale))
        return found

    @cached_property
    def margins(self) -> Array:
        """The least of each margin on the ordinary path."""
        return self.gauge.ordinary.margins.min(axis=0)

    @cached_property
    def own_sources(self) -> list[int]:
        return sorted(curve.source for curves in self.own.values() for curve in curves)


def log_selections(log_odds: Array, most: int) -> Array:
    """For j from 0 to ``most``, the log of the sum of the products of j odds."""
    sums = np.full(most + 1, -math.inf)
    sums[0] = 0.0
    for each in log_odds.tolist():
        sums[1:] = np.logaddexp(sums[1:], each + sums[:-1])
    return sums
