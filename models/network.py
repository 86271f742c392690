"""The insurance network: companies and contracts on a networkx graph."""

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any, TypeVar

import networkx as nx

from netrisk.models import checks
from netrisk.models.companies import Insurer, Reinsurer
from netrisk.models.contracts import Retrocession, Treaty, check_programme, check_retrocessions
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError, located
from netrisk.models.scipy_laws import as_distribution
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")

MOST_PERIODS = 1200
SETTINGS = ("horizon", "netting", "allocation", "periods_per_year", "loading")
_COMPANIES: dict[str, type[Insurer] | type[Reinsurer]] = {"insurer": Insurer, "reinsurer": Reinsurer}


def build(kind: type[T], given: Any, **known: Any) -> T:
    """Make a dataclass from a table, refusing unknown and missing keys."""
    wanted = [f for f in fields(kind) if f.name not in known]  # type: ignore[arg-type]
    required = [f.name for f in wanted if f.default is MISSING and f.default_factory is MISSING]
    return kind(**known, **checks.keys(given, [f.name for f in wanted], required))


def stated(item: Any) -> dict[str, Any]:
    """A dataclass's fields, less those at their defaults. A share is always stated."""
    return {
        f.name: getattr(item, f.name)
        for f in fields(item)
        if f.name == "share" or getattr(item, f.name) not in (f.default, {})
    }


def _check_setting(name: str, value: Any) -> Any:
    if name == "allocation":
        return checks.choice(name, value, ("net", "gross"))
    if name == "netting":
        return checks.number(name, value, least=0, most=1)
    if name == "loading":
        return None if value is None else checks.number(name, value, least=-1)
    return checks.whole(name, value, least=1, most=MOST_PERIODS)


class _Setting:
    """A checked attribute of the network that lives in ``graph.graph``."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, network: Any, owner: type | None = None) -> Any:
        return self if network is None else network.graph.graph[self.name]

    def __set__(self, network: "Network", value: Any) -> None:
        network.graph.graph[self.name] = _check_setting(self.name, value)


class Network:
    """Insurers, reinsurers, common factors and the contracts between them.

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

    ``graph`` is a ``networkx.MultiDiGraph`` with an edge from cedent to reinsurer for each contract.
    It is the model: changes to it take effect, and are checked when the network is next used.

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

    __slots__ = ("graph",)
    horizon = _Setting()
    netting = _Setting()
    allocation = _Setting()
    periods_per_year = _Setting()
    loading = _Setting()

    def __init__(
        self,
        horizon: int = 12,
        *,
        netting: float = 0.0,
        allocation: str = "net",
        periods_per_year: int = 12,
        loading: float | None = None,
    ) -> None:
        self.graph = nx.MultiDiGraph(factors={})
        self.horizon, self.netting, self.allocation = horizon, netting, allocation
        self.periods_per_year, self.loading = periods_per_year, loading

    def add_factor(self, name: str, distribution: Any) -> None:
        """Add a common factor: one draw a period, which adds to each claim of the insurers that
        load on it.
        """
        with located(f"factor {name!r}"):
            if checks.text("the name", name) in self.graph.graph["factors"]:
                raise InputError("there is already a factor of that name")
            self.graph.graph["factors"][name] = as_distribution("its law", distribution, signed=False)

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
    ) -> None:
        """Add an insurer.

        Parameters
        ----------
        reserve, premium
            Its capital at the start, and its net income in each period.
        claims_per_period
            A Poisson mean, a count law, or a list with one of these for each period.
        severity, loadings
            A claim is a draw from ``severity``, plus each factor's value times its loading.
        attritional
            The law of its small claims' total in a period: one draw, which it keeps.
        """
        given = {"reserve": reserve, "premium": premium, "claims_per_period": claims_per_period}
        laws = {
            "severity": severity,
            "loadings": {} if loadings is None else loadings,
            "attritional": attritional,
        }
        self._add_company("insurer", name, given | laws)

    def add_reinsurer(self, name: str, *, reserve: float, premium: float | None = None) -> None:
        """Add a reinsurer, with its capital at the start and its net income in each period."""
        self._add_company("reinsurer", name, {"reserve": reserve, "premium": premium})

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
        reinstatement_premium: float = 0.0,
        collateral: float = 0.0,
    ) -> None:
        """Add a treaty that cedes ``share * min(limit, max(claim - deductible, 0))`` of each claim.

        With no deductible and no limit it is a quota share. Amounts other than ``collateral`` are
        for 100% of the layer.

        Parameters
        ----------
        layer
            Treaties with one layer name share a placement: their shares add up to at most 1, and a
            failed reinsurer's share moves to the others.
        event
            A factor's name. The terms then apply to the period's total from that factor, net of
            recoveries per claim.
        aggregate_deductible, aggregate_limit
            Apply to the year's total of losses in the layer.
        reinstatements, reinstatement_premium
            How often a year the limit is restored (None: without end), and the price of restoring
            all of it once.
        collateral
            Money in trust, apart from the reinsurer's reserve, that makes good what it fails to pay.
        """
        terms = {"share": share, "deductible": deductible, "limit": limit, "layer": layer, "event": event}
        annual = {"aggregate_deductible": aggregate_deductible, "aggregate_limit": aggregate_limit}
        reinstated = {"reinstatements": reinstatements, "reinstatement_premium": reinstatement_premium}
        self._add_contract(
            "treaty", cedent, reinsurer, terms | annual | reinstated | {"collateral": collateral}
        )

    def add_retrocession(self, cedent: str, reinsurer: str, *, share: float) -> None:
        """Let one reinsurer pass a share of its direct business to another. Cycles are allowed."""
        self._add_contract("retrocession", cedent, reinsurer, {"share": share})

    def _add_company(self, kind: str, name: str, given: Any) -> None:
        with located(f"{kind} {name!r}"):
            if checks.text("the name", name) in self.graph:
                raise InputError("there is already a company of that name")
            company = build(_COMPANIES[kind], given)
            if isinstance(company, Insurer):
                for factor in company.loadings:
                    checks.choice("factor", factor, self.graph.graph["factors"])
                if len(company.counts(self.horizon)) != self.horizon:
                    raise InputError(
                        f"claims_per_period needs one entry for each of the {self.horizon} periods"
                    )
            self.graph.add_node(name, kind=kind, **stated(company))

    def _add_contract(self, kind: str, cedent: str, reinsurer: str, given: Any) -> None:
        with located(f"{kind} {cedent!r} -> {reinsurer!r}"):
            self._expect(cedent, "insurer" if kind == "treaty" else "reinsurer")
            self._expect(reinsurer, "reinsurer")
            contract: Treaty | Retrocession
            if kind == "treaty":
                contract = build(Treaty, given, cedent=cedent, reinsurer=reinsurer)
                if contract.event is not None:
                    checks.choice("factor", contract.event, self.graph.graph["factors"])
                    if not self.graph.nodes[cedent].get("loadings", {}).get(contract.event):
                        raise InputError(
                            f"{cedent!r} has no loading on the event's factor {contract.event!r}"
                        )
                check_programme([*self._contracts(Treaty, [cedent]), contract])
            else:
                contract = build(Retrocession, given, cedent=cedent, reinsurer=reinsurer)
                check_retrocessions([*self._contracts(Retrocession, [cedent]), contract], self.allocation)
            terms = {
                key: value for key, value in stated(contract).items() if key not in ("cedent", "reinsurer")
            }
            self.graph.add_edge(cedent, reinsurer, **terms)

    def _expect(self, name: Any, kind: str) -> None:
        found = self.graph.nodes[checks.choice("company", name, self.graph)].get("kind")
        if found != kind:
            hint = "; use a retrocession between reinsurers" if kind == "insurer" else ""
            raise InputError(f"{name!r} is not {'an' if kind == 'insurer' else 'a'} {kind}{hint}")

    def _names(self, kind: str) -> list[str]:
        return [name for name, found in self.graph.nodes(data="kind") if found == kind]

    def _companies(self, kind: str) -> dict[str, Any]:
        nodes = self.graph.nodes
        return {name: build(_COMPANIES[kind], _without_kind(nodes[name])) for name in self._names(kind)}

    def _contracts(self, kind: type[T], cedents: list[str]) -> list[T]:
        edges = self.graph.out_edges(cedents, data=True)
        return [build(kind, terms, cedent=cedent, reinsurer=reinsurer) for cedent, reinsurer, terms in edges]

    @property
    def factors(self) -> dict[str, Distribution]:
        return dict(self.graph.graph["factors"])

    @property
    def insurers(self) -> dict[str, Insurer]:
        return self._companies("insurer")

    @property
    def reinsurers(self) -> dict[str, Reinsurer]:
        return self._companies("reinsurer")

    @property
    def treaties(self) -> list[Treaty]:
        return self._contracts(Treaty, self._names("insurer"))

    @property
    def retrocessions(self) -> list[Retrocession]:
        return self._contracts(Retrocession, self._names("reinsurer"))

    @property
    def reserves(self) -> dict[str, float]:
        """Each company's reserve at the start, insurers first."""
        return {name: self.graph.nodes[name]["reserve"] for kind in _COMPANIES for name in self._names(kind)}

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
            attributes.update({key: copy.copy(v) for key, v in attributes.items() if isinstance(v, dict)})
        return graph

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph) -> "Network":
        """Read a DiGraph or MultiDiGraph whose attributes are named as the ``add_`` methods' arguments.

        Nodes have ``kind`` "insurer" or "reinsurer". The graph has the settings and ``factors``.
        """
        if not isinstance(graph, nx.DiGraph):
            raise InputError("the graph must be a networkx DiGraph or MultiDiGraph, with edges from cedents")
        with located("graph attributes"):
            checks.keys(graph.graph, (*SETTINGS, "factors", "name"))
            network = cls(**{key: graph.graph[key] for key in SETTINGS if key in graph.graph})
        if "name" in graph.graph:
            network.graph.name = checks.text("the network's name", graph.name)
        for name, distribution in checks.mapping("factors", graph.graph.get("factors", {})).items():
            network.add_factor(name, distribution)
        for name, attributes in graph.nodes(data=True):
            with located(f"node {name!r}"):
                kind = checks.choice("kind", attributes.get("kind"), _COMPANIES)
            network._add_company(kind, name, _without_kind(attributes))
        for cedent, reinsurer, terms in graph.edges(data=True):
            kind = "treaty" if graph.nodes[cedent]["kind"] == "insurer" else "retrocession"
            network._add_contract(kind, cedent, reinsurer, terms)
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
        parts = (*SETTINGS, "factors", "insurers", "reinsurers", "treaties", "retrocessions")
        return isinstance(other, Network) and all(getattr(self, p) == getattr(other, p) for p in parts)

    def __repr__(self) -> str:
        sizes = len(self._names("insurer")), len(self._names("reinsurer")), self.graph.number_of_edges()
        return "<Network: {} insurers, {} reinsurers, {} contracts, {} periods>".format(*sizes, self.horizon)


def _without_kind(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != "kind"}
