"""A *walk*: a company's draws, each scored by the harm that it does, added up period by period.

Scores are whole cells, so the walk's law is a table. Write V_i(x) for the chance that the steps from i on
reach the barrier x, F_i for the law of step i's score, and d_i for its drift. Then

    V_i(x) = sum_j F_i(j) V_{i+1}(min(x + d_i, top) - j),   and V(x) = 1 for x <= 0.

V counts every way of covering the barrier at once: one huge draw, a dozen capped ones, early or late.
Drawing each step's score in proportion to its term gives a path of the model *given* that the walk reaches
x. Its ratio to the model's law is 1 / V_0(x) if it does, and 0 if not. The score ``top`` stands for that
or more.
"""

import math
from typing import Any

import numba

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import hazard_between, uniform
from netrisk.market.rules._records import Draws
from netrisk.models.checks import Array

NEGLIGIBLE = 1e-10
"""A count is left out if its chance is so small a share of that of the top score, the least of all."""
_LEAST_CHANCE = 1e-280

_pasted: Any = numba.njit(inline="always")
"""Without reference counts no compiled function may return a slice, so one is pasted into its callers."""


@_pasted
def row_of(numbers: Array, walk: Any, row: int) -> Array:
    start = walk.base + row * (walk.top + 2)
    return numbers[start : start + walk.top + 2]


@inline
def _log_chance_of_none(law: Any, scoring: float) -> float:
    """The draws that score are a thinned count, whose mean and excess are ``scoring`` times the law's."""
    if law.excess == 0:
        return -law.mean * scoring
    return -law.mean / law.excess * math.log1p(law.excess * scoring)


@inline
def _log_rise(law: Any, scoring: float, count: int) -> float:
    """Panjer's ratio of the chance that count + 1 draws score to that of ``count``."""
    rise = scoring * (law.mean + count * law.excess) / ((1 + law.excess * scoring) * (count + 1))
    return math.log(max(rise, _LEAST_CHANCE))


@inner
def _convolve(one: Array, other: Array, out: Array, top: int) -> None:
    for j in range(top + 1):
        out[j] = 0.0
    tail = 0.0  # Of ``other``, from top - i on.
    for i in range(top + 1):
        tail += other[top - i]
        if one[i] > _LEAST_CHANCE:
            for j in range(top - i):
                out[i + j] += one[i] * other[j]
            out[top] += one[i] * tail


@inner
def _fill_totals(numbers: Array, walk: Any, steps: Array, laws: Array, first: int, free: int) -> int:
    """Tabulate the steps that share the first one's edges, in the rows from ``free``. Return the next row.

    Steps with one law of counts share a row of totals, which the caller has numbered.
    """
    edges, top = row_of(numbers, walk, steps[first].edges), walk.top
    scoring, none, one = math.exp(-edges[1]), row_of(numbers, walk, free), row_of(numbers, walk, free + 1)
    for j in range(top + 1):
        none[j], one[j] = 1.0 if j == 0 else 0.0, 0.0
        if j > 0 and edges[j] < math.inf:
            one[j] = -math.exp(edges[1] - edges[j]) * math.expm1(edges[j] - edges[j + 1])
    deepest = 1
    for k in range(first, steps.size):
        step, law = steps[k], laws[k]
        if step.edges != steps[first].edges:
            continue
        total = row_of(numbers, walk, step.total)
        if total[top + 1] == 0:  # This last place holds one more than the most draws that score.
            count, log_chance = 0, _log_chance_of_none(law, scoring)
            while True:
                if deepest < min(count, top):
                    deepest += 1
                    below, made = (
                        row_of(numbers, walk, free + deepest - 1),
                        row_of(numbers, walk, free + deepest),
                    )
                    _convolve(one, below, made, top)
                chance, power = math.exp(log_chance), row_of(numbers, walk, free + min(count, top))
                for j in range(top + 1):
                    total[j] += chance * power[j]
                small = chance < max(NEGLIGIBLE * total[top], _LEAST_CHANCE)
                if count >= law.cap or (small and count > law.mean * scoring):
                    break
                log_chance += _log_rise(law, scoring, count)
                count += 1
            total[top + 1] = count + 1
        step.scoring, step.powers, step.most = scoring, free, int(total[top + 1]) - 1
        step.deepest = min(step.most, top)
    return free + deepest + 1


@inline
def _value(numbers: Array, walk: Any, steps: Array, k: int, barrier: int) -> float:
    if barrier <= 0:
        return 1.0
    return row_of(numbers, walk, steps[k].value)[barrier] if k < steps.size else 0.0


@inner
def _fill_values(numbers: Array, walk: Any, steps: Array) -> None:
    top = walk.top
    for k in range(steps.size - 1, -1, -1):
        total, value = row_of(numbers, walk, steps[k].total), row_of(numbers, walk, steps[k].value)
        later = row_of(numbers, walk, steps[min(k + 1, steps.size - 1)].value)
        value[0] = 1.0
        for x in range(1, top + 1):
            barrier, found = max(min(x + steps[k].drift, top), 0), 0.0
            for j in range(barrier, top + 1):
                found += total[j]
            for j in range(barrier if k + 1 < steps.size else 0):
                found += total[j] * later[barrier - j]
            value[x] = found if found > _LEAST_CHANCE else 0.0


@kernel
def tabulate(walks: Array, steps: Array, laws: Array, numbers: Array, free: int) -> int:
    """Fill one walk's rows, of which the edges are given and the rest are 0. Return the number in use.

    ``laws`` are the steps' counts. The powers take the rows from ``free`` on.
    """
    walk = walks[0]
    for k, step in enumerate(steps):
        if step.powers < 0:
            free = _fill_totals(numbers, walk, steps, laws, k, free)
    for first in range(0, steps.size, walk.steps):
        _fill_values(numbers, walk, steps[first : first + walk.steps])
    return free


@_pasted
def steps_of(steps: Array, walk: Any, period: int) -> Array:
    """The walk's steps, given the period of the anchor."""
    first = walk.step0 + (period * walk.steps if walk.timed else 0)
    return steps[first : first + walk.steps]


@inline
def aimed_at(chances: Array, top: int, barrier: float) -> int:
    """The whole barrier for a real one: at most the highest that the walk can reach."""
    whole = int(math.ceil(min(max(barrier, 0.0), top) - 1e-9))
    while chances[whole] == 0:
        whole -= 1
    return whole


@inner
def highest_reached(numbers: Array, walk: Any, steps: Array, draws: Draws) -> int:
    """The highest barrier that a path's walk reaches."""
    reached = 0
    for k in range(steps.size - 1, -1, -1):
        step = steps[k]
        edges = row_of(numbers, walk, step.edges)
        for slot in range(draws.starts[step.source, step.period], draws.starts[step.source, step.period + 1]):
            hazard = draws.hazards[slot]
            if hazard >= edges[1]:
                low, high = 1, walk.top + 1
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if edges[middle] <= hazard else (low, middle)
                reached += low
        reached = walk.top if reached >= walk.top else min(max(reached - step.drift, 0), walk.top)
    return reached


@inner
def draw_step(numbers: Array, walk: Any, steps: Array, k: int, barrier: int, stream: Array) -> int:
    """Step k's score, given that the walk reaches the barrier, which is that before the step's drift."""
    total, left = row_of(numbers, walk, steps[k].total), uniform(stream)
    if barrier > 0:
        left *= _value(numbers, walk, steps, k, barrier)
        barrier = min(barrier + steps[k].drift, walk.top)
    chosen = 0
    for score in range(walk.top + 1):
        term = total[score] * _value(numbers, walk, steps, k + 1, barrier - score)
        if term > 0:
            chosen, left = score, left - term
            if left < 0:
                break
    return chosen


@inner
def draw_count(numbers: Array, walk: Any, step: Any, law: Any, score: int, stream: Array) -> int:
    """The number of a step's draws that score, given their total."""
    if score == 0:
        return 0
    left = uniform(stream) * row_of(numbers, walk, step.total)[score]
    chosen, log_chance = 1, _log_chance_of_none(law, step.scoring)
    for count in range(1, step.most + 1):
        log_chance += _log_rise(law, step.scoring, count - 1)
        term = math.exp(log_chance) * row_of(numbers, walk, step.powers + min(count, step.deepest))[score]
        if term > 0:
            chosen, left = count, left - term
            if left < 0:
                break
    return chosen


@inner
def _score_at(one: Array, rest: Array, top: int, owed: int, exact: bool, left: float) -> int:
    """Take each score's term from ``left``, and return the score at which it is used up.

    A term is the chance of the score, times that of the other draws making up ``owed``: exactly, or at least.
    """
    tail, chosen = 0.0, 1
    if not exact:
        for j in range(max(owed, 0), top + 1):
            tail += rest[j]
    for score in range(1, (owed if exact else top) + 1):
        if score <= owed:
            tail = rest[owed - score] + (0.0 if exact else tail)
        if one[score] * tail > 0:
            chosen, left = score, left - one[score] * tail
            if left < 0:
                break
    return chosen


@inner
def draw_scoring(numbers: Array, walk: Any, step: Any, score: int, hazards: Array, stream: Array) -> None:
    """Fill ``hazards`` with draws that all score, given their total."""
    edges, one = row_of(numbers, walk, step.edges), row_of(numbers, walk, step.powers + 1)
    exact, owed = score < walk.top, score
    for k in range(hazards.size):
        rest = row_of(numbers, walk, step.powers + min(hazards.size - k - 1, step.deepest))
        whole = row_of(numbers, walk, step.powers + min(hazards.size - k, step.deepest))
        chance = 0.0
        for j in range(max(owed, 0), (owed if exact else walk.top) + 1):
            chance += whole[j]
        own = _score_at(one, rest, walk.top, owed, exact, chance * uniform(stream))
        hazards[k] = hazard_between(stream, edges[own], edges[own + 1])
        owed -= own
