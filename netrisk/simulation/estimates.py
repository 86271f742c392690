"""A probability, a mean and the tail measures of a user's own array, with the reasons to doubt them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.engine.tally import ANY, POSITIVE, PROBABILITY, dominance
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.results.estimate import Estimate, exact

_MOST_EXTREMES, _FEWEST_EXTREMES = 200, 50  # Of the terms of a mean, from which their tail index is read.
_SURE = 3.0  # Standard errors by which that index must lie below 2.


def one_a_path(field: str, given: Any, size: int) -> Array:
    """A user's array, if it has a number for each path."""
    try:
        found = np.asarray(given)
    except ValueError:
        raise InputError(f"{field} must be an array with one number for each path") from None
    if found.dtype.kind not in "biuf":
        raise InputError(f"{field} must be an array of numbers or of True and False, not of {found.dtype}")
    if found.shape != (size,):
        hint = "; pick one column, or combine them along axis 1" if found.ndim > 1 else ""
        raise InputError(f"{field} must have the shape ({size},), one for each path, not {found.shape}{hint}")
    return found


def flags(field: str, given: Any, size: int) -> Array:
    """A user's event, as True or False for each path."""
    found = one_a_path(field, given, size)
    if found.dtype != bool and not np.isin(found, (0, 1)).all():
        raise InputError(f"{field} must be True or False for each path, such as reserve[:, 0] < 100")
    return found.astype(bool, copy=False)


def unmet(weighting: Weighting) -> Estimate:
    """What stands for any figure, given an event that no path has."""
    if weighting.reason:
        return exact(math.nan, "the condition never holds")
    doubt = f"no hits of the condition in {weighting.size:,} samples, so the value is unknown"
    return Estimate(math.nan, math.nan, weighting.size, effective_samples=0.0, warnings=(doubt,))


def probability(weighting: Weighting, event: Array) -> Estimate:
    """It is read from the rarer of an event and its opposite, which may be seen too seldom."""
    found = weighting.mean(event, PROBABILITY)
    if found.value <= 0.5 or found.exact:
        return found
    opposite = weighting.mean(~event, PROBABILITY)
    if not opposite.value:
        doubt = f"all {len(event):,} samples hit the event, so its distance from 1 is unknown"
        return replace(found, value=1.0, std_error=math.nan, warnings=(doubt,))
    return replace(opposite, value=1 - opposite.value)


def _index_below_two(sizes: Array, chances: Array) -> float | None:
    """Hill's estimate of the tail index of some positive sizes, if it is clearly below 2."""
    count = min(math.isqrt(len(sizes)), _MOST_EXTREMES)
    if count < _FEWEST_EXTREMES:
        return None
    order = np.argpartition(sizes, -count - 1)
    edge, extremes = sizes[order[-count - 1]], order[-count:]
    growth = float(np.average(np.log(sizes[extremes] / edge), weights=chances[extremes]))
    return 1 / growth if 2 * growth > 1 + _SURE / math.sqrt(count) else None


def _heavy_tail(sizes: Array, chances: Array) -> tuple[str, ...]:
    """A warning if the sizes seem to have no variance, and the weights do not make up for that."""
    counted = sizes * chances > 0
    sizes, chances = sizes[counted], chances[counted]
    index = _index_below_two(sizes, chances)
    if index is None or _index_below_two(sizes * chances, np.ones(len(sizes))) is None:
        return ()
    return (
        f"the largest values have a tail index near {index:.1f}, so the error bar of a mean may be much "
        "too small; aim the sample at them",
    )


def mean(weighting: Weighting, values: Array) -> Estimate:
    found = weighting.mean(values, ANY)
    if found.exact:
        return found
    sizes = weighting.mean(np.abs(values))
    found = replace(found, _range=POSITIVE if values.min() >= 0 else ANY)
    if not sizes.value:
        return found
    doubts = dominance(sizes.effective_samples, sizes.largest_share)
    return found._warned(*(doubts or _heavy_tail(np.abs(values - found.value), weighting.weights)))


def value_at_risk(weighting: Weighting, values: Array, level: float) -> Estimate:
    return WeightedLaw(values, weighting).quantile(level)


def expected_shortfall(weighting: Weighting, values: Array, level: float) -> Estimate:
    law = WeightedLaw(values, weighting)
    found, value = law.shortfall(level), law._at(1 - level)
    beyond = law.count_above(value)
    if found.exact or found.warnings:
        return found
    if not beyond:
        return found._warned("no path exceeded the value at risk, so the shortfall may be higher")
    return found._warned(*_heavy_tail(law.values[:beyond] - value, law.weights[:beyond]))
