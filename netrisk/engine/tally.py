"""Running moments of a sampler's output, and the estimates that follow from them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate

FEWEST_EFFECTIVE = 50
"""With fewer effective samples than this an estimate carries a warning."""
LARGEST_SHARE = 0.1
"""So it does if one sample gives more than this share of the sum."""
ROUNDING = 1e-10
"""No relative error is reported below this: the arithmetic is no better."""

PROBABILITY = (0.0, 1.0)
POSITIVE = (0.0, math.inf)
ANY = (-math.inf, math.inf)


def no_hits(size: int, within: tuple[float, float]) -> Estimate:
    message = f"no hits in {size:,} samples, so the value is unknown, not 0"
    return Estimate(0.0, math.nan, size, effective_samples=0.0, warnings=(message,), _range=within)


def dominance(effective: float, share: float) -> tuple[str, ...]:
    """A warning, if so few effective samples or so large a share of one make an error bar unsound."""
    if effective >= FEWEST_EFFECTIVE and share <= LARGEST_SHARE:
        return ()
    return (
        f"a few samples dominate: {effective:.0f} effective samples, and the largest "
        f"gives {share:.0%} of the sum; the error bar may be much too small",
    )


@dataclass(frozen=True)
class Tally:
    """Moments of each column, in units of its largest value so that 1e-300 squares safely."""

    count: int
    unit: Array  # the largest absolute value
    mean: Array
    squares: Array  # the sum of squared deviations
    products: Array  # the sum of deviations times those of column 0

    @classmethod
    def of(cls, values: Array, size: int | None = None) -> "Tally":
        """Tally an array with one row for each column and one entry in it for each sample.

        If there were ``size`` samples in all, the others count as 0.
        """
        if size is not None and size > values.shape[1]:
            zeros = np.zeros(len(values))
            rest = cls(size - values.shape[1], zeros, zeros, zeros, zeros)
            return cls.of(values) + rest if values.size else rest
        unit = np.abs(values).max(axis=1)
        if not np.isfinite(unit).all():
            raise FloatingPointError("a sample overflowed; rescale the problem's amounts towards 1")
        scaled = values / np.where(unit > 0, unit, 1)[:, None]
        mean = scaled.mean(axis=1)
        scaled -= mean[:, None]
        squares = np.einsum("ij,ij->i", scaled, scaled)
        return cls(values.shape[1], unit, mean, squares, np.einsum("ij,j->i", scaled, scaled[0]))

    def _in(self, unit: Array) -> "Tally":
        by = self.unit / np.where(unit > 0, unit, 1)
        return Tally(self.count, unit, self.mean * by, self.squares * by**2, self.products * by * by[0])

    def __add__(self, other: "Tally") -> "Tally":
        unit = np.maximum(self.unit, other.unit)
        a, b = self._in(unit), other._in(unit)
        count = a.count + b.count
        gap, pairs = b.mean - a.mean, a.count * b.count / count
        return Tally(
            count,
            unit,
            a.mean + gap * (b.count / count),
            a.squares + b.squares + gap**2 * pairs,
            a.products + b.products + gap * gap[0] * pairs,
        )

    def average(self, column: int = 0, within: tuple[float, float] = PROBABILITY) -> Estimate:
        """The mean of a column."""
        n, unit = self.count, float(self.unit[column])
        mean, squares = float(self.mean[column]), float(self.squares[column])
        if unit == 0:
            return no_hits(n, within)
        error = max(math.sqrt(squares / (n - 1) / n), ROUNDING * abs(mean)) if n > 1 else math.nan
        effective = n * mean**2 / (mean**2 + squares / n)
        share = 1 / (n * abs(mean)) if mean else math.inf
        warnings = []
        if squares == 0 and mean * unit == 1:
            error = math.nan
            warnings.append(f"all {n:,} samples hit the event, so its distance from 1 is unknown")
        elif within != ANY:
            warnings += dominance(effective, share)
        return Estimate(mean * unit, error * unit, n, "", effective, share, tuple(warnings), _range=within)

    def ratio(self, column: int, within: tuple[float, float] = POSITIVE) -> Estimate:
        """A column's mean over that of column 0, with the error bar of the delta method."""
        top = self.average(column, POSITIVE if within == PROBABILITY else within)
        if self.unit[0] == 0:
            return replace(top, value=math.nan)
        n, units = self.count, float(self.unit[column] / self.unit[0])
        ratio = float(self.mean[column] / self.mean[0])
        squares = float(self.squares[column] - 2 * ratio * self.products[column] + ratio**2 * self.squares[0])
        error = math.sqrt(max(squares, 0) / (n - 1) / n) / float(self.mean[0]) if n > 1 else math.nan
        error = max(error, ROUNDING * abs(ratio)) if units else math.nan
        return replace(top, value=ratio * units, std_error=error * units, _range=within)
