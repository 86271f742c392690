"""Frozen ``scipy.stats`` distributions, made usable by compiled code.

A family that netrisk has too uses netrisk's formulas. Any other is tabulated: its log-odds
against an unbounded coordinate, refined until cubic interpolation is accurate both ways.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from netrisk.models import _laws
from netrisk.models import distributions as d
from netrisk.models.checks import Array
from netrisk.models.errors import InputError

TABLE_TOLERANCE = 1e-9
_MOST_NODES = 20_000
_LOST_BELOW = 23.0  # A tail that scipy computes as 1 - cdf is noise beyond these log-odds (1e-10).

_TWINS: dict[str, Callable[..., d.Distribution]] = {
    "lomax": lambda c, loc, scale: d.Lomax(c, scale, loc),
    "pareto": lambda b, loc, scale: d.Pareto(b, scale, loc),
    "genpareto": lambda c, loc, scale: d.GeneralizedPareto(c, scale, loc),
    "burr12": lambda loc, scale, **shapes: d.Burr(shapes["c"], shapes["d"], scale, loc),
    "fisk": lambda c, loc, scale: d.Burr(c, 1, scale, loc),
    "lognorm": lambda s, loc, scale: d.Lognormal(math.log(scale), s, loc),
    "weibull_min": lambda c, loc, scale: d.Weibull(c, scale, loc),
    "expon": lambda loc, scale: d.Exponential(scale, loc),
    "norm": lambda loc, scale: d.Normal(loc, scale),
    "t": lambda df, loc, scale: d.StudentT(df, scale, loc),
    "cauchy": lambda loc, scale: d.StudentT(1, scale, loc),
}


def parameters_of(frozen: Any) -> dict[str, Any]:
    """A frozen distribution's arguments, all by name."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args, strict=False)) | frozen.kwds


class ScipyDistribution(d.Distribution):
    """A frozen continuous distribution of ``scipy.stats``."""

    family = "scipy"

    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        self.frozen = frozen
        self.name = str(frozen.dist.name)
        given = parameters_of(frozen)
        if any(np.ndim(value) for value in given.values()) or np.isnan(frozen.support()).any():
            raise InputError(f"scipy.stats.{self.name} needs valid single numbers, not {given}")
        self.parameters = {"loc": 0.0, "scale": 1.0} | {key: float(value) for key, value in given.items()}
        self.built_in = type(getattr(stats, self.name, None)) is type(frozen.dist)
        twin = _TWINS.get(self.name) if self.built_in else None
        self._twin = twin(**self.parameters) if twin else None
        self._key = (self.name if self.built_in else id(frozen), *sorted(self.parameters.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyDistribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"scipy.stats.{self.name}({', '.join(f'{k}={v:g}' for k, v in self.parameters.items())})"

    @cached_property
    def _tabulated(self) -> d.Form:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _tabulate(self.frozen)

    def _form(self) -> d.Form:
        return self._twin._form() if self._twin else self._tabulated

    def mean(self) -> float:
        if self._twin:
            return self._twin.mean()
        return (
            math.inf if self.tail_index <= 1 and self.support()[0] > -math.inf else float(self.frozen.mean())
        )

    @property
    def _reach(self) -> float:
        unlimited = self._twin or math.isfinite(self.frozen.support()[1])
        return math.inf if unlimited else float(self._tabulated.table[-1, 1])

    @cached_property
    def tail_index(self) -> float:
        if self._twin:
            return self._twin.tail_index
        if math.isfinite(self.frozen.support()[1]):
            return math.inf
        _, odds, slope = self._tabulated.table.T
        halfway, far = np.interp([0.45 * odds[-1], 0.9 * odds[-1]], odds, slope)
        return float(f"{far:.5g}") if abs(far / halfway - 1) < 0.03 else math.inf


def _tabulate(frozen: Any) -> d.Form:
    low, high = map(float, frozen.support())
    quartiles = frozen.ppf([0.25, 0.5, 0.75])
    if math.isinf(low):
        mapping, loc, scale = _laws.WHOLE_LINE, quartiles[1], quartiles[2] - quartiles[0]
    elif math.isinf(high):
        mapping, loc, scale = _laws.HALF_LINE, low, quartiles[1] - low
    else:
        mapping, loc, scale = _laws.INTERVAL, low, high - low
    own_tail = any(name in vars(cls) for name in ("_sf", "_logsf") for cls in type(frozen.dist).__mro__[:-3])
    top = 700.0 if own_tail else _LOST_BELOW

    def nodes(y: Array) -> Array:
        if mapping == _laws.WHOLE_LINE:
            z, stretch = np.sinh(y), np.cosh(y)
        elif mapping == _laws.HALF_LINE:
            z = stretch = np.exp(y)
        else:
            z, stretch = special.expit(y), special.expit(y) * special.expit(-y)
        x = loc + scale * z
        below, above = np.log(frozen.cdf(x)), np.log(frozen.sf(x))
        slope = np.exp(frozen.logpdf(x) + np.log(scale * stretch) - below - above)
        resolved = scale * stretch > 1e-9 * np.abs(x)
        usable = (below - above > -700) & (below - above < top) & np.isfinite(slope) & resolved
        return np.column_stack([y, np.where(usable, below - above, np.nan), slope])

    table = _refine(nodes(1e-3 * np.sinh(np.linspace(-14, 14, 561))), nodes)
    table = table[np.isfinite(table[:, 1])]
    table = table[np.diff(np.maximum.accumulate(table[:, 1]), prepend=-np.inf) > 0]
    if len(table) < 8:
        raise InputError(
            f"scipy.stats.{frozen.dist.name} gives no usable cdf, sf and pdf at these parameters"
        )
    secant = np.diff(table[:, 1]) / np.diff(table[:, 0])
    left, right = np.r_[secant[0], secant], np.r_[secant, secant[-1]]
    # Slopes within a factor of 3 of both secants keep the cubic and its inverse monotone.
    table[:, 2] = np.clip(table[:, 2], np.maximum(left, right) / 3, np.minimum(left, right) * 3)
    return d.Form(_laws.TABLE, float(loc), float(scale), mapping, 1.0, np.ascontiguousarray(table))


def _refine(table: Array, nodes: Callable[[Array], Array]) -> Array:
    """Halve the intervals whose midpoints are missed, and those at the edge of scipy's reach."""
    pending = np.ones(len(table) - 1, dtype=bool)
    for _ in range(16):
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


def as_distribution(field: str, value: Any, *, signed: bool = True) -> d.Distribution:
    """One of ours or a frozen scipy distribution; with ``signed=False``, one that is never negative."""
    if not isinstance(value, d.Distribution):
        if not hasattr(getattr(value, "dist", None), "pdf"):
            raise InputError(
                f"{field} must be a continuous distribution, such as netrisk.Lomax(2.5, 100) "
                f"or a frozen one from scipy.stats, not {value!r}"
            )
        value = ScipyDistribution(value)
    if not signed and (value.frozen if isinstance(value, ScipyDistribution) else value).support()[0] < 0:
        raise InputError(f"{field} must never be negative, but {value} can be")
    return value
