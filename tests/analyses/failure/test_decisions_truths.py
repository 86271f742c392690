"""The decision functions on markets with perils, tables, spirals and run-off, against known values."""

import math
from collections import defaultdict

import numpy as np
import pytest

import netrisk as nr
from benchmarks.decision_problems import TOWER_RESERVE, Coast, Listed
from benchmarks.year_problems import tower
from netrisk.analyses.failure import _causes
from netrisk.simulation._playing import play_paths
from tests import reference
from tests.conftest import ROOT
from tests.reference import MARKETS, gap

SEEDS = 16
FUNCTIONS = ["attribution", "impact", "contagion", "comparison", "curve", "required"]
doubts_allowed = pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")


@pytest.fixture(scope="module")
def listed():
    return Listed()


@pytest.fixture(scope="module")
def europe():
    return nr.load(ROOT / "examples/europe.toml")


def assert_calibrated(checks):
    """Errors over their stated size have no bias, and a spread near 1: neither too small nor inflated.

    Honest error bars miss each of these bounds with a chance near 1 in 10,000.
    """
    scores = defaultdict(list)
    for seed in range(SEEDS):
        for name, found, truth in checks(rel_error=0.04, rng=seed, workers=1):
            scores[name].append((found.value - truth) / found.std_error)
    assert scores
    for name, each in scores.items():
        assert abs(np.mean(each)) < 4 / math.sqrt(SEEDS), name
        assert 0.4 < math.sqrt(np.mean(np.square(each))) < 1.72, name


@pytest.mark.parametrize("function", FUNCTIONS)
def test_error_bars_fit_closed_forms_at_a_chance_near_1e_13(function):
    assert_calibrated(getattr(Coast(100.0), function))


@pytest.mark.parametrize("function", [*FUNCTIONS, "breach"])
def test_error_bars_fit_a_spiral_whose_every_path_is_listed(function, listed):
    assert_calibrated(getattr(listed, function))


def test_the_error_of_a_change_in_spillover_is_that_of_its_influence_function(listed):
    size, influences = 400_000, []
    for reserves in (listed.real, listed.stronger):
        fails, losses = listed.outcomes(reserves)
        influences.append(fails * (losses - listed.mean(losses, fails)) / listed.mean(fails))
    error = math.sqrt(listed.mean((influences[1] - influences[0]) ** 2) / size)
    second = listed.network.with_reserves({"R": 110})
    found = nr.compare_networks(listed.network, second, "A", method="crude", samples=size, rng=1)
    assert found.spillover.std_error == pytest.approx(error, rel=0.08)


@pytest.mark.parametrize("seed", range(8))
def test_the_towers_reserve_is_right_and_cheap_on_every_seed(seed):
    """Plain sampling takes about 7 million years for this error."""
    found = nr.required_reserve(tower(), "A", 0.005, rel_error=0.002, rng=seed)
    assert gap(found, TOWER_RESERVE) < 4
    assert found.rel_error <= 0.002
    assert found.samples < 500_000


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [0.21, 100.0])
def test_a_nearly_certain_failure_has_an_interval_that_holds_it(scale, seed):
    _, found, truth = next(Coast(scale).nearly_certain(rel_error=0.02, rng=seed))
    low, high = found.interval()
    assert 0.995 < low <= truth <= high == 1


def test_a_company_is_not_among_its_own_other_failures():
    """Two independent insurers fail with the chances 1/4 and 1/9, and then lack 2 and 3 on average."""
    net = nr.Network(1)
    for name, reserve in (("A", 2), ("B", 3)):
        net.add_insurer(name, reserve=reserve, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    row = nr.contagion(net, rel_error=0.01, rng=1).ranking["A"]
    assert gap(row["other_failures"], 1 / 9) < 4
    assert gap(row["others_loss"], 3 / 9) < 4
    assert row["other_failures"].std_error < 0.005


@pytest.mark.parametrize("name", [name for name, row in MARKETS.items() if "target" in row])
def test_who_is_hurt_on_the_reference_markets(name):
    row, net = MARKETS[name], reference.market(name)
    goal = {"at_least": row.get("at_least"), "ratio": row.get("ratio")}
    found = nr.default_impact(net, row["target"], **goal, rel_error=0.05, rng=1)
    for figure in ("probability", "spillover"):
        assert gap(getattr(found, figure), row[figure], row[f"{figure}_rel_se"]) < 4
        assert getattr(found, figure).rel_error <= 0.05
    deficits = [found.companies[insurer]["deficit"].value for insurer in net.insurers]
    assert sum(deficits) == pytest.approx(found.spillover.value)


@pytest.mark.parametrize("name", ["programme-breach", "spiral-reinsurers", "assets-rated"])
def test_the_likeliest_shock_meets_the_goal_and_is_rarer_than_the_goal_itself(name):
    row, net = MARKETS[name], reference.market(name)
    found = nr.reverse_stress_test(net, row["target"], at_least=row.get("at_least"), ratio=row.get("ratio"))
    reserves = nr.run_scenario(net, found.scenario).reserves
    floors = {
        c: row["ratio"] * net.companies[c].required_capital if "ratio" in row else 0 for c in row["target"]
    }
    met = sum(reserves[c][1:].min() <= floor for c, floor in floors.items())
    assert met >= row.get("at_least", len(floors))
    assert 0.5 < found.return_period * row["probability"] / (net.horizon / net.periods_per_year) < 30


def test_the_reserve_against_a_breach_is_that_against_failure_plus_the_capital():
    coast = Coast(100.0)
    found = nr.required_reserve(coast.network, "A", 1e-14, ratio=1.5, rng=1)
    assert gap(found, coast.reserve(1e-14) + 1.5 * 500) < 4


def test_a_reserve_at_an_atom_of_the_loss_is_found():
    """A keeps 10 of any claim from 10 to 100, and those have the chances from 1e-2 down to 1e-4."""
    net = nr.Network(1)
    net.add_insurer("A", reserve=5, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    net.add_reinsurer("R", reserve=1e9)
    net.add_treaty("A", "R", deductible=10, limit=90)
    found = nr.required_reserve(net, "A", 1e-3, rng=1)
    assert 10 < found.value < 10 + 1e-6
    assert gap(nr.required_reserve(net, "A", 2.5e-5, rng=1), 200 - 90) < 4


def test_a_company_that_is_seldom_struck_needs_no_reserve():
    net = nr.Network(1)
    net.add_insurer("A", reserve=5, claims_per_period=1e-4, severity=nr.Pareto(2))
    found = nr.required_reserve(net, "A", 0.005, rng=1)
    assert found.exact
    assert found.value == 0


def test_a_reserve_allows_for_the_share_of_a_levy_that_it_brings():
    """In a storm of 10, A loses that and r / (r + 20) of B's deficit of 25. So r * r - 15 r = 200."""
    net = nr.Network(1)
    for name, reserve in (("A", 5), ("B", 5), ("C", 20)):
        net.add_insurer(name, reserve=reserve)
    shares = {"A": 0.25, "B": 0.75}
    net.add_peril("storm", events_per_period=nr.Fixed(1), severity=nr.Pareto(4, 4), shares=shares)
    net.set_guarantee_fund(cap=100)
    found = nr.required_reserve(net, "A", 1e-4, rel_error=0.002, rng=1)
    assert gap(found, (15 + math.sqrt(1025)) / 2) < 4


def test_the_sensitivity_to_a_perils_tail_has_the_best_fit_in_the_middle():
    fit = nr.fit_claims(nr.Lomax(3, 5).rvs(1000, rng=1), 1, periods=1000)
    net = nr.Network(1)
    net.add_insurer("A", reserve=500)
    net.add_peril("storm", events_per_period=nr.Fixed(1), severity=nr.Pareto(9), shares={"A": 0.5})
    found = nr.tail_sensitivity(net, "A", "storm", fit, rel_error=0.03, rng=1).probabilities
    assert gap(found[2], fit.severity.sf(1000)) < 4
    assert found[0].value < found[2].value / 3 < found[4].value / 9


def test_a_reinsurers_reserve_allows_for_its_outside_default():
    """Half of a Pareto(4) storm must exceed the reserve in 1% of the 90% of years with no default."""
    net = Coast(0.21).network
    assert gap(nr.required_reserve(net, "R", 0.109, rng=1), 0.5 * 0.01**-0.25) < 4
    with pytest.raises(nr.InputError, match="outside causes"):
        nr.required_reserve(net, "R", 0.05)


@doubts_allowed
def test_contagion_and_impact_agree_on_the_example_market(europe):
    """They differ only by the reinsurer's failures in a later quarter, which are few."""
    options = {"rel_error": 0.15, "rng": 1}
    together = nr.contagion(europe, ["Alder", "Egret Re"], **options)
    who = nr.default_impact(europe, "Alder", **options).companies["Egret Re"]["failed"]
    assert gap(together.matrix["Alder"]["Egret Re"], who.value, who.rel_error) < 4


def test_a_rescue_on_the_example_market_is_just_enough(europe):
    cascade = nr.reverse_stress_test(europe, europe.insurers, at_least=5).cascade
    name = [each for each in cascade.failed if each in europe.insurers][-1]
    found = nr.rescue(cascade, name, 1e-3)
    assert name not in found.cascade.failed
    less = {c: europe.reserves[c] + 0.99 * money for c, money in found.injections.items()}
    assert name in cascade.replay(europe.with_reserves(less)).failed


@doubts_allowed
def test_each_kernel_is_compiled_for_one_signature_whatever_the_model(listed, star):
    for net, name in ((listed.network, "A"), (star, "I3")):
        options = {"method": "crude", "samples": 100, "rng": 1}
        nr.default_attribution(net, name, **options)
        nr.default_impact(net, name, **options)
        nr.contagion(net, **options)
        nr.required_reserve(net, name, 0.1, **options)
    for kernel in (play_paths, _causes.find_causes):
        assert len(kernel.signatures) == 1
