"""The insurance network: companies and contracts on a networkx graph."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx

from netrisk.models import checks
from netrisk.models.companies import KINDS, Company, GuaranteeFund, Insurer, Reinsurer
from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.distributions import Distribution
from netrisk.models.draft import Draft, edge_kind, read_companies, read_contracts, read_perils, without_kind
from netrisk.models.errors import InputError, located
from netrisk.models.ledger import check_settings
from netrisk.models.perils import Peril
from netrisk.models.records import build, detached
from netrisk.models.seam import upward
from netrisk.models.settings import SETTINGS, Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED_PARTS = ("factors", "asset_classes", "perils", "scenarios")


class Network:
    """Insurers, reinsurers, their sources of loss and the contracts between them.

    Parts may be added in any order, except that a company comes before its lines and contracts, and a
    factor before whatever names it. A part that cannot go with the settings, or with the parts already
    there, is refused at once. The other rules are checked when the network is used.

    Parameters
    ----------
    horizon
        The number of periods.
    netting
        The thesis's kappa, from 0 to 1: how far failed reinsurers' debts to each other are forgiven.
    allocation
        Who bears a reinsurer's shortfall: "net" (the thesis's rule) or "gross" (Eisenberg-Noe).
    periods_per_year
        Aggregate deductibles, aggregate limits and reinstatements renew after so many periods.
    loading
        If given, a company with no stated premium earns (1 + loading) times the claims that it
        expects to keep. Otherwise it earns nothing.
    after_failure
        Under "reroute", the thesis's rule, the survivors take over a failed reinsurer's share at no
        charge. Under "run-off" no contract changes, and the cedent bears what is not paid. That needs
        ``allocation="gross"`` and no netting.
    title, currency, unit
        For reports: a heading, a currency such as "EUR", and the size of one unit of money in it, such as
        1e6 if amounts are in millions. They change no result.

    Attributes
    ----------
    graph
        A ``networkx.MultiDiGraph`` with an edge from cedent to reinsurer for each contract. It is the
        model: changes to it take effect, and are checked when the network is next used.

    Raises
    ------
    InputError
        If a setting is out of range, or two do not go together.

    See Also
    --------
    netrisk.load : Read a network from a file.

    Examples
    --------
    >>> from netrisk import Lomax
    >>> net = Network(horizon=12)
    >>> net.add_insurer("Alder", reserve=2e6, claims_per_period=16, severity=Lomax(2.3, 100))
    >>> net.add_reinsurer("Re", reserve=8.4e6)
    >>> net.add_treaty("Alder", "Re", deductible=200)
    >>> list(net.graph.edges())
    [('Alder', 'Re')]
    """

    __slots__ = ("_draft", "graph")
    _draft: Draft | None
    horizon = Setting()
    netting = Setting()
    allocation = Setting()
    periods_per_year = Setting()
    loading = Setting()
    after_failure = Setting()
    title = Setting()
    currency = Setting()
    unit = Setting()

    def __init__(
        self,
        horizon: int = 12,
        *,
        netting: float = 0.0,
        allocation: str = "net",
        periods_per_year: int = 12,
        loading: float | None = None,
        after_failure: str = "reroute",
        title: str | None = None,
        currency: str | None = None,
        unit: float = 1.0,
    ) -> None:
        self.graph = nx.MultiDiGraph(factors={})
        self.horizon = horizon
        self.netting = netting
        self.allocation = allocation
        self.periods_per_year = periods_per_year
        self.loading = loading
        self.after_failure = after_failure
        self.title = title
        self.currency = currency
        self.unit = unit
        check_settings(self.graph.graph)

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {"graph": self.graph}

    def _add(self, step: Callable[..., None], *arguments: Any) -> None:
        """Take a step of the draft, which is kept between calls so that each is quick.

        The user may have changed the graph since, so only the refusal of a fresh draft is final.
        """
        draft = getattr(self, "_draft", None)
        if draft is not None and draft.graph is self.graph:
            try:
                return step(draft, *arguments)
            except InputError as error:
                if error.unknown is not None:  # Names are looked up in the graph itself.
                    raise
        self._draft = Draft(self.graph)
        return step(self._draft, *arguments)

    def add_factor(self, name: str, distribution: Any) -> None:
        """Add a common factor: one draw a period, which adds to each claim of the lines that load on it.

        Parameters
        ----------
        name
            What ``loadings`` call it.
        distribution
            Its law, which is never negative.

        Raises
        ------
        InputError
            If the name is taken, or the law can be negative.

        See Also
        --------
        add_peril : For a storm or a quake, whose loss does not depend on claim counts.

        Examples
        --------
        >>> from netrisk import Lomax
        >>> net = Network()
        >>> net.add_factor("inflation", Lomax(3, 10))
        >>> net.factors["inflation"].mean()
        5.0
        """
        self._add(Draft.factor, name, distribution)

    def add_asset_class(self, name: str, loss: Any) -> None:
        """Add an asset class: one draw a period, shared by all companies that hold it.

        Parameters
        ----------
        name
            What a company's ``assets`` call it.
        loss
            The law of the fraction of value lost in a period. A negative draw is a gain, and a draw
            above 1 counts as 1.

        Raises
        ------
        InputError
            If the name is taken, or ``loss`` is no law.

        Examples
        --------
        >>> from netrisk import StudentT
        >>> net = Network()
        >>> net.add_asset_class("equity", StudentT(5, scale=0.04, loc=-0.005))
        >>> net.add_insurer("Alder", reserve=100, assets={"equity": 60})
        >>> list(net.asset_classes)
        ['equity']
        """
        self._add(Draft.asset_class, name, loss)

    def add_insurer(
        self,
        name: str,
        *,
        reserve: float,
        premium: float | None = None,
        claims_per_period: Any = 0,
        severity: Any = None,
        loadings: Mapping[str, float] | None = None,
        attritional: Any = None,
        required_capital: float | None = None,
        assets: Mapping[str, float] | None = None,
    ) -> None:
        """Add an insurer.

        Parameters
        ----------
        name
            A name that no other company has.
        reserve, premium
            Its capital at the start, and its net income in each period.
        claims_per_period, severity, loadings, attritional
            These make a line with no name, as in ``add_line``.
        required_capital
            The capital that its supervisor asks for, against which a breach is measured.
        assets
            The amount that it holds of each asset class. Holdings are constant.

        Raises
        ------
        InputError
            If the name is taken, or a value is out of range.

        See Also
        --------
        add_line, add_peril, add_reinsurer

        Examples
        --------
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100, premium=8, required_capital=60)
        >>> net.reserves
        {'Alder': 100.0}
        """
        given = _given(
            premium=premium,
            severity=severity,
            loadings=loadings,
            attritional=attritional,
            required_capital=required_capital,
            assets=assets,
        )
        given |= {"reserve": reserve, "claims_per_period": claims_per_period}
        self._add(Draft.company, "insurer", name, given)

    def add_reinsurer(
        self,
        name: str,
        *,
        reserve: float,
        premium: float | None = None,
        required_capital: float | None = None,
        assets: Mapping[str, float] | None = None,
        default_probability: float = 0.0,
        recovery: float | None = None,
        credit_quality_step: int | None = None,
    ) -> None:
        """Add a reinsurer.

        Parameters
        ----------
        name, reserve, premium, required_capital, assets
            As for an insurer.
        default_probability
            The chance p a year that it fails from causes outside the model, which is
            ``1 - (1 - p) ** (1 / periods_per_year)`` a period.
        recovery
            The fraction of its debts that it pays in run-off, 0 if not stated.
        credit_quality_step
            In place of ``default_probability``: Solvency II's steps 0 to 6 stand for 0.002, 0.01, 0.05,
            0.24, 1.2, 4.2 and 4.2 per cent.

        Raises
        ------
        InputError
            If the name is taken or a value is out of range, or if it has assets or an outside default
            and ``after_failure`` is not "run-off".

        See Also
        --------
        add_treaty

        Examples
        --------
        >>> net = Network(after_failure="run-off", allocation="gross")
        >>> net.add_reinsurer("Re", reserve=900, credit_quality_step=3, recovery=0.5)
        >>> net.reinsurers["Re"].outside_default
        0.0024
        """
        given = _given(
            premium=premium,
            required_capital=required_capital,
            assets=assets,
            default_probability=default_probability,
            recovery=recovery,
            credit_quality_step=credit_quality_step,
        )
        self._add(Draft.company, "reinsurer", name, given | {"reserve": reserve})

    def add_line(
        self,
        company: str,
        name: str,
        *,
        claims_per_period: Any = 0,
        severity: Any = None,
        loadings: Mapping[str, float] | None = None,
        attritional: Any = None,
    ) -> None:
        """Add a line of business to an insurer or a reinsurer.

        Parameters
        ----------
        company, name
            Who writes it, and what a treaty's ``covers`` calls it. Companies may use the same names.
        claims_per_period
            A Poisson mean, a count law, or a list with one of these for each period.
        severity, loadings
            A claim is a draw from ``severity``, plus each factor's value times its loading.
        attritional
            The law of its small claims' total in a period, before any treaty.

        Raises
        ------
        InputError
            If the company or a factor is unknown, or a peril or another of its lines has the name.

        See Also
        --------
        add_peril

        Examples
        --------
        >>> from netrisk import Lomax
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_line("Alder", "fire", claims_per_period=0.5, severity=Lomax(2.2, 7))
        >>> list(net.insurers["Alder"].lines)
        ['fire']
        """
        given = _given(severity=severity, loadings=loadings, attritional=attritional)
        self._add(Draft.line, company, name, given | {"claims_per_period": claims_per_period})

    def add_peril(
        self,
        name: str,
        *,
        events_per_period: Any = None,
        severity: Any = None,
        shares: Mapping[str, float] | None = None,
        table: Any = None,
    ) -> None:
        """Add a peril, whose events can each strike many companies. Give a law or a table.

        Parameters
        ----------
        name
            What a treaty's ``covers`` calls it.
        events_per_period
            A Poisson mean, a count law, or a list with one of these for each period.
        severity, shares
            The law of an event's market loss, and the fraction of it that each company bears.
        table
            An event or year loss table from ``read_loss_table``, or a list of events, each a dictionary
            with its ``id``, its ``rate`` a year and its ``losses`` by company.

        Raises
        ------
        InputError
            If a line or a peril has the name, or if there is both a law and a table, or neither.

        See Also
        --------
        netrisk.read_loss_table

        Examples
        --------
        >>> from netrisk import Lomax
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_peril("wind", events_per_period=0.1, severity=Lomax(2.6, 400), shares={"Alder": 0.05})
        >>> net.add_peril("quake", table=[{"id": 1, "rate": 0.01, "losses": {"Alder": 80}}])
        >>> list(net.perils)
        ['wind', 'quake']
        """
        given = _given(events_per_period=events_per_period, severity=severity, shares=shares, table=table)
        self._add(Draft.peril, name, given)

    def add_treaty(
        self,
        cedent: str,
        reinsurer: str,
        *,
        share: float = 1.0,
        deductible: float = 0.0,
        limit: float = math.inf,
        layer: str | None = None,
        event: str | None = None,
        aggregate_deductible: float = 0.0,
        aggregate_limit: float = math.inf,
        reinstatements: int | None = None,
        reinstatement_premium: float | Sequence[float] = 0.0,
        collateral: float = 0.0,
        basis: str = "risk",
        covers: Sequence[str] | None = None,
        priority: int = 1,
        ceded: float = 1.0,
        franchise: float = 0.0,
        price: float = 0.0,
        recoverable: float = 0.0,
    ) -> None:
        """Add a treaty. The cedent may be an insurer or a reinsurer.

        Of a loss x that it sees, the layer takes ``y = min(limit, max(ceded * x - deductible, 0))`` if
        ``ceded * x > franchise``. With u the year's total of y so far, and
        ``A(u) = min(annual limit, max(u - aggregate_deductible, 0))``, the recovery is
        ``share * (A(u + y) - A(u))``. Amounts other than ``collateral`` and ``recoverable`` are for 100%
        of the layer.

        Parameters
        ----------
        cedent, reinsurer
            Who buys the cover, and who gives it.
        share, deductible, limit, ceded, franchise
            As in the formula. With only a share, it is a quota share.
        layer
            A name. Under "reroute", a failed reinsurer's share moves to the cedent's other treaties with
            the same ``layer``, ``event``, ``basis``, ``covers`` and ``priority``.
        event
            A factor's name. The terms then apply to the period's total from that factor, net of
            recoveries per claim. For a peril, use ``basis="event"``.
        aggregate_deductible, aggregate_limit
            Apply to the year's total of losses in the layer.
        reinstatements, reinstatement_premium
            How often a year the limit is restored (None: without end), and the price of restoring all of
            it once, or a list with the price of each reinstatement.
        collateral
            Money in trust, apart from the reinsurer's reserve, that makes good what it fails to pay.
        basis
            What it sees. "risk": each claim. "event": each event. "all": both, and also attritional
            losses if it has no deductible or franchise. ``limit`` does not cap those.
        covers
            The names of the lines and perils that it is confined to.
        priority
            The inuring order. A treaty sees the loss less the recoveries of all lower priorities.
        price
            A year's premium for the layer. The cedent pays its share in equal parts each period.
        recoverable
            What the reinsurer already owes on past losses. It must state its ``recovery``.

        Raises
        ------
        InputError
            If a term is out of range, if treaties of equal priority would cede part of a loss twice, or
            if a term does not go with the network's settings.

        See Also
        --------
        add_retrocession

        Examples
        --------
        >>> net = Network()
        >>> net.add_insurer("Alder", reserve=100)
        >>> net.add_reinsurer("Re", reserve=900)
        >>> net.add_treaty("Alder", "Re", share=0.3, basis="all", layer="quota")
        >>> net.add_treaty("Alder", "Re", deductible=5, limit=20, reinstatements=1, priority=2)
        >>> net.treaties[1].annual_limit
        40.0
        """
        terms = {
            "share": share,
            "deductible": deductible,
            "limit": limit,
            "layer": layer,
            "event": event,
            "aggregate_deductible": aggregate_deductible,
            "aggregate_limit": aggregate_limit,
            "reinstatements": reinstatements,
            "reinstatement_premium": reinstatement_premium,
            "collateral": collateral,
            "basis": basis,
            "covers": covers,
            "priority": priority,
            "ceded": ceded,
            "franchise": franchise,
            "price": price,
            "recoverable": recoverable,
        }
        self._add(Draft.contract, "treaty", cedent, reinsurer, terms)

    def add_retrocession(self, cedent: str, reinsurer: str, *, share: float) -> None:
        """Let one reinsurer pass a share of its direct business to another, for one hop only.

        Parameters
        ----------
        cedent, reinsurer
            Two reinsurers. Cycles are allowed.
        share
            The fraction of what the cedent owes to insurers.

        Raises
        ------
        InputError
            If the cedent's shares add up to more than 1, or if a party has a treaty with another
            reinsurer, losses or assets of its own, an outside default or a recoverable.

        See Also
        --------
        add_treaty : For cover between reinsurers through which a loss can travel on.

        Examples
        --------
        >>> net = Network()
        >>> net.add_reinsurer("Atlas", reserve=900)
        >>> net.add_reinsurer("Boreal", reserve=400)
        >>> net.add_retrocession("Atlas", "Boreal", share=0.2)
        >>> net.retrocessions[0].share
        0.2
        """
        self._add(Draft.contract, "retrocession", cedent, reinsurer, {"share": share})

    def set_guarantee_fund(self, *, cap: float, shares: Mapping[str, float] | None = None) -> None:
        """Let surviving insurers be levied for the deficits of failed ones.

        Parameters
        ----------
        cap
            The most that is levied in a year from all survivors together. It may be infinite.
        shares
            Each insurer's weight in a levy. By default it is the reserve at the start.

        Raises
        ------
        InputError
            If the cap or a weight is negative.

        Examples
        --------
        >>> net = Network()
        >>> net.set_guarantee_fund(cap=50)
        >>> net.guarantee_fund
        GuaranteeFund(cap=50.0, shares=None)
        """
        self._add(Draft.guarantee_fund, {"cap": cap, "shares": shares})

    def add_scenario(self, name: str, **table: Any) -> None:
        """Keep a named scenario with the model.

        Parameters
        ----------
        name
            A name that no other scenario has.
        **table
            Any of ``description``; ``background`` ("expected", "median", "sampled" or "none");
            ``each_reinsurer_fails``; and ``shocks``, a list of dictionaries. Each of these has a
            ``kind``, a ``period`` (1 if left out) and the keys of its kind:

            - "event": ``peril``, and one of ``loss``, ``id``, ``losses`` and ``return_period``;
            - "assets": ``asset_class`` and ``loss``;
            - "default" and "failure": ``company``;
            - "claim" and "attritional": ``company``, ``amount`` and perhaps ``line``;
            - "factor": ``factor`` and ``value``.

        Raises
        ------
        InputError
            If a key is unknown or missing, or a number is out of range.

        Examples
        --------
        >>> net = Network()
        >>> net.add_scenario("storm", shocks=[{"kind": "event", "peril": "wind", "return_period": 200}])
        >>> list(net.scenarios)
        ['storm']
        """
        self._add(Draft.scenario, name, table)

    def _names(self, kind: str) -> list[str]:
        return [name for name, found in self.graph.nodes(data="kind") if found == kind]

    @property
    def factors(self) -> dict[str, Distribution]:
        """The law of each common factor."""
        return dict(self.graph.graph["factors"])

    @property
    def asset_classes(self) -> dict[str, Distribution]:
        """The law of the fraction that each asset class loses in a period."""
        return dict(self.graph.graph.get("asset_classes", {}))

    @property
    def perils(self) -> dict[str, Peril]:
        """The perils by name."""
        return read_perils(self.graph)

    @property
    def insurers(self) -> dict[str, Insurer]:
        """The insurers by name."""
        return read_companies(self.graph, "insurer")

    @property
    def reinsurers(self) -> dict[str, Reinsurer]:
        """The reinsurers by name."""
        return read_companies(self.graph, "reinsurer")

    @property
    def companies(self) -> dict[str, Company]:
        """All companies by name, insurers first."""
        return {**self.insurers, **self.reinsurers}

    @property
    def treaties(self) -> list[Treaty]:
        """All treaties, cedent by cedent in the order of ``companies``."""
        return read_contracts(self.graph, "treaty")

    @property
    def retrocessions(self) -> list[Retrocession]:
        """All retrocessions, cedent by cedent."""
        return read_contracts(self.graph, "retrocession")

    @property
    def guarantee_fund(self) -> GuaranteeFund | None:
        """The guarantee fund, if there is one."""
        given = self.graph.graph.get("guarantee_fund")
        return None if given is None else build(GuaranteeFund, given)

    @property
    def scenarios(self) -> dict[str, dict[str, Any]]:
        """A copy of each named scenario's table."""
        return detached(self.graph.graph.get("scenarios", {}))

    @property
    def reserves(self) -> dict[str, float]:
        """Each company's reserve at the start, insurers first."""
        return {name: self.graph.nodes[name]["reserve"] for kind in KINDS for name in self._names(kind)}

    @property
    def premiums(self) -> dict[str, float]:
        """Each company's net income in a period: as stated, or derived from ``loading``."""
        from netrisk.models.expected import kept_claims

        given = {name: self.graph.nodes[name].get("premium") for name in self.reserves}
        if self.loading is not None and None in given.values():
            kept = kept_claims(self, [name for name, premium in given.items() if premium is None])
            given |= {name: (1 + self.loading) * claims for name, claims in kept.items()}
        return {name: premium or 0.0 for name, premium in given.items()}

    def copy(self) -> "Network":
        """An independent copy, checked afresh."""
        return Network.from_networkx(self.graph)

    def scaled(self, factor: float) -> "Network":
        """A copy with every reserve times ``factor``, the thesis's b."""
        factor = checks.number("the factor on reserves", factor, above=0)
        return self.with_reserves({name: reserve * factor for name, reserve in self.reserves.items()})

    def with_reserves(self, reserves: Mapping[str, float]) -> "Network":
        """A copy in which the named companies have new reserves."""
        graph = self.to_networkx()
        for name, reserve in checks.mapping("reserves", reserves).items():
            graph.nodes[checks.choice("company", name, graph)]["reserve"] = reserve
        return Network.from_networkx(graph)

    def to_networkx(self) -> nx.MultiDiGraph:
        """A copy of ``graph``."""
        graph = self.graph.copy()
        for attributes in (graph.graph, *graph.nodes.values()):
            attributes.update(detached(attributes))
        return graph

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph) -> "Network":
        """Read a graph whose attributes are named as the ``add_`` methods' arguments.

        Parameters
        ----------
        graph
            A DiGraph or MultiDiGraph. Nodes have ``kind`` "insurer" or "reinsurer", and may have ``lines``
            by name. An edge from a reinsurer is a retrocession unless it has ``kind="treaty"``. The graph
            has the settings, ``guarantee_fund``, and by name ``factors``, ``asset_classes``, ``perils``
            and ``scenarios``.

        Returns
        -------
        Network
            A network on a graph of its own.

        Raises
        ------
        InputError
            If the graph breaks any rule of the model.

        Examples
        --------
        >>> graph = nx.DiGraph(horizon=4)
        >>> graph.add_node("Alder", kind="insurer", reserve=100)
        >>> Network.from_networkx(graph)
        <Network: 1 insurers, 0 reinsurers, 0 contracts, 4 periods>
        """
        if not isinstance(graph, nx.DiGraph):
            raise InputError("the graph must be a networkx DiGraph or MultiDiGraph, with edges from cedents")
        with located("graph attributes"):
            checks.keys(graph.graph, (*SETTINGS, *_NAMED_PARTS, "guarantee_fund", "name"))
        network = cls(**{key: graph.graph[key] for key in SETTINGS if key in graph.graph})
        if "name" in graph.graph:
            network.graph.name = checks.text("the network's name", graph.name)
        draft = Draft(network.graph, eager=False)
        steps = draft.factor, draft.asset_class, draft.peril, draft.scenario
        for section, add in zip(_NAMED_PARTS, steps, strict=True):
            for name, given in checks.mapping(section, graph.graph.get(section, {})).items():
                add(name, given)
        for name, attributes in graph.nodes(data=True):
            with located(f"node {name!r}"):
                kind = checks.choice("kind", attributes.get("kind"), KINDS)
            draft.company(kind, name, without_kind(attributes))
        for cedent, reinsurer, terms in graph.edges(data=True):
            draft.contract(edge_kind(graph, cedent, reinsurer, terms), cedent, reinsurer, without_kind(terms))
        if graph.graph.get("guarantee_fund") is not None:
            draft.guarantee_fund(graph.graph["guarantee_fund"])
        draft.finish()
        return network

    def to_dict(self) -> dict[str, Any]:
        """The model as plain values, in the structure of a model file."""
        from netrisk.models.document import to_document

        return to_document(self.copy())

    @classmethod
    def from_dict(cls, model: Mapping[str, Any]) -> "Network":
        """Read what ``to_dict`` gives."""
        from netrisk.models.document import from_document

        return from_document(model)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], *, decimal: str | None = None) -> "Network":
        """Read pandas DataFrames, by table name: "companies", "factors", "treaties" and so on."""
        return upward("files.tabular").from_sheets(upward("files.sheets").frames(tables), decimal)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.toml``, ``.json`` or ``.xlsx`` file, or with no suffix a folder of CSV files,
        that ``netrisk.load`` reads.
        """
        upward("files.files").save(self, path)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the companies and their contracts."""
        return upward("plots.network").contracts(self.copy(), ax)

    def __eq__(self, other: object) -> bool:
        parts = (*SETTINGS, *_NAMED_PARTS, "companies", "treaties", "retrocessions", "guarantee_fund")
        return isinstance(other, Network) and all(getattr(self, p) == getattr(other, p) for p in parts)

    def __repr__(self) -> str:
        sizes = len(self._names("insurer")), len(self._names("reinsurer")), self.graph.number_of_edges()
        return "<Network: {} insurers, {} reinsurers, {} contracts, {} periods>".format(*sizes, self.horizon)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
