"""A played stress, read from the rulebook's books as a problem about the shares of the drawn covers."""

from collections import defaultdict

import numpy as np

from netrisk.market.build.placing import Placing
from netrisk.market.scenarios.accounts import Books, company_totals, contract_totals
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.reconstructed import LAYER, QUOTA_SHARE
from netrisk.models.shocks import AttritionalShock, ClaimShock, EventShock, FailureShock
from netrisk.models.terms import supported
from netrisk.solvers.harm import Response, Stress

TERMS = supported(
    "run-off factors asset_classes perils reserve premium required_capital assets lines default_probability "
    "recovery credit_quality_step claims_per_period severity loadings attritional share deductible limit "
    "ceded franchise layer event basis covers priority aggregate_deductible aggregate_limit "
    "reinstatements price"
)
"""The terms with which what a cedent loses is its recovery times the fraction that is left unpaid."""


def unbounded_because(placing: Placing, books: Books) -> str:
    """Why ``Stress`` does not hold for this market and scenario under all shares. It is empty if it does."""
    network = placing.network
    reinsurers = network.reinsurers
    if len(books.took_part) > 1:
        return "the stress runs over several periods"
    if others := sorted(books.stage.layout.terms - TERMS):
        return f"the model has {checks.listed(others)}"
    if any(isinstance(shock, FailureShock) for shock in books.stage.scenario.shocks):
        return "a shock takes away a company's reserve"
    if any(treaty.cedent in reinsurers for treaty in network.treaties):
        return "the model has contracts of its own between reinsurers"
    if any(cover.quota_share == 1 for name, cover in placing.covers.items() if name in reinsurers):
        return "a reinsurer cedes all its business"
    return ""


def responses(placing: Placing, books: Books, unit: float) -> dict[int, Response]:
    """How the cover of each reinsurer that takes part responds to its gross loss, by row."""
    scenario, index = books.stage.scenario, books.stage.layout.index
    losses = [s for s in scenario.shocks if isinstance(s, EventShock | ClaimShock | AttritionalShock)]
    single = scenario.background == "none" and len(losses) == 1
    single = single and not isinstance(losses[0], AttritionalShock)
    found, reinsurers = {}, placing.network.reinsurers
    for row, name in enumerate(placing.cedents):
        if name in reinsurers and books.took_part[0, index[name]]:
            cover = placing.covers[name]
            if single:
                found[row] = Response(cover.quota_share, cover.limit / unit, cover.deductible / unit)
            else:
                found[row] = Response(
                    cover.quota_share, (cover.reinstatements + 1) * cover.limit / unit, None
                )
    return found


def until_last_shock(books: Books) -> Books:
    """The books of the periods that decide who survives the shocks. Later income comes too late."""
    end = max((shock.period for shock in books.stage.scenario.shocks), default=len(books.took_part))
    return books.until(end)


def unpaid_fractions(books: Books) -> Array:
    """By company, the fraction of what it owed on contracts that it left unpaid."""
    totals = company_totals(books)
    return np.clip(totals["left_unpaid"] / np.where(totals["assumed"] > 0, totals["assumed"], np.inf), 0, 1)


def stress_of(placing: Placing, books: Books, shares: Array, unit: float) -> Stress:
    """The stress that was played at these shares, with what every cover owes held as it was there."""
    layout, totals, contracts = books.stage.layout, company_totals(books), contract_totals(books)
    cedents = np.array([layout.index[name] for name in placing.cedents])
    reinsurers = np.array([layout.index[name] for name in placing.reinsurers])
    drawn = np.zeros(len(contracts), bool)
    drawn[: len(layout.treaties)] = [treaty.layer in (QUOTA_SHARE, LAYER) for treaty in layout.treaties]
    owed = np.bincount(contracts["cedent"][drawn], contracts["recovered"][drawn], len(totals))
    others: dict[tuple[int, int], float] = defaultdict(float)
    for cedent, reinsurer, amount in contracts[~drawn][["cedent", "reinsurer", "recovered"]].tolist():
        others[cedent, reinsurer] += amount / unit
    premiums = np.array([placing.covers[name].premium for name in placing.cedents])
    paid = premiums * books.took_part.sum(axis=0)[cedents] / layout.network.periods_per_year
    position = totals["reserve_after"] + totals["assumed"] - totals["recoveries"]
    position += totals["unpaid_recoveries"]
    position[reinsurers] -= paid @ shares
    lowest = placing.known / premiums[:, None]
    defaulted = np.flatnonzero(~books.took_part[0]).tolist()
    return Stress(
        insurers=len(layout.insurers),
        cedents=cedents,
        reinsurers=reinsurers,
        lowest=lowest,
        highest=np.where(placing.free, np.minimum(placing.assumed / premiums[:, None], 1.0), lowest),
        premiums=premiums,
        assumed=placing.assumed,
        is_short=placing.is_short,
        paid=paid / unit,
        owed=owed[cedents] / unit,
        responses={},
        other_claims=dict(others),
        own=totals["own_loss"] / unit,
        position=position / unit,
        unpaid={c: 1 - (layout.companies[layout.names[c]].recovery or 0.0) for c in defaulted},
    )
