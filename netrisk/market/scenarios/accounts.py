"""A played path's totals, by company and by contract, read from the rulebook's books."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import record
from netrisk.market.scenarios.staging import Stage
from netrisk.models.checks import Array
from netrisk.models.contracts import Treaty
from netrisk.results.table import Table, table

CONTRACT = record(integers="cedent reinsurer on_cycle", floats="recovered premium unpaid written_off")
AMOUNTS = (
    "own_loss assumed recoveries unpaid_recoveries reinstatement_premiums kept left_unpaid "
    "asset_loss levy income reserve_before reserve_after"
)


class Books(NamedTuple):
    """The rulebook's state at the end of each period, and the path that led to it."""

    stage: Stage
    companies: Array  # [period, company] of COMPANY_NOW
    treaties: Array  # [period, treaty] of TREATY_NOW
    retrocessions: Array  # [period, retrocession] of RETROCESSION_NOW
    took_part: Array  # [period, company]
    income: Array  # [period, company]: the premium, plus prices received, less prices paid


def contract_totals(books: Books) -> Array:
    """A CONTRACT for each treaty of the layout, and then for each retrocession."""
    market, treaties, retrocessions = books.stage.game.market, books.treaties[-1], books.retrocessions[-1]
    totals = np.zeros(len(treaties) + len(retrocessions), CONTRACT)
    for party in ("cedent", "reinsurer"):
        totals[party] = np.r_[market.treaties[party], market.retrocessions[party]]
    totals["recovered"] = np.r_[treaties["total_recovered"], retrocessions["total_passed"]]
    totals["unpaid"] = np.r_[treaties["total_unpaid"], retrocessions["total_unpaid"]]
    totals["premium"][: len(treaties)] = treaties["total_premium"]
    totals["written_off"][: len(treaties)] = treaties["total_written_off"]
    ring = np.arange(len(market.reserves))
    for members in rings(totals):
        ring[members] = members[0]
    totals["on_cycle"] = ring[totals["cedent"]] == ring[totals["reinsurer"]]
    return totals


def rings(contracts: Array) -> list[list[int]]:
    """The largest groups of two or more companies in which these contracts lead from each to every other."""
    graph = nx.DiGraph(contracts[["cedent", "reinsurer"]].tolist())
    return sorted(sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1)


def company_totals(books: Books) -> Array:
    """A record for each company, with the fields ``AMOUNTS``. ``Cascade.accounts`` describes them."""
    contracts, last = contract_totals(books), books.companies[-1]

    def by(party: str, amount: str) -> Array:
        return np.bincount(contracts[party], contracts[amount], len(last))

    totals = np.zeros(len(last), record(floats=AMOUNTS))
    totals["own_loss"], totals["assumed"] = last["total_own"], by("reinsurer", "recovered")
    totals["recoveries"], totals["unpaid_recoveries"] = by("cedent", "recovered"), last["unpaid"]
    totals["reinstatement_premiums"] = by("cedent", "premium") - by("reinsurer", "premium")
    owed = books.companies["owes"] - books.companies["earned"] + books.companies["inward"]
    owed_after_failure = owed.sum(axis=0, where=~books.took_part)
    totals["kept"] = last["total_claims"] + last["unpaid"] + owed_after_failure
    totals["left_unpaid"] = by("reinsurer", "unpaid")
    totals["asset_loss"] = books.companies["asset_loss"].sum(axis=0, where=books.took_part)
    totals["levy"], totals["income"] = last["levied"], books.income.sum(axis=0, where=books.took_part)
    totals["reserve_before"], totals["reserve_after"] = books.stage.game.market.reserves, last["reserve"]
    return totals


def solvency(layout: Layout, company: str, reserve: float) -> float | None:
    """The reserve over the required capital, if the company has any."""
    required = layout.companies[company].required_capital
    return reserve / required if required else None


def accounts_table(books: Books) -> Table:
    layout, rows = books.stage.layout, []
    for name, amounts in zip(layout.names, company_totals(books).tolist(), strict=True):
        ratios = [solvency(layout, name, reserve) for reserve in amounts[-2:]]
        rows.append((name, "insurer" if name in layout.insurers else "reinsurer", *amounts, *ratios))
    return table(f"company kind {AMOUNTS} solvency_before solvency_after", rows)


def _layer(treaty: Treaty) -> str:
    """A treaty's layer by its name or, if it has none, by its terms."""
    if treaty.layer is not None:
        return treaty.layer
    if treaty.limit == np.inf and not treaty.deductible:
        return "aggregate cover" if treaty.aggregate_deductible else "quota share"
    limit = "unlimited" if treaty.limit == np.inf else f"{treaty.limit:,.10g}"
    return f"{limit} xs {treaty.deductible:,.10g}"


def recoveries_table(books: Books) -> Table:
    layout, totals = books.stage.layout, contract_totals(books)
    layers = [*map(_layer, layout.treaties), *["retrocession"] * len(layout.retrocessions)]
    rows = []
    for k in np.argsort(-totals["recovered"], kind="stable"):
        contract = totals[k]
        if contract["recovered"] or contract["unpaid"]:
            parties = layout.names[contract["cedent"]], layout.names[contract["reinsurer"]]
            amounts = contract[["recovered", "unpaid", "written_off"]].tolist()
            rows.append((*parties, layers[k], *amounts, bool(contract["on_cycle"])))
    return table("cedent reinsurer layer recovered unpaid written_off on_cycle", rows)
