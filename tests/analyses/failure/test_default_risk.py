import math

import numpy as np
import pytest

import netrisk as nr
from benchmarks.cases import CASES, lone
from netrisk.analyses.failure.default_risk import Job
from netrisk.engine.options import options as run_options
from netrisk.market.build.layout import Layout
from tests.random_networks import random_market, random_network
from tests.reference import DEFAULT_ROWS, NETWORKS, gap

STARS = [name for name in NETWORKS if name.startswith("star")]
COMMON = [name for name in NETWORKS if name.startswith("spiral") and "rare" not in name]
DEFAULTS = [name for name in DEFAULT_ROWS if name not in NETWORKS]
CLOSED = [
    "one claim, 1e-40",
    "one claim, index 1.3",
    "even odds",
    "five big claims",
    "any 4 of 30",
    "heavy bystander",
    "exponential, 1e-30",
    "five limits",
]


def estimate(name, **options):
    row = DEFAULT_ROWS[name]
    question = {key: row[key] for key in ("target", "at_least", "ratio") if key in row}
    return nr.default_risk(nr.Network.from_dict(row["model"]), rng=1, **question, **options)


def off(risk, name, measure="probability"):
    return gap(getattr(risk, measure), DEFAULT_ROWS[name][measure], DEFAULT_ROWS[name][f"{measure}_rel_se"])


@pytest.mark.parametrize("name", [*NETWORKS, *DEFAULTS])
def test_auto_matches_the_reference(name):
    """benchmarks/network.py runs every row to 1%."""
    rel_error = 0.01 if name in STARS else 0.02
    risk = estimate(name, rel_error=rel_error)
    assert max(risk.probability.rel_error, risk.spillover.rel_error) <= rel_error
    assert max(off(risk, name), off(risk, name, "spillover")) < 4


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
@pytest.mark.parametrize("name", STARS[::3])
def test_sdis_matches_the_reference(name):
    risk = estimate(name, method="sdis", samples=80_000)
    assert off(risk, name) < 4
    assert risk.probability.rel_error < 0.25


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
@pytest.mark.parametrize("name", COMMON + [name for name in DEFAULTS if "rare" not in name])
def test_crude_matches_the_reference(name):
    samples = int(min(1000 / DEFAULT_ROWS[name]["probability"], 300_000))  # Enough for about 3%.
    assert off(estimate(name, method="crude", samples=samples), name) < 4


@pytest.mark.parametrize("name", CLOSED)
def test_auto_matches_closed_forms(name):
    case = CASES[name]()
    risk = nr.default_risk(case.network, case.target, at_least=case.at_least, rel_error=0.02, rng=1)
    assert gap(risk.probability, case.probability) < 4
    assert case.spillover is None or gap(risk.spillover, case.spillover) < 4


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
@pytest.mark.parametrize("seed", range(12))
def test_auto_agrees_with_crude_on_random_networks(seed):
    net = random_market(seed).scaled(3) if seed % 3 else random_network(seed, contracts=seed % 2).scaled(4)
    target, at_least = list(net.reserves), min(2 + seed % 2, len(net.reserves))
    auto = nr.default_risk(net, target, at_least=at_least, rel_error=0.03, rng=1).probability
    samples = int(min(5000 / auto.value, 200_000))  # Enough for about 1%.
    crude = nr.default_risk(
        net, target, at_least=at_least, method="crude", samples=samples, rng=1
    ).probability
    assert gap(auto, crude.value, crude.rel_error) < 4


def test_intervals_cover():
    case = lone(nr.Lomax(1.6), [1e4, 3e4])
    runs = [
        nr.default_risk(case.network, case.target, samples=2000, rng=seed, workers=1) for seed in range(100)
    ]
    for measure in ("probability", "spillover"):
        intervals = np.array([getattr(risk, measure).interval(0.8) for risk in runs])
        assert (
            68
            <= ((intervals[:, 0] < getattr(case, measure)) & (getattr(case, measure) < intervals[:, 1])).sum()
            <= 92
        )


def test_an_infinite_spillover_is_reported():
    case = CASES["one claim, index 0.8"]()
    risk = nr.default_risk(case.network, case.target, rng=1)
    assert gap(risk.probability, case.probability) < 4
    assert risk.spillover.value == math.inf
    assert "tail index 0.8" in str(risk)


def test_a_target_that_cannot_fail_gets_an_exact_zero(star):
    star.add_reinsurer("Capped", reserve=101)
    star.add_treaty("I1", "Capped", layer="low", limit=50, reinstatements=1)
    risk = nr.default_risk(star, ["I1", "Capped"], rng=1)
    assert (risk.probability.value, risk.probability.exact) == (0, True)
    assert "Capped cannot fail" in str(risk)
    assert (
        nr.default_risk(star.with_reserves({"Capped": 99}), "Capped", rel_error=0.1, rng=1).probability.value
        > 0.5
    )


def test_no_hits_is_not_zero(star):
    with pytest.warns(nr.ReliabilityWarning, match="no hits"):
        risk = nr.default_risk(star, "I3", method="crude", samples=2000, rng=1)
    assert "± 0" not in str(risk)
    assert risk.probability.interval() == (0, pytest.approx(3.689 / 2000, rel=1e-2))


def test_crude_warns_of_a_loss_with_infinite_variance():
    with pytest.warns(nr.ReliabilityWarning, match="infinite variance"):
        nr.default_risk(lone(nr.Lomax(1.7), [1]).network, "I0", method="crude", samples=100_000, rng=1)


def test_cascades_fail_the_target_and_replay():
    risk = estimate("spiral-rare-mixed", rel_error=0.05, cascades=5)
    assert sum(cascade.weight for cascade in risk.cascades) == pytest.approx(1)
    assert len(risk.cascades) == 5
    for cascade in risk.cascades:
        assert set(risk.target) <= set(cascade.failed)
        assert cascade.replay().failures == cascade.failures


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_pulp_can_settle_every_sample():
    net, options = random_network(4).scaled(0.7), {"samples": 300, "rng": 1}
    slow, fast = (
        nr.default_risk(net, "I0", settlement=settlement, **options).probability
        for settlement in ("pulp", "compiled")
    )
    assert gap(slow, fast.value, fast.rel_error) < 4


@pytest.mark.parametrize("method", ["crude", "sdis"])
def test_pulp_and_the_compiled_solver_find_the_same_default_paths(method):
    layout = Layout(random_network(4).scaled(0.7))
    slow, fast = (
        Job(layout, layout.goal("I0"), method, settlement=settlement).sampler(run_options(rng=1)).hits(1, 300)
        for settlement in ("pulp", "compiled")
    )
    assert len(fast) > 3
    assert slow[["sample", "period"]].tolist() == fast[["sample", "period"]].tolist()
    assert slow["loss"] == pytest.approx(fast["loss"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": ["I9"]}, "unknown company in the target: 'I9'"),
        ({"target": []}, "names no company"),
        ({"target": ["I1", "I1"]}, "twice"),
        ({"at_least": 2}, "at_least must be at most 1"),
        ({"target": "R", "method": "sdis"}, "set of insurers"),
        ({"method": "magic"}, "unknown method"),
        ({"tuning": {"a": 0.5}}, "unknown tuning"),
        ({"samples": 10, "rel_error": 0.1}, "not both"),
        ({"rng": -1}, "rng must be"),
        ({"executor": "threads"}, "executor must be"),
    ],
)
def test_bad_options_are_named(star, options, words):
    with pytest.raises(nr.InputError, match=words):
        nr.default_risk(star, **{"target": "I3"} | options)


def test_a_probability_given_a_stress():
    """A stated claim of 60 leaves the year's own claim a reserve of 40."""
    net = lone(nr.Lomax(3), [100]).network
    net.add_peril("storm", events_per_period=1e-12, severity=nr.Lomax(3), shares={"I0": 1})
    net.add_scenario("gale", shocks=[{"kind": "event", "peril": "storm", "loss": 60}])
    for given in ("gale", nr.EventShock("storm", 60)):
        risk = nr.default_risk(net, "I0", given=given, rng=1)
        assert gap(risk.probability, 41.0**-3) < 4
        assert gap(risk.spillover, 41 / 2) < 4
        assert "given the stress" in str(risk)
        assert risk.cascades[0].failed == ("I0",)
