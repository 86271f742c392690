"""A light mixture for a long run, where one source is all that is random: a tower on one line, say.

A general mixture aims at the years beyond the value at risk. But the strata already know how often the
largest draw is so large that it brings such a year for certain. All the variance is in the years that could
go either way. So this mixture is fitted, by EM, to the model's law times |hit − the chance of a hit in the
year's stratum|, which is Neyman's allocation. It has plain years, one planted draw, and a tilt for years of
several large draws or of very many.

The strata can do better than the largest draw. If each draw scores what it would cost as the year's only
one, the sum of the scores misses only what annual terms and failures do, and its law is known too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.reach import tail_indices
from netrisk.models.checks import Array
from netrisk.sampling._proposal import BINS
from netrisk.sampling.mixture import Component, Mixture, Plant, Shape, Tilt
from netrisk.sampling.packing import log_normaliser
from netrisk.sampling.space import space_of
from netrisk.simulation._playing import ALL_HAZARDS, CELLS_PER_HAZARD, DRAWS, TOP_HAZARD
from netrisk.simulation.paths import pilot_run
from netrisk.simulation.readings import Term
from netrisk.simulation.years import Leaders, Plan, year_reading

_LEAST_CHANCE = 2e-4  # The first mixture sees no rarer tail.
_LEAST_INDEX = 1.5  # The ladder of plants is too short for the shortfall of a heavier tail.
_ROUNDS, _YEARS, _STRATA = 3, 3072, 32
_FEWEST_EFFECTIVE = 150  # In the last round's tail. With fewer, a route may be missing.
_SHARPNESS = 6.0  # The rate of most planted hazards' excess over their knot.
_BIN = 0.2  # The distance between the knots that are fitted.
_LADDER = np.array([0.5, 2.0, 3.5, 5.0, 7.0, 10.0, 14.0, 19.0, 25.0, 32.0])  # Above the tail's own hazard.
_LADDER_SHARE = 0.1  # Of the plants. They steady the shortfall.
_LEAST_SHARES = np.array([0.08, 0.1, 0.4])  # Plain, planted and tilted.
_PROBES, _FEWEST_PROBES = 2048, 100  # Years that are drawn to find some with one draw, and of those.
_MOST_POINTS, _POINTS_AT_RISK = 4096, 1024  # Of any year, and of one at the value at risk.
_LAST_HAZARD = 30  # All larger draws have the most points.
_FIRST_TILT = 2.5  # In standard deviations of the sum of the hazards.


class _Drawn(NamedTuple):
    """By pilot year: its weight, its loss, its hazards' largest, sum and number, and its points."""

    weights: Array
    losses: Array
    largest: Array
    totals: Array
    counts: Array
    points: Array


@dataclass(frozen=True, eq=False)
class _Fit:
    """``more`` multiplies the mean count, and ``larger`` the mean hazard."""

    shares: Array
    knots: Array
    weights: Array
    more: float
    larger: float


@dataclass(frozen=True, eq=False)
class _Lone:
    start: Mixture
    source: int
    chance: float

    @property
    def expected(self) -> float:
        return float(self.start.space.expected[self.source])

    @property
    def tail_hazard(self) -> float:
        """The hazard that the largest draw exceeds with the tail's chance."""
        return max(np.log(self.expected / self.chance), 0.0)

    def z(self, more: float) -> float:
        excess = float(self.start.space.excesses[self.source].max())
        return 1.0 if excess == -1 else more * (1 + excess) / max(1 + more * excess, 0.05)

    def first(self) -> _Fit:
        knots = np.unique(np.maximum(self.tail_hazard + np.arange(-2.0, 0.4, _BIN), 0.0))
        step = 1 + _FIRST_TILT / np.sqrt(2 * max(self.expected, 0.5))
        return _Fit(np.array([0.2, 0.4, 0.4]), knots, np.full(len(knots), 1 / len(knots)), step, step)

    def mixture(self, fit: _Fit) -> Mixture:
        space, source = self.start.space, self.source
        ladder = np.exp(-0.2 * _LADDER)
        knots = np.r_[fit.knots, self.tail_hazard + _LADDER]
        weights = np.r_[(1 - _LADDER_SHARE) * fit.weights, _LADDER_SHARE * ladder / ladder.sum()]
        order = np.argsort(knots)
        plant = Plant(source, 1, Shape(knots[order], weights[order]), space.timings[source])
        tilt = Tilt(source, self.z(fit.more), np.full(BINS, 1 / fit.larger), 0, space.means.shape[1])
        components = (
            Component(fit.shares[0], guard=0.0),
            Component(fit.shares[1], plants=(plant,), guard=0.0),
            Component(fit.shares[2], tilts=(tilt,), guard=0.0),
        )
        sharp = replace(space, decays=np.full(len(space.decays), _SHARPNESS))
        return replace(self.start, space=sharp).having(components)

    def singles(self) -> Mixture:
        """About one draw a year, of any size up to well beyond the tail's."""
        rates = np.full(BINS, 1 / (1 + self.tail_hazard))
        tilt = Tilt(self.source, self.z(1 / self.expected), rates, 0, self.start.space.means.shape[1])
        return self.start.having([Component(tilts=(tilt,), guard=0.0)])

    def refitted(self, fit: _Fit, drawn: _Drawn, importance: Array) -> _Fit:
        """One step of EM. A weight is one over the mixture's ratio, so the plant's part is what is left."""
        space, z = self.start.space, self.z(fit.more)
        weights, counts, totals = drawn.weights, drawn.counts, drawn.totals
        log_tilt = counts * np.log(z / fit.larger) + (1 - 1 / fit.larger) * totals
        log_tilt -= log_normaliser(space, self.source, z, slice(None))
        usual, tilted = fit.shares[0] * weights, fit.shares[2] * weights * np.exp(np.minimum(log_tilt, 700))
        parts = importance * np.array([usual, np.maximum(1 - usual - tilted, 0.0), tilted])
        shares = np.maximum(parts.sum(axis=1) / parts.sum(), _LEAST_SHARES)
        fit = replace(fit, shares=shares / shares.sum())
        planted = parts[1] > 1e-6 * importance
        if planted.any():
            bins = (np.maximum(drawn.largest[planted] - 0.5 / _SHARPNESS, 0.0) / _BIN).astype(int)
            masses = np.bincount(bins, parts[1, planted])
            kept = np.flatnonzero(masses > 0.02 * masses.max())
            fit = replace(fit, knots=kept * _BIN, weights=masses[kept] / masses[kept].sum())
        draws = parts[2] @ counts
        if draws > 0:
            more, larger = draws / parts[2].sum() / self.expected, parts[2] @ totals / draws
            fit = replace(fit, more=max(more, 1.0), larger=max(larger, 1.0))
        return fit


def _lone_source(layout: Layout, start: Mixture) -> int | None:
    space = start.space
    if len(space.random) != 1:
        return None
    source = int(space.random[0])
    is_even = np.ptp(space.excesses[source]) == 0
    has_law = space.sized[source] and layout.sources[source].table is None
    return source if is_even and has_law and tail_indices(layout)[source] >= _LEAST_INDEX else None


class _Pilot(NamedTuple):
    """A pilot's years in strata: their law, the value at risk, and what the strata leave unexplained."""

    leaders: Leaders
    law: WeightedLaw
    value: float
    importance: Array


def _stratified(lone: _Lone, leaders: Leaders, drawn: _Drawn) -> _Pilot:
    weights, scores = drawn.weights, drawn.points if len(leaders.points) else drawn.largest
    edges = np.unique(np.sort(scores[weights > 0])[:: _YEARS // _STRATA][1:-1])
    strata, masses = np.searchsorted(edges, scores), leaders.masses(lone.start.space, edges)
    law = WeightedLaw(drawn.losses, Weighting.stratified(weights, _YEARS, strata, masses))
    value = law._at(lone.chance)
    hits = drawn.losses > value
    rates = np.bincount(strata, weights * hits) / np.maximum(np.bincount(strata, weights), 1e-300)
    return _Pilot(leaders, law, value, weights * np.abs(hits - rates[strata]))


def _points(drawn: _Drawn, value: float) -> Array:
    """What the years with one draw cost, in points by cell of hazard. It is empty if they do not show it."""
    single = np.flatnonzero((drawn.counts == 1) & (drawn.weights > 0))
    if len(single) < _FEWEST_PROBES or value <= (least := drawn.losses[single].min()):
        return np.zeros(0)
    single = single[np.argsort(drawn.largest[single])]
    hazards = (np.arange(_LAST_HAZARD * CELLS_PER_HAZARD) + 0.5) / CELLS_PER_HAZARD
    costs = np.interp(hazards, drawn.largest[single], drawn.losses[single]) - least
    return np.r_[np.minimum(_POINTS_AT_RISK * costs / (value - least), _MOST_POINTS).round(), _MOST_POINTS]


def lone_plan(layout: Layout, company: str, row: int, chance: float, settings: Options) -> Plan | None:
    """The plan for the tail of a row, or None where this design does not suit."""
    start = Mixture(space_of(layout, tail_indices(layout)), layout.board.catalogue, ())
    source = _lone_source(layout, start)
    if source is None or chance < _LEAST_CHANCE or settings.most_samples < 10 * _ROUNDS * _YEARS:
        return None
    hazards = [[Term(figure, source)] for figure in (TOP_HAZARD, ALL_HAZARDS, DRAWS)]

    def play(mixture: Mixture, leaders: Leaders, step: int, size: int) -> _Drawn:
        reading = replace(
            year_reading(layout, company, [row], hazards + leaders.columns), points=leaders.points
        )
        _, weights, values = pilot_run(layout, mixture, reading, settings, 100 + step, size)
        return _Drawn(weights, *values.T)

    lone = _Lone(start, source, chance)
    largest = summed = Leaders(np.array([source]), np.zeros(1))
    fit = lone.first()
    for step in range(_ROUNDS):
        drawn = play(lone.mixture(fit), summed, step, _YEARS)
        if settings.pilot_spent:
            return None
        pilot = _stratified(lone, largest, drawn)
        if len(summed.points):
            pilot = min(pilot, _stratified(lone, summed, drawn), key=lambda each: each.importance.sum())
        if pilot.law.is_atom(pilot.value) or not pilot.importance.any():
            return None  # The shortfall lies beyond an atom, out of this aim.
        fit = lone.refitted(fit, drawn, pilot.importance)
        if step == 0:
            probes = play(lone.singles(), largest, _ROUNDS, _PROBES)
            summed = largest._replace(points=_points(probes, pilot.value))
    if pilot.law.mean(np.ones(pilot.law.count_above(pilot.value))).effective_samples < _FEWEST_EFFECTIVE:
        return None
    return Plan(lone.mixture(fit), pilot.leaders, (row, pilot.value))
