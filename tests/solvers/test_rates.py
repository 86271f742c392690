import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netrisk as nr
from tests import reference
from tests.reference import VALUES


@pytest.mark.parametrize("name", reference.rows("many_server_cstar"))
def test_the_many_server_constant(name):
    p = VALUES[name]["problem"]
    rate = nr.many_server_rate(p["d"], p["arrival_rate"], p["alpha"], p["gamma"])
    assert rate.value == pytest.approx(float(VALUES[name]["value"] or "inf"), rel=1e-10)
    if rate.sizes:
        times = np.minimum([*rate.sizes, p["gamma"]], p["gamma"])
        assert max(
            p["arrival_rate"] * s - np.maximum(s - np.array(rate.sizes), 0).sum() for s in times
        ) == pytest.approx(1)


@pytest.mark.parametrize("name", reference.rows("weibull_capped_rate"))
def test_the_capped_weibull_rate(name):
    p = VALUES[name]["problem"]
    assert nr.weibull_capped_rate(p["a"], p["b"], p["alpha"]).value == pytest.approx(
        VALUES[name]["value"], rel=1e-10
    )


@pytest.mark.parametrize("name", reference.rows("corridor"))
def test_corridors(name):
    path = nr.corridor_path(VALUES[name]["problem"]["lower"], VALUES[name]["problem"]["upper"])
    assert {"up": path.up, "down": path.down} == VALUES[name]["value"]


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(1, 4)), min_size=1, max_size=5))
def test_a_corridor_path_stays_inside_with_the_stated_jumps(knots):
    lower, upper = (
        np.array([(0, side), *((t, mid + side * half) for t, (mid, half) in enumerate(knots, 1))], float)
        for side in (-1, 1)
    )
    path, times = nr.corridor_path(lower, upper), np.linspace(0, len(knots), 997)
    values = np.array([0, *path.levels])[np.searchsorted(path.times, times, side="right")]
    assert (np.interp(times, *lower.T) - 1e-9 <= values).all()
    assert (values <= np.interp(times, *upper.T) + 1e-9).all()
    assert sum(b > a for a, b in itertools.pairwise([0, *path.levels])) == path.up
    assert len(path.times) == path.up + path.down


def test_a_closed_corridor_is_refused():
    with pytest.raises(nr.InputError, match="at time 1"):
        nr.corridor_path([[0, -1], [1, 2]], [[0, 1], [1, 2]])
