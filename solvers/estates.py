"""The clearing of a year's debts under "estate", solved by PuLP. ``_estates`` is its compiled twin.

Company c has the position x_c and the junior debts J_c, of which it leaves the fraction f_c unpaid. With
u_k the unsecured claims that it holds, and r(k) their debtors,

    f_c = max(floor_c, min(1, (sum_k f_r(k) u_k - x_c) / J_c)).

The least such f is the optimum of this programme, in which a binary z_c marks those that pay nothing:

    minimise sum_c f_c,  with floor_c <= f_c <= 1,  f_c >= z_c  and
    J_c f_c + M_c z_c >= sum_k f_r(k) u_k - x_c,  where M_c = (sum_k u_k - x_c - J_c)+.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netrisk.models.checks import Array
from netrisk.models.errors import SolverError
from netrisk.solvers._estates import ROUNDING
from netrisk.solvers.programme import Programme
from netrisk.solvers.settlement import AGREEMENT

_SCALE = 0.25  # Of a row's largest amount, so that rounding the binaries cannot break it.
_FAINT = 1e-5  # A solver cannot be trusted with a smaller part of a company's amounts.
_LEEWAYS = (0.0, 3e-5, 3e-4)
"""A company that lacks about the solver's tolerance can make it miss the optimum. Each is then given these
parts of its own amounts in turn, which the exact finish takes back."""


@dataclass(frozen=True)
class YearsDebts:
    """By company: x, J and the floor. x is infinite for a company that pays whatever happens."""

    position: Array
    debts: Array
    floor: Array
    claims: sparse.csr_array  # [creditor, debtor]

    @cached_property
    def at_risk(self) -> Array:
        """The debtors that would leave more than their floor unpaid if nobody paid them."""
        return self.lacking(np.ones(len(self.debts)), self.floor) & (self.debts > 0)

    @cached_property
    def sizes(self) -> Array:
        """The size of each company's amounts."""
        return np.maximum(np.maximum(np.abs(self.position), self.debts), self.claims.sum(axis=1))

    def _gaps(self, fractions: Array, own: Array | float) -> tuple[Array, Array]:
        """What each company lacks beyond the fraction ``own`` of its debts, and the rounding in that."""
        lost = self.claims @ fractions
        return lost - self.position - own * self.debts, ROUNDING * (lost + np.abs(self.position))

    def lacking(self, fractions: Array, own: Array | float) -> Array:
        """Whether each company cannot pay all but the fraction ``own`` of its debts."""
        gaps, rounding = self._gaps(fractions, own)
        return gaps > rounding

    def fractions_of(self, short: Array) -> Array:
        """The fractions when only the marked companies can leave more than their floor unpaid."""
        fractions, paying = np.where(short, 1.0, self.floor), np.zeros(len(short), bool)
        while True:
            gaps, rounding = self._gaps(fractions, 1.0)
            more = short & ~paying & (gaps < -rounding)
            if not more.any():
                return fractions
            paying |= more
            held, debts = self.claims[np.flatnonzero(paying)], self.debts[paying]
            matrix = np.eye(len(debts)) - held[:, np.flatnonzero(paying)].toarray() / debts[:, None]
            lacking = held @ np.where(paying, 0.0, fractions) - self.position[paying]
            fractions[paying] = np.clip(np.linalg.solve(matrix, lacking / debts), self.floor[paying], 1.0)

    def rounds(self, short: Array | None = None) -> list[Array]:
        """The fractions as one company after another turns out to be short, from none or from some."""
        short = np.zeros(len(self.debts), bool) if short is None else short
        steps = [self.fractions_of(short)]
        while (more := self.at_risk & ~short & self.lacking(steps[-1], self.floor)).any():
            short = short | more
            steps.append(self.fractions_of(short))
        return steps


def _solved(year: YearsDebts, solver: Any, leeway: float) -> Array:
    """The solver's fractions. Faint claims and debts are left out, which can only lower them."""
    is_open, found = year.at_risk & (year.debts > _FAINT * year.sizes), year.floor.copy()
    rows = np.flatnonzero(is_open)
    if not len(rows):
        return found
    programme, sizes = Programme("clearing", solver), year.sizes[rows]
    fractions = programme.variables(np.ones(len(rows)), year.floor[rows], 1.0)
    pays_nothing = programme.variables(np.zeros(len(rows)), 0, 1, whole=True)
    held = sparse.csr_array(sparse.diags_array(1 / sizes) @ year.claims[rows])
    lacking = held @ np.where(is_open, 0.0, year.floor) - year.position[rows] / sizes - leeway
    held.data[held.data < _FAINT] = 0.0
    matrix = sparse.diags_array(year.debts[rows] / sizes) - held[:, rows]
    # Any larger M does as well, and twice a company's size is never faint.
    programme.require_rows([(fractions, _SCALE * matrix), (pays_nothing, 2 * _SCALE)], least=_SCALE * lacking)
    programme.require_rows([(fractions, 1.0), (pays_nothing, -1.0)], least=0)
    found[rows] = programme.optimum()[fractions]
    return found


def clear_estates(year: YearsDebts, solver: Any = None) -> Array:
    """The fraction of its junior debts that each company leaves unpaid.

    Near a closed ring of debts a solver's tolerance can hide a large part of the answer. So the companies
    that it finds short are solved for exactly, and any others that then fall short are added.
    """
    if not (year.at_risk & year.lacking(year.floor, year.floor)).any():
        return year.floor.copy()
    for leeway in _LEEWAYS:
        found, rounding = _solved(year, solver, leeway), AGREEMENT * year.sizes
        fractions = year.rounds(year.at_risk & ((found - year.floor) * year.debts > rounding))[-1]
        if ((found - fractions) * year.debts <= rounding).all():
            return fractions
    raise SolverError("the solver's clearing is not the least one that balances the books")
