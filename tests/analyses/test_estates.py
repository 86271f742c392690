"""The analyses under "estate": each is right, or refuses."""

import inspect
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import netrisk as nr
from netrisk.cli import main
from tests import reference
from tests.market.rules.test_estates import assert_accounts_add_up
from tests.random_networks import random_estate
from tests.results.test_public_results import ARGUMENTS, market

WORKING = {"default_risk", "run_scenario"}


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
