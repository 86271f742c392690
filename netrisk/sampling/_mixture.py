"""Draw a path from the importance mixture, and work out the mixture's density at a path.

A *component* changes the nominal law in up to three ways. Its *parts* plant one big draw in a named
source, or tilt that source's counts and sizes. Its *pool* plants a number of further big draws in
sources picked at random, which stands for more sets of sources than could be listed. A planted
hazard comes from a *shape*: a histogram over ``EDGES``, with the nominal law inside each bin.

A factor's part can instead plant in each period with a given chance. Such a period is an *episode*.
Episodes serve failures that pile up from several bad periods, as when treaties cap each claim.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner
from netrisk.engine._counts import draw_tilted, log_pgf
from netrisk.engine._random import below, hazard_between, pick, seek, uniform
from netrisk.market._draws import Draws, Sources, draw_source, fill_source, first_slot, put
from netrisk.market._period import record
from netrisk.models.checks import Array

_FINE, _FINE_BINS, _COARSE, _COARSE_BINS = 0.25, 480, 2.0, 181
EDGES = np.r_[_FINE * np.arange(_FINE_BINS), _FINE * _FINE_BINS + _COARSE * np.arange(_COARSE_BINS), np.inf]
BINS = len(EDGES) - 1
NOMINAL = np.exp(-EDGES[:-1]) * -np.expm1(-np.diff(EDGES))

COMPONENT = record("part0 part1", "weight")
# shape: a row of ``shapes``, or -1. chance: of planting in each period, or 0 to plant exactly once.
# rate: of the hazards. boost: the tilt of the counts, and surge their further tilt in the period of
# the big draw of the factor ``owner``, or in each episode. low, high and decay: the range in which
# the shape's failure threshold is sought, and the rate of its upper tail.
PART = record("source shape owner", "chance rate boost surge log_norm low high decay")
NO_OWNER, EPISODES = -1, -2
POOLED = record("repeats special", "weight floor")  # special: it is a part of some component
PLANT = record("part source period slot")
NOTE = record("slot period bin")
SEEN = record("note0 note1 planted_period", "hazard_sum")


class Proposal(NamedTuple):
    components: Array
    cumulative: Array  # of the components' weights
    parts: Array
    part_of: Array  # [component, source]: a row of ``parts``, or -1
    timing: Array  # [part, period]: the weight of each draw of that period
    shapes: Array  # [shape, bin]: P(this bin or a later one). A source's pool shape has its number.
    pool: Array  # of POOLED, for each source; no shape of a source has mass below its floor
    pool_sizes: Array  # [component, m]: the chance of m pool draws
    pool_table: Array  # [f, m]: the coefficient of x^m in the product of the pool's polynomials from f on


class Notes(NamedTuple):
    """Scratch that describes the current path."""

    plants: Array
    notes: Array  # the draws above their source's floor
    seen: Array  # for each source
    noted: Array  # the sources that have notes
    sizes: Array  # of plants and of noted, and the component drawn
    polynomials: Array
    terms: Array  # each component's density over the nominal one
    episodes: Array  # for each period


def most_plants(proposal: Proposal) -> int:
    """The most big draws that one path is given."""
    each = np.where(proposal.parts["chance"] > 0, proposal.timing.shape[1], 1)
    return (
        max(int(each[first:stop].sum()) for first, stop, _ in proposal.components)
        + proposal.pool_sizes.shape[1]
    )


def new_notes(proposal: Proposal, draws: Draws) -> Notes:
    sources, degree = len(proposal.pool), proposal.pool_sizes.shape[1]
    return Notes(
        np.zeros(most_plants(proposal), PLANT),
        np.empty(len(draws.hazards), NOTE),
        np.zeros(sources, SEEN),
        np.zeros(sources, np.int64),
        np.zeros(16, np.int64),
        np.zeros((3, degree)),
        np.zeros(len(proposal.components)),
        np.zeros(proposal.timing.shape[1], bool),
    )


@inline
def bin_of(hazard: float) -> int:
    if hazard < _FINE * _FINE_BINS:
        return int(hazard / _FINE)
    return min(_FINE_BINS + int((hazard - _FINE * _FINE_BINS) / _COARSE), BINS - 1)


@inline
def shape_ratio(shapes: Array, shape: int, at: int) -> float:
    """A shape's density over the nominal one, in a bin."""
    return (shapes[shape, at] - shapes[shape, at + 1]) / NOMINAL[at]


@inner
def _draw_shape(tails: Array, stream: Array) -> float:
    u = uniform(stream)
    low, high = 0, BINS
    while high - low > 1:
        middle = (low + high) // 2
        if tails[middle] >= u:
            low = middle
        else:
            high = middle
    return hazard_between(stream, EDGES[low], EDGES[low + 1])


@inline
def _count(draws: Draws, source: int, period: int) -> int:
    return draws.starts[source, period + 1] - draws.starts[source, period]


@inline
def _timing_total(proposal: Proposal, draws: Draws, part: int, source: int) -> float:
    total = 0.0
    for period in range(proposal.timing.shape[1]):
        total += proposal.timing[part, period] * _count(draws, source, period)
    return total


@inner
def _draw_tilted_source(sources: Sources, draws: Draws, notes: Notes, part: Any) -> None:
    surge_period = notes.seen[part.owner].planted_period if part.owner >= 0 else -1
    slot = first_slot(draws, part.source)
    draws.starts[part.source, 0] = slot
    for period in range(sources.count_law.shape[1]):
        law = sources.counts.rows[sources.count_law[part.source, period]]
        surging = period == surge_period or (part.owner == EPISODES and notes.episodes[period])
        slot += draw_tilted(law, part.boost * (part.surge if surging else 1.0), draws.stream)
        draws.starts[part.source, period + 1] = slot
    fill_source(sources, draws, part.source, 1 / part.rate)


@inline
def _add_plant(notes: Notes, part: int, source: int, period: int, slot: int) -> None:
    plant = notes.plants[notes.sizes[0]]
    plant.part, plant.source, plant.period, plant.slot = part, source, period, slot
    notes.sizes[0] += 1


@inline
def _plant_part(sources: Sources, proposal: Proposal, draws: Draws, notes: Notes, p: int) -> bool:
    source = proposal.parts[p].source
    left = uniform(draws.stream) * _timing_total(proposal, draws, p, source)
    for period in range(proposal.timing.shape[1]):
        left -= proposal.timing[p, period] * _count(draws, source, period)
        if left < 0:
            slot = draws.starts[source, period] + below(draws.stream, _count(draws, source, period))
            put(
                sources,
                draws,
                source,
                slot,
                _draw_shape(proposal.shapes[proposal.parts[p].shape], draws.stream),
            )
            notes.seen[source].planted_period = period
            _add_plant(notes, p, source, period, slot)
            return True
    return False


@inner
def _plant_episodes(sources: Sources, proposal: Proposal, draws: Draws, notes: Notes, p: int) -> None:
    part = proposal.parts[p]
    for period in range(notes.episodes.size):
        if uniform(draws.stream) < part.chance:
            slot, notes.episodes[period] = draws.starts[part.source, period], True
            put(sources, draws, part.source, slot, _draw_shape(proposal.shapes[part.shape], draws.stream))
            _add_plant(notes, p, part.source, period, slot)


@inline
def _plant_pool(
    sources: Sources, proposal: Proposal, draws: Draws, notes: Notes, source: int, wanted: int
) -> bool:
    """Plant big draws in a uniformly random subset of the source's draws."""
    stop, period = draws.starts[source, -1], 0
    if stop - draws.starts[source, 0] < wanted:
        return False
    for slot in range(draws.starts[source, 0], stop):
        if wanted and uniform(draws.stream) * (stop - slot) < wanted:
            while draws.starts[source, period + 1] <= slot:
                period += 1
            put(sources, draws, source, slot, _draw_shape(proposal.shapes[source], draws.stream))
            _add_plant(notes, -1, source, period, slot)
            wanted -= 1
    return True


@inline
def _pool_share(proposal: Proposal, stream: Array, source: int, left: int) -> int:
    """How many of the ``left`` pool draws fall on this source."""
    pooled = proposal.pool[source]
    u, coefficient, taken = uniform(stream) * proposal.pool_table[source, left], 1.0, 0
    while taken < min(left, pooled.repeats):
        u -= coefficient * proposal.pool_table[source + 1, left - taken]
        if u < 0:
            break
        taken += 1
        coefficient *= pooled.weight / taken
    return taken


@inner
def draw_mixed(sources: Sources, proposal: Proposal, draws: Draws, notes: Notes, key: int) -> bool:
    """Draw a path. False means that a source had too few draws to plant in: the sample counts as 0."""
    stream = draws.stream
    seek(stream, key, -2)
    component = pick(stream, proposal.cumulative)
    notes.sizes[0], notes.sizes[2] = 0, component
    notes.episodes.fill(False)
    left, u = 0, uniform(stream) - proposal.pool_sizes[component, 0]
    while u > 0 and left + 1 < proposal.pool_sizes.shape[1]:
        left += 1
        u -= proposal.pool_sizes[component, left]
    for source in range(sources.insurer.size):
        seek(stream, key, source)
        p = proposal.part_of[component, source]
        if p >= 0 and (
            proposal.parts[p].boost != 1 or proposal.parts[p].surge != 1 or proposal.parts[p].rate != 1
        ):
            _draw_tilted_source(sources, draws, notes, proposal.parts[p])
        else:
            draw_source(sources, draws, source)
        taken = _pool_share(proposal, stream, source, left) if left else 0
        left -= taken
        if p >= 0 and proposal.parts[p].chance > 0:
            _plant_episodes(sources, proposal, draws, notes, p)
        elif p >= 0 and proposal.parts[p].shape >= 0:  # The pool leaves a part's source alone.
            if not _plant_part(sources, proposal, draws, notes, p):
                return False
        elif taken and not _plant_pool(sources, proposal, draws, notes, source, taken):
            return False
    seek(stream, key, -3)
    return True


@inner
def take_notes(proposal: Proposal, draws: Draws, notes: Notes) -> None:
    """Collect what the density depends on: the draws above their floors, and the sums of hazards."""
    size, noted = 0, 0
    for source, seen in enumerate(notes.seen):
        seen.note0, floor, total, period = size, proposal.pool[source].floor, 0.0, 0
        for slot in range(draws.starts[source, 0], draws.starts[source, -1]):
            total += draws.hazards[slot]
            if draws.hazards[slot] >= floor:
                while draws.starts[source, period + 1] <= slot:
                    period += 1
                note = notes.notes[size]
                note.slot, note.period, note.bin = slot, period, bin_of(draws.hazards[slot])
                size += 1
        seen.note1, seen.hazard_sum = size, total
        if size > seen.note0:
            notes.noted[noted] = source
            noted += 1
    notes.sizes[1] = noted


@inline
def renote(draws: Draws, notes: Notes, source: int, slot: int, hazard: float) -> None:
    """Bring the notes up to date, just before a noted draw is given a new hazard."""
    seen = notes.seen[source]
    seen.hazard_sum += hazard - draws.hazards[slot]
    for k in range(seen.note0, seen.note1):
        if notes.notes[k].slot == slot:
            notes.notes[k].bin = bin_of(hazard)


@inline
def _note_ratio(proposal: Proposal, draws: Draws, note: Any, shape: int, rate: float) -> float:
    """A shape's density at a noted draw, over that of hazards with the given rate."""
    ratio = shape_ratio(proposal.shapes, shape, note.bin)
    return ratio if rate == 1 else ratio * math.exp((rate - 1) * draws.hazards[note.slot]) / rate


@inline
def _log_surges(
    sources: Sources, proposal: Proposal, draws: Draws, component: Any, owner: int, period: int
) -> float:
    total = 0.0
    for p in range(component.part0, component.part1):
        part = proposal.parts[p]
        if part.owner == owner:
            law = sources.counts.rows[sources.count_law[part.source, period]]
            total += _count(draws, part.source, period) * math.log(part.surge)
            total += log_pgf(law, part.boost) - log_pgf(law, part.boost * part.surge)
    return total


@inner
def _episodes_ratio(sources: Sources, proposal: Proposal, draws: Draws, component: Any) -> float:
    """Each period is either quiet, or has a big draw in at least one factor and the surges."""
    ratio = 1.0
    for period in range(proposal.timing.shape[1]):
        quiet, either = 1.0, 1.0
        for part in proposal.parts[component.part0 : component.part1]:
            if part.chance > 0:
                at = bin_of(draws.hazards[draws.starts[part.source, period]])
                quiet *= 1 - part.chance
                either *= 1 - part.chance + part.chance * shape_ratio(proposal.shapes, part.shape, at)
        if either > quiet:
            quiet += (either - quiet) * math.exp(
                _log_surges(sources, proposal, draws, component, EPISODES, period)
            )
        ratio *= quiet
    return ratio


@inline
def _parts_ratio(sources: Sources, proposal: Proposal, draws: Draws, notes: Notes, component: Any) -> float:
    ratio, log_tilt, episodic = 1.0, 0.0, False
    for p in range(component.part0, component.part1):
        part = proposal.parts[p]
        seen = notes.seen[part.source]
        if part.chance > 0:
            episodic = True
        elif part.shape >= 0:
            total = 0.0
            for k in range(seen.note0, seen.note1):
                note = notes.notes[k]
                term = proposal.timing[p, note.period] * _note_ratio(
                    proposal, draws, note, part.shape, part.rate
                )
                if term > 0 and sources.insurer[part.source] < 0:
                    term *= math.exp(
                        _log_surges(sources, proposal, draws, component, part.source, note.period)
                    )
                total += term
            if total == 0:
                return 0.0
            ratio *= total / _timing_total(proposal, draws, p, part.source)
        if part.boost != 1 or part.rate != 1:
            drawn = draws.starts[part.source, -1] - draws.starts[part.source, 0]
            log_tilt += (
                drawn * math.log(part.boost * part.rate) + (1 - part.rate) * seen.hazard_sum - part.log_norm
            )
    if episodic:
        ratio *= _episodes_ratio(sources, proposal, draws, component)
    return math.exp(math.log(ratio) + log_tilt) if log_tilt else ratio


@inline
def _multiply(product: Array, factor: Array, degree: int) -> None:
    """Multiply a polynomial by one with constant term 1, in place and truncated."""
    for m in range(product.size - 1, 0, -1):
        for j in range(1, min(m, degree) + 1):
            if factor[j] > 0 and product[m - j] > 0:
                product[m] += factor[j] * product[m - j]


@inline
def _pool_factor(
    proposal: Proposal, draws: Draws, notes: Notes, source: int, rate: float, product: Array
) -> None:
    """Take in a source: its term in x^j is the mean density ratio over subsets of j of its draws."""
    pooled, seen, factor = proposal.pool[source], notes.seen[source], notes.polynomials[2]
    degree = min(pooled.repeats, seen.note1 - seen.note0)
    for j in range(degree + 1):
        factor[j] = j == 0
    for k in range(seen.note0, seen.note1):
        ratio = pooled.weight * _note_ratio(proposal, draws, notes.notes[k], source, rate)
        for j in range(degree, 0, -1):
            factor[j] += ratio * factor[j - 1] if ratio > 0 else 0.0
    drawn, arrangements = draws.starts[source, -1] - draws.starts[source, 0], 1.0
    for j in range(1, degree + 1):
        arrangements *= drawn - j + 1
        factor[j] /= arrangements
    _multiply(product, factor, degree)


@inline
def _pool_ratio(proposal: Proposal, draws: Draws, notes: Notes, c: int) -> float:
    product, factor = notes.polynomials[1], notes.polynomials[2]
    for m in range(product.size):
        product[m] = notes.polynomials[0, m]
    for source in notes.noted[: notes.sizes[1]]:
        pooled, p = proposal.pool[source], proposal.part_of[c, source]
        if pooled.special and (p < 0 or proposal.parts[p].shape < 0):
            _pool_factor(proposal, draws, notes, source, 1.0 if p < 0 else proposal.parts[p].rate, product)
    for part in proposal.parts[proposal.components[c].part0 : proposal.components[c].part1]:
        if part.shape >= 0:
            pooled = proposal.pool[part.source]
            for j in range(pooled.repeats + 1):
                factor[j] = factor[j - 1] * pooled.weight / j if j else 1.0
            _multiply(product, factor, pooled.repeats)
    total = 0.0
    for m in range(product.size):
        if proposal.pool_sizes[c, m] > 0:
            total += proposal.pool_sizes[c, m] * product[m] / proposal.pool_table[0, m]
    return total


@inner
def density_ratio(sources: Sources, proposal: Proposal, draws: Draws, notes: Notes) -> float:
    """The whole mixture's density at the noted path, over the nominal density."""
    shared = notes.polynomials[0]
    for m in range(shared.size):
        shared[m] = m == 0
    for source in notes.noted[: notes.sizes[1]]:
        if not proposal.pool[source].special:
            _pool_factor(proposal, draws, notes, source, 1.0, shared)
    total = 0.0
    for c, component in enumerate(proposal.components):
        term = _parts_ratio(sources, proposal, draws, notes, component)
        pooled = _pool_ratio(proposal, draws, notes, c) if term > 0 else 0.0
        notes.terms[c] = term * pooled if pooled > 0 else 0.0
        total += component.weight * notes.terms[c]
    return total
