"""The covering IPs that say how a failure most likely happens: in the limit (thesis 5.21 and 5.23), and
at given reserves.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netrisk.models.checks import Array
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


def cheapest_draws(
    costs: Array, groups: Array, most: Array, harms: Array, needed: int, gap: float = 0.0
) -> Array | None:
    """How many of each item cover ``needed`` rows most cheaply, or None if no number will do.

    With x_i of item i, and N_g items of group g in all, it minimises

        sum_i costs_i x_i + sum_g log(N_g!),   with N_g <= most_g,

    which is minus the log of a Poisson chance. Row r is covered if sum_i harms[r, i] x_i >= 1. The answer
    may cost ``gap`` more than the least.

    Examples
    --------
    Three small draws cost 3 x 2 + log 6, which is less than one large one:

    >>> cheapest_draws(np.array([9.0, 2.0]), np.array([0, 0]), np.array([10]), np.array([[1.0, 0.4]]), 1)
    array([0, 3])
    """
    programme = Programme("draws", gap=gap)
    harms = np.minimum(harms, 1.0)
    least_harms = np.where(harms > 0, harms, 1.0).min(axis=0)
    useful = np.minimum(np.ceil(1 / least_harms), most[groups])
    counts = programme.variables(costs, 0, useful, whole=True)
    for group in np.unique(groups).tolist():
        own = [(variable, 1.0) for variable in counts[groups == group].tolist()]
        programme.require(own, most=most[group])
        factorial, touch = programme.variable(1.0), 1
        while touch < min(most[group], useful[groups == group].sum()):
            # log(N!) is convex, so it lies above the line through any two of its neighbouring values.
            slope = math.log(touch + 1)
            terms = [(factorial, 1.0), *((variable, -slope) for variable, _ in own)]
            programme.require(terms, least=math.lgamma(touch + 1) - slope * touch)
            touch *= 2
    met = programme.variables(np.zeros(len(harms)), float(len(harms) == needed), 1, whole=True)
    for row, flag in zip(harms, met.tolist(), strict=True):
        items = np.flatnonzero(row)
        programme.require(
            [*zip(counts[items].tolist(), row[items].tolist(), strict=True), (flag, -1)], least=0
        )
    programme.require(((flag, 1) for flag in met.tolist()), least=needed)
    values = programme.solve()
    return None if values is None else values[counts].astype(int)
