"""Sizes and their return periods. A size with the return period T is reached once in T years on average."""

import math

import numpy as np

from netrisk.market.build.sources import Source
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.loss_table import LossTable


def yearly_rate(source: Source, periods_per_year: int) -> float:
    """How many draws a source has in an average year of the horizon."""
    return periods_per_year * sum(count.expected for count in source.counts) / len(source.counts)


def market_losses(table: LossTable) -> Array:
    """Each event's mean loss to all companies together."""
    events = np.repeat(np.arange(len(table.ids)), np.diff(table.starts))
    return np.bincount(events, table.loss, len(table.ids))


def return_period_of(source: Source, amount: float, periods_per_year: int) -> float:
    """The return period of a draw of this size or, for a table, of this mean market loss."""
    if source.table is None:
        rate = yearly_rate(source, periods_per_year) * float(source.law.sf(np.nextafter(amount, -math.inf)))
    else:
        rate = float(source.table.frequencies()[market_losses(source.table) >= amount * (1 - 1e-12)].sum())
    return 1 / rate if rate else math.inf


def _losses(table: LossTable, entries: Array) -> dict[str, float]:
    rows = np.concatenate([np.arange(table.starts[e], table.starts[e + 1]) for e in entries])
    totals = np.bincount(table.company[rows], table.loss[rows], len(table.companies)) / len(entries)
    return {table.companies[c]: float(totals[c]) for c in np.flatnonzero(totals)}


def event_by_id(table: LossTable, event_id: int | str) -> dict[str, float]:
    """An event's mean losses by company. Those of a year table are averaged over the times that it occurs."""
    entries = np.flatnonzero(table.ids.astype(str) == str(event_id))
    if not len(entries):
        raise InputError(f"the table has no event {event_id!r}")
    return _losses(table, entries)


def event_by_return_period(
    source: Source, years: float, periods_per_year: int
) -> tuple[float, dict[str, float], int | str | None]:
    """A peril's event with a return period: its size, the companies' shares of that, and any id.

    In a table it is the largest event whose market loss is reached at least that often.
    """
    table = source.table
    rate = yearly_rate(source, periods_per_year) if table is None else float(table.frequencies().sum())
    if rate * years < 1:
        raise InputError(
            f"{source.name!r} has {rate:.3g} events a year, so none is as common as 1 in {years:g}"
        )
    if table is None:
        return float(source.law.isf(1 / (rate * years))), dict(source.shares), None
    order = np.argsort(-market_losses(table), kind="stable")
    place = np.searchsorted(np.cumsum(table.frequencies()[order]), (1 - 1e-9) / years)
    entry = order[min(int(place), len(order) - 1)]
    return 1.0, _losses(table, np.array([entry])), table.ids[entry : entry + 1].tolist()[0]
