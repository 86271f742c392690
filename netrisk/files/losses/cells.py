"""Turn the cells of a block into checked numbers, dates and names, a column at a time."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netrisk.files.cells.numbers import decimal_mark, to_number
from netrisk.files.losses.dates import CALENDAR, ORDERS, day_fractions, fraction_of, possible_orders
from netrisk.files.losses.layouts import Header
from netrisk.files.losses.sources import BigTable, RowBlock
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.loss_table import WHOLE_ID, year_fraction

_MISSING = ["", "NA", "N/A", "#N/A", "NULL", "null", "None", "nan", "NaN", "-nan", "NAN"]
_TOTAL = (
    r"(?i)^(?:(?:grand|sub)[ -]?)?"
    r"(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|gesamtergebnis|average|mean|aal)[ :]*$"
)
_WHOLE_FLOAT = r"^(-?[0-9]+)\.00?$"  # pandas writes an id as 7.0 once its column has had a gap.
_GROUPED_ID = r"^[1-9][0-9]{0,2}(?:(?:[, \xa0][0-9]{3})+|(?:\.[0-9]{3}){2,})$"  # As a spreadsheet formats it.
_NEEDS_PYTHON = rf"^'|[^ -~]|{_GROUPED_ID}"
_TWO_READINGS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_GROUPED = r"^(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]+)?$"
_EVIDENCE_CELLS = 50  # Of each column, for the decimal mark.
_LARGEST_WHOLE = 2**53  # Floats hold every whole number up to here.


def escaped(text: str) -> str:
    """The cell that is read as this text. An odd text is an apostrophe and a JSON string."""
    odd = (
        not text.isprintable()
        or text != _unescaped(text)
        or text.startswith(("=", "+", "-", "@"))
        or re.match(_TOTAL, text)
        or re.match(_WHOLE_FLOAT, text)
        or text in _MISSING
    )
    return "'" + json.dumps(text) if odd else text


def _unescaped(cell: str) -> str:
    if cell.startswith("'\""):
        try:
            return str(json.loads(cell[1:]))
        except ValueError:
            return cell
    text = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b").strip()
    if re.match(_GROUPED_ID, text.replace("\u202f", " ")):
        return re.sub(r"\D", "", text)
    return re.sub(r"^'(?=[=+\-@0-9])", "", text)


def as_key(value: Any) -> str:
    """A company's key as the user gave it, spelt as `Cells.names` spells it: 1, 1.0 and "1" are one key."""
    return re.sub(_WHOLE_FLOAT, r"\1", _unescaped(str(value)))


def _is_text(values: Any) -> bool:
    return bool(pa.types.is_string(values.type))


def _plain_type(values: Any) -> Any:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return values
    if pa.types.is_decimal(values.type):
        return values.cast(pa.float64())
    return pc.utf8_trim_whitespace(values.cast(pa.string()))


def _mask(values: Any) -> Array:
    return np.asarray(values.fill_null(False).to_numpy(zero_copy_only=False))


def _has(texts: Any, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, pattern)).as_py())


def _blank(values: Any) -> Array:
    if _is_text(values):
        return _mask(pc.equal(values.fill_null(""), ""))
    return _mask(pc.is_null(values, nan_is_null=True))


def blocks_of(source: BigTable, layout: Header, decimal: str | None) -> Iterator["Cells"]:
    """The source's blocks without their empty rows. The first that shows a decimal mark settles it."""
    mark = decimal
    orders = ORDERS
    for block in source.blocks(layout.used):
        cells = Cells(source.place, layout, block)
        if len(cells.rows):
            mark = mark or cells.evident_mark(source.delimiter)
            cells.mark = mark
            cells.orders = orders
            yield cells
            orders = cells.orders


class Cells:
    """A block's columns by role. A refusal names the file, the row and the column."""

    def __init__(self, place: str, layout: Header, block: RowBlock) -> None:
        self.place = place
        self.layout = layout
        self.rows = block.rows
        self.mark: str | None = None
        self.orders = ORDERS
        self.columns = {}
        for position, values in block.cells.items():
            try:
                self.columns[position] = _plain_type(values)
            except pa.ArrowException:
                header = layout.headers[position]
                raise InputError(f"{place}: the column {header!r} holds neither numbers nor text") from None
        self.keep(~np.logical_and.reduce([_blank(values) for values in self.columns.values()]))

    def keep(self, chosen: Array) -> None:
        if not chosen.all():
            self.rows = self.rows[chosen]
            self.columns = {k: values.filter(pa.array(chosen)) for k, values in self.columns.items()}

    def evident_mark(self, delimiter: str) -> str | None:
        labels = {self.layout.roles.get(role) for role in ("event", "company")}
        texts = [values for k, values in self.columns.items() if k not in labels and _is_text(values)]
        cells = []
        for values in texts:
            marked = values.filter(pc.match_substring_regex(values, "[.,]"))
            telling = marked.filter(pc.invert(pc.match_substring_regex(marked, _TWO_READINGS)))
            cells += telling[:_EVIDENCE_CELLS].to_pylist()
        # A workbook's numbers come with an exponent, and say nothing of the cells that hold text.
        marks = decimal_mark(cell for cell in cells if delimiter or "e" not in cell)
        if not marks and delimiter == "," and not any(_has(values, ",") for values in texts):
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _position(self, role: str | int) -> int:
        return role if isinstance(role, int) else self.layout.roles[role]

    def _where(self, role: str | int, at: int) -> str:
        return f"{self.place}, row {self.rows[at]}, column {self.layout.headers[self._position(role)]!r}"

    def refuse(self, role: str | int, bad: Array, problem: str) -> None:
        """Refuse the first ``bad`` row, if there is one. Its cell takes the place of {} in ``problem``."""
        if bad.any():
            at = int(bad.argmax())
            cell = self.columns[self._position(role)][at].as_py()
            shown = "an empty cell" if cell in (None, "") else checks.shown(cell)
            raise InputError(f"{self._where(role, at)}: {problem.format(shown)}")

    def _each(self, role: str | int, values: Any, read: Callable[[str], Any], kind: Any) -> Any:
        """Read each distinct text in Python."""
        coded = values.dictionary_encode()
        results = []
        for code, text in enumerate(coded.dictionary.to_pylist()):
            try:
                results.append(read(text))
            except InputError:
                with located(self._where(role, pc.index(coded.indices, code).as_py())):
                    raise
        return pa.array(results, kind).take(coded.indices)

    def floats(self, role: str | int) -> Array:
        """The column's numbers, with NaN where there is none."""
        values = self.columns[self._position(role)]
        if _is_text(values):
            missing = pc.is_in(values, pa.array(_MISSING))
            if pc.any(missing).as_py():
                values = pc.if_else(missing, None, values)
            quick = self._quick_floats(values)
            if quick is None:
                quick = self._each(role, values, lambda text: to_number(text, self.mark), pa.float64())
            values = quick
        return np.array(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))

    def _quick_floats(self, values: Any) -> Any:
        """What `to_number` gives, for a column of common spellings. None for any other."""
        if self.mark is None and _has(values, _TWO_READINGS):
            return None
        group = "." if self.mark == "," else ","
        if pc.any(pc.match_substring(values, group)).as_py():
            grouped = pc.match_substring_regex(values, _GROUPED.format(group=group, mark=self.mark or "."))
            if self.mark is None or not pc.all(grouped).as_py():
                return None
            values = pc.replace_substring(values, group, "")
        if self.mark == ",":
            values = pc.replace_substring(values, ",", ".")
        try:
            return values.cast(pa.float64())
        except pa.ArrowInvalid:
            return None

    def amounts(self, role: str | int, blank_is_zero: bool = False) -> Array:
        values = self.floats(role)
        if blank_is_zero:
            values[_blank(self.columns[self._position(role)])] = 0
        self.refuse(role, np.isnan(values), "expected a number, not {}")
        self.refuse(role, values < 0, "{} is negative")
        self.refuse(role, values > checks.LARGEST_AMOUNT, "{} is too large")
        return values

    def wholes(self, role: str) -> Array:
        values = self.floats(role)
        whole = (np.abs(values) <= _LARGEST_WHOLE) & (values == np.floor(values))
        self.refuse(role, ~whole, "expected a whole number, not {}")
        return values.astype(np.int64)

    def refuse_totals(self) -> None:
        """Refuse a row that sums up the others, which its first cell or its id gives away."""
        labels = [self.layout.roles.get(role) for role in ("event", "company", "year")]
        for position in dict.fromkeys([*labels, min(self.columns)]):
            if position is not None and _is_text(self.columns[position]):
                total = _mask(pc.match_substring_regex(self.columns[position], _TOTAL))
                self.refuse(position, total, "{} marks a row that sums up the others; delete it")

    def names(self, role: str) -> Any:
        """The column as an Arrow array: of 64-bit integers if all its cells are such, or else of text."""
        values = self.columns[self.layout.roles[role]]
        self.refuse(role, _blank(values), f"the {role} is missing; if the row is a total, delete it")
        if pa.types.is_floating(values.type):
            return pa.array(self.wholes(role))
        if pa.types.is_signed_integer(values.type):
            return values.cast(pa.int64())
        values = values.cast(pa.string())
        if not _all_whole(values):
            self.refuse(role, _mask(pc.is_in(values, pa.array(_MISSING))), f"{{}} names no {role}")
            values = pc.replace_substring_regex(values, _WHOLE_FLOAT, r"\1")
            if _has(values, _NEEDS_PYTHON):
                values = self._each(role, values, _name, pa.string())
            if not _all_whole(values):
                return values
        return values.cast(pa.int64())

    def dates(self) -> Array | None:
        """Each row's time as a fraction of the year, if the table has dates."""
        roles = self.layout.roles
        if "month" in roles:
            day = self.wholes("day") if "day" in roles else np.ones(len(self.rows))
            month = self.wholes("month")
            self.refuse("month", (month < 1) | (month > 12), "{} is not a month")
            fractions = year_fraction(month, day)
            self.refuse("day" if "day" in roles else "month", np.isnan(fractions), "the month has no day {}")
            return fractions
        if "day" in roles:
            day = self.wholes("day")
            self.refuse("day", (day < 1) | (day > 366), "expected a day of the year from 1 to 366, not {}")
            return day_fractions(day)
        if "date" not in roles:
            return None
        values = self.columns[roles["date"]]
        if _is_text(values) and _has(values, CALENDAR):
            self.orders = possible_orders(values, self.orders)
            read = partial(fraction_of, orders=self.orders)
            return np.asarray(self._each("date", values.fill_null(""), read, pa.float64()))
        fractions = self.amounts("date")
        self.refuse(
            "date", fractions >= 1, "expected a fraction of the year or a date like 2015-01-31, not {}"
        )
        return fractions


def _name(cell: str) -> str:
    text = checks.text("a name", _unescaped(cell))
    if text.encode(errors="ignore").decode() != text:
        raise InputError(f"{cell!r} is not Unicode text")
    return text


def _all_whole(texts: Any) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, f"^(?:{WHOLE_ID})$"), min_count=0).as_py())
