"""The settlement LP of the thesis (5.5), solved by PuLP. ``_shortfalls`` is its compiled twin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.errors import SolverError
from netrisk.solvers.programme import Programme

AGREEMENT = 1e-5
"""The polished shortfalls may differ from the solver's by this much of a reinsurer's own amounts."""


@dataclass(frozen=True)
class Obligations:
    """One period's positions of the reinsurers that take part, before anyone has failed to pay.

    The insurers' rows of the LP follow from the reinsurers' shortfalls, on which they have no
    effect, so they are worked out afterwards in each insurer's own precision.
    """

    position: Array  # reserve + premium - net claims
    spread: Array  # spread[s, t]: the share of s's shortfall that reinsurer t bears
    exposure: Array  # the size of each reinsurer's business in the period
    netting: float

    @property
    def matrix(self) -> Array:
        """The M-matrix A for which the final reserves' positive parts are position + A @ shortfall."""
        return np.diag(1 + self.netting * self.spread.sum(axis=1)) - self.spread.T

    def shortfalls_of(self, failed: Array) -> Array:
        """The shortfalls when exactly the marked reinsurers fail."""
        shortfall = np.zeros(len(failed))
        size = self.scales()[0][failed]
        block = self.matrix[np.ix_(failed, failed)] * size / size[:, None]
        shortfall[failed] = size * np.linalg.solve(block, -self.position[failed] / size)
        return np.maximum(shortfall, 0)

    def scales(self) -> tuple[Array, Array]:
        """A size for each reinsurer's shortfall and for its row, so that small ones keep their digits."""
        column = np.maximum(self.exposure, -self.position)
        column[column <= 0] = 1.0
        return column, np.maximum(np.abs(self.matrix * column).max(axis=1, initial=0), np.abs(self.position))

    def rounds(self) -> list[Array]:
        """The shortfalls after each round of a cascade in which failures come to light one step at a time."""
        steps: list[Array] = []
        failed = self.position <= 0
        while failed.any():
            steps.append(self.shortfalls_of(failed))
            more = ~failed & (self.position - steps[-1] @ self.spread <= 0)
            if not more.any():
                break
            failed = failed | more
        return steps


def settle(obligations: Obligations, solver: Any = None) -> Array:
    """Each reinsurer's shortfall, the thesis's psi-minus.

    Any positive costs give the same optimum (Corollary 5.3), so each shortfall is measured against
    its own company's amounts. A solver's answer has about 8 digits; solving the equations of the
    reinsurers that it finds failed gives the rest, and shows up any failure below its tolerance.
    """
    if (obligations.position >= 0).all():
        return np.zeros(len(obligations.position))
    programme = Programme("settlement", solver)
    column, size = obligations.scales()
    variables = [programme.variable(cost=1) for _ in column]
    for row, side in zip(
        obligations.matrix * column / size[:, None], -obligations.position / size, strict=True
    ):
        programme.require(zip(variables, row, strict=True), least=side)
    found = programme.optimum() * column
    failed = obligations.position - found @ obligations.spread < -AGREEMENT * size
    while True:
        shortfall = obligations.shortfalls_of(failed)
        more = ~failed & (obligations.position - shortfall @ obligations.spread < 0)
        if not more.any():
            break
        failed |= more
    if (np.abs(obligations.matrix @ (shortfall - found)) > AGREEMENT * size).any():
        raise SolverError("the solver's settlement is not the least one that balances the books")
    return shortfall
