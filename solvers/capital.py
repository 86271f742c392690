"""One step of the capital programme: the cheapest capital under linearised limits."""

from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.solvers.programme import Programme


def cheapest_step(
    costs: Array, excess: Array, slopes: Array, low: Array, high: Array, solver: Any = None
) -> Array:
    """Minimise costs @ d subject to excess + slopes @ d <= 0 and low <= d <= high.

    Where the bounds leave a limit out of reach, it is missed by as little as they allow.
    """
    span = np.maximum(high - low, 1e-300)
    prices = costs * span / (costs * span).max()
    programme = Programme("capital", solver)
    steps = [
        programme.variable(price, a, b) for price, a, b in zip(prices, low / span, high / span, strict=True)
    ]
    for over, row in zip(excess, slopes * span, strict=True):
        size = np.abs(row).max() or 1.0
        miss = programme.variable(cost=100 * len(steps))
        programme.require([*zip(steps, row / size, strict=True), (miss, -1)], most=-over / size)
    return programme.optimum()[: len(steps)] * span
