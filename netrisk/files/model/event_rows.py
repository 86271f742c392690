"""A small loss table inside a spreadsheet: one row of ``events`` for each event and company."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from netrisk.files.model.rows import ModelTables, TypedRow, Values
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.loss_table import LossTable

_SPREAD = ("exposure", "sd_independent", "sd_correlated")
_OF_YEARS = ("year", "weight", "date", "repeat")
_EXACT_IN_A_CELL = 10**15  # A spreadsheet keeps 15 digits of a number.


def event_rows(entry: Values) -> Iterator[Values]:
    """The rows of a peril's entry that holds its ``events`` or its ``years``."""
    for event in entry.get("events", ()):
        yield from _rows_of(event, {"rate": event["rate"]})
    for number, year in enumerate(entry.get("years", ()), 1):
        seen: Counter[Any] = Counter()
        for event in year["events"]:
            seen[event["id"]] += 1
            cells = {"year": number, "date": event.get("date")}
            if year["weight"] != 1 / entry["year_count"]:
                cells["weight"] = year["weight"]
            if seen[event["id"]] > 1:
                cells["repeat"] = seen[event["id"]]
            yield from _rows_of(event, cells)


def _rows_of(event: Values, cells: Values) -> Iterator[Values]:
    name = event["id"]
    cells = cells | {"id": name if isinstance(name, int) and abs(name) < _EXACT_IN_A_CELL else str(name)}
    if not event["losses"]:
        yield cells
    for company, loss in event["losses"].items():
        spread = {key: loss[key] for key in _SPREAD} if isinstance(loss, dict) else {}
        yield cells | {"company": company, "loss": loss["mean"] if spread else loss} | spread


def table_of(
    tables: ModelTables, rows: list[TypedRow], year_count: Any, companies: Collection[str]
) -> LossTable | None:
    """The loss table of one peril's rows, or None if a row has a problem, which is reported."""
    by_year = any("year" in row.values for row in rows)
    years: dict[Any, Values] = {}
    for row in rows:
        _check_cells(tables, row, by_year, companies)
        if row.faulty:
            continue
        year = years.setdefault(row.values.get("year"), row.some("weight") | {"events": {}})
        event = year["events"].setdefault(
            (row.values["id"], row.values.get("repeat", 1)), row.some("id", "rate", "date") | {"losses": {}}
        )
        for column, earlier in (("weight", year), ("rate", event), ("date", event)):
            if row.values.get(column) != earlier.get(column):
                tables.report(row, column, f"an earlier row gives another {column}, {earlier.get(column)}")
        if row.values.get("company") in event["losses"]:
            tables.report(row, "company", "an earlier row gives this company's loss in the event")
        elif "company" in row.values:
            spread = row.some(*_SPREAD)
            loss = row.values["loss"]
            event["losses"][row.values["company"]] = {"mean": loss} | spread if spread else loss
    if any(row.faulty for row in rows):
        return None
    if by_year == (year_count is None):
        raise InputError("years is needed for a table whose events have a year, and only for that")
    listed = [year | {"events": list(year["events"].values())} for year in years.values()]
    if not by_year:
        return LossTable.from_events(listed[0]["events"])
    for year in listed:
        year["events"].sort(key=lambda event: event.get("date", 0))
    return LossTable.from_years(listed, year_count)


def _check_cells(tables: ModelTables, row: TypedRow, by_year: bool, companies: Collection[str]) -> None:
    tables.names(row, "company", companies)
    needed = ["year" if by_year else "rate"]
    if row.some("company", "loss", *_SPREAD):
        needed += ["company", "loss"]
    for column in needed:
        if column not in row.values:
            tables.report(row, column, "the cell is empty")
    for column in row.some("rate") if by_year else row.some(*_OF_YEARS):
        tables.report(row, column, "a peril's events have either rates or years, and not both")
    for column, value in row.some("rate", "loss", "weight", "date", *_SPREAD).items():
        with tables.blaming(row, column):
            checks.number(column, value, least=0)
