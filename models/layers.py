"""Treaties as a broker lists them: layers, each with its panel of reinsurers and its terms in words."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from netrisk.models.contracts import Treaty
from netrisk.models.records import defaults

_OF_ONE_REINSURER = ("reinsurer", "share", "collateral", "recoverable")
_OF_THE_LAYER = tuple(name for name in defaults(Treaty) if name not in _OF_ONE_REINSURER)
_SEEN = {"risk": "each claim", "event": "each event", "all": "whole account"}


def amount(value: float) -> str:
    """An amount in full, with its thousands marked."""
    return "unlimited" if math.isinf(value) else f"{value:,.12g}"


def percent(fraction: float) -> str:
    """A share, to four digits."""
    return f"{100 * fraction:.4g}%"


@dataclass
class Layer:
    """One cedent's treaties that differ only in the reinsurer and in what is that reinsurer's own."""

    panel: list[Treaty] = field(default_factory=list)

    @property
    def terms(self) -> Treaty:
        """A treaty with the terms that they all have."""
        return self.panel[0]

    @property
    def placed(self) -> float:
        """The total share."""
        return math.fsum(treaty.share for treaty in self.panel)

    @property
    def takes_whole_losses(self) -> bool:
        """Whether it has no deductible or limit for each loss."""
        return not self.terms.deductible and math.isinf(self.terms.limit)

    @property
    def is_aggregate(self) -> bool:
        """Whether its only terms are on the year's total, as in a stop loss."""
        return self.takes_whole_losses and self.terms.aggregate_deductible > 0

    @property
    def subject(self) -> str:
        """What it sees, such as "each event of wind, flood"."""
        terms = self.terms
        seen = _SEEN[terms.basis] if terms.event is None else f"each period's total from {terms.event}"
        return seen if terms.covers is None else f"{seen} of {', '.join(terms.covers)}"

    @property
    def cover(self) -> str:
        """Its main terms, such as "20 xs 5"."""
        terms = self.terms
        if self.is_aggregate:
            return f"{amount(terms.aggregate_limit)} xs {amount(terms.aggregate_deductible)} a year"
        if self.takes_whole_losses:
            return f"{percent(self.placed * terms.ceded)} quota share"
        return f"{amount(terms.limit)} xs {amount(terms.deductible)}"

    @property
    def conditions(self) -> list[str]:
        """Its other terms, a few words for each."""
        terms, words = self.terms, []
        if terms.ceded != 1:
            words.append(f"on {percent(terms.ceded)} of the loss")
        if terms.franchise:
            words.append(f"franchise {amount(terms.franchise)}")
        if terms.aggregate_deductible and not self.is_aggregate:
            words.append(f"annual deductible {amount(terms.aggregate_deductible)}")
        if math.isfinite(terms.aggregate_limit) and not self.is_aggregate:
            words.append(f"annual limit {amount(terms.aggregate_limit)}")
        if terms.reinstatements is not None or terms.has_reinstatement_premium:
            words.append(_reinstatements(terms))
        if terms.price:
            words.append(f"price {amount(terms.price)}")
        return words


def _reinstatements(terms: Treaty) -> str:
    if terms.reinstatements == 0:
        return "no reinstatement"
    count = "unlimited" if terms.reinstatements is None else terms.reinstatements
    noun = "reinstatement" if count == 1 else "reinstatements"
    if not terms.has_reinstatement_premium:
        return f"{count} free {noun}"
    prices = terms.reinstatement_premium
    return (
        f"{count} {noun} at {' then '.join(map(amount, prices if isinstance(prices, tuple) else [prices]))}"
    )


def programmes(treaties: Iterable[Treaty]) -> dict[str, list[Layer]]:
    """Each cedent's layers in the inuring order, and within that from the bottom of each tower up."""
    layers: dict[str, dict[Hashable, Layer]] = {}
    for treaty in treaties:
        alike = tuple(getattr(treaty, name) for name in _OF_THE_LAYER)
        layers.setdefault(treaty.cedent, {}).setdefault(alike, Layer()).panel.append(treaty)
    return {cedent: sorted(own.values(), key=_order) for cedent, own in layers.items()}


def _order(layer: Layer) -> tuple[int, bool, str, float, float]:
    terms = layer.terms
    return (
        terms.priority,
        terms.event is not None,
        layer.subject,
        terms.deductible,
        terms.aggregate_deductible,
    )
