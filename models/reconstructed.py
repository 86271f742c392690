"""The mark of treaties that were drawn from totals, and not observed.

It is the name of their layer, so it survives every copy and every file format, and goes when they go.
"""

import networkx as nx

QUOTA_SHARE, LAYER = "reconstructed quota share", "reconstructed layer"
NOTE = "the links of this market are reconstructed from companies' totals, and are not the real ones"


def link_notes(graph: nx.MultiDiGraph) -> tuple[str, ...]:
    """What every result should say of the network on this graph: ``NOTE``, or nothing."""
    marked = any(layer in (QUOTA_SHARE, LAYER) for _, _, layer in graph.edges(data="layer"))
    return (NOTE,) if marked else ()
