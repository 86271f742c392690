"""Take a graph apart into pieces in series, in parallel, and cores that are neither."""

import itertools
import numbers
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from netrisk.models import checks
from netrisk.models.distributions import Constant, Distribution
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution
from netrisk.problems.paths._paths import CORE, EDGE, PARALLEL, SERIES
from netrisk.solvers.cuts import Arc

MOST_EDGES = 20_000


@dataclass(frozen=True, eq=False)
class Piece:
    """An edge, or a small graph whose edges are its children. A core's arcs lead from node 0 to node 1."""

    kind: int
    children: tuple["Piece", ...] = ()
    arcs: tuple[Arc, ...] = ()
    edge: tuple[Hashable, ...] = ()
    law: Distribution = Constant(0)


class Link(NamedTuple):
    tail: int
    head: int
    piece: Piece


def _joined(kind: int, pieces: list[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    return Piece(kind, tuple(child for p in pieces for child in (p.children if p.kind == kind else (p,))))


def decompose(graph: Any, source: Hashable, target: Hashable) -> Piece | None:
    """The structure of the paths from source to target, or None if there is none."""
    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph must be a networkx graph, not {type(graph).__name__}")
    checks.whole("the number of edges", graph.number_of_edges(), most=MOST_EDGES)
    for role, node in (("source", source), ("target", target)):
        if node not in graph:
            raise InputError(f"the {role} {node!r} is not a node of the graph")
    number, links, laws = {node: k for k, node in enumerate(graph)}, [], {}
    for *edge, length in graph.edges(data="length", **({"keys": True} if graph.is_multigraph() else {})):
        field = f"the length of edge {tuple(edge)!r}"
        if id(length) not in laws:
            fixed = isinstance(length, numbers.Real)
            laws[id(length)] = (
                Constant(checks.number(field, length, least=0))
                if fixed
                else as_distribution(field, length, signed=False)
            )
        links.append(
            Link(number[edge[0]], number[edge[1]], Piece(EDGE, edge=tuple(edge), law=laws[id(length)]))
        )
    if source == target:
        return Piece(EDGE)
    if not nx.has_path(graph, source, target):
        return None
    return _split(links, number[source], number[target], graph.is_directed())


def _useful(links: list[Link], start: int, end: int, directed: bool) -> list[Link]:
    """The links that a simple path from start to end might use."""
    links = [link for link in links if link.tail != link.head]
    if directed:
        links = [link for link in links if link.head != start and link.tail != end]
        arrows = nx.DiGraph(link[:2] for link in links)
        ahead, behind = nx.descendants(arrows, start) | {start}, nx.ancestors(arrows, end) | {end}
        links = [link for link in links if link.tail in ahead and link.head in behind]
    closed = nx.Graph([(start, end), *(link[:2] for link in links)])
    block = next(nodes for nodes in nx.biconnected_components(closed) if start in nodes and end in nodes)
    return [link for link in links if link.tail in block and link.head in block]


def _reduced(links: list[Link], start: int, end: int, directed: bool) -> list[Link]:
    """Merge links that share both ends, and pairs that meet at a node which has no other."""
    while True:
        twins = defaultdict(list)
        for link in links:
            twins[link[:2] if directed else tuple(sorted(link[:2]))].append(link.piece)
        merged = [Link(tail, head, _joined(PARALLEL, pieces)) for (tail, head), pieces in twins.items()]
        touching = defaultdict(list)
        for k, link in enumerate(merged):
            touching[link.tail].append(k)
            touching[link.head].append(k)
        spent, chained = set[int](), []
        for node, pair in touching.items():
            if node in (start, end) or len(pair) != 2 or spent.intersection(pair):
                continue
            first, second = sorted((merged[k] for k in pair), key=lambda link: link.head != node)
            spent.update(pair)
            tail, head = first.tail + first.head - node, second.tail + second.head - node
            if tail != head and (not directed or (first.head == node == second.tail)):
                chained.append(Link(tail, head, _joined(SERIES, [first.piece, second.piece])))
        result = [link for k, link in enumerate(merged) if k not in spent] + chained
        if len(result) == len(links):
            return result
        links = result


def _split(links: list[Link], start: int, end: int, directed: bool) -> Piece:
    links = _reduced(_useful(links, start, end, directed), start, end, directed)
    if len(links) == 1:
        return links[0].piece
    plain = nx.Graph(link[:2] for link in links)
    branch = {
        node: k
        for k, nodes in enumerate(nx.connected_components(plain.subgraph(set(plain) - {start, end})))
        for node in nodes
    }
    branches = defaultdict(list)
    for link in links:
        branches[branch.get(link.tail, branch.get(link.head, -1))].append(link)
    if len(branches) > 1:
        return _joined(PARALLEL, [_split(group, start, end, directed) for group in branches.values()])
    cutting = set(nx.articulation_points(plain))
    joints = [node for node in nx.shortest_path(plain, start, end) if node in cutting or node in (start, end)]
    if len(joints) > 2:
        blocks, stretches = list(nx.biconnected_components(plain)), []
        for a, b in itertools.pairwise(joints):
            block = next(nodes for nodes in blocks if a in nodes and b in nodes)
            stretches.append(
                _split([link for link in links if link.tail in block and link.head in block], a, b, directed)
            )
        return _joined(SERIES, stretches)
    order = [
        start,
        end,
        *(node for layer in nx.bfs_layers(plain, start) for node in layer if node not in (start, end)),
    ]
    local = {node: k for k, node in enumerate(order)}
    arcs = [(local[link.tail], local[link.head], k) for k, link in enumerate(links)]
    arcs += [] if directed else [(v, u, k) for u, v, k in arcs]
    arcs = sorted(arc for arc in arcs if arc[0] != 1 and arc[1] != 0)
    return Piece(CORE, tuple(link.piece for link in links), tuple(arcs))
