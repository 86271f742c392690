"""Routes as Python sees them, and the step that has the rulebook tighten a list of them."""

import math
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.market.build.game import Board, new_game
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.sampling._routes import DROPPED, ELEMENT, JUMP, ROUTE, Backdrop, Search, tighten
from netrisk.sampling.jobs import in_parts
from netrisk.sampling.space import Space

WINDOW = 8.0
"""Routes that cost this much more than the best are left out: 1 part in 3,000. A cost ignores how many
variants a route has, so the window is wider than any share that would matter."""
MOST_JUMPS = 100
"""Of one source in a route. More draws than that are a surge."""
_NUDGE = 0.04  # In cost: a few times the finest step of a curve.
_REPLAYS = 25  # About what it takes to tighten a short route.
_SHORT = 6  # Elements. Each of a longer route's takes a few replays of its own.


class Element(NamedTuple):
    """The fields of ``_routes.ELEMENT``."""

    source: int
    period: int
    kind: int
    cost: float
    on_count: float = 0.0
    hazard: float = 0.0
    more: float = 1.0
    larger: float = 1.0
    pooled: bool = False


Elements = Sequence[Element]


class Route(NamedTuple):
    elements: tuple[Element, ...]
    loss: float  # the insurers' deficits that it typically leaves


def jump_at(space: Space, source: int, period: int, hazard: float) -> Element:
    return Element(source, period, JUMP, hazard - math.log(space.expected[source]), hazard=hazard)


def nudged(elements: Elements) -> list[Element]:
    """A route a little beyond its threshold, which at a step in a curve could read as either side."""
    return [element._replace(cost=element.cost + _NUDGE) for element in elements]


def cost_of(space: Space, elements: Elements) -> float:
    """Minus the log of a route's probability.

    The k jumps of a source are the tail of a Poisson count. If they are not rare, they also come on top
    of the ordinary path's own largest draw. A surge's own cost is only an exponent, so it gets the factor of
    a normal tail.
    """
    total, jumps = 0.0, defaultdict(list)
    for element in elements:
        if element.kind == JUMP:
            jumps[element.source].append(max(element.cost, space.least_costs[element.source]))
        else:
            total += element.cost + math.log1p(4 * math.pi * element.cost) / 2
    for source, costs in jumps.items():
        total += sum(costs) + math.lgamma(len(costs) + 1)
        if not space.least_costs[source] and space.expected[source] > 1:
            total += math.exp(-min(costs)) * (1 + math.log(len(costs) + 1))
    return total


def effort(elements: int) -> float:
    """The work of tightening a route, as a multiple of a short one's."""
    return max(elements / _SHORT, 1.0)


class Tightener:
    """It pickles, and any thread may call it.

    With ``spilling``, a route must also leave an insurer with a deficit. With the sources' ``owners``, the
    elements that serve only their own member are marked as pooled.
    """

    def __init__(
        self,
        board: Board,
        goal: Goal,
        space: Space,
        path_cost: float,
        spilling: bool = False,
        owners: Array | None = None,
    ) -> None:
        self.board, self.goal, self.expected, self.path_cost = board, goal, space.expected, path_cost
        self.spilling = spilling
        self.owners = np.full(len(space.expected), -1) if owners is None else owners
        self._buffers: dict[tuple[int, bool], Search] = {}
        plain = board.sources.counts.rows["most"][board.sources.count_law].max(axis=1)
        self.most = np.minimum(3 * plain + MOST_JUMPS, space.caps.max(axis=1))  # Room for a surge of 1e-300.

    def __call__(
        self,
        candidates: Sequence[Elements],
        bound: float | Sequence[float],
        settings: Options,
        members: Sequence[int] = (),
    ) -> list[Route | None]:
        """Each candidate at its least cost, or None if it does not meet the goal within its bound.

        With ``members``, the goal of each candidate is that one company fails.
        """
        sizes = np.array([len(candidate) for candidate in candidates], np.int64)
        elements = element_rows([element for candidate in candidates for element in candidate])
        return self._run(sizes, elements, bound, settings, members)

    def screen(self, sizes: Array, elements: Array, settings: Options) -> list[Elements]:
        """The routes that meet the goal as they are, given their sizes and their ELEMENT rows."""
        return [route.elements for route in self._run(sizes, elements, 0.0, settings) if route is not None]

    def _run(
        self,
        sizes: Array,
        elements: Array,
        bound: float | Sequence[float],
        settings: Options,
        members: Sequence[int] = (),
    ) -> list[Route | None]:
        routes = np.zeros(len(sizes), ROUTE)
        routes["element1"] = sizes.cumsum()
        routes["element0"], routes["bound"] = routes["element1"] - sizes, bound
        routes["member"] = members if len(members) else -1
        work = self.path_cost * (_REPLAYS * sum(map(effort, sizes.tolist())) if bound else len(routes))
        parts = in_parts(_tightened, (self, routes, elements), len(routes), work, settings)
        found = [route for part in parts for route in part]
        return found + [None] * (len(routes) - len(found))  # The pilot's budget may have run out.

    def buffers(self, for_members: bool = False, absent: Sequence[int] | Array = ()) -> Search:
        """This thread's own."""
        key = threading.get_ident(), for_members
        if key not in self._buffers:
            self._buffers[key] = self._new_buffers(for_members)
        self._buffers[key].backdrop.absent[:] = False
        self._buffers[key].backdrop.absent[list(absent)] = True
        return self._buffers[key]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_buffers": {}}

    def _new_buffers(self, for_members: bool) -> Search:
        goal = self.goal._replace(members=self.goal.members.copy(), play_on=False)
        game = new_game(
            self.board, goal._replace(needed=1) if for_members else goal, self.most * goal.periods
        )
        backdrop = Backdrop(
            starts=np.empty_like(game.draws.starts),
            hazards=np.empty_like(game.draws.hazards),
            values=np.empty_like(game.draws.values),
            expected=self.expected,
            most=self.most,
            absent=np.zeros(len(self.most), bool),
            first=np.full(len(self.most), -1),
            ordinary=np.zeros(game.draws.starts.shape[1], np.int64),
            members=self.goal.members,
            owners=self.owners,
            spilling=self.spilling,
        )
        return Search(game, backdrop)


def element_rows(elements: Elements) -> Array:
    rows = np.zeros(len(elements), ELEMENT)
    if elements:
        rows[list(Element._fields)] = list(elements)
    return rows


def _played(shared: tuple[Tightener, Array, Array], start: int, stop: int) -> tuple[Array, Array]:
    tightener, routes, elements = shared[0], shared[1][start:stop].copy(), shared[2].copy()
    tighten(tightener.buffers(for_members=bool(routes["member"][0] >= 0)), routes, elements)
    return routes, elements


def _tightened(shared: tuple[Tightener, Array, Array], start: int, stop: int) -> list[Route | None]:
    routes, elements = _played(shared, start, stop)
    rows, found = elements[list(Element._fields)], list[Route | None]([None] * len(routes))
    spans = routes[["element0", "element1", "loss"]].tolist()
    for k in np.flatnonzero(routes["found"]).tolist():
        first, last, loss = spans[k]
        kept = [Element._make(row) for row in rows[first:last].tolist()]
        found[k] = Route(tuple(element for element in kept if element.kind != DROPPED), loss)
    return found
