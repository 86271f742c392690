"""The jump chain of a Jackson network: forwards with splitting, and backwards in time."""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import exponential, pick, seek, uniform
from netrisk.models.checks import Array


class Chain(NamedTuple):
    """The uniformised chain. A transition moves a customer between stations, or from or to the last index."""

    cumulative: Array
    sources: Array
    targets: Array
    inside: Array  # 1 for the target's stations, and 0 for the others and the outside
    level: int


@inline
def _step(chain: Chain, stream: Array, state: Array) -> tuple[int, int]:
    """Make one transition and return its ends, which are equal if nothing moved.

    The last entry counts the total, negated.
    """
    move = 0
    if chain.cumulative.size > 24:
        move = pick(stream, chain.cumulative)
    else:  # Counting has no branch to mispredict.
        u = uniform(stream) * chain.cumulative[-1]
        for k in range(chain.cumulative.size - 1):
            move += chain.cumulative[k] <= u
    source, target = chain.sources[move], chain.targets[move]
    if state[source] == 0 and source < state.size - 1:
        return source, source
    state[source] -= 1
    state[target] += 1
    return source, target


@inline
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inline
def _milestone(gap: float, counted: float, level: int) -> int:
    """Levels still to go. Only the target itself is level 0."""
    return 0 if counted >= level else max(1, math.ceil(gap - 1e-9))


@inner
def _descend(
    chain: Chain,
    slopes: Array,
    offset: float,
    copies: int,
    roulette: bool,
    most: int,
    stream: Array,
    stack: Array,
    state: Array,
) -> tuple[float, int]:
    """Algorithm SA from the state in ``stack[0]``, depth first, and the transitions that it took.

    The value is NaN if ``most`` transitions are too few.

    A row of the stack is a state, then its level, the number of particles that wait there, and how often
    they have been split. With ``roulette``, a particle that falls well back either dies or takes on its
    parent's weight, and one of full weight starts afresh from the level that it has fallen to.
    """
    size, depth, found, steps = state.size, 0, 0.0, 0
    first = _milestone(offset + _dot(slopes, stack[0]), _dot(chain.inside, stack[0]), chain.level)
    stack[0, size], stack[0, size + 1], stack[0, size + 2] = first, 1, 0
    while first and depth >= 0:
        if stack[depth, size + 1] == 0:
            depth -= 1
            continue
        stack[depth, size + 1] -= 1
        for i in range(size):
            state[i] = stack[depth, i]
        own, gap, counted = stack[depth, size], offset + _dot(slopes, state), _dot(chain.inside, state)
        splits = stack[depth, size + 2]
        while state[-1] < 0:
            steps += 1
            if steps > most:
                return math.nan, steps
            source, target = _step(chain, stream, state)
            gap, counted = (
                gap + slopes[target] - slopes[source],
                counted + chain.inside[target] - chain.inside[source],
            )
            now = _milestone(gap, counted, chain.level)
            if now == 0:
                found += float(copies) ** float(-splits)
                break
            if now < own:  # Crossing k levels at once makes copies^k particles.
                depth += 1
                if depth == stack.shape[0]:
                    return math.nan, steps
                for i in range(size):
                    stack[depth, i] = state[i]
                stack[depth, size], stack[depth, size + 1] = now, copies ** (own - now)
                stack[depth, size + 2] = splits + own - now
                break
            if roulette and not splits:
                own = now
            elif roulette and now > own + 2:
                if uniform(stream) * copies > 1:
                    break
                own, splits = own + 1, splits - 1
    return (found if first else 1.0), steps


@kernel
def sample_splitting(
    chain: Chain,
    slopes: Array,
    offset: float,
    copies: int,
    roulette: bool,
    most: int,
    starts: Array,
    chances: Array,
    key: int,
    stream: Array,
    stack: Array,
    state: Array,
    out: Array,
    allowed: int,
) -> int:
    """Return the transitions taken. It stops, with a NaN, at the sample that exceeds ``allowed`` in all."""
    used = 0
    for k in range(out.size):
        seek(stream, key, k)
        start = pick(stream, chances)
        for i in range(state.size):
            stack[0, i] = starts[start, i]
        left = min(most, allowed - used)
        out[k], steps = _descend(chain, slopes, offset, copies, roulette, left, stream, stack, state)
        used += steps
        if math.isnan(out[k]):
            break
    return used


@inner
def _draw_at_level(chain: Chain, loads: Array, ways: Array, stream: Array, state: Array) -> None:
    """A stationary state with exactly ``level`` customers in the target.

    ``ways[i, n]`` is the sum, over the ways to put n customers in the target's stations from i on,
    of the product of their loads relative to the highest.
    """
    left, state[-1] = chain.level, 0
    for i in range(loads.size):
        state[i] = 0
        if chain.inside[i]:
            while left and uniform(stream) * ways[i, left] >= ways[i + 1, left]:
                state[i] += 1
                left -= 1
        elif loads[i] > 0:
            state[i] = int(exponential(stream) / -math.log(loads[i]))
        state[-1] -= state[i]


@kernel
def sample_reversed(
    chain: Chain,
    loads: Array,
    ways: Array,
    start: Array,
    key: int,
    stream: Array,
    state: Array,
    out: Array,
    allowed: int,
) -> int:
    """Run the time-reversed chain from the level until it is empty or back there.

    ``out`` gets its number of visits to ``start``, which is laid out like ``state``. ``allowed`` and the
    result are as in ``sample_splitting``.
    """
    used = 0
    for k in range(out.size):
        seek(stream, key, k)
        _draw_at_level(chain, loads, ways, stream, state)
        counted, visits = chain.level, 0
        used += state.size + chain.level  # Drawing the state costs about as much as these transitions.
        while state[-1]:
            used += 1
            if used > allowed:
                out[k] = math.nan
                return used
            source, target = _step(chain, stream, state)
            counted += chain.inside[target] - chain.inside[source]
            if counted >= chain.level:
                break
            if state[-1] == start[-1]:
                same = True
                for i in range(state.size):
                    same &= state[i] == start[i]
                visits += same
        out[k] = visits
    return used
