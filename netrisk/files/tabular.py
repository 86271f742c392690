"""Build a network from tables, and list every problem with its file, row and column."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netrisk.files.numbers import decimal_mark, to_number
from netrisk.files.schema import COLUMNS, LAWS, REQUIRED, SCIPY, TEXT
from netrisk.files.sheets import Sheet, Uncalculated, key_of
from netrisk.models import checks
from netrisk.models.counts import Poisson
from netrisk.models.distributions import Lomax
from netrisk.models.document import FORMAT
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError
from netrisk.models.law_tables import count_from, distribution_from
from netrisk.models.network import SETTINGS, Network
from netrisk.models.scipy_laws import as_distribution

Values = dict[str, Any]
_STAND_INS = {"reserve": 1.0, "share": 1e-12, "loading": 1.0}  # They let the rest of a faulty row be checked.


@dataclass
class _Row:
    place: str
    values: Values
    faulty: set[str]  # the columns that have been reported


def _name(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return re.sub(r"^'(?='*\s*[=+\-@])", "", str(cell))  # The apostrophe only keeps it from being a formula.


def marks_for(sheets: list[Sheet], cells: list[list[Any]], decimal: str | None) -> list[str | None]:
    """Each sheet's decimal mark: as stated, from its own numbers, or from those of sheets saved like it."""
    if decimal is not None:
        return [checks.choice("decimal mark", decimal, ".,")] * len(sheets)
    evidence, marks = [decimal_mark(each) for each in cells], list[str | None]()
    for sheet, own, each in zip(sheets, evidence, cells, strict=True):
        seen = own or set().union(
            *(
                found
                for other, found in zip(sheets, evidence, strict=True)
                if other.delimiter == sheet.delimiter
            )
        )
        plain = sheet.delimiter == "," and not any(isinstance(cell, str) and "," in cell for cell in each)
        marks.append(seen.copy().pop() if len(seen) == 1 else "." if plain and not own else None)
    return marks


class _Reader:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self.tables: dict[str, list[_Row]] = defaultdict(list)
        self.network, self.unknown_kind = Network(), set[str]()

    def report(self, row: _Row, column: str | None, message: Any) -> None:
        if column not in row.faulty:
            self.problems.append(f"{row.place}{f', column {column}' if column else ''}: {message}")
            row.faulty |= {column} if column else set()

    def read(self, sheets: list[Sheet], decimal: str | None) -> None:
        raw: dict[str, tuple[Sheet, list[_Row]]] = {}
        for sheet in sheets:
            try:
                if not any(cell is not None for row in sheet.grid for cell in row):
                    continue
                name = checks.choice(f"table in {sheet.place}:", sheet.name, COLUMNS)
                if name in raw:
                    raise InputError(f"{sheet.place}: the table {name} is given twice")
                raw[name] = sheet, self._raw_rows(sheet)
            except InputError as error:
                self.problems += error.problems
        if not self.problems and "companies" not in raw:
            self.problems.append("there is no table named companies")
        numbers = [
            [cell for row in rows for key, cell in row.values.items() if key not in TEXT]
            for _, rows in raw.values()
        ]
        for (name, (_, rows)), mark in zip(
            raw.items(), marks_for([sheet for sheet, _ in raw.values()], numbers, decimal), strict=True
        ):
            self.tables[name] = [self._typed(name, row, mark) for row in rows]

    def _raw_rows(self, sheet: Sheet) -> list[_Row]:
        number, keys, lines = sheet.rows(COLUMNS[sheet.name])
        header, rows = _Row(f"{sheet.place}, row {number}", {}, set()), []
        for number, cells in lines:
            row = _Row(f"{sheet.place}, row {number}", {}, set())
            for k, cell in enumerate(cells):
                if cell is not None and not "".join(keys[k : k + 1]):
                    self.report(
                        row,
                        str(k + 1),
                        f"{cell!r} is under no header; is there a stray or unquoted delimiter?",
                    )
                elif cell is not None:
                    row.values[keys[k]] = cell
            rows.append(row)
        scipy = any(
            str(row.values.get(key, "")).lower().startswith(SCIPY)
            for row in rows
            for key in ("family", *LAWS)
        )
        for key in filter(None, keys):
            try:
                if keys.count(key) > 1:
                    raise InputError("the column is given twice")
                if not (
                    scipy
                    and (sheet.name == "factors" or key.startswith(LAWS))
                    and any(key in row.values for row in rows)
                ):
                    checks.choice("column", key, COLUMNS[sheet.name])
            except InputError as error:
                self.report(header, key, error)
        for key in REQUIRED[sheet.name]:
            if key not in keys:
                self.report(header, key, "the column is missing")
        return [
            _Row(
                row.place,
                {k: v for k, v in row.values.items() if k not in header.faulty},
                row.faulty | header.faulty,
            )
            for row in rows
        ]

    def _typed(self, table: str, row: _Row, mark: str | None) -> _Row:
        for key, cell in list(row.values.items()):
            try:
                if isinstance(cell, Uncalculated):
                    raise InputError(
                        f"the formula {cell} has no stored value; "
                        "open the workbook in a spreadsheet and save it"
                    )
                textual = key in TEXT or (
                    key == "value" and key_of(row.values.get("setting")) in ("allocation", "name")
                )
                row.values[key] = _name(cell) if textual else to_number(cell, mark)
            except InputError as error:
                self.report(row, key, error)
                del row.values[key]
        for key in REQUIRED[table]:
            if key not in row.values:
                self.report(row, key, "the cell is empty")
        return row

    def attempt(self, row: _Row, values: Values, build: Callable[[Values], Any], prefix: str = "") -> Any:
        """Build from a row. After each fault, go on without that cell, so that all of them are found."""
        values = dict(values)
        for _ in range(len(values) + 3):
            try:
                return build(values)
            except InputError as error:
                message = str(error)
                column = self._blamed(message, values)
                self.report(
                    row,
                    column and prefix + column,
                    re.sub(r"^(treaty|retrocession|insurer|reinsurer|factor) ['\"].*?['\"]: ", "", message),
                )
                if (
                    column is None
                    or values.get(column) == _STAND_INS.get(column)
                    and column in values
                    or column in TEXT
                ):
                    return None
                if column in _STAND_INS:
                    values[column] = _STAND_INS[column]
                elif values.pop(column, None) is None:
                    return None
        return None

    @staticmethod
    def _blamed(message: str, values: Values) -> str | None:
        """The column that a message of the model is about: the value that it quotes, or the field
        that it names first.
        """
        text = re.sub(r"^\w+ (['\"]).*?\1(?: -> (['\"]).*?\2)?: ", "", message)
        if missing := re.match(r"(?:unknown key ')?(\w+)(?:'| is missing)", text):
            return missing[1]
        for key, value in values.items():
            if (
                isinstance(value, str)
                and key != "layer"
                and re.match(rf"(unknown [\w. ]+ )?{re.escape(repr(value))}", text)
            ):
                return key
        places = {key: found.start() for key in values if (found := re.search(rf"\b{key}s?\b", text))}
        return min(places, key=places.__getitem__) if places else "deductible" if "overlap" in text else None

    def law(self, row: _Row, family: str, prefix: str, signed: bool) -> Any:
        """A distribution from a family's column and its parameters' columns, or a stand-in if they
        are faulty.
        """
        given = {
            k.removeprefix(prefix): v for k, v in row.values.items() if k.startswith(prefix) and k not in TEXT
        }
        name = row.values.get(family)
        if name is None:
            if given:
                self.report(row, family, "parameters are given, but no family")
            return Lomax(2) if family in row.faulty else None
        scipy = name.lower().startswith(SCIPY)
        head = {"family": "scipy", "name": name[len(SCIPY) :]} if scipy else {"family": key_of(name)}
        good: Values = {}

        def build(values: Values) -> Any:
            try:
                return as_distribution("the law", distribution_from(head | good | values), signed=signed)
            except InputError as error:
                if str(error).startswith(("unknown family", "unknown scipy")):
                    return self.report(row, family, error)
                raise

        for key in [k for k in given if prefix + k in row.faulty] + [
            c.removeprefix(prefix)
            for c in row.faulty
            if c.startswith(prefix) and c in COLUMNS["factors"] + COLUMNS["companies"] and c not in TEXT
        ]:
            good[key] = 2.0
        return self.attempt(row, given, build, prefix) or Lomax(2)

    def settings(self) -> None:
        seen = set()
        for row in self.tables["settings"]:
            if row.faulty:
                continue
            key, value = key_of(row.values["setting"]), row.values["value"]
            column = "setting"
            try:
                if checks.choice("setting", key, ("format", "name", *SETTINGS)) in seen:
                    raise InputError(f"{key} is set twice")
                seen.add(key)
                column = "value"
                if key == "format" and checks.whole(key, value, least=1) > FORMAT:
                    raise InputError(f"format {value:g} is newer than this netrisk reads; upgrade netrisk")
                if key != "format":
                    setattr(
                        self.network.graph if key == "name" else self.network,
                        key,
                        value.lower() if key == "allocation" else value,
                    )
            except InputError as error:
                self.report(row, column, error)

    def named(self, row: _Row, column: str, known: Any) -> bool:
        try:
            return column in row.values and bool(checks.choice(column, row.values[column], known))
        except InputError as error:
            self.report(row, column, error)
            return False

    def by_insurer(self) -> tuple[dict[str, Values], dict[str, dict[Any, Any]]]:
        insurers = {
            row.values.get("name")
            for row in self.tables["companies"]
            if key_of(row.values.get("kind")) != "reinsurer"
        } - {None}
        loadings, counts = defaultdict[str, Values](dict), defaultdict[str, dict[Any, Any]](dict)
        for row in self.tables["loadings"]:
            loading = self.attempt(
                row,
                {"loading": row.values.get("loading", 1)},
                lambda v: checks.number("loading", v["loading"], least=0),
            )
            if self.named(row, "insurer", insurers) & self.named(row, "factor", self.network.factors):
                if row.values["factor"] in loadings[row.values["insurer"]]:
                    self.report(row, "factor", "this loading is given twice")
                loadings[row.values["insurer"]][row.values["factor"]] = loading
        for row in self.tables["counts"]:
            given = {
                k: key_of(v) if k == "family" else v
                for k, v in row.values.items()
                if k not in ("insurer", "period")
            }
            law, period = (
                (None if row.faulty else self.attempt(row, given, count_from)) or Poisson(1),
                row.values.get("period"),
            )
            if self.named(row, "insurer", insurers):
                if period in counts[row.values["insurer"]] or period not in (
                    None,
                    *range(1, self.network.horizon + 1),
                ):
                    self.report(
                        row,
                        "period",
                        f"the period must be empty or from 1 to {self.network.horizon}, "
                        "and given once for an insurer",
                    )
                counts[row.values["insurer"]][period] = law
        return loadings, counts

    def companies(self) -> None:
        loadings, counts = self.by_insurer()
        for row in self.tables["companies"]:
            name, kind = row.values.get("name"), key_of(row.values.get("kind", ""))
            if "kind" in row.values and kind not in ("insurer", "reinsurer"):
                self.report(row, "kind", f"expected insurer or reinsurer, not {row.values['kind']!r}")
            values = {
                key: row.values[key]
                for key in ("reserve", "premium", "claims_per_period")
                if key in row.values
            }
            laws = {law: self.law(row, law, f"{law}_", law == "attritional") for law in LAWS}
            fixed: Values = {key: law for key, law in laws.items() if law is not None}
            if name in counts:
                usual = counts[name].get(None, values.get("claims_per_period"))
                if None in counts[name] and "claims_per_period" in values:
                    self.report(
                        row,
                        "claims_per_period",
                        "the counts table also gives this insurer's law for every period",
                    )
                each = [counts[name].get(t + 1, usual) for t in range(self.network.horizon)]
                if None in each:
                    self.report(
                        row,
                        "claims_per_period",
                        f"the counts table leaves period {each.index(None) + 1} open, "
                        "so this cell needs a number",
                    )
                values.pop("claims_per_period", None)
                fixed["claims_per_period"] = (
                    usual if list(counts[name]) == [None] else [law or 0 for law in each]
                )
            fixed |= {"loadings": loadings[name]} if name in loadings else {}
            if name is None or "kind" in row.faulty:
                self.unknown_kind.add(str(name))
            elif name in self.network.graph:
                self.report(row, "name", f"there is already a company named {name!r}")
            else:
                self._add_company(row, kind, name, {"reserve": 1.0} | values, fixed)

    def _add_company(self, row: _Row, kind: str, name: str, values: Values, fixed: Values) -> None:
        self.attempt(row, values, lambda given: self.network._add(Draft.company, kind, name, given | fixed))
        if name not in self.network.graph:
            self.network._add(Draft.company, kind, name, {"reserve": 1.0})

    def contracts(self, table: str, kind: str) -> None:
        for row in self.tables[table]:
            known = {*self.network.graph, *self.unknown_kind}
            parties = [row.values[end] for end in ("cedent", "reinsurer") if self.named(row, end, known)]
            if len(parties) == 2 and not self.unknown_kind.intersection(parties):
                values = ({"share": _STAND_INS["share"]} if "share" in row.faulty else {}) | row.values

                def build(given: Values) -> None:
                    terms = {key: value for key, value in given.items() if key not in ("cedent", "reinsurer")}
                    self.network._add(Draft.contract, kind, given["cedent"], given["reinsurer"], terms)

                self.attempt(row, values, build)


def from_sheets(sheets: list[Sheet], decimal: str | None) -> Network:
    reader = _Reader()
    reader.read(sheets, decimal)
    if "companies" in reader.tables:
        reader.settings()
        for row in reader.tables["factors"]:
            law = reader.law(row, "family", "", signed=False)
            if row.values.get("name") in reader.network.factors:
                reader.report(row, "name", "there is already a factor of that name")
            elif "name" in row.values:
                reader.network.add_factor(row.values["name"], law)
        reader.companies()
        reader.contracts("treaties", "treaty")
        reader.contracts("retrocessions", "retrocession")
    if reader.problems:
        raise InputError(
            *sorted(
                reader.problems,
                key=lambda text: [int(p) if p.isdigit() else p for p in re.split(r"(\d+)", text)[:4]],
            )
        )
    return reader.network
