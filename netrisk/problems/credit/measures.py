"""Tail probability, value at risk and expected shortfall of a credit portfolio."""

from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Run, run
from netrisk.engine.weighted import WeightedSample
from netrisk.models import checks
from netrisk.models.portfolio import CreditPortfolio
from netrisk.problems.credit.sampler import LossSampler, book_of, tuned

_METHODS = ("auto", "crude")


def credit_tail(
    portfolio: CreditPortfolio,
    threshold: float,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the probability that the portfolio's loss is strictly above the threshold, by
    "auto" or "crude".

    Examples
    --------
    >>> import netrisk as nr
    >>> loans = nr.CreditPortfolio([1] * 20, [0], default_probability=0.01)
    >>> f"{nr.credit_tail(loans, 9, rng=1).value:.0e}"
    '2e-15'
    """
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    threshold, (book, unit) = checks.number("threshold", threshold), book_of(portfolio)
    checks.choice("method", method, _METHODS)
    if not 0 <= threshold < portfolio.exposure.sum():
        return exact(threshold < 0, f"the loss lies between 0 and {portfolio.exposure.sum():g}")
    sampler = LossSampler(book, portfolio.factor_df, threshold / unit)
    estimate = run(tuned(sampler, settings) if method == "auto" else sampler, settings).probability(method)
    announce(*estimate.warnings)
    return estimate


def _losses(sampler: LossSampler, settings: Options) -> tuple[Run, WeightedSample]:
    state = run(replace(sampler, keeps="losses"), settings)
    losses, weights = np.concatenate(state.extras, axis=1)
    return state, WeightedSample(losses, weights, np.arange(len(losses)), len(losses))


def _just_below(sample: WeightedSample, chance: float) -> float:
    """A threshold a little under the quantile.

    Sampling aimed at it is accurate on both sides of the quantile.
    """
    return float(sample.values[sample.values < sample._at(min(1.3 * chance, 1))].max(initial=-1e-9))


def _at_level(
    portfolio: CreditPortfolio, level: float, method: str, settings: Options, shortfall: bool
) -> Estimate:
    level, (book, unit) = checks.number("level", level, above=0, below=1), book_of(portfolio)
    checks.choice("method", method, _METHODS)
    sampler, chance = LossSampler(book, portfolio.factor_df, 0.0), 1 - level
    size = int(np.clip(3e8 / sampler.cost, 512, 4096))
    sample = _losses(sampler, settings.pilot(50, size))[1]
    sampler = replace(sampler, threshold=_just_below(sample, chance))
    for step in range(30 * (method == "auto")):
        sampler = tuned(sampler, settings.then(step))
        state, sample = _losses(sampler, settings.pilot(51 + step, size))
        aim, seen = _just_below(sample, chance), state.tally.average().value
        if chance < seen < 4 * chance or aim == sampler.threshold:
            break
        sampler = replace(sampler, threshold=aim)
    state, sample = _losses(replace(sampler, threshold=_just_below(sample, chance)), settings)
    found = state.label(sample.shortfall(level) if shortfall else sample.quantile(level), method)
    return replace(
        found,
        value=found.value * unit,
        std_error=found.std_error * unit,
        _range=(0, float(portfolio.exposure.sum())),
    )


def credit_value_at_risk(
    portfolio: CreditPortfolio,
    level: float,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the least loss that is not exceeded with probability ``level``.

    ``rel_error`` applies to the tail probability just below it, as the loss takes discrete values.
    """
    found = _at_level(
        portfolio, level, method, options(samples, rel_error, max_samples, rng, workers, executor), False
    )
    announce(*found.warnings)
    return found


def credit_expected_shortfall(
    portfolio: CreditPortfolio,
    level: float,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the mean of the worst 1 - level of losses. ``rel_error`` is as in ``credit_value_at_risk``."""
    found = _at_level(
        portfolio, level, method, options(samples, rel_error, max_samples, rng, workers, executor), True
    )
    announce(*found.warnings)
    return found
