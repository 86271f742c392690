"""A small compiled model of markets in run-off, for answers that need millions of plays.

It shares no code with netrisk, and a test holds it to ``tests/naive.py``. It knows only the terms that
the designs use: one price for all reinstatements, franchises for insurers alone, and no guarantee fund.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from benchmarks.problems.design import Model, Question, companies
from benchmarks.problems.laws import Array

SETTLED = 1e-11  # An iteration ends when nothing moves by more than this part of itself.
_DEFAULTS = {
    "share": 1.0,
    "deductible": 0.0,
    "limit": math.inf,
    "ceded": 1.0,
    "franchise": 0.0,
    "aggregate_deductible": 0.0,
    "aggregate_limit": math.inf,
    "reinstatements": math.inf,
    "reinstatement_premium": 0.0,
    "collateral": 0.0,
    "price": 0.0,
    "recoverable": 0.0,
    "priority": 1.0,
}
_TREATY = np.dtype([("cedent", int), ("reinsurer", int), *((name, float) for name in _DEFAULTS)])
_COMPANY = np.dtype(
    [(name, float) for name in ("reserve", "premium", "recovery", "level")]
    + [(name, int) for name in ("first_treaty", "last_treaty", "in_target", "is_insurer")]
)


class Paths(NamedTuple):
    """Paths in which an occurrence is a size times a pattern of losses. A cell is one period of one path."""

    starts: Array  # (cells + 1,): the first occurrence of each cell
    pattern: Array  # (occurrences,)
    size: Array  # (occurrences,)
    patterns: Array  # (patterns, companies)
    source: Array  # (patterns,): each one's position in ``Simulator.sources``
    asset_losses: Array  # (cells, companies)
    defaults: Array  # (cells, companies): True for an outside default


class Simulator:
    """A question as arrays. ``sources`` lists the kinds and labels of the occurrences that it will meet."""

    def __init__(self, question: Question, sources: Sequence[tuple[str, str | None]]) -> None:
        model = question.model
        self.question = question
        self.sources = sources
        self.names = list(companies(model))
        position = self.names.index
        treaties = sorted(model["treaties"], key=lambda t: (position(t["cedent"]), t.get("priority", 1)))
        self.treaties = np.zeros(len(treaties), _TREATY)
        for party in ("cedent", "reinsurer"):
            self.treaties[party] = [position(treaty[party]) for treaty in treaties]
        for term, default in _DEFAULTS.items():
            self.treaties[term] = [float(treaty.get(term, default)) for treaty in treaties]
        reinstated = (self.treaties["reinstatements"] + 1) * self.treaties["limit"]
        self.treaties["aggregate_limit"] = np.minimum(self.treaties["aggregate_limit"], reinstated)
        self.limits = np.array([[_limit(treaty, *source) for treaty in treaties] for source in sources])

        self.companies = np.zeros(len(self.names), _COMPANY)
        for term in ("reserve", "premium", "recovery"):
            self.companies[term] = [company.get(term, 0) for company in companies(model).values()]
        self.companies["level"] = [question.breach_level(name) for name in self.names]
        self.companies["in_target"] = [name in question.target for name in self.names]
        self.companies["is_insurer"] = [name in model["insurers"] for name in self.names]
        for end, side in (("first_treaty", "left"), ("last_treaty", "right")):
            self.companies[end] = np.searchsorted(self.treaties["cedent"], range(len(self.names)), side)

    def row(self, amounts: dict[str, float]) -> Array:
        return np.array([amounts.get(name, 0.0) for name in self.names])

    def play(self, paths: Paths) -> tuple[Array, Array, Array]:
        """For each path: whether the target fails, the insurers' deficits if so, and the last reserves."""
        model = self.question.model
        settings = model["horizon"], model["periods_per_year"], self.question.at_least
        return _play(self.companies, self.treaties, self.limits, *settings, *paths)


def _limit(treaty: Model, kind: str, label: str | None) -> float:
    """The most that a treaty takes of one such occurrence: 0 if it does not see it."""
    basis = treaty.get("basis", "risk")
    if label not in treaty.get("covers", [label]) or basis not in (kind, "all"):
        return 0.0
    if kind == "attritional":
        return 0.0 if treaty.get("deductible") or treaty.get("franchise") else math.inf
    return treaty.get("limit", math.inf)


@numba.njit(inline="always")
def _paid_by(treaty: Array, total: float) -> float:
    return min(treaty.aggregate_limit, max(total - treaty.aggregate_deductible, 0.0))


@numba.njit(inline="always")
def _cede(
    firm: Array, loss: float, treaties: Array, limits: Array, used: Array, layer: Array, recovery: Array
) -> None:
    """Overwrite the ``layer`` loss and the ``recovery`` of each of a company's treaties."""
    seen, priority = loss, 0.0
    for k in range(firm.first_treaty, firm.last_treaty):
        treaty = treaties[k]
        if treaty.priority > priority:
            seen, priority = loss, treaty.priority
        entering = treaty.ceded * seen
        layer[k] = (
            min(limits[k], max(entering - treaty.deductible, 0.0)) if entering > treaty.franchise else 0.0
        )
        recovery[k] = treaty.share * (_paid_by(treaty, used[k] + layer[k]) - _paid_by(treaty, used[k]))
        loss -= recovery[k]


@numba.njit(inline="always")
def _occur(
    firms: Array, treaties: Array, limits: Array, alive: Array, used: Array, gross: Array, scratch: Array
) -> None:
    """Let gross losses rise to their least fixed point, and add the occurrence to the year's totals."""
    layer, recovery, passed_on = scratch[0], scratch[1], scratch[2]
    ceded_at = scratch[3]
    for c in range(len(firms)):
        ceded_at[c] = 0.0
    moving = True
    while moving:
        moving = False
        for c in range(len(firms)):
            if alive[c] and gross[c] > ceded_at[c] * (1 + SETTLED):
                ceded_at[c] = gross[c]
                _cede(firms[c], gross[c], treaties, limits, used, layer, recovery)
                for k in range(firms[c].first_treaty, firms[c].last_treaty):
                    gross[treaties[k].reinsurer] += recovery[k] - passed_on[k]
                    moving |= treaties[k].reinsurer < c and recovery[k] > passed_on[k]
                    passed_on[k] = recovery[k]
    for c in range(len(firms)):
        if ceded_at[c] > 0:
            for k in range(firms[c].first_treaty, firms[c].last_treaty):
                used[k] += layer[k]
                passed_on[k] = 0.0


@numba.njit(inline="always")
def _net_total(treaty: Array, total: float) -> float:
    """The year's recoveries less its reinstatement premiums, for the whole layer."""
    paid = _paid_by(treaty, total)
    if treaty.reinstatement_premium == 0:
        return paid
    return (
        paid - treaty.reinstatement_premium * min(paid, treaty.aggregate_limit - treaty.limit) / treaty.limit
    )


@numba.njit
def _settle(
    firms: Array, treaties: Array, alive: Array, reserves: Array, own: Array, owed: Array, collateral: Array
) -> None:
    """Turn the means in ``reserves`` into the new reserves. ``own`` is overwritten."""
    debts = own
    for c in range(len(firms)):
        if alive[c]:
            means = reserves[c]
            reserves[c] -= own[c]
            debts[c] = own[c] + max(-means, 0.0)
    troubled = False
    for k in range(len(treaties)):
        reserves[treaties[k].cedent] += owed[k]
        debts[treaties[k].reinsurer] += owed[k]
        if alive[treaties[k].reinsurer]:
            reserves[treaties[k].reinsurer] -= owed[k]
    for c in range(len(firms)):
        troubled |= not firms[c].is_insurer and (reserves[c] < 0 or not alive[c])
    if not troubled:
        return
    unpaid = np.zeros(len(treaties))
    moving = True
    while moving:
        moving = False
        for k in range(len(treaties)):
            s = treaties[k].reinsurer
            if owed[k] <= 0:
                continue
            fraction = max(-reserves[s], 0.0) / debts[s] if alive[s] else 1 - firms[s].recovery
            amount = fraction * owed[k]
            if amount > unpaid[k] * (1 + SETTLED):
                lost = max(amount - collateral[k], 0.0) - max(unpaid[k] - collateral[k], 0.0)
                reserves[treaties[k].cedent] -= lost
                unpaid[k] = amount
                moving = True
    for k in range(len(treaties)):
        collateral[k] = max(collateral[k] - unpaid[k], 0.0)


@numba.njit
def _fail(
    firms: Array, treaties: Array, alive: Array, fallen: Array, reserves: Array, collateral: Array
) -> None:
    """Fail those at 0 or less, in rounds of write-offs. ``fallen`` starts with the outside defaults."""
    while True:
        any_fallen = False
        for c in range(len(firms)):
            if alive[c] and reserves[c] <= 0:
                alive[c] = False
                fallen[c] = True
            any_fallen |= fallen[c]
        if not any_fallen:
            return
        for k in range(len(treaties)):
            treaty = treaties[k]
            if fallen[treaty.reinsurer] and alive[treaty.cedent]:
                amount = (1 - firms[treaty.reinsurer].recovery) * treaty.recoverable
                reserves[treaty.cedent] -= max(amount - collateral[k], 0.0)
                collateral[k] = max(collateral[k] - amount, 0.0)
        for c in range(len(firms)):
            fallen[c] = False


@numba.njit(cache=True)
def _play(
    firms: Array,
    treaties: Array,
    limits: Array,
    horizon: int,
    per_year: int,
    needed: int,
    starts: Array,
    pattern: Array,
    size: Array,
    patterns: Array,
    source: Array,
    asset_losses: Array,
    defaults: Array,
) -> tuple[Array, Array, Array]:
    n, m, paths = len(firms), len(treaties), (len(starts) - 1) // horizon
    hits, deficits, last_reserves = np.zeros(paths), np.zeros(paths), np.zeros((paths, n))
    alive, fallen, counted = np.zeros(n, np.bool_), np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    own, gross, scratch = np.zeros(n), np.zeros(n), np.zeros((4, max(n, m)))
    used, owed, collateral = np.zeros(m), np.zeros(m), np.zeros(m)
    for path in range(paths):
        reserves = last_reserves[path]
        for c in range(n):
            reserves[c], alive[c], counted[c] = firms[c].reserve, True, False
        for k in range(m):
            collateral[k] = treaties[k].collateral
        for t in range(horizon):
            cell = path * horizon + t
            for c in range(n):
                own[c] = 0.0
                if alive[c] and defaults[cell, c]:
                    reserves[c], alive[c], fallen[c] = 0.0, False, True
                if alive[c]:
                    reserves[c] += firms[c].premium - asset_losses[cell, c]
            for k in range(m):
                treaty = treaties[k]
                if t % per_year == 0:
                    used[k] = 0.0
                owed[k] = -treaty.share * _net_total(treaty, used[k])
                if alive[treaty.cedent]:
                    reserves[treaty.cedent] -= treaty.share * treaty.price / per_year
                    if alive[treaty.reinsurer]:
                        reserves[treaty.reinsurer] += treaty.share * treaty.price / per_year
            for j in range(starts[cell], starts[cell + 1]):
                for c in range(n):
                    gross[c] = size[j] * patterns[pattern[j], c]
                    own[c] += gross[c]
                _occur(firms, treaties, limits[source[pattern[j]]], alive, used, gross, scratch)
            for k in range(m):
                owed[k] += treaties[k].share * _net_total(treaties[k], used[k])
            _settle(firms, treaties, alive, reserves, own, owed, collateral)
            _fail(firms, treaties, alive, fallen, reserves, collateral)
            count, deficit = 0, 0.0
            for c in range(n):
                counted[c] |= reserves[c] <= firms[c].level
                count += firms[c].in_target and counted[c]
                deficit += firms[c].is_insurer * max(-reserves[c], 0.0)
            if count >= needed:
                hits[path], deficits[path] = 1.0, deficit
                break
    return hits, deficits, last_reserves
