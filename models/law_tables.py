"""Laws as plain tables, such as ``{"family": "lomax", "alpha": 2.5}``.

Any law in ``FAMILIES`` is carried by its fields, each of which is a number, a name, a law, or a
tuple of those.
"""

import math
from collections.abc import Mapping
from typing import Any

from netrisk.models import checks
from netrisk.models.counts import COUNT_FAMILIES, Count, Poisson
from netrisk.models.distributions import FAMILIES, Distribution
from netrisk.models.errors import InputError, located
from netrisk.models.records import build, defaults, stated
from netrisk.models.scipy_laws import ScipyDistribution, as_distribution

MOST_NESTED = 12
"""How deep laws and lists may lie within a law. No real law comes near it."""


def as_plain(value: Any) -> Any:
    """A law, a part of a model or a collection of them, as dictionaries, lists, text and numbers."""
    if isinstance(value, str | int | float):
        return "inf" if value == math.inf else value
    if isinstance(value, Poisson):
        return value.mean
    if isinstance(value, ScipyDistribution):
        if not value.built_in:
            raise InputError(f"the custom scipy distribution {value.name!r} cannot be saved")
        return {"family": "scipy", "name": value.name} | value.parameters
    if isinstance(value, Distribution | Count):
        given = {key: getattr(value, key) for key in defaults(type(value))}  # type: ignore[arg-type]
        return {"family": value.family} | {
            key: as_plain(x) for key, x in given.items() if x is not None and (key != "loc" or x)
        }
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return as_plain(stated(value))


def distribution_from(given: Any, depth: int = 0) -> Any:
    """A distribution from its table. Anything else is left for the model to judge."""
    if not isinstance(given, Mapping):
        return given
    parameters = dict(given)
    family = checks.choice("family", parameters.pop("family", None), [*FAMILIES, "scipy"])
    if family != "scipy":
        fields = {key: _parameter_from(key, value, depth + 1) for key, value in parameters.items()}
        return build(FAMILIES[family], fields)
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    known = [name for name in dir(stats) if isinstance(getattr(stats, name), kinds)]
    law = getattr(stats, checks.choice("scipy.stats distribution", parameters.pop("name", None), known))
    shapes = (law.shapes or "").replace(",", " ").split()
    placing = ["loc", "scale"] if isinstance(law, stats.rv_continuous) else ["loc"]
    checks.keys(parameters, [*shapes, *placing], shapes)
    frozen = law(**{key: checks.number(key, value) for key, value in parameters.items()})
    return as_distribution("the law", frozen)


def _parameter_from(key: str, given: Any, depth: int) -> Any:
    if depth > MOST_NESTED:
        raise InputError(f"a law may be nested at most {MOST_NESTED} deep")
    if isinstance(given, list):
        return tuple(_parameter_from(key, item, depth + 1) for item in given)
    if isinstance(given, Mapping):
        with located(key):
            return distribution_from(given, depth)
    return math.inf if isinstance(given, str) and given == "inf" else given


def count_from(given: Any) -> Any:
    """A count law from its table, or a list of them. Anything else is left for the model to judge."""
    if isinstance(given, list):
        return [entry if isinstance(entry, list) else count_from(entry) for entry in given]
    if not isinstance(given, Mapping):
        return given
    parameters = dict(given)
    family = checks.choice("family", parameters.pop("family", None), COUNT_FAMILIES)
    return build(COUNT_FAMILIES[family], parameters)
