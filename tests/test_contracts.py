import math

import numpy as np
import pytest

import netrisk as nr
from tests import naive
from tests.reference import gap

CONTRACTS = {
    "quota share": [{"share": 0.6}],
    "tower": [
        {"layer": "low", "deductible": 5, "limit": 15},
        {"layer": "high", "deductible": 20, "limit": 200, "share": 0.7},
    ],
    "event": [{"event": "storm", "deductible": 10, "limit": 150}],
    "event after a layer": [
        {"deductible": 8, "limit": 20},
        {"event": "storm", "deductible": 10, "limit": 150, "share": 0.5},
    ],
    "aggregate": [{"deductible": 5, "aggregate_deductible": 20, "aggregate_limit": 120}],
    "free reinstatements": [{"deductible": 10, "limit": 30, "reinstatements": 1}],
    "paid reinstatements": [
        {"deductible": 10, "limit": 30, "reinstatements": 2, "reinstatement_premium": 12}
    ],
    "collateral": [{"deductible": 10, "collateral": 80}],
}


def covered(treaties, reserve=90, backing=80):
    """With a tail index below 4, crude sampling's own error bar on a loss is too skewed to test by."""
    net = nr.Network(4, periods_per_year=2)
    net.add_factor("storm", nr.Lomax(4.6, 16))
    net.add_insurer(
        "A",
        reserve=reserve,
        premium=22,
        claims_per_period=3,
        severity=nr.Lomax(4.8, 19),
        loadings={"storm": 1},
    )
    net.add_reinsurer("R", reserve=backing)
    for terms in treaties:
        net.add_treaty("A", "R", **terms)
    return net


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_sampler_agrees_on_each_contract(name):
    net = covered(CONTRACTS[name])
    crude = nr.default_risk(net, "A", method="crude", samples=400_000, rng=1)
    auto = nr.default_risk(net, "A", samples=20_000, rng=1)
    sdis = nr.default_risk(net, "A", method="sdis", samples=100_000, rng=1)
    assert gap(auto.probability, crude.probability.value, crude.probability.rel_error) < 4
    assert gap(sdis.probability, crude.probability.value, crude.probability.rel_error) < 4
    assert gap(auto.spillover, crude.spillover.value, crude.spillover.rel_error) < 4


@pytest.mark.parametrize("name", CONTRACTS)
def test_expected_cessions_match_a_naive_simulation(name):
    net, rng, ceded = covered(CONTRACTS[name], 1e9, 1e9), np.random.default_rng(1), []
    model = naive.snapshot(net)
    for _ in range(1500):
        ceded.append((1e9 - naive.play(model, naive.draw(model, rng)).reserves[-1]["R"]) / 4)
    expected = sum(row["ceded"] - row["reinstatement_premium"] for row in nr.expected_ceded(net))
    assert abs(expected - np.mean(ceded)) < 4 * np.std(ceded) / math.sqrt(len(ceded))


@pytest.mark.parametrize(
    ("limit", "deductible", "reinstatements", "premium"),
    [
        (10, 10, 1, 6.6128),
        (10, 20, 1, 2.4103),
        (20, 10, 1, 9.2173),
        (10, 10, None, 6.9444),
        (10, 20, None, 2.4305),
        (20, 10, None, 9.3749),
    ],
)
def test_matas_table_2(limit, deductible, reinstatements, premium):
    """Mata (2000), ASTIN Bulletin 30(2)."""
    net = nr.Network(12)
    net.add_insurer("A", reserve=1, claims_per_period=10 / 12, severity=nr.Lomax(3, 10))
    net.add_reinsurer("R", reserve=1)
    net.add_treaty("A", "R", deductible=deductible, limit=limit, reinstatements=reinstatements)
    assert 12 * nr.expected_ceded(net)["A"]["ceded"] == pytest.approx(premium, rel=1e-3)


def test_a_share_is_rerouted_within_its_layer_only():
    net = nr.Network(2)
    net.add_insurer("A", reserve=1000)
    for name in "RST":
        net.add_reinsurer(name, reserve=1000)
    net.add_treaty("A", "R", share=0.5, limit=10, layer="low")
    net.add_treaty("A", "S", share=0.5, limit=10, layer="low")
    net.add_treaty("A", "T", share=0.8, deductible=10, limit=50, layer="high")
    cascade = nr.run_scenario(net, [nr.FailureShock("R"), nr.ClaimShock("A", 100, 2)])
    assert [1000 - cascade.reserves[name][-1] for name in "AST"] == pytest.approx([50, 10, 40])


def test_annual_terms_renew_each_year():
    net = covered([{"limit": 30, "reinstatements": 1, "reinstatement_premium": 12}], 1000, 1000)
    shocks = [nr.ClaimShock("A", 30, period) for period in (1, 2, 2, 3)]
    paid = -np.diff(nr.run_scenario(net, nr.Scenario(shocks, background="none")).reserves["R"])
    assert paid == pytest.approx([30 - 12, 30, 30 - 12, 0])
