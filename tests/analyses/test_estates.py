"""The analyses under "estate": each is right, or refuses."""

import inspect
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import netrisk as nr
from netrisk.cli import main
from tests import reference
from tests.market.rules.test_estates import assert_accounts_add_up, near
from tests.random_networks import random_estate
from tests.results.test_public_results import ARGUMENTS, market

WORKING = {"default_risk", "run_scenario", "simulate", "stress_test", "expected_ceded", "compare_networks"}
WORKING |= {"default_attribution", "default_impact", "default_curve", "tail_sensitivity"}
WORKING |= {"market_deficit", "contagion", "loss_distribution", "compare_programmes", "value_treaties"}
WORKING |= {"required_reserve", "systemic_importance", "reverse_stress_test"}


@pytest.mark.parametrize("name", reference.ESTATES)
def test_the_reference_values(name):
    row = reference.ESTATES[name]
    goal = {key: row.get(key) for key in ("at_least", "ratio")}
    risk = nr.default_risk(
        nr.Network.from_dict(row["model"]), row["target"], **goal, rel_error=0.03, rng=1, cascades=2
    )
    for figure in ("probability", "spillover"):
        assert reference.gap(getattr(risk, figure), row[figure], row[f"{figure}_rel_se"]) < 4
    assert_accounts_add_up(risk.cascades[0])
    risk.cascades[0].plot()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("background", ["expected", "median"])
def test_a_background_adds_up_and_can_be_drawn(seed, background):
    net = random_estate(seed)
    shock = nr.ClaimShock(next(iter(net.insurers)), 400)
    cascade = nr.run_scenario(net, nr.Scenario([shock], background=background))
    assert_accounts_add_up(cascade)
    cascade.plot(), cascade.plot_reserves(), net.plot()
    assert cascade.to_dict()["spillover"] == cascade.spillover


def test_the_expected_background_is_the_mean_of_the_paths():
    net = nr.Network(1, after_failure="estate", loading=0)
    for name in "ABC":
        net.add_insurer(name, reserve=1e4, premium=0)
    net.add_line("A", "fire", claims_per_period=2, severity=nr.Exponential(10))
    net.add_line("A", "old", liabilities=100, development=nr.Normal(0.03, 1))
    net.add_treaty("A", "B", share=0.5)
    net.add_treaty("B", "C", share=0.2)
    net.add_pool("north", {"A": 0.25, "B": 0.75})
    kept = {"A": 0.25 * 18 + 3, "B": 0.75 * 18, "C": 2}
    assert nr.run_scenario(net, []).accounts["kept"] == pytest.approx(kept, rel=1e-4)
    del net.graph.nodes["B"]["premium"]
    assert net.premiums["B"] == pytest.approx(kept["B"], rel=1e-4)


def test_every_other_analysis_refuses():
    for name in ARGUMENTS.keys() - WORKING:
        function = getattr(nr, name)
        if next(iter(inspect.signature(function).parameters.values())).annotation is nr.Network:
            arguments = ARGUMENTS[name]()
            arguments[0].after_failure = "estate"
            with pytest.raises(nr.InputError, match="cannot take a model with 'estate'"):
                function(*arguments)
    net = market()
    net.after_failure = "estate"
    risk = nr.default_risk(net, "Alder", rel_error=0.1, rng=1)
    for refused in (
        lambda: risk.save_report("report.html"),
        lambda: nr.default_risk(net, "Alder", method="sdis"),
        lambda: nr.rescue(nr.run_scenario(net, [nr.ClaimShock("Alder", 100)]), "Alder", 1),
        lambda: nr.UnknownLinks(net, {"Alder": {"ceded": 5}}),
    ):
        with pytest.raises(nr.InputError, match="cannot take a model with 'estate'"):
            refused()


def lone(index, **terms):
    net = nr.Network(1, after_failure="estate")
    net.add_insurer(
        "A", reserve=30, required_capital=10, claims_per_period=nr.Fixed(1), severity=nr.Lomax(index, 10)
    )
    if terms:
        net.add_support("A", **terms)
    return net


def test_a_spillover_is_infinite_only_where_that_is_sure():
    assert nr.default_risk(lone(0.9, cap=5), "A", rel_error=0.1, rng=1).spillover.value == float("inf")
    with pytest.raises(nr.InputError, match="cannot tell whether"):
        nr.default_risk(lone(0.9, target=2), "A", ratio=3, rel_error=0.1, rng=1)


def test_a_users_reaction_runs_on_threads_and_in_other_processes():
    net, gift = lone(3), 60.0

    def lifeline(books):
        if books.round == 1 and -gift < books.reserve[0] <= 0:
            books.reserve[0] += gift

    net.add_reaction("lifeline", lifeline)
    run = {"samples": 20_000, "rng": 1, "workers": 2}
    found = nr.default_risk(net, "A", **run).probability
    assert reference.gap(found, (1 + 90 / 10) ** -3) < 4
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert nr.default_risk(net, "A", executor=pool, **run).probability == found


def test_the_command_line_runs_an_estate(tmp_path, capsys):
    lone(3, cap=60).save(tmp_path / "model.toml")
    assert (
        main(
            [
                "run",
                str(tmp_path / "model.toml"),
                "--target",
                "A",
                "--seed",
                "1",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    assert "1 in 1,000" in capsys.readouterr().out.replace("1 in 990", "1 in 1,000")


@pytest.mark.parametrize("seed", range(10))
def test_a_samples_values_are_those_of_its_cascades(seed):
    net = random_estate(seed)
    years = nr.simulate(net, samples=3, rng=seed)
    columns = {
        "reserve": "reserve_after",
        "ceded": "recoveries",
        "unpaid": "unpaid_recoveries",
        "net": "kept",
    }
    columns |= {name: name for name in ("asset_loss", "levy", "sale_loss", "support")}
    values = {name: years.values(name) for name in (*columns, "total", "deficit", "gross")}
    for path in range(3):
        cascade = years.cascade(path)
        accounts = {name: np.array(cascade.accounts.column(name)) for name in cascade.accounts.columns}
        for name, column in columns.items():
            assert values[name][path] == near(accounts[column])
        assert values["total"][path] == near(accounts["reserve_before"] - accounts["reserve_after"])
        assert values["gross"][path] == near(accounts["own_loss"] + accounts["assumed"])
        assert values["deficit"][path, : len(net.insurers)].sum() == near(cascade.spillover)
    assert years.values("asset_loss", by="asset_class").sum(axis=2) == near(values["asset_loss"])
    parts = sum(years.values("net", by=part).sum(axis=2) for part in ("line", "peril"))
    assert parts + values["unpaid"] == near(values["net"])


@pytest.mark.parametrize("seed", range(6))
def test_a_stress_tests_ledger_adds_up(seed):
    net = random_estate(seed)
    shocks = [
        nr.ClaimShock(next(iter(net.insurers)), 150),
        nr.AssetShock("equity", 0.4),
        nr.DefaultShock("R0"),
    ]
    outcome = nr.stress_test(net, {"crash": nr.Scenario(shocks, background="sampled", rng=seed)})["crash"]
    for row in outcome.companies:
        parts = (
            row["first_round"] + row["unpaid_recoveries"] + row["levy"] + row["sale_loss"] - row["support"]
        )
        assert row["loss"] == near(parts) == row["reserve_before"] + row["income"] - row["reserve_after"]
        assert (row["status"] == "failed") == (row["company"] in outcome.failures)
    assert outcome.companies["R0"]["cause"] == "stated"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_a_companys_capital_is_allocated_in_full(seed):
    net = random_estate(seed)
    name = next(iter(net.pools["pool 0"].shares if "pool 0" in net.pools else net.insurers))
    year = nr.loss_distribution(net, name, 0.9, method="crude", samples=2000, rng=seed)
    for loss in ("net", "total"):
        assert sum(map(float, year.allocation(loss=loss).column("capital"))) == near(
            year.capital(loss=loss).value
        )


def group():
    """A's claim is Exponential(20) and it cedes half to its parent P, whose own claim is certain."""
    net = nr.Network(1, periods_per_year=1, after_failure="estate")
    net.add_insurer(
        "A", reserve=50, required_capital=10, claims_per_period=nr.Fixed(1), severity=nr.Exponential(20)
    )
    net.add_insurer("P", reserve=30, attritional=nr.Empirical([10]))
    net.add_insurer("C", reserve=1000)
    net.add_treaty("A", "P", share=0.5)
    net.add_debt("C", "A", 1e-9)
    net.add_support("A", trigger=0, target=0.5, cap=10)
    return net


def test_the_analyses_give_a_groups_closed_forms():
    """P fails from a claim of 40 on, and pays at most 20. A is saved up to 80, and else has 70."""
    net, run, chance = group(), {"rel_error": 0.02, "rng": 1}, np.exp(-4)
    impact = nr.default_impact(net, "A", **run)
    deficit, joint = nr.market_deficit(net, 0.995, **run), nr.contagion(net, ["A", "P"], **run)
    comparison = nr.compare_networks(net, net.without_reactions(), "A", **run)
    years, bad = nr.simulate(net, "A", **run), nr.simulate(net, company="A", **run)
    year, (treaty,) = (
        nr.loss_distribution(net, "A", **run),
        nr.value_treaties(net, "A", loss="net", **run).table,
    )
    more = {"none": [], "rest": [{"reinsurer": "C", "priority": 2, "price": 1}]}
    checks = [
        (nr.required_reserve(net.without_reactions(), "A", 0.005, **run), 20 * np.log(200) - 20),
        (year.unpaid.mean, 10 * np.exp(-2)),
        (year.net.value_at_risk(), 20 * np.log(200) - 20),
        (treaty["margin"], 10 * np.exp(-2) - 10),
        (nr.compare_programmes(net, "A", more, **run).table["rest"]["mean_net"], 10 * np.exp(-2)),
        (impact.probability, chance),
        (impact.companies["A"]["deficit"], 30),
        (impact.companies["A"]["counterparty_loss"], 30),
        (impact.companies["C"]["counterparty_loss"], 1e-9),
        (deficit.mean, 30 * chance),
        (deficit.cap, 20 * np.log(200) - 70),
        (joint.matrix["P"]["A"], np.exp(-2)),
        (joint.counterparties["A"]["counterparty_loss"], 10 * np.exp(-2)),
        (comparison.probability, np.exp(-3.5) - chance),
        (nr.default_attribution(net, "A", **run).probability, chance),
        (nr.default_curve(net, "A", [1, 2], **run).probabilities[1], np.exp(-8)),
        (years.probability(years.values("support", company="A") > 0), np.exp(-3.5) - chance),
        (bad.probability(bad.values("failed", company="A")), chance),
    ]
    for found, truth in checks:
        assert abs(found.value - truth) <= 4 * found.std_error + 1e-6 * truth
    assert impact.companies["P"]["deficit"].value == pytest.approx(0, abs=1e-9)
    with pytest.raises(nr.InputError, match="cannot take a model with 'supports'"):
        nr.required_reserve(net, "A", 0.005)
    assert nr.expected_ceded(net).column("ceded") == near([10])


def test_the_least_claim_that_fails_a_supported_company():
    found = nr.reverse_stress_test(group(), "A")
    assert "A" in found.cascade.failed
    assert found.shocks.column("amount") == pytest.approx([80 - 20], rel=1e-3)  # On top of the expected 20.
    with pytest.raises(nr.InputError, match="cannot take a model with 'supports'"):
        nr.systemic_importance(group())
