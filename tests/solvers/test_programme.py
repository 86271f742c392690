"""The one door to PuLP: rows from arrays, time limits, and the user's own solvers."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pulp
import pytest
import scipy.sparse

from netrisk import InputError, SolverError
from netrisk.solvers.programme import Outcome, Programme


def knapsack(items, rows, solver=None):
    rng = np.random.default_rng(0)
    values, weights = rng.uniform(1, 2, items), rng.uniform(1, 2, (rows, items))
    programme = Programme("knapsack", solver)
    programme.require_rows([(programme.variables(-values, high=1, whole=True), weights)], most=items / 2)
    return programme, values, weights


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_rows_from_arrays_give_the_expected_shortfall(form):
    losses = np.random.default_rng(1).lognormal(size=(400, 3))
    shares = np.array([0.2, 0.3, 0.5])
    programme = Programme("shortfall")
    held = programme.variables(np.zeros(3), shares, shares)
    threshold = programme.variable(1, -math.inf)
    excess = programme.variables(np.full(400, 1 / 20))
    programme.require_rows([(held, form(losses)), (threshold, -1), (excess, -1)], most=0)
    outcome = programme.solve_within(60)
    assert outcome.proven
    assert outcome.bound == outcome.cost == pytest.approx(np.sort(losses @ shares)[-20:].mean())


def test_terms_of_one_variable_add_up():
    programme = Programme("sum")
    x = programme.variables([1, 1])
    programme.require_rows([(x, [1, 2]), (x, np.eye(2)), ([x[0], x[0]], [[1, 1], [0, 0]])], least=[8, 9])
    assert programme.optimum() == pytest.approx([2, 3])


def test_a_proven_optimum_is_the_best_of_all_choices():
    programme, values, weights = knapsack(12, 3)
    choices = np.array(list(itertools.product((0, 1), repeat=12)))
    best = (choices @ values)[(choices @ weights.T <= 6).all(axis=1)].max()
    outcome = programme.solve_within(60)
    assert outcome.proven
    assert (outcome.cost, outcome.bound) == pytest.approx((-best, -best))


@pytest.mark.parametrize("seconds", [1e-9, 0.3])
def test_a_time_limit_leaves_a_bound_and_no_proof(seconds):
    solver = pulp.HiGHS(msg=False, gapRel=0)
    programme, values, weights = knapsack(300, 30, solver)
    outcome = programme.solve_within(seconds)
    assert not outcome.proven
    assert outcome.bound < min(outcome.cost, -np.sort(values)[-75:].sum())  # Any 75 items fit.
    assert outcome.values is None or (weights @ outcome.values <= 150 + 1e-6).all()
    assert solver.timeLimit is None


def test_a_solvers_wide_gap_is_no_proof():
    outcome = knapsack(100, 10, pulp.HiGHS(msg=False, gapRel=0.5))[0].solve_within(60)
    assert not outcome.proven
    assert -math.inf < outcome.bound < outcome.cost <= 0


def test_programmes_with_no_optimum():
    programme = Programme("open")
    x = programme.variable(-1)
    with pytest.raises(SolverError, match="unbounded"):
        programme.solve_within(60)
    programme.require([(x, 1)], most=-1)
    assert programme.solve_within(60) == Outcome(None, math.inf, math.inf, proven=True)


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_users_own_threads_work_beside_ours(ours_first):
    def theirs():
        problem = pulp.LpProblem("theirs")
        x = problem.add_variable("x", 0, 5, cat="Integer")
        problem += x + 0
        problem += x >= 1.5
        problem.solve(pulp.HiGHS(msg=False, threads=2))
        assert x.value() == 2

    def ours():
        for solver in (None, pulp.HiGHS(msg=False, threads=3)):
            assert knapsack(6, 1, solver)[0].solve_within(60).proven

    with ThreadPoolExecutor(1) as untouched:
        for solve in (ours, theirs, ours, theirs) if ours_first else (theirs, ours, theirs):
            untouched.submit(solve).result()


def test_a_solvers_class_is_refused_with_the_mend():
    with pytest.raises(InputError, match=r"write HiGHS\(\)"):
        Programme("any", pulp.HiGHS)
