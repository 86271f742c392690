"""The knapsack with a monotone constraint that names the stations behind a fluid overflow (6.8)."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.errors import SolverError
from netrisk.solvers.programme import Programme

MOST_SOLVES = 2_000


def cheapest_sets(
    costs: Sequence[float], enough: Callable[[Array], bool], solver: Any = None
) -> Iterator[tuple[float, Array]]:
    """The minimal sets that are enough, cheapest first. A superset of one that is enough must be so too.

    The constraint is not linear, so it is learnt: each set that falls short is grown as far as it
    still does, and the IP is told to take something outside it.
    """
    usable = np.isfinite(costs)
    if not enough(usable):
        return
    programme = Programme("knapsack", solver)
    chosen = [
        programme.variable(cost if ok else 0, 0, float(ok), whole=True)
        for cost, ok in zip(costs, usable, strict=True)
    ]
    for _ in range(MOST_SOLVES):
        if (values := programme.solve()) is None:
            return
        mask = values > 0.5
        if enough(mask):
            yield math.fsum(np.asarray(costs)[mask]), mask
            programme.require(((chosen[i], 1) for i in np.flatnonzero(mask)), most=mask.sum() - 1)
            continue
        for i in np.argsort(costs)[: usable.sum()]:
            mask[i] |= not enough(mask | (np.arange(len(mask)) == i))
        programme.require(((chosen[i], 1) for i in np.flatnonzero(~mask)), least=1)
    raise SolverError(f"the knapsack was not settled within {MOST_SOLVES:,} solves")
