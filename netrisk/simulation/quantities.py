"""The quantities that users ask of a sample by name, as readings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.market.build.covers import layer_in_words
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import NET
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.simulation import _playing as figures
from netrisk.simulation.paths import Paths, whole_paths
from netrisk.simulation.readings import Column, Reading, Term

_OF_COMPANY = {
    "reserve": {figures.RESERVE: 1.0},
    "failed": {figures.FAILED: 1.0},
    "deficit": {figures.DEFICIT_OF: 1.0},
    "own_loss": {figures.OWN_LOSS: 1.0},
    "gross": {figures.OWN_LOSS: 1.0, figures.ASSUMED: 1.0},
    "unpaid": {figures.UNPAID_TO: 1.0},
    "net": {figures.NET_OF: 1.0},
    "income": {figures.INCOME: 1.0},
    "asset_loss": {figures.ASSET_LOSS: 1.0},
    "levy": {figures.LEVY: 1.0},
    "total": {figures.NET_OF: 1.0, figures.LEVY: 1.0, figures.ASSET_LOSS: 1.0, figures.INCOME: -1.0},
}
_OF_REACTIONS = {"sale_loss": {figures.SALE_LOSS: 1.0}, "support": {figures.SUPPORT: 1.0}}
_OF_COMPANY["total"] |= {figures.SALE_LOSS: 1.0, figures.SUPPORT: -1.0}
_OF_TREATY = {
    "ceded": figures.RECOVERED,
    "unpaid": figures.LOST,
    "reinstatement_premium": figures.PREMIUM,
    "used_up": figures.USED_UP,
}
_OF_RETROCESSION = {"ceded": figures.PASSED, "unpaid": figures.PASSED_LOST}
_OF_SOURCE = {"gross": figures.SOURCE_GROSS, "net": figures.SOURCE_NET}

QUANTITIES: dict[str | None, tuple[str, ...]] = {
    None: (*_OF_COMPANY, "ceded", "reinstatement_premium"),
    "line": tuple(_OF_SOURCE),
    "peril": tuple(_OF_SOURCE),
    "asset_class": ("asset_loss",),
    "treaty": tuple(_OF_TREATY),
}
"""What can be asked of a company as a whole, and of each of its parts."""
FLAGS = ("failed", "used_up")
_STATES = ("reserve", "deficit", *FLAGS)  # By period these are read at its end, and the others are its own.
UNNAMED, OTHER = "unnamed line", "factor covers and retrocessions"
POOL = "pool"

Contract = tuple[bool, int]
"""Whether it is a treaty rather than a retrocession, and its number among those."""


def contracts_of(layout: Layout) -> dict[str, list[Contract]]:
    """Each cedent's contracts, in the order of ``covers_of``."""
    found = defaultdict(list)
    for number, treaty in enumerate(layout.treaties):
        found[treaty.cedent].append((True, number))
    for number, passed in enumerate(layout.retrocessions):
        found[passed.cedent].append((False, number))
    return found


def other_claims(layout: Layout) -> dict[int, tuple[int, int]]:
    """The creditor and the debtor of each plain debt and each claim within a pool, by its number."""
    pairs = layout.market.estates.claims[["creditor", "debtor"]].tolist()
    return {k: pairs[k] for k in range(len(layout.treaties), len(pairs))}


def contract_column(name: str, contracts: Iterable[Contract]) -> Column:
    """The sum of a quantity over some contracts."""
    return [
        Term((_OF_TREATY if is_treaty else _OF_RETROCESSION)[name], number)
        for is_treaty, number in contracts
        if is_treaty or name in _OF_RETROCESSION
    ]


def _split(by: Any) -> tuple[bool, str | None]:
    """Whether each period is wanted, and the kind of part if any."""
    given = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    words = [checks.choice("by", word, ["period", *filter(None, QUANTITIES)]) for word in given]
    parts = [word for word in words if word != "period"]
    if len(parts) > 1:
        raise InputError(f"by takes one kind of part beside 'period', not {parts[0]!r} and {parts[1]!r}")
    return "period" in words, parts[0] if parts else None


@dataclass(frozen=True, eq=False)
class Question:
    """Some quantities of some companies. A *cell* is a company, or one of its parts."""

    layout: Layout
    names: Sequence[str]
    companies: Sequence[str]
    by_period: bool
    part: str | None

    @classmethod
    def checked(cls, layout: Layout, names: Any, companies: Sequence[str], by: Any) -> "Question":
        """With no ``names``, it asks for every quantity that there is."""
        by_period, part = _split(by)
        known = QUANTITIES[part] + (tuple(_OF_REACTIONS) if part is None and layout.market.estate else ())
        if names is None:
            names = known
        names = list(names) if isinstance(names, list | tuple) else [names]
        field = "quantity" if part is None else f"quantity by {part}:"
        names = list(dict.fromkeys(checks.choice(field, name, known) for name in names))
        if not names:
            raise InputError(f"name a quantity, such as {QUANTITIES[part][0]!r}")
        return cls(layout, names, companies, by_period, part)

    @cached_property
    def _contracts(self) -> dict[str, list[Contract]]:
        return contracts_of(self.layout)

    @cached_property
    def _sources(self) -> dict[str, list[int]]:
        """The accounts or the holdings' sources that make up each line, peril or asset class."""
        layout, found = self.layout, defaultdict(list)
        held = set(layout.market.holdings["source"].tolist())
        for number, source in enumerate(layout.sources):
            if self.part == "line" and source.owner is not None:
                found[UNNAMED if source.line is None else source.line].append(number)
            elif (self.part == "peril" and source.seen_as == "event") or (
                self.part == "asset_class" and number in held
            ):
                found[source.name].append(number)
        if self.part == "line" and (len(layout.market.covers) or layout.retrocessions):
            found[OTHER] += [*np.unique(layout.market.covers["source"]).tolist(), len(layout.sources)]
        if self.part == "line" and layout.network.pools:
            found[POOL].append(len(layout.sources))
        return found

    def _treaty_labels(self, contract: Contract) -> tuple[str, str, str]:
        is_treaty, number = contract
        if is_treaty:
            treaty = self.layout.treaties[number]
            return treaty.cedent, treaty.reinsurer, layer_in_words(treaty)
        passed = self.layout.retrocessions[number]
        return passed.cedent, passed.reinsurer, "retrocession"

    @cached_property
    def parts(self) -> list[Any]:
        """The names of the parts. A treaty has three: its cedent's, its reinsurer's and its layer's."""
        if self.part == "treaty":
            return [self._treaty_labels(each) for name in self.companies for each in self._contracts[name]]
        return list(self._sources)

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """For each cell, the values of the columns that name it in a tidy table."""
        if self.part is None:
            return {"company": list(self.companies)}
        if self.part == "treaty":
            headers = enumerate(("company", "reinsurer", "layer"))
            texts = {header: [each[k] for each in self.parts] for k, header in headers}
            return {"treaty": list(range(len(self.parts))), **texts}
        companies = [name for name in self.companies for _ in self.parts]
        return {"company": companies, self.part: self.parts * len(self.companies)}

    @property
    def periods(self) -> int:
        return self.layout.horizon if self.by_period else 1

    @property
    def rows(self) -> int:
        """The values of each quantity that one path has."""
        return self.periods * len(self.labels["company"])

    def _columns(self, name: str, company: str) -> list[Column]:
        """One for each of a company's cells."""
        number, contracts = self.layout.index[company], self._contracts[company]
        if self.part == "treaty":
            return [contract_column(name, [contract]) for contract in contracts]
        if self.part == "asset_class":
            holdings = self.layout.market.holdings
            own = np.flatnonzero(holdings["company"] == number).tolist()
            return [
                [Term(figures.HOLDING_LOSS, k) for k in own if holdings["source"][k] in sources]
                for sources in self._sources.values()
            ]
        if self.part is not None:
            return [[Term(_OF_SOURCE[name], k) for k in sources] for sources in self._sources.values()]
        if (factors := (_OF_COMPANY | _OF_REACTIONS).get(name)) is not None:
            return [[Term(figure, number, factor) for figure, factor in factors.items()]]
        pooled = [Term(figures.POOLED, number)] if name == "ceded" and self.layout.market.estate else []
        return [[*contract_column(name, contracts), *pooled]]

    @cached_property
    def _readings(self) -> list[Reading]:
        """The rulebook keeps one company's accounts by source at a time, so each then has a reading."""
        layout, is_by_source = self.layout, self.part in ("line", "peril")
        found = []
        for group in [[name] for name in self.companies] if is_by_source else [self.companies]:
            goal = layout.loss_goal(NET, 0.0, group[0]) if is_by_source else whole_paths(layout)
            columns = [c for name in self.names for company in group for c in self._columns(name, company)]
            found.append(Reading(goal, columns, by_period=self.by_period))
        return found

    def answers(self, paths: Paths, numbers: Array | None = None) -> dict[str, Array]:
        """Each quantity as [path, period, cell], for all the paths or for those with some rising numbers."""
        size, cells = paths.size if numbers is None else len(numbers), len(self.labels["company"])
        shape = size, self.periods, cells
        found = {name: np.empty(shape, bool if name in FLAGS else float) for name in self.names}
        width = cells // len(self._readings)
        for k, reading in enumerate(self._readings if cells else ()):
            for played in paths.pieces(reading, numbers):
                places = slice(played.samples[0], played.samples[-1] + 1)
                for name, values in zip(
                    self.names, np.split(played.values[:, 0], len(self.names), 2), strict=True
                ):
                    if self.by_period and name not in _STATES:
                        values = np.diff(values, axis=1, prepend=0.0)
                    found[name][places, :, k * width : (k + 1) * width] = values
        return found
