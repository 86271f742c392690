import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.models import distributions as nr_laws
from tests import reference
from tests.reference import gap, gap_to


@pytest.mark.parametrize("name", reference.rows("bridge", "bridge_system"))
def test_auto_matches_the_reference(name):
    """Graphs of hundreds of edges run to 1% in the benchmark."""
    graph, *event = reference.path_problem(name)
    rel_error = 0.03 if graph.number_of_edges() > 100 else 0.01
    assert gap_to(nr.shortest_path_tail(graph, *event, rel_error=rel_error, rng=1), name) < 4


def random_graph(seed, directed):
    graph, rng = nx.gnm_random_graph(8, 22 if directed else 14, seed, directed), np.random.default_rng(seed)
    graph.add_edges_from([(0, 1), (1, 7)])
    laws = [nr.Exponential(), nr.Lomax(1.5), nr.Weibull(0.5), nr.Lognormal(0, 1)]
    for edge in graph.edges.values():
        edge["length"] = laws[rng.integers(4)]
    return graph


def dijkstra_sample(graph, source, target, size):
    rng = np.random.default_rng(0)
    draws = {id(edge): edge["length"].rvs(size, rng=rng) for edge in graph.edges.values()}
    return np.array(
        [
            nx.dijkstra_path_length(graph, source, target, lambda u, v, e, k=k: draws[id(e)][k])
            for k in range(size)
        ]
    )


@settings(max_examples=10)
@given(st.integers(0, 1000), st.booleans())
def test_random_graphs_agree_with_crude_sampling_and_networkx(seed, directed):
    graph = random_graph(seed, directed)
    threshold = np.quantile(dijkstra_sample(graph, 0, 7, 2000), 0.9)
    assert (
        gap(nr.shortest_path_tail(graph, 0, 7, threshold, method="crude", rng=1), 0.1, math.sqrt(9 / 2000))
        < 4
    )
    crude = nr.shortest_path_tail(graph, 0, 7, 2 * threshold, method="crude", rel_error=0.05, rng=1)
    assert (
        gap(
            nr.shortest_path_tail(graph, 0, 7, 2 * threshold, rel_error=0.03, rng=1),
            crude.value,
            crude.rel_error,
        )
        < 4
    )


@pytest.mark.parametrize(("law", "threshold"), [(nr.Exponential(), 8), (nr.Lomax(1.5), 20)])
def test_a_grid_agrees_with_crude_sampling(law, threshold):
    crude = nr.shortest_path_tail(*reference.grid(4, law), threshold, method="crude", rel_error=0.05, rng=1)
    assert (
        gap(
            nr.shortest_path_tail(*reference.grid(4, law), threshold, rel_error=0.02, rng=1),
            crude.value,
            crude.rel_error,
        )
        < 4
    )


def test_no_second_cut_is_missed():
    law, far = nr.Lomax(1.5), 1e8
    assert (
        gap(nr.shortest_path_tail(nr.bridge(law), "source", "target", far, rng=1), 2 * law.sf(far) ** 2, 1e-5)
        < 4
    )
    cuts = nr.cheapest_cuts(nr.bridge(law), "source", "target", far, max_cuts=4).table
    assert [len(edges) for edges in cuts.column("edges")] == [2, 2, 3, 3]


def test_parallel_edges_and_fixed_lengths():
    graph = nx.MultiDiGraph(
        [(0, 1, {"length": nr.Exponential()}), (0, 1, {"length": nr.Exponential(0.5)}), (1, 2, {"length": 4})]
    )
    assert gap(nr.shortest_path_tail(graph, 0, 2, 24, rng=1), math.exp(-60)) < 4
    assert nr.shortest_path_tail(graph, 2, 0, 24).reason == "no path leads from 2 to 0"


@pytest.mark.parametrize(
    ("edge", "target", "words"),
    [
        ({}, 1, r"edge \(0, 1\)"),
        ({"length": nr.Normal()}, 1, "never be negative"),
        ({"length": 1}, 5, "target 5"),
    ],
)
def test_bad_graphs_are_named(edge, target, words):
    with pytest.raises(nr.InputError, match=words):
        nr.shortest_path_tail(nx.Graph([(0, 1, edge)]), 0, target, 1)


ATOMIC = [
    nr_laws.Empirical([0.1, 0.2, 0.7], [90, 9, 1]),
    nr_laws.Empirical([0, 0.3], [999, 1]),
    nr_laws.Empirical([0.1, 0.4, 2.0], [0.99, 0.0099, 0.0001]),
    nr_laws.Empirical([0.2]),
]


def enumerated_lengths(graph, source, target):
    """Every value of the shortest path in whole tenths, and the chance of a longer one."""
    edges = list(graph.edges)
    atoms = [graph.edges[edge]["length"].atoms() for edge in edges]
    picks = np.indices([len(values) for values, _ in atoms]).reshape(len(edges), -1)
    tenths = {
        edge: np.rint(10 * values[pick]) for edge, (values, _), pick in zip(edges, atoms, picks, strict=True)
    }
    chances = np.prod([chance[pick] for (_, chance), pick in zip(atoms, picks, strict=True)], axis=0)
    paths = nx.all_simple_edge_paths(graph, source, target)
    shortest = np.min([sum(tenths.get(e, tenths.get(e[::-1])) for e in path) for path in paths], axis=0)
    return {length: chances[shortest > length].sum() for length in np.unique(shortest)}


@pytest.mark.parametrize("seed", range(6))
def test_lengths_with_atoms_match_enumeration_at_every_tie(seed):
    rng = np.random.default_rng(seed)
    graph = [nx.Graph([(0, 1), (0, 2), (1, 2), (1, 5), (2, 5)]), nx.path_graph(6), nx.ladder_graph(3)][
        seed % 3
    ]
    for edge in graph.edges.values():
        edge["length"] = ATOMIC[rng.integers(4)]
    exact = enumerated_lengths(graph, 0, 5)
    for tenths in [*list(exact)[:: max(len(exact) // 3, 1)], *list(exact)[-2:]]:
        found = nr.shortest_path_tail(graph, 0, 5, tenths / 10, rel_error=0.03, rng=seed)
        assert abs(found.value - exact[tenths]) <= 4 * found.std_error + 1e-9 * exact[tenths]


def test_an_edge_may_equal_its_lowest_value():
    graph = nx.Graph([(0, 1, {"length": nr_laws.Limited(nr.Exponential(), 2, 5)})])
    assert nr.shortest_path_tail(graph, 0, 1, 0, rng=1).value == pytest.approx(math.exp(-2))
    assert nr.shortest_path_tail(graph, 0, 1, 5).value == 0


def test_a_time_budget_ends_the_run():
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent"):
        nr.shortest_path_tail(nr.bridge(nr.Lomax(2)), "source", "target", 50, max_seconds=1e-6, rng=1)
