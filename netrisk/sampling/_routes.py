"""Play a route over an ordinary path, and make it as likely as it can be while it still meets the goal.

A route is a few *elements*, each with a *cost*: minus the log of its probability. A *jump* is one big
draw. A *surge* is more and larger ordinary draws of a source, in the periods up to its own.
"""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._draws import first_slot, value_sources
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import measured, replay
from netrisk.market.rules._records import DEFICIT, Game, record
from netrisk.models.checks import Array

JUMP, SURGE, DROPPED = range(3)
# on_count: the share of a surge's cost that goes on the number of draws, and not on their sizes
# out: a jump's hazard, or a surge's factors on the mean count and on the hazards
# next: scratch, the place of the route's next element of the same source, or -1
# out, pooled: it serves only to fail the member that owns its source
ELEMENT = record(integers="source period kind next pooled", floats="cost on_count hazard more larger")
# member: the one company that must fail, or -1 for the goal itself; bound: on the total cost,
# or 0 to try the route as it stands
# out: found, and the insurers' deficits just beyond the threshold
ROUTE = record(integers="element0 element1 member found", floats="bound loss")

HIGHEST_COST = 690.0  # About 1e-300.
TOLERANCE = 0.25  # In cost. The pilot refines each threshold anyway.
CROWD = 8
"""More jumps than this in one source keep one size, as a walk will size them anyway."""
_UNTRIED, _LEFT_OUT = 2, 3  # What ``pooled`` holds while it is being worked out.
_GOLDEN = 0.6180339887


class Backdrop(NamedTuple):
    """An ordinary path: each source has its mean number of draws, at evenly spaced quantiles."""

    starts: Array
    hazards: Array
    values: Array
    expected: Array  # by source: the mean number of draws
    most: Array  # by source: the most draws in a period for which there is room
    absent: Array  # by source: it has no ordinary draws or, if it must have one a period, their median
    first: Array  # scratch, by source: the place of its first element, or -1
    ordinary: Array  # scratch, by period: the draws that are no jumps
    members: Array  # the goal's
    owners: Array  # by source: the member whose own it is, or -1
    spilling: bool  # A route must also leave an insurer with a deficit.


class Search(NamedTuple):
    game: Game
    backdrop: Backdrop


@inner
def _spread_quantiles(hazards: Array, start: int, stop: int, scale: float) -> None:
    """Fill with the quantiles of an exponential, in an order that spreads the large ones out."""
    size = stop - start
    stride = max(int(_GOLDEN * size), 1)
    while size and math.gcd(stride, size) > 1:
        stride += 1
    for k in range(size):
        hazards[start + k] = -scale * math.log((((k + 1) * stride) % size + 0.5) / size)


@inner
def _size_surge(search: Search, surge: Any, cost: float) -> None:
    """Invert the cost of a surge. Each formula is right for small and for large costs, and near between."""
    sources, mean, variance = search.game.sources, 1e-300, 0.0
    for period in range(surge.period + 1):
        law = sources.counts.rows[sources.count_law[surge.source, period]]
        mean += law.mean
        variance += law.mean * (1 + law.excess)
    on_count, excess = cost * surge.on_count, variance / mean - 1
    extra = math.sqrt(2 * on_count * max(variance, 0.0)) + on_count * (
        max(excess, 0.3) if excess > -1 else 0.0
    )
    each = (cost - on_count) / max(int(mean + extra + 0.5), 1)
    surge.more, surge.larger = 1 + extra / mean, 1 + math.sqrt(2 * each) + 0.8 * each


@inner
def _lay_source(search: Search, source: int, elements: Array, factor: float) -> None:
    """Write one source's draws, with those of its own elements at ``factor`` times their cost."""
    game, backdrop = search.game, search.backdrop
    starts, hazards, counts = game.draws.starts[source], game.draws.hazards, game.sources.counts
    span, more, larger = 0, 1.0, 1.0
    ordinary, place = backdrop.ordinary, backdrop.first[source]
    ordinary[:] = 0  # For now it counts the jumps.
    while place >= 0:
        element, place = elements[place], elements[place].next
        if element.kind == JUMP:
            ordinary[element.period] += 1
        else:
            _size_surge(search, element, min(factor * element.cost, HIGHEST_COST))
            span, more, larger = element.period + 1, element.more, element.larger
    starts[0], mean, drawn, surging = first_slot(game.draws, source), 0.0, 0, 0
    for period in range(starts.size - 1):
        law = counts.rows[game.sources.count_law[source, period]]
        if game.sources.single[source] or not backdrop.absent[source]:
            mean += law.mean * (more if period < span else 1.0)
        count, jumps = int(mean + 0.5) - drawn, ordinary[period]
        drawn += count
        room = min(count + jumps, law.cap, backdrop.most[source])
        starts[period + 1], ordinary[period] = starts[period] + room, max(room - jumps, 0)
        surging += ordinary[period] if period < span else 0
    stop = starts[0] + ordinary[: starts.size - 1].sum()
    _spread_quantiles(hazards, starts[0], starts[0] + surging, larger)
    _spread_quantiles(hazards, starts[0] + surging, stop, 1.0)
    if backdrop.absent[source]:
        hazards[starts[0] : stop] = math.log(2)
    # Move each period's draws up, and put its jumps before them.
    for period in range(starts.size - 2, -1, -1):
        stop -= ordinary[period]
        for k in range(ordinary[period]):
            hazards[starts[period + 1] - 1 - k] = hazards[stop + ordinary[period] - 1 - k]
        slot, place = starts[period], backdrop.first[source]
        while place >= 0:
            jump, k, place = elements[place], place, elements[place].next
            if jump.kind == JUMP and jump.period == period:
                cost = min(factor * jump.cost, HIGHEST_COST)
                jump.hazard = max(cost + math.log(backdrop.expected[source]), 0.0) + 1e-9 * (k + 1)
                if slot < starts[period + 1] - ordinary[period]:
                    hazards[slot] = jump.hazard
                    slot += 1
    value_sources(game, source, source + 1)


@inner
def lay_backdrop(search: Search, elements: Array) -> None:
    """Work out the ordinary path. Every kernel starts with this."""
    draws, backdrop = search.game.draws, search.backdrop
    for source in range(backdrop.first.size):
        _lay_source(search, source, elements[:0], 1.0)
        for period in range(draws.starts.shape[1]):
            backdrop.starts[source, period] = draws.starts[source, period]
        for slot in range(draws.starts[source, 0], draws.starts[source, -1]):
            backdrop.hazards[slot], backdrop.values[slot] = draws.hazards[slot], draws.values[slot]


@inner
def lay_route(search: Search, elements: Array, factor: float) -> None:
    """Write the path that has the elements over the backdrop, at ``factor`` times their cost."""
    draws, backdrop = search.game.draws, search.backdrop
    for place in range(elements.size - 1, -1, -1):
        element = elements[place]
        if element.kind != DROPPED and element.pooled != _LEFT_OUT:
            element.next, backdrop.first[element.source] = backdrop.first[element.source], place
    for source in range(backdrop.first.size):
        if backdrop.first[source] >= 0:
            _lay_source(search, source, elements, factor)
            backdrop.first[source] = -1
            continue
        shift = first_slot(draws, source) - backdrop.starts[source, 0]
        for period in range(draws.starts.shape[1]):
            draws.starts[source, period] = backdrop.starts[source, period] + shift
        for slot in range(backdrop.starts[source, 0], backdrop.starts[source, -1]):
            draws.hazards[slot + shift], draws.values[slot + shift] = (
                backdrop.hazards[slot],
                backdrop.values[slot],
            )
    gather(search.game)


@inner
def _meets(search: Search, elements: Array, factor: float) -> bool:
    """Whether the backdrop meets the goal, with the elements at ``factor`` times their cost."""
    lay_route(search, elements, factor)
    if replay(search.game) < 0:
        return False
    return not search.backdrop.spilling or measured(search.game, DEFICIT) > 0


@inner
def _prune(search: Search, elements: Array) -> int:
    """Drop the elements that are not needed, the first ones first and many at a time.

    The others move to the end, and the place of the first of them is returned.
    """
    first, stop, width = 0, elements.size, max(elements.size // 2, 1)
    while first < stop:  # elements[:first] are dropped, and elements[stop:] needed.
        width = min(width, stop - first)
        if _meets(search, elements[first + width :], 1.0):
            for element in elements[first : first + width]:
                element.kind = DROPPED
            first += width
            width *= 2
        elif width > 1:
            width //= 2
        else:
            for k in range(first, stop - 1):
                _swap(elements[k], elements[k + 1])
            stop -= 1
            width = max((stop - first) // (1 + elements.size - stop) ** 2, 1)  # Many needed ones lie close.
    return first


@inline
def _swap(one: Any, other: Any) -> None:
    one.source, other.source = other.source, one.source
    one.period, other.period = other.period, one.period
    one.kind, other.kind = other.kind, one.kind
    one.cost, other.cost = other.cost, one.cost
    one.on_count, other.on_count = other.on_count, one.on_count


@inline
def _total_cost(elements: Array) -> float:
    total = 1e-9
    for element in elements:
        total += element.cost
    return total


@inner
def _scale(search: Search, elements: Array, low: float, high: float) -> None:
    """Multiply all costs by the least factor that meets the goal. ``high`` does, and ``low`` does not."""
    total = _total_cost(elements)
    while (high - low) * total > TOLERANCE:
        middle = (low + high) / 2 if 8 * low > high else high / 4
        if _meets(search, elements, middle):
            high = middle
        else:
            low = middle
    for element in elements:
        element.cost = min(high * element.cost, HIGHEST_COST)


@inner
def _lower(search: Search, elements: Array, element: Any) -> None:
    """Lower one element as far as it will go, or drop it."""
    low, high, kind = 0.0, element.cost, element.kind
    element.cost = max(high - 2 * TOLERANCE, 0.0)
    if _meets(search, elements, 1.0):
        element.kind = DROPPED
        if _meets(search, elements, 1.0):
            return
        element.kind, high = kind, element.cost
        while high - low > TOLERANCE:
            element.cost = (low + high) / 2
            if _meets(search, elements, 1.0):
                high = element.cost
            else:
                low = element.cost
    element.cost = high


@inline
def _is_crowd(elements: Array) -> bool:
    for element in elements:
        if element.source != elements[0].source or element.kind != JUMP:
            return False
    return elements.size > CROWD


@inner
def _mark_pooled(search: Search, elements: Array) -> None:
    """A member's own elements are pooled if it fails, and no other member needs them to."""
    game, owners = search.game, search.backdrop.owners
    _meets(search, elements, 1.0)
    for element in elements:
        owner = owners[element.source]
        fails = owner >= 0 and element.kind != DROPPED and game.state.companies[owner].counted
        element.pooled = _UNTRIED if fails else False
    for first in elements:
        if first.pooled != _UNTRIED:
            continue
        for element in elements:
            if element.pooled == _UNTRIED and owners[element.source] == owners[first.source]:
                element.pooled = _LEFT_OUT
        alone = True
        if game.goal.needed > 1:
            _meets(search, elements, 1.0)
            alone = game.state.clock[0].counted >= game.goal.needed - 1
        for element in elements:
            if element.pooled == _LEFT_OUT:
                element.pooled = alone


@inner
def _tighten(search: Search, route: Any, elements: Array) -> bool:
    if route.bound == 0:
        return _meets(search, elements, 1.0)
    highest = route.bound / _total_cost(elements)
    if _meets(search, elements, 1.0):
        elements = elements[_prune(search, elements) :]
        _scale(search, elements, 0.0, 1.0)
    elif highest > 1 and _meets(search, elements, highest):
        _scale(search, elements, 1.0, highest)
        if _is_crowd(elements):
            elements = elements[_prune(search, elements) :]
    else:
        return False
    if elements.size > 1 and not _is_crowd(elements):
        for element in elements:
            _lower(search, elements, element)
    _meets(search, elements, 1 + elements.size / _total_cost(elements))  # A typical overshoot.
    route.loss = measured(search.game, DEFICIT)
    _mark_pooled(search, elements)
    _meets(search, elements, 1.0)
    return True


@kernel
def tighten(whole: Search, routes: Array, elements: Array) -> None:
    """Tighten each route in place. A goal for one member needs a game whose goal needs one failure."""
    search = by_reference(whole)
    backdrop, members = search.backdrop, search.game.goal.members
    lay_backdrop(search, elements)
    for route in routes:
        for c in range(members.size):
            members[c] = backdrop.members[c] if route.member < 0 else c == route.member
        route.found = _tighten(search, route, elements[route.element0 : route.element1])
