"""The importance mixture as Python objects, and its packing for the kernels (see ``_mixture``)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling import _mixture, shapes
from netrisk.sampling._mixture import BINS, EDGES, NO_OWNER, Proposal


@dataclass(frozen=True)
class Part:
    shape: Array | None = None
    timing: Array | None = None
    rate: float = 1.0
    boost: float = 1.0
    owner: int = NO_OWNER
    surge: float = 1.0
    chance: float = 0.0


@dataclass(frozen=True)
class Component:
    parts: dict[int, Part] = field(default_factory=dict)  # by source
    pool_sizes: Array = field(default_factory=lambda: np.ones(1))
    weight: float = 1.0
    evidence: float = 0.0  # the effective samples behind its fit


@dataclass(frozen=True)
class Pool:
    shares: Array  # of the pool's draws, by source
    repeats: Array  # the most draws that each source takes
    shapes: Array


@dataclass(frozen=True)
class Mixture:
    components: list[Component]
    pool: Pool

    def pack(self, layout: Layout) -> Proposal:
        degree = min(max(len(c.pool_sizes) for c in self.components) - 1, int(self.pool.repeats.sum()))
        pool = np.zeros(len(layout.sources), _mixture.POOLED)
        pool["repeats"], pool["weight"] = (
            np.minimum(self.pool.repeats, degree),
            self.pool.shares * max(degree, 1),
        )
        components = np.zeros(len(self.components), _mixture.COMPONENT)
        part_of = np.full((len(components), len(pool)), -1, np.int32)
        sizes = np.zeros((len(components), degree + 1))
        parts: list[tuple[float, ...]] = []
        timing, all_shapes, shape_sources = [], [self.pool.shapes], list(range(len(pool)))
        for c, component in enumerate(self.components):
            components[c] = len(parts), len(parts) + len(component.parts), component.weight
            np.add.at(
                sizes[c], np.minimum(np.arange(len(component.pool_sizes)), degree), component.pool_sizes
            )
            for source, part in component.parts.items():
                part_of[c, source] = len(parts)
                parts.append(_row(layout, source, part, -1 if part.shape is None else len(shape_sources)))
                timing.append(np.ones(layout.horizon) if part.timing is None else part.timing)
                if part.shape is not None:
                    all_shapes.append(part.shape[None])
                    shape_sources.append(source)
        components["weight"] /= components["weight"].sum()
        tails, floors = _tails(np.concatenate(all_shapes))
        pool["special"], pool["floor"] = (part_of >= 0).any(axis=0), math.inf
        np.minimum.at(pool["floor"], shape_sources, floors)
        return Proposal(
            components,
            np.cumsum(components["weight"]),
            np.array(parts, _mixture.PART),
            part_of,
            np.array(timing).reshape(len(parts), layout.horizon),
            tails,
            pool,
            sizes / sizes.sum(axis=1, keepdims=True),
            _pool_table(pool, degree),
        )


def plain(layout: Layout) -> Mixture:
    """The nominal law, for crude sampling through the mixture's kernels."""
    size = len(layout.sources)
    return Mixture([Component()], Pool(np.zeros(size), np.zeros(size, np.int64), np.zeros((size, BINS))))


def merged(mixtures: Sequence[Mixture], efforts: Array | None = None) -> Mixture:
    """One mixture that spends the given efforts, or equal ones, on several over the same sources."""
    components = []
    for m, effort in zip(mixtures, np.ones(len(mixtures)) if efforts is None else efforts, strict=True):
        total = sum(c.weight for c in m.components)
        components += [replace(c, weight=effort * c.weight / total) for c in m.components]
    shares = sum(m.pool.shares for m in mixtures) / np.array(len(mixtures))
    blend = sum(m.pool.shares[:, None] * m.pool.shapes for m in mixtures)
    blend = blend / np.maximum(shares * len(mixtures), 1e-300)[:, None]
    return Mixture(components, Pool(shares, np.max([m.pool.repeats for m in mixtures], axis=0), blend))


def _row(layout: Layout, source: int, part: Part, shape: int) -> tuple[float, ...]:
    log_norm = 0.0
    if part.boost != 1:
        log_norm = sum(count.log_pgf(part.boost) for count in layout.sources[source].counts)
    low = high = 0.0
    if part.shape is not None:
        low = max(shapes.quantile(part.shape, 1e-300), shapes.quantile(part.shape, 0.05) - 3)
        high = max(shapes.quantile(part.shape, 0.7) + 2.5, low + 1)
    decay = shapes.decay_for(layout.tail_indices[source])
    return (
        source,
        shape,
        part.owner,
        part.chance,
        part.rate,
        part.boost,
        part.surge,
        log_norm,
        low,
        high,
        decay,
    )


def _tails(masses: Array) -> tuple[Array, Array]:
    """Each shape's upper tail sums, and the hazard below which it has no mass."""
    tails = np.zeros((len(masses), BINS + 1))
    np.cumsum(masses[:, ::-1], axis=1, out=tails[:, -2::-1])
    used = tails[:, 0] > 0
    tails /= np.where(used, tails[:, 0], 1)[:, None]
    return tails, np.where(used, EDGES[(masses > 0).argmax(axis=1)], math.inf)


def _pool_table(pool: Array, degree: int) -> Array:
    table = np.zeros((len(pool) + 1, degree + 1))
    table[:, 0] = 1
    coefficients = [np.ones(len(pool))]
    for m in range(1, degree + 1):
        coefficients.append(coefficients[-1] * pool["weight"] / m * (pool["repeats"] >= m))
        added = sum(coefficients[j] * table[1:, m - j] for j in range(1, m + 1))
        table[:-1, m] = np.cumsum(np.asarray(added)[::-1])[::-1]
    return table
