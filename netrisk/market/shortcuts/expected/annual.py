"""A treaty's annual terms, from the law of the year's total S of its layer's losses.

Given the factors, S is a sum of independent compound streams, and an FFT gives E min(S, c) for any c.
What the year's terms make of S is piecewise linear, so those limited means at its corners give the
expected recovery, reinstatement premium and use of the aggregate deductible. Each layer's loss is put on
a lattice in a way that keeps its mean, and the lattice is refined until the result stands still.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.market.shortcuts.expected.quadrature import Feed, Given, SizedFeed, TableFeed, nodes
from netrisk.models import lattice
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution

TOLERANCE = 5e-4
"""The relative change between two lattices at which refining stops."""
_FIRST_STEPS = 120  # Its many divisors put a limit on the lattice when the cap is a few limits.
_MOST_CELLS = 1_100_000  # Steps times values of the factor: a tenth of a second for each transform.
_OWN_STEP, _FACTOR_STEP = 0.05, 0.5  # The cells of the hazard, on the first lattice.
_ROUNDING = 1e-12  # The error of a limited mean, as a fraction of its cap.


def _on_lattice(losses: Array, chances: Array, cap: float, steps: int) -> Array:
    """The transforms of laws, a row of ``losses`` each. What lies at the cap or above is left out."""
    cell, part = np.divmod(np.minimum(losses * (steps / cap), steps), 1)
    places = (cell.astype(np.intp) + (steps + 2) * np.arange(len(losses))[:, None]).ravel()
    size = len(losses) * (steps + 2)
    mass = np.bincount(places, (chances * (1 - part)).ravel(), size)
    mass += np.bincount(places + 1, (chances * part).ravel(), size)
    return lattice.transform(mass.reshape(len(losses), -1)[:, :steps])


@functools.lru_cache(maxsize=32)
def _shortfall_weights(steps: int) -> Array:
    """The real part of a transform's product with these is E (1 - S / cap)+, by Parseval's identity."""
    points = np.arange(steps)
    weights = np.conj(lattice.transform((1 - points / steps) * np.exp(12 * points / steps))) / (2 * steps)
    weights[[0, -1]] /= 2
    return weights


class LayerLosses:
    """The losses that enter one treaty's annual terms, from the feeds that reach it."""

    def __init__(self, feeds: Sequence[Feed], treaty: int, column: int, given: Given, year: int) -> None:
        self.treaty, self.column, self.given, self.year = treaty, column, given, year
        self.sized = [feed for feed in feeds if isinstance(feed, SizedFeed)]
        self.tables = [feed for feed in feeds if isinstance(feed, TableFeed)]
        self.horizon = len(feeds[0].counts)
        self.sizes = [[feed.size(given, period) for feed in self.sized] for period in range(self.horizon)]
        random = {factor for sizes in self.sizes for _, _, loadings in sizes for factor in loadings}
        self.factors = {
            factor: law for feed in self.sized for factor, _, law in feed.loads if factor in random
        }

    @property
    def is_compound(self) -> bool:
        """Whether the streams are independent given one factor, and a year's events have their dates."""
        undated = any(feed.dates is not None and np.isnan(feed.dates).any() for feed in self.tables)
        return len(self.factors) <= 1 and not (undated and self.year > 1)

    def _state(self, period: int) -> Hashable:
        """Periods with equal states have equal laws."""
        feeds: list[SizedFeed | TableFeed] = [*self.sized, *self.tables]
        counts = tuple(feed.counts[period] for feed in feeds if not _is_year_table(feed))
        return counts, tuple((own, shift, tuple(loads)) for own, shift, loads in self.sizes[period])

    def _factor_nodes(self, level: int) -> tuple[Array, Array]:
        if not self.factors:
            return np.zeros(1), np.ones(1)
        (law,) = self.factors.values()
        return _nodes(law, _FACTOR_STEP * 0.7**level)

    def _period(self, period: int, cap: float, level: int) -> tuple[Array, float]:
        """The transform of a period's total, and its mean."""
        steps = _FIRST_STEPS << level
        factor, weights = self._factor_nodes(level)
        spectrum, mean = np.ones((1, 2 * steps + 1), complex), 0.0
        for feed, (own, shift, loadings) in zip(self.sized, self.sizes[period], strict=True):
            count = feed.counts[period]
            if loadings:
                values, chances = _nodes(own, _FACTOR_STEP * 0.7**level)
                bases = shift + sum(loadings.values()) * factor
            else:
                values, chances = nodes(own, _OWN_STEP * 0.7**level, feed.curve.sizes[:-1] - shift)
                bases = np.array([shift])
            losses = feed.curve.at(self.column, bases[:, None] + values)
            spectrum = spectrum * count.pgf(_on_lattice(losses, chances, cap, steps))
            mean += count.expected * (weights @ losses if loadings else losses[0]) @ chances
        for table in self.tables:
            if table.dates is None:
                losses, count = self._events(table), table.counts[period]
                spectrum = spectrum * count.pgf(_on_lattice(losses[None], table.chances, cap, steps))
                mean += float(count.expected * losses @ table.chances)
        return (weights @ spectrum if len(spectrum) > 1 else spectrum[0]), mean

    def _events(self, table: TableFeed) -> Array:
        return table.recoveries[:, [self.treaty]].toarray().ravel()

    def _years_so_far(self, periods: int, cap: float, steps: int) -> tuple[Array | float, float]:
        """The transform of the year tables' total in a year's first periods, and its mean."""
        spectrum: Array | float = 1.0
        mean = 0.0
        for table in self.tables:
            if table.dates is not None:
                later = np.minimum(table.dates * self.year + 1e-10, self.year - 1) >= periods
                totals = np.bincount(table.draws, np.where(later, 0, self._events(table)), len(table.chances))
                chances = np.r_[table.chances, max(1 - table.chances.sum(), 0)]
                spectrum = spectrum * _on_lattice(np.r_[totals, 0][None], chances, cap, steps)[0]
                mean += float(totals @ table.chances)
        return spectrum, mean

    def limited(self, cap: float, level: int) -> tuple[Array, Array]:
        """E min(S, cap) and E S for the year's total by the end of each period, on one lattice."""
        steps, found = _FIRST_STEPS << level, np.zeros((2, self.horizon))
        periods: dict[Hashable, tuple[Array, float]] = {}
        years: dict[Hashable, Array] = {}
        for first in range(0, self.horizon, self.year):
            span = range(first, min(first + self.year, self.horizon))
            states = tuple(map(self._state, span))
            if states not in years:
                spectrum, mean = np.ones(2 * steps + 1, complex), 0.0
                for period, state in zip(span, states, strict=True):
                    if state not in periods:
                        periods[state] = self._period(period, cap, level)
                    spectrum, mean = spectrum * periods[state][0], mean + periods[state][1]
                    tabled, tabled_mean = self._years_so_far(period - first + 1, cap, steps)
                    shortfall = ((spectrum * tabled) @ _shortfall_weights(steps)).real
                    found[:, period] = cap * (1 - shortfall), mean + tabled_mean
                years[states] = found[:, span]
            found[:, span] = years[states]
        return found[0], found[1]

    def affords(self, level: int) -> bool:
        """Whether a lattice is small enough. With a factor, simulation soon does better."""
        cells = (_FIRST_STEPS << level) * len(self._factor_nodes(level)[0])
        return cells <= (_MOST_CELLS / 4 if self.factors else _MOST_CELLS)


def _is_year_table(feed: Feed) -> bool:
    return isinstance(feed, TableFeed) and feed.dates is not None


@functools.lru_cache(maxsize=64)
def _nodes(law: Distribution, step: float) -> tuple[Array, Array]:
    return nodes(law, step)


class Annual(NamedTuple):
    """A treaty's flows by period at 100%, and the errors of two of their sums."""

    recovered: Array
    premium: Array
    absorbed: Array
    withheld: Array  # what the year's terms take off the recovery
    recovered_error: float
    premium_error: float

    @property
    def rel_error(self) -> float:
        pairs = ((self.recovered_error, self.recovered.sum()), (self.premium_error, self.premium.sum()))
        return max(error / max(total, 1e-300) for error, total in pairs)


def _by_period(so_far: Array, year: int) -> Array:
    flows = np.diff(so_far, prepend=0.0)
    flows[::year] = so_far[::year]
    return flows


def annual_flows(layer: LayerLosses, free: Array, treaty: np.void, steps: Array) -> Annual:
    """The flows of a treaty of the market, whose mean recoveries without annual terms are ``free``."""
    start, width = float(treaty["aggregate_deductible"]), float(treaty["annual_limit"])
    caps = [start, *(start + steps["top"]), start + width]
    noise = _ROUNDING * max(cap for cap in caps if cap < math.inf)
    flows, change = _flows_at(layer, free, caps, steps["rate"], 0), np.zeros(2)
    for level in itertools.count(1):
        before, flows = flows, _flows_at(layer, free, caps, steps["rate"], level)
        with np.errstate(invalid="ignore"):
            earlier, change = change, np.nan_to_num(np.abs((flows[:2] - before[:2]).sum(axis=1)))
        errors = np.maximum(change, earlier / 8)  # A change can be small by chance.
        recovered, premium, absorbed, withheld = flows
        result = Annual(
            recovered, premium, absorbed, withheld, errors[0] + noise, errors[1] + noise * steps["rate"].sum()
        )
        tolerance = TOLERANCE if level > 1 else TOLERANCE / 20
        if result.rel_error <= tolerance or errors.max() <= noise or not layer.affords(level + 1):
            break
    return result


def _flows_at(layer: LayerLosses, free: Array, caps: list[float], rates: Array, level: int) -> Array:
    """The first four fields of ``Annual``, on one lattice."""
    limited = {0.0: np.zeros(layer.horizon)}
    mean = free
    for cap in set(caps) - {0.0, math.inf}:
        limited[cap], mean = (_by_period(so_far, layer.year) for so_far in layer.limited(cap, level))
    finite = bool(np.isfinite(free).all())
    limited[math.inf] = mean if finite else free
    absorbed = limited[caps[0]]
    recovered = np.maximum(limited[caps[-1]] - absorbed, 0)
    premium = rates @ np.maximum(np.diff([limited[cap] for cap in caps[:-1]], axis=0), 0)
    if finite:  # Where the terms take little off, the result is as good as the exact mean.
        taken = np.divide(mean - recovered, mean, out=np.zeros(len(mean)), where=mean > 0)
        recovered = recovered + (free - mean) * np.clip(1 - 10 * taken, 0, 1)
    withheld = absorbed if caps[-1] == math.inf and not finite else free - recovered
    return np.array([recovered, premium, absorbed, withheld])
