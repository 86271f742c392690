"""The compiled rulebook and PuLP's settlement, held to the plain-Python model and to worked cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import ALIVE, CEDED, FALL, NET
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.market.scenarios.playback import Playback
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.models.terms import ESTATES
from tests import naive
from tests.random_networks import random_market, random_network, with_past_claims


def sampled(layout, seed, goal=None):
    """A game in which one plain path has been played to the horizon."""
    game = new_game(layout.board, goal or layout.goal(layout.names)._replace(play_on=True))
    step(game, DRAW, seed)
    step(game, REPLAY)
    return game


def as_periods(layout, game):
    """A game's path as the plain-Python model takes it."""
    kinds = ("factors", "claims", "attritional", "development", "assets")
    periods = [{kind: {} for kind in kinds} | {"events": [], "defaults": []} for _ in range(layout.horizon)]
    path = path_arrays(game)
    for source, starts in zip(layout.sources, path["starts"], strict=True):
        for period, start, stop in zip(periods, starts, starts[1:], strict=False):
            values = path["values"][start:stop].tolist()
            if source.kind == "claims":
                period["claims"][source.name, source.line] = values
            elif source.kind in ("attritional", "development"):
                period[source.kind][source.name, source.line] = values[0]
            elif source.kind in ("factor", "assets"):
                period["factors" if source.kind == "factor" else "assets"][source.name] = values[0]
            elif source.kind == "default" and values:
                period["defaults"].append(source.name)
    for event in path["events"][path["events"]["time"] < layout.horizon]:
        strikes = path["strikes"][event["strike0"] : event["strike1"]]
        losses = {layout.names[row["company"]]: float(row["loss"]) for row in strikes}
        periods[int(event["time"])]["events"].append((layout.sources[event["source"]].name, losses))
    return periods


def assert_balanced(cascade):
    for books in cascade.settlements:
        parts = books.absorbed + books.forgiven + books.collateral + books.borne + books.unallocated
        assert parts == pytest.approx(books.shortfall, rel=1e-9)


def check_path(net, seed):
    layout = Layout(net, ESTATES)
    game = sampled(layout, seed)
    outcome, companies = naive.play(net, as_periods(layout, game)), game.state.companies
    reserves = [outcome.reserves[-1][name] for name in layout.names]
    assert companies["reserve"] == pytest.approx(reserves, rel=1e-7, abs=1e-7)
    failed = {name: t + 1 for name, t in zip(layout.names, companies["failed"], strict=True) if t != ALIVE}
    assert failed == outcome.failed
    cascade = nr.run_scenario(net, recorded(layout, path_arrays(game), net.horizon))
    assert [path[-1] for path in cascade.reserves.values()] == pytest.approx(reserves, rel=1e-7, abs=1e-7)
    assert {failure.company: failure.period for failure in cascade.failures} == failed
    assert_balanced(cascade)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_the_rulebook_equals_the_plain_model_on_markets(seed):
    check_path(random_market(np.random.default_rng(seed)), seed)


@given(st.integers(0, 10**6))
def test_past_claims_develop_under_the_older_failure_rules_too(seed):
    rng = np.random.default_rng(seed)
    check_path(with_past_claims(random_market(rng), rng), seed)


@given(st.integers(0, 10**6), st.booleans())
def test_the_rulebook_equals_the_plain_model_on_the_thesis_networks(seed, contracts):
    check_path(random_network(np.random.default_rng(seed), contracts=contracts), seed)


@given(st.integers(0, 10**6))
def test_one_companys_year_equals_the_plain_models(seed):
    net = random_market(np.random.default_rng(seed))
    layout = Layout(net)
    c = seed % len(layout.names)
    layout = layout.always_paying([c])
    goal = layout.loss_goal(NET, 0.0, layout.names[c])
    game = sampled(layout, seed, goal)
    outcome, company = naive.play(net, as_periods(layout, game), layout.names[c]), game.state.companies[c]
    found = game.state.accounts["gross"].sum(), company["unpaid"], company["total_claims"] + company["unpaid"]
    assert found == pytest.approx((outcome.gross, outcome.unpaid, outcome.net), rel=1e-7, abs=1e-7)
    assert game.state.accounts["net"].sum() == pytest.approx(company["total_claims"], abs=1e-7)
    for shift, met in ((-1e-5, True), (1e-5, False)):
        game = new_game(layout.board, goal._replace(measure=CEDED, threshold=outcome.ceded + shift))
        step(game, DRAW, seed)
        assert (step(game, REPLAY) >= 0) == met


@given(st.integers(0, 10**6))
def test_one_that_always_pays_keeps_its_accounts_below_zero(seed):
    """The others fare as they would beside a huge reserve, and its own falls by as much."""
    layout = Layout(random_market(np.random.default_rng(seed)))
    c, reserves = seed % len(layout.names), layout.market.reserves.copy()
    goal = layout.goal(layout.names[c])
    games = []
    for reserves[c] in (1e-3, 1e7):
        games.append(new_game(layout.with_reserves(reserves).always_paying([c]).board, goal))
        step(games[-1], DRAW, seed)
        assert step(games[-1], REPLAY) == -1
    poor, rich = (game.state.companies["reserve"] - game.market.reserves for game in games)
    assert poor == pytest.approx(rich, abs=1e-6)
    for shift, met in ((-1e-5, True), (1e-5, False)):
        fall = layout.loss_goal(FALL, shift - poor[c], layout.names[c])
        game = new_game(layout.always_paying([c]).board, fall)
        step(game, DRAW, seed)
        assert (step(game, REPLAY) >= 0) == met
    assert games[0].state.companies["failed"].tolist() == games[1].state.companies["failed"].tolist()


@given(st.integers(0, 10**6))
def test_pulp_nets_debts_to_a_reinsurer_that_always_pays_as_the_rulebook_does(seed):
    net = random_network(seed)
    net.netting = 0.6
    layout = Layout(net)
    game = sampled(layout.always_paying(layout.names[-1]), seed)
    compiled = game.state.companies["reserve"].copy()
    Playback(game).play()
    assert game.state.companies["reserve"] == pytest.approx(compiled, rel=1e-7, abs=1e-7)


def market(insurers="", reinsurers="", horizon=1, after_failure="run-off"):
    """Companies with ample reserves, and a peril that only a shock brings on."""
    net = nr.Network(horizon, allocation="gross", after_failure=after_failure)
    for name in insurers:
        net.add_insurer(name, reserve=1e4)
    for name in reinsurers:
        net.add_reinsurer(name, reserve=1e4)
    net.add_peril("wind", events_per_period=1, severity=nr.Exponential(1), shares={insurers[0]: 1})
    return net


def losses(net, *shocks):
    cascade = nr.run_scenario(net, nr.Scenario(shocks, background="none"))
    return {name: path[0] - path[-1] for name, path in cascade.reserves.items()}


def test_a_quota_share_inures_to_a_layer():
    net = market("I", "QX")
    net.add_treaty("I", "Q", share=0.3)
    net.add_treaty("I", "X", deductible=5, limit=20, priority=2)
    assert losses(net, nr.ClaimShock("I", 20)) == pytest.approx({"I": 5, "Q": 6, "X": 9}, rel=1e-11)


@pytest.mark.parametrize(("term", "recovery"), [("ceded", 1.5), ("share", 0.3)])
def test_ceded_comes_before_the_terms_and_share_after_them(term, recovery):
    net = market("I", "R")
    net.add_treaty("I", "R", deductible=1, limit=1.5, **{term: 0.2})
    assert losses(net, nr.ClaimShock("I", 297))["R"] == pytest.approx(recovery, rel=1e-11)


def ring(share, limits):
    net = market("I", "ABC")
    for cedent, reinsurer, limit in zip("ABC", "BCA", limits, strict=True):
        net.add_treaty(cedent, reinsurer, share=share, limit=limit, basis="event")
    return net


@pytest.mark.parametrize("share", [0.9, 0.99 ** (1 / 3), 1 - 1e-6])
def test_a_ring_is_solved_exactly(share):
    kept = losses(ring(share, [np.inf] * 3), nr.EventShock("wind", losses={"A": 1000}))
    first = 1000 * (1 - share) / (1 - share**3)
    assert [kept[name] for name in "ABC"] == pytest.approx([first, first * share, first * share**2], rel=1e-9)


@pytest.mark.parametrize(("limits", "kept"), [((10, 11, 11), (5, 0, 0)), ((11, 10, 11), (4, 1, 0))])
@pytest.mark.parametrize("scale", [1, 1e3])
def test_a_full_ring_goes_round_until_a_limit_is_used_up(limits, kept, scale):
    net = ring(1, [scale * 10 + limit - 10 for limit in limits])
    found = losses(net, nr.EventShock("wind", losses={"A": 5}))
    assert [found[name] for name in "ABC"] == pytest.approx(kept, abs=1e-8)


@pytest.mark.parametrize(("after_failure", "borne"), [("run-off", 240), ("reroute", 0)])
def test_a_failed_panel_members_share(after_failure, borne):
    net = market("I", "RS", 2, after_failure)
    net.add_treaty("I", "R", share=0.6, limit=400)
    net.add_treaty("I", "S", share=0.4, limit=400)
    assert losses(net, nr.FailureShock("R"), nr.ClaimShock("I", 400, 2))["I"] == pytest.approx(borne)


def test_two_events_in_one_period_are_two_occurrences():
    net = market("I", "R")
    net.add_treaty("I", "R", basis="event", deductible=50, limit=250, reinstatements=1)
    assert losses(net, *[nr.EventShock("wind", 300)] * 2)["R"] == pytest.approx(500)
    assert losses(net, *[nr.EventShock("wind", 300)] * 3)["R"] == pytest.approx(500)


def test_a_reinstatement_premium_is_no_loss_for_a_cover_of_a_factor():
    net = nr.Network(1)
    net.add_factor("storm", nr.Exponential(1))
    net.add_insurer("I", reserve=1e3, claims_per_period=nr.Fixed(1), loadings={"storm": 1})
    net.add_reinsurer("R", reserve=1e3)
    net.add_reinsurer("S", reserve=1e3)
    net.add_treaty("I", "R", limit=100, reinstatements=1, reinstatement_premium=30)
    net.add_treaty("I", "S", event="storm")
    cascade = nr.run_scenario(net, nr.Scenario([nr.FactorShock("storm", 100)], background="sampled", rng=1))
    assert [1e3 - cascade.reserves[name][-1] for name in "IRS"] == pytest.approx([30, 70, 0])


def test_no_cedent_loses_more_than_it_was_owed():
    net = nr.Network(1, allocation="gross")
    net.add_insurer("I", reserve=20)
    net.add_reinsurer("R", reserve=10, premium=-100)
    net.add_treaty("I", "R", share=0.5)
    assert losses(net, nr.ClaimShock("I", 10))["I"] == pytest.approx(10)


def test_what_is_kept_keeps_its_digits_beside_a_huge_loss():
    net = market("I", "RS").with_reserves({"R": 1e30, "S": 1e30})
    net.add_treaty("I", "R", share=0.6, deductible=50, basis="event")
    net.add_treaty("I", "S", share=0.4, deductible=50, basis="event")
    assert losses(net, nr.EventShock("wind", 1e22))["I"] == pytest.approx(50)


def test_a_levy_can_fail_a_survivor():
    net = market("IJK").with_reserves({"I": 10, "J": 20, "K": 200})
    net.set_guarantee_fund(cap=55, shares={"I": 1, "J": 1, "K": 1})
    cascade = nr.run_scenario(net, nr.Scenario([nr.ClaimShock("I", 60)], background="none"))
    assert [path[-1] for path in cascade.reserves.values()] == pytest.approx([-50, -5, 170])
    assert [(f.round, f.because_of) for f in cascade.failures] == [(1, ()), (2, ("the guarantee fund",))]
