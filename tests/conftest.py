import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import netrisk as nr

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _strict():
    """An unexpected doubt about a result fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", nr.ReliabilityWarning)
        yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None


@pytest.fixture
def star():
    return nr.load(ROOT / "examples/star.toml")


@pytest.fixture
def market():
    return nr.load(ROOT / "examples/market.toml")


@pytest.fixture
def example2():
    return nr.load(ROOT / "examples/example2.toml")
