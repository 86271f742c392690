"""The one weighted law: its tail, its quantiles and its expected shortfall, with error bars."""

import bisect
import math
import operator
from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy import special

from netrisk.engine.tally import ANY, ROUNDING
from netrisk.engine.weighting import Weighting
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact

TIE = 1e-11
"""Values that differ by less than this fraction are one atom of the law, parted only by rounding."""

_Z = 1.959963984540054  # The normal score of a 95% interval.
_SCORES = (0.0, 0.5, 1.0, 1.5, _Z, 2.5, 3.0, 4.0, 6.0)  # At which a quantile keeps the ends of its interval.
_LOPSIDED = 2.0  # An interval with one arm so many times the other has met an atom or a gap.
_FEWEST_BEYOND = 10  # With fewer samples expected beyond a quantile, its interval says little.


@dataclass(frozen=True, repr=False)
class Quantile(Estimate):
    """An estimate of a quantile. Its interval is that of the tail probability, mapped back to values
    (Woodruff, 1952), so it is lopsided beside an atom of the law or a gap in it.
    """

    # How far the interval reaches down and up at each of _SCORES, in standard errors.
    _arms: tuple[tuple[float, ...], tuple[float, ...]] = field(default=(_SCORES, _SCORES), kw_only=True)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        if self.exact or math.isnan(self.std_error):
            return super().interval(level)
        score = special.ndtri((1 + checks.number("level", level, above=0, below=1)) / 2)
        down, up = (self.std_error * float(np.interp(score, _SCORES, arm)) for arm in self._arms)
        return max(self.value - down, self._range[0]), min(self.value + up, self._range[1])

    def __str__(self) -> str:
        if self.std_error <= 2 * ROUNDING * (abs(self.value) or 1) and not self.exact and not self.warnings:
            return f"{self.value:,.8g} (an atom)"
        return super().__str__()


class WeightedLaw:
    """The law of a quantity, from its values in a weighted sample.

    Parameters
    ----------
    values, weighting
        By outcome. Those with the weight 0 are dropped.
    rest
        The value of all the samples that are left out, if any are. No outcome lies below it.

    Attributes
    ----------
    values, weights, weighting
        The outcomes from the largest down, and their probabilities.
    samples
        The place that each had before.
    tails
        The probability of each outcome or a larger one.
    """

    def __init__(self, values: Array, weighting: Weighting, rest: float | None = None) -> None:
        order = np.argsort(values)[::-1]
        if not weighting.weights.all():
            order = order[weighting.weights[order] > 0]
        self.samples, self.values, self.weighting = order, values[order], weighting.taking(order)
        if rest is not None:
            weights, roots = (np.r_[each, 0.0] for each in (self.weighting.weights, self.weighting.roots))
            self.values = np.r_[self.values, rest]
            self.weighting = replace(self.weighting, weights=weights, roots=roots)
        self.weights, self.size = self.weighting.weights, weighting.size
        self.tails = self.weights.cumsum()
        self.mean, self.means = self.weighting.mean, self.weighting.means
        self._quantiles: dict[float, Estimate] = {}

    def count_above(self, amount: float, inclusive: bool = False) -> int:
        """How many outcomes exceed an amount or, if ``inclusive``, reach it."""
        slack = TIE * abs(amount) if math.isfinite(amount) else 0.0
        if inclusive:
            return bisect.bisect_right(self.values, slack - amount, key=operator.neg)
        return bisect.bisect_left(self.values, -slack - amount, key=operator.neg)

    def chance_above(self, amount: float, inclusive: bool = False) -> float:
        """The probability of those outcomes, with no error bar."""
        count = self.count_above(amount, inclusive)
        return float(self.tails[count - 1]) if count else 0.0

    def _place(self, chance: float) -> int:
        """Of the least value whose upper tail is at most ``chance``, whatever the rounding of the sums."""
        found = int(np.searchsorted(self.tails, chance * (1 + ROUNDING), side="right"))
        return min(found, len(self.values) - 1)

    def _at(self, chance: float) -> float:
        """The least value whose upper tail is at most ``chance``."""
        return float(self.values[self._place(chance)])

    def quantile(self, level: float) -> Estimate:
        """The least value that is not exceeded with probability ``level``."""
        if level not in self._quantiles:
            self._quantiles[level] = self.upper_quantile(1 - level)
        return self._quantiles[level]

    def upper_quantile(self, chance: float) -> Estimate:
        """The least value that is exceeded with at most this chance, which may be too small for a level."""
        value, level = self._at(chance), 1 - chance
        if self.weighting.reason:
            return exact(value, self.weighting.reason)
        beyond, with_ties = self.count_above(value), self.count_above(value, inclusive=True)
        reached = self.mean(np.ones(with_ties))
        passed = reached if with_ties == beyond + 1 else self.mean(np.ones(beyond))
        step = self._step(value)
        scores = np.array(_SCORES)
        lows = [self._at(chance + z * np.fmax(reached.std_error, step)) for z in scores]
        highs = [self._at(max(chance - z * np.fmax(passed.std_error, step), 0.0)) for z in scores]
        least = ROUNDING * (abs(value) or 1) * scores
        down, up = np.maximum(value - np.array(lows), least), np.maximum(np.array(highs) - value, least)
        short, long = sorted(float(arm[_SCORES.index(_Z)]) for arm in (down, up))
        error = (long if long > _LOPSIDED * short else (short + long) / 2) / _Z
        warnings = () if math.isnan(reached.std_error) and self.size > 1 else reached.warnings
        if not warnings and min(chance, level) < _FEWEST_BEYOND * step:
            warnings = (f"too few samples lie beyond the quantile at {level:.10g} for a sound error bar",)
        parts = {each.name: getattr(reached, each.name) for each in fields(Estimate)}
        parts.update(value=value, std_error=error, warnings=warnings, _range=ANY)
        return Quantile(**parts, _arms=(tuple((down / error).tolist()), tuple((up / error).tolist())))

    def _step(self, value: float) -> float:
        """The weight of a typical outcome just beyond a value. A tail is never known better than that."""
        beyond = self.count_above(value)
        steps = self.weights[max(beyond - _FEWEST_BEYOND, 0) : beyond]
        if not beyond:
            steps = self.weights[: self.count_above(value, inclusive=True)].min(keepdims=True)
        return float(np.median(steps))

    def shortfall(self, level: float) -> Estimate:
        """The mean of the worst 1 - level of outcomes."""
        quantile = self.quantile(level)
        above = self.mean(self.values[: self.count_above(quantile.value)] - quantile.value)
        if math.isnan(above.std_error):
            return quantile
        value = quantile.value + above.value / (1 - level)
        error = 0.0 if above.exact else max(above.std_error / (1 - level), ROUNDING * abs(value))
        return replace(above, value=value, std_error=error, _range=ANY)

    def worst(self, chance: float) -> Array:
        """For the first outcomes, the part of each that lies in the worst ``chance`` of the law."""
        value = self._at(chance)
        beyond, reached = self.count_above(value), self.count_above(value, inclusive=True)
        parts = np.ones(reached)
        parts[beyond:] = max(chance - self.chance_above(value), 0.0) / self.weights[beyond:reached].sum()
        return parts

    def is_atom(self, value: float) -> bool:
        """Whether several outcomes have this value."""
        return self.count_above(value, inclusive=True) > self.count_above(value) + 1
