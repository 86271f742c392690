"""The errors and the warning that netrisk raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the company, field, file or row."""


class SolverError(RuntimeError):
    """A solver gave no optimal answer, or one that fails its check."""


class ReliabilityWarning(UserWarning):
    """A result should not be taken at face value. The result carries the same text."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
