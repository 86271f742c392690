"""One budget, Ctrl-C and the progress bar cover all that a decision function does, its pilots too."""

import math

import pytest

import netrisk as nr
from benchmarks.decision_problems import Coast
from netrisk.analyses.capital import rescue
from netrisk.analyses.failure.attribution import attribution_of
from netrisk.analyses.failure.impact import impact_of
from netrisk.analyses.failure.study import Study
from netrisk.engine import progress, run
from netrisk.engine.options import options
from netrisk.sampling import pilot

pytestmark = pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")

NET = Coast(100.0).network
FIT = nr.fit_claims(nr.Lomax(4, 5).rvs(3000, rng=1), 1, periods=3000)
JOBS = {
    "why": lambda **given: nr.default_attribution(NET, "A", **given),
    "who": lambda **given: nr.default_impact(NET, "A", **given),
    "contagion": lambda **given: nr.contagion(NET, **given),
    "reserve": lambda **given: nr.required_reserve(NET, "A", 1e-15, **given),
    "capital": lambda **given: nr.allocate_capital(NET, {"A": 1e-15}, **given),
    "compare": lambda **given: nr.compare_networks(NET, NET.scaled(1.1), "A", **given),
    "curve": lambda **given: nr.default_curve(NET, "A", **given),
    "sensitivity": lambda **given: nr.tail_sensitivity(NET, "A", "storm", FIT, **given),
}
each_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)


class Batches(list):
    """The sizes of the batches so far. Ctrl-C is pressed once, at the number ``stop``."""

    stop = math.inf


@pytest.fixture
def batches(monkeypatch):
    sizes, tally = Batches(), run._tally

    def counted(sampler, key, size):
        sizes.append(size)
        if len(sizes) == sizes.stop:
            raise KeyboardInterrupt
        return tally(sampler, key, size)

    monkeypatch.setattr(run, "_tally", counted)
    return sizes


@each_job
@pytest.mark.parametrize("most", [300, 30_000])
def test_max_samples_counts_the_pilots(job, most, batches):
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent"):
        job(rel_error=1e-4, max_samples=most, rng=1, workers=1)
    assert 0 < sum(batches) <= most


@each_job
def test_with_no_time_the_pilots_stop_too(job, batches):
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent"):
        job(rel_error=1e-4, max_seconds=1e-6, rng=1, workers=1)
    assert len(batches) <= 4


@each_job
def test_ctrl_c_in_the_first_pilot_stops_at_once(job, batches):
    batches.stop = 1
    with pytest.raises(KeyboardInterrupt):
        job(rng=1, workers=1)
    assert len(batches) == 1


@each_job
def test_ctrl_c_near_the_end_returns_what_there_is(job, batches):
    job(rel_error=0.03, rng=1, workers=1)
    batches.stop = 2 * len(batches)
    with pytest.warns(nr.ReliabilityWarning, match="interrupted"):
        assert "no hits" not in str(job(rel_error=0.03, rng=1, workers=1))
    assert len(batches) == batches.stop


@each_job
def test_the_pilot_shows_its_progress(job, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PROGRESS_DELAY", 0)
    job(max_samples=30_000, rng=1, progress=True)
    assert "pilot" in capsys.readouterr().err


def test_the_reverse_stress_test_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PROGRESS_DELAY", 0)
    nr.reverse_stress_test(NET, "A", progress=True)
    assert "scenarios" in capsys.readouterr().err


def test_the_searches_return_their_best_when_time_is_short(example2):
    assert "A" in nr.reverse_stress_test(NET, "A", max_seconds=1e-6).cascade.failed
    cascade = nr.run_scenario(example2, [nr.ClaimShock("I1", 50), nr.ClaimShock("I2", 80)])
    assert "I2" not in nr.rescue(cascade, "I2", 1, max_seconds=1e-6).cascade.failed


def test_ctrl_c_in_a_rescue_returns_the_first_plan_unproven(monkeypatch):
    """R fails in the first period, so the search would go on to try keeping it alive."""
    net = nr.Network(2)
    net.add_insurer("A", reserve=50)
    net.add_reinsurer("R", reserve=20)
    net.add_treaty("A", "R", deductible=30)
    cascade = nr.run_scenario(net, [nr.ClaimShock("A", 60), nr.ClaimShock("A", 100, period=2)])
    assert nr.rescue(cascade, "A", 1).proven
    plan = rescue._Planner.plan

    def only_the_first(planner, choice):
        if choice != planner.base:
            raise KeyboardInterrupt
        return plan(planner, choice)

    monkeypatch.setattr(rescue._Planner, "plan", only_the_first)
    found = nr.rescue(cascade, "A", 1)
    assert (found.total, found.proven) == (pytest.approx(91), False)


def test_a_finished_runs_tuning_serves_other_questions(monkeypatch):
    settings = options(rel_error=0.05, rng=2)
    study = Study.of(nr.default_risk(NET, "A", rel_error=0.05, rng=1), settings)
    monkeypatch.delattr(pilot, "_Pilot")
    found = [attribution_of(study, settings).probability, impact_of(study, settings).probability]
    for each in found:
        assert each.value == pytest.approx(Coast(100.0).probability, rel=0.2, abs=0)
