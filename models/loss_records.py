"""A loss table as lists and dictionaries, which is how a model file or a program spells a small one."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.errors import InputError, located

MOST_YEARS = 10**12
"""Far more than any catalogue holds, and few enough to count exactly in a float."""

UNCERTAINTY = ("exposure", "sd_independent", "sd_correlated")


def event_fields(events: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The arrays for `LossTable.from_events`."""
    rows = _Rows()
    rates = []
    for number, event in enumerate(as_list("events", events), 1):
        with located(_label(event, number)):
            checks.keys(event, ("id", "rate", "losses"), ("rate", "losses"))
            rates.append(checks.number("rate", event["rate"], least=0))
            rows.add(event)
    return rows.arrays() | {"rates": np.array(rates)}


def year_fields(years: Iterable[Mapping[str, Any]], year_count: int | None) -> dict[str, Any]:
    """The arrays for `LossTable.from_years`."""
    years = as_list("years", years)
    if year_count is None:
        year_count = len(years)
    count = checks.whole("year_count", year_count, least=max(len(years), 1), most=MOST_YEARS)
    rows = _Rows()
    starts = [0]
    weights = []
    dates = []
    for number, year in enumerate(years, 1):
        with located(f"year {number}"):
            checks.keys(year, ("weight", "events"), ("events",))
            weight = checks.number("weight", year.get("weight", 1 / count), least=0, most=1)
            for position, event in enumerate(as_list("events", year["events"]), 1):
                with located(_label(event, position)):
                    checks.keys(event, ("id", "date", "losses"), ("losses",))
                    rows.add(event)
                    if "date" in event:
                        dates.append(checks.number("date", event["date"], least=0, below=1))
        if len(rows.ids) > starts[-1]:
            starts.append(len(rows.ids))
            weights.append(weight)
    if 0 < len(dates) < len(rows.ids):
        raise InputError("either every event has a date, or none has")
    return rows.arrays() | {
        "year_starts": np.array(starts),
        "year_weights": np.array(weights),
        "year_count": count,
        "dates": np.array(dates) if dates else None,
    }


def losses_by_event(table: Any) -> list[dict[str, Any]]:
    """Each event's losses by company. The first also names, with 0, the companies that no event hits."""
    values = table.loss.tolist()
    if table.sd_independent is not None:
        for row in np.flatnonzero(table.sd_independent + table.sd_correlated):
            spread = {name: float(getattr(table, name)[row]) for name in UNCERTAINTY}
            values[row] = {"mean": values[row], **spread}
    names = [table.companies[k] for k in table.company.tolist()]
    losses = [
        dict(zip(names[start:stop], values[start:stop], strict=True))
        for start, stop in zip(table.starts[:-1], table.starts[1:], strict=True)
    ]
    losses[0].update(dict.fromkeys(sorted(set(table.companies) - set(names)), 0.0))
    return losses


class _Rows:
    """Gathers events that are given as plain values."""

    def __init__(self) -> None:
        self.ids: list[Any] = []
        self.starts = [0]
        self.positions: dict[str, int] = {}
        self.company: list[int] = []
        self.values: list[tuple[float, ...]] = []

    def add(self, event: Mapping[str, Any]) -> None:
        self.ids.append(event_id(event.get("id", len(self.ids) + 1)))
        for name, loss in checks.mapping("losses", event["losses"]).items():
            checks.text("a company's name", name)
            self.company.append(self.positions.setdefault(name, len(self.positions)))
            if isinstance(loss, Mapping):
                with located(f"company {name!r}"):
                    keys = ("mean", *UNCERTAINTY)
                    checks.keys(loss, keys, ("mean", "exposure"))
                    self.values.append(tuple(checks.number(key, loss.get(key, 0), least=0) for key in keys))
            else:
                self.values.append((checks.number(f"the loss of {name!r}", loss, least=0), 0, 0, 0))
        self.starts.append(len(self.company))

    def arrays(self) -> dict[str, Any]:
        columns = np.array(self.values, float).reshape(-1, 4).T
        return {
            "companies": tuple(self.positions),
            "ids": self.ids,
            "starts": self.starts,
            "company": self.company,
            **dict(zip(("loss", *UNCERTAINTY), columns, strict=True)),
        }


def _label(event: Any, position: int) -> str:
    if isinstance(event, Mapping) and "id" in event:
        return f"event {event['id']}"
    return f"event number {position}"


def as_list(field: str, value: Any) -> Sequence[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{field} must be a list, not {type(value).__name__}")
    return list(value)


def event_id(value: Any) -> str:
    if isinstance(value, str) and value.strip():
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return str(int(value))  # type: ignore[call-overload]
    raise InputError(f"an event's id must be a whole number or text, not {value!r}")
