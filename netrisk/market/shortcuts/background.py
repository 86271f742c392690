"""The ordinary losses behind a scenario's shocks: the expected ones, or those of a median path."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from netrisk.market.build.game import step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import COMPANY_FLOW, STATED, TREATY_FLOW
from netrisk.market.rules._steps import REALISE
from netrisk.market.shortcuts.expected._playing import play_typical
from netrisk.market.shortcuts.expected.flows import Expectations, expectations
from netrisk.market.shortcuts.expected.quadrature import Given, excess_mean
from netrisk.market.shortcuts.expected.responses import quiet_game
from netrisk.models import lattice
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError

_MEND = 'use background "median" or "sampled"'


class Background(NamedTuple):
    """Ordinary losses that are no path of the model, such as the expected ones.

    The flows are those of claims and events while nobody has failed, as ``Losses`` describes them.
    Attritional losses and asset classes may be among the flows or among the values.
    """

    company_flows: Array
    treaty_flows: Array
    values: Mapping[int, Array]  # by source: the one draw of each period


def background(layout: Layout, kind: str) -> Background:
    """The "expected" or "median" background, given the values that the layout's shocks state.

    Stated claims and events come on top of it. Outside defaults are no part of it.
    """
    given = {
        (layout.source_index[key], period): value for (key, period), value in layout.stated.values.items()
    }
    known = expectations(layout)
    return _expected(known, given) if kind == "expected" else _median(known.layout, given)


def _expected(known: Expectations, stated: Given) -> Background:
    layout = known.layout
    given = {}
    for (number, period), value in stated.items():
        source = layout.sources[number]
        if source.seen_as:
            given[number, period] = 0.0  # The rulebook plays the stated loss itself.
        elif not source.shares:  # It acts through the sources that load on it.
            given[number, period] = value
    flows = known.flows(given)
    for c in np.flatnonzero(~np.isfinite(flows.companies["own"]).all(axis=0)):
        raise InputError(f"{layout.names[c]!r} has infinite expected claims; {_MEND}")
    values = {}
    for number, source in enumerate(layout.sources):
        if source.every_period and source.shares and not source.seen_as:  # No treaty sees it.
            mean = _limited_mean(source.law, source.cap)
            if not math.isfinite(mean):
                raise InputError(f"{source.name!r} has no finite expected loss; {_MEND}")
            values[number] = np.full(layout.horizon, mean)
    return Background(flows.companies, flows.treaties, values)


def _limited_mean(law: Distribution, cap: float) -> float:
    """E min(X, cap)."""
    if law.support()[1] <= cap:
        return law.mean()
    if law.support()[0] >= 0:
        return float(lattice.limited_means(law, np.array([cap]))[0])
    return law.mean() - excess_mean(law, cap) if law.tail_index > 1 else math.nan


def _median(layout: Layout, given: Given) -> Background:
    """One draw of each source in each period, at its median, counts as the mean number of them."""
    counts = np.array([[count.expected for count in source.counts] for source in layout.sources])
    counts = counts.reshape(len(layout.sources), layout.horizon)
    drawn = np.ones(counts.shape, np.int64)
    values: dict[int, Array] = {}
    for number, source in enumerate(layout.sources):
        if source.table is not None and source.table.rates is None:
            drawn[number], counts[number] = counts[number], 1.0
        elif source.every_period and source.shares:
            values[number] = np.full(layout.horizon, source.law.isf(0.5))
    stated = np.array([(value, *place) for place, value in given.items()], STATED)
    market = layout.market._replace(stated=stated, treaties=layout.market.treaties.copy())
    certain = layout.board.catalogue._replace(uncertainty=layout.board.catalogue.uncertainty[:0])
    game = quiet_game(layout.board._replace(market=market, catalogue=certain), drawn.sum(axis=1))
    ends = np.cumsum(drawn).reshape(drawn.shape)
    game.draws.starts[:] = np.column_stack([ends[:, 0] - drawn[:, 0], ends])
    game.draws.hazards[:] = math.log(2)
    step(game, REALISE)
    companies = np.zeros((layout.horizon, len(layout.names)), COMPANY_FLOW)
    treaties = np.zeros((layout.horizon, len(layout.treaties)), TREATY_FLOW)
    play_typical(game, layout.market.treaties, counts, companies, treaties)
    return Background(companies, treaties, values)
