"""The random inputs of one path, and their totals by band.

A *source* is a common factor, an insurer's own claims or its attritional loss. Each has a number
of draws in each period, which is always 1 for factors and attritional losses.
"""

from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, first, greater, lesser, load, total
from netrisk.engine._counts import Counts, count_at
from netrisk.engine._random import branch, fill_exponentials, fill_uniforms, new_stream, seek
from netrisk.market._period import Market
from netrisk.models._laws import Laws, draw_at, fill_values
from netrisk.models.checks import Array


class Sources(NamedTuple):
    """The common factors come first, so factor h's draw in period t is number h * periods + t."""

    laws: Laws
    counts: Counts
    count_law: Array  # [source, period]: a row of ``counts``
    insurer: Array  # whose source it is, or -1 for a common factor


class Draws(NamedTuple):
    starts: Array  # a source's draws in period t lie from starts[source, t] to starts[source, t + 1]
    hazards: Array
    values: Array
    totals: Array  # [period, column]
    stream: Array
    uniforms: Array  # scratch


def new_draws(sources: Sources, columns: int, spare: int = 0) -> Draws:
    """Buffers for any path. Pages that no path reaches are never touched, and take no memory."""
    size, periods = sources.count_law.shape
    capacity = int(sources.counts.rows["most"][sources.count_law].sum()) + LANES + spare
    starts = np.zeros((size, periods + 1), np.int64)
    totals, uniforms = np.zeros((periods, columns)), np.zeros(periods + LANES)
    return Draws(starts, np.empty(capacity), np.empty(capacity), totals, new_stream(), uniforms)


@inline
def first_slot(draws: Draws, source: int) -> int:
    return draws.starts[source - 1, -1] if source else 0


@inline
def fill_source(sources: Sources, draws: Draws, source: int, scale: float) -> None:
    """Draw a source's sizes, given its counts. The padding spills into the next source's slots."""
    start, stop = draws.starts[source, 0], draws.starts[source, -1]
    fill_exponentials(draws.stream, draws.hazards, start, stop, scale)
    fill_values(sources.laws, source, draws.hazards, draws.values, start, stop)


@inline
def draw_source(sources: Sources, draws: Draws, source: int) -> None:
    slot, periods = first_slot(draws, source), sources.count_law.shape[1]
    starts = draws.starts[source]
    starts[0] = slot
    if sources.insurer[source] < 0:
        for period in range(periods):
            starts[period + 1] = slot + period + 1
    else:
        fill_uniforms(draws.stream, draws.uniforms, 0, periods)
        for period in range(periods):
            slot += count_at(sources.counts, sources.count_law[source, period], draws.uniforms[period])
            starts[period + 1] = slot
    fill_source(sources, draws, source, 1.0)


@inline
def _split_sums(values: Array, start: int, stop: int, base: float, edge: float) -> tuple[float, float]:
    """Over the claims base + values[start:stop], the sums of the parts below and above ``edge``."""
    under, over = 0.0, 0.0
    while True:
        claims = first(load(values, start) + base, stop - start)
        kept = lesser(claims, edge)
        under, over = under + total(kept), over + total(claims - kept)
        start += LANES
        if start >= stop:
            return under, over


@inline
def _band_sum(values: Array, start: int, stop: int, base: float, low: float, width: float) -> float:
    found = 0.0
    for k in range(start, stop, LANES):
        found += total(first(lesser(greater(load(values, k) + base - low, 0.0), width), stop - k))
    return found


@inline
def _total_events(market: Market, draws: Draws, insurer: Any, period: int, start: int, stop: int) -> None:
    """Split the claims' sum into the part of each factor that a treaty covers, and the rest."""
    uncovered = 0.0
    for exposure in market.loads[insurer.load0 : insurer.load1]:
        part = exposure.loading * draws.values[draws.starts[exposure.factor, period]]
        if exposure.column >= 0:
            draws.totals[period, exposure.column] = (stop - start) * part
        else:
            uncovered += part
    draws.totals[period, insurer.rest_column] = _band_sum(draws.values, start, stop, uncovered, 0.0, np.inf)


@inline
def total_insurer(market: Market, draws: Draws, insurer: Any, period: int) -> None:
    book, totals = market.books[insurer.book0], draws.totals[period]
    start, stop = draws.starts[insurer.own, period], draws.starts[insurer.own, period + 1]
    base = 0.0
    for k in range(insurer.load0, insurer.load1):
        base += (
            market.loads[k].loading
            * draws.values[market.loads[k].factor * np.uint64(draws.totals.shape[0]) + np.uint64(period)]
        )
    under, over = _split_sums(draws.values, start, stop, base, insurer.first_edge)
    totals[book.band1 - 1] = over
    totals[book.band0] = under
    if book.band1 > book.band0 + 2:
        for b in range(book.band0 + 1, book.band1):
            band = market.bands[b]
            totals[b] = _band_sum(draws.values, start, stop, base, band.low, band.width) if over > 0 else 0.0
    if insurer.extras:
        if insurer.rest_column >= 0:
            _total_events(market, draws, insurer, period, start, stop)
        if insurer.attritional >= 0:
            totals[insurer.attritional_column] = draws.values[draws.starts[insurer.attritional, period]]


@inner
def total_up(market: Market, draws: Draws, insurer: int, start: int, stop: int) -> None:
    """Work out the totals of a range of periods, for one insurer or, given -1, for all."""
    for i in range(max(insurer, 0), market.insurers.size if insurer < 0 else insurer + 1):
        insurer_row = market.insurers[i]
        for period in range(max(start, 0), stop):
            total_insurer(market, draws, insurer_row, period)


@inline
def put(sources: Sources, draws: Draws, source: int, slot: int, hazard: float) -> None:
    draws.hazards[slot] = hazard
    draws.values[slot] = draw_at(sources.laws, source, hazard)


@inner
def draw_plain(sources: Sources, draws: Draws, key: int) -> None:
    """Each source has its own stream, so two networks with one key share what draws they can."""
    for source in range(sources.insurer.size):
        seek(draws.stream, key, source)
        draw_source(sources, draws, source)


@kernel
def sample_plain(sources: Sources, draws: Draws, key: int, sample: int) -> None:
    draw_plain(sources, draws, branch(key, sample))


@kernel
def total_all(market: Market, draws: Draws) -> None:
    total_up(market, draws, -1, 0, draws.totals.shape[0])
