"""Turn a mixture into the arrays that its kernels read."""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._linking import link
from netrisk.engine._counts import COUNT
from netrisk.market.build.game import Board, most_draws, new_game
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.sampling import _proposal as arrays
from netrisk.sampling._proposal import BINS, EDGES, Proposal, Scratch, Trial
from netrisk.sampling.mixture import ANY_SIZE, Component, Member, Mixture, Product, Shape, Tilt
from netrisk.sampling.space import FASTEST_DECAY, Space
from netrisk.sampling.walks import Tables, Walk

HEAVY_PLANTS = 0.7
"""So many of a path's plants have the heavy tail, on average. One is enough to steady the spillover."""
ONE_MORE = 0.12
"""The chance that a product takes one more member, which stands in for a guard on their sources."""

_GUARD_KNOTS = np.array([1.0, 2.5, 4.0, 6.0, 8.5])  # Above a source's ordinary level: 1 in 3 to 1 in 5,000.
_GUARD_SHAPE = Shape(_GUARD_KNOTS, np.array([0.2, 0.3, 0.25, 0.15, 0.1]))
_RARE_GUARD_SHAPE = Shape(np.r_[0.0, _GUARD_KNOTS], np.array([0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))


class Packed(NamedTuple):
    """A mixture on a board. It holds arrays only, so it pickles cheaply."""

    board: Board
    proposal: Proposal
    most: Array  # the most draws of each source
    side: Board | None  # on which the products' shared draws are played

    def trial(self, goal: Goal) -> Trial:
        """Fresh buffers for one thread."""
        game, proposal = new_game(self.board, goal, self.most), self.proposal
        sources, periods = self.board.sources.count_law.shape
        side = game
        if self.side is not None:
            nobody = np.zeros(len(self.side.market.reserves))
            side = new_game(self.side, Goal(nobody, nobody, 1, periods, play_on=True), self.most)
        members = proposal.products["size"].max(initial=0)
        scratch = Scratch(
            part_of=np.empty(sources, np.int64),
            tilt_of=np.empty(sources, np.int64),
            walk_of=np.empty(sources, np.int64),
            scores=np.empty((sources, periods), arrays.SCORE),
            plants=np.empty(periods, np.int64),
            count_law=np.zeros(1, COUNT),
            notable=np.empty(len(game.draws.hazards), arrays.NOTABLE),
            firsts=np.empty(sources + 1, np.int64),
            sums=np.zeros((sources, periods + 1)),
            part_ratios=np.empty(len(proposal.parts)),
            ratios=np.empty(len(proposal.components)),
            polynomials=np.empty((2, proposal.parts["count"].max(initial=0) + 1)),
            product_ratios=np.empty(len(proposal.products)),
            margins=np.empty((len(proposal.owned), len(side.market.reserves))),
            played=np.zeros(len(proposal.owned), bool),
            standings=np.zeros(members, arrays.STANDING),
            selections=np.empty((members + 1, proposal.products["needed"].max(initial=0) + 2)),
        )
        trial = Trial(game, side, proposal, scratch)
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


class _Packer:
    def __init__(self, space: Space, most: Array) -> None:
        self.space, self.most, self.plain_most = space, most.copy(), most
        self.rows: dict[str, list[Any]] = {name: [] for name in Proposal._fields}
        self.lengths = dict.fromkeys(("knots", "steps", "numbers"), 0)
        self.products: dict[Product, int] = {}
        self.tables: dict[Tables, tuple[int, int]] = {}  # Where their numbers and steps start.
        self.owned: dict[bytes, int] = {}
        self.side: Board | None = None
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

    def _choices(self, parts: list[int], odds: Any) -> tuple[int, int]:
        first, total = len(self.rows["choices"]), sum(odds)
        self.rows["choices"] += [(each / total, part) for each, part in zip(odds, parts, strict=True)]
        return first, len(self.rows["choices"])

    def _walk(self, walk: Walk) -> None:
        tables, aim0 = walk.tables, len(self.rows["aims"])
        if tables not in self.tables:
            self.tables[tables] = self._extend("numbers", tables.numbers), self._extend("steps", tables.steps)
            self.most = np.maximum(self.most, tables.most_draws)
        base, step0 = self.tables[tables]
        self.rows["aims"] += walk.aims
        floats = tables.cell, walk.offset, walk.usual, walk.least, walk.most, walk.strength
        integers = base, tables.top, step0, tables.length, tables.timed
        self.rows["walks"].append((*floats, *integers, aim0, len(self.rows["aims"]), walk.column))

    def _member(self, member: Member) -> None:
        first = len(self.rows["walks"])
        for walk in member.walks:
            self._walk(walk)
        parts = [self._part(way.source, 1, ANY_SIZE, way.hazard, 1.0, way.source, -1) for way in member.ways]
        choices = self._choices(parts, [way.odds for way in member.ways])
        heavy = member.heavy if parts else 0.0
        self.rows["members"].append((heavy, member.company, first, len(self.rows["walks"]), *choices))

    def _own_row(self, product: Product) -> int:
        """A mixture has one board for its shared draws. A product of another does without."""
        if self.side is None:
            self.side = product.board
        if product.board is None or product.board is not self.side:
            return -1
        if product.own.tobytes() not in self.owned:
            self.owned[product.own.tobytes()] = len(self.owned)
            self.rows["owned"].append(product.own)
        return self.owned[product.own.tobytes()]

    def _product(self, product: Product | None) -> int:
        if product is None:
            return -1
        if product not in self.products:
            self.products[product] = len(self.products)
            member0, band0 = len(self.rows["members"]), len(self.rows["bands"])
            for band in product.bands:
                for member in band:
                    self._member(member)
            self.rows["bands"] += product.edges
            places = len(product.bands[0]), member0, band0, len(self.rows["bands"])
            row = ONE_MORE, self._own_row(product), product.anchor, product.needed, *places
            self.rows["products"].append(row)
        return self.products[product]

    def _guard(self, taken: frozenset[int], tilts: dict[int, int]) -> tuple[int, int]:
        space = self.space
        sources = [source for source in space.random.tolist() if source not in taken]
        parts = []
        for s in sources:
            shape = _GUARD_SHAPE if space.expected[s] >= 1 else _RARE_GUARD_SHAPE
            shape = shape if space.sized[s] else ANY_SIZE
            parts.append(self._part(s, 1, shape, float(space.ordinary[s]), 0.6, s, tilts.get(s, -1)))
        odds = (FASTEST_DECAY / space.decays[sources]) ** 2  # Heavier tails need more of the guard.
        odds *= space.breadth[sources]  # So does a shared source, which any company's bad luck can help.
        return self._choices(parts, odds.tolist())

    def add(self, component: Component) -> None:
        tilt0, parts = len(self.rows["tilts"]), []
        tilts = {tilt.source: self._tilt(tilt) for tilt in component.tilts}
        sized = sum(plant.count for plant in component.plants if self.space.sized[plant.source])
        for plant in component.plants:
            self.rows["timings"].append(plant.timing)
            timing, tilt = len(self.rows["timings"]) - 1, tilts.get(plant.source, -1)
            heavy = HEAVY_PLANTS / sized if self.space.sized[plant.source] else 0.0
            parts.append(self._part(plant.source, plant.count, plant.shape, 0.0, heavy, timing, tilt))
        plants, guard = self._choices(parts, [1.0] * len(parts)), (0, 0)
        if component.guard:
            guard = self._guard(component.walked | {plant.source for plant in component.plants}, tilts)
        chances = component.share, component.guard if guard[1] > guard[0] else 0.0
        products = self._product(component.lead), self._product(component.product)
        row = *chances, *products, *plants, *guard, tilt0, len(self.rows["tilts"])
        self.rows["components"].append(row)

    def _joined(self, name: str, dtype: Any) -> Array:
        """By their bytes, as numpy would compare every pair of record types field by field."""
        return np.frombuffer(bytearray().join(each.tobytes() for each in self.rows[name]), dtype)

    def proposal(self) -> Proposal:
        rows = self.rows
        components = np.array(rows["components"], arrays.COMPONENT)
        return Proposal(
            components=components,
            cumulative=components["share"].cumsum(),
            choices=np.array(rows["choices"], arrays.CHOICE),
            parts=np.array(rows["parts"], arrays.PART),
            shapes=np.array(rows["shapes"], arrays.SHAPE),
            knots=self._joined("knots", arrays.KNOT),
            timings=np.array(rows["timings"], float).reshape(-1, self.space.means.shape[1]),
            tilts=np.array(rows["tilts"], arrays.TILT),
            rates=self._joined("rates", arrays.RATE).reshape(-1, BINS),
            lowest=np.array(self.lowest, float),
            products=np.array(rows["products"], arrays.PRODUCT),
            bands=np.array(rows["bands"], float),
            owned=np.array(rows["owned"], bool).reshape(len(self.owned), len(self.most)),
            members=np.array(rows["members"], arrays.MEMBER),
            walks=np.array(rows["walks"], arrays.WALK),
            steps=self._joined("steps", arrays.STEP),
            aims=np.array(rows["aims"], arrays.AIM),
            numbers=self._joined("numbers", float),
        )


def pack(board: Board, mixture: Mixture) -> Packed:
    """A mixture on a board with the sources for which it was made. Its reserves and contracts may differ."""
    packer = _Packer(mixture.space, most_draws(board.sources))
    for component in mixture.components:
        packer.add(component)
    proposal = packer.proposal()
    most = packer.most + int(proposal.parts["count"].max(initial=0))
    return Packed(board._replace(catalogue=mixture.catalogue), proposal, most, packer.side)
