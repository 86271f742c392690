"""Overflow in a fluid network, and the stations to blame for it."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.engine.options import Rng, options
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.fluid import FluidNetwork
from netrisk.models.processes import CompoundPoisson, Jumps
from netrisk.problems.jumps._events import FLUID
from netrisk.problems.jumps._events import TIE as LEVEL_TIE
from netrisk.problems.jumps.events import BuiltIn
from netrisk.problems.jumps.general import METHODS, PathEstimate, estimate_event, without_paths
from netrisk.problems.jumps.tuned import Focus
from netrisk.results.base import Result
from netrisk.results.estimate import delivered, exact
from netrisk.results.table import table
from netrisk.solvers.covering import TIE
from netrisk.solvers.knapsack import cheapest_sets

_MOST_SETS = 12


@dataclass(frozen=True)
class Culprits(Result):
    """How a fluid network most likely overflows.

    Attributes
    ----------
    exponent
        As horizon and level grow together, the overflow probability falls like horizon^-exponent.
    station_sets
        The cheapest sets of stations at which one huge job each causes it.
    """

    exponent: float
    station_sets: tuple[tuple[Hashable, ...], ...]

    def _parts(self) -> Iterable[object]:
        if not self.station_sets:
            return ["No set of huge jobs causes the overflow."]
        sets = table("stations", ([", ".join(map(str, each))] for each in self.station_sets))
        return f"The probability falls like horizon^-{self.exponent:.4g}, by one huge job at each of:", sets


def _problem(
    network: FluidNetwork, horizon: float, level: float, stations: Any
) -> tuple[float, float, Array]:
    if not isinstance(network, FluidNetwork):
        raise InputError(f"network must be a netrisk.FluidNetwork, not {type(network).__name__}")
    return (
        checks.number("horizon", horizon, above=0),
        checks.number("level", level, above=0),
        network._select(stations),
    )


def _routes(
    network: FluidNetwork, inside: Array, rate: float, costs: Array, solver: Any = None
) -> list[tuple[float, Array]]:
    """One huge job in the target, or a set of stations upstream whose full output fills it fast enough."""
    upstream = cheapest_sets(
        list(np.where(inside, math.inf, costs)),
        lambda busy: network._growth(busy)[inside].sum() > rate * (1 + TIE),
        solver,
    )
    direct = [
        (float(costs[i]), np.arange(len(costs)) == i) for i in np.flatnonzero(inside & np.isfinite(costs))
    ]
    return sorted([*direct, *itertools.islice(upstream, _MOST_SETS)], key=lambda route: route[0])


def fluid_culprits(
    network: FluidNetwork,
    horizon: float,
    level: float,
    stations: Iterable[Hashable] | None = None,
    *,
    solver: Any = None,
) -> Culprits:
    """Solve the paper's knapsack (6.4 and 6.8), in which a huge job costs its station's tail index less 1.

    Parameters
    ----------
    network, horizon, level, stations
        As for ``fluid_overflow_probability``.
    solver
        A PuLP solver. By default, HiGHS.

    Returns
    -------
    Culprits

    Raises
    ------
    InputError
        If an argument is out of range, or a station is unknown.

    See Also
    --------
    fluid_overflow_probability

    Examples
    --------
    >>> import netrisk as nr
    >>> nr.fluid_culprits(nr.FluidNetwork([1], [nr.Lomax(2.5)], [1], [[0]]), 30, 200)
    Culprits(exponent=1.5, station_sets=((0,),))
    """
    horizon, level, inside = _problem(network, horizon, level, stations)
    costs = np.array(
        [
            law.tail_index - 1 if rate else math.inf
            for law, rate in zip(network.jobs, network.arrival, strict=True)
        ]
    )
    routes = _routes(network, inside, level / horizon, costs, solver)
    best = routes[0][0] if routes else math.inf
    return Culprits(best, tuple(network._named(mask) for cost, mask in routes if cost <= best * (1 + TIE)))


def fluid_overflow_probability(
    network: FluidNetwork,
    horizon: float,
    level: float,
    stations: Iterable[Hashable] | None = None,
    *,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PathEstimate:
    """Estimate the probability that the stations hold at least ``level`` of work at the horizon, from empty.

    The reflection is exact: the fluid moves from one arrival or emptying to the next.

    Parameters
    ----------
    network, horizon, level, stations
        The stations go by name, or by their places from 0. By default they are all counted.
    method, tuning
        As for ``path_probability``. For "published", ``tuning`` has "w" and "size", from which a job is big.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the pilot.

    Returns
    -------
    PathEstimate

    Raises
    ------
    InputError
        If an argument is out of range, or a station is unknown.

    See Also
    --------
    fluid_culprits

    Examples
    --------
    >>> import netrisk as nr
    >>> pipe = nr.FluidNetwork([1], [nr.Lomax(2.5)], [1], [[0]])
    >>> f"{nr.fluid_overflow_probability(pipe, 30, 200, rel_error=0.03, rng=1).value:.0e}"
    '5e-05'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    horizon, level, inside = _problem(network, horizon, level, stations)
    tuning = checks.tuning(
        checks.choice("method", method, METHODS), tuning, ("w", "size") if method == "published" else ()
    )
    if not network.load[inside].any():
        return without_paths(exact(0, "no work reaches these stations"))
    if (
        not network.arrival[inside].any()
        and network._growth(~inside & (network.load > 0))[inside].sum() * horizon <= level
    ):
        return without_paths(exact(0, "even at full rate, the other stations cannot send so much"))
    hazards = np.array([min(law.hazard(level), 700) for law in network.jobs])
    costs = np.where(
        network.arrival > 0, np.maximum(hazards - np.log(1 + network.arrival * horizon), 0.5), math.inf
    )
    routes = [mask for _, mask in _routes(network, inside, level / horizon, costs)][:_MOST_SETS] or [
        network.arrival > 0
    ]
    if method == "auto":  # An upstream job must keep its station busy while the target fills.
        sizes = []
        for mask in routes:
            rates = network._growth(mask)
            sizes.append(
                np.where(inside, level, np.abs(rates) * level / max(rates[inside].sum(), level / horizon))
                * 0.8
            )
    else:
        sizes = [np.full(len(inside), checks.number("size", tuning.get("size", level / 4), above=0))] * len(
            routes
        )
    alternatives = [
        [Jumps(max(size[i], 1e-3 * level), coordinate=int(i)) for i in np.flatnonzero(mask)]
        for mask, size in zip(routes, sizes, strict=True)
    ]
    event = BuiltIn(FLUID, (level * (1 - LEVEL_TIE),), "workload", (("level", level),), network, inside)
    process = CompoundPoisson(network.arrival, list(network.jobs), horizon)
    spare = network.service * (1 - network.load)
    focus = Focus.of(process, level, spare, spare[inside].min(), at_end=True)
    estimate = estimate_event(process, event, alternatives, method, tuning, settings, focus=focus)
    return delivered(estimate, settings.seed)
