"""The probability that stations of a Jackson network overflow before the network empties."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from netrisk.engine.opinion import seconded
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import run
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.jackson import JacksonNetwork
from netrisk.problems.mixing import PLAIN, for_second_opinion, opinion_of
from netrisk.problems.queues.samplers import ChainSampler, QueueSplitting, Reversed
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.solvers.overflow import TooManyStates, exact_overflow, exact_seconds

METHODS = ("auto", "splitting", "exact", "crude")
MOST_LEVEL = 100_000
MOST_TRANSITIONS = 1_000_000_000
_QUICK = 0.05  # In seconds. A method that is so quick is taken without trying the others.
_MOST_GROWTH = 256  # A trial grows fourfold at a time, to a few seconds at most.
_DOUBT = 1.5  # A trial tends to miss a weighted sampler's largest values, and so to flatter it.
_SOLVE, _REVERSAL, _ROULETTE = "auto (exact)", "auto (time reversal)", "auto (splitting with roulette)"


@dataclass(frozen=True)
class _Overflow:
    """The question, with a start that is drawn from the rows of ``starts``."""

    network: JacksonNetwork
    inside: Array
    level: int
    starts: Array
    chances: Array
    start: Array  # as stated, or all 0
    copies: int
    most: int

    def splitting(self, copies: int, roulette: bool = False) -> QueueSplitting:
        return QueueSplitting(
            self.network, self.inside, self.level, self.starts, self.chances, copies, roulette, self.most
        )

    def samplers(self) -> dict[str, ChainSampler]:
        """Those that "auto" can choose from, with the best guess first."""
        found: dict[str, ChainSampler] = {}
        if self.start.any():
            found[_ROULETTE] = self.splitting(self.copies, roulette=True)
        if self.network.load[self.start > 0].all() and self.network.load[self.inside].any():
            found[_REVERSAL] = Reversed(self.network, self.inside, self.level, self.start)
        return found | {PLAIN: self.splitting(1)}

    def solving_seconds(self) -> float:
        return exact_seconds(self.network, self.inside, self.level, self.starts)

    def solved(self) -> Estimate:
        value = exact_overflow(self.network, self.inside, self.level, self.starts, self.chances)
        if value < 1e-300:
            raise InputError(f"at level {self.level} the probability is below 1e-300, beyond floating point")
        return exact(value, "sparse linear solve")

    def quickest(self, samplers: dict[str, ChainSampler], solving: float, settings: Options) -> str:
        """The method that promises the least time. One without enough hits to tell gets a longer trial."""
        times = dict.fromkeys(reversed(samplers), 0.0) | {_SOLVE: solving}
        growths, known = dict.fromkeys(samplers, 1), {_SOLVE}
        for step in itertools.count():
            quick = [name for name in times if name in known and times[name] < _QUICK]
            name = quick[0] if quick else min(times, key=times.__getitem__)
            if name in known:
                break
            if growths[name] > _MOST_GROWTH or settings.pilot_spent:
                judged = [name for name in times if name in known and math.isfinite(times[name])]
                return min(judged, key=times.__getitem__, default=next(iter(samplers)))
            seconds, settled = samplers[name].trial(settings, step, growths[name])
            times[name] = seconds if name == PLAIN else _DOUBT * seconds
            growths[name] *= 4
            if settled:
                known.add(name)
        return name

    def auto(self, settings: Options) -> Estimate:
        samplers = self.samplers()
        name = next(iter(samplers))
        if not settings.samples:
            solving = self.solving_seconds() if self.start.any() else math.inf
            in_time = solving < (settings.max_seconds or math.inf)
            name = self.quickest(samplers, solving if in_time else math.inf, settings)
        if name == _SOLVE:
            try:
                return replace(self.solved(), method=name)
            except TooManyStates:  # The queues outside the target needed more room than was foreseen.
                name = self.quickest(samplers, math.inf, settings.then(2))
        return run(samplers[name], settings).probability(name)

    def second_opinion(self, first: Estimate, settings: Options) -> Estimate:
        """The exact solve if it fits, and else the quickest sampler that is not the one that ran."""
        if not first.exact and math.isfinite(self.solving_seconds()):
            with suppress(TooManyStates):
                return self.solved()
        samplers = {_ROULETTE: self.splitting(self.copies, roulette=True)} | self.samplers()
        samplers.pop(PLAIN if first.method == "crude" else first.method, None)
        name = self.quickest(samplers, math.inf, settings)
        return opinion_of(samplers[name], settings, name)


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
    second_opinion: bool = False,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The probability that the stations together hold ``level`` customers before the whole network empties.

    Parameters
    ----------
    network, level
        The network, and the number of customers that is an overflow.
    stations
        Their names, or their places from 0. By default, all.
    start
        The queue lengths at the start. By default, or if all are 0, the busy period's first arrival.
    method, tuning
        "splitting" is the thesis's Algorithm SA, whose ``tuning`` has "copies" and "max_transitions".
        "exact" is a sparse linear solve. "auto" takes the quickest of plain sampling and time reversal,
        and from a stated start also of the exact solve and splitting with Russian roulette. With
        ``samples`` it reverses time, or from a stated start splits.
    second_opinion
        Also find the number by another method, and warn if the two disagree.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the trials.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If an argument is out of range, or the problem is too large for the method.

    See Also
    --------
    JacksonNetwork.decay_rate

    Examples
    --------
    >>> import netrisk as nr
    >>> queue = nr.JacksonNetwork([0.3], [0.7], [[0]])
    >>> f"{nr.overflow_probability(queue, 20, method='exact').value:.4g}"
    '5.826e-08'
    """
    if not isinstance(network, JacksonNetwork):
        raise InputError(f"network must be a netrisk.JacksonNetwork, not {type(network).__name__}")
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, inside = checks.whole("level", level, least=1, most=MOST_LEVEL), network._select(stations)
    checks.choice("method", method, METHODS)
    tuning = checks.tuning(
        method, tuning, () if method == "exact" else ("max_transitions", "copies")[: 1 + (method != "crude")]
    )
    given = np.zeros(len(inside), np.int64) if start is None else network._state("start", start)
    starts, chances = given[None], np.ones(1)
    if not given.any():
        entries = np.flatnonzero(network.arrival)
        starts, chances = (
            np.eye(len(inside), dtype=np.int64)[entries],
            network.arrival[entries] / network.arrival.sum(),
        )
    if known := _known(network, inside, level, starts):
        return known
    copies = checks.whole("copies", tuning.get("copies", 2), least=2, most=1000)
    most = checks.whole("max_transitions", tuning.get("max_transitions", MOST_TRANSITIONS), least=1)
    problem = _Overflow(network, inside, level, starts, chances, given, copies, min(most, 2**62))
    if method == "auto":
        estimate = problem.auto(settings)
    elif method == "exact":
        estimate = problem.solved()
    else:
        estimate = run(problem.splitting(1 if method == "crude" else copies), settings).probability(method)
    if second_opinion:
        estimate = seconded(estimate, problem.second_opinion(estimate, for_second_opinion(settings)))
    return delivered(estimate, settings.seed)
