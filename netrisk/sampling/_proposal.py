"""The arrays of a mixture, as its kernels read them. ``mixture`` explains the parts and fills them."""

from typing import NamedTuple

import numpy as np

from netrisk.compiled._jit import inline
from netrisk.market.rules._records import Game, record
from netrisk.models.checks import Array

BINS = 16
EDGES = (np.arange(BINS) / 2) ** 2
"""A tilt has one hazard rate in each of these bins. They widen, since a tilted law's tail does."""

# Its plants are ``choices`` that it always takes, and its guard takes one of its own with the chance
# ``guard``. lead and product: rows of ``products``, or -1
COMPONENT = record(
    floats="share guard", integers="lead product", indices="plant0 plant1 guard0 guard1 tilt0 tilt1"
)
CHOICE = record(floats="chance", indices="part")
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

# ``needed`` of ``size`` members are made to fail, or with the chance ``more`` one further. Each band of the
# anchor source's largest hazard has its own run of members, from member0. band0:band1 are the bands' edges.
# own: the row of ``owned`` that is left out when the margins are played, or -1 if they are not
PRODUCT = record(floats="more", integers="own anchor", indices="needed size member0 band0 band1")
# With the chance ``heavy`` it fails by one of its choices, and otherwise by one of its walks.
MEMBER = record(floats="heavy", indices="company walk0 walk1 choice0 choice1")
# Its barrier, in cells, is (margin + offset) / cell. The margin is played, or else it is ``usual``. The walk
# is used for margins above ``least`` and up to ``most``. Its rows have top + 2 numbers each, from ``base``.
# It has ``steps`` steps from step0 or, if timed, so many for each period in which the anchor can fall.
WALK = record(
    floats="cell offset usual least most strength",
    integers="base top step0 steps timed",
    indices="aim0 aim1 column",
)
# One source in one period. ``drift`` is added to the barrier first. The rows of the walk: edges, the hazard
# from which a draw has each score; powers, and those after it, the law of the total of 0, 1, ... ``deepest``
# scoring draws; total, the law of the step's score; value, the chance of reaching each barrier from here on.
# scoring: the chance that a draw scores; most: the most that do; room: the most that do not
STEP = record(floats="scoring", integers="source period drift edges powers deepest total value most room")
AIM = record(floats="fraction chance")  # With this chance, the walk reaches this fraction of its barrier.
# Of one source in one period: the row of ``steps`` that has chosen its total score
SCORE = record(integers="step score")
# odds: about its chance of failing; failing: its ratio times that; reached: of its barrier, by its walk
STANDING = record(floats="odds failing reached", integers="walk")


class Proposal(NamedTuple):
    components: Array  # of COMPONENT
    cumulative: Array  # the components' shares, added up
    choices: Array  # of CHOICE
    parts: Array  # of PART
    shapes: Array  # of SHAPE
    knots: Array  # of KNOT
    timings: Array  # [row, period]: the chance that a plant falls in each period
    tilts: Array  # of TILT
    rates: Array  # [tilt, bin] of RATE
    lowest: Array  # by source: no part plants a hazard below this
    products: Array  # of PRODUCT
    bands: Array
    owned: Array  # [row, source]: whether the source is a member's own
    members: Array  # of MEMBER
    walks: Array  # of WALK
    steps: Array  # of STEP
    aims: Array  # of AIM
    numbers: Array  # the walks' rows


class Scratch(NamedTuple):
    part_of: Array  # by source, or -1
    tilt_of: Array
    walk_of: Array
    scores: Array  # [source, period] of SCORE
    plants: Array  # by period
    count_law: Array  # one COUNT
    notable: Array  # of NOTABLE: the draws that could have been planted
    firsts: Array  # by source: where its notable draws start
    sums: Array  # [source, period]: its hazards before that period, added up
    part_ratios: Array
    ratios: Array  # by component: its density over the model's
    polynomials: Array  # [2, coefficient]
    product_ratios: Array  # by product, or -1 if it has not been worked out for this path
    margins: Array  # [row of ``owned``, company]: what the shared draws leave of it, less its first reserve
    played: Array  # by row of ``owned``: whether its margins are those of this path
    standings: Array  # by member of one product: of STANDING
    selections: Array  # [member, j]: the sum of the products of j odds, from that member on


class Trial(NamedTuple):
    """All that one thread needs to draw paths from a mixture, play them and weigh them."""

    game: Game
    side: Game  # on which the shared draws are played alone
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
