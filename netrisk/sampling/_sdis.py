"""The thesis's state-dependent importance sampler (section 5.4.3 and Remark 5.3)."""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import branch, exponential, hazard_between, seek, uniform
from netrisk.market._draws import Draws, Sources, draw_plain, put, total_up
from netrisk.market._period import ALIVE, Goal, Market, State, advance, reset
from netrisk.models._laws import hazard
from netrisk.models.checks import Array
from netrisk.sampling._batch import add_hit


class Steering(NamedTuple):
    members: Array  # the target's insurers
    essential: Array  # for each source: is it in every optimal cover?
    factors: int
    a: float
    theta: float
    epsilon: float


@inline
def _mix(sources: Sources, draws: Draws, source: int, slot: int, size: float, chance: float) -> float:
    """Turn a plain draw into one that exceeds ``size`` with the given chance. Return the likelihood ratio.

    A size that is likelier than that already is left alone: making it rarer would give huge weights.
    """
    level = hazard(sources.laws, source, size)
    if not -math.log(chance) < level < 700:
        return 1.0
    if uniform(draws.stream) < chance:
        put(sources, draws, source, slot, level + exponential(draws.stream))
        return math.exp(-level) / chance
    if draws.hazards[slot] > level:
        put(sources, draws, source, slot, hazard_between(draws.stream, 0.0, level))
    return -math.expm1(-level) / (1 - chance)


@inner
def _steer_factors(
    market: Market, sources: Sources, state: State, draws: Draws, steering: Steering, room: Array, t: int
) -> float:
    weight = 1.0
    for factor in range(steering.factors):
        distance = math.inf
        for m, i in enumerate(steering.members):
            insurer = market.insurers[i]
            claims = draws.starts[insurer.own, t + 1] - draws.starts[insurer.own, t]
            for load in market.loads[insurer.load0 : insurer.load1]:
                if load.factor == factor and load.loading * claims > 0 and state.companies[i].failed == ALIVE:
                    distance = min(distance, room[m] / (steering.factors * load.loading * claims))
        if 0 < distance < math.inf:
            chance = (
                steering.theta / (draws.totals.shape[0] - t)
                if steering.essential[factor]
                else steering.epsilon
            )
            weight *= _mix(sources, draws, factor, draws.starts[factor, t], steering.a * distance, chance)
    return weight


@inner
def _steer_claims(
    market: Market, sources: Sources, draws: Draws, steering: Steering, room: Array, m: int, t: int
) -> float:
    """``room`` is the reserve less the auxiliary process (5.41), which ignores reinsurance."""
    insurer = market.insurers[steering.members[m]]
    first, stop = draws.starts[insurer.own, t], draws.starts[insurer.own, t + 1]
    room[m] += market.premiums[steering.members[m]]
    for load in market.loads[insurer.load0 : insurer.load1]:
        room[m] -= (stop - first) * load.loading * draws.values[draws.starts[load.factor, t]]
    if insurer.attritional >= 0:
        room[m] -= draws.values[draws.starts[insurer.attritional, t]]
    remaining = draws.starts[insurer.own, -1] - first
    chance = steering.theta / remaining if steering.essential[insurer.own] else steering.epsilon
    weight = 1.0
    for slot in range(first, stop):
        if room[m] > 0:
            weight *= _mix(sources, draws, insurer.own, slot, steering.a * room[m], chance)
        room[m] -= draws.values[slot]
    return weight


@kernel
def sample_sdis(
    market: Market,
    sources: Sources,
    goal: Goal,
    state: State,
    draws: Draws,
    steering: Steering,
    room: Array,
    key: int,
    first: int,
    hits: Array,
) -> int:
    size = 0
    for sample in range(first, first + hits.size):
        draw_plain(sources, draws, branch(key, sample))
        seek(draws.stream, branch(key, sample), -2)
        reset(market, state)
        for m, i in enumerate(steering.members):
            room[m] = market.reserves[i]
        weight, lost = 1.0, 0
        for t in range(goal.periods):
            weight *= _steer_factors(market, sources, state, draws, steering, room, t)
            for m, i in enumerate(steering.members):
                if state.companies[i].failed == ALIVE:
                    weight *= _steer_claims(market, sources, draws, steering, room, m, t)
            total_up(market, draws, -1, t, t + 1)
            lost += advance(market, state, draws.totals[t], goal.members, t)
            if lost >= goal.needed and (t + 1 == goal.periods or not goal.play_on):
                size = add_hit(
                    hits, size, sample, t, weight, state.companies[: market.insurers.size], math.nan
                )
                break
    return size
