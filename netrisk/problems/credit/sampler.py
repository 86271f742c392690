"""Importance sampling of a portfolio's factors, in their normal scores."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netrisk.compiled._lanes import padded
from netrisk.engine._random import new_stream
from netrisk.engine.cross_entropy import effective, tempered
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.portfolio import CreditPortfolio, latent_law
from netrisk.problems.credit._defaults import TABLE_STEP, Book, sample_losses

_WIDE = 0.12  # This share of each component has unit variance, which keeps the weights' variance finite.
_NOMINAL = 0.02
TIE = 1e-12
"""A loss counts as above a threshold only beyond this share of the largest exposure's rounding."""


@dataclass(frozen=True)
class Components:
    """Normal laws of the scores, each narrower along its own mean than across it."""

    chances: Array
    means: Array
    spreads: Array

    def guarded(self) -> "Components":
        chances = np.r_[(1 - _WIDE) * self.chances, _WIDE * self.chances, _NOMINAL]
        means = np.vstack([self.means, self.means, np.zeros(self.means.shape[1])])
        return Components(chances / chances.sum(), means, np.r_[self.spreads, np.ones(len(self.spreads) + 1)])

    @property
    def axes(self) -> Array:
        return self.means / np.maximum(np.linalg.norm(self.means, axis=1, keepdims=True), 1e-12)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        chosen = rng.choice(len(self.chances), size, p=self.chances)
        noise, axes = rng.standard_normal((size, self.means.shape[1])), self.axes[chosen]
        return (
            self.means[chosen]
            + noise
            + ((self.spreads[chosen] - 1) * (noise * axes).sum(axis=1))[:, None] * axes
        )

    def log_terms(self, scores: Array) -> Array:
        """[sample, component]: the log of its chance times its density over the standard normal's."""
        along, radius = np.einsum("ij,kj->ik", scores, self.axes), np.linalg.norm(self.means, axis=1)
        return np.log(self.chances / self.spreads) + (along**2 - ((along - radius) / self.spreads) ** 2) / 2


def book_of(portfolio: CreditPortfolio) -> tuple[Book, float]:
    """The portfolio in groups, and the exposure that is its unit of money."""
    if not isinstance(portfolio, CreditPortfolio):
        raise InputError(f"portfolio must be a netrisk.CreditPortfolio, not {type(portfolio).__name__}")
    unit = 2.0 ** math.ceil(math.log2(portfolio.exposure.max() or 1))
    scaled = (
        np.column_stack([portfolio.loadings, portfolio.default_level])
        / portfolio.idiosyncratic_scale[:, None]
    )
    groups, sizes = np.unique(
        np.column_stack([scaled, portfolio.exposure / unit]), axis=0, return_counts=True
    )
    columns = np.zeros((groups.shape[1] + 1, padded(len(groups))))
    columns[:, : len(groups)] = np.column_stack([groups, sizes]).T
    law = latent_law(portfolio.idiosyncratic_df)
    hazards = law.hazard(np.expm1(TABLE_STEP * np.arange(20_000 if math.isinf(law.tail_index) else 70_000)))
    table = np.maximum(-hazards - np.log(-np.expm1(-hazards)), -1000)
    return Book(columns[:-3], columns[-3], columns[-2], columns[-1], table), unit


@dataclass(frozen=True)
class LossSampler(Sampler):
    """Column 0 is P(loss > threshold). Without components it is crude sampling."""

    book: Book
    factor_df: float
    threshold: float
    components: Components | None = None
    keeps: str = ""  # "losses" or "scores", as the batches' extras

    @property
    def cost(self) -> float:  # type: ignore[override]
        return 200 + 10 * len(self.book.sizes) + float(self.book.sizes.sum())

    def evaluate(self, scores: Array, key: int) -> Array:
        factors = scores
        if math.isfinite(self.factor_df):
            factors = np.clip(
                latent_law(self.factor_df).from_hazard(-special.log_ndtr(-np.abs(scores))), 0, 1e100
            ) * np.sign(scores)
        aim = min(
            max(self.threshold, 1e-3),
            (1 - 1e-3 / self.book.sizes.sum()) * self.book.exposures @ self.book.sizes,
        )
        out, scratch = np.empty((3, len(scores))), np.empty((2, len(self.book.sizes)))
        sample_losses(
            self.book, factors, float(aim) if self.components else 0.0, key, new_stream(), scratch, out
        )
        return out

    def sample(self, key: int, size: int) -> Batch:
        rng, factors = np.random.default_rng(abs(key)), len(self.book.loadings)
        mixture = (
            self.components.guarded()
            if self.components
            else Components(np.ones(1), np.zeros((1, factors)), np.ones(1))
        )
        scores = mixture.draw(rng, size)
        losses, log_weights, log_bounds = self.evaluate(scores, key)
        log_density = special.logsumexp(mixture.log_terms(scores), axis=1)
        weights = np.exp(np.minimum(log_weights - log_density, 600))
        values = weights * (losses > self.threshold + TIE * max(abs(self.threshold), 1e-3))
        extra = {"losses": np.array([losses, weights]), "scores": (scores, values, log_bounds - log_density)}
        return Batch(values[None], extra.get(self.keeps))


def _design_points(sampler: LossSampler) -> Components:
    """The likeliest way to the threshold along each axis, and along the portfolio's main directions."""
    book, factors = sampler.book, len(sampler.book.loadings)
    pull = book.loadings * (book.exposures * book.sizes)
    sectors = [pull[:, sign * book.loadings[f] > 0].sum(axis=1) for f in range(factors) for sign in (1, -1)]
    directions = np.vstack([np.eye(factors), -np.eye(factors), *sectors])
    directions = directions[np.linalg.norm(directions, axis=1) > 0]
    directions = np.unique((directions / np.linalg.norm(directions, axis=1, keepdims=True)).round(2), axis=0)
    probe = replace(sampler, components=Components(np.ones(1), directions[:1], np.ones(1)))
    radii, rows = (
        np.tile([0.0, 1.5, 3, 4.5, 6, 8, 12, 18, 27], (len(directions), 1)),
        np.arange(len(directions)),
    )
    for width in (1.2, 0.4, 0):
        points = (radii[:, :, None] * directions[:, None]).reshape(-1, factors)
        scores = probe.evaluate(points, 0)[2].reshape(radii.shape) - radii**2 / 2
        best = radii[rows, scores.argmax(axis=1)]
        radii = np.maximum(
            best[:, None] + width * np.maximum(best[:, None] / 6, 1) * np.linspace(-1, 1, 5), 0
        )
    heights = scores.max(axis=1)
    kept = np.flatnonzero(heights > heights.max() - 12)
    kept = kept[np.unique((best[:, None] * directions)[kept].round(1), axis=0, return_index=True)[1]]
    chances = 0.5 * special.softmax(heights[kept]) + 0.5 / len(kept)
    return Components(chances, (best[:, None] * directions)[kept], np.ones(len(kept)))


def _refit(old: Components, scores: Array, weights: Array, floor: float) -> Components:
    """One weighted EM step, each component moving only as far as its evidence warrants."""
    resp = special.softmax(old.log_terms(scores), axis=1) * weights[:, None]
    shares, sizes = resp.sum(axis=0) + 1e-300, np.array([effective(column) for column in resp.T])
    trust = sizes / (sizes + 3 + 2 * scores.shape[1])
    means = old.means + trust[:, None] * (resp.T @ scores / shares[:, None] - old.means)
    moved = Components(shares, means, old.spreads)
    along = scores @ moved.axes.T - np.linalg.norm(means, axis=1)
    spreads = np.clip(1.1 * np.sqrt((resp * along**2).sum(axis=0) / shares), 0.15, 1.5)
    chances = shares + floor * np.sqrt(shares + 1e-4) / np.sqrt(shares + 1e-4).sum()
    return Components(chances / chances.sum(), means, old.spreads + trust * (spreads - old.spreads))


def tuned(sampler: LossSampler, settings: Options) -> LossSampler:
    components, size = _design_points(sampler), int(np.clip(3e8 / sampler.cost, 512, 4096))
    for step in range(12):
        pilot = replace(sampler, components=components, keeps="scores")
        scores, values, log_bounds = map(
            np.concatenate, zip(*run(pilot, settings.pilot(step, size)).extras, strict=True)
        )
        weights = values if np.count_nonzero(values) > 30 else np.exp(log_bounds - log_bounds.max())
        done = step >= 2 and effective(values) > 0.05 * size
        components = _refit(components, scores, tempered(weights, 100), 0.1 if done else 0.4)
        if done:
            break
    return replace(sampler, components=components)
