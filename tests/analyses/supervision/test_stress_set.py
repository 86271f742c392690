"""Sets of stress scenarios, on cases that can be worked by hand."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.analyses.scenarios.given import given_shocks
from netrisk.analyses.supervision.stress_set import stress_test
from tests.conftest import ROOT
from tests.market.scenarios.test_accounts import ring_market


def market(**settings):
    return nr.Network(**{"horizon": 1, "after_failure": "run-off", "allocation": "gross"} | settings)


def bare(*shocks):
    return nr.Scenario(shocks, background="none")


def chain():
    """A claim of 100 leaves Alder 20, Re 10 and Retro 70."""
    net = market()
    net.add_insurer("Alder", reserve=45, required_capital=30)
    net.add_insurer("Birch", reserve=50, required_capital=47)
    net.add_reinsurer("Re", reserve=15, recovery=0.5)
    net.add_reinsurer("Retro", reserve=30, required_capital=10)
    net.add_treaty("Alder", "Re", deductible=20)
    net.add_treaty("Re", "Retro", deductible=10)
    net.set_guarantee_fund(cap=4)
    return net


def ring(share, limits):
    net = market()
    net.add_insurer("Alder", reserve=1)
    for name in "ABC":
        net.add_reinsurer(name, reserve=1e4)
    net.add_treaty("Alder", "A")
    for cedent, reinsurer, limit in zip("ABC", "BCA", limits, strict=True):
        net.add_treaty(cedent, reinsurer, share=share, limit=limit)
    return net


def test_a_loss_is_split_along_a_chain():
    results = stress_test(chain(), {"fire": bare(nr.ClaimShock("Alder", 100))})
    columns = [
        "gross_loss",
        "recoveries",
        "unpaid_recoveries",
        "direct",
        "contagion",
        "solvency_after",
        "status",
        "cause",
    ]
    rows = {row["company"]: [row[name] for name in columns] for row in results["fire"].companies}
    assert rows["Retro"] == pytest.approx([70, 0, 0, 70, 0, -4, "failed", "direct"])
    assert rows["Re"] == pytest.approx([80, 70, 40, 10, 40, None, "failed", "contagion"])
    assert rows["Alder"] == pytest.approx([100, 80, 35, 20, 35, -1 / 3, "failed", "contagion"])
    assert rows["Birch"] == pytest.approx([0, 0, 0, 0, 4, 46 / 47, "breach", "contagion"])
    expected = {"gross_loss": 100, "direct": 20, "contagion": 39, "deficit": 10}
    expected |= {"failures": 3, "contagion_failures": 2, "breaches": 3}
    assert {name: results.summary["fire"][name] for name in expected} == pytest.approx(expected)
    lenient = stress_test(chain(), {"fire": bare(nr.ClaimShock("Alder", 100))}, ratio=0.9)
    assert set(lenient["fire"].breaches) == {"Alder", "Retro"}


def test_losses_after_a_failure_are_not_set_against_its_contagion():
    net = market(horizon=2)
    net.add_insurer("Alder", reserve=50)
    net.add_reinsurer("Re", reserve=500)
    net.add_treaty("Alder", "Re", deductible=10)
    scenario = bare(nr.DefaultShock("Re"), nr.ClaimShock("Alder", 70), nr.ClaimShock("Alder", 70, 2))
    companies = stress_test(net, {"s": scenario})["s"].companies
    assert (companies["Alder"]["direct"], companies["Alder"]["contagion"]) == (10, 60)
    assert companies["Re"]["cause"] == "stated"


@pytest.mark.parametrize(
    ("net", "claim", "turns", "kept"),
    [
        (ring(0.9, [math.inf] * 3), 1000, 0.729 / 0.271, [369.0037, 332.1033, 298.8930]),
        (ring(1, [10, 11, 11]), 5, 2, [5, 0, 0]),
    ],
)
def test_a_spiral_is_followed_round(net, claim, turns, kept):
    outcome = stress_test(net, {"s": bare(nr.ClaimShock("Alder", claim))})["s"]
    (spiral,) = outcome.spirals
    assert (spiral["entered"], spiral["kept"], spiral["turns"]) == pytest.approx((claim, claim, turns))
    assert outcome.spiral_members.column("kept") == pytest.approx(kept, abs=1e-4)


@pytest.mark.parametrize("after_failure", ["run-off", "reroute"])
def test_each_reinsurer_fails_in_time_to_leave_the_claim_unpaid(after_failure):
    net = market(horizon=3, after_failure=after_failure)
    net.add_insurer("Alder", reserve=1000)
    for name, share in (("Re", 0.6), ("Two", 0.4)):
        net.add_reinsurer(name, reserve=1000)
        net.add_treaty("Alder", name, share=share, limit=400)
    claim = {"kind": "claim", "company": "Alder", "amount": 400, "period": 2}
    net.add_scenario("fire", shocks=[claim], each_reinsurer_fails=True)
    results = stress_test(net)
    assert results.summary.column("scenario") == ["fire: Re", "fire: Two"]
    assert results.summary.column("contagion") == pytest.approx([240, 160])
    assert results.worst.name == "fire: Re"


def test_scenarios_come_from_the_model_a_file_or_code(tmp_path):
    net, file = chain(), tmp_path / "stress.toml"
    net.add_scenario("fire", shocks=[{"kind": "claim", "company": "Alder", "amount": 100}])
    file.write_text('scenarios.fire.shocks = [{ kind = "claim", company = "Alder", amount = 100 }]')
    ways = [None, "fire", ["fire"], file, str(file), net.scenarios, {"fire": [nr.ClaimShock("Alder", 100)]}]
    assert [stress_test(net, way).summary["fire"]["deficit"] for way in ways] == pytest.approx([10] * 7)
    shock = nr.ClaimShock("Alder", 100)
    assert {given_shocks(net, way) for way in ("fire", shock, [shock], bare(shock))} == {(shock,)}


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        (None, "no scenario"),
        ("fire", "none is named 'fire'"),
        ([nr.Scenario()], "a mapping"),
        ({"fire": [nr.ClaimShock("Aldr", 1)]}, "scenario 'fire'.*Aldr"),
        ({"fire": {"shock": []}}, "scenario 'fire'.*unknown key"),
        ({"a": {"each_reinsurer_fails": True}, "a: Re": []}, "two scenarios"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, words):
    with pytest.raises(nr.InputError, match=words):
        stress_test(chain(), scenarios)


def test_a_probability_given_a_stress_leaves_the_rest_random():
    net = market()
    net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    net.add_reinsurer("Re", reserve=1e12)
    net.add_treaty("Alder", "Re", share=0.5)
    scenarios = {"none": [], "claim": [nr.ClaimShock("Alder", 160)], "default": [nr.DefaultShock("Re")]}
    found = stress_test(net, scenarios, target="Alder", rng=1, workers=1).summary.column("probability")
    for estimate, threshold in zip(found, (200, 40, 100), strict=True):
        assert estimate.rel_error <= 0.03
        assert estimate.value == pytest.approx(threshold**-2, abs=4 * estimate.std_error)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.tuples(*[st.floats(1, 80)] * 4), st.floats(1, 400), st.integers(0, 1000))
def test_in_one_period_an_insurers_contagion_is_what_goes_unpaid_or_is_levied(reserves, loss, seed):
    scenario = nr.Scenario([nr.EventShock("wind", loss)], background="sampled", rng=seed)
    outcome = stress_test(ring_market(reserves), {"s": scenario})["s"]
    for row in outcome.companies:
        if row["kind"] == "insurer":
            assert row["contagion"] == pytest.approx(row["unpaid_recoveries"] + row["levy"], abs=1e-9)
            assert row["reserve_after"] == pytest.approx(row["reserve_before"] + row["income"] - row["loss"])
    for spiral in outcome.spirals:
        assert spiral["entered"] == pytest.approx(spiral["kept"] + spiral["ceded_out"])


def test_the_stress_loss_leaves_out_ordinary_losses_and_the_lowest_ratio_shows_a_passing_breach():
    net = market(horizon=4)
    for name in ("Alder", "Birch"):
        net.add_insurer(name, reserve=50, required_capital=40, premium=110, attritional=nr.Gamma(100, 1))
    results = stress_test(net, {size: [nr.ClaimShock("Alder", int(size))] for size in ("30", "90")})
    assert results.summary.column("stress_loss") == pytest.approx([30, 90])
    assert results.summary.column("direct") == pytest.approx([830, 590])  # A failed insurer writes no more.
    alder = results["30"].companies["Alder"]
    assert (alder["solvency_lowest"], alder["solvency_after"]) == pytest.approx((0.75, 1.5))
    assert alder["status"] == "breach"


def test_results_print_and_draw():
    results = stress_test(nr.load(ROOT / "examples/supervision.toml"))
    assert "entered the spiral of" in str(results)
    assert "units of €1m" in str(results) and results._repr_html_().count("<table") == 2
    assert len(results.companies) == 10 * len(results)
    for draw in (results.plot, results.worst.plot, results.worst.plot_solvency, results.worst.plot_spirals):
        assert draw().axes[0].get_yticklabels()


def test_the_worst_scenario_has_the_largest_deficit_and_then_the_largest_loss():
    net = market()
    for name, reserve in (("Alder", 10), ("Birch", 1000), ("Cedar", 1), ("Dune", 1)):
        net.add_insurer(name, reserve=reserve)
    scenarios = {
        "most failures": bare(nr.ClaimShock("Cedar", 2), nr.ClaimShock("Dune", 2)),
        "largest loss": bare(nr.ClaimShock("Birch", 500)),
        "largest deficit": bare(nr.ClaimShock("Alder", 30)),
        "that and more": bare(nr.ClaimShock("Alder", 30), nr.ClaimShock("Birch", 50)),
        "mild": bare(nr.ClaimShock("Birch", 5)),
    }
    found = stress_test(net, scenarios)
    assert found.worst.name == "that and more" and "The worst is that and more" in str(found)
