"""How many draws, of what size, cover each margin: the thesis's knapsack at today's reserves.

An item is a source at a size. Its cost is minus the log of its rate, and its weights are the harms that the
survey has measured. Harms need not add up, so these covers are only candidates, for the rulebook to tighten.
They come in three steps:

1. The covering IP, over all items.
2. One draw of each shared source at each size, with the members' own draws making up what it leaves.
3. The cheapest ways to fail a backer, with the members' own draws measured again given that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.harms import GOAL, Curve, Reading, Trace
from netrisk.sampling.routes import MOST_JUMPS, WINDOW, Element, Elements, cost_of, jump_at
from netrisk.sampling.space import Space
from netrisk.sampling.survey import FAINT, FEW_MEMBERS, Survey, log_selections
from netrisk.solvers.covering import cheapest_draws

COUNTS = np.arange(1, MOST_JUMPS // 2 + 1)
"""The numbers of equal draws into which a margin is split, to give a source's sizes."""
LEAST_COST = 0.05  # A draw on top of the ordinary path is at least a little unusual.
SLACK = 1.002  # A cover takes this much more than the margin, as the curves are interpolated.
GAP = 1.0  # In cost. The IP stops this near its optimum, which is as near as the costs are to the truth.
SIZES_A_SOURCE, MOST_ITEMS, SPARE_ROWS = 6, 150, 6
"""The IP is kept small: it has the best sizes of each source, and a few more rows than must be met."""
MOST_SHARED_DRAWS, MOST_BACKER_FAILURES = 16, 4  # Candidates of the steps 2 and 3.
_LEFT = np.concatenate([[0.0], np.geomspace(1e-3, 1.0, 16)])  # Fractions of a margin.
_NEARLY = 0.95
_SIZE_STEP, _MOST_SIZES = 0.25, 200  # Of the hazards of step 2.


def _splits(space: Space, curve: Curve, harms: Array) -> tuple[Array, Array]:
    """[harm, count]: the hazard and the cost of so many more equal draws, which do that harm together."""
    expected = space.expected[curve.source]
    each = harms[:, None] / COUNTS
    largest = np.maximum(each, curve.harms[-1]) * (1 - 1e-9)  # A default takes a whole reserve, and no more.
    hazards = curve.hazards_for(np.minimum(SLACK * each, largest))
    hazards = np.maximum(hazards, math.log(expected) + LEAST_COST)
    rates = np.maximum(expected * np.exp(-hazards), 1e-305)
    costs = (rates + COUNTS) * np.log1p(COUNTS / rates) - COUNTS + np.log(2 * np.pi * COUNTS) / 2
    possible = np.isfinite(hazards) & (space.caps[curve.source].sum() >= COUNTS)
    return hazards, np.where(possible, costs, np.inf)


def _placed(space: Space, source: int, hazards: Sequence[float], period: int) -> list[Element]:
    """Jumps in one period or, where that has no room, in the nearest that have."""
    room = np.where(space.means[source] > 0, np.minimum(space.caps[source], len(hazards)), 0)
    order = np.argsort(np.abs(np.arange(len(room)) - period), kind="stable")
    periods = np.repeat(order, room[order].astype(int)).tolist()
    return [jump_at(space, source, when, hazard) for when, hazard in zip(periods, hazards, strict=False)]


class _Needs(NamedTuple):
    """The cheapest equal draws of one source that take a margin."""

    space: Space
    curves: Sequence[Curve]

    def costs(self, margins: Array) -> Array:
        found = np.full(len(margins), np.inf)
        for curve in self.curves:
            found = np.minimum(found, _splits(self.space, curve, margins)[1].min(axis=1))
        return np.where(margins > 0, found, 0.0)

    def ways(self, margin: float, period: int) -> list[tuple[float, list[Element]]]:
        """For each source, the cheapest first."""
        if margin <= 0:
            return [(0.0, [])]
        found = []
        for curve in self.curves:
            hazards, costs = (row[0] for row in _splits(self.space, curve, np.array([margin])))
            best = int(costs.argmin())
            if costs[best] < HIGHEST_COST:
                found.append(
                    (costs[best], _placed(self.space, curve.source, [hazards[best]] * COUNTS[best], period))
                )
        return sorted(found, key=lambda way: way[0])


class Knapsack:
    """Candidates for routes.

    ``savings[j]`` is the fall in the cost of j members' own draws, if any other j members would do as well.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey, self.space, self.gauge = survey, survey.space, survey.gauge
        self.needs = {row: _Needs(self.space, survey.own.get(row, [])) for row in survey.rows}
        self.margins = survey.margins[survey.rows]
        # [row, fraction of its margin that is left]
        tables = [self.needs[row].costs(_LEFT * max(survey.margins[row], 0.0)) for row in survey.rows]
        self.tables = np.minimum(tables, 2 * HIGHEST_COST)
        alone = np.sort(self.tables[:, -1])
        self.own_cost = float(alone[: survey.needed].sum())
        self.savings = (
            log_selections(-alone, survey.needed) + np.append(0.0, alone.cumsum())[: survey.needed + 1]
        )
        self.ceiling = min(self.own_cost + WINDOW, HIGHEST_COST)

    def candidates(self, with_programme: bool) -> Iterator[Elements]:
        ordinary = self.gauge.ordinary
        yield from self._completed([], self.needs, ordinary.margins)
        yield from self._shared_draws()
        if with_programme:
            yield from self._solved(self._likeliest_rows(), self.survey.needed)
        for context in self._backer_failures(with_programme):
            yield from self._given(context)

    def _completed(
        self, context: Elements, needs: dict[int, _Needs], margins: Array, late: bool = False
    ) -> Iterator[Elements]:
        """A context, with own draws for the members that are then cheapest to fail."""
        rows, needed = self.survey.rows, self.survey.needed
        if len(rows) > FEW_MEMBERS:
            costs = self._costs_left(margins.min(axis=0)[rows][None])[0]
            rows = [rows[k] for k in np.argsort(costs)[:needed]]
        ways = []
        for row in rows:
            period = len(margins) - 1 if late else int(margins[:, row].argmin())
            ways += needs[row].ways(margins[:, row].min(), period)[:1]
        ways.sort(key=lambda way: way[0])
        if len(ways) >= needed:
            yield from _padded(
                [*context, *(jump for _, jumps in ways[:needed] for jump in jumps)], len(context)
            )

    def _costs_left(self, left: Array) -> Array:
        """[case, row]: the cost of own draws for what is left of each margin."""
        fractions = np.divide(left, self.margins, out=np.zeros(left.shape), where=self.margins > 0)
        return np.transpose(
            [np.interp(own, _LEFT, table) for own, table in zip(fractions.T, self.tables, strict=True)]
        )

    def _ladder(self, trace: Trace) -> Iterator[tuple[float, Element, Array]]:
        """The sizes of one draw at which its cover is cheaper than at the next: cost, draw and harms."""
        space, source, rows = self.space, trace.source, self.survey.rows
        least, most = math.log(space.expected[source]), self.ceiling + math.log(space.expected[source])
        if most <= 0 or (trace.harms[:, : len(rows)] <= FAINT * self.gauge.scales[rows]).all():
            return
        hazards = np.array([0.01])
        if space.sized[source]:
            hazards = np.linspace(
                max(least, 0.0) + LEAST_COST, most, int(np.clip(most / _SIZE_STEP, 2, _MOST_SIZES))
            )
        harms = trace.at(hazards, self.gauge.scales)
        own = np.sort(self._costs_left(self.margins - harms[:, : len(rows)]), axis=1)[
            :, : self.survey.needed
        ].sum(axis=1)
        costs = np.concatenate([[np.inf], hazards - least + own, [np.inf]])
        lowest = (costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]) & (own < self.own_cost - 1)
        period = int(self.gauge.ordinary.margins[:, rows[0]].argmin())
        for k in np.flatnonzero(lowest).tolist():
            yield costs[k + 1], _placed(space, source, [hazards[k]], period)[0], harms[k]

    def _shared_draws(self) -> Iterator[Elements]:
        owners = self.gauge.tightener.owners
        traces = [t for t in self.survey.wide if owners[t.source] < 0 or self.survey.needed > 1]
        steps = sorted((step for trace in traces for step in self._ladder(trace)), key=lambda step: step[0])
        self.ceiling = min([self.ceiling, *(cost + WINDOW for cost, _, _ in steps[:1])])
        for cost, jump, harms in steps[:MOST_SHARED_DRAWS]:
            if cost < self.ceiling:
                margins = self.gauge.ordinary.margins.copy()
                margins[:, self.survey.columns] -= harms
                yield from self._completed([jump], self.needs, margins)

    def _likeliest_rows(self) -> list[int]:
        """Those that are cheapest to fail by their own draws, and those that shared ones harm most."""
        rows, most = self.survey.rows, self.survey.needed + SPARE_ROWS
        if len(rows) <= most:
            return rows
        exposure = np.zeros(len(rows))
        for trace in self.survey.wide:
            hazard = self.space.ordinary[trace.source] + min(self.ceiling / 2, WINDOW)
            exposure += (
                trace.at(np.array([hazard]), self.gauge.scales)[0, : len(rows)] / self.gauge.scales[rows]
            )
        chosen = {
            *np.argsort(self.tables[:, -1])[: most - SPARE_ROWS // 2].tolist(),
            *np.argsort(-exposure)[:most].tolist(),
        }
        return [rows[k] for k in sorted(chosen)]

    def _solved(self, rows: list[int], needed: int) -> Iterator[Elements]:
        """The IP's cover of so many of these margins."""
        space, margins = self.space, self.survey.margins
        needed -= sum(margins[row] <= 0 for row in rows)
        rows = [row for row in rows if margins[row] > 0]
        curves = [{curve.source: curve for curve in self.survey.curves(row)} for row in rows]
        items = self._items(rows, curves)
        if needed <= 0 or not items:
            return
        sources, hazards = (np.array(each) for each in zip(*items, strict=True))
        harms = np.zeros((len(rows), len(items)))
        for k, own in enumerate(curves):
            for source in own.keys() & set(sources.tolist()):
                harms[k, sources == source] = own[source].at(hazards[sources == source]) / margins[rows[k]]
        harms[harms < FAINT] = 0.0
        costs, most = (
            hazards - np.log(space.expected[sources]),
            np.minimum(space.caps.sum(axis=1), MOST_JUMPS),
        )
        counts = cheapest_draws(costs, sources, most, harms, needed, GAP)
        if counts is None:
            return
        cover: list[Element] = []
        for source in np.unique(sources[counts > 0]).tolist():
            own_hazards = np.repeat(hazards, counts * (sources == source)).tolist()
            harmed = rows[int(harms[:, sources == source].sum(axis=1).argmax())]
            cover += _placed(space, source, own_hazards, int(self.gauge.ordinary.margins[:, harmed].argmin()))
        yield from _padded(cover, 0)

    def _items(self, rows: list[int], curves: list[dict[int, Curve]]) -> list[tuple[int, float]]:
        """Sources and hazards: for each margin, the sizes that take the most of it for their cost."""
        ranks: dict[tuple[int, float], float] = {}
        for row, own in zip(rows, curves, strict=True):
            found = []
            for source, curve in own.items():
                hazards, costs = (each[0] for each in _splits(self.space, curve, self.survey.margins[[row]]))
                best = np.argsort(costs)[:SIZES_A_SOURCE]
                found += [(costs[k], source, hazards[k]) for k in best if costs[k] < HIGHEST_COST]
                if not np.isfinite(costs).any():  # It can help other sources, with about its largest harm.
                    top = float(curve.hazards_for(_NEARLY * curve.harms[-1:])[0])
                    found.append(
                        (HIGHEST_COST, source, max(top, math.log(self.space.expected[source]) + LEAST_COST))
                    )
            for rank, (_, source, hazard) in enumerate(sorted(found)):
                item = source, math.ceil(hazard * 100) / 100
                ranks[item] = min(ranks.get(item, math.inf), rank)
        return sorted(ranks, key=ranks.__getitem__)[:MOST_ITEMS]

    def _backer_failures(self, with_programme: bool) -> list[Elements]:
        """The cheapest few. Where one takes several draws, the IP says which."""
        found: list[tuple[float, int, Elements]] = []
        for pivot in self.survey.pivots:
            margins = self.gauge.ordinary.margins[:, pivot]
            if margins.min() > 0 and [pivot] != self.survey.rows:
                ways = _Needs(self.space, self.survey.curves(pivot)).ways(margins.min(), 0)
                found += [(cost + rank, pivot, jumps) for rank, (cost, jumps) in enumerate(ways[:3])]
        contexts, solved = [], set()
        for cost, pivot, jumps in sorted(found, key=lambda way: way[0])[:MOST_BACKER_FAILURES]:
            # Several sources can share the draws out, which saves up to the log of their factorial and more.
            if cost - len(jumps) * math.log(len(jumps)) > self.ceiling:
                continue
            if len(jumps) > 1 and with_programme and pivot not in solved:
                solved.add(pivot)
                jumps = next(self._solved([pivot], 1), jumps)
            if cost_of(self.space, jumps) < self.ceiling:
                contexts.append(jumps)
        return contexts

    def _given(self, context: Elements) -> Iterator[Elements]:
        """Covers of what a context leaves, by harms that are measured with it."""
        survey, sources = self.survey, self.survey.own_sources
        yield from _padded(list(context), 0)
        reading: Reading = self.gauge.read(context)
        needs = self.needs
        if survey.rows == [GOAL]:
            traces = self.gauge.trace(context, [e.source for e in context[:1]], [[GOAL]])
            needs = {GOAL: _Needs(self.space, [each.curve(GOAL, self.gauge.scales[GOAL]) for each in traces])}
        elif len(survey.members) <= FEW_MEMBERS:
            traces = self.gauge.trace(context, sources, [[survey.hints.owners[s]] for s in sources])
            needs = {member: _Needs(self.space, own) for member, own in survey.by_owner(traces).items()}
        for late in (False, True)[: len(reading.margins)]:
            yield from self._completed(context, needs, reading.margins, late)


def _padded(cover: list[Element], kept: int) -> Iterator[Elements]:
    """A cover and, as no larger size makes up for a capped draw too few, the same with one more of each.

    The first ``kept`` elements get no copy.
    """
    if cover:
        yield cover
    sources = [element.source for element in cover[kept:]]
    spare = {element.source: element for element in cover[kept:] if sources.count(element.source) > 1}
    if spare:
        yield [*spare.values(), *cover]
