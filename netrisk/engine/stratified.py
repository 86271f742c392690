"""Weighted samples whose strata have known probabilities, and laws that are known in full."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from netrisk.engine.tally import ANY, FEWEST_EFFECTIVE, LARGEST_SHARE, POSITIVE, ROUNDING
from netrisk.engine.weighted import WeightedSample
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact

_WEIGHTED, _CROSS, _SQUARED = range(3)  # A stratum's sums of w f, of w² f and of w² f².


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
