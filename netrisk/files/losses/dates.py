"""An event's calendar date as a fraction of its year. The year itself has a column of its own."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
from dateutil import parser

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.loss_table import year_fraction

CALENDAR = r"[0-9][-/.][0-9]+[-/.][0-9]|[0-9].*[A-Za-z]{3}|[A-Za-z]{3}.*[0-9]"
"""Text that is a calendar date, and not a fraction of the year."""

ORDERS = frozenset(["day first", "month first"])

# Figures are not left to dateutil: a simulated year can be above 9999, and it would guess their order.
_YEAR_FIRST = re.compile(r"[0-9]{3,}[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(?:[ T].*)?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.][0-9]{4,}(?:[ T].*)?")
_LONGEST = 60
_COMMON_YEAR = np.arange("2001-01-01", "2002-01-01", dtype="datetime64[D]")


def day_fractions(day: Array) -> Array:
    """The fractions for days that are counted from 1 January. Day 366 is 31 December too."""
    dates = _COMMON_YEAR[np.minimum(day, len(_COMMON_YEAR)) - 1]
    months = dates.astype("datetime64[M]")
    return year_fraction(months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1)


def possible_orders(texts: Any, orders: frozenset[str]) -> frozenset[str]:
    """What is left of ``orders`` once the first date that has only one reading has settled them."""
    if len(orders) > 1:
        for text in texts.drop_null().unique().to_pylist():
            found = _YEAR_LAST.fullmatch(text)
            if found and max(map(int, found.groups())) > 12:
                return frozenset(["day first" if int(found[1]) > 12 else "month first"])
    return orders


def fraction_of(text: str, orders: frozenset[str]) -> float:
    readings = _months_and_days(text, orders)
    if len(readings) > 1:
        raise InputError(
            f"{text!r} can be read in two ways, and no other date settles it; write it as 2015-01-31"
        )
    for month, day in readings:
        fraction = float(year_fraction(np.array(month), np.array(day)))
        if not np.isnan(fraction):
            return fraction
    raise InputError(f"expected a date such as 2015-01-31, not {checks.shown(text)}")


def _months_and_days(text: str, orders: frozenset[str]) -> set[tuple[int, int]]:
    if found := _YEAR_FIRST.fullmatch(text):
        return {(int(found[1]), int(found[2]))}
    if found := _YEAR_LAST.fullmatch(text):
        first, second = map(int, found.groups())
        return {(second, first) if order == "day first" else (first, second) for order in orders}
    if len(text) <= _LONGEST and re.search("[A-Za-z]{3}", text):
        with suppress(ValueError, ArithmeticError):
            # Whatever the text leaves out differs between the two defaults.
            one, other = (
                parser.parse(text, default=datetime.datetime(2000, k, k), ignoretz=True) for k in (1, 3)
            )
            if one == other:
                return {(one.month, one.day)}
    return set()
