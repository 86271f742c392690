"""Continuous laws as tables, for those whose quantiles have no quick formula.

A table holds the log-odds log(P(X <= x) / P(X > x)) against an unbounded coordinate of x, and is
refined until cubic interpolation is accurate both ways. Beyond its ends it goes on in a straight line.
"""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import special

from netrisk.models import _laws
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.law import Form

TABLE_TOLERANCE = 1e-9
LEAST_SHAPE, MOST_SHAPE = 1e-3, 1e6
"""The shapes of a gamma or beta law for which its table is known to be accurate."""

MOST_ODDS = 700.0
"""A table reaches these log-odds at most, since a double holds nothing far below e^-700."""

_MOST_NODES = 20_000
_MOST_HALVINGS = 20
_FAR_ODDS = 14.0
_FINEST = 1e-9  # A step below this share of x is lost in the rounding of x.
_LEAST_DIFFERENCE = 1e-7  # A difference below this share of its terms has too few digits left.
_START = 1e-3 * np.sinh(np.linspace(-14, 14, 561))  # Coordinates to 600, closer together near 0.

Nodes = Callable[[Array], Array]
"""From coordinates to rows of a table. The log-odds are NaN where they are not known."""

Chances = Callable[[Array], tuple[Array, Array, Array]]
"""From x to P(X <= x), P(X > x) and the log of the density. The law need not be scaled to total 1."""


@contextmanager
def quietly() -> Iterator[None]:
    """Probe a law far out, where its formulas overflow and warn."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def difference(larger: Array, smaller: Array | float) -> Array:
    """``larger - smaller``, or NaN where rounding has left too little of it."""
    return np.where(larger - smaller >= _LEAST_DIFFERENCE * smaller, larger - smaller, np.nan)


def tabulate(
    name: str, chances: Chances, low: float, high: float, marks: Array, most_odds: float = MOST_ODDS
) -> Form:
    """The table of a law on (low, high). ``marks`` are values spread over its bulk, such as its quartiles."""
    centre, right = np.quantile(marks, [0.5, 1])
    if math.isinf(low):
        mapping, loc, scale = _laws.WHOLE_LINE, centre, np.subtract(*np.quantile(marks, [0.75, 0.25]))
        marked = np.arcsinh((marks - loc) / scale)
    elif math.isinf(high):
        mapping, loc, scale = _laws.HALF_LINE, low, (centre if centre > low else right) - low
        marked = np.log((marks - loc) / scale)
    else:
        mapping, loc, scale = _laws.INTERVAL, low, high - low
        marked = special.logit((marks - loc) / scale)

    def nodes(y: Array) -> Array:
        if mapping == _laws.WHOLE_LINE:
            z, stretch = np.sinh(y), np.cosh(y)
        elif mapping == _laws.HALF_LINE:
            z = stretch = np.exp(y)
        else:
            z, stretch = special.expit(y), special.expit(y) * special.expit(-y)
        x = loc + scale * z
        below, above, log_density = chances(x)
        log_density = np.where(scale * stretch > _FINEST * np.abs(x), log_density, np.nan)
        return _rows(y, below, above, log_density + np.log(scale * stretch), most_odds)

    table = _table(name, nodes, marked[np.isfinite(marked)])
    return Form(_laws.TABLE, float(loc), float(scale), mapping, 1.0, table)


@functools.lru_cache(maxsize=256)
def gamma_table(shape: float) -> Form:
    """The gamma law of scale 1."""

    def nodes(y: Array) -> Array:
        x = shape * np.exp(y)
        log_density = peak - shape * (np.expm1(y) - y)
        return _rows(y, special.gammainc(shape, x), special.gammaincc(shape, x), log_density)

    peak = shape * (math.log(shape) - 1) - math.lgamma(shape)
    if shape > 1e4:  # Stirling's series, since the terms above cancel.
        peak = 0.5 * math.log(shape / (2 * math.pi)) - 1 / (12 * shape)
    with quietly():
        table = _table(f"Gamma({shape:g})", nodes, np.linspace(-30, 30, 61) / math.sqrt(1 + shape))
    return Form(_laws.TABLE, 0.0, shape, _laws.HALF_LINE, 1.0, table)


@functools.lru_cache(maxsize=256)
def beta_table(a: float, b: float) -> Form:
    """The beta law on (0, 1)."""

    def nodes(y: Array) -> Array:
        nearer = special.expit(-np.abs(y))  # The distance to the nearer end, which keeps its digits.
        near, far = np.where(y < 0, a, b), np.where(y < 0, b, a)
        within, beyond = special.betainc(near, far, nearer), special.betaincc(near, far, nearer)
        log_density = a * special.log_expit(y) + b * special.log_expit(-y) - special.betaln(a, b)
        return _rows(y, np.where(y < 0, within, beyond), np.where(y < 0, beyond, within), log_density)

    spread = math.sqrt(1 / (1 + a) + 1 / (1 + b))
    with quietly():
        table = _table(f"Beta({a:g}, {b:g})", nodes, math.log(a / b) + spread * np.linspace(-30, 30, 61))
    return Form(_laws.TABLE, 0.0, 1.0, _laws.INTERVAL, 1.0, table)


def _rows(y: Array, below: Array, above: Array, log_density: Array, most_odds: float = MOST_ODDS) -> Array:
    """Rows of a table, from the chances on each side of y and the log of the density of y."""
    odds = np.log(below) - np.log(above)
    slope = np.exp(log_density + np.log(below + above) - np.log(below) - np.log(above))
    usable = (odds > -MOST_ODDS) & (odds < most_odds) & np.isfinite(slope)
    return np.column_stack([y, np.where(usable, odds, np.nan), slope])


def _table(name: str, nodes: Nodes, marks: Array) -> Array:
    start = np.sort(np.r_[_START, marks])
    table = _refine(nodes(start[np.diff(start, prepend=-np.inf) > _FINEST]), nodes)
    table = table[np.isfinite(table[:, 1])]
    if len(table):
        table = _rising(table, int(np.abs(table[:, 0] - (np.median(marks) if marks.size else 0)).argmin()))
    if len(table) < 8:
        raise InputError(f"{name} gives no usable cdf, sf and pdf at these parameters")
    odds = table[:, 1]
    # The end intervals set the slopes beyond the table, so far in a tail they stay long to beat noise.
    crowded = ((odds > odds[-1] - 1) & (odds > _FAR_ODDS)) | ((odds < odds[0] + 1) & (odds < -_FAR_ODDS))
    crowded[[0, -1]] = False
    return monotone(table[~crowded])


def _rising(table: Array, centre: int) -> Array:
    """The rows whose log-odds go further than all before them, outwards from a row in the law's bulk."""
    upward = np.diff(np.maximum.accumulate(table[centre:, 1])) > 0
    downward = np.diff(np.minimum.accumulate(table[centre::-1, 1])) < 0
    return table[np.r_[downward[::-1], True, upward]]


def distinct(table: Array) -> Array:
    """The table without the second row of each corner."""
    return table[np.diff(table[:, 0], prepend=-np.inf) > 0]


def monotone(table: Array) -> Array:
    """The table with each slope within a factor of 3 of the secants, so that the cubic and its inverse rise.

    At a corner, where no slope suits both sides, the row is doubled and each copy serves one side.
    """
    secant = np.diff(table[:, 1]) / np.diff(table[:, 0])
    left, right = np.r_[secant[0], secant], np.r_[secant, secant[-1]]
    least, most = np.maximum(left, right) / 3, np.minimum(left, right) * 3
    corners = np.flatnonzero(least > most)
    rows = np.column_stack([table[:, :2], np.where(least > most, right, np.clip(table[:, 2], least, most))])
    return np.insert(rows, corners, np.column_stack([table[corners, :2], left[corners]]), axis=0)


def _refine(table: Array, nodes: Nodes) -> Array:
    """Halve the intervals whose midpoints are missed, and those at the edge of what is known."""
    pending = np.ones(len(table) - 1, dtype=bool)
    for _ in range(_MOST_HALVINGS):
        at = np.flatnonzero(pending)
        if not at.size or len(table) + at.size > _MOST_NODES:
            break
        a, b = table[at], table[at + 1]
        middle = nodes((a[:, 0] + b[:, 0]) / 2)
        width, rise = b[:, 0] - a[:, 0], b[:, 1] - a[:, 1]
        forward = (a[:, 1] + b[:, 1]) / 2 + width * (a[:, 2] - b[:, 2]) / 8 - middle[:, 1]
        t = (middle[:, 1] - a[:, 1]) / rise
        bend = (rise / a[:, 2] - width) * (1 - t) - (rise / b[:, 2] - width) * t
        backward = (width * (t - 0.5) + t * (1 - t) * bend) * middle[:, 2]
        allowed = 16 * TABLE_TOLERANCE * np.maximum(1, np.abs(middle[:, 1]))  # Halving gains a factor of 16.
        pending[at] = (np.fmax(abs(forward), abs(backward)) > allowed) | (
            np.isnan(a[:, 1]) ^ np.isnan(b[:, 1])
        )
        table = np.insert(table, at + 1, middle, axis=0)
        pending = np.insert(pending, at + 1, pending[at])
    return table
