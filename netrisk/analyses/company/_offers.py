"""A company's loss in each year, and how it changes with the share of each treaty on offer."""

import math

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import measured, replay
from netrisk.market.rules._records import ALIVE, FALL, Game
from netrisk.models.checks import Array
from netrisk.sampling._proposal import Trial
from netrisk.simulation._playing import put_path


@inline
def _is_bent(game: Game, k: int, step: float) -> bool:
    """Whether what a reinsurer pays this year is, or within a step may be, out of line with the share."""
    treaty, now = game.market.treaties[k], game.state.treaties[k]
    reinsurer = game.state.companies[treaty.reinsurer]
    if game.goal.measure == FALL and reinsurer.failed != ALIVE and not game.market.run_off:
        return True  # Its price has moved with its share.
    if not now.total_recovered > 0 or treaty.collateral == math.inf:
        return False
    if reinsurer.failed == ALIVE:
        return reinsurer.reserve < abs(step) * now.total_recovered / treaty.share
    return reinsurer.reserve < 0 or treaty.collateral > 0 or not game.market.run_off


@inner
def _loss_with_more(game: Game, k: int, step: float) -> float:
    treaty, clock = game.market.treaties[k], game.state.clock[0]
    share = treaty.share
    treaty.share, clock.disturbed = share + step, True
    replay(game)
    treaty.share, clock.disturbed = share, True
    return measured(game, game.goal.measure)


@kernel
def play_offers(
    whole: Trial,
    key: int,
    listed: bool,
    samples: Array,
    places: Array,
    steps: Array,
    indirect: Array,
    losses: Array,
    slopes: Array,
    bent: Array,
) -> None:
    """Fill ``losses[year]``, ``slopes[year, offer]`` and ``bent[year, offer]`` for some of a batch's samples.

    A slope is minus what a unit of the offer brings in. Where the offer is ``indirect``, or the year is bent,
    it comes from playing the year again with the share changed by the offer's step, unless that is 0. That
    overwrites ``game.market.treaties`` for a time, so no other thread may share them.
    """
    trial = by_reference(whole)
    game = trial.game
    for year, sample in enumerate(samples):
        put_path(trial, key, sample, listed)
        replay(game)
        losses[year] = measured(game, game.goal.measure)
        for offer, k in enumerate(places):
            now = game.state.treaties[k]
            brought = now.total_recovered - now.total_premium - now.total_unpaid
            slopes[year, offer] = -brought / game.market.treaties[k].share
            if game.goal.measure == FALL:
                slopes[year, offer] += game.goal.periods * game.market.treaties[k].price
            bent[year, offer] = _is_bent(game, k, steps[offer])
        for offer, k in enumerate(places):
            if steps[offer] != 0 and (indirect[offer] or bent[year, offer]):
                slopes[year, offer] = (_loss_with_more(game, k, steps[offer]) - losses[year]) / steps[offer]
