"""The settlement LP's compiled twin.

The LP's matrix is an M-matrix, so its optimum is the least fixed point. Growing the sets of failed
reinsurers and of used-up collaterals, with one linear solve each time, reaches it exactly.

A ledger has ``debtors`` (in: position; out: shortfall, and what each has received of the others'),
``links`` (debtor, bearer, spread, collateral) and ``system``, a scratch matrix.
"""

from typing import Any

from netrisk.compiled._jit import inner
from netrisk.solvers._elimination import eliminate


@inner
def _solve_failed(ledger: Any, size: int, netting: float) -> None:
    debtors, system = ledger.debtors, ledger.system
    for debtor in debtors:
        if debtor.slot >= 0:
            for column in range(size):
                system[debtor.slot, column] = 1.0 if column == debtor.slot else 0.0
            system[debtor.slot, size] = -debtor.position
    for link in ledger.links:
        column, row = debtors[link.debtor].slot, debtors[link.bearer].slot
        if column >= 0:
            system[column, column] += netting * link.spread
            if row >= 0 and link.uncovered:
                system[row, column] -= link.spread
                system[row, size] -= link.collateral
    eliminate(system, size)
    for debtor in debtors:
        debtor.shortfall = max(system[debtor.slot, size], 0.0) if debtor.slot >= 0 else 0.0
        debtor.received = 0.0


@inner
def find_shortfalls(ledger: Any, netting: float) -> None:
    debtors = ledger.debtors
    for debtor in debtors:
        debtor.shortfall, debtor.received, debtor.slot = 0.0, 0.0, -1
    for link in ledger.links:
        link.uncovered = link.collateral == 0
    size, grown = 0, False
    while True:
        for debtor in debtors:
            if debtor.slot < 0 and debtor.position < debtor.received:
                debtor.slot = size
                size += 1
                grown = True
        if not grown:
            return
        _solve_failed(ledger, size, netting)
        grown = False
        for link in ledger.links:
            lost = link.spread * debtors[link.debtor].shortfall - link.collateral
            if lost > 0:
                debtors[link.bearer].received += lost
                grown |= not link.uncovered
                link.uncovered = True
