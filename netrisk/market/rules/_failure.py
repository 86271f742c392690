"""The end of a period: who bears a shortfall, who fails, and what a failure changes."""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.market.rules._records import ALIVE, Game
from netrisk.market.rules._treaties import owed, takes_part, unplaced
from netrisk.models.checks import SHARE_TOLERANCE
from netrisk.solvers._shortfalls import find_shortfalls


@inline
def may_fail(game: Game, company: int) -> bool:
    """Whether a company is alive, and no what-if has it always pay."""
    return game.state.companies[company].failed == ALIVE and not game.market.always_pays[company]


@inline
def move(game: Game, company: int, amount: float) -> None:
    """Add to a company's reserve at the end of a period."""
    game.state.companies[company].reserve += amount
    if game.market.estate:
        game.state.clearing.estates[company].position += amount


@inline
def deficit_of(game: Game, insurer: Any) -> float:
    """What an insurer's policyholders lose. Under "estate" they rank ahead of its junior debts."""
    if insurer.failed == ALIVE:
        return 0.0
    return max(-insurer.reserve - insurer.debts, 0.0) if game.market.estate else -insurer.reserve


@inline
def _present_share(game: Game, share: float, reinsurer: int, placement: int) -> float:
    """Under "reroute", the survivors of a placement take over the shares of those that have failed."""
    if game.market.run_off:
        return share
    if game.state.companies[reinsurer].failed != ALIVE:
        return 0.0
    return share * (game.state.placed[placement, 0] / game.state.placed[placement, 1])


@inline
def _count_share(game: Game, share: float, reinsurer: int, placement: int) -> None:
    game.state.placed[placement, 0] += share
    if game.state.companies[reinsurer].failed == ALIVE:
        game.state.placed[placement, 1] += share


@shared
def revise_contracts(game: Game) -> None:
    """Work out the shares and the prices that hold while the living companies stay as they are."""
    market, state = game.market, game.state
    companies = state.companies
    for company in companies:
        company.prices, company.retains = 0.0, 0.0
    for place in range(state.placed.shape[0]):
        state.placed[place, 0], state.placed[place, 1] = 0.0, 0.0
    first_retrocession = market.treaties.size  # The placements of retrocessions follow those of treaties.
    for treaty in market.treaties:
        _count_share(game, treaty.share, treaty.reinsurer, treaty.placement)
    for contract in market.retrocessions:
        _count_share(game, contract.share, contract.reinsurer, first_retrocession + contract.cedent)
    for k, treaty in enumerate(market.treaties):
        share = _present_share(game, treaty.share, treaty.reinsurer, treaty.placement)
        ceding = takes_part(game, companies[treaty.cedent])
        if market.estate and not (ceding and takes_part(game, companies[treaty.reinsurer])):
            share = 0.0  # It has lapsed.
        state.treaties[k].share = share
        if ceding:
            companies[treaty.cedent].prices -= share * treaty.price
            companies[treaty.reinsurer].prices += share * treaty.price
    for k, contract in enumerate(market.retrocessions):
        share = _present_share(game, contract.share, contract.reinsurer, first_retrocession + contract.cedent)
        state.retrocessions[k].share = share
        companies[contract.cedent].retains += share
    for company in companies:
        company.retains = unplaced(company.retains)
    for b in range(state.kept.size):
        state.kept[b] = 0.0
    for part in market.slices:
        for b in range(part.band0, part.band1):
            state.kept[b] += state.treaties[part.treaty].share * market.treaties[part.treaty].ceded
    for b in range(state.kept.size):
        state.kept[b] = unplaced(state.kept[b])


@inner
def _leave_unpaid(cedent: Any, now: Any, unpaid: float) -> float:
    """Collateral makes good what it can, and is used up by that. Return what the cedent loses."""
    secured = min(unpaid, now.collateral)
    if now.collateral < math.inf:
        now.collateral -= secured
    now.total_unpaid += unpaid - secured
    cedent.unpaid += unpaid - secured
    return unpaid - secured


@inner
def charge_run_off(game: Game) -> None:
    """A reinsurer that takes no part pays ``recovery`` of what it owes, and its cedents bear the rest."""
    market, state = game.market, game.state
    for k, treaty in enumerate(market.treaties):
        now, cedent = state.treaties[k], state.companies[treaty.cedent]
        if owed(game, now) > 0 and state.companies[treaty.reinsurer].failed != ALIVE:
            unpaid = (1 - market.companies[treaty.reinsurer].recovery) * now.owed
            cedent.lost += _leave_unpaid(cedent, now, unpaid)
    for k, contract in enumerate(market.retrocessions):
        if state.companies[contract.reinsurer].failed != ALIVE:
            now, cedent = state.retrocessions[k], state.companies[contract.cedent]
            unpaid = (1 - market.companies[contract.reinsurer].recovery) * now.passed
            now.total_unpaid += unpaid
            cedent.unpaid += unpaid
            cedent.lost += unpaid


@inline
def _share_of_shortfall(game: Game, k: int) -> float:
    """The share of its reinsurer's shortfall that a treaty bears."""
    reinsurer = game.state.companies[game.market.treaties[k].reinsurer]
    if reinsurer.failed != ALIVE or not reinsurer.debts > 0:
        return 0.0
    claim = owed(game, game.state.treaties[k])
    return (claim if game.market.gross else claim * reinsurer.retains) / reinsurer.debts


@shared
def share_of_shortfall(game: Game, treaty: int) -> float:
    return _share_of_shortfall(game, treaty)


@shared
def draw_up_ledger(game: Game) -> None:
    """State the settlement. Under "gross" all of a reinsurer's debts rank equally: what it owes on
    contracts, its own losses, and its means if they are negative. Under "net" its net claims do.
    """
    market, state = game.market, game.state
    for s, debtor in enumerate(state.ledger.debtors):
        company = state.companies[market.insurers + s]
        debtor.position = company.reserve if may_fail(game, market.insurers + s) else math.inf
        debtor.shortfall, debtor.received = 0.0, 0.0
        company.debts = company.claims
        if market.gross:
            contracts = company.owes - company.earned + company.inward
            company.debts = contracts + company.own + max(-company.means, 0.0)
    for k, link in enumerate(state.ledger.links):
        if link.treaty >= 0:
            link.spread = _share_of_shortfall(game, link.treaty)
            link.collateral = state.treaties[link.treaty].collateral
        else:
            debtor = state.companies[market.insurers + link.debtor]
            owing = debtor.failed == ALIVE and debtor.debts > 0
            link.spread = state.retrocessions[k].passed / debtor.debts if owing else 0.0


@shared
def solve_ledger(game: Game) -> None:
    find_shortfalls(game.state.ledger, game.market.netting)


@shared
def bear_shortfalls(game: Game) -> None:
    """Charge the ledger's shortfalls to the creditors."""
    market, state, debtors = game.market, game.state, game.state.ledger.debtors
    for k, treaty in enumerate(market.treaties):
        shortfall = debtors[treaty.reinsurer - market.insurers].shortfall
        if shortfall > 0:
            now, cedent = state.treaties[k], state.companies[treaty.cedent]
            unpaid = shortfall * _share_of_shortfall(game, k)
            if unpaid > 0:
                cedent.overcharged |= unpaid > now.owed * (1 + SHARE_TOLERANCE)
                cedent.reserve -= _leave_unpaid(cedent, now, unpaid)
    for k, now in enumerate(state.retrocessions):
        link = state.ledger.links[k]
        cedent, unpaid = (
            state.companies[market.insurers + link.bearer],
            link.spread * debtors[link.debtor].shortfall,
        )
        now.total_unpaid += unpaid
        cedent.unpaid += unpaid
        cedent.reserve -= unpaid
    for s, debtor in enumerate(debtors):
        if debtor.shortfall > 0:
            state.companies[market.insurers + s].reserve = -debtor.shortfall


@inner
def declare_failures(game: Game, failure_round: int) -> tuple[bool, bool]:
    """Fail the companies with a reserve of 0 or less. Return whether any insurer has, and any reinsurer."""
    insurers, reinsurers = False, False
    for c, company in enumerate(game.state.companies):
        if company.reserve <= 0 and may_fail(game, c):
            company.failed, company.failure_round = game.state.clock[0].period, failure_round
            insurers |= c < game.market.insurers
            reinsurers |= c >= game.market.insurers
    return insurers, reinsurers


@inner
def _write_off(game: Game, failure_round: int) -> None:
    """Living cedents write off what the reinsurers that failed in a round owed them for past losses."""
    market, state = game.market, game.state
    for k, treaty in enumerate(market.treaties):
        if treaty.recoverable > 0:
            cedent, reinsurer = state.companies[treaty.cedent], state.companies[treaty.reinsurer]
            just_failed = (
                reinsurer.failed == state.clock[0].period and reinsurer.failure_round == failure_round
            )
            if just_failed and cedent.failed == ALIVE:
                unpaid = (1 - market.companies[treaty.reinsurer].recovery) * treaty.recoverable
                lost = _leave_unpaid(cedent, state.treaties[k], unpaid)
                state.treaties[k].total_written_off += lost
                cedent.reserve -= lost


@inner
def levy(game: Game, deficits: float) -> float:
    """Levy an amount on the living insurers, as far as the year's cap allows. Return what was levied."""
    clock, insurers = game.state.clock[0], game.state.companies[: game.market.insurers]
    amount, shares = min(deficits, clock.fund_left), 0.0
    for c, insurer in enumerate(insurers):
        if insurer.failed == ALIVE:
            shares += game.market.companies[c].levy_share
    if not (amount > 0 and shares > 0):
        return 0.0
    clock.fund_left -= amount
    for c, insurer in enumerate(insurers):
        if insurer.failed == ALIVE:
            charge = amount * (game.market.companies[c].levy_share / shares)
            insurer.levied += charge
            move(game, c, -charge)
    return amount


@inner
def _levy(game: Game, first_round: int) -> None:
    """Levy the deficits of the insurers that failed in this period, from a round on."""
    deficits = 0.0
    for insurer in game.state.companies[: game.market.insurers]:
        if insurer.failed == game.state.clock[0].period and insurer.failure_round >= first_round:
            deficits -= insurer.reserve
    levy(game, deficits)


@inner
def count_members(game: Game) -> None:
    """Count the target's members that have now failed, or are in breach."""
    for c, company in enumerate(game.state.companies):
        waiting = game.goal.members[c] and not company.counted and not game.market.always_pays[c]
        if waiting and (company.failed != ALIVE or company.reserve <= company.alarm):
            company.counted, company.alarm = True, 0.0
            game.state.clock[0].counted += 1


@shared
def close_period(game: Game) -> None:
    """Declare the failures, round by round, and count the target's members."""
    market, state = game.market, game.state
    clock = state.clock[0]
    declare_failures(game, 0)
    any_failed, reinsurer_failed = False, False
    for c, company in enumerate(state.companies):
        any_failed |= company.failed == clock.period
        reinsurer_failed |= company.failed == clock.period and c >= market.insurers
    failure_round, more = 0, reinsurer_failed and market.run_off
    while more:
        _write_off(game, failure_round)
        failure_round += 1
        more = declare_failures(game, failure_round)[1]
    first_round, more = 0, any_failed and clock.fund_left > 0
    while more:
        _levy(game, first_round)
        failure_round += 1
        first_round, more = failure_round, declare_failures(game, failure_round)[0]
    if reinsurer_failed or (any_failed and market.priced):
        clock.disturbed = True
        clock.running_off |= reinsurer_failed and market.run_off
        revise_contracts(game)
    count_members(game)
