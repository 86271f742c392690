"""The public sample, against closed forms and against the scenarios that its paths become."""

import math
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import netrisk as nr
from netrisk.cli import main
from netrisk.models.distributions import Constant
from netrisk.simulation import frames
from tests.conftest import ROOT
from tests.random_networks import random_market

AIMS = {"plain": {}, "failure": {"target": "A"}, "company": {"company": "A"}}


def near(estimate, truth):
    return abs(estimate.value - truth) <= 4 * estimate.std_error and not estimate.warnings


def pair(reserve=5.0, share=None):
    """Two insurers with one claim each, which exceeds x with the chance x^-4."""
    net = nr.Network(1, periods_per_year=1)
    net.add_insurer("A", reserve=reserve, claims_per_period=nr.Fixed(1), severity=nr.Pareto(4))
    net.add_insurer("B", reserve=2, claims_per_period=nr.Fixed(1), severity=nr.Pareto(4))
    if share:
        net.add_reinsurer("Re", reserve=1e9)
        net.add_treaty("A", "Re", share=share)
    return net


def simulate(network, **options):
    return nr.simulate(network, **{"samples": 2000, "rng": 1, "workers": 1} | options)


@pytest.fixture(scope="module")
def europe():
    return simulate(nr.load(ROOT / "examples/europe.toml"), company="Alder")


@pytest.mark.parametrize("aim", AIMS)
def test_every_aim_is_right_for_every_quantity(aim):
    years = simulate(pair(), samples=100_000, **AIMS[aim])
    claims, failed = years.values("own_loss"), years.values("failed")
    assert claims.shape == failed.shape == (100_000, 2) and failed.dtype == bool
    assert near(years.probability(failed[:, 0] & ~failed[:, 1]), 15 / 16 / 625)
    assert near(years.probability(~failed[:, 1]), 15 / 16)
    assert near(years.probability(claims[:, 1] > 3, given=failed[:, 1]), (2 / 3) ** 4)
    assert near(years.mean(-years.values("reserve")[:, 0], given=failed[:, 0]), 5 / 3)
    for column in claims.T:
        assert near(years.mean(column), 4 / 3)
        assert near(years.value_at_risk(column, 0.995), 200**0.25)
        assert near(years.expected_shortfall(column, 0.995), 4 / 3 * 200**0.25)
    assert near(years.value_at_risk(claims[:, 1], 0.5, given=failed[:, 1]), 2 * 2**0.25)
    assert (years.weights * claims[:, 0]).mean() == pytest.approx(years.mean(claims[:, 0]).value)
    assert years.weights.mean() == pytest.approx(1) and years.weights.max() < 5


@pytest.mark.parametrize("aim", AIMS)
def test_intervals_cover(aim):
    held = []
    for seed in range(20):
        years = simulate(pair(3), samples=8000, rng=seed, **AIMS[aim])
        claims, failed = years.values("own_loss", company="A"), years.values("failed")
        pairs = (years.probability(failed[:, 0]), 1 / 81), (years.mean(claims, given=failed[:, 1]), 4 / 3)
        held.append([each.interval()[0] <= truth <= each.interval()[1] for each, truth in pairs])
    assert np.sum(held, axis=0).min() >= 15


def test_an_aim_reaches_what_plain_paths_do_not():
    years = simulate(pair(1e10), target="A", samples=None, rel_error=0.02)
    found = years.probability(years.values("failed", company="A"))
    assert near(found, 1e-40) and found.rel_error < 0.021


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_the_figures_add_up_and_a_cascade_has_them(seed):
    network = random_market(np.random.default_rng(seed))
    years = simulate(network, samples=60)
    reserve, failed, total = (years.values(name) for name in ("reserve", "failed", "total"))
    start = np.array([network.reserves[name] for name in years.companies])

    def same(a, b):
        np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-6)

    same(reserve[~failed], (start - total)[~failed])
    same(years.values("reserve", "period")[:, -1], reserve)
    for name in ("gross", "net", "ceded", "asset_loss"):
        same(years.values(name, "period").sum(axis=1), years.values(name))
    for name, more in (("gross", 0), ("net", years.values("unpaid"))):
        parts = years.values(name, "line").sum(axis=2) + years.values(name, "peril").sum(axis=2)
        same(parts + more, years.values(name))
    same(years.values("asset_loss", "asset_class").sum(axis=2), years.values("asset_loss"))
    cedents = np.array([cedent for cedent, _, _ in years.labels("treaty")], str)
    same(years.values("unpaid", "treaty") @ (cedents[:, None] == years.companies), years.values("unpaid"))
    worst = int(failed.sum(axis=1).argmax())
    cascade = years.cascade(worst)
    same([cascade.reserves[name][-1] for name in years.companies], reserve[worst])


def test_lines_perils_and_treaties_are_told_apart():
    net = nr.Network(2, periods_per_year=2)
    net.add_insurer("A", reserve=100)
    net.add_reinsurer("Re", reserve=100)
    net.add_line("A", "motor", attritional=Constant(3))
    net.add_line("A", "fire", claims_per_period=nr.Fixed(1), severity=Constant(10))
    net.add_peril(
        "wind", events_per_period=[nr.Fixed(0), nr.Fixed(1)], severity=Constant(8), shares={"A": 0.5}
    )
    net.add_treaty("A", "Re", deductible=4)
    net.add_treaty("A", "Re", basis="event", share=0.25)
    years = simulate(net, samples=3)
    assert years.labels("line") == ["motor", "fire"] and years.labels("period") == [1, 2]
    assert years.values("gross", "line")[0].tolist() == [[6, 20], [0, 12]]
    assert years.values("net", ["peril", "period"], company="A")[0].tolist() == [[0], [3]]
    assert years.values("ceded", ["period", "treaty"])[0].tolist() == [[6, 0], [6, 1]]
    assert years.labels("treaty")[0] == ("A", "Re", "unlimited xs 4")
    assert years.values("reserve", company=["Re", "A"])[0].tolist() == [87, 83]


@pytest.mark.parametrize("aim", AIMS)
def test_a_replay_has_the_same_losses(aim):
    years = simulate(pair(), samples=50_000, **AIMS[aim])
    other = years.replay(pair(2, share=0.5))
    assert np.array_equal(other.weights, years.weights)
    assert np.allclose(other.values("net", company="A"), years.values("net", company="A") / 2)
    assert near(other.probability(other.values("failed", company="A")), 4.0**-4)


def test_a_replay_keeps_the_events_of_tables(europe):
    other = europe.replay(europe.network.scaled(2))
    first, second = (each.values("own_loss", "period")[:, 0, :15] for each in (europe, other))
    assert np.array_equal(first, second)
    assert other.values("failed").sum() < europe.values("failed").sum()
    with pytest.raises(nr.InputError, match="same losses cannot be played"):
        europe.replay(pair())


def test_a_stress_is_on_every_path():
    years = simulate(pair(100), given=nr.ClaimShock("A", 50))
    for each in (years, years.replay(pair(60))):
        assert near(each.mean(each.values("own_loss", company="A")), 50 + 4 / 3)


def test_the_paths_do_not_depend_on_where_they_run():
    alone = simulate(pair(), target="A", samples=20_000)
    with ThreadPoolExecutor(2) as pool:
        pooled = simulate(pair(), target="A", samples=20_000, executor=pool, workers=2)
        assert np.array_equal(pooled.weights, alone.weights)
    for other in (pooled, pickle.loads(pickle.dumps(pooled))):  # The executor is closed by now.
        assert np.array_equal(other.values("reserve"), alone.values("reserve"))


def test_dask_draws_the_same_paths():
    distributed = pytest.importorskip("distributed")
    alone = simulate(pair(), target="A", samples=5000)
    with distributed.Client(
        processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as client:
        spread = simulate(pair(), target="A", samples=5000, executor=client, workers=2)
        assert np.array_equal(spread.values("reserve"), alone.values("reserve"))
        assert np.array_equal(spread.weights, alone.weights)


def test_a_tidy_table_in_memory_and_in_files(europe, tmp_path, monkeypatch):
    frame = europe.to_pandas()
    assert len(frame) == 2000 * 21 and list(frame)[:4] == ["path", "weight", "company", "reserve"]
    assert np.array_equal(frame[frame.company == "Birch"].net, europe.values("net", company="Birch"))
    assert np.array_equal(frame.weight[::21], europe.weights)
    monkeypatch.setattr(frames, "BATCH_VALUES", 100_000)
    for by in ("period", "treaty", ["period", "peril"]):
        asked = {"by": by, "company": ["Alder", "Birch"]}
        europe.to_parquet(tmp_path / "years.parquet", **asked)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "years.parquet"), europe.to_pandas(**asked))
    assert parquet.ParquetFile(tmp_path / "years.parquet").num_row_groups > 1


def test_a_name_stays_text_in_a_csv_file(tmp_path):
    net = nr.Network(1)
    net.add_insurer("=A", reserve=9, claims_per_period=1, severity=nr.Pareto(3))
    years = simulate(net)
    years.to_csv(tmp_path / "years.csv", "reserve")
    frame = pd.read_csv(tmp_path / "years.csv")
    assert set(frame.company) == {"'=A"} and np.allclose(frame.reserve, years.values("reserve")[:, 0])
    assert years.to_pandas(by="treaty").empty and years.values("gross", "peril").shape == (2000, 1, 0)


def test_what_is_seen_too_seldom_is_doubted():
    years = simulate(pair())
    claims = years.values("own_loss", company="A")
    for ask, words in (
        (lambda: years.probability(claims > 1e3), "no hits"),
        (lambda: years.probability(claims < 1e3), "distance from 1"),
        (lambda: years.probability(claims < claims.max()), "few samples dominate"),
        (lambda: years.mean(claims, given=claims > 1e3), "no hits of the condition"),
        (lambda: years.mean(claims, given=claims > 4), "few samples dominate"),
        (lambda: years.value_at_risk(claims, 0.9999), "few samples"),
        (lambda: years.expected_shortfall(np.minimum(claims, 2), 0.99), "may be higher"),
        (lambda: simulate(pair(1e3), target="A", method="crude"), "no hits"),
        (lambda: simulate(pair(), samples=None, max_samples=100), "short of rel_error"),
        (lambda: simulate(pair(), samples=10**8, max_seconds=0.01), "short of samples"),
    ):
        with pytest.warns(nr.ReliabilityWarning, match=words):
            assert ask().warnings


def test_a_mean_with_no_variance_is_doubted():
    years = simulate(pair(), samples=None)
    assert len(years) == 100_000
    with pytest.warns(nr.ReliabilityWarning, match="tail index near 1"):
        years.mean(years.values("own_loss", company="A") ** 2.8)


def test_a_failure_that_cannot_happen_gives_plain_paths():
    net = pair()
    net.add_insurer("Idle", reserve=1)
    years = simulate(net, target="Idle")
    assert "the sample is plain" in str(years) and (years.weights == 1).all()


def test_bad_input():
    years, ones = simulate(pair()), np.ones(2000)
    for ask, words in (
        (lambda: simulate(pair(), target="A", company="A"), "not at both"),
        (lambda: simulate(pair(), at_least=1), "need a target"),
        (lambda: simulate(pair(), level=0.9), "needs a company"),
        (lambda: simulate(pair(), company="C"), "company"),
        (lambda: simulate(pair(), samples=10**12), "at most"),
        (lambda: simulate(pair(), samples=10**8).to_pandas(), "to_parquet"),
        (lambda: years.values("reserves"), "reserve"),
        (lambda: years.values("reserve", by="line"), "by line"),
        (lambda: years.values("net", by=["line", "peril"]), "one kind of part"),
        (lambda: years.probability(years.values("failed")), "pick one column"),
        (lambda: years.probability(2 * ones), "True or False"),
        (lambda: years.mean(ones[1:]), "shape"),
        (lambda: years.mean(math.nan * ones), "path 0"),
        (lambda: years.value_at_risk(ones, 99.5), "level"),
        (lambda: years.cascade(2000), "path"),
    ):
        with pytest.raises(nr.InputError, match=words):
            ask()


def test_the_command_writes_the_same_years(europe, tmp_path, capsys):
    model, file = str(ROOT / "examples/europe.toml"), tmp_path / "years.parquet"
    flags = ["--company", "Alder", "--samples", "2000", "--seed", "1", "--only", "Birch", "--by", "period"]
    assert main(["simulate", model, *flags, "--quantity", "reserve", "--save", str(file)]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet(file), europe.to_pandas("reserve", "period", "Birch"))
    for wrong in (["--save", "years.txt"], ["--save", str(file), "--quantity", "profit"]):
        assert main(["simulate", model, *wrong]) == 2
    shutil.copytree(ROOT / "examples", tmp_path / "copy")
    assert (
        main(
            [
                "simulate",
                str(tmp_path / "copy/europe.toml"),
                "--save",
                str(tmp_path / "copy/europe-flood.csv"),
            ]
        )
        == 2
    )
    assert "is an input" in capsys.readouterr().err
