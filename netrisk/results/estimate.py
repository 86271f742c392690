"""A number with its error bar and diagnostics."""

import inspect
import math
import re
import warnings as python_warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from scipy import special

from netrisk.models import checks
from netrisk.models.distributions import Distribution
from netrisk.models.errors import ReliabilityWarning
from netrisk.results import display, words
from netrisk.results.base import R, Result, json_number, stamped

_PADDING = re.compile(r"(.?[<>^])?([1-9]\d*)?")  # A format that sets only a width and a side.


@dataclass(frozen=True, repr=False)
class Estimate(Result):
    """An estimate and how far to trust it.

    Attributes
    ----------
    value, std_error
        The error is NaN where the run cannot give one, as when no sample hit the event.
    samples
        The number of independent samples, after any pilot. It is 0 for an exact value.
    method
        The method that ran. For "auto" it also names what was chosen.
    effective_samples, largest_share
        (sum of weights)^2 / (sum of squared weights), and the largest weight over the sum.
    warnings
        Why the estimate should not be taken at face value. Empty if there is no such reason.
    reason
        Why the value is exact, if it is.
    second_opinion
        The same number from an independent method, if ``second_opinion=True`` asked for one.

    Examples
    --------
    A number's format gives the value alone, unless no sample hit the event.

    >>> estimate = Estimate(0.00467, 0.00003, samples=10_000)
    >>> f"{estimate}", f"{estimate:.2%}", estimate.odds()
    ('0.004670 ± 0.000030', '0.47%', '1 in 210')
    >>> f"{Estimate(0.0, math.nan, samples=10_000):.2%}"
    'no hits in 10,000 samples'
    """

    value: float
    std_error: float
    samples: int = 0
    method: str = ""
    effective_samples: float = math.nan
    largest_share: float = math.nan
    warnings: tuple[str, ...] = ()
    reason: str = ""
    _range: tuple[float, float] = (-math.inf, math.inf)
    second_opinion: "Estimate | None" = field(default=None, kw_only=True)
    seed: int | None = field(default=None, kw_only=True, compare=False)

    _is_figure = True

    @property
    def exact(self) -> bool:
        """Whether the value was found with no sampling error. ``reason`` says how."""
        return bool(self.reason)

    @property
    def rel_error(self) -> float:
        """The standard error over the size of the value."""
        if self.exact:
            return 0.0
        return self.std_error / abs(self.value) if self.value else math.nan

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A normal interval at a confidence ``level``.

        It is cut to the values possible, and holds all of them if there is no error bar.
        """
        level = checks.number("level", level, above=0, below=1)
        low, high = self._range
        if self.exact:
            return self.value, self.value
        if math.isnan(self.std_error):
            if self.method == "crude" and self._range == (0, 1) and self.value in (0, 1):
                gap = -math.expm1(math.log((1 - level) / 2) / self.samples)  # Clopper-Pearson
                return (0.0, gap) if self.value == 0 else (1 - gap, 1.0)
            return low, high
        half = float(special.ndtri((1 + level) / 2)) * self.std_error
        return max(self.value - half, low), min(self.value + half, high)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON: NaN becomes None and infinity the text "inf"."""
        return self._plain() | self._about()

    def _plain(self) -> dict[str, Any]:
        numbers = ("value", "std_error", "rel_error", "effective_samples", "largest_share")
        plain: dict[str, Any] = {name: json_number(getattr(self, name)) for name in numbers}
        if self.second_opinion is not None:
            plain["second_opinion"] = self.second_opinion._plain()
        return plain | {
            "interval": [json_number(end) for end in self.interval()],
            "samples": self.samples,
            "method": self.method,
            "exact": self.exact,
            "reason": self.reason,
            "warnings": list(self.warnings),
        }

    def __float__(self) -> float:
        return self.value

    @property
    def _unseen(self) -> bool:
        """Whether no sample hit the event, so that the value says nothing."""
        return not self.exact and math.isnan(self.std_error) and (math.isnan(self.value) or not self.value)

    def odds(self, network: words.Timed | None = None) -> str:
        """A probability in words: "1 in 210", or "1 in 210 years" if ``network`` has a year's horizon."""
        return str(self) if self._unseen else words.chance(self.value, network)

    def __format__(self, spec: str) -> str:
        if _PADDING.fullmatch(spec):
            return format(str(self), spec)
        number = format(self.value, spec)  # This also refuses a wrong format.
        return str(self) if self._unseen else number

    def _repr_html_(self) -> str:
        run = "" if self.exact else f" ({self.method}, {words.counted(self.samples, 'sample')})"
        lines = [f"{self}{run}", *(f"Warning: {text}." for text in self.warnings)]
        if self.second_opinion is not None:
            lines.append(f"Second opinion: {self.second_opinion} ({self.second_opinion.method})")
        if self.units is not None:
            lines.append(next(self._remarks()))
        return display.paragraph("\n".join(lines))

    def __str__(self) -> str:
        if self.exact:
            return f"{'undefined' if math.isnan(self.value) else format(self.value, '.6g')} ({self.reason})"
        if self._unseen:
            return f"no hits in {self.samples:,} samples"
        if math.isnan(self.std_error):
            return f"{self.value:.4g} (no error bar)"
        return with_error(self.value, self.std_error) + " (unreliable)" * bool(self.warnings)

    def __repr__(self) -> str:
        return f"<Estimate {self}, method {self.method!r}, {self.samples:,} samples>"

    def _warned(self, *more: str) -> Self:
        return replace(self, warnings=tuple(dict.fromkeys(self.warnings + more)))


def exact(value: float, reason: str) -> Estimate:
    return Estimate(float(value), 0.0, method="exact", reason=reason)


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    size = max(abs(value), error)
    if not error > 0 or not math.isfinite(size):
        return f"{value:.6g}"
    place = math.floor(math.log10(error)) - 1
    if 1e-3 <= size < 1e12 and place >= -7:
        return " ± ".join(f"{round(x, -place):,.{max(-place, 0)}f}" for x in (value, error))
    if 1 <= size < 1e12:
        return f"{value:,.{-place}f} ± {error:.1e}"
    return f"{value:.{max(math.floor(math.log10(size)) - place, 1)}e} ± {error:.1e}"


def announce(*messages: str) -> None:
    """Raise each message once as a warning, from the user's line that led here."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("netrisk.", "functools")):
        level, frame = level + 1, frame.f_back
    for message in dict.fromkeys(messages):
        python_warnings.warn(message, ReliabilityWarning, stacklevel=level)


def delivered(result: R, seed: int | None = None, network: words.Counting | None = None) -> R:
    """What a public function returns: its result, ``stamped``, once its warnings have been raised."""
    announce(*result.warnings)
    return stamped(result, seed, network)


def beyond_reach(laws: Iterable[Distribution], probability: float) -> list[str]:
    """A warning for each scipy law whose own tail gives out before so small a probability."""
    return [
        f"scipy's tail of {law} ends near {math.exp(-law._reach):.0e}; beyond that it is extrapolated"
        for law in dict.fromkeys(laws)
        if 0 < probability < 1e3 * math.exp(-law._reach)
    ]
