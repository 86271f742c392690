"""The failure rule "estate": pools, the clearing of the year's debts, and renewal.

docs/estates.md states these rules in words. While losses are booked a company's ``reserve`` is its position.
A clearing keeps that in its ESTATE, and takes off what the company loses on its claims.
"""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.market.rules._failure import count_members, declare_failures, deficit_of, levy, revise_contracts
from netrisk.market.rules._reactions import give_support, own_reactions, restore_holdings, sell_assets
from netrisk.market.rules._records import ALIVE, NO_FAULT, Game
from netrisk.market.rules._treaties import owed, takes_part
from netrisk.solvers._estates import add_up_losses, find_fractions

SUPPORTS, SALES, FAILURE = range(3)
"""The turns at a period's end. A clearing comes before each, if anything has moved."""


@inner
def _start_year(game: Game) -> None:
    """Start the ledger afresh, with the companies that take part from now on."""
    state, terms = game.state, game.market.estates
    clock, estates = state.clock[0], state.clearing.estates
    clock.valued, clock.cleared, clock.traded, clock.year_levy = False, False, False, 0.0
    for c, estate in enumerate(estates):
        company = state.companies[c]
        estate.floor, estate.fraction, estate.lost, estate.pooled = 0.0, 0.0, 0.0, 0.0
        estate.own_before, estate.unpaid_before = company.total_own, company.unpaid
        estate.sales_before = company.sale_loss
    for pool in terms.pools:
        members, total = terms.members[pool.member0 : pool.member1], 0.0
        for member in members:
            if takes_part(game, state.companies[member.company]):
                total += member.share
        for member in members:
            staying = takes_part(game, state.companies[member.company])
            estates[member.company].pool_share = member.share / total if staying else 0.0
    if game.market.reacts:
        restore_holdings(game)


@shared
def reset_estates(game: Game) -> None:
    """Put what only "estate" has at the start of a path."""
    state = game.state
    for c, company in enumerate(state.companies):
        company.sale_loss, company.support = 0.0, 0.0
        state.clearing.estates[c].total_pooled = 0.0
    for claim in state.clearing.claims:
        claim.unpaid, claim.written_off, claim.unpaid_before, claim.written_off_before = 0.0, 0.0, 0.0, 0.0
    state.clock[0].fault = NO_FAULT
    _start_year(game)


@shared
def renew(game: Game) -> None:
    """The cleared reserves become the positions, and the companies that have failed leave."""
    state = game.state
    clock, leaving = state.clock[0], False
    for company in state.companies:
        leaving |= company.failed >= clock.stays_from
    clock.stays_from = clock.period
    if clock.cleared:
        for claim in state.clearing.claims:
            claim.unpaid_before, claim.written_off_before = claim.unpaid, claim.written_off
    for k, now in enumerate(state.treaties):
        now.collateral = game.market.treaties[k].collateral
    if leaving:
        clock.disturbed = True
        revise_contracts(game)
    _start_year(game)


@inner
def back_to_positions(game: Game) -> None:
    """Undo the last clearing's valuation."""
    game.state.clock[0].valued = False
    for c, company in enumerate(game.state.companies):
        if takes_part(game, company):
            company.reserve = game.state.clearing.estates[c].position


@inner
def strike_default(game: Game, c: int) -> None:
    """From now on a reinsurer pays at most its ``recovery``, and it has failed if it had not."""
    company, clock = game.state.companies[c], game.state.clock[0]
    if takes_part(game, company) and not game.market.always_pays[c]:
        game.state.clearing.estates[c].floor = 1 - game.market.companies[c].recovery
        clock.cleared = True
        if company.failed == ALIVE:
            company.failed = clock.period


@inner
def share_in_pools(game: Game) -> None:
    """Share out what the members of each pool have kept. That is linear, so a period's total will do."""
    terms, companies, estates = game.market.estates, game.state.companies, game.state.clearing.estates
    for pool in terms.pools:
        members, total = terms.members[pool.member0 : pool.member1], 0.0
        for member in members:
            estate = estates[member.company]
            estate.brought = companies[member.company].kept if estate.pool_share > 0 else 0.0
            total += estate.brought
        for member in members:
            company, estate = companies[member.company], estates[member.company]
            company.kept = estate.pool_share * estate.brought
            company.inward = estate.pool_share * (total - estate.brought)
            estate.pooled += estate.brought
            estate.total_pooled += estate.brought - company.kept


@inline
def _value_claim(game: Game, k: int, claim: Any) -> None:
    terms, state = game.market.estates, game.state
    claim.amount, collateral = terms.claims[k].recoverable, terms.claims[k].collateral
    if not (
        takes_part(game, state.companies[claim.creditor]) and takes_part(game, state.companies[claim.debtor])
    ):
        claim.amount = 0.0
    elif k < state.treaties.size:
        claim.amount += owed(game, state.treaties[k])
        collateral = state.treaties[k].collateral
    elif k >= terms.first_pooled:
        estates = state.clearing.estates
        claim.amount = estates[claim.creditor].pooled * estates[claim.debtor].pool_share
    claim.unsecured = max(claim.amount - collateral, 0.0)


@shared
def draw_up_estates(game: Game) -> int:
    """State the clearing. Return 0 if none is needed, as everybody has been able to pay all year."""
    market, state = game.market, game.state
    clock, estates = state.clock[0], state.clearing.estates
    if clock.valued:
        back_to_positions(game)
    for c, company in enumerate(state.companies):
        if company.reserve < 0 and takes_part(game, company) and not market.always_pays[c]:
            clock.cleared = True
    if not clock.cleared:
        return 0
    for c, estate in enumerate(estates):
        company = state.companies[c]
        can_fall_short = takes_part(game, company) and not market.always_pays[c]
        estate.position, estate.debts = company.reserve, 0.0
        estate.means = company.reserve if can_fall_short else math.inf
        if c >= market.insurers and can_fall_short:
            estate.debts = max(market.companies[c].liabilities + company.total_own - estate.own_before, 0.0)
    for k, claim in enumerate(state.clearing.claims):
        _value_claim(game, k, claim)
        estates[claim.debtor].debts += claim.unsecured
    return 1


@shared
def bear_fractions(game: Game) -> None:
    """Charge the creditors with the fractions that their debtors leave unpaid."""
    state, estates = game.state, game.state.clearing.estates
    add_up_losses(state.clearing)
    for k, claim in enumerate(state.clearing.claims):
        unpaid = estates[claim.debtor].fraction * claim.unsecured
        old = min(game.market.estates.claims[k].recoverable / claim.amount, 1.0) if unpaid > 0 else 0.0
        claim.unpaid, claim.written_off = (
            claim.unpaid_before + unpaid,
            claim.written_off_before + old * unpaid,
        )
        if k < state.treaties.size:
            state.treaties[k].total_unpaid = claim.unpaid
            state.treaties[k].total_written_off = claim.written_off
    for c, estate in enumerate(estates):
        company = state.companies[c]
        if takes_part(game, company):
            company.reserve, company.debts = estate.position - estate.lost, estate.debts
            company.unpaid = estate.unpaid_before + estate.lost
    state.clock[0].valued = True


@inner
def _levy(game: Game) -> bool:
    """At the end of a year or of the horizon, levy what policyholders have lost. Return whether any was."""
    clock, played = game.state.clock[0], game.state.clock[0].period + 1
    if played % game.market.periods_per_year and played < game.sources.count_law.shape[1]:
        return False
    losses = 0.0
    for insurer in game.state.companies[: game.market.insurers]:
        if takes_part(game, insurer):
            losses += deficit_of(game, insurer)
    levied = levy(game, losses - clock.year_levy)
    clock.year_levy += levied
    return levied > 0


@shared
def take_turns(game: Game) -> int:
    """Go on with a period's end until money moves, and return 1: a clearing is due. Return 0 at the end."""
    clock = game.state.clock[0]
    if game.market.reacts and clock.turn == SUPPORTS:
        clock.turn = SALES
        if give_support(game):
            return 1
    if game.market.reacts and clock.turn == SALES:
        clock.turn = SUPPORTS
        if sell_assets(game) or own_reactions(game):
            return 1
    clock.turn = FAILURE
    insurers, reinsurers = declare_failures(game, int(clock.levies))
    # A levy changes nobody else's reserve unless it fails somebody.
    if clock.fund_left > 0 and (clock.levies == 0 or insurers or reinsurers) and _levy(game):
        clock.levies += 1
        return 1
    count_members(game)
    return 0


@inline
def start_turns(game: Game) -> None:
    clock = game.state.clock[0]
    clock.turn, clock.rounds, clock.levies = SUPPORTS, 0, 0
    for reaction in game.state.reacting.own:
        reaction.calls = 0


@shared
def close_estates(game: Game) -> None:
    """A period's end, with the compiled clearing."""
    start_turns(game)
    while True:
        if draw_up_estates(game):
            find_fractions(game.state.clearing)
            bear_fractions(game)
        if not take_turns(game):
            return
