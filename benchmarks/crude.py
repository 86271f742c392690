"""The promise that "auto" takes at most 1.5 times as long as "crude", plus 0.2 seconds."""

from collections.abc import Callable
from functools import partial

import netrisk as nr
from benchmarks.common import timed

FACTOR, GRACE = 1.5, 0.2


def too_slow(ask: Callable[..., nr.Estimate], seconds: float) -> bool:
    """Whether "crude" gives a sound answer in so little CPU time that ``seconds`` breaks the promise."""
    allowed = limit = (seconds - GRACE) / FACTOR
    while allowed > 0:
        limit *= 2  # The budget is in clock time, of which a busy machine gives a run only a part.
        found, spent = timed(partial(ask, method="crude", max_seconds=limit))
        if spent > allowed:
            return False
        if not found.warnings:
            return True
        if limit > 50 * allowed:
            break
    return False
