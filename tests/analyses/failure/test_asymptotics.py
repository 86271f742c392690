import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import netrisk as nr
from netrisk.solvers.covering import cheapest_covers
from tests import reference


@given(
    st.lists(st.integers(1, 4), min_size=5, max_size=5),
    st.lists(st.sets(st.integers(0, 4)), min_size=1, max_size=5),
    st.data(),
)
def test_the_ip_finds_every_optimal_set(costs, rows, data):
    needed = data.draw(st.integers(1, len(rows)))
    subsets = (s for size in range(6) for s in itertools.combinations(range(5), size))
    valid = {
        s: sum(costs[j] for j in s) for s in subsets if sum(bool(row & set(s)) for row in rows) >= needed
    }
    best = min(valid.values(), default=math.inf)
    assert cheapest_covers(costs, [sorted(row) for row in rows], needed, 40) == (
        best,
        sorted(s for s in valid if valid[s] == best),
        True,
    )


@pytest.mark.parametrize(
    ("name", "exponent", "regime", "sources"),
    [
        ("star-s1-A23-b1e7", 2.1, "common", ("Z",)),
        ("star-s2-A23-b1e7", 5.5, "individual", ("I2 (own claims)", "I3 (own claims)")),
    ],
)
def test_the_star_networks_regimes(name, exponent, regime, sources):
    found = nr.asymptotics(reference.network(name), ["I2", "I3"])
    assert (found.exponent, found.regime, found.factor_sets) == (pytest.approx(exponent), regime, (sources,))


def test_the_cap_on_sets_is_stated():
    net = nr.Network(1)
    for k in range(6):
        net.add_insurer(f"I{k}", reserve=1, claims_per_period=1, severity=nr.Lomax(2))
    found = nr.asymptotics(net, net.insurers, at_least=3, max_sets=5)
    assert (found.exponent, len(found.factor_sets), found.complete) == (6, 5, False)
    assert nr.asymptotics(net, net.insurers, at_least=3).complete


def test_theorem_5_6_as_published(star):
    assert nr.asymptotics(star, "I3", reinsurer_power=1.5).exponent == pytest.approx(1.5 * 2.1)


def test_theorem_5_6_gives_the_simulated_slope_when_all_large_claims_are_ceded(star):
    grown = (star.scaled(b).with_reserves({"R": star.reserves["R"] * b**1.5}) for b in (1e3, 1e5))
    first, second = (nr.default_risk(net, "I3", rel_error=0.03, rng=1).probability.value for net in grown)
    assert math.log(first / second) / math.log(100) == pytest.approx(1.5 * 2.1, abs=0.05)


@pytest.mark.parametrize("name", ["star-s3-A3-b1e8", "star-s2-A23-b1e7", "spiral-rare-mixed"])
def test_the_exponent_is_the_simulated_slope(name):
    curve = nr.default_curve(
        reference.network(name), reference.NETWORKS[name]["target"], [1e3, 1e5], rel_error=0.03, rng=1
    )
    first, second = (p.value for p in curve.probabilities)
    assert math.log(first / second) / math.log(100) == pytest.approx(curve.exponent, abs=0.05)


def market(after_failure="run-off", collateral=0, horizon=2):
    net = nr.Network(horizon, periods_per_year=horizon, after_failure=after_failure, allocation="gross")
    for name, index in (("A", 1.6), ("B", 2.0)):
        net.add_insurer(name, reserve=100, claims_per_period=1, severity=nr.Lomax(index, 10))
    net.add_reinsurer("R", reserve=100)
    net.add_treaty("A", "R", deductible=20, collateral=collateral)
    return net


def with_a_peril():
    net = market()
    net.add_peril("wind", events_per_period=0.5, severity=nr.Lomax(2.5, 50), shares={"A": 0.3, "B": 0.5})
    net.add_peril("quake", table=[{"id": 1, "rate": 0.1, "losses": {"A": 90, "B": 90}}])
    return net


def with_a_rated_retrocessionaire():
    net = market(collateral=math.inf)
    net.add_reinsurer("S", reserve=100, default_probability=0.02)
    net.add_treaty("R", "S", limit=50)
    return net


def with_an_uncapped_fund():
    net = market()
    net.set_guarantee_fund(cap=math.inf)
    return net


@pytest.mark.parametrize(
    ("make", "target", "exponent", "sources"),
    [
        (with_a_peril, ["A", "B"], 2.5, ("wind",)),
        (with_a_rated_retrocessionaire, ["B", "S"], 2.0, ("B (own claims)", "S (outside default)")),
        (with_a_rated_retrocessionaire, ["S"], 0, ("S (outside default)",)),
        (lambda: market("reroute", math.inf), ["A"], 3.2, ("A (own claims)", "A (own claims)")),
        (with_an_uncapped_fund, ["A", "B"], 1.6, ("A (own claims)",)),
    ],
)
@pytest.mark.filterwarnings("ignore:no insurer failed in any sampled default path")
def test_the_exponent_of_a_market_is_the_simulated_slope(make, target, exponent, sources):
    net = make()
    found = nr.asymptotics(net, target)
    assert (found.exponent, found.factor_sets) == (pytest.approx(exponent), (sources,))
    first, second = (
        nr.default_risk(net.scaled(b), target, rel_error=0.03, rng=1).probability.value for b in (1e3, 1e5)
    )
    assert math.log(first / second) / math.log(100) == pytest.approx(exponent, abs=0.05)


@pytest.mark.parametrize("net", [market(collateral=math.inf), market("reroute", math.inf, horizon=1)])
def test_collateral_that_lasts_leaves_no_power_law(net):
    assert nr.asymptotics(net, "A").exponent == math.inf
    assert nr.asymptotics(net, "R").exponent == 1.6


def test_bounded_sources_are_named():
    net = with_a_peril()
    net.add_asset_class("equity", nr.StudentT(2, scale=0.1))
    net.add_insurer("C", reserve=10, assets={"equity": 50})
    assert "quake" in str(nr.asymptotics(net, "A"))
    found = nr.asymptotics(net, "C")
    assert found.exponent == math.inf and "assets" in str(found)
