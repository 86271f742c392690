"""The covers at today's reserves, the change of lead, and the reverse stress test that starts from them."""

import math
import pickle
from pathlib import Path

import pytest
from scipy import optimize

import netrisk as nr


def coast(storm, reserve=1000.0, insurers=1):
    """Own claims with the tail x^-2, which have the lead in the limit, beside a shared storm."""
    net = nr.Network(1, periods_per_year=1)
    for k in range(insurers):
        net.add_insurer(f"I{k}", reserve=reserve, claims_per_period=1, severity=nr.Lomax(2))
    net.add_peril("storm", events_per_period=1, severity=storm, shares=dict.fromkeys(net.insurers, 1))
    return net


def capped(reserve):
    net = nr.Network(1)
    net.add_insurer("A", reserve=reserve, claims_per_period=1, severity=nr.Lomax(2))
    net.add_reinsurer("R", reserve=1e30)
    net.add_treaty("A", "R", deductible=1000, limit=1e12)
    return net


@pytest.mark.parametrize("storm", [nr.Lomax(3, 100), nr.Lognormal(3, 1.5), nr.Weibull(0.4, 10)], ids=repr)
def test_a_storm_is_blamed_until_own_claims_overtake_it(storm):
    found = nr.asymptotics(coast(storm), "I0")
    first = next(iter(found.covers))
    assert found.factor_sets == (("I0 (own claims)",),)
    assert "storm" in first["cover"] and first["share"] > 0.95 and not first["in_limit"]
    level = optimize.brentq(lambda y: float(storm.hazard(math.exp(y))) - 2 * y, math.log(1e3), 30)
    assert found.differs and 1 / 1.5 < found.crossover / (math.exp(level) / 1000) < 1.5
    assert "far from the limit" in str(found)


def test_the_shares_are_those_of_two_rare_causes():
    """A table's event does it 3 times in a million years, and a claim once."""
    net = nr.Network(1, periods_per_year=1)
    net.add_insurer("A", reserve=1000, claims_per_period=1, severity=nr.Lomax(2))
    events = [{"id": 1, "rate": 3e-6, "losses": {"A": 1500}}, {"id": 2, "rate": 0.1, "losses": {"A": 5}}]
    net.add_peril("quake", table=events)
    found = nr.asymptotics(net, "A")
    quake, claim = list(found.covers)[:2]
    assert "quake" in quake["cover"] and "claim on A" in claim["cover"] and claim["in_limit"]
    assert (quake["share"], claim["share"]) == pytest.approx((0.75, 0.25), abs=0.08)
    assert found.crossover == pytest.approx(1.5, rel=0.15)


def test_several_capped_claims_are_counted_and_the_limit_is_called_far():
    found = nr.asymptotics(capped(2500), "A")
    assert found.exponent == 2 and "3 times" in found.covers.rows[0][0]
    assert "far from the limit" in found.today and "million" in found.today
    assert 1.1 < found.crossover < 1.7  # From 3,000 on it takes four claims, and from 4,000 five.


def test_near_the_limit_nothing_differs():
    found = nr.asymptotics(coast(nr.Lomax(3), 1e5), "I0")
    assert (found.differs, found.crossover) == (False, None) and "far from" not in str(found)
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_the_many_covers_of_a_wide_target_count_as_one():
    """Two of 12 fail by their own claims with the chance 66e-8, and by the storm with 11e-8."""
    net = coast(nr.Lomax(5, 4.23), reserve=100, insurers=12)
    found = nr.asymptotics(net, net.insurers, at_least=2)
    first = next(iter(found.covers))
    assert "2 of the target" in first["cover"] and first["share"] > 0.7 and not found.differs


def test_a_target_that_cannot_fail_has_no_cover():
    net = nr.Network(1)
    net.add_insurer("A", reserve=50, claims_per_period=nr.Fixed(1), severity=nr.Limited(nr.Lomax(2), limit=1))
    found = nr.asymptotics(net, "A")
    assert not found.covers and not found.differs and "no failure was found" in str(found)


def test_the_curve_draws_the_limit_and_the_likeliest_covers():
    curve = nr.default_curve(coast(nr.Lomax(3, 100)), "I0", [1, 1e6], rel_error=0.05, rng=1)
    near, far = curve.theory
    assert "storm" in near["cover"] and "claim" in far["cover"]
    assert (near["approximation"], far["approximation"]) == pytest.approx((1e-6, 1e-18), rel=1e-3, abs=0)
    assert 0.5 < near["cover_chance"] / curve.probabilities[0].value < 2
    labels = " ".join(curve.plot().axes[0].get_legend_handles_labels()[1])
    assert all(words in labels for words in ("leading term", "storm", "claim"))


def stated_return_period(cascade):
    (shock,) = (row for row in cascade.occurrences if row["stated"])
    return shock["return_period"]


def test_no_storm_of_the_example_market_beats_the_reverse_stress_test():
    europe = nr.load(Path(__file__).parents[3] / "examples" / "europe.toml")
    found = nr.reverse_stress_test(europe, europe.insurers, at_least=5)
    assert found.return_period == pytest.approx(stated_return_period(found.cascade))
    assert found.return_period < 990 and found.shocks.column("amount")[0] < 13_700
    assert found.harm_return_period == pytest.approx(1132, rel=0.01)  # By playing each of the 70 storms.
    for years in (500, 600, 700, 800, 0.999 * found.return_period):
        failed = nr.run_scenario(europe, [nr.EventShock("windstorm", return_period=years)]).failed
        assert len(set(failed) & set(europe.insurers)) < 5


def test_a_scenario_of_the_model_is_never_better():
    """The market's losses are often as large as those of the one flood that strikes A."""
    net = nr.Network(1, periods_per_year=1)
    net.add_insurer("A", reserve=100, claims_per_period=1, severity=nr.Lomax(2))
    net.add_insurer("B", reserve=1e6)
    floods = [{"id": 1, "rate": 1e-9, "losses": {"A": 200}}, {"id": 2, "rate": 0.01, "losses": {"B": 300}}]
    net.add_peril("flood", table=floods)
    assert nr.reverse_stress_test(net, "A").return_period == pytest.approx(1e4, rel=0.01)
    net.add_scenario("no chance", shocks=[{"kind": "failure", "company": "A"}])
    net.add_scenario("flood", shocks=[{"kind": "event", "peril": "flood", "id": 1}])
    found = nr.reverse_stress_test(net, "A")
    assert found.return_period == pytest.approx(100) and math.isnan(found.harm_return_period)


def test_the_reverse_stress_test_finds_several_capped_claims():
    found = nr.reverse_stress_test(capped(2500), "A")
    assert len(found.shocks) == 3 and found.cascade.failed == ("A",)
    assert 1 < 12 * found.return_period * 2.8e-18 < 10  # The failure has that chance in a month.
