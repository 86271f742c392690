"""Laws in tables: a column for the family, and one for each parameter.

A parameter that is itself a law names a row of the table ``laws``. A long list names rows of ``lists``.
"""

from collections import defaultdict
from typing import Any

from netrisk.files.cells.sheets import key_of
from netrisk.files.model.rows import ModelTables, TypedRow, Values
from netrisk.files.model.schema import SCIPY
from netrisk.models import checks
from netrisk.models.distributions import FAMILIES, Lomax
from netrisk.models.errors import InputError
from netrisk.models.law_tables import distribution_from
from netrisk.models.scipy_laws import as_distribution

_STAND_IN = 2.0  # It suits nearly every parameter, so that the others can still be checked.
_LONGEST_IN_A_CELL = 12  # A longer list is easier to read in rows, and may not fit in a cell.


class LawReader:
    """Reads the laws of any row, with the named laws and lists that they may use."""

    def __init__(self, tables: ModelTables) -> None:
        self.tables = tables
        lists = defaultdict(list)
        for row in tables.rows["lists"]:
            if not row.faulty:
                lists[row.values["name"]].append(row.values["value"])
        self.named: dict[str, Any] = dict(lists)
        for row in tables.rows["laws"]:
            name = row.values.get("name")
            self.law(row, "family", signed=True)
            if name in self.named or key_of(name) in FAMILIES:
                tables.report(row, "name", "a family, a list or another law already has that name")
            elif name is not None and row.faulty:
                self.named[name] = {"family": "lomax", "alpha": _STAND_IN}
            elif name is not None:
                self.named[name] = self._head(row.values["family"]) | self._parameters(row, "")

    def _head(self, family: str) -> Values:
        if family.lower().startswith(SCIPY):
            return {"family": "scipy", "name": family[len(SCIPY) :]}
        if isinstance(self.named.get(family), dict):
            return self.named[family]
        return {"family": key_of(family)}

    def _resolved(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._resolved(item) for item in value]
        if not isinstance(value, str) or value == "inf":
            return value
        if not self.named:
            raise InputError(f"expected a number, not {value!r}")
        return self.named[checks.choice("list or law (a law must be above its use):", value, self.named)]

    def _parameters(self, row: TypedRow, prefix: str) -> Values:
        given = {}
        for column, value in row.without("name", "family").items():
            if column == f"{prefix}scipy_name":  # The one parameter that is text.
                given["scipy_name"] = value
            elif column.startswith(prefix):
                given[column.removeprefix(prefix)] = _STAND_IN
                with self.tables.blaming(row, column):
                    given[column.removeprefix(prefix)] = self._resolved(value)
        return given

    def law(self, row: TypedRow, column: str, *, signed: bool) -> Any:
        """The law whose family is in this column: None if it has none, and a stand-in if it is faulty."""
        prefix = "" if column == "family" else f"{column}_"
        given = self._parameters(row, prefix)
        if column not in row.values:
            if given:
                self.tables.report(row, column, "parameters are given, but no family")
            return Lomax(_STAND_IN) if column in row.faulty else None
        head = self._head(row.values[column])

        def build(values: Values) -> Any:
            try:
                return as_distribution("the law", distribution_from(head | values), signed=signed)
            except InputError as error:
                if str(error).startswith(("unknown family", "unknown scipy", "the law must")):
                    return self.tables.report(row, column, error)
                raise

        law = self.tables.attempt(row, given, build, dict.fromkeys(given, _STAND_IN), prefix)
        return Lomax(_STAND_IN) if law is None else law


class LawWriter:
    """Turns laws, as ``as_plain`` gives them, into cells. It gathers the rows of ``laws`` and ``lists``."""

    def __init__(self) -> None:
        self.laws: list[Values] = []
        self.lists: list[Values] = []
        self.list_count = 0

    def cells(self, law: Values, column: str) -> Values:
        """The cells of a law whose family goes in this column."""
        prefix = "" if column == "family" else f"{column}_"
        parameters = dict(law)
        family = parameters.pop("family")
        if family == "scipy":
            family = SCIPY + parameters.pop("name")
        return {column: family} | {prefix + key: self._cell(value) for key, value in parameters.items()}

    def _cell(self, value: Any) -> Any:
        if isinstance(value, dict):
            cells = self.cells(value, "family")  # The laws within it come first.
            self.laws.append({"name": f"law {len(self.laws) + 1}"} | cells)
            return self.laws[-1]["name"]
        if not isinstance(value, list):
            return value
        if len(value) <= _LONGEST_IN_A_CELL or any(isinstance(item, dict | list) for item in value):
            return [self._cell(item) for item in value]
        self.list_count += 1
        name = f"list {self.list_count}"
        self.lists += [{"name": name, "value": item} for item in value]
        return name
