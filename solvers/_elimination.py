"""Gaussian elimination for the M-matrices of settlements and spirals, with no memory of its own."""

from netrisk.compiled._jit import inner
from netrisk.models.checks import Array

_LEAST_PIVOT = 1e-14  # A singular system gets an enormous solution along its null direction.


@inner
def eliminate(system: Array, size: int) -> None:
    """Solve in place, leaving the answer in column ``size``. Dominant columns need no pivoting."""
    for k in range(size):
        system[k, k] = max(system[k, k], _LEAST_PIVOT)
        for row in range(k + 1, size):
            if system[row, k] != 0:
                factor = system[row, k] / system[k, k]
                for column in range(k + 1, size + 1):
                    system[row, column] -= factor * system[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            system[k, size] -= system[k, column] * system[column, size]
        system[k, size] /= system[k, k]
