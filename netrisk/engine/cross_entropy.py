"""Small tools that the pilots share."""

import numpy as np

from netrisk.models.checks import Array


def effective(weights: Array) -> float:
    """The effective sample size."""
    top = weights.max(initial=0)
    return float((weights / top).sum() ** 2 / ((weights / top) ** 2).sum()) if top > 0 else 0.0


def tempered(weights: Array, wanted: float = 40) -> Array:
    """Normalised weights, raised to the largest power up to 1 that leaves enough effective samples.

    A fit to a handful of samples would collapse. A tempered one moves part of the way instead.
    """
    scaled = weights / weights.max()
    wanted = min(wanted, np.count_nonzero(scaled) / 3)
    if effective(scaled) < wanted:
        low, high = 0.0, 1.0
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if effective(scaled**middle) >= wanted else (low, middle)
        scaled = scaled ** max(low, high / 2)
    return scaled / scaled.sum()


def significant(shift: float, noise: float, established: bool = False) -> float:
    """The shift if it stands out of its noise, else 0. Less is asked of one that was seen before."""
    return float(shift) if abs(shift) > (2.0 if established else 3.5) * noise else 0.0
