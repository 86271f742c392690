"""How each of a company's treaties fares in its year."""

import math
from dataclasses import replace

import numpy as np

from netrisk.analyses.company.year_laws import LossLaw
from netrisk.engine.tally import PROBABILITY, ROUNDING
from netrisk.market.build.covers import covers_of
from netrisk.results.estimate import Estimate, exact
from netrisk.results.table import Table, table
from netrisk.simulation.paths import whole_paths
from netrisk.simulation.quantities import contract_column, contracts_of
from netrisk.simulation.readings import Reading


def _price_ratio(price: float, recovery: Estimate) -> Estimate | None:
    if not price or not recovery.value > 0:
        return None
    ratio = price / recovery.value
    return replace(recovery, value=ratio, std_error=ratio * recovery.rel_error)


def _as_chance(mean: Estimate) -> Estimate:
    if mean.value > 1 - ROUNDING and not mean.exact:
        doubt = f"it happened in all {mean.samples:,} samples, so the distance from 1 is unknown"
        mean = replace(mean, value=1.0, std_error=math.nan)._warned(doubt)
    return replace(mean, _range=PROBABILITY)


def treaty_table(ceded: LossLaw) -> Table:
    """For each of the company's contracts, its means and chances over the horizon."""
    columns = "treaty reinsurer share recovery reinstatement_premium unpaid hit used_up price price_to_loss"
    layout, company, years = ceded._study.layout, ceded._study.company, ceded._study.whole
    contracts, own = covers_of(layout, company), contracts_of(layout)[company]
    if not contracts:
        return table(columns, [])
    names = "ceded", "reinstatement_premium", "unpaid", "used_up"
    reading = Reading(whole_paths(layout), [contract_column(name, [each]) for name in names for each in own])
    found = ((played.samples, played.values[:, 0, 0].T) for played in years.paths.pieces(reading))
    with_hits = ((places, np.vstack([values, values[: len(own)] > 0])) for places, values in found)
    means = [ceded._labelled(each, years) for each in years.weighting.means(with_hits)]
    rows = []
    for k, contract in enumerate(contracts):
        recovery, premium, unpaid, used_up, hit = means[k :: len(contracts)]
        if not contract.has_reinstatement_premium:
            premium = exact(0, "none is due")
        if not contract.can_be_used_up:
            used_up = exact(0, "it has no annual limit")
        if contract.is_unlimited and ceded._heavy:
            index, source = ceded._heavy
            doubt = f"{source} has tail index {index:g}, so the mean of an unlimited cover is in doubt"
            recovery, unpaid = recovery._warned(doubt), unpaid._warned(doubt)
        if contract.is_secured:
            unpaid = exact(0, "its collateral has no limit")
        chances = _as_chance(hit), _as_chance(used_up)
        prices = contract.price, _price_ratio(contract.price, recovery)
        rows.append(
            (contract.words, contract.reinsurer, contract.share, recovery, premium, unpaid, *chances, *prices)
        )
    return table(columns, rows)
