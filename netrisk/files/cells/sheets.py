"""Grids of cells from CSV files, workbooks and DataFrames, and the header row in each."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netrisk.files.cells.numbers import decimal_mark
from netrisk.files.cells.text import MOST_BYTES, read_bytes, read_text
from netrisk.models import checks
from netrisk.models.errors import InputError, located

MOST_CELLS = 5_000_000
_HEADER_WITHIN = 30  # rows that are not empty
_LINES_SNIFFED = 200
_MOST_COLUMNS = 16_384  # of a spreadsheet
_DELIMITERS = ",;\t|"


class Uncalculated(str):
    """A formula whose value the workbook does not hold."""


def key_of(header: Any) -> str:
    """A header without its case, spaces and punctuation: "Claims per Period " is claims_per_period."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", str(header)).casefold()))


def tidy(cell: Any) -> Any:
    """None for a blank cell. Text loses the spaces around it."""
    if isinstance(cell, str) and not isinstance(cell, Uncalculated):
        return unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b").strip() or None
    return cell


@dataclass
class Sheet:
    name: str  # of the table
    place: str  # for messages
    grid: list[list[Any]]
    delimiter: str = ""
    first_row: int = 1

    def header(self, known: Collection[str]) -> int | None:
        """The first of the top rows with the most known column names. Rows above it are titles."""
        filled = itertools.islice(
            (k for k, row in enumerate(self.grid) if any(cell is not None for cell in row)), _HEADER_WITHIN
        )
        scores = {
            k: len({key_of(cell) for cell in self.grid[k] if cell is not None} & set(known)) for k in filled
        }
        best = max(scores, key=scores.__getitem__, default=None)
        return best if best is not None and scores[best] else None

    def score(self, known: Collection[str]) -> int:
        at = self.header(known)
        return 0 if at is None else sum(key_of(cell) in known for cell in self.grid[at])

    def rows(self, known: Collection[str]) -> tuple[int, list[str], Iterator[tuple[int, list[Any]]]]:
        """The header's row number and keys, and each later row that is not empty, with its number."""
        at = self.header(known)
        if at is None:
            raise InputError(
                f"{self.place}: no header row was found; "
                f"expected columns such as {', '.join(list(known)[:3])}"
            )
        for number, row in enumerate(self.grid[:at], self.first_row):
            if sum(cell is not None for cell in row) >= max(
                3, sum(cell is not None for cell in self.grid[at]) / 2
            ):
                raise InputError(
                    f"{self.place}, row {number}: data above the header; "
                    "the header must come first, after any title"
                )
        keys = ["" if cell is None else key_of(cell) for cell in self.grid[at]]
        later = enumerate(self.grid[at + 1 :], at + 1 + self.first_row)
        return (
            at + self.first_row,
            keys,
            ((number, row) for number, row in later if any(cell is not None for cell in row)),
        )


def csv_sheet(path: Path, known: Collection[str], encoding: str | None) -> Sheet:
    """The delimiter is the one under which the header has the most known names."""
    with located(str(path)):
        text = read_text(path, encoding)
        if not text.strip():
            raise InputError("the file is empty, as a failed export leaves it; give it a header or delete it")
        lines = io.StringIO(text).readlines()

        def score(delimiter: str) -> int:
            top = []
            with suppress(csv.Error):  # Under the right delimiter, the full reading reports it.
                for row in csv.reader(lines[:_LINES_SNIFFED], delimiter=delimiter, skipinitialspace=True):
                    top.append([tidy(cell) for cell in row[:_MOST_COLUMNS]])
            return Sheet("", "", top).score(known)

        delimiter = max(_DELIMITERS, key=score)
        if '"' not in text:  # Then the cells can be counted without reading them.
            _check_cell_count(text.count(delimiter) + len(lines))
        grid = [[tidy(cell) for cell in row] for row in _records(lines, delimiter)]
        return Sheet(key_of(path.stem), str(path), grid, delimiter)


def _check_cell_count(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"has more than the limit of {MOST_CELLS:,} cells")


def _records(lines: list[str], delimiter: str) -> list[list[str]]:
    """The rows of a CSV file. A stray quote, which would swallow the rows after it, is refused."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    start = cells = width = 0
    try:
        for row in reader:
            if reader.line_num > start + 1 or reader.line_num == len(lines):
                _check_quotes(lines[start : reader.line_num], row, delimiter, width)
            cells += len(row) or 1
            _check_cell_count(cells)
            rows.append(row)
            start, width = reader.line_num, len(row) or width
    except csv.Error as error:
        raise InputError(
            f'line {start + 1}: a quote (") opens a cell and is not properly closed ({error}), so the rows '
            "after it would be lost; close it, or remove it"
        ) from None
    return rows


def _check_quotes(lines: list[str], row: list[str], delimiter: str, width: int) -> None:
    """Check a row that runs over several lines or ends the file. ``width`` is that of the row before."""
    # A line break is put after the last line, so that an open quote there takes it into its cell.
    (closed,) = csv.reader([*lines[:-1], lines[-1] + "\n"], delimiter=delimiter, skipinitialspace=True)
    if closed != row:
        raise csv.Error("the file ends within it")
    if len(lines) == 1:
        return
    list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    if width > 1 and all(line.count(delimiter) >= width - 1 for line in lines if line.strip()):
        raise csv.Error(f"it runs over {len(lines):,} lines that each look like a row")


def workbook_sheets(path: Path, skipped: Callable[[str], bool] | None = None) -> list[Sheet]:
    """A workbook's sheets, but for those whose name, as ``key_of`` gives it, is ``skipped``."""
    import openpyxl

    with located(str(path)), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data, sheets, cells = read_bytes(path), [], 0
        try:
            if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 8 * MOST_BYTES:
                raise InputError(f"unpacks to more than the limit of {8 * MOST_BYTES // 10**6} MB")
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            ]
            for values, formulas in zip(*(book.worksheets for book in books), strict=True):
                if skipped is not None and skipped(key_of(values.title)):
                    continue
                grid = []
                for sheet in (values, formulas):
                    sheet.reset_dimensions()  # Some writers state them wrongly, which would cut rows off.
                for row, written in zip(
                    values.iter_rows(), formulas.iter_rows(values_only=True), strict=True
                ):
                    grid.append([_cell(cell, formula) for cell, formula in zip(row, written, strict=True)])
                    cells += len(row) or 1
                    _check_cell_count(cells)
                sheets.append(Sheet(key_of(values.title), f"{path}, sheet {values.title!r}", grid))
        except InputError:
            raise
        except Exception as error:  # openpyxl lets errors of many kinds out of a damaged file.
            raise InputError(
                f"is not a readable .xlsx workbook ({error}); if it is .xls or has a password, "
                "save it as plain .xlsx"
            ) from None
    return sheets


def _cell(cell: Any, formula: Any) -> Any:
    if cell.value is None and formula is not None and getattr(cell, "data_type", "n") == "n":
        return Uncalculated(formula)
    return tidy(cell.value)


def frames(tables: Mapping[str, Any]) -> list[Sheet]:
    sheets = []
    for name, frame in checks.mapping("tables", tables).items():
        if not hasattr(frame, "itertuples"):
            raise InputError(f"the table {name!r} must be a pandas DataFrame, not {type(frame).__name__}")
        frame = frame.reset_index() if frame.index.name else frame
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
        grid = [[tidy(cell) for cell in row] for row in (frame.columns, *rows)]
        sheets.append(Sheet(key_of(name), f"table {name!r}", grid, first_row=0))
    return sheets


def marks_for(sheets: list[Sheet], cells: list[list[Any]], decimal: str | None) -> list[str | None]:
    """Each sheet's decimal mark: as stated, from its own numbers, or from those of sheets saved like it."""
    if decimal is not None:
        return [checks.choice("decimal mark", decimal, (".", ","))] * len(sheets)
    evidence = [decimal_mark(each) for each in cells]
    by_delimiter: dict[str, set[str]] = defaultdict(set)
    for sheet, own in zip(sheets, evidence, strict=True):
        by_delimiter[sheet.delimiter] |= own
    marks: list[str | None] = []
    for sheet, own, each in zip(sheets, evidence, cells, strict=True):
        seen = own or by_delimiter[sheet.delimiter]
        if len(seen) == 1:
            marks.append(min(seen))
        elif sheet.delimiter == "," and not any(isinstance(cell, str) and "," in cell for cell in each):
            marks.append(".")
        else:
            marks.append(None)
    return marks
