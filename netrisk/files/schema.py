"""The tables of a market, and a network written out as them."""

from dataclasses import fields
from typing import Any

from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.counts import COUNT_FAMILIES
from netrisk.models.distributions import FAMILIES
from netrisk.models.errors import InputError
from netrisk.models.network import SETTINGS, Network


def _parameters(families: dict[str, Any]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(f.name for family in families.values() for f in fields(family)))


LAW_PARAMETERS = _parameters(FAMILIES)
# Such a column holds a family, and severity_alpha and the like its parameters.
LAWS = ("severity", "attritional")
COLUMNS: dict[str, tuple[str, ...]] = {
    "settings": ("setting", "value"),
    "factors": ("name", "family", *LAW_PARAMETERS),
    "companies": (
        "name",
        "kind",
        "reserve",
        "premium",
        "claims_per_period",
        *(c for law in LAWS for c in (law, *(f"{law}_{p}" for p in LAW_PARAMETERS))),
    ),
    "loadings": ("insurer", "factor", "loading"),
    "counts": ("insurer", "period", "family", *_parameters(COUNT_FAMILIES)),
    "treaties": tuple(f.name for f in fields(Treaty)),
    "retrocessions": tuple(f.name for f in fields(Retrocession)),
}
REQUIRED = {
    "settings": ("setting", "value"),
    "factors": ("name", "family"),
    "companies": ("name", "kind", "reserve"),
    "loadings": ("insurer", "factor", "loading"),
    "counts": ("insurer", "family"),
    "treaties": ("cedent", "reinsurer"),
    "retrocessions": ("cedent", "reinsurer", "share"),
}
TEXT = (
    "setting",
    "name",
    "kind",
    "family",
    *LAWS,
    "insurer",
    "factor",
    "cedent",
    "reinsurer",
    "layer",
    "event",
)
SCIPY = "scipy."


def _flat(law: dict[str, Any], family: str, prefix: str = "") -> dict[str, Any]:
    name = SCIPY + law["name"] if law["family"] == "scipy" else law["family"]
    return {family: name} | {
        prefix + key: value for key, value in law.items() if key not in ("family", "name")
    }


def to_grids(network: Network) -> dict[str, list[list[Any]]]:
    """Each table as a header and rows, with the columns that are required or used."""
    model, rows = network.to_dict(), dict[str, list[dict[str, Any]]]({name: [] for name in COLUMNS})
    if model["format"] > 1:
        raise InputError("this model needs format 2; save it as TOML or JSON")
    settings = {key: getattr(network, key) for key in SETTINGS[:5]} | {"name": model.get("name")}
    rows["settings"] = [
        {"setting": key, "value": value}
        for key, value in ({"format": model["format"]} | settings).items()
        if value is not None
    ]
    rows["factors"] = [
        {"name": name} | _flat(law, "family") for name, law in model.get("factors", {}).items()
    ]
    for name, insurer in model.get("insurers", {}).items():
        row = {"name": name, "kind": "insurer"} | {
            key: value for key, value in insurer.items() if isinstance(value, float)
        }
        for law in filter(insurer.get, LAWS):
            row |= _flat(insurer[law], law, f"{law}_")
        rows["companies"].append(row)
        rows["loadings"] += [
            {"insurer": name, "factor": f, "loading": x} for f, x in insurer.get("loadings", {}).items()
        ]
        counts = insurer.get("claims_per_period", 0.0)
        for period, count in (
            enumerate(counts, 1) if isinstance(counts, list) else [(None, counts)] * isinstance(counts, dict)
        ):
            rows["counts"].append(
                {"insurer": name, "period": period}
                | (count if isinstance(count, dict) else {"family": "poisson", "mean": count})
            )
    rows["companies"] += [
        {"name": name, "kind": "reinsurer"} | entry for name, entry in model.get("reinsurers", {}).items()
    ]
    rows["treaties"], rows["retrocessions"] = model.get("treaties", []), model.get("retrocessions", [])
    grids: dict[str, list[list[Any]]] = {}
    for name, entries in rows.items():
        used = dict.fromkeys([*REQUIRED[name], *(key for entry in entries for key in entry)])
        header = [*(c for c in COLUMNS[name] if c in used), *(c for c in used if c not in COLUMNS[name])]
        grids[name] = [list(header), *([entry.get(column) for column in header] for entry in entries)]
    return grids
