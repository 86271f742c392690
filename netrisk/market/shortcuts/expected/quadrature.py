"""The mean costs of each source's occurrences with the year's terms off, and the laws behind them.

For a cost r that is piecewise linear in the size X, with the slope s_i from x_i to x_(i+1),

    E r(X) = sum of s_i (E min(X, x_(i+1)) - E min(X, x_i)).

A table's events are played one by one.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.expected.responses import CostCurve, Responses
from netrisk.models import lattice
from netrisk.models.checks import Array
from netrisk.models.counts import Count
from netrisk.models.distributions import Constant, Distribution

Given = Mapping[tuple[int, int], float]
"""Values that replace a source's one draw, by source and period."""
Terms = tuple[tuple[float, Distribution], ...]

_ROUNDING = 1e-12  # The error of a limited mean on a lattice, as a fraction of its cap.
_FAR_CAP = 1e4  # Beyond so many times a sum's mean, a lattice's rounding can exceed the mean excess.
_FAR_TAIL = 1e-4  # Below this share of the mean, an excess is integrated and not found as a difference.
_GAUSS = np.polynomial.legendre.leggauss(2)


def nodes(law: Distribution, step: float, corners: Array | None = None) -> tuple[Array, Array]:
    """Values and chances that stand for a law: its atoms, and Gauss's rule on cells of the hazard.

    The cells are ``step`` wide in the body of the law and wider in its tail, and end at the ``corners``.
    """
    values, chances = ([part] for part in law.atoms())
    ladder = np.r_[
        0, step * 0.5 ** np.arange(12, 0, -1), np.arange(step, 12, step), np.arange(12, 44, 4 * step)
    ]
    for weight, part, low, high in law._parts.stretches:
        first, last = float(part.hazard(low)), float(part.hazard(high))
        edges = np.r_[first + ladder, [] if corners is None else part.hazard(corners)]
        edges = np.unique(np.clip(edges, first, min(last, first + ladder[-1])))
        half = np.diff(edges)[:, None] / 2
        hazards = edges[:-1, None] + half * (1 + _GAUSS[0])
        inside = np.exp(edges[:-1, None] - hazards)
        inside *= (np.exp(-edges[:-1]) * -np.expm1(-np.diff(edges)) / inside.sum(axis=1))[:, None]
        values.append(part.from_hazard(hazards.ravel()))
        chances.append(weight * inside.ravel())
        if last > edges[-1]:  # The rest of the tail, at its mean if that is finite.
            growth = 1 / (1 - 1 / law.tail_index) if law.tail_index > 1 else 1.0
            values.append(np.array([min(growth * part.from_hazard(edges[-1]), high)]))
            chances.append(np.array([weight * (math.exp(-edges[-1]) - math.exp(-last))]))
    return np.minimum(np.concatenate(values), 1e300), np.concatenate(chances)


def excess_mean(law: Distribution, point: float) -> float:
    """E (X - point)+."""
    if law.tail_index <= 1:
        return math.inf
    values, chances = nodes(law, 0.05, np.array([point]))
    return float(np.maximum(values - point, 0) @ chances)


@functools.lru_cache(maxsize=4096)
def _limited_sum(terms: Terms, cap: float) -> tuple[float, float]:
    """E min(sum, cap) and its error, from two lattices. The error falls with the square of the step."""
    coarse, fine = (float(lattice.limited_curve(terms, cap, steps)[-1]) for steps in (256, lattice.STEPS))
    return fine, (fine - coarse) / 15


def _limited_far(terms: Terms, cap: float) -> tuple[float, float]:
    """E min(sum, cap) and its error, for a cap that only one large term is likely to pass.

    The excess is taken as that of each term with the others at their means. It is at most that of each
    term over an equal part of the cap.
    """
    mean = sum(weight * law.mean() for weight, law in terms)
    excess = sum(weight * excess_mean(law, (cap - mean) / weight + law.mean()) for weight, law in terms)
    most = sum(weight * excess_mean(law, cap / len(terms) / weight) for weight, law in terms)
    return mean - excess, abs(most - excess)


def _band_means(terms: Terms, shift: float, edges: Array) -> tuple[Array, Array]:
    """The mean part of shift + sum above each edge and up to the next, and its error.

    A negative sum has no part in any band.
    """
    room = np.maximum(edges - shift, 0)
    limited, errors, rounding = np.zeros((3, len(edges)))
    signed = any(law.support()[0] < 0 for _, law in terms)
    mean = sum(weight * (excess_mean(law, 0) if signed else law.mean()) for weight, law in terms)
    if len(terms) == 1:
        weight, law = terms[0]
        limited = weight * lattice.limited_means(law, room / weight)
    elif terms:
        for at, cap in enumerate(room.tolist()):
            far = _limited_far(terms, cap) if cap > _FAR_CAP * mean else (math.nan, math.inf)
            if far[1] < _ROUNDING * cap:
                limited[at], errors[at] = far
                rounding[at] = _ROUNDING * mean
            elif cap > 0:
                limited[at], errors[at] = _limited_sum(terms, cap)
                rounding[at] = _ROUNDING * cap
    means = np.diff(np.r_[limited, mean])
    if len(terms) == 1 and means[-1] < _FAR_TAIL * mean:
        means[-1] = weight * excess_mean(law, room[-1] / weight)
    errors = np.abs(np.diff(np.r_[errors, 0.0])) + rounding + np.r_[rounding[1:], 0.0]
    return np.maximum(means, 0) + np.diff(np.minimum(np.r_[edges, math.inf], shift)), errors


def _weighed(means: Array, slopes: Array) -> Array:
    """means @ slopes, where a slope of 0 takes nothing of an infinite mean."""
    return (np.where(slopes != 0, means[:, None], 0) * slopes).sum(axis=0)


@dataclass(frozen=True, eq=False)
class SizedFeed:
    """Occurrences with one size: a line's claims or attritional losses, or the events of a peril's law.

    The size is a draw of ``law`` plus the ``loads``, each a factor's source, loading and law. A peril
    that strikes many companies has several feeds, with other columns in each.
    """

    source: int
    stream: int
    counts: tuple[Count, ...]
    law: Distribution
    loads: tuple[tuple[int, float, Distribution], ...]
    curve: CostCurve

    @property
    def columns(self) -> Array:
        return self.curve.columns

    def size(self, given: Given, period: int) -> tuple[Distribution, float, dict[int, float]]:
        """A period's law of the own draw, the part of the size that is known, and the random loadings."""
        shift, loadings = 0.0, {}
        for factor, loading, law in self.loads:
            if (factor, period) in given:
                shift += loading * given[factor, period]
            elif isinstance(law, Constant):
                shift += loading * law.mean()
            else:
                loadings[factor] = loading
        own = Constant(given[self.source, period]) if (self.source, period) in given else self.law
        return own, shift, loadings

    def means(self, given: Given) -> tuple[Array, Array]:
        """The mean costs [period, column], and their errors."""
        means, errors = np.zeros((2, len(self.counts), len(self.columns)))
        for period, count in enumerate(self.counts):
            if count.expected:
                own, shift, loadings = self.size(given, period)
                terms = [(loading, law) for factor, loading, law in self.loads if factor in loadings]
                if isinstance(own, Constant) and own.mean() >= 0:
                    shift += own.mean()
                else:
                    terms.append((1.0, own))
                mean, error = self._of_one(tuple(terms), shift)
                means[period], errors[period] = count.expected * mean, count.expected * error
        return means, errors

    @functools.cached_property
    def _of_one(self) -> "functools._lru_cache_wrapper[tuple[Array, Array]]":
        @functools.lru_cache(maxsize=16)
        def of_one(terms: Terms, shift: float) -> tuple[Array, Array]:
            bands, errors = _band_means(terms, shift, self.curve.sizes[:-1])
            slopes = self.curve.slopes
            means = _weighed(bands, slopes)
            if terms and terms[0][1].support()[0] < 0:
                # A gain is the company's alone: its own and its kept loss are the first two columns.
                law = terms[0][1]
                means[:2] += law.mean() - bands.sum() if law.tail_index > 1 else 0.0
            return means, _weighed(errors, np.abs(slopes))

        return of_one


@dataclass(frozen=True, eq=False)
class TableFeed:
    """The events of a table, each with its mean losses.

    Attributes
    ----------
    costs
        [period, column]: the mean costs.
    recoveries
        [event, treaty]: at 100%, for the treaties with annual terms.
    chances, draws
        The chance of each event or year that a draw can bring, and each event's number among those.
    dates
        Of a year table: each event's time as a fraction of the year, or NaN. Otherwise None.
    """

    source: int
    stream: int
    counts: tuple[Count, ...]
    columns: Array
    costs: Array
    recoveries: sparse.csc_array
    chances: Array
    draws: Array
    dates: Array | None
    uncertain: bool

    def means(self, given: Given) -> tuple[Array, Array]:
        return self.costs, np.zeros_like(self.costs)


Feed = SizedFeed | TableFeed


def _periods_of_events(dates: Array, draws: Array, year: int) -> Array:
    """[event, period of the year]: the chance that an event of a year table falls in the period."""
    if not np.isnan(dates).any():
        return np.arange(year) == np.minimum(dates * year + 1e-10, year - 1).astype(int)[:, None]
    # The i-th of a year's n undated events comes at the i-th of n uniform times.
    rank = 1 + np.arange(len(draws)) - np.searchsorted(draws, draws)
    later = np.bincount(draws)[draws] - rank
    return np.diff(special.betainc(rank[:, None], later[:, None] + 1, np.linspace(0, 1, year + 1)), axis=1)


def _table_feed(layout: Layout, responses: Responses, number: int, stream: int) -> TableFeed:
    source, year = layout.sources[number], layout.market.periods_per_year
    table = source.table
    assert table is not None
    size, dates = len(table.ids), None
    if table.rates is not None:
        draws, chances = np.arange(size), table.rates / table.rates.sum()
        rates = np.broadcast_to(table.rates[:, None] / year, (size, 1))
    else:
        assert table.year_starts is not None and table.year_weights is not None
        chances = table.year_weights
        draws = np.repeat(np.arange(len(chances)), np.diff(table.year_starts))
        dates = np.full(size, math.nan) if table.dates is None else table.dates
        rates = chances[draws, None] * _periods_of_events(dates, draws, year)
    companies = np.array([layout.index[name] for name in table.companies], np.uint32)[table.company]
    annual = sparse.diags_array(layout.market.treaties["has_annual_terms"].astype(float))
    costs, first = np.zeros((responses.width, rates.shape[1])), 0
    recoveries = [sparse.csr_array((0, len(layout.treaties)))]
    for block in responses.play(stream, np.array(table.starts, np.int64), companies, np.array(table.loss)):
        costs += block.T @ rates[first : first + block.shape[0]]
        recoveries.append(block[:, responses.first_treaty :] @ annual)
        first += block.shape[0]
    columns = np.flatnonzero(costs.any(axis=1))
    return TableFeed(
        source=number,
        stream=stream,
        counts=source.counts,
        columns=columns,
        costs=costs[columns].T[np.arange(layout.horizon) % rates.shape[1]],
        recoveries=sparse.csc_array(sparse.vstack(recoveries)),
        chances=chances,
        draws=draws,
        dates=dates,
        uncertain=table.exposure is not None,
    )


def list_feeds(layout: Layout, responses: Responses) -> list[Feed]:
    """The layout's attritional losses, claims and events."""
    market, feeds = layout.market, list[Feed]()
    streams = market.attritional[["source", "stream"]].tolist() + market.lines[["source", "stream"]].tolist()
    for number, stream in streams + layout.board.catalogue.perils[["source", "stream"]].tolist():
        source = layout.sources[number]
        if not layout.expected_draws[number]:
            continue
        if source.table is not None:
            feeds.append(_table_feed(layout, responses, number, stream))
            continue
        shares = source.shares
        companies = np.array([layout.index[name] for name in shares], np.uint32)
        curves = responses.curves(stream, companies, np.array(list(shares.values())), source.law.atoms()[0])
        factors = [layout.source_index["factor", name, None] for name in source.loadings]
        laws = [layout.sources[factor].law for factor in factors]
        loads = tuple(zip(factors, source.loadings.values(), laws, strict=True))
        feeds += [SizedFeed(number, stream, source.counts, source.law, loads, curve) for curve in curves]
    return feeds
