"""Lower bounds on a probability, against which a pilot and then its run check themselves.

A component's own samples, weighted as if it were alone, measure the chance of the routes that it can draw.
That is at most the whole chance, whatever the other components miss. For the members' product it is the
product of their own chances.
"""

import math
from collections.abc import Sequence

import numpy as np

from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.sampling.mixture import Component
from netrisk.sampling.population import Population

FEWEST_HITS = 30
CUT = 0.9
"""Weights are cut down to this quantile of themselves. That lowers the bound, and makes its error sure."""
ERRORS = 4.0  # Of the bound, and of an estimate that is held to it.


def lower_bounds(components: Sequence[Component], population: Population, size: int) -> Array:
    """For each component, from a round of ``size`` samples."""
    drawn, bounds = population.hits["component"], np.zeros(len(components))
    for c in np.flatnonzero(np.bincount(drawn) >= FEWEST_HITS).tolist():
        weights = 1 / population.paths.ratios[drawn == c, c]
        cut = np.quantile(weights, CUT)
        if 0 < cut < math.inf:
            shares = np.minimum(weights / cut, 1.0)
            bounds[c] = (
                cut * (shares.sum() - ERRORS * math.sqrt(shares @ shares)) / (size * components[c].share)
            )
    return bounds


def is_below(estimate: Estimate, bound: float) -> bool:
    error = 0.0 if math.isnan(estimate.std_error) else estimate.std_error
    return estimate.value + ERRORS * error < bound


def shortfall(estimate: Estimate, bound: float) -> list[str]:
    """A warning, if an estimate with hits is below a bound."""
    if not (estimate.value and is_below(estimate, bound)):
        return []
    return [
        f"the run has missed a way to fail: its pilot showed that the probability is at least {bound:.3g}"
    ]
