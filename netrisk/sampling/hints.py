"""All that the search is told of a network: which sources could matter to a goal, and to whom."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.reach import reach
from netrisk.models.checks import Array
from netrisk.sampling.space import Space


class Hints(NamedTuple):
    sources: Array  # those that can affect a member at all
    struck: Array  # by source: the number of members whose gross loss it can raise
    owners: Array  # by source: the member that is the only one to bear its draws, or -1
    backers: Array  # the reinsurers on which the members depend


def hints_for(layout: Layout, goal: Goal, space: Space) -> Hints:
    members = np.flatnonzero(goal.members).tolist()
    graph, size = layout.network.graph, len(layout.sources)
    behind = {name for layer in nx.bfs_layers(graph, [layout.names[c] for c in members]) for name in layer}
    backers = [layout.index[name] for name in behind if name not in layout.insurers]
    rows = reach(layout)
    involved = range(len(rows)) if layout.market.fund_cap or layout.market.estate else {*members, *backers}
    relevant = set().union(*(rows[c] for c in involved))
    defaults = layout.market.defaults[["source", "company"]].tolist()
    relevant.update(source for source, company in defaults if company in involved)
    struck = np.bincount([source for c in members for source in rows[c]], minlength=size)
    owners = np.full(size, -1)
    for c in members:
        # A source that only adds to the draws of others is nobody's own.
        owners[[s for s in rows[c] if struck[s] == 1 and layout.sources[s].companies]] = c
    for source, c in defaults:
        if goal.members[c]:
            owners[source] = c
    sources = np.intersect1d(space.random, list(relevant)).astype(int)
    return Hints(sources, struck, owners, np.array(sorted(backers), int))
