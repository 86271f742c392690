"""Weighted samples whose strata have known probabilities, and laws that are known in full."""

import bisect
import math
import operator
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from netrisk.engine.tally import ANY, FEWEST_EFFECTIVE, LARGEST_SHARE, POSITIVE, ROUNDING, Tally
from netrisk.engine.weighted import _FEWEST_BEYOND, _LOPSIDED, _SCORES, _Z, TIE, Quantile
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact

_WEIGHTED, _CROSS, _SQUARED = range(3)  # A stratum's sums of w f, of w² f and of w² f².


class WeightedSample:
    """Outcomes with weights, each from one of ``size`` independent samples.

    If ``conditional``, probabilities are relative to the total weight, and not to ``size``.
    ``values`` fall, and ``tails`` has the probability of each of them or an earlier one.
    """

    def __init__(
        self, values: Array, weights: Array, samples: Array, size: int, conditional: bool = False
    ) -> None:
        order = np.argsort(-values, kind="stable")
        self.values, self.weights, self.samples = values[order], weights[order], samples[order]
        self.size, self.conditional = size, conditional
        self._total = self.weights.sum() if conditional else size
        self.tails = self.weights.cumsum() / self._total

    def mean(self, quantity: Array, within: tuple[float, float] = POSITIVE) -> Estimate:
        """The mean of a quantity that is given in the order of ``values``. If it is shorter, 0 follows."""
        count = len(quantity)
        totals = np.bincount(self.samples, self.weights, self.size)
        weighted = np.bincount(self.samples[:count], self.weights[:count] * quantity, self.size)
        tally = Tally.of(np.array([totals, weighted], float))
        return tally.ratio(1, within) if self.conditional else tally.average(1, within)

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
        chance = 1 - level
        value = self._at(chance)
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
        return float(np.median(steps) / self._total)

    def shortfall(self, level: float) -> Estimate:
        """The mean of the worst 1 - level of outcomes."""
        quantile = self.quantile(level)
        above = self.mean(self.values[: self.count_above(quantile.value)] - quantile.value)
        if math.isnan(above.std_error):
            return quantile
        value = quantile.value + above.value / (1 - level)
        return replace(
            above,
            value=value,
            std_error=max(above.std_error / (1 - level), ROUNDING * abs(value)),
            _range=ANY,
        )


def calibration(weights: Array, squares: Array, strata: Array, masses: Array) -> Array:
    """For each outcome, the factor that makes its stratum's weights add up to the known probability.

    Dividing by their sum W biases a mean by about −Σ w² (f − mean) / W², and over many strata that would
    show beside the error bar. The term w / W − Σ w² / W² takes it back.
    """
    totals = np.bincount(strata, weights, len(masses))
    totals = np.where(totals > 0, totals, np.inf)
    scales = masses / totals
    levels = 1 - np.bincount(strata, squares, len(masses)) / totals**2
    return (scales * levels)[strata] + (scales / totals)[strata] * squares / weights


class StratifiedSample(WeightedSample):
    """Independent weighted outcomes, post-stratified: each stratum's weights add up to its probability.

    A mean Σ w f then has the variance Σ w² (f − the mean of f in the outcome's stratum)², so whatever
    the strata explain costs nothing.

    Parameters
    ----------
    values, weights, strata
        By outcome. Those with the weight 0 are dropped, and ``samples`` has the places of the others.
    masses
        The probability of each stratum.
    size
        The number of samples drawn.
    squares
        The sum of squared weights, if an outcome stands for several with one value and one stratum.
    """

    def __init__(
        self,
        values: Array,
        weights: Array,
        strata: Array,
        masses: Array,
        size: int,
        squares: Array | None = None,
    ) -> None:
        order = np.argsort(values)[::-1]
        if not weights.all():
            order = order[weights[order] > 0]
        self.samples, self.size, self.conditional = order, size, False
        self.values, self.strata, self.masses = values[order], strata[order], masses
        weights = weights[order]
        squares = weights**2 if squares is None else squares[order]
        factors = self._factors(weights, squares)
        self.weights, self.squares = weights * factors, squares * factors**2
        self.tails, self._total = self.weights.cumsum(), 1.0
        self._stratum_squares = np.bincount(self.strata, self.squares, len(masses))
        self._quantiles: dict[float, Estimate] = {}

    def _factors(self, weights: Array, squares: Array) -> Array:
        return calibration(weights, squares, self.strata, self.masses)

    def quantile(self, level: float) -> Estimate:
        if level not in self._quantiles:
            self._quantiles[level] = super().quantile(level)
        return self._quantiles[level]

    def mean(self, quantity: Array, within: tuple[float, float] = POSITIVE) -> Estimate:
        return self.means([(slice(len(quantity)), quantity[None])], within)[0]

    def means(
        self, pieces: Iterable[tuple[slice | Array, Array]], within: tuple[float, float] = POSITIVE
    ) -> list[Estimate]:
        """The means of several quantities, which come in pieces so that they need little memory.

        A piece has some places in ``values``, and an array [quantity, place]. Elsewhere they are 0.
        """
        sums: Array = np.zeros(())
        largest: Array = np.zeros(())
        for places, quantities in pieces:
            strata, weights, squares = self.strata[places], self.weights[places], self.squares[places]
            found = np.empty((len(quantities), 3, len(self.masses)))
            peaks = np.empty(len(quantities))
            for k, quantity in enumerate(quantities):
                weighted, cross = weights * quantity, squares * quantity
                for row, terms in ((_WEIGHTED, weighted), (_CROSS, cross), (_SQUARED, cross * quantity)):
                    found[k, row] = np.bincount(strata, terms, len(self.masses))
                peaks[k] = np.abs(weighted).max(initial=0.0)
            sums, largest = sums + found, np.maximum(largest, peaks)
        return [self._estimate(own, float(peak), within) for own, peak in zip(sums, largest, strict=True)]

    def _estimate(self, sums: Array, largest: float, within: tuple[float, float]) -> Estimate:
        if not largest:
            unseen = (f"no hits in {self.size:,} samples, so the value is unknown, not 0",)
            return Estimate(0.0, math.nan, self.size, effective_samples=0.0, warnings=unseen, _range=within)
        value, spread = float(sums[_WEIGHTED].sum()), float(sums[_SQUARED].sum())
        centres = sums[_WEIGHTED] / np.where(self.masses > 0, self.masses, 1.0)
        variance = spread - 2 * centres @ sums[_CROSS] + centres**2 @ self._stratum_squares
        error = max(math.sqrt(max(variance, 0.0)), ROUNDING * abs(value)) if self.size > 1 else math.nan
        effective = value**2 / spread if spread else 0.0
        share = largest / abs(value) if value else math.inf
        warnings = []
        if within != ANY and (effective < FEWEST_EFFECTIVE or share > LARGEST_SHARE):
            warnings.append(
                f"a few samples dominate: {effective:.0f} effective samples, and the largest "
                f"gives {share:.0%} of the sum; the error bar may be much too small"
            )
        return Estimate(value, error, self.size, "", effective, share, tuple(warnings), _range=within)


class KnownLaw(StratifiedSample):
    """Every outcome of a law with its probability, so that all that follows from it is exact."""

    def __init__(self, values: Array, chances: Array, reason: str) -> None:
        super().__init__(values, chances, np.zeros(len(values), np.intp), np.ones(1), len(values))
        self.reason = reason

    def _factors(self, weights: Array, squares: Array) -> Array:
        return np.full(len(weights), 1 / weights.sum())

    def _estimate(self, sums: Array, largest: float, within: tuple[float, float]) -> Estimate:
        return exact(sums[_WEIGHTED].sum(), self.reason)

    def quantile(self, level: float) -> Estimate:
        return exact(self._at(1 - level), self.reason)

    def shortfall(self, level: float) -> Estimate:
        return replace(super().shortfall(level), std_error=0.0)
