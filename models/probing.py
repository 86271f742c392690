"""Learn a law from the functions that scipy gives for it: its atoms, its table and its tail index."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netrisk.models import _laws
from netrisk.models.checks import Array
from netrisk.models.composite import Empirical, Mixture, Tabulated
from netrisk.models.law import Distribution, Form
from netrisk.models.tabulation import MOST_ODDS, difference, distinct, monotone, quietly, tabulate

Function = Callable[[Array], Array]

_LOST_BELOW = 23.0  # A tail that scipy computes as 1 - cdf is noise beyond these log-odds (1e-10).
_NOISE = 1e-12  # A smaller step in a cdf may be rounding.
_SETTLED, _SETTLED_FOR = 1e-5, 3.0  # A slope this near the index, over this much of the log-odds.
_QUARTILES = np.array([0.25, 0.5, 0.75])
# Quantiles at which atoms are looked for: any of more than 1/2000 is met, and smaller ones in the tails.
_LOWER_HALF = np.r_[np.geomspace(1e-11, 5e-4, 300), np.linspace(5e-4, 0.5, 1000)]
_SIGN = np.int64(2**63 - 1)


class Functions(NamedTuple):
    """A law that may have atoms, but is not confined to whole numbers."""

    name: str
    low: float
    high: float
    cdf: Function
    sf: Function
    logpdf: Function
    ppf: Function
    own_tail: bool  # Whether sf is more than 1 - cdf.


def table_of(law: Functions, tail_index: float | None = None) -> Form:
    """The table of a law without atoms. A known, finite tail index sets its slope beyond scipy's reach."""
    with quietly():
        form = tabulate(
            law.name,
            lambda x: (law.cdf(x), law.sf(x), law.logpdf(x)),
            law.low,
            law.high,
            law.ppf(_QUARTILES),
            MOST_ODDS if law.own_tail else _LOST_BELOW,
        )
    return form if tail_index is None or math.isinf(tail_index) else _with_power_tail(form, tail_index)


def _with_power_tail(form: Form, index: float) -> Form:
    """Go on as a power law from where scipy's tail has settled into one, or else from where it ends."""
    table = distinct(form.table)
    secants = np.diff(table[:, 1]) / np.diff(table[:, 0])
    settled = np.r_[False, abs(secants / index - 1) < _SETTLED, False]
    starts, stops = np.flatnonzero(np.diff(settled)).reshape(-1, 2).T
    lengths = table[stops, 1] - np.maximum(table[starts, 1], 0)
    if lengths.max(initial=0) < _SETTLED_FOR:
        return _extended(form, table, index, 1.0)
    run = np.argmax(lengths >= _SETTLED_FOR)
    last, slopes = stops[run], table[starts[run] : stops[run] + 1, 2]
    slopes[abs(slopes / index - 1) > 100 * _SETTLED] = index  # scipy's density can give out before its sf.
    return _extended(form, table[: last + 1], index, max(MOST_ODDS - table[last, 1], 1.0))


def _extended(form: Form, table: Array, index: float, rise: float) -> Form:
    y, odds, _ = table[-1]
    beyond = [(y + step / index, odds + step, index) for step in (0.5, rise)]
    return form._replace(table=monotone(np.vstack([table, beyond])))


def measured_tail_index(law: Functions, form: Form) -> float:
    """The tail index, from the slope of the log-odds far out, or else of the log of the density."""
    if math.isfinite(law.high):
        return math.inf
    y, odds, _ = form.table.T
    places = np.interp(odds[-1] * np.array([0.45, 0.55, 0.8, 0.9]), odds, y)
    halfway, far = 0.1 * odds[-1] / np.diff(places)[::2]
    if abs(far / halfway - 1) < 1e-3:
        return float(f"{far:.4g}")
    logs = np.geomspace(4, 512, 8)
    with quietly():
        near, beyond = (law.logpdf(form.loc + form.scale * np.exp(logs + step)) for step in (0, 1))
        powers = (near - beyond - 1)[np.isfinite(near - beyond)]
    if len(powers) > 1 and min(powers[-2:]) > 0 and abs(powers[-1] / powers[-2] - 1) < 0.01:
        return float(f"{powers[-1]:.4g}")
    return float(f"{far:.4g}") if abs(far / halfway - 1) < 0.03 else math.inf


def learnt(law: Functions, may_jump: bool) -> Distribution:
    """The law as one of netrisk's own, which can be saved."""
    with quietly():
        if law.low < 0 < law.high and law.cdf(np.nextafter(0, -1)) == 0:  # The subclass states no support.
            law = law._replace(low=0.0)
        values, chances = _atoms(law) if may_jump else (np.empty(0), np.empty(0))
    if not values.size:
        return _tabulated(law)
    rest = 1 - chances.sum()
    if rest < 1e3 * _NOISE:
        return Empirical(values, chances)
    with quietly():
        continuous = _tabulated(_without(law, values, chances))
    return Mixture([Empirical(values, chances), continuous], [1 - rest, rest])


def _tabulated(law: Functions) -> Tabulated:
    form = table_of(law)
    index = measured_tail_index(law, form)
    if math.isfinite(index):
        form = _extended(form, distinct(form.table), index, 1.0)
    return Tabulated((form.a, form.loc, form.scale, index), distinct(form.table).ravel().tolist())


def _least_where(holds: Function, law: Functions, size: int) -> Array:
    """The least doubles at which rising conditions hold, by halving in the order of their bits."""

    def flipped(bits: Array) -> Array:
        return np.where(bits < 0, bits ^ _SIGN, bits)

    ends = np.clip([law.low, law.high], -_laws.LARGEST, _laws.LARGEST)
    low, high = (np.full(size, end) for end in flipped(ends.view(np.int64)))
    for _ in range(65):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        met = holds(flipped(middle).view(float))
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return flipped(high).view(float)


def _atoms(law: Functions) -> tuple[Array, Array]:
    """Where the cdf jumps between one double and the next, and by how much."""
    lower = _least_where(lambda x: law.cdf(x) >= _LOWER_HALF, law, len(_LOWER_HALF))
    upper = _least_where(lambda x: ~(law.sf(x) > _LOWER_HALF), law, len(_LOWER_HALF))
    at = np.unique(np.r_[lower, upper])
    before = np.nextafter(at, -math.inf)
    gap = 4 * np.abs(np.spacing(at))
    levels = law.sf(np.array([before - gap, before, at, at + gap]))
    leading, jump, trailing = -np.diff(levels, axis=0)
    # A steep density also moves between neighbouring doubles, but it does so next door too.
    sudden = (jump > _NOISE) & (jump > 1e3 * np.maximum(leading, trailing))
    # A cdf written with > for >= jumps one double late, so the shorter number is the one meant.
    pairs = zip(at[sudden].tolist(), before[sudden].tolist(), strict=True)
    return np.array([min(pair, key=lambda x: len(repr(x))) + 0.0 for pair in pairs]), jump[sudden]


def _without(law: Functions, values: Array, chances: Array) -> Functions:
    """What is left of a law when its atoms are taken out, not scaled to total 1."""
    upto, beyond = np.r_[0, np.cumsum(chances)], np.r_[np.cumsum(chances[::-1])[::-1], 0]
    rest = 1 - upto[-1]

    def cdf(x: Array) -> Array:
        return law.cdf(x) - upto[np.searchsorted(values, x, "right")]

    def sf(x: Array) -> Array:
        return law.sf(x) - beyond[np.searchsorted(values, x, "right")]

    def trusted(function: Function, atoms: Array) -> Function:
        def part(x: Array) -> Array:
            known = difference(function(x), atoms[np.searchsorted(values, x, "right")])
            return np.where(np.isin(x, values), np.nan, known)

        return part

    none_below = values[cdf(np.nextafter(values, math.inf)) < _NOISE]
    none_above = values[sf(np.nextafter(values, math.inf)) < _NOISE]
    return law._replace(
        low=none_below.max(initial=law.low),
        high=none_above.min(initial=law.high),
        cdf=trusted(law.cdf, upto),
        sf=trusted(law.sf, beyond),
        ppf=lambda levels: _least_where(lambda x: cdf(x) >= rest * levels, law, len(levels)),
    )
