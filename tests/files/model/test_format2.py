"""Format 2 in all four kinds of file: round trips, loss tables beside a model, notes and damage."""

import csv
import json
import math
import shutil
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.files.cells import sheets
from netrisk.files.losses.reader import read_loss_table
from netrisk.files.model import links
from netrisk.files.model.schema import TABLES
from netrisk.files.model.storage import files_of, load_scenarios
from netrisk.files.model.tabular import from_sheets
from netrisk.models.contracts import Treaty
from netrisk.models.distributions import Beta, Empirical, Gamma, Limited, Mixture
from netrisk.models.loss_table import LossTable
from netrisk.models.records import defaults
from tests import random_networks, reference
from tests.files.model.test_files import COMPANIES, FORMATS, RELEASED, clean, everything, folder

UNCERTAIN = {"mean": 5, "exposure": 90, "sd_independent": 2, "sd_correlated": 1}


def whole_market():
    """Every feature of format 2, with awkward names."""
    net = nr.Network(
        2,
        periods_per_year=2,
        allocation="gross",
        after_failure="run-off",
        title="=1",
        currency="EUR",
        unit=1e6,
    )
    net.add_factor("f", Gamma(2, 3))
    net.add_asset_class("[equity]", nr.StudentT(4, 0.1, -0.01))
    net.add_insurer("A", reserve=90, premium=1.234, required_capital=50, assets={"[equity]": 7})
    net.add_insurer("B; C", reserve=80, claims_per_period=1, severity=Beta(2, 3, 10))
    net.add_reinsurer("R", reserve=500, default_probability=0.01, recovery=0.4)
    net.add_reinsurer("S", reserve=400, credit_quality_step=0, recovery=0)
    history = Empirical(np.arange(1, 30) / 7, np.arange(29) + 1, nr.Pareto(2, 4), 4)
    mixed = Mixture([Limited(history, 0.5), Mixture([stats.lomax(3)]), Empirical([2.5])], [0.5, 0.25, 0.25])
    net.add_line("A", "a; b", claims_per_period=[1, nr.Fixed(2)], severity=mixed, loadings={"f": 0.5})
    net.add_line("R", "007", claims_per_period=nr.NegativeBinomial(2, 3), severity=history)
    net.add_line("R", "idle", severity=stats.poisson(3, loc=1))
    counts = [nr.Binomial(2, 0.1), 0]
    net.add_peril("wind", events_per_period=counts, severity=nr.Lomax(2), shares={"A": 0.1, "R": 0})
    events = [
        {"id": "007", "rate": 0.1, "losses": {"A": UNCERTAIN, "B; C": 1 / 3, "S": 0}},
        {"id": 8, "rate": 0, "losses": {}},
        {"id": "8.0", "rate": 0.5, "losses": {"A": 1}},
    ]
    net.add_peril("quake", table=events)
    twice = [{"id": 2**60, "date": 0.5, "losses": {name: 4}} for name in "AR"]
    years = [{"events": twice}, {"weight": 0.3, "events": twice[:1]}]
    net.add_peril("flood", table=LossTable.from_years(years, 10))
    net.add_treaty("A", "R", share=0.3, basis="all", covers=["a; b", "wind"], price=2, recoverable=3)
    terms = {"limit": 9, "reinstatements": 2, "reinstatement_premium": [0, 1.125], "ceded": 0.5}
    net.add_treaty("A", "S", priority=2, basis="event", covers=["quake", "flood"], franchise=1, **terms)
    net.add_treaty("R", "S", limit=5, reinstatements=1, reinstatement_premium=[2], collateral=math.inf)
    net.set_guarantee_fund(cap=math.inf, shares={"A": 2})
    net.add_scenario("each", each_reinsurer_fails=True, description="One,\nthen another.\n")
    shocks = [
        {"kind": "event", "peril": "quake", "id": "007", "period": 2},
        {"kind": "event", "peril": "quake", "id": "8"},
        {"kind": "event", "peril": "wind", "losses": {"A": 1.125, "B; C": 2}},
        {"kind": "assets", "asset_class": "[equity]", "loss": -0.3},
        {"kind": "claim", "company": "R", "line": "007", "amount": 5},
        {"kind": "factor", "factor": "f", "value": 3},
    ]
    net.add_scenario("all", background="none", each_reinsurer_fails=False, shocks=shocks)
    return net


@pytest.mark.parametrize("name", FORMATS)
def test_every_feature_comes_back(tmp_path, name):
    net = whole_market()
    net.save(tmp_path / name)
    assert nr.load(tmp_path / name) == net
    assert nr.load(tmp_path / name).to_dict() == net.to_dict()
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_random_markets_come_back(tmp_path_factory, name, seed):
    net, path = random_networks.random_market(seed), tmp_path_factory.mktemp("trip") / name
    net.save(path)
    assert nr.load(path) == net


@pytest.mark.parametrize("name", reference.MARKETS)
def test_the_reference_markets_load(name):
    net = reference.market(name)
    assert nr.Network.from_dict(net.to_dict()) == net
    assert len(net.treaties) == len(reference.MARKETS[name]["model"]["treaties"])


def test_a_model_that_needs_nothing_new_is_written_as_released(tmp_path):
    assert json.dumps(everything().to_dict()) == json.dumps(json.loads((RELEASED / "model.json").read_text()))
    everything().save(tmp_path)
    assert {f.name for f in tmp_path.iterdir()} == {f.name for f in (RELEASED / "model").iterdir()}
    for file in tmp_path.iterdir():
        ours, released = (pd.read_csv(f, dtype=str) for f in (file, RELEASED / "model" / file.name))
        assert set(ours) == set(released)
        assert sorted(ours[list(released)].to_csv(index=False).split("\n")) == sorted(
            released.to_csv(index=False).split("\n")
        )


def test_each_term_of_a_treaty_has_a_column():
    assert set(TABLES["treaties"]) == set(defaults(Treaty))


def test_a_folder_keeps_nothing_of_an_earlier_model(tmp_path):
    whole_market().save(tmp_path)
    (tmp_path / "lines.csv").rename(tmp_path / "Lines.CSV")
    clean().save(tmp_path)
    assert nr.load(tmp_path) == clean()


def test_data_frames_hold_format_2(tmp_path):
    whole_market().save(tmp_path)
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in tmp_path.iterdir()}
    tables["treaties"]["covers"] = [["a; b", "wind"], ("quake", "flood"), None]
    assert nr.Network.from_tables(tables) == whole_market()


def test_lists_and_laws_as_people_type_them(tmp_path):
    net = nr.load(
        folder(
            tmp_path,
            "name;kind;reserve\nA;Insurer;1,5\nR;reinsurer;9\n",
            "cedent;reinsurer;Basis;covers;limit;reinstatements;reinstatement premium\n"
            'A;R;All;"fire; motor";5;2;"0; 1,5"\n',
            lines="company,name,claims_per_period,severity,severity_components\n"
            "A,fire,1,mixture,small; past\nA,motor,1,small,\n",
            laws="name,family,scale,values\nsmall,exponential,2,\npast,empirical,,history\n",
            lists="name,value\nhistory,3\nhistory,40\n",
        )
    )
    treaty, lines = net.treaties[0], net.insurers["A"].lines
    assert (treaty.basis, treaty.covers, treaty.reinstatement_premium) == ("all", ("fire", "motor"), (0, 1.5))
    assert lines["fire"].severity == Mixture([nr.Exponential(2), Empirical([3, 40])])
    assert lines["motor"].severity == nr.Exponential(2)


def test_problems_in_the_market_tables_have_their_places(tmp_path):
    folder(
        tmp_path,
        "name,kind,reserve,recovery\nA,insurer,1,\nR,reinsurer,9,40\n",
        "cedent,reinsurer,covers,basis\nA,R,wnd,event\nA,R,,year\n",
        lines="company,name,severity,severity_alpha,severity_scale\nB,fire,,,\nA,motor,lomax,-1,-1\n",
        perils="name\nwind\n",
        events="peril,id,rate,company,loss\nwind,1,0.1,A,5\nwind,1.0,0.2,A,5\nwind,2,,Z,-5\n",
        assets="company,asset_class,amount\nA,gold,1\n",
    )
    with pytest.raises(nr.InputError) as caught:
        nr.load(tmp_path)
    assert {text.removeprefix(f"{tmp_path}/").split(":")[0] for text in caught.value.problems} == {
        "assets.csv, row 2, column asset_class",
        "companies.csv, row 3, column recovery",
        *(f"events.csv, row 3, column {column}" for column in ("rate", "company")),
        *(f"events.csv, row 4, column {column}" for column in ("rate", "company", "loss")),
        "lines.csv, row 2, column company",
        *(f"lines.csv, row 3, column severity_{name}" for name in ("alpha", "scale")),
        "treaties.csv, row 2, column covers",
        "treaties.csv, row 3, column basis",
    }


def test_a_fault_in_the_settings_comes_first_and_spreads_no_further(tmp_path):
    rows = "setting,value,remarks\nafter_failure,run-off,x\nallocation,gross,\n"
    folder(
        tmp_path,
        "name,kind,reserve\nR,reinsurer,-1\nS,reinsurer,1\n",
        "cedent,reinsurer\nR,S\n",
        settings=rows,
    )
    with pytest.raises(nr.InputError, match="settings.csv, row 1, column remarks.*and 1 more"):
        nr.load(tmp_path)


def test_a_spiral_in_tables_is_refused(tmp_path):
    folder(
        tmp_path,
        "name,kind,reserve\nR,reinsurer,1\nS,reinsurer,1\n",
        "cedent,reinsurer\nR,S\nS,R\n",
        settings="setting,value\nafter_failure,Run-off\nallocation,gross\n",
    )
    with pytest.raises(nr.InputError, match="treaties.csv: the uncapped treaties of 'R', 'S'"):
        nr.load(tmp_path)


LINKED = """format = 2
horizon = 1
insurers.A.reserve = 9
perils.wind = { file = 'data\\years.csv', years = 10, companies = { 1 = "A" } }
"""


@pytest.fixture
def linked(tmp_path):
    (tmp_path / "home/data").mkdir(parents=True)
    (tmp_path / "home/data/years.csv").write_text("year,event,SummaryId,loss\n3,71,1,50\n8,20,1,10\n")
    (tmp_path / "home/m.toml").write_text(LINKED)
    return tmp_path / "home/m.toml"


@pytest.mark.parametrize("name", FORMATS[:3])
def test_a_table_in_the_models_folder_stays_linked(linked, name):
    net = nr.load(linked)
    assert net.perils["wind"].table.annual_means() == {"A": 6}
    net.save(linked.with_name(name))
    moved = shutil.move(linked.parent, linked.parent.with_name("moved"))
    assert nr.load(moved / name) == net
    assert files_of(moved / name) == [moved / name, moved / "data/years.csv"]


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("most_inline", [0, 100])
def test_a_model_saved_elsewhere_carries_its_table(linked, tmp_path, monkeypatch, name, most_inline):
    monkeypatch.setattr(links, "MOST_INLINE_ROWS", most_inline)
    net = nr.load(linked)
    (tmp_path / "away").mkdir()
    net.save(tmp_path / "away" / name)
    shutil.rmtree(linked.parent)
    again = nr.load(tmp_path / "away" / name)
    assert (again, again.perils["wind"].table.notes) == (net, net.perils["wind"].table.notes)
    assert len(list(tmp_path.rglob("*.parquet"))) == (0 if most_inline else 1)


def test_a_file_that_has_changed_is_not_linked(linked):
    net = nr.load(linked)
    (linked.parent / "data/years.csv").write_text("year,event,SummaryId,loss\n3,71,1,51\n")
    net.save(linked)
    assert nr.load(linked) == net
    assert "file" not in tomllib.loads(linked.read_text())["perils"]["wind"]


def test_a_loss_table_may_lie_among_the_csv_files_and_is_never_written_over(tmp_path):
    table = "event,rate,company,loss\n1,0.1,Müller,5\n"
    net = nr.load(folder(tmp_path, perils="name,file\nwind,events.csv\n", events=table))
    assert net.perils["wind"].table == read_loss_table(tmp_path / "events.csv")
    net.save(tmp_path)
    assert nr.load(tmp_path) == net
    net.add_peril("hail", table=[{"rate": 1, "losses": {"Müller": 1}}])
    with pytest.raises(nr.InputError, match="events.csv holds a loss table"):
        net.save(tmp_path)
    assert (tmp_path / "events.csv").read_text("utf-8") == table


def test_saving_spares_a_users_file_that_is_named_like_a_table(tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    with pytest.raises(nr.InputError, match="events.csv is not a model's table"):
        clean().save(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_misspelt_keyword_of_a_file_is_refused(linked):
    linked.write_text(LINKED.replace("years =", "yaers ="))
    with pytest.raises(nr.InputError, match="peril 'wind': unknown key 'yaers'; did you mean 'years'"):
        nr.load(linked)


def test_scenarios_may_be_kept_apart(tmp_path):
    net = whole_market()
    (tmp_path / "s.json").write_text(json.dumps({"scenarios": net.to_dict()["scenarios"]}))
    net.save(tmp_path / "book")
    with pytest.raises(nr.InputError, match="unknown table"):
        load_scenarios(tmp_path / "book")
    for file in (tmp_path / "book").iterdir():
        if file.stem not in ("scenarios", "shocks"):
            file.unlink()
    assert load_scenarios(tmp_path / "s.json") == load_scenarios(tmp_path / "book") == net.scenarios


def test_notes_are_the_users_own_but_a_misspelling_is_not(tmp_path):
    clean().save(tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")
    for title in ("Notes", "Notes - 2026 renewal"):
        book.create_sheet(title).append(["Anything", "=1+1"])
    for cell, text in {
        "E1": "Notes",
        "E2": "Signed",
        "F1": "Comment: broker",
        "F3": "A row of notes",
    }.items():
        book["treaties"][cell] = text
    book.save(tmp_path / "m.xlsx")
    assert nr.load(tmp_path / "m.xlsx") == clean()
    book["treaties"]["E1"] = "limt"
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(nr.InputError, match="did you mean 'limit'.*'notes'"):
        nr.load(tmp_path / "m.xlsx")


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ('A,insurer,1,"big\nB,insurer,2,small\nC,insurer,3,\n', 2),
        ('A,insurer,1,"big\nB,insurer,2,"small\nC,insurer,3,\n', 2),
        ('A,insurer,1,\nB,insurer,2,"big\nC,insurer,3,pipe of 5"\n', 3),
        ('A,insurer,1,\nB,insurer,2,"big', 3),
        ('A,insurer,1,"big\n' + "B,insurer,2,small\n" * 9000, 2),
    ],
    ids=["one", "two", "closed by chance", "last", "long"],
)
def test_a_stray_quote_swallows_no_rows(tmp_path, rows, line):
    with pytest.raises(nr.InputError, match=f"companies.csv: line {line}: a quote"):
        nr.load(folder(tmp_path, "name,kind,reserve,notes\n" + rows, "cedent,reinsurer\n"))


def test_a_note_may_run_over_lines(tmp_path):
    rows = 'name,kind,reserve,notes\nA,insurer,1,"One,\n\nand ""two"""\n"B" ,insurer,2,5" pipe\n'
    assert nr.load(folder(tmp_path, rows, "cedent,reinsurer\n")).reserves == {"A": 1, "B": 2}


@pytest.mark.parametrize("companies", [COMPANIES, COMPANIES.replace("Re,", '"Re",')], ids=["plain", "quoted"])
def test_too_many_cells_are_refused(tmp_path, monkeypatch, companies):
    monkeypatch.setattr(sheets, "MOST_CELLS", 20)
    with pytest.raises(nr.InputError, match="companies.csv: has more than the limit of 20 cells"):
        nr.load(folder(tmp_path, companies))


@pytest.mark.parametrize("depth", [40, 900, 100_000])
@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_deep_nesting_is_refused(tmp_path, depth, suffix):
    count = "[" * depth + "1" + "]" * depth
    texts = {
        "json": '{"format": 1, "horizon": 1, "insurers": {"A": {"reserve": 1, "claims_per_period": COUNT}}}',
        "toml": "format = 1\nhorizon = 1\ninsurers.A = {reserve = 1, claims_per_period = COUNT}",
    }
    (tmp_path / f"m.{suffix}").write_text(texts[suffix].replace("COUNT", count))
    with pytest.raises(nr.InputError, match="nested"):
        nr.load(tmp_path / f"m.{suffix}")


JUNK = [
    None,
    "",
    "x",
    "A",
    "-1",
    "1e400",
    "nan",
    "0",
    "0.5",
    "true",
    "[",
    "[]",
    "[[1]]",
    "{}",
    '{"a": 1}',
    "1; x",
]


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged")
    whole_market().save(path)
    return {file.stem: list(csv.reader(file.read_text("utf-8-sig").splitlines())) for file in path.iterdir()}


@settings(max_examples=60)
@given(data=st.data())
def test_any_damaged_cell_is_read_or_refused_with_its_place(frames, data):
    table = data.draw(st.sampled_from(sorted(frames)))
    grids = {name: [[cell or None for cell in row] for row in grid] for name, grid in frames.items()}
    row = data.draw(st.sampled_from(grids[table]))
    row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(JUNK)) or None
    try:
        net = from_sheets(
            [sheets.Sheet(name, f"{name}.csv", grid, ",") for name, grid in grids.items()], None
        )
    except nr.InputError as error:
        assert all(".csv" in problem for problem in error.problems)
    else:
        assert nr.Network.from_dict(net.to_dict()) == net


DOCUMENT = json.dumps(whole_market().to_dict())


def places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@settings(max_examples=60)
@given(data=st.data())
def test_any_damaged_value_is_read_or_refused(data):
    document = json.loads(DOCUMENT)
    parent, key = data.draw(st.sampled_from(list(places(document))))
    parent[key] = data.draw(st.sampled_from([None, "x", "A", -1, 0, 1e400, True, [], {}, [[1]], {"file": 1}]))
    try:
        net = nr.Network.from_dict(document)
    except nr.InputError as error:
        assert all(error.problems)
    else:
        assert nr.Network.from_dict(net.to_dict()) == net
