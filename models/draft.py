"""Putting checked parts on a network's graph, and reading them back."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from netrisk.models import checks
from netrisk.models.companies import KINDS, Company, GuaranteeFund, Line
from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.errors import InputError, located
from netrisk.models.estates import REACTIONS, Debt, FireSale, Pool, Support
from netrisk.models.perils import Peril
from netrisk.models.reactions import Reaction
from netrisk.models.records import build, stated
from netrisk.models.register import Register
from netrisk.models.scenarios import checked_scenario
from netrisk.models.scipy_laws import as_distribution

CONTRACTS: dict[str, Any] = {"treaty": Treaty, "retrocession": Retrocession}


def without_kind(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a node or an edge that are arguments of an ``add_`` method."""
    return {key: value for key, value in attributes.items() if key != "kind"}


def edge_kind(graph: nx.DiGraph, cedent: str, reinsurer: str, terms: Mapping[str, Any]) -> str:
    """Whether an edge is a "treaty" or a "retrocession". Unmarked, a reinsurer's is a retrocession,
    except under "estate", which has none.
    """
    is_estate = graph.graph.get("after_failure") == "estate"
    if "kind" not in terms and (is_estate or graph.nodes[cedent].get("kind") == "insurer"):
        return "treaty"
    with located(f"edge {cedent!r} -> {reinsurer!r}"):
        if "kind" in terms:
            return checks.choice("kind", terms["kind"], CONTRACTS)
        if extra := [key for key in terms if key != "share"]:
            raise InputError(
                f"an unmarked edge between reinsurers is a retrocession, which has only a share and no "
                f'{checks.listed(extra)}; mark a treaty with kind="treaty"'
            )
    return "retrocession"


def read_companies(graph: nx.DiGraph, kind: str) -> dict[str, Any]:
    """The graph's insurers or reinsurers."""
    nodes = graph.nodes(data=True)
    return {
        name: build(KINDS[kind], without_kind(given)) for name, given in nodes if given.get("kind") == kind
    }


def read_contracts(graph: nx.DiGraph, kind: str) -> list[Any]:
    """The graph's treaties or retrocessions, cedent by cedent, with the insurers' first."""
    cedents = [name for wanted in KINDS for name, found in graph.nodes(data="kind") if found == wanted]
    return [
        build(CONTRACTS[kind], without_kind(terms), cedent=cedent, reinsurer=reinsurer)
        for cedent, reinsurer, terms in graph.out_edges(cedents, data=True)
        if edge_kind(graph, cedent, reinsurer, terms) == kind
    ]


def read_perils(graph: nx.DiGraph) -> dict[str, Peril]:
    """The graph's perils."""
    return {name: build(Peril, given) for name, given in graph.graph.get("perils", {}).items()}


def _naming(given: Any, word: str, key: str) -> str:
    return f" {word} {given[key]!r}" if isinstance(given, Mapping) and key in given else ""


class Draft:
    """Adds parts to a graph. Each is given as a table of arguments, and a refusal changes nothing.

    It remembers what is on the graph, so the graph must not be changed behind its back.

    Parameters
    ----------
    graph
        A network's graph, which may already have parts.
    eager
        Whether a treaty that overlaps is refused as it is added, or only by ``finish``, which is quicker.
    """

    def __init__(self, graph: nx.MultiDiGraph, *, eager: bool = True) -> None:
        self.graph = graph
        self.eager = eager
        self.register = Register(graph)
        for kind in KINDS:
            for name, company in read_companies(graph, kind).items():
                self.register.add_company(name, company)
        for name, peril in read_perils(graph).items():
            self.register.add_peril(name, peril)
        for treaty in read_contracts(graph, "treaty"):
            self.register.add_treaty(treaty)
        for retrocession in read_contracts(graph, "retrocession"):
            self.register.add_retrocession(retrocession)

    def _check_new(self, section: str, what: str, name: str) -> None:
        if checks.text("the name", name) in self.graph.graph.get(section, {}):
            raise InputError(f"there is already {what} of that name")

    def _put(self, section: str, name: str, value: Any) -> None:
        self.graph.graph.setdefault(section, {})[name] = value

    def _company(self, name: Any) -> Company:
        if checks.choice("company", name, self.graph) not in self.register.companies:
            raise InputError(f'the node {name!r} needs the kind "insurer" or "reinsurer"')
        return self.register.companies[name]

    def factor(self, name: str, law: Any) -> None:
        """Add a common factor."""
        with located(f"factor {name!r}"):
            self._check_new("factors", "a factor", name)
            self._put("factors", name, as_distribution("its law", law, signed=False))

    def asset_class(self, name: str, law: Any) -> None:
        """Add an asset class."""
        with located(f"asset class {name!r}"):
            self._check_new("asset_classes", "an asset class", name)
            self._put("asset_classes", name, as_distribution("its loss", law))

    def company(self, kind: str, name: str, given: Any) -> None:
        """Add an "insurer" or a "reinsurer"."""
        with located(f"{kind} {name!r}"):
            if checks.text("the name", name) in self.graph:
                raise InputError("there is already a company of that name")
            company = build(KINDS[kind], given)
            self.register.check_company(name, company)
        self.register.add_company(name, company)
        self.graph.add_node(name, kind=kind, **stated(company))

    def line(self, owner: str, name: str, given: Any) -> None:
        """Add a line of business to a company."""
        with located(f"line {name!r} of {owner!r}"):
            company = self._company(owner)
            if checks.text("the name", name) in self.graph.nodes[owner].get("lines", {}):
                raise InputError("the company already has a line of that name")
            line = build(Line, given)
            self.register.check_line(owner, company, name, line)
        self.register.add_line(owner, name, line)
        self.graph.nodes[owner].setdefault("lines", {})[name] = stated(line)

    def peril(self, name: str, given: Any) -> None:
        """Add a peril."""
        with located(f"peril {name!r}"):
            self._check_new("perils", "a peril", name)
            peril = build(Peril, given)
            if peril.table is None and isinstance(given, Mapping) and "events_per_period" not in given:
                raise InputError("events_per_period is missing")
            self.register.check_peril(name, peril)
        self.register.add_peril(name, peril)
        self._put("perils", name, peril.stated())

    def check_may_assume(self, name: str) -> None:
        """Refuse an insurer as a treaty's reinsurer, unless the failure rule allows that."""
        if self.graph.nodes[name]["kind"] != "reinsurer" and not self.register.is_estate:
            raise InputError(
                f'{name!r} is not a reinsurer; an insurer can assume under after_failure="estate"'
            )

    def contract(self, kind: str, cedent: str, reinsurer: str, given: Any) -> None:
        """Add a "treaty" or a "retrocession"."""
        with located(f"{kind} {cedent!r} -> {reinsurer!r}"):
            self._company(cedent)
            self._company(reinsurer)
            for party in [reinsurer] if kind == "treaty" else [cedent, reinsurer]:
                self.check_may_assume(party)
            contract = build(CONTRACTS[kind], given, cedent=cedent, reinsurer=reinsurer)
            if kind == "treaty":
                self.register.check_treaty(contract)
                if self.eager:
                    self.register.check_fit(contract)
                self.register.add_treaty(contract)
            else:
                self.register.check_retrocession(contract)
                self.register.add_retrocession(contract)
        terms = stated(contract)
        del terms["cedent"], terms["reinsurer"]
        if kind == "treaty" and self.graph.nodes[cedent]["kind"] == "reinsurer":
            terms["kind"] = kind
        self.graph.add_edge(cedent, reinsurer, **terms)

    def _check_estate(self) -> None:
        if not self.register.is_estate:
            raise InputError('it needs after_failure="estate"; set that on the network')

    def _list(self, section: str, kind: type[Debt | Support], given: Any) -> None:
        self._check_estate()
        part = build(kind, given)
        part.check(self.register.companies)
        self.graph.graph.setdefault(section, []).append(stated(part))

    def debt(self, given: Any) -> None:
        """Add a plain debt."""
        with located(f"debt{_naming(given, 'of', 'debtor')}{_naming(given, 'to', 'creditor')}"):
            self._list("debts", Debt, given)

    def support(self, given: Any) -> None:
        """Add a support, which comes after those that are there."""
        with located(f"support{_naming(given, 'of', 'company')}"):
            self._list("supports", Support, given)

    def pool(self, name: str, given: Any) -> None:
        """Add a pool."""
        with located(f"pool {name!r}"):
            self._check_estate()
            self._check_new("pools", "a pool", name)
            pool = build(Pool, given)
            pool.check(self.register.companies)
            for other, earlier in self.graph.graph.get("pools", {}).items():
                if both := [member for member in pool.shares if member in earlier["shares"]]:
                    raise InputError(f"{both[0]!r} is in the pool {other!r}, and may be in only one")
            self._put("pools", name, stated(pool))

    def fire_sale(self, asset_class: str, given: Any) -> None:
        """Add the fire sale of an asset class. ``finish`` checks its class and its sellers."""
        with located(f"fire sale of {asset_class!r}"):
            self._check_estate()
            self._check_new("fire_sales", "a fire sale", asset_class)
            self._put("fire_sales", asset_class, stated(build(FireSale, given)))

    def reaction(self, name: str, function: Any) -> None:
        """Add a user's own reaction, and compile it."""
        with located(f"reaction {name!r}"):
            self._check_estate()
            self._check_new("reactions", "a reaction", name)
            if name in REACTIONS:
                raise InputError("that name stands for a whole kind of reaction; choose another")
            self._put("reactions", name, function if isinstance(function, Reaction) else Reaction(function))

    def guarantee_fund(self, given: Any) -> None:
        """Set the guarantee fund."""
        with located("guarantee_fund"):
            self.graph.graph["guarantee_fund"] = stated(build(GuaranteeFund, given))

    def scenario(self, name: str, given: Any) -> None:
        """Add a named scenario."""
        with located(f"scenario {name!r}"):
            self._check_new("scenarios", "a scenario", name)
            self._put("scenarios", name, checked_scenario(given))

    def finish(self) -> None:
        """Refuse the finished model if it breaks a rule that spans it, listing every problem."""
        if errors := self.register.problems():
            raise InputError(*(problem for error in errors for problem in error.problems))
