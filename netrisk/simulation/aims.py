"""Which mixture to draw from: for a failure, for a tail that must first be found, or for another network."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.weighted import WeightedLaw
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.models import checks
from netrisk.sampling.mixture import Mixture, plain
from netrisk.sampling.pilot import tune

METHODS = ("auto", "crude")
PLAIN_SHARE = 0.3
"""Of the paths of a sample that must serve every question. No weight is then much above its inverse."""
MOST_CLIMBS = 40
"""Each gains a factor of 50 or more in rarity."""

_SEEN = 12.0  # Effective paths beyond a threshold, with which a pilot can place it.
_SHORT_OF = 1.25  # Aim at this multiple of the tail's chance, to be accurate on both sides of the quantile.
_IN_SIGHT = 30.0  # A pilot sees a tail that is so many times rarer than the one at which it is aimed.
_BASELINE = 10.0  # The ratio of the chances at the two points from which a tail is extrapolated.
_LONGEST_LEAP = 30.0  # In the log of the quantity.
_LEAST_BOLDNESS = 0.1  # Each leap that goes too far halves the later ones. Below this there are no more.


def mixture_for(layout: Layout, goal: Goal, method: str, settings: Options, quick: bool = False) -> Mixture:
    """The model's own law under "crude", and otherwise a mixture that is tuned for the goal."""
    if checks.choice("method", method, METHODS) == "crude":
        return plain(layout)
    return tune(layout, goal, settings, quick)


class Climbed(NamedTuple):
    """A mixture, and the threshold that it is tuned for or −inf. The last pilot's law reaches to a chance."""

    mixture: Mixture
    threshold: float
    law: WeightedLaw
    chance: float


def _deepest_seen(law: WeightedLaw) -> float:
    """The least chance whose tail has enough effective paths. In logs, 1e-300 squares safely."""
    with np.errstate(divide="ignore"):
        squares = np.logaddexp.accumulate(2 * np.log(law.weighting.roots))
        enough = (law.tails > 0) & (2 * np.log(law.tails) >= math.log(_SEEN) + squares)
    return float(law.tails[enough.argmax()]) if enough.any() else 1.0


def _threshold(law: WeightedLaw, chance: float) -> float:
    """Just short of the quantile. If that is an atom, the atom itself: the shortfall lies beyond it."""
    value = law._at(chance)
    return value if law.is_atom(value) else law._at(min(_SHORT_OF * chance, 1.0))


def _leap(law: WeightedLaw, seen: float, chance: float) -> float:
    """By how much the log of the quantile rises from the chance ``seen`` to within sight of ``chance``.

    That log is taken as linear in the log of the hazard. This is right for light tails, and falls short for
    heavy ones, which costs only another step.
    """
    chances = np.array([_BASELINE * seen, seen, _IN_SIGHT * chance])
    near, far = law._at(chances[0]), law._at(seen)
    if not (1 > chances[0] > seen > chances[2] and 0 < near < far < math.inf) or law.is_atom(far):
        return 0.0
    rises = np.diff(np.log(-np.log(chances)))
    return min(math.log(far / near) * rises[1] / rises[0], _LONGEST_LEAP)


class Step(NamedTuple):
    """What a climb wants a mixture for: the paths above a threshold, which the ``last`` mixture found."""

    threshold: float
    last: Mixture
    number: int
    is_atom: bool
    is_final: bool


def climb(
    start: Mixture,
    chance: float,
    pilot: Callable[[Mixture, int], WeightedLaw],
    aimed: Callable[[Step], Mixture],
    settings: Options,
) -> Climbed:
    """Climb to the tail of a quantity that has a given chance, by pilots that each see a little further.

    ``pilot(mixture, number)`` gives a small run's law of the quantity, and ``aimed`` tunes a mixture. While
    the tail is far away, a step leaps beyond what was seen, and is taken back if that goes too far.
    """
    mixture, reached, law, boldness = start, -math.inf, pilot(start, 0), 1.0
    for number in range(MOST_CLIMBS):
        seen = max(_deepest_seen(law), chance)
        threshold = _threshold(law, seen)
        if threshold <= reached or settings.pilot_spent:
            break
        leap = boldness * _leap(law, seen, chance) if boldness > _LEAST_BOLDNESS else 0.0
        step = Step(threshold * math.exp(leap), mixture, number, law.is_atom(threshold), seen == chance)
        further = aimed(step)
        if step.is_final or settings.pilot_spent:
            return Climbed(further, step.threshold, law, seen)
        beyond = pilot(further, number + 1)
        if leap and beyond.chance_above(step.threshold) < _SHORT_OF * chance:
            boldness /= 2
        else:
            mixture, reached, law = further, step.threshold, beyond
    return Climbed(mixture, reached, law, seen)


def why_unlike(layout: Layout, other: Layout) -> str:
    """Why one key does not give two layouts the same losses, or an empty text if it does."""
    for own, theirs in zip(layout.sources, other.sources, strict=False):
        if own.key != theirs.key:
            return f"it has {theirs.label} in the place of {own.label}"
        if own.counts != theirs.counts:
            return f"it has another horizon, or another number of losses from {own.label}"
        if (own.table is None) != (theirs.table is None):
            return f"only one of the two has a table for {own.label}"
    shared = min(len(layout.sources), len(other.sources))
    if odd := layout.sources[shared:] + other.sources[shared:]:
        return f"only one of the two has {odd[0].label}"
    mine, theirs_cells = (each.board.catalogue.cells for each in (layout, other))
    if len(mine) != len(theirs_cells) or any(
        (mine[n] != theirs_cells[n]).any() for n in mine.dtype.names or ()
    ):
        return "its loss tables have other events or other chances"
    return ""


def carried_over(mixture: Mixture, layout: Layout, other: Layout) -> Mixture:
    """A layout's mixture as one of another, which draws the same losses unless ``why_unlike`` objects."""
    own, tuned = other.board.catalogue, mixture.catalogue
    relevance = np.array(
        [tuned.relevance[layout.index[n]] if n in layout.index else 0.0 for n in other.names]
    )
    perils = own.perils.copy()
    perils["cell0"], perils["cell1"] = tuned.perils["cell0"], tuned.perils["cell1"]
    return replace(mixture, catalogue=own._replace(perils=perils, cells=tuned.cells, relevance=relevance))
