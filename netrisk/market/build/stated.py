"""A scenario's shocks as data for the rulebook: more sources, values that replace draws, and failures."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from netrisk.market.build.return_periods import event_by_id, event_by_return_period
from netrisk.market.build.sources import Key, Source, line_source
from netrisk.models import checks
from netrisk.models.companies import Company, Insurer, Reinsurer
from netrisk.models.counts import Count, Fixed
from netrisk.models.distributions import Constant
from netrisk.models.errors import InputError, located
from netrisk.models.shocks import (
    AssetShock,
    AttritionalShock,
    ClaimShock,
    DefaultShock,
    EventShock,
    FactorShock,
    FailureShock,
    Shock,
)


@dataclass
class Stated:
    """Periods count from 0 here."""

    sources: list[Source] = field(default_factory=list)
    values: dict[tuple[Key, int], float] = field(default_factory=dict)
    failures: list[tuple[str, int]] = field(default_factory=list)


class StatedBuilder:
    """Checks each shock against a network's companies and sources."""

    def __init__(
        self, companies: Mapping[str, Company], sources: Iterable[Source], horizon: int, year: int
    ) -> None:
        self.companies, self.horizon, self.year = companies, horizon, year
        self.sources = {source.key: source for source in sources}
        self.names = defaultdict[str, dict[str, None]](dict)  # of the sources, by kind
        for kind, name, _ in self.sources:
            self.names[kind][name] = None
        self.insurers = {name: None for name, each in companies.items() if isinstance(each, Insurer)}
        self.reinsurers = {name: None for name, each in companies.items() if isinstance(each, Reinsurer)}
        self.stated = Stated()

    def build(self, shocks: tuple[Shock, ...]) -> Stated:
        events = Counter(shock.period for shock in shocks if isinstance(shock, EventShock))
        seen: Counter[int] = Counter()
        for shock in shocks:
            with located(f"shock '{shock}'"):
                checks.whole("period", shock.period, least=1, most=self.horizon)
                if isinstance(shock, EventShock):
                    seen[shock.period] += 1
                    self._add_event(shock, seen[shock.period] / (events[shock.period] + 1))
                else:
                    self._add(shock)
        return self.stated

    def _only_in(self, period: int) -> tuple[Count, ...]:
        never = Fixed(0)
        return (never,) * (period - 1) + (Fixed(1),) + (never,) * (self.horizon - period)

    def _named(self, kind: str, what: str, name: str) -> Source:
        return self.sources[kind, checks.choice(what, name, self.names[kind]), None]

    def _check_line(self, company: str, line: str | None) -> None:
        if line is None:
            checks.choice("insurer", company, self.insurers)
        else:
            lines = self.companies[checks.choice("company", company, self.companies)].lines
            checks.choice(f"line of {company!r}:", line, lines)

    def _replace(self, source: Source, what: str, period: int, value: float) -> None:
        if (source.key, period - 1) in self.stated.values:
            raise InputError(f"that {what} already has a value in that period")
        self.stated.values[source.key, period - 1] = value

    def _add(self, shock: Shock) -> None:
        once = self._only_in(shock.period)
        if isinstance(shock, FactorShock):
            self._replace(self._named("factor", "factor", shock.factor), "factor", shock.period, shock.value)
        elif isinstance(shock, AssetShock):
            source = self._named("assets", "asset class", shock.asset_class)
            self._replace(source, "asset class", shock.period, shock.loss)
        elif isinstance(shock, AttritionalShock):
            self._check_line(shock.insurer, shock.line)
            key = "attritional", shock.insurer, shock.line
            if key not in self.sources:
                where = "outside its named lines" if shock.line is None else f"in {shock.line!r}"
                raise InputError(f"{shock.insurer!r} has no attritional loss {where}")
            self.stated.values[key, shock.period - 1] = shock.amount
        elif isinstance(shock, ClaimShock):
            self._check_line(shock.insurer, shock.line)
            claim = line_source(
                "claims", shock.insurer, shock.line, Constant(shock.amount), once, stated=True
            )
            self.stated.sources.append(claim)
        elif isinstance(shock, DefaultShock):
            checks.choice("reinsurer", shock.company, self.reinsurers)
            default = Source("default", shock.company, Constant(1), once, fails=shock.company, stated=True)
            self.stated.sources.append(default)
        elif isinstance(shock, FailureShock):
            checks.choice("company", shock.company, self.companies)
            self.stated.failures.append((shock.company, shock.period - 1))

    def _add_event(self, shock: EventShock, date: float) -> None:
        peril = self._named("peril", "peril", shock.peril)
        size, event_id = 1.0, shock._table_id
        if shock.losses is not None:
            shares = {checks.choice("company", name, self.companies): x for name, x in shock.losses.items()}
        elif shock.return_period is not None:
            size, shares, event_id = event_by_return_period(peril, shock.return_period, self.year)
        elif shock.id is not None:
            if peril.table is None:
                raise InputError(f"{peril.name!r} has no table to take an id from; give a loss instead")
            shares, event_id = event_by_id(peril.table, shock.id), shock.id
        elif peril.table is None and shock.loss is not None:
            size, shares = shock.loss, dict(peril.shares)
        else:
            raise InputError(
                f"{peril.name!r} is a table, which has no shares of a market loss; "
                "give an id, a return_period or losses by company"
            )
        counts = self._only_in(shock.period)
        self.stated.sources.append(
            Source(
                "peril",
                peril.name,
                Constant(size),
                counts,
                shares=shares,
                stated=True,
                date=date,
                event_id=event_id,
            )
        )
