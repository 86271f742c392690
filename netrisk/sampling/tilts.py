"""Fit the tilts of a component's ordinary draws, where the paths show one beyond doubt."""

import math
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._proposal import BINS
from netrisk.sampling.mixture import Tilt
from netrisk.sampling.packing import count_reach
from netrisk.sampling.space import Space

LEAST_GAIN = 0.02
"""A tilt is used if it raises a path's mean log-likelihood by this much. It cuts the variance by about
twice that, and anything less would not pay for its cost."""
LEAST_GAIN_BY_BIN = 0.05
PRIOR_DRAWS = 4.0
"""A bin's own rate is drawn toward the common one, as if by so many draws."""
LEAST_RATE = 0.01


class Totals(NamedTuple):
    """Means over weighted paths of each source's unplanted draws, in the periods of the tilt."""

    ends: Array  # [source, bin]: the draws whose hazard lies in the bin
    exposures: Array  # [source, bin]: the length of the bin that the draws' hazards pass through
    planted: Array  # by source: the planted draws
    paths: float  # the effective number


def z_for_mean(space: Space, source: int, factor: float) -> float:
    """The tilt that multiplies a source's mean count by a factor, as far as its law allows."""
    if space.fixed[source] or factor <= 1:
        return 1.0
    excess = float(space.excesses[source] @ space.timings[source])
    factor = min(factor, 0.98 / -excess) if excess < 0 else factor
    z = max(factor * (1 + excess) / (1 + factor * excess), 1.0)
    while space.excesses[source].max() >= 0 and count_reach(space, source, z) > space.caps[source].max() > 0:
        z = 1 + 0.9 * (z - 1)
        if z < 1 + 1e-9:
            return 1.0
    return z


def _gain(ends: Array, exposures: Array, rates: Array) -> Array:
    """The mean log-likelihood of hazard rates over that of the rate 1."""
    return ends * np.log(rates) - (rates - 1) * exposures


def fitted_tilts(space: Space, sources: Array, totals: Totals, span: int) -> tuple[Tilt, ...]:
    """A tilt only ever makes draws more numerous or larger, which keeps every weight in its tail small."""
    ends, exposures = totals.ends[sources], totals.exposures[sources]
    counts, hazards = ends.sum(axis=1), exposures.sum(axis=1)
    excess = (space.excesses * space.timings).sum(axis=1)[sources]
    means = np.maximum(space.means[sources, :span].sum(axis=1) + totals.planted[sources] * excess, 1e-300)
    # A gain from noise alone has the mean 1 / (2 paths) for each parameter, and the best of many is larger.
    least = max(LEAST_GAIN, (4 + math.log(len(sources) + 1)) / totals.paths)
    more = np.maximum(counts / means, 1.0)
    count_gains = means * (more * np.log(more) - more + 1) / np.maximum(1 + excess, 1e-3)
    counted = (count_gains > least) & ~space.fixed[sources]
    common = np.clip(counts / np.maximum(hazards, 1e-300), LEAST_RATE, 1.0)
    common_gains = _gain(counts, hazards, common)
    common = np.where(common_gains > least, common, 1.0)
    prior = PRIOR_DRAWS / totals.paths
    by_bin = np.clip((ends + prior) / (exposures + prior / common[:, None]), LEAST_RATE, 1.0)
    further = _gain(ends, exposures, by_bin).sum(axis=1) - _gain(counts, hazards, common)
    binned = further > np.maximum(LEAST_GAIN_BY_BIN, least + (ends > prior).sum(axis=1) / totals.paths)
    resized = (binned | (common < 1)) & space.sized[sources]
    tilts = []
    for k in np.flatnonzero(counted | resized):
        source = int(sources[k])
        rates = np.ones(BINS)
        if resized[k]:
            rates = by_bin[k] if binned[k] else np.full(BINS, common[k])
        tilts.append(Tilt(source, z_for_mean(space, source, more[k]) if counted[k] else 1.0, rates))
    return tuple(tilts)
