"""A second opinion: the same number from an independent method, and whether the two agree."""

import math
from dataclasses import replace

from netrisk.results.estimate import Estimate

DISAGREEMENT = 3.5
"""Combined standard errors. Two honest estimates are further apart once in 2,000 runs."""


def seconded(first: Estimate, second: Estimate) -> Estimate:
    """The first estimate, carrying the second, with a warning if they disagree or cannot be compared."""
    both = replace(first, second_opinion=second)
    error = math.hypot(first.std_error, second.std_error)
    if math.isnan(error) or second.warnings:
        return both._warned(f"the second opinion ({second.method}) gave no answer to rely on: {second}")
    if abs(first.value - second.value) > DISAGREEMENT * error:
        return both._warned(
            f"the second opinion ({second.method}) disagrees: it gives {second}, against {first}; "
            "one of the two may have missed a route to the event"
        )
    return both
