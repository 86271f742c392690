"""Linear and integer programmes. This is the one module that talks to PuLP (3 or 4)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.errors import InputError, SolverError

FEASIBILITY = 1e-6
"""An answer may break a constraint by this much, relative to the constraint's largest term or 1."""

Terms = Iterable[tuple[int, float]]


class Programme:
    """A minimisation over numbered variables. Callers scale their amounts to about 1."""

    def __init__(self, name: str, solver: Any = None) -> None:
        if solver is not None and not hasattr(solver, "actualSolve"):
            raise InputError(f"solver must be a PuLP solver, such as pulp.HiGHS(), not {solver!r}")
        self.name, self.solver = name, solver
        self._variables: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[dict[int, float], float, float]] = []

    def variable(
        self, cost: float = 0.0, low: float = 0.0, high: float = math.inf, whole: bool = False
    ) -> int:
        self._variables.append((float(cost), float(low), float(high), whole))
        return len(self._variables) - 1

    def binary(self, cost: float = 0.0) -> int:
        return self.variable(cost, 0, 1, whole=True)

    def require(self, terms: Terms, least: float = -math.inf, most: float = math.inf) -> None:
        row: dict[int, float] = {}
        for variable, coefficient in terms:
            if coefficient:
                row[int(variable)] = row.get(int(variable), 0.0) + float(coefficient)
        self._rows.append((row, float(least), float(most)))

    def solve(self) -> Array | None:
        """The optimal values, checked against the constraints, or None if there are none that fit."""
        import pulp

        if any(not row and not least <= 0 <= most for row, least, most in self._rows):
            return None
        if not self._variables:
            return np.zeros(0)
        problem = pulp.LpProblem(self.name, pulp.LpMinimize)
        x = [
            problem.add_variable(f"x{k}", _bound(low), _bound(high), cat="Integer" if whole else "Continuous")
            for k, (_, low, high, whole) in enumerate(self._variables)
        ]
        problem += pulp.lpSum(cost * v for v, (cost, *_) in zip(x, self._variables, strict=True) if cost)
        for row, least, most in self._rows:
            total = pulp.lpSum(coefficient * x[k] for k, coefficient in row.items())
            if row and least == most:
                problem += total == least
                continue
            if row and least > -math.inf:
                problem += total >= least
            if row and most < math.inf:
                problem += total <= most
        try:
            outcome = problem.solve(self.solver or pulp.HiGHS(msg=False, gapRel=0, gapAbs=0, threads=1))
        except pulp.PulpSolverError as error:
            raise SolverError(f"the solver could not run the {self.name} programme: {error}") from error
        status = int(getattr(outcome, "status", outcome))
        if status == -1:
            return None
        # PuLP 3 reports a time limit as status 1, and tells them apart only in sol_status.
        if status != 1 or getattr(problem, "sol_status", 1) != 1:
            raise SolverError(f"the solver stopped before it proved an optimum of the {self.name} programme")
        return self._checked([v.value() for v in x])

    def optimum(self) -> Array:
        """Like ``solve``, for a programme that is known to be feasible."""
        values = self.solve()
        if values is None:
            raise SolverError(f"the solver found the {self.name} programme infeasible, which it is not")
        return values

    def _checked(self, found: list[float | None]) -> Array:
        _, low, high, whole = np.array(self._variables).T
        values = np.array([value or 0.0 for value in found])
        values = np.clip(np.where(whole, values.round(), values), low, high)
        for row, least, most in self._rows:
            terms = [coefficient * values[k] for k, coefficient in row.items()]
            slack = FEASIBILITY * max([1.0, *map(abs, terms)])
            if not least - slack <= math.fsum(terms) <= most + slack:
                raise SolverError(f"the solver's answer breaks a constraint of the {self.name} programme")
        return values


def _bound(value: float) -> float | None:
    return None if math.isinf(value) else value
