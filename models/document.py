"""A network as plain dictionaries and lists: the structure of a model file."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from netrisk.models import checks
from netrisk.models.contracts import Treaty
from netrisk.models.counts import COUNT_FAMILIES, Count, Poisson
from netrisk.models.distributions import FAMILIES, Distribution
from netrisk.models.errors import InputError, located
from netrisk.models.network import SETTINGS, Network, build, stated
from netrisk.models.scipy_laws import ScipyDistribution

FORMAT = 1
_SECTIONS = ("factors", "insurers", "reinsurers", "treaties", "retrocessions")
_UNBOUNDED = ("limit", "aggregate_limit", "collateral", "reinstatements")


def to_document(network: Network) -> dict[str, Any]:
    defaults = Network()
    document: dict[str, Any] = {"format": FORMAT, "horizon": network.horizon}
    document |= {"name": network.graph.name} if network.graph.name else {}
    document |= {
        key: getattr(network, key) for key in SETTINGS if getattr(network, key) != getattr(defaults, key)
    }
    for section in _SECTIONS:
        items = getattr(network, section)
        if items:
            with located(section):
                document[section] = as_plain(items)
    return document


def as_plain(value: Any) -> Any:
    if isinstance(value, Poisson):
        return value.mean
    if isinstance(value, ScipyDistribution):
        if not value.built_in:
            raise InputError(f"the custom scipy distribution {value.name!r} cannot be saved")
        return {"family": "scipy", "name": value.name} | value.parameters
    if isinstance(value, Distribution | Count):
        given = asdict(value)  # type: ignore[call-overload]
        return {"family": value.family} | {key: x for key, x in given.items() if x or key != "loc"}
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, str | int | float):
        return "inf" if value == math.inf else value
    return as_plain(stated(value))


def distribution_from(given: Any) -> Any:
    """A distribution from its table. Anything else is left for the model to judge."""
    if not isinstance(given, Mapping):
        return given
    parameters = dict(given)
    family = checks.choice("family", parameters.pop("family", None), [*FAMILIES, "scipy"])
    if family != "scipy":
        return build(FAMILIES[family], parameters)
    from scipy import stats

    known = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous)]
    law = getattr(stats, checks.choice("scipy.stats distribution", parameters.pop("name", None), known))
    shapes = (law.shapes or "").replace(",", " ").split()
    checks.keys(parameters, [*shapes, "loc", "scale"], shapes)
    return ScipyDistribution(law(**{key: checks.number(key, value) for key, value in parameters.items()}))


def count_from(given: Any) -> Any:
    if isinstance(given, list):
        return [count_from(entry) for entry in given]
    if not isinstance(given, Mapping):
        return given
    parameters = dict(given)
    return build(
        COUNT_FAMILIES[checks.choice("family", parameters.pop("family", None), COUNT_FAMILIES)], parameters
    )


def _insurer_from(given: Any) -> dict[str, Any]:
    entry = dict(checks.mapping("the entry", given))
    readers = {
        "severity": distribution_from,
        "attritional": distribution_from,
        "claims_per_period": count_from,
    }
    for key in readers.keys() & entry.keys():
        with located(key):
            entry[key] = readers[key](entry[key])
    return entry


def from_document(document: Any) -> Network:
    version = checks.mapping("a model", document).get("format")
    if version is None:
        raise InputError(f"format is missing; a model starts with format = {FORMAT}")
    if checks.whole("format", version, least=1) > FORMAT:
        raise InputError(
            f"format {version} is newer than this netrisk reads (format {FORMAT}); upgrade netrisk"
        )
    checks.keys(document, ("format", "name", *SETTINGS, *_SECTIONS), ["horizon"])
    network = Network(**{key: document[key] for key in SETTINGS if key in document})
    if "name" in document:
        network.graph.name = checks.text("name", document["name"])
    problems: list[str] = []
    refused: list[Any] = []  # Entries that refer to these would only repeat the problem.
    for section in _SECTIONS:
        listed = section in ("treaties", "retrocessions")
        entries = document.get(section, [] if listed else {})
        if listed and not isinstance(entries, list | tuple):
            raise InputError(f"{section} must be a list of tables")
        for name, given in enumerate(entries, 1) if listed else checks.mapping(section, entries).items():
            try:
                _add_entry(network, section, name, given)
            except InputError as error:
                if not any(
                    f"unknown {what} {other!r}" in str(error)
                    for other in refused
                    for what in ("company", "factor")
                ):
                    problems += error.problems
                refused += [] if listed else [name]
    if problems:
        raise InputError(*problems)
    return network


def _add_entry(network: Network, section: str, name: Any, given: Any) -> None:
    if section == "factors":
        with located(f"factor {name!r}"):
            law = distribution_from(given)
        network.add_factor(name, law)
    elif section == "insurers":
        with located(f"insurer {name!r}"):
            entry = _insurer_from(given)
        network._add_company("insurer", name, entry)
    elif section == "reinsurers":
        network._add_company("reinsurer", name, given)
    else:
        with located(f"{section} entry {name}"):
            terms = dict(checks.mapping("the entry", given))
            checks.keys(terms, [f.name for f in fields(Treaty)], ["cedent", "reinsurer"])
            terms |= {key: math.inf for key in _UNBOUNDED if terms.get(key) == "inf"}
            kind = "treaty" if section == "treaties" else "retrocession"
            network._add_contract(kind, terms.pop("cedent"), terms.pop("reinsurer"), terms)
