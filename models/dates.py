"""Columns of dates as people write them, read to the month."""

import datetime
import functools
import numbers
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from dateutil import parser

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located

ORDERS = ("dmy", "mdy", "ymd")
"""The orders in which day, month and year may stand in a date of numbers alone."""

_MISSING = frozenset(["", "-", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null"])
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?(?:[ T,]+(\S.*))?", re.ASCII)
_WHOLE = re.compile(r"(\d{1,14})(?:[.,]0+)?", re.ASCII)
_LONGEST = 60  # characters in a date
_LIKELY_SPAN = 60 * 12  # months; a day that is taken for a two-digit year spreads a history over more

Reading = tuple[int, int]  # A year and a month. The month is 0 where only the year is given.


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty, or holds what R, pandas or a spreadsheet write for that."""
    return cell is None or str(cell).strip().lower() in _MISSING


def read_dates(cells: Sequence[Any] | Array, order: str | None, place: Callable[[int], str]) -> Array:
    """The cells as ``datetime64[M]``, or as ``datetime64[Y]`` if they are years.

    One order of day and month must suit the whole column. ``place`` names a cell in a refusal.
    """
    orders = list(ORDERS) if order is None else [checks.choice("date order", order, ORDERS)]
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M" and not np.isnat(cells).any():
        return cells if cells.dtype == "datetime64[Y]" else cells.astype("datetime64[M]")
    columns: dict[str, list[Reading]] = {name: [] for name in orders}
    for k, cell in enumerate(cells):
        with located(place(k)):
            readings = _readings(cell)
            if not readings.keys() & columns.keys():
                held = f"the order {order}" if order else "the order of day and month in the dates above it"
                raise InputError(f"{checks.shown(cell)} is no date in {held}")
        columns = {name: column for name, column in columns.items() if name in readings}
        for name, column in columns.items():
            column.append(readings[name])
    years, months = _agreed(
        {name: np.reshape(column, (-1, 2)) for name, column in columns.items()}, cells, place
    ).T
    if not months.any():
        return (years - 1970).astype("datetime64[Y]")
    if not months.all():
        rarer = int(((months == 0) == (np.mean(months == 0) < 0.5)).argmax())
        raise InputError(f"{place(rarer)}: {checks.shown(cells[rarer])} mixes years and dates in one column")
    return (12 * (years - 1970) + months - 1).astype("datetime64[M]")


def _agreed(columns: dict[str, Array], cells: Sequence[Any] | Array, place: Callable[[int], str]) -> Array:
    likely = {name: c for name, c in columns.items() if len(c) and np.ptp(c @ [12, 1]) < _LIKELY_SPAN}
    (name, column), *others = (likely or columns).items()
    for other, rival in others:
        if (differing := (column != rival).any(axis=1)).any():
            k = int(differing.argmax())
            raise InputError(
                f"{place(k)}: {checks.shown(cells[k])} can be read in two ways, and no other settles it; "
                f"set the date order option to {name} or {other}"
            )
    return column


def _readings(cell: Any) -> dict[str, Reading]:
    """What a cell means under each order that it suits."""
    if is_missing(cell):
        raise InputError("the date is missing; the option to skip missing rows leaves such rows out")
    if isinstance(cell, np.datetime64):
        return _from_text(str(cell))
    if hasattr(cell, "year") and hasattr(cell, "month"):
        return dict.fromkeys(ORDERS, (cell.year, cell.month))
    if isinstance(cell, bytes):
        return _from_text(cell.decode(errors="replace"))
    if isinstance(cell, str | numbers.Real) and not isinstance(cell, bool):
        return _from_text(str(cell))
    raise InputError(f"expected a year or a date, not {checks.shown(cell)}")


@functools.lru_cache(maxsize=2**15)
def _from_text(given: str) -> dict[str, Reading]:
    text = " ".join(unicodedata.normalize("NFKC", given).split()).lstrip("'")
    found: dict[str, Reading] = {}
    if whole := _WHOLE.fullmatch(text):
        found = _from_digits(whole[1])
    elif three := _THREE_NUMBERS.fullmatch(text):
        if three[4] is None or _parsed(f"2000-01-01 {three[4]}", 1):
            found = _from_numbers(three.groups()[:3])
    elif not re.fullmatch(r"[-+]?\d*[.,]?\d*", text) and (date := _parsed(text, 1)):
        other = _parsed(text, 2)  # Whatever the text leaves out differs between the two.
        if other and (date.year, date.month) == (other.year, other.month):
            year = date.year if str(date.year) in text else _full_year(date.year % 100)
            found = dict.fromkeys(ORDERS, (year, date.month))
    if not found:
        raise InputError(f"expected a year or a date such as 1990-12-31, not {checks.shown(given)}")
    return found


def _parsed(text: str, default: int) -> datetime.datetime | None:
    if len(text) <= _LONGEST:
        with suppress(ValueError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about time zones, which do not matter here
            return parser.parse(
                text, default=datetime.datetime(2000 + 4 * default, default, 1), ignoretz=True
            )
    return None


def _from_digits(digits: str) -> dict[str, Reading]:
    if len(digits) <= 4:
        return dict.fromkeys(ORDERS, (int(digits), 0)) if int(digits) else {}
    if len(digits) == 5:
        raise InputError(f"{digits} looks like a spreadsheet's count of days; format the column as dates")
    if digits[:2] in ("18", "19", "20") and len(digits) % 2 == 0:
        found = _from_numbers((digits[:4], digits[4:6], digits[6:8] or "1"))
        if found:
            return found
    return _from_numbers((digits[:2], digits[2:4], digits[4:])) if len(digits) == 8 else {}


def _from_numbers(parts: Sequence[str]) -> dict[str, Reading]:
    found = {}
    for order in ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(day) <= 2 and len(month) <= 2:
            with suppress(ValueError):
                date = datetime.date(
                    int(year) if len(year) == 4 else _full_year(int(year)), int(month), int(day)
                )
                found[order] = date.year, date.month
    if len(parts[0]) == 4 and found:  # Nobody writes the day between the year and the month.
        return dict.fromkeys(ORDERS, found["ymd"])
    return found


def _full_year(last_two: int) -> int:
    """A history lies in the past, so two digits stand for the latest such year up to this one."""
    today = datetime.date.today().year
    return today - (today - last_two) % 100
