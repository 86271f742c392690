"""CSV files of companies' totals of reinsurance premium, and of the links that are known."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from netrisk.files.cells.sheets import csv_sheet, marks_for
from netrisk.files.cells.values import numbers_in, read_cell
from netrisk.files.model.schema import is_note
from netrisk.models import checks
from netrisk.models.errors import InputError, located
from netrisk.models.totals import COLUMNS


def _read(
    path: Path, names: Sequence[str], numbers: Sequence[str], encoding: str | None, decimal: str | None
) -> dict[tuple[str, ...], dict[str, Any]]:
    """Each row's numbers, by the names that identify it."""
    columns = (*names, *numbers)
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: expected a .csv file with columns such as {', '.join(columns[:3])}")
    sheet = csv_sheet(path, columns, encoding)
    header, keys, lines = sheet.rows(columns)
    with located(f"{path}, row {header}"):
        counts = Counter(key for key in keys if key and not is_note(key))
        for key, count in counts.items():
            if count > 1:
                raise InputError(f"the column {key} is given twice")
            checks.choice("column", key, columns)
    rows = {}
    for number, cells in lines:
        filled = [(keys[k] if k < len(keys) else "", x) for k, x in enumerate(cells) if x is not None]
        if not all(key for key, _ in filled):
            raise InputError(f"{path}, row {number}: a cell is under no header; is there a stray delimiter?")
        rows[number] = {key: cell for key, cell in filled if not is_note(key)}
    amounts = [x for row in rows.values() for key in numbers for x in numbers_in("number", row.get(key))]
    (mark,) = marks_for([sheet], [[x for x in amounts if x is not None]], decimal)
    found: dict[tuple[str, ...], dict[str, Any]] = {}
    for number, row in rows.items():
        for key, cell in row.items():
            with located(f"{path}, row {number}, column {key}"):
                row[key] = read_cell("text" if key in names else "number", cell, mark)
        if not row:
            continue
        if missing := [key for key in names if key not in row]:
            raise InputError(f"{path}, row {number}: {missing[0]} is missing")
        whose = tuple(row.pop(key) for key in names)
        if found.setdefault(whose, row) is not row:
            raise InputError(f"{path}, row {number}: {' -> '.join(map(repr, whose))} has a row already")
    return found


def load_totals(path: Path, encoding: str | None = None, decimal: str | None = None) -> dict[str, Any]:
    """The totals by company."""
    return {name: row for (name,), row in _read(path, ("company",), COLUMNS, encoding, decimal).items()}


def load_known(path: Path, encoding: str | None = None, decimal: str | None = None) -> dict[Any, float]:
    """The known premiums by cedent and reinsurer."""
    rows = _read(path, ("cedent", "reinsurer"), ("premium",), encoding, decimal)
    for (cedent, reinsurer), row in rows.items():
        if not row:
            raise InputError(f"{path}: the link {cedent!r} -> {reinsurer!r} has no premium; 0 forbids it")
    return {pair: row["premium"] for pair, row in rows.items()}
