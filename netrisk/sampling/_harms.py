"""Measure by playing: what a path leaves of each company, and the harm of one more draw of any size.

A company's *margin* is its reserve less its floor. After the companies' comes the goal's own margin: its
threshold less its measure. A draw's *harm* is what it takes from a margin.
"""

import math
from typing import NamedTuple

from netrisk.compiled._jit import inline, inner, kernel
from netrisk.compiled._linking import by_reference
from netrisk.market.rules._period import advance, measured, reset
from netrisk.market.rules._records import FAILURES, record
from netrisk.models.checks import Array
from netrisk.sampling._routes import Search, lay_backdrop, lay_route

PROBE = record(integers="source period", floats="stretch")  # Its ladder is so many times the common one.
# doubt: how far the curve may be from its interpolation, up to the next point; next: that point's place
POINT = record(integers="next", floats="hazard doubt")

SMALL = 0.002
"""Of a margin. Harms are interpolated in the log of the harm plus this, which is exact for a power law."""
LARGE = 2.5  # Of a margin. A greater harm need not be known well.
TOLERANCE = 0.01  # Of a harm.
FINEST = 0.01  # In hazard.
_LARGEST = 1e300
_UNSEEN = 0.02  # A curve can meet its interpolation by chance, so this share of its rise stays in doubt.


class Tracing(NamedTuple):
    probes: Array  # of PROBE
    columns: Array  # [probe, column]: the margins that are read
    scales: Array  # by margin: about its size
    ladder: Array  # the hazards that are tried first
    margins: Array  # out, [period, margin]: with no further draw
    now: Array  # scratch, likewise
    points: Array  # out, [probe, point] of POINT, in no order. Those that are not used keep the hazard NaN.
    harms: Array  # out, [probe, point, column]


@inner
def _play(search: Search, elements: Array, margins: Array) -> None:
    game = search.game
    lay_route(search, elements, 1.0)
    reset(game)
    for period in range(margins.shape[0]):
        advance(game, period)
        for c, company in enumerate(game.state.companies):
            margins[period, c] = company.reserve - game.goal.floors[c]
    left = 0.0
    if game.goal.measure != FAILURES:
        left = game.goal.threshold - measured(game, game.goal.measure)
    margins[:, -1] = left


@inner
def _measure(
    search: Search, tracing: Tracing, elements: Array, probe: int, point: int, hazard: float
) -> None:
    """The harm is read at the horizon or, as a company's books then close, when its margin is gone."""
    elements[0].cost = hazard - math.log(search.backdrop.expected[elements[0].source])
    _play(search, elements, tracing.now)
    tracing.points[probe, point].hazard = hazard
    for k, column in enumerate(tracing.columns[probe]):
        period = 0
        while period + 1 < tracing.now.shape[0] and tracing.now[period, column] > 0:
            period += 1
        harm = tracing.margins[period, column] - tracing.now[period, column]
        tracing.harms[probe, point, k] = harm if harm < _LARGEST else _LARGEST


@inline
def _gap(one: float, other: float, scale: float) -> float:
    one, other = min(one / scale, LARGE), min(other / scale, LARGE)
    return abs(one - other) / (max(abs(one), abs(other)) + 10 * SMALL)


@inner
def _doubt(tracing: Tracing, probe: int, low: int, middle: int, high: int) -> float:
    """Of the two halves of an interval or, if ``middle`` is -1, of one that has not been halved."""
    harms, doubt = tracing.harms[probe], 0.0
    for k, column in enumerate(tracing.columns[probe]):
        scale = tracing.scales[column]
        rise = _gap(harms[low, k], harms[high, k], scale)
        if middle < 0:
            doubt = max(doubt, rise)
        else:
            shift = SMALL * scale - min(harms[0, k], harms[low, k], harms[high, k], 0.0)
            guess = math.sqrt(harms[low, k] + shift) * math.sqrt(harms[high, k] + shift) - shift
            doubt = max(doubt, _gap(guess, harms[middle, k], scale), _UNSEEN * rise)
    return doubt


@inner
def _trace(search: Search, tracing: Tracing, elements: Array, probe: int) -> None:
    """Climb the ladder, and then halve the interval that is most in doubt, again and again."""
    points = tracing.points[probe]
    for k, hazard in enumerate(tracing.ladder):
        _measure(search, tracing, elements, probe, k, hazard * tracing.probes[probe].stretch)
        points[k].doubt = 0.0
        if k:
            points[k - 1].next, points[k - 1].doubt = k, _doubt(tracing, probe, k - 1, -1, k)
    for new in range(tracing.ladder.size, points.size):
        low, worst = -1, 0.0
        for k in range(new):
            if points[k].doubt > TOLERANCE:
                width = points[points[k].next].hazard - points[k].hazard
                if width > FINEST and points[k].doubt * width > worst:
                    low, worst = k, points[k].doubt * width
        if low < 0:
            return
        high = points[low].next
        _measure(search, tracing, elements, probe, new, (points[low].hazard + points[high].hazard) / 2)
        points[low].next, points[new].next = new, high
        doubt = _doubt(tracing, probe, low, new, high)
        points[low].doubt = min(doubt, _doubt(tracing, probe, low, -1, new))
        points[new].doubt = min(doubt, _doubt(tracing, probe, new, -1, high))


@kernel
def trace_harms(whole: Search, elements: Array, bundle: Tracing) -> None:
    """Trace each probe's harms on top of ``elements[1:]``. The first element is scratch, for a jump.

    With no probes, the game is left with the path that has those elements.
    """
    search, tracing = by_reference(whole), by_reference(bundle)
    lay_backdrop(search, elements)
    _play(search, elements[1:], tracing.margins)
    for number, probe in enumerate(tracing.probes):
        elements[0].source, elements[0].period = probe.source, probe.period
        _trace(search, tracing, elements, number)
