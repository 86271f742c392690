"""The record of a path: who failed when and because of whom, and where each loss went."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from netrisk.market.build.layout import Layout
from netrisk.market.scenarios.accounts import Books, accounts_table, estates_table, recoveries_table
from netrisk.market.scenarios.estates import Move
from netrisk.market.scenarios.occurrences import occurrences_table
from netrisk.market.scenarios.playback import deficits
from netrisk.market.scenarios.recorder import Failure, Flow, Settlement, record
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.scenarios.staging import stage
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.reconstructed import link_notes
from netrisk.models.seam import upward
from netrisk.models.shocks import Shock
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.table import Table, shown, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRINTED = 20


@dataclass(frozen=True, eq=False, repr=False)
class Cascade(Result):
    """One path of a network, settled by PuLP.

    Attributes
    ----------
    network, scenario
        The market, and the losses and shocks that were played on it.
    failures
        Who failed, in the order of periods and rounds.
    flows
        The debts that went unpaid, and who bore each. Under "estate" each is the change in a debt's value
        over a period, and is negative if the debtor has recovered.
    settlements
        One for each period in which a reinsurer was short. Under "estate" see ``estates`` instead.
    reserves
        Each company's reserve at the start and after each period.
    notes
        What the reader should know of this path.
    weight
        A sampled cascade's share among the cascades of its run, and 1 for a scenario.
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
    def seed(self) -> int | None:
        """The seed of a "sampled" background."""
        return self.scenario.rng if isinstance(self.scenario.rng, int) else None

    @property
    def failed(self) -> tuple[str, ...]:
        """The companies that failed, in order."""
        return tuple(failure.company for failure in self.failures)

    @property
    def spillover(self) -> float:
        """The sum of the failed insurers' deficits. Under "estate" it is what their policyholders lose."""
        if self.network.after_failure == "estate":
            books = self._kept_books()
            return float(deficits(books.stage.game.market, books.companies[-1]).sum())
        nodes = self.network.graph.nodes
        return sum((f.deficit for f in self.failures if nodes[f.company]["kind"] == "insurer"), 0.0)

    @property
    def table(self) -> Table:
        """A row for each failure, with its deficit and the debtors that brought it about."""
        rows = ((f.company, f.period, f.round, f.deficit, ", ".join(f.because_of)) for f in self.failures)
        return table("company period round deficit because_of", rows)

    @property
    def flow_table(self) -> Table:
        """A row for each unpaid debt, with who bore it."""
        return table("debtor bearer period amount", map(astuple, self.flows))

    def _kept_books(self) -> Books:
        if self._books is None:
            raise InputError("this cascade was not played, so it has no books; use its replay()")
        return self._books

    @cached_property
    def accounts(self) -> Table:
        """Each company's totals over the path.

        ===============================  ==========================================================
        own_loss, assumed                Its own losses, and what it owes on contracts, also after it
                                         has failed. Their sum is its gross loss.
        recoveries                       What it is owed on contracts, paid or not.
        unpaid_recoveries                What it loses to failed reinsurers, write-offs included.
        reinstatement_premiums           Those paid, less those received.
        kept                             Its net loss: own_loss + assumed - recoveries
                                         + unpaid_recoveries + reinstatement_premiums.
        left_unpaid                      What its cedents lose through its failure.
        asset_loss, levy, income         The last is its premium, with treaties' prices.
        sale_loss, support               Under "estate": what fire sales have cost it, and what other
                                         reactions have given it, less what it has given or paid out.
        reserve_before, reserve_after    They differ by income + support - kept - asset_loss - sale_loss
                                         - levy, unless a shock, or a default in run-off, has failed it.
        solvency_before, solvency_after  The reserve over the required capital, or None without one.
        ===============================  ==========================================================
        """
        return accounts_table(self._kept_books())

    @cached_property
    def recoveries(self) -> Table:
        """The contracts on which anything was owed or lost, the largest recovery first.

        ``recovered`` is what the reinsurer owes. ``unpaid`` is what the cedent loses after collateral, of
        which ``written_off`` was owed for past losses. ``on_cycle`` says that contracts lead from the
        reinsurer back to the cedent.
        """
        return recoveries_table(self._kept_books())

    @cached_property
    def estates(self) -> Table:
        """Under "estate", each failed company's last clearing, and who bears its deficit.

        It leaves ``unpaid_fraction`` of its ``junior_debts`` unpaid. ``cedents_lose`` is what its creditors
        in the market lose, and ``others_lose`` what a reinsurer's outside creditors do.
        """
        return estates_table(self._kept_books())

    @cached_property
    def reactions(self) -> Table:
        """What each reaction did, in order.

        A row reads: the ``company`` does ``what`` with the ``amount``. The ``other`` is the giver of a
        support, the asset class of a sale or of a loss by one, or the cedent for whom collateral is posted.
        """
        return table(Move._fields, (move for moves in self._kept_books().moves for move in moves))

    @cached_property
    def occurrences(self) -> Table:
        """What happened, the largest first.

        It lists the stated shocks, all events and outside defaults, and the sampled claims, attritional
        losses, factors and falls in assets whose return period is at least 20 years.

        ``gross`` is what it adds to the companies' own losses or, for a default or a stated failure, what
        that company left unpaid. ``value`` is the draw itself: a market loss, a factor's value, a fraction
        lost, or a claim without the factors' part. ``id`` is an event's in its table. ``return_period`` is
        that of ``value``, in years, or None if the model has no draw so large. A table's uncertain event
        has that of its mean loss.
        """
        return occurrences_table(self._kept_books())

    def replay(self, network: Network | None = None, *, solver: Any = None) -> "Cascade":
        """Play the same claims again, on this network or on a ``network`` with other reserves or contracts.

        ``solver`` is any PuLP solver.
        """
        return run_scenario(self.network if network is None else network, self.scenario, solver=solver)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the shock, where its money goes, and who fails because of whom.

        Parameters
        ----------
        ax
            Axes into which the picture is scaled. By default it gets a figure as tall as it needs.

        Returns
        -------
        Figure

        See Also
        --------
        plot_reserves, accounts, occurrences

        Examples
        --------
        >>> import netrisk as nr
        >>> net = nr.Network(horizon=1)
        >>> net.add_insurer("Alder", reserve=50)
        >>> figure = nr.run_scenario(net, [nr.ClaimShock("Alder", 80)]).plot()
        >>> figure.axes[0].texts[0].get_text()
        'Claim of 80 at Alder'
        """
        return upward("plots.story").story(self, ax)

    def plot_reserves(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the reserves over time, as shares of their starting values."""
        return upward("plots.reserves").reserves(self, ax)

    def _parts(self) -> Iterable[object]:
        reactions: list[object] = []
        if self._books is not None and len(self.reactions):
            more = f" (the first {_PRINTED} of {len(self.reactions):,})" * (len(self.reactions) > _PRINTED)
            reactions = ["", f"Reactions{more}:", self.reactions.head(_PRINTED)]
        if not self.failures:
            return ["No company fails.", *reactions]
        forgiven = sum(settlement.forgiven for settlement in self.settlements)
        total = f"Spillover loss: {shown(self.spillover)}."
        if forgiven:
            total += f" Netting forgives {shown(forgiven)}."
        return self.table, total, *reactions

    def _remarks(self) -> Iterator[str]:
        yield from super()._remarks()
        yield from (f"Note: {note}." for note in link_notes(self.network.graph))

    def __repr__(self) -> str:
        return f"<Cascade: {len(self.failures)} failures, spillover {shown(self.spillover)}>"


def play_scenario(layout: Layout, scenario: Scenario, solver: Any = None, weight: float = 1.0) -> Cascade:
    found = record(stage(layout, scenario), solver)
    return Cascade(
        network=layout.network,
        scenario=scenario,
        failures=found.failures,
        flows=found.flows,
        settlements=found.settlements,
        reserves=found.reserves,
        notes=found.notes,
        weight=weight,
        _books=found.books,
    )


def run_scenario(network: Network, scenario: Scenario | Iterable[Shock], *, solver: Any = None) -> Cascade:
    """Play a scenario, with PuLP settling every shortfall.

    Parameters
    ----------
    network
        The market.
    scenario
        A ``Scenario``, or a list of shocks, which then fall on top of the expected losses.
    solver
        Any PuLP solver. The default is HiGHS.

    Returns
    -------
    Cascade
        Who failed when and because of whom, and where each loss went.

    Raises
    ------
    InputError
        If a shock names something that the network lacks, or a period beyond its horizon.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=50)
    >>> net.add_reinsurer("Re", reserve=20)
    >>> net.add_treaty("Alder", "Re", deductible=30)
    >>> nr.run_scenario(net, [nr.ClaimShock("Alder", 100)]).failures[1]
    Failure(company='Alder', period=1, round=2, deficit=30.0, because_of=('Re',))
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    return play_scenario(Layout(network, ESTATES), scenario, solver)
