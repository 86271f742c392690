"""The insurance network: its settings, the views of its graph, and its conversions.

The methods that add parts are in ``building``.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx

from netrisk.models import checks
from netrisk.models.building import Building
from netrisk.models.companies import KINDS, Company, GuaranteeFund, Insurer, Reinsurer
from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.distributions import Distribution
from netrisk.models.document import from_document, to_document
from netrisk.models.draft import Draft, edge_kind, read_companies, read_contracts, read_perils, without_kind
from netrisk.models.errors import InputError, located
from netrisk.models.estates import REACTIONS, Debt, FireSale, Pool, Support
from netrisk.models.perils import Peril
from netrisk.models.records import build, detached
from netrisk.models.register import Register, check_settings
from netrisk.models.seam import upward
from netrisk.models.settings import NET_IF_ALLOWED, SETTINGS, Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED_PARTS = ("factors", "asset_classes", "perils", "scenarios")
_ESTATE_PARTS = ("debts", "pools", *REACTIONS)


class Network(Building):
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
        Who bears a reinsurer's shortfall: "net" (the thesis's rule) or "gross" (Eisenberg-Noe). Only
        "reroute" allows "net", so under the other failure rules the default is "gross".
    periods_per_year
        Aggregate deductibles, aggregate limits and reinstatements renew after so many periods.
    loading
        If given, a company with no stated premium earns (1 + loading) times the claims that it
        expects to keep. Otherwise it earns nothing.
    after_failure
        Under "estate" a failed company's contracts run to the year's end, and its creditors bear its
        deficit by their rank. Under "run-off" it stops at once, and pays ``recovery`` of what it owes later.
        Under "reroute", the thesis's rule, the survivors take over its share at no charge.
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

    __slots__ = ()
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
        allocation: str = NET_IF_ALLOWED,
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
        if allocation is NET_IF_ALLOWED:
            allocation = "net" if after_failure == "reroute" else "gross"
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
    def debts(self) -> list[Debt]:
        """The plain debts."""
        return [build(Debt, given) for given in self.graph.graph.get("debts", ())]

    @property
    def pools(self) -> dict[str, Pool]:
        """The pools by name."""
        return {name: build(Pool, given) for name, given in self.graph.graph.get("pools", {}).items()}

    @property
    def supports(self) -> list[Support]:
        """The supports, in the order in which they are given."""
        return [build(Support, given) for given in self.graph.graph.get("supports", ())]

    @property
    def fire_sales(self) -> dict[str, FireSale]:
        """The fire sales by asset class."""
        return {
            name: build(FireSale, given) for name, given in self.graph.graph.get("fire_sales", {}).items()
        }

    @property
    def reactions(self) -> dict[str, Any]:
        """The user's own reactions by name, as they were compiled."""
        return dict(self.graph.graph.get("reactions", {}))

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
        given = {name: self.graph.nodes[name].get("premium") for name in self.reserves}
        if self.loading is not None and None in given.values():
            derived = [name for name, premium in given.items() if premium is None]
            kept = upward("market.shortcuts.expected.flows").kept_claims(self, derived)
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
        """A copy in which the companies named in ``reserves`` start with those amounts."""
        graph = self.to_networkx()
        for name, reserve in checks.mapping("reserves", reserves).items():
            graph.nodes[checks.choice("company", name, graph)]["reserve"] = reserve
        return Network.from_networkx(graph)

    def without_reactions(self, *names: str) -> "Network":
        """A copy without the reactions in ``names``, or without any if there are no names.

        A name is "supports", "fire_sales", or that of one of the user's own reactions.
        """
        graph = self.to_networkx()
        for name in names or REACTIONS:
            if names and checks.choice("reaction", name, [*REACTIONS, *self.reactions]) in self.reactions:
                graph.graph.get("reactions", {}).pop(name, None)
            else:
                graph.graph.pop(name, None)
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
            by name. An edge from a reinsurer is a retrocession unless it has ``kind="treaty"`` or the
            rule is "estate". The graph has the settings, ``guarantee_fund``, the lists ``debts`` and
            ``supports``, and by name ``factors``, ``asset_classes``, ``perils``, ``pools``, ``fire_sales``,
            ``reactions`` and ``scenarios``.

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
        return cls._checked(graph)[0]

    @classmethod
    def _checked(cls, graph: nx.DiGraph) -> tuple["Network", Register]:
        """The network of a graph, and its parts as they were built for the check."""
        if not isinstance(graph, nx.DiGraph):
            raise InputError("the graph must be a networkx DiGraph or MultiDiGraph, with edges from cedents")
        with located("graph attributes"):
            checks.keys(graph.graph, (*SETTINGS, *_NAMED_PARTS, *_ESTATE_PARTS, "guarantee_fund", "name"))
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
        for section, append in (("debts", draft.debt), ("supports", draft.support)):
            for given in checks.tables(section, graph.graph.get(section, ())):
                append(given)
        named: dict[str, Any] = {
            "pools": draft.pool,
            "fire_sales": draft.fire_sale,
            "reactions": draft.reaction,
        }
        for section, put in named.items():
            for name, given in checks.mapping(section, graph.graph.get(section, {})).items():
                put(name, given)
        draft.finish()
        return network, draft.register

    def to_dict(self) -> dict[str, Any]:
        """The model as plain values, in the structure of a model file."""
        return to_document(self.copy())

    @classmethod
    def from_dict(cls, model: Mapping[str, Any]) -> "Network":
        """Read what ``to_dict`` gives.

        Parameters
        ----------
        model
            Plain values, in the structure of a TOML or JSON model file.

        Returns
        -------
        Network
            The model.

        Raises
        ------
        InputError
            If a key is unknown or a rule is broken. Its ``problems`` lists every fault.

        Examples
        --------
        >>> Network.from_dict(Network(horizon=4).to_dict()).horizon
        4
        """
        return from_document(Network, model)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], *, decimal: str | None = None) -> "Network":
        """Read pandas DataFrames that are laid out as the sheets of a model workbook.

        Parameters
        ----------
        tables
            The DataFrames by table name: "companies", "treaties" and so on.
        decimal
            The decimal mark, "." or ",", where numbers are text that leaves it open.

        Returns
        -------
        Network
            The model.

        Raises
        ------
        InputError
            If a table or a column is unknown, or a rule is broken.
        """
        return upward("files.model.tabular").from_sheets(upward("files.cells.sheets").frames(tables), decimal)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model so that ``netrisk.load`` reads it back whole.

        A loss table that was read from a file in the same folder is named. Any other is carried along:
        inside the model if it is small, and else in a Parquet file beside it.

        Parameters
        ----------
        path
            A ``.toml``, ``.json`` or ``.xlsx`` file, or with no suffix a folder for CSV files.

        Raises
        ------
        InputError
            If the place cannot be written, or holds one of the model's loss tables.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Network().save(f"{folder}/model.xlsx")
        """
        upward("files.model.storage").save(self, path)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the companies and their contracts."""
        return upward("plots.network").contracts(self.copy(), ax)

    def __eq__(self, other: object) -> bool:
        contracts = "treaties", "retrocessions", "guarantee_fund"
        parts = (*SETTINGS, *_NAMED_PARTS, "companies", *contracts, *_ESTATE_PARTS)
        return isinstance(other, Network) and all(getattr(self, p) == getattr(other, p) for p in parts)

    def __repr__(self) -> str:
        sizes = len(self._names("insurer")), len(self._names("reinsurer")), self.graph.number_of_edges()
        return "<Network: {} insurers, {} reinsurers, {} contracts, {} periods>".format(*sizes, self.horizon)
