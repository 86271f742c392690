"""A model written out as tables."""

from typing import Any

from netrisk.files.cells.values import write_cell
from netrisk.files.model.event_rows import event_rows
from netrisk.files.model.law_rows import LawWriter
from netrisk.files.model.rows import Values
from netrisk.files.model.schema import LAWS, SETTING_COLUMNS, TABLES
from netrisk.models.settings import DEFAULTS

Grid = list[list[Any]]

FORMAT_1_TABLES = ("settings", "factors", "companies", "loadings", "counts", "treaties", "retrocessions")
_ALWAYS_STATED = ("horizon", "netting", "allocation", "periods_per_year")
_IN_OWN_COLUMNS = ("file", "companies", "years", "samples")


class _Writer:
    def __init__(self, model: Values) -> None:
        self.rows: dict[str, list[Values]] = {name: [] for name in TABLES}
        self.laws = LawWriter()
        fund = model.get("guarantee_fund", {})
        settings = {key: DEFAULTS[key] for key in _ALWAYS_STATED} | model
        settings["guarantee_fund_cap"] = fund.get("cap")
        for key in SETTING_COLUMNS:
            if settings.get(key) is not None:
                self.rows["settings"].append({"setting": key, "value": settings[key]})
        for table in ("factors", "asset_classes"):
            for name, law in model.get(table, {}).items():
                self.rows[table].append({"name": name} | self.laws.cells(law, "family"))
        for kind in ("insurer", "reinsurer"):
            for name, company in model.get(f"{kind}s", {}).items():
                self._company(name, kind, company, fund.get("shares", {}).get(name))
        for name, peril in model.get("perils", {}).items():
            self.rows["perils"].append({"name": name} | self._peril(name, dict(peril)))
        for table in ("treaties", "retrocessions", "debts", "supports"):
            self.rows[table] = model.get(table, [])
        for name, pool in model.get("pools", {}).items():
            self.rows["pools"] += [
                {"pool": name, "company": c, "share": x} for c, x in pool["shares"].items()
            ]
        self.rows["fire_sales"] = [
            {"asset_class": name} | x for name, x in model.get("fire_sales", {}).items()
        ]
        for name, scenario in model.get("scenarios", {}).items():
            self.rows["scenarios"].append({"name": name} | scenario | {"shocks": None})
            self.rows["shocks"] += [{"scenario": name} | shock for shock in scenario.get("shocks", ())]
        self.rows["laws"] = self.laws.laws
        self.rows["lists"] = self.laws.lists

    def _source(self, owner: Values, entry: Values, count_key: str) -> Values:
        """The cells of a line or a peril. Its loadings, and counts that need more than a cell, get rows."""
        cells = dict(entry)
        for column in LAWS:
            if column in cells:
                cells |= self.laws.cells(cells[column], column)
        for factor, loading in cells.pop("loadings", {}).items():
            self.rows["loadings"].append(owner | {"factor": factor, "loading": loading})
        if isinstance(cells.get(count_key), dict):
            self.rows["counts"].append(owner | cells.pop(count_key))
        elif isinstance(cells.get(count_key), list):
            for period, count in enumerate(cells.pop(count_key), 1):
                law = count if isinstance(count, dict) else {"family": "poisson", "mean": count}
                self.rows["counts"].append(owner | {"period": period} | law)
        return cells

    def _company(self, name: str, kind: str, company: Values, guarantee_share: float | None) -> None:
        cells = self._source({"insurer": name}, company, "claims_per_period")
        for asset_class, amount in cells.pop("assets", {}).items():
            self.rows["assets"].append({"company": name, "asset_class": asset_class, "amount": amount})
        for label, line in cells.pop("lines", {}).items():
            own = self._source({"insurer": name, "line": label}, line, "claims_per_period")
            self.rows["lines"].append({"company": name, "name": label} | own)
        self.rows["companies"].append(
            {"name": name, "kind": kind, "guarantee_share": guarantee_share} | cells
        )

    def _peril(self, name: str, entry: Values) -> Values:
        notes = {"table_notes": entry.pop("notes", None)}
        if "file" in entry:
            cells = {key: entry.pop(key) for key in _IN_OWN_COLUMNS if key in entry}
            return cells | {"options": entry or None} | notes
        if "severity" not in entry:
            self.rows["events"] += [{"peril": name} | row for row in event_rows(entry)]
            return {"years": entry.get("year_count")} | notes
        for company, share in entry.pop("shares").items():
            self.rows["shares"].append({"peril": name, "company": company, "share": share})
        return self._source({"peril": name}, entry, "events_per_period")


def _is_offered(table: str, column: str) -> bool:
    """Whether a template shows an unused column. Rare ones would bury the others."""
    if TABLES[table][column].holds == "parameter":
        return not column.startswith(LAWS) and column in ("alpha", "scale", "mu", "sigma", "mean", "size")
    return column not in ("options", "table_notes", "repeat") and not (
        table == "companies" and column in ("claims_per_period", "liabilities", *LAWS)
    )


def grid_of(table: str, rows: list[Values], *, template: bool = False) -> Grid:
    """A header and the rows' cells, with the columns that are required or used."""
    columns = TABLES[table]
    used = dict.fromkeys(key for row in rows for key, value in row.items() if value is not None)
    if table == "counts":
        used["insurer"] = None  # Format 1 requires it.
    header = [
        key
        for key, column in columns.items()
        if column.required or key in used or (template and _is_offered(table, key))
    ]
    header += [key for key in used if key not in columns]
    holds = [columns[key].holds if key in columns else "parameter" for key in header]
    cells = [
        [
            None if row.get(key) is None else write_cell(kind, row[key])
            for key, kind in zip(header, holds, strict=True)
        ]
        for row in rows
    ]
    return [list(header), *cells]


def to_grids(model: Values, *, template: bool = False) -> dict[str, Grid]:
    """The tables of a model document. A template has every table, and the common columns even if unused."""
    shown = FORMAT_1_TABLES if model["format"] == 1 else ("companies", "treaties")
    return {
        table: grid_of(table, rows, template=template)
        for table, rows in _Writer(model).rows.items()
        if rows or template or table in shown
    }


def help_grid() -> Grid:
    """A line of help for each setting, and for each column of each table."""
    grid: Grid = [["table", "column", "meaning"]]
    grid.append(
        ["any", "notes", "A sheet or a column whose name starts with notes is yours, and is not read."]
    )
    grid += [["settings", key, column.help] for key, column in SETTING_COLUMNS.items()]
    for table, columns in TABLES.items():
        if table != "settings":
            grid += [
                [table, key, column.help] for key, column in columns.items() if column.holds != "parameter"
            ]
    return grid
