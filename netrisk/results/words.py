"""Amounts, chances, counts and spans of time in a reader's words, for plots, the report and commands."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

_SIGNS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥", "INR": "₹", "AUD": "A$", "CAD": "C$", "NZD": "NZ$"}
_SUFFIXES = ("", "k", "m", "bn", "tn")
_MULTIPLES = {1e12: "trillion", 1e9: "billion", 1e6: "million"}
_PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week", 365: "day"}
_BEYOND_WORDS = 1e15  # Few readers know a name above "trillion".
_COMMON = 0.2  # From here on "1 in 3" is too coarse, and a percentage is clearer.


class Counting(Protocol):
    """What a network says of its money."""

    @property
    def currency(self) -> str | None: ...
    @property
    def unit(self) -> float: ...


class Timed(Protocol):
    """What a network says of its time."""

    @property
    def horizon(self) -> int: ...
    @property
    def periods_per_year(self) -> int: ...


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Money:
    """A function that words a model's amounts, to three digits unless told otherwise.

    Examples
    --------
    >>> Money("EUR", 1e6)(12_446.7), Money("CHF", 1e3)(-250), Money()(0.5)
    ('€12.4bn', '-CHF 250k', '0.5')
    """

    currency: str | None = None
    unit: float = 1.0

    @classmethod
    def of(cls, network: Counting) -> Self:
        """The wording in a network's currency and unit."""
        return cls(network.currency, network.unit)

    @property
    def _sign(self) -> str:
        if not self.currency:
            return ""
        sign = _SIGNS.get(self.currency.upper(), self.currency)
        return f"{sign} " if sign[-1].isalpha() else sign

    def __call__(self, amount: float, digits: int = 3) -> str:
        size = _rounded(abs(amount) * self.unit, digits)
        minus = "-" if amount < 0 else ""
        if math.isnan(size):
            return "unknown"
        if math.isinf(size):
            return f"{minus}infinite"
        if not 1 <= size < _BEYOND_WORDS:
            return f"{minus}{self._sign}{size:.{digits}g}"
        power = int(math.log10(size) // 3)
        return f"{minus}{self._sign}{size / 1e3**power:.12g}{_SUFFIXES[power]}"


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A count with its noun.

    Examples
    --------
    >>> counted(1, "period"), counted(1200, "insurer"), counted(2, "company", "companies")
    ('1 period', '1,200 insurers', '2 companies')
    """
    return f"{count:,.12g} {noun if count == 1 else plural or noun + 's'}"


def period_noun(network: Timed) -> str:
    """What one period is called: "quarter", "month" and so on, or else "period"."""
    return _PERIODS.get(network.periods_per_year, "period")


def span(network: Timed, periods: int | None = None) -> str:
    """The horizon, or so many periods: "1 year", "3 quarters", "18 months"."""
    periods = network.horizon if periods is None else periods
    years, rest = divmod(periods, network.periods_per_year)
    return counted(periods, period_noun(network)) if rest else counted(years, "year")


def round_number(value: float) -> str:
    """A positive number to two digits.

    Examples
    --------
    >>> round_number(214.1), round_number(7.46), round_number(3.21e7)
    ('210', '7.5', '32 million')
    """
    value = _rounded(value, 2)
    if value >= _BEYOND_WORDS:
        return f"{value:.2g}"
    for multiple, name in _MULTIPLES.items():
        if value >= multiple:
            return f"{value / multiple:g} {name}"
    return f"{value:,g}"


def percent(fraction: float) -> str:
    """A fraction as a percentage, to two digits. Only 0 reads 0%, and only 1 reads 100%.

    Examples
    --------
    >>> percent(0.00467), percent(0.9999), percent(1.524)
    ('0.47%', 'over 99%', '152%')
    """
    if math.isnan(fraction):
        return "unknown"
    if 0.995 <= fraction < 1:
        return "over 99%"
    return f"{fraction:,.0%}" if abs(fraction) >= 0.0995 else f"{100 * fraction:.2g}%"


def chance(probability: float, network: Timed | None = None) -> str:
    """A probability as odds, over the network's horizon if one is given.

    Only a horizon of one year gives "1 in 210 years". Reserves drift, so the chance over another span
    does not convert to a return period, and the span is named: "1 in 70 over 3 years".

    An estimate that saw no hits has the value 0. Word that with ``Estimate.odds``, which knows it.

    Examples
    --------
    >>> from netrisk import Network
    >>> chance(0.00467), chance(0.00467, Network(horizon=12)), chance(0.35, Network(horizon=6))
    ('1 in 210', '1 in 210 years', '35% over 6 months')
    """
    if math.isnan(probability):
        return "unknown"
    if probability <= 0:
        return "never"
    common = probability >= _COMMON
    odds = percent(probability) if common else f"1 in {round_number(1 / probability)}"
    if network is None:
        return odds
    if network.horizon != network.periods_per_year:
        return f"{odds} over {span(network)}"
    return f"{odds} a year" if common else f"{odds} years"


def return_period(years: float) -> str:
    """How often so large a loss comes.

    Examples
    --------
    >>> return_period(203), return_period(0.25)
    ('1 in 200 years', '4 times a year')
    """
    if _rounded(years, 2) > 1:
        return f"1 in {round_number(years)} years"
    times = round_number(1 / years)
    return "once a year" if times == "1" else f"{times} times a year"
