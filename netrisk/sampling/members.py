"""For a target of several companies: the ways in which each member fails by its own losses alone.

"Any 10 of 1,000" has far too many routes to list. They are all choices among these ways, and a
component's pool makes that choice at random.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrisk.engine.options import Options
from netrisk.models.checks import Array
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.moves import FIRST_COST, Moves
from netrisk.sampling.routes import Tightener, cost_of

WINDOW = 6.0
"""A member's ways are kept if they cost at most this much more than its cheapest: 1 part in 400."""
_JUMPS = (1, 2, 3, 5)


@dataclass(frozen=True, eq=False)
class Ways:
    """Each way is ``counts`` draws of a source above ``offsets``. They are listed by member."""

    members: Array
    sources: Array
    counts: Array
    offsets: Array
    costs: Array

    @cached_property
    def owners(self) -> dict[int, int]:
        return dict(zip(self.sources.tolist(), self.members.tolist(), strict=True))

    @cached_property
    def member_costs(self) -> dict[int, float]:
        firsts = np.flatnonzero(np.diff(self.members, prepend=-1))
        costs = -np.logaddexp.reduceat(-self.costs, firsts)
        return dict(zip(self.members[firsts].tolist(), costs.tolist(), strict=True))

    @cached_property
    def choice_costs(self) -> Array:
        """Minus the log of the chance that some j members fail, for each j from 0."""
        logs = np.full(len(self.member_costs) + 1, -np.inf)
        logs[0] = 0.0
        for cost in self.member_costs.values():
            logs[1:] = np.logaddexp(logs[1:], logs[:-1] - cost)
        return -logs


def find_ways(tightener: Tightener, moves: Moves, settings: Options) -> Ways | None:
    owners, space = moves.hints.owners, moves.space
    sources = [source for source in moves.jumpers if owners[source] >= 0]
    if len(set(owners[sources])) < 2:
        return None
    found: dict[int, dict[tuple[int, int], tuple[float, float]]] = defaultdict(dict)
    for count in _JUMPS:
        sources = [s for s in sources if space.caps[s].sum() >= count and (count == 1 or space.sized[s])]
        candidates = [moves.jumps(source, count, FIRST_COST / count) for source in sources]
        routes = tightener(candidates, HIGHEST_COST, settings, owners[sources].tolist()) if sources else []
        hopeless = set()
        for source, route in zip(sources, routes, strict=False):
            if route is not None and route.elements:
                ways, cost = found[int(owners[source])], cost_of(space, route.elements)
                if len(route.elements) == count:
                    ways[source, count] = cost, min(element.hazard for element in route.elements)
                if count > 1 and cost > min([cost, *(each for each, _ in ways.values())]) + 2 * WINDOW:
                    hopeless.add(source)
        sources = [source for source in sources if source not in hopeless]
    rows = []
    for member, ways in sorted(found.items()):
        least = min((cost for cost, _ in ways.values()), default=0.0)
        rows += [
            (member, *way, hazard, cost) for way, (cost, hazard) in ways.items() if cost <= least + WINDOW
        ]
    if len({row[0] for row in rows}) < 2:
        return None
    return Ways(*(np.array(column) for column in zip(*rows, strict=True)))
