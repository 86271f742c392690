"""A catastrophe model's output: events, with a loss for each company that they hit."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from netrisk.models import checks, loss_records
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.loss_records import MOST_YEARS, UNCERTAINTY, as_list, event_id

MOST_ROWS = 50_000_000
"""The most rows of a table. Reading that many takes several gigabytes."""

WHOLE_ID = r"0|-?[1-9][0-9]{0,17}"
"""Text that is the plain spelling of a 64-bit whole number. An id such as 007 stays text."""

_DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_IDS_AT_ONCE = 100_000  # Text ids are hashed in pieces, so that no second copy of them all is made.


def largest_deviation(mean: Array, exposure: Array) -> Array:
    """√(mean × (exposure − mean)). A beta law on [0, exposure] exists for any deviation below it."""
    return np.sqrt(mean) * np.sqrt(np.maximum(exposure - mean, 0.0))


def year_fraction(month: Array, day: Array) -> Array:
    """((month − 1) + (day − 1) / days in that month) / 12, or NaN where there is no such date.

    Twelve periods are then the calendar months. February has 29 days only for its 29th day.
    """
    known = (month >= 1) & (month <= 12) & (month == np.floor(month))
    days = _DAYS_IN_MONTH[np.where(known, month, 1).astype(np.intp) - 1]
    days = np.where((month == 2) & (day == 29), 29, days)
    known &= (day >= 1) & (day <= days) & (day == np.floor(day))
    return np.where(known, (month - 1 + (day - 1) / days) / 12, np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LossTable:
    """An event loss table or a year loss table, for `Network.add_peril`.

    In an *event table* each event is a Poisson stream with its own rate. In a *year table* each year of a
    simulation draws one of the table's years by weight, and plays its events in order.

    Make one with `read_loss_table`, `from_events` or `from_years`. It cannot be changed, and two tables
    with the same content are equal. To that end it is kept in one form: companies are sorted by name, an
    event's rows are sorted by company, rows with no loss are left out, and a certain loss is its own
    exposure.

    Parameters
    ----------
    companies : sequence of str
        The companies' names.
    ids : array
        One for each event: whole numbers or text. They may repeat only in a year table.
    starts : array of int
        Event ``e`` has the rows ``starts[e]:starts[e + 1]``, at most one for each company.
    company : array of int
        Each row's position in ``companies``.
    loss : array
        Each row's loss, or its mean.
    exposure, sd_independent, sd_correlated : array, optional
        For each row; None if no loss is uncertain. An uncertain loss is the exposure times a beta variable,
        with the mean ``loss`` and the sum of the two deviations.
    rates : array, optional
        Of an event table: how often each event occurs in a year.
    year_starts : array of int, optional
        Of a year table: year ``y`` has the events ``year_starts[y]:year_starts[y + 1]``. Only years with
        events are listed.
    year_weights : array, optional
        The probability of each listed year, by default ``1 / year_count``. The rest is that of an empty year.
    year_count : int, optional
        The number of years, the empty ones too.
    dates : array, optional
        Each event's time as a fraction of the year, in [0, 1). All NaN in a year table with no dates.
    notes : sequence of str
        What was done in reading the table that its user must know.
    source : dict, optional
        ``file``, and the keywords with which `read_loss_table` reads it again. Neither this nor ``notes``
        is part of the content.

    Raises
    ------
    InputError
        If the arrays do not fit together, a value is out of range, or a loss has no beta law.

    See Also
    --------
    read_loss_table

    Examples
    --------
    >>> table = LossTable.from_events([{"id": 1, "rate": 0.1, "losses": {"Alder": 50, "Birch": 20}}])
    >>> table
    <LossTable: 1 event at 0.1 a year; 2 companies (Alder, Birch); mean annual loss 7>
    >>> table.annual_means()
    {'Alder': 5.0, 'Birch': 2.0}
    """

    companies: tuple[str, ...]
    ids: Array
    starts: Array
    company: Array
    loss: Array
    exposure: Array | None = None
    sd_independent: Array | None = None
    sd_correlated: Array | None = None
    rates: Array | None = None
    year_starts: Array | None = None
    year_weights: Array | None = None
    year_count: int | None = None
    dates: Array | None = None
    notes: tuple[str, ...] = ()
    source: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        checks.assign(
            self,
            ids=_ids(self.ids),
            notes=tuple(checks.text("a note", note) for note in as_list("notes", self.notes)),
            source=None if self.source is None else dict(checks.mapping("source", self.source)),
        )
        self._check_rows()
        self._check_uncertainty()
        if (self.rates is None) == (self.year_starts is None):
            raise InputError("a loss table needs either rates or years, and not both")
        if self.rates is None:
            self._check_years()
        else:
            self._check_rates()
        self._standardise()
        self._freeze()

    def _check_rows(self) -> None:
        names = tuple(checks.text("a company's name", name) for name in as_list("companies", self.companies))
        if not names or len(set(names)) < len(names):
            raise InputError("a loss table needs at least one company, and each of them only once")
        company = _integers("company", self.company)
        if len(company) > MOST_ROWS:
            raise InputError(f"a loss table may have {MOST_ROWS:,} rows, not {len(company):,}")
        if len(company) and not 0 <= company.min() <= company.max() < len(names):
            raise InputError(f"company must hold positions in companies, from 0 to {len(names) - 1}")
        starts = _offsets("starts", self.starts, len(company))
        if len(starts) != len(self.ids) + 1:
            raise InputError("starts must have one entry more than ids")
        checks.assign(
            self,
            companies=names,
            company=company.astype(np.int32),
            starts=starts,
            loss=_amounts("loss", self.loss, len(company)),
        )

    def _check_uncertainty(self) -> None:
        given = [getattr(self, name) is not None for name in UNCERTAINTY]
        if not any(given):
            return
        if not all(given):
            raise InputError("exposure, sd_independent and sd_correlated must be given together")
        exposure, independent, correlated = (
            _amounts(name, getattr(self, name), len(self.loss)) for name in UNCERTAINTY
        )
        deviation = independent + correlated
        uncertain = deviation > 0
        if not uncertain.any():
            checks.assign(self, **dict.fromkeys(UNCERTAINTY))
            return
        largest = largest_deviation(self.loss, exposure)
        infeasible = uncertain & (deviation >= largest)
        if infeasible.any():
            row = int(infeasible.argmax())
            raise InputError(
                f"{self._place(row)}: no beta law has the mean {self.loss[row]:,.10g}, the exposure "
                f"{exposure[row]:,.10g} and deviations that add up to {deviation[row]:,.10g}; their sum "
                f"must be below √(mean × (exposure − mean)), here {largest[row]:,.6g}"
            )
        checks.assign(
            self,
            exposure=np.where(uncertain, exposure, self.loss),
            sd_independent=independent,
            sd_correlated=correlated,
        )

    def _check_rates(self) -> None:
        for name in ("year_weights", "year_count", "dates"):
            if getattr(self, name) is not None:
                raise InputError(f"a table with rates has no {name}")
        checks.assign(self, rates=_amounts("rates", self.rates, len(self.ids)))
        ids = np.sort(self.ids)
        repeated = ids[1:][ids[1:] == ids[:-1]]
        if len(repeated):
            raise InputError(f"event {repeated[0]} is listed twice")

    def _check_years(self) -> None:
        starts = _offsets("year_starts", self.year_starts, len(self.ids))
        listed = len(starts) - 1
        if (np.diff(starts) == 0).any():
            raise InputError("year_starts must list only years with events")
        count = checks.whole("year_count", self.year_count, least=listed, most=MOST_YEARS)
        given = np.full(listed, 1 / count) if self.year_weights is None else self.year_weights
        weights = _amounts("year_weights", given, listed)
        if weights.sum() > 1 + checks.SHARE_TOLERANCE:
            raise InputError(f"the years' weights add up to {weights.sum():,.10g}, which is more than 1")
        checks.assign(
            self, year_starts=starts, year_count=count, year_weights=weights, dates=self._dates(starts)
        )

    def _dates(self, year_starts: Array) -> Array:
        given = np.asarray(np.nan if self.dates is None else self.dates)
        if given.dtype.kind == "f" and np.isnan(given).all():
            return np.full(len(self.ids), np.nan)
        dates = _amounts("dates", given, len(self.ids))
        if dates.max() >= 1:
            raise InputError(f"a date is a fraction of the year, below 1, not {dates.max():.10g}")
        early = dates[1:] < dates[:-1]
        early[year_starts[1:-1] - 1] = False
        if early.any():
            raise InputError(f"event {self.ids[early.argmax() + 1]} is dated before the one that it follows")
        return dates

    def _standardise(self) -> None:
        """Sort the companies and each event's rows, and leave out the rows with no loss."""
        names = tuple(sorted(self.companies))
        position = {name: k for k, name in enumerate(names)}
        company = np.array([position[name] for name in self.companies], np.int32)[self.company]
        checks.assign(self, companies=names, company=company)
        key = np.repeat(np.arange(len(self.ids)) * len(names), np.diff(self.starts))
        key += company
        if (key[1:] <= key[:-1]).any():
            self._take(np.argsort(key, kind="stable"))
            key.sort(kind="stable")
            repeated = key[1:] == key[:-1]
            if repeated.any():
                raise InputError(f"{self._place(int(repeated.argmax()))}: there are two losses")
        del key
        nothing = np.flatnonzero(self.loss == 0)
        if len(nothing):
            checks.assign(self, starts=self.starts - np.searchsorted(nothing, self.starts))
            self._take(self.loss > 0)

    def _take(self, rows: Array) -> None:
        for name in ("company", "loss", *UNCERTAINTY):
            if getattr(self, name) is not None:
                checks.assign(self, **{name: getattr(self, name)[rows]})

    def _only(self, names: Set[str]) -> Self:
        """The table of these companies' losses. A year keeps its other events, which bear on their times."""
        stays = np.array([name in names for name in self.companies])
        rows = stays[self.company]
        given = {name: getattr(self, name) for name in ("loss", *UNCERTAINTY)}
        changes = {name: values[rows] for name, values in given.items() if values is not None}
        changes["starts"] = starts = np.r_[0, np.cumsum(rows)][self.starts]
        if self.rates is not None and rows.any():
            events = np.diff(starts) > 0
            changes |= {
                "ids": self.ids[events],
                "rates": self.rates[events],
                "starts": starts[np.r_[True, events]],
            }
        return replace(
            self,
            companies=tuple(name for name in self.companies if name in names),
            company=(np.cumsum(stays) - 1)[self.company[rows]],
            source=None,
            **changes,
        )

    def _freeze(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def _place(self, row: int) -> str:
        event = np.searchsorted(self.starts, row, side="right") - 1
        return f"event {self.ids[event]}, company {self.companies[self.company[row]]!r}"

    @classmethod
    def from_events(cls, events: Iterable[Mapping[str, Any]]) -> Self:
        """An event table from plain values.

        Parameters
        ----------
        events : list of dict
            Each has an ``id``, a ``rate`` a year and ``losses`` by company. A loss is a number, or a dict
            of ``mean``, ``exposure``, ``sd_independent`` and ``sd_correlated``, where a deviation that is
            left out is 0.

        Returns
        -------
        LossTable

        Raises
        ------
        InputError
            With the event and the company.

        See Also
        --------
        to_events, from_years

        Examples
        --------
        >>> loss = {"mean": 50, "exposure": 400, "sd_independent": 20, "sd_correlated": 10}
        >>> LossTable.from_events([{"id": "Lothar", "rate": 0.02, "losses": {"Alder": loss}}]).annual_means()
        {'Alder': 1.0}
        """
        return cls(**loss_records.event_fields(events))

    @classmethod
    def from_years(cls, years: Iterable[Mapping[str, Any]], year_count: int | None = None) -> Self:
        """A year table from plain values.

        Parameters
        ----------
        years : list of dict
            Each has ``events``, in their order, and may have a ``weight``, by default ``1 / year_count``.
            An event has an ``id``, ``losses`` as in `from_events`, and perhaps a ``date``, which is a
            fraction of the year.
        year_count : int, optional
            The number of years, the empty ones too. By default, as many as are listed.

        Returns
        -------
        LossTable

        Raises
        ------
        InputError
            With the year, the event and the company.

        See Also
        --------
        to_years, from_events

        Examples
        --------
        >>> storm = {"id": 7, "date": 0.95, "losses": {"Alder": 300}}
        >>> LossTable.from_years([{"events": [storm]}], year_count=100).annual_means()
        {'Alder': 3.0}
        """
        return cls(**loss_records.year_fields(years, year_count))

    def to_events(self) -> list[dict[str, Any]]:
        """An event table as the plain values that `from_events` takes.

        Returns
        -------
        list of dict

        Raises
        ------
        InputError
            If this is a year table.

        Examples
        --------
        >>> LossTable.from_events([{"id": 1, "rate": 0.1, "losses": {"Alder": 50}}]).to_events()
        [{'id': 1, 'rate': 0.1, 'losses': {'Alder': 50.0}}]
        """
        if self.rates is None:
            raise InputError("a year table has no rates; use to_years")
        events = zip(self.ids.tolist(), self.rates.tolist(), loss_records.losses_by_event(self), strict=True)
        return [{"id": name, "rate": rate, "losses": losses} for name, rate, losses in events]

    def to_years(self) -> list[dict[str, Any]]:
        """A year table as the plain values that `from_years` takes, together with ``year_count``.

        Returns
        -------
        list of dict

        Raises
        ------
        InputError
            If this is an event table.

        Examples
        --------
        >>> LossTable.from_years([{"events": [{"id": 7, "losses": {"Alder": 300}}]}], 100).to_years()
        [{'weight': 0.01, 'events': [{'id': 7, 'losses': {'Alder': 300.0}}]}]
        """
        if self.year_starts is None or self.year_weights is None or self.dates is None:
            raise InputError("an event table has no years; use to_events")
        events = []
        for name, date, losses in zip(
            self.ids.tolist(), self.dates.tolist(), loss_records.losses_by_event(self), strict=True
        ):
            dated = {} if np.isnan(date) else {"date": date}
            events.append({"id": name, **dated, "losses": losses})
        years = zip(self.year_weights.tolist(), self.year_starts[:-1], self.year_starts[1:], strict=True)
        return [{"weight": weight, "events": events[start:stop]} for weight, start, stop in years]

    def frequencies(self) -> Array:
        """How often each event occurs in a year: its rate, or the weight of its year.

        Returns
        -------
        array

        Examples
        --------
        >>> LossTable.from_years([{"events": [{"id": 7, "losses": {"Alder": 300}}]}], 100).frequencies()
        array([0.01])
        """
        if self.year_starts is None or self.year_weights is None:
            return np.asarray(self.rates)
        return np.repeat(self.year_weights, np.diff(self.year_starts))

    def annual_means(self) -> dict[str, float]:
        """Each company's mean loss in a year: the sum of frequency × loss over the events.

        Returns
        -------
        dict

        Examples
        --------
        >>> LossTable.from_events([{"id": 1, "rate": 0.1, "losses": {"Alder": 50}}]).annual_means()
        {'Alder': 5.0}
        """
        expected = np.repeat(self.frequencies(), np.diff(self.starts)) * self.loss
        means = np.bincount(self.company, expected, len(self.companies)).astype(float)
        return dict(zip(self.companies, means.tolist(), strict=True))

    @cached_property
    def digest(self) -> str:
        """A hash of the content, which leaves out ``notes`` and ``source``."""
        digest = hashlib.sha256()
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ("notes", "source"):
                continue
            if not isinstance(value, np.ndarray):
                digest.update(json.dumps([field.name, value]).encode())
                continue
            digest.update(json.dumps([field.name, value.dtype.str, len(value)]).encode())
            if value.dtype == object:
                for start in range(0, len(value), _IDS_AT_ONCE):
                    digest.update(json.dumps(value[start : start + _IDS_AT_ONCE].tolist()).encode())
            else:
                digest.update(value.data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LossTable):
            return NotImplemented
        return self is other or self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    def __repr__(self) -> str:
        events = _counted(len(self.ids), "event", "events")
        if self.year_count is None:
            events += f" at {self.frequencies().sum():,.4g} a year"
        else:
            events += f" in {_counted(self.year_count, 'year', 'years')}"
        names = list(self.companies) if len(self.companies) <= 4 else [*self.companies[:3], "..."]
        parts = [
            events,
            f"{_counted(len(self.companies), 'company', 'companies')} ({', '.join(names)})",
            f"mean annual loss {sum(self.annual_means().values()):,.8g}",
        ]
        if self.exposure is not None:
            parts.append("uncertain losses")
        if self.notes:
            parts.append(_counted(len(self.notes), "note", "notes"))
        return f"<LossTable: {'; '.join(parts)}>"


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _ids(given: Any) -> Array:
    """64-bit integers if every id is one, in figures or as text. Otherwise all are text."""
    if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind == "i":
        ids = given.astype(np.int64)
    else:
        texts = [event_id(value) for value in as_list("ids", given)]
        if all(map(re.compile(WHOLE_ID).fullmatch, texts)):
            ids = np.array([int(text) for text in texts], np.int64)
        else:
            ids = np.array(texts, object)
    if not len(ids):
        raise InputError("a loss table needs at least one event")
    return ids


def _integers(field: str, given: Any) -> Array:
    values = np.asarray(given)
    if values.ndim != 1 or (len(values) and values.dtype.kind not in "iu"):
        raise InputError(f"{field} must be a list of whole numbers")
    return values


def _offsets(field: str, given: Any, last: int) -> Array:
    values = _integers(field, given).astype(np.int64)
    if not len(values) or values[0] != 0 or values[-1] != last or (values[1:] < values[:-1]).any():
        raise InputError(f"{field} must rise from 0 to {last:,}")
    return values


def _amounts(field: str, given: Any, length: int) -> Array:
    values = checks.array(field, given, 1, least=0)
    if len(values) != length:
        raise InputError(f"{field} must have {length:,} entries, not {len(values):,}")
    if np.signbit(values).any():
        return np.abs(values)  # −0 equals 0, so it must hash as 0.
    return values
