"""Draw a path in legs, each steered only until it ends, with its density under every proposal.

Ruin has one leg, which ends at the level. The barrier option has two: down to the barrier, and on to
the horizon. Time is counted in steps, or for a Poisson process in mean gaps between jumps.
"""

from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, load, store
from netrisk.compiled._special import fast_log
from netrisk.engine._random import fill_exponentials, fill_uniforms, hazard_between, seek
from netrisk.models._laws import Laws, fill_values
from netrisk.models.checks import Array
from netrisk.problems.jumps._paths import GUIDES

BLOCK = 2 * LANES
"""Jumps are drawn so many at a time, and those after the end of a leg are thrown away."""
_TINY_HAZARD = 1e-3  # Below it, a tail probability is too near 1 to hold a hazard's digits.


class Course(NamedTuple):
    """The first leg ends when sign * S_t >= level + slope * t. A second ends in a hit if S >= strike."""

    horizon: float
    timed: bool  # whether jumps come at Poisson times
    sign: float
    level: float
    slope: float
    legs: int = 1
    strike: float = 0.0


class Proposals(NamedTuple):
    laws: Laws
    edges: Array  # [bin + 1]: hazards
    tails: Array  # exp(-edges)
    cumulative: Array  # [leg, component, bin + 1], from 0 to 1
    guide: Array  # [leg, component, g]: the bin at g / GUIDES
    rates: Array  # [leg, component]: jumps in a unit of time
    limits: Array  # [leg, component]: a leg that takes longer is given up
    log_ratios: Array  # [leg, bin, component], padded to whole blocks


class Outcomes(NamedTuple):
    hits: Array  # [sample]
    durations: Array  # [sample, leg]
    log_ratios: Array  # [sample, leg, component]: the sum over the jumps, for hits only
    seen: Array  # [sample, leg, bin]: the number of jumps, if it has rows
    jumps: Array  # [sample]
    record: Array  # [time or hazard, jump]: the last sample's jumps, if it has columns


class Room(NamedTuple):
    stream: Array
    hazards: Array
    sizes: Array
    gaps: Array
    bins: Array
    counts: Array  # [leg, bin]


@inline
def _draw_block(proposals: Proposals, leg: int, component: int, room: Room, size: int) -> None:
    cumulative, guide = proposals.cumulative[leg, component], proposals.guide[leg, component]
    tails, edges = proposals.tails, proposals.edges
    fill_uniforms(room.stream, room.hazards, 0, size)
    lowest = edges.size
    for k in range(size):
        u = room.hazards[k]
        b = np.int64(guide[np.uint32(u * GUIDES)])
        while cumulative[b + 1] < u:
            b += 1
        inside = (u - cumulative[b]) / (cumulative[b + 1] - cumulative[b])
        room.hazards[k] = max(tails[b + 1] + inside * (tails[b] - tails[b + 1]), 1e-300)
        room.bins[k], lowest = b, min(lowest, int(b))
    for k in range(0, size, LANES):
        store(room.hazards, k, 1e-17 - fast_log(load(room.hazards, k)))
    if edges[lowest + 1] < _TINY_HAZARD:
        for k in range(size):
            if edges[room.bins[k] + 1] < _TINY_HAZARD:
                room.hazards[k] = hazard_between(room.stream, edges[room.bins[k]], edges[room.bins[k] + 1])
    fill_values(proposals.laws, 0, room.hazards, room.sizes, 0, size)


@inner
def _walk_leg(
    course: Course,
    proposals: Proposals,
    leg: int,
    component: int,
    room: Room,
    record: Array,
    time: float,
    total: float,
    jumps: int,
) -> tuple[bool, float, float, int]:
    """Whether the leg succeeds, and the time, the sum and the number of jumps at its end."""
    end = min(course.horizon, time + proposals.limits[leg, component])
    counts = room.counts[leg]
    while time < end:
        size = BLOCK if course.timed else min(BLOCK, int(end - time + 0.5))
        _draw_block(proposals, leg, component, room, size)
        if course.timed:
            fill_exponentials(room.stream, room.gaps, 0, size, 1 / proposals.rates[leg, component])
        for k in range(size):
            time += room.gaps[k]
            if time > end:
                return False, end, total, jumps
            total += room.sizes[k]
            counts[room.bins[k]] += 1
            if jumps < record.shape[1]:
                record[0, jumps], record[1, jumps] = time, room.hazards[k]
            jumps += 1
            if leg == 0 and course.sign * total >= course.level + course.slope * time:
                return True, time, total, jumps
    return leg == 1 and total >= course.strike, time, total, jumps


@kernel
def walk_batch(
    course: Course, proposals: Proposals, components: Array, key: int, first: int, room: Room, out: Outcomes
) -> None:
    """Draw samples ``first`` and on of a batch. ``components`` is [sample, leg]; ``out`` starts as zeros."""
    for k in range(components.shape[0]):
        seek(room.stream, key, first + k)
        hit, time, total, jumps = True, 0.0, 0.0, int(np.int64(0))
        for leg in range(course.legs):
            if hit:
                began = time
                for b in range(0, room.counts.shape[1], LANES):
                    store(room.counts[leg], b, 0.0 * load(room.counts[leg], b))
                hit, time, total, jumps = _walk_leg(
                    course, proposals, leg, components[k, leg], room, out.record, time, total, jumps
                )
                out.durations[k, leg] = time - began
        out.hits[k], out.jumps[k] = hit, jumps
        for leg in range(course.legs if hit else 0):
            sums = out.log_ratios[k, leg]
            for b in range(proposals.log_ratios.shape[1]):
                count = room.counts[leg, b]
                if count:
                    for c in range(0, sums.size, LANES):
                        store(sums, c, load(sums, c) + count * load(proposals.log_ratios[leg, b], c))
                    if out.seen.shape[0]:
                        out.seen[k, leg, b] = count
