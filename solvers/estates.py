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

_SLACK = 4.0  # Rows are this much smaller than 1, so that rounding the binaries cannot break them.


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


def _solved(year: YearsDebts, solver: Any) -> Array:
    programme, open_ = Programme("clearing", solver), np.flatnonzero(year.at_risk)
    fractions = programme.variables(np.ones(len(open_)), year.floor[open_], 1.0)
    pays_nothing = programme.variables(np.zeros(len(open_)), 0, 1, whole=True)
    held, debts, scale = year.claims[open_], year.debts[open_], 1 / (_SLACK * year.sizes[open_])
    lacking = held @ np.where(year.at_risk, 0.0, year.floor) - year.position[open_]
    beyond = np.maximum(held.sum(axis=1) - year.position[open_] - debts, 0)
    matrix = sparse.diags_array(scale) @ (sparse.diags_array(debts) - held[:, open_])
    programme.require_rows([(fractions, matrix), (pays_nothing, beyond * scale)], least=lacking * scale)
    programme.require_rows([(fractions, 1.0), (pays_nothing, -1.0)], least=0)
    found = year.floor.copy()
    found[open_] = programme.optimum()[fractions]
    return found


def clear_estates(year: YearsDebts, solver: Any = None) -> Array:
    """The fraction of its junior debts that each company leaves unpaid.

    Near a closed ring of debts a solver's tolerance can hide a large part of the answer. So the companies
    that it finds short are solved for exactly, and any others that then fall short are added.
    """
    if not (year.at_risk & year.lacking(year.floor, year.floor)).any():
        return year.floor.copy()
    found, rounding = _solved(year, solver), AGREEMENT * year.sizes
    fractions = year.rounds(year.at_risk & ((found - year.floor) * year.debts > rounding))[-1]
    if ((found - fractions) * year.debts > rounding).any():
        raise SolverError("the solver's clearing is not the least one that balances the books")
    return fractions
