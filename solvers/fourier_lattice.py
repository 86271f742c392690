"""The law of a sum on a lattice, by a fast Fourier transform under an exponential tilt.

A transform holds each mass to about 1e-16 of the largest. Weighting a value s by exp(theta s) commutes
with convolution and moves the bulk of the law to the threshold, so a tail of 1e-100 keeps its digits.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import fft, optimize, special

from netrisk.models.checks import Array
from netrisk.solvers.compound import LAST_HAZARD, Counts, log_sum
from netrisk.solvers.fourier_plan import Plan, Planner

MOST_POINTS = 2**22
"""The finest lattice. It needs about half a gigabyte."""

_ON_LATTICE = 1e-13  # An atom within this share of its size from a lattice point is on it.
_EDGE = 100  # The outer 1 / _EDGE of a window, at each end, shows what wraps around and what is rounding.
_MOST_GAIN = 40.0  # Where undoing the tilt multiplies by e^40 more than at the threshold, all is noise.

Masses = tuple[int, Array]
"""The index of a first lattice point, and the masses from there on."""


@dataclass(frozen=True)
class Lattice:
    """Masses at ``step`` times first, first + 1, and so on."""

    step: float
    first: int
    masses: Array
    theta: float
    log_scale: float  # The mass at y is exp(log_scale - theta y) times the tilted one.
    stray: float  # how much of the tilted law may be misplaced, by wrapping around and by rounding

    @cached_property
    def _tails(self) -> Array:
        """The mass at each point and above it, and a last 0."""
        return np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)

    @cached_property
    def edges(self) -> Array:
        """The ends of the cells around the points."""
        return self.step * (self.first - 0.5 + np.arange(len(self.masses) + 1))

    def stepped_tail(self, y: Array) -> Array:
        """The mass above y."""
        return self._tails[np.searchsorted(self.points, y, side="right")]

    def smooth_tail(self, y: Array) -> Array:
        """The mass above y, if each point's mass lies evenly over its cell."""
        return np.interp(y, self.edges, self._tails)

    @cached_property
    def points(self) -> Array:
        return self.step * (self.first + np.arange(len(self.masses)))

    def stop_loss(self, y: float) -> float:
        return float(self.masses @ np.maximum(self.points - y, 0))

    def doubt(self, y: float) -> float:
        return math.exp(min(self.log_scale - self.theta * y + math.log(self.stray), 0.0))


def _convolve(planner: Planner, plan: Plan, step: float, size: int, laws: Iterable[Masses]) -> Lattice:
    """The sum's law from those of its terms, whose masses may add up to less than 1."""
    spectrum, log_scale = np.ones(size // 2 + 1, complex), 0.0
    for line, (start, masses) in zip(planner.lines, laws, strict=True):
        counts, indices = Counts([line.count]), start + np.arange(len(masses))
        if not masses.any():
            log_scale += float(counts.tilted(np.array([-np.inf])).log_pgf[0])
            continue
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(masses)) + plan.theta * step * indices
        log_mean = log_sum(logs)
        # Rounding leaves some masses just below 0. Dropping them would add up over many terms.
        term = fft.rfft(np.bincount(indices % size, np.copysign(np.exp(logs - log_mean), masses), size))
        log_pgf, mean, excess = (float(part[0]) for part in counts.tilted(log_mean[None]))
        if not math.isfinite(log_pgf):  # The lattice is so coarse that the tilted count has no law.
            return Lattice(step, math.floor(plan.low / step), np.zeros(size), 0.0, 0.0, 1.0)
        log_scale += log_pgf
        if line.count.dispersion == 0:
            spectrum *= term ** round(mean)
        elif excess == 0:
            spectrum *= np.exp(mean * (term - 1))
        else:
            logs = special.log1p(-excess * (term - 1))
            spectrum *= np.exp(-mean / excess * logs.real) * np.exp(-1j * mean / excess * logs.imag)
    first = math.floor(plan.low / step)
    tilted = np.roll(fft.irfft(spectrum, size), -(first % size))
    edge = size // _EDGE
    stray = np.abs(tilted[:edge]).sum() + np.abs(tilted[size - edge :]).sum()
    rounding = np.finfo(float).eps * (10 + planner.terms)
    exponents = log_scale - plan.theta * step * (first + np.arange(size))
    most = min(log_scale - plan.theta * plan.threshold + _MOST_GAIN, LAST_HAZARD / 2)
    masses = tilted * np.exp(np.minimum(exponents, most))
    return Lattice(step, first, masses, plan.theta, log_scale, stray + rounding + plan.outside)


def _common_unit(values: Array, least: float) -> float | None:
    """The largest number, if any from ``least`` up, of which all the values are whole multiples."""
    values = np.abs(values[values != 0])
    unit = float(values.min())
    while unit >= least:
        ratios = values / unit
        off = np.flatnonzero(np.abs(ratios - np.round(ratios)) > _ON_LATTICE * ratios)
        if not off.size:
            return unit
        parts = Fraction(ratios[off[0]]).limit_denominator(math.ceil(unit / least)).denominator
        if parts == 1:
            break
        unit /= parts
    return None


class Grids:
    """The lattices of one plan.

    The outcomes in which every term is at an atom of its law, or absent, make the tail jump. If the
    atoms share a ``unit``, those outcomes are convolved exactly, on a lattice of their own.
    """

    def __init__(self, planner: Planner, plan: Plan) -> None:
        self.planner, self.plan = planner, plan
        self.width = plan.high - plan.low
        self.clips = list(zip(planner.severities, planner.floors, plan.caps, strict=True))
        self.atoms = []
        for severity, floor, cap in self.clips:
            kept = (severity.atoms >= floor) & (severity.atoms <= cap)
            self.atoms.append((severity.atoms[kept], severity.atom_chances[kept]))
        with np.errstate(divide="ignore"):
            shares = np.log([chances.sum() for _, chances in self.atoms])
        self.jumps = bool(planner.counts.tilted(shares).log_pgf.sum() > -LAST_HAZARD)
        values = np.concatenate([values for values, _ in self.atoms])
        if not values.any() and planner.bottom >= 0 and not plan.raised:
            self.jumps = False  # The only jump is at 0, which is many steps below the threshold.
        self.unit = _common_unit(values, self.width / MOST_POINTS) if values.any() else self.width
        self.unit_points = math.ceil(self.width / self.unit) + 2 if self.unit else math.inf

    def whole(self, size: int) -> Lattice:
        """The sum of the terms, each spread over the lattice so as to keep its mean."""
        step = self.width / size

        def laws() -> Iterable[Masses]:
            for severity, floor, cap in self.clips:
                start = math.floor(floor / step) - 1
                yield start, severity.spread(step * np.arange(start, math.ceil(cap / step) + 2), floor, cap)

        return _convolve(self.planner, self.plan, step, size, laws())

    def _of_atoms(self, step: float, size: int, exact: bool) -> Lattice:
        laws = []
        for values, chances in self.atoms:
            places = np.round(values / step) if exact else values / step
            start = math.floor(places[0]) if places.size else 0
            cells = np.floor(places).astype(int) - start
            upper = places - np.floor(places)
            laws.append(
                (start, np.bincount(np.r_[cells, cells + 1], np.r_[chances * (1 - upper), chances * upper]))
            )
        return _convolve(self.planner, self.plan, step, size, laws)

    def spread_atoms(self, size: int) -> Lattice:
        """The part of ``whole`` that comes from the atoms alone."""
        return self._of_atoms(self.width / size, size, exact=False)

    @cached_property
    def exact_atoms(self) -> Lattice:
        assert self.unit is not None
        return self._of_atoms(self.unit, fft.next_fast_len(int(self.unit_points), real=True), exact=True)


@dataclass(frozen=True)
class Curve:
    """The tail of the sum near a plan's threshold, from one lattice."""

    whole: Lattice
    spread_atoms: Lattice | None = None
    exact_atoms: Lattice | None = None  # If given, it takes the place of ``spread_atoms`` in ``whole``.

    def _smooth_tail(self, y: Array) -> Array:
        if self.spread_atoms is None or self.exact_atoms is None:
            return self.whole.smooth_tail(y)
        return self.whole.smooth_tail(y) - self.spread_atoms.smooth_tail(y)

    def _tail(self, y: Array) -> Array:
        return self._smooth_tail(y) + (self.exact_atoms.stepped_tail(y) if self.exact_atoms else 0.0)

    def tail(self, y: float) -> float:
        return float(self._tail(np.asarray(y)))

    def stop_loss(self, y: float) -> float:
        """E[(S - y)+] for the sum of the capped terms."""
        if self.spread_atoms is None or self.exact_atoms is None:
            return self.whole.stop_loss(y)
        return self.whole.stop_loss(y) - self.spread_atoms.stop_loss(y) + self.exact_atoms.stop_loss(y)

    @cached_property
    def _tails_at_edges(self) -> Array:
        return self._tail(self.whole.edges)

    def quantile(self, chance: float) -> float:
        """The least y whose tail is at most ``chance``, or the end of the window that it lies beyond."""
        points, over = self.whole.edges, np.flatnonzero(self._tails_at_edges > chance)
        if not over.size or over[-1] == len(points) - 1:
            return float(points[-1 if over.size else 0])
        low, high = points[over[-1] : over[-1] + 2]
        found = optimize.brentq(
            lambda y: self.tail(y) - chance, low, high, xtol=1e-10 * (high - low), disp=False
        )
        if self.exact_atoms:
            atom = round(found / self.exact_atoms.step) * self.exact_atoms.step
            if abs(found - atom) < 1e-8 * (high - low):
                return float(f"{atom:.14g}")
        return float(found)

    def noise(self, y: float) -> float:
        """A bound on what wrapping and rounding do to the tail at y."""
        return sum(part.doubt(y) for part in (self.whole, self.spread_atoms, self.exact_atoms) if part)

    def roughness(self, y: float, coarser: "Curve") -> float:
        """How far the tail at y may be off because the law changes within a cell.

        A bend shows in the second difference. A spike narrower than a cell shows as a density that
        grows when the lattice is refined. Atoms with no lattice of their own may lie anywhere nearby.
        """
        around = y + self.whole.step * np.array([-1.0, 0.0, 1.0])
        below, at, above = self._smooth_tail(around)
        wide_below, _, wide_above = coarser._smooth_tail(2 * around - y)
        found = abs(below - 2 * at + above) / 4 + 2 * abs(below - above - (wide_below - wide_above) / 2)
        if self.spread_atoms and not self.exact_atoms:
            found += abs(np.ptp(self.spread_atoms.smooth_tail(around))) / 2
        return float(found)
