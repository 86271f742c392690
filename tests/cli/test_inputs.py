"""The template, the check, and the guard on every command's inputs."""

import json
import shlex
from argparse import Namespace

import openpyxl
import pytest

import netrisk as nr
from netrisk.cli import main, output
from netrisk.files.model.schema import TABLES
from netrisk.models.advice import advice
from netrisk.models.layers import programmes
from netrisk.plots.towers import towers
from tests import random_networks
from tests.conftest import ROOT
from tests.files.model.test_format2 import whole_market

TEMPLATE = ROOT / "netrisk/cli/template.toml"
LINKED = "format = 2\nhorizon = 12\ninsurers.A.reserve = 9\nperils.wind.file = '{}'"
LOSSES = "event,rate,company,loss\n1,0.1,A,5\n"


@pytest.fixture
def netrisk(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "who book --target Alder --out book",
        "who book --target Alder --out book/../book",
        "why book --target Alder --out book",
        "scenario book --out book",
        "compare m.toml book --target Alder --out book",
        "who m.toml --target A --out .",
        "who m.xlsx --target A --out .",
        "run m.toml --target A --checkpoint losses.csv",
        "run book --target Alder --checkpoint book/run.csv",
        "run m.toml --target A --checkpoint r.html --report r.html",
        "run m.toml --target A --checkpoint network.png --out .",
        "fit sensitivity.csv --amount loss --threshold 1 --out .",
    ],
)
def test_no_command_replaces_an_input(netrisk, tmp_path, line):
    netrisk("init book")
    for name in ("losses.csv", "sensitivity.csv"):
        (tmp_path / name).write_text(LOSSES)
    (tmp_path / "m.toml").write_text(LINKED.format("losses.csv"))
    nr.load("m.toml").save("m.xlsx")
    before = contents(tmp_path)
    status, out, err = netrisk(line)
    assert (status, out, contents(tmp_path)) == (2, "", before)
    assert "left as it is; give another --" in err


def test_a_link_to_an_input_is_seen_through(netrisk, tmp_path):
    netrisk("init book")
    (tmp_path / "results").mkdir()
    (tmp_path / "results/losses.csv").symlink_to(tmp_path / "book/treaties.csv")
    assert "losses.csv is an input" in netrisk("who book --target Alder --out results")[2]


def test_results_may_go_beside_inputs_of_other_names_but_never_over_them(tmp_path):
    def who(args): ...

    (tmp_path / "wind.csv").write_text(LOSSES)
    (tmp_path / "m.toml").write_text(LINKED.format("wind.csv"))
    args, table = Namespace(model=tmp_path / "m.toml", out=tmp_path, command=who), nr.Table(("a",), ())
    output.prepare(args)
    with pytest.raises(nr.InputError, match="wind.csv is an input"):
        output.emit(output.Output("", {"losses": table, "wind": table}), [], args)
    assert {path.name for path in tmp_path.iterdir()} == {"m.toml", "wind.csv"}
    output.emit(output.Output("", {"losses": table}), [], args)
    assert (tmp_path / "losses.csv").exists()


@pytest.mark.parametrize("name", ["m.toml", "m.json", "m.xlsx", "m"])
def test_the_template_is_one_sound_model_in_every_format(netrisk, name):
    assert netrisk(f"init {name}")[0] == 0
    assert nr.load(name) == nr.load(TEMPLATE)
    assert advice(nr.load(name)) == ()


def test_the_workbook_explains_each_column(netrisk):
    netrisk("init m.xlsx")
    book = openpyxl.load_workbook("m.xlsx")
    assert book.sheetnames == [*TABLES, "help"]
    assert all(cell.comment.text for table in TABLES for cell in book[table][1])
    lists = {str(rule.sqref)[0]: rule.formula1 for rule in book["treaties"].data_validations.dataValidation}
    assert (lists["A"][:10], lists["G"]) == ("companies!", '"risk,event,all"')
    for rule in (rule for sheet in book for rule in sheet.data_validations.dataValidation):
        assert max(len(rule.prompt), len(rule.formula1 or "")) <= 255  # Excel calls a longer one damaged.


def test_check_says_what_it_understood_and_draws_each_programme(netrisk, tmp_path):
    net = nr.Network(3, currency="EUR", unit=1e3)
    net.add_reinsurer("Re", reserve=1500)
    for name in ("../a $b$", "A B"):
        net.add_insurer(name, reserve=10, claims_per_period=2, severity=nr.Lomax(2.5, 3))
        net.add_treaty(name, "Re", share=0.6, deductible=5, limit=20, reinstatements=1)
    net.save("m.json")
    status, out, _ = netrisk("check m.json --out pictures")
    assert status == 0
    for words in (
        "thousands of EUR",
        "1,500",
        "lomax(alpha=2.5, scale=3)",
        "20 xs 5",
        "Re 60%",
        "1 free rein",
    ):
        assert words in out
    assert "set periods_per_year=1" in out
    assert {path.name for path in tmp_path.glob("pictures/tower*")} == {"tower-a_b.png", "tower-A_B-2.png"}
    found = json.loads(netrisk("check m.json --json")[1])
    assert (found["model"], found["notes"]) == (net.to_dict(), list(advice(net)))


@pytest.mark.parametrize("net", [whole_market(), random_networks.random_market(3)], ids=["whole", "random"])
def test_every_layer_gets_a_box(net):
    for cedent, layers in programmes(net.treaties).items():
        boxes = [patch for ax in towers(cedent, layers).axes for patch in ax.patches if not patch.get_fill()]
        assert len(boxes) == len(layers)
        assert all(box.get_height() >= 1 for box in boxes)


def test_the_examples_are_files_and_not_links():
    assert not any(path.is_symlink() for path in (ROOT / "examples").rglob("*"))
