"""What the sampler knows of a network's sources: their counts, and hints of how heavy they are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.reach import exposures, spillover_indices
from netrisk.models.checks import Array

FASTEST_DECAY = 0.6
"""Of a plant's heavy tail. It suits a deficit that grows in proportion to the hazard."""
SLOWEST_DECAY = 0.03  # A slower one would mostly draw beyond floating point.
_PROBE = (8.0, 10.0)  # The hazards between which a law's growth is measured: about 1 in 10,000.


@dataclass(frozen=True, eq=False)
class Space:
    """The random inputs of a path.

    Attributes
    ----------
    means, excesses, caps
        [source, period]: each count's mean, its variance over its mean less 1, and its largest value.
    sized
        For each source, whether the size of a draw matters, and not only that it occurs.
    decays
        A planted hazard's excess has this rate, at times, in place of 1. If a deficit grows like
        e^(hazard / index), the rate 1 - 1 / index makes its weighted value constant.
    breadth
        The number of companies that each source strikes, and at least 1.
    random
        The sources that have anything random about them.
    """

    means: Array
    excesses: Array
    caps: Array
    sized: Array
    decays: Array
    breadth: Array
    random: Array

    @cached_property
    def expected(self) -> Array:
        return self.means.sum(axis=1)

    @cached_property
    def timings(self) -> Array:
        """[source, period]: where an unplanted draw falls."""
        return self.means / np.maximum(self.expected, 1e-300)[:, None]

    @cached_property
    def last_periods(self) -> Array:
        """In which each source can have a draw."""
        return self.means.shape[1] - 1 - (self.means[:, ::-1] > 0).argmax(axis=1)

    @cached_property
    def ordinary(self) -> Array:
        """The hazard that a source exceeds about once in a horizon, or 0 if it has fewer draws than that."""
        return np.log(np.maximum(self.expected, 1.0)) * self.sized

    @cached_property
    def lowest(self) -> Array:
        """A plant below this hazard would be lost among the ordinary draws."""
        return np.maximum(self.ordinary - 1.5, 0.0)

    @cached_property
    def least_costs(self) -> list[float]:
        """Minus the log of the chance that a source has any draw at all, roughly."""
        return np.maximum(-np.log(np.maximum(self.expected, 1e-300)), 0.0).tolist()

    @cached_property
    def fixed(self) -> Array:
        """Whether a source's counts are certain."""
        return ((self.excesses == -1) | (self.means == 0)).all(axis=1)


def _growth(layout: Layout, indices: Array) -> Array:
    """The slope of the log of a source's size in its hazard, far out or near 1 in 10,000 if that is more."""
    slopes: dict[object, float] = {}
    for source in layout.sources:
        if source.law not in slopes:
            low, high = source.law.from_hazard(np.array(_PROBE))
            slopes[source.law] = math.log(high / low) / (_PROBE[1] - _PROBE[0]) if low > 0 else 0.0
    local = np.minimum([slopes[source.law] for source in layout.sources], 0.7)
    return np.maximum(local, np.where(indices > 1, 1 / indices, 0.0))


def space_of(layout: Layout, indices: Array | None = None) -> Space:
    """``indices`` are the tail indices of the loss whose mean is wanted, by default the spillover's."""
    sources = layout.board.sources
    rows = sources.counts.rows[sources.count_law]
    growth = _growth(layout, spillover_indices(layout) if indices is None else indices)
    ends = {law: law.support() for law in {source.law for source in layout.sources}}
    sized = np.array([s.table is not None or ends[s.law][0] < ends[s.law][1] for s in layout.sources], bool)
    varies = ((rows["excess"] != -1) & (rows["mean"] > 0)).any(axis=1)
    struck = np.array([source for row in exposures(layout) for source in row], int)
    return Space(
        means=rows["mean"],
        excesses=rows["excess"],
        caps=rows["cap"],
        sized=sized,
        decays=np.clip(np.floor((1 - growth) * 50) / 50, SLOWEST_DECAY, FASTEST_DECAY),
        breadth=np.maximum(np.bincount(struck, minlength=len(sized)), 1),
        random=np.flatnonzero((sized | varies) & (rows["mean"].sum(axis=1) > 0)),
    )
