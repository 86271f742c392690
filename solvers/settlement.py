"""The settlement LP of the thesis (5.5), solved by PuLP. ``_shortfalls`` is its compiled twin.

It finds the least shortfalls psi >= 0 for which every reinsurer's books balance:

    (1 + netting * sum_t spread[s, t]) psi_s >= sum_t spread[t, s] psi_t + sum_k z_k - position_s.

Each collateralised treaty k between reinsurers has a variable z_k, what stays unpaid to its cedent: at
least 0, and at least its share of the debtor's shortfall less the collateral.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.errors import SolverError
from netrisk.solvers.programme import Programme

AGREEMENT = 1e-5
"""The polished shortfalls may differ from the solver's by this much of a reinsurer's own amounts."""

SECURED = np.dtype([("debtor", "i8"), ("bearer", "i8"), ("spread", "f8"), ("collateral", "f8")])


@dataclass(frozen=True)
class Obligations:
    """One period's positions of the reinsurers that take part, before anyone has failed to pay.

    The insurers' rows of the LP follow from the reinsurers' shortfalls, on which they have no
    effect, so they are worked out afterwards in each insurer's own precision.
    """

    position: Array  # the new reserve if everybody paid
    spread: Array  # spread[s, t]: the share of s's shortfall that reinsurer t bears with no collateral
    exposure: Array  # the size of each reinsurer's business in the period
    netting: float
    secured: Array = field(default_factory=lambda: np.zeros(0, SECURED))
    elsewhere: Array | float = 0.0  # the share of each shortfall that falls on reinsurers that always pay

    @property
    def forgiven(self) -> Array:
        """What netting forgives each reinsurer, for each unit of its shortfall."""
        return self.netting * (self.spread.sum(axis=1) + self.elsewhere)

    @property
    def matrix(self) -> Array:
        """The M-matrix of the contracts that have no collateral."""
        return np.diag(1 + self.forgiven) - self.spread.T

    def _beyond_collateral(self, shortfall: Array) -> Array:
        return self.secured["spread"] * shortfall[self.secured["debtor"]] - self.secured["collateral"]

    def received(self, shortfall: Array) -> Array:
        """What each reinsurer bears of the others' shortfalls."""
        unpaid = np.maximum(self._beyond_collateral(shortfall), 0)
        return shortfall @ self.spread + np.bincount(self.secured["bearer"], unpaid, len(shortfall))

    def shortfalls_of(self, failed: Array) -> Array:
        """The shortfalls when exactly the marked reinsurers fail."""
        shortfall, spent = np.zeros(len(failed)), np.zeros(len(self.secured), bool)
        size = self.scales()[0][failed]
        while True:
            matrix, links = self.matrix, self.secured[spent]
            np.subtract.at(matrix, (links["bearer"], links["debtor"]), links["spread"])
            lacking = -self.position - np.bincount(links["bearer"], links["collateral"], len(failed))
            block = matrix[np.ix_(failed, failed)] * size / size[:, None]
            shortfall[failed] = np.maximum(size * np.linalg.solve(block, lacking[failed] / size), 0)
            more = ~spent & (self._beyond_collateral(shortfall) > 0)
            if not more.any():
                return shortfall
            spent |= more

    def scales(self) -> tuple[Array, Array]:
        """A size for each reinsurer's shortfall and for its row, so that small ones keep their digits."""
        column = np.maximum(self.exposure, -self.position)
        column[column <= 0] = 1.0
        row = np.maximum(np.abs(self.matrix * column).max(axis=1, initial=0), np.abs(self.position))
        np.maximum.at(row, self.secured["bearer"], self.secured["spread"] * column[self.secured["debtor"]])
        return column, row

    def rounds(self) -> list[Array]:
        """The shortfalls after each round of a cascade in which failures come to light one step at a time."""
        steps: list[Array] = []
        failed = self.position <= 0
        while failed.any():
            steps.append(self.shortfalls_of(failed))
            more = ~failed & (self.position - self.received(steps[-1]) <= 0)
            if not more.any():
                break
            failed = failed | more
        return steps


def _solved(obligations: Obligations, solver: Any) -> Array:
    programme = Programme("settlement", solver)
    column, size = obligations.scales()
    variables = [programme.variable(cost=1) for _ in column]
    rows = [list(zip(variables, row, strict=True)) for row in obligations.matrix * column / size[:, None]]
    for debtor, bearer, spread, collateral in obligations.secured.tolist():
        owed = spread * column[debtor]  # The unit of what stays unpaid.
        if collateral < owed:
            unpaid = programme.variable()
            programme.require([(unpaid, 1), (variables[debtor], -1)], least=-collateral / owed)
            rows[bearer].append((unpaid, -owed / size[bearer]))
    for row, side in zip(rows, -obligations.position / size, strict=True):
        programme.require(row, least=side)
    return programme.optimum()[: len(column)] * column


def settle(obligations: Obligations, solver: Any = None) -> Array:
    """Each reinsurer's shortfall, the thesis's psi-minus.

    Any positive costs give the same optimum (Corollary 5.3), so each shortfall is measured against
    its own company's amounts. A solver's answer has about 8 digits; solving the equations of the
    reinsurers that it finds failed gives the rest, and shows up any failure below its tolerance.
    """
    if (obligations.position >= 0).all():
        return np.zeros(len(obligations.position))
    found, size = _solved(obligations, solver), obligations.scales()[1]
    failed = obligations.position - obligations.received(found) < -AGREEMENT * size
    while True:
        shortfall = obligations.shortfalls_of(failed)
        more = ~failed & (obligations.position - obligations.received(shortfall) < 0)
        if not more.any():
            break
        failed |= more
    if (np.abs(obligations.matrix @ (shortfall - found)) > AGREEMENT * size).any():
        raise SolverError("the solver's settlement is not the least one that balances the books")
    return shortfall
