"""The failure rule "estate": the rulebook against the plain-Python model, its laws, and worked cases."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import netrisk as nr
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import ALIVE, CEDED, DEFICIT, FALL
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.market.scenarios.playback import deficits
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.models.terms import ESTATES
from netrisk.solvers.estates import YearsDebts, clear_estates
from tests import naive_estates
from tests.market.rules.test_rulebook import as_periods
from tests.random_networks import random_estate

SEEDS = st.integers(0, 10**6)


def near(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-6)


def second_path(layout, seed, goal=None):
    """A game that has played two paths, so that anything left over from the first would show."""
    game = new_game(layout.board, goal or layout.goal(layout.names)._replace(play_on=True))
    for key in (seed + 1, seed):
        step(game, DRAW, key)
        met = step(game, REPLAY)
    return game, met


def check_path(seed):
    rng = np.random.default_rng(seed)
    net = random_estate(rng)
    layout = Layout(net, ESTATES)
    paying = [name for name in layout.names if seed % 4 == 0 and rng.random() < 0.3]
    game, _ = second_path(layout.always_paying(paying), seed)
    outcome, companies = naive_estates.play(net, as_periods(layout, game), paying), game.state.companies
    assert dict(zip(layout.names, companies["reserve"], strict=True)) == near(outcome.reserves[-1])
    assert deficits(game.market, companies) == near(list(outcome.policyholders_lose[-1].values()))
    failed = {name: t + 1 for name, t in zip(layout.names, companies["failed"], strict=True) if t != ALIVE}
    assert failed == outcome.failed
    if paying:
        return
    cascade = nr.run_scenario(net, recorded(layout, path_arrays(game), net.horizon))
    for name, path in cascade.reserves.items():
        assert path[1:] == near([reserves[name] for reserves in outcome.reserves])
    assert {failure.company: failure.period for failure in cascade.failures} == failed
    assert all(failure.because_of for failure in cascade.failures if failure.round > 1)
    assert cascade.spillover == near(sum(outcome.policyholders_lose[-1].values()))
    for row in cascade.estates:
        assert row["others_lose"] == near(outcome.others_lose[-1].get(row["company"], 0))
    assert_accounts_add_up(cascade)


def assert_accounts_add_up(cascade):
    for row in cascade.accounts:
        gross = row["own_loss"] + row["assumed"] + row["reinstatement_premiums"]
        assert row["kept"] == near(gross - row["recoveries"] + row["unpaid_recoveries"])
        losses = row["kept"] + row["asset_loss"] + row["sale_loss"] + row["levy"]
        assert row["reserve_after"] == near(row["reserve_before"] + row["income"] + row["support"] - losses)
        borne = sum(flow.amount for flow in cascade.flows if flow.bearer == row["company"])
        assert row["unpaid_recoveries"] == near(borne)
        moves = [move for move in cascade.reactions if move["company"] == row["company"]]
        assert row["sale_loss"] == near(sum(move["amount"] for move in moves if move["what"] == "loses"))
    outside = [move["amount"] for move in cascade.reactions if move["other"] is None]
    assert sum(cascade.accounts.column("support")) == near(sum(outside))


@settings(max_examples=60)
@given(SEEDS)
def test_the_rulebook_and_pulp_equal_the_plain_model(seed):
    check_path(seed)


@settings(max_examples=30)
@given(SEEDS)
def test_the_rulebook_measures_what_a_cascade_shows(seed):
    layout = Layout(random_estate(seed), ESTATES)
    name = layout.names[seed % len(layout.names)]
    cascade = nr.run_scenario(layout.network, sampled(layout.network, seed))
    row = cascade.accounts[name]
    amounts = {DEFICIT: cascade.spillover, CEDED: row["recoveries"]}
    for measure, amount in (amounts | {FALL: row["reserve_before"] - row["reserve_after"]}).items():
        for shift, is_above in ((-1e-5, True), (1e-5, False)):
            assert (
                second_path(layout, seed, layout.loss_goal(measure, amount + shift, name))[1] >= 0
            ) == is_above


def sampled(net, seed):
    layout = Layout(net, ESTATES)
    return recorded(layout, path_arrays(second_path(layout, seed)[0]), net.horizon)


def one_year(seed, horizon=1, change=lambda company: None):
    """A random market with no reaction, fund or random loss, and stated losses that it can only just meet."""
    rng = np.random.default_rng(seed)
    graph = random_estate(rng, reactions=False).to_networkx()
    graph.graph.update(horizon=horizon, periods_per_year=horizon, guarantee_fund=None)
    for peril in graph.graph["perils"]:
        shares = {next(iter(graph)): 1}
        graph.graph["perils"][peril] = {
            "events_per_period": 0,
            "severity": nr.Exponential(1),
            "shares": shares,
        }
    for company in graph.nodes.values():
        company["premium"] /= horizon
        for line in (company, *company.get("lines", {}).values()):
            line.pop("claims_per_period", None)
    for *_, terms in graph.edges(data=True):
        terms.pop("franchise", None)
        if terms.get("share") == 1:
            terms["share"] = 0.95
    perils = list(graph.graph["perils"])
    events = [
        (
            perils[rng.integers(len(perils))],
            {name: rng.lognormal(3, 1.3) for name in graph if rng.random() < 0.7},
        )
        for _ in range(6)
    ]
    return nr.Network.from_networkx(graph), [event for event in events if event[1]]


def played(net, events, *more):
    shocks = [
        nr.EventShock(peril, losses=losses, period=1 + k * net.horizon // len(events))
        for k, (peril, losses) in enumerate(events)
    ]
    return nr.run_scenario(net, nr.Scenario([*shocks, *more], background="none"))


def ends(cascade):
    return {name: path[-1] for name, path in cascade.reserves.items()}


@settings(max_examples=30)
@given(SEEDS)
def test_no_money_is_made_or_lost(seed):
    cascade = played(*one_year(seed))
    positions = sum(row["reserve_after"] + row["unpaid_recoveries"] for row in cascade.accounts)
    outside = sum(row["policyholders_lose"] + row["others_lose"] for row in cascade.estates)
    assert positions == near(sum(max(reserve, 0) for reserve in ends(cascade).values()) - outside)


@settings(max_examples=6)
@given(SEEDS)
def test_there_is_no_cliff_where_a_company_fails(seed):
    net, events = one_year(seed)
    peril, losses = events[0]

    def at(times):
        return played(net, [(peril, {name: times * loss for name, loss in losses.items()}), *events[1:]])

    low, high = 0.0, 30.0
    failing = len(at(low).failures)
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if len(at(middle).failures) == failing else (low, middle)
    before, after, most = at(low), at(high), 3 * (high - low) * sum(losses.values())
    assert abs(after.spillover - before.spillover) <= most
    assert all(abs(max(x, 0) - max(ends(before)[name], 0)) <= most for name, x in ends(after).items())


@settings(max_examples=12)
@given(SEEDS)
def test_capital_never_hurts_and_a_default_never_helps(seed):
    net, events = one_year(seed, horizon=4)
    name, reinsurer = (list(names)[seed % len(names)] for names in (net.companies, net.reinsurers))
    usual = ends(played(net, events))
    richer = ends(played(net.with_reserves({name: net.reserves[name] + seed % 200}), events))
    poorer = ends(played(net, events, nr.DefaultShock(reinsurer, 1 + seed % 4)))
    assert all(poorer[each] - 1e-7 <= usual[each] <= richer[each] + 1e-7 for each in usual)


@settings(max_examples=8)
@given(SEEDS)
def test_periods_do_not_matter(seed):
    yearly, *others = (ends(played(*one_year(seed, horizon))) for horizon in (1, 4, 12))
    assert others == [near(yearly)] * 2


@settings(max_examples=12)
@given(SEEDS)
def test_names_and_orders_do_not_matter_and_nor_does_splitting_a_treaty(seed):
    net, events = one_year(seed, horizon=4)
    old, rng = net.to_networkx(), np.random.default_rng(seed)
    name = {each: f"company {k}" for each, k in zip(old, rng.permutation(len(old)), strict=True)}

    def renamed(amounts):
        return {name[each]: amount for each, amount in reversed(amounts.items())}

    new = nx.MultiDiGraph(**old.graph)
    new.add_nodes_from(sorted(renamed(dict(old.nodes(data=True))).items()))
    for cedent, reinsurer, terms in reversed(list(old.edges(data=True))):
        for part in (0.3, 0.7):
            split = {key: part * terms[key] for key in ("share", "collateral", "recoverable") if key in terms}
            new.add_edge(name[cedent], name[reinsurer], **terms | split)
    for part in (*new.graph["perils"].values(), *new.graph.get("pools", {}).values()):
        part["shares"] = renamed(part["shares"])
    for debt in new.graph.get("debts", ()):
        debt.update(creditor=name[debt["creditor"]], debtor=name[debt["debtor"]])
    other = played(nr.Network.from_networkx(new), [(peril, renamed(losses)) for peril, losses in events])
    assert ends(other) == near(renamed(ends(played(net, events))))


def market(insurers, reinsurers=None, horizon=1, **terms):
    net = nr.Network(horizon, periods_per_year=1, after_failure="estate")
    for name, reserve in insurers.items():
        net.add_insurer(name, reserve=reserve)
    for name, reserve in (reinsurers or {}).items():
        net.add_reinsurer(name, reserve=reserve, **terms)
        net.add_line(name, "own")
    return net


def claims(net, *more, **amounts):
    shocks = [nr.ClaimShock(c, x, line="own" if c in net.reinsurers else None) for c, x in amounts.items()]
    return nr.run_scenario(net, nr.Scenario([*shocks, *more], background="none"))


@pytest.mark.parametrize(("claim", "short"), [(99, 499), (101, 501)])
def test_a_larger_claim_makes_a_larger_deficit(claim, short):
    net = market({"A": 100}, {"R": 50}, recovery=0.5)
    net.add_debt("A", "R", 1000)
    assert claims(net, nr.DefaultShock("R"), A=claim).spillover == near(short)


@pytest.mark.parametrize("shocks", [(), [nr.DefaultShock("R")]])
def test_a_default_does_not_help_the_cedent(shocks):
    net = market({"A": 100}, {"R": 50}, recovery=0.5)
    net.add_treaty("A", "R")
    assert claims(net, *shocks, A=1000).spillover == near(850)


def test_a_reinsurer_that_is_just_short_costs_just_that():
    net = market({"A": 100}, {"R": 50}, recovery=0.5)
    net.add_treaty("A", "R", recoverable=1000)
    assert 100 - ends(claims(net, R=50.01))["A"] == near(0.01 * 1000 / 1050.01)


def test_collateral_is_the_reinsurers_own_money():
    net = market({"A": 500, "B": 500}, {"R": 100})
    net.add_treaty("A", "R", collateral=100)
    net.add_treaty("B", "R")
    assert ends(claims(net, A=100, B=100)) == near({"A": 500, "B": 400, "R": -100})


def test_a_pool_shares_a_claim_and_then_goes_on_without_a_member():
    net = market({"A": 500, "B": 500, "C": 10}, horizon=2)
    net.add_pool("north", {"A": 0.5, "B": 0.3, "C": 0.2})
    cascade = claims(net, nr.ClaimShock("A", 80, 2), A=100)
    assert cascade.accounts["C"]["assumed"] == near(20) and cascade.failed == ("C",)
    assert [*cascade.reserves["A"], *cascade.reserves["B"]] == near([500, 440, 390, 500, 470, 440])


@pytest.mark.parametrize(
    ("kind", "claim", "cedent", "policyholders"),
    [("insurer", 60, 40, 10), ("insurer", 30, 20, 0), ("re", 60, 20, 0)],
)
def test_policyholders_rank_ahead_of_cedents(kind, claim, cedent, policyholders):
    net = market({"A": 500, "M": 50}) if kind == "insurer" else market({"A": 500}, {"M": 50})
    net.add_treaty("A", "M")
    cascade = claims(net, A=40, M=claim)
    assert (500 - ends(cascade)["A"], cascade.spillover) == near((cedent, policyholders))


@pytest.mark.parametrize("lacking", [0.01, 1e-6, 1e-9, 0])
def test_a_closed_ring_of_debts_is_cleared_exactly(lacking):
    net = market({"A": 1, "B": 1})
    net.add_debt("A", "B", 100)
    net.add_debt("B", "A", 100)
    cascade = claims(net, A=2 + lacking)
    assert cascade.failed == ("A", "B")
    assert cascade.estates.column("unpaid_fraction") == near([1, 0.99] if lacking else [0.01, 0])
    assert cascade.estates.column("policyholders_lose") == pytest.approx([lacking, 0], abs=1e-12)
    game = cascade._books.stage.game
    step(game, REPLAY)
    assert game.state.companies["reserve"] == near(list(ends(cascade).values()))


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0.5, 3, 10]))
def test_pulp_clears_debts_of_any_sizes(seed, spread):
    rng = np.random.default_rng(seed)
    owed = rng.lognormal(0, spread, (6, 6)) * (rng.random((6, 6)) < 0.5) * (1 - np.eye(6))
    positions = rng.normal(size=6) * rng.lognormal(0, spread, 6)
    year = YearsDebts(positions, owed.sum(axis=0), np.zeros(6), sparse.csr_array(owed))
    unpaid = clear_estates(year) * year.debts
    lacking = np.clip(owed @ clear_estates(year) - positions, 0, year.debts)
    assert (np.abs(unpaid - lacking) <= 1e-9 * year.sizes).all()


@pytest.mark.parametrize("lacking", [3e-7, 7e-7, 2e-6, 4e-6])
def test_a_company_that_lacks_about_the_solvers_tolerance_pays_nearly_all(lacking):
    owed = sparse.csr_array([[0, 1.0], [0, 0]])
    year = YearsDebts(np.array([0.03 - lacking, -0.03]), np.array([0.06, 1]), np.zeros(2), owed)
    assert clear_estates(year) == pytest.approx([lacking / 0.06, 0.03])


def test_a_company_that_has_failed_stays_failed_when_its_premiums_lift_it():
    net = nr.Network(4, periods_per_year=2, after_failure="estate")
    net.add_insurer("A", reserve=10, premium=30)
    cascade = claims(net, A=50)
    assert cascade.reserves["A"] == near([10, -10, 20, 20, 20])
    assert (cascade.failures[0].deficit, cascade.spillover) == (10, 0)


def test_a_stated_failure_takes_the_reserve_and_no_support_undoes_it():
    net = market({"A": 500}, {"R": 100}, required_capital=50)
    net.add_treaty("A", "R")
    net.add_support("R")
    assert ends(claims(net, nr.FailureShock("R"), A=40)) == near({"A": 460, "R": -40})


@pytest.mark.parametrize("claim", [1e9, 1e22])
def test_a_huge_loss_that_is_made_good_leaves_the_cedent_its_digits(claim):
    net = market({"A": 500}, {"R": 100}, required_capital=80)
    net.add_treaty("A", "R", deductible=7)
    net.add_support("R", cap=math.inf)
    assert ends(claims(net, A=claim)) == near({"A": 493, "R": 100})
