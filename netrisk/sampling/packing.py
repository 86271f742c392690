"""Turn a mixture into the arrays that its kernels read."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from netrisk.compiled._linking import link
from netrisk.engine._counts import COUNT
from netrisk.market.build.game import Board, most_draws, new_game
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.sampling import _proposal as arrays
from netrisk.sampling._proposal import BINS, EDGES, Proposal, Scratch, Trial
from netrisk.sampling.mixture import ANY_SIZE, Component, Mixture, Pool, Shape, Swarm, Tilt
from netrisk.sampling.space import FASTEST_DECAY, Space

HEAVY_PLANTS = 0.7
"""So many of a path's plants have the heavy tail, on average. One is enough to steady the spillover."""
ONE_MORE = 0.15
"""The chance that a pool or a swarm takes one more, which stands in for a guard on its sources."""
UNLIKELY = 1e-5  # A swarm leaves out any number of draws in one source that has a lower chance.

_GUARD_KNOTS = np.array([1.0, 2.5, 4.0, 6.0, 8.5])  # Above a source's ordinary level: 1 in 3 to 1 in 5,000.
_GUARD_SHAPE = Shape(_GUARD_KNOTS, np.array([0.2, 0.3, 0.25, 0.15, 0.1]))
_RARE_GUARD_SHAPE = Shape(np.r_[0.0, _GUARD_KNOTS], np.array([0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))


class Packed(NamedTuple):
    """A mixture on a board. It holds arrays only, so it pickles cheaply."""

    board: Board
    proposal: Proposal
    most: Array  # the most draws of each source

    def trial(self, goal: Goal) -> Trial:
        """Fresh buffers for one thread."""
        game, proposal = new_game(self.board, goal, self.most), self.proposal
        sources, periods = self.board.sources.count_law.shape
        degree = max(proposal.parts["count"].max(initial=0), proposal.groups["most"].max(initial=0))
        scratch = Scratch(
            part_of=np.empty(sources, np.int64),
            tilt_of=np.empty(sources, np.int64),
            plants=np.empty(periods, np.int64),
            count_law=np.zeros(1, COUNT),
            notable=np.empty(len(game.draws.hazards), arrays.NOTABLE),
            firsts=np.empty(sources + 1, np.int64),
            sums=np.zeros((sources, periods + 1)),
            part_ratios=np.empty(len(proposal.parts)),
            ratios=np.empty(len(proposal.components)),
            polynomials=np.empty((3, degree + 1)),
        )
        trial = Trial(game, proposal, scratch)
        link(trial)
        return trial


def count_reach(space: Space, source: int, z: float) -> float:
    """A count that the source's tilted law exceeds in a period with a chance below 1e-17."""
    means, excesses = space.means[source], space.excesses[source]
    room = 1 - excesses * (z - 1)
    if room.min() <= 0:
        return math.inf
    means, excesses = means * z / room, np.maximum(excesses * z / room, 0)
    return float((means + 9 * np.sqrt(means * (1 + excesses)) + 40 * excesses).max()) + 20


def log_normaliser(space: Space, source: int, z: float, periods: slice) -> float:
    """The sum of log E[z^N] over some periods."""
    means, excesses = space.means[source, periods], space.excesses[source, periods]
    poisson = excesses == 0
    others = -means[~poisson] / excesses[~poisson] * np.log1p(-excesses[~poisson] * (z - 1))
    return float(means[poisson].sum() * (z - 1) + others.sum())


def _symmetric_sums(odds: Array, most: int) -> Array:
    """[unit, j]: the sum of the products of odds[unit, degree - 1] whose degrees add up to j, from that unit
    on and with each unit once at most. The last row is for no units.
    """
    sums = np.zeros((len(odds) + 1, most + 1))
    sums[:, 0] = 1.0
    for j in range(1, most + 1):
        taken = sum(odds[:, d - 1] * sums[1:, j - d] for d in range(1, min(j, odds.shape[1]) + 1))
        sums[:-1, j] = np.cumsum(np.flip(taken))[::-1]
    return sums


class _Packer:
    def __init__(self, space: Space, most: Array) -> None:
        self.space, self.most, self.plain_most = space, most.copy(), most
        self.rows: dict[str, list[Any]] = {name: [] for name in Proposal._fields}
        self.lengths = dict.fromkeys(("sizes", "sums", "choices", "knots"), 0)
        self.shapes: dict[tuple[int, float, float], int] = {}
        self.parts: dict[tuple[Any, ...], int] = {}
        self.rows["timings"] = list(space.timings)
        self.lowest = [math.inf] * len(most)

    def _extend(self, name: str, rows: Array) -> int:
        self.rows[name].append(rows)
        self.lengths[name] += len(rows)
        return self.lengths[name] - len(rows)

    def _shape(self, shape: Shape, decay: float, heavy: float) -> int:
        key = id(shape), decay, heavy
        if key not in self.shapes:
            knots, weights = np.empty(len(shape.knots), arrays.KNOT), shape.weights / shape.weights.sum()
            knots["at"], knots["chance"] = shape.knots, weights.cumsum()
            knots["light"] = (weights * np.exp(shape.knots)).cumsum()
            knots["heavy"] = (weights * decay * np.exp(decay * shape.knots)).cumsum()
            first = self._extend("knots", knots)
            self.shapes[key] = len(self.rows["shapes"])
            self.rows["shapes"].append((decay, heavy, first, first + len(knots)))
        return self.shapes[key]

    def _part(
        self, source: int, count: int, shape: Shape, offset: float, heavy: float, timing: int, tilt: int
    ) -> int:
        key = source, count, id(shape), offset, heavy, timing, tilt
        if key not in self.parts:
            self.parts[key] = len(self.parts)
            number = self._shape(shape, float(self.space.decays[source]), heavy)
            lowest = offset + shape.knots[0]
            self.lowest[source] = min(self.lowest[source], max(lowest, 0.0))
            self.rows["parts"].append((offset, math.exp(offset), lowest, tilt, source, count, number, timing))
        return self.parts[key]

    def _tilt(self, tilt: Tilt) -> int:
        space, source = self.space, tilt.source
        first, stop = tilt.first, tilt.stop
        cap = min(count_reach(space, source, tilt.z), space.caps[source].max())
        self.most[source] = max(self.most[source], self.plain_most[source] + (stop - first) * cap)
        rates = np.empty(BINS, arrays.RATE)
        rates["rate"] = tilt.rates
        rates["start"][0], rates["start"][1:] = 0.0, (tilt.rates[:-1] * np.diff(EDGES)).cumsum()
        rates["intercept"] = np.log(tilt.rates) - rates["start"] + tilt.rates * EDGES
        self.rows["rates"].append(rates)
        normaliser = log_normaliser(space, source, tilt.z, slice(first, stop))
        resized = arrays.RATE_BY_BIN
        if tilt.rates.min() == tilt.rates.max():
            resized = arrays.SAME_SIZES if tilt.rates[0] == 1 else arrays.ONE_RATE
        self.rows["tilts"].append(
            (tilt.z, math.log(tilt.z), normaliser, source, first, stop, int(cap), resized)
        )
        return len(self.rows["tilts"]) - 1

    def _group(
        self, parts: list[int], odds: Array, units: Array, chances: dict[int, float], degrees: Any = 1
    ) -> None:
        """``units`` numbers each choice's unit, in order from 0. ``chances`` are those of the sizes."""
        most = max(chances)
        choices = np.empty(len(parts), arrays.CHOICE)
        choices["part"], choices["odds"], choices["degree"] = parts, odds, degrees
        choices["closes"][:-1], choices["closes"][-1] = units[1:] != units[:-1], True
        by_unit = np.zeros((units[-1] + 1, choices["degree"].max()))
        np.add.at(by_unit, (units, choices["degree"] - 1), odds)
        sums = _symmetric_sums(by_unit, most)
        sizes = np.array(
            [(chances.get(j, 0), chances.get(j, 0) / sums[0, j]) for j in range(most + 1)], arrays.SIZE
        )
        first = self._extend("choices", choices)
        self.rows["groups"].append(
            (
                first,
                first + len(parts),
                most,
                self._extend("sizes", sizes),
                self._extend("sums", sums.ravel()),
            )
        )

    def _pool(self, pool: Pool, heavy: float, tilts: dict[int, int]) -> None:
        ways = zip(pool.sources.tolist(), pool.counts.tolist(), pool.offsets.tolist(), strict=True)
        parts = [
            self._part(
                s, count, pool.shape if count == 1 else pool.spread, offset, heavy, s, tilts.get(s, -1)
            )
            for s, count, offset in ways
        ]
        units = np.unique(pool.members, return_inverse=True)[1]
        chances = {pool.size: 1.0}
        if pool.size <= units[-1]:
            chances = {pool.size: 1 - ONE_MORE, pool.size + 1: ONE_MORE}
        largest = np.sort(np.bincount(units, pool.odds))[-max(chances) :]
        self._group(
            parts, pool.odds / np.exp(np.log(largest).mean()), units, chances
        )  # Products stay near 1.

    def _swarm(self, swarm: Swarm, heavy: float, tilts: dict[int, int]) -> None:
        """Each source's number of draws has a Poisson's odds, so that together they are multinomial."""
        space, means = self.space, swarm.size * swarm.odds / swarm.odds.sum()
        room = space.caps[swarm.sources].sum(axis=1)
        numbers = np.arange(1, swarm.size + 2)
        odds = means[:, None] ** numbers / special.factorial(numbers)
        units, columns = np.nonzero(((odds > UNLIKELY) | (numbers == 1)) & (numbers <= room[:, None]))
        parts = []
        for unit, count in zip(units.tolist(), numbers[columns].tolist(), strict=True):
            s, offset = int(swarm.sources[unit]), float(swarm.offsets[unit])
            law = (swarm.shape, offset, heavy) if space.sized[s] else (ANY_SIZE, 0.0, 0.0)
            parts.append(self._part(s, count, *law, s, tilts.get(s, -1)))
        size = min(swarm.size, len(parts))
        chances = {size: 1 - ONE_MORE, size + 1: ONE_MORE} if len(parts) > size else {size: 1.0}
        self._group(parts, odds[units, columns], units, chances, numbers[columns])

    def _guard(self, chance: float, taken: set[int], tilts: dict[int, int]) -> None:
        space = self.space
        sources = [source for source in space.random.tolist() if source not in taken]
        if not sources:
            return
        parts = []
        for s in sources:
            shape = _GUARD_SHAPE if space.expected[s] >= 1 else _RARE_GUARD_SHAPE
            shape = shape if space.sized[s] else ANY_SIZE
            parts.append(self._part(s, 1, shape, float(space.ordinary[s]), 0.6, s, tilts.get(s, -1)))
        odds = (FASTEST_DECAY / space.decays[sources]) ** 2  # Heavier tails need more of the guard.
        odds *= space.breadth[sources]  # So does a shared source, which any company's bad luck can help.
        self._group(parts, odds, np.zeros(len(sources), int), {0: 1 - chance, 1: chance})

    def add(self, component: Component) -> None:
        group0, tilt0 = len(self.rows["groups"]), len(self.rows["tilts"])
        tilts = {tilt.source: self._tilt(tilt) for tilt in component.tilts}
        pool, taken = component.pool, {plant.source for plant in component.plants}
        unsized = sum(plant.count for plant in component.plants if not self.space.sized[plant.source])
        heavy = HEAVY_PLANTS / max(component.planted - unsized, 1)
        for plant in component.plants:
            self.rows["timings"].append(plant.timing)
            timing, tilt = len(self.rows["timings"]) - 1, tilts.get(plant.source, -1)
            own_heavy = heavy if self.space.sized[plant.source] else 0.0
            part = self._part(plant.source, plant.count, plant.shape, 0.0, own_heavy, timing, tilt)
            self._group([part], np.ones(1), np.zeros(1, int), {1: 1.0})
        if pool is not None:
            self._pool(pool, heavy, tilts)
            taken.update(pool.sources.tolist())
        if component.swarm is not None:
            self._swarm(component.swarm, heavy, tilts)
            taken.update(component.swarm.sources.tolist())
        if component.guard:
            self._guard(component.guard, taken, tilts)
        row = component.share, group0, len(self.rows["groups"]), tilt0, len(self.rows["tilts"])
        self.rows["components"].append(row)

    def _joined(self, name: str, dtype: Any) -> Array:
        return np.concatenate(self.rows[name]) if self.rows[name] else np.zeros(0, dtype)

    def proposal(self) -> Proposal:
        rows = self.rows
        components = np.array(rows["components"], arrays.COMPONENT)
        return Proposal(
            components=components,
            cumulative=components["share"].cumsum(),
            groups=np.array(rows["groups"], arrays.GROUP),
            sizes=self._joined("sizes", arrays.SIZE),
            sums=self._joined("sums", float),
            choices=self._joined("choices", arrays.CHOICE),
            parts=np.array(rows["parts"], arrays.PART),
            shapes=np.array(rows["shapes"], arrays.SHAPE),
            knots=self._joined("knots", arrays.KNOT),
            timings=np.array(rows["timings"], float).reshape(-1, self.space.means.shape[1]),
            tilts=np.array(rows["tilts"], arrays.TILT),
            rates=self._joined("rates", arrays.RATE).reshape(-1, BINS),
            lowest=np.array(self.lowest, float),
        )


def pack(board: Board, mixture: Mixture) -> Packed:
    """A mixture on a board with the sources for which it was made. Its reserves and contracts may differ."""
    packer = _Packer(mixture.space, most_draws(board.sources))
    for component in mixture.components:
        packer.add(component)
    proposal = packer.proposal()
    most = packer.most + int(proposal.parts["count"].max(initial=0))
    return Packed(board._replace(catalogue=mixture.catalogue), proposal, most)
