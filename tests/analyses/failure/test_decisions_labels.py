"""A figure that is conditional on a failure says so wherever it is shown."""

import csv
import json

import pytest
from matplotlib.text import Text

import netrisk as nr
from benchmarks.decision_problems import Coast
from netrisk.cli import main

NET, QUICK = Coast(100.0).network, {"rel_error": 0.05, "rng": 1}
GIVEN = "given the failure of A"


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_an_impact_says_what_is_given():
    found = nr.default_impact(NET, "A", **QUICK)
    for part in (
        found,
        found.companies,
        found.losses,
        found.value_at_risk(0.9),
        found.expected_shortfall(0.9),
    ):
        assert GIVEN in str(part)
        assert GIVEN in part._repr_html_()
    assert "not a capital need" in str(found)
    assert GIVEN in texts(found.plot())
    assert GIVEN in texts(found.plot_losses())
    assert found.losses.columns == ("level", "value_at_risk", "expected_shortfall")
    assert set(found.losses.to_pandas()["condition"]) == {GIVEN}


def test_a_breach_is_not_called_a_failure():
    assert "given the solvency breach by A" in str(nr.default_impact(NET, "A", ratio=1, **QUICK).losses)
    found = nr.compare_networks(NET, NET.scaled(1.1), "A", ratio=1, **QUICK)
    for shown in (str(found), texts(found.plot())):
        assert "breach" in shown
        assert "failure" not in shown


def test_a_comparison_says_what_is_given():
    found = nr.compare_networks(NET, NET.scaled(1.1), "A", **QUICK)
    for shown in (str(found), found._repr_html_(), str(found.spillover), texts(found.plot())):
        assert "given the failure" in shown


def test_contagion_is_described_as_shared_exposure():
    for shown in (str(nr.contagion(NET, rng=1)), nr.contagion.__doc__):
        assert "shared exposure" in shown
        assert "systemic_importance" in shown


@pytest.mark.parametrize(("command", "table"), [(["who"], "losses"), (["compare", "m.toml"], "comparison")])
def test_commands_say_what_is_given(command, table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NET.save("m.toml")
    line = [*command, "m.toml", "--target", "A", "--rel-error", "0.05", "--seed", "1"]
    assert main([*line, "--out", "found"]) == 0
    assert GIVEN in capsys.readouterr().out
    with open(f"found/{table}.csv", encoding="utf-8-sig") as file:
        assert GIVEN in next(csv.DictReader(file))["condition"]
    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["given"] == "failure of A"
