import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.engine.options import options
from netrisk.engine.run import run
from netrisk.problems.queues.samplers import Reversed
from tests import recursions, reference
from tests.reference import VALUES, gap, gap_to

ROWS = reference.rows("jackson")


@pytest.mark.parametrize("name", ROWS)
def test_auto_and_the_exact_solve_match_the_reference(name):
    problem = reference.jackson_problem(name)
    assert gap_to(nr.overflow_probability(*problem, rng=1), name) < 4
    assert nr.overflow_probability(*problem, method="exact").value == pytest.approx(
        VALUES[name]["value"], rel=1e-6, abs=0
    )


@pytest.mark.parametrize("name", [name for name in ROWS if VALUES[name]["problem"]["level"] <= 20])
def test_splitting_matches_the_reference(name):
    assert (
        gap_to(
            nr.overflow_probability(
                *reference.jackson_problem(name), method="splitting", rel_error=0.1, rng=1
            ),
            name,
        )
        < 4
    )


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["auto", "splitting", "crude"]), st.booleans())
def test_samplers_match_the_exact_solve_on_random_networks(seed, method, from_empty):
    rng = np.random.default_rng(seed)
    arrival, routing = rng.uniform(0.1, 1, 3), rng.dirichlet([1, 1, 1, 4], 3)[:, :3]
    network = nr.JacksonNetwork(
        arrival, np.linalg.solve(np.eye(3) - routing.T, arrival) / rng.uniform(0.3, 0.6, 3), routing
    )
    problem, start = (
        (network, 6, rng.choice(3, rng.integers(1, 4), replace=False)),
        None if from_empty else [1, 0, 2],
    )
    exact = nr.overflow_probability(*problem, start=start, method="exact").value
    found = nr.overflow_probability(*problem, start=start, method=method, samples=30_000, rng=1)
    assert gap(found, exact) < 4


def test_one_queue_is_the_gamblers_ruin():
    found = nr.overflow_probability(nr.JacksonNetwork([1], [2], [[0]]), 300, start=[7], method="exact")
    assert found.value == pytest.approx((2**7 - 1) / (2**300 - 1), rel=1e-9, abs=0)


def test_traffic_from_a_graph():
    graph = nx.DiGraph([("web", "db", {"routing": 0.5}), ("db", "web", {"routing": 0.4})])
    graph.add_nodes_from([("web", {"arrival": 0.8, "service": 4}), ("db", {"service": 1})])
    network = nr.JacksonNetwork.from_networkx(graph)
    assert network.throughput == pytest.approx([1, 0.5])
    assert (network.bottlenecks(), network.decay_rate(["web"])) == (("db",), pytest.approx(math.log(4)))
    assert network.stationary_probability([1, 2]) == pytest.approx(0.75 * 0.25 * 0.5**3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 0], [2, 1], [[0, 1], [0, 0]]), "station 1 is unstable"),
        (([1, 0], [2, 9], [[0, 0.5], [0, 1]]), "station 1 is in a closed part"),
        (([0, 0], [2, 2], [[0, 1], [1, 0]]), "closed"),
        (([1, 0], [2, 2], [[0.6, 0.6], [0, 0]]), "station 0: the sum of its routing"),
        (([1], [2, 2], [[0]]), "give 1 service rates"),
    ],
)
def test_bad_networks_are_named(arguments, words):
    with pytest.raises(nr.InputError, match=words):
        nr.JacksonNetwork(*arguments)


def test_a_large_exact_solve_is_refused():
    network = nr.JacksonNetwork(np.eye(10)[0], np.full(10, 2), np.eye(10, k=1))
    with pytest.raises(nr.InputError, match="limit"):
        nr.overflow_probability(network, 100, method="exact")


def tandem(stations):
    return nr.JacksonNetwork(np.eye(stations)[0], np.linspace(2, 5, stations), np.eye(stations, k=1))


def test_auto_solves_a_small_problem_from_a_stated_start():
    network = tandem(3)
    found = nr.overflow_probability(network, 14, start=[2, 0, 1], rng=1)
    assert (found.exact, found.method) == (True, "auto (exact)")
    truth = recursions.overflow(network.arrival, network.service, network.routing, 14, [2, 0, 1])
    assert found.value == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize(
    ("stations", "level", "first", "rel_error", "method"),
    [
        (3, 30, 1, 0.01, "exact"),
        (6, 12, 11, 0.03, "plain sampling"),
        (8, 22, 1, 0.05, "time reversal"),
    ],
)
def test_auto_takes_the_quickest_method(stations, level, first, rel_error, method):
    start = first * np.eye(stations)[0]
    found = nr.overflow_probability(tandem(stations), level, start=start, rel_error=rel_error, rng=1)
    assert found.method == f"auto ({method})"


@pytest.mark.parametrize(("stations", "start"), [(None, [1, 0, 2]), ([1], [0, 2, 0]), ([0, 2], [0, 3, 1])])
def test_time_reversal_from_a_stated_start(stations, start):
    network = nr.JacksonNetwork([1, 0.2, 0], [3, 2, 2], [[0, 0.6, 0.3], [0.2, 0, 0.3], [0, 0.1, 0]])
    sampler = Reversed(network, network._select(stations), 9, np.array(start))
    found = run(sampler, options(rel_error=0.02, rng=1)).probability("")
    assert gap(found, nr.overflow_probability(network, 9, stations, start=start, method="exact").value) < 4


def test_a_common_overflow_of_a_busy_network_is_sampled_plainly():
    """The reversed chain would almost never empty all ten stations before the first is back at its level."""
    network = nr.JacksonNetwork(np.ones(10), np.full(10, 1.6), np.zeros((10, 10)))
    found = nr.overflow_probability(network, 2, [0], rng=1)
    assert found.method == "auto (plain sampling)"
    crude = nr.overflow_probability(network, 2, [0], method="crude", rng=2)
    assert gap(found, crude.value, crude.rel_error) < 4


@pytest.mark.parametrize(("start", "other"), [(None, "exact"), ([1, 1], "auto (time reversal)")])
def test_a_second_opinion_comes_from_another_method(start, other):
    found = nr.overflow_probability(tandem(2), 15, start=start, second_opinion=True, rng=1)
    assert found.second_opinion.method == other != found.method
    assert found.second_opinion.value == pytest.approx(found.value, rel=0.12)
