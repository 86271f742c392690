"""A network, checked and laid out as the arrays that the kernels read."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from netrisk.engine._counts import pack_counts
from netrisk.market import _period
from netrisk.market._draws import Sources
from netrisk.market._period import Goal, Market
from netrisk.models import checks
from netrisk.models.companies import Insurer
from netrisk.models.contracts import Treaty
from netrisk.models.counts import Count, Fixed
from netrisk.models.distributions import Constant, Distribution, pack
from netrisk.models.errors import InputError
from netrisk.models.network import Network

MOST_DRAWS = 20_000_000
"""The most claims that a path may expect, and the most insurers times periods."""
MOST_REINSURERS = 2_000

Target = str | Iterable[str]


class Source(NamedTuple):
    kind: str  # "factor", "claims" or "attritional"
    name: str  # of the factor or the insurer
    law: Distribution
    counts: tuple[Count, ...]

    @property
    def label(self) -> str:
        return {"factor": "{}", "claims": "{} (own claims)", "attritional": "{} (attritional)"}[
            self.kind
        ].format(self.name)

    @property
    def phrase(self) -> str:
        words = {"factor": "one extreme value of {}", "claims": "one huge claim on {}"}
        return words.get(self.kind, "one extreme attritional loss of {}").format(self.name)


class Layout:
    """A frozen copy of a network, with its companies and sources numbered."""

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be a netrisk.Network, not {type(network).__name__}")
        self.network = network = network.copy()
        self.horizon: int = network.horizon
        self.insurers, self.treaties = network.insurers, network.treaties
        self.names = list(network.reserves)
        self.index = {name: c for c, name in enumerate(self.names)}
        once = (Fixed(1),) * self.horizon
        self.sources = [Source("factor", name, law, once) for name, law in network.factors.items()]
        for name, insurer in self.insurers.items():
            self.sources.append(
                Source("claims", name, insurer.severity or Constant(0), insurer.counts(self.horizon))
            )
            if insurer.attritional:
                self.sources.append(Source("attritional", name, insurer.attritional, once))
        self.source_index = {(s.kind, s.name): f for f, s in enumerate(self.sources)}
        self.expected_draws = np.array([sum(count.expected for count in s.counts) for s in self.sources])
        self._check_size()
        self.market, self.columns, self.treaties = _MarketBuilder(self).build()

    def _check_size(self) -> None:
        if not self.insurers:
            raise InputError("the network has no insurer")
        if len(self.names) - len(self.insurers) > MOST_REINSURERS:
            raise InputError(f"the network has more than the limit of {MOST_REINSURERS:,} reinsurers")
        if max(self.expected_draws.sum(), len(self.sources) * self.horizon) > MOST_DRAWS:
            raise InputError(
                f"a path would need more than the limit of {MOST_DRAWS:,} draws; "
                "model the small claims as an attritional loss, or shorten the horizon"
            )

    def with_reserves(self, reserves: checks.Array) -> "Layout":
        """The same layout with other reserves, without checking and pricing everything again."""
        other = copy.copy(self)
        other.market = self.market._replace(reserves=np.array(reserves, float))
        other.network = Network()
        other.network.graph = self.network.to_networkx()
        nx.set_node_attributes(
            other.network.graph, dict(zip(self.names, other.market.reserves.tolist(), strict=True)), "reserve"
        )
        return other

    @cached_property
    def packed(self) -> Sources:
        numbers: dict[Count, int] = {}
        count_law = [[numbers.setdefault(count, len(numbers)) for count in s.counts] for s in self.sources]
        owners = [-1 if s.kind == "factor" else self.index[s.name] for s in self.sources]
        laws = pack([s.law for s in self.sources])
        return Sources(laws, pack_counts(list(numbers)), np.array(count_law, np.uint32), np.array(owners))

    @cached_property
    def exposures(self) -> list[list[int]]:
        """For each insurer, the sources whose size moves its claims."""
        rows = []
        for name, insurer in self.insurers.items():
            own = self.source_index["claims", name]
            row = [
                self.source_index["factor", factor] for factor, loading in insurer.loadings.items() if loading
            ]
            row = [*row, own][: len(row) + bool(insurer.severity)] if self.expected_draws[own] else []
            rows.append(row + [own + 1] * bool(insurer.attritional))
        return rows

    @cached_property
    def tail_indices(self) -> checks.Array:
        """Of each source, or infinity if it moves no claim."""
        used = {f for row in self.exposures for f in row}
        return np.array([s.law.tail_index if f in used else math.inf for f, s in enumerate(self.sources)])

    def reach(self, unlimited: bool = False) -> list[set[int]]:
        """For each company, the sources that can add to its claims; if ``unlimited``, without bound."""
        rows = [set(row) for row in self.exposures] + [set() for _ in self.names[len(self.insurers) :]]
        for treaty in self.treaties:
            if not (unlimited and min(treaty.limit, treaty.annual_limit) < math.inf):
                sources = {
                    f
                    for f in self.exposures[self.index[treaty.cedent]]
                    if self.sources[f].kind != "attritional"
                }
                if treaty.event is not None:
                    sources &= {self.source_index["factor", treaty.event]}
                rows[self.index[treaty.reinsurer]] |= sources
        direct = [set(row) for row in rows]
        for contract in self.network.retrocessions:
            rows[self.index[contract.reinsurer]] |= direct[self.index[contract.cedent]]
        return rows

    def members(self, target: Target, field: str = "target") -> list[int]:
        if not isinstance(target, Iterable):
            raise InputError(f"{field} must be a company's name or a list of names, not {target!r}")
        names = [target] if isinstance(target, str) else list(target)
        if isinstance(target, set | frozenset):
            names.sort(key=str)
        members = [self.index[checks.choice(f"company in the {field}:", name, self.index)] for name in names]
        if not members:
            raise InputError(f"the {field} names no company")
        if len(set(members)) < len(members):
            raise InputError(f"the {field} names {max(names, key=names.count)!r} twice")
        return members

    def goal(self, target: Target, at_least: int | None = None) -> Goal:
        members = self.members(target)
        flags = np.zeros(len(self.names), np.int64)
        flags[members] = 1
        needed = (
            len(members)
            if at_least is None
            else checks.whole("at_least", at_least, least=1, most=len(members))
        )
        return Goal(flags, needed, self.horizon, False)

    def named(self, goal: Goal) -> tuple[str, ...]:
        return tuple(self.names[c] for c in np.flatnonzero(goal.members))

    def describe(self, goal: Goal) -> str:
        """The target in words, such as "at least 2 of A, B and C"."""
        names = self.named(goal)
        listed = listing(names) if len(names) <= 6 else f"{len(names)} companies"
        if goal.needed < len(names):
            return f"at least {goal.needed} of {listed}"
        return listed if len(names) <= 6 else f"all {listed}"


def listing(items: Iterable[str], word: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def _placed(shares: Iterable[float]) -> float:
    total = math.fsum(shares)
    return 1.0 if total > 1 - checks.SHARE_TOLERANCE else total


class _MarketBuilder:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self.ordered: list[Treaty] = []
        self.layers: dict[tuple[str, str | None, str | None], int] = {}

    def build(self) -> tuple[Market, int, list[Treaty]]:
        """The market, the number of columns of its totals, and the treaties in its order."""
        layout, network = self.layout, self.layout.network
        by_cedent = defaultdict(list)
        for treaty in layout.treaties:
            by_cedent[treaty.cedent].append(treaty)
        for name, insurer in layout.insurers.items():
            self._add_insurer(name, insurer, by_cedent[name])
        passing = defaultdict(list)
        for contract in network.retrocessions:
            passing[contract.cedent].append(contract)
        for cedent, contracts in passing.items():
            placed = _placed(c.share for c in contracts)
            self.rows["retrocession"] += [
                (self._reinsurer(cedent), self._reinsurer(c.reinsurer), c.share, placed) for c in contracts
            ]
        kinds = ("insurer", "load", "book", "band", "treaty", "retrocession")
        insurers, loads, books, bands, treaties, retrocessions = (
            np.array(self.rows[kind], getattr(_period, kind.upper())) for kind in kinds
        )
        market = Market(
            np.array(list(network.reserves.values())),
            np.array(list(network.premiums.values())),
            *(insurers, loads, books, bands, treaties, retrocessions),
            network.periods_per_year,
            network.netting,
            network.allocation == "gross",
        )
        return market, len(bands), self.ordered

    def _reinsurer(self, name: str) -> int:
        return self.layout.index[name] - len(self.layout.insurers)

    def _column(self, wanted: Any) -> int:
        """A column of the totals that is no band of any book."""
        if not wanted:
            return -1
        self.rows["band"].append((0.0, 0.0, 0.0))
        return len(self.rows["band"]) - 1

    def _add_insurer(self, name: str, insurer: Insurer, treaties: list[Treaty]) -> None:
        rows, sources = self.rows, self.layout.source_index
        load0, book0 = len(rows["load"]), len(rows["book"])
        first_edge = self._add_book([t for t in treaties if t.event is None], -1)
        for factor, loading in insurer.loadings.items():
            covers = [t for t in treaties if t.event == factor]
            rows["load"].append((sources["factor", factor], self._column(covers), loading))
            if covers:
                self._add_book(covers, rows["load"][-1][1])
        spans = load0, len(rows["load"]), book0, len(rows["book"])
        columns = self._column(len(rows["book"]) > book0 + 1), self._column(insurer.attritional)
        own = sources["claims", name], sources.get(("attritional", name), -1)
        rows["insurer"].append((own[0], *spans, max(columns) >= 0, own[1], *columns, first_edge))

    def _add_book(self, treaties: list[Treaty], column: int) -> float:
        rows = self.rows
        edges = sorted({0.0, math.inf, *(t.deductible for t in treaties), *(t.top for t in treaties)})
        band0, treaty0 = len(rows["band"]), len(rows["treaty"])
        for low, high in zip(edges, edges[1:], strict=False):
            rows["band"].append(
                (low, high - low, 1 - _placed(t.share for t in treaties if t.deductible <= low < t.top))
            )
        for t in treaties:
            layer = self.layers.setdefault((t.cedent, t.event, t.layer), len(self.layers))
            parties = self.layout.index[t.cedent], self._reinsurer(t.reinsurer), layer
            bands = band0 + edges.index(t.deductible), band0 + edges.index(t.top)
            shares = t.share, _placed(other.share for other in treaties if other.layer == t.layer)
            annual = t.aggregate_deductible, t.annual_limit, t.reinstatable, t.reinstatement_premium / t.limit
            rows["treaty"].append((*parties, *bands, t.has_annual_terms, *shares, *annual, t.collateral))
        self.ordered += treaties
        rows["book"].append((band0, len(rows["band"]), treaty0, len(rows["treaty"]), column))
        return edges[1]
