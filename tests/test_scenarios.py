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
