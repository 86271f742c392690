"""Lines of independent terms: their counts under an exponential tilt, and integrals of their laws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netrisk.models.checks import Array
from netrisk.models.counts import Count
from netrisk.models.distributions import Distribution

LAST_HAZARD = 700.0
"""Beyond it a probability underflows."""

_LARGEST = 1e290
_HAZARDS = np.r_[
    0, np.geomspace(1e-15, 0.2, 60), np.arange(0.4, 30, 0.25), np.geomspace(30, LAST_HAZARD, 120)
]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_STRETCH = 1.15  # Three Gauss points integrate a power law over such a ratio of sizes to about 1e-8.
_DROP = 0.25  # They do as well on a light tail over such a rise in the hazard.


@dataclass(frozen=True)
class Line:
    """``count`` independent terms of one law."""

    law: Distribution
    count: Count


class Tilted(NamedTuple):
    """Count laws in proportion to P(N = k) z^k, which stay in Panjer's class."""

    log_pgf: Array  # log E[z^N]; infinite where that diverges
    mean: Array
    excess: Array  # the variance over the mean, less 1


class Counts:
    """The count laws of several lines, as arrays."""

    def __init__(self, counts: Sequence[Count]) -> None:
        self.mean = np.array([count.expected for count in counts])
        self.excess = np.array([count.dispersion - 1 for count in counts])

    def tilted(self, log_z: Array) -> Tilted:
        """The last axis of ``log_z`` runs over the lines."""
        mean, excess = self.mean, self.excess
        with np.errstate(all="ignore"):
            # E[z^N] = base^(-mean / excess), where base = 1 - excess (z - 1).
            log_base = np.log1p(np.maximum(-excess * np.expm1(np.minimum(log_z, LAST_HAZARD)), -1))
            far = (excess < 0) & (np.abs(log_z) > 1)
            log_base = np.where(far, np.logaddexp(np.log1p(excess), np.log(-excess) + log_z), log_base)
            log_pgf = np.where(excess == 0, mean * np.expm1(log_z), -mean / excess * log_base)
            growth = np.exp(log_z - log_base)
            return Tilted(log_pgf, mean * growth, excess * growth)


def log_sum(logs: Array) -> Array:
    """log(sum(exp(logs))) over the last axis. scipy's takes longer to start than this does to finish."""
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


class Severity:
    """Integrals of a law's survival function, which keep their relative accuracy far into the tail."""

    def __init__(self, law: Distribution) -> None:
        self.law = law
        self.landmarks = np.unique(np.clip(law.from_hazard(_HAZARDS), -_LARGEST, _LARGEST))
        self.median = float(law.isf(0.5))
        self.atoms, self.atom_chances = law.atoms()

    def _breaks(self, low: float, high: float) -> Array:
        """Points in (low, high) between which the survival function is smooth."""
        near = np.abs(self.landmarks - self.median)
        nearest = np.min(near[near > 0], initial=math.inf)
        farthest = max(high - self.median, self.median - low)
        steps = math.log(farthest) - math.log(nearest) if nearest < farthest else 0.0
        away = np.exp(math.log(nearest) + np.arange(0, steps, math.log(_STRETCH)))
        points = np.concatenate([self.landmarks, self.atoms, self.median - away, self.median + away])
        return points[(points > low) & (points < high)]

    def _areas(self, starts: Array, stops: Array) -> Array:
        half = (stops - starts) / 2
        return half * (_WEIGHTS @ self.law.sf(starts + half + half * _NODES[:, None]))

    def spread(self, points: Array, floor: float, cap: float) -> Array:
        """The masses at ``points`` of the term clipped to [floor, cap], which they must span.

        Each value is split between its two neighbours so as to keep its mean. The mass at a point is
        then the fall in the mean of the survival function from the cell before it to the cell after.
        """
        edges = np.sort(np.concatenate([points, [floor, cap], self._breaks(floor, cap)]), kind="stable")
        starts, stops = edges[:-1], edges[1:]
        areas = np.where(stops <= floor, stops - starts, self._areas(starts, stops))
        areas[starts >= cap] = 0.0
        means = np.add.reduceat(areas, np.searchsorted(edges, points[:-1])) / np.diff(points)
        return -np.diff(means, prepend=1.0, append=0.0)

    @cached_property
    def _stop_losses(self) -> tuple[Array, Array]:
        """Points that reach the end of the tail, and E[(X - point)+] at each."""
        low, high = self.landmarks[0], self.landmarks[-1]
        even = np.clip(self.law.from_hazard(np.arange(0, LAST_HAZARD, _DROP)), low, high)
        points = np.unique(np.concatenate([[low, high], even, self._breaks(low, high)]))
        index = self.law.tail_index
        beyond = 0.0 if math.isinf(index) else high * float(self.law.sf(high)) / (index - 1)
        return points, np.cumsum(np.r_[self._areas(points[:-1], points[1:]), beyond][::-1])[::-1]

    def stop_loss(self, sizes: ArrayLike) -> Array:
        """E[(X - size)+] for each size. The law must have a mean."""
        points, values = self._stop_losses
        given = np.atleast_1d(sizes)
        inside = np.clip(given, points[0], points[-1])
        after = np.searchsorted(points, inside)
        return values[after] + self._areas(inside, points[after]) + np.maximum(points[0] - given, 0)
