"""A *product*: given what its members share, choose who fails, and let each fail by its own walk.

The shared draws are played alone, which leaves each member a margin and so a barrier. Its *odds* G are
then about its chance of failing by its own draws, and r is the ratio of those draws when it is made to.
Exactly k members are chosen, in proportion to the product of their odds, so the ratio is

    e_k(G r) / e_k(G),

where e_k is the sum of the products of k of them. No route is ever listed.
"""

import math
from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._linking import shared
from netrisk.engine._random import uniform
from netrisk.market.rules._period import realise, replay
from netrisk.market.rules._records import ALIVE
from netrisk.models.checks import Array
from netrisk.sampling._proposal import Trial
from netrisk.sampling._walks import aimed_at, draw_step, highest_reached, row_of, steps_of

_MEDIAN = math.log(2)


@shared
def play_shared(trial: Trial, own: int) -> None:
    """Write a row of ``scratch.margins``, from the path without the sources of that row of ``owned``."""
    draws, side, slot = trial.game.draws, trial.side, 0
    for source, owned in enumerate(trial.proposal.owned[own]):
        side.draws.starts[source, 0] = slot
        for period in range(draws.starts.shape[1] - 1):
            if not owned:
                for place in range(draws.starts[source, period], draws.starts[source, period + 1]):
                    side.draws.hazards[slot] = draws.hazards[place]
                    slot += 1
            elif side.sources.single[source]:
                side.draws.hazards[slot] = _MEDIAN
                slot += 1
            side.draws.starts[source, period + 1] = slot
    realise(side)
    replay(side)
    for c, company in enumerate(side.state.companies):
        margin = company.reserve - side.market.reserves[c]
        trial.scratch.margins[own, c] = margin if company.failed == ALIVE else -math.inf
    trial.scratch.played[own] = True


@inner
def _setting(trial: Trial, product: Any) -> tuple[Array, int]:
    """The members for the band of the anchor's largest draw, and that draw's period."""
    draws, largest, when = trial.game.draws, 0.0, 0
    if product.anchor >= 0:
        for period in range(draws.starts.shape[1] - 1):
            for slot in range(draws.starts[product.anchor, period], draws.starts[product.anchor, period + 1]):
                if draws.hazards[slot] > largest:
                    largest, when = draws.hazards[slot], period
    first = product.member0 + 0
    for edge in trial.proposal.bands[product.band0 : product.band1]:
        if largest > edge:
            first += product.size
    if product.own >= 0 and not trial.scratch.played[product.own]:
        play_shared(trial, product.own)
    return trial.proposal.members[first : first + product.size], when


@inline
def _is_lost(trial: Trial, product: Any, member: Any) -> bool:
    """Whether the shared draws alone fail it."""
    return product.own >= 0 and trial.scratch.margins[product.own, member.company] == -math.inf


@inline
def _barrier(trial: Trial, product: Any, member: Any, walk: Any) -> float:
    """In cells, or NaN if the walk is not meant for such a margin."""
    margin = walk.usual if product.own < 0 else trial.scratch.margins[product.own, member.company]
    if not walk.least < margin <= walk.most:
        return math.nan
    return (margin + walk.offset) / walk.cell


@inner
def _walk_ratio(trial: Trial, walk: Any, period: int, barrier: float, reached: int) -> float:
    """The ratio of a path that reaches so far, under the mixture of the walk's aims."""
    proposal, ratio = trial.proposal, 0.0
    chances = row_of(proposal.numbers, walk, steps_of(proposal.steps, walk, period)[0].value)
    for aim in proposal.aims[walk.aim0 : walk.aim1]:
        whole = aimed_at(chances, walk.top, aim.fraction * barrier)
        if whole <= reached:
            ratio += aim.chance / chances[whole]
    return ratio


@inline
def _walk_odds(trial: Trial, walk: Any, period: int, barrier: float) -> float:
    """A path that is sure to fail has the highest ratio, which is one over the chance of failing."""
    if math.isnan(barrier):
        return 0.0
    return walk.strength / _walk_ratio(trial, walk, period, barrier, walk.top)


@inner
def _fill_odds(trial: Trial, product: Any, members: Array, period: int) -> int:
    """Write the members' odds. Return the number that have any."""
    able = 0
    for m, member in enumerate(members):
        odds = 1.0
        if not _is_lost(trial, product, member):
            odds = 0.0
            for walk in trial.proposal.walks[member.walk0 : member.walk1]:
                odds += _walk_odds(trial, walk, period, _barrier(trial, product, member, walk))
        trial.scratch.standings[m].odds = odds
        able += odds > 0
    return able


@inner
def _fill_selections(trial: Trial, size: int, most: int, of_odds: bool) -> None:
    """Write ``scratch.selections`` up to ``most`` members, from their odds or else from ``failing``."""
    sums = trial.scratch.selections
    for j in range(most + 1):
        sums[size, j] = 1.0 if j == 0 else 0.0
    for m in range(size - 1, -1, -1):
        standing = trial.scratch.standings[m]
        factor = standing.odds if of_odds else standing.failing
        sums[m, 0] = 1.0
        for j in range(1, most + 1):
            sums[m, j] = sums[m + 1, j] + factor * sums[m + 1, j - 1]


@inner
def _sizes(trial: Trial, product: Any, members: Array, period: int) -> tuple[int, float]:
    """How many members are chosen, and the chance of one more. It fills the odds and their selections."""
    able = _fill_odds(trial, product, members, period)
    needed = min(product.needed + 0, able)
    _fill_selections(trial, members.size, needed + 1, True)
    sums = trial.scratch.selections[0]
    while sums[needed] == 0:  # So many odds multiply to less than floating point holds.
        needed -= 1
    return needed, product.more if sums[needed + 1] > 0 else 0.0


@inner
def choose_part(trial: Trial, choices: Array) -> None:
    left, k = uniform(trial.game.draws.stream), 0
    while k + 1 < choices.size and left > choices[k].chance:
        left -= choices[k].chance
        k += 1
    trial.scratch.part_of[trial.proposal.parts[choices[k].part].source] = choices[k].part


@inline
def choice_ratio(trial: Trial, choices: Array) -> float:
    ratio = 0.0
    for choice in choices:
        ratio += choice.chance * trial.scratch.part_ratios[choice.part]
    return ratio


@inner
def _draw_walk(trial: Trial, number: int, period: int, barrier: float) -> None:
    """Choose an aim, and then each step's score."""
    proposal, stream = trial.proposal, trial.game.draws.stream
    walk = proposal.walks[number]
    left, k = uniform(stream), walk.aim0 + 0
    while k + 1 < walk.aim1 and left > proposal.aims[k].chance:
        left -= proposal.aims[k].chance
        k += 1
    steps = steps_of(proposal.steps, walk, period)
    chances = row_of(proposal.numbers, walk, steps[0].value)
    whole = aimed_at(chances, walk.top, proposal.aims[k].fraction * barrier)
    first = walk.step0 + (period * walk.steps if walk.timed else 0)
    for k, step in enumerate(steps):
        chosen = trial.scratch.scores[step.source, step.period]
        chosen.step, chosen.score = first + k, draw_step(proposal.numbers, walk, steps, k, whole, stream)
        trial.scratch.walk_of[step.source] = number
        if whole > 0:
            whole = min(whole + step.drift, walk.top) - chosen.score


@inner
def _fail_member(trial: Trial, product: Any, member: Any, standing: Any, period: int) -> None:
    proposal, stream = trial.proposal, trial.game.draws.stream
    if uniform(stream) < member.heavy:
        choose_part(trial, proposal.choices[member.choice0 : member.choice1])
        return
    left, barrier = uniform(stream) * standing.odds, 0.0
    for number in range(member.walk0, member.walk1):
        own = _barrier(trial, product, member, proposal.walks[number])
        odds = _walk_odds(trial, proposal.walks[number], period, own)
        if odds > 0 and left >= 0:
            standing.walk, barrier, left = number, own, left - odds
    _draw_walk(trial, standing.walk, period, barrier)


@shared
def choose_members(trial: Trial, number: int) -> int:
    """Choose a product's members and their ways, from the shared draws of ``game.draws``.

    Return how many have draws to change.
    """
    product, stream, sums = trial.proposal.products[number], trial.game.draws.stream, trial.scratch.selections
    members, period = _setting(trial, product)
    wanted, more = _sizes(trial, product, members, period)
    if uniform(stream) < more:
        wanted += 1
    changed = 0
    for m, member in enumerate(members):
        standing = trial.scratch.standings[m]
        standing.walk = -1
        if wanted and uniform(stream) * sums[m, wanted] >= sums[m + 1, wanted]:
            wanted -= 1
            if not _is_lost(trial, product, member):
                _fail_member(trial, product, member, standing, period)
                changed += 1
    return changed


@inner
def _failing(trial: Trial, product: Any, member: Any, standing: Any, period: int) -> float:
    """A member's odds times its ratio."""
    if _is_lost(trial, product, member):
        return 1.0
    proposal, walked = trial.proposal, 0.0
    for number in range(member.walk0, member.walk1):
        walk = proposal.walks[number]
        barrier = _barrier(trial, product, member, walk)
        if not math.isnan(barrier):
            steps = steps_of(proposal.steps, walk, period)
            reached = highest_reached(proposal.numbers, walk, steps, trial.game.draws)
            ratio = _walk_ratio(trial, walk, period, barrier, reached)
            if ratio > 0:
                walked += _walk_odds(trial, walk, period, barrier) * ratio
            if number == standing.walk:
                standing.reached = reached / barrier if barrier > 0 else math.nan
    planted = choice_ratio(trial, proposal.choices[member.choice0 : member.choice1])
    return (1 - member.heavy) * walked + member.heavy * standing.odds * planted


@shared
def product_ratio(trial: Trial, number: int) -> float:
    """A product's ratio at ``game.draws``, once the parts' ratios are known."""
    product, sums = trial.proposal.products[number], trial.scratch.selections[0]
    members, period = _setting(trial, product)
    needed, more = _sizes(trial, product, members, period)
    fewer, further = sums[needed], sums[needed + 1]
    for m, member in enumerate(members):
        standing = trial.scratch.standings[m]
        standing.failing = _failing(trial, product, member, standing, period) if standing.odds > 0 else 0.0
    _fill_selections(trial, members.size, needed + 1, False)
    ratio = (1 - more) * sums[needed] / fewer
    if more > 0:
        ratio += more * sums[needed + 1] / further
    return ratio
