"""Load and save models: TOML, JSON, a workbook, or a folder of CSV files."""

import csv
import io
import json
import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from netrisk.engine.atomic import replacing
from netrisk.engine.table import as_text
from netrisk.files.schema import COLUMNS, to_grids
from netrisk.files.sheets import csv_sheet, key_of, tidy, workbook_sheets
from netrisk.files.tabular import from_sheets
from netrisk.files.text import read_text
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network

_FORMATS = "a .toml, .json or .xlsx file, or a folder of CSV files"


def load(path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None) -> Network:
    """Read a model from a ``.toml``, ``.json`` or ``.xlsx`` file, or from a folder of CSV files.

    Parameters
    ----------
    encoding
        The code page, such as "cp1252", of text files that are not Unicode.
    decimal
        "." or ",", for tables in which a number such as 1,234 could be read in two ways.

    The ``problems`` of the InputError list everything that is wrong.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be {_FORMATS}, not {type(path).__name__}")
    file, suffix = Path(path), Path(path).suffix.lower()
    if file.is_dir():
        return _load_folder(file, encoding, decimal)
    if suffix in (".xlsx", ".xlsm"):
        return from_sheets(workbook_sheets(file), decimal)
    with located(str(file)):
        if suffix not in (".toml", ".json"):
            raise InputError(f"expected {_FORMATS}" if file.exists() else "there is no such file or folder")
        text = read_text(file, encoding)
        try:
            document = (
                tomllib.loads(text) if suffix == ".toml" else json.loads(text, object_pairs_hook=_once_each)
            )
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid {suffix[1:].upper()}: {error}") from None
        return Network.from_dict(document)


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def _tables_in(folder: Path) -> list[Path]:
    return sorted(
        p
        for p in folder.iterdir()
        if p.suffix.lower() in (".csv", ".tsv") and not p.name.startswith((".", "~"))
    )


def _load_folder(folder: Path, encoding: str | None, decimal: str | None) -> Network:
    sheets, problems = [], list[str]()
    for file in _tables_in(folder):
        try:
            sheets.append(csv_sheet(file, COLUMNS.get(key_of(file.stem), ()), encoding))
        except InputError as error:
            problems += error.problems
    if problems or not sheets:
        raise InputError(*problems or [f"{folder}: there is no companies.csv in this folder"])
    return from_sheets(sheets, decimal)


def save(network: Network, path: str | os.PathLike[str]) -> None:
    file, suffix = Path(path), Path(path).suffix.lower()
    if suffix in (".toml", ".json"):
        model = network.to_dict()
        text = (
            tomli_w.dumps(model)
            if suffix == ".toml"
            else json.dumps(model, indent=2, ensure_ascii=False) + "\n"
        )
        with replacing(file) as out:
            out.write(text.encode())
    elif suffix == ".xlsx" or not suffix or file.is_dir():
        grids = to_grids(network)
        for cell in (
            cell for grid in grids.values() for row in grid for cell in row if isinstance(cell, str)
        ):
            if tidy(cell) != cell or any(ord(c) < 32 for c in cell):
                raise InputError(
                    f"{file}: a spreadsheet would change the name {cell!r}; rename it, "
                    "or save as TOML or JSON"
                )
        (_save_workbook if suffix == ".xlsx" else _save_folder)(grids, file)
    else:
        raise InputError(f"{file}: a model is saved as {_FORMATS}")


def _save_workbook(grids: dict[str, list[list[Any]]], file: Path) -> None:
    import openpyxl
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, grid in grids.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(grid, 1):
            for c, value in enumerate(row, 1):
                cell = sheet.cell(
                    r, c, as_text(value) if isinstance(value, str) and value.startswith("'") else value
                )
                if isinstance(value, float):  # openpyxl would round it to 16 digits.
                    cell.value, cell.data_type = repr(value), "n"
                elif isinstance(value, str):
                    cell.data_type = "s"  # Text stays text, even if it starts with "=".
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value) + 3, 14)
        sheet.freeze_panes = "A2"
    with replacing(file) as out:
        book.save(out)


def _save_folder(grids: dict[str, list[list[Any]]], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    for name, grid in grids.items():
        text = io.StringIO()
        csv.writer(text).writerows([as_text(cell) for cell in row] for row in grid)
        with replacing(folder / f"{name}.csv") as out:
            out.write(text.getvalue().encode("utf-8-sig"))
