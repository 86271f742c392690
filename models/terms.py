"""The *terms* of a model: the names of all that it states, by which a shortcut tells whether it applies.

A term is a field of a treaty, a company or a line that is not at its default, a section that is not empty,
or the failure rule. They are read from the graph, so a new one is unsupported until a shortcut lists it.
"""

from collections.abc import Set

import networkx as nx

from netrisk.models import checks
from netrisk.models.companies import Insurer, Line, Reinsurer
from netrisk.models.contracts import Treaty
from netrisk.models.draft import edge_kind
from netrisk.models.errors import InputError
from netrisk.models.estates import REACTIONS
from netrisk.models.records import defaults, stated
from netrisk.models.settings import CHOICES, SETTINGS

_SECTIONS = (
    "factors",
    "asset_classes",
    "perils",
    "retrocessions",
    "guarantee_fund",
    "debts",
    "pools",
    *REACTIONS,
)
_NO_TERMS = {*SETTINGS, "name", "scenarios", "kind", "cedent", "reinsurer"}

ALL = frozenset(
    {*_SECTIONS, *CHOICES["after_failure"]}.union(*map(defaults, (Treaty, Insurer, Reinsurer, Line)))
    - _NO_TERMS
)


def supported(names: str) -> frozenset[str]:
    """The terms for which a shortcut is known to be right. It steps aside for a model with any other."""
    return frozenset(checks.choice("term", name, sorted(ALL)) for name in names.split())


# These two lists are closed: they hold what format 2 can state, and nothing that has come since.
LAYER_TERMS = supported(
    "share deductible limit ceded franchise layer event basis covers priority aggregate_deductible "
    "aggregate_limit reinstatements reinstatement_premium price collateral recoverable"
)
FORMAT_2 = LAYER_TERMS | supported(
    "reroute run-off factors asset_classes perils retrocessions guarantee_fund "
    "reserve premium required_capital assets lines default_probability recovery credit_quality_step "
    "claims_per_period severity loadings attritional"
)

ESTATES = FORMAT_2 | supported("estate debts pools supports fire_sales reactions liabilities development")
"""Format 2 with estates and their parts. This list is closed too."""


def terms_of(treaty: Treaty) -> frozenset[str]:
    """The terms of one treaty."""
    return frozenset(stated(treaty).keys() - _NO_TERMS)


def terms_in(graph: nx.MultiDiGraph) -> frozenset[str]:
    """The terms of a checked network's graph, which holds nothing that is at its default."""
    found = {graph.graph["after_failure"], *(section for section, given in graph.graph.items() if given)}
    for company in graph.nodes.values():
        found.update(company, *company.get("lines", {}).values())
    for cedent, reinsurer, terms in graph.edges(data=True):
        found.update(terms if edge_kind(graph, cedent, reinsurer, terms) == "treaty" else ["retrocessions"])
    return frozenset(found - _NO_TERMS)


def require(terms: Set[str], known: Set[str], what: str, mend: str = "") -> None:
    """Refuse a model with terms that ``what`` does not support, where nothing can take its place."""
    if others := sorted(terms - known):
        raise InputError(f"{what} cannot take a model with {checks.listed(others)}{mend and '; '}{mend}")
