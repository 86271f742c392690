"""Draw sampled default paths again, and replay them in other worlds."""

import math

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.market._draws import total_up
from netrisk.market._period import Goal, Market, replay
from netrisk.models._laws import draw_at
from netrisk.models.checks import Array
from netrisk.sampling._batch import Plan, Work, draw_path, move_pivot


@inline
def _redraw(plan: Plan, work: Work, key: int, hits: Array, k: int, afresh: bool) -> None:
    if afresh or k == 0 or hits[k].sample != hits[k - 1].sample:
        draw_path(plan, work, key, hits[k].sample)
    move_pivot(plan, work, hits[k].hazard)


@inline
def _use_reserves(market: Market, reserves: Array) -> None:
    for c, reserve in enumerate(reserves):
        market.reserves[c] = reserve


@kernel
def replay_worlds(
    plan: Plan, work: Work, key: int, hits: Array, worlds: Array, outcomes: Array, companies: Array
) -> None:
    """Replay each hit with each row of ``worlds`` as the reserves, which overwrites those of the plan.

    ``outcomes[hit, world]`` gets whether the target fails and the spillover loss. If ``companies``
    has room, the replays all stop in the hit's own period, and it gets each final reserve and the
    amount that went unpaid to the company.
    """
    goal = plan.goal
    for k in range(hits.size):
        _redraw(plan, work, key, hits, k, False)
        if companies.size and not plan.goal.play_on:
            goal = Goal(plan.goal.members, plan.goal.needed, hits[k].period + 1, True)
        for w in range(worlds.shape[0]):
            _use_reserves(plan.market, worlds[w])
            outcomes[k, w, 0], outcomes[k, w, 1] = (
                replay(plan.market, work.state, work.draws.totals, goal) >= 0,
                0.0,
            )
            for c, company in enumerate(work.state.companies):
                outcomes[k, w, 1] -= min(company.reserve, 0.0) if c < plan.market.insurers.size else 0.0
                if companies.size:
                    companies[k, w, 0, c], companies[k, w, 1, c] = company.reserve, company.unpaid


@inner
def _cap(plan: Plan, work: Work, sources: Array, levels: Array, capped: bool) -> None:
    """Hold the sources' draws down to their ordinary levels, or let them go again."""
    draws = work.draws
    for source in sources:
        for period in range(plan.goal.periods):
            for slot in range(draws.starts[source, period], draws.starts[source, period + 1]):
                if draws.hazards[slot] > levels[source]:
                    draws.values[slot] = draw_at(
                        plan.sources.laws, source, levels[source] if capped else draws.hazards[slot]
                    )
                    total_up(plan.market, draws, plan.sources.insurer[source], period, period + 1)


@inner
def _rank(work: Work, levels: Array, order: Array, rarities: Array) -> int:
    """List the sources that have an unusually big draw, the least unusual first. Return their number."""
    size = 0
    for source, level in enumerate(levels):
        rarity = -math.inf
        for slot in range(work.draws.starts[source, 0], work.draws.starts[source, -1]):
            rarity = max(rarity, work.draws.hazards[slot] - level)
        if rarity > 0:
            at = size
            while at and rarities[at - 1] > rarity:
                order[at], rarities[at] = order[at - 1], rarities[at - 1]
                at -= 1
            order[at], rarities[at] = source, rarity
            size += 1
    return size


@kernel
def find_causes(
    plan: Plan, work: Work, key: int, hits: Array, levels: Array, order: Array, rarities: Array, causes: Array
) -> None:
    """Mark the sources without whose big draws each hit's target would have survived.

    Sources are held down from the least unusual up, many at a time while the target still fails.
    """
    for k in range(hits.size):
        _redraw(plan, work, key, hits, k, True)
        size, done = _rank(work, levels, order, rarities), 0
        width = max(size - 1, 1)
        while done < size:
            block = order[done : min(done + width, size)]
            _cap(plan, work, block, levels, True)
            if replay(plan.market, work.state, work.draws.totals, plan.goal) >= 0:
                done += block.size
                continue
            _cap(plan, work, block, levels, False)
            if block.size == 1:
                causes[k, block[0]] = True
                done += 1
            width = max(block.size // 2, 1)
