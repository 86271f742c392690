"""Named scenarios, which a model keeps as plain tables. The market floor plays them."""

import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from netrisk.models import checks
from netrisk.models.companies import Company, Reinsurer
from netrisk.models.errors import InputError, located
from netrisk.models.loss_table import WHOLE_ID
from netrisk.models.perils import Peril

BACKGROUNDS = ("expected", "median", "sampled", "none")
SCENARIO_KEYS = ("description", "background", "each_reinsurer_fails", "shocks")
EVENT_SIZES = ("loss", "id", "losses", "return_period")


class _Keys(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


SHOCKS = {
    "event": _Keys(("peril",), EVENT_SIZES),
    "assets": _Keys(("asset_class", "loss")),
    "default": _Keys(("company",)),
    "failure": _Keys(("company",)),
    "claim": _Keys(("company", "amount"), ("line",)),
    "attritional": _Keys(("company", "amount"), ("line",)),
    "factor": _Keys(("factor", "value")),
}
"""The keys of each kind of shock, besides ``kind`` and ``period``, which is 1 if it is left out."""


def checked_scenario(given: Any) -> dict[str, Any]:
    """A scenario's table with its keys and numbers checked, and its description on one line."""
    scenario = dict(checks.keys(given, SCENARIO_KEYS))
    if "description" in scenario:
        scenario["description"] = " ".join(checks.text("description", scenario["description"]).split())
    if "background" in scenario:
        checks.choice("background", scenario["background"], BACKGROUNDS)
    if not isinstance(flag := scenario.get("each_reinsurer_fails", False), bool):
        raise InputError(f"each_reinsurer_fails must be true or false, not {checks.shown(flag)}")
    shocks = scenario.pop("shocks", [])
    if not isinstance(shocks, list | tuple):
        raise InputError(f"shocks must be a list of tables, not {checks.shown(shocks)}")
    for place, shock in enumerate(shocks, 1):
        with located(f"shock {place}"):
            scenario.setdefault("shocks", []).append(checked_shock(shock))
    return scenario


def checked_shock(given: Any) -> dict[str, Any]:
    """A shock's table with its keys and numbers checked."""
    kind = checks.choice("kind", checks.mapping("a shock", given).get("kind"), SHOCKS)
    required, optional = SHOCKS[kind]
    checks.keys(given, ("kind", *required, *optional, "period"), required)
    if kind == "event" and sum(key in given for key in EVENT_SIZES) != 1:
        raise InputError(f"an event needs exactly one of {', '.join(EVENT_SIZES)}")
    return {key: _checked_value(kind, key, value) for key, value in given.items()}


def _checked_value(kind: str, key: str, value: Any) -> Any:
    if key == "period":
        return checks.whole(key, value, least=1)
    if key == "losses":
        losses = checks.amounts(key, value, "the loss of")
        if not losses:
            raise InputError("losses must name at least one company")
        return losses
    if key == "id" and isinstance(value, numbers.Real):
        return checks.whole(key, value, least=-(2**63))
    if key == "id" and isinstance(value, str) and re.fullmatch(WHOLE_ID, value):
        return int(value)  # As in a loss table, 7 and "7" are the same id.
    if key == "return_period":
        return checks.number(key, value, above=0)
    if kind == "assets" and key == "loss":
        return checks.number("loss, the fraction of value lost,", value, most=1)
    if key in ("loss", "amount", "value"):
        least = -checks.LARGEST_AMOUNT if kind == "attritional" else 0
        return checks.number(key, value, least=least, most=checks.LARGEST_AMOUNT)
    return checks.text(key, value)


def check_shock_names(
    shock: Mapping[str, Any],
    attributes: Mapping[str, Any],
    companies: Mapping[str, Company],
    perils: Mapping[str, Peril],
) -> None:
    """Refuse a shock that names something which the model lacks. ``attributes`` are the graph's."""
    checks.whole("period", shock.get("period", 1), least=1, most=attributes["horizon"])
    for name in shock.get("losses", ()):
        checks.choice("company", name, companies)
    if "factor" in shock:
        checks.choice("factor", shock["factor"], attributes["factors"])
    if "asset_class" in shock:
        checks.choice("asset class", shock["asset_class"], attributes.get("asset_classes", {}))
    if "company" in shock:
        company = companies[checks.choice("company", shock["company"], companies)]
        if "line" in shock:
            checks.choice(f"line of {shock['company']!r}:", shock["line"], company.lines)
        elif "amount" in shock and isinstance(company, Reinsurer):
            raise InputError(f"{shock['company']!r} is a reinsurer, so the shock must name one of its lines")
        if shock["kind"] == "default" and not isinstance(company, Reinsurer):
            raise InputError(f'only a reinsurer defaults; for {shock["company"]!r} use the kind "failure"')
    if "peril" in shock:
        table = perils[checks.choice("peril", shock["peril"], perils)].table
        if table is None and "id" in shock:
            raise InputError(f"{shock['peril']!r} has no table to take an id from; give a loss instead")
        if table is not None and "id" in shock and not _has_event(table.ids, shock["id"]):
            raise InputError(f"the table of {shock['peril']!r} has no event with the id {shock['id']!r}")
        if table is not None and "loss" in shock:
            raise InputError(
                f"{shock['peril']!r} is a table, which has no shares of a market loss; "
                "give an id, a return_period or losses by company"
            )


def _has_event(ids: checks.Array, wanted: int | str) -> bool:
    if ids.dtype == object:
        return str(wanted) in ids
    return isinstance(wanted, int) and wanted in ids
