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
_FEWEST_HITS = 4  # A trial with fewer says only that the method is slow.


class ChainSampler(Sampler):
    def draw(self, key: int, out: Array, allowed: int) -> int:
        """Fill ``out`` up to a NaN where the ``allowed`` transitions end, and return how many were used."""
        raise NotImplementedError

    def sample(self, key: int, size: int) -> Batch:
        out = np.zeros(size)
        self.draw(key, out, _UNLIMITED)
        return Batch(out[None])

    def seconds(self, settings: Options, step: int, most: float) -> float:
        """Roughly the time to ``rel_error``, from a trial of up to ``most`` seconds, or infinity."""
        trial = settings.pilot(step, _TRIAL_SAMPLES)
        out = np.zeros(min(trial.most_samples, max(settings.most_samples // 8, 1)))
        used = self.draw(trial.key(0), out, int(most / TRANSITION_SECONDS))
        done = out[: np.isnan(np.r_[out, np.nan]).argmax()]
        settings.budget.pilot_samples += len(done)
        if np.count_nonzero(done) < _FEWEST_HITS:
            return math.inf
        variance = np.nan_to_num(Tally.of(done[None]).average().rel_error) ** 2 * len(done)
        samples = max(variance / (settings.rel_error or 1) ** 2, FEWEST_SAMPLES)
        return samples * used / len(done) * TRANSITION_SECONDS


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


class Splitting(ChainSampler):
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

    def draw(self, key: int, out: Array, allowed: int) -> int:
        width = len(self.chain.inside)
        stack, state = (
            np.empty((int(self.rule[1]) * 20 + 10_000, width + 2), np.int64),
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

    def draw(self, key: int, out: Array, allowed: int) -> int:
        state = np.empty(len(self.chain.inside), np.int64)
        used = sample_reversed(self.chain, self.loads, self.ways, key, new_stream(), state, out, allowed)
        out *= self.scale
        return used
