"""The covering IPs that say how a failure most likely happens (thesis 5.21 and 5.23)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from netrisk.solvers.programme import Programme

TIE = 1e-9
"""Sets whose costs differ by less than this, relatively, are equally good."""


class Covers(NamedTuple):
    cost: float  # infinite if no set of columns will do
    sets: list[tuple[int, ...]]
    complete: bool  # False if more optimal sets exist than were asked for


def cheapest_covers(
    costs: Sequence[float], rows: Sequence[Sequence[int]], needed: int, most: int, solver: Any = None
) -> Covers:
    """The cheapest sets of columns that meet at least ``needed`` rows, up to ``most`` of them.

    Each row lists the columns that meet it. Costs are positive; an infinite one rules a column out.
    """
    rows = [[j for j in row if math.isfinite(costs[j])] for row in rows]
    rows = [row for row in rows if row]
    if len(rows) < needed:
        return Covers(math.inf, [], True)
    programme = Programme("covering", solver)
    chosen = {j: programme.binary(costs[j]) for j in sorted({j for row in rows for j in row})}
    met = [programme.variable(low=float(len(rows) == needed), high=1) for _ in rows]
    for row, flag in zip(rows, met, strict=True):
        programme.require([*((chosen[j], 1) for j in row), (flag, -1)], least=0)
    programme.require(((flag, 1) for flag in met), least=needed)
    best, sets = math.inf, list[tuple[int, ...]]()
    while (values := programme.solve()) is not None:
        cover = tuple(j for j, variable in chosen.items() if values[variable] > 0.5)
        cost = math.fsum(costs[j] for j in cover)
        if cost > best * (1 + TIE):
            break
        if len(sets) == most:
            return Covers(best, sorted(sets), False)
        best = min(best, cost)
        sets.append(cover)
        programme.require(((chosen[j], 1) for j in cover), most=len(cover) - 1)
    return Covers(best, sorted(sets), True)
