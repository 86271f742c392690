"""Tail probability, value at risk and expected shortfall of a credit portfolio."""

from dataclasses import replace
from typing import Any

from netrisk.engine.opinion import seconded
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import run
from netrisk.models import checks
from netrisk.models.portfolio import CreditPortfolio
from netrisk.problems.credit._defaults import TIE
from netrisk.problems.credit.book import Groups
from netrisk.problems.credit.levels import LossSample, aimed
from netrisk.problems.credit.sampler import LossSampler, plain, tuned, tuned_work
from netrisk.problems.mixing import (
    PLAIN,
    for_second_opinion,
    opinion_of,
    plain_is_affordable,
    plain_is_quicker,
)
from netrisk.results.estimate import Estimate, delivered, exact

METHODS = ("auto", "crude")


def _other_sampler(
    groups: Groups, first: LossSampler, chance: float, settings: Options
) -> tuple[LossSampler, str]:
    """For a second opinion: plain sampling if the first was steered and it can be afforded, or annealing."""
    threshold = first.plan.threshold
    crude = plain(groups, threshold)
    if first.plan.steered and not first.by_loss and plain_is_affordable(crude, chance, settings):
        return replace(crude, floor=first.floor), "crude"
    other = tuned(groups, threshold, settings, first.by_loss, annealed=True)
    return replace(other, floor=first.floor), "annealing" if groups.loadings.shape[1] else "twisting"


def credit_tail(
    portfolio: CreditPortfolio,
    threshold: float,
    *,
    method: str = "auto",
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
    """Estimate P(loss > threshold) for a credit portfolio.

    Parameters
    ----------
    portfolio
        The obligors.
    threshold
        A loss equal to it does not count.
    method
        "auto" samples plainly if the event is common, and otherwise steers the factors and the
        defaults towards it. "crude" always samples plainly.
    second_opinion
        Also estimate the number by another method, and warn if the two disagree.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the pilot.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If an argument is of the wrong kind or out of range.

    See Also
    --------
    credit_value_at_risk, credit_expected_shortfall

    Examples
    --------
    >>> import netrisk as nr
    >>> loans = nr.CreditPortfolio([1] * 20, [0], default_probability=0.01)
    >>> f"{nr.credit_tail(loans, 9, rng=1).value:.0e}"
    '2e-15'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    threshold, groups = checks.number("threshold", threshold), Groups(portfolio)
    checks.choice("method", method, METHODS)
    if not 0 <= threshold * (1 + TIE) < groups.most_loss:
        return exact(threshold < 0, f"the loss lies between 0 and {groups.most_loss:g}")
    sampler = plain(groups, threshold / groups.unit)
    if method == "auto":
        if plain_is_quicker(sampler, settings, tuned_work(groups, sampler, settings)):
            method = PLAIN
        else:
            sampler = tuned(groups, threshold / groups.unit, settings)
    estimate = run(sampler, settings).probability(method)
    if second_opinion:
        settings = for_second_opinion(settings)
        other, name = _other_sampler(groups, sampler, estimate.value, settings)
        estimate = seconded(estimate, opinion_of(other, settings, name))
    return delivered(estimate, settings.seed)


def in_money(found: Estimate, groups: Groups) -> Estimate:
    value, error = found.value * groups.unit, found.std_error * groups.unit
    return replace(found, value=value, std_error=error, _range=(0, groups.most_loss))


def _at_level(
    portfolio: CreditPortfolio,
    level: float,
    method: str,
    second_opinion: bool,
    settings: Options,
    shortfall: bool,
) -> Estimate:
    level, groups = checks.number("level", level, above=0, below=1), Groups(portfolio)
    checks.choice("method", method, METHODS)
    if not groups.most_loss:
        return exact(0, "no obligor can lose anything")

    def measured(sampler: LossSampler, name: str, settings: Options) -> Estimate:
        losses = LossSample.drawn(
            replace(sampler, shortfall_chance=1 - level if shortfall else None), settings
        )
        found = losses.shortfall(level) if shortfall else losses.quantile(level)
        return found if found.exact else in_money(losses.state.label(found, name), groups)

    sampler, name = aimed(groups, 1 - level, method, settings, shortfall)
    found = measured(sampler, name, settings)
    if second_opinion:
        settings = for_second_opinion(settings)
        found = seconded(found, measured(*_other_sampler(groups, sampler, 1 - level, settings), settings))
    return found


def credit_value_at_risk(
    portfolio: CreditPortfolio,
    level: float,
    *,
    method: str = "auto",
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
    """Estimate the least x with P(loss <= x) >= level.

    Parameters
    ----------
    portfolio
        The obligors.
    level
        A probability such as 0.999.
    rel_error
        It applies to the tail probability near the answer, as the loss may take discrete values.
    method, second_opinion, samples, max_samples, max_seconds, rng, workers, executor, progress
        As for ``credit_tail``.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If an argument is of the wrong kind or out of range.

    See Also
    --------
    credit_tail, credit_expected_shortfall

    Examples
    --------
    >>> import netrisk as nr
    >>> loans = nr.CreditPortfolio([1] * 20, [0], default_probability=0.01)
    >>> nr.credit_value_at_risk(loans, 0.9999, rng=1).value
    3.0
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    found = _at_level(portfolio, level, method, second_opinion, settings, shortfall=False)
    return delivered(found, settings.seed)


def credit_expected_shortfall(
    portfolio: CreditPortfolio,
    level: float,
    *,
    method: str = "auto",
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
    """Estimate the mean of the worst 1 - level of losses: v + E[max(loss - v, 0)] / (1 - level).

    Here v is the value at risk, so an atom at v counts only as far as it is needed.

    Parameters
    ----------
    portfolio
        The obligors.
    level
        A probability such as 0.999.
    rel_error
        It applies to the shortfall, and to the tail probability near v.
    method, second_opinion, samples, max_samples, max_seconds, rng, workers, executor, progress
        As for ``credit_tail``.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If an argument is of the wrong kind or out of range.

    See Also
    --------
    credit_value_at_risk, credit_contributions

    Examples
    --------
    >>> import netrisk as nr
    >>> loans = nr.CreditPortfolio([1] * 50, [0.3], default_probability=1e-6)
    >>> round(nr.credit_expected_shortfall(loans, 0.999, rng=1).value, 2)
    0.05
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    found = _at_level(portfolio, level, method, second_opinion, settings, shortfall=True)
    return delivered(found, settings.seed)
