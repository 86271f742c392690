"""Treaties that are kept apart from a model: offers to a company, or a programme that it could buy."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from netrisk.files.cells.sheets import Sheet, csv_sheet, key_of
from netrisk.files.model.rows import ModelTables
from netrisk.files.model.schema import TABLES
from netrisk.files.model.storage import _document
from netrisk.models import checks
from netrisk.models.errors import InputError, located


def _with_cedent(sheet: Sheet, company: str) -> Sheet:
    """The sheet as a model's table of treaties, which has a column of cedents."""
    header = sheet.header(TABLES["treaties"])
    grid = sheet.grid
    if header is not None and "cedent" not in map(key_of, grid[header]):
        grid = [*grid[:header], ["cedent", *grid[header]]]
        grid += [[company if any(row) else None, *row] for row in sheet.grid[header + 1 :]]
    return replace(sheet, name="treaties", grid=grid)


def _rows(path: Path, company: str, encoding: str | None, decimal: str | None) -> list[Any]:
    tables = ModelTables([_with_cedent(csv_sheet(path, TABLES["treaties"], encoding), company)], decimal)
    for row in tables.rows["treaties"]:
        if row.values.get("cedent", company) != company:
            tables.report(row, "cedent", f"it is {row.values['cedent']!r}, and not {company!r}")
    tables.finish()
    return [row.without("cedent") for row in tables.rows["treaties"]]


def load_offers(
    path: Path, company: str, *, encoding: str | None = None, decimal: str | None = None
) -> list[Any]:
    """The rows of a CSV file with a model's columns for treaties, or a document's list ``treaties``."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return _rows(path, company, encoding, decimal)
    with located(str(path)):
        if suffix not in (".toml", ".json"):
            raise InputError("expected a .csv, .toml or .json file of treaties")
        document = _document(path, encoding)
        checks.check_depth(document)
        treaties = checks.keys(document, ("treaties",), ("treaties",))["treaties"]
        if not isinstance(treaties, list):
            raise InputError(f"treaties must be a list, not {checks.shown(treaties)}")
    return treaties
