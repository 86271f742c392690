"""The commands stresses, systemic and fund."""

import json

import pytest

from netrisk.cli import main
from tests.conftest import ROOT

MODEL = str(ROOT / "examples/supervision.toml")


def answer(capsys, command, *flags):
    assert main([command, MODEL, "--json", "--seed", "1", "--workers", "1", *map(str, flags)]) == 0
    return json.loads(capsys.readouterr().out)


def test_stresses_plays_the_scenarios_that_the_flags_ask_for(capsys, tmp_path):
    found = answer(capsys, "stresses", "--only", "storm", "--target", "Cedar", "--out", tmp_path)
    assert [row["scenario"] for row in found["summary"]] == ["storm"]
    assert 0 < found["summary"][0]["probability"]["value"] < 1
    assert {"companies.csv", "stresses.png", "spirals.png"} <= {path.name for path in tmp_path.iterdir()}
    found = answer(capsys, "stresses", "--return-period", 100, "--each-reinsurer-fails")
    assert len(found["summary"]) == 8 and found["summary"][0]["scenario"] == "windstorm 1 in 100: Atlas Re"
    (tmp_path / "mine.toml").write_text(
        'scenarios.mine.shocks = [{ kind = "default", company = "Coral Re" }]'
    )
    assert answer(capsys, "stresses", "--scenarios", tmp_path / "mine.toml")["worst"] == "mine"


def test_systemic_ranks_the_weak_retrocessionaire_first(capsys):
    found = answer(capsys, "systemic", "--rel-error", 0.1)
    assert found["companies"][0]["company"] == "Coral Re"
    shares = sum(row["shapley"]["value"] for row in found["companies"])
    assert shares == pytest.approx(found["counterparty_loss"]["value"])


def test_fund_gives_a_cap_of_at_least_the_fund(capsys):
    found = answer(capsys, "fund", "--level", 0.998, "--rel-error", 0.1)
    assert 0 < found["fund"]["value"] <= float(found["cap"]["value"])


@pytest.mark.parametrize("flags", [["stresses", "--only", "strom"], ["fund", "--level", "99.5"]])
def test_a_bad_flag_is_refused_in_one_line(capsys, flags):
    assert main([flags[0], MODEL, *flags[1:]]) == 2
    assert capsys.readouterr().err.count("\n") == 1
