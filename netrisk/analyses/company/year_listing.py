"""A lone year loss table needs no sampling: each of its years is played once."""

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.sampling.mixture import plain
from netrisk.simulation._playing import FAILED
from netrisk.simulation.paths import Player, whole_paths
from netrisk.simulation.readings import Reading, Term
from netrisk.simulation.years import TOTAL, Plan


def _dates_matter(layout: Layout, company: str, row: int) -> bool:
    """Whether the periods in which a year's events fall could change a row of the company's year.

    They can only by changing who fails. Nobody does, whatever the dates, if nobody does without income.
    """
    market, own = layout.market, layout.index[company]
    if layout.horizon < market.periods_per_year or (market.estate and layout.horizon > 1):
        return True
    ignores_insurers = own < market.insurers and not (row == TOTAL and market.fund_cap)
    if layout.horizon == 1 or (ignores_insurers and not layout.network.graph.out_degree(company)):
        return False
    if ignores_insurers:
        layout = layout.always_paying(range(market.insurers))
    treaties = market.treaties
    prices = np.bincount(treaties["reinsurer"], treaties["share"] * treaties["price"], len(market.reserves))
    reserves = market.reserves - layout.horizon * (np.maximum(market.companies["premium"], 0.0) + prices)
    if (reserves[~layout.market.always_pays] <= 0).any():
        return True
    failures = Reading(whole_paths(layout), [[Term(FAILED, c) for c in range(len(reserves))]])
    player = Player(layout.with_reserves(reserves), plain(layout), listed=True)
    return bool(player.play(failures, 0, len(layout.board.catalogue.cells)).values.any())


def listed_plan(layout: Layout, company: str, row: int) -> Plan | None:
    """The plan that plays every year, if a year table with no uncertainty is all that is random."""
    catalogue = layout.board.catalogue
    if len(catalogue.perils) != 1 or layout.horizon > layout.market.periods_per_year:
        return None
    number = int(catalogue.perils["source"][0])
    table = layout.sources[number].table
    if table is None or table.rates is not None or catalogue.uncertainty["a"].any():
        return None
    mixture = plain(layout)
    if mixture.space.random.tolist() != [number]:
        return None
    if np.isnan(catalogue.dates).any() and _dates_matter(layout, company, row):
        return None
    return Plan(mixture, listed=True)
