"""Draw a portfolio's defaults given its factors, exponentially twisted towards a loss (Glasserman and Li)."""

import math
from typing import Any, NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._lanes import LANES, greater, lesser, load, store, total
from netrisk.compiled._special import fast_exp, fast_log
from netrisk.engine._random import fill_uniforms, seek, uniform
from netrisk.models.checks import Array

TABLE_STEP = 2e-4


class Book(NamedTuple):
    """Groups of identical obligors, padded to whole blocks with empty ones.

    Amounts are over the idiosyncratic scale.
    """

    loadings: Array  # [factor, group]
    levels: Array
    exposures: Array
    sizes: Array
    table: Array  # the log-odds of exceeding u, at equal steps of log(1 + u)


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
def _chance(log_odds: Any) -> Any:
    return 1.0 / (1.0 + fast_exp(greater(0.0 - log_odds, -600.0)))


@inline
def _softplus(x: Any) -> Any:
    return greater(x, 0.0) + fast_log(1.0 + fast_exp(greater(lesser(x, 0.0 - x), -600.0)))


@inner
def _twist(book: Book, odds: Array, aim: float) -> float:
    """A twist that brings the mean loss near ``aim``, by Newton's method on its log.

    Any twist is unbiased.
    """
    theta, low, high = 0.0, 0.0, math.inf
    for _ in range(60):
        mean, variance = 1e-300, 1e-300
        for k in range(0, odds.size, LANES):
            exposure = load(book.exposures, k)
            p = _chance(load(odds, k) + theta * exposure)
            part = load(book.sizes, k) * exposure * p
            mean, variance = mean + total(part), variance + total(part * exposure * (1.0 - p))
        if (theta == 0 and mean >= aim) or ((mean - aim) ** 2 < 0.05 * variance):
            break
        low, high = (theta, high) if mean < aim else (low, theta)
        theta += min(math.log(aim / mean) * mean / variance, 2 * theta + 30)
        if not low < theta < high:
            theta = (low + high) / 2
    return theta


@inner
def _cumulant(book: Book, odds: Array, theta: float) -> float:
    found = 0.0
    for k in range(0, odds.size if theta else 0, LANES):
        before = load(odds, k)
        found += total(
            load(book.sizes, k) * (_softplus(before + theta * load(book.exposures, k)) - _softplus(before))
        )
    return found


@inner
def _draw_loss(book: Book, odds: Array, theta: float, stream: Array, scratch: Array) -> float:
    """It overwrites ``odds`` with the twisted probabilities."""
    fill_uniforms(stream, scratch, 0, odds.size)
    for k in range(0, odds.size, LANES):
        store(odds, k, _chance(load(odds, k) + theta * load(book.exposures, k)))
    loss = 0.0
    for k in range(odds.size):
        defaults = int(scratch[k] < odds[k])
        for _ in range(int(book.sizes[k]) - 1):
            defaults += uniform(stream) < odds[k]
        loss += defaults * book.exposures[k]
    return loss


@kernel
def sample_losses(
    book: Book, factors: Array, aim: float, key: int, stream: Array, scratch: Array, out: Array
) -> None:
    """For each row of factors: the loss, the log of its weight, and the log of Chernoff's bound on
    reaching ``aim``.
    """
    odds = scratch[0]
    for k in range(factors.shape[0]):
        seek(stream, key, k)
        _fill_odds(book, factors[k], odds, scratch[1])
        theta = _twist(book, odds, aim) if aim > 0 else 0.0
        cumulant = _cumulant(book, odds, theta)
        loss = _draw_loss(book, odds, theta, stream, scratch[1])
        out[0, k], out[1, k], out[2, k] = loss, cumulant - theta * loss, cumulant - theta * aim
