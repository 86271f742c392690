"""Sample a shortest path given that one cut is long enough.

For a piece to be longer than t, each child in any of its cuts must be longer than what the other
children leave of t. The sampler picks a cut and draws its children given that, down to the edges.
The weight is one over the mixture's density across *all* listed cuts, so no cut can be overlooked.
A *task* is one piece with one such requirement; a piece has a task for each way to be asked.
"Longer" is strict throughout, so the same weights hold for lengths with atoms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import exponential, seek, uniform
from netrisk.models._laws import Laws, draw_at, hazard
from netrisk.models.checks import Array

EDGE, SERIES, PARALLEL, CORE = range(4)


def _whole(names: str) -> np.dtype[Any]:
    return np.dtype([(name, "i8") for name in names.split()])


PIECE = _whole("kind child0 child1 arc0 arc1 nodes")  # Children are consecutive and follow their parent.
TASK = _whole("piece cut0 cut1")
CUT = _whole("task0 task1")


class Tree(NamedTuple):
    laws: Laws  # one for each piece
    pieces: Array
    arcs: Array  # [arc]: tail, head, piece
    tasks: Array
    cuts: Array
    chances: Array  # of each cut within its task
    rates: Array  # of each edge's hazard, when no cut conditions it
    leaps: Array  # The chance that such an edge draws its hazard at its leap rate instead.
    leap_rates: Array


class Scratch(NamedTuple):
    stream: Array
    lengths: Array  # [piece]
    hazards: Array  # [piece]
    blocked: Array  # [piece]
    distances: Array  # [from the start or to the end, node]
    needs: Array  # [task]
    ratios: Array  # [task]
    active: Array  # [task]


@inline
def _distances(tree: Tree, scratch: Scratch, piece: Any, side: int) -> None:
    """Bellman-Ford over the arcs that are not blocked. They are sorted so that few sweeps are needed."""
    distance = scratch.distances[side]
    distance[: piece.nodes].fill(math.inf)
    distance[side], changed = 0.0, True
    while changed:
        changed = False
        for k in range(piece.arc0, piece.arc1):
            arc = tree.arcs[piece.arc0 + piece.arc1 - 1 - k if side else k]
            through = distance[arc[side]] + scratch.lengths[arc[2]]
            if through < distance[arc[1 - side]] and not scratch.blocked[arc[2]]:
                distance[arc[1 - side]], changed = through, True


@inner
def _measure(tree: Tree, scratch: Scratch) -> float:
    for p in range(tree.pieces.size - 1, -1, -1):
        piece = tree.pieces[p]
        if piece.kind == CORE:
            _distances(tree, scratch, piece, 0)
            scratch.lengths[p] = scratch.distances[0, 1]
        elif piece.kind != EDGE:
            length = 0.0 if piece.kind == SERIES else math.inf
            for child in scratch.lengths[piece.child0 : piece.child1]:
                length = length + child if piece.kind == SERIES else min(length, child)
            scratch.lengths[p] = length
    return scratch.lengths[0]


@inner
def _pass_down(tree: Tree, scratch: Scratch, t: int, first: int, stop: int) -> None:
    """Work out what a task's cuts from ``first`` to ``stop`` need of each of their children."""
    task, need = tree.tasks[t], scratch.needs[t]
    piece = tree.pieces[task.piece]
    if piece.kind == SERIES:  # Sums from both ends avoid subtracting a huge length.
        before, after, base = 0.0, 0.0, tree.cuts[task.cut0].task0
        for k in range(piece.child1 - piece.child0):
            scratch.needs[base + k] = need - before
            before += scratch.lengths[piece.child0 + k]
        for k in range(piece.child1 - piece.child0 - 1, -1, -1):
            scratch.needs[base + k] -= after
            after += scratch.lengths[piece.child0 + k]
        return
    for cut in tree.cuts[first:stop]:
        for child in range(cut.task0, cut.task1):
            scratch.needs[child] = need if piece.kind == PARALLEL else -math.inf
            scratch.blocked[tree.tasks[child].piece] = child
        if piece.kind == CORE:
            _distances(tree, scratch, piece, 0)
            _distances(tree, scratch, piece, 1)
            for arc in tree.arcs[piece.arc0 : piece.arc1]:
                if scratch.blocked[arc[2]]:
                    rest = scratch.distances[0, arc[0]] + scratch.distances[1, arc[1]]
                    scratch.needs[scratch.blocked[arc[2]]] = max(
                        scratch.needs[scratch.blocked[arc[2]]], need - rest
                    )
        for child in range(cut.task0, cut.task1):
            scratch.blocked[tree.tasks[child].piece] = 0


@inner
def _condition(tree: Tree, scratch: Scratch) -> bool:
    """Follow one cut of each active task down to the edges. False if an edge cannot be that long."""
    scratch.active.fill(False)
    scratch.active[0] = True
    for t, task in enumerate(tree.tasks):
        if not scratch.active[t]:
            continue
        if tree.pieces[task.piece].kind == EDGE:
            least = hazard(tree.laws, task.piece, scratch.needs[t])
            if least > 1e4:
                return False
            scratch.hazards[task.piece] = least + exponential(scratch.stream)
            scratch.lengths[task.piece] = draw_at(tree.laws, task.piece, scratch.hazards[task.piece])
            continue
        chosen, u = task.cut0, uniform(scratch.stream) - tree.chances[task.cut0]
        while u > 0 and chosen + 1 < task.cut1:
            chosen += 1
            u -= tree.chances[chosen]
        _pass_down(tree, scratch, t, chosen, chosen + 1)
        scratch.active[tree.cuts[chosen].task0 : tree.cuts[chosen].task1].fill(True)
    return True


@inline
def _log_twist(tree: Tree, scratch: Scratch, p: int) -> float:
    """The log of the density of an edge's unconditioned hazard, over the nominal one."""
    rate, h = tree.rates[p], scratch.hazards[p]
    twist = 0.0 if rate == 1 else math.log(rate) + (1 - rate) * h
    if tree.leaps[p] == 0:
        return twist
    leap = math.log(tree.leaps[p] * tree.leap_rates[p]) + (1 - tree.leap_rates[p]) * h
    return np.logaddexp(math.log1p(-tree.leaps[p]) + twist, leap)


@inner
def _log_ratio(tree: Tree, scratch: Scratch) -> float:
    """The log of the mixture's density over the nominal one, at lengths whose shortest path is long."""
    for t, task in enumerate(tree.tasks):
        _pass_down(tree, scratch, t, task.cut0, task.cut1)
    for t in range(tree.tasks.size - 1, -1, -1):
        task, top, total = tree.tasks[t], -math.inf, 0.0
        for c in range(task.cut0, task.cut1):
            term = 0.0
            for child in range(tree.cuts[c].task0, tree.cuts[c].task1):
                term += scratch.ratios[child]
            total = (
                total * math.exp(top - term) + tree.chances[c]
                if term > top
                else total + tree.chances[c] * math.exp(term - top)
            )
            top = max(top, term)
        if task.cut1 > task.cut0:
            scratch.ratios[t] = top + math.log(total)
        else:
            least = min(hazard(tree.laws, task.piece, scratch.needs[t]), scratch.hazards[task.piece])
            scratch.ratios[t] = least - _log_twist(tree, scratch, task.piece)
    log_ratio = scratch.ratios[0]
    for p in range(tree.pieces.size):
        log_ratio += _log_twist(tree, scratch, p)
    return log_ratio


@kernel
def sample_paths(
    tree: Tree,
    threshold: float,
    crude: bool,
    key: int,
    scratch: Scratch,
    hazards: Array,
    active: Array,
    out: Array,
) -> None:
    """``out`` gets the log weights.

    For the pilot, ``hazards`` and ``active`` get each sample's, if they have room.
    """
    for k in range(out.size):
        seek(scratch.stream, key, k)
        for p, piece in enumerate(tree.pieces):
            if piece.kind == EDGE:
                leaping = tree.leaps[p] > 0 and uniform(scratch.stream) < tree.leaps[p]
                rate = tree.leap_rates[p] if leaping else tree.rates[p]
                scratch.hazards[p] = exponential(scratch.stream) / rate
                scratch.lengths[p] = draw_at(tree.laws, p, scratch.hazards[p])
        scratch.needs[0], out[k] = threshold, -math.inf
        length = _measure(tree, scratch)
        if crude and length > threshold:
            out[k] = 0.0
        elif not crude and _condition(tree, scratch) and _measure(tree, scratch) > threshold:
            out[k] = -_log_ratio(tree, scratch)
        if hazards.size:
            for p in range(tree.pieces.size):
                hazards[k, p] = scratch.hazards[p]
            for t in range(tree.tasks.size):
                active[k, t] = scratch.active[t]
