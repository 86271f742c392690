"""The three applications' events, each over a whole batch."""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.models.checks import Array
from netrisk.problems.jumps._paths import Jumped, Tables, draw_jumps, next_jump, rewind

RUIN, SURPLUS, BARRIER, FLUID = range(4)
TIE = 1e-10
"""A sum of atoms that is within this relative rounding error of a level is taken to equal it."""


class Orders(NamedTuple):
    """What to draw in each sample of a batch, and the bins' counts that come of it."""

    components: Array
    counts: Array
    planted: Array
    seen: Array


class Fluid(NamedTuple):
    service: Array
    routing: Array
    inside: Array
    workload: Array
    masks: Array  # a cache of net rates, by the set of stations that hold work
    rates: Array


@inline
def _ruined(jumped: Jumped, drift: float, level: float, cap: float) -> bool:
    total, highest = 0.0, 0.0
    for size in jumped.sizes[: jumped.starts[1]]:
        if size > cap:
            return False
        total += size + drift
        highest = max(highest, total)
    return highest >= level


@inline
def _overdrawn(jumped: Jumped, drift: float, level: float) -> bool:
    total = 0.0
    for k in range(jumped.starts[1]):
        total += jumped.sizes[k]
        if total + drift * jumped.times[k] >= level:
            return True
    return False


@inline
def _knocked_in(jumped: Jumped, barrier: float, strike: float, slope: float) -> bool:
    total, lowest = 0.0, 0.0
    for k, size in enumerate(jumped.sizes[: jumped.starts[1]]):
        total += size
        lowest = min(lowest, total + slope * (k + 1))
    return lowest <= barrier and total >= strike


@inner
def _solve_rates(fluid: Fluid, mask: int, rates: Array) -> None:
    """An empty station passes on what reaches it, up to its service rate: Skorokhod's least pushing."""
    size = fluid.service.size
    for i in range(size):
        rates[i] = fluid.service[i] if mask >> i & 1 else 0.0  # outputs, at first
    changed = True
    while changed:  # The outputs only rise, so this ends when rounding leaves them as they are.
        changed = False
        for i in range(size):
            inflow = 0.0
            for j in range(size):
                inflow += rates[j] * fluid.routing[j, i]
            rates[size + i] = inflow
            if min(inflow, fluid.service[i]) > rates[i]:
                rates[i], changed = min(inflow, fluid.service[i]), True
    for i in range(size):
        rates[i] = rates[size + i] - rates[i]
        if not mask >> i & 1 and rates[i] < 1e-12 * fluid.service[i]:
            rates[i] = 0.0


@inline
def _drain(fluid: Fluid, span: float) -> float:
    """Let the fluid flow for ``span`` or until a station runs dry. Return the time taken."""
    work, mask, dry = fluid.workload, 0, -1
    for i in range(work.size):
        mask |= int(work[i] > 0) << i
    slot = mask if mask < fluid.masks.size else mask % fluid.masks.size
    rates = fluid.rates[slot]
    if fluid.masks[slot] != mask:
        fluid.masks[slot] = mask
        _solve_rates(fluid, mask, rates)
    for i in range(work.size):
        if work[i] + rates[i] * span < 0:
            span, dry = -work[i] / rates[i], i
    for i in range(work.size):
        work[i] = 0.0 if i == dry else max(work[i] + rates[i] * span, 0.0)
    return span


@inline
def _held(fluid: Fluid) -> float:
    total = 0.0
    for i, work in enumerate(fluid.workload):
        total += work * fluid.inside[i]
    return total


@kernel
def flow(fluid: Fluid, jumped: Jumped, horizon: float, record: Array) -> float:
    """The target's workload at the horizon. If ``record`` has rows, they get it at equally spaced times."""
    fluid.workload.fill(0.0)
    rewind(jumped)
    now, row = 0.0, 0
    while True:
        station = next_jump(jumped)
        arrival = jumped.times[jumped.marks[station]] if station >= 0 else horizon
        reading = horizon * (row / (record.size - 1)) if row < record.size else math.inf
        left, now = min(arrival, reading) - now, min(arrival, reading)
        while left > 0:
            left -= _drain(fluid, left)
        if reading <= arrival:
            record[row] = _held(fluid)
            row += 1
        elif station < 0:
            return _held(fluid)
        else:
            fluid.workload[station] += jumped.sizes[jumped.marks[station]]
            jumped.marks[station] += 1


@kernel
def judge_batch(
    tables: Tables,
    jumped: Jumped,
    key: int,
    orders: Orders,
    kind: int,
    terms: Array,
    fluid: Fluid,
    out: Array,
) -> None:
    for k in range(out.size):
        draw_jumps(
            tables, jumped, key, k, orders.components[k], orders.counts[k], orders.planted[k], orders.seen[k]
        )
        if kind == RUIN:
            out[k] = _ruined(jumped, tables.drift[0], terms[0], terms[1])
        elif kind == SURPLUS:
            out[k] = _overdrawn(jumped, tables.drift[0], terms[0])
        elif kind == BARRIER:
            out[k] = _knocked_in(jumped, terms[0], terms[1], terms[2])
        else:
            out[k] = flow(fluid, jumped, tables.slices[-1], terms[:0]) >= terms[0]
