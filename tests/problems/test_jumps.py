import math

import networkx as nx
import numba
import numpy as np
import pytest
from scipy import stats

import netrisk as nr
from tests import reference
from tests.reference import VALUES, gap, gap_to

FLUID = {"rho": [0.8, 0.8, 1], "r": [1, 1, 2.5], "Q": [[0, 0.1, 0.8], [0.1, 0, 0.8], [0, 0, 0]]}


@pytest.mark.parametrize("name", reference.rows("ruin_reinsurance"))
def test_ruin_matches_the_reference(name):
    assert gap_to(nr.ruin_probability(*reference.ruin_problem(name), rel_error=0.02, rng=1), name) < 4


@pytest.mark.parametrize("name", reference.rows("barrier"))
def test_the_barrier_matches_the_reference(name):
    """benchmarks/jumps.py runs every row to 2%."""
    assert gap_to(nr.barrier_probability(*reference.barrier_problem(name), rel_error=0.04, rng=1), name) < 4


@pytest.mark.parametrize("name", reference.rows("fluid_network")[::4])
def test_fluid_overflow_matches_the_reference(name):
    """The other nine rows are in benchmarks/jumps.py."""
    assert (
        gap_to(nr.fluid_overflow_probability(*reference.fluid_problem(name), rel_error=0.04, rng=1), name) < 4
    )


def test_the_published_estimator_matches_where_its_sizes_suit():
    for name, estimator, problem, tuning in (
        ("ruin_l2_beta2_n80", nr.ruin_probability, reference.ruin_problem, {"size": 0.26 * 80}),
        ("barrier_uncentred_alpha2_beta1.5_n250", nr.barrier_probability, reference.barrier_problem, None),
        ("fluid_beta2.2_2.9_4.5_n600", nr.fluid_overflow_probability, reference.fluid_problem, None),
    ):
        assert (
            gap_to(estimator(*problem(name), method="published", tuning=tuning, rel_error=0.1, rng=1), name)
            < 4
        )


def test_the_papers_gamma_loses_most_of_the_event_and_says_so():
    name = "ruin_l7_beta2_n80"
    with pytest.warns(nr.ReliabilityWarning, match="miss part of the event"):
        found = nr.ruin_probability(
            *reference.ruin_problem(name), method="published", tuning={"size": 16}, samples=600_000, rng=1
        )
    assert gap(found, 1.149e-12, 1e-3) < 4
    assert found.value < 0.15 * VALUES[name]["value"]


@pytest.mark.parametrize("compile_", [lambda event: event, numba.njit], ids=["python", "numba"])
def test_a_users_event_on_two_coordinates(compile_):
    walk, event = (
        nr.RandomWalk([nr.StudentT(1), nr.StudentT(1, 2)], 20),
        compile_(lambda s: s[-1, 0] > 1e6 and s[-1, 1] < -1e7),
    )
    found = nr.path_probability(
        walk, event, [nr.Jumps(3e5), nr.Jumps(-2e7, coordinate=1)], rel_error=0.03, rng=1
    )
    assert gap(found, stats.cauchy.sf(1e6 / 20) * stats.cauchy.sf(1e7 / 40)) < 4
    assert all(event(path.values) for path in found.paths)


@pytest.mark.parametrize("method", ["auto", "published"])
def test_alternatives_on_a_compound_poisson_process(method):
    """The set of count vectors on which the paper's Lemma 1 fails."""
    laws = [nr.Pareto(1), nr.Pareto(1), nr.Pareto(2)]

    def event(times, path):
        big = np.diff(path, axis=0).max(axis=0) > 1e5
        return bool((big[0] and big[1]) or big[2])

    ways = [[nr.Jumps(8e4), nr.Jumps(8e4, coordinate=1)], [nr.Jumps(8e4, coordinate=2)]]
    found = nr.path_probability(
        nr.CompoundPoisson([1, 1, 3], laws, 4), event, ways, method=method, rel_error=0.03, rng=1
    )
    assert gap(found, math.expm1(-4e-5) ** 2 + 12e-10) < 4


def test_ruin_agrees_with_numpy():
    law, rng = nr.Lognormal(0, 1.2), np.random.default_rng(0)
    steps = law.rvs((200_000, 20), rng=rng)
    hit = ((steps - 2.5).cumsum(axis=1).max(axis=1) >= 30) & (steps.max(axis=1) <= 25)
    for method in ("auto", "crude"):
        found = nr.ruin_probability(law, 20, 30, 25, 2.5, method=method, rel_error=0.03, rng=1)
        assert gap(found, hit.mean(), hit.sum() ** -0.5) < 4


def test_one_fluid_station_agrees_with_lindleys_recursion():
    rng, work = np.random.default_rng(0), np.zeros(200_000)
    left = np.full(len(work), 30.0)
    while left.any():
        gaps = np.minimum(rng.exponential(size=len(work)), left)
        left -= gaps
        work = np.maximum(work - gaps, 0) + (left > 0) * rng.pareto(2.5, len(work))
    graph = nx.DiGraph()
    graph.add_node("only", arrival=1, service=1, jobs=nr.Lomax(2.5))
    found = nr.fluid_overflow_probability(nr.FluidNetwork.from_networkx(graph), 30, 15, rel_error=0.02, rng=1)
    assert gap(found, (work >= 15).mean(), (work >= 15).sum() ** -0.5) < 4


@pytest.mark.parametrize("name", reference.rows("fluid_growth_rate"))
def test_growth_rates_match_the_reference(name):
    p = VALUES[name]["problem"]
    rates = reference.fluid_network(p).growth_rates(np.array(p["overloaded_stations_1based"], int) - 1)
    assert rates[np.array(p["target_stations_1based"]) - 1].sum() == pytest.approx(
        VALUES[name]["value"], abs=1e-12
    )


@pytest.mark.parametrize(
    ("tails", "exponent", "stations"), [((1.5, 1.5, 2.2), 1.0, (0, 1)), ((2.5, 2.9, 4), 3.0, (2,))]
)
def test_the_knapsack_names_the_stations(tails, exponent, stations):
    found = nr.fluid_culprits(reference.fluid_network(FLUID | {"beta": tails}), 1000, 50, [2])
    assert (found.exponent, found.station_sets) == (pytest.approx(exponent), (stations,))


def test_an_impossible_ruin_is_an_exact_zero():
    assert "cannot reach" in nr.ruin_probability(nr.Lomax(2), 10, 100, cap=5).reason


@pytest.mark.parametrize(
    ("event", "jumps", "words"),
    [
        (lambda s: s[-1], nr.Jumps(5), "True or False"),
        (lambda t, s: True, nr.Jumps(5), "function of the path"),
        (lambda s: True, [], "jumps must be"),
        (lambda s: True, nr.Jumps(5, coordinate=1), "coordinate"),
    ],
)
def test_bad_events_are_named(event, jumps, words):
    with pytest.raises(nr.InputError, match=words):
        nr.path_probability(nr.RandomWalk(nr.Lomax(2), 5), event, jumps)
