"""Share a mixture's samples out among its components."""

from collections.abc import Sequence

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling.mixture import Component

STEPS = 12
CAUTION = 0.35
"""This much of the shares follows the root of each component's mass. A pilot sees little of a minor
route, and the best shares for its own paths would starve that route."""
NOMINAL_IF_COMMON, NOMINAL_IF_RARE = 0.1, 0.02
"""The least share of the model's own law. It bounds every weight, but that helps only for a common event."""
COMMON = 1e-4
DROPPING_COST = 0.01
"""Dropping components may raise the second moment by this share. Each makes every sample slower."""
BROAD_MASS = 0.01  # A component that has walks, no plants and this share of the paths is never dropped.
KEPT = 2  # The model's own law and the broad tilt come first, and are never dropped.
FREE = 5  # So few components cost too little to be worth pruning.


def masses(chances: Array, weights: Array) -> Array:
    """Each component's share of the weighted paths, given the chance that each path is its own."""
    return weights @ chances / weights.sum()


def _best_factors(squares: Array, chances: Array, before: Array) -> Array:
    """With each share multiplied by f, a path's weight is divided by ``chances @ f``. The second moment is
    convex in f, and at its least every component in use lowers it at the same rate.
    """
    factors = np.ones(len(before))
    for _ in range(STEPS):
        slopes = (squares / np.maximum(chances @ factors, 1e-100) ** 2) @ chances / before
        factors *= np.sqrt(slopes / slopes.max())
        factors /= factors @ before
    return factors


def _without_idlers(squares: Array, chances: Array, shares: Array, before: Array, broad: Array) -> Array:
    """Drop, one by one, the components whose paths the others cover nearly as well.

    The ``broad`` ones stay, since they are there for the paths that the pilot has not seen.
    """
    parts = chances * (shares / before)
    allowed = (1 + DROPPING_COST) * squares @ (1 / np.maximum(parts.sum(axis=1), 1e-100))
    shares, allowed = shares.copy(), allowed * shares.sum()
    while True:
        others = np.maximum(parts.sum(axis=1)[:, None] - parts, 1e-100)
        moments = np.where((shares > 0) & ~broad, squares @ (1 / others) * (shares.sum() - shares), np.inf)
        idlest = int(moments[KEPT:].argmin()) + KEPT
        if not moments[idlest] < allowed:
            return shares
        shares[idlest], parts[:, idlest] = 0.0, 0.0
        allowed = min(allowed, (1 + DROPPING_COST) * moments[idlest])


def shared_out(
    components: Sequence[Component], chances: Array, weights: Array, probability: float, prune: bool
) -> Array:
    """Shares near those that minimise the second moment.

    With ``prune``, a component that does not earn its keep gets the share 0.
    """
    before = np.array([component.share for component in components])
    squares = (weights / weights.max()) ** 2
    roots = np.sqrt(masses(chances, weights)) + 0.02
    shares = (1 - CAUTION) * _best_factors(squares, chances, before) * before + CAUTION * roots / roots.sum()
    shares[0] = max(shares[0], NOMINAL_IF_COMMON if probability > COMMON else NOMINAL_IF_RARE)
    shares[1] = max(shares[1], shares[0] / 2)
    if not prune or len(shares) <= FREE:
        return shares
    broad = np.array([bool(component.walked) and not component.plants for component in components])
    return _without_idlers(squares, chances, shares, before, broad & (masses(chances, weights) > BROAD_MASS))
