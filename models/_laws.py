"""The compiled form of every distribution.

Laws work in hazard space: h = -log P(X > x) is a unit exponential whatever the law of X, and a
double holds it accurately in both tails down to 1e-300.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, greater, load, store
from netrisk.compiled._special import betaln, fast_exp, fast_log, log_ndtr, ndtri_exp, stdtr, stdtrit
from netrisk.models.checks import Array

# X = loc + scale * Z, where the kind and the shapes a and b give the law of Z.
LOMAX, BURR, WEIBULL, LOGNORMAL, NORMAL, STUDENT, TWO_SIDED, TABLE, CONSTANT = range(9)
# For a TABLE, ``a`` says how Z maps to the table's unbounded coordinate.
WHOLE_LINE, HALF_LINE, INTERVAL = range(3)
HAZARD, FROM_HAZARD, LOG_DENSITY = range(3)

LAW = np.dtype(
    [
        ("kind", "i8"),
        ("loc", "f8"),
        ("scale", "f8"),
        ("a", "f8"),
        ("b", "f8"),
        ("first", "i8"),
        ("stop", "i8"),
    ]
)
LARGEST = 1e290
"""Samplers clip draws here, so that their sums stay finite."""

_STUDENT_FAR = 1e10  # Beyond it the power law is exact in doubles; scipy's own tail gives out later.
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Laws(NamedTuple):
    rows: Array  # of LAW
    table: Array  # rows first:stop of a TABLE law hold (coordinate, log-odds, slope)


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inline
def _log_expm1(x: float) -> float:
    return x + np.log(-math.expm1(-x))


@inner
def _hermite(table: Array, law: Any, given: int, x: float) -> tuple[float, float]:
    """Interpolate one of a table's first two columns from the other: the value and its slope."""
    low, high = law.first, law.stop - 1
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, given] <= x:
            low = middle
        else:
            high = middle
    width = table[high, given] - table[low, given]
    rise = table[high, 1 - given] - table[low, 1 - given]
    t = (x - table[low, given]) / width
    if t < 0 or t > 1:
        return table[low, 1 - given] + t * rise, rise / width
    left = (1 / table[low, 2] if given else table[low, 2]) * width - rise
    right = (1 / table[high, 2] if given else table[high, 2]) * width - rise
    value = table[low, 1 - given] + t * rise + t * (1 - t) * (left * (1 - t) - right * t)
    return value, (rise + left * (1 - t) * (1 - 3 * t) - right * t * (2 - 3 * t)) / width


@inner
def _coordinate(law: Any, z: float) -> tuple[float, float]:
    """A table's coordinate of z, and the log of its derivative."""
    if law.a == WHOLE_LINE:
        return math.asinh(z), -math.log(math.hypot(1.0, z))
    if z <= 0:
        return -math.inf, -math.inf
    if law.a == HALF_LINE:
        return math.log(z), -math.log(z)
    if z >= 1:
        return math.inf, -math.inf
    return math.log(z / (1 - z)), -math.log(z * (1 - z))


@inner
def _student_far_hazard(df: float) -> float:
    """The hazard of Student's t at z is this plus df log z, for large z."""
    return (1 - df / 2) * math.log(df) + betaln(df / 2, 0.5, 0)


@inner
def _student_hazard(df: float, z: float) -> float:
    if abs(z) > _STUDENT_FAR:
        outer = _student_far_hazard(df) + df * math.log(abs(z))
    else:
        outer = -np.log(stdtr(df, -abs(z), 0))
    return outer if z > 0 else -math.log1p(-math.exp(-outer))


@inner
def _student_from_hazard(df: float, h: float) -> float:
    outer = h if h > math.log(2) else -np.log(-math.expm1(-h))
    z = math.exp((outer - _student_far_hazard(df)) / df)
    if z < _STUDENT_FAR:
        z = abs(stdtrit(df, max(math.exp(-outer), 1e-307), 0))
    return z if h > math.log(2) else -z


@inner
def hazard(laws: Laws, j: int, x: float) -> float:
    """-log P(X > x) under law j."""
    law = laws.rows[j]
    z = (x - law.loc) / law.scale
    if law.kind == LOMAX:  # A negative shape and scale give the bounded generalised Pareto.
        return 0.0 if x <= law.loc else math.inf if z <= -1 else law.a * math.log1p(z)
    if law.kind == NORMAL:
        return -log_ndtr(-z, 0)
    if law.kind == STUDENT:
        return _student_hazard(law.a, z)
    if law.kind == TWO_SIDED:
        if z >= 1:
            return math.log(3) + law.b * math.log(z)
        return -math.log1p(-((-z) ** -law.a if z < -1 else 1.5 + z / 2) / 3)
    if law.kind == TABLE:
        return _softplus(_hermite(laws.table, law, 0, _coordinate(law, z)[0])[0])
    if law.kind == CONSTANT:
        return 0.0 if z < 0 else math.inf
    if z <= 0:
        return 0.0
    if law.kind == WEIBULL:
        return z if law.a == 1 else z**law.a
    if law.kind == BURR:
        return law.b * _softplus(law.a * math.log(z))
    return -log_ndtr(-math.log(z) / law.a, 0)


@inner
def from_hazard(laws: Laws, j: int, h: float) -> float:
    """The value of law j whose hazard is h."""
    law = laws.rows[j]
    z = 0.0
    if law.kind == LOMAX:
        z = math.expm1(h / law.a)
    elif law.kind == WEIBULL:
        z = h if law.a == 1 else h ** (1 / law.a)
    elif law.kind == BURR:
        z = math.exp(_log_expm1(h / law.b) / law.a)
    elif law.kind == LOGNORMAL:
        z = math.exp(-law.a * ndtri_exp(-h, 0))
    elif law.kind == NORMAL:
        z = -ndtri_exp(-h, 0)
    elif law.kind == STUDENT:
        z = _student_from_hazard(law.a, h)
    elif law.kind == TWO_SIDED:
        thirds = -3 * math.expm1(-h)
        if thirds > 2:
            z = math.exp((h - math.log(3)) / law.b)
        else:
            z = 2 * thirds - 3 if thirds > 1 else -(thirds ** (-1 / law.a))
    elif law.kind == TABLE:
        y = _hermite(laws.table, law, 1, _log_expm1(h))[0]
        z = math.sinh(y) if law.a == WHOLE_LINE else math.exp(y if law.a == HALF_LINE else -_softplus(-y))
    return law.loc + law.scale * z


@inner
def log_density(laws: Laws, j: int, x: float) -> float:
    law = laws.rows[j]
    z = (x - law.loc) / law.scale
    h = hazard(laws, j, x)
    if law.kind == NORMAL:
        standard = -z * z / 2 - _LOG_ROOT_2PI
    elif law.kind == STUDENT:
        spread = math.log(math.hypot(1.0, z / math.sqrt(law.a)))
        standard = -(law.a + 1) * spread - 0.5 * math.log(law.a) - betaln(law.a / 2, 0.5, 0)
    elif law.kind == TWO_SIDED:
        index = law.b if z > 0 else law.a
        standard = -math.log(6) if abs(z) < 1 else math.log(index / 3) - (index + 1) * math.log(abs(z))
    elif law.kind == TABLE:
        y, stretch = _coordinate(law, z)
        odds, slope = _hermite(laws.table, law, 0, y)
        standard = np.log(max(slope, 0.0)) + stretch - h - _softplus(-odds)
    elif x <= law.loc or h == math.inf:
        standard = -math.inf
    elif law.kind == LOMAX:
        standard = math.log(abs(law.a)) - math.log1p(z) - h
    elif law.kind == WEIBULL:
        standard = math.log(law.a) + (law.a - 1) * math.log(z) - h
    elif law.kind == BURR:
        standard = math.log(law.a * law.b) + (law.a - 1) * math.log(z) - h / law.b - h
    else:
        standard = -((math.log(z) / law.a) ** 2) / 2 - _LOG_ROOT_2PI - math.log(law.a * z)
    return standard - math.log(abs(law.scale))


@inline
def survival(laws: Laws, j: int, x: float) -> float:
    return math.exp(-hazard(laws, j, x))


@inline
def draw_at(laws: Laws, j: int, h: float) -> float:
    """``from_hazard`` for samplers: always finite."""
    return max(min(from_hazard(laws, j, h), LARGEST), -LARGEST)


@inline
def _power(log: Any, power: float) -> Any:
    return fast_exp(greater(log * power, -700.0))


@inline
def fill_values(laws: Laws, j: int, hazards: Array, out: Array, start: int, stop: int) -> None:
    """``draw_at`` from ``start`` to ``stop``. It may go on to the end of the last block."""
    law = laws.rows[j]
    loc, scale, power = law.loc, law.scale, 1 / law.a
    if law.kind == LOMAX and 0 < law.a < 1e3:  # exp(y) - 1 loses digits for a nearly exponential law
        for k in range(start, stop, LANES):
            store(out, k, loc + scale * (fast_exp(load(hazards, k) * power) - 1.0))
    elif law.kind == WEIBULL and law.a == 1:
        for k in range(start, stop, LANES):
            store(out, k, loc + scale * load(hazards, k))
    elif law.kind == WEIBULL:
        for k in range(start, stop, LANES):
            store(out, k, loc + scale * _power(fast_log(load(hazards, k) + 1e-300), power))
    elif law.kind == BURR and law.b < 1e3:
        for k in range(start, stop, LANES):
            y = load(hazards, k) * (1 / law.b)
            store(out, k, loc + scale * _power(y + fast_log(greater(1.0 - _power(y, -1.0), 1e-300)), power))
    else:
        for k in range(start, stop):
            out[k] = draw_at(laws, j, hazards[k])


@kernel
def evaluate(rows: Array, table: Array, what: int, points: Array) -> None:
    """Replace each point by the first law's HAZARD, FROM_HAZARD or LOG_DENSITY there."""
    laws = Laws(rows, table)
    for k in range(points.size):
        if math.isnan(points[k]):
            continue
        if what == HAZARD:
            points[k] = hazard(laws, 0, points[k])
        elif what == FROM_HAZARD:
            points[k] = from_hazard(laws, 0, points[k])
        else:
            points[k] = log_density(laws, 0, points[k])
