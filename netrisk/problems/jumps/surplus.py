"""Ruin of an insurer's surplus in continuous time (the Cramér-Lundberg model)."""

import math
from typing import Any

import numpy as np

from netrisk.engine.opinion import seconded
from netrisk.engine.options import DEFAULT_REL_ERROR, Options, Rng, options
from netrisk.engine.run import run
from netrisk.engine.tally import PROBABILITY
from netrisk.models import checks
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.processes import MOST_JUMPS, CompoundPoisson, Jumps
from netrisk.models.scipy_laws import as_distribution
from netrisk.problems.jumps._events import SURPLUS, TIE
from netrisk.problems.jumps._passage import Course
from netrisk.problems.jumps.events import BuiltIn
from netrisk.problems.jumps.general import PathEstimate, estimate_event, without_paths
from netrisk.problems.jumps.ladders import LadderSampler
from netrisk.problems.jumps.passage import Passage
from netrisk.problems.jumps.tuned import Focus
from netrisk.problems.mixing import for_second_opinion, opinion_of
from netrisk.results.estimate import Estimate, beyond_reach, delivered, exact
from netrisk.solvers.ruin import ultimate_ruin

METHODS = ("auto", "crude")


def _solved(claims: Distribution, income: float, reserve: float, settings: Options) -> Estimate:
    wanted = settings.rel_error or DEFAULT_REL_ERROR
    value, error = ultimate_ruin(claims, income, reserve, wanted)
    if not value:
        raise InputError(
            f"with a reserve of {reserve:g} the probability is below 1e-300, beyond floating point"
        )
    found = Estimate(value, error, method="auto (renewal equation)", _range=PROBABILITY)
    if error > wanted * value:
        return found._warned(
            f"the finest grid falls short of rel_error={wanted:g}; give samples to sample instead"
        )
    return found


def _ever(
    claims: Distribution, income: float, reserve: float, method: str, second_opinion: bool, settings: Options
) -> Estimate:
    """Ruin with no horizon. ``income`` is the premium for each claim."""
    if claims.mean() >= income:
        return exact(1, "the premium does not exceed the mean claims, so ruin is certain in the long run")
    if reserve == 0:
        return exact(claims.mean() / income, "with no reserve it is the mean claims over the premium")

    if method == "crude" or settings.samples:
        state = run(LadderSampler(claims, income, reserve, tilted=method != "crude"), settings)
        found = state.probability("crude" if method == "crude" else "auto (tilted ladder heights)")
        if second_opinion:
            found = seconded(found, _solved(claims, income, reserve, settings))
    else:
        found = _solved(claims, income, reserve, settings)
        if second_opinion:
            tilted = LadderSampler(claims, income, reserve, tilted=True)
            found = seconded(found, opinion_of(tilted, for_second_opinion(settings), "tilted ladder heights"))
    return found._warned(*beyond_reach([claims], found.value))


def surplus_ruin_probability(
    claims: Any,
    rate: float,
    reserve: float,
    premium: float,
    horizon: float = math.inf,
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
) -> PathEstimate:
    """Estimate P(reserve + premium * t - (the claims up to t) < 0 at some time t up to ``horizon``).

    Parameters
    ----------
    claims
        The distribution of one claim, which is never negative.
    rate, premium
        The Poisson rate of claims, and the income, both in a unit of time.
    reserve
        The surplus at time 0.
    horizon
        By default there is none. Within a horizon, up to a million claims may be expected.
    method
        Within a horizon, "auto" is as for ``ruin_probability``. With none, it solves the renewal
        equation on finer and finer grids, whose last change is the error, unless ``samples`` is given.
        "crude" is plain sampling.
    second_opinion
        Also estimate the number by another method, and warn if the two disagree.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the pilot.

    Returns
    -------
    PathEstimate
        Within a horizon, its paths are the claims less the premiums.

    Raises
    ------
    InputError
        If an argument is out of range, or a claim can be negative.

    See Also
    --------
    ruin_probability : Ruin that is checked at the end of each period.

    Examples
    --------
    >>> import netrisk as nr
    >>> found = nr.surplus_ruin_probability(nr.Exponential(1), rate=10, reserve=50, premium=12.5)
    >>> f"{found.value:.4g}", f"{0.8 * math.exp(-10):.4g}"
    ('3.632e-05', '3.632e-05')
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    law, rate = as_distribution("claims", claims, signed=False), checks.number("rate", rate, least=0)
    reserve, premium = checks.number("reserve", reserve, least=0), checks.number("premium", premium, least=0)
    horizon = checks.number("horizon", horizon, above=0, infinite=True)
    checks.choice("method", method, METHODS)
    if not rate or law.support()[1] == 0:
        return without_paths(exact(0, "there are no claims"))
    if math.isinf(horizon):
        estimate = without_paths(_ever(law, premium / rate, reserve, method, second_opinion, settings))
    else:
        checks.number("the expected number of claims, rate * horizon,", rate * horizon, most=MOST_JUMPS)
        process, level = CompoundPoisson(rate, law, horizon, drift=-premium), reserve * (1 + TIE) + 1e-300
        event = BuiltIn(SURPLUS, (level,), "claims less premiums", (("reserve", reserve),))
        needs = [Jumps(0.7 * max(reserve, law.mean() if math.isfinite(law.mean()) else law.isf(0.1)))]
        passage = Passage(process, Course(rate * horizon, True, 1.0, level, premium / rate))
        pull = premium - rate * law.mean()
        focus = Focus.of(process, reserve, np.array([pull]), pull)
        estimate = estimate_event(
            process,
            event,
            [needs],
            method,
            {},
            settings,
            passage=passage,
            focus=focus,
            second_opinion=second_opinion,
        )
    return delivered(estimate, settings.seed)
