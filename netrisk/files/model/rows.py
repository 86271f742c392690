"""The rows of a model's tables as typed values, and the problems found in them, each with its place."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from netrisk.files.cells.sheets import Sheet, key_of, marks_for
from netrisk.files.cells.values import numbers_in, read_cell
from netrisk.files.model.schema import LAWS, SCIPY, SETTING_COLUMNS, TABLES, is_note
from netrisk.models import checks
from netrisk.models.errors import InputError

Values = dict[str, Any]

# How the model's refusals begin, such as "treaty 'A' -> 'R': ". The row's place says the same.
_SUBJECT = re.compile(r"""^[a-z ]+ (['"]).*?\1(?: (?:->|of) (['"]).*?\2)?: """)


@dataclass
class TypedRow:
    """A row's place, its cells that are not empty, and the columns in which a problem has been reported."""

    place: str
    values: Values = field(default_factory=dict)
    faulty: set[str] = field(default_factory=set)

    def some(self, *columns: str) -> Values:
        """The values of those of the columns that have one."""
        return {column: self.values[column] for column in columns if column in self.values}

    def without(self, *columns: str) -> Values:
        """The values of the other columns."""
        return {column: value for column, value in self.values.items() if column not in columns}


def _holds(table: str, column: str, row: TypedRow) -> str:
    if column not in TABLES[table]:  # Only the parameters of scipy's laws have no column of their own.
        return "parameter"
    if TABLES[table][column].holds != "setting":
        return TABLES[table][column].holds
    setting = SETTING_COLUMNS.get(key_of(row.values.get("setting")))
    return "text" if setting is None else setting.holds


def _is_scipy_parameter(table: str, column: str, rows: list[TypedRow]) -> bool:
    family = column.partition("_")[0] if column.startswith(LAWS) else "family"
    if table == "counts" or family not in TABLES[table]:
        return False
    return any(column in row.values and str(row.values.get(family)).lower().startswith(SCIPY) for row in rows)


class ModelTables:
    """The rows of each table. Reading goes on after a problem, so that one pass lists them all."""

    def __init__(self, sheets: list[Sheet], decimal: str | None) -> None:
        self.problems: list[str] = []
        self.sheets: dict[str, Sheet] = {}
        self.rows: dict[str, list[TypedRow]] = {name: [] for name in TABLES}
        for sheet in sheets:
            if not is_note(sheet.name) and any(cell is not None for row in sheet.grid for cell in row):
                try:
                    self._take(sheet)
                except InputError as error:
                    self.problems += error.problems
        numbers = [list(self._numbers(table)) for table in self.sheets]
        marks = marks_for(list(self.sheets.values()), numbers, decimal)
        for table, mark in zip(self.sheets, marks, strict=True):
            for row in self.rows[table]:
                self._read_cells(table, row, mark)

    def _numbers(self, table: str) -> Iterator[Any]:
        for row in self.rows[table]:
            for column, cell in row.values.items():
                yield from numbers_in(_holds(table, column, row), cell)

    def _take(self, sheet: Sheet) -> None:
        if sheet.name not in TABLES:
            try:
                checks.choice(f"table in {sheet.place}:", sheet.name, TABLES)
            except InputError as error:
                raise InputError(f"{error} (start its name with 'notes' if it is your own)") from None
        if sheet.name in self.sheets:
            raise InputError(f"{sheet.place}: the table {sheet.name} is given twice")
        number, keys, lines = sheet.rows(TABLES[sheet.name])
        rows = [self._raw_row(TypedRow(f"{sheet.place}, row {at}"), keys, cells) for at, cells in lines]
        header = TypedRow(f"{sheet.place}, row {number}")
        self._check_header(sheet.name, header, keys, rows)
        for row in rows:
            row.values = row.without(*header.faulty)
            row.faulty |= header.faulty & TABLES[sheet.name].keys()
        self.sheets[sheet.name] = sheet
        self.rows[sheet.name] = [row for row in rows if row.values]

    def _raw_row(self, row: TypedRow, keys: list[str], cells: list[Any]) -> TypedRow:
        for k, cell in enumerate(cells):
            if cell is None:
                continue
            if k >= len(keys) or not keys[k]:
                words = "is under no header; is there a stray or unquoted delimiter?"
                self.report(row, str(k + 1), f"{checks.shown(cell)} {words}")
            elif not is_note(keys[k]):
                row.values[keys[k]] = cell
        return row

    def _check_header(self, table: str, header: TypedRow, keys: list[str], rows: list[TypedRow]) -> None:
        for key, count in Counter(key for key in keys if key and not is_note(key)).items():
            if count > 1:
                self.report(header, key, "the column is given twice")
            elif key not in TABLES[table] and not _is_scipy_parameter(table, key, rows):
                try:
                    checks.choice("column", key, TABLES[table])
                except InputError as error:
                    self.report(header, key, f"{error} (start its name with 'notes' if it is your own)")
        for key, column in TABLES[table].items():
            if column.required and key not in keys:
                self.report(header, key, "the column is missing")

    def _read_cells(self, table: str, row: TypedRow, mark: str | None) -> None:
        for column, cell in list(row.values.items()):
            try:
                row.values[column] = read_cell(_holds(table, column, row), cell, mark)
            except InputError as error:
                self.report(row, column, error)
                del row.values[column]
        for key, wanted in TABLES[table].items():
            if wanted.required and key not in row.values:
                self.report(row, key, "the cell is empty")

    def report(self, row: TypedRow, column: str | None, message: Any) -> None:
        """Note a problem, unless the cell already has one."""
        if column is None:
            self.problems.append(f"{row.place}: {message}")
        elif column not in row.faulty:
            self.problems.append(f"{row.place}, column {column}: {message}")
            row.faulty.add(column)

    @contextmanager
    def blaming(self, row: TypedRow, column: str | None) -> Iterator[None]:
        """Report a refusal inside as a problem of this cell, and go on after the block."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.report(row, column, _SUBJECT.sub("", problem))

    def names(self, row: TypedRow, column: str, known: Collection[str]) -> bool:
        """Whether the cell holds a known name. An unknown one is reported."""
        if column not in row.values:
            return False
        if row.values[column] not in known:
            with self.blaming(row, column):
                checks.choice(column, row.values[column], known)
        return row.values[column] in known

    def attempt(
        self,
        row: TypedRow,
        values: Values,
        build: Callable[[Values], Any],
        stand_ins: Mapping[str, Any],
        prefix: str = "",
    ) -> Any:
        """Build from a row, or give None. After a fault, go on with a stand-in for that cell or without it.

        ``prefix`` turns a key of ``values`` into the name of its column.
        """
        values = dict(values)
        while True:
            try:
                return build(values)
            except InputError as error:
                message = _SUBJECT.sub("", error.problems[0])
            key = _blamed(message, values)
            self.report(row, None if key is None else prefix + key, message)
            if key is None or key not in values:
                return None
            if key not in stand_ins or message.startswith("unknown key"):
                del values[key]
            elif values[key] is stand_ins[key]:
                return None
            else:
                values[key] = stand_ins[key]

    def finish(self) -> None:
        """Refuse the model if any problem was found, with all of them in the order of files and rows."""
        if self.problems:
            ordered = sorted(self.problems, key=_reading_order)
            if "settings" in self.sheets:  # A wrong setting can be the cause of problems in other tables.
                ordered.sort(key=lambda problem: not problem.startswith(self.sheets["settings"].place))
            raise InputError(*ordered)


def _reading_order(problem: str) -> tuple[str, int]:
    place = re.match(r"(.*?), row (\d{1,9})[,:]", problem)
    return (problem, 0) if place is None else (place[1], int(place[2]))


def _blamed(message: str, values: Values) -> str | None:
    """The column that a refusal is about: the value that it quotes, or else the field that it names first."""
    if missing := re.match(r"(?:unknown key ')?(\w+)(?:'| is missing)", message):
        return missing[1]
    for key, value in values.items():
        quoted = isinstance(value, str) and re.match(rf"(unknown [\w. ]+ )?{re.escape(repr(value))}", message)
        if quoted and key != "layer":
            return key
    places = {key: found.start() for key in values if (found := re.search(rf"\b{key}s?\b", message))}
    if places:
        return min(places, key=places.__getitem__)
    return "deductible" if "overlap" in message else None
