"""The probabilities that a sample's outcomes stand for, and the error bar of a mean under them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from netrisk.engine.tally import ANY, POSITIVE, ROUNDING, dominance, no_hits
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact

Piece = tuple[slice | Array, Array]
"""Some places among the outcomes, and an array [quantity, place]."""

_WEIGHTED, _CROSS, _SQUARED = range(3)  # A stratum's sums of p f, of p² f and of p² f².
_FEWEST_CONTROLLED = 200  # With fewer samples, fitting the control costs more than it saves.


@dataclass(frozen=True, eq=False)
class Weighting:
    """The mean of a quantity f is Σ p f. Outcomes that are left out count as f = 0.

    Its variance is Σ p² (f − c)², where c is the part of f that the weighting explains: nothing for ``raw``,
    a constant for ``controlled``, and the mean in the outcome's stratum for ``stratified``.

    Attributes
    ----------
    weights
        Each outcome's probability p.
    roots
        The same, unless an outcome stands for several: then the root of the sum of their squares.
    size
        The number of samples that were drawn.
    strata, masses, squares
        Each outcome's stratum; and by stratum, its probability and its sum of p², also over the outcomes
        that are left out. Without ``squares`` the weights were not adjusted.
    condition
        The probability of what is given, if the weights are relative to an event.
    reason
        Why there is no sampling error, if there is none.
    """

    weights: Array
    roots: Array
    size: int
    strata: Array | None = None
    masses: Array | None = None
    squares: Array | None = None
    condition: float | None = None
    reason: str = ""

    @classmethod
    def raw(cls, ratios: Array, size: int) -> "Weighting":
        """Likelihood ratios over the number of samples."""
        weights = ratios / size
        return cls(weights, weights, size)

    @classmethod
    def controlled(cls, ratios: Array) -> "Weighting":
        """Every sample's likelihood ratio, adjusted by regression to add up to 1 (Hesterberg, 1995).

        Unlike dividing by their sum, this adds no variance to the chance of a rare event.
        """
        size, centre, spread = len(ratios), float(ratios.mean()), float(ratios.var())
        if spread <= ROUNDING**2:
            return cls.raw(ratios, size)
        factors = 1 + (1 - centre) / spread * (ratios - centre)
        if size < _FEWEST_CONTROLLED or factors.min() <= 0:
            return cls.stratified(ratios, size)
        weights = ratios * factors / size
        return cls(weights, weights, size, squares=np.array([weights @ weights]))

    @classmethod
    def stratified(
        cls,
        ratios: Array,
        size: int,
        strata: Array | None = None,
        masses: Array | None = None,
        roots: Array | None = None,
    ) -> "Weighting":
        """Likelihood ratios w, scaled so that each stratum's add up to its known probability.

        Dividing by their sum W biases a mean by about −Σ w² (f − mean) / W², and over many strata that would
        show beside the error bar. The term w / W − Σ w² / W² takes it back.
        """
        if strata is None or masses is None:
            strata, masses = np.zeros(len(ratios), np.intp), np.ones(1)
        squares = ratios**2 if roots is None else roots**2
        own = ratios if roots is None else squares / np.where(ratios > 0, ratios, 1.0)
        totals = np.bincount(strata, ratios, len(masses))
        totals = np.where(totals > 0, totals, np.inf)
        scales = masses / totals
        levels = 1 - np.bincount(strata, squares, len(masses)) / totals**2
        factors = (scales * levels)[strata] + (scales / totals)[strata] * own
        weights = ratios * factors
        roots = weights if roots is None else roots * factors
        return cls(weights, roots, size, strata, masses, np.bincount(strata, roots**2, len(masses)))

    @classmethod
    def known(cls, chances: Array, reason: str) -> "Weighting":
        """Every outcome of a law with its probability, so that all that follows from it is exact."""
        weights = chances / chances.sum()
        return cls(weights, weights, len(chances), reason=reason)

    def taking(self, places: Array) -> "Weighting":
        """The same weighting of some of the outcomes, in a new order."""
        weights = self.weights[places]
        roots = weights if self.roots is self.weights else self.roots[places]
        strata = None if self.strata is None else self.strata[places]
        return replace(self, weights=weights, roots=roots, strata=strata)

    def conditional(self) -> "Weighting":
        """The weighting given that one of these outcomes occurs."""
        total = float(self.weights.sum()) or 1.0
        return replace(self, weights=self.weights / total, roots=self.roots / total, condition=total)

    def mean(self, quantity: Array, within: tuple[float, float] = POSITIVE) -> Estimate:
        """The mean of a quantity that is given in the outcomes' order. If it is shorter, 0 follows."""
        return self.means([(slice(len(quantity)), quantity[None])], within)[0]

    def means(self, pieces: Iterable[Piece], within: tuple[float, float] = POSITIVE) -> list[Estimate]:
        """The means of several quantities, which come in pieces so that they need little memory.

        The sums are kept in units of their largest term, so that 1e-300 squares safely.
        """
        sums: Array = np.zeros((1, 3, 1))
        units: Array = np.zeros(1)
        for places, quantities in pieces:
            terms = self.weights[places] * quantities
            sizes = terms if self.roots is self.weights else self.roots[places] * quantities
            earlier, units = units, np.maximum(units, np.abs(sizes).max(axis=1, initial=0.0))
            divisors = np.where(units > 0, units, 1.0)
            shrunk = (earlier / divisors)[:, None] ** [1, 1, 2]
            sums = sums * shrunk[:, :, None] + self._sums(places, terms / divisors[:, None])
        return [self._estimate(own, float(unit), within) for own, unit in zip(sums, units, strict=True)]

    def _sums(self, places: slice | Array, terms: Array) -> Array:
        """[quantity, kind of sum, stratum] from the terms p f."""
        roots, rooted = self.roots[places], terms
        if self.roots is not self.weights:
            weights = self.weights[places]
            rooted = terms * (roots / np.where(weights > 0, weights, 1.0))
        kinds = terms, roots * rooted, rooted * rooted
        if self.strata is None or self.masses is None or len(self.masses) == 1:
            return np.stack([each.sum(axis=1) for each in kinds], axis=1)[:, :, None]
        strata, count = self.strata[places], len(self.masses)
        return np.array(
            [[np.bincount(strata, row, count) for row in rows] for rows in zip(*kinds, strict=True)]
        )

    def _variance(self, sums: Array) -> float:
        weighted, cross, squared = sums[_WEIGHTED], sums[_CROSS], float(sums[_SQUARED].sum())
        if self.condition is not None:  # The delta method: the error is that of f less its own mean.
            mean = weighted.sum()
            ones = self._sums(slice(None), self.weights[None])[0]
            squared += mean**2 * ones[_SQUARED].sum() - 2 * mean * cross.sum()
            weighted, cross = (
                weighted - mean * ones[_WEIGHTED],
                (cross - mean * ones[_CROSS]) * self.condition,
            )
        if self.masses is not None and self.squares is not None:
            centres = weighted / np.where(self.masses > 0, self.masses, 1.0)
            return float(squared - 2 * centres @ cross + centres**2 @ self.squares)
        variance = squared - weighted[0] ** 2 / self.size
        if self.squares is not None:
            variance -= (cross[0] - weighted[0] / self.size) ** 2 / (self.squares[0] - 1 / self.size)
        return float(variance * self.size / (self.size - 1))

    def _estimate(self, sums: Array, unit: float, within: tuple[float, float]) -> Estimate:
        total = float(sums[_WEIGHTED].sum())
        if self.reason:
            return exact(total * unit, self.reason)
        if not unit:
            return no_hits(self.size, within)
        error = math.nan
        if self.size > 1:
            error = max(math.sqrt(max(self._variance(sums), 0.0)), ROUNDING * abs(total))
        effective = total**2 / float(sums[_SQUARED].sum())
        share = 1 / abs(total) if total else math.inf
        warnings = () if within == ANY else dominance(effective, share)
        return Estimate(total * unit, error * unit, self.size, "", effective, share, warnings, _range=within)
