"""The thesis's state-dependent importance sampler (section 5.4.3 and Remark 5.3).

A path is drawn from the model's law. Before each period is played, some of its draws are made big, by
how far the target's insurers are from failing in an auxiliary process that ignores reinsurance (5.41).
"""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import branch, exponential, hazard_between, seek, uniform
from netrisk.market.rules._draws import put
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import advance, draw_plain, reset
from netrisk.market.rules._records import ALIVE, Game, record
from netrisk.models._laws import hazard
from netrisk.models.checks import Array
from netrisk.sampling._hits import write_hit

# line: its row in the market's lines, or -1; attritional: its source, or -1
# start and room: its distance from failing at the start, and so far, in the auxiliary process
MEMBER = record(integers="line attritional", floats="start room", indices="company")
_LARGEST_HAZARD = 700  # Beyond it the chance of a draw is 0 in floating point.


class Steering(NamedTuple):
    members: Array  # of MEMBER
    essential: Array  # for each source: is it in every optimal cover?
    changed: Array  # one flag: a draw has changed since the losses were gathered
    factors: int
    a: float
    theta: float
    epsilon: float


@inner
def _mix(game: Game, steering: Steering, source: int, slot: int, distance: float, left: int) -> float:
    """Perhaps make a plain draw big, with ``left`` draws to go. Return the likelihood ratio.

    A size that is likelier than that already is left alone: making it rarer would give huge weights.
    """
    chance = steering.theta / left if steering.essential[source] else steering.epsilon
    level, stream = hazard(game.sources.laws, source, steering.a * distance), game.draws.stream
    if not -math.log(chance) < level < _LARGEST_HAZARD:
        return 1.0
    if uniform(stream) < chance:
        put(game, source, slot, level + exponential(stream))
        steering.changed[0] = True
        return math.exp(-level) / chance
    if game.draws.hazards[slot] > level:
        put(game, source, slot, hazard_between(stream, 0.0, level))
        steering.changed[0] = True
    return -math.expm1(-level) / (1 - chance)


@inline
def _is_steered(game: Game, member: Any) -> bool:
    company = game.state.companies[member.company]
    return member.line >= 0 and company.failed == ALIVE and not company.counted


@inner
def _steer_factors(game: Game, steering: Steering, period: int) -> float:
    market, starts, weight = game.market, game.draws.starts, 1.0
    for factor in range(steering.factors):
        distance = math.inf
        for member in steering.members:
            if _is_steered(game, member):
                line = market.lines[member.line]
                claims = starts[line.source, period + 1] - starts[line.source, period]
                for load in market.loads[line.load0 : line.load1]:
                    if load.factor == factor and claims > 0:
                        distance = min(distance, member.room / (steering.factors * load.loading * claims))
        if 0 < distance < math.inf:
            weight *= _mix(
                game, steering, factor, starts[factor, period], distance, game.goal.periods - period
            )
    return weight


@inner
def _steer_claims(game: Game, steering: Steering, member: Any, period: int) -> float:
    market, starts, values = game.market, game.draws.starts, game.draws.values
    line = market.lines[member.line]
    source = int(line.source)
    first, stop = starts[source, period], starts[source, period + 1]
    member.room += market.companies[member.company].premium
    for load in market.loads[line.load0 : line.load1]:
        member.room -= (stop - first) * load.loading * values[starts[load.factor, period]]
    if member.attritional >= 0:
        member.room -= values[starts[member.attritional, period]]
    weight = 1.0
    for slot in range(first, stop):
        if member.room > 0:
            weight *= _mix(game, steering, source, slot, member.room, starts[source, -1] - first)
        member.room -= values[slot]
    return weight


@kernel
def sample_sdis(whole: Game, steering: Steering, key: int, first: int, hits: Array) -> int:
    """Draw as many samples as ``hits`` has room for, from ``first`` on. Return the number of hits."""
    game = by_reference(whole)
    goal, found = game.goal, 0
    for sample in range(first, first + hits.size):
        draw_plain(game, branch(key, sample))
        reset(game)
        for member in steering.members:
            member.room = member.start
        weight, when = 1.0, -1
        for period in range(goal.periods):
            seek(game.draws.stream, branch(key, sample), -2 - period)
            steering.changed[0] = False
            weight *= _steer_factors(game, steering, period)
            for member in steering.members:
                if _is_steered(game, member):
                    weight *= _steer_claims(game, steering, member, period)
            if steering.changed[0]:
                gather(game)
            advance(game, period)
            if game.state.clock[0].counted >= goal.needed and when < 0:
                when = period
                if not goal.play_on:
                    break
        if when >= 0:
            write_hit(game, hits[found], sample, when, weight)
            found += 1
    return found
