"""Where to lay the lattice for the tail of a sum, and how far to tilt it, by Chernoff's bound.

With K(t) = log E[exp(t S)], P(S > x) is at most exp(K(t) - t x) for any t > 0. A heavy tail has no
such K, so each term is first capped at a size that takes the sum over the threshold by itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.solvers.compound import LAST_HAZARD, Counts, Line, Severity, log_sum

NEGLIGIBLE = 1e-9
"""The share of the answer that clipping the terms may cost, unless a lower tail is heavy."""

_EASING = 7.0
"""The tilt stops short of the saddle point, where the bound is e^7 times its least. That costs three
digits of rounding, and keeps sums of several big terms from stretching the window."""
_LOG_OUTSIDE = math.log(1e-11)  # The mass left outside the window, over the least bound.
_LOG_OUTSIDE_CAREFUL = math.log(1e-17)
_PADDING = 0.05  # of the window at each end, for the spread that the lattice itself adds
_MARGIN = 0.125  # How far above the threshold the lattice stays valid, as a share of the way up to it.
_LEAST_MARGIN = 0.01  # several steps of the coarsest lattice
_HEAVY_BELOW = 30.0  # A lower tail is heavy if its 1e-9 point is so many times as far out as its 1e-3 point.


class Plan(NamedTuple):
    """A lattice from ``low`` to ``high`` under the tilt ``theta``, good for thresholds up to ``reach``."""

    threshold: float
    reach: float
    caps: Array
    theta: float
    low: float
    high: float
    outside: float  # a bound on the tilted law's mass outside the window
    log_bound: float  # of the tail probability at the threshold
    careful: bool
    raised: bool  # The threshold asked for was below the lowest sum, so this one stands in.


def _least(function: Callable[[Array], Array], low: float, high: float) -> tuple[float, float]:
    """Where a function with one valley is least between two positive bounds, and its value there."""
    steps = np.linspace(0, 1, 13)
    for _ in range(5):
        points = low * (high / low) ** steps
        with np.errstate(over="ignore"):
            values = function(points)
        at = int(np.argmin(np.where(np.isnan(values), np.inf, values)))
        low, high = points[max(at - 1, 0)], points[min(at + 1, len(steps) - 1)]
    return float(points[at]), float(values[at])


class _Cumulant:
    """K(t) for a sum of clipped terms. Each is spread over a few hundred points, which only raises K."""

    def __init__(self, planner: "Planner", caps: Array) -> None:
        self.counts = planner.counts
        self.laws = []
        for severity, floor, cap in zip(planner.severities, planner.floors, caps, strict=True):
            marks = severity.landmarks
            points = np.unique(np.r_[marks[(marks > floor) & (marks < cap)], np.linspace(floor, cap, 48)])
            masses = severity.spread(points, floor, cap) if len(points) > 1 else np.ones(1)
            self.laws.append((points[masses > 0], np.log(masses[masses > 0])))
        # A random count responds to the size of its terms, however little they vary.
        width = float((caps - planner.floors).max())
        largest = max(width, float(np.abs(caps[self.counts.excess != -1]).max(initial=0))) or 1.0
        self.tilts = 1e-7 / largest, 1e11 / max(width, 1e-3 * largest)

    def __call__(self, tilts: Array) -> Array:
        logs = [log_sum(log_masses + tilts[:, None] * points) for points, log_masses in self.laws]
        return self.counts.tilted(np.array(logs).T).log_pgf.sum(axis=1)

    def end(self, theta: float, side: int, log_chance: float) -> float:
        """A point beyond which, above for side 1 and below for -1, the tilted sum lies at most so often."""
        base = float(self(np.array([theta]))[0]) + log_chance
        return side * _least(lambda t: (self(theta + side * t) - base) / t, *self.tilts)[1]


class Planner:
    """What does not depend on the threshold: each term's floor, and how low the sum can go.

    A term is raised to its floor so rarely that the tail gains at most the share ``clipped``. Under a
    heavy lower tail that share is ``tolerance``, since a lower floor would stretch the window.
    """

    def __init__(self, lines: Sequence[Line], tolerance: float) -> None:
        self.lines = lines
        self.severities = [Severity(line.law) for line in lines]
        self.counts = Counts([line.count for line in lines])
        self.medians = np.array([severity.median for severity in self.severities])
        self.terms = max(float(self.counts.mean.sum()), 1.0)
        depths = self.medians[:, None] - [line.law.ppf([1e-3, NEGLIGIBLE]) for line in lines]
        unbounded = np.array([math.isinf(line.law.support()[0]) for line in lines])
        heavy = (unbounded & (depths[:, 1] > _HEAVY_BELOW * depths[:, 0])).any()
        self.clipped = max(tolerance, NEGLIGIBLE) if heavy else NEGLIGIBLE
        self.floors = np.array([line.law.ppf(self.clipped / self.terms) for line in lines])
        self.tops = np.array([severity.landmarks[-1] for severity in self.severities])
        self.bottom = sum(
            floor * line.count.most if floor < 0 or line.count.dispersion == 0 else 0.0
            for line, floor in zip(lines, self.floors.tolist(), strict=True)
        )
        usual = _Cumulant(self, self._passed_with(0.1))
        self.lowest = max(usual.end(0.0, -1, math.log(NEGLIGIBLE / 10)), self.bottom)

    def _passed_with(self, chance: float) -> Array:
        """Sizes such that some term passes its own with at most this chance."""
        return np.clip([line.law.isf(chance / self.terms) for line in self.lines], self.floors, self.tops)

    def above_quantile(self, chance: float) -> float:
        """A point that the sum passes with at most this chance."""
        return _Cumulant(self, self._passed_with(chance / 2)).end(0.0, 1, math.log(chance / 2))

    def _caps(self, reach: float) -> Array:
        """Sizes at which a term takes the sum above ``reach``, however low the other terms are.

        A term is below its median half of the time, so the others are below the lowest sum less that
        median at most twice as often as the sum is below its lowest.
        """
        fixed = self.counts.excess == -1
        likely = reach - self.lowest + np.where(fixed, self.medians, np.maximum(self.medians, 0))
        sure = reach - self.bottom + np.where(fixed, self.floors, 0.0)
        return np.clip(np.minimum(likely, sure), self.floors, self.tops)

    def plan(self, threshold: float, careful: bool = False) -> Plan:
        """A careful plan tilts all the way to the saddle point, and takes a wider window."""
        x = threshold
        if x <= self.lowest:
            x = max(self.above_quantile(0.5), self.lowest)
        # A cap higher by a share m of the way costs the tilt a factor of about exp(m hazard).
        hazard = min(float(line.law.hazard(cap)) for line, cap in zip(self.lines, self._caps(x), strict=True))
        margin = _MARGIN if hazard >= LAST_HAZARD - 1 else np.clip(2 / (1 + hazard), _LEAST_MARGIN, _MARGIN)
        reach = x + float(margin) * (x - self.lowest)
        caps = self._caps(reach)
        cumulant = _Cumulant(self, caps)

        def log_bound(tilts: Array) -> Array:
            return cumulant(tilts) - tilts * x

        theta, least = _least(log_bound, *cumulant.tilts)
        if least > (0 if careful else -_EASING):
            theta, least = 0.0, min(least, 0.0)
        elif not careful:
            theta = _least(lambda t: np.abs(log_bound(t) - least - _EASING), cumulant.tilts[0], theta)[0]
        lost = float(log_bound(np.array([theta]))[0]) - least
        log_outside = (_LOG_OUTSIDE_CAREFUL if careful else _LOG_OUTSIDE) - lost
        low, high = (cumulant.end(theta, side, log_outside) for side in (-1, 1))
        padding = _PADDING * (high - low)
        outside = 2 * math.exp(log_outside)
        return Plan(
            x, reach, caps, theta, low - padding, high + padding, outside, least, careful, x != threshold
        )
