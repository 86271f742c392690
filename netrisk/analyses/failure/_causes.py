"""Find the sources that a default path needed, by holding sources down and playing it again."""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import replay
from netrisk.market.rules._records import Game, record
from netrisk.models.checks import Array
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial

# hazard, value: of the largest draw that is still ordinary; log_draws: of their mean number
# table: its row of ``Holding.event_losses``, or -1; vanishes: ordinarily it has no draw at all
LEVEL = record(integers="table", floats="hazard value log_draws", indices="vanishes")


class Holding(NamedTuple):
    """What is ordinary for each source, and scratch for one path."""

    levels: Array  # of LEVEL
    event_losses: Array  # [table, company]: the largest loss from one event that is still ordinary
    starts: Array  # copies of the path's own draws
    values: Array
    rarities: Array  # by source: about minus the log of the chance of its largest draw
    order: Array  # the sources that have an unusual draw, the least unusual first
    held: Array  # by source


@inner
def _rank(game: Game, holding: Holding) -> int:
    """Copy the path, and list the sources that have an unusual draw. Return their number."""
    draws, losses, rarities, order = game.draws, game.losses, holding.rarities, holding.order
    for source, level in enumerate(holding.levels):
        rarities[source], holding.held[source] = -math.inf, False
        for period in range(draws.starts.shape[1]):
            holding.starts[source, period] = draws.starts[source, period]
        for slot in range(draws.starts[source, 0], draws.starts[source, -1]):
            holding.values[slot] = draws.values[slot]
            if level.table < 0 and draws.hazards[slot] > level.hazard:
                hazard = 0.0 if level.vanishes else draws.hazards[slot]
                rarities[source] = max(rarities[source], hazard - level.log_draws)
    for event in losses.events[: losses.event_count[0]]:
        table = holding.levels[event.source].table
        if table >= 0:  # A table's hazards depend on the mixture's order of events, so its losses are used.
            for strike in losses.strikes[event.strike0 : event.strike1]:
                ordinary = holding.event_losses[table, strike.company]
                if strike.loss > ordinary:
                    rarity = math.log1p(
                        strike.loss / (ordinary + 1e-3 * game.market.reserves[strike.company])
                    )
                    rarities[event.source] = max(rarities[event.source], rarity)
    count = 0
    for source in range(rarities.size):
        if rarities[source] > -math.inf:
            at = count
            while at and rarities[order[at - 1]] > rarities[source]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = source
            count += 1
    return count


@inner
def _hold(game: Game, holding: Holding, first: int, stop: int, held: bool) -> None:
    """Hold down a run of the listed sources, or give them their own draws back."""
    draws = game.draws
    for source in holding.order[first:stop]:
        level, starts = holding.levels[source], holding.starts[source]
        holding.held[source] = held
        if level.vanishes:
            for period in range(starts.size):
                draws.starts[source, period] = starts[0] if held else starts[period]
        elif level.table < 0:
            for slot in range(starts[0], starts[-1]):
                draws.values[slot] = min(holding.values[slot], level.value if held else math.inf)


@inner
def _still_fails(game: Game, holding: Holding) -> bool:
    gather(game)
    for event in game.losses.events[: game.losses.event_count[0]]:
        table = holding.levels[event.source].table
        if table >= 0 and holding.held[event.source]:
            for strike in game.losses.strikes[event.strike0 : event.strike1]:
                strike.loss = min(strike.loss, holding.event_losses[table, strike.company])
    return replay(game) >= 0


@kernel
def find_causes(whole: Trial, key: int, hits: Array, holding: Holding, causes: Array) -> None:
    """Mark in ``causes[hit, source]`` those without whose big draws the target would have survived.

    Sources are held down from the least unusual up, many at a time, as long as the target still fails.
    """
    trial = by_reference(whole)
    game = trial.game
    for k, hit in enumerate(hits):
        draw_sample(trial, key, hit.sample)
        count, done = _rank(game, holding), 0
        width = max(count - 1, 1)
        while done < count:
            stop = min(done + width, count)
            _hold(game, holding, done, stop, True)
            if _still_fails(game, holding):
                done = stop
                continue
            _hold(game, holding, done, stop, False)
            width = max((stop - done) // 2, 1)
            if stop == done + 1:
                causes[k, holding.order[done]] = True
                done = stop
