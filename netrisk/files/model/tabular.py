"""Build a network from tables, and list every problem with its file, row and column."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from netrisk.files.cells.sheets import Sheet, key_of
from netrisk.files.model import links
from netrisk.files.model.event_rows import table_of
from netrisk.files.model.law_rows import LawReader
from netrisk.files.model.rows import ModelTables, TypedRow, Values
from netrisk.files.model.schema import LAWS, SETTING_COLUMNS
from netrisk.models import checks
from netrisk.models.companies import KINDS
from netrisk.models.counts import Poisson
from netrisk.models.document import check_format
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError
from netrisk.models.law_tables import count_from
from netrisk.models.network import Network
from netrisk.models.register import check_settings
from netrisk.models.scenarios import check_shock_names, checked_scenario, checked_shock

__all__ = ["from_sheets", "linked_entries", "scenarios_of"]

Source = tuple[Any, Any, Any]
"""What has counts and loadings: a company and its line's name, or a peril. The others are None."""

_STAND_INS = {"reserve": 1.0, "share": 1e-12}  # They let the rest of a faulty row be checked.
_OF_A_COMPANY = ("reserve", "premium", "required_capital", "default_probability", "credit_quality_step")
_OF_A_FILE = ("file", "companies", "samples", "options")


class _Reader:
    """Adds each table's rows to a network. A faulty part gets a stand-in, so that its users are checked."""

    def __init__(self, tables: ModelTables, folder: Path) -> None:
        self.tables = tables
        self.rows = tables.rows
        self.folder = folder
        self.network = Network()
        self.laws = LawReader(tables)
        self.fund_cap: float | None = None
        self.companies = self._names("companies")
        self.perils = self._names("perils")
        self.labels = self._names("lines") | self.perils
        self.lines: dict[Any, dict[Any, None]] = defaultdict(dict)
        for row in self.rows["lines"]:
            self.lines[row.values.get("company")][row.values.get("name")] = None
        self.loadings: dict[Source, Values] = defaultdict(dict)
        self.counts: dict[Source, dict[Any, Any]] = defaultdict(dict)
        self.draft = Draft(self.network.graph)

    def _names(self, table: str) -> dict[str, None]:
        return dict.fromkeys(row.values["name"] for row in self.rows[table] if "name" in row.values)

    def read(self) -> Network:
        """The network, which is whole only if no problem was reported."""
        self._read_settings()
        for table, add in (("factors", self.draft.factor), ("asset_classes", self.draft.asset_class)):
            for row in self.rows[table]:
                law = self.laws.law(row, "family", signed=table == "asset_classes")
                if "name" in row.values:
                    with self.tables.blaming(row, "name"):
                        add(row.values["name"], law)
        self._read_loadings()
        self._read_counts()
        self._read_companies()
        self._read_lines()
        self._read_perils()
        self._read_contracts("treaties", "treaty")
        self._read_oed_files()
        self._read_contracts("retrocessions", "retrocession")
        self._read_estates()
        self._read_fund()
        self._read_scenarios()
        if not self.tables.problems:  # What is left to find are rules that span the treaties.
            place = self.tables.sheets.get("treaties", self.tables.sheets["companies"]).place
            self.tables.problems += [f"{place}: {error}" for error in self.draft.register.problems()]
        return self.network

    def _read_settings(self) -> None:
        seen: dict[str, TypedRow] = {}
        for row in self.rows["settings"]:
            if row.faulty:
                continue
            key, value = key_of(row.values["setting"]), row.values["value"]
            with self.tables.blaming(row, "setting"):
                if checks.choice("setting", key, SETTING_COLUMNS) in seen:
                    raise InputError(f"{key} is set twice")
                seen[key] = row
                with self.tables.blaming(row, "value"):
                    self._set(key, value)
        if "after_failure" in seen:
            if "allocation" not in seen and self.network.after_failure != "reroute":
                self.network.allocation = "gross"
            with self.tables.blaming(seen["after_failure"], "value"):
                check_settings(self.network.graph.graph)

    def _set(self, key: str, value: Any) -> None:
        if key == "format":
            check_format(value)
        elif key == "name":
            self.network.graph.name = value
        elif key == "guarantee_fund_cap":
            self.fund_cap = checks.number(key, value, least=0, infinite=True)
        else:
            setattr(self.network, key, value)

    def _source_of(self, row: TypedRow) -> Source | None:
        """What a row of ``counts`` or ``loadings`` is about, if it is known."""
        company, line, peril = (row.values.get(column) for column in ("insurer", "line", "peril"))
        if peril is not None and (company, line) != (None, None):
            self.tables.report(row, "peril", "a row is for either a company or a peril, and not both")
        elif peril is not None:
            return (None, None, peril) if self.tables.names(row, "peril", self.perils) else None
        elif company is None:
            self.tables.report(row, "insurer", "the cell is empty")
        elif self.tables.names(row, "insurer", self.companies) and (
            line is None or self.tables.names(row, "line", self.lines[company])
        ):
            return company, line, None
        return None

    def _read_loadings(self) -> None:
        factors = self.network.factors
        for row in self.rows["loadings"]:
            source, loading = self._source_of(row), 1.0
            with self.tables.blaming(row, "loading"):
                loading = checks.number("loading", row.values.get("loading", loading), least=0)
            if self.tables.names(row, "factor", factors) and source is not None:
                if row.values["factor"] in self.loadings[source]:
                    self.tables.report(row, "factor", "this loading is given twice")
                self.loadings[source][row.values["factor"]] = loading

    def _read_counts(self) -> None:
        horizon = self.network.horizon
        for row in self.rows["counts"]:
            law = None
            if not row.faulty:
                given = row.without("insurer", "line", "peril", "period")
                law = self.tables.attempt(row, given | {"family": key_of(given["family"])}, count_from, {})
            source, period = self._source_of(row), row.values.get("period")
            if source is None:
                continue
            in_range = period is None or (1 <= period <= horizon and period % 1 == 0)
            if period in self.counts[source] or not in_range:
                words = f"the period must be empty or from 1 to {horizon}, and given once for a line or peril"
                self.tables.report(row, "period", words)
            self.counts[source][period] = law or Poisson(1)

    def _losses(self, row: TypedRow, source: Source, column: str) -> tuple[Values, Values]:
        """A line's or a peril's arguments: its count if that is in the row's ``column``, and the others."""
        laws = {key: self.laws.law(row, key, signed=key != "severity") for key in LAWS}
        fixed: Values = {key: law for key, law in laws.items() if law is not None}
        if source in self.loadings:
            fixed["loadings"] = self.loadings[source]
        if source not in self.counts:
            return row.some(column), fixed
        counts = self.counts[source]
        if None in counts and column in row.values:
            self.tables.report(row, column, "the counts table also gives the law for every period")
        usual = counts.get(None, row.values.get(column))
        each = [counts.get(period + 1, usual) for period in range(self.network.horizon)]
        if None in each:
            words = f"the counts table leaves period {each.index(None) + 1} open, so this cell needs a number"
            self.tables.report(row, column, words)
        return {}, fixed | {column: usual if list(counts) == [None] else [law or 0 for law in each]}

    def _amounts(self, table: str, owner: str, owners: Any, key: str, keys: Any, column: str) -> Values:
        """From rows of an owner, a key and an amount: each owner's amounts by key."""
        found: dict[str, Values] = defaultdict(dict)
        for row in self.rows[table]:
            known = [self.tables.names(row, owner, owners), self.tables.names(row, key, keys)]
            amount = 0.0
            with self.tables.blaming(row, column):
                most = 1 if column == "share" else checks.LARGEST_AMOUNT
                amount = checks.number(column, row.values.get(column, amount), least=0, most=most)
            if all(known):
                if row.values[key] in found[row.values[owner]]:
                    self.tables.report(row, key, f"an earlier row gives this {column}")
                found[row.values[owner]][row.values[key]] = amount
        return dict(found)

    def _read_companies(self) -> None:
        classes = self.network.asset_classes
        assets = self._amounts("assets", "company", self.companies, "asset_class", classes, "amount")
        for row in self.rows["companies"]:
            name, kind = row.values.get("name"), key_of(row.values.get("kind", ""))
            if "kind" in row.values and kind not in KINDS:
                self.tables.report(row, "kind", f"expected insurer or reinsurer, not {row.values['kind']!r}")
            count, fixed = self._losses(row, (name, None, None), "claims_per_period")
            count |= row.some("liabilities")
            if name is None or "kind" in row.faulty:
                continue
            if name in self.network.graph:
                self.tables.report(row, "name", f"there is already a company named {name!r}")
                continue
            if kind == "reinsurer" and (count or fixed):
                words = "a reinsurer's own losses, loadings and counts need a named line in the table lines"
                self.tables.report(row, "kind", words)
                count, fixed = {}, {}
            if name in assets:
                fixed["assets"] = assets[name]
            values = {"reserve": _STAND_INS["reserve"]} | row.some(*_OF_A_COMPANY, "recovery") | count
            self._add(row, values, fixed, self.draft.company, kind, name)
            if name not in self.network.graph:
                self.draft.company(kind, name, {"reserve": _STAND_INS["reserve"]})

    def _add(self, row: TypedRow, values: Values, fixed: Values, step: Any, *names: str) -> None:
        self.tables.attempt(row, values, lambda given: step(*names, given | fixed), _STAND_INS)

    def _read_lines(self) -> None:
        for row in self.rows["lines"]:
            company, name = row.values.get("company"), row.values.get("name")
            count, fixed = self._losses(row, (company, name, None), "claims_per_period")
            known = self.tables.names(row, "company", self.companies) and company in self.network.graph
            if known and name is not None:
                self._add(
                    row, count | row.some("liabilities"), fixed, self.draft.line, row.values["company"], name
                )

    def _read_perils(self) -> None:
        shares = self._amounts("shares", "peril", self.perils, "company", self.companies, "share")
        events = defaultdict(list)
        for row in self.rows["events"]:
            if self.tables.names(row, "peril", self.perils):
                events[row.values["peril"]].append(row)
        for row in self.rows["perils"]:
            name = row.values.get("name")
            count, fixed = self._losses(row, (None, None, name), "events_per_period")
            if name in shares:
                fixed["shares"] = shares[name]
            if name in events or row.some(*_OF_A_FILE, "years", "table_notes"):
                fixed["table"] = None
                with self.tables.blaming(row, None):
                    fixed["table"] = self._table(row, events[name])
            if name is not None and not row.faulty and fixed.get("table", True) is not None:
                self._add(row, count, fixed, self.draft.peril, name)

    def _table(self, row: TypedRow, events: list[TypedRow]) -> Any:
        if events and row.some(*_OF_A_FILE):
            raise InputError(f"it has rows in events, so leave {', '.join(row.some(*_OF_A_FILE))} empty")
        if events:
            table = table_of(self.tables, events, row.values.get("years"), self.companies)
            return table and replace(table, notes=row.values.get("table_notes", ()))
        if "file" not in row.values:
            raise InputError("a loss table needs a file, or rows in events")
        table = links.read_linked(_entry_of(row), self.folder)
        for company in table.companies:
            checks.choice("company in the loss table:", company, self.companies)
        return table

    def _read_contracts(self, table: str, kind: str) -> None:
        for row in self.rows[table]:
            ends = [end for end in ("cedent", "reinsurer") if self.tables.names(row, end, self.companies)]
            parties = [row.values[end] for end in ends]
            terms = row.without("cedent", "reinsurer")
            if "share" in row.faulty:
                terms["share"] = _STAND_INS["share"]
            if isinstance(terms.get("covers"), list):
                self._check_covers(row, terms["covers"])
            if len(parties) < 2 or not all(party in self.network.graph for party in parties):
                continue
            with self.tables.blaming(row, "reinsurer"):
                self.draft.check_may_assume(parties[1])
                self._add(row, terms, {}, self.draft.contract, kind, *parties)

    def _read_estates(self) -> None:
        """Debts, supports, pools and fire sales."""
        for table, add in (("debts", self.draft.debt), ("supports", self.draft.support)):
            for row in self.rows[table]:
                if not row.faulty:
                    self._add(row, row.values, {}, add)
        first_rows = {row.values["pool"]: row for row in self.rows["pools"][::-1] if "pool" in row.values}
        pools = self._amounts("pools", "pool", first_rows, "company", self.companies, "share")
        faulty = {row.values.get("pool") for row in self.rows["pools"] if row.faulty}
        for name, shares in pools.items():
            if name not in faulty:
                with self.tables.blaming(first_rows[name], None):
                    self.draft.pool(name, {"shares": shares})
        for row in self.rows["fire_sales"]:
            if self.tables.names(row, "asset_class", self.network.asset_classes) and not row.faulty:
                name = row.values["asset_class"]
                self._add(row, row.without("asset_class"), {}, self.draft.fire_sale, name)
                if not row.faulty:
                    with self.tables.blaming(row, "sellers"):
                        self.network.fire_sales[name].check(name, self.draft.register.companies)

    def _check_covers(self, row: TypedRow, covers: list[Any]) -> None:
        with self.tables.blaming(row, "covers"):
            for label in covers:
                if isinstance(label, str) and "," in label and label not in self.labels:
                    raise InputError(f"unknown line or peril {label!r}; put a semicolon between names")
                checks.choice("line or peril", label, self.labels)

    def _read_oed_files(self) -> None:
        for row in self.rows["oed_files"]:
            if not row.faulty:
                with self.tables.blaming(row, None):
                    links.add_linked_treaties(self.draft, _entry_of(row), self.folder)

    def _read_fund(self) -> None:
        shares = {}
        for row in self.rows["companies"]:
            if "guarantee_share" in row.values and not row.faulty:
                with self.tables.blaming(row, "guarantee_share"):
                    if self.fund_cap is None or key_of(row.values["kind"]) != "insurer":
                        raise InputError("it is for insurers, and needs the setting guarantee_fund_cap")
                    weight = checks.number("guarantee_share", row.values["guarantee_share"], least=0)
                    shares[row.values["name"]] = weight
        if self.fund_cap is not None:
            with self.tables.blaming(TypedRow(self.tables.sheets["companies"].place), "guarantee_share"):
                self.draft.guarantee_fund({"cap": self.fund_cap, "shares": shares or None})

    def _read_scenarios(self) -> None:
        for name, scenario in scenarios_of(self.tables).items():
            self.draft.scenario(name, scenario)
        if self.tables.problems:  # A part that a shock names may be missing for that reason alone.
            return
        register = self.draft.register
        for row in self.rows["shocks"]:
            with self.tables.blaming(row, None):
                shock = checked_shock(row.without("scenario"))
                check_shock_names(shock, self.network.graph.graph, register.companies, register.perils)


def _entry_of(row: TypedRow) -> Values:
    """A row that names a file, as the entry that a TOML model would have."""
    entry = dict(row.values.get("options", {})) | row.some("file", "companies", "years", "samples")
    entry |= row.some("cedent", "perils")
    if "table_notes" in row.values:
        entry["notes"] = row.values["table_notes"]
    return entry


def linked_entries(sheets: list[Sheet]) -> list[Values]:
    """The entries that name other files, as far as they can be read."""
    tables = ModelTables([sheet for sheet in sheets if sheet.name in links.TABLES_THAT_LINK], ".")
    return [_entry_of(row) for table in links.TABLES_THAT_LINK for row in tables.rows[table]]


def scenarios_of(tables: ModelTables) -> dict[str, Values]:
    """The checked scenarios of the tables ``scenarios`` and ``shocks``."""
    scenarios: dict[str, Values] = {}
    for row in tables.rows["scenarios"]:
        if row.values.get("name") in scenarios:
            tables.report(row, "name", "there is already a scenario of that name")
        elif "name" in row.values:
            scenarios[row.values["name"]] = (
                tables.attempt(row, row.without("name"), checked_scenario, {}) or {}
            )
    for row in tables.rows["shocks"]:
        if tables.names(row, "scenario", scenarios) and not row.faulty:
            with tables.blaming(row, None):
                shock = checked_shock(row.without("scenario"))
                scenarios[row.values["scenario"]].setdefault("shocks", []).append(shock)
    return scenarios


def from_sheets(sheets: list[Sheet], decimal: str | None, folder: Path = Path()) -> Network:
    """The network of some tables, or an InputError with all their problems.

    Paths in them start from ``folder``.
    """
    tables = ModelTables(sheets, decimal)
    if "companies" not in tables.sheets:
        tables.finish()
        raise InputError("there is no table named companies")
    network = _Reader(tables, folder).read()
    tables.finish()
    return network
