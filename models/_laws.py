"""The compiled form of every distribution.

Laws work in hazard space: h = -log P(X > x) is a unit exponential whatever the law of X, and a
double holds it accurately in both tails down to 1e-300. A value is a rising function of a unit
exponential, and an atom is a stretch of hazards on which that function is flat.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, first, greater, lesser, load, store, total
from netrisk.compiled._special import (
    CENTRAL_DEPTH,
    betaln,
    central_score,
    fast_exp,
    fast_log,
    log_ndtr,
    ndtri_exp,
    stdtr,
    stdtrit,
)
from netrisk.models.checks import Array

# X = loc + scale * Z, where the kind and the shapes a and b give the law of Z.
LOMAX, BURR, WEIBULL, LOGNORMAL, NORMAL, STUDENT, TWO_SIDED, TABLE, CONSTANT, PIECES = range(10)
# For a TABLE, ``a`` says how Z maps to the table's unbounded coordinate.
WHOLE_LINE, HALF_LINE, INTERVAL = range(3)
HAZARD, FROM_HAZARD, LOG_DENSITY, HAZARD_BELOW = range(4)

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
    table: Array  # rows first:stop of a TABLE law hold (coordinate, log-odds, slope); PIECES are below


class _Simple(NamedTuple):
    """A law of any kind but PIECES, with the fields of ``LAW``."""

    kind: int
    loc: float
    scale: float
    a: float
    b: float
    first: int
    stop: int


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inline
def _log_expm1(x: float) -> float:
    return x + np.log(-math.expm1(-x))


@inline
def _last_below(table: Array, column: int, low: int, high: int, x: float) -> int:
    """The last of the rows from low to high whose entry is below x, or else low."""
    size = high - low + 1
    while size > 1:  # Written so that the comparison selects a value, and is no branch to mispredict.
        half = size >> 1
        low = low + half if table[np.uint64(low + half), column] < x else low
        size -= half
    return low


@inner
def _hermite(table: Array, law: Any, given: int, x: float) -> tuple[float, float]:
    """Interpolate one of a table's first two columns from the other: the value and its slope."""
    low = _last_below(table, given, law.first, law.stop - 2, x)
    high = low + 1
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
def _simple_hazard(table: Array, law: _Simple, x: float) -> float:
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
        return _softplus(_hermite(table, law, 0, _coordinate(law, z)[0])[0])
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
def _simple_value(table: Array, law: _Simple, h: float) -> float:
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
        y = _hermite(table, law, 1, _log_expm1(h))[0]
        z = math.sinh(y) if law.a == WHOLE_LINE else math.exp(y if law.a == HALF_LINE else -_softplus(-y))
    return law.loc + law.scale * z


@inner
def _simple_log_density(table: Array, law: _Simple, x: float) -> float:
    z = (x - law.loc) / law.scale
    h = _simple_hazard(table, law, x)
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
        odds, slope = _hermite(table, law, 0, y)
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


# A law of kind PIECES is a rising sequence of n = ``a`` pieces. Counted from ``first``, its table holds:
#   n rows (lowest value, hazard just below it, link), and a last row (highest value, inf, ATOM);
#   2 n + 1 rows (first piece, last piece, 0) that bound the search for hazards in steps of 1 / ``b``;
#   at each link, a stretch of a simple law: (highest value, weight, rest), (its hazard at the
#   lowest value, first, stop), (kind, loc, scale), (a, b, 0).
# Within a stretch, the chance to pass x once it is reached is rest + weight * (the same chance
# under the simple law), where rest + weight = 1. A piece whose link is ATOM is a single value.
ATOM = -1
_LOG_2 = math.log(2)


@inline
def _simple(law: Any) -> _Simple:
    return _Simple(law.kind, law.loc, law.scale, law.a, law.b, law.first, law.stop)


@inline
def _linked(table: Array, start: int, at: int) -> _Simple:
    """The simple law of the stretch that is described at row ``at``."""
    return _Simple(
        int(table[at + 2, 0]),
        table[at + 2, 1],
        table[at + 2, 2],
        table[at + 3, 0],
        table[at + 3, 1],
        start + int(table[at + 1, 1]),
        start + int(table[at + 1, 2]),
    )


@inner
def _pieces_hazard(table: Array, law: _Simple, x: float, inclusive: np.bool_) -> float:
    """-log P(X >= x) if ``inclusive``, and -log P(X > x) if not."""
    bound = x if inclusive else np.nextafter(x, math.inf)
    if bound <= table[law.first, 0]:
        return 0.0
    k = _last_below(table, 0, law.first, law.first + int(law.a) - 1, bound)
    at = law.first + int(table[k, 2])
    if table[k, 2] == ATOM or x >= table[at, 0]:
        return table[k + 1, 1]
    weight, rest = table[at, 1], table[at, 2]
    gained = max(_simple_hazard(table, _linked(table, law.first, at), x) - table[at + 1, 0], 0.0)
    if rest != 0:
        passed = -weight * math.expm1(-gained)
        gained = (
            -math.log1p(-passed) if passed < 0.5 else -np.log(max(rest + weight * math.exp(-gained), 0.0))
        )
    return min(table[k, 1] + gained, table[k + 1, 1])


@inner
def _pieces_value(table: Array, law: _Simple, h: float) -> float:
    count = int(law.a)
    guide = law.first + count + 1 + int(min(max(0.0, h * law.b), 2.0 * count))
    k = _last_below(table, 1, law.first + int(table[guide, 0]), law.first + int(table[guide, 1]), h)
    if table[k, 2] == ATOM:
        return table[k, 0]
    at = law.first + int(table[k, 2])
    weight, rest = table[at, 1], table[at, 2]
    gained = h - table[k, 1]
    if rest != 0:
        passed = -math.expm1(-gained) / weight
        if gained < _LOG_2 or passed < 0.5:
            gained = -np.log1p(-min(passed, 1.0))
        else:
            gained = -np.log(max((math.exp(-gained) - rest) / weight, 0.0))
    value = _simple_value(table, _linked(table, law.first, at), table[at + 1, 0] + gained)
    return max(table[k, 0], min(value, table[at, 0]))


@inner
def _pieces_log_density(table: Array, law: _Simple, x: float) -> float:
    k = _last_below(table, 0, law.first, law.first + int(law.a) - 1, np.nextafter(x, math.inf))
    at = law.first + int(table[k, 2])
    if table[k, 2] == ATOM or not table[k, 0] <= x <= table[at, 0]:
        return -math.inf
    share = math.log(table[at, 1]) + table[at + 1, 0] - table[k, 1]
    return share + _simple_log_density(table, _linked(table, law.first, at), x)


@inline
def hazard(laws: Laws, j: int, x: float) -> float:
    """-log P(X > x) under law j."""
    law = _simple(laws.rows[j])
    if law.kind == PIECES:
        return _pieces_hazard(laws.table, law, x, np.bool_(False))
    return _simple_hazard(laws.table, law, x)


@inline
def hazard_below(laws: Laws, j: int, x: float) -> float:
    """-log P(X >= x) under law j. It is below ``hazard`` only at an atom."""
    law = _simple(laws.rows[j])
    if law.kind == PIECES:
        return _pieces_hazard(laws.table, law, x, np.bool_(True))
    if law.kind == CONSTANT:
        return 0.0 if x <= law.loc else math.inf
    return _simple_hazard(laws.table, law, x)


@inline
def from_hazard(laws: Laws, j: int, h: float) -> float:
    """The least value of law j whose hazard is at least h."""
    law = _simple(laws.rows[j])
    if law.kind == PIECES:
        return _pieces_value(laws.table, law, h)
    return _simple_value(laws.table, law, h)


@inline
def log_density(laws: Laws, j: int, x: float) -> float:
    """The log of the density of law j's continuous part."""
    law = _simple(laws.rows[j])
    if law.kind == PIECES:
        return _pieces_log_density(laws.table, law, x)
    return _simple_log_density(laws.table, law, x)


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


@inner
def _fill_lognormal(table: Array, law: _Simple, hazards: Array, out: Array, start: int, stop: int) -> None:
    for k in range(start, stop, LANES):
        h = load(hazards, k)
        p = 1.0 - _power(h, -1.0)
        depth = h - fast_log(greater(4.0 * p, 1e-300))
        if total(first(greater(depth - CENTRAL_DEPTH, 0.0), stop - k)) > 0:
            for i in range(k, min(k + LANES, stop)):
                out[i] = min(_simple_value(table, law, hazards[i]), LARGEST)
        else:
            value = law.loc + law.scale * _power(central_score(p, depth), law.a)
            store(out, k, lesser(value, LARGEST))


@inner
def _fill_table(table: Array, law: _Simple, hazards: Array, out: Array, start: int, stop: int) -> None:
    for k in range(start, stop, LANES):
        h = load(hazards, k)
        below = lesser(
            greater(1.0 - _power(h, -1.0), h - 0.5 * h * h), h
        )  # The bounds keep a tiny h's digits.
        store(out, k, h + fast_log(greater(below, 1e-300)))
    for k in range(start, stop):
        out[k] = _hermite(table, law, 1, out[k])[0]
    for k in range(start, stop, LANES):
        z = _power(load(out, k), 1.0)
        if law.a == INTERVAL:
            z = z / (1.0 + z)
        store(out, k, lesser(law.loc + law.scale * z, LARGEST))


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
    elif law.kind == LOGNORMAL:
        _fill_lognormal(laws.table, _simple(law), hazards, out, start, stop)
    elif law.kind == TABLE and law.a != WHOLE_LINE:
        _fill_table(laws.table, _simple(law), hazards, out, start, stop)
    else:
        for k in range(start, stop):
            out[k] = draw_at(laws, j, hazards[k])


@kernel
def evaluate(rows: Array, table: Array, what: int, points: Array) -> None:
    """Replace each point by the first law's HAZARD, HAZARD_BELOW, FROM_HAZARD or LOG_DENSITY there."""
    laws = Laws(rows, table)
    for k in range(points.size):
        if math.isnan(points[k]):
            continue
        if what == HAZARD:
            points[k] = hazard(laws, 0, points[k])
        elif what == HAZARD_BELOW:
            points[k] = hazard_below(laws, 0, points[k])
        elif what == FROM_HAZARD:
            points[k] = from_hazard(laws, 0, points[k])
        else:
            points[k] = log_density(laws, 0, points[k])
