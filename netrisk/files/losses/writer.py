"""Write a loss table so that it is read back exactly."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from netrisk.files.cells.sheets import MOST_CELLS
from netrisk.files.losses.cells import escaped
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.loss_table import LossTable
from netrisk.results.atomic import replacing

_MOST_SHEET_ROWS = 1_048_575  # Excel's limit, less the header.
_LARGEST_SHEET_ID = 10**15  # Excel keeps 15 digits of a number.


def write_loss_table(table: LossTable, path: str | os.PathLike[str]) -> None:
    """Write a loss table with one row for each event and company.

    ``read_loss_table(path)`` gives an equal table, with no further argument. The file is replaced only once
    it is complete.

    Parameters
    ----------
    table : LossTable
    path : path
        Ends in .csv, .parquet or .xlsx. Parquet is the smallest and the quickest to read.

    Raises
    ------
    InputError
        If the suffix is another, the table is too big for a workbook, or the file cannot be written.

    See Also
    --------
    read_loss_table

    Examples
    --------
    >>> import tempfile
    >>> table = LossTable.from_events([{"id": 1, "rate": 0.1, "losses": {"Alder": 50}}])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_loss_table(table, f"{folder}/storm.csv")
    ...     print(Path(folder, "storm.csv").read_text(), end="")
    "event","rate","company","loss"
    1,0.1,"Alder",50
    """
    if not isinstance(table, LossTable):
        raise InputError(f"table must be a LossTable, not {type(table).__name__}")
    writers = {".csv": _write_csv, ".parquet": pyarrow.parquet.write_table, ".xlsx": _write_workbook}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"{path}: a loss table is written as .csv, .parquet or .xlsx")
    columns = columns_of(table)
    cells = (len(columns) + 1) * columns.num_columns
    if suffix == ".xlsx" and (len(columns) > _MOST_SHEET_ROWS or cells > MOST_CELLS):
        raise InputError(f"{path}: {len(columns):,} rows are too many for a workbook; write .parquet or .csv")
    with replacing(path) as file:
        writers[suffix](columns, file)


def columns_of(table: LossTable) -> Any:
    """The table's file as an Arrow table. An event or a company with no loss gets a row with the loss 0."""
    counts = np.diff(table.starts)
    quiet_events = np.flatnonzero(counts == 0)
    hit = np.bincount(table.company, minlength=len(table.companies)) > 0
    if len(quiet_events):
        filler = int(hit.argmax())
        hit[filler] = True
    else:
        filler = 0
    quiet_companies = np.flatnonzero(~hit)
    added_events = np.concatenate([np.zeros(len(quiet_companies), np.int64), quiet_events])
    added_companies = np.concatenate([quiet_companies, np.full(len(quiet_events), filler)])

    def padded(values: Array, added: Any = 0) -> Array:
        return np.insert(values, table.starts[added_events], added)

    event = padded(np.repeat(np.arange(len(counts)), counts), added_events)
    columns: dict[str, Any] = {}
    if table.year_starts is not None:
        year = np.searchsorted(table.year_starts, event, side="right")
        columns["year"] = year
        columns["years"] = np.full(len(event), table.year_count)
        columns["weight"] = table.frequencies()[event]
        columns["order"] = event - table.year_starts[year - 1] + 1
    if table.dates is not None and not np.isnan(table.dates[0]):
        columns["date"] = table.dates[event]
    columns["event"] = (_texts(table.ids) if table.ids.dtype == object else pa.array(table.ids)).take(event)
    if table.rates is not None:
        columns["rate"] = table.rates[event]
    columns["company"] = _texts(table.companies).take(padded(table.company, added_companies))
    for name in ("loss", "exposure", "sd_independent", "sd_correlated"):
        if getattr(table, name) is not None:
            columns[name] = padded(getattr(table, name))
    return pa.table(columns)


def _texts(texts: Any) -> Any:
    return pa.array([escaped(text) for text in texts], pa.string())


def _write_csv(columns: Any, file: BinaryIO) -> None:
    pyarrow.csv.write_csv(columns, file)


def _write_workbook(columns: Any, file: BinaryIO) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("losses")

    def cell(value: Any) -> Any:
        is_text = isinstance(value, str) or (isinstance(value, int) and abs(value) >= _LARGEST_SHEET_ID)
        written = WriteOnlyCell(sheet, str(value))  # openpyxl would round a number to 16 digits.
        written.data_type = "s" if is_text else "n"
        return written

    sheet.append(columns.column_names)
    for row in zip(*columns.to_pydict().values(), strict=True):
        sheet.append([cell(value) for value in row])
    book.save(file)
