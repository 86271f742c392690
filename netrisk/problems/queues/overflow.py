"""The probability that stations of a Jackson network overflow before the network empties."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from netrisk.engine._random import new_stream
from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Rng, options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.jackson import JacksonNetwork
from netrisk.problems.queues._walk import Chain, sample_reversed, sample_splitting
from netrisk.solvers.overflow import exact_overflow

METHODS = ("auto", "splitting", "exact", "crude")
MOST_LEVEL = 100_000
MOST_TRANSITIONS = 1_000_000_000


def _chain(arrival: Array, service: Array, routing: Array, inside: Array, level: int) -> Chain:
    leaving = np.maximum(1 - routing.sum(axis=1), 0)
    rates = np.block([[service[:, None] * routing, (service * leaving)[:, None]], [arrival, 0]])
    sources, targets = np.nonzero(rates)
    return Chain(
        rates[sources, targets].cumsum(),
        sources.copy(),
        targets.copy(),
        np.r_[inside, 0].astype(np.int64),
        level,
    )


class _Splitting(Sampler):
    """Algorithm SA with the subsolution (2.18). With one copy nothing splits: that is crude sampling."""

    def __init__(
        self,
        network: JacksonNetwork,
        inside: Array,
        level: int,
        starts: Array,
        chances: Array,
        copies: int,
        roulette: bool,
        most: int,
    ) -> None:
        self.chain = _chain(network.arrival, network.service, network.routing, inside, level)
        unit = 1 / math.log(copies) if copies > 1 else 0.0
        logs = np.log(np.where(network.load > 0, network.load, network.load.max()))
        self.rule = np.r_[logs, 0] * unit, -level * float(logs[inside].max()) * unit, copies, roulette, most
        self.starts = np.column_stack([starts, -starts.sum(axis=1)]), chances.cumsum()
        self.cost = 100 if copies == 1 else 20 * level**2

    def sample(self, key: int, size: int) -> Batch:
        width, out = len(self.chain.inside), np.zeros(size)
        stack = np.empty((int(self.rule[1]) * 20 + 10_000, width + 2), np.int64)
        sample_splitting(
            self.chain, *self.rule, *self.starts, key, new_stream(), stack, np.empty(width, np.int64), out
        )
        if np.isnan(out).any():
            raise InputError(
                f"one sample took more than max_transitions = {self.rule[4]:,} transitions; "
                "raise it in tuning or lower the level"
            )
        return Batch(out[None])


class _Reversed(Sampler):
    """In the long run, as many passages lead from empty to the level as lead back in reversed time.

    So the probability is P(the level, in the stationary law) times the chance that the reversed
    chain empties from there without coming back, over the rate of leaving the empty state. That
    chance is not small, however high the level (Anantharam, Heidelberger and Tsoucas, 1990).
    """

    def __init__(self, network: JacksonNetwork, inside: Array, level: int) -> None:
        from scipy import signal

        flow, routing, self.loads = network.throughput, network.routing, network.load
        backwards = routing.T * flow / np.where(flow > 0, flow, 1)[:, None]
        self.chain = _chain(
            flow * np.maximum(1 - routing.sum(axis=1), 0), network.service, backwards, inside, level
        )
        highest = self.loads[inside].max()
        self.ways = np.zeros((len(flow) + 1, level + 1))
        self.ways[-1, 0] = 1
        for i in reversed(range(len(flow))):
            self.ways[i] = signal.lfilter(
                [1], [1, -float(inside[i]) * self.loads[i] / highest], self.ways[i + 1]
            )
        log_scale = (
            math.log(self.ways[0, level]) + level * math.log(highest) - np.log1p(-self.loads[~inside]).sum()
        )
        self.scale = math.exp(log_scale) * self.chain.cumulative[-1] / network.arrival.sum()
        if not 1e-300 < self.scale < math.inf:
            raise InputError(
                f"at level {level} the probability is about 1e{log_scale / math.log(10):.0f}, "
                "beyond floating point"
            )
        self.cost = 10 * level

    def sample(self, key: int, size: int) -> Batch:
        out, state = np.empty(size), np.empty(len(self.chain.inside), np.int64)
        sample_reversed(self.chain, self.loads, self.ways, key, new_stream(), state, out)
        return Batch(self.scale * out[None])


def _known(network: JacksonNetwork, inside: Array, level: int, starts: Array) -> Estimate | None:
    if (starts @ inside >= level).all():
        return exact(1, "the start is already at the level")
    if network.load[inside].any():
        return None
    graph, sinks = (
        nx.from_numpy_array(network.routing, create_using=nx.DiGraph),
        set(np.flatnonzero(inside).tolist()),
    )
    upstream = list(sinks.union(*(nx.ancestors(graph, i) for i in sinks)))
    return (
        exact(0, "too few customers can ever reach these stations")
        if starts[:, upstream].sum(axis=1).max() < level
        else None
    )


def overflow_probability(
    network: JacksonNetwork,
    level: int,
    stations: Iterable[Hashable] | None = None,
    *,
    start: Any = None,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """The probability that the stations together hold ``level`` customers before the whole network empties.

    Parameters
    ----------
    stations
        Their names, or their places from 0. By default, all.
    start
        The queue lengths at the start. By default, or if all are 0, the busy period's first arrival.
    method
        "splitting" is the thesis's Algorithm SA, whose ``tuning`` has "copies" and "max_transitions".
        "exact" is a sparse linear solve. "auto" reverses time, or from a stated start adds Russian
        roulette to splitting.

    Examples
    --------
    >>> import netrisk as nr
    >>> queue = nr.JacksonNetwork([0.3], [0.7], [[0]])
    >>> f"{nr.overflow_probability(queue, 20, method='exact').value:.4g}"
    '5.826e-08'
    """
    if not isinstance(network, JacksonNetwork):
        raise InputError(f"network must be a netrisk.JacksonNetwork, not {type(network).__name__}")
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    level, inside = checks.whole("level", level, least=1, most=MOST_LEVEL), network._select(stations)
    checks.choice("method", method, METHODS)
    tuning = checks.tuning(
        method, tuning, () if method == "exact" else ("max_transitions", "copies")[: 1 + (method != "crude")]
    )
    given = np.zeros(1) if start is None else network._state("start", start)
    starts, chances = given[None], np.ones(1)
    if not given.any():
        entries = np.flatnonzero(network.arrival)
        starts, chances = (
            np.eye(len(inside), dtype=np.int64)[entries],
            network.arrival[entries] / network.arrival.sum(),
        )
    if known := _known(network, inside, level, starts):
        return known
    if method == "exact":
        value = exact_overflow(network, inside, level, starts, chances)
        if value < 1e-300:
            raise InputError(f"at level {level} the probability is below 1e-300, beyond floating point")
        return exact(value, "sparse linear solve")
    sampler: Sampler
    if method == "auto" and not given.any():
        sampler, method = _Reversed(network, inside, level), "auto (time reversal)"
    else:
        copies = (
            1 if method == "crude" else checks.whole("copies", tuning.get("copies", 2), least=2, most=1000)
        )
        most = checks.whole("max_transitions", tuning.get("max_transitions", MOST_TRANSITIONS), least=1)
        sampler = _Splitting(network, inside, level, starts, chances, copies, method == "auto", most)
        method = "auto (splitting with roulette)" if method == "auto" else method
    estimate = run(sampler, settings).probability(method)
    announce(*estimate.warnings)
    return estimate
