"""What can be proved impossible, and when a mean spillover loss is infinite."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import ALIVE, DEFICIT, GROSS, NET, UNPAID
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.market.shortcuts.bounds import can_fail, why_impossible
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models.loss_table import LossTable
from tests.random_networks import random_market, random_network

UP_TO_10 = nr.Beta(1, 1, scale=10)


def bounded(net, rng):
    """A layout with few draws, which are mostly at their largest. Some sources stay as they are."""
    layout = Layout(net)
    for number, source in enumerate(layout.sources):
        if source.kind == "default" or rng.random() < 0.05:
            continue
        if source.table is None:
            top = float(source.law.isf(0.03))
            source = replace(source, law=nr.Empirical([top * rng.random(), top, top, top]))
        if source.kind in ("claims", "peril") and (source.table is None or source.table.rates is not None):
            source = replace(source, counts=(nr.Binomial(int(rng.integers(1, 4)), 0.85),) * layout.horizon)
        layout.sources[number] = source
    vars(layout).pop("expected_draws"), vars(layout).pop("work")
    return layout


def barely_safe(layout, company, goal):
    """The layout in which a company has the least reserve at which the goal is called impossible, if any."""

    def at(reserve):
        return layout.with_reserves(
            np.where(np.arange(len(layout.names)) == company, reserve, layout.market.reserves)
        )

    low, high = 1e-2, 1e6
    if not why_impossible(at(high), goal):
        return None
    for _ in range(11):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if why_impossible(at(middle), goal) else (middle, high)
    return at(high)


def check_soundness(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng, contracts=rng.random() < 0.7) if seed % 4 == 0 else random_market(rng)
    layout = bounded(net, rng)
    size = len(layout.names)
    scales = rng.choice([1, 1, 10, 100, 0], size)
    layout = layout.with_reserves(layout.market.reserves * np.maximum(scales, 1))
    layout = layout.always_paying(np.flatnonzero(scales == 0))
    company = int(rng.integers(size))
    goal = layout.goal(layout.names[company])._replace(play_on=True)
    goal.floors[company] = rng.choice([0, 25])
    if (layout := barely_safe(layout, company, goal)) is None:
        return False
    possible, game = can_fail(layout), new_game(layout.board, goal)
    for key in range(60):
        step(game, DRAW, key)
        assert step(game, REPLAY) < 0
        assert possible[game.state.companies["failed"] != ALIVE].all()
    return True


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_no_company_that_fails_on_a_path_is_called_safe(seed):
    check_soundness(seed)


def test_most_bounded_companies_can_be_proved_safe():
    assert sum(map(check_soundness, range(12))) >= 7


def pair(horizon=1, claims=1, severity=None, reserves=(100, 100), **settings):
    net = nr.Network(horizon, **settings)
    net.add_insurer("A", reserve=reserves[0], claims_per_period=claims, severity=severity or nr.Pareto(0.9))
    net.add_reinsurer("R", reserve=reserves[1])
    return net


def possible(net, name, reserve):
    layout = Layout(net.with_reserves({name: reserve}))
    return can_fail(layout)[layout.index[name]]


def assert_fails_only_up_to(net, name, reserve):
    assert possible(net, name, reserve) and not possible(net, name, reserve * 1.001)


@pytest.mark.parametrize("allocation", ["net", "gross"])
def test_limited_covers_cannot_exhaust_a_reinsurer_whose_retrocessionaire_fails(allocation):
    net = pair(24, allocation=allocation)
    net.add_reinsurer("Weak", reserve=1)
    net.add_treaty("A", "R", limit=10, reinstatements=1, layer="low")
    net.add_treaty("A", "R", deductible=10, limit=30, aggregate_limit=25, share=0.4, layer="high")
    net.add_treaty("A", "Weak", deductible=40, layer="top")
    net.add_retrocession("R", "Weak", share=0.3)
    assert_fails_only_up_to(net, "R", 60)
    risk = nr.default_risk(net, "R", rng=1)
    assert (risk.probability.value, risk.probability.exact) == (0, True)


def test_a_rerouted_share_counts_and_a_share_in_run_off_does_not():
    for after_failure, most in (("reroute", 20), ("run-off", 8)):
        net = pair(12, after_failure=after_failure, allocation="gross")
        net.add_reinsurer("Weak", reserve=1)
        for name, share in (("R", 0.4), ("Weak", 0.6)):
            net.add_treaty("A", name, limit=10, reinstatements=1, share=share)
        assert_fails_only_up_to(net, "R", most)


@pytest.mark.parametrize(("allocation", "most"), [("gross", 10), ("net", 110)])
def test_a_reinsurer_with_a_negative_premium_overcharges_only_under_net(allocation, most):
    net = nr.Network(1, allocation=allocation)
    net.add_insurer("A", reserve=20, claims_per_period=nr.Fixed(1), severity=UP_TO_10)
    net.add_reinsurer("R", reserve=10, premium=-100)
    net.add_treaty("A", "R", share=0.5)
    assert_fails_only_up_to(net, "A", most)
    cascade = nr.run_scenario(net, nr.Scenario([nr.ClaimShock("A", 10)], background="none"))
    assert ("A" in cascade.failed) == possible(net, "A", 20) == (allocation == "net")


def test_a_year_table_is_bounded_by_its_worst_year():
    years = [{"events": [{"losses": {"A": loss}} for loss in year]} for year in ([50, 40], [80], [5, 5, 5])]
    net = nr.Network(1, periods_per_year=1)
    net.add_insurer("A", reserve=1)
    net.add_reinsurer("R", reserve=1000)
    net.add_peril("wind", table=LossTable.from_years(years, 10))
    assert_fails_only_up_to(net, "A", 90)
    net.add_treaty("A", "R", basis="event", deductible=20, limit=50, reinstatements=1)
    assert_fails_only_up_to(net, "A", 40)
    assert_fails_only_up_to(net, "R", 50)


def test_a_long_tables_small_events_are_not_overlooked():
    events = [{"id": k, "rate": 0.01, "losses": {"Big": 100 + k}} for k in range(600)]
    net = nr.Network(1)
    for name in ("Big", "Small"):
        net.add_insurer(name, reserve=50)
    net.add_peril("wind", table=[*events, {"id": 600, "rate": 0.01, "losses": {"Small": 1}}])
    assert can_fail(Layout(net)).all()


def test_a_stop_loss_with_a_sure_reinsurer_bounds_the_year():
    net = pair(12)
    net.add_treaty("A", "R", basis="all", aggregate_deductible=70)
    layout = Layout(net)
    assert can_fail(layout)[0] and can_fail(layout.with_reserves([70, 1]).always_paying([1]))[0]
    assert not can_fail(layout.with_reserves([71, 1]).always_paying([1])).any()


def test_a_spiral_is_bounded():
    net = pair(1, nr.Fixed(1), nr.Empirical([100]), after_failure="run-off", allocation="gross")
    net.add_reinsurer("S", reserve=1e6)
    for cedent, reinsurer, share in (("A", "R", 1), ("R", "S", 0.5), ("S", "R", 0.5)):
        net.add_treaty(cedent, reinsurer, share=share)
    assert possible(net, "R", 200 / 3) and not possible(net, "R", 67)


def test_breaches_shocks_and_goals_of_at_least_so_many():
    net = nr.Network(2)
    for name, reserve in (("A", 30), ("B", 15)):
        claims = {"claims_per_period": nr.Fixed(1), "severity": UP_TO_10}
        net.add_insurer(name, reserve=reserve, required_capital=8, **claims)
    layout = Layout(net)
    assert "A cannot fail" in why_impossible(layout, layout.goal(["A", "B"]))
    assert not why_impossible(layout, layout.goal(["A", "B"], at_least=1))
    assert "A cannot be in breach" in why_impossible(layout, layout.goal("A", ratio=1.2))
    assert not why_impossible(layout, layout.goal("A", ratio=1.3))
    for shock in (nr.ClaimShock("A", 10), nr.FailureShock("A")):
        assert not why_impossible(layout.with_shocks([shock]), layout.goal("A"))
    assert why_impossible(layout.with_shocks([nr.ClaimShock("A", 9)]), layout.goal("A"))


def test_goals_of_a_loss():
    net = pair(2, nr.Fixed(1), UP_TO_10)
    net.add_treaty("A", "R", deductible=4)
    layout = Layout(net)
    for measure, largest in ((NET, 8), (GROSS, 20)):
        assert not why_impossible(layout, layout.loss_goal(measure, 0.99 * largest, "A"))
        assert why_impossible(layout, layout.loss_goal(measure, 1.01 * largest, "A"))
    for goal in (layout.loss_goal(UNPAID, 0, "A"), layout.loss_goal(DEFICIT, 0)):
        assert why_impossible(layout, goal) and not why_impossible(layout.with_reserves([1, 1]), goal)


@pytest.mark.parametrize(
    ("horizon", "after_failure", "terms", "target", "finite"),
    [
        (1, "reroute", {}, "A", True),
        (2, "reroute", {}, "A", False),  # The collateral goes with the failed reinsurer.
        (2, "reroute", {}, "R", True),
        (2, "run-off", {}, "A", True),
        (1, "reroute", {"deductible": 500}, "A", True),
        (1, "reroute", {"share": 0.99}, "A", False),
        (1, "reroute", {"limit": 1e9}, "A", False),
        (1, "reroute", {"aggregate_limit": 1e9}, "A", False),
        (1, "reroute", {"collateral": 1e9}, "A", False),
        (1, "reroute", {"basis": "event"}, "A", False),
    ],
)
def test_collateral_makes_the_mean_spillover_finite(horizon, after_failure, terms, target, finite):
    net = pair(horizon, after_failure=after_failure, allocation="gross")
    net.add_treaty("A", "R", **{"collateral": math.inf} | terms)
    layout = Layout(net)
    assert (spillover_indices(layout, layout.goal(target)).min() > 1) == finite


def test_a_book_that_is_ceded_with_collateral_leaves_a_finite_spillover():
    net = pair()
    net.add_treaty("A", "R", collateral=math.inf)
    net.add_insurer("B", reserve=3, claims_per_period=nr.Fixed(1), severity=nr.Exponential(2))
    spillover = nr.default_risk(net, "B", rel_error=0.02, rng=1).spillover
    assert abs(spillover.value - 2) < 4 * spillover.std_error


@pytest.mark.parametrize(("chance", "finite"), [(0, True), (0.01, False)])
def test_collateral_further_up_helps_while_the_reinsurer_lives(chance, finite):
    net = pair(after_failure="run-off", allocation="gross")
    net.add_reinsurer("Front", reserve=5, default_probability=chance)
    net.add_treaty("A", "Front")
    net.add_treaty("Front", "R", deductible=10, collateral=math.inf)
    assert (spillover_indices(Layout(net)).min() > 1) == finite


@pytest.mark.parametrize(("share", "index"), [(1, 3), (0.5, 0.8)])
def test_a_cover_of_a_factor_takes_only_that_factors_tail(share, index):
    net = nr.Network(1)
    net.add_factor("storm", nr.Pareto(0.8))
    net.add_insurer("A", reserve=9, claims_per_period=1, severity=nr.Pareto(3), loadings={"storm": 1})
    net.add_reinsurer("R", reserve=9)
    net.add_treaty("A", "R", event="storm", share=share, collateral=math.inf)
    assert spillover_indices(Layout(net)).min() == index
