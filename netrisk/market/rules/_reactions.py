"""What companies do at a period's end under "estate": support, fire sales, and a user's own reactions.

Each reads the cleared reserves, and returns whether it has moved anything.
"""

import math

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import call_address, shared
from netrisk.market.rules._failure import move
from netrisk.market.rules._records import ALIVE, NOT_A_NUMBER, RAISED, RESTLESS, Game
from netrisk.market.rules._treaties import owed, takes_part
from netrisk.models.reactions import CLAIM, COLLATERAL, HOLDINGS, RATIO, REQUIRED, RESERVE

BELOW = 1e-9
"""A ratio is below a trigger only by more than this, as a giver may be left exactly on its own."""
MOST_ROUNDS = 1000
"""Users' reactions that have changed something so often in one period are taken never to settle."""
_UNCHANGED = 1e-12  # A smaller relative change is rounding, and starts no new round.


@inner
def restore_holdings(game: Game) -> None:
    """Start a year with the stated holdings, and with nothing given or sold."""
    reacting = game.state.reacting
    for k, holding in enumerate(reacting.holdings):
        holding.held, holding.cost, holding.has_sold = game.market.holdings[k].amount, 0.0, False
    for k in range(reacting.given.size):
        reacting.given[k] = 0.0
    for k in range(reacting.sold.size):
        reacting.sold[k] = 0.0


@inline
def _is_below(game: Game, c: int, trigger: float) -> bool:
    return game.state.companies[c].reserve / game.market.companies[c].required < trigger - BELOW


@inline
def _pay(game: Game, c: int, amount: float) -> None:
    move(game, c, amount)
    game.state.companies[c].support += amount


@inner
def give_support(game: Game) -> bool:
    """Go once through the supports, each of which sees the earlier gifts."""
    rows, companies, given = game.market.companies, game.state.companies, game.state.reacting.given
    moved = False
    for k, support in enumerate(game.market.estates.supports):
        company = companies[support.company]
        if company.failed != ALIVE or not _is_below(game, support.company, support.trigger):
            continue
        aim = support.target * rows[support.company].required
        wanted = aim - company.reserve
        gift = min(wanted, support.cap - given[k])
        if support.giver >= 0:
            giver = companies[support.giver]
            spare = giver.reserve - support.keep * rows[support.giver].required
            gift = min(gift, spare) if giver.failed == ALIVE else 0.0
        if gift <= _UNCHANGED * aim or (gift < wanted and company.reserve + gift <= 0):
            continue
        given[k] += gift
        moved = True
        _pay(game, support.company, gift)
        if support.giver >= 0:
            _pay(game, support.giver, -gift)
        if gift == wanted:  # So the reserve keeps its digits, however large the gift.
            estate = game.state.clearing.estates[support.company]
            company.reserve, estate.position = aim, aim + estate.lost
    return moved


@inner
def sell_assets(game: Game) -> bool:
    """Make all the sales that are due, at once, and charge every holder for the fall in the price."""
    market, state, holdings = game.market, game.state, game.state.reacting.holdings
    terms, moved = market.estates, False
    for sale in terms.sales:
        for k in range(sale.holding0, sale.holding1):
            c, holding = market.holdings[k].company, holdings[k]
            may_sell = (
                terms.holders[k].sells and not holding.has_sold and takes_part(game, state.companies[c])
            )
            is_due = may_sell and _is_below(game, c, sale.trigger)
            holding.selling = sale.fraction * holding.held if is_due else 0.0
            moved |= holding.selling > 0
    if moved:
        state.clock[0].traded = True
        for s in range(terms.sales.size):
            _charge_sale(game, s)
    return moved


@inner
def _charge_sale(game: Game, number: int) -> None:
    reacting, sale = game.state.reacting, game.market.estates.sales[number]
    before, selling = reacting.sold[number], 0.0
    for holding in reacting.holdings[sale.holding0 : sale.holding1]:
        selling += holding.selling
    fall = -math.exp(-before / sale.depth) * math.expm1(-selling / sale.depth)
    reacting.sold[number] += selling
    for k in range(sale.holding0, sale.holding1):
        c, holding = game.market.holdings[k].company, reacting.holdings[k]
        if takes_part(game, game.state.companies[c]):
            cost = fall * holding.held
            move(game, c, -cost)
            game.state.companies[c].sale_loss += cost
            holding.cost += cost
            holding.held -= holding.selling
            holding.has_sold |= holding.selling > 0


@inner
def _open_books(game: Game, calls: int) -> None:
    """Fill the arrays that a user's reaction is handed."""
    market, state, reacting = game.market, game.state, game.state.reacting
    amounts, numbers = reacting.company_amounts, reacting.numbers
    numbers[0], numbers[1] = state.clock[0].period + 1, calls
    for c, company in enumerate(state.companies):
        amounts[RESERVE, c], amounts[REQUIRED, c] = company.reserve, market.companies[c].required
        amounts[RATIO, c] = company.reserve / market.companies[c].required
        reacting.failed[c] = company.failed != ALIVE
    for k, holding in enumerate(market.holdings):
        held = reacting.holdings[k].held if takes_part(game, state.companies[holding.company]) else 0.0
        amounts[HOLDINGS + market.estates.holders[k].asset_class, holding.company] = held
    for k, treaty in enumerate(market.treaties):
        now = state.treaties[k]
        reacting.parties[0, k], reacting.parties[1, k] = treaty.cedent, treaty.reinsurer
        reacting.treaty_amounts[CLAIM, k] = treaty.recoverable + owed(game, now) if now.share > 0 else 0.0
        reacting.treaty_amounts[COLLATERAL, k] = now.collateral


@inline
def _differs(new: float, old: float) -> bool:
    return new != old and not abs(new - old) <= _UNCHANGED * min(abs(new), abs(old))


@inner
def _take_changes(game: Game) -> bool:
    """Book what a user's reaction has written. What it writes for a company that has left is ignored."""
    market, state, reacting = game.market, game.state, game.state.reacting
    clock, amounts = state.clock[0], reacting.company_amounts
    moved, sound = False, True
    for c, company in enumerate(state.companies):
        reserve = amounts[RESERVE, c]
        if takes_part(game, company) and _differs(reserve, company.reserve):
            moved, sound = True, sound and math.isfinite(reserve)
            _pay(game, c, reserve - company.reserve)
    for k, holding in enumerate(market.holdings):
        held = amounts[HOLDINGS + market.estates.holders[k].asset_class, holding.company]
        if takes_part(game, state.companies[holding.company]) and _differs(held, reacting.holdings[k].held):
            moved, sound = True, sound and 0 <= held < math.inf
            reacting.holdings[k].held, clock.traded = held, True
    for k, now in enumerate(state.treaties):
        collateral = reacting.treaty_amounts[COLLATERAL, k]
        if _differs(collateral, now.collateral):
            moved, sound = True, sound and collateral >= 0
            now.collateral = collateral
    if not sound:
        clock.fault = NOT_A_NUMBER
    return moved


@shared
def call_reactions(game: Game) -> int:
    """Call the user's reactions in their order, until one changes something or goes wrong."""
    clock, reacting = game.state.clock[0], game.state.reacting
    for number, reaction in enumerate(reacting.own):
        reaction.calls += 1
        clock.reacting = number
        _open_books(game, reaction.calls)
        arrays = reacting.company_amounts, reacting.treaty_amounts, reacting.failed, reacting.parties
        if call_address(reaction.address, (*arrays, reacting.numbers)):
            clock.fault = RAISED
        elif _take_changes(game):
            clock.rounds += 1
            if clock.rounds > MOST_ROUNDS:
                clock.fault = RESTLESS
            return 0 if clock.fault else 1
        if clock.fault:
            return 0
    return 0


@inline
def own_reactions(game: Game) -> bool:
    return game.state.reacting.own.size > 0 and call_reactions(game) > 0
