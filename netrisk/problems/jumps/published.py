"""The paper's estimator: a mixture of the nominal law and that law given enough big jumps.

The numbers of big jumps are drawn directly, from the count vectors that dominate one of the
alternatives. That takes no rejection, no inclusion-exclusion and no cancelling sum.
"""

import itertools
import math

import numpy as np
from scipy import special

from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.processes import Jumps, Process
from netrisk.problems.jumps._events import Orders
from netrisk.problems.jumps.events import Event
from netrisk.problems.jumps.sampler import Grid, JumpSampler

MOST_CELLS = 200_000


def _cuts(process: Process, alternatives: list[list[Jumps]]) -> Array:
    """[coordinate, down or up]: the hazard at which a jump becomes big."""
    sizes: dict[tuple[int, bool], float] = {}
    for need in itertools.chain(*alternatives):
        if sizes.setdefault((need.coordinate, need.size > 0), need.size) != need.size:
            raise InputError(
                f'method "published" takes one size for each direction of coordinate {need.coordinate}'
            )
    big = np.tile([0.0, math.inf], (len(process.laws), 1))
    for (i, up), size in sizes.items():
        big[i, int(up)] = process.laws[i].hazard(size)
    return big


class Published(JumpSampler):
    def __init__(
        self,
        process: Process,
        event: Event,
        alternatives: list[list[Jumps]],
        nominal: float,
        ordered: bool = False,
    ) -> None:
        big = _cuts(process, alternatives)
        grid = Grid(process, [np.r_[0, cuts, math.inf] for cuts in big])
        super().__init__(
            grid, event, grid.tables(np.array([grid.nominal, grid.nominal * [0, 1, 0]]), big, ordered)
        )
        self.nominal, self.ordered = nominal, ordered
        self.needs = np.zeros((len(alternatives), len(big), 2), np.int64)
        for a, alternative in enumerate(alternatives):
            for need in alternative:
                self.needs[a, need.coordinate, int(need.size > 0)] += need.count
        caps = self.needs.max(axis=0)
        if math.prod(int(cap) + 1 for cap in caps.ravel()) > MOST_CELLS:
            raise InputError(f'method "published" is limited to {MOST_CELLS:,} vectors of counts; use "auto"')
        self.laws = [self._count_law(i, cap) for i, cap in enumerate(caps)]
        cells = np.indices((caps + 1).ravel()).reshape(caps.size, -1).T.reshape(-1, *caps.shape)
        self.cells = cells[self._enough(cells)]
        chances = np.ones(len(self.cells))
        for i, (pairs, mass) in enumerate(self.laws):
            capped = np.zeros(caps[i] + 1)
            np.add.at(capped, tuple(np.minimum(pairs, caps[i]).T), mass)
            chances *= capped[tuple(self.cells[:, i].T)]
        self.chance, self.caps = float(chances.sum()), caps
        if not self.chance > 0:
            raise InputError("the stated jumps are impossible, or less likely than 1e-300")
        self.chances = chances / self.chance

    def _count_law(self, i: int, caps: Array) -> tuple[Array, Array]:
        """Pairs of (down, up) counts of a coordinate, and their probabilities."""
        steps, (down, small, up) = self.grid.expected[i, 0], self.grid.masses[i]
        ranges = [
            np.arange(1 + (cap > 0) * int(cap + 40 + steps * p + 10 * math.sqrt(steps * p)))
            for cap, p in zip(caps, (down, up), strict=True)
        ]
        pairs = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, 2)
        pairs = pairs[pairs.sum(axis=1) <= steps] if self.grid.walk else pairs
        total, log = (
            pairs.sum(axis=1),
            (special.xlogy(pairs, [down, up]) - special.gammaln(pairs + 1)).sum(axis=1),
        )
        if self.grid.walk:
            log += (
                special.gammaln(steps + 1)
                - special.gammaln(steps - total + 1)
                + special.xlogy(steps - total, small)
            )
        else:
            log += special.xlogy(total, steps) - steps * (down + up)
        return pairs, np.exp(log) * (1 - 1 / special.comb(total, pairs[:, 0]) if self.ordered else 1)

    def _enough(self, counts: Array) -> Array:
        met = np.asarray((counts[:, None] >= self.needs).all(axis=(2, 3)))
        return np.asarray(met.any(axis=1))

    def orders(self, rng: np.random.Generator, size: int) -> Orders:
        conditioned = rng.random(size) >= self.nominal
        cells, planted = (
            self.cells[rng.choice(len(self.cells), size, p=self.chances)],
            np.zeros((size, *self.caps.shape), np.int64),
        )
        for i, (pairs, mass) in enumerate(self.laws):
            for cell in np.unique(cells[:, i], axis=0):
                rows = conditioned & (cells[:, i] == cell).all(axis=1)
                within = mass * (np.minimum(pairs, self.caps[i]) == cell).all(axis=1)
                planted[rows, i] = rng.choice(pairs, rows.sum(), p=within / within.sum())
        expected = self.grid.expected[:, 0]
        if self.grid.walk:
            counts = np.tile(expected, (size, 1))
        else:
            counts = rng.poisson(
                expected * np.where(conditioned[:, None], self.grid.masses[:, 1], 1)
            ) + planted.sum(axis=2)
        return self._orders(conditioned.astype(np.int64), counts[:, :, None], planted)

    def weights(self, key: int, orders: Orders, hits: Array) -> Array:
        inside = (orders.components > 0) | self._enough(orders.seen[:, :, 0, [0, 2]])
        for k in np.flatnonzero(hits & inside & (orders.components == 0) & self.ordered):
            jumped = self.jumps_of((0.0, key, int(k), Orders(*(part[[k]] for part in orders))))
            hazards, (down, up) = jumped.hazards[: jumped.starts[1]], self.tables.big[0]
            inside[k] = (hazards[np.argmax(hazards < down) :] > up).any()
        return 1 / (self.nominal + (1 - self.nominal) * inside[hits] / self.chance)
