"""Samplers for the papers' twisting, mixture and splitting estimators, with the errata applied."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from netrisk.engine._random import new_stream
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import Tally
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.problems.sums._published import BANDS, sample_hfsr, sample_mhfs, sample_mixture, sample_twisted
from netrisk.problems.sums.problem import Terms, draw_counts
from netrisk.results.estimate import Estimate

MOST_PARTICLES = 10_000_000
_FEWEST_TO_FIT = 500


class _Published(Sampler):
    def result(self, tally: Tally) -> Estimate:
        return tally.average()


@dataclass(frozen=True)
class _SumSampler(_Published):
    problem: Terms
    threshold: float

    @property
    def cost(self) -> float:  # type: ignore[override]
        return 10 * self.problem.count.expected


@dataclass(frozen=True)
class Twisted(_SumSampler):
    twists: Array

    def draw(self, key: int, size: int, hazards: Array) -> Array:
        out, counts = np.empty((2, size)), draw_counts(self.problem.count, key, size)
        sample_twisted(self.problem.packed, self.twists, counts, key, new_stream(), hazards, out)
        return out

    def sample(self, key: int, size: int) -> Batch:
        sums, log_weights = self.draw(key, size, np.zeros((0, 0)))
        return Batch(np.exp(np.where(sums > self.threshold, log_weights, -np.inf))[None])


def crude(problem: Terms, threshold: float) -> Twisted:
    return Twisted(problem, threshold, np.ones((len(problem.laws), 2)))


def hazard_twisting(problem: Terms, threshold: float, tuning: Mapping[str, Any]) -> Twisted:
    """Juneja and Shahabuddin's twist, with theta = 1 - n / hazard(threshold) unless it is given."""
    best = 1 - problem.count.expected / np.clip(problem.hazards(threshold).min(), problem.count.expected, 1e4)
    theta = checks.number("theta", tuning.get("theta", best), least=0, below=1)
    return Twisted(problem, threshold, np.tile([1, 1 / (1 - theta)], (len(problem.laws), 1)))


def _weibull_fit(hazards: Array, weights: Array) -> tuple[float, float]:
    """Weighted maximum likelihood. A shape above 1 would make the weights unbounded."""
    logs = np.log(hazards)

    def score(shape: float) -> float:
        powers = weights * hazards**shape
        return float(1 / shape + weights @ logs - powers @ logs / powers.sum())

    shape = 1.0 if score(1) >= 0 else 0.2 if score(0.2) <= 0 else optimize.brentq(score, 0.2, 1)
    return shape, max(float(weights @ hazards**shape) ** (1 / shape), 1.0)


def cross_entropy(problem: Terms, threshold: float, options: Options) -> Twisted:
    """Multilevel cross-entropy over a two-parameter Weibull law of each hazard."""
    if not problem.fixed:
        raise InputError('method "cross-entropy" needs a fixed number of terms')
    sampler, terms = crude(problem, threshold), round(problem.count.expected)
    hazards = np.empty((min(50_000, max(2000, 5_000_000 // terms)), terms))
    for step in range(60):
        stage = options.pilot(step, len(hazards))
        if options.pilot_spent or stage.most_samples < _FEWEST_TO_FIT:
            break
        hazards = hazards[: stage.most_samples]
        options.budget.pilot_samples += len(hazards)
        sums, log_weights = sampler.draw(stage.key(0), len(hazards), hazards)
        level = min(np.quantile(sums, 0.97), threshold)
        elite = sums >= level
        weights = np.exp(log_weights[elite] - log_weights[elite].max())
        columns = hazards[elite].reshape(-1, len(problem.laws)).T
        weights = np.repeat(weights, columns.shape[1] // len(weights))
        fitted = np.array([_weibull_fit(column, weights / weights.sum()) for column in columns])
        sampler = replace(sampler, twists=0.7 * fitted + 0.3 * sampler.twists)
        if level == threshold:
            break
    return sampler


@dataclass(frozen=True)
class Mixed(_SumSampler):
    a: float
    chances: Array  # [terms still to come, band]; the last row serves any more than that
    learning: bool = False

    def sample(self, key: int, size: int) -> Batch:
        counts, out = draw_counts(self.problem.count, key, size), np.empty(size)
        rows = np.minimum(np.arange(counts.max() + 1), len(self.chances) - 1)
        cumulative, used = self.chances[rows].cumsum(axis=1), np.zeros(len(rows), np.int64)
        shares = np.zeros((max(len(rows), len(self.chances)), self.chances.shape[1]))
        sample_mixture(
            self.problem.packed,
            self.threshold,
            self.a,
            cumulative,
            counts,
            key,
            new_stream(),
            used,
            shares,
            out,
        )
        return Batch(out[None], shares[: len(self.chances)] if self.learning else None)


def mixture(
    problem: Terms, threshold: float, method: str, tuning: Mapping[str, Any], options: Options
) -> Mixed:
    a = checks.number("a", tuning.get("a", 0.9), above=0, below=1)
    left = np.maximum(np.arange(problem.count._bulk(1e-12)[1] + 1), 1)[:, None]
    if method.startswith("multi"):
        big = np.tile(1 / (BANDS * left), BANDS - 1)
    elif method == "two-point-dlw":
        index = min(law.tail_index for law in problem.laws)
        if math.isinf(index):
            raise InputError('method "two-point-dlw" needs a power-law tail; use "multi-point"')
        big = 1 / (left + a ** (index / 2))  # (4.34)
    else:
        big = checks.number("theta", tuning.get("theta", 0.9), above=0, below=1) / left
    sampler = Mixed(problem, threshold, a, np.column_stack([1 - big.sum(axis=1), big]))
    for step in range(3 if method.endswith("-ce") else 0):
        if options.pilot_spent:
            break
        shares = sum(run(replace(sampler, learning=True), options.pilot(step, 20_000)).extras)
        totals = np.sum(shares, axis=1, keepdims=True)
        fitted = np.where(totals > 0, shares / np.where(totals > 0, totals, 1), sampler.chances)
        # A band that the pilot missed keeps a little of its chance, or the estimate would be biased.
        sampler = replace(sampler, chances=0.9 * fitted + 0.1 * sampler.chances)
    return sampler


class Splitting(_Published):
    """Thesis chapter 3. A tree has a level at each ``step`` of hazard, where a survivor splits into
    ``copies``.
    """

    fewest = 1024

    def __init__(self, problem: Terms, threshold: float, method: str, tuning: Mapping[str, Any]) -> None:
        self.problem, self.threshold, self.method = problem, threshold, method
        self.copies = checks.whole("copies", tuning.get("copies", 4), least=2, most=10_000)
        # MHFS is polynomial only at this step. HFSR wants a tree that grows.
        critical = math.log(self.copies)
        self.step = checks.number(
            "step", tuning.get("step", critical / (1 if method == "mhfs" else 1.15)), least=0.01
        )
        self.most = checks.whole(
            "max_particles", tuning.get("max_particles", MOST_PARTICLES), least=1, most=10**12
        )
        self.levels = np.maximum(np.ceil(np.minimum(problem.hazards(threshold), 700) / self.step), 1).astype(
            np.int64
        )
        growth = critical - self.step
        logs = np.array([np.logaddexp.reduce(growth * np.arange(m + 1)) for m in self.levels])
        log_particles = (
            logs.sum() * problem.copies if method == "mhfs" else logs.max() + math.log(problem.count.expected)
        )
        if log_particles > math.log(self.most):
            raise self._refusal(f"about 1e{log_particles / math.log(10):.0f}")
        self.cost = 3 * math.exp(log_particles)

    def _refusal(self, need: str) -> InputError:
        return InputError(
            f"method {self.method!r} needs {need} particles for one sample, above max_particles = "
            f'{self.most:,}; raise it in tuning, take a larger step, or use "auto"'
        )

    def sample(self, key: int, size: int) -> Batch:
        counts, out = draw_counts(self.problem.count, key, size), np.zeros(size)
        tree = self.problem.packed, self.threshold, self.levels, self.step, self.copies, self.most
        if self.method == "hfsr":
            sample_hfsr(*tree, counts, key, new_stream(), np.empty(self.levels.max() + 1), out)
        else:
            stack = np.empty(((self.levels.max() + 1) * counts.max() + 2, 5))
            sample_mhfs(*tree, bool(self.problem.lows.min() >= 0), counts, key, new_stream(), stack, out)
        if np.isnan(out).any():
            raise self._refusal("more")
        return Batch(out[None])
