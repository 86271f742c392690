"""The compiled twin of the clearing programme in ``estates``.

The companies that leave more than their floor unpaid are *short*. Their set grows until no other is. For a
given set, the fractions are found from above: all start at 1, and those that can pay something are solved
for together, until no more can. Each set only grows, so few linear solves reach the least point exactly.
A closed ring of debts is short only if it lacks money as a whole, so one member stays at 1, and no system
is singular.

A clearing has ``estates`` (in: means, debts, floor; out: fraction, and lost on its own claims), ``claims``
(creditor, debtor, unsecured) and ``system``, a scratch matrix.
"""

from typing import Any

from netrisk.compiled._jit import inline, inner
from netrisk.solvers._elimination import eliminate

ROUNDING = 1e-13
"""A smaller gap, relative to a company's own amounts, is noise, which a closed ring must not amplify."""


@inner
def add_up_losses(clearing: Any) -> None:
    """Work out what each company loses at the present fractions."""
    estates = clearing.estates
    for estate in estates:
        estate.lost = 0.0
    for claim in clearing.claims:
        estates[claim.creditor].lost += estates[claim.debtor].fraction * claim.unsecured


@inline
def _lacks(estate: Any, fraction: float) -> int:
    """1 if a company cannot pay all but that fraction of its debts, -1 if it can pay more, or else 0."""
    gap = estate.lost - estate.means - fraction * estate.debts
    if abs(gap) < ROUNDING * (estate.lost + abs(estate.means)):
        return 0
    return 1 if gap > 0 else -1


@inner
def _solve_paying(clearing: Any, size: int) -> None:
    """Solve for the amounts that the companies with a slot leave unpaid."""
    estates, system = clearing.estates, clearing.system
    for estate in estates:
        if estate.slot >= 0:
            for column in range(size):
                system[estate.slot, column] = 1.0 if column == estate.slot else 0.0
            system[estate.slot, size] = -estate.means
    for claim in clearing.claims:
        row, debtor = estates[claim.creditor].slot, estates[claim.debtor]
        if row >= 0 and debtor.slot >= 0:
            system[row, debtor.slot] -= claim.unsecured / debtor.debts
        elif row >= 0:
            system[row, size] += debtor.fraction * claim.unsecured
    eliminate(system, size)
    for estate in estates:
        if estate.slot >= 0:
            estate.fraction = min(max(system[estate.slot, size] / estate.debts, estate.floor), 1.0)


@inner
def _solve_short(clearing: Any) -> None:
    for estate in clearing.estates:
        estate.slot = -1
        if estate.short:
            estate.fraction = 1.0
    size = 0
    while True:
        add_up_losses(clearing)
        before = size
        for estate in clearing.estates:
            if estate.short and estate.slot < 0 and _lacks(estate, 1.0) < 0:
                estate.slot = size
                size += 1
        if size == before:
            return
        _solve_paying(clearing, size)


@inner
def find_fractions(clearing: Any) -> None:
    for estate in clearing.estates:
        estate.fraction, estate.short = estate.floor, False
    add_up_losses(clearing)
    while True:
        grown = False
        for estate in clearing.estates:
            if not estate.short and estate.debts > 0 and _lacks(estate, estate.floor) > 0:
                estate.short, grown = True, True
        if not grown:
            return
        _solve_short(clearing)
