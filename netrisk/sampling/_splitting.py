"""Adaptive multilevel splitting: an estimate that uses no change of measure, and no route.

A path meets the goal at the *score* s <= 0 if it does with the reserves multiplied by e^s, and with each
unusual draw's excess over its source's ordinary hazard divided by e^s. The first lets bounded losses climb.
The second keeps a big draw ahead of the ordinary ones, which would otherwise be all that low scores need.

A population climbs the score: the lowest paths die, copies of the others take their places, and all are
moved by Markov steps that keep the law of a path given its level. The estimate is the product of the
surviving shares (Brehier, Gazeau, Goudenege, Lelievre and Rousset, 2016).
"""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import below, branch, exponential, seek, uniform
from netrisk.market.rules._draws import draw_sources
from netrisk.market.rules._period import realise, replay
from netrisk.market.rules._records import Game
from netrisk.models.checks import Array

SURVIVING = 0.4
MOVES, MOVES_A_BIG_DRAW = 6, 10  # For each path, at each level.
MOST_MOVES = 100
LOWEST_SCORE = -40.0
HIGHEST_HAZARD = 600.0
_MOST_LEVELS = 800  # Beyond 1e-300.
_PRECISION = 0.2  # Of a score, as a share of the first step towards it.


class Climb(NamedTuple):
    game: Game
    reserves: Array
    floors: Array
    incomes: Array  # A period's premium, which shrinks with the reserves, so that a low enough score is sure.
    sources: Array  # those that can matter
    weights: Array  # by source: one over its mean number of draws, or 0 if it cannot matter
    ordinary: Array  # by source: the hazard above which a draw is enlarged
    notable: Array  # by source: the hazard above which a draw is picked often
    starts: Array  # [path, source, period]
    hazards: Array  # [path, slot]
    scores: Array  # [path, 2]: the goal is met at the first, and not at the second
    stream: Array
    kept: Array  # scratch, for the game's own hazards


@inner
def _copy(starts: Array, hazards: Array, to_starts: Array, to_hazards: Array) -> None:
    for source in range(starts.shape[0]):
        for period in range(starts.shape[1]):
            to_starts[source, period] = starts[source, period]
    for slot in range(starts[-1, -1]):
        to_hazards[slot] = hazards[slot]


@inner
def _meets(climb: Climb, score: float) -> bool:
    multiple, game = math.exp(score), climb.game
    for c, reserve in enumerate(climb.reserves):
        game.market.reserves[c] = multiple * reserve - (1 - multiple) * climb.incomes[c]
        game.goal.floors[c] = multiple * climb.floors[c]
    starts, hazards = game.draws.starts, game.draws.hazards
    for source, ordinary in enumerate(climb.ordinary):
        for slot in range(starts[source, 0], starts[source, -1]):
            climb.kept[slot] = hazards[slot]
            if ordinary < hazards[slot] < HIGHEST_HAZARD:
                hazards[slot] = min(ordinary + (hazards[slot] - ordinary) / multiple, HIGHEST_HAZARD)
    realise(game)
    for slot in range(starts[-1, -1]):
        hazards[slot] = climb.kept[slot]
    return replay(game) >= 0


@inner
def _score(climb: Climb, path: int, low: float, first_step: float) -> None:
    """Bracket the score of the game's path, which is at least ``low``."""
    step = first_step
    while low < 0 and _meets(climb, min(low + step, 0.0)):
        low, step = min(low + step, 0.0), 2 * step
    high = min(low + step, 0.0)
    while high - low > first_step * _PRECISION:
        middle = (low + high) / 2
        low, high = (middle, high) if _meets(climb, middle) else (low, middle)
    climb.scores[path, 0], climb.scores[path, 1] = low, high


@inline
def _weight(climb: Climb, source: int, hazard: float) -> float:
    """How readily a draw is picked. One big draw outweighs all the ordinary ones."""
    if climb.weights[source] > 0 and hazard > climb.notable[source]:
        return 2.0 * climb.sources.size
    return climb.weights[source]


@inner
def _pick(climb: Climb, at: float) -> tuple[int, int, float]:
    """The source and the slot at which the weights add up to ``at``, and the sum so far."""
    draws, added = climb.game.draws, 0.0
    for source in climb.sources:
        for slot in range(draws.starts[source, 0], draws.starts[source, -1]):
            added += _weight(climb, source, draws.hazards[slot])
            if added >= at:
                return source, slot, added
    return -1, -1, added


@inner
def _resize(climb: Climb, in_pairs: bool) -> float:
    """Change one draw's size, or share the sum of two hazards out anew, which can split a big draw, merge
    two, or hand one to another source. Return the Metropolis-Hastings ratio.
    """
    hazards, stream = climb.game.draws.hazards, climb.stream
    before = _pick(climb, math.inf)[2]
    source, slot, _ = _pick(climb, before * uniform(stream))
    other_source, other, _ = _pick(climb, before * uniform(stream))
    if slot < 0 or other < 0 or (in_pairs and slot == other):
        return 0.0
    old, other_old = hazards[slot], hazards[other]
    if in_pairs:
        new = other_old if uniform(stream) < 0.4 else uniform(stream) * (old + other_old)
        hazards[other] = old + other_old - new
        ratio = _weight(climb, other_source, hazards[other]) / _weight(climb, other_source, other_old)
    else:
        new = old + (uniform(stream) - 0.5) * (3.0 if uniform(stream) < 0.8 else 10.0)
        ratio = math.exp(old - new) if new > 0 else 0.0
    hazards[slot] = new
    ratio *= _weight(climb, source, new) / _weight(climb, source, old)
    return ratio * (before / _pick(climb, math.inf)[2]) ** (2 if in_pairs else 1)


@inner
def _recount(climb: Climb, source: int) -> float:
    """Add a few draws to a period or take a few away. Return the ratio of the counts' probabilities."""
    draws, sources, stream = climb.game.draws, climb.game.sources, climb.stream
    period = below(stream, draws.starts.shape[1] - 1)
    law = sources.counts.rows[sources.count_law[source, period]]
    if law.excess == -1 or law.mean == 0:
        return 0.0
    change, ratio = 1 if uniform(stream) < 0.5 else -1, 1.0
    for _ in range(1 + int(uniform(stream) * math.sqrt(law.mean * (1 + law.excess)))):
        start, used = draws.starts[source, period], draws.starts[-1, -1]
        count = draws.starts[source, period + 1] - start
        if not 0 <= count + change <= law.cap or used + change > climb.hazards.shape[1]:
            return 0.0
        lesser = min(count, count + change)
        ratio *= ((law.mean + lesser * law.excess) / ((1 + law.excess) * (lesser + 1))) ** change
        slot = start + below(stream, lesser + 1)
        if change > 0:
            for k in range(used, slot, -1):
                draws.hazards[k] = draws.hazards[k - 1]
            draws.hazards[slot] = exponential(stream)
        else:
            for k in range(slot, used - 1):
                draws.hazards[k] = draws.hazards[k + 1]
        for later in range(source, draws.starts.shape[0]):
            for t in range(period + 1 if later == source else 0, draws.starts.shape[1]):
                draws.starts[later, t] += change
    return ratio


@inner
def _refresh(climb: Climb, source: int) -> None:
    """Draw a random share of the sizes afresh, of one source or of all."""
    draws, stream = climb.game.draws, climb.stream
    start, stop = draws.starts[source, 0], draws.starts[source, -1]
    if uniform(stream) < 0.5:
        start, stop = 0, draws.starts[-1, -1]
    share = math.exp(-uniform(stream) * math.log(2 + min(stop - start, 100)))
    for slot in range(start, stop):
        if uniform(stream) < share:
            draws.hazards[slot] = exponential(stream)


@inner
def _move(climb: Climb, path: int, level: float, moves: int) -> None:
    """Leave the moved path in the game as well."""
    draws, stream = climb.game.draws, climb.stream
    for _ in range(moves):
        _copy(climb.starts[path], climb.hazards[path], draws.starts, draws.hazards)
        kind, source, ratio = below(stream, 8), climb.sources[below(stream, climb.sources.size)], 1.0
        if kind < 5:
            ratio = _resize(climb, kind < 2)
        elif kind < 7:
            ratio = _recount(climb, source)
        else:
            _refresh(climb, source)
        if uniform(stream) < ratio and _meets(climb, level):
            _copy(draws.starts, draws.hazards, climb.starts[path], climb.hazards[path])
    _copy(climb.starts[path], climb.hazards[path], draws.starts, draws.hazards)


@inner
def _moves_needed(climb: Climb) -> int:
    """More if the paths have more big draws, each of which has to be moved."""
    big = 0
    for path in range(climb.scores.shape[0]):
        for source in climb.sources:
            for slot in range(climb.starts[path, source, 0], climb.starts[path, source, -1]):
                big += climb.hazards[path, slot] > climb.notable[source]
    return min(MOVES + MOVES_A_BIG_DRAW * big // climb.scores.shape[0], MOST_MOVES)


@inner
def _next_level(scores: Array) -> float:
    """The least score, just above a path's own, that at most the share SURVIVING of the paths reach."""
    level = 0.0
    for candidate in scores[:, 1]:
        if candidate < level:
            above = 0
            for other in scores[:, 1]:
                above += other > candidate
            if above <= SURVIVING * scores.shape[0]:
                level = candidate
    return level


@kernel
def climb_once(whole: Climb, key: int, living: Array) -> float:
    """One population's estimate of the goal's probability. ``living`` is scratch, with a place a path."""
    climb = by_reference(whole)
    draws, size, estimate = climb.game.draws, living.size, 1.0
    seek(climb.stream, key, -1)
    for path in range(size):
        draw_sources(climb.game, branch(key, path), 0, climb.weights.size)
        if draws.starts[-1, -1] > climb.hazards.shape[1]:
            return math.nan
        _copy(draws.starts, draws.hazards, climb.starts[path], climb.hazards[path])
        _score(climb, path, LOWEST_SCORE, 0.1)
    level = LOWEST_SCORE
    for _ in range(_MOST_LEVELS):
        before = level
        level, survivors = _next_level(climb.scores), 0
        for path in range(size):
            low, high = climb.scores[path, 0], climb.scores[path, 1]
            if low < level < high:
                _copy(climb.starts[path], climb.hazards[path], draws.starts, draws.hazards)
                climb.scores[path, 0] = level if _meets(climb, level) else low
            if climb.scores[path, 0] >= level:
                living[survivors] = path
                survivors += 1
        estimate *= survivors / size
        if level == 0 or survivors == 0:
            return estimate
        for path in range(size):
            if climb.scores[path, 0] < level:
                parent = living[below(climb.stream, survivors)]
                _copy(climb.starts[parent], climb.hazards[parent], climb.starts[path], climb.hazards[path])
        moves = _moves_needed(climb)
        for path in range(size):
            _move(climb, path, level, moves)
            _score(climb, path, level, min(level - before, 0.3))
    return 0.0
