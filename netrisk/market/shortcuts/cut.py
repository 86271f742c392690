"""Cut a market down to what can affect some companies, so that their law stays exactly as it is.

A company's *fate* is the path of its reserve. It depends on the company's own sources, on what its cedents
pass to it, and on the fates of its reinsurers. What a cedent passes on depends on the cedent's own fate, as
a failed company has no losses. So the chain of dependence ends only at companies that cannot fail:

- Such a reinsurer is kept as a *shell*, with no losses, no reinsurers and no other cedents.
- Such a cedent is kept with its losses and its contracts. Its reinsurers may be shells, unless the failure
  of one would reroute a share.

A guarantee fund ties each insurer's fate to all the others'.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from netrisk.market.build.layout import Layout, Target
from netrisk.market.build.sources import Source
from netrisk.market.shortcuts.bounds import can_fail
from netrisk.models.distributions import Constant
from netrisk.models.network import Network
from netrisk.models.shocks import AssetShock, AttritionalShock, ClaimShock, EventShock, FactorShock, Shock
from netrisk.models.terms import FORMAT_2

TERMS = FORMAT_2
"""The terms under which a treaty ties only its two parties, and the others of its placement."""

_OF_A_SHELL = ("kind", "reserve", "recovery")


class _Needed(NamedTuple):
    """The companies of a cut, by name. Each set holds the one before it."""

    fates: set[str]
    losses: set[str]  # They have their sources and all their contracts.
    present: set[str]


def _needed(layout: Layout, companies: list[str]) -> _Needed:
    graph, market = layout.network.graph, layout.market
    shaky = {name for name, flag in zip(layout.names, can_fail(layout), strict=True) if flag}
    needed, waiting, levied = _Needed(set(), set(), set()), [(name, True) for name in companies], False
    while waiting:
        name, fate = waiting.pop()
        if name in (needed.fates if fate else needed.losses):
            continue
        needed.losses.add(name)
        needed.present.update((name, *graph.succ[name]))
        waiting += [(cedent, cedent in shaky) for cedent in graph.pred[name]]
        if fate or not market.run_off:
            waiting += [(reinsurer, True) for reinsurer in graph.succ[name] if reinsurer in shaky]
        if fate:
            needed.fates.add(name)
            if market.fund_cap and name in layout.insurers and not levied:
                levied = True
                waiting += [(insurer, True) for insurer in layout.insurers]
    if needed.present.isdisjoint(layout.insurers):
        needed.present.add(layout.names[0])  # No network is without an insurer.
    return needed


def _peril(source: Source, names: set[str], anybody: str) -> dict[str, object]:
    """A peril that strikes only these companies. If it strikes none, only its name is left."""
    if names.isdisjoint(source.companies):
        return {"events_per_period": 0, "severity": Constant(1), "shares": {anybody: 0}}
    if source.table is not None:
        return {"table": source.table._only(names)}
    shares = {name: share for name, share in source.shares.items() if name in names}
    return {"events_per_period": source.counts, "severity": source.law, "shares": shares}


def _network(layout: Layout, needed: _Needed) -> Network:
    whole, names = layout.network.graph, sorted(needed.present, key=layout.index.__getitem__)
    graph = nx.MultiDiGraph()
    graph.graph.update(whole.graph, loading=None, scenarios={})
    graph.graph.pop("guarantee_fund", None)
    if layout.market.fund_cap and not needed.fates.isdisjoint(layout.insurers):
        shares = dict(zip(layout.insurers, layout.market.companies["levy_share"].tolist(), strict=False))
        graph.graph["guarantee_fund"] = {"cap": layout.market.fund_cap, "shares": shares}
    for name in names:
        given = whole.nodes[name]
        if name not in needed.losses:
            given = {key: given[key] for key in _OF_A_SHELL if key in given}
        graph.add_node(name, **given | {"premium": layout.premiums[name]})
    contracts = list(whole.out_edges([name for name in names if name in needed.losses], data=True))
    graph.add_edges_from(contracts)
    companies = [layout.companies[name] for name in needed.losses]
    lines = [line for company in companies for line in company.stated_lines().values()]
    used = {
        "factors": {factor for line in lines for factor in line.loadings},
        "asset_classes": {held for company in companies for held in company.assets},
    }
    for section, kept in used.items():
        graph.graph[section] = {
            name: law for name, law in whole.graph.get(section, {}).items() if name in kept
        }
    # A line or a peril that no longer brings a loss must keep its name, if a treaty or a shock has that.
    named = {label for _, _, terms in contracts for label in terms.get("covers") or ()}
    named |= {shock.peril for shock in layout.shocks if isinstance(shock, EventShock)}
    perils = [
        layout.sources[layout.source_index["peril", name, None]] for name in whole.graph.get("perils", ())
    ]
    graph.graph["perils"] = {
        peril.name: _peril(peril, needed.losses, names[0])
        for peril in perils
        if peril.name in named or not needed.losses.isdisjoint(peril.companies)
    }
    gone = named - graph.graph["perils"].keys() - {label for each in companies for label in each.lines}
    first = graph.nodes[names[0]]
    first["lines"] = {**first.get("lines", {}), **{label: {} for label in sorted(gone)}}
    network = Network()
    network.graph = graph
    return network


def _shocks(layout: Layout, cut: Layout, names: set[str]) -> Iterator[Shock]:
    """The shocks that fall on a cut. An event is stated by its losses, as its rank in a table may change."""
    events = (source for source in layout.stated.sources if source.seen_as == "event")
    for shock in layout.shocks:
        if isinstance(shock, EventShock):
            event = next(events)
            losses = {name: event.law.mean() * x for name, x in event.shares.items() if name in names}
            sizes = {"loss": None, "id": None, "return_period": None, "losses": losses or {cut.names[0]: 0.0}}
            yield replace(shock, **sizes, _table_id=event.event_id)  # type: ignore[arg-type]
        elif isinstance(shock, FactorShock):
            if shock.factor in cut.network.factors:
                yield shock
        elif isinstance(shock, AssetShock):
            if shock.asset_class in cut.network.asset_classes:
                yield shock
        elif (shock.insurer if isinstance(shock, ClaimShock | AttritionalShock) else shock.company) in names:
            yield shock


def cut_to(layout: Layout, companies: Target) -> Layout:
    """The least market in which these companies, together, fare as they do in the whole one.

    It is the layout itself if nothing can be left out. Otherwise companies, treaties and sources have new
    numbers, and a key draws another path. The figures of other companies mean nothing in it. It holds for
    the layout's own reserves, shocks and what-ifs, so cut after changing those.
    """
    named = [layout.names[c] for c in layout.members(companies, "company")]
    needed = _needed(layout, named) if layout.terms <= TERMS else None
    if needed is None or len(needed.losses) == len(layout.names):
        return layout
    cut = Layout(_network(layout, needed))
    if layout.shocks:
        cut = cut.with_shocks(_shocks(layout, cut, needed.losses), layout.random_events)
    always_pays = layout.market.always_pays
    return cut.always_paying(n for n in cut.names if n not in needed.fates or always_pays[layout.index[n]])
