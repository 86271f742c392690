"""Read a history of claims from a CSV file or a workbook's first sheet."""

import datetime
from pathlib import Path
from typing import Any

from netrisk.files.numbers import to_number
from netrisk.files.sheets import csv_sheet, key_of, workbook_sheets
from netrisk.files.tabular import marks_for
from netrisk.models import checks
from netrisk.models.errors import InputError, located


def _date(cell: Any) -> Any:
    if isinstance(cell, datetime.date):
        return cell
    try:
        return (
            int(cell)
            if str(cell).isdigit() and len(str(cell)) == 4
            else datetime.datetime.fromisoformat(str(cell)).replace(tzinfo=None)
        )
    except ValueError:
        raise InputError(
            f"expected a year or a date such as 1990-12-31, not {cell!r}; other forms can be read in two ways"
        ) from None


def read_history(
    path: Path, amount: str, date: str | None, encoding: str | None, decimal: str | None
) -> tuple[list[float], list[Any]]:
    wanted = [key_of(column) for column in (amount, date) if column]
    sheet = workbook_sheets(path)[0] if path.suffix.lower() == ".xlsx" else csv_sheet(path, wanted, encoding)
    _, keys, lines = sheet.rows(wanted)
    with located(sheet.place):
        places = [keys.index(checks.choice("column", key, keys)) for key in wanted]
    rows = [
        (number, [cells[k] if k < len(cells) else None for k in places], cells[len(keys) :])
        for number, cells in lines
    ]
    mark = marks_for([sheet], [[cells[0] for _, cells, _ in rows]], decimal)[0]
    amounts, dates = [], []
    for number, cells, beyond in rows:
        with located(f"{sheet.place}, row {number}"):
            if None in cells or any(cell is not None for cell in beyond):
                raise InputError("a cell is empty, or there are more cells than headers")
            amounts.append(checks.number(amount, to_number(cells[0], mark), least=0))
            dates += [_date(cell) for cell in cells[1:]]
    return amounts, dates
