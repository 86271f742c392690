"""Linear and integer programmes. This is the one module that talks to PuLP (3 or 4)."""

import copy
import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, SolverError

FEASIBILITY = 1e-6
"""An answer may break a constraint by this much, relative to the constraint's largest term or 1."""

OPTIMALITY = 1e-6
"""An answer is proven optimal if the bound is within this of its cost, relative to that cost or 1."""

_OPTIMAL, _INFEASIBLE, _UNBOUNDED = 1, -1, -2  # The statuses on which PuLP 3 and PuLP 4 agree.

Terms = Iterable[tuple[int, float]]


@dataclass(frozen=True)
class Outcome:
    """What a solver had when it stopped. The least cost lies in [``bound``, ``cost``].

    Attributes
    ----------
    values : array or None
        The best answer found, checked against the constraints.
    cost : float
        Its cost, or infinity if there is none.
    bound : float
        No answer costs less. It is −∞ if the solver gives no bound, and ∞ if nothing is feasible.
    proven : bool
        Whether the search is complete: ``values`` is optimal, or is None because nothing is feasible.
    """

    values: Array | None
    cost: float
    bound: float
    proven: bool


class _Row(NamedTuple):
    variables: list[int]
    coefficients: list[float]
    least: float
    most: float


class _Report(NamedTuple):
    """A solver's own account, not yet checked."""

    status: int  # _OPTIMAL only if it did not stop early.
    values: Array | None = None
    bound: float | None = None


def check_solver(solver: Any) -> None:
    """Refuse what is neither None nor a PuLP solver. A long job calls this before its work."""
    if isinstance(solver, type) and hasattr(solver, "actualSolve"):
        name = solver.__name__
        raise InputError(f"solver must be a PuLP solver and not its class: write {name}() in place of {name}")
    if solver is not None and not hasattr(solver, "actualSolve"):
        raise InputError(f"solver must be a PuLP solver, such as pulp.HiGHS(), not {checks.shown(solver)}")


class Programme:
    """A minimisation over numbered variables. Callers scale their amounts to about 1.

    Examples
    --------
    The least of x₀ + 2 x₁ with x₀ + x₁ ≥ 3 and x₀ − x₁ ≤ 1:

    >>> programme = Programme("example")
    >>> x = programme.variables([1, 2])
    >>> programme.require_rows([(x, [[1, 1], [1, -1]])], least=[3, -math.inf], most=[math.inf, 1])
    >>> programme.solve_within(10)
    Outcome(values=array([2., 1.]), cost=4.0, bound=4.0, proven=True)
    """

    def __init__(self, name: str, solver: Any = None, gap: float = 0.0) -> None:
        """The default solver may stop at an answer that costs ``gap`` more than the least."""
        check_solver(solver)
        self.gap = gap
        self.name = name
        self.solver = solver
        self._variables: list[tuple[float, float, float, bool]] = []
        self._rows: list[_Row] = []

    def variable(
        self, cost: float = 0.0, low: float = 0.0, high: float = math.inf, whole: bool = False
    ) -> int:
        self._variables.append((float(cost), float(low), float(high), whole))
        return len(self._variables) - 1

    def binary(self, cost: float = 0.0) -> int:
        return self.variable(cost, 0, 1, whole=True)

    def variables(
        self, costs: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = math.inf, whole: bool = False
    ) -> Array:
        """Add a variable for each cost, and return their numbers in the shape of ``costs``."""
        costs = np.asarray(costs, float)
        lows, highs = (np.broadcast_to(bound, costs.shape).flat for bound in (low, high))
        numbers = [self.variable(*each, whole) for each in zip(costs.flat, lows, highs, strict=True)]
        return np.array(numbers, np.intp).reshape(costs.shape)

    def require(self, terms: Terms, least: float = -math.inf, most: float = math.inf) -> None:
        row: dict[int, float] = {}
        for variable, coefficient in terms:
            if coefficient:
                row[int(variable)] = row.get(int(variable), 0.0) + float(coefficient)
        self._rows.append(_Row(list(row), list(row.values()), float(least), float(most)))

    def require_rows(
        self,
        blocks: Iterable[tuple[ArrayLike, Any]],
        least: ArrayLike = -math.inf,
        most: ArrayLike = math.inf,
    ) -> None:
        """Add the rows ``least`` ≤ Σ matrix @ x[variables] ≤ ``most``.

        Parameters
        ----------
        blocks : list of (variables, matrix)
            A matrix is dense or sparse, with a column for each of its variables. In its place may stand a
            number or a vector: each row then has one term, with its own variable or with the only one.
        least, most : float or array
            One for all rows, or one for each.
        """
        parts = [(np.atleast_1d(np.asarray(variables, np.intp)), matrix) for variables, matrix in blocks]
        heights = [np.shape(matrix)[:1] for _, matrix in parts]
        heights += [variables.shape for variables, matrix in parts if np.ndim(matrix) < 2]
        (count,) = np.broadcast_shapes(*heights, np.shape(least), np.shape(most), (1,))
        total = scipy.sparse.csr_array((count, len(self._variables)))
        for variables, matrix in parts:
            total += _widened(variables, matrix, total.shape)
        total.eliminate_zeros()
        columns = total.indices.tolist()
        coefficients = total.data.tolist()
        bounds = zip(np.broadcast_to(least, count), np.broadcast_to(most, count), strict=True)
        for (start, stop), (low, high) in zip(pairwise(total.indptr.tolist()), bounds, strict=True):
            self._rows.append(_Row(columns[start:stop], coefficients[start:stop], float(low), float(high)))

    def solve(self) -> Array | None:
        """The optimal values, checked against the constraints, or None if there are none that fit."""
        report = self._run(None)
        if report.status == _INFEASIBLE:
            return None
        if report.status != _OPTIMAL:
            raise SolverError(f"the solver stopped before it proved an optimum of the {self.name} programme")
        return self._checked(report)

    def optimum(self) -> Array:
        """Like ``solve``, for a programme that is known to be feasible."""
        values = self.solve()
        if values is None:
            raise SolverError(f"the solver found the {self.name} programme infeasible, which it is not")
        return values

    def solve_within(self, seconds: float | None) -> Outcome:
        """The best answer and the best bound that the solver finds in so many seconds, or in any time."""
        report = self._run(None if seconds is None else checks.number("the time limit", seconds, above=0))
        if report.status == _INFEASIBLE:
            return Outcome(None, math.inf, math.inf, proven=True)
        values = self._checked(report)
        bound = -math.inf if report.bound is None else report.bound
        if values is None:
            return Outcome(None, math.inf, bound, proven=False)
        cost = math.fsum(variable[0] * value for variable, value in zip(self._variables, values, strict=True))
        if report.status == _OPTIMAL and report.bound is None:
            bound = cost
        # A user's solver may call an answer optimal that is only within its own, wider gap.
        proven = cost - bound <= OPTIMALITY * max(1.0, abs(cost))
        return Outcome(values, cost, min(bound, cost), proven)

    def _run(self, seconds: float | None) -> _Report:
        import pulp

        if any(not row.variables and not row.least <= 0 <= row.most for row in self._rows):
            return _Report(_INFEASIBLE)
        if not self._variables:
            return _Report(_OPTIMAL, np.zeros(0))
        solver = self.solver or pulp.HiGHS(msg=False, gapRel=0, gapAbs=self.gap, threads=1)
        if seconds is not None:
            solver = copy.copy(solver)
            solver.timeLimit = min(seconds, solver.timeLimit or math.inf)
        try:
            problem, x = self._stated()
            outcome = (
                _solve_apart(problem, solver) if isinstance(solver, pulp.HiGHS) else problem.solve(solver)
            )
        except pulp.PulpError as error:
            raise SolverError(f"the solver could not run the {self.name} programme: {error}") from error
        status = int(getattr(outcome, "status", outcome))
        if status == _UNBOUNDED:
            raise SolverError(f"the {self.name} programme is unbounded")
        has_values = getattr(outcome, "has_solution", status == _OPTIMAL)
        values = np.array([variable.value() or 0.0 for variable in x]) if has_values else None
        # PuLP 3 reports a time limit as optimal, and tells them apart only in sol_status.
        if status == _OPTIMAL and getattr(problem, "sol_status", _OPTIMAL) != _OPTIMAL:
            status = 0
        bound = getattr(outcome, "best_bound", None)
        if isinstance(solver, pulp.HiGHS) and solver.mip and problem.isMIP():
            bound = float(problem.solverModel.getInfo().mip_dual_bound)
        return _Report(status, values, bound)

    def _stated(self) -> tuple[Any, list[Any]]:
        """The programme as PuLP's problem and variables."""
        import pulp

        expression = getattr(pulp, "lpSum_vars_coefs", pulp.LpAffineExpression)  # PuLP 4's, or PuLP 3's.
        problem = pulp.LpProblem(self.name, pulp.LpMinimize)
        x = [
            problem.add_variable(f"x{k}", _bound(low), _bound(high), cat="Integer" if whole else "Continuous")
            for k, (_, low, high, whole) in enumerate(self._variables)
        ]
        problem += expression([(v, cost) for v, (cost, *_) in zip(x, self._variables, strict=True) if cost])
        for variables, coefficients, least, most in self._rows:
            if not variables:
                continue
            total = expression([(x[k], value) for k, value in zip(variables, coefficients, strict=True)])
            if least == most:
                problem += total == least
                continue
            if least > -math.inf:
                problem += total >= least
            if most < math.inf:
                problem += total <= most
        return problem, x

    def _checked(self, report: _Report) -> Array | None:
        """The values if they fit. Those of a solver that stopped early need not, but an optimum must."""
        if report.values is None or not self._variables:
            return report.values
        _, low, high, whole = np.array(self._variables).T
        values = np.clip(np.where(whole, report.values.round(), report.values), low, high)
        if self._fits(values):
            return values
        if report.status == _OPTIMAL:
            raise SolverError(f"the solver's answer breaks a constraint of the {self.name} programme")
        return None

    def _fits(self, values: Array) -> bool:
        row = np.repeat(np.arange(len(self._rows)), [len(row.variables) for row in self._rows] or 0)
        terms = np.fromiter(chain.from_iterable(row.coefficients for row in self._rows), float)
        terms *= values[np.fromiter(chain.from_iterable(row.variables for row in self._rows), np.intp)]
        largest = np.ones(len(self._rows))
        np.maximum.at(largest, row, np.abs(terms))
        totals = np.bincount(row, terms, len(self._rows))
        least = np.array([row.least for row in self._rows]) - FEASIBILITY * largest
        most = np.array([row.most for row in self._rows]) + FEASIBILITY * largest
        return bool(((least <= totals) & (totals <= most)).all())


def _widened(variables: Array, matrix: Any, shape: tuple[int, int]) -> Any:
    """A block of ``require_rows`` as a sparse matrix with a column for each variable of the programme."""
    if np.ndim(matrix) < 2:
        rows, columns, values = np.broadcast_arrays(np.arange(shape[0]), variables, np.asarray(matrix, float))
        return scipy.sparse.csr_array((values, (rows, columns)), shape)
    block = scipy.sparse.coo_array(matrix if scipy.sparse.issparse(matrix) else np.asarray(matrix, float))
    if block.shape != (shape[0], len(variables)):
        raise ValueError(f"a block has the shape {block.shape}, and not {(shape[0], len(variables))}")
    return scipy.sparse.csr_array((block.data.astype(float), (block.row, variables[block.col])), shape)


def _solve_apart(problem: Any, solver: Any) -> Any:
    """Run HiGHS on a thread of its own.

    HiGHS keeps a pool of workers for each thread that calls it, and fails any later solve there that asks
    for another size. So this solve and the user's own must not share a thread.
    """

    def solve() -> Any:
        outcome = problem.solve(solver)
        # A pool that is left to close as its thread ends can hang on Windows.
        problem.solverModel.resetGlobalScheduler(False)
        return outcome

    with ThreadPoolExecutor(1, "netrisk-solver") as thread:
        return thread.submit(solve).result()


def _bound(value: float) -> float | None:
    return None if math.isinf(value) else value
