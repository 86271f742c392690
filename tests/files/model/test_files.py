"""Model files: round trips, files as people save them, and files saved by released versions."""

import json
import shutil

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.files.cells.numbers import to_number
from tests import naive
from tests.conftest import ROOT

FORMATS = ["model.toml", "model.json", "model.xlsx", "model"]
COMPANIES = (
    "name,kind,reserve,premium,claims_per_period,severity,severity_alpha,severity_scale\n"
    "Müller,insurer,1200000,10.5,3,lomax,2.5,100\nRe,reinsurer,5000.25,,,,,\n"
)
TREATIES = "cedent,reinsurer,share,deductible\nMüller,Re,0.4,200\n"
RELEASED = ROOT / "tests/format1"


def folder(tmp_path, companies=COMPANIES, treaties=TREATIES, encoding="utf-8", **others):
    for name, text in {"companies": companies, "treaties": treaties, **others}.items():
        (tmp_path / f"{name}.csv").write_bytes(text.encode(encoding))
    return tmp_path


def clean():
    net = nr.Network()
    net.add_insurer("Müller", reserve=1.2e6, premium=10.5, claims_per_period=3, severity=nr.Lomax(2.5, 100))
    net.add_reinsurer("Re", reserve=5000.25)
    net.add_treaty("Müller", "Re", share=0.4, deductible=200)
    return net


def everything():
    """Every feature of format 1."""
    net = nr.Network(3, netting=0.25, allocation="gross", periods_per_year=2, loading=0.1)
    net.graph.name = "All of format 1"
    laws = [
        nr.Lomax(2.5, 3, 1),
        nr.Pareto(3),
        nr.GeneralizedPareto(0.2, 2),
        nr.Burr(2, 1.5),
        nr.Lognormal(-1, 1),
        nr.Weibull(0.5),
        nr.Exponential(2),
    ]
    for law in laws:
        net.add_factor(law.family, law)
    net.add_factor("gamma", stats.gamma(2, scale=3))
    for name, counts, attritional in (
        ("A", 2.5, nr.Normal(5, 1)),
        ("B", nr.NegativeBinomial(2, 3), nr.StudentT(4)),
        ("C", [1, nr.Binomial(5, 0.2), nr.Fixed(2)], nr.TwoSidedPareto(3, 4)),
    ):
        net.add_insurer(
            name,
            reserve=900,
            claims_per_period=counts,
            severity=laws[0],
            loadings={"pareto": 0.5},
            attritional=attritional,
        )
    net.add_reinsurer("R", reserve=500, premium=-1)
    net.add_reinsurer("S", reserve=700)
    net.add_treaty(
        "A",
        "R",
        share=0.5,
        deductible=3,
        limit=9,
        layer="first",
        reinstatements=2,
        reinstatement_premium=1,
        collateral=float("inf"),
    )
    net.add_treaty("A", "S", event="pareto", aggregate_deductible=4, aggregate_limit=80, collateral=5)
    net.add_retrocession("R", "S", share=1)
    return net


@pytest.mark.parametrize("name", FORMATS)
def test_format_1_files_open_whole(name):
    """These files were saved by netrisk 1.0.0. Never rewrite them."""
    net = nr.load(RELEASED / name)
    assert (net, net.graph.name) == (everything(), "All of format 1")


def test_a_format_1_checkpoint_goes_on(tmp_path):
    path, net = shutil.copy(RELEASED / "checkpoint.npz", tmp_path), nr.load(RELEASED / "model.toml")
    saved = nr.default_risk(net, "A", samples=2048, checkpoint=path)
    assert (saved.seed, saved.cascades[0].failed[-1]) == (1, "A")
    assert nr.default_risk(net, "A", samples=4096, checkpoint=path).probability.samples == 4096


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_round_trips_lose_nothing(tmp_path_factory, name, seed):
    net, path = (
        naive.random_network(seed, 10.0 ** (seed % 29 - 6), contracts=True),
        tmp_path_factory.mktemp("trip") / name,
    )
    net.save(path)
    assert nr.load(path) == net


@pytest.mark.parametrize("name", FORMATS)
def test_names_stay_text(tmp_path, name):
    net = nr.Network()
    for company in (
        "=SUM(A1)",
        "'=1",
        "+1",
        "@x",
        "007",
        "1e5",
        "NA",
        "TRUE",
        'a,"b";c',
        "<b>$x$</b>",
        "'t Hoen",
        "inf",
    ):
        net.add_insurer(company, reserve=1)
    net.save(tmp_path / name)
    assert nr.load(tmp_path / name) == net
    if name.endswith("xlsx"):
        assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / name)["companies"]["A"]} == {"s"}
    elif name == "model":
        assert "\n'=SUM(A1)," in (tmp_path / name / "companies.csv").read_text("utf-8-sig")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ",").replace("1200000", "1.200.000"),
        lambda text: text.replace(",", "\t").replace("1200000", "1 200 000"),
        lambda text: text.replace("1200000", '"$1,200,000"').replace("0.4", "40%"),
        lambda text: (
            text.replace("claims_per_period", " Claims per Period ")
            .replace("cedent", "CEDENT")
            .replace("lomax", "Lomax")
        ),
        lambda text: "Our market, 2026\n\n" + text.replace("\n", "\n,,\n\n"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_files_as_people_save_them(tmp_path, change, encoding):
    assert nr.load(folder(tmp_path, change(COMPANIES), change(TREATIES), encoding)) == clean()


def test_a_stray_nul_is_not_taken_for_utf_16(tmp_path):
    with pytest.raises(nr.InputError, match="companies.csv.*reserve"):
        nr.load(folder(tmp_path, "name,kind,reserve\nA,insurer,1\x000\n", "cedent,reinsurer\n"))


def test_a_code_page_must_be_named(tmp_path):
    with pytest.raises(nr.InputError, match="companies.csv: line 2 .* cp1252"):
        nr.load(folder(tmp_path, encoding="cp1252"))
    assert nr.load(tmp_path, encoding="cp1252") == clean()


def test_an_ambiguous_number_is_not_guessed(tmp_path):
    folder(tmp_path, "name;kind;reserve\nA;insurer;1.200\n", "cedent;reinsurer\n")
    with pytest.raises(nr.InputError, match="row 2, column reserve: '1.200' could be"):
        nr.load(tmp_path)
    assert [nr.load(tmp_path, decimal=mark).reserves["A"] for mark in ".,"] == [1.2, 1200]


@given(st.decimals(-(10**12), 10**12, places=2))
def test_numbers_in_either_convention(number):
    text = f"{number:,.2f}"
    assert (
        to_number(text, None) == to_number(text.translate(str.maketrans(",.", ".,")), None) == float(number)
    )


def test_every_problem_is_listed_with_its_place(tmp_path):
    companies = (
        COMPANIES.replace("1200000", "-5").replace("2.5", "two") + "Re,reinsurer,1,,,,,\nC,bank,1,,,,,\n"
    )
    with pytest.raises(nr.InputError) as caught:
        nr.load(
            folder(
                tmp_path, companies, "cedent,reinsurer,share,deductable\nMüller,Ree,0.4,1\nMüller,Re,140%,1\n"
            )
        )
    assert sorted(
        problem.removeprefix(f"{tmp_path}/").split(":")[0] for problem in caught.value.problems
    ) == [
        "companies.csv, row 2, column reserve",
        "companies.csv, row 2, column severity_alpha",
        "companies.csv, row 4, column name",
        "companies.csv, row 5, column kind",
        "treaties.csv, row 1, column deductable",
        "treaties.csv, row 2, column reinsurer",
        "treaties.csv, row 3, column share",
    ]


def test_an_unknown_table_is_an_error(tmp_path):
    with pytest.raises(nr.InputError, match="did you mean 'retrocessions'"):
        nr.load(folder(tmp_path, retrocesions="cedent,reinsurer,share\n"))


def test_data_frames(tmp_path):
    tables = {path.stem: pd.read_csv(path) for path in folder(tmp_path).iterdir()}
    assert nr.Network.from_tables(tables) == clean()


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    clean().save(tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")
    book["treaties"]["D2"] = "=100*2"
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(nr.InputError, match="sheet 'treaties', row 2, column deductible: the formula"):
        nr.load(tmp_path / "m.xlsx")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.toml", "format = 1\nhorizon = 1\nhorizn = 2", "m.toml: unknown key 'horizn'"),
        ("m.toml", "format = 4\nhorizon = 1", "upgrade netrisk"),
        ("m.toml", "format = 1\nhorizon = ", "not valid TOML"),
        ("m.json", '{"format": 1, "horizon": 1, "horizon": 2}', "given twice"),
        ("m.json", "[]", "must be a table"),
        ("m.xlsx", "text", "not a readable .xlsx"),
        ("m.yaml", "", "expected a .toml"),
    ],
)
def test_bad_files_are_named(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(nr.InputError, match=words):
        nr.load(tmp_path / name)


def _places(value):
    for key in (
        list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    ):
        yield value, key
        yield from _places(value[key])


@pytest.mark.parametrize("junk", [None, "x", -1, 1e400, True, [], {}, [[1]], {"x": 1}])
def test_any_damaged_value_is_accepted_or_clearly_refused(junk):
    document, refused = json.loads((RELEASED / "model.json").read_text()), 0
    for parent, key in list(_places(document)):
        kept, parent[key] = parent[key], junk
        try:
            nr.Network.from_dict(document)
        except nr.InputError:
            refused += 1
        parent[key] = kept
    assert refused > 80


def test_tables_convert(tmp_path):
    table = nr.Table(("company", "loss"), (("=cmd()", nr.Estimate(2.0, 0.5)),))
    table.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text("utf-8-sig").split() == [
        "company,loss,loss_std_error",
        "'=cmd(),2.0,0.5",
    ]
    assert table.to_pandas().to_dict("records") == [{"company": "=cmd()", "loss": 2.0, "loss_std_error": 0.5}]


def test_an_empty_csv_file_is_not_read_as_no_contracts(market, tmp_path):
    market.save(tmp_path / "model")
    (tmp_path / "model/treaties.csv").write_bytes(b"")
    with pytest.raises(nr.InputError, match="treaties.csv: the file is empty"):
        nr.load(tmp_path / "model")


def test_names_that_only_look_the_same_are_told_apart():
    net = nr.Network()
    net.add_insurer("Bj\xf6rk", reserve=1)
    net.add_reinsurer("Re", reserve=1)
    with pytest.raises(nr.InputError, match="only looks the same"):
        net.add_treaty("Bjo\u0308rk", "Re")
