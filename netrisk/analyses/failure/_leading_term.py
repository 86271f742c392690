"""Play a few huge draws, with no ordinary loss beside them, and find the sizes at which they fail a goal.

A draw of a source with the tail index a is above x with a chance in proportion to x^-a. Sizes are held as
their logarithms y, on which that measure has the density a e^(-a y). For k draws, write y = corner + e + t,
where the least of the offsets e is 0 and t is common to all. If the goal fails for t > t*, the measure of
the failing set is the mean of exp(-sum a (corner + t*)) over exponential offsets with the rates a, less
their least. That holds for any corner. Where the set is a product, its own corner leaves no variance.
"""

import math
from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._counts import count_at, log_pgf
from netrisk.market.rules._losses import gather
from netrisk.market.rules._period import replay
from netrisk.market.rules._records import Game, record
from netrisk.models.checks import Array

_NEEDLESS = 25.0  # In the logarithm: a draw that can shrink so far is not needed at all.
_FARTHEST = 60.0  # No search for a size goes further.
_DWARFING = 12.0  # A draw that is so much above its need counts as infinite.
_PRECISION = 1e-6
_ALMOST_ONE = 1 - 1e-16

# chance: with which it is made to have a draw in a period or, for a default, in the horizon, at least
COUNTED = record(floats="chance", indices="source")


class Setting(NamedTuple):
    """What is random beside the huge draws' sizes and periods, and scratch for one path."""

    indices: Array  # by source: the tail index
    is_factor: Array  # by source
    lines: Array  # of COUNTED: those that a factor strikes, once for each claim
    defaults: Array  # of COUNTED: the outside defaults that can matter
    counts: Array  # [source, period]
    periods: Array  # by huge draw
    slots: Array  # by huge draw: its place in ``game.draws``
    sizes: Array  # [3, huge draw]


@inner
def _mean_count(game: Game, source: int, period: int) -> float:
    return game.sources.counts.rows[game.sources.count_law[source, period]].mean


@inner
def _draw_period(game: Game, source: int, u: float) -> int:
    """A period, in proportion to the source's mean number of draws in it."""
    periods, total = game.sources.count_law.shape[1], 0.0
    for period in range(periods):
        total += _mean_count(game, source, period)
    left = u * total
    for period in range(periods - 1):
        left -= _mean_count(game, source, period)
        if left < 0:
            return period
    return periods - 1


@inner
def _count_claims(game: Game, setting: Setting, period: int, uniforms: Array) -> float:
    """Draw the numbers of claims that a factor strikes in a period, and return their weight."""
    weight = 1.0
    for k, line in enumerate(setting.lines):
        law = game.sources.count_law[line.source, period]
        row = game.sources.counts.rows[law]
        some = 1.0 if row.excess == -1 and row.mean > 0 else 0.0
        if row.excess != -1:
            some = -math.expm1(log_pgf(row, 0.0))
        chance, count = max(some, line.chance), 0
        if some > 0 and uniforms[k] < chance:
            u = min(1 - uniforms[k] / chance * some, _ALMOST_ONE)
            count = max(count_at(game.sources.counts, law, u), 1)
            weight *= some / chance
        elif some > 0:
            weight *= (1 - some) / (1 - chance)
        setting.counts[line.source, period] = count
    return weight


@inner
def _draw_defaults(game: Game, setting: Setting, uniforms: Array) -> float:
    """Draw the periods of the outside defaults, and return their weight."""
    periods, weight = setting.counts.shape[1], 1.0
    for k, default in enumerate(setting.defaults):
        spared = math.log1p(-min(_mean_count(game, default.source, 0), _ALMOST_ONE))
        natural = -math.expm1(periods * spared)
        chance = max(natural, default.chance)
        if uniforms[k] < chance:
            period = int(math.log1p(-uniforms[k] / chance * natural) / spared)
            setting.counts[default.source, min(period, periods - 1)] = 1
            weight *= natural / chance
        else:
            weight *= (1 - natural) / (1 - chance)
    return weight


@inner
def _lay_out(game: Game, setting: Setting, sources: Array, uniforms: Array) -> float:
    """Give the huge draws their places among draws of 0. Return the weight of what was drawn.

    Several huge draws of one source in one period weigh as the factorial moment of its count does.
    """
    counts, periods, lines = setting.counts, setting.periods, setting.lines.size
    for source in range(counts.shape[0]):
        for period in range(counts.shape[1]):
            counts[source, period] = 1 if game.sources.single[source] else -1  # -1: not drawn
    used = sources.size + setting.defaults.size
    weight = _draw_defaults(game, setting, uniforms[sources.size :])
    for j, source in enumerate(sources):
        periods[j] = _draw_period(game, source, uniforms[j])
        is_new = setting.is_factor[source]
        for i in range(j):
            is_new = is_new and not (setting.is_factor[sources[i]] and periods[i] == periods[j])
        if is_new:
            weight *= _count_claims(game, setting, periods[j], uniforms[used:])
            used += lines
    for j, source in enumerate(sources):
        earlier = 0
        for i in range(j):
            if sources[i] == source and periods[i] == periods[j]:
                earlier += 1
        row = game.sources.counts.rows[game.sources.count_law[source, periods[j]]]
        if counts[source, periods[j]] >= 0:
            weight *= max(counts[source, periods[j]] - earlier, 0) / row.mean
        else:
            weight *= max(1 + earlier * row.excess / row.mean, 0.0)
        setting.slots[j] = earlier
    for j, source in enumerate(sources):
        counts[source, periods[j]] = max(counts[source, periods[j]], setting.slots[j] + 1)
    draws, slot = game.draws, 0
    for source in range(counts.shape[0]):
        draws.starts[source, 0] = slot
        for period in range(counts.shape[1]):
            slot += max(counts[source, period], 0)
            draws.starts[source, period + 1] = slot
    for k in range(slot):
        draws.hazards[k], draws.values[k] = 0.0, 0.0
    for j, source in enumerate(sources):
        setting.slots[j] += draws.starts[source, periods[j]]
    return weight


@inner
def _least_shift(game: Game, slots: Array, sizes: Array, only: int) -> float:
    """The least common shift of all the sizes, or of one only, that fails the goal. It may be infinite."""
    low, high, shift, stride = -math.inf, math.inf, 0.0, 0.5
    while high - low > _PRECISION:
        for j in range(sizes.size):
            game.draws.values[slots[j]] = math.exp(sizes[j] + (shift if only < 0 or only == j else 0.0))
        gather(game)
        if replay(game) >= 0:
            high = shift
        else:
            low = shift
        if low >= _FARTHEST:
            return math.inf
        if high <= -_FARTHEST:
            return -math.inf
        shift = (low + high) / 2
        if math.isinf(shift):
            shift = high - stride if math.isinf(low) else low + stride
            stride *= 2
    return (low + high) / 2


@inner
def _log_measure(game: Game, setting: Setting, sources: Array, guesses: Array, uniforms: Array) -> float:
    """One sample of the logarithm of the failing set's measure, for draws that are laid out."""
    k = sources.size
    huge, corner, ray = setting.sizes[0, :k], setting.sizes[1, :k], setting.sizes[2, :k]
    shift = _least_shift(game, setting.slots, guesses, -1)
    if math.isinf(shift):
        return -shift
    for j in range(k):
        corner[j] = guesses[j] + shift
        huge[j] = corner[j] + _DWARFING
    shift = 0.0
    if k > 1:
        least = math.inf
        for j in range(k):
            huge[j] -= _DWARFING
            alone = _least_shift(game, setting.slots, huge, j)
            huge[j] += _DWARFING
            if alone < math.inf:  # A draw that grows can also spare somebody, and then it is no guide.
                corner[j] += alone
            if corner[j] < guesses[j] - _NEEDLESS:
                return math.inf
            ray[j] = -math.log1p(-uniforms[j]) / setting.indices[sources[j]]
            least = min(least, ray[j])
        for j in range(k):
            ray[j] += corner[j] - least
        shift = _least_shift(game, setting.slots, ray, -1)
    total = 0.0
    for j in range(k):
        if corner[j] + shift < guesses[j] - _NEEDLESS:
            return math.inf
        total -= setting.indices[sources[j]] * (corner[j] + shift)
    return total


@kernel
def log_measures(
    whole: Game, setting: Setting, sources: Array, guesses: Array, uniforms: Array, found: Array
) -> None:
    """Write one weighted sample for each row of ``sources`` [sample, huge draw] into ``found``.

    ``guesses`` has rough logarithms of the sizes. A row of ``uniforms`` has two numbers for each huge draw,
    one for each default, and one for each line and huge factor. A sample is infinite if some draw is not
    needed. ``whole.draws``, ``.losses`` and ``.state`` are overwritten.
    """
    game = by_reference(whole)
    k = sources.shape[1]
    for row in range(found.size):
        weight = _lay_out(game, setting, sources[row], uniforms[row, k:])
        found[row] = -np.inf
        if weight > 0:
            found[row] = math.log(weight) + _log_measure(
                game, setting, sources[row], guesses[row], uniforms[row]
            )
