from pathlib import Path

import pytest

import netrisk as nr
from netrisk.market.scenarios.scenario import scenario_from_table
from netrisk.models.advice import advice

ROOT = Path(__file__).parents[1]
SPIRAL = {"Curlew Re", "Dunlin Re", "Egret Re"}


@pytest.fixture(scope="module")
def europe():
    return nr.load(ROOT / "examples/europe.toml")


def test_the_demo_runs_the_example():
    tables = {path.name: path.name for path in ROOT.glob("examples/europe-*.csv")}
    assert len(tables) == 2
    for example, bundled in (tables | {"europe.toml": "market.toml"}).items():
        assert (ROOT / "examples" / example).read_bytes() == (ROOT / "netrisk/cli" / bundled).read_bytes()


def test_the_example_needs_no_advice(europe):
    assert (len(europe.insurers), len(europe.reinsurers), advice(europe)) == (15, 6, ())


def test_the_great_storm_goes_round_the_spiral_and_fells_insurers_through_it(europe):
    cascade = nr.run_scenario(europe, scenario_from_table(europe.scenarios["great storm"]))
    circling = [row for row in cascade.recoveries if row["on_cycle"]]
    assert {row["cedent"] for row in circling} == SPIRAL
    insurers = [failure for failure in cascade.failures if failure.company in europe.insurers]
    assert len(insurers) >= 5
    assert all(failure.because_of and set(failure.because_of) <= SPIRAL for failure in insurers)


def test_several_insurers_fail_about_once_in_a_thousand_years(europe):
    risk = nr.default_risk(europe, list(europe.insurers), at_least=5, rel_error=0.05, rng=1)
    assert 700 < 1 / risk.probability.value < 1400
