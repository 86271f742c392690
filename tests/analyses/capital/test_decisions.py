"""The decision functions on the thesis's model, and the searches for shocks, capital and rescues."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize

import netrisk as nr
from benchmarks.cases import lone
from tests import naive, reference
from tests.reference import NETWORKS, gap

doubts_allowed = pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")


def assert_agree(auto, crude, fewest):
    """Every cell that crude sampling has seen often enough. There are many, so the bound is 4.5."""
    pairs = [
        (auto[row[0]][name], cell)
        for row in crude.rows
        for name, cell in zip(crude.columns, row, strict=True)
        if getattr(cell, "effective_samples", 0) > 50
    ]
    assert len(pairs) >= fewest
    for mine, theirs in pairs:
        assert gap(mine, theirs.value, theirs.rel_error) < 4.5


@doubts_allowed
def test_why_and_who_agree_with_crude_sampling():
    name = "spiral-net"
    problem = reference.network(name), NETWORKS[name]["target"]
    auto, crude = (
        {"rel_error": 0.05, "rng": 1},
        {"method": "crude", "rel_error": 0.05, "max_samples": 500_000, "rng": 2},
    )
    why, plain = nr.default_attribution(*problem, **auto), nr.default_attribution(*problem, **crude)
    assert_agree(why.causes, plain.causes, 1)
    assert_agree(why.factors, plain.factors, 1)
    assert sum(map(float, why.causes.column("share"))) == pytest.approx(1)
    who, plain_who = nr.default_impact(*problem, **auto), nr.default_impact(*problem, **crude)
    assert_agree(who.companies, plain_who.companies, 3)
    assert_agree(who.losses.head(1), plain_who.losses.head(1), 1)
    assert sum(row["deficit"].value for row in who.companies if row["kind"] == "insurer") == pytest.approx(
        who.spillover.value
    )
    assert gap(who.spillover, NETWORKS[name]["spillover"], NETWORKS[name]["spillover_rel_se"]) < 4
    for mine, theirs in zip(why.periods.column("share"), plain.periods.column("share"), strict=True):
        assert abs(mine.value - theirs.value) < 4.5 * math.sqrt(
            mine.std_error**2 + mine.value / plain.probability.effective_samples
        )


def test_attribution_matches_the_one_jump_formula():
    net = nr.Network(2)
    net.add_factor("storm", nr.Pareto(2))
    net.add_insurer(
        "A",
        reserve=1e7,
        claims_per_period=[nr.Fixed(1), nr.Fixed(2)],
        severity=nr.Pareto(2),
        loadings={"storm": 1},
    )
    found = nr.default_attribution(net, "A", rng=1)
    assert gap(found.causes["storm"]["share"], 5 / 8) < 4
    assert gap(found.periods[1]["share"], 2 / 8) < 4


def test_the_systems_loss_matches_a_closed_form():
    found = nr.default_impact(lone(nr.Pareto(3), [1e4]).network, "I0", rng=1)
    assert gap(found.value_at_risk(0.9), 1e4 * (10 ** (1 / 3) - 1)) < 4
    assert gap(found.expected_shortfall(0.9), 1e4 * (1.5 * 10 ** (1 / 3) - 1)) < 4


def test_contagion_and_counterparty_loss_match_closed_forms():
    net = nr.Network(1)  # R fails above a claim of 1e4, and A above 2e4; if R always paid, above 3e4.
    net.add_insurer("A", reserve=1.5e4, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3))
    net.add_reinsurer("R", reserve=5e3)
    net.add_treaty("A", "R", share=0.5)
    found = nr.contagion(net, rel_error=0.01, rng=1)
    assert gap(found.matrix["R"]["A"], 1 / 8) < 4
    assert found.matrix["A"]["R"].value == pytest.approx(1)
    assert found.ranking.column("company") == ["R", "A"]
    assert gap(found.counterparties["A"]["probability_if_paid"], 3e4**-3) < 4
    assert gap(found.counterparties["A"]["counterparty_loss"], 0.25 * 1e4**-2) < 4


def test_an_insurer_that_cedes_everything_fails_only_through_its_reinsurer():
    net = nr.Network(1)
    net.add_insurer("A", reserve=1e4, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3))
    net.add_reinsurer("R", reserve=1e4)
    net.add_treaty("A", "R", share=1)
    row = nr.contagion(net, rng=1).counterparties["A"]
    assert gap(row["probability"], 2e4**-3) < 4
    assert (row["probability_if_paid"].value, row["probability_if_paid"].method) == (0, "exact")


def test_an_insurer_that_keeps_little_of_each_claim_is_not_searched_for_failures(star):
    paid = nr.contagion(star, ["I3"], rng=1).counterparties["I3"]["probability_if_paid"]
    assert (paid.value, paid.samples) == (0, 0)
    assert "below 1e-300" in paid.reason


@pytest.mark.parametrize("name", ["star-s1-A3-b1e7", "star-s2-A23-b1e6", "spiral-net", "spiral-rare-mixed"])
def test_the_reverse_stress_test_just_fails_the_target(name):
    net, target = reference.network(name), set(NETWORKS[name]["target"])
    found = nr.reverse_stress_test(net, target)
    assert target <= set(nr.run_scenario(net, found.scenario).failed)
    sizes = ["value" if isinstance(shock, nr.FactorShock) else "amount" for shock in found.scenario.shocks]
    milder = [
        dataclasses.replace(shock, **{size: 0.98 * getattr(shock, size)})
        for shock, size in zip(found.scenario.shocks, sizes, strict=True)
    ]
    assert not target <= set(nr.run_scenario(net, milder).failed)


def test_the_return_period_matches_a_closed_form():
    net = nr.Network(12)
    net.add_insurer("A", reserve=1e7, claims_per_period=2, severity=nr.Pareto(2))
    assert nr.reverse_stress_test(net, "A").return_period == pytest.approx(1e14 / 24, rel=2e-3)


@pytest.mark.parametrize("law", [nr.Lomax(1.3), nr.Lognormal(0, 2), nr.Exponential(5)], ids=repr)
@pytest.mark.parametrize("chance", [0.005, 1e-12])
def test_the_required_reserve_is_the_quantile(law, chance):
    assert gap(nr.required_reserve(lone(law, [30]).network, "I0", chance, rng=1), law.isf(chance)) < 4


def test_the_required_reserve_in_a_network(star):
    reserve = nr.required_reserve(star, "I3", probability=1e-10, rng=1)
    assert (
        gap(
            nr.default_risk(star.with_reserves({"I3": reserve.value}), "I3", rng=2).probability,
            1e-10,
            2.1 * reserve.rel_error,
        )
        < 4
    )


def test_capital_for_two_companies_matches_a_grid_search():
    """A keeps 30% of one claim, and whatever R cannot pay of the rest. Capital in R is cheaper."""
    net = nr.Network(1)
    net.add_insurer("A", reserve=20, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2.5))
    net.add_reinsurer("R", reserve=10)
    net.add_treaty("A", "R", share=0.7)
    a, r = np.meshgrid(np.arange(20, 300, 0.25), np.arange(10, 300, 0.25))
    best = (a - 20 + 0.5 * (r - 10))[np.minimum(a / 0.3, a + r) ** -2.5 <= 1e-6].min()
    plan = nr.allocate_capital(net, {"A": 1e-6}, costs={"R": 0.5}, rel_error=0.005, rng=1)
    assert plan.cost == pytest.approx(best, rel=0.03)
    assert min(plan.network.reserves["A"] / 0.3, sum(plan.network.reserves.values())) ** -2.5 <= 1e-6
    assert plan.check["A"]["met"]


def test_capital_for_a_limit_on_spillover_matches_lagrange():
    net, most = lone(nr.Pareto(3), [10, 10]).network, 1e-4
    best = optimize.minimize_scalar(lambda a: a + 4 * (2 * most - a**-2) ** -0.5 - 50, bounds=(71, 1000)).fun
    plan = nr.allocate_capital(net, expected_spillover=most, costs={"I1": 4}, rel_error=0.005, rng=1)
    assert plan.cost == pytest.approx(best, rel=0.03)


def test_rescue_in_example_2(example2):
    cascade = nr.run_scenario(example2, [nr.ClaimShock("I1", 50), nr.ClaimShock("I2", 80)])
    assert nr.rescue(cascade, "I2", 1).total == pytest.approx(6)
    saved = nr.rescue(cascade, ["R1", "R2", "I2"], 1)
    assert (saved.injections, saved.cascade.failed) == (pytest.approx({"R1": 21, "R2": 6}), ())
    with pytest.raises(nr.InputError, match="margin"):
        nr.rescue(cascade, "I2", 0)


@settings(max_examples=6)
@given(st.integers(0, 10**4))
def test_no_other_injection_rescues_for_less(seed):
    net = naive.random_network(seed, contracts=seed % 2)
    cascade = nr.run_scenario(net, nr.Scenario(background="sampled", rng=seed))
    assume(len(cascade.failed) > 1)
    name, reserves = cascade.failed[-1], net.reserves
    found = nr.rescue(cascade, name, 1)
    assert found.cascade.reserves[name][1:].min() >= 1 - 1e-9
    for (a, b), share in itertools.product(itertools.combinations(cascade.failed[-4:], 2), (0, 0.5, 1)):
        less = {
            a: reserves[a] + 0.99 * share * found.total,
            b: reserves[b] + 0.99 * (1 - share) * found.total,
        }
        assert cascade.replay(net.with_reserves(less)).reserves[name][1:].min() < 1


def test_a_comparison_is_sharper_than_two_runs():
    first, second = (lone(nr.Pareto(3), [reserve]).network for reserve in (1000, 1010))
    found = nr.compare_networks(first, second, "I0", samples=50_000, rng=1)
    assert gap(found.probability, 1010.0**-3 - 1000.0**-3) < 4
    assert gap(found.spillover, 5) < 4
    assert found.probability.std_error < found.table["probability"]["first"].std_error


def test_netting_on_and_off_matches_the_reference():
    first = reference.network("spiral-net")
    second, rows = first.copy(), (NETWORKS["spiral-net"], NETWORKS["spiral-netted"])
    second.netting = 1
    assert second == reference.network("spiral-netted")
    found = nr.compare_networks(first, second, rows[0]["target"], rel_error=0.03, rng=1).probability
    errors = [row["probability"] * row["probability_rel_se"] for row in rows]
    assert abs(found.value - rows[1]["probability"] + rows[0]["probability"]) < 4 * math.hypot(
        found.std_error, *errors
    )
