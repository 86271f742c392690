"""Reinsurance contracts."""

import math
from dataclasses import dataclass

from netrisk.models import checks
from netrisk.models.errors import InputError


@dataclass(frozen=True)
class Treaty:
    """An insurer's cover. ``Network.add_treaty`` describes the fields."""

    cedent: str
    reinsurer: str
    share: float = 1.0
    deductible: float = 0.0
    limit: float = math.inf
    layer: str | None = None
    event: str | None = None
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf
    reinstatements: int | None = None
    reinstatement_premium: float = 0.0
    collateral: float = 0.0

    def __post_init__(self) -> None:
        checks.assign(self, share=checks.number("share", self.share, above=0, most=1))
        for name in ("deductible", "aggregate_deductible", "reinstatement_premium", "collateral"):
            value = checks.number(name, getattr(self, name), least=0, infinite=name == "collateral")
            checks.assign(self, **{name: value})
        for name in ("limit", "aggregate_limit"):
            checks.assign(self, **{name: checks.number(name, getattr(self, name), above=0, infinite=True)})
        for name in ("layer", "event"):
            if getattr(self, name) is not None:
                checks.text(name, getattr(self, name))
        if self.top == self.deductible:
            raise InputError(
                f"limit {self.limit:g} is lost in rounding beside the deductible {self.deductible:g}"
            )
        if self.reinstatements is not None:
            unlimited = self.reinstatements == math.inf
            checks.assign(
                self,
                reinstatements=None if unlimited else checks.whole("reinstatements", self.reinstatements),
            )
        if math.isinf(self.limit) and (self.reinstatements is not None or self.reinstatement_premium):
            raise InputError("reinstatements need a limit to reinstate")
        if self.reinstatement_premium > self.limit:
            raise InputError(
                f"reinstatement_premium {self.reinstatement_premium:g} is more "
                f"than the limit {self.limit:g} that it buys"
            )

    @property
    def top(self) -> float:
        """The size of loss at which the cover is used up."""
        return self.deductible + self.limit

    @property
    def annual_limit(self) -> float:
        """The most that the whole layer pays in a year."""
        uses = math.inf if self.reinstatements is None else self.reinstatements + 1
        return min(self.aggregate_limit, uses * self.limit)

    @property
    def reinstatable(self) -> float:
        """How much of a year's recoveries is reinstated, and so paid for."""
        return max(self.annual_limit - self.limit, 0.0) if self.reinstatement_premium else 0.0

    @property
    def has_annual_terms(self) -> bool:
        return bool(self.aggregate_deductible or self.reinstatement_premium or self.annual_limit < math.inf)


@dataclass(frozen=True)
class Retrocession:
    """A reinsurer passes ``share`` of its direct business to another."""

    cedent: str
    reinsurer: str
    share: float

    def __post_init__(self) -> None:
        checks.assign(self, share=checks.number("share", self.share, above=0, most=1))
        if self.cedent == self.reinsurer:
            raise InputError("a reinsurer cannot cede to itself")


def check_programme(treaties: list[Treaty]) -> None:
    """Refuse one insurer's treaties if any part of a loss could be ceded more than once.

    Rerouting can move a layer's whole placed share onto the terms of any one of its treaties, so a
    layer counts with that share wherever one of its treaties applies.
    """
    layers: dict[tuple[str | None, str | None], list[Treaty]] = {}
    for treaty in treaties:
        layers.setdefault((treaty.event, treaty.layer), []).append(treaty)
    placed = {key: math.fsum(t.share for t in layer) for key, layer in layers.items()}
    for (event, name), share in placed.items():
        if share > 1 + checks.SHARE_TOLERANCE:
            where = "" if name is None else f" in layer {name!r}"
            raise InputError(
                f"the shares{where}{'' if event is None else f' for event {event!r}'} add up to {share:.6g}, "
                "more than 1; give each layer of a tower its own layer name"
            )
    for treaty in treaties if len(layers) > 1 else ():
        point = treaty.deductible
        over = [
            key
            for key, layer in layers.items()
            if key[0] == treaty.event and any(t.deductible <= point < t.top * (1 - 1e-12) for t in layer)
        ]
        if math.fsum(placed[key] for key in over) > 1 + checks.SHARE_TOLERANCE:
            names = " and ".join("the unnamed layer" if name is None else repr(name) for _, name in over)
            raise InputError(f"{names} overlap just above {point:g}, so part of a loss would be ceded twice")


def check_retrocessions(retrocessions: list[Retrocession], allocation: str) -> None:
    """Refuse one reinsurer's retrocessions if they pass on too much."""
    share = math.fsum(r.share for r in retrocessions)
    if share > 1 + checks.SHARE_TOLERANCE:
        raise InputError(f"the retroceded shares add up to {share:.6g}, more than 1")
    if allocation == "net" and share >= 1 - checks.SHARE_TOLERANCE:
        raise InputError(
            'it passes on all its business, so allocation "net" cannot share out its shortfall; '
            'use allocation "gross"'
        )
