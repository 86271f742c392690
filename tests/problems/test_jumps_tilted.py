"""Light and moderate tails, atoms, long horizons, and the surplus in continuous time."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.models.distributions import Empirical, Mixture
from netrisk.problems.jumps.surplus import surplus_ruin_probability
from tests import recursions
from tests.reference import gap

COIN = Empirical([-1, 1])
QUICK = {"rel_error": 0.03, "rng": 1}


def tail_functions(values, chances):
    return lambda x: (values > x[:, None]) @ chances, lambda x: (values <= x[:, None]) @ chances


@pytest.mark.parametrize("steps", [1000, 100_000])
def test_ruin_of_a_normal_walk_over_a_long_horizon(steps):
    found = nr.ruin_probability(nr.Normal(), steps, 20, premium=0.5, rng=1)
    assert gap(found, 1.15e-9, 5e-3) < 4
    assert found.samples < 10_000
    assert all(len(path.values) == steps + 1 and path.values.max() >= 20 for path in found.paths)


def test_the_barrier_of_a_normal_walk():
    found = nr.barrier_probability(nr.Normal(), 250, -30, 20, **QUICK)
    assert gap(found, 1.42e-7, 5e-3) < 4
    assert all(path.values.min() <= -30 and path.values[-1] >= 20 for path in found.paths)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.integers(10, 60))
def test_ruin_where_a_big_jump_and_many_small_ones_both_matter(seed, level):
    """The big step is made as likely to ruin the walk as the small ones are."""
    rng = np.random.default_rng(seed)
    values, chances = np.array([-2, -1, 0, 1, 2]), rng.dirichlet([12, 12, 8, 6, 4])
    small = recursions.ruin(*tail_functions(values, chances), 200, level, 300)
    values, chances = np.r_[values, rng.integers(level, 3 * level)], np.r_[chances, small / 50]
    chances /= chances.sum()
    found = nr.ruin_probability(Empirical(values / 10, chances), 200, level / 10, rel_error=0.03, rng=seed)
    assert gap(found, recursions.ruin(*tail_functions(values, chances), 200, level, 300)) < 4


def test_a_faint_power_tail_does_not_hide_the_ordinary_route():
    far = np.arange(2, 298)
    values, chances = np.r_[-2, -1, 0, 1, far], np.r_[0.2, 0.3, 0.2, 0.3, 0.3 * (far + 2.0) ** -5.3]
    chances /= chances.sum()
    truth = recursions.ruin(*tail_functions(values, chances), 600, 30, 400)
    runs = [
        nr.ruin_probability(Empirical(values, chances), 600, 30, samples=4096, rng=seed) for seed in range(6)
    ]
    scores = np.array([(run.value - truth) / run.std_error for run in runs])
    assert abs(scores.mean()) < 4 / math.sqrt(6)
    assert 0.3 < scores.std() < 2


@pytest.mark.parametrize(
    ("estimator", "problem", "truth"),
    [
        (nr.ruin_probability, (COIN, 30, 30), 2.0**-30),
        (nr.barrier_probability, (COIN, 30, -10, 10), 2.0**-30),
        (nr.barrier_probability, (COIN, 100, -15, 10), stats.binom.sf(69, 100, 0.5)),  # by reflection
        (nr.ruin_probability, (nr.Normal(), 1, 20), stats.norm.sf(20)),
        (nr.ruin_probability, (stats.uniform(), 10, 9.5), 0.5**10 / math.factorial(10)),
        (nr.barrier_probability, (nr.Normal(), 1, -5, -7), stats.norm.cdf(-5) - stats.norm.cdf(-7)),
        (nr.barrier_probability, (nr.Normal(-1), 200, -10, -110), stats.norm.sf(90 / math.sqrt(200))),
    ],
)
def test_closed_forms_at_the_edges(estimator, problem, truth):
    assert gap(estimator(*problem, **QUICK), truth) < 4


@pytest.mark.parametrize(
    ("estimator", "problem", "truth"),
    [
        (nr.ruin_probability, (nr.Limited(nr.Lomax(2), limit=9), 3, 27), 1e-6),
        (nr.ruin_probability, (Empirical([1, 50], [1 - 1e-4, 1e-4]), 3, 147, math.inf, 1), 1e-12),
        (nr.ruin_probability, (Empirical([0, 1, 5], [0.6, 0.3, 0.1]), 4, 4, 2), 0.3**4),
        (nr.barrier_probability, (Empirical([-50, 0, 50], [1e-4, 1 - 2e-4, 1e-4]), 2, -50, 0), 1e-8),
        (nr.barrier_probability, (Empirical([-0.7, 0.7]), 3, -2.1, -2.1), 1 / 8),
    ],
)
def test_a_goal_that_only_the_last_atom_reaches(estimator, problem, truth):
    assert gap(estimator(*problem, **QUICK), truth) < 4


def test_bounded_steps_can_settle_an_event_exactly():
    assert nr.ruin_probability(Empirical([0, 1, 5]), 4, 5, cap=2).value == 0
    assert nr.ruin_probability(Empirical([2, 3]), 3, 6).exact
    assert "cannot reach" in nr.barrier_probability(COIN, 10, -4, 4).reason


def test_a_common_ruin_is_sampled_plainly_and_meets_its_atom():
    found = nr.ruin_probability(Empirical([0, 0.1]), 10, 0.8, **QUICK)
    assert found.method == "auto (plain sampling)"
    assert gap(found, stats.binom.sf(7, 10, 0.5)) < 4


def test_a_users_event_gets_a_tilt():
    found = nr.path_probability(nr.RandomWalk(nr.Normal(), 25), lambda s: s[-1] > 30, nr.Jumps(30), **QUICK)
    assert gap(found, stats.norm.sf(6)) < 4


def test_a_fluid_queue_with_light_jobs_over_a_long_horizon():
    queue = nr.FluidNetwork([1], [nr.Exponential(1)], [2], [[0]])
    found = nr.fluid_overflow_probability(queue, 250, 20, rel_error=0.1, rng=1)
    assert gap(found, 0.5 * math.exp(-10)) < 4  # the stationary workload of M/M/1


def test_a_second_opinion_slices_time():
    found = nr.ruin_probability(nr.Normal(), 20, 25, second_opinion=True, **QUICK)
    assert found.second_opinion.method == "slices of time"
    assert found.second_opinion.value == pytest.approx(found.value, rel=0.15)


def test_pilots_keep_to_the_budget():
    with pytest.warns(nr.ReliabilityWarning, match="spent after 3,000 samples"):
        nr.barrier_probability(nr.Normal(), 50, -12, 10, max_samples=3000, rng=1)


@pytest.mark.parametrize(("method", "reserve"), [("crude", 5), ("auto", 0), ("auto", 30), ("auto", 70)])
def test_the_surplus_within_a_horizon_matches_seals_formula(method, reserve):
    values, chances = np.array([1, 2, 25]), np.array([0.7, 0.3 - 1e-4, 1e-4])
    found = surplus_ruin_probability(Empirical(values, chances), 4, reserve, 6, 5, method=method, **QUICK)
    assert gap(found, recursions.ruin_within(np.bincount(values, chances), 1.5, reserve, 20)) < 4
    assert all(path.values.max() > reserve and path.times[-1] == 5 for path in found.paths)


@pytest.mark.parametrize(
    ("reserve", "options"),
    [(0.5, {}), (600, {}), (600, {"samples": 4000}), (10, {"method": "crude", "rel_error": 0.02})],
)
def test_the_surplus_with_no_horizon_matches_the_matrix_formula(reserve, options):
    means, chances = np.array([1.0, 20.0]), np.array([0.99, 0.01])
    claims = Mixture([nr.Exponential(mean) for mean in means], chances)
    found = surplus_ruin_probability(claims, 2, reserve, 3, rng=1, **options)
    assert gap(found, recursions.ruin_ever(chances, means, 1.5, reserve)) < 4
    assert found.rel_error < (0.03 if options else 1e-3)


def test_heavy_tailed_ruin_nears_its_asymptote_and_a_long_horizon_nears_none():
    far = surplus_ruin_probability(nr.Lomax(3, 2), 1, 1e5, 1.25, second_opinion=True, rng=1)
    assert far.value == pytest.approx(4 * (1 + 1e5 / 2) ** -2, rel=2e-3)  # Embrechts and Veraverbeke
    assert gap(far.second_opinion, far.value) < 4
    ever = surplus_ruin_probability(nr.Lognormal(0, 0.8), 1, 60, 2)
    assert gap(surplus_ruin_probability(nr.Lognormal(0, 0.8), 1, 60, 2, 5000, **QUICK), ever.value) < 4


def test_certain_and_impossible_ruin_are_exact():
    assert "certain" in surplus_ruin_probability(nr.Lomax(0.9), 1, 10, 100).reason
    assert surplus_ruin_probability(nr.Lomax(2), 1, 0, 4).value == 0.25
    assert "no claims" in surplus_ruin_probability(nr.Lomax(2), 0, 10, 1).reason


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ((nr.Normal(), 1, 1, 1), "never be negative"),
        ((nr.Lomax(2), 1, -1, 1), "reserve"),
        ((nr.Lomax(2), 1, 1, 1, 0), "horizon"),
        ((nr.Lomax(2), 1e4, 1, 1, 1e4), "expected number of claims"),
    ],
)
def test_bad_surpluses_are_named(problem, words):
    with pytest.raises(nr.InputError, match=words):
        surplus_ruin_probability(*problem)
