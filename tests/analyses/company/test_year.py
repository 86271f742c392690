"""One company's year, against reference values, closed forms, a lattice and the naive model."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import netrisk as nr
from benchmarks.year_problems import PROBLEMS, TOWER_VALUE_AT_RISK, tower
from netrisk.cli import main
from netrisk.engine import run as engine
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.simulation import years as year_runs
from tests import naive
from tests.conftest import ROOT

REFERENCE = [row for row in json.loads((ROOT / "tests/reference/markets.json").read_text()) if "level" in row]
INSURER = ROOT / "examples/insurer.toml"
LAWS = ("gross", "ceded", "unpaid", "net")


def near(estimate, truth, error=0.0):
    return abs(estimate.value - truth) <= 4 * math.hypot(estimate.std_error, error)


def year(network, company="A", level=0.995, **options):
    return nr.loss_distribution(network, company, level, **{"rng": 1, "workers": 1} | options)


def run_off(periods=1):
    return nr.Network(horizon=periods, periods_per_year=periods, allocation="gross", after_failure="run-off")


def one_claim(severity=None, **layer):
    network = run_off()
    network.add_insurer("A", reserve=1, claims_per_period=nr.Fixed(1), severity=severity or nr.Pareto(2))
    if layer:
        network.add_reinsurer("Re", reserve=1e9)
        network.add_treaty("A", "Re", **layer)
    return network


@pytest.fixture(scope="module")
def alder():
    return year(nr.load(INSURER), "Alder")


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["id"])
def test_the_reference_years(row, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(row["model"]))
    found = year(nr.load(tmp_path / "model.json"), row["company"], row["level"])
    for name in LAWS:
        for figure, (truth, error) in row["value_and_std_error"][name].items():
            assert near(found.summary[name][figure], truth, error), (name, figure)
    parts = found.contributions.column("shortfall")
    assert sum(part.value for part in parts) == pytest.approx(found.net.expected_shortfall().value)


@pytest.mark.parametrize("rel_error", [0.01, 0.001])
def test_the_towers_value_at_risk(rel_error):
    found = year(tower(), rel_error=rel_error).net.value_at_risk()
    assert near(found, TOWER_VALUE_AT_RISK) and found.rel_error <= rel_error


@pytest.mark.parametrize("name", ["clustered lognormal claims", "heavy claims"])
def test_a_long_run_on_one_source_is_stratified_by_its_sum(name):
    problem = replace(PROBLEMS[name], periods=4)
    law = year(problem.network(), rel_error=0.002).net
    assert all(map(near, (law.value_at_risk(), law.expected_shortfall()), problem.truth(0.995)))
    assert law.value_at_risk().rel_error < 0.001 and law.value_at_risk().samples < 40_000


def test_one_run_answers_from_the_median_to_one_in_a_million():
    problem = PROBLEMS["outside default"]
    law = year(problem.network()).net
    for level in (0.5, 0.995, 1 - 1e-6):
        value, shortfall = problem.truth(level)
        found = law.value_at_risk(level), law.expected_shortfall(level), law.exceedance(value)
        assert all(map(near, found, (value, shortfall, 1 - level))), level
        assert max(each.rel_error for each in found) < 0.03


def test_intervals_cover():
    problem = PROBLEMS["rare peril"]
    network, truths, covered = problem.network(), problem.truth(0.995), []
    for seed in range(30):
        law = year(network, rng=seed, samples=8000).net
        ends = law.value_at_risk().interval(), law.expected_shortfall().interval()
        covered.append([low <= truth <= high for truth, (low, high) in zip(truths, ends, strict=True)])
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(0.001, 30, 0.95)


def test_the_shortfall_has_the_rare_losses_through_the_top_of_a_programme():
    """They come once in 20 million years, and bring 0.4% of the shortfall."""
    problem = replace(PROBLEMS["four lines, 12 periods"], lines=2, periods=1)
    law = year(problem.network(), samples=16_000).net
    assert near(law.expected_shortfall(), problem.truth(0.995)[1])
    sample = law._study.whole.law(law._row)
    assert sample.mean(sample.values[: sample.count_above(1000)]).effective_samples > 30


def test_an_atom_at_a_limit():
    """The net loss is 5 for a claim from 5 to 100. The ceded loss is 95 for a larger one."""
    found = year(one_claim(deductible=5, limit=95))
    assert found.net.value_at_risk().interval() == pytest.approx((5, 5))
    assert "atom" in str(found.net.value_at_risk())
    assert near(found.net.expected_shortfall(), 5 + 0.01 / 0.005)
    assert near(found.net.exceedance(5), 1e-4)
    assert found.ceded.value_at_risk(1 - 1e-5).value == pytest.approx(95)
    assert found.ceded.expected_shortfall(1 - 1e-5).value == pytest.approx(95)
    assert found.contributions["own claims"]["share"] == pytest.approx(1)


def test_an_answer_does_not_depend_on_earlier_questions_or_on_workers():
    first, second = year(one_claim()), year(one_claim(), workers=2)
    first.net.value_at_risk(0.99999), first.gross.exceedance(500)
    assert first.net.expected_shortfall(0.9999).value == second.net.expected_shortfall(0.9999).value


def test_a_long_run_keeps_only_its_tails_and_loses_nothing(monkeypatch):
    whole = year(tower(), samples=100_000)
    monkeypatch.setattr(year_runs, "MOST_WHOLE", 40_000)
    thinned = year(tower(), samples=100_000)
    found = thinned.net.expected_shortfall()
    assert found.samples == 100_000 > thinned.net.mean.samples
    assert near(found, whole.net.expected_shortfall().value)
    assert found.std_error == pytest.approx(whole.net.expected_shortfall().std_error, rel=0.2)
    assert thinned.contributions["own claims"]["shortfall"].value == pytest.approx(found.value)


def test_plain_sampling_agrees(alder):
    plain = year(nr.load(INSURER), "Alder", method="crude", samples=200_000)
    pairs = [(alder.net.expected_shortfall(), plain.net.expected_shortfall())]
    pairs += [
        (row["shortfall"], plain.contributions[row["part"]]["shortfall"])
        for row in alder.contributions.head(4)
    ]
    assert all(near(ours, theirs.value, theirs.std_error) for ours, theirs in pairs)


def test_the_parts_of_normal_lines_follow_their_variances():
    network = run_off()
    network.add_insurer("A", reserve=1)
    network.add_line("A", "motor", attritional=stats.norm(100, 3))
    network.add_line("A", "fire", attritional=stats.norm(50, 4))
    parts, excess = year(network).contributions, stats.norm.pdf(stats.norm.ppf(0.995)) / 0.005
    assert near(parts["motor"]["shortfall"], 100 + 9 / 5 * excess)
    assert near(parts["fire"]["shortfall"], 50 + 16 / 5 * excess)


def test_the_parts_add_up(alder):
    assert sum(alder.contributions.column("share")) == pytest.approx(1)
    assert set(alder.contributions.column("kind")) == {"line", "peril", "reinsurer"}


def test_a_treatys_figures():
    """Each loss fills the layer, so the year's recovery is 10 × min(count, 2)."""
    network = run_off()
    network.add_insurer("A", reserve=1, claims_per_period=0.5, severity=stats.uniform(20, 5))
    network.add_reinsurer("Re", reserve=1e6, default_probability=0.1, recovery=0.25)
    terms = {"deductible": 5, "limit": 10, "reinstatements": 1, "reinstatement_premium": 2, "price": 6}
    network.add_treaty("A", "Re", share=0.5, **terms)
    (row,) = year(network).treaties
    hit, used_up = stats.poisson(0.5).sf([0, 1])
    recovery = 5 * (hit + used_up)
    truths = {"recovery": recovery, "reinstatement_premium": hit, "hit": hit, "used_up": used_up}
    truths |= {"unpaid": 0.1 * 0.75 * (recovery - hit), "price_to_loss": 3 / recovery}
    assert [name for name, truth in truths.items() if not near(row[name], truth)] == []
    assert row["price"] == 3


def test_return_periods_of_a_peril_over_twelve_months():
    network = run_off(12)
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Re", reserve=1e9)
    network.add_peril("wind", events_per_period=0.25, severity=nr.Pareto(2), shares={"A": 0.5})
    network.add_treaty("A", "Re", basis="event", share=0.5, deductible=2)
    for row in year(network).return_periods([5, 200, 1e5]):
        largest = 0.5 * (-3 / math.log1p(-1 / row["return_period"])) ** 0.5
        assert near(row["gross_oep"], largest) and near(row["net_oep"], largest - max(largest - 2, 0) / 2)
        assert row["gross_aep"].value > row["net_aep"].value


def table_market():
    rng = np.random.default_rng(5)
    years = [
        [{"A": 10 * rng.pareto(1.5) + 1, "Re": 10 * rng.random()} for _ in range(rng.integers(1, 4))]
        for _ in range(120)
    ]
    listed = [{"events": [{"id": k, "losses": each} for k, each in enumerate(events)]} for events in years]
    network = run_off()
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Re", reserve=60)
    network.add_peril("wind", table=nr.LossTable.from_years(listed, 200))
    terms = {"deductible": 10, "limit": 50, "reinstatements": 1, "reinstatement_premium": 4}
    network.add_treaty("A", "Re", basis="event", **terms)
    return network, years + [[]] * 80


def test_a_lone_year_table_is_played_once_and_is_exact():
    network, years = table_market()
    found = year(network, level=0.95)
    played = [naive.play(network, [{"events": [("wind", each) for each in events]}], "A") for events in years]
    for name in LAWS:
        law, losses = getattr(found, name), np.sort([getattr(each, name) for each in played])
        figures = law.mean, law.value_at_risk(), law.expected_shortfall(), law.exceedance(9)
        assert all(each.exact for each in figures) and losses[-1] > 0
        truths = losses.mean(), losses[189], losses[190:].mean(), np.mean(losses > 9)
        assert [each.value for each in figures] == pytest.approx(truths)
    largest = sorted(max((each["A"] for each in events), default=0) for events in years)
    assert found.return_periods([50])[50]["gross_oep"].value == pytest.approx(largest[-4])
    assert sum(found.contributions.column("share")) == pytest.approx(1)
    assert "Exact" in str(found)


def test_an_infinite_mean_is_said_and_a_limit_ends_it():
    found = year(one_claim(nr.Pareto(0.9), deductible=1, limit=9))
    assert found.gross.mean.value == found.net.expected_shortfall().value == math.inf
    assert near(found.ceded.mean, (10**0.1 - 1) / 0.1)
    assert near(found.gross.value_at_risk(), 200 ** (1 / 0.9))


def test_what_cannot_happen_is_an_exact_zero():
    found = year(one_claim())
    assert found.ceded.mean.exact and found.unpaid.value_at_risk().exact and not found.treaties
    assert "± 0\n" not in str(found) and "gross_oep" not in found.return_periods([10]).columns


def test_a_run_that_is_cut_short_says_so():
    with pytest.warns(nr.ReliabilityWarning, match="short of rel_error"):
        found = year(tower(), rel_error=1e-4, max_samples=20_000)
    assert "Warning" in str(found)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"company": "B"}, "company"),
        ({"level": 99.5}, "level"),
        ({"level": math.nan}, "level"),
        ({"method": "best"}, "method"),
        ({"samples": 100, "rel_error": 0.1}, "samples"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(nr.InputError, match=words):
        year(one_claim(), **arguments)


def test_bad_questions(alder):
    for ask, bad in (
        (alder.net.value_at_risk, 1),
        (alder.net.expected_shortfall, "high"),
        (alder.net.exceedance, math.nan),
        (alder.return_periods, 200),
        (alder.return_periods, [0.5]),
    ):
        with pytest.raises(nr.InputError):
            ask(bad)


def test_a_notebook_gets_a_table_and_names_stay_text():
    network = run_off()
    network.add_insurer("<b>$A$", reserve=1, claims_per_period=1, severity=nr.Pareto(3))
    page = year(network, "<b>$A$", samples=8000)._repr_html_()
    assert "<table" in page and "<b>" not in page


def test_the_command(alder, capsys, tmp_path):
    flags = ["--company", "Alder", "--seed", "1", "--workers", "1", "--json", "--out", str(tmp_path)]
    assert main(["year", str(INSURER), *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["summary"][3]["value_at_risk"] == alder.to_dict()["net"]["value_at_risk"]
    assert len(found["treaties"]) == 3 and len(found["return_periods"]) == 10
    written = {path.name for path in tmp_path.iterdir()}
    assert {"return_periods.png", "contributions.png", "treaties.csv"} <= written


def test_small_strata_leave_no_bias():
    """Hits have small weights, so dividing by each stratum's sum of weights alone gives too much."""
    rng, count, size = np.random.default_rng(1), 5000, 40
    hits = rng.random(count * size) < 0.7
    weights, strata = np.where(hits, 0.1 / 0.7, 0.9 / 0.3), np.repeat(np.arange(count), size)
    law = WeightedLaw(
        hits * 1.0, Weighting.stratified(weights, count * size, strata, np.full(count, 1 / count))
    )
    plain = np.mean(np.bincount(strata, weights * hits) / np.bincount(strata, weights))
    assert law.weights.sum() == pytest.approx(1)
    assert abs(law.chance_above(0.5) - 0.1) < 0.002 < 0.005 < plain - 0.1


def undated(periods, horizon, premium):
    """In one year of two, A cedes 10 to a reinsurer that has 4, and earns a premium in each period."""
    network = nr.Network(horizon, periods_per_year=periods, allocation="gross", after_failure="run-off")
    network.add_insurer("A", reserve=1)
    network.add_reinsurer("Re", reserve=4, premium=premium)
    network.add_peril(
        "wind", table=nr.LossTable.from_years([{"events": [{"id": 1, "losses": {"A": 10}}]}], 2)
    )
    network.add_treaty("A", "Re", basis="event")
    return network


@pytest.mark.parametrize(("horizon", "unpaid"), [(2, 2 / 4), (1, 2 / 4)], ids=["a year", "half a year"])
def test_an_undated_table_is_sampled_where_its_dates_matter(horizon, unpaid):
    """The reinsurer is 2 short if the event falls in the first half, and has enough by the second."""
    found = year(undated(2, horizon, premium=4), level=0.9).unpaid.mean
    assert not found.exact and near(found, unpaid)


def test_an_undated_table_is_exact_where_its_dates_cannot_matter():
    network = undated(2, 2, premium=4).with_reserves({"Re": 100})
    found = year(network, level=0.9)
    assert found.ceded.mean.exact and found.ceded.mean.value == 5
    with pytest.warns(nr.ReliabilityWarning):  # Two years say little of the first half.
        assert not found.sample.mean(found.sample.values("gross", "period", "A")[:, 0]).exact


def crowd(reinsurers):
    """120 insurers with one Pareto(3) claim each cede half of it. A alone is large enough to ruin Re 0."""
    network = run_off()
    for r in range(reinsurers):
        network.add_reinsurer(f"Re {r}", reserve=2 if r == 0 else 1e3)
    for i in range(120):
        name, scale = ("A", 1) if i == 0 else (f"I{i}", 1e-9)
        network.add_insurer(name, reserve=1, claims_per_period=nr.Fixed(1), severity=nr.Pareto(3, scale))
        network.add_treaty(name, f"Re {i % reinsurers}", share=0.5)
    return network


@pytest.mark.parametrize("reinsurers", [1, 40], ids=["all share a reinsurer", "three do"])
def test_one_insurers_year_in_a_large_market(reinsurers):
    found, claim = year(crowd(reinsurers)), 200 ** (1 / 3)
    assert near(found.net.value_at_risk(), claim - 2) and near(
        found.net.expected_shortfall(), 1.5 * claim - 2
    )
    assert near(found.unpaid.mean, 1 / 64) and near(found.gross.value_at_risk(1 - 1e-6), 100)
    if reinsurers == 1:
        assert len(found.sample) < 20_000 and len(found.sample.companies) == 121
    else:
        assert found.sample.companies == ("A",) and len(found.sample.network.companies) == 4


def test_a_spent_budget_draws_no_more_years_and_says_why_it_overran(monkeypatch):
    monkeypatch.setattr(engine, "_OVERRUN_SECONDS", 0)
    with pytest.warns(nr.ReliabilityWarning) as raised:
        found = year(crowd(1), max_seconds=1e-6)
    assert any("as the set-up" in str(each.message) for each in raised)
    assert not found._study._on_demand and found._study.settings.budget.pilot_samples <= 1024
