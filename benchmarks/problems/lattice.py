"""Sums of losses on a lattice, with positive terms only, so that a tail of 1e-40 keeps its digits.

A law is an array of n + 2 numbers: its masses at 0, 1, ..., n - 1 steps, then the mass beyond those, and
that mass's first moment in steps. Mixing laws is then adding arrays.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.problems.laws import TOP_HAZARD, Array

NEGLIGIBLE = 1e-120  # Smaller masses are dropped, since subnormal numbers make a convolution slow.
POISSON_PIECE = 0.05  # A Poisson count is halved down to this mean, for which twelve terms are plenty.
POISSON_TERMS = 12


def nothing(n: int) -> Array:
    law = np.zeros(n + 2)
    law[0] = 1
    return law


def discretised(loss: Callable[[Array], Array], step: float, n: int, below: float = math.inf) -> Array:
    """The law of ``loss(H)`` for an exponential H, with its mean kept, and only the part under ``below``."""
    edges = np.concatenate([np.geomspace(1e-12, 1, n // 2), np.linspace(1, TOP_HAZARD, 4 * n)[1:]])
    # Cut each interval until it spans half a step, which also closes in on the jump at a franchise.
    parts = 1 + np.floor(np.abs(np.diff(np.minimum(loss(edges) / step, n))) * 2)
    places = np.append(0, np.cumsum(parts))
    edges = np.interp(np.arange(places[-1] + 1), places, edges)
    widths = np.diff(edges)
    masses = -np.exp(-edges[:-1]) * np.expm1(-widths)
    steps = loss(edges[:-1] + widths / 2 - widths**2 / 12) / step
    masses[steps * step >= below] = 0
    inside = steps < n - 1
    cells = steps[inside].astype(int)
    upper = masses[inside] * (steps[inside] - cells)
    law = np.bincount(cells, masses[inside] - upper, n) + np.bincount(cells + 1, upper, n)
    return np.append(law, [masses[~inside].sum(), masses[~inside] @ steps[~inside]])


def plus(a: Array, b: Array) -> Array:
    """The law of the sum of two independent losses."""
    n = len(a) - 2
    steps = np.arange(2 * n - 1)
    full = np.convolve(a[:n], b[:n])
    full[full < NEGLIGIBLE] = 0
    mass_a, mass_b = a[:n].sum(), b[:n].sum()
    beyond = full[n:].sum() + a[n] * (mass_b + b[n]) + mass_a * b[n]
    moment = full[n:] @ steps[n:]
    moment += a[n + 1] * (mass_b + b[n]) + a[n] * (b[:n] @ steps[:n] + b[n + 1])
    moment += b[n + 1] * mass_a + b[n] * (a[:n] @ steps[:n])
    return np.append(full[:n], [beyond, moment])


def times(law: Array, count: int) -> Array:
    """The law of the sum of ``count`` independent copies."""
    if count == 1:
        return law
    half = times(plus(law, law), count // 2)
    return plus(half, law) if count % 2 else half


def compound(count: Any, law: Array) -> Array:
    """The law of the sum of a random number of losses. A negative binomial count needs a whole ``size``."""
    zero = nothing(len(law) - 2)
    if not isinstance(count, dict):
        pieces = 2 ** max(3, math.ceil(math.log2(count / POISSON_PIECE)))
        piece = zero
        for k in range(POISSON_TERMS, 0, -1):
            piece = zero + count / pieces / k * plus(piece, law)
        return times(math.exp(-count / pieces) * piece, pieces)
    if count["family"] == "fixed":
        return times(law, count["count"])
    if count["family"] == "binomial":
        return times((1 - count["probability"]) * zero + count["probability"] * law, count["trials"])
    # A geometric series is the product of the terms 1 + x^(2^j).
    ratio = count["mean"] / (count["mean"] + count["size"])
    geometric, power = (1 - ratio) * zero, ratio * law
    while power[:-1].sum() > math.sqrt(NEGLIGIBLE):
        geometric = geometric + plus(geometric, power)
        power = plus(power, power)
    return times(geometric, count["size"])


def split(law: Array, level: float) -> tuple[Array, Array]:
    """The parts below and above a level in steps, where each mass is spread over one step about its point."""
    n = len(law) - 2
    above = law * np.append(np.clip(np.arange(n) + 0.5 - level, 0, 1), [1, 1])
    return law - above, above


def excess(law: Array, level: float) -> float:
    """E (X - level)+ in steps, for a level on the lattice's range."""
    n = len(law) - 2
    return law[:n] @ np.maximum(np.arange(n) - level, 0) + law[n + 1] - level * law[n]


def tail(law: Array, levels: Array) -> Array:
    """The mass above each of some levels in steps, as ``split`` has it."""
    from_point = np.cumsum(law[-2::-1])[::-1]
    return np.interp(levels, np.arange(len(from_point)) - 0.5, from_point)


def extrapolated(found: Array) -> tuple[Array, Array]:
    """Values and relative errors, from those on three lattices that each halve the step of the last.

    A lattice's error in the logarithm falls with the square of its step.
    """
    logs = np.log(found)
    coarser, finer = (4 * logs[1:] - logs[:-1]) / 3
    return np.exp(finer), np.maximum(np.abs(finer - coarser), np.abs(finer - logs[-1]) / 4)
