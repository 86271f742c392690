"""The record of a path: who failed when and because of whom, and where each loss went."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from netrisk.engine.table import Table, shown, table
from netrisk.market.scenario import Scenario
from netrisk.market.staging import Stage
from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


FUND = "the guarantee fund"
"""Stands in ``because_of`` for a levy."""


class Books(NamedTuple):
    """The rulebook's state at the end of each period, and the path that led to it."""

    stage: Stage
    companies: Array  # [period, company] of COMPANY_NOW
    treaties: Array  # [period, treaty] of TREATY_NOW
    retrocessions: Array  # [period, retrocession] of RETROCESSION_NOW


@dataclass(frozen=True)
class Failure:
    """A company's failure. Periods and rounds count from 1.

    In round 1 it fails through its own claims or a stated shock, and ``because_of`` is empty. In a
    later round ``because_of`` names those who did not pay it, the largest loss first.
    """

    company: str
    period: int
    round: int
    deficit: float
    because_of: tuple[str, ...]


@dataclass(frozen=True)
class Flow:
    """A loss that ``bearer`` takes because ``debtor`` cannot pay, after any collateral."""

    debtor: str
    bearer: str
    period: int
    amount: float


@dataclass(frozen=True)
class Settlement:
    """The books of a period in which reinsurers were short. ``shortfall`` is the sum of the rest."""

    period: int
    shortfall: float  # what reinsurers lack for their own net claims
    absorbed: float  # by other reinsurers' reserves
    forgiven: float  # by netting
    collateral: float  # drawn by cedents
    borne: float  # by insurers
    unallocated: float  # owed to no cedent: on its own losses, or for a negative premium


@dataclass(frozen=True, eq=False, repr=False)
class Cascade:
    """One path of a network, settled by PuLP.

    ``reserves`` gives each company's reserve at the start and after each period. ``weight`` is a
    sampled cascade's share among the cascades of its run, and 1 for a scenario.
    """

    network: Network
    scenario: Scenario
    failures: tuple[Failure, ...]
    flows: tuple[Flow, ...]
    settlements: tuple[Settlement, ...]
    reserves: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    weight: float = 1.0
    _books: Books | None = field(default=None, kw_only=True)

    @property
    def failed(self) -> tuple[str, ...]:
        """The companies that failed, in order."""
        return tuple(failure.company for failure in self.failures)

    @property
    def spillover(self) -> float:
        """The sum of the failed insurers' deficits."""
        nodes = self.network.graph.nodes
        return sum((f.deficit for f in self.failures if nodes[f.company]["kind"] == "insurer"), 0.0)

    @property
    def table(self) -> Table:
        rows = ((f.company, f.period, f.round, f.deficit, ", ".join(f.because_of)) for f in self.failures)
        return table("company period round deficit because_of", rows)

    @property
    def flow_table(self) -> Table:
        return table("debtor bearer period amount", map(astuple, self.flows))

    def replay(self, network: Network | None = None, *, solver: Any = None) -> "Cascade":
        """Play the same claims again, on this network or on one with other reserves or contracts."""
        from netrisk.market.recorder import run_scenario

        return run_scenario(self.network if network is None else network, self.scenario, solver=solver)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the failures round by round, with the flows of loss."""
        return upward("plots.cascade").rounds(self.failures, self.flows, self.network.reinsurers, ax)

    def plot_reserves(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the reserves over time, as shares of their starting values."""
        return upward("plots.cascade").reserves(self, ax)

    def __str__(self) -> str:
        if not self.failures:
            return "No company fails."
        forgiven = sum(settlement.forgiven for settlement in self.settlements)
        total = f"Spillover loss: {shown(self.spillover)}." + f" Netting forgives {shown(forgiven)}." * bool(
            forgiven
        )
        return "\n".join([str(self.table), total, *self.notes])

    def __repr__(self) -> str:
        return f"<Cascade: {len(self.failures)} failures, spillover {shown(self.spillover)}>"
