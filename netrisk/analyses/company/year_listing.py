"""A lone year loss table needs no sampling: each of its years is played once."""

import math

import numpy as np

from netrisk.analyses.company._years import WEIGHT
from netrisk.analyses.company.year_samples import Block, Leaders, Years, YearSampler
from netrisk.market.build.layout import Layout
from netrisk.sampling.mixture import plain


def _played(layout: Layout, company: str) -> Years:
    mixture = plain(layout)
    sampler = YearSampler(layout, company, mixture, Leaders())
    sampler.listed = True
    size = len(mixture.catalogue.cells)
    return Years(sampler, mixture, [Block(0, size, sampler.outcomes(0, size))], np.zeros(0))


def _dates_matter(layout: Layout, company: str) -> bool:
    """Whether the periods in which a year's events fall could change the company's losses.

    They can only by changing who fails. Nobody does, whatever the dates, if nobody does without income.
    """
    market, own = layout.market, layout.index[company]
    if layout.horizon < market.periods_per_year:
        return True
    is_insurer = own < market.insurers
    if layout.horizon == 1 or (is_insurer and own not in market.treaties["cedent"]):
        return False
    treaties = market.treaties
    prices = np.bincount(treaties["reinsurer"], treaties["share"] * treaties["price"], len(market.reserves))
    reserves = market.reserves - layout.horizon * (np.maximum(market.companies["premium"], 0.0) + prices)
    if is_insurer:
        reserves[: market.insurers] = math.inf
    if reserves.min() <= 0:
        return True
    years = _played(layout.with_reserves(reserves), company)
    law = years.law(WEIGHT)
    return any(books.failed.any() for books in years.books(law, 0, len(law.values)))


def listed_years(layout: Layout, company: str) -> Years | None:
    """Every year that the company can have, if a year table with no uncertainty is all that is random."""
    catalogue = layout.board.catalogue
    if len(catalogue.perils) != 1 or layout.horizon > layout.market.periods_per_year:
        return None
    number = int(catalogue.perils["source"][0])
    table = layout.sources[number].table
    if table is None or table.rates is not None or catalogue.uncertainty["a"].any():
        return None
    if plain(layout).space.random.tolist() != [number]:
        return None
    if np.isnan(catalogue.dates).any() and _dates_matter(layout, company):
        return None
    return _played(layout, company)
