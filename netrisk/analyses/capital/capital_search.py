"""Search for the cheapest extra reserves that meet some limits, on estimates that are noisy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.analyses.capital.limits import Limit
from netrisk.analyses.failure.stages import INTERRUPTED, SPENT, Stages
from netrisk.engine.options import Options
from netrisk.engine.progress import progress_bar
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.solvers.capital import cheapest_step

DEFAULT_REL_ERROR = 0.02
CHECK_SHARE = 0.25
"""This share of the budget is kept for the check on fresh samples."""
_RUN_SHARE = 0.15  # No run of the search takes more of what is left.
_ROUGH, _EARLY, _LATE = 0.06, 0.04, 0.025  # Relative errors: for a scale, and for the steps of the descent.
_MOST_ROUGH_SAMPLES = {"auto": 150_000, "crude": 2_000_000}

_MOST_GUESSES, _NUDGE = 30, 1.2  # A rough scale takes its slope from a scale so many times larger.
_NEAR_EXCESS, _NEAR_SCALE = 0.15, 0.3  # In logs. Within these a Newton step is trusted.
_HOPELESS_MULTIPLE, _FLAT = 1e4, 0.01  # Of the reserves, beyond which a flat slope means that nothing helps.
_GRID, _MOST_GRIDS, _GRID_SHIFT = np.geomspace(0.8, 1.25, 7), 6, 1.45

_FEWEST_ITERATIONS, _ITERATIONS = 5, 16
_FIRST_DIFFERENCE = 0.1  # The first finite difference, as a share of a reserve.
_EFFECT = 0.15  # Later ones are sized to move the log of a risk by this much.
_FIRST_BOUND, _MOST_CUT = 0.5, 0.6  # Of a step up and of a step down, as shares of a reserve.
_ON_TURNING, _WHEN_LATE = 0.55, 0.8  # The factors by which a bound shrinks.
_SETTLED = 0.01  # A step that moves less than this share of the money ends the descent.
_POLISHED, _POLISH_STEPS = 4, (0.12, 0.06, 0.03, 0.015)
_MOST_SINGLES = 4


class _Spent(Exception):
    """The search has used its part of the budget."""


class CapitalSearch:
    """An *excess* is the log of a risk over its limit, and a *direction* a vector of additions.

    Attributes
    ----------
    ending
        Why the search stopped early, or an empty string.
    """

    def __init__(
        self, limits: list[Limit], reserves: Array, costs: Array, eligible: Array, stages: Stages, solver: Any
    ) -> None:
        self.limits, self.reserves, self.costs, self.eligible = limits, reserves, costs, eligible
        self.stages, self.solver, self.ending = stages, solver, ""
        # The search aims this far below the limits, so that the check lands below them.
        self.margin = 2 * (stages.settings.rel_error or DEFAULT_REL_ERROR)
        self.finalists: list[Array] = []  # The first is the proportional top-up.
        self.guess: Array | None = None  # The latest try at that.
        self.bar: Any = None

    @contextmanager
    def _stage(self, rel_error: float | None) -> Iterator[Options]:
        """Options for one run, to the user's own accuracy if ``rel_error`` is None."""
        if self.stages.left <= CHECK_SHARE:
            raise _Spent
        with self.stages.stage(_RUN_SHARE) as settings:
            if rel_error is not None:
                most = _MOST_ROUGH_SAMPLES[self.limits[0].method]
                most = min(settings.max_samples or most, most)
                settings = replace(settings, samples=None, rel_error=rel_error, max_samples=most)
            yield settings
        self.bar.update()

    def _excesses(self, extras: Array, rel_error: float | None) -> Array:
        """The worst excess with each row of additions. No row should be much below the first."""
        found = []
        for limit in self.limits:
            with self._stage(rel_error) as settings:
                found.append([limit.excess(each) for each in limit.measure(self.reserves + extras, settings)])
        return np.max(found, axis=0) + self.margin

    def rough_scale(self, direction: Array) -> float:
        """About the least multiple of the direction that meets every limit, or infinity if none seems to."""
        low, high, scale = 0.0, math.inf, 1.0
        for _ in range(_MOST_GUESSES):
            self.guess = scale * direction
            here, further = self._excesses(np.outer([scale, _NUDGE * scale], direction), _ROUGH)
            if here > 0:
                low = scale
            else:
                high = scale
            slope = (here - further) / math.log(_NUDGE)
            guess = scale * math.exp(np.clip(here / max(slope, _FLAT / 10), -2, 3))
            if (abs(here) < _NEAR_EXCESS and abs(math.log(guess / scale)) < _NEAR_SCALE) or high < 1.1 * low:
                return guess if low < guess < high else scale
            if (scale * direction / self.reserves).max() > _HOPELESS_MULTIPLE and slope < _FLAT and here > 0:
                break
            scale = guess if low < guess < high else math.sqrt(low * high)
        return high

    def fine_scale(self, direction: Array, scale: float) -> float:
        """Interpolate on a grid of scales that is played on one set of scenarios."""
        for _ in range(_MOST_GRIDS):
            self.guess = scale * direction
            excesses = self._excesses(np.outer(scale * _GRID, direction), None)
            if excesses[0] > 0 >= excesses[-1]:
                return float(np.interp(0, np.maximum.accumulate(-excesses), scale * _GRID))
            scale *= _GRID_SHIFT if excesses[-1] > 0 else 1 / _GRID_SHIFT
        return scale * _GRID_SHIFT

    def _linearised(self, now: Array, differences: list[Array], rel_error: float) -> tuple[Array, Array]:
        excesses, slopes = np.empty(len(self.limits)), np.empty((len(self.limits), len(now)))
        for k, limit in enumerate(self.limits):
            with self._stage(rel_error) as settings:
                excesses[k], slopes[k] = limit.linearised(now, differences[k], settings)
        return excesses + self.margin, slopes

    def _differences(self, now: Array, slopes: Array) -> Array:
        """Differences of equal effect have the same bias for every company."""
        falls, longest = np.maximum(-slopes, 1e-300), _FIRST_BOUND * now
        if slopes.any():
            longest = np.maximum(longest, 2 * _EFFECT / falls.max())
        return np.minimum(_EFFECT / falls, longest) * self.eligible

    def descend(self, extra: Array) -> Array:
        """Sequential linear programming. A company's bound shrinks whenever its step turns round."""
        bounds, last = np.full(len(extra), _FIRST_BOUND), np.zeros(len(extra))
        useless = np.ones(len(extra), bool)
        differences = [_FIRST_DIFFERENCE * (self.reserves + extra) * self.eligible for _ in self.limits]
        for iteration in range(1, _ITERATIONS + 1):
            now, is_late = self.reserves + extra, iteration > _ITERATIONS // 2
            excesses, slopes = self._linearised(now, differences, _LATE if is_late else _EARLY)
            differences = [self._differences(now, row) for row in slopes]
            # A small company may need much, so its step is also measured against the largest addition.
            room = bounds * np.maximum(now, 0.3 * extra.max()) * self.eligible
            useless &= ~slopes.any(axis=0)
            low = -np.where(useless, extra, np.minimum(extra, np.minimum(room, _MOST_CUT * now)))
            move = cheapest_step(self.costs, excesses, slopes, low, room, self.solver)
            bounds *= np.where(move * last < 0, _ON_TURNING, _WHEN_LATE if is_late else 1.0)
            extra, last = np.maximum(extra + move, 0), move
            is_settled = self.costs @ np.abs(move) < _SETTLED * (self.costs @ extra)
            if is_settled and iteration >= _FEWEST_ITERATIONS:
                break
        return np.where(extra > 1e-6 * extra.max(), extra, 0)

    def polish(self, extra: Array) -> Array:
        """Move money among the largest additions at equal cost. Slopes miss an optimum at a kink."""
        largest = np.argsort(-self.costs * extra)[: min(np.count_nonzero(extra), _POLISHED)]
        if len(largest) < 2:
            return extra
        for step in _POLISH_STEPS:
            trials = np.tile(extra, (2 * len(largest) + 1, 1))
            factors = np.tile([1 - step, 1 + step], len(largest))
            trials[1 + np.arange(len(factors)), np.repeat(largest, 2)] *= factors
            trials *= (self.costs @ extra / (trials @ self.costs))[:, None]
            extra = trials[self._excesses(np.vstack([trials.min(axis=0), trials]), _LATE)[1:].argmin()]
        return extra

    def _single_members(self, cost: float) -> Iterator[Array]:
        """Where a target needs several failures, the best plan can be to make just one of them safe."""
        joint = [limit.goal.members > 0 for limit in self.limits if limit.goal.needed > 1]
        members = np.flatnonzero(np.any(joint, axis=0) & self.eligible)
        for c in members[np.argsort((self.costs * self.reserves)[members])][:_MOST_SINGLES]:
            direction = np.zeros(len(self.costs))
            direction[c] = cost / self.costs[c]
            if cost and self._excesses(direction[None], _ROUGH)[0] <= _NEAR_EXCESS:
                yield direction

    def _add_finalist(self, direction: Array) -> None:
        if direction.any() and math.isfinite(scale := self.rough_scale(direction)):
            self.finalists.append(direction * self.fine_scale(direction, scale))

    def _search(self) -> None:
        nothing = np.zeros(len(self.reserves))
        if self._excesses(nothing[None], None)[0] <= self.margin:
            self.finalists.append(nothing)
            return
        self._add_finalist(self.reserves * self.eligible)
        if not self.finalists:
            raise InputError(
                "no capital in the eligible companies meets these limits; let more companies take part, "
                "or see whether an outside default alone is too likely"
            )
        direction = self.polish(self.descend(self.finalists[0]))
        self._add_finalist(direction)
        for single in self._single_members(float(self.costs @ direction)):
            self._add_finalist(single)

    def best(self) -> tuple[Array, float]:
        """The additions, and the cost of the proportional top-up, which is NaN if that was not reached."""
        with progress_bar(self.stages.settings, None, None, " runs") as self.bar:
            try:
                self._search()
            except _Spent:
                self.ending = SPENT
            except KeyboardInterrupt:
                if not self.finalists:
                    raise
                self.ending = INTERRUPTED
        if not self.finalists:
            return np.zeros(len(self.reserves)) if self.guess is None else self.guess, math.nan
        costs = [float(self.costs @ extra) for extra in self.finalists]
        return self.finalists[int(np.argmin(costs))], costs[0]
