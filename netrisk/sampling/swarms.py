"""Routes whose jumps could as well fall in other sources.

A reinsurer with 20 cedents can fail by any 4 large claims, in 8,855 ways. The search lists a few of them.
Here the rulebook is asked which sources can stand in for a route's jumps, and one *swarm* covers them all.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from netrisk.models.checks import Array
from netrisk.sampling._routes import JUMP
from netrisk.sampling.components import component_for, evened
from netrisk.sampling.mixture import Component, Swarm
from netrisk.sampling.routes import Element, cost_of
from netrisk.sampling.search import MILD, MOST_PLANTED, WINDOW, Found, RouteSearch
from netrisk.sampling.shapes import guessed

FEWEST_WAYS = 5
"""A route with fewer variants is left to the search's list."""
MOST_TRIED, MOST_SWARMS = 10, 5
LARGEST = 45  # Draws. The weight of a swarm costs the square of their number, and a tilt takes over.
ALIKE = 3.0  # Jumps whose hazards differ by less than this play the same part.
_BISECTIONS = 7


def _jumps(found: Found) -> list[Element]:
    """Those that tell the route apart, and those that are only too many for a plant."""
    return [e for e in found.route.elements if e.kind == JUMP and (e in found.named or e.cost >= MILD)]


def _stand_ins(search: RouteSearch, found: Found, jump: Element) -> dict[int, float]:
    """For each source that can take a jump's place within the window, the cost of its own jump."""
    moves, least = search.moves, search.space.least_costs
    rest = [element for element in found.route.elements if element is not jump]
    ceiling = max(jump.cost, least[jump.source]) + WINDOW
    jumps = [moves.jump(source, ceiling, jump.period) for source in moves.jumpers if least[source] < ceiling]
    met = search.tightener.meet(rest, jumps, search.settings)
    jumps = [each for each, meets in zip(jumps, met, strict=True) if meets]
    low, high = np.zeros(len(jumps)), np.full(len(jumps), ceiling)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tried = [each._replace(cost=cost) for each, cost in zip(jumps, middle.tolist(), strict=True)]
        met = search.tightener.meet(rest, tried, search.settings)
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return {each.source: max(cost, least[each.source]) for each, cost in zip(jumps, high, strict=True)}


def _variety(costs: dict[int, float]) -> float:
    """How many sources stand in, where one that is a hundredth as likely as the best counts for a third."""
    least = min(costs.values(), default=0.0)
    return sum(math.exp((least - cost) / 4) for cost in costs.values())


def _needs_swarm(sources: float, jumps: int) -> bool:
    """Whether so many jumps have too many ways to fall into so many sources, or are too many for a plant."""
    if not 0 < jumps <= LARGEST:
        return False
    return jumps > MOST_PLANTED or special.binom(sources + jumps - 1, jumps) >= FEWEST_WAYS


def _swarmed(search: RouteSearch, found: Found) -> tuple[float, Component] | None:
    """A route's cost with all its variants, and their component. None if it has few."""
    space = search.space
    jumps = sorted(_jumps(found), key=lambda jump: jump.cost)
    ends = [jumps[0]]
    if jumps[-1].cost - jumps[0].cost > ALIKE or jumps[-1].source != jumps[0].source:
        ends.append(jumps[-1])
    trials = sorted((_stand_ins(search, found, jump) for jump in ends), key=_variety)
    costs, all_vary = trials[-1], _variety(trials[0]) > 1.5
    excesses = {
        jump: max(jump.cost, space.least_costs[jump.source]) - costs[jump.source]
        for jump in jumps
        if jump.source in costs
    }
    staying = {jump.source for jump, excess in excesses.items() if abs(excess) > ALIKE and not all_vary}
    costs = {source: cost for source, cost in costs.items() if source not in staying}
    joining = [jump for jump in jumps if jump.source in costs]
    if not _needs_swarm(_variety(costs), len(joining)):
        return None
    sources, own_costs = np.array(list(costs)), np.array(list(costs.values()))
    offsets: Array = np.maximum(own_costs + np.log(space.expected[sources]), 0.0)
    above = np.array([excesses[jump] for jump in joining])
    least = space.lowest_excess(sources[space.sized[sources]], offsets[space.sized[sources]])
    swarm = Swarm(sources, offsets, evened(own_costs), len(joining), guessed(above, least, len(above)))
    crowded = {jump.source for jump in joining if jump not in found.named}  # The search made these surges.
    rest = found._replace(named=tuple(e for e in found.named if e not in joining and e.source not in crowded))
    cost = cost_of(space, [element for element in found.route.elements if element not in joining])
    cost += above.sum() - len(above) * np.logaddexp.reduce(-own_costs) + math.lgamma(len(above) + 1)
    return cost, replace(component_for(space, None, rest), swarm=swarm)


def _candidates(search: RouteSearch, ceiling: float) -> Iterator[Found]:
    """The likeliest routes, and the cheapest for each number of jumps if its variants could count."""
    sources = len(search.moves.jumpers)
    listed = [found for _, found in search.likeliest()]
    by_number: dict[int, Found] = {}
    for found in (*listed, *sorted(search.kinds.values(), key=lambda found: found.cost)):
        if found.cost - len(_jumps(found)) * math.log(sources) < ceiling:
            by_number.setdefault(len(_jumps(found)), found)
    for found in (*by_number.values(), *(found for found in listed if found not in by_number.values())):
        if not found.pooled and _needs_swarm(sources, len(_jumps(found))):
            yield found


def _covers(component: Component, found: Found) -> bool:
    assert component.swarm is not None
    named = [plant.source for plant in component.plants for _ in range(plant.count)]
    others = [jump.source for jump in _jumps(found) if jump.source not in component.swarm.sources]
    return sorted(others) == sorted(named) and len(_jumps(found)) - len(others) == component.swarm.size


def swarms(search: RouteSearch) -> list[Component]:
    """Components for the routes that have many variants, the likeliest first."""
    if not search.likeliest():
        return []
    ceiling = min(found.cost for _, found in search.likeliest()) + WINDOW
    made: list[tuple[float, Component]] = []
    tried = 0
    for found in _candidates(search, ceiling):
        if tried == MOST_TRIED or search.settings.pilot_spent:
            break
        if not any(_covers(component, found) for _, component in made):
            tried += 1
            if swarmed := _swarmed(search, found):
                made.append(swarmed)
                ceiling = min(ceiling, swarmed[0] + WINDOW)
    made.sort(key=lambda swarmed: swarmed[0])
    return [component for cost, component in made[:MOST_SWARMS] if cost < ceiling]
