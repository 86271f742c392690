"""Draw the jumps of a process from binned laws, and turn them into a path.

A law is cut into bins of hazard, and the horizon into slices. A proposal sets each bin's chance in
each slice and keeps the nominal law inside the bin, so its weight depends only on the bins' counts.
"""

import math
from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, load, store
from netrisk.compiled._special import fast_log
from netrisk.engine._random import below, exponential, fill_exponentials, fill_uniforms, seek
from netrisk.models._laws import Laws, draw_at, fill_values
from netrisk.models.checks import Array

GUIDES = 512


class Tables(NamedTuple):
    laws: Laws
    edges: Array  # [coordinate, bin + 1]: hazards
    tails: Array  # exp(-edges)
    cumulative: Array  # [component, coordinate, slice, bin + 1], from 0 to 1
    guide: Array  # [component, coordinate, slice, g]: the bin at g / GUIDES
    slices: Array  # the times that part the slices
    drift: Array
    walk: bool
    big: Array  # [coordinate, down or up]: the hazards beyond which planted jumps lie
    ordered: bool  # a planted jump down must come before one up


class Jumped(NamedTuple):
    """The jumps of one sample. Those of coordinate i lie from starts[i] to starts[i + 1], in time order."""

    stream: Array
    starts: Array
    times: Array
    hazards: Array
    sizes: Array
    marks: Array  # scratch, for each jump and at least each coordinate


@inline
def _draw_slice(
    tables: Tables, jumped: Jumped, component: int, i: int, s: int, start: int, stop: int, seen: Array
) -> None:
    cumulative, guide, tails = (
        tables.cumulative[component, i, s],
        tables.guide[component, i, s],
        tables.tails[i],
    )
    fill_uniforms(jumped.stream, jumped.hazards, start, stop)
    for k in range(start, stop):
        u = jumped.hazards[k]
        b = np.int64(guide[np.uint32(u * GUIDES)])
        while cumulative[b + 1] < u:
            b += 1
        seen[b] += 1
        inside = (u - cumulative[b]) / (cumulative[b + 1] - cumulative[b])
        jumped.hazards[k] = max(tails[b + 1] + inside * (tails[b] - tails[b + 1]), 1e-300)
    for k in range(start, stop, LANES):
        store(jumped.hazards, k, 1e-17 - fast_log(load(jumped.hazards, k)))
    if tables.walk:
        for k in range(start, stop):
            jumped.times[k] = tables.slices[s] + (k - start + 1)
        return
    # Their running sums are sorted uniforms.
    fill_exponentials(jumped.stream, jumped.times, start, stop + 1, 1.0)
    for k in range(start + 1, stop + 1):
        jumped.times[k] += jumped.times[k - 1]
    scale = (tables.slices[s + 1] - tables.slices[s]) / jumped.times[stop]
    for k in range(start, stop):
        jumped.times[k] = tables.slices[s] + scale * jumped.times[k]


@inner
def _plant(tables: Tables, jumped: Jumped, i: int, down: int, up: int) -> None:
    """Make so many jumps of a coordinate, picked uniformly, big ones."""
    start, size = jumped.starts[i], jumped.starts[i + 1] - jumped.starts[i]
    slots = jumped.marks[:size]
    for k in range(size):
        slots[k] = start + k
    while True:
        first_down, last_up = start + size, -1
        for k in range(down + up):
            other = k + below(jumped.stream, size - k)
            slots[k], slots[other] = slots[other], slots[k]
            first_down, last_up = (
                (min(first_down, slots[k]), last_up) if k < down else (first_down, max(last_up, slots[k]))
            )
        if not tables.ordered or first_down < last_up:
            break
    for k in range(down + up):
        e = exponential(jumped.stream)
        h = -math.log1p(math.expm1(-tables.big[i, 0]) * math.exp(-e)) if k < down else tables.big[i, 1] + e
        jumped.hazards[slots[k]], jumped.sizes[slots[k]] = h, draw_at(tables.laws, i, h)


@kernel
def draw_jumps(
    tables: Tables,
    jumped: Jumped,
    key: int,
    sample: int,
    component: int,
    counts: Array,
    planted: Array,
    seen: Array,
) -> None:
    """``counts`` is by coordinate and slice, and ``planted`` by coordinate and direction.

    ``seen`` counts the bins.
    """
    seek(jumped.stream, key, sample)
    slot = 0
    for i in range(counts.shape[0]):
        jumped.starts[i] = slot
        for s in range(counts.shape[1]):
            _draw_slice(tables, jumped, component, i, s, slot, slot + counts[i, s], seen[i, s])
            slot += counts[i, s]
        jumped.starts[i + 1] = slot
        fill_values(tables.laws, i, jumped.hazards, jumped.sizes, jumped.starts[i], slot)
        if planted[i, 0] + planted[i, 1]:
            _plant(tables, jumped, i, planted[i, 0], planted[i, 1])


@inline
def next_jump(jumped: Jumped) -> int:
    """The coordinate whose cursor in ``marks`` is at the earliest jump, or -1 if all are at their ends."""
    best, time = -1, math.inf
    for i in range(jumped.starts.size - 1):
        if jumped.marks[i] < jumped.starts[i + 1] and jumped.times[jumped.marks[i]] < time:
            best, time = i, jumped.times[jumped.marks[i]]
    return best


@inline
def rewind(jumped: Jumped) -> None:
    for i in range(jumped.starts.size - 1):
        jumped.marks[i] = jumped.starts[i]


@kernel
def trace(tables: Tables, jumped: Jumped, times: Array, path: Array) -> int:
    """Write the path at its start, after each jump or step, and at the horizon. Return the number of rows."""
    times[0] = 0.0
    path[0].fill(0.0)
    if tables.walk:
        for k in range(jumped.starts[1]):
            times[k + 1] = k + 1
            for i in range(path.shape[1]):
                path[k + 1, i] = path[k, i] + jumped.sizes[jumped.starts[i] + k] + tables.drift[i]
        return jumped.starts[1] + 1
    rewind(jumped)
    for row in range(1, jumped.starts[-1] + 2):
        mover = next_jump(jumped)
        times[row] = jumped.times[jumped.marks[mover]] if mover >= 0 else tables.slices[-1]
        for i in range(path.shape[1]):
            path[row, i] = path[row - 1, i] + tables.drift[i] * (times[row] - times[row - 1])
        if mover >= 0:
            path[row, mover] += jumped.sizes[jumped.marks[mover]]
            jumped.marks[mover] += 1
    return jumped.starts[-1] + 2
