"""Histograms of a big draw's hazard, smoothed so that no nearby size is starved."""

import math

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._mixture import BINS, EDGES, NOMINAL

_LOWS = EDGES[:-1]
_WIDTHS = np.minimum(np.diff(EDGES), 2.0)
_BELOW = ((0.05, 0.5), (0.015, 2.0))  # (share, mean distance) of the mass smeared downwards
_SLIVER = 0.15
"""A bin's least ratio over the next one's. A threshold may lie at the very top of a bin that had no hit."""
_DEPTH = 7.0  # The smear stops this far below the bulk.


def decay_for(tail_index: float) -> float:
    """The rate of a shape's upper tail. Below 1 - 1/alpha, a weighted loss stays bounded."""
    return max(0.8 * (1 - 1 / tail_index), 0.02) if tail_index > 1 else 0.6


def histogram(hazards: Array, weights: Array) -> Array:
    bins = np.clip(np.searchsorted(EDGES, hazards, side="right") - 1, 0, BINS - 1)
    return np.bincount(bins, weights, BINS)


def _unit(mass: Array) -> Array:
    return mass / mass.sum()


def _smear(mass: Array, rate: float) -> Array:
    """Spread each bin's mass exponentially: upwards for a positive rate, else downwards."""
    way = slice(None, None, 1 if rate > 0 else -1)
    with np.errstate(divide="ignore"):
        running = np.logaddexp.accumulate((np.log(mass) + rate * _LOWS)[way])[way]
    return _unit(np.exp(running - rate * _LOWS) * _WIDTHS)


def smooth(mass: Array, decay: float, floor: float, doubt: float = 1.0) -> Array:
    """A shape from a raw histogram, with nothing below ``floor``.

    Failure is nearly always likelier after a bigger draw, so the ratio to the nominal law is made
    non-decreasing. Then come a smear downwards, scaled by ``doubt``, and a tail of the given rate.
    """
    first = min(int(np.searchsorted(EDGES, floor)), BINS - 1)
    mass = mass.copy()
    mass[first] += mass[:first].sum()
    mass[:first] = 0
    ratio = np.maximum.accumulate(_unit(mass) / NOMINAL)
    ratio[first:-1] = np.maximum(ratio[first:-1], _SLIVER * ratio[first + 1 :])
    bulk = _unit(ratio * NOMINAL)
    shape = bulk + (0.3 if decay < 0.4 else 0.08) * _smear(bulk, decay)
    for share, distance in _BELOW:
        shape += doubt * share * _smear(bulk, -1 / distance)
    shape[max(quantile(bulk, 0.002) - _DEPTH, _LOWS[first]) > _LOWS] = 0
    return _unit(shape)


def around(anchors: list[float], weights: list[float], decay: float, floor: float) -> Array:
    """A first guess: thresholds at the anchors, and a few anywhere between them."""
    points = np.clip(anchors, 0, _LOWS[-1])
    between = np.linspace(max(points.min() - 1.5, 0), points.max() + 0.5, 64)
    starts = histogram(points, _unit(np.array(weights))) + 0.4 * histogram(between, np.full(64, 1 / 64))
    return smooth(_smear(starts, 1.0), decay, floor)


def raised(shape: Array) -> Array:
    return _smear(shape, 0.3)


def lowered(shape: Array, step: float, floor: float) -> Array:
    return histogram(np.maximum(_LOWS - step, floor), shape)


def quantile(shape: Array, level: float) -> float:
    """The lower edge of the bin in which a shape passes the given level."""
    return float(_LOWS[min(np.searchsorted(np.cumsum(shape), level), BINS - 1)])


def pool_floor(draws: Array) -> float:
    """The pool plants nothing so small that a whole path has over a hundred such draws to weigh."""
    return max(0.0, math.log(max(draws.sum(), 1) / 100))


def lowest_floor(draws: float) -> float:
    """A draw is worth planting only if a path has no more than a few as big."""
    return max(0.0, math.log(max(draws, 1e-300) / 6))
