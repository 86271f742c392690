"""The "auto" sampler of paths: the intensity of jumps by size and time, fitted by cross-entropy.

It has no threshold between big and small jumps. The stated sizes, and exponential tilts that go as
far, only start the fit, which then moves to whatever sizes carry the probability.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netrisk.engine.cross_entropy import effective, tempered
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, run
from netrisk.models.checks import Array
from netrisk.models.processes import Jumps, Process
from netrisk.problems.jumps._events import Orders
from netrisk.problems.jumps.events import Event
from netrisk.problems.jumps.sampler import Grid, JumpSampler
from netrisk.problems.jumps.tilting import MOST_ATOMS, Tilts, bin_values, spread

_SLICES = 4
_FOCUSED = np.array([0.2, 0.4, 0.65, 1, 1.5, 2.5, 5])  # where slices end, in spans of a ``Focus``
_DEEPEST_DOWN, _DEEPEST_UP = 27.0, 500.0  # in log-odds; a uniform number near 1 resolves no more
_MOST_ROUNDS = 30
_FEWEST_SMALL = 4  # A tilt counts jumps up to the distance over this, and leaves larger ones to ``first``.
_NEGLIGIBLE = 6.0  # in log-probability
_MOST_TILTED = 12


class Focus(NamedTuple):
    """The part of a long horizon in which ordinary jumps would bring an event about, against a pull."""

    span: float
    pulls: Array  # [coordinate]: how fast it falls by itself
    at_end: bool

    @classmethod
    def of(
        cls, process: Process, level: float, pulls: Array, pull: float, at_end: bool = False
    ) -> "Focus | None":
        """None unless the horizon is long beside the time in which ``pull`` undoes the level."""
        span = max(level / pull, 1 / process.rates.sum()) if 0 < pull < math.inf else math.inf
        return cls(span, np.maximum(pulls, 0), at_end) if 2 * _FOCUSED[-1] * span < process.horizon else None


def _log_odds(hazards: Array | float) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(hazards + np.log(-np.expm1(np.negative(hazards))), -_DEEPEST_DOWN, _DEEPEST_UP)


def _grid(process: Process, needs: list[Jumps], focus: Focus | None) -> Grid:
    """Bins of equal width in log-odds, out to well past the stated sizes, with an edge at each of those."""
    edges = []
    for i, law in enumerate(process.laws):
        sizes = [
            x
            for n in needs
            if n.coordinate == i
            for x in (n.size, math.copysign(n.cap, n.size))
            if math.isfinite(x)
        ]
        marks = _log_odds(law.hazard(np.array(sizes)))
        ordinary = math.log(2 + process.rates[i] * process.horizon)
        low = -min(max(ordinary, -marks.min(initial=0)) + 6, _DEEPEST_DOWN) if law.support()[0] < 0 else -3
        high = max(ordinary, marks.max(initial=0)) + 7
        atoms = law.atoms()[0]
        if len(atoms) <= MOST_ATOMS:
            marks = np.r_[marks, _log_odds(law.hazard(atoms[:-1]))]
        odds = np.r_[
            np.arange(low, min(high, 30), 0.3), np.linspace(30, max(high, 30), 40)[: 40 * (high > 30)], marks
        ]
        edges.append(np.r_[0, np.unique(np.logaddexp(0, odds)), math.inf])
    times = np.linspace(0, process.horizon, _SLICES + 1)
    if focus is not None:
        spans = np.r_[0, focus.span * _FOCUSED, process.horizon]
        times = process.horizon - spans[::-1] if focus.at_end else spans
    return Grid(process, edges, times)


class Tuned(JumpSampler):
    """``intensities[component]`` is shaped like ``grid.nominal``. One component is the nominal law itself."""

    learning = False

    def __init__(self, grid: Grid, event: Event, intensities: Array, chances: Array) -> None:
        if grid.walk:
            intensities = intensities * grid.expected[:, :, None] / intensities.sum(axis=-1, keepdims=True)
        super().__init__(grid, event, grid.tables(intensities))
        self.intensities, self.chances = intensities, chances / chances.sum()
        used = grid.nominal > 0
        self.log_ratios = np.log(np.where(used, intensities, 1) / np.where(used, grid.nominal, 1)).reshape(
            len(chances), -1
        )
        self.offsets = np.log(self.chances) - (intensities - grid.nominal).sum(axis=(1, 2, 3))

    def orders(self, rng: np.random.Generator, size: int) -> Orders:
        components, means = rng.choice(len(self.chances), size, p=self.chances), self.intensities.sum(axis=-1)
        return self._orders(
            components, means[components].round() if self.grid.walk else rng.poisson(means[components])
        )

    def log_terms(self, seen: Array) -> Array:
        return (
            np.einsum("ij,kj->ik", seen.reshape(len(seen), self.log_ratios.shape[1]), self.log_ratios)
            + self.offsets
        )

    def weights(self, key: int, orders: Orders, hits: Array) -> Array:
        return np.exp(-np.logaddexp.reduce(self.log_terms(orders.seen[hits]), axis=1))

    def sample(self, key: int, size: int) -> Batch:
        if not self.learning:
            return super().sample(key, size)
        orders, weights = self.weigh(key, size)
        return Batch(weights[None], [(weights[weights > 0], orders.seen[weights > 0])])

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return extras + extra if self.learning else super().gather(extras, extra)


class _Fitter:
    def __init__(self, process: Process, alternatives: list[list[Jumps]], focus: Focus | None) -> None:
        needs = [need for alternative in alternatives for need in alternative]
        self.grid = grid = _grid(process, needs, focus)
        self.focus = focus
        self.odds = _log_odds(np.minimum(grid.edges[:, :-1] + np.minimum(np.diff(grid.edges), 1) / 2, 1e4))
        self.useful = grid.masses > 0
        for i, law in enumerate(process.laws):
            for sign in (-1, 1):
                cap = max((n.cap for n in needs if n.coordinate == i and n.size * sign > 0), default=math.inf)
                self.useful[i] &= sign * self.odds[i] < sign * _log_odds(law.hazard(sign * cap)) + 1e-9
        # Neighbouring bins lend each other a little intensity, so that none is starved by chance.
        distance = np.abs(self.odds[:, :, None] - self.odds[:, None])
        self.kernel = (np.exp(-distance / 0.4) + 0.08 * np.exp(-distance / 2)) * self.useful[:, None]
        self.kernel /= np.maximum(self.kernel.sum(axis=2, keepdims=True), 1e-300)
        rarity = np.log(np.maximum(grid.expected.sum(axis=1, keepdims=True), 1))
        self.bands = np.digitize(self.odds, [-1.0, 1.0]) + np.digitize(
            np.abs(self.odds) - rarity, [-2.0, 0.0, 3.0]
        ) * np.where(self.odds > 0, 3, 12)

    def first(self, alternative: list[Jumps], boldness: float) -> Array:
        extra = np.zeros(self.odds.shape)
        for need in alternative:
            i, sign = need.coordinate, math.copysign(1, need.size)
            beyond = sign * (self.odds[i] - _log_odds(self.grid.process.laws[i].hazard(need.size)))
            shape = np.exp(-np.abs(beyond) / (2 * boldness)) * (beyond > -0.2) * self.useful[i]
            extra[i] += (need.count + 0.5) * boldness * shape / (shape.sum() or 1)
        return self.grid.nominal + extra[:, None] / len(self.grid.expected.T)

    def _tilt(self, i: int, sign: float, distance: float, size: float, slices: Array) -> tuple[Array, float]:
        """[slice, bin] for going a distance further than usual in some slices, and its rarity."""
        grid = self.grid
        values, jumps = bin_values(grid.process.laws[i], grid.edges[i]), grid.expected[i, slices].sum()
        scale = spread(values, grid.masses[i])
        tilts = Tilts(np.minimum(sign * values, size), grid.masses[i], not grid.walk, scale, distance)
        goal = distance + jumps * tilts.drifts[0]
        tilted = np.outer(grid.expected[i, slices], tilts.intensities(tilts.theta(goal / jumps)))
        return tilted * (grid.masses[i] > 0), float(tilts.rarity(np.array([goal]), np.array([jumps]))[0])

    def tilted(self, alternative: list[Jumps], boldness: float) -> list[Array]:
        """Proposals in which many ordinary jumps go as far as the stated ones, unless that is much rarer.

        A move may take the whole horizon or its first or last part. Moves both ways take half each.
        """
        grid, count = self.grid, self.grid.expected.shape[1]
        if any(not grid.process.rates[need.coordinate] for need in alternative):
            return []
        distances: dict[tuple[int, float], float] = {}
        big_rarity = 0.0
        for need in alternative:
            move = need.coordinate, math.copysign(1, need.size)
            distances[move] = distances.get(move, 0) + abs(need.size) * need.count * boldness
            odds = move[1] * float(_log_odds(grid.process.laws[move[0]].hazard(need.size)))
            ceiling = _DEEPEST_DOWN if need.size < 0 else _DEEPEST_UP
            rarity = odds - math.log(grid.expected[move[0]].sum()) if odds < ceiling else math.inf
            big_rarity += need.count * max(rarity, 0)
        every = np.arange(count)
        early, late = every[: (count + 1) // 2], every[count // 2 :]
        both_ways = any((i, -sign) in distances for i, sign in distances)
        plans = (
            [(early, late), (late, early)]
            if both_ways
            else [(part, part) for part in (every, every[:1], every[-1:])]
        )
        pulls = np.zeros(len(grid.expected))
        if self.focus is not None:
            pulls, parts = self.focus.pulls, [every[:k] for k in range(2, count)] or [every]
            plans = [(count - 1 - part,) * 2 if self.focus.at_end else (part, part) for part in parts]
        found = []
        for down, up in plans:
            intensities, rarity = grid.nominal.copy(), 0.0
            for (i, sign), distance in distances.items():
                slices = up if sign > 0 else down
                further = distance + pulls[i] * np.diff(grid.slices)[slices].sum()
                intensities[i, slices], more = self._tilt(i, sign, further, distance / _FEWEST_SMALL, slices)
                rarity += more
            if big_rarity > 0 and rarity < big_rarity + _NEGLIGIBLE:
                found.append(np.maximum(intensities, 1e-6 * grid.nominal))
        return found

    def starts(self, alternatives: list[list[Jumps]], boldness: float) -> tuple[list[Array], int]:
        """The first proposals, and how many of them are to be refitted.

        The others are exact tilts, which a fit by bands of bins would only blur.
        """
        tilted = [one for ways in alternatives for one in self.tilted(ways, boldness)][:_MOST_TILTED]
        free = [self.first(ways, boldness) for ways in alternatives] + ([] if self.focus else tilted)
        return free + tilted, len(free)

    def refit(self, old: Array, seen: Array, weights: Array) -> Array:
        """The mean counts among the hits: by bin over all slices, times a profile in time for each
        band of bins.
        """
        nominal, size = self.grid.nominal, effective(weights)
        counts, usual = np.tensordot(weights, seen, 1), nominal.sum(axis=1)
        pooled = (size * counts.sum(axis=1) + 3 * old.sum(axis=1)) / (size + 3)
        rare = np.maximum(pooled - usual, 0) / (1 + usual * size / 30)
        lent = np.minimum(0.12 + 3 / math.sqrt(size), 0.6) / math.sqrt(max(rare.sum() / 2, 1))
        pooled += lent * (np.einsum("ib,ibc->ic", rare, self.kernel) - 0.7 * rare)
        pooled = np.maximum(
            pooled, usual * np.where(usual * size < 10, 0.7, 0.2) * np.where(self.useful, 1, 0.2)
        )
        fitted = np.zeros(nominal.shape)
        for i, bands in enumerate(self.bands):
            for band in np.unique(bands):
                profile = (
                    size * counts[i][:, bands == band].sum(axis=1)
                    + 20 * np.diff(self.grid.slices) / self.grid.process.horizon
                )
                fitted[i][:, bands == band] = np.outer(profile / profile.sum(), pooled[i, bands == band])
        return fitted * (nominal > 0)


def tuned(
    process: Process,
    event: Event,
    alternatives: list[list[Jumps]],
    settings: Options,
    focus: Focus | None = None,
) -> Tuned:
    fitter, boldness, best = _Fitter(process, alternatives, focus), 1.0, 0.0
    grid = fitter.grid
    intensities, free = fitter.starts(alternatives, boldness)
    chances = np.full(len(intensities), 1 / len(intensities))
    size, nominal = 2048 * min(len(intensities) + 1, 6), 0.05
    for step in range(_MOST_ROUNDS):
        if settings.pilot_spent:
            break
        sampler = Tuned(grid, event, np.array([*intensities, grid.nominal]), np.r_[chances, nominal])
        sampler.learning = True
        weights, seen = map(
            np.concatenate, zip(*run(sampler, settings.pilot(step, size)).extras, strict=True)
        )
        if len(weights) < 10 and not best and boldness < 20:
            boldness *= 1.6
            intensities, free = fitter.starts(alternatives, boldness)
            chances = np.full(len(intensities), 1 / len(intensities))
            continue
        if not len(weights):
            break
        owned = special.softmax(sampler.log_terms(seen)[:, :-1], axis=1)
        shares = weights @ owned / weights.sum()
        for c, column in enumerate(owned.T[:free]):
            mine = np.flatnonzero(column > 0.02)
            if len(mine) > 3:
                intensities[c] = fitter.refit(
                    sampler.intensities[c], seen[mine], tempered(weights[mine] * column[mine], 150)
                )
        evenness = effective(weights) / size
        done = step >= 2 and effective(weights) > 100 and evenness < 1.25 * best
        chances = shares + (0.1 * np.sqrt(shares + 1e-4) if done else 0.5 / len(shares))
        chances, best = chances / chances.sum(), max(best, evenness)
        if done:
            break
        size = (
            min(2 * size, 32_768, max(int(1e8 / sampler.cost), size))
            if effective(weights) < 150 and step
            else size
        )
    return Tuned(grid, event, np.array([*intensities, grid.nominal]), np.r_[chances, nominal])
