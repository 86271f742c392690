"""Choosing and comparing programmes, and a panel's failures, against closed forms and grid searches."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import netrisk as nr
from netrisk.cli import main
from netrisk.solvers.shortfall import Scenarios, Terms, best_shares
from tests import naive
from tests.analyses.company.test_year import INSURER, near, run_off, table_market, year
from tests.conftest import ROOT

SEEDED = {"rng": 1, "workers": 1}
CHARGE, TAIL = 0.06, 0.005


def pareto_market():
    """One claim that exceeds x with the chance 1/x²."""
    network = run_off()
    network.add_insurer("A", reserve=1, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    for name in ("Re", "Other"):
        network.add_reinsurer(name, reserve=1e9)
    return network


def worth(low, high):
    """What a layer saves, as (mean, shortfall). Net and gross rise together, so layers' savings add up."""
    quantile = np.clip(TAIL**-0.5, low, high)
    return 1 / low - 1 / high, quantile - low + (1 / quantile - 1 / high) / TAIL


def offer(low, high, dearness, reinsurer="Re", **terms):
    """At a dearness of 1, its price is just what it saves."""
    mean, shortfall = worth(low, high)
    price = dearness * (mean + CHARGE * (shortfall - mean))
    return {"reinsurer": reinsurer, "deductible": low, "limit": high - low, "price": price, **terms}


def design(offers, network=None, **options):
    return nr.design_programme(network or pareto_market(), "A", offers, **SEEDED | options)


def test_it_buys_just_the_layers_that_save_more_than_their_price():
    offers = [offer(2, 5, 1.05), offer(5, 20, 0.95), offer(20, 50, 1.05), offer(50, 200, 0.95, share=0.7)]
    network = pareto_market()
    found = design(offers, network)
    assert found.shares == (0, 1, 0, 0.7) and not found.local
    assert [treaty.share for treaty in found.network.treaties] == [1, 0.7] and not network.treaties
    saving = found.price * (1 / 0.95 - 1)
    assert near(found.saving, saving) and near(found.cost, 2 + CHARGE * (2 * TAIL**-0.5 - 2) - saving)
    assert near(found.check.ceded.mean, worth(5, 20)[0] + 0.7 * worth(50, 200)[0])
    costs, capitals = (
        [x.value for x in found.frontier.column(name)] for name in ("expected_cost", "capital")
    )
    assert len(costs) > 2 and costs == sorted(costs) and capitals == sorted(capitals, reverse=True)


def test_an_optimum_between_the_ends():
    """With normal lines, the share s that is kept of one gives a shortfall of k √(3² + (4 s)²)."""
    network = run_off()
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Re", reserve=1e9)
    network.add_line("A", "motor", attritional=stats.norm(100, 3))
    network.add_line("A", "fire", attritional=stats.norm(50, 4))
    k, kept = stats.norm.pdf(stats.norm.ppf(1 - TAIL)) / TAIL, 0.4
    margin = 0.5 * k * 16 * kept / np.hypot(3, 4 * kept)
    quota = {"reinsurer": "Re", "basis": "all", "covers": ["fire"], "price": 50 + margin}
    assert design([quota], network, cost_of_capital=0.5).shares[0] == pytest.approx(1 - kept, abs=0.02)


def test_no_part_of_a_loss_is_ceded_twice():
    offers = [offer(10, 30, 0.8), offer(10, 30, 0.7, "Other", share=0.6)]
    assert design(offers).shares == pytest.approx((0.4, 0.6))
    network = pareto_market()
    network.add_treaty("A", "Re", deductible=25, limit=100, share=0.5)
    assert design(offers, network).shares == pytest.approx((0, 0.5))


def test_a_budget_goes_to_the_best_value_first():
    offers = [offer(10, 30, 0.8), offer(30, 100, 0.5)]
    budget = offers[1]["price"] + 0.25 * offers[0]["price"]
    found = design(offers, budget=budget)
    assert found.shares == pytest.approx((0.25, 1)) and found.price <= budget * (1 + 1e-12)
    assert design(offers, budget=0).shares == (0, 0)
    assert design(offers, budget=budget, least_share=0.5).shares == pytest.approx((0, 1))


def test_a_least_share_may_be_worth_rounding_up_to():
    offers = [offer(10, 30, 0.8), offer(10, 30, 0.7, "Other", share=0.8)]
    assert design(offers, least_share=0.3).shares == pytest.approx((0.3, 0.7))


def test_a_cap_on_a_reinsurer():
    offers = [offer(10, 30, 0.8), offer(10, 30, 0.7, "Other")]
    assert design(offers, reinsurer_cap=8).shares == pytest.approx((0.4, 0.4))
    assert design(offers, reinsurer_cap={"Other": 5}).shares == pytest.approx((0.75, 0.25))


def test_a_ceiling_on_the_shortfall():
    offers, ceiling = [offer(10, 100, 1.5)], 2 * TAIL**-0.5 - 0.5 * worth(10, 100)[1]
    assert design(offers, max_shortfall=ceiling).shares[0] == pytest.approx(0.5, abs=0.01)
    with pytest.raises(nr.InputError, match="the least within the other limits was about 1[12]"):
        design(offers, max_shortfall=5)


def test_a_weak_reinsurer_against_a_grid_search():
    """Weak is cheap, but it has the same events and little capital. Here numpy plays 400,000 years."""
    network = run_off()
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Weak", reserve=40)
    network.add_reinsurer("Strong", reserve=1e9)
    shares = {"A": 0.8, "Weak": 0.2}
    network.add_peril("wind", events_per_period=nr.Fixed(1), severity=nr.Pareto(2, 2), shares=shares)
    layer = {"basis": "event", "deductible": 10, "limit": 90}
    offers = [layer | {"reinsurer": "Weak", "price": 1.2}, layer | {"reinsurer": "Strong", "price": 1.6}]
    market = 2 * ((np.arange(400_000) + 0.5) / 400_000) ** -0.5
    covered = np.clip(0.8 * market - 10, 0, 90)

    def cost(weak, strong):
        paid = np.minimum((40 + 1.2 * weak) / (0.2 * market + weak * covered), 1)
        net = 0.8 * market - covered * (weak * paid + strong)
        shortfall = np.partition(net, -2000)[-2000:].mean()
        return 1.2 * weak + 1.6 * strong + net.mean() + CHARGE * (shortfall - net.mean())

    grid = [(a / 10, b / 10) for a in range(11) for b in range(11 - a)]
    best, found = min(grid, key=lambda shares: cost(*shares)), design(offers, network)
    assert 0 < best[0] < 1 and found.shares == pytest.approx(best, abs=0.1)
    assert cost(*found.shares) <= cost(*best) * 1.001
    assert found.local and "local" in str(found)


def test_inuring_on_a_year_table_against_a_grid_search():
    network, years = table_market()
    network.add_reinsurer("Strong", reserve=1e9)
    offers = [
        {"reinsurer": "Strong", "basis": "event", "deductible": 60, "limit": 100, "price": 2.0},
        {"reinsurer": "Strong", "basis": "all", "priority": 2, "aggregate_deductible": 30, "price": 9.0},
    ]

    def cost(shares):
        bought = network.copy()
        for terms, share in zip(offers, shares, strict=True):
            if share:
                bought.add_treaty("A", **terms, share=share)
        model = naive.snapshot(bought)
        net = np.sort([naive.play(model, [{"events": [("wind", x) for x in xs]}], "A").net for xs in years])
        return np.dot(shares, [2, 9]) + net.mean() + 0.2 * (net[-10:].mean() - net.mean())

    found = design(offers, network, cost_of_capital=0.2, level=0.95)
    assert found.local and found.cost.exact and found.cost.value == pytest.approx(cost(found.shares))
    assert found.cost.value <= min(map(cost, itertools.product([0, 1 / 3, 2 / 3, 1], repeat=2))) * 1.0001


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(0, 1))
def test_grouped_scenarios_reach_the_optimum_of_the_whole_programme(seed, charge):
    rng = np.random.default_rng(seed)
    parts, weights = rng.pareto(2, (150, 4)), rng.dirichlet(np.ones(150))
    prices, base = weights @ parts * rng.uniform(0.9, 2, 4), parts.sum(axis=1) + rng.random(150)
    terms = Terms(prices, charge, 0.1, np.ones((1, 4)), np.array([2.5]), np.zeros(4))
    found = best_shares(Scenarios(weights, base, -parts), terms, np.zeros(4), np.zeros(4), np.ones(4))
    costs = np.r_[prices - (1 - charge) * weights @ parts, charge, charge * weights / 0.1]
    rows = np.vstack([np.c_[-parts, -np.ones(150), -np.eye(150)], np.r_[np.ones(4), np.zeros(151)]])
    whole = optimize.linprog(costs, rows, np.r_[-base, 2.5], bounds=[(0, 1)] * 4 + [(0, None)] * 151)
    assert found.cost == pytest.approx(whole.fun + (1 - charge) * weights @ base, rel=1e-4)


def test_programmes_are_compared_on_the_same_years():
    cheap, dear = offer(10, 100, 0.8), offer(10, 100, 0.81, "Other")
    named = {"cheap": [cheap], "dear": [dear], "none": []}
    found = nr.compare_programmes(pareto_market(), "A", named, **SEEDED)
    assert found.best == "cheap" and len(found.networks["dear"].treaties) == 1
    assert found.table["dear"]["saving"].value == pytest.approx(cheap["price"] - dear["price"])
    assert near(found.table["none"]["saving"], -cheap["price"] / 4)
    assert near(found.table["cheap"]["expected_shortfall"], 2 * TAIL**-0.5 - worth(10, 100)[1])


@pytest.mark.parametrize(("step", "percent"), list(enumerate([0.002, 0.01, 0.05, 0.24, 1.2, 4.2, 4.2])))
def test_a_credit_quality_step_is_a_chance_of_default(step, percent):
    network = pareto_market()
    network.add_reinsurer("Rated", reserve=1e9, credit_quality_step=step)
    network.add_treaty("A", "Rated", limit=1)
    assert near(year(network, samples=8000).unpaid.mean, percent / 100)


def test_a_panel_that_shares_the_peril():
    """Re pays 45 xs 5 and has a like loss of its own, so it fails in events above 30."""
    network = run_off()
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Re", reserve=55, default_probability=0.002)
    shares = {"A": 0.5, "Re": 0.5}
    network.add_peril("wind", events_per_period=nr.Fixed(1), severity=nr.Pareto(3, 12), shares=shares)
    network.add_treaty("A", "Re", basis="event", deductible=5, limit=45)
    found = nr.panel_risk(network, "A", **SEEDED)
    edges = np.geomspace(1e-15, 1, 200_001)
    loss, chances = 6 * np.sqrt(edges[1:] * edges[:-1]) ** (-1 / 3), np.diff(edges)
    owed = np.clip(loss - 5, 0, 45)

    def capital(default, paid):
        net, weights = np.r_[loss, loss - paid * owed], np.outer([default, 1 - default], chances).ravel()
        order = np.argsort(-net)
        worst = np.diff(np.minimum(weights[order].cumsum(), TAIL), prepend=0)
        return worst @ net[order] / TAIL - weights @ net

    fails = 1 - 0.998 * (1 - (6 / 30) ** 3)
    truths = (
        capital(0, 1),
        capital(0.002, 1),
        capital(fails, 1),
        capital(0.002, np.minimum(55 / (loss + owed), 1)),
    )
    for row, truth in zip(found.table, truths, strict=True):
        assert near(row["capital"], truth), row["panel"]
        assert near(row["extra_capital"], truth - truths[0]), row["panel"]
    member = found.members["Re"]
    assert member["stated"] == pytest.approx(0.002) and near(member["modelled"], fails)
    assert member["given_worst_years"].value == pytest.approx(1)


def test_a_panel_that_cannot_fail_costs_exactly_nothing():
    network = pareto_market()
    network.add_treaty("A", "Re", deductible=5, limit=20)
    extra = nr.panel_risk(network, "A", samples=8000, **SEEDED).table.column("extra_capital")
    assert [(each.value, each.exact) for each in extra] == [(0, True)] * 4


def test_a_member_that_no_loss_can_exhaust_fails_just_as_stated():
    network = pareto_market()
    network.add_reinsurer("Rated", reserve=100, credit_quality_step=4)
    network.add_treaty("A", "Rated", deductible=5, limit=20)
    network.add_treaty("A", "Re", deductible=25, limit=20)
    chances = nr.panel_risk(network, "A", samples=8000, **SEEDED).members.column("modelled")
    assert all(each.exact for each in chances)
    assert [each.value for each in chances] == pytest.approx([0.012, 0])


@pytest.mark.parametrize(
    ("offers", "options", "words"),
    [
        ([], {}, "no offer"),
        (offer(1, 2, 1), {}, "a list"),
        ([{"reinsurer": "Re"}], {}, "offer 1.*price"),
        ([offer(1, 2, 1), offer(1, 2, 1, "Nobody")], {}, "offer 2.*Nobody"),
        ([offer(1, 2, 1, limt=3)], {}, "limt"),
        ([offer(1, 2, 1, cedent="A")], {}, "leave out cedent"),
        ([offer(1, 2, 1, share=1.5)], {}, "share"),
        ([offer(1, 2, 1)] * 501, {}, "limit of 500"),
        ([offer(1, 2, 1)], {"budget": -1}, "budget"),
        ([offer(1, 2, 1)], {"cost_of_capital": -0.1}, "cost_of_capital"),
        ([offer(1, 2, 1)], {"least_share": 10}, "least_share"),
        ([offer(1, 2, 1)], {"reinsurer_cap": {"Nobody": 1}}, "Nobody"),
        ([offer(1, 2, 1)], {"loss": "gross"}, "loss"),
    ],
)
def test_bad_offers_and_limits(offers, options, words):
    with pytest.raises(nr.InputError, match=words):
        design(offers, **options)


def test_other_refusals():
    with pytest.raises(nr.InputError, match="no reinsurer"):
        nr.panel_risk(pareto_market(), "A")
    with pytest.raises(nr.InputError, match="programme 'twice'"):
        nr.compare_programmes(pareto_market(), "A", {"twice": [offer(1, 5, 1), offer(2, 6, 1, "Other")]})
    network = pareto_market()
    network.add_line("A", "wild", claims_per_period=1, severity=nr.Pareto(0.9))
    with pytest.raises(nr.InputError, match="infinite"):
        design([offer(1, 2, 1)], network)


def answer(capsys, command, *flags):
    common = [
        str(INSURER),
        "--company",
        "Alder",
        "--json",
        "--seed",
        "1",
        "--workers",
        "1",
        "--samples",
        "8000",
    ]
    assert main([command, *common, *map(str, flags)]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_commands(capsys, tmp_path):
    examples, saved = ROOT / "examples", tmp_path / "bought.toml"
    flags = "--offers", examples / "offers.csv", "--budget", 5, "--reinsurer-cap", 50, "Boreal"
    found = answer(capsys, "design", *flags, "--save", saved, "--out", tmp_path)
    assert 0 < found["price"] <= 5 + 1e-9 and found["shares"][1] <= 0.2
    assert len(nr.load(saved).treaties) == 3 + np.count_nonzero(found["shares"])
    flags = "--programme", examples / "cheap.csv", "--programme", examples / "strong.csv"
    found = answer(capsys, "programmes", *flags, "--out", tmp_path)
    assert [row["programme"] for row in found["programmes"]] == ["as it is", "cheap", "strong"]
    extra = [row["extra_capital"]["value"] for row in answer(capsys, "panel", "--out", tmp_path)["panel"]]
    assert extra == sorted(extra)
    assert {"frontier.png", "costs.png", "panel.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_bad_file_of_offers_is_named_with_its_row(capsys, tmp_path):
    (tmp_path / "offers.csv").write_text("reinsurer,limit,price\nAtlas,10,1\nAtlas,ten,1\n")
    assert main(["design", str(INSURER), "--company", "Alder", "--offers", str(tmp_path / "offers.csv")])
    message = capsys.readouterr().err
    assert "offers.csv" in message and "row 3" in message
