"""The settlement LP's compiled twin.

The LP's matrix is an M-matrix, so its optimum is the least fixed point. Growing the set of failed
reinsurers, with one linear solve each time, reaches it exactly.
"""

from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inner
from netrisk.models.checks import Array

DEBTOR = np.dtype(
    [
        ("position", "f8"),  # in: reserve + premium - net claims; infinite if it takes no part
        ("shortfall", "f8"),  # out
        ("received", "f8"),  # out: what it bears of the others' shortfalls
        ("slot", "i8"),  # its row in the linear system, or -1
    ]
)
LINK = np.dtype([("debtor", "i8"), ("bearer", "i8"), ("spread", "f8")])


class Ledger(NamedTuple):
    debtors: Array  # of DEBTOR
    links: Array  # of LINK: the bearer takes this share of the debtor's shortfall
    system: Array  # scratch for the augmented matrix


def new_ledger(size: int, debtors: Array, bearers: Array) -> Ledger:
    links = np.zeros(len(debtors), LINK)
    links["debtor"], links["bearer"] = debtors, bearers
    return Ledger(np.zeros(size, DEBTOR), links, np.empty((size, size + 1)))


@inner
def _eliminate(system: Array, size: int) -> None:
    """Solve in place, leaving the answer in column ``size``. Dominant columns need no pivoting."""
    for k in range(size):
        for row in range(k + 1, size):
            if system[row, k] != 0:
                factor = system[row, k] / system[k, k]
                for column in range(k + 1, size + 1):
                    system[row, column] -= factor * system[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            system[k, size] -= system[k, column] * system[column, size]
        system[k, size] /= system[k, k]


@inner
def _solve_failed(ledger: Ledger, size: int, netting: float) -> None:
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
            if row >= 0:
                system[row, column] -= link.spread
    _eliminate(system, size)
    for debtor in debtors:
        debtor.shortfall = max(system[debtor.slot, size], 0.0) if debtor.slot >= 0 else 0.0
        debtor.received = 0.0
    for link in ledger.links:
        debtors[link.bearer].received += link.spread * debtors[link.debtor].shortfall


@inner
def find_shortfalls(ledger: Ledger, netting: float) -> None:
    for debtor in ledger.debtors:
        debtor.shortfall, debtor.received, debtor.slot = 0.0, 0.0, -1
    size = 0
    while True:
        known = size
        for debtor in ledger.debtors:
            if debtor.slot < 0 and debtor.position < debtor.received:
                debtor.slot = size
                size += 1
        if size == known:
            return
        _solve_failed(ledger, size, netting)
