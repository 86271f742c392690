"""Read a big table in blocks of rows, from a CSV or Parquet file, a workbook or a DataFrame."""

import codecs
import csv
import gzip
import io
import itertools
import numbers
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from netrisk.files.cells.sheets import key_of, tidy, workbook_sheets
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.loss_table import MOST_ROWS

MOST_BYTES = 8_000_000_000
"""The largest file, packed or unpacked: room for the most rows, at the width of an Oasis table."""

MOST_COLUMNS = 2_000
_LONGEST_LINE = 1_000_000
_BLOCK_CHARACTERS = 4_000_000  # Small beside the table, and large beside the cost of a call to Arrow.
_BLOCK_ROWS = 200_000
_HEADER_WITHIN = 50  # Rows of titles may come before the header.
_DELIMITERS = ",;\t|"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Score = Callable[[Sequence[Any]], int]


@dataclass
class RowBlock:
    """Some rows of a table: their numbers as the user sees them, and Arrow arrays by column position."""

    rows: Array
    cells: dict[int, Any]


@dataclass
class BigTable:
    """An open table. ``blocks`` takes the positions of the wanted columns, and can be called once."""

    place: str
    header: Sequence[Any]
    blocks: Callable[[list[int]], Iterator[RowBlock]]
    delimiter: str = ""


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


@contextmanager
def opened(
    given: Any, label: str, score: Score, encoding: str | None, sheet: str | None
) -> Iterator[BigTable]:
    """Open a path or a DataFrame, which ``label`` names. The header is the row with the best ``score``."""
    if not is_path(given):
        yield _frame(given, label)
        return
    path = Path(given)
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise InputError(f"{path}: is larger than the limit of {MOST_BYTES // 10**9} GB")
            start = file.peek(4)
            if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or path.suffix.lower() == ".xlsx":
                yield _workbook(path, score, sheet)
            elif start.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
                yield _parquet(file, str(path))
            elif start.startswith(b"\x1f\x8b"):
                yield _Text(gzip.GzipFile(fileobj=file), str(path), encoding).source(score)
            else:
                _count_lines(file, str(path))
                yield _Text(file, str(path), encoding).source(score)
    except (OSError, EOFError, zlib.error, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def check_size(place: str, rows: int, columns: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{place}: has more than the limit of {MOST_ROWS:,} rows")
    if columns > MOST_COLUMNS:
        raise InputError(f"{place}: has more than the limit of {MOST_COLUMNS:,} columns")


def _count_lines(file: IO[bytes], place: str) -> None:
    """Refuse a file of too many lines before it is parsed, which would take minutes."""
    if os.fstat(file.fileno()).st_size <= MOST_ROWS:
        return
    lines = 0
    while data := file.read(_BLOCK_CHARACTERS):
        lines += data.count(b"\n")
        check_size(place, lines - _HEADER_WITHIN)
    file.seek(0)


def _as_text(cell: Any) -> str | None:
    """A cell of a column of mixed types. A number is spelt so that no decimal mark can change it."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real):
        return str(cell)
    if isinstance(cell, numbers.Integral) or (abs(float(cell)) < 2**53 and float(cell).is_integer()):
        return str(int(cell))  # type: ignore[call-overload]
    return f"{float(cell):.16e}"


def _block(rows: Sequence[tuple[int, Sequence[Any]]], wanted: list[int]) -> RowBlock:
    cells = {
        k: pa.array([_as_text(row[k]) if k < len(row) else None for _, row in rows], pa.string())
        for k in wanted
    }
    return RowBlock(np.array([number for number, _ in rows], np.int64), cells)


def _header_row(place: str, rows: Sequence[Sequence[Any]], score: Score) -> int:
    scores = [score(row[:MOST_COLUMNS]) for row in rows]
    if not any(scores):
        first = next((row for row in rows if any(row)), None)
        if first is None:
            raise InputError(f"{place}: is empty")
        raise InputError(
            f"{place}: no header was found, such as event, rate and loss; if it is {checks.listed(first)}, "
            "say what these hold, as in columns={'event': header, 'rate': header, 'loss': header}"
        )
    at = scores.index(max(scores))
    check_size(place, 0, len(rows[at]))
    for number, row in enumerate(rows[:at], 1):
        if sum(map(_is_figures, row)) >= 2:
            raise InputError(f"{place}, row {number}: data above the header, which is in row {at + 1}")
    return at


def _is_figures(cell: Any) -> bool:
    try:
        float(str(cell).replace(",", ""))
    except ValueError:
        return False
    return True


def _check_width(place: str, number: int, row: Sequence[Any], width: int) -> None:
    if len(row) > width and any(tidy(cell) is not None for cell in row[width:]):
        raise InputError(f"{place}, row {number}: there are more cells than headers")


def _frame(frame: Any, place: str) -> BigTable:
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(f"{place} must be a path or a pandas DataFrame, not {type(frame).__name__}")
    check_size(place, len(frame), len(frame.columns))
    indexed = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if indexed:
        frame = frame.reset_index(indexed)

    def column(series: Any) -> Any:
        try:
            values = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            cells = series.astype(object).where(series.notna(), None)
            return pa.array([_as_text(cell) for cell in cells], pa.string())
        return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values

    def blocks(wanted: list[int]) -> Iterator[RowBlock]:
        for start in range(0, len(frame), _BLOCK_ROWS):
            part = frame.iloc[start : start + _BLOCK_ROWS]
            yield RowBlock(np.arange(len(part)) + start + 1, {k: column(part.iloc[:, k]) for k in wanted})

    return BigTable(place, list(frame.columns), blocks)


def _parquet(file: IO[bytes], place: str) -> BigTable:
    table = pyarrow.parquet.ParquetFile(file)
    names = table.schema_arrow.names
    check_size(place, table.metadata.num_rows, len(names))

    def blocks(wanted: list[int]) -> Iterator[RowBlock]:
        start = 1
        for batch in table.iter_batches(_BLOCK_ROWS, columns=[names[k] for k in wanted], use_threads=False):
            yield RowBlock(np.arange(len(batch)) + start, {k: batch.column(names[k]) for k in wanted})
            start += len(batch)

    return BigTable(place, names, blocks)


def _workbook(path: Path, score: Score, name: str | None) -> BigTable:
    sheets = {sheet.name: sheet for sheet in workbook_sheets(path)}
    with located(str(path)):
        if name is None:
            scores = {key: max(map(score, s.grid[:_HEADER_WITHIN]), default=0) for key, s in sheets.items()}
            tables = [key for key in sheets if scores[key] >= 2]
            if len(tables) > 1:
                raise InputError(
                    f"the sheets {checks.listed(tables)} all hold tables; choose one with sheet="
                )
            name = max(scores, key=scores.__getitem__, default="")
        sheet = sheets[checks.choice("sheet", key_of(name), sheets)]
    at = _header_row(sheet.place, sheet.grid[:_HEADER_WITHIN], score)

    def blocks(wanted: list[int]) -> Iterator[RowBlock]:
        rows = list(enumerate(sheet.grid[at + 1 :], at + 2))
        yield _block(rows, wanted)

    return BigTable(sheet.place, sheet.grid[at], blocks)


class _Text:
    """A CSV file. Arrow parses the blocks that are regular, and the csv module those that are not."""

    def __init__(self, stream: Any, place: str, encoding: str | None) -> None:
        self.place = place
        self.stream = stream
        self.encoding = self._encoding(stream.peek(200)[:200], encoding)
        self.text = io.TextIOWrapper(stream, self.encoding, errors="surrogateescape")
        self.fallback = encoding
        self.lines_read = 0
        self.characters_read = 0
        self.delimiter = ","
        self.width = 0
        self.least_width = 0  # A row that stops short of a column of figures has lost a cell, or is cut off.

    def _encoding(self, start: bytes, stated: str | None) -> str:
        """Unicode is recognised. The stated encoding is for lines that are not UTF-8."""
        if stated is not None:
            try:
                b"a".decode(checks.text("encoding", stated), "ignore")
            except LookupError:
                raise InputError(f"the encoding {stated!r} is unknown") from None
        for mark, name in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return name
        if start.count(0) > len(start) / 10:  # More than a stray one, which fixed-width exports leave.
            return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
        return "utf-8"

    def _read(self, characters: int) -> str:
        """At least so many characters, up to the end of a line."""
        text = self.text.read(characters)
        rest = self.text.readline(_LONGEST_LINE)
        text += rest
        self.characters_read += len(text)
        if len(rest) == _LONGEST_LINE or self.characters_read > MOST_BYTES:
            raise InputError(
                f"{self.place}: is beyond the limit of {_LONGEST_LINE:,} characters in a line, "
                f"or of {MOST_BYTES // 10**9} GB"
            )
        try:
            text.encode()
        except UnicodeEncodeError as error:
            text = self._decoded(text, error.start)
        return text.rstrip("\x1a")

    def _decoded(self, text: str, position: int) -> str:
        try:
            return text.encode(errors="surrogateescape").decode(self.fallback or "utf-8")
        except UnicodeError:
            number = self.lines_read + text.count("\n", 0, position) + 1
            raise InputError(
                f"{self.place}, row {number}: is not {(self.fallback or 'utf-8').upper()} text. "
                "Save the file as UTF-8, or name its code page with the encoding option, "
                "such as cp1252 for Western Windows"
            ) from None

    def source(self, score: Score) -> BigTable:
        *top, rest = (self._read(_BLOCK_CHARACTERS).lstrip("\ufeff") + "\n").split("\n", _HEADER_WITHIN)
        grids = {delimiter: [_split(line, delimiter) for line in top] for delimiter in _DELIMITERS}
        self.delimiter = max(grids, key=lambda each: max(score(row[:MOST_COLUMNS]) for row in grids[each]))
        at = _header_row(self.place, grids[self.delimiter], score)
        header = grids[self.delimiter][at]
        self.width = len(header)
        row = next(filter(any, grids[self.delimiter][at + 1 :]), [])
        self.least_width = max((k + 1 for k, cell in enumerate(row) if _is_figures(cell)), default=0)
        self.lines_read = at + 1
        first = "\n".join([*top[at + 1 :], rest]).removesuffix("\n")
        return BigTable(
            self.place, header, lambda wanted: self._blocks(first, header, wanted), self.delimiter
        )

    def _blocks(self, text: str, header: list[Any], wanted: list[int]) -> Iterator[RowBlock]:
        named = max(k for k, cell in enumerate(header) if cell is not None) + 1
        text = text or self._read(_BLOCK_CHARACTERS)
        while text:
            text = text.removesuffix("\n") + "\n"
            lines = text.count("\n")
            block = self._regular(text, lines, wanted) if named == self.width else None
            yield block or self._irregular(text, lines, wanted, named)
            check_size(self.place, self.lines_read - _HEADER_WITHIN)
            text = self._read(_BLOCK_CHARACTERS)

    def _regular(self, text: str, lines: int, wanted: list[int]) -> RowBlock | None:
        """The block, if each line is a row with a cell for each header."""
        if text.count('"') % 2 or f'{self.delimiter} "' in text:
            return None
        names = [str(k) for k in range(self.width)]
        data = text.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), include_columns=[names[k] for k in wanted]
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != lines:
            return None
        rows = np.arange(lines) + self.lines_read + 1
        self.lines_read += lines
        return RowBlock(rows, {k: table[names[k]].combine_chunks() for k in wanted})

    def _irregular(self, text: str, lines: int, wanted: list[int], width: int) -> RowBlock:
        more = iter(lambda: self._read(0), "")  # A quoted cell may run on past the block's last line.
        reader = csv.reader(
            itertools.chain(io.StringIO(text), more), delimiter=self.delimiter, skipinitialspace=True
        )
        rows = []
        while reader.line_num < lines:
            number = self.lines_read + reader.line_num + 1
            try:
                row = next(reader)
            except csv.Error:
                row = None
            spans_lines = self.lines_read + reader.line_num > number
            if row is None or (spans_lines and self._swallows_rows(row, wanted)):
                raise InputError(f'{self.place}, row {number}: a quote (") is opened and not closed')
            if not any(map(str.strip, row)):
                continue
            _check_width(self.place, number, row, width)
            if len(row) < self.least_width:
                raise InputError(
                    f"{self.place}, row {number}: there are fewer cells than headers in {checks.shown(row)}; "
                    "complete the row, or delete it if it is a total or a note"
                )
            rows.append((number, row))
        self.lines_read += reader.line_num
        return _block(rows, wanted)

    def _swallows_rows(self, row: list[str], wanted: list[int]) -> bool:
        """Whether a cell of several lines has one with enough delimiters to be a row of the table."""
        later = (line for cell in row for line in cell.split("\n")[1:])
        return any(line.count(self.delimiter) >= max(wanted) for line in later)


def _split(line: str, delimiter: str) -> list[Any]:
    try:
        return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
