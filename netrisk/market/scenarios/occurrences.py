"""What happened in a played path: its stated shocks, its events, and its unusual draws."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netrisk.market.build.return_periods import event_by_id, return_period_of, yearly_rate
from netrisk.market.build.sources import Source
from netrisk.market.scenarios.accounts import Books, company_totals
from netrisk.models.checks import Array
from netrisk.results.table import Table, table

UNUSUAL_YEARS = 20
"""A sampled draw is listed from this return period on. Commoner ones come in most paths of a market."""


class Occurrence(NamedTuple):
    source: str
    kind: str
    period: int
    gross: float
    value: float | None = None
    id: int | str | None = None
    return_period: float | None = None
    stated: bool = False


class _Reader:
    def __init__(self, books: Books) -> None:
        self.layout, self.game, self.scenario = books.stage
        self.books, self.periods = books, len(books.companies)
        self.left_unpaid = company_totals(books)["left_unpaid"]

    def _modelled(self, source: Source) -> Source | None:
        """The model's own source behind one that a shock may have added."""
        number = self.layout.source_index.get(source.key)
        return None if number is None else self.layout.sources[number]

    def _years(self, source: Source | None, value: float) -> float | None:
        if source is None:
            return None
        years = return_period_of(source, value, self.game.market.periods_per_year)
        return years if years < math.inf else None

    def _values(self, number: int, period: int) -> Array:
        starts = self.game.draws.starts[number]
        return self.game.draws.values[starts[period] : starts[period + 1]]

    def events(self) -> Iterator[Occurrence]:
        losses, recording = self.game.losses, self.scenario._recorded
        first_stated = len(self.layout.source_index) + (len(recording.events) if recording else 0)
        for event in losses.events[losses.order[: losses.event_count[0]]]:
            number, period = int(event["source"]), int(event["time"])
            gross = float(losses.strikes["loss"][event["strike0"] : event["strike1"]].sum())
            if period >= self.periods or not gross:
                continue
            peril = self._modelled(self.layout.sources[number])
            assert peril is not None
            event_id = self.layout.event_id(number, int(event["entry"]))
            market_loss = ranked_at = gross
            if peril.table is None:
                market_loss = ranked_at = gross / (sum(peril.shares.values()) or 1.0)
            elif peril.table.exposure is not None and event_id is not None:
                ranked_at = sum(event_by_id(peril.table, event_id).values())
            years, stated = self._years(peril, ranked_at), number >= first_stated
            yield Occurrence(peril.name, peril.noun, period + 1, gross, market_loss, event_id, years, stated)

    def _gross(self, number: int, period: int, value: float) -> float:
        """What a draw adds to the companies' own losses."""
        source, layout = self.layout.sources[number], self.layout
        lines, loadings = layout.loading_on(number)
        counts = self.game.draws.starts[lines, period + 1] - self.game.draws.starts[lines, period]
        if self.scenario.background in ("expected", "median"):  # Their claims are no draws.
            counts = counts + np.array([layout.sources[line].counts[period].expected for line in lines])
        base = sum(
            loading * float(self._values(layout.source_index["factor", name, None], period)[0])
            for name, loading in source.loadings.items()
        )
        return base + min(value, source.cap) * (sum(source.shares.values()) + float(counts @ loadings))

    def draws(self) -> Iterator[Occurrence]:
        """Of claims, attritional losses, factors and asset classes."""
        sampled = self.scenario.background in ("sampled", "recorded")
        for number, source in enumerate(self.layout.sources):
            if source.seen_as == "event" or source.fails:
                continue
            name = source.name if source.line is None else f"{source.name} ({source.line})"
            rate = yearly_rate(source, self.game.market.periods_per_year)
            for period in range(self.periods):
                values = self._values(number, period)
                stated = source.stated or (source.key, period) in self.layout.stated.values
                if not len(values) or not (stated or sampled):
                    continue
                if not stated:
                    chances = source.law.sf(np.nextafter(values, -math.inf))
                    values = values[rate * chances * UNUSUAL_YEARS <= 1]
                for value in values.tolist():
                    gross, years = (
                        self._gross(number, period, value),
                        self._years(self._modelled(source), value),
                    )
                    if gross or stated:
                        yield Occurrence(name, source.noun, period + 1, gross, value, None, years, stated)

    def failures(self) -> Iterator[Occurrence]:
        """Outside defaults and stated failures, unless the company had failed already."""
        failed, seen = self.books.companies[-1]["failed"], set()
        for number, source in reversed(list(enumerate(self.layout.sources))):
            if source.fails:
                c = self.layout.index[source.fails]
                period = int(failed[c])
                if period >= 0 and len(self._values(number, period)) and c not in seen:
                    seen.add(c)
                    gross, years = float(self.left_unpaid[c]), self._years(self._modelled(source), 1.0)
                    yield Occurrence(
                        source.name, source.noun, period + 1, gross, None, None, years, source.stated
                    )
        for name, period in self.layout.stated.failures:
            c = self.layout.index[name]
            if failed[c] == period and c not in seen:
                seen.add(c)
                yield Occurrence(name, "failure", period + 1, float(self.left_unpaid[c]), stated=True)


def occurrences_table(books: Books) -> Table:
    reader = _Reader(books)
    found = [*reader.events(), *reader.draws(), *reader.failures()]
    return table(Occurrence._fields, sorted(found, key=lambda occurrence: -occurrence.gross))
