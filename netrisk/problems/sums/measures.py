"""Mean excess, value at risk and expected shortfall of a sum, on the conditional sampler."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import ANY, POSITIVE, Tally
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.problems.sums import conditional, published
from netrisk.problems.sums.problem import Sum

_TABLE_ERROR = 2e-6  # of the interpolated mean excess, and so the least error reported here
_METHODS = ("auto", "crude")


def _excess_table(law: Distribution) -> Array:
    """The law's lowest tabulated size, then the log of its mean excess at equal steps of log(hazard)."""
    h = np.exp(np.linspace(-30, 7, 2 * 16_384 + 1))
    with np.errstate(over="ignore"):
        x = np.minimum(law.from_hazard(h), 1e290)
    start, middle, stop = slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2)
    # Simpson's rule in log(hazard) for E[X - x; X in the cell], plus the rise that lasts beyond the cell.
    inside = [(x[at] - x[start]) * h[at] * np.exp(h[start] - h[at]) for at in (middle, stop)]
    cells = (4 * inside[0] + inside[1]) * (37 / 16_384 / 6) + (x[stop] - x[start]) * np.exp(
        h[start] - h[stop]
    )
    clipped = np.flatnonzero(x[stop] >= 1e290)
    if clipped.size:
        cells[clipped[0]] = x[start][clipped[0]] / (law.tail_index - 1)
    logs = np.logaddexp.accumulate((np.log(np.maximum(cells, 1e-300)) - h[start])[::-1])[::-1] + h[start]
    return np.r_[x[0], logs, logs[-1]]


def _infinite_mean(problem: Sum) -> Estimate | None:
    index = min(law.tail_index for law in problem.laws)
    return (
        exact(math.inf, f"a term has tail index {index:g}, so the mean is infinite") if index <= 1 else None
    )


class _Around(Sampler):
    """Columns: the tail at a threshold, the stop-loss there if wanted, and the density by a difference."""

    def __init__(
        self, problem: Sum, threshold: float, method: str, settings: Options, excess: bool, width: float = 0
    ) -> None:
        self.threshold, self.width, self.method = threshold, width, checks.choice("method", method, _METHODS)
        self.inner: Any = published.crude(problem, threshold)
        if method == "auto":
            tables = {law: _excess_table(law) for law in set(problem.laws)} if excess else None
            excesses = np.array([tables[law] for law in problem.laws]) if tables else None
            self.inner = conditional.best(problem, threshold, settings, excesses)
            self.method = f"auto ({self.inner.name})"
        self.cost = self.inner.cost * 3
        index = min(law.tail_index for law in problem.laws)
        unbounded = excess and index <= 2 and "planted" not in self.method
        self.doubts = [
            f"with tail index {index:g} this estimate has infinite variance and no valid error bar"
        ] * unbounded

    def sample(self, key: int, size: int) -> Batch:
        if self.method == "crude":
            above = self.inner.draw(key, size, np.zeros((0, 0)))[0] - self.threshold
            return Batch(np.array([above > 0, np.maximum(above, 0), np.abs(above) < self.width], float))
        values = self.inner.sample(key, size).values
        sides = [
            replace(self.inner, threshold=self.threshold + shift, excesses=None)
            for shift in (-self.width, self.width)
        ]
        between = (
            np.subtract(*(side.sample(key, size).values[0] for side in sides))
            if self.width
            else 0 * values[0]
        )
        return Batch(np.array([values[0], values[-1], between]))

    def measure(self, tally: Tally) -> Estimate:
        return tally.ratio(1)

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        return [self.measure(tally)]

    def estimate(self, settings: Options) -> Estimate:
        state = run(self, settings)
        found = state.label(self.measure(state.tally), self.method)._warned(*self.doubts)
        return replace(found, std_error=max(found.std_error, _TABLE_ERROR * abs(found.value)))


class _Quantile(_Around):
    """The threshold is close to the quantile, and one Newton step on log P(S > x) goes the rest of
    the way.
    """

    chance = 0.0

    def measure(self, tally: Tally) -> Estimate:
        tail, between = tally.average(), tally.average(2, ANY)
        if not (tail.value > 0 and between.value > 0):
            return replace(
                tail, value=math.nan, std_error=math.nan, warnings=("too few samples lie near the quantile",)
            )
        scale = tail.value * 2 * self.width / between.value
        gap = math.log(tail.value / self.chance)
        doubt = abs(gap) * (abs(gap) + between.rel_error + 1e-3)  # the step's own error
        return replace(
            tail,
            value=self.threshold + scale * gap,
            std_error=scale * math.hypot(tail.rel_error, doubt),
            _range=ANY,
        )


class _Shortfall(_Quantile):
    def measure(self, tally: Tally) -> Estimate:
        """x + E[(S - x)+] / (1 - level) is least at the quantile, so the threshold's error counts squared."""
        stop_loss, quantile = tally.average(1, POSITIVE), super().measure(tally)
        slack = (quantile.value - self.threshold) * (tally.average().value / self.chance - 1) / 2
        value = self.threshold + stop_loss.value / self.chance - slack
        found = replace(
            stop_loss,
            value=value,
            std_error=math.hypot(stop_loss.std_error / self.chance, slack / 3),
            _range=ANY,
        )
        return found._warned(*quantile.warnings)


def _locate(problem: Sum, chance: float, method: str, settings: Options) -> tuple[float, float]:
    """A threshold whose tail is close to ``chance``, and a step over which the tail changes a little."""
    plain = published.crude(problem, 0.0)
    size = int(np.clip(2e7 / problem.count.expected, 2000, 200_000 if method == "crude" else 20_000))
    sums = plain.draw(settings.pilot(90, 1).key(0), size, np.zeros((0, 0)))[0]
    start = max(chance, 30 / size)
    near, x, far = np.quantile(sums, 1 - np.clip(start * np.array([1.5, 1, 1 / 1.5]), 0, (1 + start) / 2))
    scale = (far - near) / 0.8
    if method == "crude":
        return x, 0.1 * scale
    x = max(x, *(law.isf(min(chance / problem.copies, 1)) for law in problem.laws)) if start > chance else x
    scale = max(scale, 1e-3 * abs(x), *(law.isf(chance / 2) - law.isf(chance) for law in problem.laws))
    low, high = -math.inf, problem.support()[1]
    for step in range(40):
        sampler = _Quantile(problem, x, method, settings.then(100 + step), False, 0.02 * min(scale, high - x))
        sampler.chance = chance
        tally = run(sampler, settings.pilot(50 + step, 8192)).tally
        tail, found = tally.average(), sampler.measure(tally)
        scale = (
            tail.value * 2 * sampler.width / tally.average(2).value if math.isfinite(found.value) else scale
        )
        if abs(tail.value / chance - 1) < max(3 * tail.rel_error, 1e-4) and math.isfinite(found.value):
            return found.value, 0.02 * scale
        low, high = (x, high) if tail.value > chance else (low, x)
        x = (
            found.value
            if low < found.value < high
            else (max(low, x - 20 * scale) + min(high, x + 20 * scale)) / 2
        )
    return x, 0.02 * scale


def _at_level(problem: Sum, level: float, method: str, settings: Options, kind: type[_Quantile]) -> Estimate:
    chance = 1 - checks.number("level", level, above=0, below=1)
    checks.choice("method", method, _METHODS)
    if kind is _Shortfall and (infinite := _infinite_mean(problem)):
        return infinite
    if problem.lows.min() >= 0 and level <= problem.empty_chance:
        mean = problem.copies * problem.laws[0].mean() / chance
        return exact(
            mean if kind is _Shortfall else 0, f"the sum is empty with probability {problem.empty_chance:.4g}"
        )
    threshold, width = _locate(problem, chance, method, settings)
    sampler = kind(problem, float(threshold), method, settings, kind is _Shortfall, float(width))
    sampler.chance = chance
    return sampler.estimate(settings)


def sum_mean_excess(
    terms: Any,
    threshold: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate E[S - threshold | S > threshold] for a sum S as in ``sum_tail``, by "auto" or "crude"."""
    problem, threshold = Sum(terms, count), checks.number("threshold", threshold)
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    if threshold >= problem.support()[1]:
        raise InputError(f"the sum never exceeds {threshold:g}, so it has no mean excess there")
    found = _infinite_mean(problem) or _Around(problem, threshold, method, settings, True).estimate(settings)
    announce(*found.warnings)
    return found


def sum_value_at_risk(
    terms: Any,
    level: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the quantile of a sum at a level such as 0.995, by "auto" or "crude"."""
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    found = _at_level(Sum(terms, count), level, method, settings, _Quantile)
    announce(*found.warnings)
    return found


def sum_expected_shortfall(
    terms: Any,
    level: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the mean of a sum's worst 1 - level of outcomes, by "auto" or "crude"."""
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    found = _at_level(Sum(terms, count), level, method, settings, _Shortfall)
    announce(*found.warnings)
    return found
