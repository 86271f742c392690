"""Upper bounds on what occurrences can cost, from the treaties' own rule.

Whatever has failed or been used up, a treaty sees no more than its cedent's gross loss. So the game
``widest``, in which every treaty sees all of that and no annual term applies, bounds each layer's loss
and each company's gross loss. The game ``surest`` has only the treaties that are sure to pay. What a
company keeps in it rises with the gross loss, and so is bounded too.
"""

from typing import NamedTuple

from netrisk.compiled._jit import inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._records import Game, record
from netrisk.market.rules._treaties import respond, use_cover
from netrisk.models.checks import Array

HUGE = 1e200
"""It stands for a loss with no bound, which as an infinity would give NaN."""
UNBOUNDED = 1e100
"""Anything above this is a share of HUGE."""
_SWEEPS = 100
_SLACK = 1.001  # Rising by this much more than it must, a ring's bound overtakes the fixed point.

# The largest draw of a source strikes one company, or brings the events of a peril of the catalogue.
# row: of the counts; own: it adds to the company's own losses; peril: its number, or -1
WORST = record(integers="peril", floats="size", indices="row stream company own")


class Costs(NamedTuple):
    """Each has a column for every company's own loss, then for what each keeps, then for each layer."""

    totals: Array  # [period, column]
    draw: Array  # scratch, of one draw
    largest: Array  # scratch, of a source's draws
    gross: Array  # scratch, by company
    annual_limits: Array  # by treaty


@inner
def _pay(game: Game, costs: Costs, company: int, gross: float, stream: int, circular: bool) -> None:
    """Hand on the most that a company's treaties pay: round its ring, or else for good."""
    row, first = game.market.companies[company], 2 * costs.gross.size
    respond(game, company, gross, stream)
    for k in range(row.treaty0, row.treaty1):
        treaty, loss = game.market.treaties[k], game.state.treaties[k].loss
        paid = treaty.share * min(loss, costs.annual_limits[k])
        if not circular:
            costs.draw[first + k] += loss
            if not treaty.circular:
                costs.gross[treaty.reinsurer] += paid
        elif treaty.circular:
            game.state.companies[treaty.reinsurer].pending += paid


@inner
def _sweep(game: Game, costs: Costs, members: Array, stream: int, slack: float) -> bool:
    """Replace the members' levels by what they bring about. Return whether none was too low."""
    companies = game.state.companies
    for c in members:
        companies[c].pending = costs.gross[c]
    for c in members:
        _pay(game, costs, c, companies[c].level, stream, True)
    enough = True
    for c in members:
        enough &= min(companies[c].pending, HUGE) <= companies[c].level
    for c in members:
        companies[c].level = min(companies[c].pending * (1.0 if enough else slack), HUGE)
    return enough


@inner
def _bound_ring(game: Game, costs: Costs, members: Array, stream: int) -> None:
    """Levels that bring about no higher ones lie above the least fixed point, and stay so when swept."""
    companies, found = game.state.companies, False
    for c in members:
        companies[c].level = costs.gross[c]
    for _ in range(_SWEEPS):
        found = found or _sweep(game, costs, members, stream, _SLACK)
    if not found:
        for c in members:
            companies[c].level = HUGE
    for _ in range(members.size):
        _sweep(game, costs, members, stream, 1.0)
    for c in members:
        costs.gross[c] = companies[c].level


@inner
def _spread(widest: Game, surest: Game, costs: Costs, stream: int, own: bool) -> None:
    """Add to ``costs.draw`` the bounds for one occurrence, whose own losses ``costs.gross`` has."""
    market, gross = widest.market, costs.gross
    if own:
        for c in range(gross.size):
            costs.draw[c] += gross[c]
    for c in range(market.insurers):
        if gross[c] > 0:
            _pay(widest, costs, c, gross[c], stream, False)
    for ring in market.rings:
        members = market.members[ring.member0 : ring.member1]
        if members.size > 1:
            _bound_ring(widest, costs, members, stream)
        for c in members:
            _pay(widest, costs, c, gross[c], stream, False)
    for c in range(gross.size):
        if gross[c] > 0 and own:
            costs.draw[gross.size + c] += respond(surest, c, gross[c], stream)[0]
        gross[c] = 0.0


@inner
def _close_draw(costs: Costs) -> None:
    for column in range(costs.draw.size):
        costs.largest[column] = max(costs.largest[column], costs.draw[column])
        costs.draw[column] = 0.0


@inner
def _open(game: Game) -> None:
    for k, now in enumerate(game.state.treaties):
        now.share = game.market.treaties[k].share


@kernel
def bound_costs(
    whole: Game, whole_surest: Game, worst: Array, counts: Array, cells: int, costs: Costs
) -> None:
    """Add to ``costs.totals`` the most that the draws can cost, with counts[row, period] of each.

    Of a table, only so many ``cells`` with the largest market losses are tried. The scratch must be 0.
    """
    widest, surest = by_reference(whole), by_reference(whole_surest)
    catalogue = widest.catalogue
    _open(widest)
    for draw in worst:
        if draw.peril < 0:
            costs.gross[draw.company] = draw.size
            _spread(widest, surest, costs, draw.stream, draw.own > 0)
            _close_draw(costs)
        else:
            peril = catalogue.perils[draw.peril]
            for cell in catalogue.cells[max(int(peril.cell0), int(peril.cell1) - cells) : int(peril.cell1)]:
                for event in range(cell.event0, cell.event1):
                    for row in range(catalogue.starts[event], catalogue.starts[event + 1]):
                        loss = draw.size * catalogue.loss[row]
                        if row < catalogue.uncertainty.size:
                            loss = max(loss, catalogue.uncertainty[row].exposure)
                        costs.gross[catalogue.company[row]] = min(loss, HUGE)
                    _spread(widest, surest, costs, draw.stream, True)
                _close_draw(costs)
        for column in range(costs.largest.size):
            if costs.largest[column] > 0:
                for period in range(counts.shape[1]):
                    if counts[draw.row, period] > 0:
                        costs.totals[period, column] += counts[draw.row, period] * costs.largest[column]
                costs.largest[column] = 0.0


@kernel
def apply_annual_terms(whole: Game, treaties: Array, layers: Array, flows: Array) -> None:
    """Overwrite flows[:, period, treaty] with the recoveries and reinstatement premiums on layers' losses."""
    game = by_reference(whole)
    for k, now in enumerate(game.state.treaties):
        for period in range(layers.shape[0]):
            if period % game.market.periods_per_year == 0:
                now.absorbed, now.recovered = 0.0, 0.0
            loss = min(layers[period, k], HUGE)
            flows[0, period, k], flows[1, period, k] = use_cover(game, treaties[k], now, loss)
        now.absorbed, now.recovered = 0.0, 0.0


@kernel
def keeps_huge_loss(whole: Game, company: int, stream: int) -> bool:
    """Whether a company keeps a share of a loss with no bound. Its treaties' ``paying`` is overwritten."""
    game = by_reference(whole)
    _open(game)
    return respond(game, company, HUGE, stream)[0] > UNBOUNDED
