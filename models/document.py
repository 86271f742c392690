"""A network as plain dictionaries and lists: the structure of a model file."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import networkx as nx

from netrisk.models import checks
from netrisk.models.contracts import Treaty
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError, located
from netrisk.models.law_tables import as_plain, count_from, distribution_from
from netrisk.models.loss_table import LossTable
from netrisk.models.records import defaults
from netrisk.models.seam import upward
from netrisk.models.settings import DEFAULTS, SETTINGS
from netrisk.models.terms import FORMAT_2, terms_in

__all__ = ["FORMAT", "as_plain", "fingerprint", "from_document", "to_document"]

FORMAT = 3
"""The newest format. A model is written in the oldest one that holds it."""

TableWriter = Callable[[str, LossTable], dict[str, Any]]

# The sections in the order of reading, in which each needs only those before it.
_NAMED = ("factors", "asset_classes", "perils", "insurers", "reinsurers")
_LISTED = ("treaties", "retrocessions", "debts", "supports")
_SECTIONS = (*_NAMED, *_LISTED, "pools", "fire_sales", "guarantee_fund", "scenarios")
_UNBOUNDED = ("limit", "aggregate_limit", "collateral", "reinstatements", "cap")
_READERS: dict[str, Callable[[Any], Any]] = {
    "severity": distribution_from,
    "attritional": distribution_from,
    "development": distribution_from,
    "claims_per_period": count_from,
    "events_per_period": count_from,
}
_PERIL_KEYS = ("events_per_period", "severity", "shares", "events", "years", "year_count", "file", "notes")

# All that format 1 knows. These lists are closed: whatever is added to netrisk needs a later format.
_FORMAT_1 = {
    "model": {"format", "name", "horizon", "netting", "allocation", "periods_per_year", "loading"}
    | {"factors", "insurers", "reinsurers", "treaties", "retrocessions"},
    "company": {"reserve", "premium", "claims_per_period", "severity", "loadings", "attritional"},
    "treaty": {"cedent", "reinsurer", "share", "deductible", "limit", "layer", "event", "collateral"}
    | {"aggregate_deductible", "aggregate_limit", "reinstatements", "reinstatement_premium"},
    "family": {"lomax", "pareto", "generalized_pareto", "burr", "lognormal", "weibull", "exponential"}
    | {"normal", "student_t", "two_sided_pareto", "scipy"},
}


class Model(Protocol):
    """What this module needs of a ``Network``, besides an attribute for each setting and section."""

    graph: nx.MultiDiGraph

    def copy(self) -> Self: ...


M = TypeVar("M", bound=Model)


def inline_table(name: str, table: LossTable) -> dict[str, Any]:
    """A peril's entry that holds its whole table."""
    notes = {"notes": list(table.notes)} if table.notes else {}
    if table.rates is None:
        return notes | {"year_count": table.year_count, "years": table.to_years()}
    return notes | {"events": table.to_events()}


def table_digest(name: str, table: LossTable) -> dict[str, Any]:
    """A peril's entry that only identifies its table, and cannot be read back."""
    return (table.source or {}) | {"digest": table.digest}


def to_document(network: Model, write_table: TableWriter = inline_table) -> dict[str, Any]:
    """A checked network as plain values. ``write_table`` gives the entry of each peril with a table."""
    if own := network.graph.graph.get("reactions"):
        raise InputError(
            f"a file holds no code, and the model has the reaction {checks.listed(own)}; "
            "save network.without_reactions(name), and add the reaction again after loading"
        )
    document: dict[str, Any] = {"format": FORMAT, "horizon": network.graph.graph["horizon"]}
    if network.graph.name:
        document["name"] = network.graph.name
    document |= {key: getattr(network, key) for key in SETTINGS if getattr(network, key) != DEFAULTS[key]}
    for section in _SECTIONS:
        items = getattr(network, section)
        if not items:
            continue
        with located(section):
            if section == "perils":
                document[section] = {
                    name: as_plain(peril.stated()) if peril.table is None else write_table(name, peril.table)
                    for name, peril in items.items()
                }
            else:
                document[section] = as_plain(items)
    if terms_in(network.graph) <= FORMAT_2:
        document["format"] = 1 if _fits_format_1(document) else 2
    return document


def fingerprint(network: Model) -> bytes:
    """Bytes that differ between models, for a checkpoint. A loss table counts by its digest.

    With no table, they are the JSON of ``to_dict()``.
    """
    return json.dumps(to_document(network.copy(), lambda _, table: {"digest": table.digest})).encode()


def _fits_format_1(document: Mapping[str, Any]) -> bool:
    companies = [*document.get("insurers", {}).values(), *document.get("reinsurers", {}).values()]
    laws = [*document.get("factors", {}).values()]
    laws += [company[key] for company in companies for key in ("severity", "attritional") if key in company]
    return (
        document.keys() <= _FORMAT_1["model"]
        and all(company.keys() <= _FORMAT_1["company"] for company in companies)
        and all(map(_law_fits_format_1, laws))
        and all(
            treaty.keys() <= _FORMAT_1["treaty"] and not isinstance(treaty.get("reinstatement_premium"), list)
            for treaty in document.get("treaties", ())
        )
    )


def _law_fits_format_1(law: Mapping[str, Any]) -> bool:
    if law["family"] != "scipy":
        return law["family"] in _FORMAT_1["family"]
    from scipy import stats

    return isinstance(getattr(stats, law["name"], None), stats.rv_continuous)


def check_format(version: Any) -> None:
    """Refuse a file from a later netrisk."""
    if checks.whole("format", version, least=1) > FORMAT:
        raise InputError(
            f"format {version:g} is newer than this netrisk reads (format {FORMAT}); upgrade netrisk"
        )


def from_document(blank: Callable[..., M], document: Any, folder: Path = Path()) -> M:
    """The network of a document, or an InputError with all its problems.

    ``blank`` makes an empty network from its settings. The path in an entry with a ``file`` starts from
    ``folder``.
    """
    checks.check_depth(document)
    version = checks.mapping("a model", document).get("format")
    if version is None:
        raise InputError(f"format is missing; a model starts with format = {FORMAT}")
    check_format(version)
    checks.keys(document, ("format", "name", *SETTINGS, *_SECTIONS), ["horizon"])
    network = blank(**{key: document[key] for key in SETTINGS if key in document})
    if "name" in document:
        network.graph.name = checks.text("name", document["name"])
    draft = Draft(network.graph)
    errors = []
    refused = set()  # Entries that refer to these would only repeat the problem.
    for section, name, given in _entries(document):
        try:
            _add_entry(draft, section, name, given, folder)
        except InputError as error:
            errors.append(error)
            if section in _NAMED:
                refused.add(name)
            if isinstance(given, Mapping) and isinstance(given.get("lines"), Mapping):
                refused.update(given["lines"])
    # With a part missing, only the unknown names among the model's other problems are sure to be real.
    errors += [error for error in draft.register.problems() if not errors or error.unknown is not None]
    if problems := [text for error in errors if error.unknown not in refused for text in error.problems]:
        raise InputError(*problems)
    if errors:
        raise errors[0]
    return network


def _entries(document: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each entry's section, its name or number, and its table."""
    for section in _SECTIONS:
        if section not in document:
            continue
        entries = document[section]
        if section == "guarantee_fund":
            yield section, None, entries
        elif section not in _LISTED:
            yield from ((section, name, given) for name, given in checks.mapping(section, entries).items())
        else:
            numbered = enumerate(checks.tables(section, entries), 1)
            yield from ((section, number, given) for number, given in numbered)


def _with_laws(given: Any) -> dict[str, Any]:
    """An entry with each law's table turned into the law."""
    entry = dict(checks.mapping("the entry", given))
    for key in _READERS:
        if key in entry:
            with located(key):
                entry[key] = _READERS[key](entry[key])
    return entry


def _with_infinities(given: Any) -> dict[str, Any]:
    entry = dict(checks.mapping("the entry", given))
    return entry | {key: math.inf for key in _UNBOUNDED if entry.get(key) == "inf"}


def _company_from(given: Any) -> dict[str, Any]:
    entry = _with_laws(given)
    if "lines" in entry:
        entry["lines"] = dict(checks.mapping("lines", entry["lines"]))
        for name, line in entry["lines"].items():
            with located(f"line {name!r}"):
                entry["lines"][name] = _with_laws(line)
    return entry


def _peril_from(given: Any, folder: Path) -> dict[str, Any]:
    entry = dict(checks.mapping("the entry", given))
    if "file" in entry:
        return {"table": upward("files.model.links").read_linked(entry, folder)}
    checks.keys(entry, _PERIL_KEYS)
    if "events" in entry:
        checks.keys(entry, ("events", "notes"))
        table = LossTable.from_events(entry["events"])
    elif "years" in entry:
        checks.keys(entry, ("years", "year_count", "notes"))
        table = LossTable.from_years(entry["years"], entry.get("year_count"))
    else:
        return _with_laws(entry)
    return {"table": replace(table, notes=entry["notes"]) if "notes" in entry else table}


def _add_entry(draft: Draft, section: str, name: Any, given: Any, folder: Path) -> None:
    if section in ("factors", "asset_classes"):
        what, add = ("factor", draft.factor) if section == "factors" else ("asset class", draft.asset_class)
        with located(f"{what} {name!r}"):
            law = distribution_from(given)
        add(name, law)
    elif section == "perils":
        with located(f"peril {name!r}"):
            entry = _peril_from(given, folder)
        draft.peril(name, entry)
    elif section in ("insurers", "reinsurers"):
        kind = section.removesuffix("s")
        with located(f"{kind} {name!r}"):
            entry = _company_from(given)
        draft.company(kind, name, entry)
    elif section == "guarantee_fund":
        with located(section):
            entry = _with_infinities(given)
        draft.guarantee_fund(entry)
    elif section in ("scenarios", "pools", "fire_sales"):
        {"scenarios": draft.scenario, "pools": draft.pool, "fire_sales": draft.fire_sale}[section](
            name, given
        )
    elif section in ("debts", "supports"):
        with located(f"{section} entry {name}"):
            (draft.debt if section == "debts" else draft.support)(_with_infinities(given))
    elif section == "treaties" and isinstance(given, Mapping) and "file" in given:
        with located(f"{section} entry {name}"):
            upward("files.model.links").add_linked_treaties(draft, given, folder)
    else:
        with located(f"{section} entry {name}"):
            terms = _with_infinities(given)
            checks.keys(terms, defaults(Treaty), ["cedent", "reinsurer"])
            kind = "treaty" if section == "treaties" else "retrocession"
            draft.contract(kind, terms.pop("cedent"), terms.pop("reinsurer"), terms)
