"""What one scenario does to each company: directly, through others' failures, and round spirals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.scenarios.given import Named
from netrisk.market.build.layout import Layout, listing
from netrisk.market.scenarios.accounts import Books, contract_totals, rings, solvency
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.recorder import books_if_paid
from netrisk.market.scenarios.scenario import Scenario
from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.models.reconstructed import link_notes
from netrisk.models.seam import upward
from netrisk.results.base import Result, unless_stated
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table, table
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROUNDING = 1e-12  # A smaller relative gap between two plays of the same losses is no contagion.
_PRINTED = "company gross_loss recoveries unpaid_recoveries direct contagion solvency_before solvency_after"
_PRINTED_ROWS = 15
_STATUSES = ("failed", "breach", "sound")


@dataclass(frozen=True, eq=False, repr=False)
class StressOutcome(Result):
    """One scenario of a stress test.

    Attributes
    ----------
    name, description
        The scenario's name, and its shocks in words.
    cascade
        The path that was played.
    companies
        A row for each company, by status and then the hardest hit first. ``gross_loss`` is its own losses
        and what it owes on contracts. ``loss`` is its net loss, asset loss and levies, up to any failure.
        ``direct`` is what those periods cost it if every reinsurer pays and nothing is levied, and
        ``contagion`` is the rest. ``stress_loss`` is ``loss`` less what the background alone costs in those
        periods if everybody pays. ``solvency_lowest`` is the lowest ratio at the end of a period.
        ``status`` is "failed", "breach" or "sound". Its ``cause`` is "stated", "direct" if it would be so
        even if everybody paid, or else "contagion". The other columns are those of ``Cascade.accounts``.
        Under "estate", ``loss`` is ``first_round + unpaid_recoveries + levy + sale_loss - support``, and
        ``direct`` is found with no reaction.
    failures, breaches
        Names. A breach is a reserve at or below the required capital at the end of any period, so a
        failed company with a required capital is in both.
    spirals
        A row for each group of reinsurers that passed a loss round: what ``entered`` it, the ``gross`` loss
        that its members booked, what they ``kept``, and what they ``ceded_out`` of it. ``turns`` is how
        often a unit of loss came back, on average, to the company at which it had entered.
    spiral_members
        The same by company. ``kept`` says where the loss ended up, before anybody's failure.
    probability, sample
        That the target fails given the shocks, and the paths behind that, if the test has a target.
    """

    name: str
    description: str
    cascade: Cascade
    companies: Table
    failures: tuple[str, ...]
    breaches: tuple[str, ...]
    spirals: Table
    spiral_members: Table
    probability: Estimate | None = None
    sample: Sample | None = field(default=None, kw_only=True)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the hardest-hit companies' losses, direct and by contagion, against their reserves."""
        return upward("plots.supervision").stress_losses(self, ax)

    def plot_solvency(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the solvency ratios, before the stress and at their lowest."""
        return upward("plots.supervision").solvency(self, ax)

    def plot_spirals(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw where the loss entered each spiral, and where it ended up."""
        return upward("plots.supervision").spirals(self, ax)

    @property
    def _network(self) -> Network:
        return self.cascade.network

    @unless_stated
    def notes(self) -> tuple[str, ...]:
        return tuple(link_notes(self._network.graph))

    def _parts(self) -> Iterator[object]:
        top, money = self.companies.head(_PRINTED_ROWS), self._money
        columns = [name for name in _PRINTED.split() if any(x is not None for x in top.column(name))]
        columns += [
            name for name in ("sale_loss", "support") if name in top.columns and any(top.column(name))
        ]
        columns += ["status", "cause"]
        yield f"{self.name}: {self.description}" if self.description else self.name
        yield table(tuple(columns), ([row[name] for name in columns] for row in top))
        if len(top) < len(self.companies):
            yield f"These are the {len(top)} hardest hit of {len(self.companies):,} companies."
        for spiral in self.spirals:
            yield (
                f"{money(spiral['entered'])} entered the spiral of {spiral['companies']}, and was booked as "
                f"{money(spiral['gross'])} of gross loss. It went all the way round {spiral['turns']:.2g} "
                "times on average."
            )


def _costs(books: Books) -> Array:
    """[period, company]: the net losses, asset losses and levies so far, with what reactions have cost."""
    companies = books.companies
    assets = np.where(books.took_part, companies["asset_loss"], 0).cumsum(axis=0)
    reactions = companies["sale_loss"] - companies["support"]
    return companies["total_claims"] + companies["unpaid"] + companies["levied"] + assets + reactions


def ordinary_costs(layout: Layout, scenario: Scenario, solver: Any) -> Array:
    """[period, company]: what a scenario with no shocks has cost so far, if everybody pays."""
    books = play_scenario(layout, scenario, solver)._books
    assert books is not None
    return _costs(books_if_paid(books))


def background_of(scenario: Scenario) -> Scenario:
    """A scenario without its shocks. A recorded path is all stress, so it has no background."""
    background = "none" if scenario.background == "recorded" else scenario.background
    return Scenario(background=background, rng=scenario.rng, periods=scenario.periods)


def _while_alive(real: Books, costs: Array) -> Array:
    """Another world's costs over the periods in which each company really took part."""
    loss, periods = _costs(real)[-1], real.took_part.sum(axis=0)
    found = np.vstack([np.zeros(len(loss)), costs])[periods, np.arange(len(loss))]
    return np.where(np.isclose(found, loss, rtol=_ROUNDING, atol=0), loss, found)


def _lowest_if_paid(real: Books, paid: Books) -> Array:
    """Each company's lowest reserve if everybody pays. There a reinsurer goes on whatever its reserve."""
    income = np.where(paid.took_part, paid.income, 0).cumsum(axis=0)
    return (real.stage.game.market.reserves + income - _costs(paid)).min(axis=0)


def _stated_failures(books: Books) -> set[str]:
    """Those that a shock or an outside default failed."""
    layout, failed = books.stage.layout, books.companies[-1]["failed"]
    names = {name for name, period in layout.stated.failures if failed[layout.index[name]] == period}
    starts = books.stage.game.draws.starts
    for source, c in layout.market.defaults[["source", "company"]].tolist():
        if failed[c] >= 0 and starts[source, failed[c] + 1] > starts[source, failed[c]]:
            names.add(layout.names[c])
    return names


def _companies(cascade: Cascade, real: Books, ordinary: Array, ratio: float) -> Iterator[dict[str, Any]]:
    layout, stated, failed = real.stage.layout, _stated_failures(real), set(cascade.failed)
    losses, paid = _costs(real)[-1], books_if_paid(real)
    directs, added = _while_alive(real, _costs(paid)), losses - _while_alive(real, ordinary)
    lowest, lowest_if_paid = real.companies["reserve"].min(axis=0), _lowest_if_paid(real, paid)
    for c, account in enumerate(cascade.accounts):
        name, loss, direct = account["company"], float(losses[c]), float(directs[c])
        floor = 0.0 if name in failed else ratio * (layout.companies[name].required_capital or 0.0)
        status, cause = "sound", ""
        if lowest[c] <= floor or name in failed:
            status = "failed" if name in failed else "breach"
            cause = "direct" if lowest_if_paid[c] <= floor or direct == loss else "contagion"
        row = {
            "company": name,
            "kind": account["kind"],
            "gross_loss": account["own_loss"] + account["assumed"],
        }
        row |= _columns(account, "recoveries unpaid_recoveries reinstatement_premiums asset_loss levy")
        if layout.market.estate:
            first_round = account["kept"] - account["unpaid_recoveries"] + account["asset_loss"]
            row |= {"first_round": first_round} | _columns(account, "sale_loss support")
        row |= {"loss": loss, "direct": direct, "contagion": loss - direct, "stress_loss": float(added[c])}
        row |= _columns(
            account, "left_unpaid income reserve_before reserve_after solvency_before solvency_after"
        )
        row["solvency_lowest"] = solvency(layout, name, float(lowest[c]))
        yield row | {"status": status, "cause": "stated" if name in stated else cause}


def _columns(row: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: row[name] for name in names.split()}


def _returns(passed: Array, gross: Array) -> Array:
    """How often a unit of loss at each member comes back to it, if every unit is passed on alike.

    With P[i, j] the part of i's gross loss that it passes to j, that is the diagonal of (I - P)^-1, less 1.
    """
    try:
        return np.linalg.inv(np.eye(len(gross)) - passed / gross[:, None]).diagonal() - 1
    except np.linalg.LinAlgError:  # What leaves the spiral is lost in rounding beside what goes round.
        return np.full(len(gross), math.inf)


def _spirals(books: Books) -> tuple[Table, Table]:
    layout, own = books.stage.layout, books.companies[-1]["total_own"]
    treaties = contract_totals(books)[: len(layout.treaties)]  # A retrocession goes one hop only.
    treaties = treaties[treaties["recovered"] > 0]
    spirals: list[tuple[Any, ...]] = []
    members: list[tuple[Any, ...]] = []
    for number, ring in enumerate(rings(treaties), 1):
        place = np.full(len(own), len(ring))  # The last row and column stand for all other companies.
        place[ring] = np.arange(len(ring))
        flows = np.zeros((len(ring) + 1,) * 2)
        np.add.at(flows, (place[treaties["cedent"]], place[treaties["reinsurer"]]), treaties["recovered"])
        passed, entered, ceded_out = flows[:-1, :-1], own[ring] + flows[-1, :-1], flows[:-1, -1]
        gross, ceded = entered + passed.sum(axis=0), passed.sum(axis=1) + ceded_out
        amounts = np.array([entered, gross, gross - ceded, ceded_out])
        returns, names = _returns(passed, np.maximum(gross, ceded)), [layout.names[c] for c in ring]
        turns = float(np.average(returns[entered > 0], weights=entered[entered > 0]))
        spirals.append((number, listing(names), *amounts.sum(axis=1).tolist(), turns))
        members += zip(names, [number] * len(ring), *amounts.tolist(), returns.tolist(), strict=True)
    amount_names = "entered gross kept ceded_out turns"
    return table(f"spiral companies {amount_names}", spirals), table(
        f"company spiral {amount_names}", members
    )


def play_stress(layout: Layout, named: Named, ordinary: Array, ratio: float, solver: Any) -> StressOutcome:
    """Play a scenario as it is, and again where everybody pays. ``ordinary`` is its background's costs."""
    cascade = play_scenario(layout, named.scenario, solver)
    real = cascade._books
    assert real is not None
    rows = list(_companies(cascade, real, ordinary, ratio))
    rows.sort(key=lambda row: (_STATUSES.index(row["status"]), -row["stress_loss"] / row["reserve_before"]))
    breaches = tuple(
        row["company"] for row in rows if row["status"] != "sound" and row["solvency_before"] is not None
    )
    companies = table(tuple(rows[0]), (row.values() for row in rows))
    return StressOutcome(
        named.name, named.description, cascade, companies, cascade.failed, breaches, *_spirals(real)
    )
