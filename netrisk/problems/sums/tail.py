"""The probability that a sum exceeds a threshold."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Sampler
from netrisk.engine.tally import PROBABILITY
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.problems.sums import conditional, published
from netrisk.problems.sums.choice import SumJob, answer
from netrisk.problems.sums.draws import Plain
from netrisk.problems.sums.problem import Sum
from netrisk.problems.sums.samplers import TailSampler
from netrisk.results.estimate import Estimate, beyond_reach, delivered
from netrisk.solvers import fourier

_SPLITTING = ("copies", "step", "max_particles")
METHODS: dict[str, tuple[str, ...]] = {  # with the keys that ``tuning`` may have
    "auto": (),
    "fft": (),
    "crude": (),
    "asmussen-kroese": (),
    "chan-kroese": (),
    "two-point": ("a", "theta"),
    "two-point-dlw": ("a",),
    "two-point-ce": ("a", "theta"),
    "multi-point": (),
    "multi-point-ce": (),
    "hazard-twisting": ("theta",),
    "cross-entropy": (),
    "hfsr": _SPLITTING,
    "mhfs": _SPLITTING,
}


def sum_tail(
    terms: Any,
    threshold: float,
    *,
    count: Any = None,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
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
    """Estimate P(X_1 + ... + X_N > threshold) for independent terms, which may be negative.

    Parameters
    ----------
    terms, count
        A list of distributions, ``Compound`` lines and numbers; or one distribution, and a whole
        number or a count law for N.
    threshold
        A sum that equals it does not count.
    method, tuning
        "auto" takes "fft" or sampling, whichever is quicker to ``rel_error``, and samples if
        ``samples`` is given. "crude" is plain sampling. docs/sums.md lists the papers' methods and
        their constants.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As for every estimator; see docs/sampling.md. Pilots count towards the two budgets.
    second_opinion
        Also estimate by an independent method, and warn if the two disagree.

    Returns
    -------
    Estimate
        Its ``method`` says what "auto" chose. The FFT's error is the change on refining its lattice.

    Raises
    ------
    InputError
        If there are over 100,000 terms on average, or the method does not suit the terms.

    See Also
    --------
    sum_mean_excess, sum_value_at_risk, sum_expected_shortfall, compare_sum_methods

    References
    ----------
    Asmussen and Kroese (2006); Chan and Kroese (2009); Shi (2013), chapters 3 and 4; Grübel and
    Hermesmeier (1999) for tilting a transform.

    Examples
    --------
    >>> import netrisk as nr
    >>> found = nr.sum_tail([nr.Lomax(1.5)] * 4, 5e4)
    >>> round(found.value * 1e7, 2), found.method
    (3.58, 'auto (fft)')
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    estimate = estimate_tail(
        Sum(terms, count), checks.number("threshold", threshold), method, tuning, settings, second_opinion
    )
    return delivered(estimate, settings.seed)


def estimate_tail(
    problem: Sum, threshold: float, method: str, tuning: Any, settings: Options, second_opinion: bool = False
) -> Estimate:
    tuning = checks.tuning(method, tuning, METHODS[checks.choice("method", method, METHODS)])
    own = problem.own_threshold(threshold)
    if known := problem.known_tail(own):
        return known
    job = SumJob(problem, fourier.Tail(own), partial(_sampler, problem, own, tuning), within=PROBABILITY)
    estimate = answer(job, method, settings, second_opinion)
    return replace(estimate, value=min(max(estimate.value, 0), 1))._warned(
        *beyond_reach(problem.laws, estimate.value)
    )


def _sampler(
    problem: Sum, threshold: float, tuning: Mapping[str, Any], method: str, settings: Options
) -> Sampler:
    if method == "auto":
        return conditional.best(problem, threshold, settings)
    if method == "crude":
        return TailSampler(Plain(problem), threshold)
    if method == "asmussen-kroese" and len(problem.lines) > 1:
        raise InputError('method "asmussen-kroese" needs identical terms; use "chan-kroese"')
    if method.endswith("kroese"):
        return conditional.kroese(problem, threshold, settings)
    terms = problem.terms
    if terms is None:
        raise InputError(f'method {method!r} takes a random count only if it is the one line; use "auto"')
    if method == "hazard-twisting":
        return published.hazard_twisting(terms, threshold, tuning)
    if method == "cross-entropy":
        return published.cross_entropy(terms, threshold, settings)
    if problem.has_atoms:
        raise InputError(f'method {method!r} needs laws without atoms; use "auto"')
    if method in ("hfsr", "mhfs"):
        return published.Splitting(terms, threshold, method, tuning)
    return published.mixture(terms, threshold, method, tuning, settings)
