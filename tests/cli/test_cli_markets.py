"""The command line on a market with perils, lines, assets and named scenarios."""

import json
import re
import shlex
import shutil

import pytest

import netrisk as nr
from netrisk.cli import main, parser
from tests.conftest import ROOT

OASIS = ROOT.parent / "shared/data/oasis/gul_S1_splt.csv"


@pytest.fixture
def model(tmp_path):
    net = nr.Network(horizon=2, periods_per_year=2, after_failure="run-off", allocation="gross")
    net.add_asset_class("equity", nr.Normal(0, 0.05))
    net.add_insurer("insurers", reserve=60, required_capital=30, assets={"equity": 50})
    net.add_insurer("Birch", reserve=40, required_capital=30)
    net.add_reinsurer("Re", reserve=100, recovery=0.25)
    net.add_line("Birch", "fire", claims_per_period=1, severity=nr.Exponential(3), attritional=nr.Gamma(2))
    net.add_peril(
        "wind", events_per_period=0.2, severity=nr.Lomax(3, 100), shares={"insurers": 0.6, "Birch": 0.4}
    )
    events = "event,rate,Birch\n7,0.01,25\nX1,0.02,12\n"
    (tmp_path / "flood.csv").write_text(events)
    net.add_peril("flood", table=nr.read_loss_table(tmp_path / "flood.csv", companies={"Birch": "Birch"}))
    net.add_treaty("insurers", "Re", basis="event", deductible=20, limit=50, reinstatements=0)
    net.add_treaty("Birch", "Re", deductible=10, covers=["fire"])
    storm = {"kind": "event", "peril": "wind", "loss": 100}
    net.add_scenario("storm", shocks=[storm], background="none")
    net.add_scenario("each", each_reinsurer_fails=True)
    net.save(tmp_path / "m.toml")
    return net


@pytest.fixture
def netrisk(capsys, tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)

    def run(line):
        command, _, flags = line.partition(" ")
        status, (out, err) = main([command, "m.toml", "--json", *shlex.split(flags)]), capsys.readouterr()
        return json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--all insurers", ["insurers", "Birch"]),
        ("--target insurers", ["insurers"]),
        ("--all reinsurers --target Birch --target Re", ["Birch", "Re"]),
        ("--all companies", ["insurers", "Birch", "Re"]),
    ],
)
def test_a_group_is_not_mistaken_for_a_company_of_its_name(netrisk, flags, names):
    assert netrisk(f"run {flags} --at-least 1 --method crude --samples 2000 --seed 1")["target"] == names


def test_a_breach_gives_the_same_numbers_as_python(netrisk, model):
    found = netrisk("run --all insurers --ratio 1 --method crude --samples 5000 --seed 2")
    expected = nr.default_risk(model, model.insurers, ratio=1, method="crude", samples=5000, rng=2)
    assert (found["ratio"], found["probability"]) == (1, expected.probability.to_dict())


def test_a_stress_and_a_second_opinion_reach_the_estimator(netrisk, model):
    found = netrisk("run --target insurers --given storm --second-opinion --rel-error 0.05 --seed 2")
    expected = nr.default_risk(model, "insurers", given="storm", second_opinion=True, rel_error=0.05, rng=2)
    assert expected.probability.second_opinion is not None
    assert found["given"] and found["probability"] == expected.probability.to_dict()


def test_the_flags_choose_what_the_report_holds(netrisk, tmp_path):
    (tmp_path / "mine.toml").write_text('scenarios.mine.shocks = [{ kind = "default", company = "Re" }]')
    netrisk(
        "run --target Birch --rel-error 0.1 --seed 1 --report r.html --workbook r.xlsx "
        "--section scenarios --scenarios mine.toml --company Birch"
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert re.findall(r'<section id="(\w+)">', page) == ["summary", "scenarios", "year"]
    assert "“mine”" in page and (tmp_path / "r.xlsx").stat().st_size


COVER = """
reinsurers.Re.reserve = 1e12
treaties = [{cedent="A", reinsurer="Re", basis="event", deductible=1e6, limit=1.5e6, reinstatements=1}]
"""


@pytest.mark.skipif(not OASIS.exists(), reason="Oasis's output is not part of the project")
@pytest.mark.parametrize(
    ("reserve", "cover", "expected"),
    [(3e6, "", {"probability": 0.0162}), (2e6, COVER, {"probability": 0.0047, "spillover": 654_342})],
    ids=["gross", "covered"],
)
def test_a_model_that_names_an_oasis_table_gives_that_tables_own_count(
    netrisk, tmp_path, reserve, cover, expected
):
    shutil.copy(OASIS, tmp_path)
    (tmp_path / "m.toml").write_text(
        f"format = 2\nhorizon = 1\nperiods_per_year = 1\ninsurers.A.reserve = {reserve}\n{cover}"
        f'perils.wind = {{file = "{OASIS.name}", samples = 10, companies = "A"}}'
    )
    found = netrisk("run --target A --seed 1 --rel-error 0.005")
    for name, value in expected.items():
        assert abs(found[name]["value"] - value) < 4 * found[name]["std_error"] < 0.03 * value


@pytest.mark.parametrize(
    ("flags", "reserves"),
    [
        ("--event wind 50 1", [40, 20, 90]),
        ("--event-id flood 7 1 --event-id flood X1 2", [60, 3, 100]),
        ("--assets equity 0.3 1", [45, 40, 100]),
        ("--assets equity -0.1 2", [65, 40, 100]),
        ("--default Re 1 --event wind 50 1", [32.5, 20, 0]),
        ("--claim Birch 25 1", [60, 15, 100]),
        ("--claim Birch 25 1 --line fire --claim Birch 12 2", [60, 18, 85]),
        ("--attritional Birch 25 1 --line fire", [60, 15, 100]),
    ],
)
def test_each_kind_of_shock_has_a_flag(netrisk, flags, reserves):
    accounts = netrisk(f"scenario {flags} --background none")["accounts"]
    assert [row["reserve_after"] for row in accounts] == pytest.approx(reserves)


def test_an_event_can_be_given_by_its_return_period(netrisk):
    (event,) = netrisk("scenario --event-years wind 20 1 --background none")["occurrences"]
    assert event["gross"] == pytest.approx(100 * ((0.4 * 20) ** (1 / 3) - 1), rel=0.03)


def test_a_named_scenario_keeps_its_background_and_takes_more_shocks(netrisk):
    accounts = netrisk("scenario --scenario storm --assets equity 0.1 2")["accounts"]
    assert [row["reserve_after"] for row in accounts] == pytest.approx([35, 0, 60])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --all banks", "insurers"),
        ("run --all reinsurers --ratio 1", "required_capital"),
        ("run --target Birch --given strom", "storm"),
        ("run --target Birch --section causes", "need --report"),
        ("run --target Birch --report r.html --section cuases", "causes"),
        ("run --target Birch --report r.html --company Brich", "Birch"),
        ("run --target Birch --workbook r.csv", ".xlsx"),
        ("scenario --line fire", "must follow"),
        ("scenario --event wind 5 1 --line fire", "must follow"),
        ("scenario --event wind big 1", "must be a number"),
        ("scenario --event wind 5 0", "--event: period"),
        ("scenario --event hail 5 1", "hail"),
        ("scenario --scenario strom", "storm"),
        ("scenario --scenario each", "stresses"),
    ],
)
def test_a_bad_target_or_shock_is_refused(netrisk, line, words):
    assert words in netrisk(line)


def test_every_sampling_command_takes_a_time_limit_and_shows_progress():
    commands = parser()._subparsers._group_actions[0].choices
    sampling = [each._option_string_actions for each in commands.values()]
    sampling = [flags for flags in sampling if "--rel-error" in flags]
    assert len(sampling) > 8
    assert all({"--max-seconds", "--progress"} <= set(flags) for flags in sampling)
