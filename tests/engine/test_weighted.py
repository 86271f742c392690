"""Quantiles and shortfalls of weighted samples, against laws whose values are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting

SIZE, LEVEL = 2000, 0.99
CUT = -np.log(1 - LEVEL)


def tilted(seed):
    """Unit exponentials drawn with mean 3, and their weights."""
    hazards = np.random.default_rng(seed).exponential(3, SIZE)
    return hazards, 3 * np.exp(-2 * hazards / 3)


def raw(values, weights):
    return WeightedLaw(values, Weighting.raw(weights, SIZE))


def covered(estimates, truth):
    return np.mean([low <= truth <= high for low, high in (each.interval() for each in estimates)])


@pytest.mark.parametrize(
    "loss",
    [
        lambda h: h,
        lambda h: np.minimum(h, CUT + 0.05),
        lambda h: np.maximum(h, CUT - 0.05),
        lambda h: h + 50 * (h > CUT + 0.03),
    ],
    ids=["smooth", "atom above", "atom below", "gap"],
)
def test_a_quantiles_interval_covers(loss):
    samples = [raw(loss(h), w) for h, w in map(tilted, range(500))]
    assert 0.925 <= covered([sample.quantile(LEVEL) for sample in samples], loss(CUT)) <= 0.975


def test_strata_keep_the_intervals_honest_and_narrow_them():
    edges = np.array([1.0, 3.0, 4.0, 5.5, 8.0])
    masses = -np.diff(np.exp(-np.r_[0, edges, np.inf]))
    samples = [
        WeightedLaw(h, Weighting.stratified(w, SIZE, np.searchsorted(edges, h), masses))
        for h, w in map(tilted, range(500))
    ]
    assert 0.925 <= covered([sample.quantile(LEVEL) for sample in samples], CUT) <= 0.975
    assert 0.925 <= covered([sample.shortfall(LEVEL) for sample in samples], CUT + 1) <= 0.975
    assert 0.925 <= covered([sample.mean(sample.values) for sample in samples], 1) <= 0.975
    plain = raw(*tilted(0))
    assert samples[0].shortfall(LEVEL).std_error < 0.7 * plain.shortfall(LEVEL).std_error


def test_a_quantile_deep_in_an_atom_says_so():
    hazards, weights = tilted(1)
    found = raw(np.minimum(hazards, 2.0), weights).quantile(LEVEL)
    assert (str(found), found.warnings) == ("2 (an atom)", ())


def test_a_quantile_beyond_the_samples_is_doubted():
    values = np.random.default_rng(1).exponential(1, SIZE)
    assert raw(values, np.ones(SIZE)).quantile(1 - 1e-6).warnings


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.integers(1, 39))
def test_a_known_law_has_the_figures_of_its_sorted_list(values, worst):
    worst = min(worst, len(values))
    law = WeightedLaw(np.array(values, float), Weighting.known(np.ones(len(values)), "listed"))
    falling, level = [*sorted(values, reverse=True), min(values)], 1 - worst / len(values)
    assert law.quantile(level).value == falling[worst]
    assert law.shortfall(level).value == pytest.approx(np.mean(falling[:worst]))
    assert law.shortfall(level).exact
