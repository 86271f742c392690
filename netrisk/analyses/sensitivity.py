"""How far a default probability moves with the doubt about a fitted tail."""

import math
from typing import Any

from netrisk.analyses.curves import Curve
from netrisk.analyses.default_risk import Job
from netrisk.analyses.fitting import ClaimsFit
from netrisk.engine.estimate import announce
from netrisk.engine.options import Rng, options
from netrisk.market.layout import Layout, Target
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network


def tail_sensitivity(
    network: Network,
    target: Target,
    insurer: str,
    fit: ClaimsFit,
    *,
    level: float = 0.95,
    at_least: int | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Curve:
    """The target's default probability as the insurer's fitted tail moves across its interval.

    The curve's five points are shapes (one over the tail index), with the best fit in the middle.
    Each has its own best scale. Premiums stay as they are in ``network``.
    """
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    checks.choice("insurer", insurer, layout.insurers)
    if not isinstance(fit, ClaimsFit):
        raise InputError(f"fit must come from fit_claims, not {type(fit).__name__}")
    goal, (low, high), best = layout.goal(target, at_least), fit.shape_interval(level), fit.severity.shape
    shapes, found, changed = (low, (low + best) / 2, best, (best + high) / 2, high), [], layout.network.copy()
    for name, premium in zip(layout.names, layout.market.premiums.tolist(), strict=True):
        changed.graph.nodes[name]["premium"] = premium
    for k, shape in enumerate(shapes):
        changed.graph.nodes[insurer]["severity"] = fit._profile(shape)[1]
        found.append(Job(Layout(changed), goal, method).run(settings.then(k)).probability)
    announce(*(warning for estimate in found for warning in estimate.warnings))
    title = f"Failure of {layout.describe(goal)}, across the {level:.0%} interval of the tail"
    return Curve(shapes, tuple(found), math.nan, title, "shape (1 / tail index)")
