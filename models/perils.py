"""Perils: streams of events, each of which can strike many companies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from netrisk.models import checks
from netrisk.models.companies import Counts, as_counts, by_period
from netrisk.models.counts import Count, Poisson
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.loss_table import LossTable
from netrisk.models.scipy_laws import as_distribution


@dataclass(frozen=True)
class Peril:
    """A peril, from a law or from a loss table. ``Network.add_peril`` describes the fields."""

    events_per_period: Counts = Poisson(0)
    severity: Distribution | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    table: LossTable | None = None

    def __post_init__(self) -> None:
        counts = as_counts("events_per_period", self.events_per_period)
        shares = checks.amounts("shares", self.shares, "the share of", most=1)
        checks.assign(self, events_per_period=counts, shares=shares)
        if self.table is not None:
            if self.severity is not None or shares or counts != Poisson(0):
                raise InputError(
                    "a table has its own rates and losses, so leave out events_per_period, "
                    "severity and shares"
                )
            checks.assign(self, table=_as_table(self.table))
        elif self.severity is None or not shares:
            missing = "severity" if self.severity is None else "shares"
            raise InputError(f"{missing} is missing; give events_per_period, severity and shares, or a table")
        else:
            checks.assign(self, severity=as_distribution("severity", self.severity, signed=False))

    @property
    def companies(self) -> tuple[str, ...]:
        """The companies that its events can strike."""
        if self.table is not None:
            return tuple(self.table.companies)
        return tuple(name for name, share in self.shares.items() if share)

    def stated(self) -> dict[str, Any]:
        """The arguments that make this peril."""
        if self.table is not None:
            return {"table": self.table}
        return {"events_per_period": self.events_per_period, "severity": self.severity, "shares": self.shares}

    def counts(self, horizon: int) -> tuple[Count, ...]:
        """The count law of each period. A table has its own rates, which these leave out."""
        return by_period(self.events_per_period, horizon)


def _as_table(given: Any) -> LossTable:
    if isinstance(given, LossTable):
        return given
    if isinstance(given, list | tuple):
        return LossTable.from_events(given)
    raise InputError(
        "table must be what netrisk.read_loss_table gives, or a list of events with id, rate and losses, "
        f"not {checks.shown(given)}"
    )
