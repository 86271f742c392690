"""Read a history of claims, or an inflation index, from a CSV file or a workbook."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netrisk.files.cells.numbers import to_number
from netrisk.files.cells.sheets import Sheet, csv_sheet, key_of, marks_for, workbook_sheets
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.dates import is_missing, read_dates
from netrisk.models.errors import InputError, located

_SUMMARY = re.compile(
    r"(\d+_)*((grand|sub|running)_?)?"
    r"(totals?|totale?|totaal|totalt|sum|summe|summa|somme|gesamt|average|mean|count)(_(of_)?(\d+|claims|paid|all))*"
)
_FEWEST_SUMMED = 5  # A smaller number of rows may add up to the next by chance.
_MOST_LABELS = 4  # A word in more rows than this is taken for a kind of claim.
_SAME_SUM = 1e-6  # A total may be rounded.
_MOST_NAMED = 5  # rows in a warning


@dataclass(frozen=True)
class History:
    """The columns of a history, with an entry for each claim that was kept."""

    amounts: list[float]
    dates: Array | None
    limits: list[float] | None
    floors: list[float] | None
    span: tuple[Any, Any]  # The first and last date of the whole file, rows that were not chosen included.
    skipped: int
    warnings: list[str]


class _Row(NamedTuple):
    number: int
    cells: list[Any]  # one for each header

    @property
    def filled(self) -> int:
        return sum(not is_missing(cell) for cell in self.cells)


class _Columns:
    """The rows of a sheet under a header that has the wanted columns."""

    def __init__(self, sheet: Sheet, wanted: Sequence[str]) -> None:
        keys = [key_of(column) for column in wanted]
        if sheet.header(keys) is None:  # Suggest the nearest name in what is most likely the header.
            widest = max(sheet.grid[:10], key=lambda row: sum(cell is not None for cell in row), default=[])
            with located(sheet.place):
                checks.choice("column", wanted[0], [str(cell)[:60] for cell in widest if cell is not None])
        _, headers, lines = sheet.rows(keys)
        self.sheet, self.width = sheet, max(k + 1 for k, header in enumerate(headers) if header)
        self.at: dict[str, int] = {}
        with located(sheet.place):
            for column, key in zip(wanted, keys, strict=True):
                if headers.count(checks.choice("column", key, headers)) > 1:
                    raise InputError(f"two columns are called {column!r}")
                self.at[column] = headers.index(key)
        self.rows = []
        for number, cells in lines:
            if any(cell is not None for cell in cells[len(headers) :]):
                raise InputError(
                    f"{self.place(number)}: there are more cells than headers; "
                    "a number or a text with the delimiter in it needs quotes"
                )
            self.rows.append(_Row(number, cells + [None] * (len(headers) - len(cells))))
        if sheet.delimiter:
            self._refuse_swallowed_rows(self.at[wanted[0]])

    def place(self, number: int) -> str:
        return f"{self.sheet.place}, row {number}"

    def _refuse_swallowed_rows(self, amount: int) -> None:
        """A quote that is not closed takes the rows after it into its cell."""
        line = 1
        for row in self.sheet.grid:
            for cell in row:
                later = cell.split("\n")[1:] if isinstance(cell, str) else []
                for fields in (text.split(self.sheet.delimiter) for text in later):
                    if len(fields) >= self.width and _number_or_none(fields[amount], ".") is not None:
                        raise InputError(
                            f"{self.sheet.place}, line {line}: a quote opens here and is not closed, "
                            "so the rows after it would be lost"
                        )
                line += len(later)
            line += 1

    def mark(self, columns: Sequence[str], decimal: str | None) -> str | None:
        cells = [row.cells[self.at[column]] for row in self.rows for column in columns]
        return marks_for([self.sheet], [cells], decimal)[0]

    def number(self, row: _Row, column: str, mark: str | None, default: float | None = None) -> float:
        """The cell as an amount. With a default, it may be empty or unlimited."""
        cell = row.cells[self.at[column]]
        if default is not None and is_missing(cell):
            return default
        with located(self.place(row.number)):
            return checks.number(column, to_number(cell, mark), least=0, infinite=default is not None)


def _number_or_none(cell: Any, mark: str | None) -> float | None:
    try:
        return to_number(cell, mark or ".")
    except InputError:
        return None


def _sheet(
    path: Path, wanted: Sequence[str], name: str | None, encoding: str | None
) -> tuple[Sheet, list[str]]:
    """The sheet to read, and a warning if others look like it."""
    keys = [key_of(column) for column in wanted]
    if path.suffix.lower() != ".xlsx":
        if name is not None:
            raise InputError(f"{path}: only a workbook has sheets")
        return csv_sheet(path, keys, encoding), []
    sheets = workbook_sheets(path)
    if name is not None:
        names = [sheet.name for sheet in sheets]
        with located(str(path)):
            return sheets[names.index(checks.choice("sheet", key_of(name), names))], []
    if not sheets:
        raise InputError(f"{path}: the workbook has no sheet of cells")
    first, *others = [sheet for sheet in sheets if sheet.score(keys) >= len(set(keys))] or sheets[:1]
    if not others:
        return first, []
    unread = checks.listed([sheet.name for sheet in others])
    return first, [
        f"{first.place} was read, and not {unread} with the same columns; the sheet option chooses"
    ]


def _summaries(table: _Columns, amount: str, mark: str | None) -> list[_Row]:
    """The rows that sum up others.

    The word "Total" may also be a kind of loss, and a sum may be met by chance, so one sign is not enough.
    """
    values = [_number_or_none(row.cells[table.at[amount]], mark) for row in table.rows]
    labelled = [any(map(_is_label, row.cells)) for row in table.rows]
    usual, whole = np.median([row.filled for row in table.rows]), sum(filter(None, values))
    label_is_rare = sum(labelled) <= _MOST_LABELS
    found, since, before, count = [], 0.0, 0.0, 0
    for k, (row, value) in enumerate(zip(table.rows, values, strict=True)):
        if value is None:
            continue
        adds_up = value > 0 and (_same(value, since) or _same(value, before))
        at_an_end = k in (0, len(values) - 1) and len(values) > 2 * _FEWEST_SUMMED
        if labelled[k]:
            is_summary = adds_up or (label_is_rare and (at_an_end or row.filled <= 2))
        else:
            is_summary = adds_up and count >= _FEWEST_SUMMED and row.filled < usual
        if is_summary or (at_an_end and value > 0 and _same(value, whole - value)):
            found.append(row)
            since, count = 0.0, 0
        else:
            since, before, count = since + value, before + value, count + 1
    return found


def _is_label(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() != cell.upper() and bool(_SUMMARY.fullmatch(key_of(cell)))


def _same(total: float, summed: float) -> bool:
    return math.isclose(
        total, summed, rel_tol=_SAME_SUM, abs_tol=0.5 if total > 1e3 and total % 1 == 0 else 0
    )


def _numbered(rows: Sequence[_Row]) -> str:
    numbers = ", ".join(str(row.number) for row in rows[:_MOST_NAMED])
    return (
        f"row {numbers}" if len(rows) == 1 else f"rows {numbers}{', ...' if len(rows) > _MOST_NAMED else ''}"
    )


def read_history(
    path: Path,
    amount: str,
    date: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    *,
    limit: str | None = None,
    floor: str | None = None,
    where: Mapping[str, Sequence[str]] | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    skip_missing: bool = False,
) -> History:
    """Read the named columns. ``where`` keeps the rows that have one of the given texts in a column."""
    where = where or {}
    money = [column for column in (amount, limit, floor) if column is not None]
    needed = [column for column in (amount, date) if column is not None]
    wanted = list(dict.fromkeys([*money, *needed, *where]))
    grid, warnings = _sheet(path, wanted, sheet, encoding)
    table = _Columns(grid, wanted)
    if not table.rows:
        raise InputError(f"{grid.place}: there are no claims under the header")
    mark = table.mark(money, decimal)
    if totals := _summaries(table, amount, mark):
        warnings.append(
            f"{grid.place}, {_numbered(totals)}: left out as a total of other rows, and not a claim"
        )
    left_out = {row.number for row in totals}
    rows = chosen = [row for row in table.rows if row.number not in left_out]
    for column, texts in where.items():
        present = {key_of(row.cells[table.at[column]]) for row in rows}
        with located(grid.place):
            keys = {checks.choice(column, key_of(text), sorted(present)) for text in texts}
        chosen = [row for row in chosen if key_of(row.cells[table.at[column]]) in keys]

    kept = []
    for row in chosen:
        empty = [column for column in needed if is_missing(row.cells[table.at[column]])]
        if empty and not skip_missing:
            raise InputError(
                f"{table.place(row.number)}: {empty[0]} is missing; "
                "the option to skip missing rows leaves such rows out"
            )
        if not empty:
            kept.append(row)
    amounts = [table.number(row, amount, mark) for row in kept]
    limits = None if limit is None else [table.number(row, limit, mark, math.inf) for row in kept]
    floors = None if floor is None else [table.number(row, floor, mark, 0.0) for row in kept]
    for k, row in enumerate(kept):
        if (limits and amounts[k] > limits[k]) or (floors and amounts[k] < floors[k]):
            side = f"above its {limit}" if limits and amounts[k] > limits[k] else f"below its {floor}"
            raise InputError(f"{table.place(row.number)}: {amount} is {side}")

    dates, span = None, (None, None)
    if date is not None and kept:
        dated = [row for row in (rows if where else kept) if not is_missing(row.cells[table.at[date]])]
        cells = [row.cells[table.at[date]] for row in dated]
        every = read_dates(cells, date_order, lambda k: table.place(dated[k].number))
        dates = every[np.isin([row.number for row in dated], [row.number for row in kept])]
        span = every.min(), every.max()
    return History(amounts, dates, limits, floors, span, len(chosen) - len(kept), warnings)


def read_index(path: Path, encoding: str | None = None, decimal: str | None = None) -> dict[int, float]:
    """The levels of an inflation index, from the columns ``year`` and ``index``."""
    wanted = ["index", "year"]
    table = _Columns(_sheet(path, wanted, None, encoding)[0], wanted)
    mark, levels = table.mark(wanted[:1], decimal), dict[int, float]()
    for row in table.rows:
        year = table.number(row, "year", mark or ".")
        with located(table.place(row.number)):
            if checks.whole("year", year, least=1, most=9999) in levels:
                raise InputError(f"the year {year:g} is there twice")
        levels[int(year)] = table.number(row, "index", mark)
    return levels
