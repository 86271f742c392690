"""The papers' other estimators for sums: twisting, the state-dependent mixtures, and splitting."""

import math

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.engine._random import exponential, hazard_between, pick, seek, uniform
from netrisk.models._laws import Laws, draw_at, hazard, log_density, survival
from netrisk.models.checks import Array

BANDS = 6
_A_STAR = 0.1  # In hazard. For the thesis's Weibull example it gives its cuts, 0.1 sqrt(d) from each end.


@inline
def _law(laws: Laws, term: int) -> int:
    return term if laws.rows.size > 1 else 0


@kernel
def sample_twisted(
    laws: Laws, twists: Array, counts: Array, key: int, stream: Array, hazards: Array, out: Array
) -> None:
    """Each hazard is Weibull with the (shape, scale) of ``twists``.

    ``out`` gets the sums and the log weights.
    """
    for k, count in enumerate(counts):
        seek(stream, key, k)
        total, log_weight = 0.0, 0.0
        for term in range(count):
            j = _law(laws, term)
            shape, scale, e = twists[j, 0], twists[j, 1], exponential(stream)
            h = scale * (e if shape == 1 else e ** (1 / shape))
            log_weight += e - h + (0.0 if shape == 1 and scale == 1 else math.log(h / (shape * e)))
            total += draw_at(laws, j, h)
            if hazards.size:
                hazards[k, term] = h
        out[0, k], out[1, k] = total, log_weight


@inline
def _between(laws: Laws, j: int, stream: Array, low: float, high: float) -> tuple[float, float]:
    """A draw between two sizes, and the probability of lying there."""
    start, stop = hazard(laws, j, low), hazard(laws, j, high)
    if not start < stop:
        return 0.0, 0.0
    return draw_at(laws, j, hazard_between(stream, start, stop)), -math.exp(-start) * math.expm1(start - stop)


@inner
def _multi_point(laws: Laws, j: int, stream: Array, distance: float, band: int) -> tuple[float, float]:
    """Draw from one of the six bands of section 4.6.2. The fifth is the mirror image of the law."""
    outer = min(
        max(draw_at(laws, j, max(hazard(laws, j, distance) - _A_STAR, 0.0)), 0.95 * distance),
        (1 - 1e-9) * distance,
    )
    cuts = (-math.inf, distance - outer, 0.1 * distance, 0.5 * distance, 0.9 * distance, outer, math.inf)
    if band == 4 and hazard(laws, j, cuts[1]) > 0 and hazard(laws, j, cuts[2]) < math.inf:
        y, mass = _between(laws, j, stream, cuts[1], cuts[2])
        return distance - y, mass * math.exp(log_density(laws, j, distance - y) - log_density(laws, j, y))
    return _between(laws, j, stream, cuts[band], cuts[band + 1])


@kernel
def sample_mixture(
    laws: Laws,
    threshold: float,
    a: float,
    cumulative: Array,
    counts: Array,
    key: int,
    stream: Array,
    used: Array,
    shares: Array,
    out: Array,
) -> None:
    """Thesis 4.6 to 4.11. Row r of ``cumulative`` mixes the bands when r terms are still to come.

    ``shares`` gathers, by the same rows, the estimate's parts from each band: equation 4.32.
    """
    for k, count in enumerate(counts):
        seek(stream, key, k)
        total, weight = 0.0, 1.0
        for term in range(count - 1):
            j, distance, left = _law(laws, term), threshold - total, count - 1 - term
            used[left] = pick(stream, cumulative[left]) if distance > 0 else -1
            band = used[left]
            if band < 0:
                x, ratio = draw_at(laws, j, exponential(stream)), 1.0
            elif cumulative.shape[1] == BANDS:
                x, ratio = _multi_point(laws, j, stream, distance, band)
            else:
                x, ratio = _between(
                    laws, j, stream, a * distance if band else -math.inf, math.inf if band else a * distance
                )
            chance = (
                1.0 if band < 0 else cumulative[left, band] - (cumulative[left, band - 1] if band else 0.0)
            )
            total, weight = total + x, weight * ratio / chance
        out[k] = (
            weight * survival(laws, _law(laws, count - 1), threshold - total)
            if count
            else 1.0 * (threshold < 0)
        )
        for left in range(1, count):
            if used[left] >= 0:
                shares[left, used[left]] += out[k]


@inner
def _resample(
    stream: Array, levels: int, step: float, copies: int, cumulative: Array, most: int
) -> tuple[float, float]:
    """Grow one tree and resample a leaf (thesis 3.8): its hazard and its weight, NaN past the cap."""
    theta, active, total = copies * math.exp(-step), 1, 0.0
    for level in range(levels):
        survivors = 0
        for _ in range(active):
            survivors += uniform(stream) < math.exp(-step)
        total += (active - survivors) * theta ** -float(level)
        cumulative[level], active = total, survivors * copies
        if active > most:
            return 0.0, math.nan
    cumulative[levels] = total + active * theta ** -float(levels)
    level = pick(stream, cumulative[: levels + 1])
    within = exponential(stream) if level == levels else hazard_between(stream, 0.0, step)
    return level * step + within, math.exp(-level * step) * cumulative[levels]


@kernel
def sample_hfsr(
    laws: Laws,
    threshold: float,
    levels: Array,
    step: float,
    copies: int,
    most: int,
    counts: Array,
    key: int,
    stream: Array,
    scratch: Array,
    out: Array,
) -> None:
    for k, count in enumerate(counts):
        seek(stream, key, k)
        total, weight = 0.0, 1.0
        for term in range(count):
            j = _law(laws, term)
            h, ratio = _resample(stream, levels[j], step, copies, scratch, most)
            total, weight = total + draw_at(laws, j, h), weight * ratio
        out[k] = weight * (total > threshold)


@inner
def _mega_tree(
    laws: Laws,
    threshold: float,
    levels: Array,
    step: float,
    copies: int,
    most: int,
    count: int,
    positive: bool,
    stream: Array,
    stack: Array,
) -> float:
    """Walk the tree depth first. A row of the stack is (term, level, sum so far, weight, particles left)."""
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3], stack[0, 4] = 0.0, 0.0, 0.0, 1.0, 1.0
    depth, found = 0, 0.0
    for _ in range(most):
        while stack[depth, 4] == 0:
            depth -= 1
            if depth < 0:
                return found
        stack[depth, 4] -= 1
        term, level, total, weight = int(stack[depth, 0]), stack[depth, 1], stack[depth, 2], stack[depth, 3]
        lifetime, particles = exponential(stream), 1
        if lifetime > step and level < levels[_law(laws, term)]:
            level, weight, particles = level + 1, weight / copies, copies
        else:
            term, level, total = (
                term + 1,
                0.0,
                total + draw_at(laws, _law(laws, term), level * step + lifetime),
            )
            if term == count or (positive and total > threshold):  # Then all its leaves are hits.
                found += weight * (total > threshold)
                continue
        depth += 1
        stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3], stack[depth, 4] = (
            term,
            level,
            total,
            weight,
            particles,
        )
    return math.nan


@kernel
def sample_mhfs(
    laws: Laws,
    threshold: float,
    levels: Array,
    step: float,
    copies: int,
    most: int,
    positive: bool,
    counts: Array,
    key: int,
    stream: Array,
    stack: Array,
    out: Array,
) -> None:
    for k, count in enumerate(counts):
        seek(stream, key, k)
        out[k] = (
            _mega_tree(laws, threshold, levels, step, copies, most, count, positive, stream, stack)
            if count
            else 1.0 * (threshold < 0)
        )
        if math.isnan(out[k]):
            return
