"""Expected flows from simulated paths on which nobody fails.

Each path gives one draw of one source a hazard from a law with a polynomial tail, and is weighted by
the mixture of all those choices. That reaches remote layers, and gives a finite variance to every loss
with a finite mean. The same path is played again with the year's terms off, where the mean is known,
and that serves as a control variate. The keys are fixed, so the result is too.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from netrisk.market.build.game import most_draws
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import STATED, Market
from netrisk.market.shortcuts.expected._playing import (
    ABSORBED,
    CONTROL,
    PREMIUM,
    RECOVERED,
    STRETCH,
    simulate,
)
from netrisk.market.shortcuts.expected.quadrature import Given
from netrisk.market.shortcuts.expected.responses import quiet_game
from netrisk.models.checks import Array
from netrisk.models.counts import Poisson
from netrisk.models.distributions import Constant

TARGET = 0.0012
"""The relative standard error at which sampling stops. Four of them are within 0.5%."""
_BATCHES = 48  # Independent, and so the units of the regression and of the standard error.
_FIRST_PATHS = 64  # of a batch
_PLAIN_SHARE = 0.4  # of the paths; it bounds the weights
_OFFSET = 3.0  # Half of the stretched hazards lie below this plus the log of the number of draws.
_TOP = 30.0  # The largest stretched hazard, unless a tail is so heavy that its mean lies further out.
_LARGEST_VALUE = 1e100
_BETA_COST = 20  # Of an uncertain loss, in plain draws.


class Simulated(NamedTuple):
    """Flows [period, treaty] at 100%, and by treaty the standard errors of two of their sums."""

    recovered: Array
    premium: Array
    absorbed: Array
    withheld: Array  # what the year's terms take off the recovery
    recovered_error: Array
    premium_error: Array


def _stretches(layout: Layout, sources: Iterable[int], given: Given) -> tuple[Array, Array]:
    """A stretch for each source with a random size, and its cumulative mean counts."""
    rows, rates = [], []
    for number in sorted(sources):
        source, draws = layout.sources[number], layout.expected_draws[number]
        counts = np.cumsum([count.expected for count in source.counts])
        adds = all(isinstance(count, Poisson) for count in source.counts)
        certain = source.table is None and isinstance(source.law, Constant)
        if (certain and not adds) or all((number, period) in given for period in range(layout.horizon)):
            continue
        top, index = _TOP, source.law.tail_index
        if 1 < index < 2:
            top = min(_TOP / 2 / (1 - 1 / index), float(source.law.hazard(_LARGEST_VALUE)))
        elif source.table is not None:
            catalogue = layout.board.catalogue
            (last,) = catalogue.perils["cell1"][catalogue.perils["source"] == number] - 1
            top = catalogue.cells["edge"][last] + _OFFSET
        rows.append((0.0, _OFFSET + math.log1p(draws), top, draws if adds else 0.0, number))
        rates.append(counts)
    stretches = np.array(rows, STRETCH)
    stretches["share"] = (1 - _PLAIN_SHARE) / max(len(rows), 1)
    return stretches, np.array(rates, float).reshape(len(rows), layout.horizon)


def _path_cost(layout: Layout) -> float:
    """Roughly what a path costs, in draws."""
    market, catalogue = layout.market, layout.board.catalogue
    one_by_one = market.lines["source"][market.lines["band0"] == market.lines["band1"]]
    struck = (
        layout.work - layout.expected_draws.sum() + layout.expected_draws[catalogue.perils["source"]].sum()
    )
    struck += layout.expected_draws[one_by_one].sum() + layout.horizon * len(market.attritional)
    uncertain = len(catalogue.uncertainty) / max(len(catalogue.loss), 1)
    each_loss = 2 + len(layout.treaties) / len(layout.names) + _BETA_COST * uncertain
    each_period = len(layout.names) + len(layout.treaties) + len(layout.sources)
    return float(layout.work + each_loss * struck + layout.horizon * each_period)


def _regressed(means: Array, controls: Array) -> tuple[float, float, Array]:
    """The mean of the batches' means where the controls are 0, its standard error, and the slopes."""
    scales = np.abs(controls).max(axis=0).clip(1e-300)
    centred = (controls - controls.mean(axis=0)) / scales
    centred[:, centred.std(axis=0) < 1e-9] = 0.0  # A control that does not vary says nothing.
    unit = max(np.abs(means).max(), 1e-300)
    inverse = np.linalg.pinv(centred, 1e-9)
    slopes = inverse @ (means - means.mean()) / unit
    offset = controls.mean(axis=0) / scales
    residuals = (means - means.mean()) / unit - centred @ slopes
    variance = residuals @ residuals / (len(means) - 3) * (1 / len(means) + ((offset @ inverse) ** 2).sum())
    return float(means.mean() - unit * offset @ slopes), unit * math.sqrt(variance), unit * slopes / scales


def _estimate(batches: Array, periods: Array, weights: Array, known: Array, kind: int) -> tuple[Array, float]:
    """One treaty's flow of one kind by period, and the standard error of its sum.

    ``batches[batch, kind]`` and ``periods[period, kind]`` are means of weighted paths, ``weights`` has each
    batch's mean weight, and ``known`` the control's true mean by period, or NaN.
    """
    usable = bool(np.isfinite(known).all() and batches[:, CONTROL].any())
    control = batches[:, CONTROL] - known.sum() if usable else np.zeros(len(weights))
    total, error, slopes = _regressed(batches[:, kind], np.column_stack([control, weights - 1]))
    shape = periods[:, kind]
    if usable and kind == RECOVERED:
        corrected = shape - np.clip(slopes[0], 0, 1) * (periods[:, CONTROL] - weights.mean() * known)
        shape = corrected if corrected.min() >= 0 else shape
    shape = np.maximum(shape, 0)
    if not shape.any():
        return shape, 0.0
    return shape * (max(total, 0) / shape.sum()), error


def simulated(
    layout: Layout,
    free: Market,
    wanted: Array,
    known: Array,
    sources: Iterable[int],
    given: Given,
    work: float,
) -> Simulated:
    """Estimate the flows of the wanted treaties.

    Parameters
    ----------
    free, known
        The market without annual terms, and the wanted treaties' mean recoveries in it, or NaN.
    sources
        Those that can reach the treaties.
    work
        The most draws, companies and treaties that all the paths together may go through.
    """
    stated = np.array([(value, *place) for place, value in given.items()], STATED)
    board, most = layout.board, most_draws(layout.board.sources) + 1
    game = quiet_game(board._replace(market=board.market._replace(stated=stated)), most)
    certain = board.catalogue._replace(uncertainty=board.catalogue.uncertainty[:0])
    control = quiet_game(board._replace(market=free._replace(stated=stated), catalogue=certain), most)
    control = control._replace(draws=game.draws)
    stretches, rates = _stretches(layout, sources, given)
    most_paths = max(int(work / _path_cost(layout) / _BATCHES), 1)
    batches, periods = np.zeros((_BATCHES, len(wanted), 4)), np.zeros((layout.horizon, len(wanted), 4))
    weights, done, more = np.zeros(_BATCHES), 0, min(_FIRST_PATHS, most_paths)
    while more > 0:
        for batch in range(_BATCHES):
            tallies = np.zeros_like(periods)
            key = done * _BATCHES + batch
            weights[batch] += simulate(game, control, stretches, rates, wanted, key, more, tallies)
            batches[batch] += tallies.sum(axis=0)
            periods += tallies
        done += more
        result = _summary(batches / done, periods / (done * _BATCHES), weights / done, known)
        totals = np.r_[result.recovered.sum(axis=0), result.premium.sum(axis=0)]
        errors = np.r_[result.recovered_error, result.premium_error]
        worst = (errors[totals > 0] / totals[totals > 0]).max(initial=0) / TARGET
        if len(stretches) and (np.isinf(errors).any() or done == _FIRST_PATHS):
            worst = max(worst, 2.0)  # So few paths can miss a rare outcome altogether.
        more = min(int(done * min(1.2 * worst**2 - 1, 15)), most_paths - done) if worst > 1 else 0
    return result


def _summary(batches: Array, periods: Array, weights: Array, known: Array) -> Simulated:
    flows, errors = np.zeros((3, *known.shape)), np.zeros((3, known.shape[1]))
    for j in range(known.shape[1]):
        for kind in (RECOVERED, PREMIUM, ABSORBED):
            if periods[:, j, kind].any():
                flows[kind, :, j], errors[kind, j] = _estimate(
                    batches[:, j], periods[:, j], weights, known[:, j], kind
                )
    unseen = ~flows[RECOVERED].any(axis=0) & (known != 0).any(axis=0)
    errors[RECOVERED, unseen] = math.inf
    withheld = (periods[:, :, CONTROL] - periods[:, :, RECOVERED]) / weights.mean()
    return Simulated(
        recovered=flows[RECOVERED],
        premium=flows[PREMIUM],
        absorbed=flows[ABSORBED],
        withheld=withheld,
        recovered_error=errors[RECOVERED],
        premium_error=errors[PREMIUM],
    )
