"""The greatest clearing vector of Eisenberg and Noe, with Rogers and Veraart's default costs."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from netrisk.models.checks import Array

SOLVENCY = 1e-11
"""A node that lacks less than this share of its debts counts as paying in full."""


def _solve(matrix: sparse.csr_array, side: Array, start: Array) -> Array:
    """Iterate where that converges, as a direct solve of a large random network fills in badly."""
    if len(side) > 500:
        answer, status = linalg.bicgstab(matrix, side, start, rtol=1e-15, atol=0, maxiter=300)
        if status >= 0 and np.abs(matrix @ answer - side).max() < 1e-13:
            return answer
    return np.atleast_1d(linalg.spsolve(matrix.tocsc(), side))


def clearing_vector(
    liabilities: sparse.csr_array, assets: Array, owed: Array, keep_assets: float, keep_receipts: float
) -> tuple[Array, Array]:
    """The share of its debts that each node pays, and the round in which it defaults (0 if it does not).

    The shares only fall. Each round passes the latest losses on by one step, and when that brings no
    new default, one linear solve finishes what the known defaults imply.
    """
    due = liabilities.T.tocsr()
    paid, rounds, settled = np.ones(len(owed)), np.zeros(len(owed), np.int64), True
    scale = np.where(owed > 0, owed, 1)
    while True:
        receipts = due @ paid
        new = (rounds == 0) & (assets + receipts < owed * (1 - SOLVENCY))
        if new.any():
            rounds[new] = rounds.max() + 1
            paid = np.where(
                rounds > 0, np.minimum((keep_assets * assets + keep_receipts * receipts) / scale, paid), 1
            )
            settled = False
        elif settled:
            return paid, rounds
        else:
            failed = np.flatnonzero(rounds)
            rows = sparse.diags_array(keep_receipts / owed[failed]) @ due[failed]
            side = keep_assets * assets[failed] / owed[failed] + rows @ (rounds == 0).astype(float)
            paid[failed] = np.clip(
                _solve(sparse.eye_array(len(failed), format="csr") - rows[:, failed], side, paid[failed]),
                0,
                1,
            )
            settled = True
