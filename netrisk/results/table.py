"""The table in which results come."""

import csv
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.results import display, words
from netrisk.results.atomic import replacing
from netrisk.results.base import Result, doubts_of, plain, unless_stated
from netrisk.results.estimate import Estimate


class _NotInTable(InputError, KeyError):
    """Bad input, and also what a mapping raises."""


@dataclass(frozen=True, repr=False)
class Table(Result):
    """Rows of names, numbers and estimates.

    ``table["Alder"]`` is the row whose first cell is "Alder", as a dictionary, and iterating gives every row
    in that form. ``table["mean"]`` is the column "mean", as a dictionary by first cell. ``in`` finds both.

    Attributes
    ----------
    columns, rows
        The names of the columns, and a tuple of cells for each row.
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]

    _is_table = True

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)

    def __getitem__(self, key: Any) -> dict[Any, Any]:
        for row in self.rows:
            if row[0] == key:
                return dict(zip(self.columns, row, strict=True))
        firsts = [row[0] for row in self.rows]
        if key not in self.columns:
            known = f"the columns are {', '.join(self.columns)}, and the rows begin {checks.shown(firsts)}"
            raise _NotInTable(f"the table has no row or column {checks.shown(key)}; {known}")
        if len(set(firsts)) < len(firsts):
            raise _NotInTable(f"several rows have the same {self.columns[0]}; use .column({key!r})")
        return dict(zip(firsts, self.column(key), strict=True))

    def __contains__(self, key: Any) -> bool:
        if isinstance(key, dict):
            return any(row == key for row in self)
        return key in self.columns or any(row[0] == key for row in self.rows)

    @unless_stated
    def warnings(self) -> tuple[str, ...]:
        return doubts_of(self.rows)

    @property
    def tables(self) -> "dict[str, Table]":
        """The table itself, under the name "table"."""
        return {"table": self}

    def _plain(self) -> list[dict[str, Any]]:
        return [{name: plain(cell) for name, cell in row.items()} for row in self]

    def to_dict(self) -> dict[str, Any]:
        """The columns' names and the rows, as plain values for strict JSON."""
        return {"columns": list(self.columns), "rows": self._plain()} | self._about()

    def column(self, name: str) -> list[Any]:
        """The cells of the column called ``name``."""
        at = self.columns.index(checks.choice("column", name, self.columns))
        return [row[at] for row in self.rows]

    def head(self, rows: int = 10) -> "Table":
        """A table of the first ``rows`` rows."""
        return Table(self.columns, self.rows[:rows])

    def _flat(self) -> tuple[list[str], list[list[Any]]]:
        """Each column of estimates as two of numbers."""
        split = [any(isinstance(row[at], Estimate) for row in self.rows) for at in range(len(self.columns))]
        names = [
            n for c, two in zip(self.columns, split, strict=True) for n in (c, f"{c}_std_error")[: 1 + two]
        ]
        rows = [
            [
                part
                for cell, two in zip(row, split, strict=True)
                for part in (
                    (cell.value, cell.std_error) if isinstance(cell, Estimate) else (cell, None)[: 1 + two]
                )
            ]
            for row in self.rows
        ]
        return names, rows

    def to_pandas(self) -> Any:
        """A DataFrame. An estimate becomes its value and a column ``..._std_error``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        names, rows = self._flat()
        return pandas.DataFrame(rows, columns=names)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write UTF-8 CSV to ``path``.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        names, rows = self._flat()
        text = io.StringIO()
        csv.writer(text).writerows([[as_text(cell) for cell in row] for row in (names, *rows)])
        with replacing(path) as file:
            file.write(text.getvalue().encode("utf-8-sig"))

    def _sides(self) -> list[str]:
        """How each column is aligned: text to the left, and numbers to the right."""
        texts = [any(isinstance(row[at], str) for row in self.rows) for at in range(len(self.columns))]
        return ["left" if text else "right" for text in texts]

    def _repr_html_(self) -> str:
        cells = [[shown(cell) for cell in row] for row in self.rows[: display.MOST_ROWS]]
        page = display.grid(self.columns, cells, self._sides())
        if more := len(self) - len(cells):
            page += display.paragraph(f"… and {words.counted(more, 'more row')}")
        return page

    def __str__(self) -> str:
        from tabulate import tabulate

        sides = self._sides() if self.rows else None
        cells = [[shown(cell) for cell in row] for row in self.rows]
        text = str(tabulate(cells, self.columns, disable_numparse=True, colalign=sides))
        return text

    __repr__ = __str__


def table(columns: str | tuple[str, ...], rows: Any) -> Table:
    """A table from any iterable of rows. Column names may be one string with spaces between."""
    return Table(tuple(columns.split()) if isinstance(columns, str) else columns, tuple(map(tuple, rows)))


def as_text(cell: Any) -> Any:
    formula = isinstance(cell, str) and (
        cell.lstrip("'").lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r")
    )
    return f"'{cell}" if formula else cell


def shown(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e3 <= abs(cell) < 1e12 else f"{cell:.4g}"
    return "" if cell is None else str(cell)
