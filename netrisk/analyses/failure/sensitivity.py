"""How far a default probability moves with the doubt about a fitted tail."""

from dataclasses import replace
from typing import Any

from netrisk.analyses.failure.curves import Curve, curve_along
from netrisk.analyses.failure.study import event_in_words
from netrisk.analyses.history.fitting import ClaimsFit
from netrisk.engine.options import Rng, options
from netrisk.market.build.layout import Layout, Target
from netrisk.models import checks
from netrisk.models.composite import Empirical, Limited
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.estimate import delivered


def _with_tail(severity: Any, tail: Distribution) -> Distribution:
    """A severity with its fitted part replaced. A history below the tail, and a policy's terms, stay."""
    if isinstance(severity, Limited):
        return replace(severity, law=_with_tail(severity.law, tail))
    if isinstance(severity, Empirical) and severity.tail is not None:
        return replace(severity, tail=tail)
    return tail


def _refitted(layout: Layout, name: str, line: str | None, tail: Distribution) -> Layout:
    """The layout with another tail for a peril or a line, and with the premiums that it had."""
    network = layout.network.copy()
    graph = network.graph
    for company, premium in layout.premiums.items():
        graph.nodes[company]["premium"] = premium
    if name not in layout.companies:
        severity = _with_tail(network.perils[name].severity, tail)
        graph.graph["perils"] = {
            **graph.graph["perils"],
            name: {**graph.graph["perils"][name], "severity": severity},
        }
        return Layout(network, ESTATES)
    severity = _with_tail(layout.companies[name].all_lines()[line].severity, tail)
    if line is None:
        graph.nodes[name]["severity"] = severity
    else:
        lines = graph.nodes[name]["lines"]
        graph.nodes[name]["lines"] = {**lines, line: {**lines[line], "severity": severity}}
    return Layout(network, ESTATES)


def _fitted_line(layout: Layout, name: str, line: str | None) -> str | None:
    """Check what the fit is said to describe. A company's only line with claims need not be named."""
    perils = layout.network.perils
    checks.choice("insurer or peril", name, [*layout.names, *perils])
    if name not in layout.companies:
        if line is not None:
            raise InputError(f"{name!r} is a peril, which has no lines")
        if perils[name].table is not None:
            raise InputError(f"{name!r} is a loss table, which has no fitted tail")
        return None
    lines = [label for label, each in layout.companies[name].all_lines().items() if each.has_claims]
    named = [label for label in lines if label is not None]
    if not lines:
        raise InputError(
            f"{name!r} has no claims of its own; if the fit is of a peril, give that name instead"
        )
    if line is not None:
        return checks.choice(f"line of {name!r}:", line, named)
    if None not in lines and len(lines) > 1:
        raise InputError(f"say with line= which line of {name!r} was fitted: {', '.join(named)}")
    return None if None in lines else lines[0]


def tail_sensitivity(
    network: Network,
    target: Target,
    insurer: str,
    fit: ClaimsFit,
    *,
    line: str | None = None,
    level: float = 0.95,
    at_least: int | None = None,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Curve:
    """Estimate the target's default probability as a fitted tail moves across its interval.

    Each shape has its own best scale. Frequencies and premiums stay as they are in ``network``, and so do
    a peril's history below the threshold and the terms of a ``Limited`` severity.

    Parameters
    ----------
    network
        The market.
    target, at_least, ratio
        Who must fail, or be in breach, as for ``default_risk``.
    insurer, line
        What was fitted: a company's claims, in that line if it has several, or the name of a peril.
    fit, level
        From ``fit_claims``, and the confidence of the shape's interval.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``samples`` and ``rel_error`` apply to each point.

    Returns
    -------
    Curve
        Its five points are shapes (one over the tail index), with the best fit in the middle.

    Raises
    ------
    InputError
        If ``insurer`` and ``line`` do not name one law of claims or of events.

    See Also
    --------
    fit_claims, default_curve

    Examples
    --------
    >>> import netrisk as nr
    >>> fit = nr.fit_claims(nr.Lomax(2, 5).rvs(500, rng=1), 10, periods=120)
    >>> net = nr.Network()
    >>> net.add_insurer("Alder", reserve=200)
    >>> net.add_peril("storm", shares={"Alder": 0.2}, **fit.peril())
    >>> curve = nr.tail_sensitivity(net, "Alder", "storm", fit, rel_error=0.1, rng=1)
    >>> curve.probabilities[-1].value > 2 * curve.probabilities[2].value
    True
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network, ESTATES)
    goal, line = layout.goal(target, at_least, ratio), _fitted_line(layout, insurer, line)
    if not isinstance(fit, ClaimsFit):
        raise InputError(f"fit must come from fit_claims, not {type(fit).__name__}")
    (low, high), best = fit.shape_interval(level), fit.severity.shape
    shapes = low, (low + best) / 2, best, (best + high) / 2, high
    found = curve_along(
        shapes, lambda shape: _refitted(layout, insurer, line, fit._profile(shape)[1]), goal, method, settings
    )
    title = f"The {event_in_words(layout, goal)}, across the {level:.0%} interval of the tail"
    return delivered(replace(found, _title=title, _axis="shape (1 / tail index)"), settings.seed)
