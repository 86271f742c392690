"""Stations of a queueing network, and the cuts of a graph."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netrisk.models.checks import Array
from netrisk.models.routing import Stations
from netrisk.plots.style import GREY, INK, LIGHT, ORANGE, SERIES, SKY, canvas, label
from netrisk.problems.paths.tail import Cuts


def stations(network: Stations, loads: Array, busiest: tuple[Hashable, ...], ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "Stations and their loads", (7, 6), axes=False)
    graph = nx.from_numpy_array(network.routing, create_using=nx.DiGraph)
    places, size = nx.circular_layout(graph), min(2600, 40_000 / len(graph))
    style: dict[str, Any] = {"connectionstyle": "arc3,rad=0.12", "node_size": size, "ax": ax}
    nx.draw_networkx_edges(
        graph,
        places,
        width=[0.5 + 3 * share for *_, share in graph.edges(data="weight")],
        edge_color=GREY,
        arrowsize=16,
        **style,
    )
    if graph.number_of_edges() <= 20:
        shares = {(i, j): f"{share:.0%}" for i, j, share in graph.edges(data="weight")}
        nx.draw_networkx_edge_labels(graph, places, shares, font_size=8, rotate=False, **style)
    for shape, colour, busy, words in (("o", SKY, False, "station"), ("s", ORANGE, True, "highest load")):
        nodes = [i for i, name in enumerate(network.names) if (name in busiest) == busy]
        nx.draw_networkx_nodes(graph, places, nodes, size, colour, shape, ax=ax)
        ax.plot([], [], shape, color=colour, label=words)
    names = {i: f"{label(name, 12)}\n{loads[i]:.0%}" for i, name in enumerate(network.names)}
    nx.draw_networkx_labels(graph, places, names, font_size=9 if len(graph) < 25 else 5, ax=ax)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    ax.margins(0.12)
    return figure


def _layers(graph: nx.Graph, source: Hashable) -> dict[Hashable, tuple[float, float]]:
    """Columns by distance from the source, with each node near the mean of its neighbours to the left."""
    places: dict[Hashable, tuple[float, float]] = {}
    for x, layer in enumerate(nx.bfs_layers(graph, source)):
        height = {
            n: sum(ys) / len(ys) if (ys := [places[m][1] for m in graph[n] if m in places]) else 0
            for n in layer
        }
        places |= {
            n: (x, k - (len(layer) - 1) / 2) for k, n in enumerate(sorted(layer, key=height.__getitem__))
        }
    return places


def cuts(found: Cuts, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax, "The likeliest cuts", (8, 5), axes=False)
    plain = nx.Graph(list(found.graph.edges()))
    plain = plain.subgraph(nx.node_connected_component(plain, found.source))
    places, handles = _layers(plain, found.source), []
    nx.draw_networkx_edges(plain, places, edge_color=LIGHT, ax=ax)
    for k, row in enumerate(found.table.head(3)):
        width = 6 - 2 * k
        style: Any = ("-", "--", ":")[k]
        nx.draw_networkx_edges(
            plain, places, [edge[:2] for edge in row["edges"]], width, SERIES[k], style, ax=ax
        )
        handles.append(
            Line2D(
                [],
                [],
                color=SERIES[k],
                linewidth=width,
                linestyle=style,
                label=f"cut {k + 1}: {row['probability']:.2g}",
            )
        )
    nx.draw_networkx_nodes(plain, places, node_size=min(60, 4000 / len(plain)), node_color=INK, ax=ax)
    for node in plain if len(plain) <= 12 else (found.source, found.target):
        ax.annotate(
            label(node), places[node], (0, 9), textcoords="offset points", ha="center", fontweight="bold"
        )
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, handlelength=3.5
    )
    return figure
