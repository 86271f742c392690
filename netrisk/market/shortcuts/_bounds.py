"""Upper bounds on what occurrences can cost, from the treaties' own rule.

Whatever has failed or been used up, a treaty sees no more than its cedent's gross loss. So the game
``widest``, in which every treaty sees all of that and no annual term applies, bounds each layer's loss
and each company's gross loss. The game ``surest`` has only the treaties that are sure to pay. What a
company keeps in it rises with the gross loss, and so is bounded too.
"""

from typing import Any, NamedTuple

import numpy as np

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
def _spread(widest: Game, surest: Game, costs: Costs, stream: int, own: bool, reached: Any) -> None:
    """Add to ``costs.draw`` the bounds for one occurrence, whose own losses ``costs.gross`` has."""
    market, gross = widest.market, costs.gross
    if own:
        for first, stop in reached:
            for c in range(first, stop):
                costs.draw[c] += gross[c]
    for c in range(reached[0][0], reached[0][1]):
        if gross[c] > 0:
            _pay(widest, costs, c, gross[c], stream, False)
    for ring in market.rings:
        members = market.members[ring.member0 : ring.member1]
        if members.size > 1:
            _bound_ring(widest, costs, members, stream)
        for c in members:
            _pay(widest, costs, c, gross[c], stream, False)
    for first, stop in reached:
        for c in range(first, stop):
            if gross[c] > 0 and own:
                costs.draw[gross.size + c] += respond(surest, c, gross[c], stream)[0]
            gross[c] = 0.0


@inner
def _reached(game: Game, draw: Any) -> Any:
    """The ranges of the insurers and of the reinsurers to which a draw can bring a cost."""
    insurers, first = game.market.insurers, np.int64(draw.company)
    reinsurers = insurers, game.market.companies.size
    stop = min(first + 1, insurers)
    if draw.peril >= 0:
        first, stop = np.int64(0), insurers
    return (first, stop), reinsurers


@inner
def _columns(game: Game, first: int, stop: int) -> Any:
    """The three ranges of the columns of ``Costs`` that belong to a range of companies."""
    rows, size = game.market.companies, game.market.companies.size
    treaty0, treaty1 = np.int64(0), np.int64(0)
    if first < stop:
        treaty0, treaty1 = np.int64(rows[first].treaty0), np.int64(rows[stop - 1].treaty1)
    return (first, stop), (size + first, size + stop), (2 * size + treaty0, 2 * size + treaty1)


@inner
def _close_draw(game: Game, costs: Costs, reached: Any) -> None:
    for first, stop in reached:
        for low, high in _columns(game, first, stop):
            for column in range(low, high):
                costs.largest[column] = max(costs.largest[column], costs.draw[column])
                costs.draw[column] = 0.0


@inner
def _close_source(game: Game, costs: Costs, reached: Any, counts: Array) -> None:
    for first, stop in reached:
        for low, high in _columns(game, first, stop):
            for column in range(low, high):
                if costs.largest[column] > 0:
                    for period, count in enumerate(counts):
                        if count > 0:
                            costs.totals[period, column] += count * costs.largest[column]
                    costs.largest[column] = 0.0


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
        reached = _reached(widest, draw)
        if draw.peril < 0:
            costs.gross[draw.company] = draw.size
            _spread(widest, surest, costs, draw.stream, draw.own > 0, reached)
            _close_draw(widest, costs, reached)
        else:
            peril = catalogue.perils[draw.peril]
            for cell in catalogue.cells[max(int(peril.cell0), int(peril.cell1) - cells) : int(peril.cell1)]:
                for event in range(cell.event0, cell.event1):
                    for row in range(catalogue.starts[event], catalogue.starts[event + 1]):
                        loss = draw.size * catalogue.loss[row]
                        if row < catalogue.uncertainty.size:
                            loss = max(loss, catalogue.uncertainty[row].exposure)
                        costs.gross[catalogue.company[row]] = min(loss, HUGE)
                    _spread(widest, surest, costs, draw.stream, True, reached)
                _close_draw(widest, costs, reached)
        _close_source(widest, costs, reached, counts[draw.row])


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
