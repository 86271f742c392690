"""From a path's draws to its occurrences: the claims' totals by band, and the events by company.

A *band* is an interval between the points at which a line's treaties attach and are used up. Where
those treaties have one priority, the totals in the bands are all that they need to know.
"""

import math
from typing import Any

import numpy as np

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import LANES, first, greater, lesser, load, recast, total
from netrisk.compiled._linking import shared
from netrisk.compiled._special import beta_at_score, ndtri_exp
from netrisk.engine._random import seek, uniform
from netrisk.market.rules._records import Game
from netrisk.models.checks import Array

_LATEST = 1 - 1e-9  # Of a span: no event falls on its very end, which belongs to the next period.
_NUDGE = 1e-10  # In periods: a date on the first instant of a period stays in it, whatever the rounding.


@inline
def _split_sums(values: Array, start: int, stop: int, base: float, edge: float) -> tuple[float, float]:
    """Over the claims base + values[start:stop], the sums of the parts below and above ``edge``."""
    under, over = 0.0, 0.0
    while True:
        claims = first(load(values, start) + base, stop - start)
        kept = lesser(claims, edge)
        under += total(kept)
        over += total(claims - kept)
        start += LANES
        if start >= stop:
            return under, over


@inline
def _band_sum(values: Array, start: int, stop: int, base: float, low: float, width: float) -> float:
    found = 0.0
    for k in range(start, stop, LANES):
        found += total(first(lesser(greater(load(values, k) + base - low, 0.0), width), stop - k))
    return found


@inner
def _total_factor_parts(game: Game, book: Any, period: int) -> None:
    """Split a book's claims into the part of each factor that a treaty covers, and the rest."""
    market, draws, totals = game.market, game.draws, game.losses.totals[period]
    totals[book.rest_column] = 0.0
    for line in market.lines[book.line0 : book.line1]:
        start, stop = draws.starts[line.source, period], draws.starts[line.source, period + 1]
        uncovered = 0.0
        for exposure in market.loads[line.load0 : line.load1]:
            part = exposure.loading * draws.values[draws.starts[exposure.factor, period]]
            if exposure.column >= 0:
                totals[exposure.column] = (stop - start) * part
            else:
                uncovered += part
        totals[book.rest_column] += _band_sum(draws.values, start, stop, uncovered, 0.0, math.inf)


@inline
def _total_line(game: Game, line: Any) -> None:
    """Write each period's totals by band or, for a line with no bands, the factors' part of a claim."""
    loads, bands = game.market.loads, game.market.bands
    starts, values, totals = game.draws.starts, game.draws.values, game.losses.totals
    for period in range(np.uint64(totals.shape[0])):
        base = 0.0
        for k in range(line.load0, line.load1):
            base += loads[k].loading * values[np.uint64(starts[loads[k].factor, period])]
        if line.band1 == line.band0:
            totals[period, line.base_column] = base
            continue
        start, stop = starts[line.source, period], starts[line.source, period + np.uint64(1)]
        under, over = _split_sums(values, start, stop, base, line.first_edge)
        totals[period, line.band1 - np.uint32(1)] = over
        totals[period, line.band0] = under
        if line.band1 > line.band0 + 2:
            for b in range(line.band0 + 1, line.band1):
                inside = _band_sum(values, start, stop, base, bands[b].low, bands[b].width) if over else 0.0
                totals[period, b] = inside


@inline
def _cell_at(cells: Array, peril: Any, hazard: float) -> int:
    low, high = np.int64(peril.cell0), np.int64(peril.cell1)
    while high - low > 1:
        middle = (low + high) // 2
        if cells[middle].edge <= hazard:
            low = middle
        else:
            high = middle
    return low  # type: ignore[return-value]


@inline
def _tail_in_cell(cells: Array, peril: Any, at: int, hazard: float) -> float:
    """The chance of a worse outcome of the cell's event, which is uniform given the event."""
    cell = cells[at]
    width = cells[at + 1].edge - cell.edge if at + 1 < peril.cell1 else math.inf
    above = math.exp(cell.edge - hazard) * math.expm1(hazard - cell.edge - width) / math.expm1(-width)
    return min(max(cell.least_tail + above * (cell.most_tail - cell.least_tail), 1e-300), 1 - 1e-16)


@inline
def _normal(stream: Array) -> float:
    return ndtri_exp(math.log(uniform(stream)), 0)


@inner
def _draw_uncertain(game: Game, row0: int, strikes: Array, tail: float) -> None:
    """Replace an event's mean losses by beta variables.

    A row's normal score is correlated * Z_event + independent * Z_company, with weights whose squares
    add up to 1. All the Z are drawn, and then their part along the direction in which the relevant
    total rises fastest is replaced by the score of ``tail``. That leaves their law as it is, and makes a
    higher hazard a worse event.
    """
    rows, relevance, stream = game.catalogue.uncertainty, game.catalogue.relevance, game.draws.stream
    common = _normal(stream)
    along, common_weight, squares = 0.0, 0.0, 0.0
    for k, strike in enumerate(strikes):
        row = rows[row0 + k]
        if row.a > 0:
            weight = row.deviation * relevance[strike.company]
            strike.loss = _normal(stream) if row.independent > 0 else 0.0
            along += weight * (row.correlated * common + row.independent * strike.loss)
            common_weight += weight * row.correlated
            squares += (weight * row.independent) ** 2
    squares += common_weight**2
    shift = (-ndtri_exp(math.log(tail), 0) * math.sqrt(squares) - along) / squares if squares > 0 else 0.0
    common += shift * common_weight
    for k, strike in enumerate(strikes):
        row = rows[row0 + k]
        if row.a > 0:
            own = strike.loss + shift * row.deviation * relevance[strike.company] * row.independent
            score = row.correlated * common + row.independent * own
            strike.loss = row.exposure * beta_at_score(row.a, row.b, score)


@inner
def _add_events(game: Game, peril: Any, period: int, slot: int) -> None:
    """List the events that one draw brings.

    Whatever else is random about them, their times and the rest of their uncertainty, comes from a
    stream whose key is the hazard's bits. So a path is a function of its hazards alone.
    """
    catalogue, losses, stream = game.catalogue, game.losses, game.draws.stream
    hazard, value = game.draws.hazards[slot], game.draws.values[slot]
    at = _cell_at(catalogue.cells, peril, hazard)
    cell = catalogue.cells[at]
    seek(stream, np.int64(recast(hazard)), peril.source)  # type: ignore[arg-type]
    remaining = 1.0  # The part of the span after the last undated event.
    for entry in range(cell.event0, cell.event1):
        count = losses.event_count[0]
        losses.event_count[0] = count + 1
        date = catalogue.dates[entry]
        if math.isnan(date):  # The earliest of the uniform times that are still to come.
            left = cell.event1 - entry
            remaining *= uniform(stream) ** (1 / left) if left > 1 else uniform(stream)
            date = 1 - remaining
        event = losses.events[count]
        event.time = period + min(date, _LATEST) * peril.span + _NUDGE
        event.entry, event.value, event.source, event.stream = entry, value, peril.source, peril.stream
        event.gross, event.net = 0.0, 0.0
        row0, row1 = catalogue.starts[entry], catalogue.starts[entry + 1]
        event.strike0 = losses.events[count - 1].strike1 if count else 0
        event.strike1 = event.strike0 + row1 - row0
        strikes = losses.strikes[event.strike0 : event.strike1]
        for k, strike in enumerate(strikes):
            strike.company, strike.loss = catalogue.company[row0 + k], value * catalogue.loss[row0 + k]
        if row0 < catalogue.uncertainty.size:
            leading = entry == cell.event0
            tail = _tail_in_cell(catalogue.cells, peril, at, hazard) if leading else uniform(stream)
            _draw_uncertain(game, row0, strikes, tail)


@inner
def _sort_events(events: Array, order: Array, count: int) -> None:
    """Shell's sort by time, which needs no memory. Events at one time keep their order."""
    for k in range(count):
        order[k] = k
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for k in range(gap, count):
            moved, at = order[k], k
            time = events[moved].time
            while at >= gap:
                other = order[at - gap]
                if events[other].time < time or (events[other].time == time and other < moved):
                    break
                order[at] = other
                at -= gap
            order[at] = moved


@shared
def gather(game: Game) -> None:
    """Overwrite ``game.losses`` with the occurrences of ``game.draws``."""
    market, draws, losses = game.market, game.draws, game.losses
    periods = losses.totals.shape[0]
    for stated in market.stated:
        draws.values[draws.starts[stated.source, stated.period]] = stated.value
    for line in market.lines:
        _total_line(game, line)
    if market.covers.size:
        for book in market.books:
            if book.rest_column >= 0:
                for period in range(periods):
                    _total_factor_parts(game, book, period)
    losses.event_count[0] = 0
    for peril in game.catalogue.perils:
        for period in range(periods):
            for slot in range(draws.starts[peril.source, period], draws.starts[peril.source, period + 1]):
                _add_events(game, peril, period, slot)
    if losses.event_count[0]:
        _sort_events(losses.events, losses.order, losses.event_count[0])
