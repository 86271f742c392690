"""Limited expected values of sums, by convolution on a lattice that preserves the mean."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution

Terms = Sequence[tuple[float, Distribution]]
"""A sum of independent non-negative variables, each times a weight."""

STEPS = 1024
_HAZARDS = np.r_[0, np.geomspace(1e-9, 0.2, 40), np.arange(0.4, 40, 0.2)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@functools.lru_cache(maxsize=256)
def _landmarks(law: Distribution) -> Array:
    """Points between which the survival function is smooth, however the lattice lies."""
    marks = [law.atoms()[0]]
    for _, part, low, high in law._parts.stretches:
        marks += [np.clip(part.from_hazard(part.hazard(low) + _HAZARDS), low, high), np.array([high])]
    return np.maximum(np.concatenate(marks), 0)


def limited_means(law: Distribution, points: Array) -> Array:
    """E[min(X, c)] for each c >= 0 in ``points``, for X >= 0."""
    top = points.max(initial=0)
    marks = _landmarks(law)
    grid = np.unique(np.concatenate([[0], points.ravel(), marks[marks < top], top * 0.8 ** np.arange(1, 40)]))
    half = np.diff(grid) / 2
    areas = half * (law.sf((grid[:-1] + half)[:, None] + half[:, None] * _NODES) @ _WEIGHTS)
    return np.r_[0, np.cumsum(areas)][np.searchsorted(grid, points)]


def masses(limited: Array, step: float) -> Array:
    """The lattice law with the given limited means at 0, step, 2 step, ..., without its last point."""
    return -np.diff(np.diff(limited) / step, prepend=1.0)


def limited_on_lattice(mass: Array, step: float) -> Array:
    """The inverse of ``masses``."""
    return step * np.r_[0, np.cumsum(1 - np.cumsum(mass))]


def transform(mass: Array) -> Array:
    """A damped Fourier transform, under which products are convolutions that do not wrap around."""
    size = mass.shape[-1]
    return fft.rfft(mass * np.exp(-6 * np.arange(size) / size), 4 * size)


def untransform(spectrum: Array) -> Array:
    size = (spectrum.shape[-1] - 1) // 2
    return fft.irfft(spectrum)[..., :size] * np.exp(6 * np.arange(size) / size)


def limited_curve(terms: Terms, top: float, steps: int = STEPS) -> Array:
    """E[min(sum, c)] at steps + 1 equally spaced c from 0 to ``top``."""
    points = np.linspace(0, top, steps + 1)
    curves = [weight * limited_means(law, points / weight) for weight, law in terms]
    if len(curves) < 2:
        return curves[0] if curves else np.zeros(steps + 1)
    spectra = [transform(masses(curve, top / steps)) for curve in curves]
    return limited_on_lattice(untransform(np.prod(spectra, axis=0)), top / steps)
