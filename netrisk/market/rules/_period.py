"""One period, and a whole path. docs/model.md states these rules in words.

Every function here overwrites ``game.state``, and reads ``game.losses`` and ``game.draws``.
"""

from typing import Any

import numpy as np

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.market.rules._draws import draw_sources, value_sources
from netrisk.market.rules._estates import (
    back_to_positions,
    close_estates,
    renew,
    reset_estates,
    share_in_pools,
    strike_default,
)
from netrisk.market.rules._failure import (
    bear_shortfalls,
    charge_run_off,
    close_period,
    deficit_of,
    draw_up_ledger,
    may_fail,
    revise_contracts,
    solve_ledger,
)
from netrisk.market.rules._losses import gather
from netrisk.market.rules._records import (
    ALIVE,
    BLIND,
    CEDED,
    DEFICIT,
    FAILURES,
    FALL,
    FAULTS,
    GROSS,
    NET,
    NOT_A_NUMBER,
    RAISED,
    UNPAID,
    Game,
)
from netrisk.market.rules._spirals import finish, strike
from netrisk.market.rules._treaties import cede, cede_bands, owe, takes_part, use_cover
from netrisk.models.errors import InputError

QUIET, ALARM, SHORT = range(3)
"""After a period's claims: nobody has crossed a line; somebody has; a reinsurer cannot pay."""
_NEVER = 2**31  # A period after every horizon.

_RAISED, _NOT_A_NUMBER, _RESTLESS = (f"a reaction {words}" for words in FAULTS[1:])


@shared
def reset(game: Game) -> None:
    """Put the state at the start of a path."""
    market, state = game.market, game.state
    clock = state.clock[0]
    for c, company in enumerate(state.companies):
        company.reserve, company.alarm = market.reserves[c], game.goal.floors[c]
        company.failed, company.failure_round, company.counted, company.overcharged = ALIVE, 0, False, False
        company.total_own, company.total_claims, company.unpaid, company.levied = 0.0, 0.0, 0.0, 0.0
        company.total_income, company.total_asset_loss = 0.0, 0.0
    for k, now in enumerate(state.treaties):
        now.period, now.collateral = -1, market.treaties[k].collateral
        now.absorbed, now.recovered, now.exhausted = 0.0, 0.0, False
        now.total_recovered, now.total_premium, now.total_unpaid, now.total_written_off = 0.0, 0.0, 0.0, 0.0
    for contract in state.retrocessions:
        contract.total_passed, contract.total_unpaid = 0.0, 0.0
    if game.goal.watched >= 0:
        for account in state.accounts:
            account.gross, account.net = 0.0, 0.0
    clock.next_event, clock.counted, clock.fund_left, clock.running_off = 0, 0, market.fund_cap, False
    clock.stays_from = 0 if market.estate else _NEVER
    if clock.disturbed:
        clock.disturbed = False
        revise_contracts(game)
    if market.estate:
        reset_estates(game)


@inline
def _claims(game: Game, c: int, company: Any) -> float:
    """What the period's occurrences cost a company if everybody pays."""
    if game.market.companies[c].ring >= 0:
        return company.kept + company.paid - company.earned + company.inward
    return company.kept + company.paid + company.retains * (company.owes - company.earned) + company.inward


@inner
def _account(game: Game, source: int) -> tuple[float, float]:
    """Put down to a source what the watched company's gross and net losses have just gained."""
    clock, company = game.state.clock[0], game.state.companies[game.goal.watched]
    if not takes_part(game, company):  # Its books are closed, whatever its estate still owes.
        return 0.0, 0.0
    gross, net = company.own + company.owes + company.inward, _claims(game, game.goal.watched, company)
    gains = gross - clock.noted_gross, net - clock.noted_net
    clock.noted_gross, clock.noted_net = gross, net
    game.state.accounts[source].gross += gains[0]
    game.state.accounts[source].net += gains[1]
    return gains


@inner
def _strike_defaults(game: Game, period: int) -> bool:
    """Outside defaults: such a reinsurer has failed. In run-off it has no deficit, and takes no more part."""
    starts, clock = game.draws.starts, game.state.clock[0]
    struck = False
    for default in game.market.defaults:
        if starts[default.source, period + 1] > starts[default.source, period]:
            company = game.state.companies[default.company]
            if game.market.estate:
                strike_default(game, default.company)
            elif may_fail(game, default.company):
                company.failed, company.reserve = period, 0.0
                struck = True
    if struck:
        clock.disturbed, clock.running_off = True, game.market.run_off
        revise_contracts(game)
    return struck


@inner
def _play_flows(game: Game, period: int) -> None:
    """Book a scenario's ordinary flows, as far as the living companies and the year's terms allow."""
    market, state = game.market, game.state
    for c, flow in enumerate(game.losses.company_flows[period]):
        state.companies[c].own, state.companies[c].kept = flow.own, flow.kept
    for k, flow in enumerate(game.losses.treaty_flows[period]):
        treaty, now = market.treaties[k], state.treaties[k]
        cedent, reinsurer = state.companies[treaty.cedent], state.companies[treaty.reinsurer]
        recovery, premium = 0.0, 0.0
        if takes_part(game, cedent):
            recovery = flow.recovered
            if treaty.has_annual_terms:
                # On average a layer pays before its aggregate deductible is used up on average.
                absorbed = min(now.absorbed + flow.absorbed, treaty.aggregate_deductible)
                spare = now.absorbed + flow.absorbed - absorbed
                now.absorbed = treaty.aggregate_deductible
                recovery = use_cover(game, treaty, now, flow.recovered + spare)[0]
                now.absorbed = absorbed
                premium = flow.premium * min(recovery / flow.recovered, 1.0) if flow.recovered > 0 else 0.0
            owe(game, treaty, now, recovery, premium)
        surprise = now.share * recovery - treaty.share * flow.recovered
        cedent.kept -= surprise
        if treaty.onward:
            reinsurer.kept += surprise
            reinsurer.pending = 0.0
    state.clock[0].pending = False


@inner
def _play_claims(game: Game, company: int, line: Any, period: int) -> None:
    """Cede a line's claims one by one."""
    starts, values = game.draws.starts[line.source], game.draws.values
    base = game.losses.totals[period, line.base_column]
    small = 0.0
    for slot in range(starts[period], starts[period + 1]):
        claim = base + values[slot]
        if claim <= line.first_edge:
            small += claim
        else:
            strike(game, company, claim, line.stream)
            finish(game, line.stream)
    strike(game, company, small, BLIND)


@inner
def _set_factor_parts_aside(game: Game, book: Any, kept: float, period: int) -> float:
    """Split what a book keeps pro rata into the covered factors' parts and the rest, which is returned."""
    totals, loads = game.losses.totals[period], game.market.loads
    gross = totals[book.rest_column]
    for k in range(book.load0, book.load1):
        if loads[k].column >= 0:
            gross += totals[loads[k].column]
    fraction = kept / gross if gross > 0 else 0.0
    for k in range(book.load0, book.load1):
        if loads[k].column >= 0:
            game.state.net_parts[k] = fraction * totals[loads[k].column]
    return fraction * totals[book.rest_column]


@inline
def _play_books(game: Game, period: int) -> None:
    market, totals = game.market, game.losses.totals[period]
    for book in market.books:
        company = game.state.companies[book.company]
        if not takes_part(game, company):
            continue
        earlier = company.kept
        if book.rest_column >= 0:
            company.kept = 0.0
        for k in range(book.line0, book.line1):
            line = market.lines[k]
            if line.band1 > line.band0:
                cede_bands(game, company, line, totals)
                finish(game, BLIND)
            else:
                _play_claims(game, book.company, line, period)
        if book.rest_column >= 0:
            company.kept = earlier + _set_factor_parts_aside(game, book, company.kept, period)
        if game.goal.watched >= 0:
            _account(game, market.lines[book.line0].source)


@inner
def _play_factor_covers(game: Game) -> None:
    """Apply the treaties with ``event=<factor>`` to that factor's part of what the others have left."""
    for cover in game.market.covers:
        company = game.state.companies[cover.company]
        if company.failed == ALIVE:
            loss = 0.0
            for part in game.market.parts[cover.part0 : cover.part1]:
                loss += game.state.net_parts[part.load]
                if part.repeated:
                    company.kept -= game.state.net_parts[part.load]
            cede(game, cover.company, loss, cover.stream)
            finish(game, BLIND)
            if game.goal.watched >= 0:
                _account(game, cover.source)


@inner
def _play_attritional(game: Game, period: int) -> None:
    draws = game.draws
    for line in game.market.attritional:
        if takes_part(game, game.state.companies[line.company]):
            strike(game, line.company, draws.values[draws.starts[line.source, period]], line.stream)
            finish(game, line.stream)
            if game.goal.watched >= 0:
                _account(game, line.source)


@inner
def _play_events(game: Game, period: int) -> None:
    losses, clock, companies = game.losses, game.state.clock[0], game.state.companies
    while clock.next_event < losses.event_count[0]:
        event = losses.events[losses.order[clock.next_event]]
        if event.time >= period + 1:
            return
        clock.next_event += 1
        for k in range(event.strike0, event.strike1):
            hit = losses.strikes[k]
            if takes_part(game, companies[hit.company]):
                strike(game, hit.company, hit.loss, event.stream)
        finish(game, event.stream)
        if game.goal.watched >= 0:
            event.gross, event.net = _account(game, event.source)


@inner
def _play_development(game: Game, period: int) -> None:
    draws = game.draws
    for line in game.market.developments:
        if takes_part(game, game.state.companies[line.company]):
            strike(game, line.company, line.amount * draws.values[draws.starts[line.source, period]], BLIND)
            if game.goal.watched >= 0:
                _account(game, line.source)


@inline
def _fraction_lost(game: Game, holding: Any, period: int) -> float:
    return min(game.draws.values[game.draws.starts[holding.source, period]], 1.0)


@inline
def asset_loss(game: Game, holding: Any, period: int) -> float:
    """What a holding loses in a period, which is at most its value, if none of it has been sold."""
    return holding.amount * _fraction_lost(game, holding, period)


@inline
def _play_assets(game: Game, period: int) -> None:
    state, traded = game.state, game.state.clock[0].traded
    for k, holding in enumerate(game.market.holdings):
        held = state.reacting.holdings[k].held if traded else holding.amount
        state.companies[holding.company].asset_loss += held * _fraction_lost(game, holding, period)


@inline
def _retrocede(game: Game) -> None:
    companies = game.state.companies
    for k, contract in enumerate(game.market.retrocessions):
        cedent, now = companies[contract.cedent], game.state.retrocessions[k]
        now.passed = now.share * (cedent.owes - cedent.earned) if cedent.failed == ALIVE else 0.0
        now.total_passed += now.passed
        companies[contract.reinsurer].inward += now.passed


@inline
def _book(game: Game, period: int) -> int:
    """Give each living company the reserve that it would have if the others paid in full."""
    market, companies = game.market, game.state.companies
    verdict = QUIET
    for c in range(np.uint64(companies.size)):
        company = companies[c]
        if takes_part(game, company):
            income = market.companies[c].premium + company.prices
            company.means = company.reserve + (income - company.asset_loss)
            company.claims = _claims(game, c, company)
            company.reserve = company.means - company.claims - company.lost
            company.total_own += company.own
            company.total_claims += company.claims
            company.total_income += income
            company.total_asset_loss += company.asset_loss
            if company.reserve <= company.alarm and not market.always_pays[c]:
                short = np.int64(c) >= market.insurers and company.reserve < 0
                verdict = max(verdict, SHORT if short else ALARM)
    for failure in market.failures:
        company = companies[failure.company]
        if failure.period == period and may_fail(game, failure.company):
            company.means = min(company.means, 0.0)
            company.reserve = min(company.means - company.claims - company.lost, 0.0)
            if market.estate:  # No reaction saves it.
                company.failed = period
            verdict = SHORT
    return verdict


@shared
def open_period(game: Game, period: int) -> int:
    """Play a period up to its settlement. Return QUIET, ALARM or SHORT."""
    market, state = game.market, game.state
    clock = state.clock[0]
    clock.period, clock.noted_gross, clock.noted_net = period, 0.0, 0.0
    if period >= market.periods_per_year and period % market.periods_per_year == 0:
        clock.fund_left = market.fund_cap
        for now in state.treaties:
            now.absorbed, now.recovered = 0.0, 0.0
        if market.estate:
            renew(game)
    elif clock.valued:
        back_to_positions(game)
    clock.owed_from = clock.stays_from if market.estate else period
    for company in state.companies:
        company.own, company.owes, company.earned, company.paid = 0.0, 0.0, 0.0, 0.0
        company.kept, company.inward, company.asset_loss, company.lost = 0.0, 0.0, 0.0, 0.0
    struck = market.defaults.size > 0 and _strike_defaults(game, period)
    _play_assets(game, period)
    if game.losses.company_flows.size:
        _play_flows(game, period)
        if game.goal.watched >= 0:
            _account(game, -1)
    if market.attritional.size:
        _play_attritional(game, period)
    _play_books(game, period)
    if market.covers.size:
        _play_factor_covers(game)
    if game.losses.event_count[0]:
        _play_events(game, period)
    _retrocede(game)
    if market.estates.pools.size:
        share_in_pools(game)
    if game.goal.watched >= 0:
        _account(game, -1)
    if market.developments.size:
        _play_development(game, period)
    if clock.running_off:
        charge_run_off(game)
    return max(_book(game, period), ALARM if struck else QUIET)


@shared
def play_period(game: Game, period: int) -> None:
    """``advance``, for compiled code that cannot raise an error."""
    verdict = open_period(game, period)
    if game.market.estate:
        if verdict != QUIET or game.state.clock[0].cleared or game.market.reacts:
            close_estates(game)
        return
    if verdict == SHORT:
        draw_up_ledger(game)
        solve_ledger(game)
        bear_shortfalls(game)
    if verdict != QUIET:
        close_period(game)


@inline
def _check_reactions(game: Game) -> None:
    fault = game.state.clock[0].fault
    if fault == RAISED:
        raise InputError(_RAISED)
    if fault == NOT_A_NUMBER:
        raise InputError(_NOT_A_NUMBER)
    if fault:
        raise InputError(_RESTLESS)


@inline
def advance(game: Game, period: int) -> None:
    """Play a whole period, with the compiled settlement."""
    play_period(game, period)
    _check_reactions(game)


@shared
def measured(game: Game, measure: int) -> float:
    """The path's total so far of a loss of the watched company, or of the insurers' deficits."""
    market, state, watched = game.market, game.state, game.goal.watched
    amount = 0.0
    if measure == DEFICIT:
        for insurer in state.companies[: market.insurers]:
            amount += deficit_of(game, insurer)
    elif measure == NET:
        amount = state.companies[watched].total_claims + state.companies[watched].unpaid
    elif measure == FALL:
        company = state.companies[watched]
        losses = company.total_claims + company.unpaid + company.levied + company.total_asset_loss
        amount = losses + company.sale_loss - company.support - company.total_income
    elif measure == UNPAID:
        amount = state.companies[watched].unpaid
    elif measure == GROSS:
        for account in state.accounts:
            amount += account.gross
    elif measure == CEDED:
        for k in range(market.companies[watched].treaty0, market.companies[watched].treaty1):
            amount += state.treaties[k].total_recovered
        for k, contract in enumerate(market.retrocessions):
            if contract.cedent == watched:
                amount += state.retrocessions[k].total_passed
        if market.estate:
            amount += state.clearing.estates[watched].total_pooled
    return amount


@shared
def play_path(game: Game) -> int:
    """``replay``, for compiled code that cannot raise an error."""
    goal, clock = game.goal, game.state.clock[0]
    reset(game)
    when = -1
    for period in range(goal.periods):
        play_period(game, period)
        if clock.fault:
            return -1
        if clock.counted >= goal.needed and when < 0 and goal.measure == FAILURES:
            when = period
            if not goal.play_on:
                break
    if goal.measure != FAILURES and measured(game, goal.measure) > goal.threshold:
        return goal.periods - 1
    return when


@inline
def replay(game: Game) -> int:
    """Play ``game.losses`` from the start. Return the period in which the goal is met, or -1."""
    when = play_path(game)
    _check_reactions(game)
    return when


@inline
def realise(game: Game) -> None:
    """Turn the hazards of ``game.draws`` into its values and ``game.losses``."""
    value_sources(game, 0, game.sources.single.size)
    gather(game)


@inline
def draw_plain(game: Game, key: int) -> None:
    """Draw a path from the model's own law."""
    draw_sources(game, key, 0, game.sources.single.size)
    realise(game)
