"""The market's total deficit and the guarantee fund, against closed forms."""

import math

import numpy as np
import pytest

import netrisk as nr
from benchmarks.supervision_truths import against_plain_python
from netrisk.analyses.supervision.deficit import market_deficit
from tests.analyses.supervision.test_importance import agrees


def levied_market(cap=None, alpha=3, reserves=(10, 5, 1e9)):
    """Only Alder has a claim. Birch and Cedar pay half of a levy each."""
    net = nr.Network(horizon=1)
    net.add_insurer("Alder", reserve=reserves[0], claims_per_period=nr.Fixed(1), severity=nr.Pareto(alpha))
    net.add_insurer("Birch", reserve=reserves[1])
    net.add_insurer("Cedar", reserve=reserves[2])
    if cap is not None:
        net.set_guarantee_fund(cap=cap, shares={"Birch": 1, "Cedar": 1})
    return net


def test_without_a_fund_the_law_is_that_of_the_excess():
    found = market_deficit(levied_market(), 1 - 1e-6, rng=1, workers=1)
    agrees(found.probability, 1e-3, 0.02)
    agrees(found.mean, 0.005)
    agrees(found.exceedance(40), 50**-3)
    agrees(found.value_at_risk(), 90, 0.02)
    agrees(found.fund, 90, 0.02)
    agrees(found.expected_shortfall(), 140)
    agrees(found.expected_shortfall(0.99), 0.5)
    assert found.value_at_risk(0.99).exact and found.value_at_risk(0.99).value == 0


def test_a_levy_that_fails_a_survivor_needs_a_higher_cap():
    """Alder's deficit of 90 leaves Birch 40 short, which is levied in turn."""
    found = market_deficit(levied_market(cap=25), 1 - 1e-6, rng=1, workers=1)
    agrees(found.fund, 90, 0.02)
    agrees(found.cap, 130, 0.02)
    agrees(found.value_at_risk(), 90 + 12.5 - 5, 0.02)
    agrees(found.uncovered, 30**-3)
    assert "falls short" in str(found)
    assert len(found.plot().axes[0].get_legend().get_texts()) == 3


def test_levies_and_their_victims_are_those_of_plain_python():
    for name, estimate, plain, gap in against_plain_python(2500, 0.03, 2):
        assert estimate > 0 and plain > 0 and abs(gap) < 4, name


def test_no_cap_suffices_if_the_levy_fails_everybody():
    found = market_deficit(levied_market(1, reserves=(2, 1, 1)), 0.995, rng=1, workers=1)
    assert found.cap.exact and found.cap.value == math.inf
    agrees(found.fund, 200 ** (1 / 3) - 2)
    assert "none suffices" in found.plot().axes[0].get_legend().get_texts()[1].get_text()


def test_the_cap_is_for_the_worst_year_and_the_fund_for_the_horizon():
    net = nr.Network(horizon=4, periods_per_year=2)
    for name, period, claim in (("Alder", 0, 4), ("Birch", 1, 6), ("Cedar", 3, 8)):
        counts = [nr.Fixed(int(t == period)) for t in range(4)]
        net.add_insurer(name, reserve=1, claims_per_period=counts, severity=nr.Empirical([claim]))
    net.add_insurer("Elm", reserve=1000)
    net.set_guarantee_fund(cap=0, shares={"Elm": 1})
    with pytest.warns(nr.ReliabilityWarning, match="all 1,000 samples hit"):
        found = market_deficit(net, 0.9, method="crude", samples=1000, rng=1)
    assert (found.fund.value, found.cap.value) == pytest.approx((15, 8))


def test_error_bars_of_the_fund_are_neither_too_small_nor_too_large():
    net = levied_market(reserves=(2, 1e9, 1e9))
    funds = [
        market_deficit(net, 0.99, method="crude", samples=20_000, rng=k, workers=1).fund for k in range(60)
    ]
    scores = [(fund.value - (100 ** (1 / 3) - 2)) / fund.std_error for fund in funds]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


def test_an_infinite_mean_leaves_the_fund_finite():
    found = market_deficit(levied_market(alpha=0.8), 0.99, rng=1, workers=1)
    assert found.mean.value == found.expected_shortfall().value == math.inf
    agrees(found.fund, 100**1.25 - 10)


def test_a_spent_budget_is_said():
    with pytest.warns(nr.ReliabilityWarning) as caught:
        found = market_deficit(levied_market(), 0.9999, method="crude", max_samples=20_000, rng=1)
    assert any("short of rel_error" in str(warning.message) for warning in caught)
    assert found.fund.warnings
