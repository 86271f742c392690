"""Replay sampled paths in worlds where companies always pay, and note what that changes.

That a company always pays changes nothing in a path in which it does not fail, so a path is replayed only
for its failures.
"""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import below, branch, seek
from netrisk.market.rules._failure import deficit_of
from netrisk.market.rules._period import replay
from netrisk.market.rules._records import ALIVE, Game, record
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._hits import draw_sample
from netrisk.sampling._proposal import Trial

WHOLE_LOSS, DEFICITS, WHOLE_CHANCE, TARGET, WEIGHT, MARKET_COLUMNS = range(6)
"""A row's first columns: what the reinsurers' failures add to the deficits; the deficits; the same two for
the target's failure; and the sample's weight. Every value is multiplied by that weight."""
FAILS, LOSS, FAILURES, LOSS_SHARE, CHANCE, CHANCE_SHARE, COMPANY_COLUMNS = range(7)
"""Then each company's: that it fails; the others' deficits and failures that it causes; its Shapley value
in WHOLE_LOSS; and its effect on the target's failure, alone and as a Shapley value."""

FATE = record(integers="failed counted", floats="deficit last_deficit")
LINK = record(floats="total root")  # The sum of the weighted effects, and the root of that of their squares.

_ORDER_STREAM = -7  # No source and no mixture draws from the stream with this number.
_MOST_INSURERS = 8  # replayed in one path. With no limit, a crash would cost the square of the market's size.
_ROUNDING = 1e-12  # A smaller relative change in a deficit comes from settling in another order.


class Effects(NamedTuple):
    rows: Array  # [sample in which anything happens, column]
    links: Array  # [cause, company] of LINK: the fall in the company's failure
    unpaid: Array  # by treaty: the weighted sum of what stayed unpaid
    fates: Array  # scratch, of FATE: each company in the real world
    order: Array  # scratch: the reinsurers


@inline
def _column(company: int, which: int) -> int:
    return MARKET_COLUMNS + COMPANY_COLUMNS * company + which


@inline
def _deficit(game: Game, company: int) -> float:
    return deficit_of(game, game.state.companies[company]) if company < game.market.insurers else 0.0


@inline
def _fall(before: float, after: float) -> float:
    return before - after if abs(before - after) > _ROUNDING * before else 0.0


@inline
def _target_fails(game: Game) -> float:
    return 1.0 if game.state.clock[0].counted >= game.goal.needed else 0.0


@inner
def _pay_alone(game: Game, effects: Effects, row: Array, cause: int, stride: int) -> bool:
    """Let one company always pay. Return whether any reinsurer fails all the same.

    The company had a chance of 1 in ``stride`` to be picked, so its effects count that many times.
    """
    fates, weight = effects.fates, stride * row[WEIGHT]
    game.market.always_pays[cause] = True
    replay(game)
    game.market.always_pays[cause] = False
    reinsurer_fails = False
    for c, company in enumerate(game.state.companies):
        if c != cause:
            reinsurer_fails |= company.failed != ALIVE and c >= game.market.insurers
            row[_column(cause, LOSS)] += weight * _fall(fates[c].deficit, _deficit(game, c))
            if (company.failed == ALIVE) != (fates[c].failed == ALIVE):
                saved, link = weight if company.failed == ALIVE else -weight, effects.links[cause, c]
                row[_column(cause, FAILURES)] += saved
                link.total, link.root = link.total + saved, math.hypot(link.root, saved)
    counted = game.state.clock[0].counted + fates[cause].counted  # A member of the target keeps its own fate.
    row[_column(cause, CHANCE)] = stride * row[TARGET] - (weight if counted >= game.goal.needed else 0.0)
    return reinsurer_fails


@inner
def _pay_in_turn(game: Game, effects: Effects, row: Array, backwards: bool) -> None:
    """Let one reinsurer after another always pay, and credit each with half of what that changes."""
    fates, order, weight = effects.fates, effects.order, row[WEIGHT]
    for fate in fates:
        fate.last_deficit = fate.deficit
    target, replayed = row[TARGET], False
    for k in range(order.size):
        cause = order[order.size - 1 - k if backwards else k]
        game.market.always_pays[cause] = True
        if (game.state.companies[cause].failed if replayed else fates[cause].failed) != ALIVE:
            replay(game)
            replayed = True
            for c in range(game.market.insurers):
                row[_column(cause, LOSS_SHARE)] += (
                    weight / 2 * _fall(fates[c].last_deficit, _deficit(game, c))
                )
                fates[c].last_deficit = _deficit(game, c)
            row[_column(cause, CHANCE_SHARE)] += (target - weight * _target_fails(game)) / 2
            target = weight * _target_fails(game)
    for cause in order:
        game.market.always_pays[cause] = False


@inner
def _shuffle(game: Game, order: Array, key: int) -> None:
    seek(game.draws.stream, key, _ORDER_STREAM)
    for k in range(order.size):
        place = below(game.draws.stream, k + 1)
        order[k] = order[place]
        order[place] = game.market.insurers + k


@inner
def _note_real_world(game: Game, effects: Effects, row: Array) -> None:
    weight = row[WEIGHT]
    row[TARGET] = weight * _target_fails(game)
    for c, company in enumerate(game.state.companies):
        fate = effects.fates[c]
        fate.failed, fate.counted, fate.deficit = company.failed, company.counted, _deficit(game, c)
        row[DEFICITS] += weight * fate.deficit
        row[_column(c, FAILS)] = weight if company.failed != ALIVE else 0.0
    for k, treaty in enumerate(game.state.treaties):
        effects.unpaid[k] += weight * treaty.total_unpaid


@inline
def _matters(effects: Effects, matters_until: Array, company: int) -> bool:
    failed = effects.fates[company].failed
    return failed != ALIVE and failed < matters_until[company]


@inner
def _let_insurers_pay(game: Game, effects: Effects, row: Array, matters_until: Array, key: int) -> None:
    """Replay the path for each failed insurer or, if there are many, for a random pick of them."""
    failures = 0
    for c in range(game.market.insurers):
        if _matters(effects, matters_until, c):
            failures += 1
    stride = max((failures + _MOST_INSURERS - 1) // _MOST_INSURERS, 1)
    seek(game.draws.stream, key, _ORDER_STREAM)
    place = below(game.draws.stream, stride)
    for c in range(game.market.insurers):
        if _matters(effects, matters_until, c):
            if place % stride == 0:
                _pay_alone(game, effects, row, c, stride)
            place += 1


@inner
def _find_effects(game: Game, effects: Effects, row: Array, matters_until: Array, key: int) -> None:
    """Fill the row of a path that has just been played.

    A Shapley value is the mean effect over all orders. One random order and its reverse give an unbiased
    estimate of it, which is exact for two failures and always adds up to the whole.
    """
    _note_real_world(game, effects, row)
    failed_reinsurers, last, others_fail = 0, 0, False
    _let_insurers_pay(game, effects, row, matters_until, key)
    for c in range(game.market.insurers, effects.fates.size):
        if _matters(effects, matters_until, c):
            others_fail = _pay_alone(game, effects, row, c, 1)
            failed_reinsurers, last = failed_reinsurers + 1, c
    if failed_reinsurers > 1 or others_fail:
        _shuffle(game, effects.order, key)
        _pay_in_turn(game, effects, row, False)
        _pay_in_turn(game, effects, row, True)
    elif failed_reinsurers:
        row[_column(last, LOSS_SHARE)] = row[_column(last, LOSS)]
        row[_column(last, CHANCE_SHARE)] = row[_column(last, CHANCE)]
    for c in range(game.market.insurers, effects.fates.size):
        row[WHOLE_LOSS] += row[_column(c, LOSS_SHARE)]
        row[WHOLE_CHANCE] += row[_column(c, CHANCE_SHARE)]


@kernel
def sample_effects(whole: Trial, key: int, matters_until: Array, effects: Effects) -> int:
    """Draw a sample for each of the zeroed ``effects.rows``, and return the number of rows that are filled.

    A company's failure can reach others only if it comes before the period ``matters_until``.
    """
    trial = by_reference(whole)
    game, found = trial.game, 0
    for sample in range(effects.rows.shape[0]):
        if draw_sample(trial, key, sample) < 0:
            continue
        eventful = replay(game) >= 0
        for company in game.state.companies:
            eventful |= company.failed != ALIVE
        weight = 1 / density_ratio(trial) if eventful else 0.0
        if weight > 0:
            effects.rows[found, WEIGHT] = weight
            _find_effects(game, effects, effects.rows[found], matters_until, branch(key, sample))
            found += 1
    return found
