"""Draw a portfolio's defaults given its factors, steered towards a threshold.

Big names go first, one at a time. Each defaults in proportion to its chance times the chance of then
passing the threshold, which a recursion on a lattice of losses approximates. The small names are then
twisted exponentially towards what is left (Glasserman and Li). The approximations shape the proposal
only: every weight is the exact likelihood ratio.
"""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, greater, lesser, load, store, total
from netrisk.compiled._special import fast_exp, fast_log
from netrisk.engine._random import exponential, fill_uniforms, hazard_between, seek, uniform
from netrisk.models._laws import Laws, draw_at
from netrisk.models.checks import Array

TABLE_STEP = 2e-4
TILT_STEP = 0.05
WIDTH = 128
"""The cells of the lattice, in whole blocks. A row of ``Room.outlook`` is twice as long."""
FIXED = -1
"""In ``Book.law``, a loss given default that is not random."""
TIE = 1e-12
"""A loss is above a threshold only beyond this relative rounding error."""

_GUARD = 0.1  # The expected number of big names in a sample that go against the lattice's advice.
_PLAIN_SEVERITY = 0.05  # The share of a big name's losses given default that ignore the lattice.
_TANGENTS = 5  # So many tangents approximate the small names' log tail.
_CLOSE = 0.05  # A twist will do if the squared miss of its mean is below this share of the variance.
_FEW = 8  # In a larger group it is quicker to skip from one default to the next.


class Book(NamedTuple):
    """Groups of identical small obligors, then single big ones, each part padded to whole blocks."""

    loadings: Array  # [factor, group], over the idiosyncratic scale
    levels: Array  # over the idiosyncratic scale
    sizes: Array
    exposures: Array
    law: Array  # the row of ``Severities``, or FIXED
    high: Array  # nearly the largest loss of one default
    small: int  # where the big names start
    big: int  # how many they are
    random: bool  # whether any loss given default is random
    table: Array  # the log-odds of exceeding u, at equal steps of log(1 + u)


class Severities(NamedTuple):
    """The laws of loss given default, each cut into one block of bins."""

    laws: Laws
    edges: Array  # [law, bin + 1]: hazards
    masses: Array  # [law, bin]
    means: Array  # [law, bin]
    uppers: Array  # [law, bin]
    tilted: Array  # [law, step, 3]: the cumulant and two moments at equal steps of log(1 + tilt)


class Aim(NamedTuple):
    """A threshold, and what steering towards it needs."""

    threshold: float  # with its allowance for ties
    grain: float  # Every loss of the small names is a multiple of this, unless it is 0.
    least: float  # no positive loss of the small names is much below this
    largest: float  # the largest loss of one small name
    reach: float  # nearly the largest loss of all small names
    cell: float
    last: int  # the last cell that is not above the threshold
    needs: Array  # [cell]: the loss that the small names must then add
    open: Array  # [cell]: 1 if they can add it
    passed: Array  # [cell]: 1 beyond ``last``
    offsets: Array  # [big name, bin]: its loss in cells
    stakes: Array  # [big name, bin]: the bin's chance, times what a hit by it is worth


class Room(NamedTuple):
    """What a sample overwrites."""

    stream: Array
    odds: Array  # [group]: the log-odds of default
    lifts: Array  # [group]: what the twist adds to them
    firsts: Array  # [group]: the mean of one twisted default's loss
    seconds: Array  # [group]: its mean square
    chances: Array  # [group]
    draws: Array  # [group]
    parts: Array  # [group]: its loss in the sample
    bins: Array  # one block
    outlook: Array  # [big name, cell]: the chance of a hit from there on; 1 beyond the threshold


@inner
def _fill_odds(book: Book, factors: Array, odds: Array, scratch: Array) -> None:
    for k in range(0, odds.size, LANES):
        u = load(book.levels, k)
        for f, value in enumerate(factors):
            u = u - value * load(book.loadings[f], k)
        store(odds, k, u)
        store(scratch, k, fast_log(1.0 + greater(u, 0.0 - u)) * (1 / TABLE_STEP))
    for k in range(odds.size):
        at = min(int(scratch[k]), book.table.size - 2)
        value = max(book.table[at] + (scratch[k] - at) * (book.table[at + 1] - book.table[at]), -600.0)
        odds[k] = value if odds[k] > 0 else -value


@inline
def _exp(x: Any) -> Any:
    return fast_exp(greater(x, -600.0))


@inline
def _chance(log_odds: Any) -> Any:
    return 1.0 / (1.0 + _exp(0.0 - log_odds))


@inline
def _softplus(x: Any) -> Any:
    return greater(x, 0.0) + fast_log(1.0 + _exp(lesser(x, 0.0 - x)))


@inner
def _tilt_severities(book: Book, severities: Severities, room: Room, theta: float, cap: float) -> None:
    """Fill ``lifts``, ``firsts`` and ``seconds`` for the small names whose loss is random."""
    table = severities.tilted
    for k in range(0, book.small, LANES):
        store(room.draws, k, fast_log(1.0 + theta * load(book.exposures, k)) * (1 / TILT_STEP))
    for k in range(book.small):
        law, exposure = book.law[k], book.exposures[k]
        if law == FIXED or book.sizes[k] == 0:
            continue
        if book.high[k] > cap:
            losses = lesser(exposure * load(severities.means[law], 0), cap)
            weights = load(severities.masses[law], 0) * _exp(theta * (losses - cap))
            whole = total(weights)
            room.lifts[k] = theta * cap + math.log(whole)
            room.firsts[k] = total(weights * losses) / whole
            room.seconds[k] = total(weights * losses * losses) / whole
        else:
            at = min(int(room.draws[k]), table.shape[1] - 2)
            on = min(room.draws[k] - at, 1.0)
            room.lifts[k] = (1 - on) * table[law, at, 0] + on * table[law, at + 1, 0]
            room.firsts[k] = exposure * ((1 - on) * table[law, at, 1] + on * table[law, at + 1, 1])
            room.seconds[k] = exposure**2 * ((1 - on) * table[law, at, 2] + on * table[law, at + 1, 2])


@inner
def _moments(book: Book, severities: Severities, room: Room, theta: float, cap: float) -> tuple[float, float]:
    """Twist the small names, each loss capped. Fill ``lifts`` and ``chances``; return mean and variance."""
    for k in range(0, book.small, LANES):
        high = lesser(load(book.high, k), cap)
        store(room.lifts, k, theta * high)
        store(room.firsts, k, high)
        store(room.seconds, k, high * high)
    if book.random:
        _tilt_severities(book, severities, room, theta, cap)
    mean, variance = 1e-300, 1e-300
    for k in range(0, book.small, LANES):
        first, second = load(room.firsts, k), load(room.seconds, k)
        p = _chance(load(room.odds, k) + load(room.lifts, k))
        store(room.chances, k, p)
        expected = load(book.sizes, k) * p
        mean += total(expected * first)
        variance += total(expected * (second - p * first * first))
    return mean, max(variance, 1e-300)


@inner
def _twist(
    book: Book, severities: Severities, aim: Aim, room: Room, need: float
) -> tuple[float, float, float]:
    """A twist that brings the small names' mean loss near ``need``, by Newton's method on its log.

    It returns the twist with the mean and variance, and leaves ``room`` twisted.
    """
    theta, low, high, goal = 0.0, 0.0, math.inf, min(need, aim.reach)
    mean, variance = _moments(book, severities, room, theta, need)
    for _ in range(60):
        if (theta == 0 and mean >= goal) or (mean - goal) ** 2 < _CLOSE * variance:
            break
        low, high = (theta, high) if mean < goal else (low, theta)
        theta += min(math.log(goal / mean) * mean / variance, 2 * theta + 30 / min(need, aim.largest))
        if not low < theta < high:
            theta = (low + high) / 2
        mean, variance = _moments(book, severities, room, theta, need)
    return theta, mean, variance


@inner
def _cumulant(book: Book, room: Room) -> float:
    found = 0.0
    for k in range(0, book.small, LANES):
        odds = load(room.odds, k)
        found += total(load(book.sizes, k) * (_softplus(odds + load(room.lifts, k)) - _softplus(odds)))
    return found


@inline
def _slack(theta: float, mean: float, variance: float) -> float:
    """Roughly the log of Chernoff's bound over the true tail, from the saddlepoint approximation."""
    step = variance / mean
    return 0.5 * math.log1p(2 * math.pi * variance * (math.expm1(-theta * step) / step) ** 2)


@inline
def _need(aim: Aim, loss: float) -> float:
    """The least loss of the small names that takes the big names' loss above the threshold."""
    left = aim.threshold - loss
    if aim.grain > 0:
        return (math.floor(left / aim.grain) + 1) * aim.grain
    return max(left, aim.least)


@inner
def _fill_small_tail(book: Book, severities: Severities, aim: Aim, room: Room, row: Array) -> None:
    """The chance that the small names finish the job from each cell, as the least of a few tangents."""
    for k in range(0, WIDTH, LANES):
        store(row, k, 0.0 * load(aim.needs, k))
    if book.small:
        cap = aim.needs[0]
        theta, mean, variance = _twist(book, severities, aim, room, cap)
        for _ in range(_TANGENTS):
            if theta <= 0:
                break
            height = _cumulant(book, room) - _slack(theta, mean, variance)
            for k in range(0, WIDTH, LANES):
                store(row, k, lesser(load(row, k), height - theta * load(aim.needs, k)))
            theta -= min(0.8 * mean / variance, max(2 / math.sqrt(variance), theta / _TANGENTS))
            mean, variance = _moments(book, severities, room, max(theta, 0.0), cap)
    for k in range(0, WIDTH, LANES):
        store(row, k, _exp(load(row, k)) * load(aim.open, k) + load(aim.passed, k))


@inner
def _fill_outlook(book: Book, severities: Severities, aim: Aim, room: Room) -> None:
    """Row j is the chance of a hit from each cell, with big names j and later still to be drawn."""
    _fill_small_tail(book, severities, aim, room, room.outlook[book.big])
    for k in range(book.small, room.odds.size, LANES):
        store(room.chances, k, _chance(load(room.odds, k)))
    for j in range(book.big - 1, -1, -1):
        p, after, row = room.chances[book.small + j], room.outlook[j + 1], room.outlook[j]
        bins = 1 if book.law[book.small + j] == FIXED else LANES
        for k in range(0, aim.last + 1, LANES):
            found = (1 - p) * load(after, k) + 1e-290
            for b in range(bins):
                found = found + p * aim.stakes[j, b] * load(after, k + aim.offsets[j, b])
            passed = load(aim.passed, k)
            store(row, k, found * (1.0 - passed) + passed)


@inline
def _outlook_at(aim: Aim, row: Array, loss: float) -> float:
    return 1.0 if loss > aim.threshold else row[min(int(loss / aim.cell + 0.5), aim.last)]


@inner
def _draw_severity(severities: Severities, law: int, room: Room, whole: float) -> tuple[float, float]:
    """A loss given default from the bins in proportion to ``room.bins``, and the log of its weight."""
    u, b = uniform(room.stream) * whole, 0
    while b < LANES - 1 and u > room.bins[b]:
        u -= room.bins[b]
        b += 1
    hazard = hazard_between(room.stream, severities.edges[law, b], severities.edges[law, b + 1])
    return draw_at(severities.laws, law, hazard), math.log(severities.masses[law, b] * whole / room.bins[b])


@inner
def _plain_severity(severities: Severities, law: int, stream: Array) -> float:
    return 1.0 if law == FIXED else draw_at(severities.laws, law, exponential(stream))


@inner
def _draw_big(book: Book, severities: Severities, aim: Aim, room: Room) -> tuple[float, float]:
    """The big names' loss and the log of its weight."""
    loss, log_weight, kept, guard = 0.0, 0.0, 1.0, _GUARD / book.big
    for j in range(book.big):
        at, after = book.small + j, room.outlook[j + 1]
        p, exposure, law = room.chances[at], book.exposures[at], book.law[at]
        room.parts[at] = 0.0
        if loss > aim.threshold:
            if uniform(room.stream) < p:
                room.parts[at] = exposure * _plain_severity(severities, law, room.stream)
                loss += room.parts[at]
            continue
        hit = 1e-290
        if law == FIXED:
            hit += aim.stakes[j, 0] * _outlook_at(aim, after, loss + exposure)
        else:
            for b in range(LANES):
                further = loss + exposure * severities.uppers[law, b]
                room.bins[b] = aim.stakes[j, b] * _outlook_at(aim, after, further)
                hit += room.bins[b]
        q = p * hit / (p * hit + (1 - p) * _outlook_at(aim, after, loss) + 1e-300)
        q = min(max(q, guard), max(1 - guard, p))
        if uniform(room.stream) >= q:
            kept *= (1 - p) / (1 - q)
            continue
        log_weight += math.log(p / q)
        severity = 1.0
        if law != FIXED:
            store(room.bins, 0, load(room.bins, 0) / hit + _PLAIN_SEVERITY * load(severities.masses[law], 0))
            severity, log_ratio = _draw_severity(severities, law, room, total(load(room.bins, 0)))
            log_weight += log_ratio
        room.parts[at] = exposure * severity
        loss += room.parts[at]
    return loss, log_weight + math.log(kept + 1e-300)


@inline
def _count_defaults(stream: Array, size: float, p: float) -> int:
    """A binomial count."""
    defaults = 0
    if size <= _FEW or p > 0.2:
        for _ in range(int(size)):
            defaults += uniform(stream) < p
        return defaults
    spacing, left = -1 / math.log1p(-p), size
    while True:
        skipped = exponential(stream) * spacing
        if skipped >= left:
            return defaults
        left -= int(skipped) + 1
        defaults += 1


@inner
def _draw_small(
    book: Book, severities: Severities, room: Room, theta: float, cap: float
) -> tuple[float, float]:
    """The small names' loss from ``room.chances``, and the log of its weight."""
    fill_uniforms(room.stream, room.draws, 0, book.small)
    loss, log_weight = 0.0, 0.0
    for k in range(book.small):
        p, size = room.chances[k], book.sizes[k]
        defaults = int(room.draws[k] < p) if size == 1 else _count_defaults(room.stream, size, p)
        exposure, law, severity = book.exposures[k], book.law[k], float(defaults)
        if book.random and defaults and law != FIXED:
            severity = 0.0
            if theta > 0:
                lifts = theta * lesser(exposure * load(severities.means[law], 0), cap)
                highest = theta * min(book.high[k], cap)
                store(room.bins, 0, load(severities.masses[law], 0) * _exp(lifts - highest))
                for _ in range(defaults):
                    drawn, log_ratio = _draw_severity(severities, law, room, total(load(room.bins, 0)))
                    severity += drawn
                    log_weight += log_ratio
            else:
                for _ in range(defaults):
                    severity += _plain_severity(severities, law, room.stream)
        room.parts[k] = exposure * severity
        loss += exposure * severity
        log_weight -= defaults * room.lifts[k]
    return loss, log_weight


@inner
def _untwist(book: Book, room: Room) -> None:
    for k in range(0, book.small, LANES):
        odds = load(room.odds, k)
        store(room.lifts, k, 0.0 * odds)
        store(room.chances, k, _chance(odds))


@kernel
def sample_losses(
    book: Book,
    severities: Severities,
    aim: Aim,
    steered: bool,
    factors: Array,
    key: int,
    first: int,
    room: Room,
    out: Array,
    parts: Array,
) -> None:
    """Draw samples ``first`` and on of a batch, one for each row of ``factors``.

    The rows of ``out`` get the loss, the log of its weight given the factors, and the log of the
    approximate chance of a hit given them. If ``parts`` has rows, they get each group's loss.
    """
    for k in range(factors.shape[0]):
        seek(room.stream, key, first + k)
        _fill_odds(book, factors[k], room.odds, room.draws)
        loss, log_weight, log_chance, theta, need = 0.0, 0.0, 0.0, 0.0, 0.0
        if book.big:
            _fill_outlook(book, severities, aim, room)
            loss, log_weight = _draw_big(book, severities, aim, room)
            log_chance = math.log(room.outlook[0, 0])
        if steered and book.small and loss <= aim.threshold:
            need = _need(aim, loss)
            theta, mean, variance = _twist(book, severities, aim, room, need)
            cumulant = _cumulant(book, room) if theta > 0 else 0.0
            log_weight += cumulant
            if not book.big:
                log_chance = min(cumulant - theta * min(need, aim.reach) - _slack(theta, mean, variance), 0.0)
        else:
            _untwist(book, room)
        more, log_ratio = _draw_small(book, severities, room, theta, need)
        out[0, k], out[1, k], out[2, k] = loss + more, log_weight + log_ratio, log_chance
        if parts.shape[0]:
            for group in range(parts.shape[1]):
                parts[k, group] = room.parts[group]
