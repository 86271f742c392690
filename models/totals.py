"""Companies' totals of reinsurance premium, and the rule that turns a ceded premium into cover."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from netrisk.models import checks
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.reconstructed import LAYER, QUOTA_SHARE
from netrisk.models.records import build

_MONEY: dict[str, Any] = {"least": 0, "most": checks.LARGEST_AMOUNT}
_BOUNDS: dict[str, dict[str, Any]] = {
    "ceded": _MONEY,
    "assumed": _MONEY,
    "gross": _MONEY,
    "proportional": {"least": 0, "most": 1},
    "rate_on_line": {"least": 1e-6, "most": 1},
    "retention": {"above": 0, "most": 1e6},
}
COLUMNS = (*_BOUNDS, "reinstatements")


class DrawnCover(NamedTuple):
    """All that a cedent buys: a quota share, and a layer on what that leaves. Either may be absent."""

    premium: float
    quota_share: float
    quota_price: float
    deductible: float
    limit: float
    reinstatements: int

    def treaties(self, share: float, first_priority: int) -> Iterator[dict[str, Any]]:
        """The terms of a reinsurer that takes this share of both parts."""
        both = {"share": share, "basis": "all"}
        if self.quota_share:
            terms = {"ceded": self.quota_share, "price": self.quota_price, "priority": first_priority}
            yield both | terms | {"layer": QUOTA_SHARE}
        if self.limit:
            yield both | {
                "layer": LAYER,
                "deductible": self.deductible,
                "limit": self.limit,
                "reinstatements": self.reinstatements,
                "price": self.premium - self.quota_price,
                "priority": first_priority + 1 if self.quota_share else first_priority,
            }


@dataclass(frozen=True, kw_only=True)
class Totals:
    """One company's premiums in a year, and its terms. ``UnknownLinks`` describes the fields."""

    ceded: float | None = None
    assumed: float | None = None
    gross: float | None = None
    proportional: float
    rate_on_line: float
    retention: float
    reinstatements: int

    def __post_init__(self) -> None:
        for name, bounds in _BOUNDS.items():
            if getattr(self, name) is not None or bounds is not _MONEY:
                checks.assign(self, **{name: checks.number(name, getattr(self, name), **bounds)})
        checks.assign(self, reinstatements=checks.whole("reinstatements", self.reinstatements))

    def cover(self, premium: float, gross: float) -> DrawnCover:
        """What a premium buys for a company with this gross premium."""
        quota_price = self.proportional * premium
        if quota_price > gross * (1 + checks.SHARE_TOLERANCE):
            raise InputError(
                f"it would pay {quota_price:,.6g} for a quota share of a gross premium of {gross:,.6g}; "
                "state its gross, or lower its proportional"
            )
        limit = (premium - quota_price) / self.rate_on_line
        quota_share = min(quota_price / gross, 1.0) if quota_price else 0.0
        return DrawnCover(
            premium, quota_share, quota_price, self.retention * limit, limit, self.reinstatements
        )


def checked_totals(network: Network, given: Any, rule: Mapping[str, Any]) -> dict[str, Totals]:
    """The totals by company, with the rule's terms where a company has none of its own."""
    Totals(**rule)
    companies, reinsurers = network.companies, network.reinsurers
    found = {}
    for name, row in checks.mapping("totals", given).items():
        checks.choice("company in the totals:", name, companies)
        with located(f"the totals of {name!r}"):
            stated = {key: x for key, x in checks.keys(row, COLUMNS).items() if not _is_empty(x)}
            found[name] = build(Totals, {**rule, **stated})
            if found[name].assumed and name not in reinsurers:
                raise InputError("only a reinsurer assumes premium; make it one, or leave out assumed")
    return found


def _is_empty(cell: Any) -> bool:
    """An empty cell, which pandas gives as NaN."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def checked_known(network: Network, given: Any) -> dict[tuple[str, str], float]:
    """The premiums of known links, by cedent and reinsurer."""
    companies, reinsurers = network.companies, network.reinsurers
    found = {}
    for pair, premium in checks.mapping("known", given).items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"a key of known must be (cedent, reinsurer), not {checks.shown(pair)}")
        with located(f"the known link {pair[0]!r} -> {pair[1]!r}"):
            checks.choice("company", pair[0], companies)
            checks.choice("reinsurer", pair[1], reinsurers)
            found[pair] = checks.number("its premium", premium, **_MONEY)
            if pair[0] == pair[1] and premium:
                raise InputError("a reinsurer cannot cede to itself")
    return found
