"""The generalised Pareto law of claims above a threshold, some of them capped or reported only if large.

scipy's fitter takes capped claims but no reporting threshold, and fits one sample at a time. Here the
likelihood is reduced to one variable, theta = shape / scale (Grimshaw, 1993), so that scipy's
elementwise minimiser fits the hundreds of samples of a bootstrap at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from netrisk.models.checks import Array
from netrisk.results.table import Table, table

FEWEST_EXCESSES = 10
SHAPES = (-0.9, 10.0)
"""Below -1 the likelihood has no maximum, and no claims have a tail index under 0.1."""

# Trial values of log(1 + theta * largest excess), which may be any number.
_TRIALS = np.sinh(np.linspace(-3.3, 5.4, 20))
_RESAMPLES = 299
_MOST_RESAMPLED = 300  # The test statistic's law hardly changes with the size of a larger sample.
_LEVELS = 14  # thresholds in a stability table
_FEWEST_AT_A_LEVEL, _MOST_AT_A_LEVEL = 25, 20_000
_PLAUSIBLE = 0.1  # The least p-value of a suggested threshold.


@dataclass(frozen=True, eq=False)
class Exceedances:
    """Claims above a threshold. All three arrays are measured from it."""

    excesses: Array
    floors: Array  # Below its floor, a claim would not have been reported.
    ceilings: Array  # A claim at its ceiling is only known to be at least that large.

    @classmethod
    def above(cls, threshold: float, amounts: Array, floors: Array, limits: Array) -> "Exceedances":
        large = amounts > threshold
        return cls(
            amounts[large] - threshold, np.maximum(floors[large] - threshold, 0), limits[large] - threshold
        )

    @property
    def distinct(self) -> int:
        """The number of different claims that are known in full."""
        return len(np.unique(self.excesses[self.excesses < self.ceilings]))

    @cached_property
    def best(self) -> tuple[float, float]:
        """The shape and the scale of greatest likelihood."""
        shape, scale, _ = _maximised(self.excesses[None], self.floors, self.ceilings, SHAPES)
        return float(shape[0]), float(scale[0])

    def profile(self, shape: float) -> tuple[float, float]:
        """The greatest log-likelihood at a given shape, and its scale."""
        from scipy import optimize

        shape = shape or 1e-12
        whole = self.excesses < self.ceilings

        def cost(log_scale: float) -> float:
            theta = shape / math.exp(log_scale)
            logs = np.log1p(theta * self.excesses)
            exposure = logs.sum() - np.log1p(theta * self.floors).sum()
            return float(whole.sum() * log_scale + exposure / shape + logs[whole].sum())

        lowest = math.log(max(-shape * self.excesses.max() * (1 + 1e-9), 1e-6 * self.best[1]))
        found = optimize.minimize_scalar(cost, bounds=(lowest, lowest + 25))
        return -found.fun, math.exp(found.x)

    def interval(self, level: float) -> tuple[float, float]:
        """The shapes whose profile likelihood a test at this level does not reject."""
        from scipy import optimize

        shape = self.best[0]
        floor = self.profile(shape)[0] - special.chdtri(1, 1 - level) / 2

        def above(trial: float) -> float:
            return self.profile(trial)[0] - floor

        low, high = (
            end if above(end) > 0 else optimize.brentq(above, end, shape, xtol=1e-5) for end in SHAPES
        )
        return low, high

    @cached_property
    def p_value(self) -> float:
        """The Anderson-Darling test of the fit, by a bootstrap that refits each sample.

        The seed is fixed, so that the same claims always get the same verdict.
        """
        rng, (shape, scale) = np.random.default_rng(0), self.best
        order = np.lexsort((self.ceilings, self.floors, self.excesses))
        excesses, floors, ceilings = self.excesses[order], self.floors[order], self.ceilings[order]
        observed = _anderson_darling(
            excesses[None], floors, ceilings, np.array([shape]), np.array([scale]), rng
        )
        chosen = rng.permutation(len(excesses))[:_MOST_RESAMPLED]
        floors, ceilings = floors[chosen], ceilings[chosen]
        hazards = rng.standard_exponential((_RESAMPLES, len(chosen)))
        drawn = np.minimum(floors + (scale / shape + floors) * np.expm1(shape * hazards), ceilings)
        shapes, scales, _ = _maximised(drawn, floors, ceilings, SHAPES, 1e-2)
        larger = ~(_anderson_darling(drawn, floors, ceilings, shapes, scales, rng) < observed)
        return float(1 + larger.sum()) / (1 + _RESAMPLES)


def _maximised(
    excesses: Array, floors: Array, ceilings: Array, shapes: tuple[float, float], tolerance: float = 1e-7
) -> tuple[Array, Array, Array]:
    """The best shape and scale for each row of ``excesses``, and minus its log-likelihood.

    With d claims below their ceilings and T = sum of log((1 + theta x) / (1 + theta floor)) over all,
    the log-likelihood is -d log(scale) - T / shape - sum of log(1 + theta x) over the d, and the best
    shape for a given theta is T / d.
    """
    from scipy.optimize import elementwise

    whole, largest = excesses < ceilings, excesses.max(axis=1)
    counts, rows = np.maximum(whole.sum(axis=1), 1), np.arange(len(excesses))
    floors = floors[floors > 0]

    def fitted(trial: Array, row: Array) -> tuple[Array, Array, Array]:
        row = row.astype(int)
        theta = np.expm1(np.where(trial == 0, 1e-12, trial)) / largest[row]
        logs = np.log1p(theta[..., None] * excesses[row])
        exposure = logs.sum(axis=-1) - np.log1p(theta[..., None] * floors).sum(axis=-1)
        shape = np.clip(exposure / counts[row], *shapes)
        cost = counts[row] * np.log(shape / theta) + exposure / shape + (logs * whole[row]).sum(axis=-1)
        return shape, shape / theta, cost

    with np.errstate(all="ignore"):
        costs = np.array([fitted(np.full(len(rows), trial), rows)[2] for trial in _TRIALS])
        least = np.nan_to_num(costs, nan=math.inf).argmin(axis=0)
        at = np.clip(least, 1, len(_TRIALS) - 2)
        found = elementwise.find_minimum(
            lambda trial, row: fitted(trial, row)[2],
            (_TRIALS[at - 1], _TRIALS[at], _TRIALS[at + 1]),
            args=(rows,),
            tolerances={"xatol": tolerance},
        )
        return fitted(np.where(found.success, found.x, _TRIALS[least]), rows)


def _anderson_darling(
    excesses: Array, floors: Array, ceilings: Array, shapes: Array, scales: Array, rng: np.random.Generator
) -> Array:
    """The statistic of each row. A capped claim is carried on beyond its ceiling by the fitted law."""
    theta, size = (shapes / scales)[:, None], excesses.shape[1]
    with np.errstate(all="ignore"):
        hazards = (np.log1p(theta * excesses) - np.log1p(theta * floors)) / shapes[:, None]
    capped = excesses >= ceilings
    ranks = np.where(capped, rng.random(capped.shape), 2).argsort(axis=1).argsort(axis=1)
    shares = np.where(capped, (ranks + 0.5) / np.maximum(capped.sum(axis=1, keepdims=True), 1), 1)
    # A claim right at its floor, as rounding leaves some, would make the statistic infinite.
    hazards = np.maximum(np.sort(hazards - np.log(shares), axis=1), 0.01 / size)
    terms = np.log(-np.expm1(-hazards)) - hazards[:, ::-1]
    return -size - terms @ (2 * np.arange(size) + 1.0) / size


def stability(amounts: Array, floors: Array, limits: Array) -> Table:
    """The fit at rising thresholds, each of which leaves a like share fewer claims above it."""
    ordered = np.sort(amounts)[::-1]
    most = min(len(ordered) - 1, _MOST_AT_A_LEVEL)
    capped = int(np.sum(amounts >= limits))
    counts = np.geomspace(most, min(most, _FEWEST_AT_A_LEVEL + capped), _LEVELS).round().astype(int)
    rows = []
    for threshold in sorted({_short(ordered[k], ordered[0] - ordered[k]) for k in counts}):
        tail = Exceedances.above(threshold, amounts, floors, limits)
        if tail.distinct >= FEWEST_EXCESSES and SHAPES[0] < tail.best[0] < SHAPES[1]:
            rows.append((threshold, len(tail.excesses), tail.best[0], *tail.interval(0.95), tail.p_value))
    return table("threshold claims shape low high p_value", rows)


def _short(level: float, reach: float) -> float:
    """The level rounded up to three digits, unless that takes it well into the claims above it."""
    step = 10.0 ** (math.floor(math.log10(level)) - 2) if level > 0 else 1.0
    rounded = float(f"{math.ceil(level / step - 1e-9) * step:.3g}")
    return rounded if rounded - level <= 0.01 * reach else float(level)


def suggested(levels: Table) -> float | None:
    """The lowest threshold at which the law fits, or else the one at which it fits best.

    Asking it to fit at every higher threshold too discards claims for rejections that are mere chance.
    """
    thresholds, p_values = levels.column("threshold"), levels.column("p_value")
    for threshold, p_value in zip(thresholds, p_values, strict=True):
        if p_value >= _PLAUSIBLE:
            return float(threshold)
    return float(thresholds[int(np.argmax(p_values))]) if len(thresholds) else None
