"""The laws of planted hazards: a first guess from thresholds, and a fit to weighted paths."""

import numpy as np
from scipy.optimize import isotonic_regression

from netrisk.models.checks import Array
from netrisk.sampling.mixture import Shape

_GUESS_STEPS = np.array([-4.0, -2.5, -1.5, -0.8, -0.3, 0.0, 0.8])
_GUESS_WEIGHTS = np.array([0.06, 0.1, 0.12, 0.14, 0.25, 0.25, 0.08])
"""A threshold found over an ordinary path is lower over a bad one, and higher over a good one."""

_QUANTILES = np.array([0.0, 0.01, 0.03, 0.07, 0.14, 0.25, 0.4, 0.55, 0.7, 0.85])
_LADDER_STEPS = np.array([-7.0, -4.0, -2.3, -1.3, -0.7, -0.35, -0.12])
_LADDER_WEIGHTS = np.array([0.04, 0.1, 0.22, 0.26, 0.18, 0.12, 0.08])
LADDER, LADDER_IF_VAGUE = 0.14, 0.65
"""The share of each knot that goes to steps below it, for one plant. They bound the weights of the paths
in which it was smaller than any that were seen, and something else larger. There are more such paths if
the threshold is vague."""
VAGUE = 0.4  # The spread of the lower knots at which a threshold counts as wholly vague.
MOST_KNOTS = 24
FLATTENING = 0.6
"""The paths' own ratio is the chance of failure, given the hazard. The variance is least with its square
root if nothing else is changed, and with the chance itself if everything else is changed to suit."""
MOST_FLATTENED = 2.5
"""The most by which that changes a ratio, lest a few stray paths pull the law down, or a high mode vanish."""


def _tidy(knots: Array, weights: Array, least: float) -> Shape:
    """Sort the knots, and merge close ones into the lower of them."""
    order = np.argsort(knots)
    order = order[weights[order] > 0]
    knots, weights = np.maximum(knots[order], least), weights[order] / weights.sum()
    log_ratios = np.logaddexp.accumulate(np.log(weights) + knots)
    steps = np.floor(weights.cumsum() * MOST_KNOTS / 2) + np.floor(log_ratios - log_ratios[0])
    firsts = np.flatnonzero(np.diff(steps, prepend=-1.0))
    return Shape(knots[firsts], np.add.reduceat(weights, firsts))


def guessed(thresholds: Array, least: float = 0.0, plants: int = 1) -> Shape:
    """A broad law about thresholds. The more plants a component has, the fewer may fall short."""
    weights = _GUESS_WEIGHTS * np.where(_GUESS_STEPS < -0.5, 1 / plants, 1.0)
    knots = (np.unique(thresholds.round(1))[:, None] + _GUESS_STEPS).ravel()
    return _tidy(knots, np.tile(weights, len(knots) // len(weights)), least)


def fitted(hazards: Array, weights: Array, least: float = 0.0, plants: int = 1) -> Shape:
    """The likeliest law whose ratio to the exponential never falls (Grenander's estimate), and a ladder."""
    order = np.argsort(hazards)
    hazards, below = hazards[order], np.concatenate([[0.0], weights[order].cumsum()]) / weights.sum()
    firsts = np.unique(np.searchsorted(below[1:], _QUANTILES))
    firsts = firsts[np.diff(hazards[firsts], prepend=-np.inf) > 1e-9]
    knots, masses = hazards[firsts], np.diff(below[firsts], append=1.0)
    tails = np.exp(np.maximum(knots[0] - knots, -600.0))
    nominal = np.maximum(-np.diff(tails, append=0.0), 1e-280)
    ratios = isotonic_regression(masses / nominal, weights=nominal).x
    flatter = ratios**FLATTENING
    ratios = np.clip(flatter / (flatter @ nominal), ratios / MOST_FLATTENED, MOST_FLATTENED * ratios)
    own = np.maximum(np.diff(ratios, prepend=0.0), 0) * tails
    own /= own.sum()
    low, middle = knots[np.searchsorted(own.cumsum(), (0.15, 0.6))]
    ladder = (LADDER + (LADDER_IF_VAGUE - LADDER) * min((middle - low) / VAGUE, 1.0)) / plants**0.5
    blurred = np.outer(own, np.append(ladder * _LADDER_WEIGHTS, 1 - ladder))
    return _tidy((knots[:, None] + np.append(_LADDER_STEPS, 0.0)).ravel(), blurred.ravel(), least)
