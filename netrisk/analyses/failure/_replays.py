"""Play sampled paths again in other *worlds*: the same losses, with other reserves."""

import math

from netrisk.compiled._jit import inline, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import advance, measured, replay, reset
from netrisk.market.rules._records import DEFICIT, Game, record
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._hits import draw_sample, write_hit
from netrisk.sampling._proposal import Trial

# met: 1 if the goal is met; loss: the insurers' deficits when the path stops
OUTCOME = record(floats="met loss")


@inline
def _enter(game: Game, reserves: Array) -> None:
    for c in range(reserves.size):
        game.market.reserves[c] = reserves[c]
        game.market.always_pays[c] = reserves[c] == math.inf


@kernel
def sample_worlds(whole: Trial, key: int, worlds: Array, gates: int, hits: Array, outcomes: Array) -> int:
    """Draw as many samples as ``hits`` has room for, and return the number of hits.

    A hit is a path that meets the goal in one of the first ``gates`` rows of ``worlds``. Only hits are
    played in the other rows. ``outcomes[hit, world]`` is an OUTCOME.
    """
    trial = by_reference(whole)
    game, found = trial.game, 0
    for sample in range(hits.size):
        if draw_sample(trial, key, sample) < 0:
            continue
        is_hit = False
        for w in range(worlds.shape[0]):
            if w >= gates and not is_hit:
                break
            _enter(game, worlds[w])
            period = replay(game)
            outcomes[found, w].met, outcomes[found, w].loss = period >= 0, measured(game, DEFICIT)
            if period >= 0 and not is_hit:
                is_hit = True
                write_hit(game, hits[found], sample, period, 1 / density_ratio(trial))
        if is_hit and hits[found].weight > 0:
            found += 1
    return found


@kernel
def sample_falls(whole: Trial, key: int, company: int, level: float, falls: Array, weights: Array) -> int:
    """Draw as many samples as ``falls`` has room for. Keep those in which the company's reserve falls by
    at least ``level`` from its start, at the end of some period, and return their number.

    If the company fails, its fall is only known to be at least its reserve.
    """
    trial = by_reference(whole)
    game, found = trial.game, 0
    for sample in range(falls.size):
        if draw_sample(trial, key, sample) < 0:
            continue
        reset(game)
        fall = 0.0
        for period in range(game.goal.periods):
            advance(game, period)
            fall = max(fall, game.market.reserves[company] - game.state.companies[company].reserve)
        if fall >= level:
            falls[found], weights[found] = fall, 1 / density_ratio(trial)
            found += weights[found] > 0
    return found
