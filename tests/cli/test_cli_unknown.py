"""The command links, its files, and the note that follows a reconstructed network everywhere."""

import json

import pytest

import netrisk as nr
from netrisk.cli import main
from netrisk.models.reconstructed import NOTE
from tests.conftest import ROOT

MODEL, TOTALS = str(ROOT / "examples/links.toml"), str(ROOT / "examples/links-totals.csv")
QUICK = {"samples": 2000, "method": "crude", "rng": 1, "workers": 1}


@pytest.fixture(scope="module")
def drawn():
    return nr.UnknownLinks(nr.load(MODEL), TOTALS).draw("random", 1)


def test_the_command_compares_networks_and_saves_the_worst(capsys, tmp_path):
    flags = "--scenario storm --target Cedar --networks 2 --rel-error 0.1 --seed 1 --workers 1 --kind worst"
    saved = str(tmp_path / "worst.toml")
    assert (
        main(["links", MODEL, TOTALS, *flags.split(), "--json", "--save", saved, "--out", str(tmp_path)]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    rows = {row["quantity"]: row for row in found["spread"] if row["kind"] == "all"}
    assert rows["probability"]["sampling_error"] > 0 and NOTE in found["notes"]
    assert found["worst"]["proven"] and rows["deficit"]["highest"] <= found["worst"]["bound"]
    assert {"spread.png", "worst_links.png", "values.csv"} <= {path.name for path in tmp_path.iterdir()}
    with pytest.warns(nr.ReliabilityWarning, match=NOTE):
        assert nr.stress_test(nr.load(saved)).worst.cascade.spillover == pytest.approx(found["worst"]["harm"])
    assert main(["scenario", saved, "--scenario", "storm"]) == 0
    assert capsys.readouterr().out.count(NOTE) == 1


def test_files_are_read_as_spreadsheets_write_them(tmp_path):
    (tmp_path / "totals.csv").write_text("Company;Ceded;Assumed;Notes\nAlder;1.200,5;;x\nAtlas Re;;1.000,0\n")
    (tmp_path / "known.csv").write_text("cedent,reinsurer,premium\nAlder,Atlas Re,1000\n")
    links = nr.UnknownLinks(nr.load(MODEL), tmp_path / "totals.csv", known=tmp_path / "known.csv")
    paid = {treaty.reinsurer: treaty.share * treaty.price for treaty in links.draw().treaties}
    assert paid == pytest.approx({"Atlas Re": 1000, "Rest of world": 200.5})


@pytest.mark.parametrize(
    "text, words",
    [
        ("company,ceded\nAlder,lots", "row 2, column ceded"),
        ("company,ceded\nAlder,1\nAlder,2", "row 3: 'Alder' has a row already"),
        ("company,ceeded\nAlder,1", "row 1: unknown column 'ceeded'"),
        ("company,ceded\n,1", "row 2: company is missing"),
        ("company,ceded\nAlder,1,2", "row 2: a cell is under no header"),
        ("company,ceded,assumed\nAtlas Re,5,5", "ceded by 'Atlas Re'"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(text, words, capsys, tmp_path):
    (tmp_path / "totals.csv").write_text(text)
    assert main(["links", MODEL, str(tmp_path / "totals.csv")]) == 2
    error = capsys.readouterr().err
    assert words in error and error.count("\n") == 1


def test_saving_never_replaces_the_model(capsys, tmp_path):
    nr.load(MODEL).save(path := str(tmp_path / "model.toml"))
    assert main(["links", path, TOTALS, "--save", path]) == 2
    assert not nr.load(path).treaties


@pytest.mark.parametrize("name", ["copy.toml", "copy.json", "copy.xlsx", "folder"])
def test_a_saved_copy_is_still_reconstructed(drawn, name, tmp_path):
    drawn.save(tmp_path / name)
    again = nr.load(tmp_path / name).scaled(0.2)
    again.title = "Another title"
    with pytest.warns(nr.ReliabilityWarning, match=NOTE):
        assert NOTE in str(nr.default_risk(again, "Cedar", **QUICK))
    with pytest.raises(nr.InputError, match="has reconstructed links already"):
        nr.UnknownLinks(again, TOTALS)


@pytest.mark.parametrize(
    "analysis",
    [
        nr.expected_ceded,
        nr.stress_test,
        lambda net: nr.run_scenario(net, []),
        lambda net: nr.asymptotics(net, "Cedar"),
        lambda net: nr.default_impact(net, "Cedar", **QUICK),
        lambda net: nr.contagion(net, **QUICK),
        lambda net: nr.systemic_importance(net, **QUICK),
    ],
)
def test_any_analysis_warns_of_reconstructed_links(drawn, analysis):
    with pytest.warns(nr.ReliabilityWarning) as caught:
        analysis(drawn)
    assert NOTE in [str(each.message) for each in caught]


def test_a_market_with_its_own_links_has_no_such_note():
    assert NOTE not in str(nr.stress_test(nr.load(MODEL)))


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_printed_stresses_and_the_report_say_it(drawn, tmp_path):
    results = nr.stress_test(drawn)
    for result in (results, results.worst, results.worst.cascade, nr.run_scenario(drawn, [])):
        assert str(result).count(NOTE) == 1
    nr.default_risk(drawn, "Cedar", rel_error=0.2, rng=1, workers=1).save_report(tmp_path / "page.html")
    assert "links of this market are reconstructed" in (tmp_path / "page.html").read_text("utf-8")
