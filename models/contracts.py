"""Reinsurance contracts."""

import math
from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.records import defaults

BASES = ("risk", "event", "all")
MOST_PRIORITY = 10**6

_AMOUNT: dict[str, Any] = {"least": 0}
_CAP: dict[str, Any] = {"above": 0, "infinite": True}
_FRACTION: dict[str, Any] = {"above": 0, "most": 1}
_BOUNDS: dict[str, dict[str, Any]] = {
    "share": _FRACTION,
    "deductible": _AMOUNT,
    "limit": _CAP,
    "aggregate_deductible": _AMOUNT,
    "aggregate_limit": _CAP,
    "collateral": {"least": 0, "infinite": True},
    "ceded": _FRACTION,
    "franchise": _AMOUNT,
    "price": {"least": 0, "most": checks.LARGEST_AMOUNT},
    "recoverable": {"least": 0, "most": checks.LARGEST_AMOUNT},
}


@dataclass(frozen=True)
class Treaty:
    """A company's cover. ``Network.add_treaty`` describes the fields."""

    cedent: str
    reinsurer: str
    share: float = 1.0
    deductible: float = 0.0
    limit: float = math.inf
    layer: str | None = None
    event: str | None = None
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf
    reinstatements: int | None = None
    reinstatement_premium: float | tuple[float, ...] = 0.0
    collateral: float = 0.0
    basis: str = "risk"
    covers: tuple[str, ...] | None = None
    priority: int = 1
    ceded: float = 1.0
    franchise: float = 0.0
    price: float = 0.0
    recoverable: float = 0.0

    def __post_init__(self) -> None:
        unstated = defaults(Treaty)
        terms = {
            name: checks.number(name, getattr(self, name), **bounds)
            for name, bounds in _BOUNDS.items()
            if getattr(self, name) is not unstated[name]
        }
        checks.assign(
            self,
            basis=checks.choice("basis", self.basis, BASES),
            covers=_as_covers(self.covers),
            priority=checks.whole("priority", self.priority, least=1, most=MOST_PRIORITY),
            **terms,
        )
        for name in ("layer", "event"):
            if getattr(self, name) is not None:
                checks.text(name, getattr(self, name))
        if self.cedent == self.reinsurer:
            raise InputError("a company cannot cede to itself")
        if self.event is not None and self.basis != "risk":
            raise InputError(
                f"event={self.event!r} covers a factor's part of claims, which does not go with "
                f"basis={self.basis!r}; for a peril's events, leave out event and name the peril in covers"
            )
        if self.top == self.deductible:
            raise InputError(
                f"limit {self.limit:g} is lost in rounding beside the deductible {self.deductible:g}"
            )
        self._check_reinstatements()

    def _check_reinstatements(self) -> None:
        count: Any = self.reinstatements
        if count is not None:
            count = checks.number("reinstatements", count, least=0, infinite=True)
            count = count if math.isinf(count) else checks.whole("reinstatements", self.reinstatements)
        given: Any = self.reinstatement_premium
        if isinstance(given, np.ndarray):
            given = given.tolist()
        listed = isinstance(given, list | tuple)
        prices = tuple(
            checks.number("reinstatement_premium", price, least=0) for price in (given if listed else [given])
        )
        if listed and count != len(prices):
            raise InputError(
                f"reinstatement_premium lists {len(prices)} prices, one for each reinstatement, "
                f"so reinstatements must be {len(prices)}, not {count}"
            )
        checks.assign(
            self,
            reinstatements=None if count == math.inf else count,
            reinstatement_premium=prices if listed and prices else max(prices, default=0.0),
        )
        dearest = max(prices, default=0.0)
        if math.isinf(self.limit) and (self.reinstatements is not None or dearest):
            raise InputError("reinstatements need a limit to reinstate")
        if dearest > self.limit:
            raise InputError(
                f"reinstatement_premium {dearest:g} is more than the limit {self.limit:g} that it buys"
            )

    def sees(self, kind: str, label: str | None) -> bool:
        """Whether the treaty applies to an occurrence.

        Parameters
        ----------
        kind
            "attritional", "claim" or "event".
        label
            The name of the occurrence's line or peril, or None for an insurer's unnamed line.

        Examples
        --------
        >>> cover = Treaty("Alder", "Re", basis="all", deductible=5, covers=["fire", "wind"])
        >>> cover.sees("event", "wind"), cover.sees("claim", "motor"), cover.sees("attritional", "fire")
        (True, False, False)
        """
        if self.covers is not None and label not in self.covers:
            return False
        if kind == "attritional":
            return self.basis == "all" and not self.deductible and not self.franchise
        return self.basis in ("all", {"claim": "risk", "event": "event"}[kind])

    @property
    def placement(self) -> Hashable:
        """Under "reroute", treaties with equal placements take over each other's shares."""
        covers = None if self.covers is None else frozenset(self.covers)
        return self.cedent, self.layer, self.event, self.basis, covers, self.priority

    @property
    def top(self) -> float:
        """The size of the entering loss at which the cover is used up."""
        return self.deductible + self.limit

    @property
    def annual_limit(self) -> float:
        """The most that the whole layer pays in a year."""
        uses = math.inf if self.reinstatements is None else self.reinstatements + 1
        return min(self.aggregate_limit, uses * self.limit)

    @property
    def has_reinstatement_premium(self) -> bool:
        """Whether any reinstatement has a price."""
        prices = self.reinstatement_premium
        return any(prices) if isinstance(prices, tuple) else prices > 0

    @property
    def reinstatable(self) -> float:
        """How much of a year's recoveries is reinstated, and so paid for."""
        return max(self.annual_limit - self.limit, 0.0) if self.has_reinstatement_premium else 0.0

    @property
    def has_annual_terms(self) -> bool:
        """Whether a recovery, or its price, depends on the year's earlier losses."""
        capped = self.annual_limit < math.inf
        return self.aggregate_deductible > 0 or self.has_reinstatement_premium or capped


def _as_covers(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, Sequence | Set | np.ndarray) or not len(given):
        raise InputError(
            f"covers must be a list of lines and perils, or be left out for all, not {checks.shown(given)}"
        )
    names = [checks.text("a name in covers", name) for name in given]
    return tuple(sorted(names) if isinstance(given, Set) else dict.fromkeys(names))


@dataclass(frozen=True)
class Retrocession:
    """A reinsurer passes ``share`` of its direct business to another."""

    cedent: str
    reinsurer: str
    share: float

    def __post_init__(self) -> None:
        checks.assign(self, share=checks.number("share", self.share, above=0, most=1))
        if self.cedent == self.reinsurer:
            raise InputError("a reinsurer cannot cede to itself")
