"""Play occurrences and paths through the rulebook, and note what they cost."""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import below, branch, pick, seek, uniform
from netrisk.market.rules._draws import draw_sources
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import (
    _play_factor_covers,
    _set_factor_parts_aside,
    open_period,
    realise,
    reset,
)
from netrisk.market.rules._records import BLIND, Game, record
from netrisk.market.rules._spirals import finish, strike
from netrisk.models.checks import Array

RECOVERED, PREMIUM, ABSORBED, CONTROL = range(4)
"""What a simulated path tallies for each treaty, at 100%. CONTROL is the recovery with no annual terms."""

# A path gives one source a hazard with a density in proportion to (offset + h)^-2, up to ``top``.
# share: of the paths; rate: the mean number of draws if one is added, or 0 if one is replaced
STRETCH = record(floats="share offset top rate", indices="source")
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fill the unit interval evenly.


@inner
def _take_costs(game: Game, c: int, amounts: Array, columns: Array, filled: int) -> int:
    """Move the costs of a company and of its treaties out of the state. Return the entries now filled."""
    company, row, size = game.state.companies[c], game.market.companies[c], game.state.companies.size
    if company.own or company.kept:
        amounts[filled], columns[filled] = company.own, c
        amounts[filled + 1], columns[filled + 1] = company.kept, size + c
        company.own, company.kept = 0.0, 0.0
        filled += 2
    for k in range(row.treaty0, row.treaty1):
        now = game.state.treaties[k]
        if now.total_recovered:
            amounts[filled], columns[filled] = now.total_recovered / now.share, 2 * size + k
            now.total_recovered = 0.0
            filled += 1
    return filled


@kernel
def play_each(
    whole: Game,
    stream: int,
    starts: Array,
    companies: Array,
    losses: Array,
    table: tuple[Array, Array, Array],
) -> None:
    """Play occurrences one at a time, in a game with no annual terms that is used for nothing else.

    Occurrence i brings the companies starts[i]:starts[i + 1] their losses. ``table`` is overwritten with
    the amounts, columns and row starts of a sparse matrix that has a row for each occurrence. Its
    columns are each company's own loss, then what each keeps, then each treaty's recovery at 100%.
    Only the struck companies and the reinsurers with treaties of their own can have any.
    """
    game = by_reference(whole)
    amounts, columns, rows = table
    if game.state.clock[0].disturbed:  # The game is new.
        reset(game)
    filled = 0
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            strike(game, companies[k], losses[k], stream)
        finish(game, stream)
        for k in range(starts[i], starts[i + 1]):
            filled = _take_costs(game, companies[k], amounts, columns, filled)
        for c in game.market.members:
            filled = _take_costs(game, c, amounts, columns, filled)
        rows[i + 1] = filled


@inner
def _repeat_terms(game: Game, stated: Array, times: float, first: int, stop: int) -> None:
    """Scale the terms of a range of companies, so that a loss ``times`` as large counts as so many losses."""
    for row in game.market.companies[first:stop]:
        for k in range(row.treaty0, row.treaty1):
            treaty = game.market.treaties[k]
            treaty.deductible = times * stated[k].deductible
            treaty.limit = times * stated[k].limit
            treaty.franchise = times * stated[k].franchise


@inner
def _play_typical_book(game: Game, stated: Array, book: Any, counts: Array, period: int) -> None:
    market, draws, totals = game.market, game.draws, game.losses.totals[period]
    line, company = market.lines[book.line0], game.state.companies[book.company]
    times, earlier = counts[line.source, period], company.kept
    company.kept = 0.0
    claim = draws.values[draws.starts[line.source, period]]
    for load in market.loads[line.load0 : line.load1]:
        claim += load.loading * draws.values[draws.starts[load.factor, period]]
        if load.column >= 0:
            totals[load.column] *= times
    if times > 0:
        cedent = int(book.company)
        _repeat_terms(game, stated, times, cedent, cedent + 1)
        for member in market.members:
            _repeat_terms(game, stated, times, int(member), int(member) + 1)
        strike(game, book.company, times * claim, line.stream)
        finish(game, line.stream)
    if book.rest_column >= 0:
        totals[book.rest_column] *= times
        company.kept = _set_factor_parts_aside(game, book, company.kept, period)
    company.kept += earlier


@kernel
def play_typical(
    whole: Game, stated: Array, counts: Array, company_flows: Array, treaty_flows: Array
) -> None:
    """Play each claim and event of the game as if it came counts[source, period] times, whole or not.

    ``stated`` is a copy of the market's treaties, which are overwritten. So are the two arrays of flows.
    """
    game = by_reference(whole)
    market, state, losses = game.market, game.state, game.losses
    reset(game)
    for period in range(counts.shape[1]):
        for company in state.companies:
            company.own, company.kept = 0.0, 0.0
        for k, now in enumerate(state.treaties):
            if period % market.periods_per_year == 0:
                now.absorbed, now.recovered = 0.0, 0.0
            now.total_recovered, now.total_premium = 0.0, 0.0
            treaty_flows[period, k].absorbed = -now.absorbed
        for book in market.books:
            _play_typical_book(game, stated, book, counts, period)
        _repeat_terms(game, stated, 1.0, 0, market.companies.size)
        _play_factor_covers(game)
        finish(game, BLIND)
        for at in losses.order[: losses.event_count[0]]:
            event = losses.events[at]
            times = counts[event.source, period]
            if period <= event.time < period + 1 and times > 0:
                _repeat_terms(game, stated, times, 0, market.companies.size)
                for hit in losses.strikes[event.strike0 : event.strike1]:
                    strike(game, hit.company, times * hit.loss, event.stream)
                finish(game, event.stream)
        for c, company in enumerate(state.companies):
            company_flows[period, c].own, company_flows[period, c].kept = company.own, company.kept
        for k, now in enumerate(state.treaties):
            flow = treaty_flows[period, k]
            flow.absorbed += now.absorbed
            flow.recovered, flow.premium = now.total_recovered / now.share, now.total_premium / now.share


@inline
def _stretched_hazard(stretch: Any, level: float) -> float:
    reached = level * stretch.top / (stretch.offset + stretch.top)
    return stretch.offset * reached / (1 - reached)


@inner
def _draw_stretched(game: Game, key: int, stretch: Any, cumulative_rates: Array, level: float) -> None:
    """Draw a path in which one draw of the stretch's source has the hazard at ``level`` of its law."""
    draws, sources = game.draws, game.sources.single.size
    source = int(stretch.source)
    draw_sources(game, key, 0, source + 1)
    seek(draws.stream, key, sources)
    starts = draws.starts[source]
    first, stop = starts[0], starts[-1]
    if stretch.rate > 0:
        period = pick(draws.stream, cumulative_rates)
        for later in range(period + 1, starts.size):
            starts[later] += 1
        first, stop = starts[period], starts[period + 1]
    if stop > first:
        slot = first + below(draws.stream, stop - first)
        if stretch.rate > 0:
            draws.hazards[starts[-1] - 1] = draws.hazards[slot]
        draws.hazards[slot] = _stretched_hazard(stretch, level)
    draw_sources(game, key, source + 1, sources)


@inner
def _density_ratio(game: Game, stretches: Array, plain_share: float) -> float:
    """The density of the path under the mixture of all stretches, over its density in the model."""
    ratio = plain_share
    for stretch in stretches:
        first, stop = game.draws.starts[stretch.source, 0], game.draws.starts[stretch.source, -1]
        total = 0.0
        for hazard in game.draws.hazards[first:stop]:
            if hazard <= stretch.top:
                total += math.exp(hazard) / (stretch.offset + hazard) ** 2
        total *= stretch.offset * (stretch.offset + stretch.top) / stretch.top
        if stretch.rate > 0:
            ratio += stretch.share * total / stretch.rate
        else:
            ratio += stretch.share * (total / (stop - first) if stop > first else 1.0)
    return ratio


@kernel
def simulate(
    whole: Game,
    whole_control: Game,
    stretches: Array,
    cumulative_rates: Array,
    wanted: Array,
    key: int,
    paths: int,
    tallies: Array,
) -> float:
    """Add the weighted flows of so many paths to tallies[period, wanted treaty, :]. Return their weight.

    The control game has no annual terms, and shares the other's draws. The choice of a stretch and its
    hazard are spread evenly over the paths, from a random start.
    """
    game, control = by_reference(whole), by_reference(whole_control)
    seek(game.draws.stream, key, -1)
    position, weights, plain_share = uniform(game.draws.stream), 0.0, 1.0
    for stretch in stretches:
        plain_share -= stretch.share
    for path in range(paths):
        position = (position + _GOLDEN) % 1.0
        level, chosen = position, 0
        while chosen < stretches.size and level >= stretches[chosen].share:
            level -= stretches[chosen].share
            chosen += 1
        if chosen < stretches.size:
            stretch = stretches[chosen]
            _draw_stretched(game, branch(key, path), stretch, cumulative_rates[chosen], level / stretch.share)
        else:
            draw_sources(game, branch(key, path), 0, game.sources.single.size)
        weight = 1 / _density_ratio(game, stretches, plain_share)
        weights += weight
        realise(game)
        gather(control)
        reset(game)
        reset(control)
        for period in range(tallies.shape[0]):
            for j, k in enumerate(wanted):
                if period % game.market.periods_per_year:
                    tallies[period, j, ABSORBED] -= weight * game.state.treaties[k].absorbed
            open_period(game, period)
            open_period(control, period)
            for j, k in enumerate(wanted):
                now, free = game.state.treaties[k], control.state.treaties[k]
                tallies[period, j, RECOVERED] += weight * now.total_recovered / now.share
                tallies[period, j, PREMIUM] += weight * now.total_premium / now.share
                tallies[period, j, ABSORBED] += weight * now.absorbed
                tallies[period, j, CONTROL] += weight * free.total_recovered / now.share
                now.total_recovered, now.total_premium, free.total_recovered = 0.0, 0.0, 0.0
    return weights
