"""Play one company's years, and write down what each cost it. The company is the goal's ``watched``."""

import math

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import greater
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._draws import draw_sources
from netrisk.market.rules._period import measured, realise, replay
from netrisk.market.rules._records import ALIVE, CEDED, GROSS, NET, UNPAID, Game
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial

WEIGHT, EVENT_GROSS, EVENT_NET, SCORE, ROWS = 0, 5, 6, 7, 8
"""The rows of a year's outcomes, beside NET, GROSS, CEDED and UNPAID, which are 1 to 4."""

RECOVERED, PREMIUM, LOST, USED_UP, TERMS = range(5)
"""The rows of a contract's year."""

LARGEST, TOTAL, COUNT, DRAW_FIGURES = range(4)
"""What a pilot learns of a source's hazards in a year."""

CELLS_PER_HAZARD = 256
"""A table of points has so many cells to a unit of hazard. Its last cell holds all the larger hazards."""

HUGE = 1e140
"""A year with a larger loss is dropped, so that squares stay in range. Its weight is next to nothing."""


@inline
def put_year(trial: Trial, key: int, sample: int, listed: bool) -> bool:
    """Put a year into ``game.losses``. Return False if it has the weight 0.

    If ``listed``, the only random source is a year table, and ``sample`` is the number of one of its cells.
    """
    game = trial.game
    if not listed:
        return draw_sample(trial, key, sample) >= 0
    draw_sources(game, key, 0, game.sources.single.size)
    source = game.catalogue.perils[0].source
    game.draws.hazards[game.draws.starts[source, 0]] = game.catalogue.cells[sample].edge
    realise(game)
    return True


@inline
def _weight(trial: Trial, sample: int, listed: bool) -> float:
    return trial.game.catalogue.cells[sample].chance if listed else 1 / density_ratio(trial)


@inline
def _largest_hazard(game: Game, source: int) -> float:
    largest = -math.inf
    for slot in range(game.draws.starts[source, 0], game.draws.starts[source, -1]):
        largest = greater(largest, game.draws.hazards[slot])
    return largest


@inline
def _total_points(game: Game, source: int, points: Array) -> float:
    total = 0.0
    for slot in range(game.draws.starts[source, 0], game.draws.starts[source, -1]):
        total += points[int(min(CELLS_PER_HAZARD * game.draws.hazards[slot], points.size - 1.0))]
    return min(total, points[points.size - 1])


@inner
def _write_draws(game: Game, source: int, largest: float, figures: Array) -> None:
    hazards = game.draws.hazards[game.draws.starts[source, 0] : game.draws.starts[source, -1]]
    figures[LARGEST], figures[TOTAL], figures[COUNT] = largest, 0.0, hazards.size
    for hazard in hazards:
        figures[TOTAL] += hazard


@kernel
def play_years(
    whole: Trial,
    key: int,
    listed: bool,
    leaders: Array,
    offsets: Array,
    points: Array,
    outcomes: Array,
    draws: Array,
) -> None:
    """Fill ``outcomes[row, sample]``, and ``draws[sample, leader, figure]`` if it has room.

    ``leaders``, ``offsets`` and ``points`` define a year's score, as ``Leaders`` describes.
    """
    trial = by_reference(whole)
    game = trial.game
    for sample in range(outcomes.shape[1]):
        weight = _weight(trial, sample, listed) if put_year(trial, key, sample, listed) else 0.0
        gross = 0.0
        if weight > 0:
            replay(game)
            gross = measured(game, GROSS)
        if not (weight > 0 and abs(gross) < HUGE and abs(measured(game, NET)) < HUGE):
            for row in range(ROWS):
                outcomes[row, sample] = 0.0
            continue
        outcomes[WEIGHT, sample], outcomes[GROSS, sample] = weight, gross
        outcomes[NET, sample] = measured(game, NET)
        outcomes[CEDED, sample] = measured(game, CEDED)
        outcomes[UNPAID, sample] = measured(game, UNPAID)
        event_gross, event_net = 0.0, 0.0
        for event in game.losses.events[: game.losses.event_count[0]]:
            event_gross, event_net = greater(event_gross, event.gross), greater(event_net, event.net)
        outcomes[EVENT_GROSS, sample], outcomes[EVENT_NET, sample] = event_gross, event_net
        score = -math.inf
        for k in range(leaders.size):
            hazard = _largest_hazard(game, leaders[k])
            score = greater(score, hazard - offsets[k])
            if draws.size:
                _write_draws(game, leaders[k], hazard, draws[sample, k])
        outcomes[SCORE, sample] = _total_points(game, leaders[0], points) if points.size else score


@inner
def _write_contracts(game: Game, contracts: Array) -> None:
    """Fill ``contracts[row, contract]`` for the company's treaties, and then for its retrocessions."""
    company, at = game.market.companies[game.goal.watched], 0
    for now in game.state.treaties[company.treaty0 : company.treaty1]:
        contracts[RECOVERED, at], contracts[PREMIUM, at] = now.total_recovered, now.total_premium
        contracts[LOST, at], contracts[USED_UP, at] = now.total_unpaid, now.exhausted
        at += 1
    for k, passed in enumerate(game.state.retrocessions):
        if game.market.retrocessions[k].cedent == game.goal.watched:
            contracts[RECOVERED, at], contracts[PREMIUM, at] = passed.total_passed, 0.0
            contracts[LOST, at], contracts[USED_UP, at] = passed.total_unpaid, 0.0
            at += 1


@kernel
def open_books(
    whole: Trial, key: int, listed: bool, samples: Array, accounts: Array, contracts: Array, failed: Array
) -> None:
    """Play some of a batch's years again, and fill for each the net ``accounts[source]``,
    ``contracts[row, contract]`` and ``failed[company]``.
    """
    trial = by_reference(whole)
    game = trial.game
    for k in range(samples.size):
        put_year(trial, key, samples[k], listed)
        replay(game)
        for source, account in enumerate(game.state.accounts):
            accounts[k, source] = account.net
        _write_contracts(game, contracts[k])
        for c, company in enumerate(game.state.companies):
            failed[k, c] = company.failed != ALIVE
