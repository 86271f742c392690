"""The least injection that keeps chosen companies above their margins in one period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.solvers.settlement import Obligations, settle

Claim = tuple[int, int, float, float]  # cedent, reinsurer, share of its shortfall, collateral
_SAFETY = 1e-13  # relative; it covers the rounding of adding the injection at the start instead


def least_injection(
    obligations: Obligations, needs: Array, claims: Sequence[Claim], solver: Any = None
) -> Array:
    """``needs`` is each company's margin less its position, insurers first, or -inf if it may fail.

    A unit given to a reinsurer that fails anyway lowers the others' losses by at most a unit in
    all, so it is never better than a unit given to those who bear them. The programme therefore
    comes down to the settlement LP in which the chosen reinsurers pay in full, and each chosen
    company gets what it then lacks.
    """
    first = len(needs) - len(obligations.position)
    may_fail = np.isinf(needs[first:])
    spread = obligations.spread * may_fail[:, None]
    ample = np.where(may_fail, obligations.position, 1e200)
    shortfall = settle(Obligations(ample, spread, obligations.exposure, obligations.netting), solver)
    losses = np.r_[np.zeros(first), shortfall @ spread]
    for cedent, reinsurer, share, collateral in claims:
        losses[cedent] += max(share * shortfall[reinsurer] - collateral, 0) if share else 0
    lacking = np.maximum(needs + losses, 0)
    return lacking + _SAFETY * np.where(lacking > 0, losses + np.abs(needs), 0)
