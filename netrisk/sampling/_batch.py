"""Fill a batch with weighted default paths, by plain or by importance sampling."""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import branch, exponential, hazard_between
from netrisk.market._draws import Draws, Sources, draw_plain, put, total_up
from netrisk.market._period import Goal, Market, State, record, replay
from netrisk.models.checks import Array
from netrisk.sampling._mixture import (
    Notes,
    Proposal,
    bin_of,
    density_ratio,
    draw_mixed,
    renote,
    shape_ratio,
    take_notes,
)

# hazard: of the pivot if it was moved, else NaN
HIT = record("sample period overcharged", "weight loss hazard")
HITS_PER_SAMPLE = 5
_BISECTIONS = 6
_STRATA = (0.0, 0.7, 2.5)  # above the threshold; the last is open-ended


class Plan(NamedTuple):
    market: Market
    sources: Sources
    goal: Goal
    proposal: Proposal


class Work(NamedTuple):
    state: State
    draws: Draws
    notes: Notes


@inner
def add_hit(
    hits: Array, size: int, sample: int, period: int, weight: float, insurers: Array, hazard: float
) -> int:
    """Record a default path, given the state in which it leaves the insurers."""
    hit = hits[size]
    hit.sample, hit.period, hit.weight, hit.hazard = sample, period, weight, hazard
    hit.loss, hit.overcharged = 0.0, False
    for insurer in insurers:
        hit.loss -= min(insurer.reserve, 0.0)
        hit.overcharged |= insurer.overcharged
    return size + 1


@kernel
def sample_crude(
    market: Market, sources: Sources, goal: Goal, state: State, draws: Draws, key: int, hits: Array
) -> int:
    size = 0
    for sample in range(hits.size):
        draw_plain(sources, draws, branch(key, sample))
        total_up(market, draws, -1, 0, goal.periods)
        period = replay(market, state, draws.totals, goal)
        if period >= 0:
            size = add_hit(hits, size, sample, period, 1.0, state.companies[: market.insurers.size], math.nan)
    return size


@inline
def _pivot(notes: Notes) -> int:
    """The last in time of the parts' big draws, or -1. The choice must not depend on its size."""
    last = -1
    for k in range(notes.sizes[0]):
        if notes.plants[k].part >= 0 and (last < 0 or notes.plants[k].period >= notes.plants[last].period):
            last = k
    return last


@inline
def _move(plan: Plan, work: Work, plant: Any, hazard: float) -> None:
    renote(work.draws, work.notes, plant.source, plant.slot, hazard)
    put(plan.sources, work.draws, plant.source, plant.slot, hazard)
    total_up(plan.market, work.draws, plan.sources.insurer[plant.source], plant.period, plant.period + 1)


@inline
def _own_share(plan: Plan, work: Work, plant: Any) -> float:
    """The pivot's own density ratio at its present size, over the whole mixture's."""
    shape, at = plan.proposal.parts[plant.part].shape, bin_of(work.draws.hazards[plant.slot])
    return shape_ratio(plan.proposal.shapes, shape, at) / density_ratio(
        plan.sources, plan.proposal, work.draws, work.notes
    )


@inner
def _bracket(plan: Plan, work: Work, plant: Any) -> tuple[float, float]:
    """Close in on a size of the pivot at which the target fails. NaN if it is of no use to."""
    part = plan.proposal.parts[plant.part]
    low, high = part.low, part.high
    for step in range(_BISECTIONS + 2):
        hazard = part.high if step == 0 else part.low if step == 1 else (low + high) / 2
        _move(plan, work, plant, hazard)
        fails = replay(plan.market, work.state, work.draws.totals, plan.goal) >= 0
        if step < 2 and fails == (step == 1):
            return math.nan, math.nan
        low, high = (low, hazard) if fails else (hazard, high)
    # The strata follow the nominal law, which suits only where this draw's ratio drives the mixture's.
    near = 0.0
    for step in range(2):
        _move(plan, work, plant, high + 3 * step)
        share = _own_share(plan, work, plant)
        if step and not share < 4 * near:
            return math.nan, math.nan
        near = share
    return low, high


@inline
def _stratum(stream: Array, stratum: int, low: float, high: float, decay: float) -> tuple[float, float]:
    """A hazard from a stratum, and the nominal density there over the density that it was drawn from."""
    if stratum == len(_STRATA):
        excess = min(exponential(stream) / decay, 500.0)
        hazard = high + _STRATA[-1] + excess
        return hazard, math.exp(decay * excess - hazard) / decay
    start = high + _STRATA[stratum - 1] if stratum else low
    stop = high + _STRATA[stratum]
    return hazard_between(stream, start, stop), -math.exp(-start) * math.expm1(start - stop)


@inner
def _add_strata(
    plan: Plan, work: Work, plant: Any, bracket: tuple[float, float], sample: int, hits: Array, size: int
) -> int:
    decay = plan.proposal.parts[plant.part].decay
    for stratum in range(len(_STRATA) + 1):
        hazard, mass = _stratum(work.draws.stream, stratum, bracket[0], bracket[1], decay)
        _move(plan, work, plant, hazard)
        period = replay(plan.market, work.state, work.draws.totals, plan.goal)
        weight = mass * _own_share(plan, work, plant) if period >= 0 else 0.0
        if weight > 0:
            size = add_hit(
                hits, size, sample, period, weight, work.state.companies[: plan.market.insurers.size], hazard
            )
    return size


@inner
def draw_path(plan: Plan, work: Work, key: int, sample: int) -> bool:
    if not draw_mixed(plan.sources, plan.proposal, work.draws, work.notes, branch(key, sample)):
        return False
    total_up(plan.market, work.draws, -1, 0, plan.goal.periods)
    take_notes(plan.proposal, work.draws, work.notes)
    return True


@inner
def move_pivot(plan: Plan, work: Work, hazard: float) -> None:
    """Turn a freshly drawn path into the one that a hit stands for."""
    if not math.isnan(hazard):
        _move(plan, work, work.notes.plants[_pivot(work.notes)], hazard)


@kernel
def sample_mixed(plan: Plan, work: Work, key: int, refine: bool, hits: Array) -> int:
    """Sample from the mixture. With ``refine``, the last big draw is integrated over by strata.

    The strata cover its sizes from the bracket up, and the draw itself covers those below. So
    nothing is assumed about how failure depends on the size.
    """
    size = 0
    for sample in range(hits.size // HITS_PER_SAMPLE):
        if not draw_path(plan, work, key, sample):
            continue
        pivot, drawn = _pivot(work.notes) if refine else -1, math.nan
        if pivot >= 0:
            plant = work.notes.plants[pivot]
            drawn = work.draws.hazards[plant.slot]
            bracket = _bracket(plan, work, plant)
            if not math.isnan(bracket[0]):
                size = _add_strata(plan, work, plant, bracket, sample, hits, size)
                if drawn >= bracket[0]:
                    continue
        move_pivot(plan, work, drawn)
        period = replay(plan.market, work.state, work.draws.totals, plan.goal)
        weight = (
            1 / density_ratio(plan.sources, plan.proposal, work.draws, work.notes) if period >= 0 else 0.0
        )
        if 0 < weight < math.inf:
            size = add_hit(
                hits, size, sample, period, weight, work.state.companies[: plan.market.insurers.size], drawn
            )
    return size
