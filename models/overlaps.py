"""The rule of ``programmes``, that no part of a loss is ceded twice, as linear limits on the shares."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.contracts import Treaty
from netrisk.models.programmes import _loss_range, _terms_per_loss, _yearly_range

Unit = tuple[int, ...]  # The numbers of a placement's treaties under "reroute", and else of one treaty.
_MOST_ROWS = 64  # At one size of loss. Beyond that, aggregate terms are not counted as keeping layers apart.


def _meeting(units: Sequence[Unit], ranges: Sequence[tuple[float, float]]) -> list[list[Unit]]:
    """The largest sets of units whose treaties' ranges share a point."""
    starts = {ranges[k][0] for unit in units for k in unit}
    sets = {
        frozenset(unit for unit in units if any(ranges[k][0] <= point < ranges[k][1] for k in unit))
        for point in starts
    }
    return sorted(sorted(each) for each in sets if not any(each < other for other in sets))


def _together(units: Sequence[Unit], treaties: Sequence[Treaty]) -> Iterator[list[Unit]]:
    """The sets of units that take from one part of one loss. All see it, and have one priority."""
    yearly = [_yearly_range(treaty) for treaty in treaties]
    for met in _meeting(units, [_loss_range(treaty) for treaty in treaties]):
        alike: dict[Hashable, list[Unit]] = defaultdict(list)
        for unit in met:
            terms = {_terms_per_loss(treaties[k]) for k in unit}
            alike[terms.pop() if len(terms) == 1 else unit].append(unit)
        choices = [_meeting(group, yearly) for group in alike.values()]
        if np.prod([float(len(each)) for each in choices]) > _MOST_ROWS:
            yield met
            continue
        for choice in itertools.product(*choices):
            yield [unit for group in choice for unit in group]


def share_limits(treaties: Sequence[Treaty], kinds: Mapping[str, str], rerouted: bool) -> Array:
    """A matrix with matrix @ shares ≤ 1 only if one cedent's treaties do not overlap at those shares.

    ``kinds`` has each label's kind of occurrence. The treaties' own shares are not read.
    """
    placements: dict[Hashable, list[int]] = defaultdict(list)
    for k, treaty in enumerate(treaties):
        placements[treaty.placement if rerouted else k].append(k)
    programmes: dict[Hashable, list[Unit]] = defaultdict(list)
    rows = set()
    for numbers in placements.values():
        first = treaties[numbers[0]]
        programmes[first.priority, first.event].append(tuple(numbers))
        rows.add(tuple((k, 1.0) for k in numbers))
    named = sorted({label for treaty in treaties for label in treaty.covers or () if label in kinds})
    cases = [("claim", None), ("event", None), *((kinds[label], label) for label in named)]
    for units, case in itertools.product(programmes.values(), cases):
        for met in _together([unit for unit in units if treaties[unit[0]].sees(*case)], treaties):
            rows.add(tuple(sorted((k, max(treaties[j].ceded for j in unit)) for unit in met for k in unit)))
    matrix = np.zeros((len(rows), len(treaties)))
    for row, terms in zip(matrix, sorted(rows), strict=True):
        for k, fraction in terms:
            row[k] = fraction
    return matrix
