"""The plain-Python model, held to cases worked by hand and to the reference values."""

import math
from collections import Counter

import numpy as np
import pytest

import netrisk as nr
from netrisk.models.loss_table import LossTable
from tests import naive, reference
from tests.random_networks import random_market


def market(insurers, reinsurers, horizon=1, after_failure="run-off", **settings):
    """Companies from their reserves, or from their arguments."""
    net = nr.Network(horizon, after_failure=after_failure, allocation="gross", **settings)
    for add, companies in ((net.add_insurer, insurers), (net.add_reinsurer, reinsurers)):
        for name, terms in companies.items():
            add(name, **(terms if isinstance(terms, dict) else {"reserve": terms}))
    return net


def claims(*amounts, company="A"):
    return {"claims": {(company, None): list(amounts)}}


def event(**losses):
    return {"events": [("wind", losses)]}


def borne(net, *periods):
    final = naive.play(net, periods).reserves[-1]
    return [reserve - final[name] for name, reserve in net.reserves.items()]


def test_a_quota_share_inures_to_a_layer():
    net = market({"A": 100}, {"Q": 100, "X": 100})
    net.add_treaty("A", "Q", share=0.3, basis="all")
    net.add_treaty("A", "X", deductible=5, limit=20, priority=2)
    assert borne(net, claims(20)) == pytest.approx([5, 6, 9])


@pytest.mark.parametrize(("terms", "paid"), [({"ceded": 0.2}, 1.5), ({"share": 0.2}, 0.3)])
def test_ceded_comes_before_the_terms_and_share_after(terms, paid):
    net = market({"A": 1000}, {"R": 100})
    net.add_treaty("A", "R", deductible=1, limit=1.5, **terms)
    assert borne(net, claims(297))[1] == pytest.approx(paid)


@pytest.mark.parametrize(
    ("share", "limits", "loss", "kept"),
    [
        (0.9, [math.inf] * 3, 1000, [369.00, 332.10, 298.89]),
        (1, [10, 11, 11], 5, [5, 0, 0]),
        (1, [11, 10, 11], 5, [4, 1, 0]),
    ],
)
def test_rings(share, limits, loss, kept):
    net = market({}, dict.fromkeys("ABC", 1000))
    for cedent, reinsurer, limit in zip("ABC", "BCA", limits, strict=True):
        net.add_treaty(cedent, reinsurer, share=share, limit=limit, basis="event")
    assert borne(net, event(A=loss)) == pytest.approx(kept, abs=0.005)


@pytest.mark.parametrize(("after_failure", "loss"), [("run-off", 240), ("reroute", 0)])
def test_a_failed_member_of_a_panel(after_failure, loss):
    net = market({"A": 1000}, {"R": 1000, "S": 1000}, 2, after_failure)
    net.add_treaty("A", "R", share=0.6, limit=400)
    net.add_treaty("A", "S", share=0.4, limit=400)
    assert borne(net, {"defaults": ["R"]}, claims(400))[0] == pytest.approx(loss)


def test_reinstatements_have_their_own_prices_and_renew():
    net = market({"A": 5000}, {"R": 5000}, 2, periods_per_year=1)
    terms = {"reinstatements": 2, "reinstatement_premium": [10, 40]}
    net.add_treaty("A", "R", basis="event", deductible=50, limit=250, **terms)
    storms = {"events": [("wind", {"A": 300})] * 4}
    outcome = naive.play(net, [storms, {"events": [("wind", {"A": 300}), ("wind", {"A": 175})]}], "A")
    assert [5000 - reserves["R"] for reserves in outcome.reserves] == pytest.approx([700, 700 + 375 - 30])
    assert outcome[2:] == pytest.approx((1675, 1125, 0, 1675 - 1125 + 80))


@pytest.mark.parametrize(
    ("netting", "reserves"), [(0, [10, -5, -30, -15]), (1, [115 / 9, 25 / 9, -55 / 3, -20 / 3])]
)
def test_the_thesis_examples(netting, reserves):
    net = market({"I1": 45, "I2": 55}, {"R1": 10, "R2": 25}, after_failure="reroute", netting=netting)
    net.allocation = "net"
    net.add_treaty("I1", "R2", deductible=30)
    net.add_treaty("I2", "R1", deductible=40)
    net.add_retrocession("R1", "R2", share=0.5)
    net.add_retrocession("R2", "R1", share=0.5)
    outcome = naive.play(net, [{"claims": {("I1", None): [50], ("I2", None): [80]}}])
    assert list(outcome.reserves[0].values()) == pytest.approx(reserves)


def test_a_reinstatement_premium_is_no_loss_for_a_cover_of_a_factor():
    net = market({}, {"R": 1000, "S": 1000}, after_failure="reroute")
    net.add_factor("storm", nr.Lomax(3))
    net.add_insurer("A", reserve=1000, claims_per_period=1, loadings={"storm": 1})
    net.add_treaty("A", "R", limit=100, reinstatements=1, reinstatement_premium=30)
    net.add_treaty("A", "S", event="storm")
    assert borne(net, claims(0) | {"factors": {"storm": 100}}) == pytest.approx([30, 70, 0])


def test_negative_means_rank_with_the_other_debts():
    net = market({"A": 20}, {"R": {"reserve": 10, "premium": -100}}, after_failure="reroute")
    net.add_treaty("A", "R", share=0.5)
    assert naive.play(net, [claims(10)]).reserves == [pytest.approx({"A": 10, "R": -95})]


def test_collateral_is_used_once_and_write_offs_go_in_rounds():
    net = market(
        {"A": 100}, {"R": {"reserve": 10, "recovery": 0.5}, "S": {"reserve": 5, "recovery": 0.25}}, 2
    )
    net.add_treaty("A", "R", recoverable=40, collateral=26, price=24)
    net.add_treaty("R", "S", basis="event", recoverable=20)
    outcome = naive.play(net, [{"defaults": ["S"]}, claims(30)], "A")
    # R earns 2 and writes off 15. A's write-off of 20 leaves 6 of collateral for the 15 that R does not pay.
    assert outcome.failed == {"S": 1, "R": 1}
    assert outcome.reserves == [{"A": 98, "R": -3, "S": 0}, {"A": 87, "R": -3, "S": 0}]
    assert outcome[2:] == (30, 30, 9, 9)


def test_a_levy_can_fail_a_survivor_and_stops_at_the_cap():
    net = market({"A": 10, "B": 10, "C": 100}, {})
    net.set_guarantee_fund(cap=45, shares={"B": 1, "C": 1})
    assert naive.play(net, [claims(50)]).reserves == [{"A": -40, "B": -10, "C": 75}]


def test_tables_are_drawn_at_their_rates_with_their_uncertainty_and_dates():
    net = market({"A": 1, "B": 1}, {}, 2, periods_per_year=2)
    loss = {"mean": 10, "exposure": 100, "sd_independent": 3, "sd_correlated": 4}
    net.add_peril("wind", table=[{"rate": 2, "losses": {"A": loss, "B": loss}}])
    year = {"events": [{"date": 0.6, "losses": {"A": 1}}, {"date": 0.7, "losses": {"A": 2}}]}
    net.add_peril("flood", table=LossTable.from_years([year], 4))
    model, rng = naive.snapshot(net), np.random.default_rng(1)
    paths = [naive.draw(model, rng) for _ in range(1500)]
    storms = [x for path in paths for period in path for peril, x in period["events"] if peril == "wind"]
    a, b = np.array([[x["A"], x["B"]] for x in storms]).T
    assert [len(a) / 1500, a.mean(), a.std()] == pytest.approx([2, 10, 7], rel=0.06)
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(16 / 25, abs=0.06)
    floods = Counter(
        tuple(
            (t, x["A"]) for t, period in enumerate(path) for peril, x in period["events"] if peril == "flood"
        )
        for path in paths
    )
    assert floods.keys() == {(), ((1, 1), (1, 2))}
    assert floods[()] / 1500 == pytest.approx(0.75, abs=0.045)


def test_random_markets_fail_often_and_keep_their_books():
    failures = 0
    for seed in range(60):
        net = random_market(seed)
        model, periods = naive.snapshot(net), naive.draw(net, seed)
        failures += bool(naive.play(model, periods).failed)
        # With no prices, assets or levies, a company's reserve moves by its premium and its net loss alone.
        name = list(model.companies)[seed % len(model.companies)]
        model.guarantee_fund = None
        outcome = naive.play(model, [period | {"assets": {}} for period in periods], name)
        if not any(t.price for t in model.treaties if name in (t.cedent, t.reinsurer)):
            expected = model.reserves[name] + net.horizon * model.premiums[name] - outcome.net
            assert outcome.reserves[-1][name] == pytest.approx(expected)
        assert name not in outcome.failed
    assert failures > 30


def test_the_mean_year_matches_the_reference():
    row = reference.MARKETS["programme-year"]
    model, rng = naive.snapshot(reference.market("programme-year")), np.random.default_rng(1)
    years = [naive.play(model, naive.draw(model, rng), row["company"]) for _ in range(600)]
    for law, values in row["value_and_std_error"].items():
        totals = [getattr(year, law) for year in years]
        assert abs(np.mean(totals) - values["mean"][0]) < 4 * np.std(totals) / math.sqrt(len(years))
