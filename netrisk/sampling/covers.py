"""Find the routes to a goal: survey the harms, solve the knapsack, and have the rulebook check and search."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from netrisk.engine.options import Options
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import FAILURES, Catalogue, Goal
from netrisk.sampling._routes import JUMP, SURGE
from netrisk.sampling.harms import Gauge
from netrisk.sampling.hints import Hints, hints_for
from netrisk.sampling.knapsack import Knapsack
from netrisk.sampling.moves import Moves
from netrisk.sampling.ranking import ranked
from netrisk.sampling.routes import Elements, Tightener, cost_of
from netrisk.sampling.samplers import path_cost
from netrisk.sampling.search import VARIANTS, RouteSearch
from netrisk.sampling.space import Space, space_of
from netrisk.sampling.survey import Survey

_TRIED = 400  # Candidates, where the routes themselves are the answer.


class Draw(NamedTuple):
    source: int
    period: int
    hazard: float


class Cover(NamedTuple):
    """Big draws that meet a goal on top of the ordinary path, with more of the ``surges`` sources' own."""

    draws: tuple[Draw, ...]
    surges: tuple[int, ...]
    chance: float  # roughly


def begin_search(
    layout: Layout,
    goal: Goal,
    space: Space,
    catalogue: Catalogue,
    hints: Hints,
    settings: Options,
    *,
    with_losses: bool = False,
    with_programme: bool = True,
    pooling: bool = True,
    surging: bool = True,
    seeds: Sequence[Elements] = (),
) -> tuple[Knapsack, RouteSearch]:
    """A search that has tightened the knapsack's covers and the ``seeds``.

    With ``with_losses``, routes count for the spillover too. Without ``with_programme`` the IP is left out,
    without ``pooling`` every route is told apart in full, and without ``surging`` it has jumps only.
    """
    owners = hints.owners if pooling and goal.measure == FAILURES else None
    board = layout.board._replace(catalogue=catalogue)
    tightener = Tightener(board, goal, space, path_cost(layout), owners=owners)
    survey = Survey(Gauge(tightener, space, settings), hints)
    knapsack = Knapsack(survey)
    moves = Moves(space, hints, abs(settings.pilot(0, 1).key(2**31)))
    if not surging:
        moves.surgers = set()
    search = RouteSearch(tightener, moves, settings, with_losses, knapsack.savings.tolist())
    search.start([*knapsack.candidates(with_programme), *seeds])
    return knapsack, search


def likeliest_covers(
    layout: Layout, goal: Goal, settings: Options, surging: bool = True
) -> tuple[Catalogue, list[Cover]]:
    """The tables in order of harm, and the routes that compete, the likeliest first.

    Without ``surging`` they have jumps only, and every kind that was found is listed.
    """
    space = space_of(layout)
    hints = hints_for(layout, goal, space)
    catalogue = ranked(layout.board, goal, hints.backers, path_cost(layout), settings)
    search = begin_search(layout, goal, space, catalogue, hints, settings, pooling=False, surging=surging)[1]
    search.explore(_TRIED)
    covers = []
    for found in (dict(search.likeliest()) if surging else search.kinds).values():
        elements = found.route.elements
        draws = [Draw(e.source, e.period, e.hazard) for e in elements if e.kind == JUMP]
        surges = tuple(element.source for element in elements if element.kind == SURGE)
        variants = VARIANTS * (len(draws) - len({draw.source for draw in draws}))
        covers.append(Cover(tuple(draws), surges, math.exp(min(variants - cost_of(space, elements), 0.0))))
    return catalogue, sorted(covers, key=lambda cover: -cover.chance)
