"""The errors and the warning that netrisk raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the company, field, file or row. It is a ``ValueError``.

    Attributes
    ----------
    problems
        Every fault that was found. The message is the first.

    Examples
    --------
    >>> from netrisk import Lomax
    >>> try:
    ...     Lomax(-2)
    ... except InputError as error:
    ...     print(error)
    lomax alpha must be above 0, not -2
    """

    def __init__(self, *problems: str, unknown: str | None = None) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.unknown = unknown  # The name that was not found, if that is the fault.

    def __str__(self) -> str:
        more = len(self.problems) - 1
        if more:
            return f"{self.problems[0]} (and {more} more; netrisk check lists them all)"
        return self.problems[0]


class SolverError(RuntimeError):
    """A solver gave no optimal answer, or one that fails its check."""


class ReliabilityWarning(UserWarning):
    """A result should not be taken at face value. The result carries the same text.

    To make every such doubt an error, call ``warnings.simplefilter("error", netrisk.ReliabilityWarning)``.
    """


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put ``place`` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        problems = (f"{place}: {problem}" for problem in error.problems)
        raise InputError(*problems, unknown=error.unknown) from None
