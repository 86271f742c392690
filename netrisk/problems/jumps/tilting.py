"""Exponential tilts of a binned law whose jumps are counted only up to a size.

With the size infinite this is Siegmund's tilt. A finite size gives heavy tails a tilt too: it makes
jumps of about that size common, and leans on the ordinary ones just as much as that route does.
"""

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution

MOST_ATOMS = 200
"""Each atom gets a bin of its own, unless there are so many that the law is as good as smooth."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_LARGEST = 1e100  # A bin's value is cut here, so that its square is finite.
_TILTS = 200
_STRONGEST = 200.0  # the largest tilt, in units of 1 over the spread of the jumps


def bin_masses(edges: Array) -> Array:
    """The chance that a unit exponential falls between each pair of neighbouring hazards."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.exp(-edges[..., :-1]) * -np.expm1(-np.diff(edges)))


def bin_values(law: Distribution, edges: Array) -> Array:
    """Roughly the law's mean in each bin."""
    hazards = edges[:-1, None] - np.log1p(np.expm1(-np.diff(edges))[:, None] * (_NODES + 1) / 2)
    return np.clip(law.from_hazard(hazards), -_LARGEST, _LARGEST) @ _WEIGHTS / 2


def spread(values: Array, masses: Array) -> float:
    """A positive scale of the ordinary jumps, which no heavy tail can inflate."""
    low, middle, high = values[np.searchsorted(masses.cumsum(), [0.02, 0.5, 0.98])]
    others = np.abs(values - middle)[masses > 0]
    return float(abs(high - low) / 4 or others[others > 0].min(initial=abs(middle) or _LARGEST))


class Tilts:
    """Upward tilts theta, with the cumulant k(theta) of a unit of time and the drift k'(theta).

    Parameters
    ----------
    values, masses
        Each bin's jump, already cut at the size, and its chance.
    timed
        Whether jumps come at Poisson times, whose rate the tilt then changes too.
    scale, distance
        The spread of the ordinary jumps, and the furthest that the path may have to go.
    """

    def __init__(self, values: Array, masses: Array, timed: bool, scale: float, distance: float) -> None:
        self.values, self.timed = values, timed
        self.log_masses = np.log(np.maximum(masses, 1e-320))
        self.thetas = np.r_[0, np.geomspace(0.05 / max(distance, scale), _STRONGEST / scale, _TILTS)]
        exponents = self.thetas[:, None] * values + self.log_masses
        tops = exponents.max(axis=1)
        tilted = np.exp(np.maximum(exponents - tops[:, None], -200))
        totals = tilted.sum(axis=1)
        self.cumulants, self.drifts = tops + np.log(totals), tilted @ values / totals
        if timed:
            rates = np.exp(np.minimum(self.cumulants, 50))
            usable = self.cumulants < 50
            self.thetas, self.cumulants = self.thetas[usable], rates[usable] - 1
            self.drifts = (rates * self.drifts)[usable]

    def rarity(self, distances: Array, durations: Array) -> Array:
        """Chernoff's exponent for going each distance in its time."""
        return (np.outer(distances, self.thetas) - np.outer(durations, self.cumulants)).max(axis=1)

    def theta(self, drift: float) -> float:
        """The tilt that gives this drift, or the weakest that nearly gives the most that any can."""
        most = self.drifts[-1]
        if not self.timed:
            most -= 1e-6 * (most - max(self.drifts[0], -abs(most)))
        return float(np.interp(min(drift, most), np.maximum.accumulate(self.drifts), self.thetas))

    def intensities(self, theta: float) -> Array:
        """The expected number of jumps in each bin in a unit of time."""
        exponents = theta * self.values + self.log_masses
        if self.timed:
            return np.exp(np.minimum(exponents, 50))
        tilted = np.exp(exponents - exponents.max())
        return tilted / tilted.sum()
