"""Runs whose surroundings fail: a cluster with no workers, a broken pool, a full disk."""

import errno
import os
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from netrisk import InputError, ReliabilityWarning
from netrisk.engine import checkpoint, executors
from netrisk.engine.options import options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.results.atomic import replacing


class Uniform(Sampler):
    def sample(self, key, size):
        return Batch(np.random.default_rng(abs(key)).random((1, size)))


def mean(state):
    return state.tally.average().value


def test_a_cluster_with_no_workers_says_so_and_keeps_the_budget(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "POLL_SECONDS", 0.02)
    settings = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(n_workers=0, **settings) as cluster, distributed.Client(cluster) as client:
        with pytest.raises(InputError, match="no workers"):
            run(Uniform(), options(rng=1, executor=client, max_seconds=0.2))

        ask = client.nthreads

        def start_a_worker_once_noticed():
            if "no workers" in caplog.text:
                cluster.scale(1)
            return ask()

        caplog.clear()
        monkeypatch.setattr(client, "nthreads", start_a_worker_once_noticed)
        late = run(Uniform(), options(5000, rng=1, executor=client))
    assert "no workers" in caplog.text
    assert mean(late) == mean(run(Uniform(), options(5000, rng=1)))


def test_a_broken_executor_leaves_what_was_sampled():
    class Fragile(ThreadPoolExecutor):
        left = 2

        def submit(self, *arguments):
            self.left -= 1
            if self.left < 0:
                raise BrokenExecutor("a process died")
            return super().submit(*arguments)

    with Fragile(1) as pool:
        state = run(Uniform(), options(10_000, rng=1, workers=1, executor=pool))
        assert state.tally.count == 2048
        assert "a process died" in state.warnings[0]
        with pytest.raises(InputError, match="a process died"):
            run(Uniform(), options(10_000, rng=1, workers=1, executor=pool))


def test_a_checkpoint_on_a_full_disk_costs_one_warning(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def save(state):
        checkpoint.write(tmp_path / "run", {}, 1, state)

    monkeypatch.setattr("netrisk.engine.run._SAVE_SECONDS", -1)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(ReliabilityWarning, match="not saved.*No space left") as caught:
        state = run(Uniform(), options(5000, rng=1), save=save)
    assert len(caught) == 1
    assert mean(state) == mean(run(Uniform(), options(5000, rng=1)))
    assert not list(tmp_path.iterdir())


def test_a_damaged_checkpoint_is_read_right_or_refused(tmp_path):
    path = tmp_path / ("r" * 250)
    state = run(Uniform(), options(1024, rng=1))
    checkpoint.write(path, {"model": "m"}, 1, state)
    whole = path.read_bytes()
    refused = 0
    for position in range(0, len(whole), 7):
        path.write_bytes(whole[:position] + b"\x63" + whole[position + 1 :])
        try:
            assert mean(checkpoint.read(path, {"model": "m"}).run) == mean(state)
        except InputError:
            refused += 1
    assert refused


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_only_a_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a file"), replacing(tmp_path / "pipe"):
        pass
    assert (tmp_path / "pipe").is_fifo()
