"""A played path's totals, by company and by contract, read from the rulebook's books."""

import math
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Market, record
from netrisk.market.scenarios.estates import Move
from netrisk.market.scenarios.playback import deficits
from netrisk.market.scenarios.staging import Stage
from netrisk.models.checks import Array
from netrisk.models.contracts import Treaty
from netrisk.results.table import Table, table

CONTRACT = record(integers="cedent reinsurer on_cycle", floats="recovered premium unpaid written_off")
AMOUNTS = (
    "own_loss assumed recoveries unpaid_recoveries reinstatement_premiums kept left_unpaid "
    "asset_loss levy sale_loss support income reserve_before reserve_after"
)


class Books(NamedTuple):
    """The rulebook's state at the end of each period, and the path that led to it."""

    stage: Stage
    companies: Array  # [period, company] of COMPANY_NOW
    treaties: Array  # [period, treaty] of TREATY_NOW
    retrocessions: Array  # [period, retrocession] of RETROCESSION_NOW
    took_part: Array  # [period, company]
    income: Array  # [period, company]: the premium, plus prices received, less prices paid
    estates: (
        Array  # [period, company] of ESTATE. This and the next two are empty unless the rule is "estate".
    )
    claims: Array  # [period, claim] of CLAIM_NOW
    moves: tuple[tuple[Move, ...], ...]  # by period

    def until(self, periods: int) -> "Books":
        """The books of the first so many periods."""
        by_period: list[Any] = [part[:periods] for part in self[1:]]
        return Books(self.stage, *by_period)


def parties(market: Market) -> tuple[Array, Array]:
    """The creditor and the debtor of each treaty, and then of each retrocession or other claim."""
    if market.estate:
        return market.estates.claims["creditor"].astype(int), market.estates.claims["debtor"].astype(int)
    contracts = market.treaties, market.retrocessions
    cedents, reinsurers = (np.concatenate([c[party] for c in contracts]) for party in ("cedent", "reinsurer"))
    return cedents.astype(int), reinsurers.astype(int)


def contract_totals(books: Books) -> Array:
    """A CONTRACT for each treaty of the layout, and then for each retrocession or other claim."""
    market, treaties, retrocessions = books.stage.game.market, books.treaties[-1], books.retrocessions[-1]
    cedents, reinsurers = parties(market)
    totals = np.zeros(len(cedents), CONTRACT)
    totals["cedent"], totals["reinsurer"] = cedents, reinsurers
    of_treaties, others = totals[: len(treaties)], totals[len(treaties) :]
    for amount in ("recovered", "unpaid", "premium", "written_off"):
        of_treaties[amount] = treaties[f"total_{amount}"]
    if market.estate:
        for amount in ("unpaid", "written_off"):
            others[amount] = books.claims[-1][amount][len(treaties) :]
        pooled = totals[market.estates.first_pooled :]
        brought, shares = books.estates["brought"], books.estates["pool_share"]
        pooled["recovered"] = (brought[:, pooled["cedent"]] * shares[:, pooled["reinsurer"]]).sum(axis=0)
    else:
        others["recovered"], others["unpaid"] = retrocessions["total_passed"], retrocessions["total_unpaid"]
    ring, passing = np.arange(len(market.reserves)), totals[: len(treaties) + len(retrocessions)]
    for members in rings(passing):
        ring[members] = members[0]
    passing["on_cycle"] = ring[passing["cedent"]] == ring[passing["reinsurer"]]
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
    totals["sale_loss"], totals["support"] = last["sale_loss"], last["support"]
    totals["reserve_before"], totals["reserve_after"] = books.stage.game.market.reserves, last["reserve"]
    return totals


def solvency(layout: Layout, company: str, reserve: float) -> float | None:
    """The reserve over the required capital, if the company has any."""
    required = layout.companies[company].required_capital
    return reserve / required if required else None


def accounts_table(books: Books) -> Table:
    layout, rows = books.stage.layout, []
    columns = [
        name for name in AMOUNTS.split() if layout.market.estate or name not in ("sale_loss", "support")
    ]
    for name, amounts in zip(layout.names, company_totals(books)[columns].tolist(), strict=True):
        ratios = [solvency(layout, name, reserve) for reserve in amounts[-2:]]
        rows.append((name, "insurer" if name in layout.insurers else "reinsurer", *amounts, *ratios))
    return table(("company", "kind", *columns, "solvency_before", "solvency_after"), rows)


def estates_table(books: Books) -> Table:
    layout, market, rows = books.stage.layout, books.stage.game.market, []
    lost = deficits(market, books.companies[-1])
    failed = np.flatnonzero(books.companies[-1]["failed"] >= 0).tolist() if market.estate else []
    for c in failed:
        last = int(books.took_part[:, c].sum()) - 1
        reserve, estate = float(books.companies["reserve"][last, c]), books.estates[last, c]
        debts = float(books.claims["unsecured"][last][books.claims["debtor"][last] == c].sum())
        fraction, junior = float(estate["fraction"]), float(estate["debts"])
        outside = fraction * (junior - debts) + max(-reserve - junior, 0.0)
        losses = (float(lost[c]), 0.0) if c < market.insurers else (0.0, outside)
        rows.append((layout.names[c], last + 1, reserve, junior, fraction, fraction * debts, *losses))
    columns = (
        "company period reserve junior_debts unpaid_fraction cedents_lose policyholders_lose others_lose"
    )
    return table(columns, rows)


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
    layers += ["debt"] * len(layout.network.debts)
    for name, pool in layout.network.pools.items():
        layers += [f"pool {name}"] * math.perm(len(pool.shares), 2)
    rows = []
    for k in np.argsort(-totals["recovered"], kind="stable"):
        contract = totals[k]
        if contract["recovered"] or contract["unpaid"]:
            names = layout.names[contract["cedent"]], layout.names[contract["reinsurer"]]
            amounts = contract[["recovered", "unpaid", "written_off"]].tolist()
            rows.append((*names, layers[k], *amounts, bool(contract["on_cycle"])))
    return table("cedent reinsurer layer recovered unpaid written_off on_cycle", rows)
