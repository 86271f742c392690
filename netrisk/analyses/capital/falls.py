"""The upper tail of a weighted sample, in a summary whose size does not grow with the run."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrisk.engine.tally import FEWEST_EFFECTIVE, POSITIVE, ROUNDING
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate

_Z = 1.96
_WIDE = 3.5
"""The slope of the tail is also read over so many standard errors. Over fewer it rests on a few dozen
values, and a run would tend to stop when they happen to lie close together."""
_KEPT = 10.0  # Values within so many standard errors of the quantile are kept one by one.
_COARSE = 0.01  # The others are merged, as long as that moves the log of a tail by less than this.
_CLEAR = 4.0  # A tail is clearly below the wanted one if it is so many standard errors below.


@dataclass(frozen=True)
class UpperTail:
    """The distinct ``values`` from ``level`` up in ``size`` samples, falling, with the sums of their
    weights and squared weights. Chances are in units of the one that is wanted, which keeps squares in range.
    """

    level: float
    size: int
    values: Array
    weights: Array
    squares: Array

    @classmethod
    def of(cls, level: float, size: int, values: Array, weights: Array, squares: Array) -> "UpperTail":
        negated, places = np.unique(-values, return_inverse=True)
        return cls(level, size, -negated, np.bincount(places, weights), np.bincount(places, squares))

    def __add__(self, other: "UpperTail") -> "UpperTail":
        parts = (
            np.concatenate([getattr(self, x), getattr(other, x)]) for x in ("values", "weights", "squares")
        )
        return UpperTail.of(self.level, self.size + other.size, *parts)

    @cached_property
    def chances(self) -> Array:
        """Of reaching each value."""
        return self.weights.cumsum() / self.size

    @cached_property
    def effective(self) -> Array:
        """The effective number of samples that reach each value."""
        return self.weights.cumsum() ** 2 / np.maximum(self.squares.cumsum(), np.finfo(float).tiny)

    @property
    def total(self) -> float:
        return float(self.chances[-1]) if len(self.values) else 0.0

    def _place(self, chance: float) -> int:
        return int(np.searchsorted(self.chances, chance, side="right"))

    def value_at(self, chance: float) -> float:
        """The least value that is exceeded with at most this chance, or ``level`` if that is less."""
        place = self._place(chance)
        return float(self.values[place]) if place < len(self.values) else self.level

    def _error(self, count: int) -> float:
        """Of the chance of the first ``count`` values."""
        spread = self.squares[:count].sum() - self.weights[:count].sum() ** 2 / self.size
        return math.sqrt(max(spread, 0.0)) / self.size

    def thinned(self) -> "UpperTail":
        """The same, with the values far from the quantile merged into the lowest of each small group."""
        if len(self.values) < 1 / _COARSE:
            return self
        near = np.abs(self.chances - 1) <= _KEPT * self._error(self._place(1.0) + 1)
        near[max(self._place(1.0) - 1, 0) : self._place(1.0) + 2] = True
        groups = np.floor(np.log(np.maximum(self.chances, 1e-6)) / _COARSE)
        ends = np.flatnonzero(np.r_[near[:-1] | near[1:] | (groups[1:] != groups[:-1]), True])
        starts = np.r_[0, ends[:-1] + 1]
        sums = (np.add.reduceat(each, starts) for each in (self.weights, self.squares))
        return UpperTail(self.level, self.size, self.values[ends], *sums)

    def quantile(self, atom: float | None, plain_weight: float) -> Estimate:
        """The value at the wanted chance. Its interval is that of the chance, mapped back to values.

        ``atom`` is a value just below ``level`` that is known to be reached more often than is wanted.
        ``plain_weight`` is the weight of a sample from the model's own law.
        """
        place, warnings = self._place(1.0), list[str]()
        counted = min(place + 1, len(self.values))
        effective = float(self.effective[counted - 1]) if counted else 0.0
        above = self._error(place) if len(self.values) else plain_weight / self.size
        low, high = self.value_at(1 + _Z * self._error(counted)), self.value_at(max(1 - _Z * above, 0.0))
        value = self.value_at(1.0)
        is_clear = atom is not None and self.total + _CLEAR * above < 1
        if atom is not None and place == len(self.values):
            value, low, high = atom, atom, atom if high == self.level else high
        if effective < FEWEST_EFFECTIVE and not is_clear:
            warnings.append(
                f"only {effective:.0f} effective samples need so large a reserve, so it is unsure"
            )
        elif atom is None and place == len(self.values):
            warnings.append("the pilot aimed too high, so this is only an upper bound on the reserve")
        if value in (low, high):
            arm = max(high - value, value - low)
        else:
            wide = self.value_at(max(1 - _WIDE * above, 0.0)) - self.value_at(1 + _WIDE * above)
            arm = max(high - low, wide * _Z / _WIDE) / 2
        error = max(arm / _Z, ROUNDING * value) if counted or is_clear else math.nan
        return Estimate(value, error, self.size, "", effective, warnings=tuple(warnings), _range=POSITIVE)
