"""The probability that a sum exceeds a threshold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netrisk.engine.estimate import Estimate, announce, beyond_reach
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Sampler, run
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.problems.sums import conditional, published
from netrisk.problems.sums.problem import Sum

_SPLITTING = ("copies", "step", "max_particles")
METHODS: dict[str, tuple[str, ...]] = {  # with the keys that ``tuning`` may have
    "auto": (),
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
) -> Estimate:
    """Estimate P(X_1 + ... + X_N > threshold) for independent terms, which may be negative.

    Parameters
    ----------
    terms, count
        A list of distributions; or one distribution, and a whole number or a count law for N.
    method, tuning
        "auto", "crude", or one of the papers' methods with its constants; see docs/sums.md.

    References
    ----------
    Asmussen and Kroese (2006); Chan and Kroese (2009); Shi (2013), chapters 3 and 4.

    Examples
    --------
    >>> import netrisk as nr
    >>> round(nr.sum_tail([nr.Lomax(1.5)] * 4, 5e4, rng=1).value * 1e7, 2)
    3.58
    """
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    estimate = estimate_tail(
        Sum(terms, count), checks.number("threshold", threshold), method, tuning, settings
    )
    announce(*estimate.warnings)
    return estimate


def estimate_tail(problem: Sum, threshold: float, method: str, tuning: Any, settings: Options) -> Estimate:
    tuning = checks.tuning(method, tuning, METHODS[checks.choice("method", method, METHODS)])
    if known := problem.known_tail(threshold):
        return known
    sampler = _sampler(problem, threshold, method, tuning, settings)
    chosen = (
        f"auto ({sampler.name})"
        if method == "auto" and isinstance(sampler, conditional.Conditional)
        else method
    )
    state = run(sampler, settings)
    estimate = state.label(sampler.watched(state.tally)[0], chosen)
    return replace(estimate, value=min(max(estimate.value, 0), 1))._warned(
        *beyond_reach(problem.laws, estimate.value)
    )


def _sampler(
    problem: Sum, threshold: float, method: str, tuning: Mapping[str, Any], settings: Options
) -> Sampler:
    if method == "auto":
        return conditional.best(problem, threshold, settings)
    if method == "asmussen-kroese" and not problem.identical:
        raise InputError('method "asmussen-kroese" needs identical terms; use "chan-kroese"')
    if method.endswith("kroese"):
        return conditional.kroese(problem, threshold, settings)
    if method == "crude":
        return published.crude(problem, threshold)
    if method == "hazard-twisting":
        return published.hazard_twisting(problem, threshold, tuning)
    if method == "cross-entropy":
        return published.cross_entropy(problem, threshold, settings)
    if method in ("hfsr", "mhfs"):
        return published.Splitting(problem, threshold, method, tuning)
    return published.mixture(problem, threshold, method, tuning, settings)
