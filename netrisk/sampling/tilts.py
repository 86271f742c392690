"""Fit the tilts of a component's ordinary draws, where the paths show one beyond doubt."""

import math

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._proposal import BINS, EDGES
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
WHOLE_HORIZON = 1.1
"""A tilt ends before the horizon only if its gain is then so many times greater."""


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


def count_gains(means: Array, more: Array, excesses: Array) -> Array:
    """About the mean log-likelihood of counts whose means are ``more`` times their own."""
    return means * (more * np.log(more) - more + 1) / np.maximum(1 + excesses, 1e-3)


def _gain(ends: Array, exposures: Array, rates: Array) -> Array:
    """The mean log-likelihood of hazard rates over that of the rate 1."""
    return ends * np.log(rates) - (rates - 1) * exposures


def _by_bin(totals: Array, common: float, paths: float, least: float) -> Array | None:
    """A hazard rate for each bin, if that fits clearly better than one for all."""
    ends, prior = totals["ends"].sum(axis=0), PRIOR_DRAWS / paths
    exposures = totals["reach"].sum(axis=0)
    exposures[:-1] += (ends.sum() - ends.cumsum())[:-1] * np.diff(EDGES)  # The draws that pass through.
    rates = np.clip((ends + prior) / (exposures + prior / common), LEAST_RATE, 1.0)
    further = (_gain(ends, exposures, rates) - _gain(ends, exposures, np.array(common))).sum()
    return rates if further > max(LEAST_GAIN_BY_BIN, least + (ends > prior).sum() / paths) else None


def fitted_tilts(
    space: Space, sources: Array, totals: Array, planted: Array, paths: float
) -> tuple[Tilt, ...]:
    """Each source's tilt, over as many of the first periods as fits best.

    ``totals`` are those of ``add_up``, from so many effective paths, and ``planted`` is each source's
    number of plants. A tilt only ever makes draws more numerous or larger, so no weight in a tail is large.
    """
    totals = totals[sources]
    counts = totals["ends"].sum(axis=2).cumsum(axis=1)  # [source, last period]
    hazards = (totals["ends"] @ EDGES + totals["reach"].sum(axis=2)).cumsum(axis=1)
    excess = (space.excesses * space.timings).sum(axis=1)[sources, None]
    means = space.means[sources] + planted[sources, None] * excess * space.timings[sources]
    means = np.maximum(means.cumsum(axis=1), 1e-300)
    more = np.where(space.fixed[sources, None], 1.0, np.maximum(counts / means, 1.0))
    common = np.where(space.sized[sources, None], counts / np.maximum(hazards, 1e-300), 1.0).clip(
        LEAST_RATE, 1
    )
    gains = np.array([count_gains(means, more, excess), _gain(counts, hazards, common)])
    # A gain from noise alone has the mean 1 / (2 paths) for each parameter, and the best of many is larger.
    least = max(LEAST_GAIN, (4 + math.log(len(sources) + 1)) / paths)
    both = gains.sum(axis=0)
    both[:, -1] = both[:, -1] * WHOLE_HORIZON + least
    lasts, tilts = both.argmax(axis=1), []
    for k in np.flatnonzero(gains.sum(axis=0).max(axis=1) > least / 2).tolist():
        source, last = int(sources[k]), int(lasts[k])
        counted, resized = gains[:, k, last] > least
        rate = float(common[k, last]) if resized else 1.0
        rates = _by_bin(totals[k, : last + 1], rate, paths, least) if space.sized[source] else None
        if counted or resized or rates is not None:
            z = z_for_mean(space, source, float(more[k, last])) if counted else 1.0
            tilts.append(Tilt(source, z, np.full(BINS, rate) if rates is None else rates, 0, last + 1))
    return tuple(tilts)
