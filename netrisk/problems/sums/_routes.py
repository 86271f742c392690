"""Draw all the terms of a sum but its largest, from laws that are tilted bin by bin."""

import math
from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inline, kernel
from netrisk.compiled._lanes import LANES, greater, lesser, load, store
from netrisk.compiled._special import fast_log
from netrisk.engine._random import seek, uniform
from netrisk.models._laws import Laws, fill_values
from netrisk.models.checks import Array

CHUNK = 256
"""Terms are drawn so many at a time."""

TOTAL, OWN_HAZARD, OWN, BEFORE, AFTER, TOP_HAZARD, TOP_LINE = range(7)
"""The rows of a summary: the terms' total; the largest hazard in the line of the missing term; the
largest centred term in that line, in the lines before it and in those after; and the largest hazard
of all, with its line."""


class Bins(NamedTuple):
    tails: Array  # [line, bin + 1]: the nominal chance to reach each bin, falling to 0
    sizes: Array  # [line, bin]: the size that stands for the bin in a tilt
    centres: Array  # [line]: taken off a term before it is compared with a cap or with other terms
    caps: Array  # [route], padded to whole blocks: the centred size at which the tilt stops rising
    cumulative: Array  # [route, line, bin]: the tilted law


@inline
def _bin_at(cumulative: Array, u: float) -> int:
    """The first bin whose cumulative chance is above u."""
    low, size = 0, cumulative.size
    while size > 1:  # The comparison selects a value, and is no branch to mispredict.
        half = size >> 1
        low = low + half if cumulative[np.uint64(low + half - 1)] <= u else low
        size -= half
    return low


@kernel
def draw_others(
    laws: Laws,
    bins: Bins,
    routes: Array,
    missing: Array,
    counts: Array,
    key: int,
    stream: Array,
    scratch: Array,
    summary: Array,
    capped: Array,
) -> None:
    """Sample k draws ``counts[k, line]`` terms by ``routes[k]``; its largest is in line ``missing[k]``.

    Fills ``summary[:, k]``, and adds to ``capped[k, route]`` the bin sizes cut at each route's cap.
    ``scratch`` has two rows of ``CHUNK``.
    """
    hazards, values = scratch[0], scratch[1]
    for k in range(routes.size):
        seek(stream, key, k)
        sums = capped[k]
        total, top, top_line = 0.0, 0.0, 0
        before, after = -math.inf, -math.inf
        for line in range(counts.shape[1]):
            cumulative, centre = bins.cumulative[routes[k], line], bins.centres[line]
            highest, largest = 0.0, -math.inf
            for start in range(0, counts[k, line], CHUNK):
                size = min(CHUNK, counts[k, line] - start)
                for term in range(size):
                    at = _bin_at(cumulative, uniform(stream))
                    beyond = bins.tails[line, at + 1]
                    hazards[term] = beyond + uniform(stream) * (bins.tails[line, at] - beyond)
                    for route in range(0, sums.size, LANES):
                        cut = lesser(load(bins.caps, route) + centre, bins.sizes[line, at])
                        store(sums, route, load(sums, route) + cut)
                for term in range(0, size, LANES):
                    store(hazards, term, greater(0.0 - fast_log(greater(load(hazards, term), 1e-300)), 1e-17))
                fill_values(laws, line, hazards, values, 0, size)
                for term in range(size):
                    total += values[term]
                    highest = greater(hazards[term], highest)
                    largest = greater(values[term], largest)
            if highest > top:
                top, top_line = highest, line
            if line < missing[k]:
                before = max(before, largest - centre)
            elif line > missing[k]:
                after = max(after, largest - centre)
            else:
                summary[OWN_HAZARD, k], summary[OWN, k] = highest, largest - centre
        summary[TOTAL, k], summary[BEFORE, k], summary[AFTER, k] = total, before, after
        summary[TOP_HAZARD, k], summary[TOP_LINE, k] = top, top_line
