import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.cli import main
from netrisk.engine.options import options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import ANY, Tally
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._steps import DRAW
from netrisk.results.estimate import with_error
from netrisk.sampling.samplers import PathSampler
from tests.conftest import ROOT


def answer(net, **options):
    return nr.default_risk(net, "I3", **{"rng": 7, "samples": 30_000} | options).to_dict()


@given(
    st.lists(st.floats(0.01, 100), min_size=4, max_size=40),
    st.sampled_from([1e-300, 1.0, 1e200]),
    st.integers(1, 3),
)
def test_merged_tallies_have_the_moments_of_the_whole(values, scale, cut):
    row = np.array([values]) * scale
    found = (Tally.of(row[:, :cut]) + Tally.of(row[:, cut:])).average(0, ANY)
    assert found.value / scale == pytest.approx(np.mean(values))
    assert found.std_error / scale == pytest.approx(stats.sem(values), abs=1e-7) or set(values) == {1}


def test_a_dominant_weight_is_reported():
    found = Tally.of(np.array([[1.0] + [1e-3] * 999])).average()
    assert found.largest_share == pytest.approx(1 / 1.999)
    assert found.effective_samples == pytest.approx(1.999**2 / 1.000999)
    assert "dominate" in found.warnings[0]


def test_a_method_with_little_patience_gives_up_on_nothing_but_zeros():
    class Stuck(Sampler):
        first_batch, patience = 1, 4

        def sample(self, key, size):
            return Batch(np.zeros((1, size)))

    found = run(Stuck(), options(rel_error=0.1, max_seconds=300, rng=1))
    assert found.tally.count == 4
    assert "gave up" in found.warnings[0]


def test_a_very_small_error_leaves_the_value_readable():
    assert with_error(96.0, 9.6e-7) == "96.00000000 ± 9.6e-07"


def test_the_random_streams_are_exponential_and_independent(star):
    layout, rows = Layout(star), []
    game = new_game(layout.board, layout.goal("I3"))
    for key in range(4000):
        step(game, DRAW, key)
        rows.append(game.draws.hazards[:200].copy())
    assert stats.kstest(np.ravel(rows), "expon").pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([rows[1:], rows[:-1]]).T) - np.eye(400)).max() < 5.5 / np.sqrt(4000)


def test_the_answer_depends_on_the_seed_alone(star):
    expected = answer(star, workers=1)
    assert expected["probability"]["samples"] == 30_000
    assert answer(star, workers=3) == expected != answer(star, rng=8)
    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes,
    ):
        assert answer(star, executor=threads) == answer(star, executor=processes) == expected
    unseeded = answer(star, rng=None)
    assert answer(star, rng=unseeded["seed"]) == unseeded


def test_dask_gives_the_same_answer_when_a_worker_is_killed(star, capsys):
    distributed = pytest.importorskip("distributed")
    expected = answer(star, samples=300_000)
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, distributed.Client(cluster) as client:
        victim, submit, calls = min(client.run(os.getpid).values()), client.submit, []

        def submit_and_kill(*args, **settings):
            calls.append(args)
            if len(calls) == 20:
                os.kill(victim, 9)
            return submit(*args, **settings)

        client.submit = submit_and_kill
        assert answer(star, samples=300_000, executor=client) == expected
        assert len(calls) > 30
        command = ["run", str(ROOT / "examples/star.toml"), "--target", "I3", "--seed", "1"]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        on_cluster = capsys.readouterr().out
    assert (main(command), capsys.readouterr().out) == (0, on_cluster)


@pytest.mark.filterwarnings("ignore:no hits")
def test_a_spent_budget_is_reported(star):
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent after 5,000 samples"):
        nr.default_risk(star, "I3", rel_error=1e-6, max_samples=5000, rng=1)
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent"):
        nr.default_risk(star, "I3", rel_error=1e-6, max_seconds=0.01, rng=1)


def interrupt_after(monkeypatch, batches, error):
    gather, calls = PathSampler.gather, []

    def interrupted(*args):
        calls.append(threading.current_thread())
        if len(calls) == batches + 1:
            raise error
        return gather(*args)

    monkeypatch.setattr(PathSampler, "gather", interrupted)


def test_ctrl_c_returns_the_result_so_far_and_the_run_resumes(star, monkeypatch, tmp_path):
    expected = answer(star)
    interrupt_after(monkeypatch, 3, KeyboardInterrupt)
    with pytest.warns(nr.ReliabilityWarning, match="interrupted"):
        partial = answer(star, checkpoint=tmp_path / "run")
    assert (
        partial["probability"]["value"]
        == answer(star, samples=partial["probability"]["samples"])["probability"]["value"]
    )
    assert partial["probability"]["samples"] < 4000
    assert answer(star, checkpoint=tmp_path / "run", rng=None) == expected


def test_a_saved_run_can_be_extended(star, tmp_path):
    answer(star, samples=5000, checkpoint=tmp_path / "run")
    assert answer(star, checkpoint=tmp_path / "run") == answer(star)


def test_a_crash_while_saving_leaves_the_old_file(star, tmp_path, monkeypatch):
    answer(star, samples=5000, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()

    def crash(file, **arrays):
        file.write(b"half")
        raise MemoryError

    monkeypatch.setattr(np, "savez", crash)
    with pytest.raises(MemoryError):
        answer(star, checkpoint=tmp_path / "run")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_checkpoint_for_something_else_is_refused_and_kept(star, tmp_path):
    answer(star, samples=5000, checkpoint=tmp_path / "run")
    (tmp_path / "notes").write_text("mine")
    for net, more, words in (
        (star.scaled(2), {}, "different model"),
        (star, {"rng": 8}, "seed 7"),
        (star, {"method": "sdis"}, "different method"),
        (star, {"given": nr.FactorShock("Z", 10)}, "different given"),
    ):
        with pytest.raises(nr.InputError, match=words):
            answer(net, checkpoint=tmp_path / "run", **more)
    with pytest.raises(nr.InputError, match="not a netrisk checkpoint"):
        answer(star, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_progress_is_shown(capsys, monkeypatch):
    class Coin(Sampler):
        def sample(self, key, size):
            return Batch(np.random.default_rng(abs(key)).random((1, size)))

    monkeypatch.setattr("netrisk.engine.progress.PROGRESS_DELAY", 0)
    run(Coin(), options(rel_error=0.002, rng=1, progress=True))
    assert "samples" in capsys.readouterr().err
