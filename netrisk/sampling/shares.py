"""Share a mixture's samples out among its components."""

from collections.abc import Sequence

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling.mixture import Component

STEPS = 12
CAUTION = 0.35
"""This much of the shares follows the root of each component's mass. A pilot sees little of a minor
route, and the best shares for its own paths would starve that route."""
NOMINAL_IF_COMMON, NOMINAL_IF_RARE = 0.15, 0.03
"""The least share of the model's own law. It bounds every weight, but that helps only for a common event."""
COMMON = 1e-4


def masses(chances: Array, weights: Array) -> Array:
    """Each component's share of the weighted paths, given the chance that each path is its own."""
    return weights @ chances / weights.sum()


def shared_out(components: Sequence[Component], chances: Array, weights: Array, probability: float) -> Array:
    """Shares near those that minimise the second moment. The first component is the model's own law.

    With each share multiplied by f, a path's weight is divided by ``chances @ f``. The moment is convex
    in f, and at its least every component in use lowers it at the same rate.
    """
    before = np.array([component.share for component in components])
    squares, factors = (weights / weights.max()) ** 2, np.ones(len(before))
    for _ in range(STEPS):
        slopes = (squares / np.maximum(chances @ factors, 1e-100) ** 2) @ chances / before
        factors *= np.sqrt(slopes / slopes.max())
        factors /= factors @ before
    roots = np.sqrt(masses(chances, weights)) + 0.02
    shares = (1 - CAUTION) * factors * before + CAUTION * roots / roots.sum()
    shares[0] = max(shares[0], NOMINAL_IF_COMMON if probability > COMMON else NOMINAL_IF_RARE)
    return shares
