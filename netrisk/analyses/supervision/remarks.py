"""The lines that close a supervisor's printed result."""

from collections.abc import Iterable, Iterator

from netrisk.models.network import Network
from netrisk.results.words import Money


def remarks(network: Network, warnings: Iterable[str], notes: Iterable[str]) -> Iterator[str]:
    """The unit of its amounts, if the model states one, and then its warnings and notes."""
    if network.unit != 1:
        yield f"Amounts are in units of {Money.of(network)(1)}."
    elif network.currency:
        yield f"Amounts are in {network.currency}."
    yield from (f"Warning: {text}." for text in warnings)
    yield from (f"Note: {text}." for text in notes)
