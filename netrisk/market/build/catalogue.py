"""All perils' events in one set of arrays, and the order in which a rising hazard picks them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.market.build.return_periods import market_losses
from netrisk.market.build.sources import Source
from netrisk.market.rules._records import CELL, PERIL, UNCERTAINTY, Catalogue
from netrisk.models.checks import Array
from netrisk.models.loss_table import LossTable


class _Part(NamedTuple):
    """One peril's arrays, numbered from 0."""

    cells: Array
    sizes: Array  # the rows of each event
    dates: Array
    company: Array
    loss: Array


def with_edges(cells: Array) -> Array:
    """The cells that can be drawn, with the hazards at which they start if they are taken in this order."""
    cells = cells[cells["chance"] > 0]
    tails = np.cumsum(cells["chance"][::-1])[::-1]
    cells["edge"] = np.log(tails[0]) - np.log(tails)
    return cells


def _cells(chances: Array, first: Array, stop: Array) -> Array:
    cells = np.zeros(len(chances), CELL)
    cells["chance"], cells["event0"], cells["event1"], cells["most_tail"] = chances, first, stop, 1.0
    return cells


def _table_cells(table: LossTable) -> Array:
    """A cell for each event, or for each year and one for the empty years, in order of market loss."""
    losses = market_losses(table)
    if table.rates is not None:
        entries = np.arange(len(losses))
        total = table.rates.sum()
        cells = _cells(table.rates / total if total else np.ones(len(losses)), entries, entries + 1)
    else:
        assert table.year_starts is not None and table.year_weights is not None
        starts = table.year_starts
        losses = np.r_[0.0, np.add.reduceat(losses, starts[:-1]) if len(losses) else []]
        empty = 1 - math.fsum(table.year_weights)
        chances = np.r_[empty if empty > 1e-12 else 0.0, table.year_weights]
        cells = _cells(chances, np.r_[0, starts[:-1]], np.r_[0, starts[1:]])
    if not len(cells):
        return _cells(np.ones(1), np.zeros(1), np.zeros(1))
    return with_edges(cells[np.argsort(losses, kind="stable")])


def _part(source: Source, index: Mapping[str, int]) -> _Part:
    table = source.table
    if table is None:
        companies = np.array([index[name] for name in source.shares], np.uint32)
        shares = np.array(list(source.shares.values()), float)
        cell = _cells(np.ones(1), np.zeros(1), np.ones(1))
        return _Part(cell, np.array([len(shares)]), np.array([source.date]), companies, shares)
    numbers = np.array([index[name] for name in table.companies], np.uint32)
    dates = np.full(len(table.ids), math.nan) if table.dates is None else table.dates
    return _Part(_table_cells(table), np.diff(table.starts), dates, numbers[table.company], table.loss)


def _uncertainty(table: LossTable) -> Array:
    """The beta law of each row: its mean is the loss, and its deviation the sum of the two."""
    assert table.exposure is not None and table.sd_correlated is not None and table.sd_independent is not None
    rows = np.zeros(len(table.loss), UNCERTAINTY)
    deviation = table.sd_correlated + table.sd_independent
    at = np.flatnonzero(deviation > 0)
    exposure, deviation = table.exposure[at], deviation[at]
    mean = table.loss[at] / exposure
    size = mean * (1 - mean) / (deviation / exposure) ** 2 - 1
    norm = np.hypot(table.sd_correlated[at], table.sd_independent[at])
    rows["exposure"][at], rows["deviation"][at] = exposure, deviation
    rows["a"][at], rows["b"][at] = mean * size, (1 - mean) * size
    rows["correlated"][at] = table.sd_correlated[at] / norm
    rows["independent"][at] = table.sd_independent[at] / norm
    return rows


def _is_uncertain(source: Source) -> bool:
    return source.table is not None and source.table.exposure is not None


def build_catalogue(
    sources: Sequence[Source], streams: Mapping[int, int], index: Mapping[str, int], periods_per_year: int
) -> tuple[Catalogue, dict[int, int]]:
    """The catalogue of the perils whose numbers ``streams`` has, and the first entry of each."""
    numbers = sorted(streams, key=lambda number: not _is_uncertain(sources[number]))
    parts = [_part(sources[number], index) for number in numbers]
    perils, first_entries = np.zeros(len(parts), PERIL), {}
    entries = cells = 0
    for peril, number, part in zip(perils, numbers, parts, strict=True):
        table, starts = sources[number].table, np.r_[0, np.cumsum(part.sizes)]
        peril["source"], peril["stream"] = number, streams[number]
        peril["span"] = periods_per_year if table is not None and table.rates is None else 1
        peril["cell0"], peril["cell1"] = cells, cells + len(part.cells)
        peril["most_events"] = (part.cells["event1"] - part.cells["event0"]).max()
        peril["most_rows"] = (starts[part.cells["event1"]] - starts[part.cells["event0"]]).max()
        part.cells["event0"] += entries
        part.cells["event1"] += entries
        first_entries[number] = entries
        entries, cells = entries + len(part.sizes), cells + len(part.cells)
    tables = [sources[number].table for number in numbers if _is_uncertain(sources[number])]
    catalogue = Catalogue(
        perils=perils,
        cells=_joined([part.cells for part in parts], CELL),
        starts=np.cumsum(_joined([np.zeros(1, np.int64), *(part.sizes for part in parts)], np.int64)),
        dates=_joined([part.dates for part in parts], np.float64),
        company=_joined([part.company for part in parts], np.uint32),
        loss=_joined([part.loss for part in parts], np.float64),
        uncertainty=_joined([_uncertainty(table) for table in tables if table is not None], UNCERTAINTY),
        relevance=np.ones(len(index)),
    )
    return catalogue, first_entries


def _joined(arrays: list[Array], dtype: np.typing.DTypeLike) -> Array:
    return np.concatenate(arrays, dtype=dtype) if arrays else np.zeros(0, dtype)
