"""Mean excess, value at risk and expected shortfall of a sum."""

import math
from typing import Any

from netrisk.engine.options import Options, Rng, options
from netrisk.engine.tally import POSITIVE
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.problems.sums import draws, samplers
from netrisk.problems.sums.choice import SumJob, answer
from netrisk.problems.sums.problem import TIE, Sum
from netrisk.results.estimate import Estimate, beyond_reach, delivered, exact
from netrisk.solvers import fourier

_METHODS = ("auto", "fft", "crude")
_LEAST_PLAIN_CHANCE = 1e-3
_FEW_MOMENTS = 4  # Up to this tail index a plain mean has an unsteady error bar, so "auto" avoids it.


def _infinite_mean(problem: Sum) -> Estimate | None:
    if problem.tail_index > 1:
        return None
    return exact(math.inf, f"a term has tail index {problem.tail_index:g}, so the mean is infinite")


def _with_variance_checked(found: Estimate, problem: Sum) -> Estimate:
    if "crude" not in found.method or problem.tail_index > 2:
        return found
    return found._warned(
        f"with tail index {problem.tail_index:g} this estimate has infinite variance and no valid error bar"
    )


def _known_at_level(problem: Sum, level: float, shortfall: bool) -> Estimate | None:
    """The answer where the quantile is an end of the sum's range."""
    (low, at_low), (high, at_high) = problem.end(-1), problem.end(1)
    if at_high > (1 - level) * (1 + TIE):
        return exact(high + problem.shift, f"the sum is at its highest with probability {at_high:.4g}")
    if level <= at_low:
        mean = sum(line.count.expected * line.law.mean() for line in problem.lines) if shortfall else low
        where = "empty" if at_low == problem.empty_chance else "at its lowest"
        return exact(
            problem.shift + low + (mean - low) / (1 - level),
            f"the sum is {where} with probability {at_low:.4g}",
        )
    return None


def _at_level(
    problem: Sum, level: float, method: str, settings: Options, second_opinion: bool, shortfall: bool
) -> Estimate:
    level = checks.number("level", level, above=0, below=1)
    chance = 1 - level
    checks.choice("method", method, _METHODS)
    if known := (shortfall and _infinite_mean(problem)) or _known_at_level(problem, level, shortfall):
        return known

    plain_suits = chance >= _LEAST_PLAIN_CHANCE and not (shortfall and problem.tail_index <= _FEW_MOMENTS)

    def sampler(name: str, own: Options) -> samplers.SumSampler:
        plain = name == "crude" or (plain_suits and chance >= samplers.PLAIN_CHANCE)
        return samplers.at_level(problem, chance, own, shortfall, plain)

    question = fourier.Shortfall(chance) if shortfall else fourier.Quantile(chance)
    job = SumJob(problem, question, sampler, problem.shift, plain_suits=plain_suits)
    found = answer(job, method, settings, second_opinion)
    found = found._warned(*beyond_reach(problem.laws, chance))
    return _with_variance_checked(found, problem) if shortfall else found


def sum_mean_excess(
    terms: Any,
    threshold: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    max_seconds: float | None = None,
    second_opinion: bool = False,
) -> Estimate:
    """Estimate E[S - threshold | S > threshold] for a sum S.

    Parameters
    ----------
    terms, threshold, count
        As for ``sum_tail``.
    method
        "auto", "fft" or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress, second_opinion
        As for ``sum_tail``.

    Returns
    -------
    Estimate
        Exactly infinite if a term has no mean.

    Raises
    ------
    InputError
        If the sum never exceeds the threshold.

    See Also
    --------
    sum_tail, sum_expected_shortfall

    Examples
    --------
    >>> import netrisk as nr
    >>> round(nr.sum_mean_excess(nr.Exponential(), 30, count=nr.NegativeBinomial(4, 1)).value, 3)
    5.0
    """
    problem = Sum(terms, count)
    own = problem.own_threshold(checks.number("threshold", threshold))
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    checks.choice("method", method, _METHODS)
    if own >= problem.end(1)[0]:
        raise InputError(f"the sum never exceeds {threshold:g}, so it has no mean excess there")
    if not problem.lines:
        return exact(problem.shift - threshold, "the sum is a constant")
    if infinite := _infinite_mean(problem):
        return infinite

    def sampler(name: str, stage: Options) -> samplers.SumSampler:
        source = draws.Plain(problem) if name == "crude" else draws.tuned(problem, own, stage)
        return samplers.ExcessSampler(source, own)

    job = SumJob(
        problem,
        fourier.MeanExcess(own),
        sampler,
        within=POSITIVE,
        plain_suits=problem.tail_index > _FEW_MOMENTS,
    )
    found = _with_variance_checked(answer(job, method, settings, second_opinion), problem)
    alone = max(float(law.sf(own)) for law in problem.laws)
    found = found._warned(*beyond_reach([law for law in problem.laws if law.tail_index < math.inf], alone))
    return delivered(found, settings.seed)


def sum_value_at_risk(
    terms: Any,
    level: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    max_seconds: float | None = None,
    second_opinion: bool = False,
) -> Estimate:
    """Estimate a sum's quantile: the least x with P(S <= x) >= level.

    Parameters
    ----------
    terms, count
        As for ``sum_tail``.
    level
        Between 0 and 1, such as 0.995.
    method
        "auto", "fft" or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress, second_opinion
        As for ``sum_tail``.

    Returns
    -------
    Estimate
        ``rel_error`` is that of the amount, not of its probability.

    Raises
    ------
    InputError
        If the level is not between 0 and 1.

    See Also
    --------
    sum_expected_shortfall, sum_tail

    Examples
    --------
    >>> import netrisk as nr
    >>> round(nr.sum_value_at_risk(nr.Lognormal(0, 1), 0.995, count=nr.Poisson(5000)).value)
    8750
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    found = _at_level(Sum(terms, count), level, method, settings, second_opinion, shortfall=False)
    return delivered(found, settings.seed)


def sum_expected_shortfall(
    terms: Any,
    level: float,
    *,
    count: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    max_seconds: float | None = None,
    second_opinion: bool = False,
) -> Estimate:
    """Estimate the mean of a sum's worst 1 - level of outcomes: q + E[(S - q)+] / (1 - level).

    Here q is the value at risk. An atom at q counts with just the share that fills 1 - level.

    Parameters
    ----------
    terms, count
        As for ``sum_tail``.
    level
        Between 0 and 1, such as 0.99.
    method
        "auto", "fft" or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress, second_opinion
        As for ``sum_tail``.

    Returns
    -------
    Estimate
        Exactly infinite if a term has no mean.

    Raises
    ------
    InputError
        If the level is not between 0 and 1.

    See Also
    --------
    sum_value_at_risk, sum_mean_excess

    Examples
    --------
    >>> import netrisk as nr
    >>> round(nr.sum_expected_shortfall([nr.Normal(0, 3), nr.Normal(0, 4), 100], 0.99).value, 2)
    113.33
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    found = _at_level(Sum(terms, count), level, method, settings, second_opinion, shortfall=True)
    return delivered(found, settings.seed)
