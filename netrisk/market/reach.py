"""Which sources can add to which companies' losses."""

import math

import numpy as np

from netrisk.market._records import SEEN_WITHOUT_LIMIT
from netrisk.market.layout import Layout
from netrisk.models.checks import Array


def _routes_in(layout: Layout) -> list[tuple[int, int, int]]:
    """Each way in which a source brings a company a loss of its own: (source, company, stream)."""
    market, catalogue = layout.market, layout.board.catalogue
    found = []
    for book in market.books:
        company = int(book["company"])
        for line in market.lines[book["line0"] : book["line1"]]:
            factors = market.loads["factor"][line["load0"] : line["load1"]].tolist()
            found += [(source, company, int(line["stream"])) for source in (int(line["source"]), *factors)]
    found += market.covers[["source", "company", "stream"]].tolist()
    found += market.attritional[["source", "company", "stream"]].tolist()
    found += market.holdings[["source", "company", "stream"]].tolist()
    for number, stream in catalogue.perils[["source", "stream"]].tolist():
        source = layout.sources[number]
        names = source.shares if source.table is None else source.table.companies
        found += [(number, layout.index[name], stream) for name in names]
    return [route for route in found if layout.expected_draws[route[0]]]


def exposures(layout: Layout) -> list[set[int]]:
    """For each company, the sources of its own losses."""
    rows: list[set[int]] = [set() for _ in layout.names]
    for source, company, _ in _routes_in(layout):
        rows[company].add(source)
    return rows


def reach(layout: Layout, unlimited: bool = False) -> list[set[int]]:
    """For each company, the sources that can add to its gross loss; if ``unlimited``, without bound."""
    market = layout.market
    rows: list[set[int]] = [set() for _ in layout.names]
    arrived: dict[tuple[int, int], set[int]] = {}
    for source, company, stream in _routes_in(layout):
        arrived.setdefault((company, stream), set()).add(source)
    waiting = list(arrived)
    while waiting:
        company, stream = waiting.pop()
        sources = arrived[company, stream]
        rows[company] |= sources
        for k in range(market.companies["treaty0"][company], market.companies["treaty1"][company]):
            treaty, sees = layout.treaties[k], market.sees[stream, k]
            limit = math.inf if sees == SEEN_WITHOUT_LIMIT else treaty.limit
            if sees and not (unlimited and min(limit, treaty.annual_limit) < math.inf):
                onward = layout.index[treaty.reinsurer], stream
                if not sources <= arrived.setdefault(onward, set()):
                    arrived[onward] |= sources
                    waiting.append(onward)
    direct = [set(row) for row in rows]
    for contract in layout.retrocessions:
        rows[layout.index[contract.reinsurer]] |= direct[layout.index[contract.cedent]]
    return rows


def tail_indices(layout: Layout) -> Array:
    """The index of the loss that each source brings: infinite if that is bounded, or reaches nobody."""
    used = {source for source, _, _ in _routes_in(layout)}
    return np.array(
        [
            source.law.tail_index if number in used and source.kind != "assets" else math.inf
            for number, source in enumerate(layout.sources)
        ]
    )


def spillover_indices(layout: Layout) -> Array:
    """The index of the insurers' deficits that each source brings: infinite if they are bounded."""
    direct = set().union(*exposures(layout)[: len(layout.insurers)])
    indices = tail_indices(layout)
    return np.where(np.isin(np.arange(len(indices)), list(direct)), indices, math.inf)
