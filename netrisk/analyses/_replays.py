"""Draw sampled default paths again, and replay them in other worlds."""

from netrisk.compiled._jit import kernel
from netrisk.compiled._linking import by_reference
from netrisk.market._period import advance, measured, replay, reset
from netrisk.market._records import DEFICIT
from netrisk.models.checks import Array
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial


@kernel
def replay_worlds(
    whole: Trial, key: int, hits: Array, worlds: Array, outcomes: Array, companies: Array
) -> None:
    """Replay each hit with each row of ``worlds`` as the reserves.

    ``outcomes[hit, world]`` gets whether the target fails and the spillover loss. If ``companies``
    has room, the replays all stop in the hit's own period, and it gets each final reserve and the
    amount that went unpaid to the company.
    """
    trial = by_reference(whole)
    game = trial.game
    for k in range(hits.size):
        draw_sample(trial, key, hits[k].sample)
        for w in range(worlds.shape[0]):
            for c in range(worlds.shape[1]):
                game.market.reserves[c] = worlds[w, c]
            if companies.size and not game.goal.play_on:
                reset(game)
                for period in range(hits[k].period + 1):
                    advance(game, period)
                outcomes[k, w, 0] = game.state.clock[0].counted >= game.goal.needed
            else:
                outcomes[k, w, 0] = replay(game) >= 0
            outcomes[k, w, 1] = measured(game, DEFICIT)
            if companies.size:
                for c, company in enumerate(game.state.companies):
                    companies[k, w, 0, c], companies[k, w, 1, c] = company.reserve, company.unpaid
