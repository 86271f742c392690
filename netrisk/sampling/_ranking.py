"""Play each of a table's events alone."""

import math

from netrisk.compiled._jit import kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import measured, realise, replay
from netrisk.market.rules._records import FAILURES, Game
from netrisk.models.checks import Array


@kernel
def play_alone(whole: Game, source: int, hazards: Array, companies: Array, outcomes: Array) -> None:
    """Play a path with one draw of the source at each hazard. Sources with one draw a period have their
    medians, and no other has any.

    A row of ``outcomes`` gets the final reserves of ``companies``, and then the goal's measure.
    """
    game = by_reference(whole)
    draws, slot, place = game.draws, 0, 0
    for other in range(draws.starts.shape[0]):
        draws.starts[other, 0] = slot
        place = slot if other == source else place
        for period in range(draws.starts.shape[1] - 1):
            if game.sources.single[other] or (other == source and period == 0):
                draws.hazards[slot] = math.log(2)
                slot += 1
            draws.starts[other, period + 1] = slot
    for k, hazard in enumerate(hazards):
        draws.hazards[place] = hazard
        realise(game)
        replay(game)
        for column, c in enumerate(companies):
            outcomes[k, column] = game.state.companies[c].reserve
        outcomes[k, -1] = measured(game, game.goal.measure) if game.goal.measure != FAILURES else 0.0
