"""Samplers of a Jackson network's overflow, and a short trial that tells what each would cost."""

import math

import numpy as np

from netrisk.engine._random import new_stream
from netrisk.engine.options import Options
from netrisk.engine.run import FEWEST_SAMPLES, Batch, Sampler
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.jackson import JacksonNetwork
from netrisk.problems.queues._walk import Chain, sample_reversed, sample_splitting

TRANSITION_SECONDS = 1e-8
"""Roughly the CPU time of one transition. Methods are compared by counts, so that a seed fixes the choice."""
_UNLIMITED = 2**62
_TRIAL_SAMPLES = 1024
_TRIAL_TRANSITIONS = 1_000_000
_FEWEST_HITS = 10  # A trial with fewer says only that the method is slow.


class ChainSampler(Sampler):
    def draw(self, key: int, out: Array, allowed: int) -> int:
        """Fill ``out`` up to a NaN where the ``allowed`` transitions end, and return how many were used."""
        raise NotImplementedError

    def sample(self, key: int, size: int) -> Batch:
        out = np.zeros(size)
        self.draw(key, out, _UNLIMITED)
        return Batch(out[None])

    def trial(self, settings: Options, step: int, growth: int) -> tuple[float, bool]:
        """Roughly the time to ``rel_error``, and whether that is known or only a bound from below."""
        trial = settings.pilot(step, _TRIAL_SAMPLES * growth)
        out = np.zeros(min(trial.most_samples, max(settings.most_samples // 8, 1)))
        seconds = self.draw(trial.key(0), out, _TRIAL_TRANSITIONS * growth) * TRANSITION_SECONDS
        done = out[: np.isnan(np.r_[out, np.nan]).argmax()]
        settings.budget.pilot_samples += len(done)
        hits, wanted = np.count_nonzero(done), settings.rel_error or 1
        least = seconds * FEWEST_SAMPLES / (len(done) + 1)
        if hits < _FEWEST_HITS:
            return max(seconds / (hits + 3) / wanted**2, seconds, least), False
        error = np.nan_to_num(Tally.of(done[None]).average().rel_error)
        return max(seconds * (error / wanted) ** 2, least), True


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


class QueueSplitting(ChainSampler):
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
        self.cost = 100 if copies == 1 else 20 * (level * len(inside)) ** 2

    def draw(self, key: int, out: Array, allowed: int) -> int:
        width = len(self.chain.inside)
        stack, state = (
            np.empty((int(self.rule[1]) * 20 + 10_000, width + 3), np.int64),
            np.empty(width, np.int64),
        )
        return sample_splitting(
            self.chain, *self.rule, *self.starts, key, new_stream(), stack, state, out, allowed
        )

    def sample(self, key: int, size: int) -> Batch:
        batch = super().sample(key, size)
        if np.isnan(batch.values).any():
            raise InputError(
                f"one sample took more than max_transitions = {self.rule[4]:,} transitions; "
                "raise it in tuning or lower the level"
            )
        return batch


class Reversed(ChainSampler):
    """In the long run, as many passages lead from empty to the level as lead back in reversed time.

    So the probability is P(the level, in the stationary law) times the chance that the reversed
    chain empties from there without coming back, over the rate of leaving the empty state. That
    chance is not small, however high the level (Anantharam, Heidelberger and Tsoucas, 1990).

    From a stated start, the reversed chain's visits to it take the place of emptying, and its
    stationary probability that of the empty state. Every customer in it must be at a station with traffic.
    """

    def __init__(self, network: JacksonNetwork, inside: Array, level: int, start: Array) -> None:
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
        if start.any():
            log_scale -= start[start > 0] @ np.log(self.loads[start > 0])
        else:
            log_scale += math.log(self.chain.cumulative[-1] / network.arrival.sum())
        self.start, self.scale = np.r_[start, -start.sum()].astype(np.int64), math.exp(min(log_scale, 600))
        if not self.scale > 1e-300:
            raise InputError(
                f"at level {level} the probability is about 1e{log_scale / math.log(10):.0f}, "
                "beyond floating point"
            )
        self.cost = 10 * level

    def draw(self, key: int, out: Array, allowed: int) -> int:
        state = np.empty(len(self.chain.inside), np.int64)
        used = sample_reversed(
            self.chain, self.loads, self.ways, self.start, key, new_stream(), state, out, allowed
        )
        out *= self.scale
        return used
