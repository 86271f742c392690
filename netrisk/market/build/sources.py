"""A network's sources of loss, each as a count law for every period and a law of sizes."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netrisk.models.companies import Company
from netrisk.models.counts import Binomial, Count, Fixed, Poisson
from netrisk.models.distributions import Constant, Distribution
from netrisk.models.errors import InputError
from netrisk.models.loss_table import LossTable
from netrisk.models.network import Network
from netrisk.models.perils import Peril
from netrisk.models.shocks import (
    AssetShock,
    AttritionalShock,
    ClaimShock,
    DefaultShock,
    EventShock,
    FactorShock,
    Shock,
)

Key = tuple[str, str, str | None]


class Kind(NamedTuple):
    """What all the sources of one kind have in common. ``Source`` describes the fields."""

    shock: Callable[["Source", float, int], Shock]
    label: str
    phrase: str
    noun: str
    seen_as: str | None = None
    every_period: bool = False
    cap: float = math.inf
    on_assets: bool = False


def _no_shock(source: "Source", value: float, period: int) -> Shock:
    raise InputError(f"no shock can state a draw of {source.label}")


KINDS = {
    "factor": Kind(
        shock=lambda source, value, period: FactorShock(source.name, value, period),
        label="{name}",
        phrase="one extreme value of {name}",
        noun="factor",
        every_period=True,
    ),
    "claims": Kind(
        shock=lambda source, value, period: ClaimShock(source.name, value, period, line=source.line),
        label="{name} ({line} claims)",
        phrase="one huge claim on {who}",
        noun="claim",
        seen_as="claim",
    ),
    "attritional": Kind(
        shock=lambda source, value, period: AttritionalShock(source.name, value, period, line=source.line),
        label="{name} ({prefix}attritional)",
        phrase="one extreme attritional loss of {who}",
        noun="attritional",
        seen_as="attritional",
        every_period=True,
    ),
    "development": Kind(
        shock=_no_shock,
        label="{name} ({prefix}development)",
        phrase="one extreme growth of the past claims of {who}",
        noun="development",
        every_period=True,
    ),
    "peril": Kind(
        shock=lambda source, value, period: EventShock(source.name, value, period),
        label="{name}",
        phrase="one huge {name} event",
        noun="event",
        seen_as="event",
    ),
    "assets": Kind(
        shock=lambda source, value, period: AssetShock(source.name, value, period),
        label="{name}",
        phrase="one extreme fall in {name}",
        noun="assets",
        every_period=True,
        cap=1.0,
        on_assets=True,
    ),
    "default": Kind(
        shock=lambda source, value, period: DefaultShock(source.name, period),
        label="{name} (outside default)",
        phrase="the default of {name}",
        noun="default",
    ),
}


@dataclass(frozen=True, eq=False)
class Source:
    """A stream of draws. Ask what a draw does, by the fields and properties below, and not for its kind.

    Attributes
    ----------
    kind, name, line
        Its key: a row of ``KINDS``; the name of the factor, company, peril or asset class; and the
        company's line, if it has a name.
    shares, table
        Each company's own loss for a draw of 1, or the table in which a draw's hazard picks an event. A
        factor has neither: it adds to the draws of the sources that load on it.
    loadings
        On the factors, by name.
    owner
        The company whose line it is, if any.
    fails
        The company that any draw fails, if any.
    stated, date, event_id
        Whether a scenario has added it and, if it is an event, its time in its period and its id.
    """

    kind: str
    name: str
    law: Distribution
    counts: tuple[Count, ...]
    line: str | None = None
    loadings: Mapping[str, float] = field(default_factory=dict)
    shares: Mapping[str, float] = field(default_factory=dict)
    table: LossTable | None = None
    owner: str | None = None
    fails: str | None = None
    stated: bool = False
    date: float = math.nan
    event_id: int | str | None = None

    @property
    def key(self) -> Key:
        return self.kind, self.name, self.line

    @property
    def seen_as(self) -> str | None:
        """What treaties take a draw for: a "claim", an "event" or an "attritional" loss. None sees others."""
        return KINDS[self.kind].seen_as

    @property
    def every_period(self) -> bool:
        """Whether it has one draw in each period, which a shock replaces. Other shocks add a draw."""
        return KINDS[self.kind].every_period

    @property
    def cap(self) -> float:
        """The most that a draw counts for: no holding loses more than its value."""
        return KINDS[self.kind].cap

    @property
    def on_assets(self) -> bool:
        """Whether its shares are holdings, whose losses are no claims."""
        return KINDS[self.kind].on_assets

    @property
    def companies(self) -> Collection[str]:
        """Those to which a draw can bring a loss of their own."""
        return self.shares if self.table is None else self.table.companies

    @property
    def noun(self) -> str:
        """The ``kind`` of one of its draws in ``Cascade.occurrences``."""
        return KINDS[self.kind].noun

    def shock(self, value: float, period: int) -> Shock:
        """The shock that states a draw with this value. Periods count from 1. A table has no such shock."""
        return KINDS[self.kind].shock(self, value, period)

    def _worded(self, template: str) -> str:
        named = self.line is not None
        return template.format(
            name=self.name,
            line=self.line if named else "own",
            prefix=f"{self.line} " if named else "",
            who=f"{self.name} ({self.line})" if named else self.name,
        )

    @property
    def label(self) -> str:
        return self._worded(KINDS[self.kind].label)

    @property
    def phrase(self) -> str:
        """One huge draw in words."""
        return self._worded(KINDS[self.kind].phrase)


def line_source(
    kind: str, company: str, line: str | None, law: Distribution, counts: tuple[Count, ...], **more: Any
) -> Source:
    """The "claims" or the "attritional" losses of a company's line."""
    return Source(kind, company, law, counts, line, shares={company: 1.0}, owner=company, **more)


def list_sources(network: Network, companies: Mapping[str, Company]) -> list[Source]:
    """The factors, then each company's lines, then perils, asset classes and outside defaults."""
    horizon, year = network.horizon, network.periods_per_year
    once = (Fixed(1),) * horizon
    sources = [Source("factor", name, law, once) for name, law in network.factors.items()]
    for name, company in companies.items():
        for label, line in company.all_lines().items():
            if line.has_claims:
                law = Constant(0) if line.severity is None else line.severity
                loadings = {factor: loading for factor, loading in line.loadings.items() if loading}
                sources.append(
                    line_source("claims", name, label, law, line.counts(horizon), loadings=loadings)
                )
            if line.attritional is not None:
                sources.append(line_source("attritional", name, label, line.attritional, once))
            if line.development is not None:
                owed = {name: line.liabilities}
                sources.append(
                    Source("development", name, line.development, once, label, shares=owed, owner=name)
                )
    sources += [_peril(name, peril, horizon, year) for name, peril in network.perils.items()]
    for name, law in network.asset_classes.items():
        holdings = {holder: each.assets[name] for holder, each in companies.items() if name in each.assets}
        sources.append(Source("assets", name, law, once, shares=holdings))
    for name, company in companies.items():
        if company.outside_default:
            chance = _chance_in_a_period(company.outside_default, year)
            sources.append(Source("default", name, Constant(1), (Binomial(1, chance),) * horizon, fails=name))
    return sources


def _chance_in_a_period(yearly: float, periods: int) -> float:
    return 1.0 if yearly == 1 else -math.expm1(math.log1p(-yearly) / periods)


def _peril(name: str, peril: Peril, horizon: int, year: int) -> Source:
    table = peril.table
    if table is None:
        assert peril.severity is not None
        shares = {company: share for company, share in peril.shares.items() if share}
        return Source("peril", name, peril.severity, peril.counts(horizon), shares=shares)
    counts: tuple[Count, ...]
    if table.rates is None:  # Each year's first period draws one of the table's years.
        counts = tuple(Fixed(int(period % year == 0)) for period in range(horizon))
    else:
        counts = (Poisson(float(table.rates.sum()) / year),) * horizon
    return Source("peril", name, Constant(1), counts, table=table)
