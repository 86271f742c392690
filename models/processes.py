"""Random walks and compound Poisson processes, and the big jumps that an event needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution

MOST_JUMPS = 1_000_000
"""The most steps, or expected jumps, of one path over all its coordinates."""


class Process:
    """Independent coordinates, each a sum of jumps and a drift."""

    def __init__(self, field: str, laws: Any, drift: Any) -> None:
        self._flat = not isinstance(laws, Iterable) or isinstance(laws, str)
        given = [(field, laws)] if self._flat else [(f"{field}[{k}]", law) for k, law in enumerate(laws)]
        self.laws: tuple[Distribution, ...] = tuple(as_distribution(name, law) for name, law in given)
        checks.whole("the number of coordinates", len(self.laws), least=1, most=62)
        self.drift = self._each("drift", drift, None)
        self.rates, self.horizon = np.ones(len(self.laws)), 1.0

    def _each(self, field: str, given: Any, least: float | None) -> checks.Array:
        values = checks.array(field, given if isinstance(given, Iterable) else [given], 1, least=least)
        if len(values) not in (1, len(self.laws)):
            raise InputError(f"{field} has {len(values)} values for {len(self.laws)} coordinates")
        return np.resize(values, len(self.laws))

    def _check_size(self) -> None:
        checks.number(
            "the number of jumps in a path", self.rates.sum() * self.horizon, above=0, most=MOST_JUMPS
        )


class RandomWalk(Process):
    """S_k = Y_1 + ... + Y_k + drift * k for k up to ``steps``. A list of increments gives one
    coordinate each.

    An event on it is a function of the array S_0, ..., S_steps, which has a column for each coordinate
    if the increments were a list.

    Parameters
    ----------
    increment
        The distribution of each Y_k, or a list of them.
    steps, drift
        The drift is one number, or one for each coordinate.

    Examples
    --------
    >>> import netrisk as nr
    >>> RandomWalk([nr.Normal(), nr.Lomax(2)], 50, drift=[0, -1]).drift
    array([ 0., -1.])
    """

    def __init__(self, increment: Any, steps: int, *, drift: Any = 0.0) -> None:
        super().__init__("increment", increment, drift)
        self.steps = checks.whole("steps", steps, least=1)
        self.horizon = float(self.steps)
        self._check_size()


class CompoundPoisson(Process):
    """Jumps at the given rate up to ``horizon``, plus a drift. A list of jump laws gives one coordinate each.

    An event on it is a function of ``times`` and ``path``: the values at time 0, just after each
    jump, and at the horizon.

    Parameters
    ----------
    jump
        The distribution of a jump, or a list of them.
    rate, horizon, drift
        The rate and the drift are each one number, or one for each coordinate.

    Examples
    --------
    >>> import netrisk as nr
    >>> CompoundPoisson(3, [nr.Lomax(2), nr.Exponential()], horizon=10).rates
    array([3., 3.])
    """

    def __init__(self, rate: Any, jump: Any, horizon: float, *, drift: Any = 0.0) -> None:
        super().__init__("jump", jump, drift)
        self.rates, self.horizon = self._each("rate", rate, 0), checks.number("horizon", horizon, above=0)
        self._check_size()


@dataclass(frozen=True)
class Jumps:
    """At least ``count`` jumps beyond ``size`` in a coordinate: downward ones if the size is negative.

    Parameters
    ----------
    size, count, coordinate
        Coordinates count from 0.
    cap
        It tells "auto" that jumps further from 0 than this are of no use to the event.

    Examples
    --------
    >>> Jumps(-500, count=2)
    Jumps(size=-500.0, count=2, coordinate=0, cap=inf)
    """

    size: float
    count: int = 1
    coordinate: int = 0
    cap: float = math.inf

    def __post_init__(self) -> None:
        checks.assign(
            self,
            size=checks.number("size", self.size),
            count=checks.whole("count", self.count, least=1, most=10_000),
        )
        checks.assign(self, coordinate=checks.whole("coordinate", self.coordinate))
        checks.assign(self, cap=checks.number("cap", self.cap, above=abs(self.size), infinite=True))
        if not self.size:
            raise InputError("size must be positive for upward jumps or negative for downward ones, not 0")
