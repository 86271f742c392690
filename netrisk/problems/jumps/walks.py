"""Two events on a random walk: ruin with capped claims, and the down-and-in barrier option."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netrisk.engine.options import Rng, options
from netrisk.models import checks
from netrisk.models.distributions import Distribution
from netrisk.models.processes import Jumps, RandomWalk
from netrisk.models.scipy_laws import as_distribution
from netrisk.problems.jumps._events import BARRIER, RUIN, TIE
from netrisk.problems.jumps._passage import Course
from netrisk.problems.jumps.events import BuiltIn
from netrisk.problems.jumps.general import METHODS, PathEstimate, estimate_event, without_paths
from netrisk.problems.jumps.passage import Passage
from netrisk.problems.jumps.tuned import Focus
from netrisk.results.estimate import delivered, exact


def _tuning(method: str, tuning: Any, *keys: str) -> Mapping[str, Any]:
    return checks.tuning(
        checks.choice("method", method, METHODS), tuning, ("w", *keys) if method == "published" else ()
    )


def _ordinary(law: Distribution, steps: int) -> float:
    """The size of the largest of so many steps, which no big jump should be below."""
    return max(abs(law.isf(0.5 / steps)), 1e-300)


def _short_of(goal: float, furthest: float, law: Distribution, end: float) -> bool:
    """Whether steps that all equal ``end`` go only to ``furthest``, so that the goal has no chance."""
    if law.hazard_below(end) < law.hazard(end):
        return furthest < goal - TIE * abs(goal)
    return furthest <= goal


def _too_few_steps(walk: RandomWalk, barrier: float, strike: float, slope: float) -> bool:
    """Whether bounded steps leave too little time for the strike, whenever they touch the barrier."""
    low, high = walk.laws[0].support()
    if math.isinf(high):
        return False
    touches, slack = np.arange(1, walk.steps + 1), TIE * (abs(strike) - barrier)
    ends = barrier - slope * touches + (walk.steps - touches) * high
    return not np.any((touches * (low + slope) <= barrier + slack) & (ends >= strike - slack))


def ruin_probability(
    increment: Any,
    steps: int,
    level: float,
    cap: float = math.inf,
    premium: float = 0,
    *,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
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
    """Estimate P(every Y_k <= cap, and S_k - premium * k >= level for some k up to ``steps``).

    Parameters
    ----------
    increment
        The distribution of each step Y_k, whose running sum is S_k. It is not centred.
    steps, level, premium
        The horizon, the reserve, and the income in each step.
    cap
        It is part of the event, and not a truncation. ``Limited`` gives claims that are cut at a limit.
    method
        "auto" samples plainly if the event is common, and otherwise mixes exponential tilts with big
        jumps. "published" is the paper's estimator. "crude" always samples plainly.
    tuning
        For "published": "w", and "size", the paper's gamma * n.
    second_opinion
        Also estimate the number by another method, and warn if the two disagree.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the pilot.

    Returns
    -------
    PathEstimate

    Raises
    ------
    InputError
        If an argument is out of range.

    See Also
    --------
    surplus_ruin_probability : Ruin in continuous time, with or without a horizon.

    Examples
    --------
    >>> import netrisk as nr
    >>> claim = nr.Pareto(2, loc=-2)
    >>> found = nr.ruin_probability(claim, 80, 160, cap=24, premium=0.05, rel_error=0.03, rng=1)
    >>> f"{found.value:.0e}"
    '1e-11'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    law, level, premium = (
        as_distribution("increment", increment),
        checks.number("level", level),
        checks.number("premium", premium),
    )
    walk, cap = RandomWalk(law, steps, drift=-premium), checks.number("cap", cap, infinite=True)
    tuning, top = _tuning(method, tuning, "size"), min(cap, law.support()[1])
    if law.has_atoms and law.cdf(cap):  # The cap may lie in a gap above an atom.
        top = min(top, float(law.from_hazard(law.hazard(cap))))
    reached = level * (1 - TIE)
    if level <= 0 or not law.cdf(cap) or walk.steps * (law.support()[0] - premium) >= reached:
        return without_paths(exact(law.cdf(cap) ** walk.steps, "only the cap matters"))
    if _short_of(level, walk.steps * (top - premium), law, top):
        return without_paths(exact(0, f"{walk.steps} steps of at most {top:g} cannot reach the level"))
    count = min(max(math.ceil(level / top), 1), walk.steps) if top > 0 else 1
    last = level - (count - 1) * top if count > 1 and top > 0 else level  # what the last jump must add
    if method == "published":  # The default is the largest size that meets the paper's condition 4.2.
        size = checks.number("size", tuning.get("size", abs(last) / (count + 1.01)), above=0)
    else:
        size = max(0.7 * min(level / count, top), 1e-9 * level)
    event = BuiltIn(RUIN, (reached, cap), "claims less premiums", (("level", level),))
    needs = [Jumps(size, min(count, 10_000), cap=cap if cap > size else math.inf)]
    passage = Passage(walk, Course(walk.horizon, False, 1.0, reached, premium), cap)
    pull = premium - law.mean()
    focus = Focus.of(walk, level, np.array([pull]), pull)
    estimate = estimate_event(
        walk,
        event,
        [needs],
        method,
        tuning,
        settings,
        passage=passage,
        focus=focus,
        second_opinion=second_opinion,
    )
    return delivered(estimate, settings.seed)


def barrier_probability(
    increment: Any,
    steps: int,
    barrier: float,
    strike: float,
    *,
    slope: float = 0,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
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
    """Estimate P(S_k + slope * k <= barrier for some k, and S_steps >= strike): a down-and-in option pays.

    Parameters
    ----------
    increment
        The distribution of each step, whose running sum is S_k. It is not centred.
    steps, barrier, strike, slope
        The barrier is negative.
    tuning
        For "published": "w", and the positive sizes "down" and "up", the paper's gammas times n.
    method, second_opinion, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As for ``ruin_probability``.

    Returns
    -------
    PathEstimate

    Raises
    ------
    InputError
        If an argument is out of range.

    See Also
    --------
    ruin_probability, path_probability

    Examples
    --------
    >>> import netrisk as nr
    >>> f"{nr.barrier_probability(nr.Normal(), 250, -30, 20, rel_error=0.03, rng=1).value:.0e}"
    '1e-07'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    law, barrier = as_distribution("increment", increment), checks.number("barrier", barrier, below=0)
    walk, strike, slope = (
        RandomWalk(law, steps),
        checks.number("strike", strike),
        checks.number("slope", slope),
    )
    tuning, (low, high) = _tuning(method, tuning, "down", "up"), law.support()
    if (
        _short_of(-barrier, -walk.steps * (low + slope), law, low)
        or _short_of(strike, walk.steps * high, law, high)
        or _too_few_steps(walk, barrier, strike, slope)
        or (walk.steps == 1 and _short_of(strike, barrier - slope, law, strike))
    ):
        return without_paths(exact(0, "the steps cannot reach both the barrier and the strike"))
    fall, rise, share = (
        -barrier,
        max(strike - barrier, _ordinary(law, walk.steps)),
        0.8 if method == "auto" else 0.4,
    )
    down = checks.number("down", tuning.get("down", share * min(fall, abs(low) or fall)), above=0)
    up = checks.number("up", tuning.get("up", share * min(rise, abs(high) or rise)), above=0)
    touched, paid = barrier * (1 - TIE), strike - TIE * (abs(strike) + fall)
    event = BuiltIn(
        BARRIER,
        (touched, paid, slope),
        "value",
        (("strike", strike), ("barrier", barrier))[: 2 - bool(slope)],
    )
    course = Course(walk.horizon, False, sign=-1.0, level=-touched, slope=slope, legs=2, strike=paid)
    estimate = estimate_event(
        walk,
        event,
        [[Jumps(-down), Jumps(up)]],
        method,
        tuning,
        settings,
        ordered=True,
        passage=Passage(walk, course),
        second_opinion=second_opinion,
    )
    return delivered(estimate, settings.seed)
