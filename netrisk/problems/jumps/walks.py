"""Two events on a random walk: ruin with capped claims, and the down-and-in barrier option."""

import math
from collections.abc import Mapping
from typing import Any

from netrisk.engine.estimate import announce, exact
from netrisk.engine.options import Rng, options
from netrisk.models import checks
from netrisk.models.distributions import Distribution
from netrisk.models.processes import Jumps, RandomWalk
from netrisk.models.scipy_laws import as_distribution
from netrisk.problems.jumps._events import BARRIER, RUIN
from netrisk.problems.jumps.events import BuiltIn
from netrisk.problems.jumps.general import METHODS, PathEstimate, estimate_event, without_paths


def _tuning(method: str, tuning: Any, *keys: str) -> Mapping[str, Any]:
    return checks.tuning(
        checks.choice("method", method, METHODS), tuning, ("w", *keys) if method == "published" else ()
    )


def _ordinary(law: Distribution, steps: int) -> float:
    """The size of the largest of so many steps, which no big jump should be below."""
    return max(abs(law.isf(0.5 / steps)), 1e-300)


def ruin_probability(
    increment: Any,
    steps: int,
    level: float,
    cap: float = math.inf,
    premium: float = 0,
    *,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> PathEstimate:
    """Estimate P(every Y_k <= cap, and S_k - premium * k >= level for some k up to ``steps``).

    The increments are not centred. The cap is part of the event, and not a truncation. For
    "published", ``tuning`` has "w" and "size", the paper's gamma * n.

    Examples
    --------
    >>> import netrisk as nr
    >>> claim = nr.Pareto(2, loc=-2)
    >>> found = nr.ruin_probability(claim, 80, 160, cap=24, premium=0.05, rel_error=0.03, rng=1)
    >>> f"{found.value:.0e}"
    '1e-11'
    """
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    law, level, premium = (
        as_distribution("increment", increment),
        checks.number("level", level),
        checks.number("premium", premium),
    )
    walk, cap = RandomWalk(law, steps, drift=-premium), checks.number("cap", cap, infinite=True)
    tuning, top = _tuning(method, tuning, "size"), min(cap, law.support()[1])
    if level <= 0 or not law.cdf(cap):
        return without_paths(exact(law.cdf(cap) ** walk.steps, "only the cap matters"))
    if walk.steps * (top - premium) <= level:
        return without_paths(exact(0, f"{walk.steps} steps of at most {top:g} cannot reach the level"))
    count = min(max(math.ceil(level / top), 1), walk.steps) if top > 0 else 1
    last = level - (count - 1) * top if count > 1 and top > 0 else level  # what the last jump must add
    if method == "published":  # The default is the largest size that meets the paper's condition 4.2.
        size = checks.number("size", tuning.get("size", abs(last) / (count + 1.01)), above=0)
    else:
        size = max(0.7 * min(level / count, top), 1e-9 * level)
    event = BuiltIn(RUIN, (level, cap), "claims less premiums", (("level", level),))
    needs = [Jumps(size, min(count, 10_000), cap=cap if cap > size else math.inf)]
    estimate = estimate_event(walk, event, [needs], method, tuning, settings)
    announce(*estimate.warnings)
    return estimate


def barrier_probability(
    increment: Any,
    steps: int,
    barrier: float,
    strike: float,
    *,
    slope: float = 0,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> PathEstimate:
    """Estimate P(S_k + slope * k <= barrier for some k, and S_steps >= strike): a down-and-in option pays.

    The barrier is negative, and the increments are not centred. For "published", ``tuning`` has
    "w" and the positive sizes "down" and "up", the paper's gammas times n.
    """
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    law, barrier = as_distribution("increment", increment), checks.number("barrier", barrier, below=0)
    walk, strike, slope = (
        RandomWalk(law, steps),
        checks.number("strike", strike),
        checks.number("slope", slope),
    )
    tuning, (low, high) = _tuning(method, tuning, "down", "up"), law.support()
    if (
        walk.steps * (low + slope) >= barrier
        or walk.steps * high <= strike
        or (walk.steps == 1 and strike >= barrier - slope)
    ):
        return without_paths(exact(0, "the steps cannot reach both the barrier and the strike"))
    fall, rise, share = (
        -barrier,
        max(strike - barrier, _ordinary(law, walk.steps)),
        0.8 if method == "auto" else 0.4,
    )
    down = checks.number("down", tuning.get("down", share * min(fall, abs(low))), above=0)
    up = checks.number("up", tuning.get("up", share * min(rise, abs(high))), above=0)
    event = BuiltIn(
        BARRIER,
        (barrier, strike, slope),
        "value",
        (("strike", strike), ("barrier", barrier))[: 2 - bool(slope)],
    )
    estimate = estimate_event(
        walk, event, [[Jumps(-down), Jumps(up)]], method, tuning, settings, ordered=True
    )
    announce(*estimate.warnings)
    return estimate
