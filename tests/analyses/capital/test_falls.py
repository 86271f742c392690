"""The far ends of ``required_reserve``: very rare falls, bounded ones, and long runs."""

import pytest

import netrisk as nr
from netrisk.analyses.capital import falls


def lone(severity, claims=None):
    net = nr.Network(1)
    net.add_insurer("A", reserve=5, claims_per_period=claims or nr.Fixed(1), severity=severity)
    return net


def near(estimate, truth):
    return abs(estimate.value - truth) <= 4 * estimate.std_error


@pytest.mark.parametrize("law", [nr.Pareto(2.5), nr.Exponential(5)], ids=repr)
def test_a_reserve_for_a_chance_of_1e_minus_200(law):
    assert near(nr.required_reserve(lone(law), "A", 1e-200, rng=1), law.isf(1e-200))


def test_a_reserve_beyond_the_limit_is_refused():
    with pytest.raises(nr.InputError, match="no reserve up to 1e100"):
        nr.required_reserve(lone(nr.Pareto(0.5)), "A", 1e-100, rng=1)


def test_the_largest_possible_fall_is_exact():
    found = nr.required_reserve(lone(nr.Limited(nr.Pareto(2), limit=1000)), "A", 1e-9, rng=1)
    assert found.exact and 1000 < found.value < 1000.001


def test_a_long_run_merges_far_falls_and_loses_nothing(monkeypatch):
    whole = nr.required_reserve(lone(nr.Pareto(2)), "A", 1e-4, samples=200_000, rng=1)
    monkeypatch.setattr(falls, "_MOST_APART", 10_000)
    merged = nr.required_reserve(lone(nr.Pareto(2)), "A", 1e-4, samples=200_000, rng=1)
    assert merged.value == whole.value and near(merged, 100)
    assert merged.std_error == pytest.approx(whole.std_error, rel=0.05)
