"""A history of claims, checked, put in the money of one year, and searched for what would mislead a fit."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.dates import is_missing, read_dates
from netrisk.models.errors import InputError

_FEWEST_AT_CAP = 3
_FEWEST_IN_PILE = 5
_NEIGHBOURS = 10  # A pile of equal claims is measured against so many of the amounts next to it.
_SAME_SUM = 1e-5  # A total may be rounded.
_LONG_GAP = 5 * 12  # months


@dataclass(frozen=True, eq=False)
class PastClaims:
    """Amounts, with the reporting threshold and the limit of each, all in the same money."""

    amounts: Array
    floors: Array
    limits: Array
    bins: Array  # Each claim's place among equal spans of time.
    spans: int
    span: float  # in periods
    skipped: int = 0
    money_of: int | None = None  # the year to which amounts were indexed
    doubts: tuple[str, ...] = ()
    periods_per_year: int | None = None  # It plays no part without dates.

    def totals(self, values: Array) -> Array:
        """The sum of the claims' values in each span."""
        return np.bincount(self.bins, values, self.spans)


def past_claims(
    amounts: Any,
    *,
    dates: Any,
    periods: Any,
    periods_per_year: Any,
    start: Any,
    end: Any,
    date_order: str | None,
    limits: Any,
    reporting_threshold: Any,
    inflation: Any,
    skip_missing: bool,
) -> PastClaims:
    """Check the arguments of ``fit_claims``, which describes them."""
    cells = _column("amounts", amounts, None)
    size, kept = len(cells), np.arange(len(cells))
    stamps = None if dates is None else _column("dates", dates, size)
    if skip_missing:
        columns = [cells] if stamps is None else [cells, stamps]
        kept = np.flatnonzero([not any(map(is_missing, row)) for row in zip(*columns, strict=True)])
    paid = checks.array("amounts", cells[kept] if skip_missing else amounts, 1, least=0)
    if not paid.size:
        raise InputError("there are no claims to fit")
    checks.number("the largest amount", paid.max(), most=checks.LARGEST_AMOUNT)
    if (dates is None) == (periods is None):
        raise InputError("give either dates or periods, from which the frequency follows")

    floors = _for_each("reporting_threshold", reporting_threshold, size, 0.0)[kept]
    caps = _for_each("limits", limits, size, math.inf)[kept]
    for wrong, words, bounds in (
        (paid < floors, "below its reporting threshold", floors),
        (paid > caps * (1 + 1e-9), "above its limit", caps),
    ):
        if wrong.any():
            k = int(wrong.argmax())
            raise InputError(f"amounts[{kept[k]}] is {paid[k]:,.10g}, {words} of {bounds[k]:,.10g}")
    doubts = _about_a_total(paid)
    if limits is None and (count := _at_the_cap(paid)):
        caps = np.full(len(paid), paid.max())
        doubts.append(
            f"{count:,} claims equal the largest, {paid.max():,.10g}, so it was taken as a policy limit and "
            "they were fitted as censored; give the limits to confirm that, or a limit of inf to deny it"
        )
    caps = np.where(paid > caps * (1 - 1e-9), paid, caps)

    if stamps is None:
        if not (inflation is None and start is None and end is None):
            raise InputError("inflation, start and end need the claims' dates")
        span = checks.number("periods", periods, above=0)
        bins = np.zeros(len(paid), np.int64)
        return PastClaims(paid, floors, caps, bins, 1, span, size - len(kept), None, tuple(doubts))
    when = read_dates(stamps[kept], date_order, lambda k: f"dates[{kept[k]}]")
    per_year = checks.whole("periods_per_year", periods_per_year, least=1)
    bins, spans, months = _binned(when, per_year, start, end, date_order)
    factors, money_of = _indexed(when.astype("datetime64[Y]").astype(np.int64) + 1970, inflation)
    doubts += _about_a_gap(when)
    money = (paid * factors, floors * factors, caps * factors)
    return PastClaims(
        *money, bins, spans, per_year * months / 12, size - len(kept), money_of, tuple(doubts), per_year
    )


def _column(field: str, given: Any, size: int | None) -> Array:
    # Lists become objects, since numpy would turn a mix of numbers and text into text.
    cells = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if cells.ndim != 1 or size not in (None, len(cells)):
        each = "a list of numbers" if size is None else f"a list with one entry for each of the {size} claims"
        raise InputError(f"{field} must be {each}")
    return cells


def _for_each(field: str, given: Any, size: int, default: float) -> Array:
    if given is None:
        return np.full(size, default)
    if isinstance(given, numbers.Real | str):
        return np.full(size, checks.number(field, given, least=0, infinite=True))
    return np.array(
        [
            default if is_missing(cell) else checks.number(f"{field}[{k}]", cell, least=0, infinite=True)
            for k, cell in enumerate(_column(field, given, size))
        ]
    )


def _binned(when: Array, per_year: int, start: Any, end: Any, order: str | None) -> tuple[Array, int, int]:
    """Each claim's span, the number of spans, and the months in one.

    A span is a period, unless the dates are coarser than that: years, or only the first of each quarter.
    """
    months = when.astype("datetime64[M]").astype(np.int64)
    distinct = np.unique(months)
    step = math.gcd(12, *np.diff(distinct).tolist()) if len(distinct) > 2 else 1
    if when.dtype == "datetime64[Y]":
        step = 12
    length = math.lcm(step, 12 // per_year if 12 % per_year == 0 else 1)
    first, last = distinct[0] // length, distinct[-1] // length
    if start is not None:
        first = read_dates([start], order, lambda _: "start").astype("datetime64[M]").astype(int)[0] // length
    if end is not None:  # A year ends with its December.
        after = (read_dates([end], order, lambda _: "end") + 1).astype("datetime64[M]").astype(int)[0]
        last = (after - 1) // length
    if first > distinct[0] // length or last < distinct[-1] // length:
        raise InputError(f"start and end must take in every claim, from {when.min()} to {when.max()}")
    return months // length - first, int(last - first + 1), length


def _indexed(years: Array, inflation: Any) -> tuple[Array, int | None]:
    """What one unit of each claim's money is worth in the last year's, and that year."""
    if inflation is None:
        return np.ones(len(years)), None
    if not hasattr(inflation, "items"):
        rate = checks.number("inflation, as a yearly rate such as 0.03,", inflation, above=-0.5, below=1)
        with np.errstate(over="ignore"):
            factors = (1 + rate) ** (years.max() - years)
        checks.number("the growth of prices over the history", factors.max(), most=1e12)
        return factors, int(years.max())
    levels = {
        checks.whole("a year of the inflation index", int(y) if str(y).isdecimal() else y): checks.number(
            f"the inflation index of {y}", level, above=0
        )
        for y, level in inflation.items()
    }
    if lacking := sorted(set(years.tolist()) - set(levels)):
        raise InputError(f"the inflation index has no level for {checks.listed(lacking)}")
    return levels[max(levels)] / np.array([levels[year] for year in years.tolist()]), max(levels)


def _at_the_cap(paid: Array) -> int:
    """How many claims equal the largest, if that is more than rounding explains."""
    _, counts = np.unique(paid, return_counts=True)
    if len(counts) > 1 and counts[-1] >= max(_FEWEST_AT_CAP, 2.5 * counts[-1 - _NEIGHBOURS : -1].mean()):
        return int(counts[-1])
    return 0


def about_a_pile(amounts: Array) -> list[str]:
    """A doubt if many of the amounts are equal, as under a policy limit that was not given."""
    values, counts = np.unique(amounts, return_counts=True)
    for k in np.flatnonzero(counts >= max(_FEWEST_IN_PILE, 0.01 * len(amounts)))[::-1]:
        around = counts[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS + 1]
        if counts[k] >= _FEWEST_IN_PILE * np.median(around):
            return [
                f"{counts[k]:,} claims are exactly {values[k]:,.10g}; if that is a policy limit, give each "
                "claim's limit, or the tail comes out too light"
            ]
    return []


def _about_a_total(paid: Array) -> list[str]:
    if np.count_nonzero(paid) > _NEIGHBOURS and math.isclose(2 * paid.max(), paid.sum(), rel_tol=_SAME_SUM):
        return [
            f"the largest amount, {paid.max():,.10g}, is the sum of the others; if it is a total, drop it"
        ]
    return []


def _about_a_gap(when: Array) -> list[str]:
    dates = np.unique(when)
    gaps = np.diff(dates.astype("datetime64[M]").astype(np.int64))
    if gaps.size and gaps.max() > max(_LONG_GAP, gaps.sum() / 3):
        k = int(gaps.argmax())
        return [f"there is no claim between {dates[k]} and {dates[k + 1]}; a wrong date lowers the frequency"]
    return []
