"""The shares that minimise prices + mean loss + a charge on the expected shortfall above the mean.

In scenario i, of probability w_i, the loss is L_i = base_i + slopes_i · s. Rockafellar and Uryasev (2000)
write the shortfall at a tail chance p as the least t + Σ w_i (L_i − t)⁺ / p, which makes this an LP with a
row for each scenario. Scenarios on the same side of t can share a row, and any grouping gives a lower
bound. So groups are split by side until the bound meets the true cost (Song and Luedtke, 2015).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from netrisk.models.checks import Array
from netrisk.solvers.programme import Programme

GAP = 2e-5
"""The search stops within this fraction of the cost's scale, which is far below any sampling error."""
PENALTY = 1e3
"""The cost of a unit of shortfall above the ceiling. No cover is so dear, so it holds if it can."""

_MOST_ROUNDS = 60
_INTEGER_SECONDS = 20.0  # For each solve with least shares.
_FIRST_CUTS = (
    0.1,
    0.4,
    0.8,
    1.25,
    2.5,
    10.0,
)  # The first groups end at these multiples of the tail's chance.
_DUST = 1e-7  # A smaller share is the solver's rounding.


class Scenarios(NamedTuple):
    weights: Array
    base: Array
    slopes: Array  # [scenario, offer]


@dataclass(frozen=True, eq=False)
class Terms:
    """The cost, and the limits ``rows @ shares ≤ room``. A share is 0, or at least ``least``."""

    prices: Array
    charge: float
    chance: float
    rows: Array
    room: Array
    least: Array
    ceiling: float = math.inf
    solver: Any = None

    def cost(self, shares: Array, mean: float, shortfall: float) -> float:
        excess = max(shortfall - self.ceiling, 0.0)
        return float(self.prices @ shares) + mean + self.charge * (shortfall - mean) + PENALTY * excess


class Choice(NamedTuple):
    shares: Array
    cost: float
    proven: bool


def mean_and_shortfall(losses: Array, weights: Array, chance: float) -> tuple[float, float]:
    order = np.argsort(losses)[::-1]
    at = min(int(np.searchsorted(weights[order].cumsum(), chance)), len(order) - 1)
    quantile = losses[order[at]]
    return float(weights @ losses), float(quantile + weights @ np.maximum(losses - quantile, 0.0) / chance)


def _solve_grouped(
    scenarios: Scenarios, terms: Terms, groups: Array, box: tuple[Array, Array], unit: float, whole: bool
) -> tuple[Array, float, float, bool]:
    """The shares, t, the shortfall as the groups see it, and whether the solver proved its answer."""
    weights, base, slopes = scenarios
    sums = scipy.sparse.csr_array((weights / terms.chance, (groups, np.arange(len(groups)))))
    masses, bases, sloped = sums @ np.ones(len(groups)), sums @ base / unit, sums @ slopes / unit
    low, high = box
    lp = Programme("reinsurance", terms.solver)
    shares = lp.variables(
        terms.prices / unit + (1 - terms.charge) * terms.chance * sloped.sum(axis=0), low, high
    )
    quantile = lp.variable(terms.charge, low=-math.inf)
    excesses = lp.variables(np.full(len(masses), terms.charge))
    lp.require_rows([(excesses, 1.0), (shares, -sloped), (quantile, masses)], least=bases)
    if len(terms.rows):
        sizes = np.abs(terms.rows).max(axis=1)
        lp.require_rows([(shares, terms.rows / sizes[:, None])], most=terms.room / sizes)
    if terms.ceiling < math.inf:
        tail = [(quantile, 1.0), *((excess, 1.0) for excess in excesses), (lp.variable(PENALTY), -1.0)]
        lp.require(tail, most=terms.ceiling / unit)
    if whole:
        taken = lp.variables(np.zeros(len(shares)), 0, 1, whole=True)
        lp.require_rows([(shares, 1.0), (taken, -terms.least)], least=0)
        lp.require_rows([(shares, 1.0), (taken, -high)], most=0)
    outcome = lp.solve_within(_INTEGER_SECONDS) if whole else None
    values = lp.optimum() if outcome is None or outcome.values is None else outcome.values
    found = np.where(values[shares] > _DUST, values[shares], 0.0)
    if whole:
        found = np.where(values[taken] > 0, np.maximum(found, terms.least), 0.0)
    bound = values[quantile] + np.maximum(bases + sloped @ found - masses * values[quantile], 0.0).sum()
    return found, values[quantile] * unit, bound * unit, outcome is None or outcome.proven


def _first_groups(losses: Array, weights: Array, chance: float) -> Array:
    order = np.argsort(losses)[::-1]
    groups = np.empty(len(order), np.intp)
    groups[order] = np.searchsorted(chance * np.array(_FIRST_CUTS), weights[order].cumsum())
    return groups


def _renumbered(groups: Array) -> Array:
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def best_shares(scenarios: Scenarios, terms: Terms, start: Array, low: Array, high: Array) -> Choice:
    """The best shares from ``low`` to ``high``. ``start`` must keep the limits."""
    weights, base, slopes = scenarios
    losses = base + slopes @ start
    mean, shortfall = mean_and_shortfall(losses, weights, terms.chance)
    unit = abs(shortfall) or float(terms.prices.max()) or 1.0
    best = Choice(start, terms.cost(start, mean, shortfall), False)
    groups = _renumbered(_first_groups(losses, weights, terms.chance))
    whole = False
    for _ in range(_MOST_ROUNDS):
        shares, quantile, seen, proven = _solve_grouped(scenarios, terms, groups, (low, high), unit, whole)
        losses = base + slopes @ shares
        mean, shortfall = mean_and_shortfall(losses, weights, terms.chance)
        cost, bound = terms.cost(shares, mean, shortfall), terms.cost(shares, mean, seen)
        is_allowed = not ((shares > 0) & (shares < terms.least)).any()
        if is_allowed and cost < best.cost:
            best = Choice(shares, cost, False)
        slack = GAP * (abs(mean) + terms.charge * abs(shortfall) + terms.prices @ shares) + GAP**2 * unit
        if best.cost - bound <= slack or not proven:
            return best._replace(proven=proven)
        split = _renumbered(2 * groups + (losses > quantile))
        is_settled = cost - bound <= slack or split.max() == groups.max()
        if is_settled and is_allowed:
            return best._replace(proven=True)
        whole |= is_settled
        groups = split
    return best
