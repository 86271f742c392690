"""``Asymptotics.approximation`` against closed forms, the thesis's stars and simulation far out."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.analyses.failure.ways import Way, optimal_families
from tests import reference
from tests.analyses.failure.test_asymptotics import market, with_a_peril, with_an_uncapped_fund


@given(
    st.lists(st.tuples(st.integers(1, 4), st.frozensets(st.integers(0, 3))), min_size=1, max_size=6),
    st.integers(1, 4),
)
def test_the_families_hold_every_optimal_cover_once(columns, needed):
    ways = [Way(cost, failed, (k,), (), "") for k, (cost, failed) in enumerate(columns)]
    subsets = (s for size in range(1, 7) for s in itertools.combinations(ways, size))
    valid = [s for s in subsets if len(frozenset().union(*(way.companies for way in s))) >= needed]
    costs = {tuple(way.sources[0] for way in s): sum(way.cost for way in s) for s in valid}
    best = min(costs.values(), default=0)
    found = [
        tuple(sorted(way.sources[0] for way in cover))
        for fixed, tied, count in optimal_families(ways, {0, 1, 2, 3}, needed, best)
        for groups in itertools.combinations(tied, count)
        for cover in itertools.product(*fixed, *groups)
    ]
    assert sorted(found) == sorted(cover for cover, cost in costs.items() if cost == best)


@settings(max_examples=10, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from([1.5, 2, 3]), st.floats(1e3, 1e5)), min_size=1, max_size=5), st.data()
)
def test_independent_companies_give_the_sum_over_the_optimal_sets(companies, data):
    net, needed = nr.Network(3), data.draw(st.integers(1, len(companies)))
    for k, (index, reserve) in enumerate(companies):
        net.add_insurer(f"I{k}", reserve=reserve, premium=5, claims_per_period=2, severity=nr.Lomax(index, 7))
    sets = [(sum(a for a, _ in s), s) for s in itertools.combinations(companies, needed)]
    least = min(cost for cost, _ in sets)
    term = sum(math.prod(6 * (7 / r) ** a for a, r in s) for cost, s in sets if cost == least)
    assert nr.asymptotics(net, net.insurers, at_least=needed).approximation == pytest.approx(
        term, rel=1e-3, abs=0
    )


def test_more_covers_than_can_be_listed_are_all_counted():
    net = nr.Network(1)
    for k in range(40):
        net.add_insurer(f"I{k}", reserve=1e3, claims_per_period=1, severity=nr.Pareto(2))
    found = nr.asymptotics(net, net.insurers, at_least=4, max_sets=1)
    assert found.approximation == pytest.approx(math.comb(40, 4) * 1e-24, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "name", ["s1-A3-b1e9", "s2-A3-b1e7", "s3-A3-b1e8", "s1-A23-b1e9", "s2-A23-b1e7", "s3-A23-b1e8"]
)
def test_the_term_is_the_probability_of_the_thesis_stars_at_their_largest_reserves(name):
    row = reference.NETWORKS[f"star-{name}"]
    found = nr.asymptotics(reference.network(f"star-{name}"), row["target"])
    assert found.approximation / row["probability"] == pytest.approx(1, abs=0.02)


def with_a_rated_reinsurer():
    net = market()
    net.add_reinsurer("S", reserve=300, default_probability=0.2, recovery=0.3)
    net.add_treaty("B", "S", deductible=10, share=0.8)
    return net


@pytest.mark.parametrize(
    ("make", "target"),
    [
        (with_a_peril, ["A", "B"]),
        (with_a_rated_reinsurer, ["B"]),
        (with_an_uncapped_fund, ["A", "B"]),
        (lambda: market("reroute", math.inf), ["A"]),
    ],
)
def test_the_term_is_the_simulated_probability_far_out(make, target):
    net = make().scaled(1e7)
    simulated = nr.default_risk(net, target, rel_error=0.01, rng=1).probability
    assert reference.gap(simulated, nr.asymptotics(net, target).approximation, 0.003) < 4


def test_an_outside_default_is_its_own_term():
    assert nr.asymptotics(with_a_rated_reinsurer(), "S").approximation == pytest.approx(0.2)


def test_where_there_is_no_term_the_reason_is_given(star):
    net = nr.Network(1)
    net.add_insurer("A", reserve=50, claims_per_period=1, severity=nr.Lognormal(0, 1))
    light, uneven = nr.asymptotics(net, "A"), nr.asymptotics(star, "I3", reinsurer_power=1.5)
    assert light.approximation is None and "faster than any power" in light.reason
    assert uneven.approximation is None and "grow alike" in uneven.reason
    assert uneven.reason in str(uneven)
