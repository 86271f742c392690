import html
import json
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

import netrisk as nr
from netrisk.cli import guard, main, parser
from tests.conftest import ROOT

STAR, EXAMPLE2 = (shlex.quote(str(ROOT / "examples" / name)) for name in ("star.toml", "example2.toml"))
INSURER, OFFERS, CHEAP, SUPERVISION, LINKS, TOTALS = (
    shlex.quote(str(ROOT / "examples" / name))
    for name in (
        "insurer.toml",
        "offers.csv",
        "cheap.csv",
        "supervision.toml",
        "links.toml",
        "links-totals.csv",
    )
)
QUICK = "--seed 1 --rel-error 0.1"


@pytest.fixture
def netrisk(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_the_demo_leaves_a_cascade_picture_beside_a_users_models_py(tmp_path):
    for name in ("models.py", "solvers.py"):
        (tmp_path / name).write_text("raise RuntimeError")
    code = f"import sys; sys.path.append({str(ROOT)!r}); import netrisk.__main__"
    done = subprocess.run(
        [sys.executable, "-c", code, "demo"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "invented" in done.stdout
    assert (tmp_path / "netrisk-demo/cascade.png").read_bytes().startswith(b"\x89PNG")
    assert "The main cause is windstorm" in (tmp_path / "netrisk-demo/report.html").read_text("utf-8")


def test_run_prints_the_same_numbers_as_python(netrisk, star):
    status, out, _ = netrisk(f"run {STAR} --target I2 --target I3 --at-least 1 --seed 5 --scale 10 --json")
    expected = nr.default_risk(star.scaled(10), ["I2", "I3"], at_least=1, rng=5).to_dict()
    assert (status, {key: json.loads(out)[key] for key in expected}) == (0, expected)


def test_a_run_without_hits_gives_strict_json_and_a_warning(netrisk):
    found = json.loads(
        netrisk(f"run {STAR} --target I3 --method crude --samples 1e3 --json")[1], parse_constant=pytest.fail
    )
    assert found["probability"]["std_error"] is None
    assert "no hits" in found["warnings"][0]


@pytest.mark.parametrize(
    ("line", "key", "file"),
    [
        (f"scenario {EXAMPLE2} --claim I1 50 1 --claim I2 80 1", "failures", "cascade.png"),
        (f"scenario {STAR} --factor Z 1e8 2 --fail R 1 --background sampled", "seed", "reserves.png"),
        (f"curve {STAR} --target I3 --scales 1 10 {QUICK}", "exponent", "curve.png"),
        (f"why {STAR} --target I3 {QUICK}", "causes", "periods.csv"),
        (f"who {STAR} --target I3 {QUICK}", "companies", "losses.png"),
        (f"contagion {STAR} {QUICK}", "matrix", "matrix.png"),
        (f"stress {STAR} --target I3", "return_period", "shocks.csv"),
        (f"reserve {STAR} --company I3 --probability 1e-9 {QUICK}", "reserve", "reserve.png"),
        (f"capital {STAR} --limit 1e-8 I3 --cost R 0.5 {QUICK}", "check", "additions.png"),
        (f"rescue {STAR} --target I3 --company I3 --margin 10", "total", "injections.png"),
        (f"compare {STAR} {STAR} --target I3 {QUICK}", "comparison", "comparison.png"),
        (f"check {STAR}", "model", "network.png"),
    ],
    ids=lambda value: value.split()[0],
)
def test_each_command_gives_text_json_and_files(netrisk, tmp_path, line, key, file):
    status, out, _ = netrisk(f"{line} --json --out results")
    assert status == 0
    assert json.loads(out, parse_constant=pytest.fail)[key]
    assert (tmp_path / "results" / file).stat().st_size
    assert {path.stem for path in tmp_path.glob("results/*.csv")} == set(
        guard.TABLES_WRITTEN[line.split()[0]]
    )


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
@pytest.mark.parametrize(
    "line",
    [
        f"run {STAR} --target I3",
        f"year {INSURER} --company Alder --capital value_at_risk",
        f"design {INSURER} --company Alder --offers {OFFERS}",
        f"programmes {INSURER} --company Alder --programme {CHEAP}",
        f"panel {INSURER} --company Alder",
        f"stresses {SUPERVISION} --only storm",
        f"systemic {SUPERVISION}",
        f"fund {SUPERVISION}",
        f"links {LINKS} {TOTALS} --outside 'Overseas Re' --scenario storm --networks 2 --max-seconds 1",
    ],
    ids=lambda line: line.split()[0],
)
def test_the_guard_knows_the_tables_of_each_command(line):
    args = parser().parse_args(shlex.split(f"{line} --seed 1 --samples 4000 --workers 1 --out unused"))
    tables = {name for name, value in args.command(args).data.items() if isinstance(value, nr.Table)}
    assert tables == set(guard.TABLES_WRITTEN[line.split()[0]])


def test_the_guard_and_the_manual_know_every_command():
    commands, manual = parser()._subparsers._group_actions[0].choices, (ROOT / "docs/cli.md").read_text()
    writers = {name for name, each in commands.items() if "--out" in each._option_string_actions}
    assert writers == set(guard.TABLES_WRITTEN)
    assert [name for name in commands if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("name", ["market", "market.xlsx", "market.toml"])
def test_the_template_runs_and_is_never_overwritten(netrisk, name):
    assert netrisk(f"init {name}")[0] == 0
    assert "probability" in netrisk(f"run {name} --target Alder {QUICK}")[1]
    assert "left as it is" in netrisk(f"init {name}")[2]


def test_check_lists_every_problem(netrisk, tmp_path):
    (tmp_path / "m.toml").write_text(
        "format = 1\nhorizon = 1\n[insurers]\nA = {reserve = -1}\nB = {reserve = 1, x = 2}"
    )
    status, out, _ = netrisk("check m.toml")
    assert status == 2
    assert re.fullmatch(r"m.toml: insurer 'A'.*\nm.toml: insurer 'B'.*\n2 problems.\n", out)


def test_a_history_is_fitted_and_run(netrisk, tmp_path):
    amounts = nr.Lomax(2, 1000).rvs(600, rng=1)
    rows = "".join(
        f"{2000 + k % 10}-{1 + k % 7:02}-01;{amount:.2f}\n".replace(".", ",")
        for k, amount in enumerate(amounts)
    )
    (tmp_path / "claims.csv").write_text(f"Date;Paid\n{rows}")
    line = (
        "fit claims.csv --amount paid --date date --threshold 500 --model "
        f"{STAR} --insurer I3 --target I3 {QUICK}"
    )
    found = json.loads(netrisk(f"{line} --json --out fit")[1])
    assert found["severity"]["shape"] == pytest.approx(
        nr.fit_claims(amounts, 500, periods=1).severity.shape, rel=1e-2
    )
    assert len(found["sensitivity"]) == 5
    assert (tmp_path / "fit/quantiles.png").exists()
    assert {path.stem for path in tmp_path.glob("fit/*.csv")} == set(guard.TABLES_WRITTEN["fit"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("walk", "COMMAND"),
        ("run missing.toml --target A", "missing.toml: cannot be read"),
        (f"run {STAR}", "--target"),
        (f"run {STAR} --target 'I\n9'", "unknown company"),
        (f"run {STAR} --target I3 --seed x", "--seed"),
        (f"run {STAR} --target I3 --rel 0.1", "unrecognized"),
        (f"run {STAR} --target I3 --report nowhere/r.html", "cannot be written"),
        (f"run {STAR} --target I3 --report {STAR}", "is an input"),
        (f"run {STAR} --target I3 --report r.txt", "must end in .html"),
        (f"scenario {STAR} --claim I1 lots 1", "must be a number"),
        (f"capital {STAR} --limit I3 0.1", "must be a number"),
        (f"rescue {STAR} --company I3 --margin 1", "either"),
    ],
)
def test_bad_input_gets_one_line(netrisk, line, words):
    status, out, err = netrisk(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_no_command_shows_the_help(netrisk, capsys):
    with pytest.raises(SystemExit, match="0"):
        netrisk("")
    assert "Try: netrisk demo" in capsys.readouterr().out


def test_the_report_is_self_contained_and_reproduces_itself(netrisk, tmp_path, star):
    name = '<script>alert("$x^$")</script> & Co'
    net = nr.Network.from_dict(json.loads(json.dumps(star.to_dict()).replace('"I3"', json.dumps(name))))
    net.save("m.json")
    status, out, _ = netrisk(f"run m.json --target {shlex.quote(name)} --seed 3 --report r.html --json")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert status == 0
    assert page.count("<script") == 1
    assert name in html.unescape(page)
    assert {source[0] for source in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"#"}
    *_, code, model = (
        html.unescape(block) for block in re.findall(r"<pre[^>]*>(.*?)</pre>", page, re.DOTALL)
    )
    assert nr.Network.from_dict(tomllib.loads(model)) == net
    (tmp_path / "model.toml").write_text(model)
    scope = {}
    exec(code.rpartition("risk.save_report")[0], scope)
    assert scope["risk"].probability.value == json.loads(out)["probability"]["value"]
