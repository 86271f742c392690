"""Choices that credit, paths and queues share: whether to tune, how to mix, how far to check."""

from dataclasses import replace

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.run import FEWEST_SAMPLES, Sampler, run
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate

PLAIN = "auto (plain sampling)"
"""The method's name when "auto" finds that the event is common enough."""

_PLAIN_STEP = 9_999  # No other pilot has this number.
_PROBE_SAMPLES = 1024
_PROBE_DRAWS = 2_000_000  # Keeps the probe of a very long path to a fraction of a second.
_FEWEST_PROBES = 8
_TELLING_HITS = 8  # With so many hits the probability is known to a factor of about 1.4.
_COMMON = 0.3  # Above this probability, a weighted sample is seldom worth more than a plain one.
_SHARE_ROUNDS = 30
_OPINION_ERROR = 0.03  # A second opinion looks for a missed route, not for the last digit.
_ROUGHEST_OPINION = 0.15
_OPINION_SECONDS = 30.0
_OPINION_DRAWS = 1e9


def plain_samples(chance: float, settings: Options) -> float:
    """The number of plain samples that take a probability to the stated error."""
    assert settings.rel_error is not None
    return max((1 - chance) / chance / settings.rel_error**2, FEWEST_SAMPLES)


def plain_suits(chance: float, settings: Options, tuned_work: float) -> bool:
    """Whether plain sampling ends before a tuned run that costs as much as ``tuned_work`` plain samples."""
    if settings.rel_error is None:
        return chance > _COMMON
    return chance > 0 and plain_samples(chance, settings) <= min(tuned_work, settings.most_samples)


def plain_is_quicker(plain: Sampler, settings: Options, tuned_work: float) -> bool:
    """``plain_suits``, for the probability that a short plain run finds.

    The run is long enough to see the event at the probability where the two methods draw level.
    """
    size = min(_PROBE_SAMPLES, max(_PROBE_DRAWS / plain.cost, _FEWEST_PROBES))
    if settings.rel_error is not None:
        size = max(size, tuned_work * min(_TELLING_HITS * settings.rel_error**2, 0.25))
    size = min(size, max(settings.most_samples / 8, _FEWEST_PROBES))
    found = run(plain, settings.pilot(_PLAIN_STEP, int(size))).tally.average()
    return plain_suits(found.value, settings, tuned_work)


def for_second_opinion(settings: Options) -> Options:
    """Options for an independent run to a modest error, within the user's budget if there is one."""
    other = settings.then(1)
    return replace(
        other,
        samples=None,
        rel_error=max(settings.rel_error or 0, _OPINION_ERROR),
        max_seconds=settings.max_seconds or other.budget.seconds + _OPINION_SECONDS,
    )


def opinion_of(sampler: Sampler, settings: Options, method: str) -> Estimate:
    """A second opinion on a probability. One that ran out of time still counts if it is not too rough."""
    state = run(sampler, settings)
    if state.tally.average().rel_error < _ROUGHEST_OPINION:
        state = replace(state, warnings=())
    return state.probability(method)


def plain_is_affordable(plain: Sampler, chance: float, settings: Options) -> bool:
    """Whether plain sampling can give a second opinion on this probability in a few seconds."""
    if chance <= 0:
        return False
    return plain_samples(chance, settings) <= min(_OPINION_DRAWS / plain.cost, settings.most_samples)


def log_sum(terms: Array) -> Array:
    """The log of the sum of exp(terms) along each row, several times quicker than scipy's."""
    top = terms.max(axis=1)
    return np.log(np.exp(np.maximum(terms - top[:, None], -100)).sum(axis=1)) + top


def best_shares(log_ratios: Array, log_moments: Array, costs: Array | None = None) -> Array:
    """The shares of a mixture's components that minimise an estimate's second moment times its cost.

    Parameters
    ----------
    log_ratios
        [hit, component]: the log of the component's density over the nominal one.
    log_moments
        For each hit, the log of its squared value in the run that found it, times that run's density
        over the nominal one.
    costs
        The cost of a sample from each component. By default they are equal.
    """
    costs = np.ones(log_ratios.shape[1]) if costs is None else costs
    top = log_ratios.max(axis=1)
    ratios = np.exp(np.maximum(log_ratios - top[:, None], -100))
    moments = np.exp(log_moments - top - (log_moments - top).max())
    shares = np.full(len(costs), 1 / len(costs))
    for _ in range(_SHARE_ROUNDS):  # At the optimum each component gains as much as it costs.
        density = ratios @ shares + 1e-100
        gains = (moments / density**2) @ ratios / (moments / density).sum()
        shares = shares * np.sqrt(gains * (shares @ costs) / costs) + 1e-12
        shares /= shares.sum()
    return shares
