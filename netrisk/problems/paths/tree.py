"""The cuts of each piece, and the pieces and their tasks as arrays."""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netrisk.models.checks import Array
from netrisk.models.distributions import pack
from netrisk.models.errors import InputError
from netrisk.models.pieces import Composite
from netrisk.problems.paths._paths import CORE, CUT, EDGE, PIECE, SERIES, TASK, Tree
from netrisk.problems.paths.structure import Piece
from netrisk.solvers.cuts import cheapest_cuts

MOST_TASKS = 200_000
_WINDOW = 16.0  # A cut that is e^16 times less likely than the best is left out.
_DEEPEST_LEAP = 30.0  # in hazard
_CUT_WORK = 24_000  # A core keeps about this many cuts divided by its arcs.


class Rated(NamedTuple):
    cost: float  # about -log P(the piece is longer than the threshold)
    cuts: list[tuple[int, ...]]  # of children
    costs: list[float]
    left_out: float  # roughly the share of that probability in cuts beyond the cap


class Ratings:
    def __init__(self, threshold: float, solver: Any = None) -> None:
        self.threshold = threshold
        self.of = functools.cache(self._rate)
        self._cuts = functools.cache(functools.partial(cheapest_cuts, solver=solver))

    def _rate(self, piece: Piece) -> Rated:
        if piece.kind == EDGE:
            return Rated(min(float(piece.law.hazard(self.threshold)), 700), [], [], 0)
        children, beyond = tuple(self.of(child).cost for child in piece.children), math.inf
        if piece.kind == CORE:
            # Edges that are not long alone can share the threshold, so the window widens with the cost.
            window, most = (
                max(_WINDOW, 2 * min(children)),
                int(np.clip(_CUT_WORK // len(piece.arcs), 16, 256)),
            )
            cuts, beyond = self._cuts(piece.arcs, children, window, most)
        else:
            cuts = (
                [(k,) for k in range(len(children))]
                if piece.kind == SERIES
                else [tuple(range(len(children)))]
            )
        costs = [sum(children[k] for k in cut) for cut in cuts]
        cost = -float(special.logsumexp(np.negative(costs)))
        left_out = max(
            len(cuts) * math.exp(min(cost - beyond, 0)),
            *(self.of(child).left_out for child in piece.children),
        )
        return Rated(max(cost, 0), cuts, costs, left_out)

    def cheapest(self, piece: Piece, most: int) -> list[tuple[float, tuple[tuple[Hashable, ...], ...]]]:
        """The cheapest cuts of a piece, as costs and edges."""
        if piece.kind == EDGE:
            return [(self.of(piece).cost, (piece.edge,))]
        below, found = [self.cheapest(child, most) for child in piece.children], []
        for cut in self.of(piece).cuts:
            combined: list[tuple[float, tuple[tuple[Hashable, ...], ...]]] = [(0.0, ())]
            for k in cut:
                combined = sorted(
                    ((a + b, x + y) for a, x in combined for b, y in below[k]), key=lambda pair: pair[0]
                )[:most]
            found += combined
        return sorted(found, key=lambda pair: pair[0])[:most]


def build_tree(root: Piece, ratings: Ratings | None) -> Tree:
    """Without ratings there are no cuts, which is all that crude sampling needs."""
    pieces, rows, arcs = [root], [], list[tuple[int, int, int]]()
    for piece in pieces:
        nodes = 1 + max((max(u, v) for u, v, _ in piece.arcs), default=1)
        rows.append(
            (
                piece.kind,
                len(pieces),
                len(pieces) + len(piece.children),
                len(arcs),
                len(arcs) + len(piece.arcs),
                nodes,
            )
        )
        arcs += [(u, v, len(pieces) + k) for u, v, k in piece.arcs]
        pieces += piece.children
    asked, tasks, cuts, chances = [0], [], list[tuple[int, int]](), list[float]()
    for p in asked:
        rated = ratings.of(pieces[p]) if ratings else Rated(0, [], [], 0)
        tasks.append((p, len(cuts), len(cuts) + len(rated.cuts)))
        for cut in rated.cuts:
            cuts.append((len(asked), len(asked) + len(cut)))
            asked += [rows[p][1] + k for k in cut]
        if rated.cuts:
            chances += list(0.9 * special.softmax(np.negative(rated.costs)) + 0.1 / len(rated.cuts))
        if len(asked) > MOST_TASKS:
            raise InputError(
                f'the cuts of this graph make more than the limit of {MOST_TASKS:,} tasks; use "crude"'
            )
    laws, arc_rows = pack([piece.law for piece in pieces]), np.array(arcs, np.int64).reshape(-1, 3)
    return Tree(
        laws,
        np.array(rows, PIECE),
        arc_rows,
        np.array(tasks, TASK),
        np.array(cuts, CUT),
        np.array(chances),
        np.ones(len(pieces)),
        *_leaps(pieces, ratings),
    )


def _leaps(pieces: list[Piece], ratings: Ratings | None) -> tuple[Array, Array]:
    """The chance and the rate of each edge's leap.

    A rare atom or a rare component can carry much of the probability while no pilot ever meets it. So
    about one such edge a sample leaps, to a hazard that is on average the largest one that matters.
    """
    depths = np.ones(len(pieces))
    for p, piece in enumerate(pieces):
        if ratings and piece.kind == EDGE and (piece.law.has_atoms or isinstance(piece.law, Composite)):
            longest = min(ratings.threshold, piece.law.support()[1])
            depths[p] = np.clip(piece.law.hazard_below(longest), 1, _DEEPEST_LEAP)
    leaping = depths > 1
    return np.where(leaping, 1 / (2 + leaping.sum()), 0), 1 / depths
