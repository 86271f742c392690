"""Fill the rulebook's arrays from a network's companies, contracts and sources."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from operator import itemgetter
from typing import Any

import networkx as nx
import numpy as np

from netrisk.market.build.estates import estate_terms
from netrisk.market.build.parts import Parts
from netrisk.market.rules import _records as records
from netrisk.market.rules._records import BLIND, SEEN, SEEN_WITHOUT_LIMIT, UNSEEN, Market
from netrisk.models.checks import Array
from netrisk.models.contracts import Treaty
from netrisk.models.estates import REACTIONS
from netrisk.models.terms import supported, terms_of

BAND_TERMS = supported(
    "share deductible limit ceded layer basis covers priority aggregate_deductible aggregate_limit "
    "reinstatements reinstatement_premium price collateral recoverable"
)
"""The terms with which a period's claims can be ceded by their totals in bands, and not one by one."""
EDGE_TERMS = BAND_TERMS | supported("franchise")
"""The terms with which nothing is recovered on a claim below the deductible and the franchise."""


class _Rows:
    """An array of records in the making, filled by field name."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype, self.rows = dtype, list[tuple[Any, ...]]()
        self.in_order = itemgetter(*dtype.names or ())

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, **fields: Any) -> None:
        self.rows.append(self.in_order(fields))

    def array(self) -> Array:
        return np.array(self.rows, self.dtype)


def _steps(treaty: Treaty) -> list[tuple[float, float]]:
    """The price of a unit of reinstatement, as the year's recoveries up to which each price holds."""
    prices = treaty.reinstatement_premium
    if not treaty.reinstatable:
        return []
    if not isinstance(prices, tuple):
        return [(treaty.reinstatable, prices / treaty.limit)]
    return [
        (min(number * treaty.limit, treaty.reinstatable), price / treaty.limit)
        for number, price in enumerate(prices, 1)
    ]


class MarketBuilder:
    """``build`` gives the market. ``peril_streams`` then has the stream of each peril's source."""

    def __init__(self, parts: Parts) -> None:
        self.layout, self.network, self.index = parts, parts.network, parts.index
        self.treaties = parts.treaties
        self.own: dict[str, list[int]] = defaultdict(list)  # each cedent's treaties
        for k, treaty in enumerate(self.treaties):
            self.own[treaty.cedent].append(k)
        self.labels = {label for treaty in self.treaties for label in treaty.covers or ()}
        self.streams: dict[Hashable, int] = {}
        self.sees = [[UNSEEN] * len(self.treaties)]
        self.peril_streams: dict[int, int] = {}
        self.books, self.lines = _Rows(records.BOOK), _Rows(records.LINE)
        self.loads, self.bands = _Rows(records.LOAD), _Rows(records.BAND)
        self.slices, self.covers = _Rows(records.SLICE), _Rows(records.COVER)
        self.parts = _Rows(records.PART)

    def build(self) -> Market:
        layout, network = self.layout, self.network
        rings = self._rings()
        ring_of = {name: (r, place) for r, ring in enumerate(rings) for place, name in enumerate(ring)}
        treaties, steps = self._treaties(ring_of)
        self._add_claims()
        attritional, holdings, developments, defaults = self._exposures()
        for number, source in enumerate(layout.sources):
            if source.seen_as == "event":
                self.peril_streams[number] = self._stream("event", source.name)
        ends = np.cumsum([0, *map(len, rings)]).tolist()
        fund = network.guarantee_fund
        return Market(
            reserves=np.array([company.reserve for company in layout.companies.values()], float),
            always_pays=np.zeros(len(layout.names), bool),
            companies=self._companies(ring_of),
            treaties=treaties,
            steps=steps,
            sees=np.array(self.sees, np.uint8),
            rings=np.array(list(zip(ends, ends[1:], strict=False)), records.RING),
            members=np.array([self.index[name] for ring in rings for name in ring], np.uint32),
            retrocessions=self._retrocessions(),
            books=self.books.array(),
            lines=self.lines.array(),
            loads=self.loads.array(),
            bands=self.bands.array(),
            slices=self.slices.array(),
            covers=self.covers.array(),
            parts=self.parts.array(),
            attritional=attritional,
            holdings=holdings,
            developments=developments,
            defaults=defaults,
            stated=self._stated(),
            failures=np.array([(self.index[name], t) for name, t in layout.stated.failures], records.FAILURE),
            insurers=len(layout.insurers),
            columns=len(self.bands),
            periods_per_year=network.periods_per_year,
            netting=float(network.netting),
            fund_cap=0.0 if fund is None else float(fund.cap),
            gross=network.allocation == "gross",
            run_off=network.after_failure != "reroute",
            priced=any(treaty.price for treaty in self.treaties),
            estate=network.after_failure == "estate",
            reacts=not layout.terms.isdisjoint(REACTIONS),
            estates=estate_terms(layout, holdings),
        )

    def _rings(self) -> list[list[str]]:
        """The companies that pass on what they assume, in groups that can pass a loss round."""
        assuming = {treaty.reinsurer for treaty in self.treaties}
        passing = dict.fromkeys(
            [*self.own, *(name for pool in self.network.pools.values() for name in pool.shares)]
        )
        ceding = [name for name in passing if name in assuming or name not in self.layout.insurers]
        if not ceding:
            return []
        graph = nx.DiGraph()
        graph.add_nodes_from(ceding)
        graph.add_edges_from(
            (t.cedent, t.reinsurer) for t in self.treaties if t.cedent in graph and t.reinsurer in graph
        )
        groups = nx.condensation(graph)
        members = (groups.nodes[group]["members"] for group in nx.topological_sort(groups))
        return [sorted(names, key=self.index.__getitem__) for names in members]

    def _companies(self, ring_of: dict[str, tuple[int, int]]) -> Array:
        layout, fund, rows = self.layout, self.network.guarantee_fund, _Rows(records.COMPANY)
        first, stated_shares = 0, None if fund is None else fund.shares
        for name, company in layout.companies.items():
            ring, place = ring_of.get(name, (-1, 0))
            stop = first + len(self.own.get(name, ()))
            rows.add(
                ring=ring,
                place=place,
                premium=layout.premiums[name],
                recovery=company.recovery or 0.0,
                levy_share=company.reserve if stated_shares is None else stated_shares.get(name, 0.0),
                required=company.required_capital or math.nan,
                liabilities=sum(line.liabilities for line in company.stated_lines().values()),
                treaty0=first,
                treaty1=stop,
            )
            first = stop
        return rows.array()

    def _treaties(self, ring_of: dict[str, tuple[int, int]]) -> tuple[Array, Array]:
        rows, steps = _Rows(records.TREATY), list[tuple[float, float]]()
        placements: dict[Hashable, int] = {}
        year, before = self.network.periods_per_year, None
        for treaty in self.treaties:
            step0 = len(steps)
            steps += _steps(treaty)
            onward, cedent_ring = treaty.reinsurer in ring_of, ring_of.get(treaty.cedent, (-1, 0))[0]
            same_cedent = before is not None and before.cedent == treaty.cedent
            rows.add(
                share=treaty.share,
                ceded=treaty.ceded,
                deductible=treaty.deductible,
                limit=treaty.limit,
                franchise=treaty.franchise,
                aggregate_deductible=treaty.aggregate_deductible,
                annual_limit=treaty.annual_limit,
                price=treaty.price / year,
                collateral=treaty.collateral,
                recoverable=treaty.recoverable,
                cedent=self.index[treaty.cedent],
                reinsurer=self.index[treaty.reinsurer],
                placement=placements.setdefault(treaty.placement, len(placements)),
                opens_priority=before is not None and same_cedent and before.priority != treaty.priority,
                has_annual_terms=treaty.has_annual_terms,
                onward=onward,
                circular=onward and ring_of[treaty.reinsurer][0] == cedent_ring,
                step0=step0,
                step1=len(steps),
            )
            before = treaty
        return rows.array(), np.array(steps, records.STEP)

    def _retrocessions(self) -> Array:
        rows = _Rows(records.RETROCESSION)
        for contract in self.layout.retrocessions:
            cedent, reinsurer = self.index[contract.cedent], self.index[contract.reinsurer]
            rows.add(share=contract.share, cedent=cedent, reinsurer=reinsurer)
        return rows.array()

    def _new_stream(self, key: Hashable, sees: list[int]) -> None:
        self.streams[key] = len(self.sees) if any(sees) else BLIND
        if any(sees):
            self.sees.append(sees)

    def _stream(self, kind: str, label: str | None) -> int:
        """The stream of a kind of occurrence. Labels that no treaty names all fare alike."""
        key = kind, label if label in self.labels else None
        if key not in self.streams:
            seen = SEEN_WITHOUT_LIMIT if kind == "attritional" else SEEN
            self._new_stream(
                key, [seen if t.event is None and t.sees(*key) else UNSEEN for t in self.treaties]
            )
        return self.streams[key]

    def _exposures(self) -> tuple[Array, Array, Array, Array]:
        attritional, holdings, developments, defaults = (_Rows(records.EXPOSURE) for _ in range(4))
        # A user's reaction may give any company a holding.
        nothing = dict.fromkeys(self.index if self.network.reactions else (), 0.0)
        for number, source in enumerate(self.layout.sources):
            if source.fails is not None:
                defaults.add(source=number, company=self.index[source.fails], stream=BLIND, amount=1.0)
            if source.every_period:
                rows = attritional if source.seen_as else holdings if source.on_assets else developments
                stream = self._stream(source.seen_as, source.line) if source.seen_as else BLIND
                shares = {**nothing, **source.shares} if source.on_assets else source.shares
                for name, share in shares.items():
                    rows.add(source=number, company=self.index[name], stream=stream, amount=share)
        return attritional.array(), holdings.array(), developments.array(), defaults.array()

    def _stated(self) -> Array:
        rows = _Rows(records.STATED)
        for (key, period), value in self.layout.stated.values.items():
            rows.add(source=self.layout.source_index[key], period=period, value=value)
        return rows.array()

    def _column(self) -> int:
        """A column of the totals that is no band."""
        self.bands.add(low=0.0, width=0.0)
        return len(self.bands) - 1

    def _add_claims(self) -> None:
        books: dict[str, dict[str | None, list[int]]] = defaultdict(lambda: defaultdict(list))
        for number, source in enumerate(self.layout.sources):
            if source.seen_as == "claim":
                books[source.name][source.line].append(number)
        for name in sorted(books, key=self.index.__getitem__):
            on_factors = [self.treaties[k] for k in self.own.get(name, ()) if self.treaties[k].event]
            # The loads that each set of treaties on a factor sees.
            covers: dict[tuple[Any, Any], list[int]] = {(t.event, t.covers): [] for t in on_factors}
            order = list(self.layout.companies[name].stated_lines())
            for label in sorted(books[name], key=order.index):
                self._add_book(name, label, books[name][label], covers)
            self._add_covers(name, covers)

    def _add_book(
        self, name: str, label: str | None, numbers: Sequence[int], covers: dict[tuple[Any, Any], list[int]]
    ) -> None:
        line0, first_load, covered = len(self.lines), len(self.loads), False
        for number in numbers:
            load0 = len(self.loads)
            for factor, loading in self.layout.sources[number].loadings.items():
                seeing = [key for key in covers if key[0] == factor and (key[1] is None or label in key[1])]
                for key in seeing:
                    covers[key].append(len(self.loads))
                    covered = True
                self.loads.add(
                    factor=self.layout.source_index["factor", factor, None],
                    loading=loading,
                    column=self._column() if seeing else -1,
                )
            self._add_line(name, number, self._stream("claim", label), load0)
        self.books.add(
            company=self.index[name],
            line0=line0,
            line1=len(self.lines),
            load0=first_load,
            load1=len(self.loads),
            rest_column=self._column() if covered else -1,
        )

    def _seeing(self, name: str, stream: int) -> list[int]:
        return [k for k in self.own.get(name, ()) if self.sees[stream][k]]

    def _add_line(self, name: str, number: int, stream: int, load0: int) -> None:
        seeing = self._seeing(name, stream)
        treaties = [self.treaties[k] for k in seeing]
        band0, slice0, base_column = len(self.bands), len(self.slices), 0
        one_hop = not any(self._seeing(treaty.reinsurer, stream) for treaty in treaties)
        terms = frozenset[str]().union(*map(terms_of, treaties))
        if one_hop and len({t.priority for t in treaties}) <= 1 and terms <= BAND_TERMS:
            ends = [(t.deductible / t.ceded, t.top / t.ceded) for t in treaties]
            edges = sorted({0.0, math.inf, *(end for pair in ends for end in pair)})
            band_of = {edge: band0 + b for b, edge in enumerate(edges)}
            for low, high in zip(edges, edges[1:], strict=False):
                self.bands.add(low=low, width=high - low)
            for k, (low, high) in zip(seeing, ends, strict=True):
                self.slices.add(treaty=k, band0=band_of[low], band1=band_of[high])
            band1, first_edge = len(self.bands), edges[1]
        else:
            band1, base_column = band0, self._column()
            # Short of the exact edge, so that rounding in ceded * x is the treaty's own affair.
            first_edge = (1 - 1e-12) * min(max(t.deductible, t.franchise) / t.ceded for t in treaties)
            if not terms <= EDGE_TERMS:
                first_edge = 0.0
        self.lines.add(
            source=number,
            stream=stream,
            first_edge=first_edge,
            load0=load0,
            load1=len(self.loads),
            band0=band0,
            band1=band1,
            slice0=slice0,
            slice1=len(self.slices),
            base_column=base_column,
        )

    def _add_covers(self, name: str, covers: dict[tuple[Any, Any], list[int]]) -> None:
        counted: set[int] = set()
        for (factor, labels), loads in covers.items():
            key = "factor", factor, labels
            if key not in self.streams:
                sees = [SEEN if (t.event, t.covers) == (factor, labels) else UNSEEN for t in self.treaties]
                self._new_stream(key, sees)
            part0 = len(self.parts)
            for load in loads:
                self.parts.add(load=load, repeated=load in counted)
                counted.add(load)
            self.covers.add(
                company=self.index[name],
                source=self.layout.source_index["factor", factor, None],
                stream=self.streams[key],
                part0=part0,
                part1=len(self.parts),
            )
