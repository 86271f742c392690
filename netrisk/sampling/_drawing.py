"""Draw a path's hazards from a mixture.

To *plant* j draws in a period is to draw the others from the count's Palm law, and to add the j. For the
counts of Panjer's class that law has the same excess e, and the mean m + j e.
"""

from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.engine._counts import count_at, draw_tilted
from netrisk.engine._random import below, exponential, fill_exponentials, pick, seek, uniform
from netrisk.market.rules._draws import draw_sources, first_slot
from netrisk.sampling._products import choose_members, choose_part
from netrisk.sampling._proposal import BINS, EDGES, ONE_RATE, RATE_BY_BIN, Trial, tilted_count, tilted_periods
from netrisk.sampling._walks import draw_count, draw_scoring, row_of

_COMPONENT_STREAM, _MEMBERS_STREAM = -2, -3  # The sources' streams are numbered from 0.


@inner
def _planted_hazard(trial: Trial, part: Any) -> float:
    stream, shape = trial.game.draws.stream, trial.proposal.shapes[part.shape]
    chance, k = uniform(stream), shape.knot0 + 0
    while k + 1 < shape.knot1 and trial.proposal.knots[k].chance < chance:
        k += 1
    rate = shape.decay if uniform(stream) < shape.heavy else 1.0
    return part.offset + trial.proposal.knots[k].at + exponential(stream) / rate


@inner
def _time_plants(trial: Trial, part: Any) -> None:
    timing, plants = trial.proposal.timings[part.timing], trial.scratch.plants
    for _ in range(part.count):
        left, period = uniform(trial.game.draws.stream), 0
        while period + 1 < timing.size and left > timing[period]:
            left -= timing[period]
            period += 1
        plants[period] += 1


@inner
def _other_draws(trial: Trial, law: int, z: float, cap: int, plants: int) -> int:
    """The number of a period's draws that are not planted, or -1 if there is no room for the plants."""
    counts, stream = trial.game.sources.counts, trial.game.draws.stream
    row = counts.rows[law]
    if plants >= row.cap:
        return 0 if plants == row.cap else -1
    if z == 1 and (plants == 0 or row.excess == 0):
        return count_at(counts, law, uniform(stream))
    changed = trial.scratch.count_law[0]
    mean, changed.excess = tilted_count(row.mean, row.excess, z)
    changed.mean = mean + plants * changed.excess
    changed.most = row.most - plants
    changed.cap = min(max(cap, row.most), row.cap - plants)
    return draw_tilted(changed, 1.0, stream)


@inline
def _tilted_hazard(rates: Any, cumulative: float) -> float:
    """The hazard at which the tilted law's cumulative hazard has a value."""
    b = 0
    while b + 1 < BINS and rates[b + 1].start <= cumulative:
        b += 1
    return EDGES[b] + (cumulative - rates[b].start) / rates[b].rate


@inline
def _shuffle_in(trial: Trial, start: int, slot: int) -> None:
    """Give the draw at ``slot`` a random place among those from ``start``, as any order is as likely."""
    hazards = trial.game.draws.hazards
    place = start + below(trial.game.draws.stream, slot - start + 1)
    hazards[slot], hazards[place] = hazards[place], hazards[slot]


@inner
def _draw_changed(trial: Trial, source: int, part: int, tilt: int) -> bool:
    """Draw a source that has plants, a tilt or both. Return False if the plants are impossible."""
    draws, proposal, plants = trial.game.draws, trial.proposal, trial.scratch.plants
    starts, hazards = draws.starts[source], draws.hazards
    for period in range(plants.size):
        plants[period] = 0
    if part >= 0:
        _time_plants(trial, proposal.parts[part])
    start, stop = tilted_periods(proposal, tilt)
    starts[0] = first_slot(draws, source)
    for period in range(plants.size):
        z, cap = (
            (proposal.tilts[tilt].z, proposal.tilts[tilt].cap + 0) if start <= period < stop else (1.0, 0)
        )
        others = _other_draws(trial, trial.game.sources.count_law[source, period], z, cap, plants[period])
        if others < 0:
            return False
        starts[period + 1] = starts[period] + others + plants[period]
    fill_exponentials(draws.stream, hazards, starts[0], starts[-1], 1.0)
    if tilt >= 0 and proposal.tilts[tilt].resized == ONE_RATE:
        scale = 1 / proposal.rates[tilt, 0].rate
        for slot in range(starts[start], starts[stop]):
            hazards[slot] *= scale
    elif tilt >= 0 and proposal.tilts[tilt].resized == RATE_BY_BIN:
        for slot in range(starts[start], starts[stop]):
            hazards[slot] = _tilted_hazard(proposal.rates[tilt], hazards[slot])
    for period in range(plants.size):
        for slot in range(starts[period + 1] - plants[period], starts[period + 1]):
            hazard = _planted_hazard(trial, proposal.parts[part])
            if not hazard > 0:
                return False
            hazards[slot] = hazard
            _shuffle_in(trial, starts[period], slot)
    return True


@inner
def _draw_walked(trial: Trial, source: int) -> None:
    """Draw a source whose walk has chosen each period's total score."""
    draws, numbers, sources = trial.game.draws, trial.proposal.numbers, trial.game.sources
    walk, starts = trial.proposal.walks[trial.scratch.walk_of[source]], draws.starts[source]
    starts[0] = first_slot(draws, source)
    for period in range(starts.size - 1):
        law, chosen = sources.count_law[source, period], trial.scratch.scores[source, period]
        starts[period + 1] = start = starts[period]
        if sources.counts.rows[law].mean == 0:  # The walk has no such step.
            continue
        step = trial.proposal.steps[chosen.step]
        scoring = draw_count(numbers, walk, step, sources.counts.rows[law], chosen.score, draws.stream)
        middle = start + _other_draws(trial, law, 1 - step.scoring, step.room, scoring)
        starts[period + 1] = stop = middle + scoring
        fill_exponentials(draws.stream, draws.hazards, start, middle, 1.0)
        edge = row_of(numbers, walk, step.edges)[1]
        for slot in range(start, middle):
            if draws.hazards[slot] >= edge:  # An exponential's remainder is one that lies below the edge.
                draws.hazards[slot] %= edge
        draw_scoring(numbers, walk, step, chosen.score, draws.hazards[middle:stop], draws.stream)
        for slot in range(middle, stop):
            _shuffle_in(trial, start, slot)


@inner
def _draw_sources(trial: Trial, key: int, left_out: int) -> bool:
    """Draw every source as has been chosen. Return False if some plants are impossible.

    Those of the row ``left_out`` of ``owned``, if any, get no draws.
    """
    game, scratch, drawn = trial.game, trial.scratch, 0
    for source in range(game.sources.single.size):
        absent = left_out >= 0 and trial.proposal.owned[left_out, source]
        changed = scratch.part_of[source] >= 0 or scratch.tilt_of[source] >= 0
        if absent or changed or scratch.walk_of[source] >= 0:
            draw_sources(game, key, drawn, source)
            drawn = source + 1
            seek(game.draws.stream, key, source)
            if absent:
                game.draws.starts[source, :] = first_slot(game.draws, source)
            elif not changed:
                _draw_walked(trial, source)
            elif not _draw_changed(trial, source, scratch.part_of[source], scratch.tilt_of[source]):
                return False
    draw_sources(game, key, drawn, game.sources.single.size)
    return True


@shared
def draw_mixed(trial: Trial, key: int) -> int:
    """Draw the hazards of one path, and return its component.

    A component can ask for the impossible, such as two values of a factor in one period. The result
    is then -1, and the sample counts with the weight 0.
    """
    game, proposal, scratch = trial.game, trial.proposal, trial.scratch
    sources = game.sources.single.size
    if not (proposal.parts.size or proposal.tilts.size or proposal.products.size):
        draw_sources(game, key, 0, sources)
        return 0
    seek(game.draws.stream, key, _COMPONENT_STREAM)
    number = pick(game.draws.stream, proposal.cumulative)
    component = proposal.components[number]
    for source in range(sources):
        scratch.part_of[source], scratch.tilt_of[source], scratch.walk_of[source] = -1, -1, -1
    for own in range(scratch.played.size):
        scratch.played[own] = False
    for choice in proposal.choices[component.plant0 : component.plant1]:
        scratch.part_of[proposal.parts[choice.part].source] = choice.part
    if uniform(game.draws.stream) < component.guard:
        choose_part(trial, proposal.choices[component.guard0 : component.guard1])
    for tilt in range(component.tilt0, component.tilt1):
        scratch.tilt_of[proposal.tilts[tilt].source] = tilt
    if component.lead >= 0:
        choose_members(trial, component.lead)
    if component.product >= 0:
        product = proposal.products[component.product]
        if (product.own >= 0 or product.anchor >= 0) and not _draw_sources(trial, key, product.own):
            return -1
        seek(game.draws.stream, key, _MEMBERS_STREAM)
        choose_members(trial, component.product)
    return number if _draw_sources(trial, key, -1) else -1
