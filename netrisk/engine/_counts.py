"""Count laws for compiled code: plain draws from a table, and exponentially tilted ones."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner
from netrisk.engine._random import uniform
from netrisk.models.checks import Array
from netrisk.models.counts import Count

_GUIDES = 256

COUNT = np.dtype([("mean", "f8"), ("excess", "f8"), ("offset", "i8"), ("most", "i8"), ("cap", "i8")])


class Counts(NamedTuple):
    rows: Array  # of COUNT; ``excess`` is variance / mean - 1, and ``most`` the largest plain draw
    cdf: Array  # P(N <= k) is at k - offset
    guide: Array  # guide[j, g]: where in ``cdf`` a search for g / 256 ends


def pack_counts(laws: Sequence[Count]) -> Counts:
    rows, tables, guides, size = [], [], [], 0
    for law in laws:
        low, high = law._bulk(1e-18)
        cdf = np.r_[1 - law.sf(np.arange(low, high)), 1.0]
        rows.append((law.expected, law.dispersion - 1, low - size, high, int(min(law.most, 4 * high + 2000))))
        tables.append(cdf)
        guides.append(size + np.searchsorted(cdf, np.arange(_GUIDES) / _GUIDES, side="right"))
        size += len(cdf)
    return Counts(np.array(rows, COUNT), np.concatenate(tables), np.array(guides, np.uint32))


@inline
def count_at(counts: Counts, j: int, u: float) -> int:
    """The count of law j at a uniform number."""
    k = np.uint64(counts.guide[j, np.uint32(u * _GUIDES)])
    while counts.cdf[k] < u:
        k += np.uint64(1)
    return np.int64(k) + counts.rows[j].offset


@inner
def log_pgf(law: Any, z: float) -> float:
    """log E[z^N]."""
    if law.excess == 0:
        return law.mean * (z - 1)
    return -law.mean / law.excess * math.log1p(-law.excess * (z - 1))


@inner
def draw_tilted(law: Any, z: float, stream: Array) -> int:
    """A draw from the law in proportion to P(N = k) z^k, by Panjer's recursion."""
    u = uniform(stream)
    if law.excess == -1:
        return law.most
    a, first = z * law.excess / (1 + law.excess), z * law.mean / (1 + law.excess)
    k, log_mass = 0, log_pgf(law, 0.0) - log_pgf(law, z)
    while log_mass < -600 and k < law.cap:  # Counts whose probability would underflow are passed over.
        log_mass += math.log((a * k + first) / (k + 1))
        k += 1
    mass = math.exp(log_mass)
    while u > mass and k < law.cap:
        u -= mass
        mass *= (a * k + first) / (k + 1)
        k += 1
    return k
