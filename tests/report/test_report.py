"""The report and its workbook, read without a browser."""

import html
import re

import numpy as np
import openpyxl
import pytest

import netrisk as nr
from netrisk.analyses.failure.remedies import remedies_of
from netrisk.analyses.failure.study import Study
from netrisk.engine.options import options
from netrisk.report import page as pages
from netrisk.report.cells import Wording
from netrisk.report.steps import steps_of
from tests.conftest import ROOT

QUICK = {"rng": 1, "workers": 1, "rel_error": 0.05}
RUN_OFF = {"after_failure": "run-off", "allocation": "gross"}
pytestmark = pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")


def small_market(insurer="Alder", reinsurer="Re", peril="wind", scenario="storm", **settings):
    """A storm of 160 fails the reinsurer, and its unpaid claims fail the first insurer."""
    net = nr.Network(horizon=1, periods_per_year=1, currency="EUR", unit=1e6, **RUN_OFF | settings)
    net.add_insurer(insurer, reserve=50, required_capital=40)
    net.add_insurer("Birch", reserve=90, required_capital=30)
    net.add_reinsurer(reinsurer, reserve=40)
    net.add_peril(
        peril, events_per_period=nr.Fixed(1), severity=nr.Lomax(3, 30), shares={insurer: 0.75, "Birch": 0.25}
    )
    net.add_treaty(insurer, reinsurer, basis="event", deductible=20)
    net.add_scenario(scenario, shocks=[{"kind": "event", "peril": peril, "loss": 160}], background="none")
    return net


def words_of(page, section=None):
    if section:
        page = re.search(rf'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def sections_of(page):
    return re.findall(r'<section id="(\w+)">', page)


def rows_of(sheet):
    titles, *rows = sheet.iter_rows(values_only=True)
    return [dict(zip(titles, row, strict=True)) for row in rows]


@pytest.fixture
def report(tmp_path):
    def write(risk, **settings):
        risk.save_report(tmp_path / "r.html", workers=1, **settings)
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    return write


@pytest.fixture(scope="module")
def risk():
    return nr.default_risk(small_market(title="A small market"), "Alder", **QUICK | {"rel_error": 0.005})


def chance_of_storm(size):
    return (1 + size / 30) ** -3


def test_the_summary_gives_the_closed_forms_in_a_readers_words(report, risk):
    """Alder fails once its 75% of the storm exceeds its own reserve and the reinsurer's."""
    assert chance_of_storm(90 / 0.75) == pytest.approx(1 / 125)
    page = report(risk, samples=100_000)
    summary = words_of(page, "summary")
    assert re.search(r"1 in 1[23]0 years", summary)
    short = 0.75 * 150 / 2 + 0.25 * 390 / 2 * 125 * chance_of_storm(360)  # Birch fails from 360 on.
    assert float(re.search(r"on average €([\d.]+)m short", summary)[1]) == pytest.approx(short, rel=0.02)
    assert "The main cause is wind" in summary
    assert "reinsurers always paid, the failure would happen in none of the simulated cases" in summary
    assert "“storm”, 2 companies fail, 1 of them only because others did not pay" in summary
    assert "The lowest solvency ratio today is 125%, at Alder" in summary
    assert "A small market" in page
    assert not re.search(r"\de[-+]\d|\b1 (periods|years)|\bnan\b", words_of(page.partition("<main>")[2]))


def test_remedies_match_the_closed_form(risk):
    settings = options(50_000, None, None, 1, 1, None)
    found = remedies_of(Study.of(risk, settings), settings, (1.25, 2))
    for scale, ratio in found.capital.items():
        assert abs(ratio.value - 125 * chance_of_storm(120 * scale)) < 4 * ratio.std_error < 0.03
    assert found.if_paid.value == 0


def test_todays_cause_comes_first_and_the_limits_stands_apart(report):
    net = nr.Network(horizon=1, periods_per_year=1)
    net.add_insurer("A", reserve=60)
    net.add_peril("hail", events_per_period=1, severity=nr.Exponential(10), shares={"A": 1})
    net.add_peril("quake", events_per_period=1e-4, severity=nr.Lomax(1.5, 5), shares={"A": 1})
    page = report(nr.default_risk(net, "A", **QUICK))
    assert "hail" in words_of(page, "summary") and "quake" not in words_of(page, "summary")
    assert "hail event" in words_of(page, "cascade")
    assert re.search("not about today's market.*quake", words_of(page, "capital"))


def test_charts_that_say_nothing_are_left_out(report, risk):
    causes = re.search(r'<section id="causes">.*?</section>', report(risk), re.DOTALL)[0]
    assert "<table" not in causes  # There is one cause, and one period.


def test_the_user_chooses_the_sections_and_their_order(report, risk):
    assert sections_of(report(risk, sections=["solvency", "causes"])) == ["summary", "solvency", "causes"]
    assert sections_of(report(risk, sections=[], companies="Birch")) == ["summary", "year"]
    page = report(risk, sections="all", scenarios={"mine": [nr.EventShock("wind", loss=400)]})
    assert sections_of(page) == list(pages.SECTIONS)
    assert "“mine”, 3 companies fail" in words_of(page, "summary")
    assert "does most harm to others is Re" in words_of(page, "summary")
    assert "1 in 200" in words_of(page, "year")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sections": ["cuases"]}, "causes"),
        ({"sections": 3}, "list of names"),
        ({"scenarios": "strom"}, "storm"),
        ({"companies": ["Adler"]}, "Alder"),
        ({"workbook": "r.csv"}, "xlsx"),
        ({"workbook": "nowhere/r.xlsx"}, "nowhere"),
        ({"method": "sdis"}, "method"),
        ({"rel_error": -1}, "rel_error"),
    ],
)
def test_a_slip_is_refused_and_leaves_no_file(report, risk, tmp_path, monkeypatch, settings, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(nr.InputError, match=words):
        report(risk, **settings)
    assert not list(tmp_path.iterdir())


def test_the_seed_fixes_the_page_and_progress_is_shown(report, risk, capsys, monkeypatch):
    monkeypatch.setattr("netrisk.engine.progress.PROGRESS_DELAY", 0)
    assert report(risk) == report(risk, progress=True) != report(risk, rng=2)
    assert "sections" in capsys.readouterr().err


def test_the_workbook_has_every_table_of_the_page_unrounded(report, risk, tmp_path):
    page = report(risk, workbook=tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    captions = re.findall(r"<figcaption>(.*?)</figcaption>", page)
    assert len(captions) > 5 and set(captions) <= set(book.sheetnames)
    assert rows_of(book["Headline"])[0]["Chance"] == pytest.approx(risk.probability.value, rel=1e-14)
    failures = rows_of(book["Who fails in this scenario"])
    assert {row["Company"]: row["Short by (EUR × 1,000,000)"] for row in failures} == {"Re": 60, "Alder": 30}


def test_users_text_stays_text(report, tmp_path):
    names = ['=1+1 "</script><b x=', "@Re' <!-- & {{ 7*7 }}", "+台风</title>", "-</style><u>"]
    net = small_market(*names, title="=</title><b x=")
    page = report(nr.default_risk(net, names[0], **QUICK), sections="all", workbook=tmp_path / "r.xlsx")
    assert all(name in html.unescape(page) and name not in page for name in names)
    assert re.findall(r"<script>(.*?)</script>", page, re.DOTALL) == [pages._resource("report.js")]
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet for cell in row]
    assert any(cell.value == names[0] for cell in cells)
    assert not any(cell.data_type == "f" for cell in cells)


def test_a_chance_under_a_stress_is_no_return_period_and_can_be_repeated(report, tmp_path, monkeypatch):
    net = small_market()
    risk = nr.default_risk(net, "Alder", given=nr.DefaultShock("Re"), **QUICK)
    page = report(risk, sections=["capital", "method", "systemic"])
    assert "under a stress" in words_of(page, "summary")
    assert not re.search(r"1 in [\d,.]+ years", words_of(page))
    assert "without the stress" in words_of(page, "systemic")
    monkeypatch.chdir(tmp_path)
    net.save("model.toml")
    scope = {}
    exec(html.unescape(re.search("<pre>(.*)risk.save_report", page, re.DOTALL)[1]), scope)
    assert scope["risk"].probability.value == risk.probability.value


def test_a_failure_that_is_impossible_or_unseen_is_not_explained(report):
    unseen = nr.default_risk(small_market().scaled(1e4), "Alder", method="crude", samples=100, rng=1)
    page = report(unseen)
    assert "Not seen" in words_of(page, "summary") and "Warning." in words_of(page, "summary")
    assert not {"causes", "cascade", "impact", "capital"} & set(sections_of(page))
    net = small_market()
    net.add_insurer("Idle", reserve=1)
    assert "exactly 0" in words_of(report(nr.default_risk(net, "Idle")), "summary")


@pytest.mark.parametrize("settings", [{"cascades": 0}, {"ratio": 1}, {"method": "crude", "rel_error": 0.1}])
def test_every_kind_of_run_gets_a_cascade(report, settings):
    page = report(nr.default_risk(small_market(), "Alder", **QUICK | settings))
    assert "one wind event" in words_of(page, "cascade")
    assert "left out:" not in page


def test_ctrl_c_keeps_the_sections_that_are_done(report, risk, monkeypatch):
    def interrupted(inquiry):
        raise KeyboardInterrupt

    monkeypatch.setitem(pages.SECTIONS, "impact", interrupted)
    page = report(risk)
    assert sections_of(page) == ["summary", "causes", "cascade"]
    assert "interrupted, so it lacks impact" in page


def test_the_steps_follow_a_cascade_worked_by_hand():
    net = small_market()
    cascade = nr.run_scenario(net, nr.Scenario([nr.EventShock("wind", loss=160)], background="none"))
    steps = steps_of(cascade, Wording(net))
    assert [(step.title, step.reserves.tolist(), list(step.failed)) for step in steps] == [
        ("Before", [50, 90, 40], []),
        ("The losses", [-70, 50, 40], []),
        ("The reinsurance", [30, 50, -60], []),
        ("The first failures", [30, 50, -60], [2]),
        ("The unpaid claims", [-30, 50, -60], [2, 0]),
        ("The outcome", [-30, 50, -60], [2, 0]),
    ]
    assert (steps[2].owed, steps[4].unpaid) == ({(2, 0): 100}, {(2, 0): 60})


def test_the_steps_end_on_the_rulebooks_reserves_in_a_market_with_a_spiral():
    net = nr.load(ROOT / "examples/europe.toml")
    shocks = [nr.EventShock("windstorm", return_period=1000)]
    cascade = nr.run_scenario(net, nr.Scenario(shocks, background="none"))
    steps = steps_of(cascade, Wording(net))
    assert {failure.company for failure in steps[-1].failed.values()} == set(cascade.failed) != set()
    assert np.allclose(steps[-1].reserves, [reserves[-1] for reserves in cascade.reserves.values()])
    assert sum(sum(step.unpaid.values()) for step in steps[:-1]) == pytest.approx(
        sum(cascade.accounts.column("unpaid_recoveries"))
    )


def test_a_thousand_insurers_give_a_small_page_and_a_whole_workbook(report, tmp_path):
    net, names = nr.Network(horizon=1, **RUN_OFF), [f"Insurer {k}" for k in range(1000)]
    net.add_reinsurer("Re", reserve=500)
    for k, name in enumerate(names):
        net.add_insurer(name, reserve=2 + k / 100)
    net.add_peril("wind", events_per_period=1, severity=nr.Lomax(3, 500), shares=dict.fromkeys(names, 1e-3))
    for name in names:
        net.add_treaty(name, "Re", basis="event", deductible=1)
    risk = nr.default_risk(net, names, at_least=100, **QUICK)
    page = report(risk, workbook=tmp_path / "r.xlsx")
    assert len(page) < 1e6
    assert "at least 100 of the 1,000 insurers" in page and "979 other insurers" in page
    assert len(rows_of(openpyxl.load_workbook(tmp_path / "r.xlsx", read_only=True)["Companies"])) == 1001
