"""Fill a batch with *hits*: weighted paths that meet the goal."""

from typing import Any

from netrisk.compiled._jit import inline, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import branch
from netrisk.market.rules._period import measured, realise, replay
from netrisk.market.rules._records import DEFICIT, Game, record
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._drawing import draw_mixed
from netrisk.sampling._proposal import Trial

# loss: the insurers' deficits when the path stops; draws: the number of its draws
HIT = record(integers="sample period overcharged draws component", floats="weight loss")


@inline
def draw_sample(trial: Trial, key: int, sample: int) -> int:
    """Draw a batch's sample into ``game.losses``. Return its component, or -1 if it has the weight 0."""
    component = draw_mixed(trial, branch(key, sample))
    if component >= 0:
        realise(trial.game)
    return component


@inline
def write_hit(game: Game, hit: Any, sample: int, period: int, weight: float) -> None:
    """Fill a record from the state in which a path has left the game."""
    hit.sample, hit.period, hit.weight, hit.component = sample, period, weight, 0
    hit.loss, hit.overcharged = measured(game, DEFICIT), False
    hit.draws = game.draws.starts[-1, -1] if game.sources.single.size else 0
    if not game.market.gross:
        for company in game.state.companies:
            hit.overcharged |= company.overcharged


@kernel
def sample_hits(whole: Trial, key: int, first: int, hits: Array) -> int:
    """Draw as many samples as ``hits`` has room for, from ``first`` on. Return the number of hits."""
    trial = by_reference(whole)
    found = 0
    for sample in range(first, first + hits.size):
        component = draw_sample(trial, key, sample)
        period = replay(trial.game) if component >= 0 else -1
        if period >= 0:
            weight = 1 / density_ratio(trial)
            if weight > 0:  # A ratio beyond floating point is a weight of 0.
                write_hit(trial.game, hits[found], sample, period, weight)
                hits[found].component = component
                found += 1
    return found
