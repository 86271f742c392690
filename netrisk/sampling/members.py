"""Each member's ways to fail by its own draws: its walks."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.deficits import for_spillover
from netrisk.sampling.harms import Curve, Reading
from netrisk.sampling.mixture import Member
from netrisk.sampling.routes import WINDOW, Elements, cost_of, nudged
from netrisk.sampling.search import RouteSearch
from netrisk.sampling.survey import FEW_MEMBERS, Survey
from netrisk.sampling.walks import MOST_CELLS, Walk, make_walk, span_of

MOST_VIEWS = 3
EXPLAINED = 0.88, 1.6
"""A view explains a member's least failure if it puts its harm between these fractions of the barrier."""
FINER, MOST_FINER, LIKELY = 3.0, 5, 0.1
"""A margin that is so many times smaller gets a finer lattice, and so on, until failure is likely."""
_CELLS_OF_MANY = 64  # The most cells of a walk, where there are many members.

Harms = tuple[float, float]
"""The least and the most that shared draws may take from a margin."""
Changed = Mapping[int, Sequence[Curve]]
"""By source: its curves given a context. There is one, or three for a timed walk."""


class View(NamedTuple):
    """A member's own draws, as if each did what its curve says. That is exact for the path ``reading``."""

    member: int
    curves: list[Curve]
    reading: Reading

    def without(self, sources: Collection[int]) -> "View":
        return self._replace(curves=[curve for curve in self.curves if curve.source not in sources])


class Members:
    """A member has one view, and more where its harms do not add up, as under an annual limit."""

    def __init__(self, survey: Survey, with_losses: bool) -> None:
        self.survey, self.gauge, self.space = survey, survey.gauge, survey.space
        self.with_losses = with_losses
        self.views = {m: [View(m, curves, self.gauge.ordinary)] for m, curves in survey.own.items()}
        self.cells = MOST_CELLS if len(self.views) <= FEW_MEMBERS else _CELLS_OF_MANY
        self._made: dict[Hashable, tuple[Walk, ...]] = {}
        failing = [m for m in survey.members if survey.margins[m] <= 0]
        if sources := [curve.source for m in failing for curve in survey.own[m]] + self._unseen(failing):
            # Their books close early on the ordinary path, so they are measured without their own draws.
            traces = self.gauge.trace(
                [], sources, [[survey.hints.owners[s]] for s in sources], absent=sources
            )
            curves, reading = survey.by_owner(traces), self.gauge.read([], sources)
            self.views |= {m: [View(m, curves[m], reading)] for m in failing}

    def _unseen(self, members: Collection[int]) -> list[int]:
        hints, seen = self.survey.hints, set(self.survey.own_sources)
        return [s for s in hints.sources.tolist() if hints.owners[s] in members and s not in seen]

    def _barriers(self, view: View) -> Array:
        """By period: the harm that fails the member by then."""
        barriers = view.reading.margins[:, view.member] + view.reading.totals(view.curves)
        gone = np.flatnonzero(view.reading.margins[:, view.member] <= 0)
        first = self.views[view.member][0]
        if not len(gone) or view.reading is first.reading:
            return barriers
        usual = self._barriers(first)
        return usual + barriers[gone[0]] - usual[gone[0]]

    def _walks(self, view: View, changed: Changed, harms: Harms) -> list[Walk]:
        """A view's walks, on ever finer lattices, for the margins that shared draws may leave."""
        barriers, walks = self._barriers(view), list[Walk]()
        slots = max(map(len, changed.values()), default=1)
        curves = [changed.get(curve.source, [curve] * slots) for curve in view.curves]
        first = float(barriers[0])
        left = max(first - harms[0], first / FINER**MOST_FINER)
        most = MOST_FINER if len(self.views) <= FEW_MEMBERS else 1
        while curves and first > 0 and len(walks) <= most:
            lower = barriers - (first - left)
            span = span_of(view.curves, lower, self.space.means)
            walk = make_walk(self.gauge.tightener.board.sources, curves, lower, span, self.cells)
            if walk is None:
                break
            is_last = walk.chance > LIKELY or span > 2 * FINER * left or left / FINER < first - harms[1]
            walk = walk._replace(offset=first)
            if walks:
                walks[-1], walk = walks[-1]._replace(least=left - first), walk._replace(most=left - first)
            walks.append(walk)
            if is_last:
                break
            left /= FINER
        return walks

    def walks(
        self,
        member: int,
        taken: Collection[int] = (),
        changed: Changed | None = None,
        harms: Harms = (0.0, 0.0),
    ) -> tuple[Walk, ...]:
        """Those of all a member's views, without the sources that are ``taken``."""
        views = [view.without(taken) for view in self.views[member]]
        key = member, harms, tuple(curve.source for view in views for curve in view.curves)
        if not changed and key in self._made:
            return self._made[key]
        walks = tuple(
            walk._replace(column=member * MOST_VIEWS + number)
            for number, view in enumerate(views)
            for walk in self._walks(view, {} if number else changed or {}, harms)
        )
        if not changed:
            self._made[key] = walks
        return walks

    def chance(self, member: int) -> float:
        """About that of failing by its own draws."""
        return max((walk.chance for walk in self.walks(member)), default=0.0)

    def band(
        self, taken: Collection[int], changed: Mapping[int, Changed], harms: Array
    ) -> tuple[Member, ...]:
        """All the members. ``changed`` is by member, and ``harms`` has each company's row of Harms."""
        members = [
            Member(m, self.walks(m, taken, changed.get(m), (harms[m, 0], harms[m, 1]))) for m in self.views
        ]
        if not self.with_losses:
            return tuple(members)
        curves = []
        for member in self.views:
            view, own = self.views[member][0].without(taken), changed.get(member, {})
            curves.append([own.get(curve.source, [curve])[-1] for curve in view.curves])
        margins = [self.views[m][0].reading.margins[:, m].min() for m in self.views]
        return for_spillover(self.space, members, curves, margins, self.survey.needed)

    def check(self, search: RouteSearch) -> None:
        """Add a view for each likely failure of a member that its walks do not explain.

        The failures are those of the search's routes with no context, and series of each member's draws.
        """
        owners, members, candidates = self.survey.hints.owners, list[int](), list[Elements]()
        for found in (found for _, found in search.likeliest() if found.own):
            for member in {int(owners[element.source]) for element in found.route.elements} - {-1}:
                members.append(member)
                candidates.append([e for e in found.route.elements if owners[e.source] == member])
        own = [s for s in search.moves.jumpers if owners[s] >= 0]
        if len(own) > FEW_MEMBERS:
            own = [element.source for candidate in candidates for element in candidate[:1]]
        for source in dict.fromkeys(own):
            series = list(search.moves.series(source))
            candidates += series
            members += [int(owners[source])] * len(series)
        bounds = {
            m: min(WINDOW / 2 - math.log(max(self.chance(m), 1e-300)), HIGHEST_COST) for m in set(members)
        }
        routes = search.tightener(candidates, [bounds[m] for m in members], search.settings, members)
        failures = [
            (cost_of(self.space, r.elements), m, r.elements)
            for r, m in zip(routes, members, strict=True)
            if r
        ]
        cheapest: dict[int, float] = {}
        for cost, member, elements in sorted(failures, key=lambda failure: failure[0]):
            if elements and cost < cheapest.setdefault(member, cost) + WINDOW / 2:
                self._learn(member, nudged(elements), is_cheapest=cost == cheapest[member])

    def _learn(self, member: int, elements: Elements, is_cheapest: bool) -> None:
        views, gauge = self.views[member], self.gauge
        if len(views) == MOST_VIEWS:
            return
        reading = gauge.read(elements)
        reached = max(
            (reading.totals(view.curves) / np.maximum(self._barriers(view), 1e-300)).max() for view in views
        )
        # One draw can overshoot by any amount, and that is no sign of a poor view.
        if reached >= EXPLAINED[0] and (reached <= EXPLAINED[1] or len(elements) == 1 or not is_cheapest):
            return
        gone = np.flatnonzero(reading.margins[:, member] <= 0)
        if not len(gone):
            return
        hints = self.survey.hints
        sources = [s for s in hints.sources.tolist() if hints.owners[s] == member]
        periods = np.minimum(gone[0], self.space.last_periods[sources]).tolist()
        traces = gauge.trace(elements, sources, [[member]] * len(sources), periods=periods)
        if curves := self.survey.by_owner(traces)[member]:
            views.append(View(member, curves, reading))
            self._made.clear()
