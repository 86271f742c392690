"""The tail, mean excess, quantile and shortfall of a sum of compound lines, on ever finer lattices.

Each answer comes from three lattices, with steps 4h, 2h and h. The error of a lattice that keeps each
term's mean falls like h^2 where the law is smooth, and like h at worst. So the value is extrapolated
as for h^2, and the whole of the last change is reported as its error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from netrisk.solvers.compound import Line
from netrisk.solvers.fourier_lattice import MOST_POINTS, Curve, Grids, Lattice
from netrisk.solvers.fourier_plan import Plan, Planner

FIRST_POINTS = 2**13
"""The finest of the first three lattices."""
LEAST_ERROR = 1e-8
"""The relative accuracy of the integrals that put a law on the lattice."""
SMALLEST_CHANCE = 1e-295

_CHEAP_POINTS = 2**17  # The atoms get their own lattice at once if it is no larger than this.
_QUIET = 1e-6  # A plan is made again if wrapping and rounding may cost more than this share of the tail.
_FITTING = 1e-10  # A lattice fits its window if no more of the tilted mass lies at the edges.
_MOST_PLANS = 30


class Answer(NamedTuple):
    value: float
    error: float
    points: int
    scale: float  # for a quantile near 0, how far it moves when its chance does by a tenth


class _Reading(NamedTuple):
    """A value from each of the three lattices, and the error that refining them does not show."""

    values: list[float]
    doubt: float
    scale: float = 0.0


def _is_noisy(curve: Curve, y: float, tail: float) -> bool:
    """Whether another plan would help. It would not if the lattice is too coarse to fit its window."""
    return curve.noise(y) > _QUIET * tail and curve.whole.stray < _FITTING


def _stop_losses(grids: Grids, curves: Sequence[Curve], y: float) -> _Reading:
    """E[(S - y)+]. A term above its cap takes the sum over y, so the rest of it adds in full."""
    planner = grids.planner
    beyond = [severity.stop_loss(cap)[0] for severity, _, cap in grids.clips]
    values = [curve.stop_loss(y) + float(planner.counts.mean @ beyond) for curve in curves]
    span = max(grids.plan.high - y, 0.0)
    return _Reading(values, curves[-1].noise(y) * span + planner.clipped * abs(values[-1]))


@dataclass(frozen=True)
class Tail:
    """P(S > threshold)."""

    threshold: float

    def first_plan(self, planner: Planner) -> Plan:
        return planner.plan(self.threshold)

    def better_plan(self, planner: Planner, plan: Plan, curve: Curve) -> Plan | None:
        if plan.careful or not _is_noisy(curve, self.threshold, curve.tail(self.threshold)):
            return None
        return planner.plan(self.threshold, careful=True)

    def read(self, grids: Grids, curves: Sequence[Curve]) -> _Reading:
        values = [curve.tail(self.threshold) for curve in curves]
        fine, y = curves[-1], self.threshold
        doubt = fine.noise(y) + fine.roughness(y, curves[-2]) + grids.planner.clipped * abs(values[-1])
        return _Reading(values, doubt)


@dataclass(frozen=True)
class MeanExcess(Tail):
    """E[S - threshold | S > threshold]."""

    def read(self, grids: Grids, curves: Sequence[Curve]) -> _Reading:
        tails, above = super().read(grids, curves), _stop_losses(grids, curves, self.threshold)
        if min(tails.values) <= 0:
            return _Reading([math.nan] * len(curves), math.inf)
        values = [part / tail for part, tail in zip(above.values, tails.values, strict=True)]
        return _Reading(values, (above.doubt + abs(values[-1]) * tails.doubt) / tails.values[-1])


@dataclass(frozen=True)
class Quantile:
    """The least y with P(S > y) at most ``chance``."""

    chance: float

    def _on(self, curve: Curve, shift: float = 0.0) -> float:
        """A tail that equals ``chance`` but for rounding counts as equal, as it may for a discrete law."""
        return curve.quantile(self.chance + LEAST_ERROR * min(self.chance, 1 - self.chance) + shift)

    def first_plan(self, planner: Planner) -> Plan:
        return planner.plan(planner.above_quantile(self.chance))

    def better_plan(self, planner: Planner, plan: Plan, curve: Curve) -> Plan | None:
        found = self._on(curve)
        wanted = max(found, planner.lowest + curve.whole.step)
        height = plan.threshold - planner.lowest
        if found > (plan.threshold + plan.reach) / 2 or wanted < plan.threshold - 0.75 * height:
            return planner.plan(wanted)
        if not _is_noisy(curve, found, self.chance):
            return None
        if plan.theta * abs(found - plan.threshold) > 1:
            return planner.plan(wanted, plan.careful)
        return None if plan.careful else planner.plan(wanted, careful=True)

    def read(self, grids: Grids, curves: Sequence[Curve]) -> _Reading:
        values = [self._on(curve) for curve in curves]
        if values[-1] > grids.plan.reach:
            return _Reading(values, math.inf)
        fine, found = curves[-1], values[-1]

        def moved(doubt: float) -> float:
            return max(abs(self._on(fine, by) - found) for by in (-doubt, doubt))

        # However rough the law, the lattice moves each term by less than a step, and at random.
        step = fine.whole.step
        rough = min(moved(fine.roughness(found, curves[-2])), step * (1 + math.sqrt(grids.planner.terms)))
        doubt = rough + moved(fine.noise(found) + grids.planner.clipped * self.chance)
        scale = found - self._on(fine, min(self.chance, 1 - self.chance) / 10)
        return _Reading(values, doubt, max(scale, step / 100))


@dataclass(frozen=True)
class Shortfall(Quantile):
    """The mean of the worst ``chance`` of outcomes: y + E[(S - y)+] / chance at the quantile y."""

    def read(self, grids: Grids, curves: Sequence[Curve]) -> _Reading:
        y = self._on(curves[-1])
        above = _stop_losses(grids, curves, y)
        # The formula is least at the quantile, so a y that is off costs the product of two small errors.
        quantiles = super().read(grids, curves)
        off = quantiles.doubt + abs(quantiles.values[-2] - y)
        slack = (
            off * max(abs(curves[-1].tail(y + by) / self.chance - 1) for by in (-off, off))
            if off < math.inf
            else off
        )
        return _Reading([y + part / self.chance for part in above.values], above.doubt / self.chance + slack)


Question = Tail | Quantile


class _Curves:
    """The curves of one plan. Each lattice is computed once, and kept while it is among the last three."""

    def __init__(self, planner: Planner, plan: Plan) -> None:
        self.grids = Grids(planner, plan)
        self.known: dict[int, tuple[Lattice, Lattice | None]] = {}

    def at(self, size: int, finest: int) -> Curve:
        grids = self.grids
        if size not in self.known:
            self.known = {other: parts for other, parts in self.known.items() if 4 * other >= finest}
            self.known[size] = grids.whole(size), grids.spread_atoms(size) if grids.jumps else None
        exact = grids.jumps and grids.unit_points <= max(_CHEAP_POINTS, 4 * finest)
        return Curve(*self.known[size], grids.exact_atoms if exact else None)


def refinements(lines: Sequence[Line], question: Question, tolerance: float) -> Iterator[Answer]:
    """Answers from ever finer lattices, each at twice the cost of the one before.

    ``tolerance`` is the share of the tail that may be lost in cutting off a heavy lower tail. There
    is no answer at all if the tail is below ``SMALLEST_CHANCE``.
    """
    planner = Planner(lines, tolerance)
    plan = question.first_plan(planner)
    if plan.log_bound < math.log(SMALLEST_CHANCE):
        return
    curves, plans, size = _Curves(planner, plan), 1, FIRST_POINTS
    while size <= MOST_POINTS:
        fine = curves.at(size, size)
        better = question.better_plan(planner, curves.grids.plan, fine) if plans < _MOST_PLANS else None
        if better:
            curves, plans = _Curves(planner, better), plans + 1
            continue
        three = [curves.at(size // 4, size), curves.at(size // 2, size), fine]
        (coarse, middle, value), doubt, scale = question.read(curves.grids, three)
        error = (
            max(abs(value - middle), abs(middle - coarse) / 4) + doubt + LEAST_ERROR * max(abs(value), scale)
        )
        yield Answer(value + (value - middle) / 3, math.inf if math.isnan(error) else error, size, scale)
        size *= 2
