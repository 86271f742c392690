"""The arrays of a mixture, as its kernels read them. ``mixture`` explains the parts and fills them."""

from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inline
from netrisk.market.rules._records import Game, record
from netrisk.models.checks import Array

BINS = 16
EDGES = (np.arange(BINS) / 2) ** 2
"""A tilt has one hazard rate in each of these bins. They widen, since a tilted law's tail does."""
MOST_PLANTS = 8
"""In one source. A route that needs more big draws is a tilt."""

COMPONENT = record(floats="share", indices="group0 group1 tilt0 tilt1")
# A group takes at most one choice from each of its units, and their degrees add up to its size, of at most
# ``most``. Its rows of ``sizes`` start at size0. From sum0, ``sums`` holds the table [unit, j] of the sums
# of the products of the odds of all such selections of size j, from that unit on.
GROUP = record(indices="choice0 choice1 most size0 sum0")
SIZE = record(floats="chance coefficient")  # coefficient: the chance over the sum of products
CHOICE = record(floats="odds", indices="part degree closes")  # closes: it is the last choice of its unit
# ``count`` draws of a source, with hazards offset + shape; scale: e^offset; lowest: none is
# below this; tilt: or -1
PART = record(integers="tilt", floats="offset scale lowest", indices="source count shape timing")
SHAPE = record(floats="decay heavy", indices="knot0 knot1")
# Over the knots up to this one: the sums of weight, of weight e^at, and of weight decay e^(decay at).
KNOT = record(floats="at chance light heavy")
# It holds in the periods first:stop. log_normaliser: their sum of log E[z^N]; cap: the most draws in a period
TILT = record(floats="z log_z log_normaliser", indices="source first stop cap resized")
SAME_SIZES, ONE_RATE, RATE_BY_BIN = range(3)  # How a tilt has resized.
NOTABLE = record(floats="hazard", indices="period")
# In a bin: the hazard rate, the tilted cumulative hazard at its start, and log ratio less (1 - rate) h.
RATE = record(floats="rate start intercept")


class Proposal(NamedTuple):
    components: Array  # of COMPONENT
    cumulative: Array  # the components' shares, added up
    groups: Array  # of GROUP
    sizes: Array  # of SIZE
    sums: Array
    choices: Array  # of CHOICE
    parts: Array  # of PART
    shapes: Array  # of SHAPE
    knots: Array  # of KNOT
    timings: Array  # [row, period]: the chance that a plant falls in each period
    tilts: Array  # of TILT
    rates: Array  # [tilt, bin] of RATE
    lowest: Array  # by source: no part plants a hazard below this


class Scratch(NamedTuple):
    part_of: Array  # by source, or -1
    tilt_of: Array
    plants: Array  # by period
    count_law: Array  # one COUNT
    notable: Array  # of NOTABLE: the draws that could have been planted
    firsts: Array  # by source: where its notable draws start
    sums: Array  # [source, period]: its hazards before that period, added up
    part_ratios: Array
    ratios: Array  # by component: its density over the model's
    polynomials: Array  # [3, coefficient]


class Trial(NamedTuple):
    """All that one thread needs to draw paths from a mixture, play them and weigh them."""

    game: Game
    proposal: Proposal
    scratch: Scratch


@inline
def bin_of(hazard: float) -> int:
    return min(int(2 * np.sqrt(hazard)), BINS - 1)


@inline
def tilted_periods(proposal: Proposal, tilt: int) -> tuple[int, int]:
    """The periods of a tilt, or none for the tilt -1."""
    if tilt < 0:
        return 0, 0
    return np.int64(proposal.tilts[tilt].first), np.int64(proposal.tilts[tilt].stop)  # type: ignore[return-value]


@inline
def tilted_count(mean: float, excess: float, z: float) -> tuple[float, float]:
    """The mean and the excess of the law in proportion to P(N = k) z^k, which is of the same family."""
    if excess == -1:
        return mean, excess
    scale = z / (1 - excess * (z - 1))
    return mean * scale, excess * scale
