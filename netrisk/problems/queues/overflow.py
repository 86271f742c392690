"""The probability that stations of a Jackson network overflow before the network empties."""

import math
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.opinion import seconded
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import run
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.jackson import JacksonNetwork
from netrisk.problems.mixing import PLAIN, for_second_opinion, opinion_of
from netrisk.problems.queues.samplers import ChainSampler, Reversed, Splitting
from netrisk.solvers.overflow import TooManyStates, exact_overflow, exact_seconds

METHODS = ("auto", "splitting", "exact", "crude")
MOST_LEVEL = 100_000
MOST_TRANSITIONS = 1_000_000_000
_QUICK = 0.05  # In seconds. A method that is so quick is taken without trying the others.
_TRIAL_SHARE = 0.1  # A trial may take this share of the time of the best method so far.
_LONGEST_TRIAL = 2.0


@dataclass(frozen=True)
class _Overflow:
    """The question, with a start that is drawn from the rows of ``starts``."""

    network: JacksonNetwork
    inside: Array
    level: int
    starts: Array
    chances: Array
    from_empty: bool
    copies: int
    most: int

    def splitting(self, copies: int, roulette: bool = False) -> Splitting:
        return Splitting(
            self.network, self.inside, self.level, self.starts, self.chances, copies, roulette, self.most
        )

    def steered(self) -> tuple[ChainSampler, str]:
        if self.from_empty:
            return Reversed(self.network, self.inside, self.level), "auto (time reversal)"
        return self.splitting(self.copies, roulette=True), "auto (splitting with roulette)"

    def solving_seconds(self) -> float:
        return exact_seconds(self.network, self.inside, self.level, self.starts)

    def solved(self) -> Estimate:
        value = exact_overflow(self.network, self.inside, self.level, self.starts, self.chances)
        if value < 1e-300:
            raise InputError(f"at level {self.level} the probability is below 1e-300, beyond floating point")
        return exact(value, "sparse linear solve")

    def quickest_sampler(self, settings: Options, rival: float = math.inf) -> tuple[ChainSampler, str, float]:
        """The plain or the steered sampler, its name and its time. ``rival`` is the exact solve's time."""
        plain = self.splitting(1)
        plain_seconds = plain.seconds(settings, 0, _QUICK)
        if plain_seconds < _QUICK:
            return plain, PLAIN, plain_seconds
        steered, name = self.steered()
        best = min(plain_seconds, rival)
        if math.isinf(best):
            return steered, name, math.inf
        seconds = steered.seconds(settings, 1, min(_TRIAL_SHARE * best, _LONGEST_TRIAL))
        return (plain, PLAIN, plain_seconds) if plain_seconds < seconds else (steered, name, seconds)

    def auto(self, settings: Options) -> Estimate:
        if settings.samples:
            sampler, name = self.steered()
            return run(sampler, settings).probability(name)
        solving = math.inf if self.from_empty else self.solving_seconds()
        if solving > (settings.max_seconds or math.inf):
            solving = math.inf
        if solving > _QUICK:
            sampler, name, seconds = self.quickest_sampler(settings, solving)
            if seconds <= solving:
                return run(sampler, settings).probability(name)
        try:
            return replace(self.solved(), method="auto (exact)")
        except TooManyStates:  # The queues outside the target needed more room than was foreseen.
            sampler, name, _ = self.quickest_sampler(settings)
            return run(sampler, settings).probability(name)

    def second_opinion(self, first: Estimate, settings: Options) -> Estimate:
        """The exact solve if it fits, and else the first sampler that is not the one that ran."""
        if not first.exact and math.isfinite(self.solving_seconds()):
            with suppress(TooManyStates):
                return self.solved()
        sampler, name = self.steered()
        if name == first.method:
            roulette = self.splitting(self.copies, roulette=True), "splitting with roulette"
            sampler, name = roulette if self.from_empty else (self.splitting(self.copies + 1), "splitting")
        return opinion_of(sampler, settings, name)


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
    method
        "splitting" is the thesis's Algorithm SA, whose ``tuning`` has "copies" and "max_transitions".
        "exact" is a sparse linear solve. "auto" takes the quickest of plain sampling and time reversal,
        or from a stated start of plain sampling, splitting with Russian roulette and the exact solve.
        With ``samples`` it always reverses time or splits.
    second_opinion
        Also find the number by another method, and warn if the two disagree.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor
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
    settings = options(samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds)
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
    copies = checks.whole("copies", tuning.get("copies", 2), least=2, most=1000)
    most = checks.whole("max_transitions", tuning.get("max_transitions", MOST_TRANSITIONS), least=1)
    problem = _Overflow(network, inside, level, starts, chances, not given.any(), copies, min(most, 2**62))
    if method == "auto":
        estimate = problem.auto(settings)
    elif method == "exact":
        estimate = problem.solved()
    else:
        estimate = run(problem.splitting(1 if method == "crude" else copies), settings).probability(method)
    if second_opinion:
        estimate = seconded(estimate, problem.second_opinion(estimate, for_second_opinion(settings)))
    announce(*estimate.warnings)
    return estimate
