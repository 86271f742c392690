"""One period of the network, from its totals of claims to the new reserves.

An insurer's claims are summed in *bands*, the intervals between its treaties' attachment and
exhaustion points. The totals do not depend on who is alive, so a path can be replayed from them,
and what a company keeps is a sum, never the difference of two huge amounts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import lesser
from netrisk.models.checks import SHARE_TOLERANCE, Array
from netrisk.solvers._shortfalls import Ledger, find_shortfalls, new_ledger


def record(integers: str = "", floats: str = "", indices: str = "") -> np.dtype[Any]:
    """A record type from its fields' names.

    Indices are unsigned, which spares numba's test for negative ones.
    """
    kinds = ((indices, "u4"), (integers, "i8"), (floats, "f8"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# Fields x0 and x1 delimit a run of rows in another array. A *book* is what a set of treaties applies
# to: an insurer's first is its claims, and each further one is its total from one factor.
# ``extras`` is set if it has such a book or an attritional loss.
INSURER = record(
    "attritional rest_column attritional_column", "first_edge", "own load0 load1 book0 book1 extras"
)
LOAD = record("column", "loading", "factor")  # column: of the factor's total if a treaty covers it, or -1
BOOK = record("column", "", "band0 band1 treaty0 treaty1")
BAND = record("", "low width kept")
TREATY = record(
    "annual",
    "share placed aggregate_deductible annual_limit reinstatable rate collateral",
    "cedent reinsurer layer band0 band1",
)
RETROCESSION = record("", "share placed", "cedent reinsurer")


class Market(NamedTuple):
    """Companies are numbered with the insurers first. Contracts number the reinsurers from 0."""

    reserves: Array
    premiums: Array
    insurers: Array
    loads: Array
    books: Array
    bands: Array
    treaties: Array
    retrocessions: Array
    periods_per_year: int
    netting: float
    gross: bool


class Goal(NamedTuple):
    members: Array  # 1 for each company of the target
    needed: int
    periods: int
    play_on: bool  # go on to the last period once the target has failed


ALIVE = -1
# unpaid: to it so far, net of collateral
COMPANY_NOW = record("failed overcharged", "reserve premium claims unpaid")
REINSURER_NOW = record("", "direct inward keeps owed")  # owed: what its shortfall is shared over
TREATY_NOW = record("", "share ceded used unpaid secured")


class State(NamedTuple):
    companies: Array
    reinsurers: Array
    treaties: Array
    kept: Array  # the share of each band that its insurer keeps
    passed: Array  # the share of each retrocession
    surviving: Array  # scratch: the share still placed in each layer, or by each reinsurer
    ledger: Ledger


def new_state(market: Market) -> State:
    reinsurers, retrocessions = len(market.reserves) - len(market.insurers), market.retrocessions
    return State(
        np.zeros(len(market.reserves), COMPANY_NOW),
        np.zeros(reinsurers, REINSURER_NOW),
        np.zeros(len(market.treaties), TREATY_NOW),
        np.zeros(len(market.bands)),
        np.zeros(len(retrocessions)),
        np.zeros(max(len(market.treaties), reinsurers)),
        new_ledger(reinsurers, retrocessions["reinsurer"], retrocessions["cedent"]),
    )


@inline
def reset(market: Market, state: State) -> None:
    for c, company in enumerate(state.companies):
        company.reserve, company.premium = market.reserves[c], market.premiums[c]
        company.failed, company.unpaid, company.overcharged = ALIVE, 0.0, False
    for k, treaty in enumerate(state.treaties):
        treaty.share, treaty.used = market.treaties[k].share, 0.0
    for b in range(state.kept.size):
        state.kept[b] = market.bands[b].kept
    for reinsurer in state.reinsurers:
        reinsurer.keeps = 1.0
    for k, contract in enumerate(market.retrocessions):
        state.passed[k] = contract.share
        state.reinsurers[contract.cedent].keeps = 1 - contract.placed


@inner
def _reroute(market: Market, state: State) -> None:
    """Spread the shares of failed reinsurers over the survivors of the same placement."""
    reinsurers, surviving = state.companies[market.insurers.size :], state.surviving
    surviving.fill(0.0)
    state.kept.fill(1.0)
    for treaty in market.treaties:
        surviving[treaty.layer] += treaty.share * (reinsurers[treaty.reinsurer].failed == ALIVE)
    for k, treaty in enumerate(market.treaties):
        alive = reinsurers[treaty.reinsurer].failed == ALIVE
        state.treaties[k].share = treaty.placed * (treaty.share / surviving[treaty.layer]) if alive else 0.0
        for b in range(treaty.band0, treaty.band1):
            left = state.kept[b] - state.treaties[k].share
            state.kept[b] = left if left > SHARE_TOLERANCE else 0.0
    surviving.fill(0.0)
    for contract in market.retrocessions:
        surviving[contract.cedent] += contract.share * (reinsurers[contract.reinsurer].failed == ALIVE)
    for k, contract in enumerate(market.retrocessions):
        alive = reinsurers[contract.reinsurer].failed == ALIVE
        state.passed[k] = contract.placed * (contract.share / surviving[contract.cedent]) if alive else 0.0
        state.reinsurers[contract.cedent].keeps = (
            1 - contract.placed if surviving[contract.cedent] > 0 else 1.0
        )


@inner
def _annual_terms(treaty: Any, now: Any, loss: float) -> tuple[float, float]:
    """Split a layer's loss into the recovery, net of the reinstatement premium, and the rest."""
    absorbed = min(loss, max(treaty.aggregate_deductible - now.used, 0.0))
    before = min(max(now.used - treaty.aggregate_deductible, 0.0), treaty.annual_limit)
    recovered = min(loss - absorbed, treaty.annual_limit - before)
    premium = treaty.rate * min(recovered, max(treaty.reinstatable - before, 0.0))
    now.used += loss
    return recovered - premium, absorbed + (loss - absorbed - recovered) + premium


@inline
def _cede(market: Market, state: State, book: Any, totals: Array) -> float:
    """Apply a book's treaties, and return what the insurer keeps."""
    kept = state.kept[book.band0] * totals[book.band0]
    for b in range(np.int64(book.band0) + 1, book.band1):
        kept += state.kept[b] * totals[b]
    for k in range(book.treaty0, book.treaty1):
        treaty, now = market.treaties[k], state.treaties[k]
        loss = totals[treaty.band0]
        for b in range(np.int64(treaty.band0) + 1, treaty.band1):
            loss += totals[b]
        if treaty.annual:
            loss, rest = _annual_terms(treaty, now, loss)
            kept += now.share * rest
        now.ceded = now.share * loss
        state.reinsurers[treaty.reinsurer].direct += now.ceded
    return kept


@inner
def _cede_events(market: Market, state: State, insurer: Any, totals: Array, kept: float) -> float:
    """Apply the treaties per event to each factor's part of what the claims' treaties have left."""
    gross = totals[insurer.rest_column]
    for k in range(insurer.book0 + 1, insurer.book1):
        gross += totals[market.books[k].column]
    fraction = kept / gross if gross > 0 else 0.0
    kept = fraction * totals[insurer.rest_column]
    for k in range(insurer.book0 + 1, insurer.book1):
        book = market.books[k]
        for b in range(book.band0, book.band1):
            totals[b] = min(
                max(fraction * totals[book.column] - market.bands[b].low, 0.0), market.bands[b].width
            )
        kept += _cede(market, state, book, totals)
    return kept


@inline
def _charge_insurers(market: Market, state: State, totals: Array, period: int) -> float:
    """Book the premiums and the claims that insurers keep. Return the lowest living reserve."""
    if period >= market.periods_per_year and period % market.periods_per_year == 0:
        for treaty in state.treaties:
            treaty.used = 0.0
    for reinsurer in state.reinsurers:
        reinsurer.direct, reinsurer.inward = 0.0, 0.0
    lowest = math.inf
    for i, insurer in enumerate(market.insurers):
        company = state.companies[i]
        if company.failed == ALIVE:
            kept = _cede(market, state, market.books[insurer.book0], totals)
            if insurer.extras:
                if insurer.rest_column >= 0:
                    kept = _cede_events(market, state, insurer, totals, kept)
                if insurer.attritional >= 0:
                    kept += totals[insurer.attritional_column]
            company.claims = kept
            company.reserve = company.reserve + company.premium - kept
            lowest = lesser(company.reserve, lowest)
    return lowest


@inline
def _charge_reinsurers(market: Market, state: State) -> float:
    """Pass business on and book it. Return the lowest living reserve."""
    for k, contract in enumerate(market.retrocessions):
        state.reinsurers[contract.reinsurer].inward += (
            state.passed[k] * state.reinsurers[contract.cedent].direct
        )
    lowest = math.inf
    for s, reinsurer in enumerate(state.reinsurers):
        company = state.companies[np.uint64(market.insurers.size + s)]
        if company.failed == ALIVE:
            company.claims = reinsurer.keeps * reinsurer.direct + reinsurer.inward
            company.reserve = company.reserve + company.premium - company.claims
            lowest = lesser(company.reserve, lowest)
    return lowest


@inner
def _draw_up_ledger(market: Market, state: State) -> None:
    for s, reinsurer in enumerate(state.reinsurers):
        company = state.companies[market.insurers.size + s]
        alive = company.failed == ALIVE
        state.ledger.debtors[s].position = company.reserve if alive else math.inf
        reinsurer.owed = (reinsurer.direct + reinsurer.inward if market.gross else company.claims) * alive
    for k, link in enumerate(state.ledger.links):
        owed = state.reinsurers[link.debtor].owed
        link.spread = state.passed[k] * state.reinsurers[link.bearer].direct / owed if owed > 0 else 0.0


@inner
def _bear_shortfalls(market: Market, state: State) -> None:
    for k, treaty in enumerate(market.treaties):
        now, cedent = state.treaties[k], state.companies[treaty.cedent]
        reinsurer, shortfall = (
            state.reinsurers[treaty.reinsurer],
            state.ledger.debtors[treaty.reinsurer].shortfall,
        )
        now.unpaid, now.secured = 0.0, 0.0
        if shortfall > 0 and reinsurer.owed > 0 and cedent.failed == ALIVE:
            now.unpaid = shortfall * (now.ceded * (1.0 if market.gross else reinsurer.keeps) / reinsurer.owed)
            cedent.overcharged |= now.unpaid > now.ceded * (1 + SHARE_TOLERANCE)
            now.secured = min(now.unpaid, treaty.collateral)
            cedent.reserve -= now.unpaid - now.secured
            cedent.unpaid += now.unpaid - now.secured
    for s, debtor in enumerate(state.ledger.debtors):
        company = state.companies[market.insurers.size + s]
        if company.failed == ALIVE:
            company.reserve = -debtor.shortfall if debtor.shortfall > 0 else debtor.position - debtor.received
            company.unpaid += debtor.received


@inner
def _declare_failures(market: Market, state: State, members: Array, period: int) -> int:
    """Return how many members have just failed."""
    lost, reroute = 0, False
    for c, company in enumerate(state.companies):
        if company.failed == ALIVE and company.reserve <= 0:
            company.failed = period
            lost += members[c]
            reroute |= c >= market.insurers.size
    if reroute:
        _reroute(market, state)
    return lost


@inline
def advance(market: Market, state: State, totals: Array, members: Array, period: int) -> int:
    """Play one period from its row of totals, and return how many members fail in it."""
    lowest = _charge_insurers(market, state, totals, period)
    if _charge_reinsurers(market, state) <= 0:
        _draw_up_ledger(market, state)
        find_shortfalls(state.ledger, market.netting)
        _bear_shortfalls(market, state)
    elif lowest > 0:
        return 0
    return _declare_failures(market, state, members, period)


@inner
def replay(market: Market, state: State, totals: Array, goal: Goal) -> int:
    """Play a path from the start, and return the period in which the target fails, or -1."""
    reset(market, state)
    lost, when = 0, -1
    for period in range(goal.periods):
        lost += advance(market, state, totals[period], goal.members, period)
        if lost >= goal.needed and when < 0:
            when = period
            if not goal.play_on:
                break
    return when


@kernel
def play(market: Market, state: State, totals: Array, goal: Goal) -> int:
    """``replay``, for Python."""
    return replay(market, state, totals, goal)


@kernel
def open_period(market: Market, state: State, totals: Array, period: int) -> None:
    """The first half of ``advance``, for Python to put its own shortfalls in the ledger."""
    if period == 0:
        reset(market, state)
    _charge_insurers(market, state, totals, period)
    _charge_reinsurers(market, state)
    _draw_up_ledger(market, state)


@kernel
def close_period(market: Market, state: State, members: Array, period: int) -> None:
    """The second half of ``advance``."""
    _bear_shortfalls(market, state)
    _declare_failures(market, state, members, period)
