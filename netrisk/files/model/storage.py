"""Load and save models: TOML, JSON, a workbook, or a folder of CSV files."""

import csv
import io
import json
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from netrisk.files.cells.sheets import Sheet, csv_sheet, key_of, tidy, workbook_sheets
from netrisk.files.cells.text import parse_json, read_text
from netrisk.files.model.grids import FORMAT_1_TABLES, Grid, grid_of, help_grid, to_grids
from netrisk.files.model.links import TABLES_THAT_LINK, TableKeeper, is_same_file, paths_of
from netrisk.files.model.rows import ModelTables
from netrisk.files.model.schema import TABLES, is_note
from netrisk.files.model.tabular import from_sheets, linked_entries, scenarios_of
from netrisk.models import checks
from netrisk.models.document import check_format, from_document, to_document
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.scenarios import checked_scenario
from netrisk.results.atomic import replacing
from netrisk.results.table import as_text

_FORMATS = "a .toml, .json or .xlsx file, or a folder of CSV files"
_WORKBOOKS = (".xlsx", ".xlsm")
_DOCUMENTS = (".toml", ".json")


def load(path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None) -> Network:
    """Read a model.

    Parameters
    ----------
    path
        A ``.toml``, ``.json`` or ``.xlsx`` file, or a folder of CSV files. The paths of the loss tables
        that it names start from its own folder.
    encoding
        The code page, such as "cp1252", of text files that are not Unicode.
    decimal
        "." or ",", for tables in which a number such as 1,234 could be read in two ways.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        Its ``problems`` list everything that is wrong, each with its place.

    See Also
    --------
    Network.save, load_scenarios, read_loss_table

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Network(horizon=4).save(f"{folder}/model.toml")
    ...     load(f"{folder}/model.toml").horizon
    4
    """
    file = _as_path(path)
    if file.is_dir():
        return from_sheets(_folder_sheets(file, encoding), decimal, file)
    if file.suffix.lower() in _WORKBOOKS:
        sheets = workbook_sheets(file, skipped=is_note)
        return from_sheets(_without_loss_tables(sheets, file), decimal, file.parent)
    with located(str(file)):
        return from_document(Network, _document(file, encoding), file.parent)


def load_scenarios(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> dict[str, dict[str, Any]]:
    """Read named scenarios that are kept apart from a model.

    Parameters
    ----------
    path
        A ``.toml`` or ``.json`` file with a section ``scenarios``, as in a model. Or a workbook or a folder
        of CSV files, with the tables ``scenarios`` and ``shocks``.
    encoding, decimal
        As in `load`.

    Returns
    -------
    dict
        Each scenario's arguments of `Network.add_scenario`, by its name. The companies and perils that
        they name are checked when they meet a model.

    Raises
    ------
    InputError
        If the file holds no scenario, or anything else, or a key or a value is wrong.

    See Also
    --------
    Network.add_scenario

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "stress.toml").write_text("scenarios.each.each_reinsurer_fails = true")
    ...     load_scenarios(f"{folder}/stress.toml")
    {'each': {'each_reinsurer_fails': True}}
    """
    file = _as_path(path)
    if file.is_dir() or file.suffix.lower() in _WORKBOOKS:
        sheets = _folder_sheets(file, encoding) if file.is_dir() else workbook_sheets(file, skipped=is_note)
        tables = ModelTables(sheets, decimal)
        for name, sheet in tables.sheets.items():
            checks.choice(f"table in {sheet.place}:", name, ("scenarios", "shocks"))
        scenarios = scenarios_of(tables)
        tables.finish()
    else:
        with located(str(file)):
            scenarios = _scenarios_in(_document(file, encoding))
    if not scenarios:
        raise InputError(f"{file}: there is no scenario in it")
    return scenarios


def _scenarios_in(document: Any) -> dict[str, dict[str, Any]]:
    checks.check_depth(document)
    checks.keys(document, ("format", "scenarios"))
    check_format(document.get("format", 1))
    scenarios = {}
    for name, given in checks.mapping("scenarios", document.get("scenarios", {})).items():
        with located(f"scenario {name!r}"):
            scenarios[checks.text("the name", name)] = checked_scenario(given)
    return scenarios


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be {_FORMATS}, not {checks.shown(path)}")
    return Path(path)


def _document(file: Path, encoding: str | None) -> Any:
    if file.suffix.lower() not in _DOCUMENTS:
        raise InputError(f"expected {_FORMATS}" if file.exists() else "there is no such file or folder")
    text = read_text(file, encoding)
    if file.suffix.lower() == ".json":
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("is nested far deeper than any model") from None


def _csv_files(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    return [f for f in files if f.suffix.lower() in (".csv", ".tsv") and not f.name.startswith((".", "~"))]


def _entries_in_folder(folder: Path, encoding: str | None) -> list[dict[str, Any]]:
    sheets = []
    for file in _csv_files(folder):
        if key_of(file.stem) in TABLES_THAT_LINK:
            sheets.append(csv_sheet(file, TABLES[key_of(file.stem)], encoding))
    return linked_entries(sheets)


def _named_files(entries: list[Any], folder: Path) -> list[Path]:
    """The files that the entries name. Reading the model reports any that is not a path."""
    paths = []
    for entry in entries:
        with suppress(InputError):
            paths += paths_of(checks.mapping("the entry", entry), folder)
    return paths


def _folder_sheets(folder: Path, encoding: str | None) -> list[Sheet]:
    """The model's own tables, which are the CSV files other than notes and the files that it names."""
    named = _named_files(_entries_in_folder(folder, encoding), folder)
    sheets, problems = [], list[str]()
    for file in _csv_files(folder):
        if is_note(key_of(file.stem)) or any(is_same_file(file, other) for other in named):
            continue
        try:
            if key_of(file.stem) in TABLES:
                sheets.append(csv_sheet(file, TABLES[key_of(file.stem)], encoding))
            else:  # It may be huge, and its name alone gets it refused.
                sheets.append(Sheet(key_of(file.stem), str(file), [["unread"]]))
        except InputError as error:
            problems += error.problems
    if problems or not sheets:
        raise InputError(*problems or [f"{folder}: there is no companies.csv in this folder"])
    return sheets


def _without_loss_tables(sheets: list[Sheet], book: Path) -> list[Sheet]:
    """Leave out the sheets that a peril names as its loss table, by this workbook's file and ``sheet``."""
    own = {
        key_of(entry["sheet"])
        for entry in linked_entries(sheets)
        if "sheet" in entry and any(is_same_file(book, path) for path in _named_files([entry], book.parent))
    }
    return [sheet for sheet in sheets if sheet.name not in own]


def files_of(path: Path, encoding: str | None = None) -> list[Path]:
    """The path, and if it is a model all the files that ``load`` reads for it. No loss table is opened."""
    files = [path]
    with suppress(InputError):  # A model that cannot be read is refused when it is loaded.
        if path.is_dir():
            files += _csv_files(path)
            files += _named_files(_entries_in_folder(path, encoding), path)
        elif path.suffix.lower() in _WORKBOOKS:
            sheets = workbook_sheets(path, skipped=lambda name: name not in TABLES_THAT_LINK)
            files += _named_files(linked_entries(sheets), path.parent)
        elif path.suffix.lower() in _DOCUMENTS:
            document = checks.mapping("a model", _document(path, encoding))
            checks.check_depth(document)
            entries = [*checks.mapping("perils", document.get("perils", {})).values()]
            if isinstance(document.get("treaties"), list):
                entries += document["treaties"]
            files += _named_files(entries, path.parent)
    return files


def save(network: Network, path: str | os.PathLike[str], *, template: bool = False) -> None:
    """Write a model. A ``template`` in tables also has the unused ones, and a table of help."""
    file = _as_path(path)
    suffix = "" if file.is_dir() else file.suffix.lower()
    if suffix not in (*_DOCUMENTS, ".xlsx", ""):
        raise InputError(f"{file}: a model is saved as {_FORMATS}")
    keeper = TableKeeper(file.parent, file.stem) if suffix else TableKeeper(file, "")
    model = to_document(network.copy(), keeper.entry)
    keeper.check_spared([file])
    if suffix in _DOCUMENTS:
        as_json = suffix == ".json"
        text = json.dumps(model, indent=2, ensure_ascii=False) + "\n" if as_json else tomli_w.dumps(model)
        keeper.write()
        with replacing(file) as out:
            out.write(text.encode())
        return
    grids = to_grids(model, template=template)
    _check_cells(grids, file)
    if template:
        grids["help"] = help_grid()
    if suffix:
        from netrisk.files.model.workbook import save_workbook  # It loads openpyxl, which is slow.

        keeper.write()
        save_workbook(grids, file)
    else:
        _save_folder(grids, file, keeper)


def _check_cells(grids: Mapping[str, Grid], file: Path) -> None:
    for cell in (cell for grid in grids.values() for row in grid for cell in row if isinstance(cell, str)):
        if tidy(cell) != cell or any(ord(c) < ord(" ") for c in cell):
            raise InputError(
                f"{file}: a spreadsheet would change the name {cell!r}; rename it, or save as TOML or JSON"
            )


def _earlier_tables(folder: Path, keeper: TableKeeper) -> dict[str, Path]:
    """The files of a model that the folder holds already. Each is rewritten, or it would join the next."""
    tables = {
        key_of(file.stem): file
        for file in _csv_files(folder)
        if key_of(file.stem) in TABLES and not any(is_same_file(file, source) for source in keeper.sources)
    }
    named = _named_files(_entries_in_folder(folder, "latin-1"), folder)  # Any bytes can be read as that.
    for table, file in tables.items():
        is_own = "companies" in tables or table in FORMAT_1_TABLES
        if not is_own or any(is_same_file(file, other) for other in named):
            raise InputError(
                f"{file} is not a model's table, though named like one, and was left as it is; save elsewhere"
            )
    return tables


def _save_folder(grids: Mapping[str, Grid], folder: Path, keeper: TableKeeper) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    files = {table: folder / f"{table}.csv" for table in grids} | _earlier_tables(folder, keeper)
    keeper.check_spared(files.values())
    keeper.write()
    for table, file in files.items():
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t" if file.suffix.lower() == ".tsv" else ",")
        writer.writerows([as_text(cell) for cell in row] for row in grids.get(table) or grid_of(table, []))
        with replacing(file) as out:
            out.write(text.getvalue().encode("utf-8-sig"))
