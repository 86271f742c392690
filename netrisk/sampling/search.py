"""Find the routes to a goal by playing the model.

A route has a *context*, and *pooled* elements, each of which only fails its own member. A product finds
those for itself, so the search keeps the cheapest route of each *kind* of context: which sources have how
many jumps, and which surge. It starts from the knapsack's covers. As harms need not add up, it then tries the
neighbours of every kind that is nearly as likely as the best, until it finds no new one.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.sampling._routes import HIGHEST_COST, JUMP, SURGE
from netrisk.sampling.moves import CROWDS, Moves
from netrisk.sampling.routes import WINDOW, Element, Elements, Route, Tightener, cost_of, effort

MILD = 1.5
"""In a source with many draws, a jump that costs less than this is a part of a surge."""
MOST_PLANTED = 6
"""So are more jumps than this in one source. Under a tilt, their number can vary."""
ORDINARY = 0.7
"""A jump that costs less than this happens in every other path, and does not tell routes apart."""
NEGLIGIBLE = 1.0
"""A route is a variant of another if it adds elements, and they save the other's less cost than this."""
DISTINCT = 2.5
"""Routes with the same jumps are of different kinds if the jumps' costs differ by about this much."""
SIMPLICITY = 1.0
"""Each source and each surge puts a route this much further down the list. A simple route's component
learns to cover the mixed ones near it."""
MOST_ROUTES = 14
MOST_OWN = 4
"""Of the routes that have no context. They only check the product, which stands for them all."""
FEW_OWN = 4  # Sources.
MANY_DRAWS = 40
"""A surge in a source with more draws than this is never pooled, as each draw is too small to score."""
DOUBT = 1.5
"""A pooled member may be cheaper by this much than as it was found, as its walk knows many ways."""
VARIANTS = 0.5  # The cost that each further draw of one member saves, by the many ways of sizing it.
COSTLY_PATH, LEAST_THRIFT = 15_000, 0.1
"""Where a path costs more draws than this, the blind part of the search shrinks in proportion, down to this
share. The knapsack's covers, which come from measured harms, are all still tried."""
MOST_GENERATIONS = 8
_MOST_SERIES = 6  # Sources.
_MOST_SCATTERED = 50
_MOST_SINGLES = 60  # Sources.


class Found(NamedTuple):
    cost: float  # with the savings of its pooled elements
    route: Route
    named: tuple[Element, ...]  # the elements that tell it apart
    pooled: tuple[Element, ...]
    mild: dict[int, list[Element]]  # by source: its surge, and its jumps if they are small or many
    roles: dict[tuple[int, int, int], list[float]]  # the costs of the named elements, the largest first
    pooled_cost: float
    saved: float
    own: bool  # It has no context, so all its elements are named.

    @property
    def context(self) -> list[Element]:
        return [element for element in self.route.elements if element not in self.pooled]


class RouteSearch:
    """``savings`` are the knapsack's."""

    def __init__(
        self,
        tightener: Tightener,
        moves: Moves,
        settings: Options,
        with_losses: bool,
        savings: Sequence[float] = (),
    ) -> None:
        self.tightener, self.moves, self.settings, self.with_losses = tightener, moves, settings, with_losses
        self.space, self.savings = moves.space, savings
        self.thrift = min(max(COSTLY_PATH / tightener.path_cost, LEAST_THRIFT), 1.0)
        self.kinds: dict[Hashable, Found] = {}
        self.expanded: dict[Hashable, float] = {}
        self.tried = 0
        self.measured_cost = 0.0
        self._likeliest: list[tuple[Hashable, Found]] | None = None

    def start(self, covers: Iterable[Elements]) -> None:
        """Tighten the covers, and then what assumes nothing of harms: singles, crowds and series."""
        self.offer(list(covers), HIGHEST_COST * max(self.tightener.goal.needed, 1))
        owners, struck = self.tightener.owners, self.moves.hints.struck
        sources = sorted(self.moves.sources, key=lambda source: (owners[source] >= 0, -struck[source]))
        shared = [source for source in sources if owners[source] < 0]
        singles = self.moves.singles(sources[: min(len(shared) + 3, int(_MOST_SINGLES * self.thrift))])
        self.offer([*singles, *self.moves.crowds(math.ceil(CROWDS * self.thrift))])
        in_use = [e.source for _, found in self.likeliest() for e in found.named if owners[e.source] < 0]
        chosen = list(dict.fromkeys(in_use + shared))[: math.ceil(_MOST_SERIES * self.thrift)]
        self.offer([each for source in chosen for each in self.moves.series(source)])

    def scatter(self, number: int, most_jumps: int) -> None:
        """Try random routes as they stand, and tighten a varied few of those that meet the goal."""
        if not self.kinds or not self.moves.jumpers:
            return
        cost = max(self._least_cost(), self.measured_cost)
        met = self.tightener.screen(*self.moves.scattered(cost, number, most_jumps), self.settings)
        by_sources: dict[Hashable, list[Elements]] = {}
        for elements in sorted(met, key=lambda elements: max(element.cost for element in elements)):
            by_sources.setdefault(tuple(sorted(element.source for element in elements)), []).append(elements)
        self.offer([each for alike in by_sources.values() for each in alike[:2]][:_MOST_SCATTERED])

    def explore(self, most_tried: int) -> None:
        """Try the neighbours of the likeliest kinds, up to about ``most_tried`` candidates."""
        for _ in range(MOST_GENERATIONS):
            candidates: list[Elements] = []
            best_own = next((found for _, found in self.likeliest() if found.own), None)
            for kind, found in self.likeliest():
                if found.own and found is not best_own:  # The others have much the same neighbours.
                    continue
                fresh = found.cost < self.expanded.get(kind, math.inf) - NEGLIGIBLE
                if fresh and len(candidates) < most_tried / 3:
                    self.expanded[kind] = found.cost
                    candidates += self.moves.neighbours(found.route.elements)
            if not candidates or self.tried >= most_tried or self.settings.pilot_spent:
                return
            efforts = [effort(len({element.source for element in each})) for each in candidates]
            if sum(efforts) > max(most_tried, len(candidates)):  # The routes are long, so try only some.
                chance = most_tried / sum(efforts)
                candidates = [each for each in candidates if self.moves.random.random() < chance]
            self.tried += round(sum(efforts))
            self.offer(candidates)

    def widen(self, probability: float) -> None:
        """Set the window by the pilot's estimate, if that shows that the best route's cost is too low."""
        if self.kinds and -math.log(probability) > max(self._least_cost(), self.measured_cost) + NEGLIGIBLE:
            self.measured_cost, self._likeliest = -math.log(probability), None

    def _best(self) -> Found:
        return min(self.kinds.values(), key=lambda found: found.cost)

    def _least_cost(self) -> float:
        """Without savings, which are only a guess."""
        return min(found.cost + found.saved for found in self.kinds.values())

    @property
    def ceiling(self) -> float:
        """The cost beyond which a route is of no interest."""
        return max(self._least_cost(), self.measured_cost) + WINDOW if self.kinds else HIGHEST_COST

    def offer(self, candidates: list[Elements], bound: float | None = None) -> None:
        """Tighten the candidates, and keep each that is the cheapest of its kind."""
        if bound is None:  # A candidate may be wasteful before it is tightened.
            costs = [cost_of(self.space, found.route.elements) for _, found in self.likeliest()]
            bound = 2 * (max(costs, default=HIGHEST_COST) + WINDOW)
        for route in self.tightener(candidates, bound, self.settings):
            if route is not None:
                found = self._described(route)
                kind = self._kind(found)
                if kind not in self.kinds or found.cost < self.kinds[kind].cost:
                    self.kinds[kind], self._likeliest = found, None

    def _described(self, route: Route, pooling: bool = True) -> Found:
        least, pooled = self.space.least_costs, list[Element]()
        named: list[Element] = []
        mild: list[Element] = []
        marked = [element for element in route.elements if pooling and element.pooled]
        busy = {e.source for e in marked if self._is_mild(e) and self.space.expected[e.source] > MANY_DRAWS}
        for element in route.elements:
            if pooling and element.pooled and element.source not in busy:
                pooled.append(element)
            elif self._is_mild(element):
                mild.append(element)
            elif max(element.cost, least[element.source]) > ORDINARY:
                named.append(element)
        counts = Counter(element.source for element in named)
        mild += [element for element in named if counts[element.source] > MOST_PLANTED]
        named = [element for element in named if counts[element.source] <= MOST_PLANTED]
        by_source = defaultdict(list)
        for element in mild:
            by_source[element.source].append(element)
        for source, own in by_source.items():  # Together they stand for one surge.
            if (own_cost := cost_of(self.space, own)) > MILD:
                named.append(Element(source, max(element.period for element in own), SURGE, own_cost))
        if pooled and not named:
            return self._described(route, pooling=False)
        pooled_cost, saved = cost_of(self.space, pooled), 0.0
        if pooled:
            members = self._members(pooled)
            saved = min(self.savings[members] + VARIANTS * (len(pooled) - members), pooled_cost)
        roles = defaultdict(list)
        for element in sorted(named, key=lambda element: -element.cost):
            roles[_role(element)].append(element.cost)
        return Found(
            cost=cost_of(self.space, route.elements) - saved,
            route=route,
            named=tuple(named),
            pooled=tuple(pooled),
            mild=dict(by_source),
            roles=dict(roles),
            pooled_cost=pooled_cost - saved,
            saved=saved,
            own=not pooling,
        )

    def _is_mild(self, element: Element) -> bool:
        return element.kind == SURGE or (element.cost < MILD and element.source in self.moves.surgers)

    def is_listed(self, found: Found) -> bool:
        """Whether its one pooled jump has so few alternatives that each is a kind of its own."""
        few = int(np.count_nonzero(self.tightener.owners >= 0)) <= FEW_OWN
        return few and len(found.pooled) == 1 and found.pooled[0].kind == JUMP

    def in_full(self, found: Found) -> Found:
        """The same route, with none of its elements pooled."""
        return self._described(found.route, pooling=False)

    def _members(self, pooled: Elements) -> int:
        return min(len({self.tightener.owners[e.source] for e in pooled}), len(self.savings) - 1)

    def _kind(self, found: Found) -> Hashable:
        jumps = Counter(element.source for element in found.named if element.kind == JUMP)
        surges = [
            (e.source, e.period.bit_length(), len(found.mild[e.source]) > 2)
            for e in found.named
            if e.kind == SURGE
        ]
        sizes = sorted((e.source, int(e.cost / DISTINCT)) for e in found.named if e.kind == JUMP)
        corner = tuple(sizes) if len(jumps) > 1 and len(sizes) <= MOST_PLANTED and not found.own else ()
        members = (
            (self._members(found.pooled) if found.pooled else 0),
            self.is_listed(found) and found.pooled[0].source,
        )
        return tuple(sorted(jumps.items())), tuple(sorted(surges)), members, corner, found.own

    def likeliest(self) -> list[tuple[Hashable, Found]]:
        """The kinds within the window, the likeliest first, without variants of likelier ones."""
        if self._likeliest is None:
            self._likeliest, own = [], 0
            for kind, found in self._in_window():
                if found.own and own == MOST_OWN:
                    continue
                if not any(_is_variant(found, other) for _, other in self._likeliest):
                    own += found.own
                    self._likeliest.append((kind, found))
                    if len(self._likeliest) == 2 * MOST_ROUTES:
                        break
        return self._likeliest

    def _in_window(self) -> list[tuple[Hashable, Found]]:
        if not self.kinds:
            return []
        best = self._best()
        ranked: list[tuple[float, int, Hashable, Found]] = []
        typical, ceiling = max(best.route.loss, 1e-300), self.ceiling
        for kind, found in self.kinds.items():
            cost = found.cost
            if self.with_losses and found.route.loss > typical:  # It counts for more in the spillover.
                cost -= min(math.log(found.route.loss / typical), found.cost - best.cost, WINDOW)
            doubt = DOUBT * self._members(found.pooled) if found.pooled else 0.0
            if cost - doubt <= ceiling and found.cost < HIGHEST_COST:
                ranked.append((cost + SIMPLICITY * len(found.roles), len(ranked), kind, found))
        return [(kind, found) for _, _, kind, found in sorted(ranked)]


def _role(element: Element) -> tuple[int, int, int]:
    """A surge over twice as many periods is another surge. A jump's period hardly matters."""
    return element.source, element.kind, element.period.bit_length() if element.kind == SURGE else 0


def _is_variant(found: Found, other: Found) -> bool:
    """Whether a route has all of another's elements, at hardly any lower cost."""
    if not (other.roles or other.pooled) or not other.roles.keys() <= found.roles.keys():
        return False
    if bool(found.pooled) != bool(other.pooled) or found.pooled_cost < other.pooled_cost - NEGLIGIBLE:
        return False
    if found.roles.keys() == other.roles.keys() and found.pooled_cost > other.pooled_cost + NEGLIGIBLE:
        return False
    saved = max(other.pooled_cost - found.pooled_cost, 0.0)
    for role, costs in other.roles.items():
        if len(found.roles[role]) < len(costs):
            return False
        saved += sum(max(cost - own, 0.0) for cost, own in zip(costs, found.roles[role], strict=False))
    return saved < NEGLIGIBLE
