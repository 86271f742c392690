"""Laws made of atoms and continuous stretches, laid out as ``_laws.PIECES`` describes."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from netrisk.models import _laws
from netrisk.models.checks import Array
from netrisk.models.law import Distribution, Form, Formed, Parts, Stretch, merged
from netrisk.models.tabulation import difference, quietly, tabulate

_BULK = np.array(
    [1e-9, 1e-4, 0.02, 0.16, 0.5, 0.84, 0.98, 1 - 1e-4, 1 - 1e-9]
)  # Quantiles that outline a law.
_NEGLIGIBLE = 1e-305  # A piece with less chance than this is beyond the range of a double.
_SLIVER = 1e-6  # An overlap narrower than this share of its place is too narrow for a table.
_HAZARD_STEPS = np.r_[0, np.geomspace(1e-14, 0.25, 90), np.arange(0.5, 40, 0.25), np.arange(40, 601, 2)]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Composite(Distribution):
    """A law that is given by its ``_parts``."""

    @cached_property
    def _assembled(self) -> Form:
        return assemble(self._parts)

    def _form(self) -> Form:
        return self._assembled

    def mean(self) -> float:
        return mean_of(self._parts, self.tail_index)


def weighted(terms: Iterable[tuple[float, Parts]]) -> Parts:
    """The sum of several laws' parts, each times a weight."""
    kept = [(weight, parts) for weight, parts in terms if weight > 0]
    return Parts(
        np.concatenate([parts.values for _, parts in kept]),
        np.concatenate([weight * parts.chances for weight, parts in kept]),
        tuple(s._replace(weight=weight * s.weight) for weight, parts in kept for s in parts.stretches),
    )


def between(parts: Parts, low: float, high: float) -> Parts:
    """What lies strictly between two values."""
    inside = (parts.values > low) & (parts.values < high)
    cut = (s._replace(low=max(s.low, low), high=min(s.high, high)) for s in parts.stretches)
    return Parts(parts.values[inside], parts.chances[inside], tuple(s for s in cut if s.low < s.high))


def shifted(parts: Parts, by: float) -> Parts:
    """The parts of X + ``by``."""
    stretches = []
    for weight, law, low, high in parts.stretches:
        form = law._form()
        stretches.append(Stretch(weight, Formed(form._replace(loc=form.loc + by)), low + by, high + by))
    return Parts(parts.values + by, parts.chances, tuple(stretches))


def mean_of(parts: Parts, tail_index: float) -> float:
    """The mean, by quadrature over each stretch's hazard."""
    total = float(parts.values @ parts.chances)
    for weight, law, low, high in parts.stretches:
        start, stop = law.hazard([low, high])
        if math.isinf(high) and tail_index <= 1:
            return math.inf
        if math.isinf(start):
            continue
        knots = np.logaddexp(0, law._form().table[:, 1])  # A table may bend sharply at its nodes.
        steps = np.unique(
            np.clip(np.r_[start + _HAZARD_STEPS, knots], start, min(stop, start + _HAZARD_STEPS[-1]))
        )
        half = np.diff(steps)[:, None] / 2
        hazards = np.maximum(steps[:-1, None] + half * (1 + _NODES), _NEGLIGIBLE)
        values = np.clip(law.from_hazard(hazards), max(low, -_laws.LARGEST), min(high, _laws.LARGEST))
        total += weight * float(np.sum(half * _WEIGHTS * values * np.exp(-hazards)))
        if math.isinf(high) and math.isfinite(tail_index):  # The rest of a power law, in closed form.
            last = min(float(law.from_hazard(steps[-1])), _laws.LARGEST)
            total += weight * last * math.exp(-steps[-1]) * tail_index / (tail_index - 1)
    return total


def assemble(parts: Parts) -> Form:
    """The compiled form of a law, whose parts are scaled to total 1."""
    values, chances = merged(parts.values, parts.chances)
    with quietly():
        stretches = _disjoint(parts.stretches)
    if not values.size and len(stretches) == 1:
        _, law, low, high = stretches[0]
        if law.hazard(low) == 0 and law.hazard(high) == math.inf:
            return law._form()
    # A row for each piece: lowest value, highest value, chance, stretch, and its law's hazard at each end.
    blank = np.zeros(len(values))
    rows = [np.column_stack([values, values, chances, blank + _laws.ATOM, blank, blank])]
    for number, (weight, law, low, high) in enumerate(stretches):
        edges = np.r_[low, values[(values > low) & (values < high)], high]
        hazards = law.hazard(edges)
        chance = weight * _chance(hazards[:-1], hazards[1:])
        which = np.full(len(chance), number)
        rows.append(np.column_stack([edges[:-1], edges[1:], chance, which, hazards[:-1], hazards[1:]]))
    pieces = np.concatenate(rows)
    pieces = pieces[pieces[:, 2] > _NEGLIGIBLE]
    return _laid_out(pieces[np.lexsort((pieces[:, 1], pieces[:, 0]))], stretches)


def _chance(start: Array | float, stop: Array | float) -> Array:
    """The chance that a unit exponential lies between two hazards."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(-np.exp(np.negative(start)) * np.expm1(np.subtract(start, stop)))


def _laid_out(pieces: Array, stretches: Sequence[Stretch]) -> Form:
    low, high, chance, which, start, stop = pieces.T
    count, total = len(pieces), chance.sum()
    before = np.r_[0, np.cumsum(chance)[:-1]]
    onward = np.cumsum(chance[::-1])[::-1]
    with np.errstate(all="ignore"):  # Each form keeps its digits in one tail.
        hazards = np.where(before < onward, -np.log1p(-before / total), -np.log(onward / total))
    hazards = np.maximum.accumulate(hazards)

    cells = 2 * count
    per_hazard = cells / (hazards[-1] + 1)
    cell_of = np.floor(hazards * per_hazard)
    firsts = np.maximum(np.searchsorted(cell_of, np.arange(cells + 1), "left") - 1, 0)
    lasts = np.searchsorted(cell_of, np.arange(cells + 1), "right") - 1
    guide = np.column_stack([firsts, lasts, np.zeros(cells + 1)])

    smooth = np.flatnonzero(which != _laws.ATOM)
    links = np.full(count, float(_laws.ATOM))
    links[smooth] = count + 1 + len(guide) + 4 * np.arange(len(smooth))
    heads = np.column_stack([np.r_[low, high[-1]], np.r_[hazards, math.inf], np.r_[links, _laws.ATOM]])

    forms = [stretch.law._form() for stretch in stretches]
    ends = len(heads) + len(guide) + 4 * len(smooth) + np.cumsum([0, *(len(form.table) for form in forms)])
    laws = np.array([(*ends[k : k + 2], *form[:5], 0) for k, form in enumerate(forms)]).reshape(-1, 8)
    owner = which[smooth].astype(int)
    scale = np.array([stretch.weight for stretch in stretches])[owner]
    weight = scale * np.exp(-start[smooth]) / onward[smooth]
    rest = (np.r_[onward[1:], 0][smooth] - scale * np.exp(-stop[smooth])) / onward[smooth]
    linked = np.column_stack([high[smooth], weight, rest, start[smooth], laws[owner]]).reshape(-1, 3)
    table = np.concatenate([heads, guide, linked, *(form.table for form in forms)])
    return Form(_laws.PIECES, 0.0, 1.0, count, per_hazard, table)


def _disjoint(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The same sum as stretches that do not overlap, in rising order."""
    disjoint = []
    for low, high in pairwise(sorted({end for s in stretches for end in (s.low, s.high)})):
        here = [s._replace(low=low, high=high) for s in stretches if s.low <= low and high <= s.high]
        chances = [s.weight * float(_chance(*s.law.hazard([low, high]))) for s in here]
        here = [s for s, chance in zip(here, chances, strict=True) if chance > _NEGLIGIBLE]
        if len(here) == 1:
            disjoint.append(here[0])
        elif here and high - low < _SLIVER * min(abs(low), abs(high)):
            even = Form(_laws.LOMAX, low, low - high, -1.0)
            disjoint.append(Stretch(sum(chances), Formed(even), low, high))
        elif here:
            disjoint.append(Stretch(sum(chances), Formed(_blend(here, low, high)), low, high))
    return disjoint


def _blend(stretches: Sequence[Stretch], low: float, high: float) -> Form:
    """The table of the sum of stretches that all run from low to high."""
    ends = [stretch.law.hazard([low, high]) for stretch in stretches]

    def chances(x: Array) -> tuple[Array, Array, Array]:
        below, above, rounding = np.zeros_like(x), np.zeros_like(x), np.zeros((2, len(x)))
        log_density = np.full_like(x, -math.inf)
        for (weight, law, _, _), (start, stop) in zip(stretches, ends, strict=True):
            hazard = law.hazard(x)
            below += weight * _chance(start, hazard)
            above += weight * _chance(hazard, stop)
            for side, end in enumerate((start, stop)):  # A cut end is a difference of two hazards.
                rounding[side] += weight * end * math.exp(-end) if math.isfinite(end) else 0.0
            log_density = np.logaddexp(log_density, math.log(weight) + law._evaluate(_laws.LOG_DENSITY, x))
        lost = np.isnan(difference(np.array([below, above]) + rounding, rounding)).any(axis=0)
        return np.where(lost, np.nan, below), above, log_density

    marks = np.concatenate(
        [
            stretch.law.from_hazard(start - np.log1p(_BULK * np.expm1(start - stop)))
            for stretch, (start, stop) in zip(stretches, ends, strict=True)
        ]
    )
    return tabulate("the mixture", chances, low, high, np.clip(marks, -_laws.LARGEST, _laws.LARGEST))
