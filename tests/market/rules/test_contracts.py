import numpy as np
import pytest

import netrisk as nr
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
    crude = nr.default_risk(net, "A", method="crude", samples=200_000, rng=1)
    auto = nr.default_risk(net, "A", samples=20_000, rng=1)
    sdis = nr.default_risk(net, "A", method="sdis", samples=50_000, rng=1)
    assert gap(auto.probability, crude.probability.value, crude.probability.rel_error) < 4
    assert gap(sdis.probability, crude.probability.value, crude.probability.rel_error) < 4
    assert gap(auto.spillover, crude.spillover.value, crude.spillover.rel_error) < 4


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


def test_the_thesis_sampler_reaches_a_rare_failure():
    net = nr.Network(3)
    net.add_insurer("A", reserve=1e6, claims_per_period=nr.Fixed(2), severity=nr.Pareto(2))
    with pytest.warns(nr.ReliabilityWarning, match="spillover loss has infinite variance"):
        found = nr.default_risk(net, "A", method="sdis", samples=4096, rng=1).probability
    assert gap(found, 6e-12, 1e-4) < 4 and found.rel_error < 0.02


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda net: net.add_peril("wind", events_per_period=1, severity=nr.Lomax(2), shares={"A": 1}),
            "'wind'",
        ),
        (lambda net: net.add_asset_class("equity", nr.Normal(0, 0.1)), "'equity'"),
        (
            lambda net: net.add_line("A", "fire", claims_per_period=1, severity=nr.Lomax(2)),
            "'A' with several lines",
        ),
    ],
)
def test_the_thesis_sampler_names_what_it_does_not_cover(change, words):
    net = covered([{"share": 0.5}])
    change(net)
    with pytest.raises(nr.InputError, match=f'{words}; use "auto"'):
        nr.default_risk(net, "A", method="sdis")
