"""Find the routes to a goal by playing the model.

The search keeps the cheapest route of each *kind*: which sources have how many jumps, and which surge.
It tries the neighbours of every kind that is nearly as likely as the best, until it finds no new one.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from netrisk.engine.options import Options
from netrisk.sampling._proposal import MOST_PLANTS
from netrisk.sampling._routes import HIGHEST_COST, JUMP, SURGE
from netrisk.sampling.members import Ways, find_ways
from netrisk.sampling.moves import Moves
from netrisk.sampling.routes import Element, Elements, Route, Tightener, cost_of, effort

WINDOW = 8.0
"""Routes that cost this much more than the best are left out: 1 part in 3,000. A cost ignores how many
variants a route has, so the window is wider than any share that would matter."""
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
HELPED = 2.0  # The fall in a member's cost beyond which it no longer fails by its own losses alone.
MOST_ROUTES = 14
FEWEST_POOLED = 5
"""If fewer members have losses of their own, their routes are listed, and a pool only fills the gaps.
So it is if most must fail: the few that a shared loss spares are then no free choice."""
MOST_GENERATIONS = 8
_MOST_SERIES = 6  # Sources.
_MOST_SCATTERED = 50
_MOST_SINGLES = 400  # Of sources that a pool does not stand for.


class Found(NamedTuple):
    cost: float
    route: Route
    named: tuple[Element, ...]  # the elements that tell it apart, other than those of the pool
    pooled: tuple[Element, ...]
    mild: dict[int, list[Element]]  # by source: its surge, and its jumps if they are small or many
    roles: dict[tuple[int, int, int], list[float]]  # the costs of the named elements, the largest first
    pooled_cost: float


class RouteSearch:
    def __init__(self, tightener: Tightener, moves: Moves, settings: Options, with_losses: bool) -> None:
        self.tightener, self.moves, self.settings, self.with_losses = tightener, moves, settings, with_losses
        self.space = moves.space
        self.ways: Ways | None = None  # if a pool stands for the members' own losses in every route
        self.spare_ways: Ways | None = None  # if it does not
        self.kinds: dict[Hashable, Found] = {}
        self.expanded: dict[Hashable, float] = {}
        self.tried = 0
        self.measured_cost = 0.0
        self._likeliest: list[tuple[Hashable, Found]] | None = None

    def start(self, with_pool: bool, seeds: Iterable[Elements]) -> None:
        if with_pool and (ways := find_ways(self.tightener, self.moves, self.settings)):
            goal = self.tightener.goal
            if len(ways.member_costs) >= FEWEST_POOLED and goal.needed <= goal.members.sum() / 2:
                self.ways = ways
            else:
                self.spare_ways = ways
        pooled = self.ways.owners if self.ways else {}
        sources = sorted(
            self.moves.sources, key=lambda source: (source in pooled, -self.moves.hints.struck[source])
        )
        shared = min(len(sources) - len(pooled), _MOST_SINGLES)
        starts = [*self.moves.singles(sources[: shared + 3]), *self.moves.crowds(), *seeds]
        self.offer(starts, HIGHEST_COST)
        in_use = [element.source for _, found in self.likeliest() for element in found.named]
        self.offer(list(self.moves.series(list(dict.fromkeys(in_use + sources))[:_MOST_SERIES])))

    def scatter(self, number: int, most_jumps: int) -> None:
        """Try random routes as they stand, and tighten a varied few of those that meet the goal."""
        if not self.kinds or not self.moves.jumpers:
            return
        cost = max(self._best().cost, self.measured_cost)
        met = self.tightener.screen(*self.moves.scattered(cost, number, most_jumps), self.settings)
        by_sources: dict[Hashable, list[Elements]] = {}
        for elements in sorted(met, key=lambda elements: max(element.cost for element in elements)):
            by_sources.setdefault(tuple(sorted(element.source for element in elements)), []).append(elements)
        self.offer([each for alike in by_sources.values() for each in alike[:2]][:_MOST_SCATTERED])

    def explore(self, most_tried: int) -> None:
        """Try the neighbours of the likeliest kinds, up to about ``most_tried`` candidates."""
        for _ in range(MOST_GENERATIONS):
            candidates: list[Elements] = []
            for kind, found in self.likeliest():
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
        if self.kinds and -math.log(probability) > max(self._best().cost, self.measured_cost) + NEGLIGIBLE:
            self.measured_cost, self._likeliest = -math.log(probability), None

    def _best(self) -> Found:
        return min(self.kinds.values(), key=lambda found: found.cost)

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

    def _described(self, route: Route) -> Found:
        least, owners = self.space.least_costs, self.ways.owners if self.ways else {}
        pooled: list[Element] = []
        named: list[Element] = []
        mild: list[Element] = []
        for element in route.elements:
            if element.kind == SURGE or (element.cost < MILD and element.source in self.moves.surgers):
                mild.append(element)
            elif max(element.cost, least[element.source]) > ORDINARY:
                (pooled if element.source in owners else named).append(element)
        counts = Counter(element.source for element in named)
        mild += [element for element in named if counts[element.source] > MOST_PLANTED]
        named = [element for element in named if counts[element.source] <= MOST_PLANTED]
        by_source = defaultdict(list)
        for element in mild:
            by_source[element.source].append(element)
        for source, own in by_source.items():  # Together they stand for one surge.
            if (own_cost := cost_of(self.space, own)) > MILD:
                named.append(Element(source, max(element.period for element in own), SURGE, own_cost))
        cost, pooled_cost = cost_of(self.space, route.elements), 0.0
        if self.ways and pooled:
            as_found = cost_of(self.space, pooled)
            pooled_cost = _pooled_cost(self.ways, pooled, as_found)
            cost += pooled_cost - as_found
        roles = defaultdict(list)
        for element in sorted(named, key=lambda element: -element.cost):
            roles[_role(element)].append(element.cost)
        return Found(cost, route, tuple(named), tuple(pooled), dict(by_source), dict(roles), pooled_cost)

    def _kind(self, found: Found) -> Hashable:
        jumps = Counter(element.source for element in found.named if element.kind == JUMP)
        surges = [
            (e.source, e.period.bit_length(), len(found.mild[e.source]) > 2)
            for e in found.named
            if e.kind == SURGE
        ]
        members = {self.ways.owners[element.source] for element in found.pooled} if self.ways else ()
        sizes = sorted((e.source, int(e.cost / DISTINCT)) for e in found.named if e.kind == JUMP)
        corner = tuple(sizes) if len(jumps) > 1 and len(sizes) <= MOST_PLANTS else ()
        return tuple(sorted(jumps.items())), tuple(sorted(surges)), len(members), corner

    def likeliest(self) -> list[tuple[Hashable, Found]]:
        """The kinds within the window, the likeliest first, without variants of likelier ones."""
        if self._likeliest is None:
            self._likeliest = []
            for kind, found in self._in_window():
                if not any(_is_variant(found, other) for _, other in self._likeliest):
                    self._likeliest.append((kind, found))
                    if len(self._likeliest) == 2 * MOST_ROUTES:
                        break
        return self._likeliest

    def _in_window(self) -> list[tuple[Hashable, Found]]:
        if not self.kinds:
            return []
        best = self._best()
        ranked: list[tuple[float, int, Hashable, Found]] = []
        typical, ceiling = max(best.route.loss, 1e-300), max(best.cost, self.measured_cost) + WINDOW
        for kind, found in self.kinds.items():
            cost = found.cost
            if self.with_losses and found.route.loss > typical:  # It counts for more in the spillover.
                cost -= min(math.log(found.route.loss / typical), found.cost - best.cost, WINDOW)
            if cost <= ceiling and found.cost < HIGHEST_COST:
                ranked.append((cost + SIMPLICITY * len(found.roles), len(ranked), kind, found))
        return [(kind, found) for _, _, kind, found in sorted(ranked)]


def _pooled_cost(ways: Ways, pooled: list[Element], cost: float) -> float:
    """The cost of some members' own jumps, given that any other choice of as many members would do.

    Members that fail far more cheaply here than alone owe it to the rest of the route, so the others' costs
    alone say nothing. Then each choice counts as just as likely as this one.
    """
    members = {ways.owners[element.source] for element in pooled}
    alone = sum(ways.member_costs[member] for member in members)
    saving = alone - ways.choice_costs[len(members)]
    if alone - cost > HELPED * len(members):
        saving = min(saving, math.log(math.comb(len(ways.member_costs), len(members))))
    return max(cost - saving, 0.0)


def _role(element: Element) -> tuple[int, int, int]:
    """A surge over twice as many periods is another surge. A jump's period hardly matters."""
    return element.source, element.kind, element.period.bit_length() if element.kind == SURGE else 0


def _is_variant(found: Found, other: Found) -> bool:
    """Whether a route has all of another's elements, at hardly any lower cost."""
    if not (other.roles or other.pooled) or not other.roles.keys() <= found.roles.keys():
        return False
    if len(found.pooled) != len(other.pooled):
        return False
    saved = max(other.pooled_cost - found.pooled_cost, 0.0)
    for role, costs in other.roles.items():
        if len(found.roles[role]) < len(costs):
            return False
        saved += sum(max(cost - own, 0.0) for cost, own in zip(costs, found.roles[role], strict=False))
    return saved < NEGLIGIBLE
