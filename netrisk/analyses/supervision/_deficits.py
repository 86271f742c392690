"""Play sampled paths again, and write down the insurers' deficits and what was levied for them."""

from netrisk.compiled._jit import kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import advance, measured, reset
from netrisk.market.rules._records import DEFICIT, record
from netrisk.models.checks import Array
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial

DEFICITS = record(floats="total worst_year levied")


@kernel
def play_deficits(whole: Trial, key: int, hits: Array, found: Array) -> None:
    """Fill a zeroed DEFICITS record for each hit."""
    trial = by_reference(whole)
    game = trial.game
    for k in range(hits.size):
        draw_sample(trial, key, hits[k].sample)
        reset(game)
        path, earlier = found[k], 0.0
        for period in range(game.goal.periods):
            if period % game.market.periods_per_year == 0:
                earlier = path.total
            advance(game, period)
            path.total = measured(game, DEFICIT)
            path.worst_year = max(path.worst_year, path.total - earlier)
        for company in game.state.companies:
            path.levied += company.levied
