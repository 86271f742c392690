"""Draw paths, play them, and write down what is asked for.

What is asked for is a list of *terms*. Each adds a multiple of one figure of the rulebook's books to one
column, so any total over companies, contracts or sources is a matter of data.
"""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import greater
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import branch
from netrisk.market.rules._draws import draw_sources
from netrisk.market.rules._failure import deficit_of
from netrisk.market.rules._period import (
    _fraction_lost,
    advance,
    asset_loss,
    draw_plain,
    measured,
    realise,
    reset,
)
from netrisk.market.rules._records import ALIVE, Game, record
from netrisk.market.rules._treaties import takes_part
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial

TERM = record(floats="factor", indices="figure at column")

# The figures, and what ``at`` numbers for each. Unless it is a state, a figure is the path's total so far.
MET, MEASURE, LARGEST_GROSS, LARGEST_NET = range(4)  # Nothing; a measure; the watched company's events.
RESERVE, FAILED, DEFICIT_OF, OWN_LOSS, NET_OF, UNPAID_TO, LEVY, INCOME = range(4, 12)  # A company.
ASSET_LOSS, SALE_LOSS, SUPPORT, POOLED = range(12, 16)  # A company too. Only "estate" has the last three.
RECOVERED, PREMIUM, LOST, USED_UP = range(16, 20)  # A treaty.
PASSED, PASSED_LOST, CLAIM_LOST = range(20, 23)  # A retrocession, twice; a claim under "estate".
SOURCE_GROSS, SOURCE_NET = range(23, 25)  # An account of the watched company.
TOP_HAZARD, ALL_HAZARDS, DRAWS, POINTS = range(25, 29)  # A source, over the whole horizon.
# These are not in the books, and are kept up period by period:
ASSUMED, DEEPEST_FALL = range(29, 31)  # A company. The fall needs a column to itself.
HOLDING_LOSS = 32  # A holding.
FIRST_RUNNING = ASSUMED

HORIZON, AT_GOAL, WITH_FIRST = range(3)
"""Where a path stops: at the horizon; once the goal is met; or in every world where it does in the first."""

CELLS_PER_HAZARD = 256
"""A table of points has so many cells to a unit of hazard. Its last cell holds all the larger hazards."""


class Request(NamedTuple):
    """A ``Reading`` as the kernel takes it."""

    terms: Array  # of TERM, by column
    running: Array  # of TERM, for the figures that are kept up period by period
    leading: int  # the number of ``terms`` in column 0
    reserves: Array  # [world, company]; with no rows, the one world is the game's own
    always_pays: Array  # [world, company]
    points: Array  # by cell of hazard
    stop: int
    gates: int
    least: float
    most: float
    listed: bool  # A sample is the number of a cell of the one year table.
    weighs: bool  # Otherwise every weight is 1.
    fills: bool  # A sample that the mixture draws with the weight 0 is not left out, but drawn plainly.


@inline
def put_path(trial: Trial, key: int, sample: int, listed: bool) -> bool:
    """Put a path into ``game.losses``. Return False if it has the weight 0, and there is none."""
    game = trial.game
    if not listed:
        return draw_sample(trial, key, sample) >= 0
    draw_sources(game, key, 0, game.sources.single.size)
    source = game.catalogue.perils[0].source
    game.draws.hazards[game.draws.starts[source, 0]] = game.catalogue.cells[sample].edge
    realise(game)
    return True


@inline
def _of_hazards(game: Game, figure: int, source: int, points: Array) -> float:
    draws = game.draws
    first, stop = draws.starts[source, 0], draws.starts[source, -1]
    found = 0.0
    if figure == TOP_HAZARD:
        found = -math.inf
        for slot in range(first, stop):
            found = greater(found, draws.hazards[slot])
    elif figure == ALL_HAZARDS:
        for slot in range(first, stop):
            found += draws.hazards[slot]
    elif figure == POINTS:
        for slot in range(first, stop):
            found += points[int(min(CELLS_PER_HAZARD * draws.hazards[slot], points.size - 1.0))]
        found = min(found, points[points.size - 1])
    else:
        found = float(stop - first)
    return found


@inline
def _of_company(game: Game, c: int, figure: int) -> float:
    company = game.state.companies[c]
    if figure == RESERVE:
        return company.reserve
    if figure == FAILED:
        return 0.0 if company.failed == ALIVE else 1.0
    if figure == DEFICIT_OF:
        if c < game.market.insurers:
            return deficit_of(game, company)
        return 0.0 if company.failed == ALIVE else max(-company.reserve, 0.0)
    if figure == OWN_LOSS:
        return company.total_own
    if figure == NET_OF:
        return company.total_claims + company.unpaid
    if figure == UNPAID_TO:
        return company.unpaid
    if figure == LEVY:
        return company.levied
    if figure == POOLED:
        return game.state.clearing.estates[c].total_pooled
    if figure >= SALE_LOSS:
        return company.sale_loss if figure == SALE_LOSS else company.support
    return company.total_income if figure == INCOME else company.total_asset_loss


@inline
def _of_treaty(now: Any, figure: int) -> float:
    if figure == RECOVERED:
        return now.total_recovered
    if figure == PREMIUM:
        return now.total_premium
    return now.total_unpaid if figure == LOST else float(now.exhausted)


@inline
def _figure(game: Game, figure: int, at: int, points: Array) -> float:
    state = game.state
    if figure == MET:
        return 1.0 if state.clock[0].counted >= game.goal.needed else 0.0
    if figure == MEASURE:
        return measured(game, at)
    if figure < RESERVE:
        largest = 0.0
        for k in range(game.losses.event_count[0]):
            event = game.losses.events[k]
            largest = greater(largest, event.gross if figure == LARGEST_GROSS else event.net)
        return largest
    if figure < RECOVERED:
        return _of_company(game, at, figure)
    if figure < PASSED:
        return _of_treaty(state.treaties[at], figure)
    if figure == CLAIM_LOST:
        return state.clearing.claims[at].unpaid
    if figure < SOURCE_GROSS:
        return (
            state.retrocessions[at].total_passed if figure == PASSED else state.retrocessions[at].total_unpaid
        )
    if figure < TOP_HAZARD:
        return state.accounts[at].gross if figure == SOURCE_GROSS else state.accounts[at].net
    return _of_hazards(game, figure, at, points)


@inner
def _took_part(game: Game, c: int, period: int) -> bool:
    """Whether a company was in the period just played: it had not failed, nor defaulted as it opened."""
    if game.market.estate:
        return takes_part(game, game.state.companies[c])
    failed, starts = game.state.companies[c].failed, game.draws.starts
    if failed != period:
        return failed == ALIVE
    for default in game.market.defaults:
        if default.company == c and starts[default.source, period + 1] > starts[default.source, period]:
            return False
    return True


@inner
def _keep_up(game: Game, running: Array, period: int, row: Array) -> None:
    for term in running:
        if term.figure == HOLDING_LOSS:
            holding = game.market.holdings[term.at]
            if not game.market.estate and _took_part(game, holding.company, period):
                row[term.column] += term.factor * asset_loss(game, holding, period)
            continue
        company = game.state.companies[term.at]
        if term.figure == DEEPEST_FALL:
            row[term.column] = max(row[term.column], game.market.reserves[term.at] - company.reserve)
        elif term.figure == ASSUMED and _took_part(game, term.at, period):
            row[term.column] += term.factor * (company.owes + company.inward)


@inner
def _foresee_holdings(game: Game, running: Array, period: int, row: Array) -> None:
    """Under "estate", add what holdings will lose in a period, before any sale at its end changes them."""
    year_start = period - period % game.market.periods_per_year
    traded = game.state.clock[0].traded and period > year_start
    for term in running:
        if term.figure == HOLDING_LOSS:
            holding = game.market.holdings[term.at]
            failed = game.state.companies[holding.company].failed
            if failed == ALIVE or failed >= year_start:
                held = game.state.reacting.holdings[term.at].held if traded else holding.amount
                row[term.column] += term.factor * held * _fraction_lost(game, holding, period)


@inline
def _write(game: Game, request: Request, first: int, stop: int, row: Array) -> None:
    for k in range(first, stop):
        term = request.terms[k]
        row[term.column] += term.factor * _figure(game, term.figure, int(term.at), request.points)


@inline
def _clear(row: Array) -> None:
    for column in range(row.size):
        row[column] = 0.0


@inline
def _play_world(game: Game, request: Request, periods: int, stops: bool, gated: bool, rows: Array) -> int:
    """Fill ``rows[period, column]``, which has one row unless each period is wanted. Return the number of
    periods played. If ``gated`` and column 0 is too small, the other columns are not written.
    """
    reset(game)
    row, played = rows[0], 0
    _clear(row)
    while played < periods:
        if game.market.estate:
            _foresee_holdings(game, request.running, played, row)
        advance(game, played)
        if request.running.size:
            _keep_up(game, request.running, played, row)
        played += 1
        if stops and game.state.clock[0].counted >= game.goal.needed:
            break
        if played < rows.shape[0]:
            for column in range(row.size):
                rows[played, column] = row[column]
            _write(game, request, 0, request.terms.size, row)
            row = rows[played]
    _write(game, request, 0, request.leading, row)
    if not gated or row[0] >= request.least:
        _write(game, request, request.leading, request.terms.size, row)
    return played


@kernel
def play_paths(
    whole: Trial,
    request: Request,
    key: int,
    samples: Array,
    kept: Array,
    weights: Array,
    periods: Array,
    values: Array,
) -> int:
    """Play some of a batch's samples, and return how many are kept. The game holds the last one played.

    For each that is kept, write its number, its weight, the periods played in its first world, and
    ``values[path, world, period, column]``.
    """
    trial = by_reference(whole)
    game, found = trial.game, 0
    for sample in samples:
        is_drawn = put_path(trial, key, sample, request.listed)
        if not is_drawn:
            if not request.fills:
                continue
            draw_plain(game, branch(key, sample))
        is_kept, last = request.gates == 0, game.goal.periods
        for world in range(values.shape[1]):
            if world >= request.gates and not is_kept:
                break
            if request.reserves.size:
                for c in range(game.market.reserves.size):
                    game.market.reserves[c] = request.reserves[world, c]
                    game.market.always_pays[c] = request.always_pays[world, c]
            stops = request.stop == AT_GOAL or (request.stop == WITH_FIRST and world == 0)
            gated = request.gates == 1 and world == 0
            played = _play_world(game, request, last, stops, gated, values[found, world])
            if world == 0:
                periods[found] = played
                if request.stop == WITH_FIRST:
                    last = played
            is_kept = is_kept or values[found, world, 0, 0] >= request.least
        if not is_kept:
            continue
        weight = 1.0
        if not is_drawn:
            weight = 0.0
        elif request.listed:
            weight = game.catalogue.cells[sample].chance
        elif request.weighs:
            weight = 1 / density_ratio(trial)
        if request.most < math.inf:
            row = values[found, 0, 0]
            for column in range(row.size):
                if not row[column] < request.most:
                    weight = 0.0
            if weight == 0:
                _clear(row)
        kept[found], weights[found] = sample, weight
        found += 1
    return found
