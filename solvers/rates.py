"""The rate problems of Rhee's slides "On Heavy-Tailed Rare Event Analysis"."""

import bisect
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.seam import upward
from netrisk.results import display
from netrisk.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_JUMPS = 100_000


def _exact(x: float) -> Fraction:
    """The decimal that the user wrote, so that 0.3 goes into 0.9 exactly three times."""
    return Fraction(repr(float(x)))


class _Answer(Result):
    """A few exact numbers, shown by their names."""

    def _parts(self) -> list[str]:
        return [repr(self)]

    def _repr_html_(self) -> str:
        return display.record(self)


@dataclass(frozen=True)
class Rate(_Answer):
    """The cost of the cheapest set of jumps that brings an event about.

    Attributes
    ----------
    value
        The least sum of size^shape. It is infinite if no jumps will do.
    sizes
        Jump sizes that attain it.
    """

    value: float
    sizes: tuple[float, ...]


def _fill(total: Fraction, cap: Fraction) -> list[float]:
    full, rest = divmod(total, cap)
    checks.number("the number of jumps", full, most=MOST_JUMPS)
    return [float(cap)] * full + [float(rest)] * bool(rest)


def weibull_capped_rate(level: float, cap: float, shape: float) -> Rate:
    """The cheapest way to reach ``level`` with Weibull jumps of at most ``cap``: full jumps
    and one for the rest.

    Parameters
    ----------
    level, cap, shape
        The Weibull shape is between 0 and 1.

    Returns
    -------
    Rate

    Examples
    --------
    >>> weibull_capped_rate(2.25, 1, 0.5)
    Rate(value=2.5, sizes=(1.0, 1.0, 0.25))
    """
    level, cap = checks.number("level", level, above=0), checks.number("cap", cap, above=0, infinite=True)
    shape, sizes = (
        checks.number("shape", shape, above=0, below=1),
        _fill(_exact(level), _exact(min(cap, level))),
    )
    return Rate(math.fsum(size**shape for size in sizes), tuple(sizes))


def many_server_rate(servers: int, arrival_rate: float, shape: float, horizon: float) -> Rate:
    """The constant c* in P(queue exceeds n by time horizon * n) ~ exp(-c* n^shape), for
    Weibull jobs of mean 1.

    The optimum is either equal jobs that block some of the servers, or jobs that last to the
    horizon and one shorter. ``sizes`` has an entry for each server.

    Parameters
    ----------
    servers, arrival_rate, shape, horizon
        The arrival rate is below the number of servers, and the Weibull shape between 0 and 1.

    Returns
    -------
    Rate

    Examples
    --------
    >>> many_server_rate(2, 1.5, 0.5, 4).sizes
    (2.0, 0.0)
    """
    servers = checks.whole("servers", servers, least=1, most=MOST_JUMPS)
    rate = _exact(checks.number("arrival_rate", arrival_rate, above=0, below=servers))
    shape, end = (
        checks.number("shape", shape, above=0, below=1),
        _exact(checks.number("horizon", horizon, above=0)),
    )
    if rate * end < 1:
        return Rate(math.inf, ())
    free = min(range(math.floor(rate - 1 / end) + 1), key=lambda k: (servers - k) * float(rate - k) ** -shape)
    candidates = [float(1 / (rate - free))] * (servers - free), _fill(1 + (servers - rate) * end, end)
    value, sizes = min((math.fsum(size**shape for size in sizes), sizes) for sizes in candidates)
    return Rate(value, (*sizes, *[0.0] * (servers - len(sizes))))


@dataclass(frozen=True)
class CorridorPath(_Answer):
    """A step function that stays in a corridor with the fewest jumps.

    Attributes
    ----------
    up, down
        The numbers of jumps in each direction.
    times, levels
        It is 0 at first, and ``levels[k]`` from ``times[k]`` on.
    lower, upper
        The corridor's walls, as points (time, height).
    """

    up: int
    down: int
    times: tuple[float, ...]
    levels: tuple[float, ...]
    lower: tuple[tuple[float, float], ...]
    upper: tuple[tuple[float, float], ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the path between its walls."""
        return upward("plots.paths").corridor(self, ax)


class _Bound:
    def __init__(self, field: str, knots: Any) -> None:
        points = checks.array(field, knots, 2)
        if points.shape[1] != 2 or len(points) < 2 or (points[1:, 0] <= points[:-1, 0]).any():
            raise InputError(f"{field} must be two or more [time, value] pairs, with increasing times")
        self.knots = tuple(map(tuple, points.tolist()))
        self.times, self.values = ([_exact(x) for x in column] for column in points.T)

    def __call__(self, t: Fraction) -> Fraction:
        k = min(bisect.bisect_right(self.times, t), len(self.times) - 1)
        slope = (self.values[k] - self.values[k - 1]) / (self.times[k] - self.times[k - 1])
        return self.values[k - 1] + slope * (t - self.times[k - 1])


def corridor_path(lower: Any, upper: Any) -> CorridorPath:
    """The fewest jumps up and down with which a step function from 0 stays between two bounds.

    Each bound is a list of [time, value] knots, linear in between. Jumping as late as possible, to
    the level that lasts longest, makes both counts least at once. The arithmetic is exact.

    Parameters
    ----------
    lower, upper
        The bounds, which span the same times and never meet.

    Returns
    -------
    CorridorPath

    Examples
    --------
    >>> path = corridor_path([[0, -1], [1, 2.5]], [[0, 0.5], [1, 4]])
    >>> path.up, path.down
    (2, 0)
    """
    floor, ceiling = _Bound("lower", lower), _Bound("upper", upper)
    if (floor.times[0], floor.times[-1]) != (ceiling.times[0], ceiling.times[-1]):
        raise InputError("lower and upper must span the same times")
    knots = sorted({*floor.times, *ceiling.times})
    for t in knots:
        if floor(t) >= ceiling(t):
            raise InputError(f"lower must stay below upper, but at time {float(t):g} it does not")
    if not floor(knots[0]) <= 0 <= ceiling(knots[0]):
        raise InputError("the path starts at 0, which is outside the corridor")
    low = high = Fraction(0)  # the levels at which the current step could have stayed so far
    times, levels, ups = list[Fraction](), list[Fraction](), 0
    for start, end in itertools.pairwise(knots):
        while floor(end) > high or ceiling(end) < low:
            exits = [
                (start + (end - start) * (level - bound(start)) / (bound(end) - bound(start)), level, up)
                for bound, level, up, crossed in (
                    (floor, high, 1, floor(end) > high),
                    (ceiling, low, 0, ceiling(end) < low),
                )
                if crossed
            ]
            start, level, up = min(exits)
            times, levels, ups = [*times, start], [*levels, level], ups + up
            low, high = floor(start), ceiling(start)
            checks.number("the number of jumps", len(times), most=MOST_JUMPS // 50)
        low, high = max(low, floor(end)), min(high, ceiling(end))
    steps = tuple(map(float, [*levels, (low + high) / 2][1:]))
    return CorridorPath(ups, len(times) - ups, tuple(map(float, times)), steps, floor.knots, ceiling.knots)
