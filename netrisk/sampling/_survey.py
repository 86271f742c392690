"""What the pilot looks at: the make-up of sampled default paths, and the least draws that fail a target."""

from typing import Any, NamedTuple

from netrisk.compiled._jit import inner, kernel
from netrisk.market._draws import Draws, Sources, total_up
from netrisk.market._period import Goal, Market, State, record, replay
from netrisk.models._laws import draw_at
from netrisk.models.checks import Array
from netrisk.sampling._batch import Plan, Work, draw_path, move_pivot
from netrisk.sampling._mixture import density_ratio

JUMP = record("hit part source period", "hazard")
HIGHEST_HAZARD = 400.0


class Survey(NamedTuple):
    watched: Array  # sources
    component: Array  # [hit]
    terms: Array  # [hit, component]
    counts: Array  # [hit, watched, period]
    hazard_sums: Array  # [hit, watched]
    jumps: Array  # of JUMP


@kernel
def survey_hits(plan: Plan, work: Work, key: int, hits: Array, survey: Survey) -> int:
    """Draw each hit's path again and describe it. The draws are left at the last one."""
    size = 0
    for k, hit in enumerate(hits):
        if k == 0 or hit.sample != hits[k - 1].sample:
            draw_path(plan, work, key, hit.sample)
        move_pivot(plan, work, hit.hazard)
        density_ratio(plan.sources, plan.proposal, work.draws, work.notes)
        survey.component[k] = work.notes.sizes[2]
        for c in range(work.notes.terms.size):
            survey.terms[k, c] = work.notes.terms[c]
        for w, source in enumerate(survey.watched):
            survey.hazard_sums[k, w] = work.notes.seen[source].hazard_sum
            for t in range(survey.counts.shape[2]):
                survey.counts[k, w, t] = work.draws.starts[source, t + 1] - work.draws.starts[source, t]
        for plant in work.notes.plants[: work.notes.sizes[0]]:
            jump = survey.jumps[size]
            jump.hit, jump.part, jump.source, jump.period = k, plant.part, plant.source, plant.period
            jump.hazard = work.draws.hazards[plant.slot]
            size += 1
    return size


@inner
def _set(market: Market, sources: Sources, draws: Draws, source: int, period: int, value: float) -> None:
    draws.values[draws.starts[source, period]] = value
    total_up(market, draws, sources.insurer[source], period, period + 1)


@inner
def _put_back(market: Market, sources: Sources, draws: Draws, jump: Any) -> None:
    old = draws.hazards[draws.starts[jump.source, jump.period]]
    _set(market, sources, draws, jump.source, jump.period, old)


@inner
def _least_hazard(
    market: Market, sources: Sources, state: State, draws: Draws, goal: Goal, jump: Any
) -> float:
    """Bisect a draw down from a hazard at which the target fails, and leave it at the answer."""
    low, high = 0.0, jump.hazard
    while high - low > 0.1:
        hazard = max((low + high) / 2, high - 1) if high == jump.hazard and low == 0 else (low + high) / 2
        _set(market, sources, draws, jump.source, jump.period, draw_at(sources.laws, jump.source, hazard))
        low, high = (low, hazard) if replay(market, state, draws.totals, goal) >= 0 else (hazard, high)
    _set(market, sources, draws, jump.source, jump.period, draw_at(sources.laws, jump.source, high))
    return high


@kernel
def shrink_jumps(
    market: Market, sources: Sources, state: State, draws: Draws, goal: Goal, jumps: Array
) -> bool:
    """If the jumps fail the target, make each in turn as small as will do, or 0 if it is not needed.

    Each is in a different source. The path is put back as it was.
    """
    for jump in jumps:
        slot = draws.starts[jump.source, jump.period]
        draws.hazards[slot] = draws.values[slot]  # Only values matter here, so this keeps the old one.
        _set(
            market, sources, draws, jump.source, jump.period, draw_at(sources.laws, jump.source, jump.hazard)
        )
    fails = replay(market, state, draws.totals, goal) >= 0
    for jump in jumps[: jumps.size * fails]:
        _put_back(market, sources, draws, jump)
        needed = replay(market, state, draws.totals, goal) < 0
        jump.hazard = _least_hazard(market, sources, state, draws, goal, jump) if needed else 0.0
    for jump in jumps:
        _put_back(market, sources, draws, jump)
    return fails
