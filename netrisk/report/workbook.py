"""A report's findings and tables as one workbook, with the numbers unrounded."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from netrisk.report.blocks import Column, Grid, Section, Text
from netrisk.report.inquiry import Inquiry
from netrisk.results.estimate import Estimate
from netrisk.results.table import table

_LONGEST_NAME, _LONGEST_CELL, _MOST_ROWS = 31, 32_767, 1_048_575  # A spreadsheet's own limits.
_FORMATS = {"share": "0.0%", "solvency": "0%", "chance": "0.00E+00", "amount": "#,##0.00"}
_WIDTHS = (14, 45)
_BOLD = Font(bold=True)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)[:_LONGEST_CELL]


def _cell(sheet: Any, value: Any, kind: str = "text", bold: bool = False) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    if value is None:
        return None
    cell = WriteOnlyCell(sheet, _printable(value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # Text stays text, even if it starts with "=".
        if value.lstrip()[:1] in ("=", "+", "-", "@"):
            cell.quotePrefix = True  # It does so after an edit too.
    elif kind in _FORMATS and abs(value) >= 0.01 or kind == "chance":
        cell.number_format = _FORMATS[kind]
    if bold:
        cell.font = _BOLD
    return cell


def _sheet_name(title: str, taken: Iterable[str]) -> str:
    name = re.sub(r"[\\/*?:\[\]']", "", _printable(title)).strip()
    lowered, number = {each.casefold() for each in taken}, 1
    found = name[:_LONGEST_NAME]
    while found.casefold() in lowered:
        number += 1
        found = f"{name[: _LONGEST_NAME - 5]} {number}"
    return found


def _values(cell: Any) -> tuple[Any, Any]:
    """A value and its standard error. What was never seen is not written as 0."""
    if not isinstance(cell, Estimate):
        return cell, None
    if not cell.exact and math.isnan(cell.std_error) and not cell.value > 0:
        return "not seen", None
    return cell.value, cell.std_error


def _parts(grid: Grid, unit: str) -> Iterator[tuple[str, str, list[Any]]]:
    """The title, the kind and the values of each column of a sheet."""
    doubts: list[list[str]] = [[] for _ in grid.table.rows]
    for column in grid.columns:
        cells = grid.table.column(column.key)
        values, errors = map(list, zip(*map(_values, cells), strict=True))
        yield f"{column.title}{unit if column.kind == 'amount' else ''}", column.kind, values
        if any(error is not None for error in errors):
            yield f"{column.title}: standard error", column.kind, errors
        for row, cell in zip(doubts, cells, strict=True):
            if isinstance(cell, Estimate) and cell.warnings and cell.value:
                row.append(column.title)
    if any(doubts):
        yield "Unreliable", "text", ["; ".join(row) or None for row in doubts]


def _add_grid(book: Any, grid: Grid, unit: str) -> None:
    sheet = book.create_sheet(_sheet_name(grid.title, book.sheetnames))
    titles, kinds, columns = zip(*_parts(grid, unit), strict=True)
    for number, (title, values) in enumerate(zip(titles, columns, strict=True), 1):
        longest = max(len(value) for value in (title, *values) if isinstance(value, str)) + 3
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest, _WIDTHS[0]), _WIDTHS[1])
    sheet.freeze_panes = "B2"
    sheet.append([_cell(sheet, title, bold=True) for title in titles])
    for row in zip(*(values[:_MOST_ROWS] for values in columns), strict=True):
        sheet.append([_cell(sheet, value, kind) for value, kind in zip(row, kinds, strict=True)])


def write_workbook(inquiry: Inquiry, title: str, sections: Mapping[str, Section], file: IO[bytes]) -> None:
    """The first sheet has the page's words, and names the sheet of each table."""
    network, risk = inquiry.layout.network, inquiry.risk
    scale = "" if network.unit == 1 else f"\N{MULTIPLICATION SIGN} {network.unit:,.12g}"
    unit = f" ({' '.join(filter(None, [network.currency, scale]))})".replace(" ()", "")
    book = openpyxl.Workbook(write_only=True)
    text = book.create_sheet("Report")
    text.column_dimensions["A"].width = 150
    for line in filter(None, [network.title, title]):
        text.append([_cell(text, line, bold=True)])
    columns = Column("chance", "Chance", "chance"), Column("short", "Unpaid claims, if it happens", "amount")
    _add_grid(
        book, Grid("Headline", table("chance short", [(risk.probability, risk.spillover)]), columns), unit
    )
    for section in sections.values():
        text.append([])
        text.append([_cell(text, section.title, bold=True)])
        for block in section.blocks:
            if isinstance(block, Text) and block.style != "code":
                words = f"Warning: {block.words}" if block.style == "warning" else block.words
                text.append([_cell(text, words, bold=block.style == "heading")])
            elif isinstance(block, Grid):
                _add_grid(book, block, unit)
                text.append([_cell(text, f'See the sheet "{book.sheetnames[-1]}". {block.note}'.strip())])
    book.save(file)
