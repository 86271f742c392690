"""The chance that a compound Poisson surplus is ever ruined, from its renewal equation.

Time is counted in mean gaps between claims, so ``premium`` is the income per claim. The surplus sets
another record low with chance mean / premium, by a height whose density is P(X > y) / premium. So

    psi(u) = E[max(X - u, 0)] / premium + the integral over (0, u) of psi(u - y) P(X > y) dy / premium.

Every term is positive, so tiny probabilities keep their digits, whatever the tail.
"""

import math

import numpy as np

from netrisk.models.distributions import Distribution

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_HAZARDS = np.logaddexp(0, np.arange(-20, 690, 0.25))  # The tail falls by at most a quarter between these.
_FIRST_CELLS, _EASY_CELLS, _MOST_CELLS = 256, 4096, 131_072
_EASY_ERROR = 1e-6  # Up to ``_EASY_CELLS`` the grid is refined to this, whatever was asked: it is so quick.
_ROUNDING = 1e-7  # the relative error of the integrals of the tail


class Ladder:
    """The heights of record lows up to the reserve, in pieces on which the claims' tail is smooth.

    Attributes
    ----------
    knots
        The ends of the pieces. They include the ends of ``cells`` equal cells.
    masses, moments
        The chance of a height in each piece, and its mean over that event.
    beyond
        The chance of a height above the reserve.
    """

    def __init__(self, claims: Distribution, premium: float, reserve: float, cells: int) -> None:
        marks = np.r_[claims.from_hazard(_HAZARDS), claims.atoms()[0], claims.support()]
        self.knots = np.unique(np.r_[np.linspace(0, reserve, cells + 1), marks[marks < reserve]])
        self.masses, self.moments = (part / premium for part in _integrals(claims, self.knots))
        self.beyond = claims.mean() / premium - self.masses.sum()
        if self.beyond < 1e-2 * self.masses.sum():  # The difference has lost digits, so integrate the tail.
            far = np.unique(np.r_[reserve, marks[(marks > reserve) & (marks < 1e150)]])
            self.beyond = _integrals(claims, far)[0].sum() / premium
            if math.isfinite(claims.tail_index):
                self.beyond += far[-1] * claims.sf(far[-1]) / (claims.tail_index - 1) / premium


def _integrals(claims: Distribution, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of P(X > y) and of y P(X > y) between neighbouring knots."""
    halves = np.diff(knots)[:, None] / 2
    points = knots[:-1, None] + halves * (1 + _NODES)
    terms = claims.sf(points) * halves
    return terms @ _WEIGHTS, (terms * points) @ _WEIGHTS


def _on_grid(claims: Distribution, premium: float, reserve: float, cells: int) -> float:
    """Solve the equation for a psi that is linear in each cell. The error falls like 1 / cells^2."""
    ladder, grid = Ladder(claims, premium, reserve, cells), np.linspace(0, reserve, cells + 1)
    cell = np.searchsorted(grid, ladder.knots[:-1], side="right") - 1
    masses = np.bincount(cell, ladder.masses, cells)
    far = np.bincount(cell, np.maximum(ladder.moments - grid[cell] * ladder.masses, 0), cells) / grid[1]
    weights = np.r_[masses - far, 0] + np.r_[0, far]  # of psi(u - y), at each y of the grid
    outright = ladder.beyond + np.r_[masses[::-1].cumsum()[::-1], 0]
    reach = int(np.flatnonzero(weights).max())
    backwards = weights[reach:0:-1].copy()
    psi = np.zeros(cells + 1)
    psi[0] = outright[0]
    for n in range(1, cells + 1):
        count = min(n - 1, reach)
        known = backwards[reach - count :] @ psi[n - count : n] + far[n - 1] * psi[0]
        psi[n] = (outright[n] + known) / (1 - weights[0])
    return float(psi[-1])


def ultimate_ruin(
    claims: Distribution, premium: float, reserve: float, rel_error: float
) -> tuple[float, float]:
    """The probability and its error, from grids refined until the last two agree to ``rel_error``.

    The claims' mean must be below ``premium``, and the reserve above 0. Both numbers are 0 on underflow.
    """
    cells, logs = _FIRST_CELLS // 2, []
    while True:
        value = _on_grid(claims, premium, reserve, cells)
        if value < 1e-300:
            return 0.0, 0.0
        logs.append(math.log(value))
        if len(logs) >= 3:
            # Atoms make the steps uneven, so one small step is not trusted alone.
            error = max(abs(logs[-1] - logs[-2]), abs(logs[-2] - logs[-3]) / 4, _ROUNDING)
            if (
                error <= (rel_error if cells >= _EASY_CELLS else min(rel_error, _EASY_ERROR))
                or cells >= _MOST_CELLS
            ):
                value = math.exp(logs[-1] + (logs[-1] - logs[-2]) / 3)
                return value, value * error
        cells *= 2
