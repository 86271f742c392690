"""A cascade's accounts, recoveries and occurrences."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.models.shocks import AssetShock, DefaultShock, EventShock


def ring_market(reserves=(60, 40, 30, 30), periods=1):
    net = nr.Network(horizon=periods, periods_per_year=periods, after_failure="run-off", allocation="gross")
    net.add_asset_class("equity", nr.Normal(0, 0.1))
    net.add_insurer("Alder", reserve=reserves[0], premium=5, required_capital=40, assets={"equity": 50})
    net.add_insurer("Birch", reserve=reserves[1], premium=9, claims_per_period=2, severity=nr.Lomax(2, 3))
    net.add_reinsurer("Re", reserve=reserves[2], premium=0, recovery=0.25, default_probability=0.1)
    net.add_reinsurer("Retro", reserve=reserves[3], premium=0, recovery=0.5, default_probability=0.1)
    net.add_peril("wind", events_per_period=0.5, severity=nr.Lomax(2, 100), shares={"Alder": 0.5})
    terms = {"deductible": 10, "limit": 50, "reinstatements": 1, "reinstatement_premium": 5}
    net.add_treaty("Alder", "Re", basis="event", price=3, recoverable=4, **terms)
    net.add_treaty("Birch", "Retro", share=0.5, collateral=2)
    net.add_treaty("Re", "Retro", basis="all", share=0.5)
    net.add_treaty("Retro", "Re", basis="all", share=0.2)
    net.set_guarantee_fund(cap=10)
    return net


def test_a_worked_default():
    shocks = [EventShock("wind", 100), DefaultShock("Re"), AssetShock("equity", 0.2)]
    cascade = nr.run_scenario(ring_market(), nr.Scenario(shocks, background="none"))
    unpaid = 0.75 * (40 - 4) + 0.75 * 4
    expected = {"own_loss": 50, "recoveries": 40, "reinstatement_premiums": 4, "unpaid_recoveries": unpaid}
    expected |= {"kept": 44, "asset_loss": 10, "income": 2, "solvency_before": 1.5, "solvency_after": 0.2}
    assert {name: cascade.accounts["Alder"][name] for name in expected} == pytest.approx(expected)
    assert cascade.accounts["Re"]["left_unpaid"] == pytest.approx(unpaid)
    assert cascade.accounts["Re"]["solvency_after"] is None
    assert cascade.recoveries.rows == (("Alder", "Re", "50 xs 10", 40, unpaid, 3, False),)
    assert cascade.occurrences.column("kind") == ["event", "default", "assets"]
    assert cascade.occurrences.column("gross") == pytest.approx([50, unpaid, 10])
    assert cascade.occurrences.column("return_period") == pytest.approx([8, 10, 43.956], rel=1e-4)


def test_contracts_on_a_cycle_are_marked():
    cascade = nr.run_scenario(ring_market(), nr.Scenario([EventShock("wind", 56)], background="none"))
    assert cascade.recoveries.column("recovered") == pytest.approx([18, 10, 2])
    assert cascade.recoveries.column("on_cycle") == [False, True, True]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.tuples(*[st.floats(1, 80)] * 4), st.integers(0, 1000))
def test_the_accounts_balance(reserves, seed):
    cascade = nr.run_scenario(ring_market(reserves, 3), nr.Scenario(background="sampled", rng=seed))
    for row in cascade.accounts:
        ceded = row["recoveries"] - row["unpaid_recoveries"] - row["reinstatement_premiums"]
        assert row["kept"] == pytest.approx(row["own_loss"] + row["assumed"] - ceded, abs=1e-9)
        if row["company"] not in cascade.failed or row["kind"] == "insurer":
            change = row["income"] - row["kept"] - row["asset_loss"] - row["levy"]
            assert row["reserve_after"] == pytest.approx(row["reserve_before"] + change)
    total = {name: sum(cascade.accounts.column(name)) for name in ("kept", "left_unpaid", "own_loss")}
    assert total["kept"] - total["left_unpaid"] == pytest.approx(total["own_loss"])
    assert all(row["return_period"] >= 20 for row in cascade.occurrences if row["kind"] == "claim")


def test_a_sampled_cascade_names_the_claim_that_caused_it():
    net = nr.Network(horizon=1, periods_per_year=1)
    net.add_insurer("Alder", reserve=60, premium=0, claims_per_period=3, severity=nr.Lomax(2.5, 3))
    for cascade in nr.default_risk(net, "Alder", method="crude", samples=10**6, rng=1, cascades=3).cascades:
        first = next(iter(cascade.occurrences))
        assert (first["source"], first["kind"], first["stated"]) == ("Alder", "claim", False)
        assert first["return_period"] == pytest.approx((1 + first["gross"] / 3) ** 2.5 / 3)
