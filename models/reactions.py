"""A user's own reaction: a plain function of the books, compiled apart from the rulebook.

The rulebook calls it by its address, so a new reaction compiles nothing of netrisk's again.
"""

import functools
import threading
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core.errors import NumbaError

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError

RESERVE, RATIO, REQUIRED, HOLDINGS = range(4)
"""The rows of the amounts by company. Each asset class has one, from HOLDINGS on."""
CLAIM, COLLATERAL = range(2)
"""The rows of the amounts by treaty."""

_AMOUNTS, _NUMBERS = types.CPointer(types.float64), types.CPointer(types.int64)
_SIGNATURE = types.int64(_AMOUNTS, _AMOUNTS, types.CPointer(types.boolean), _NUMBERS, _NUMBERS)
_LOCK = threading.Lock()


class OpenBooks(NamedTuple):
    """What a reaction is handed. ``Network.add_reaction`` describes the fields."""

    period: int
    round: int
    reserve: Array
    ratio: Array
    required_capital: Array
    failed: Array
    holdings: Array
    cedent: Array
    reinsurer: Array
    claim: Array
    collateral: Array


@functools.cache
def _entry(function: Any) -> Any:
    """A C function that hands the rulebook's arrays to a reaction. It returns 1 if that raises an error.

    It is kept for good, as games hold its address.
    """

    def entry(company_amounts: Any, treaty_amounts: Any, failed: Any, parties: Any, numbers: Any) -> int:
        period, number, companies, classes, treaties = numba.carray(numbers, 5)
        by_company = numba.carray(company_amounts, (HOLDINGS + classes, companies))
        by_treaty, names = numba.carray(treaty_amounts, (2, treaties)), numba.carray(parties, (2, treaties))
        books = OpenBooks(
            period=period,
            round=number,
            reserve=by_company[RESERVE],
            ratio=by_company[RATIO],
            required_capital=by_company[REQUIRED],
            failed=numba.carray(failed, companies),
            holdings=by_company[HOLDINGS:].T,
            cedent=names[0],
            reinsurer=names[1],
            claim=by_treaty[CLAIM],
            collateral=by_treaty[COLLATERAL],
        )
        try:
            function(books)
        except Exception:
            return 1
        return 0

    return numba.cfunc(_SIGNATURE)(entry)


class Reaction:
    """A user's function, compiled with the values that its outer variables have now. It pickles."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        function = getattr(function, "py_func", function)
        if not isinstance(function, FunctionType) or function.__code__.co_argcount != 1:
            raise InputError(
                f"it must be a function of one argument, the books, not {checks.shown(function)}"
            )
        self._compiled = numba.njit(boundscheck=True, error_model="numpy")(_as_it_is_now(function))
        try:
            self.address()
        except (NumbaError, numba.core.errors.UnsupportedBytecodeError) as error:
            raise InputError(
                "it cannot be compiled; a reaction may use numbers, loops and numpy, but no dictionaries, "
                f"networks or other Python objects. numba says: {_reason(error)}"
            ) from error

    def address(self) -> int:
        """Where the rulebook of this process finds it."""
        with _LOCK:
            return int(_entry(self._compiled).address)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reaction) and self._compiled is other._compiled

    def __hash__(self) -> int:
        return hash(self._compiled)

    def __deepcopy__(self, memo: Any) -> "Reaction":
        return self


def _as_it_is_now(function: Any) -> Any:
    """A copy with outer variables of its own, so that every process compiles the same values."""
    cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, dict(function.__globals__), function.__name__, None, cells)


def _reason(error: Exception) -> str:
    """The first line of numba's message that is about the function."""
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if line and "Failed in nopython mode" not in line), "nothing")
