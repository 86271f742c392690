"""Treaties from the ReinsInfo table of the Open Exposure Data standard (OED)."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netrisk.files.cells.sheets import Sheet, csv_sheet, frames, key_of, marks_for, workbook_sheets
from netrisk.files.cells.values import numbers_in, read_cell
from netrisk.files.model.rows import Values
from netrisk.files.model.schema import is_note
from netrisk.models import checks
from netrisk.models.contracts import Treaty
from netrisk.models.errors import InputError, located
from netrisk.models.records import stated

KEYWORDS = ("cedent", "reinsurer_column", "perils", "scope", "currency", "unit", "encoding", "decimal")
"""The keywords of ``read_oed_treaties``, which a ``file`` may have beside it in a model."""

_RISK = ("RiskAttachment", "RiskLimit")
_OCCURRENCE = ("OccAttachment", "OccLimit", "OccFranchiseDed")
_AMOUNTS = (*_RISK, *_OCCURRENCE, "OccReverseFranchise", "AggAttachment", "AggLimit", "ReinsPremium")
_FRACTIONS = ("CededPercent", "PlacedPercent", "TreatyShare", "DeemedPercentPlaced")
_NUMBERS = (*_AMOUNTS, *_FRACTIONS, "AggPeriod", "InuringPriority", "Reinstatement", "ReinsFXrate")
_TEXTS = ("ReinsNumber", "ReinsLayerNumber", "ReinsName", "ReinsType", "ReinsPeril", "ReinsCurrency")
_FLAGS = ("AttachmentBasis", "UseReinsDates")
# These change no recovery: a claim is one risk at any level, and dates count only under UseReinsDates.
_IDLE = ("RiskLevel", "ReinsInceptionDate", "ReinsExpiryDate", "OEDVersion")
_FILTERS = ("AccNumber", "PolNumber", "LocGroup", "LocNumber", "CedantName", "ProducerName", "LOB")
_SCOPE = ("PortNumber", *_FILTERS, "CountryCode", "ReinsTag")
_BASES = {"QS": "all", "PR": "risk", "CXL": "event", "AXL": "all"}
_UNHONOURED_TYPES = {
    "SS": "a surplus share, whose ceded part differs from risk to risk",
    "FAC": "a facultative cover of single risks",
}
_ALL_PERILS = "AA1"
_DAYS_IN_A_YEAR = (365, 366)


def read_oed_treaties(
    source: Any,
    *,
    cedent: str | None = None,
    reinsurer_column: str = "Reinsurer",
    perils: Mapping[str, str | Sequence[str]] | None = None,
    scope: Any = None,
    currency: str | None = None,
    unit: float = 1.0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[dict[str, Any]]:
    """Read the treaties of an OED ReinsInfo table that has one more column, for the reinsurer.

    A QS or AXL row becomes ``basis="all"``, a PR row ``"risk"`` and a CXL row ``"event"``. The ``share`` is
    PlacedPercent × TreatyShare, and ``ceded`` is CededPercent. A limit of 0 means none. ReinsPremium is the
    ``price`` of the whole layer, and each ReinstatementCharge is a fraction of it.

    Parameters
    ----------
    source : path or DataFrame
        A CSV file or an .xlsx workbook, with a row for each layer and reinsurer.
    cedent : str, optional
        Who buys the treaties. By default a column Cedent says so.
    reinsurer_column : str
        The header of the column that names the reinsurer.
    perils : dict, optional
        The model's line or peril, or a list of them, for each code in ReinsPeril. AA1 covers everything,
        and any other code that is left out is taken to be the name itself.
    scope : path or DataFrame, optional
        The ReinsScope table. It is only checked: each treaty must apply to the whole of one portfolio.
    currency : str, optional
        The model's currency, which ReinsCurrency must be.
    unit : float
        The size of the model's unit of money, by which amounts are divided: 1e6 for a model in millions.
    encoding, decimal : str, optional
        As in `load`.

    Returns
    -------
    list of dict
        The arguments of `Network.add_treaty` for each row.

    Raises
    ------
    InputError
        With the row and the field, for each term that netrisk cannot honour: a surplus share, a
        facultative cover, a scope, terms per risk within an event, a reverse franchise, dates, an
        aggregate period other than a year, a deemed placement, or a second currency.

    See Also
    --------
    Network.add_treaty, read_loss_table

    Examples
    --------
    >>> import pandas as pd
    >>> row = {"ReinsType": "CXL", "OccAttachment": 5, "OccLimit": 20, "Reinsurer": "Re"}
    >>> (treaty,) = read_oed_treaties(pd.DataFrame([row]), cedent="Alder")
    >>> treaty["basis"], treaty["deductible"], treaty["limit"]
    ('event', 5.0, 20.0)
    """
    placed = placed_treaties(
        source,
        cedent=cedent,
        reinsurer_column=reinsurer_column,
        perils=perils,
        scope=scope,
        currency=currency,
        unit=unit,
        encoding=encoding,
        decimal=decimal,
    )
    return [terms for _, terms in placed]


@dataclass
class _Options:
    cedent: str | None = None
    reinsurer_column: str = "Reinsurer"
    perils: Any = None
    scope: Any = None
    currency: str | None = None
    unit: float = 1.0
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        checks.text("reinsurer_column", self.reinsurer_column)
        for name in ("cedent", "currency", "encoding"):
            if getattr(self, name) is not None:
                checks.text(name, getattr(self, name))
        self.unit = checks.number("unit", self.unit, above=0)
        self.perils = {
            checks.text("a code in perils", code).upper(): names
            if isinstance(names, list | tuple)
            else [names]
            for code, names in checks.mapping("perils", self.perils or {}).items()
        }


def placed_treaties(source: Any, **keywords: Any) -> list[tuple[str, Values]]:
    """What ``read_oed_treaties`` gives, each with its file and row."""
    options = _Options(**keywords)
    if options.scope is not None:
        _check_scope(options)
    fields = (*_NUMBERS, "ReinstatementCharge", *_TEXTS, *_FLAGS, *_IDLE, *_SCOPE, "Cedent")
    sheet, rows = _read(source, (options.reinsurer_column, *fields), "ReinsType", options.encoding)
    numbers = [x for _, row in rows for field in _NUMBERS for x in numbers_in("number", row.get(field))]
    (mark,) = marks_for([sheet], [numbers], options.decimal)
    treaties, problems = [], list[str]()
    for place, cells in rows:
        try:
            with located(place):
                row = {field: _value(field, cell, mark) for field, cell in cells.items()}
                options.currency = options.currency or row.get("ReinsCurrency")
                if refusals := _unhonoured(row, options):
                    raise InputError(*refusals)
                treaties.append((place, stated(_treaty(row, options))))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return treaties


def _spelling(header: Any) -> str:
    return key_of(header).replace("_", "")


def _read(
    source: Any, fields: Sequence[str], required: str, encoding: str | None
) -> tuple[Sheet, list[tuple[str, Values]]]:
    """The sheet, and each row's place and cells, by the fields' own spelling."""
    spelt = {_spelling(field): field for field in fields}
    known = [*spelt, *map(key_of, fields)]
    if not isinstance(source, str | os.PathLike):
        (sheet,) = frames({"OED": source})
    elif Path(source).suffix.lower() in (".xlsx", ".xlsm"):
        sheet = max(workbook_sheets(Path(source)), key=lambda sheet: sheet.score(known))
    else:
        sheet = csv_sheet(Path(source), known, encoding)
    number, keys, lines = sheet.rows(known)
    names = [spelt.get(_spelling(key), key) for key in keys]
    with located(f"{sheet.place}, row {number}"):
        if required not in names:
            raise InputError(
                f"the column {required} is missing; treaties are in ReinsInfo, and ReinsScope is the scope"
            )
        for name in filter(None, names):
            if names.count(name) > 1:
                raise InputError(f"the column {name} is given twice")
            if name not in fields and not is_note(name):
                checks.choice("column", name, fields)
    rows = []
    for number, cells in lines:
        place = f"{sheet.place}, row {number}"
        if any(cell is not None and not "".join(names[k : k + 1]) for k, cell in enumerate(cells)):
            raise InputError(f"{place}: a cell is under no header; is there a stray or unquoted delimiter?")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell is not None}
        rows.append((place, {name: cell for name, cell in row.items() if not is_note(name)}))
    if not rows:
        raise InputError(f"{sheet.place}: the table has no rows")
    return sheet, rows


def _check_scope(options: _Options) -> None:
    fields = ("ReinsNumber", *_SCOPE, "CededPercent", "OEDVersion")
    _, rows = _read(options.scope, fields, "ReinsNumber", options.encoding)
    portfolios = set()
    for place, row in rows:
        narrowing = [field for field in _SCOPE[1:] if field in row]
        if "PortNumber" in row:
            portfolios.add(read_cell("id", row["PortNumber"], None))
        if len(portfolios) > 1:
            narrowing.append("PortNumber")
        with located(place):
            if _value("CededPercent", row.get("CededPercent", 1), ".") != 1:
                narrowing.append("CededPercent")
            if narrowing:
                raise InputError(_scope_words(narrowing))


def _scope_words(fields: list[str]) -> str:
    return (
        f"a scope by {', '.join(fields)} cannot be honoured, as netrisk knows a company's losses only by "
        "line and peril; give that business a line or a peril of its own, and name it in ReinsPeril"
    )


def _value(field: str, cell: Any, mark: str | None) -> Any:
    with located(f"column {field}"):
        if field == "ReinstatementCharge":
            charges = read_cell("numbers", cell, mark)
            listed = charges if isinstance(charges, list) else [charges]
            return [checks.number("a charge", charge, least=0) for charge in listed]
        if field not in _NUMBERS:
            return read_cell("id" if field.endswith("Number") else "text", cell, mark)
        most = 1 if field in _FRACTIONS else None
        endless = field.endswith("Limit") or field == "Reinstatement"
        return checks.number("it", read_cell("number", cell, mark), least=0, most=most, infinite=endless)


def _unhonoured(row: Values, options: _Options) -> list[str]:
    """The refusal of each term of a row that no netrisk treaty can stand for."""
    kind = row.get("ReinsType", "").upper()
    if kind in _UNHONOURED_TYPES:
        return [f"ReinsType {kind} is {_UNHONOURED_TYPES[kind]}; netrisk honours only {', '.join(_BASES)}"]
    checks.choice("ReinsType", kind, _BASES)
    reasons = {"OccReverseFranchise": "no treaty drops a loss for being large"}
    if kind == "PR":
        reasons |= dict.fromkeys(_OCCURRENCE, "a cover per risk sees single claims, and no events")
    else:
        reasons |= dict.fromkeys(_RISK, "an event's loss is not known risk by risk")
    if (row.get("AggLimit") or row.get("AggAttachment")) and row.get("AggPeriod") not in _DAYS_IN_A_YEAR:
        reasons["AggPeriod"] = "aggregate terms renew each year"
    if row.get("DeemedPercentPlaced") != row.get("PlacedPercent", 1):
        reasons["DeemedPercentPlaced"] = "later priorities see the loss net of what is really placed"
    if row.get("ReinsFXrate") != 1:
        reasons["ReinsFXrate"] = "a model has one currency"
    if row.get("ReinsCurrency", "").upper() != (options.currency or "").upper():
        reasons["ReinsCurrency"] = f"a model has one currency, here {options.currency}"
    if row.get("UseReinsDates", "").upper() not in ("N", "NO", "FALSE", "0"):
        reasons["UseReinsDates"] = "a treaty is in force for the whole horizon"
    if row.get("AttachmentBasis", "").upper() != "LO":
        reasons["AttachmentBasis"] = "a treaty covers losses as they occur, which is LO"
    refusals = [
        f"{field} {checks.shown(row[field])} cannot be honoured in a {kind} treaty, as {reason}"
        for field, reason in reasons.items()
        if row.get(field)
    ]
    if narrowing := [field for field in _SCOPE if field in row and field != options.reinsurer_column]:
        refusals.append(_scope_words(narrowing))
    return refusals


def _treaty(row: Values, options: _Options) -> Treaty:
    cedent = row.get("Cedent", options.cedent)
    if cedent is None:
        raise InputError("it has no cedent; give one, or name it in a column Cedent")
    if options.reinsurer_column not in row:
        raise InputError(
            f"it has no reinsurer, which OED does not hold; name it in a column {options.reinsurer_column}"
        )
    if options.cedent not in (None, cedent):
        raise InputError(f"column Cedent: it is {cedent!r}, but the cedent given is {options.cedent!r}")
    kind = row["ReinsType"].upper()
    money = {field: row.get(field, 0.0) / options.unit for field in _AMOUNTS}
    attachment, limit = (money[field] for field in (_RISK if kind == "PR" else _OCCURRENCE[:2]))
    number = ".".join(row[field] for field in ("ReinsNumber", "ReinsLayerNumber") if field in row)
    return Treaty(
        cedent,
        row[options.reinsurer_column],
        share=row.get("PlacedPercent", 1.0) * row.get("TreatyShare", 1.0),
        deductible=attachment,
        limit=limit or math.inf,
        layer=f"{row.get('ReinsName', kind)} {number}".strip(),
        aggregate_deductible=money["AggAttachment"],
        aggregate_limit=money["AggLimit"] or math.inf,
        basis=_BASES[kind],
        covers=_covers(row.get("ReinsPeril", _ALL_PERILS), options.perils),
        priority=row.get("InuringPriority", 1),
        ceded=row.get("CededPercent", 1.0),
        franchise=money["OccFranchiseDed"],
        price=money["ReinsPremium"],
        **(_reinstatements(row, money["ReinsPremium"]) if 0 < limit < math.inf else {}),
    )


def _covers(codes: str, perils: Mapping[str, Sequence[str]]) -> Any:
    listed = [code.strip() for code in codes.split(";") if code.strip()]
    if _ALL_PERILS in map(str.upper, listed) and _ALL_PERILS not in perils:
        return None
    return [name for code in listed for name in perils.get(code.upper(), [code])]


def _reinstatements(row: Values, premium: float) -> Values:
    charges = row.get("ReinstatementCharge", [])
    count = row.get("Reinstatement")
    if count == 0 or not any(charges):
        return {"reinstatements": count}
    if not premium:
        raise InputError("ReinstatementCharge is a fraction of ReinsPremium, which is missing")
    if len(charges) > 1 and len(charges) != count:
        raise InputError(
            f"ReinstatementCharge lists {len(charges)} charges, so Reinstatement must be that many"
        )
    prices = [charge * premium for charge in charges]
    return {"reinstatements": count, "reinstatement_premium": prices if len(prices) > 1 else prices[0]}
