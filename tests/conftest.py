import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import netrisk as nr

plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    """An unexpected doubt about a result fails the test."""
    config.addinivalue_line("filterwarnings", "error::netrisk.ReliabilityWarning")
    _keep_to_one_core()


def _keep_to_one_core():
    """Under xdist every core is busy, and a run's further threads would only draw batches that it drops."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def star():
    return nr.load(ROOT / "examples/star.toml")


@pytest.fixture
def market():
    return nr.load(ROOT / "examples/market.toml")


@pytest.fixture
def example2():
    return nr.load(ROOT / "examples/example2.toml")
