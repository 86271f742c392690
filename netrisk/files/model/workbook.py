"""Write tables as a workbook that explains itself, with help on each header and drop-down lists."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.datavalidation import DataValidation

from netrisk.files.model.grids import Grid
from netrisk.files.model.schema import SETTING_COLUMNS, TABLES, Column
from netrisk.models.errors import InputError
from netrisk.results.atomic import replacing
from netrisk.results.table import as_text

_LONGEST_CELL = 32_767  # A spreadsheet cuts longer text off.
_MOST_ROWS = 1_048_576
_SPARE_ROWS = 1000  # Drop-downs reach this far below the last row.
_WIDTHS = (10, 100)  # The narrowest and the widest column, in characters.
_REQUIRED_FILL = PatternFill("solid", fgColor="BDD7EE")
_OPTIONAL_FILL = PatternFill("solid", fgColor="EDEDED")


def save_workbook(grids: Mapping[str, Grid], file: Path) -> None:
    """Write one sheet for each table."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table, grid in grids.items():
        cells = (cell for row in grid for cell in row if isinstance(cell, str))
        if len(grid) > _MOST_ROWS or max(map(len, cells)) > _LONGEST_CELL:
            raise InputError(f"{file}: the table {table} is too large for a workbook; save as TOML or JSON")
        sheet = book.create_sheet(table)
        _fill(sheet, grid)
        for header in sheet[1]:
            if column := TABLES.get(table, {}).get(header.value):
                _explain(sheet, header, column, grids)
        if table == "settings":
            for name, value in sheet.iter_rows(min_row=2, max_col=2):
                _offer(sheet, value.coordinate, SETTING_COLUMNS[name.value], grids)
    with replacing(file) as out:
        book.save(out)


def _fill(sheet: Any, grid: Grid) -> None:
    for r, row in enumerate(grid, 1):
        for c, value in enumerate(row, 1):
            if isinstance(value, str):
                cell = sheet.cell(r, c, as_text(value) if value.startswith("'") else value)
                cell.data_type = "s"  # Text stays text, even if it starts with "=".
            elif value is not None:
                sheet.cell(r, c, repr(value)).data_type = "n"  # openpyxl would round it to 16 digits.
    for header, cells in zip(sheet[1], zip(*grid, strict=True), strict=True):
        longest = max(len(str(cell)) for cell in cells) + 3
        sheet.column_dimensions[header.column_letter].width = min(max(longest, _WIDTHS[0]), _WIDTHS[1])
        header.font = Font(bold=True)
        header.alignment = Alignment(horizontal="left")
        header.fill = _OPTIONAL_FILL
    sheet.freeze_panes = "A2"


def _explain(sheet: Any, header: Any, column: Column, grids: Mapping[str, Grid]) -> None:
    header.comment = Comment(column.help, "netrisk", height=110, width=320)
    if column.required:
        header.fill = _REQUIRED_FILL
    if column.holds != "setting":  # Each setting's own cell has its help.
        last = min(len(grids[sheet.title]) + _SPARE_ROWS, _MOST_ROWS)
        _offer(sheet, f"{header.column_letter}2:{header.column_letter}{last}", column, grids)


def _offer(sheet: Any, cells: str, column: Column, grids: Mapping[str, Grid]) -> None:
    """Show the column's help whenever one of the cells is selected, and its choices as a drop-down."""
    rule = DataValidation(allow_blank=True, showInputMessage=True, prompt=column.help)
    if isinstance(column.choices, str) and column.choices in grids:
        last = min(len(grids[column.choices]) + _SPARE_ROWS, _MOST_ROWS)
        rule.type, rule.formula1 = "list", f"{column.choices}!$A$2:$A${last}"
    elif isinstance(column.choices, tuple) and column.choices:
        rule.type, rule.formula1 = "list", f'"{",".join(column.choices)}"'
        rule.showErrorMessage = column.holds == "word"  # A family may also be scipy's, or a named law.
    rule.add(cells)
    sheet.add_data_validation(rule)
