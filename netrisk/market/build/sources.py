"""A network's sources of loss, each as a count law for every period and a law of sizes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from netrisk.models.companies import Company
from netrisk.models.counts import Binomial, Count, Fixed, Poisson
from netrisk.models.distributions import Constant, Distribution
from netrisk.models.loss_table import LossTable
from netrisk.models.network import Network
from netrisk.models.perils import Peril

Key = tuple[str, str, str | None]

_WORDS = {  # A source's label, and one huge draw of it in words.
    "factor": ("{name}", "one extreme value of {name}"),
    "claims": ("{name} ({line} claims)", "one huge claim on {who}"),
    "attritional": ("{name} ({prefix}attritional)", "one extreme attritional loss of {who}"),
    "peril": ("{name}", "one huge {name} event"),
    "assets": ("{name}", "one extreme fall in {name}"),
    "default": ("{name} (outside default)", "the default of {name}"),
}


@dataclass(frozen=True, eq=False)
class Source:
    """A stream of draws.

    Attributes
    ----------
    kind, name, line
        One of "factor", "claims", "attritional", "peril", "assets" and "default"; the name of the
        factor, company, peril or asset class; and the company's line, if it has a name.
    loadings
        Of claims, on the factors.
    shares, table
        Of a peril: each company's part of a draw, or the table in which a draw's hazard picks an event.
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
    stated: bool = False
    date: float = math.nan
    event_id: int | str | None = None

    @property
    def key(self) -> Key:
        return self.kind, self.name, self.line

    def _worded(self, which: int) -> str:
        named = self.line is not None
        return _WORDS[self.kind][which].format(
            name=self.name,
            line=self.line if named else "own",
            prefix=f"{self.line} " if named else "",
            who=f"{self.name} ({self.line})" if named else self.name,
        )

    @property
    def label(self) -> str:
        return self._worded(0)

    @property
    def phrase(self) -> str:
        return self._worded(1)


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
                sources.append(Source("claims", name, law, line.counts(horizon), label, loadings))
            if line.attritional is not None:
                sources.append(Source("attritional", name, line.attritional, once, label))
    sources += [_peril(name, peril, horizon, year) for name, peril in network.perils.items()]
    sources += [Source("assets", name, law, once) for name, law in network.asset_classes.items()]
    for name, company in companies.items():
        if company.outside_default:
            chance = _chance_in_a_period(company.outside_default, year)
            sources.append(Source("default", name, Constant(1), (Binomial(1, chance),) * horizon))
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
