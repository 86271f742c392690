"""What the samplers of paths share: bins, tables, batches, and the paths that they keep."""

from typing import Any

import numpy as np

from netrisk.compiled._lanes import LANES
from netrisk.engine._random import new_stream
from netrisk.engine.run import Batch, Sampler
from netrisk.models.checks import Array
from netrisk.models.distributions import pack
from netrisk.models.processes import Process, RandomWalk
from netrisk.problems.jumps._events import Orders
from netrisk.problems.jumps._paths import GUIDES, Jumped, Tables, draw_jumps
from netrisk.problems.jumps.events import Event
from netrisk.problems.jumps.tilting import bin_masses

KEPT_PATHS = 12


def guides(cumulative: Array) -> Array:
    """For each row, the bin at each multiple of 1 / GUIDES, where a search can start."""
    steps = np.arange(GUIDES) / GUIDES
    found = np.apply_along_axis(lambda row: np.searchsorted(row, steps, side="right") - 1, -1, cumulative)
    return np.ascontiguousarray(found, np.uint32)


def worth_keeping(weights: Array, key: int) -> list[tuple[float, int]]:
    """A batch's hits with the highest priorities. Over all batches, those are a sample given the event."""
    priorities = weights / np.random.default_rng([abs(key), 1]).standard_exponential(len(weights))
    hits = np.flatnonzero(weights)
    return [(priorities[k], int(k)) for k in hits[np.argsort(-priorities[hits])[:KEPT_PATHS]]]


class Grid:
    """Bins of each coordinate's hazard, and slices of the horizon."""

    def __init__(self, process: Process, edges: list[Array], times: Array | None = None) -> None:
        self.process, self.walk = process, isinstance(process, RandomWalk)
        size = max(map(len, edges))
        # Padding makes empty bins.
        self.edges = np.array([np.r_[np.zeros(size - len(row)), row] for row in edges])
        self.masses = bin_masses(self.edges)
        times = np.array([0, process.horizon]) if times is None else times
        self.slices = np.unique(times.round()) if self.walk else times
        self.expected = np.outer(process.rates, np.diff(self.slices))
        self.nominal = self.expected[:, :, None] * self.masses[:, None]
        """[coordinate, slice, bin]: the expected number of jumps."""

    def tables(self, intensities: Array, big: Array | None = None, ordered: bool = False) -> Tables:
        cumulative = np.zeros((*intensities.shape[:-1], intensities.shape[-1] + 1))
        cumulative[..., 1:] = np.where(
            intensities.any(axis=-1, keepdims=True), intensities, self.masses[:, None]
        ).cumsum(axis=-1)
        cumulative /= cumulative[..., -1:]
        laws, drift = pack(self.process.laws), self.process.drift
        big = np.zeros((len(drift), 2)) if big is None else big
        return Tables(
            laws,
            self.edges,
            np.exp(-self.edges),
            cumulative,
            guides(cumulative),
            self.slices,
            drift,
            self.walk,
            big,
            ordered,
        )


def plain_grid(process: Process) -> Grid:
    return Grid(process, [np.array([0, np.inf])] * len(process.laws))


class JumpSampler(Sampler):
    """A batch's extra is its best candidates for a weighted sample of the paths in the event."""

    def __init__(self, grid: Grid, event: Event, tables: Tables) -> None:
        self.grid, self.event, self.tables = grid, event, tables
        self.cost = 4 * float(grid.expected.sum()) + grid.nominal.size

    def orders(self, rng: np.random.Generator, size: int) -> Orders:
        raise NotImplementedError

    def weights(self, key: int, orders: Orders, hits: Array) -> Array:
        raise NotImplementedError

    def _orders(self, components: Array, counts: Array, planted: Array | None = None) -> Orders:
        size, shape = len(components), self.grid.nominal.shape
        planted = np.zeros((size, shape[0], 2), np.int64) if planted is None else planted
        return Orders(
            components, np.ascontiguousarray(counts, np.int64), planted, np.zeros((size, *shape), np.float32)
        )

    def _room(self, orders: Orders) -> Jumped:
        size = int(orders.counts.sum(axis=(1, 2)).max()) + 2 * LANES + len(self.tables.drift)
        starts, marks = np.zeros(len(self.tables.drift) + 1, np.int64), np.zeros(size, np.int64)
        return Jumped(new_stream(), starts, np.zeros(size), np.zeros(size), np.zeros(size), marks)

    def weigh(self, key: int, size: int) -> tuple[Orders, Array]:
        orders = self.orders(np.random.default_rng(abs(key)), size)
        hits, weights = self.event.judge(self.tables, self._room(orders), key, orders), np.zeros(size)
        weights[hits] = self.weights(key, orders, hits)
        return orders, weights

    def sample(self, key: int, size: int) -> Batch:
        orders, weights = self.weigh(key, size)
        kept = [
            (priority, key, k, Orders(*(part[[k]] for part in orders)))
            for priority, k in worth_keeping(weights, key)
        ]
        return Batch(weights[None], kept)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return sorted(extras + extra, key=lambda kept: -kept[0])[:KEPT_PATHS]

    def jumps_of(self, kept: tuple[float, int, int, Orders]) -> Jumped:
        _, key, sample, orders = kept
        jumped = self._room(orders)
        draw_jumps(
            self.tables,
            jumped,
            key,
            sample,
            int(orders.components[0]),
            orders.counts[0],
            orders.planted[0],
            orders.seen[0].copy(),
        )
        return jumped
