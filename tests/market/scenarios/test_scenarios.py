import math

import numpy as np
import pytest

import netrisk as nr


@pytest.fixture
def net():
    net = nr.Network(3)
    net.add_factor("storm", nr.Exponential(2))
    net.add_insurer(
        "A", reserve=100, premium=5, claims_per_period=2, severity=nr.Exponential(3), loadings={"storm": 0.5}
    )
    net.add_reinsurer("R", reserve=50)
    net.add_reinsurer("S", reserve=1000)
    net.add_treaty("A", "R", share=0.2)
    net.add_treaty("A", "S", share=0.3)
    return net


def test_the_background_is_the_expected_claims(net):
    assert nr.run_scenario(net, []).reserves["A"] == pytest.approx([100, 101, 102, 103])


def test_a_factor_adds_to_every_claim(net):
    reserves = nr.run_scenario(net, [nr.FactorShock("storm", 42, period=2)]).reserves
    assert reserves["A"] == pytest.approx([100, 101, 82, 83])
    assert reserves["R"][2] == pytest.approx(50 - 0.2 * (8 + 48))


def test_a_failed_reinsurers_share_is_rerouted(net):
    cascade = nr.run_scenario(net, [nr.FailureShock("R")])
    assert cascade.failed == ("R",)
    assert [(f.debtor, f.bearer, f.amount) for f in cascade.flows] == [("R", "A", pytest.approx(1.6))]
    assert cascade.reserves["S"] == pytest.approx([1000, 997.6, 993.6, 989.6])


def test_a_sampled_background_replays(net):
    first, other = (nr.run_scenario(net, nr.Scenario(background="sampled", rng=seed)) for seed in (1, 2))
    assert list(first.replay().reserves["A"]) == list(first.reserves["A"]) != list(other.reserves["A"])


@pytest.mark.parametrize(
    ("shocks", "words"),
    [
        ([nr.ClaimShock("R", 1)], "unknown insurer 'R'"),
        ([nr.FactorShock("strom", 1)], "did you mean 'storm'"),
        ([nr.FailureShock("A", 4)], "period must be at most 3"),
        ([nr.FactorShock("storm", 1), nr.FactorShock("storm", 2)], "already has a value"),
        ([nr.AttritionalShock("A", 1)], "no attritional"),
        (["storm"], "a shock must be"),
    ],
)
def test_bad_shocks_are_named(net, shocks, words):
    with pytest.raises(nr.InputError, match=words):
        nr.run_scenario(net, shocks)


@pytest.fixture
def market():
    net = nr.Network(2, periods_per_year=2, after_failure="run-off", allocation="gross")
    net.add_asset_class("equity", nr.Normal(-0.01, 0.1))
    net.add_insurer("A", reserve=1000, assets={"equity": 500})
    net.add_line("A", "motor", attritional=nr.Exponential(10))
    net.add_reinsurer("R", reserve=1000, recovery=0.25, default_probability=0.9)
    net.add_peril("wind", events_per_period=0.5, severity=nr.Exponential(100), shares={"A": 0.2})
    events = [
        {"id": "near", "rate": 0.3, "losses": {"A": 10}},
        {"id": "far", "rate": 0.1, "losses": {"A": 90}},
    ]
    net.add_peril("quake", table=events)
    net.add_treaty("A", "R", basis="event", deductible=20, recoverable=40)
    return net


def changes(net, shocks=(), background="none"):
    reserves = nr.run_scenario(net, nr.Scenario(shocks, background=background)).reserves
    return {name: np.diff(path) for name, path in reserves.items()}


@pytest.mark.parametrize(
    ("shock", "insurer", "reinsurer"),
    [
        (nr.EventShock("wind", 400), 20, 60),
        (nr.EventShock("wind", return_period=math.exp(3)), 20, 40),
        (nr.EventShock("quake", id="far"), 20, 70),
        (nr.EventShock("quake", return_period=5), 10, 0),
        (nr.EventShock("quake", losses={"A": 25, "R": 7}), 20, 12),
        (nr.AssetShock("equity", 0.3), 150, 0),
        (nr.AttritionalShock("A", 33, line="motor"), 33, 0),
        (nr.ClaimShock("A", 70, line="motor"), 70, 0),
    ],
)
def test_each_shock_costs_what_it_states(market, shock, insurer, reinsurer):
    found = changes(market, [shock])
    assert [*found["A"], *found["R"]] == pytest.approx([-insurer, 0, -reinsurer, 0])


def test_an_outside_default_costs_the_write_off_and_the_unpaid_part(market):
    found = changes(market, [nr.DefaultShock("R"), nr.EventShock("wind", 600, period=2)])
    assert found["A"] == pytest.approx([-0.75 * 40, -20 - 0.75 * 100])


def test_the_expected_background_has_perils_and_assets_but_no_outside_default(market):
    ceded, gross = 0.5 * 20 / math.e + 0.05 * 70, 10 + 0.5 * 20 + 0.15 * 10 + 0.05 * 90
    found = changes(market, background="expected")
    assert [*found["A"], *found["R"]] == pytest.approx([5 - gross + ceded] * 2 + [-ceded] * 2)


@pytest.mark.parametrize(("background", "usual"), [("expected", 10), ("median", 10 * math.log(2))])
def test_a_stated_value_replaces_the_backgrounds_and_an_event_adds_to_it(market, background, usual):
    shocks = [
        nr.AttritionalShock("A", 33, line="motor"),
        nr.AssetShock("equity", 0.2),
        nr.EventShock("wind", 50, 2),
    ]
    difference = changes(market, shocks, background)["A"] - changes(market, (), background)["A"]
    assert difference == pytest.approx([usual - 33 - 105, -10])


@pytest.mark.parametrize("background", ["none", "expected", "median", "sampled"])
def test_event_asset_and_default_shocks_work_under_every_background(market, background):
    market.graph.nodes["R"]["default_probability"] = 0

    def after(*shocks):
        return nr.run_scenario(market, nr.Scenario(shocks, background=background, rng=1, periods=1))

    def cost(shocks, base=()):
        return [after(*base).reserves[name][1] - after(*shocks).reserves[name][1] for name in "AR"]

    event, default = nr.EventShock("wind", 400), nr.DefaultShock("R")
    assert cost([event]) == pytest.approx([20, 60])
    assert cost([nr.AssetShock("equity", 0.3)], [nr.AssetShock("equity", 0)]) == pytest.approx([150, 0])
    assert cost([default, event], [default])[0] == pytest.approx(20 + 0.75 * 60)
    assert cost([default])[0] == pytest.approx(0.75 * (40 + 1000 - after().reserves["R"][1]))
    assert after(default).failed == ("R",)


def test_the_median_background_has_the_mean_number_of_median_draws(market):
    lost = 10 * math.log(2) + 0.5 * 20 * math.log(2) + 0.2 * 10
    assert changes(market, background="median")["A"] == pytest.approx([5 - lost] * 2)


def test_median_claims_use_up_the_years_cover_and_reach_a_factors_cover():
    net = nr.Network(4, periods_per_year=3)
    net.add_factor("storm", nr.Empirical([6]))
    net.add_insurer(
        "A", reserve=1e3, claims_per_period=2.5, severity=nr.Empirical([4]), loadings={"storm": 1}
    )
    for name in "RS":
        net.add_reinsurer(name, reserve=1e3)
    net.add_treaty("A", "R", deductible=2, limit=4, aggregate_deductible=3, aggregate_limit=12)
    net.add_treaty("A", "S", event="storm", deductible=11)
    found = changes(net, background="median")
    assert -found["R"] == pytest.approx([7, 5, 0, 7])
    assert -found["S"] == pytest.approx([0, 0.6 * 20 - 11, 0.6 * 25 - 11, 0])


def test_a_stated_factor_uses_up_the_expected_cover_for_the_rest_of_the_year(net):
    net.add_reinsurer("T", reserve=1e9)
    net.add_insurer("B", reserve=1e9, claims_per_period=nr.Fixed(2), loadings={"storm": 1})
    net.add_treaty("B", "T", deductible=1, limit=10, reinstatements=1)
    assert -changes(net, [nr.FactorShock("storm", 50)], "expected")["T"] == pytest.approx(
        [20, 0, 0], abs=1e-6
    )


def test_an_infinite_mean_has_no_expected_background(net):
    net.add_insurer("Wild", reserve=1, claims_per_period=1, severity=nr.Pareto(0.9))
    with pytest.raises(nr.InputError, match="'Wild' has infinite expected claims"):
        nr.run_scenario(net, [])
    assert nr.run_scenario(net, nr.Scenario(background="median")).failed == ("Wild",)
