"""Files of claims, and ``netrisk fit``."""

import csv
import datetime
import json
import shlex

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.cli import main
from netrisk.files.losses.history import read_history

AMOUNTS = nr.Lomax(2, 1000).rvs(120, rng=1).round(2).tolist()
DATES = [datetime.date(2000 + k % 10, 1 + k * 7 % 12, 1 + k % 28) for k in range(120)]
ROWS = [f"{date},{amount},fire" for date, amount in zip(DATES, AMOUNTS, strict=True)]
FIT = "fit claims.csv --amount paid --date date --threshold 300"


def written(folder, rows, name="claims.csv"):
    (folder / name).write_text("\n".join(["Date,Paid,Cause", *rows]) + "\n")
    return folder / name


@pytest.fixture
def netrisk(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, ROWS)
    net = nr.Network(horizon=1, periods_per_year=1)
    net.add_insurer("A", reserve=1e5, claims_per_period=1, severity=nr.Exponential())
    net.save("annual.toml")
    net.save("book")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize("closed_later", [False, True])
def test_an_open_quote_is_refused_with_its_line(tmp_path, closed_later):
    rows = list(ROWS)
    rows[40] = rows[40].replace("fire", '"fire')
    if closed_later:
        rows[60] += '"'
    with pytest.raises(nr.InputError, match="(line|row) 42"):
        read_history(written(tmp_path, rows), "paid", "date")


@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, f"Total,{sum(AMOUNTS):.2f}"],
        [*ROWS, f",{sum(AMOUNTS):.0f},"],
        [*ROWS, "Grand total,5,", "Average,7,"],
        [f"2009-12-31,{sum(AMOUNTS):.2f},all", *ROWS],
        [*ROWS[:50], f",{sum(AMOUNTS[:50]):.2f},", *ROWS[50:], f"Subtotal,{sum(AMOUNTS[50:]):.2f},"],
    ],
)
def test_totals_are_left_out_and_named(tmp_path, rows):
    history = read_history(written(tmp_path, rows), "paid", "date")
    assert history.amounts == AMOUNTS
    assert "total" in history.warnings[0]


def test_a_total_loss_is_a_claim(tmp_path):
    history = read_history(written(tmp_path, [row.replace("fire", "Total") for row in ROWS]), "paid", "date")
    assert (history.amounts, history.warnings) == (AMOUNTS, [])


def test_a_workbook_says_which_sheet_was_read(tmp_path):
    book = openpyxl.Workbook()
    for title in ("Fire", "Motor"):
        sheet = book.create_sheet(title)
        for row in [("Date", "Paid"), *zip(DATES, AMOUNTS, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "claims.xlsx")
    history = read_history(tmp_path / "claims.xlsx", "paid", "date")
    assert history.amounts == AMOUNTS
    assert "motor" in history.warnings[0]
    assert not read_history(tmp_path / "claims.xlsx", "paid", sheet="Motor").warnings


@settings(max_examples=40)
@given(
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y%m%d"]),
    st.sampled_from(["{:.2f}", "{:,.2f}", "€ {:.2f}"]),
    st.booleans(),
    st.text(' ,;"\néab', max_size=8),
)
def test_any_sound_file_is_read_right(tmp_path_factory, delimiter, encoding, day, money, comma, remark):
    path = tmp_path_factory.mktemp("sound") / "claims.csv"
    marks = str.maketrans(",.", ".,") if comma else {}
    with path.open("w", encoding=encoding, newline="") as file:
        rows = [
            (remark, d.strftime(day), money.format(x).translate(marks))
            for d, x in zip(DATES, AMOUNTS, strict=True)
        ]
        csv.writer(file, delimiter=delimiter).writerows([("Remark", " DATE", "Paid "), *rows])
    history = read_history(path, "paid", "date")
    assert history.amounts == AMOUNTS
    assert (history.dates == np.array(DATES, "datetime64[M]")).all()


@settings(max_examples=150)
@given(st.integers(0, 29), st.integers(0, 22), st.integers(0, 4), st.text('",;\0 -/.:09eTé²', max_size=5))
def test_a_damaged_row_is_refused_or_harms_no_other(tmp_path_factory, row, at, cut, inserted):
    rows = ROWS[:30]
    rows[row] = rows[row][:at] + inserted + rows[row][at + cut :]
    try:
        amounts = read_history(written(tmp_path_factory.mktemp("damaged"), rows), "paid", "date").amounts
    except nr.InputError as error:
        assert "claims.csv" in str(error)
    else:
        assert amounts[:row] + amounts[row + 1 :] == AMOUNTS[:row] + AMOUNTS[row + 1 : 30]


def test_missing_rows_are_refused_or_counted(netrisk, tmp_path):
    written(tmp_path, [*ROWS, "NA,5,fire", "2001-01-01,NA,fire"])
    assert "row 122: date is missing" in netrisk(FIT)[2]
    assert "2 rows with a missing" in netrisk(f"{FIT} --skip-missing")[1]


def test_the_fit_takes_the_models_period(netrisk):
    assert netrisk(f"{FIT} --model annual.toml --insurer A --save fitted.toml")[0] == 0
    count = nr.load("fitted.toml").insurers["A"].claims_per_period
    assert count.expected == pytest.approx(np.sum(np.array(AMOUNTS) > 300) / 10)
    assert "has 1" in netrisk(f"{FIT} --model annual.toml --insurer A --save x.toml --periods-per-year 12")[2]


def test_chosen_catastrophes_become_a_peril(netrisk, tmp_path):
    written(tmp_path, [*ROWS, "2019-06-01,4,hail"])
    assert (
        netrisk(f"{FIT} --where cause=Fire --model annual.toml --peril fire --share A=0.2 --save new.json")[0]
        == 0
    )
    peril = nr.load("new.json").perils["fire"]
    assert (peril.events_per_period.expected, peril.shares) == (6, {"A": 0.2})


def test_limits_and_an_index_come_from_columns_and_files(netrisk, tmp_path):
    rows = [f"{d},{min(x, 2000)},{2000 if x > 1000 else ''}" for d, x in zip(DATES, AMOUNTS, strict=True)]
    (tmp_path / "claims.csv").write_text("\n".join(["date,paid,cover", *rows]))
    (tmp_path / "prices.csv").write_text(
        "Year;Index\n" + "".join(f"{2000 + k};{100 + 5 * k}\n" for k in range(10))
    )
    found = json.loads(netrisk(f"{FIT} --limit cover --inflation prices.csv --json")[1])
    index = {2000 + k: 100 + 5 * k for k in range(10)}
    fit = nr.fit_claims(np.minimum(AMOUNTS, 2000), 300, dates=DATES, limits=2000, inflation=index)
    assert found["severity"]["shape"] == pytest.approx(fit.severity.shape)
    assert found["censored"] == fit.censored > 0


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} --model annual.toml --insurer A --save annual.toml",
        f"{FIT} --model book --insurer A --target A --out book",
        f"{FIT} --model book --insurer A --save book",
        "fit stability.csv --amount paid --date date --out .",
    ],
)
def test_no_input_is_replaced(netrisk, tmp_path, line):
    written(tmp_path, ROWS, "stability.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert netrisk(line)[0] == 2
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
