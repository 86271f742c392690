"""The rule that treaties of equal priority cede no part of a loss twice.

A treaty takes the fraction ``share * ceded`` of the part of a loss that lies between
``deductible / ceded`` and ``top / ceded``. At no size of loss may those fractions add up to more than 1.
Treaties that differ only in their aggregate terms count the same yearly total, so among them the same
test applies to the part of that total which each takes.

Rerouting can move a placement's whole share onto the terms of any one of its treaties, so under
"reroute" a placement counts with that share wherever one of its treaties applies.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netrisk.models import checks
from netrisk.models.contracts import Treaty
from netrisk.models.errors import InputError

WHOLE = 1 + checks.SHARE_TOLERANCE
_JUST_BELOW = 1 - 1e-12  # Layers that meet must not overlap through the rounding of deductible + limit.
_MOST_RIVALS = 64  # A new treaty that meets more is judged with the whole model, to keep adding quick.


class _Band(NamedTuple):
    """A fraction taken from the range ``low`` to ``high`` by some treaties."""

    low: float
    high: float
    fraction: float
    treaties: Sequence[Treaty]


def _loss_range(treaty: Treaty) -> tuple[float, float]:
    return treaty.deductible / treaty.ceded, treaty.top / treaty.ceded * _JUST_BELOW


def _yearly_range(treaty: Treaty) -> tuple[float, float]:
    return treaty.aggregate_deductible, (treaty.aggregate_deductible + treaty.annual_limit) * _JUST_BELOW


def _terms_per_loss(treaty: Treaty) -> Hashable:
    covers = None if treaty.covers is None else frozenset(treaty.covers)
    return treaty.deductible, treaty.limit, treaty.ceded, treaty.franchise, treaty.basis, covers


def _union(ranges: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def _peak(bands: Sequence[_Band]) -> _Band:
    """The largest total fraction at any one point, with that point and the treaties there."""
    ends = [(band.high, -band.fraction) for band in bands if band.low < band.high]
    starts = [(band.low, band.fraction) for band in bands if band.low < band.high]
    total = most = where = 0.0
    for point, change in sorted(ends + starts):
        total += change
        if total > most:
            most, where = total, point
    treaties = [treaty for band in bands if band.low <= where < band.high for treaty in band.treaties]
    return _Band(where, where, most, treaties)


def _loss_bands(units: Iterable[Sequence[Treaty]]) -> list[_Band]:
    """What the units take from a loss. A unit is a placement under "reroute", and else one treaty."""
    bands = []
    alike: dict[Hashable, list[_Band]] = defaultdict(list)
    for unit in units:
        fraction = math.fsum(treaty.share for treaty in unit) * max(treaty.ceded for treaty in unit)
        terms = {_terms_per_loss(treaty) for treaty in unit}
        if len(terms) == 1:
            alike[terms.pop()] += [_Band(*span, fraction, unit) for span in _union(map(_yearly_range, unit))]
        else:
            bands += [_Band(*span, fraction, unit) for span in _union(map(_loss_range, unit))]
    for yearly in alike.values():
        peak = _peak(yearly) if len(yearly) > 1 else yearly[0]
        bands.append(_Band(*_loss_range(yearly[0].treaties[0]), peak.fraction, peak.treaties))
    return bands


def _check_placed(treaty: Treaty, placed: float) -> None:
    if placed > WHOLE:
        where = "" if treaty.layer is None else f" in layer {treaty.layer!r}"
        where += "" if treaty.event is None else f" for event {treaty.event!r}"
        raise InputError(
            f"the shares{where} add up to {placed:.6g}, more than 1; "
            "give each layer of a tower its own layer name"
        )


def _check_units(units: Sequence[Sequence[Treaty]], kinds: Mapping[str, str]) -> None:
    """Refuse an overlap among units of one priority. ``kinds`` has each label's kind of occurrence.

    Whatever sees an attritional loss also sees the first part of a claim, so claims stand for both.
    """
    general = [unit for unit in units if unit[0].covers is None]
    confined = defaultdict(list)
    for unit in units:
        for name in unit[0].covers or ():
            if name in kinds:
                confined[name].append(unit)
    cases: list[tuple[str, str | None, list[Sequence[Treaty]]]] = [("claim", None, []), ("event", None, [])]
    cases += [(kinds[label], label, own) for label, own in confined.items()]
    for kind, label, own in cases:
        seeing = [unit for unit in general + own if unit[0].sees(kind, label)]
        if len(seeing) > 1 and (peak := _peak(_loss_bands(seeing))).fraction > WHOLE:
            raise InputError(_overlap_words(peak, kind, label))


def _overlap_words(peak: _Band, kind: str, label: str | None) -> str:
    names = dict.fromkeys(
        f"the unnamed layer with {treaty.reinsurer!r}" if treaty.layer is None else repr(treaty.layer)
        for treaty in peak.treaties
    )
    who = " and ".join(list(names)[:6]) if len(names) > 1 else f"the treaties of {next(iter(names))}"
    loss = "an event" if kind == "event" else "a claim"
    loss += "" if label is None else f" of {label!r}"
    return (
        f"{who} overlap just above {peak.low:g}, where their shares add up to {peak.fraction:.6g}, so part "
        f"of {loss} would be ceded twice; mend the terms, or give the cover that applies to what the "
        "other leaves a later priority"
    )


class PriorityLevel:
    """One cedent's treaties of one priority and one ``event``, indexed by the range of loss that they take.

    Parameters
    ----------
    rerouted
        Whether a failed reinsurer's share moves to the others of its placement.
    """

    def __init__(self, rerouted: bool) -> None:
        self.rerouted = rerouted
        self.units: list[list[Treaty]] = []
        self.places: dict[Hashable, int] = {}
        # For each unit, the range that holds all its treaties, and their total share.
        self.lows = array("d")
        self.highs = array("d")
        self.shares = array("d")

    def _with(self, treaty: Treaty) -> tuple[int | None, float, float, float]:
        """The place of the treaty's unit if it has one, and the unit's range and share with the treaty."""
        low, high = _loss_range(treaty)
        place = self.places.get(treaty.placement) if self.rerouted else None
        if place is None:
            return None, low, high, treaty.share
        share = self.shares[place] + treaty.share
        return place, min(low, self.lows[place]), max(high, self.highs[place]), share

    def add(self, treaty: Treaty) -> None:
        """Record a treaty, unchecked."""
        place, low, high, share = self._with(treaty)
        if place is None:
            self.places[treaty.placement] = len(self.units)
            self.units.append([treaty])
            self.lows.append(low)
            self.highs.append(high)
            self.shares.append(share)
        else:
            self.units[place].append(treaty)
            self.lows[place], self.highs[place], self.shares[place] = low, high, share

    def check_new(self, treaty: Treaty, kinds: Mapping[str, str]) -> None:
        """Refuse a treaty that would overlap those recorded, looking only at the ones that it meets."""
        place, low, high, share = self._with(treaty)
        _check_placed(treaty, share)
        if not self.units:
            return
        meets = (np.frombuffer(self.lows) < high) & (np.frombuffer(self.highs) > low)
        own = []
        if place is not None:
            meets[place] = False
            own = self.units[place]
        if share + np.frombuffer(self.shares)[meets].sum() <= WHOLE or meets.sum() > _MOST_RIVALS:
            return
        rivals = [self.units[k] for k in np.flatnonzero(meets)]
        if len(own) + sum(map(len, rivals)) <= _MOST_RIVALS:
            _check_units([*rivals, [*own, treaty]], kinds)

    def check(self, kinds: Mapping[str, str]) -> None:
        """Refuse any overlap among the treaties recorded."""
        if sum(self.shares) > WHOLE:
            for unit, share in zip(self.units, self.shares, strict=True):
                _check_placed(unit[0], share)
            _check_units(self.units, kinds)
