"""Proposals for a portfolio's factors, in their normal scores.

A proposal draws scores and gives the log of each one's weight. There are two independent ways to find
a first one. Both are handed ``outlook``, the log of the approximate chance of a hit given the scores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from netrisk.engine.cross_entropy import effective
from netrisk.models.checks import Array
from netrisk.problems.mixing import best_shares, log_sum

Outlook: TypeAlias = Callable[[Array], Array]

_WIDE = 0.12  # This share of each shift has unit variance, which keeps the weights' variance finite.
_NOMINAL = 0.02
_MOST_SHIFTS = 64
_NEGLIGIBLE = 12.0  # A design point whose log-probability is so far below the best one's is dropped.
_RADII = np.array([0.0, 1.5, 3, 4.5, 6, 8, 12, 18, 27])
_FIRST_SECTORS = ((1.5, 3.5), (4.0, 2.5))  # how many factors go bad at first, and to what score
_MOST_TEMPERATURES = 60
_MOVES = 5  # Metropolis steps at each temperature


class FactorProposal(Protocol):
    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class PlainFactors:
    factors: int

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        return rng.standard_normal((size, self.factors)), np.zeros(size)


@dataclass(frozen=True)
class Shifts:
    """Normal laws, each narrower along its own mean than across it."""

    means: Array
    spreads: Array

    @property
    def axes(self) -> Array:
        return self.means / np.maximum(np.linalg.norm(self.means, axis=1, keepdims=True), 1e-12)

    def move(self, rng: np.random.Generator, chosen: Array, noise: Array) -> Array:
        axes = self.axes[chosen]
        spreads = np.where(rng.random(len(chosen)) < _WIDE, 1, self.spreads[chosen])
        return self.means[chosen] + noise + ((spreads - 1) * (noise * axes).sum(axis=1))[:, None] * axes

    def log_ratios(self, scores: Array) -> Array:
        """[sample, shift]: the log of its density over the standard normal's."""
        along = np.einsum("ij,kj->ik", scores, self.axes)
        squares = (along - np.linalg.norm(self.means, axis=1)) ** 2 / 2
        narrow = (1 - _WIDE) / self.spreads * np.exp(squares * (1 - 1 / self.spreads**2))
        return along**2 / 2 - squares + np.log(_WIDE + narrow)

    def refit(self, scores: Array, owned: Array) -> "Shifts":
        """One step of EM, in which each shift moves only as far as its evidence warrants."""
        totals = owned.sum(axis=0) + 1e-300
        sizes = np.array([effective(column) for column in owned.T])
        trust = sizes / (sizes + 3 + 2 * scores.shape[1])
        moved = replace(
            self, means=self.means + trust[:, None] * (owned.T @ scores / totals[:, None] - self.means)
        )
        along = scores @ moved.axes.T - np.linalg.norm(moved.means, axis=1)
        spreads = np.clip(1.1 * np.sqrt((owned * along**2).sum(axis=0) / totals), 0.15, 1)
        return replace(moved, spreads=self.spreads + trust * (spreads - self.spreads))


@dataclass(frozen=True)
class Sectors:
    """Independent factors, each calm, bad upwards or bad downwards. The arrays are [state, factor].

    One such law holds every choice of k bad sectors out of n, which would take a shift apiece.
    """

    chances: Array
    means: Array
    spreads: Array

    @classmethod
    def first(cls, signs: Array, bad: float, score: float) -> "Sectors":
        """``signs`` is [up or down, factor]: whether any obligor suffers when it moves that way."""
        chances = np.where(signs, min(bad / signs.sum(), 0.8 / signs.sum(axis=0).max()), 1e-12)
        means = np.outer([0, score, -score], np.ones(signs.shape[1]))
        return cls(np.vstack([1 - chances.sum(axis=0), chances]), means, np.ones(means.shape))

    def move(self, rng: np.random.Generator, noise: Array) -> Array:
        u, factors = rng.random(noise.shape), np.arange(noise.shape[1])
        states = (u > self.chances[0]).astype(int) + (u > 1 - self.chances[2])
        return self.means[states, factors] + self.spreads[states, factors] * noise

    def _terms(self, scores: Array) -> Array:
        gaps = (scores - self.means[:, None]) / self.spreads[:, None]
        return (self.chances / self.spreads)[:, None] * np.exp(-(gaps**2) / 2) + 1e-300

    def log_ratios(self, scores: Array) -> Array:
        return (np.log(self._terms(scores).sum(axis=0)) + scores**2 / 2).sum(axis=1)

    def refit(self, scores: Array, owned: Array) -> "Sectors":
        """One step of EM. The present values count as a few samples, so that no sector is lost by chance."""
        size = effective(owned)
        if size < 3:
            return self
        terms = self._terms(scores)
        counts = terms / terms.sum(axis=0) * (size * owned / owned.sum())[:, None]
        totals = counts.sum(axis=1)
        prior = np.array([[3 + scores.shape[1]], [2], [2]])
        means = ((counts * scores).sum(axis=1) + prior * self.means) / (totals + prior)
        squares = (counts * (scores - means[:, None]) ** 2).sum(axis=1)
        spreads = np.clip(np.sqrt((squares + 5 * self.spreads**2) / (totals + 5)), 0.75, 1.3)
        spreads[0] = 1
        chances = totals + (10 + 2 * scores.shape[1]) * self.chances
        return Sectors(chances / chances.sum(axis=0), means, spreads)


@dataclass(frozen=True)
class FactorMixture:
    """Shifts, then laws of sectors, with a share for each. A few draws are left nominal."""

    shifts: Shifts
    sectors: tuple[Sectors, ...]
    shares: Array

    def log_ratios(self, scores: Array) -> Array:
        return np.column_stack(
            [self.shifts.log_ratios(scores), *(s.log_ratios(scores) for s in self.sectors)]
        )

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        shares, count = (1 - _NOMINAL) * self.shares, len(self.shifts.spreads)
        chosen = np.searchsorted(shares.cumsum(), rng.random(size))
        scores = rng.standard_normal((size, self.shifts.means.shape[1]))
        shifted = chosen < count
        scores[shifted] = self.shifts.move(rng, chosen[shifted], scores[shifted])
        for k, sectors in enumerate(self.sectors, count):
            scores[chosen == k] = sectors.move(rng, scores[chosen == k])
        return scores, -np.logaddexp(log_sum(self.log_ratios(scores) + np.log(shares)), math.log(_NOMINAL))

    def refit(self, scores: Array, weights: Array, spare: float) -> "FactorMixture":
        """The mixture fitted to weighted scores. A share ``spare`` is spread over all its parts."""
        scores, weights = scores[weights > 0], weights[weights > 0]
        terms = self.log_ratios(scores) + np.log(self.shares)
        log_density = log_sum(terms)
        owned = np.exp(terms - log_density[:, None]) * weights[:, None]
        count = len(self.shifts.spreads)
        moved = replace(
            self,
            shifts=self.shifts.refit(scores, owned[:, :count]),
            sectors=tuple(s.refit(scores, owned[:, k]) for k, s in enumerate(self.sectors, count)),
        )
        shares = best_shares(moved.log_ratios(scores), 2 * np.log(weights) + log_density)
        floors = np.sqrt(shares + 1e-3)
        floors[count:] += floors[:count].sum() / 4
        return replace(moved, shares=(1 - spare) * shares + spare * floors / floors.sum())


def _design_points(directions: Array, outlook: Outlook) -> tuple[Array, Array]:
    """The likeliest way to a hit along each direction, and the log of roughly its probability."""
    directions = directions[np.linalg.norm(directions, axis=1) > 0]
    directions = np.unique((directions / np.linalg.norm(directions, axis=1, keepdims=True)).round(2), axis=0)
    radii, rows = np.tile(_RADII, (len(directions), 1)), np.arange(len(directions))
    for width in (1.2, 0.4, 0):
        points = (radii[:, :, None] * directions[:, None]).reshape(-1, directions.shape[1])
        heights = outlook(points).reshape(radii.shape) - radii**2 / 2
        best = radii[rows, heights.argmax(axis=1)][:, None]
        radii = np.maximum(best + width * np.maximum(best / 6, 1) * np.linspace(-1, 1, 5), 0)
    return best * directions, heights.max(axis=1)


def first_mixture(loadings: Array, stakes: Array, names: Array, outlook: Outlook) -> FactorMixture:
    """A mixture that starts at the likeliest way to a hit along each axis and each sector's direction.

    ``loadings`` is [group, factor], ``stakes`` is what each group can lose, and ``names`` holds the
    loadings of big names, each of which gets a direction of its own.
    """
    factors, pull = loadings.shape[1], loadings * stakes[:, None]
    sectors = np.vstack([(loadings > 0).T @ pull, (loadings < 0).T @ pull])
    directions = np.vstack([np.eye(factors), -np.eye(factors), sectors, pull.sum(axis=0), names])
    points, heights = _design_points(directions, outlook)
    order = np.argsort(-heights, kind="stable")
    order = order[heights[order] > heights.max() - _NEGLIGIBLE]
    kept = order[np.sort(np.unique(np.round(2 * points[order]), axis=0, return_index=True)[1])][:_MOST_SHIFTS]
    shares = 0.5 * special.softmax(heights[kept]) + 0.5 / len(kept)
    return _with_sectors(points[kept], shares, loadings)


def _with_sectors(points: Array, shares: Array, loadings: Array) -> FactorMixture:
    shifts = Shifts(points, np.ones(len(points)))
    if loadings.shape[1] == 1:
        return FactorMixture(shifts, (), shares)
    signs = np.array([(loadings > 0).any(axis=0), (loadings < 0).any(axis=0)])
    laws = tuple(Sectors.first(signs, bad, score) for bad, score in _FIRST_SECTORS)
    return FactorMixture(shifts, laws, np.r_[shares, np.full(len(laws), 1 / len(laws))] / 2)


def annealed_mixture(loadings: Array, outlook: Outlook, rng: np.random.Generator, size: int) -> FactorMixture:
    """A mixture that starts from a population, and from no list of directions (sequential Monte Carlo).

    The population starts nominal, and walks by Metropolis steps while the outlook is brought in by degrees.
    """
    factors = loadings.shape[1]
    scores = rng.standard_normal((size, factors))
    heights, power = outlook(scores), 0.0
    for _ in range(_MOST_TEMPERATURES):
        rise = 1 - power
        while effective(special.softmax(rise * heights)) < size / 2:
            rise /= 1.5
        chosen = rng.choice(size, size, p=special.softmax(rise * heights))
        scores, heights, power = scores[chosen], heights[chosen], power + rise
        for _ in range(_MOVES):
            steps = np.minimum(np.exp(rng.uniform(-2, 0.2, (size, 1))), 1)
            moving = rng.random(scores.shape) < rng.uniform(1 / factors, 1, (size, 1))
            noise = rng.standard_normal(scores.shape)
            tried = np.where(moving, np.sqrt(1 - steps**2) * scores + steps * noise, scores)
            reached = outlook(tried)
            taken = power * (heights - reached) < rng.standard_exponential(size)
            scores[taken], heights[taken] = tried[taken], reached[taken]
        if power > 1 - 1e-9:
            break
    count = min(8 * factors, _MOST_SHIFTS)
    mixture = _with_sectors(scores[:count], np.full(count, 1 / count), loadings)
    for _ in range(3):
        fitted = mixture.refit(scores, np.full(size, 1 / size), 1.0)
        mixture = replace(fitted, shares=mixture.shares)
    return mixture
