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
MOST_CLIMBS = 12
"""Each gains a factor of about 50 in rarity."""

_SEEN = 12.0  # Effective paths beyond a threshold, with which a pilot can place it.
_SHORT_OF = 1.25  # Aim at this multiple of the tail's chance, to be accurate on both sides of the quantile.


def mixture_for(layout: Layout, goal: Goal, method: str, settings: Options, quick: bool = False) -> Mixture:
    """The model's own law under "crude", and otherwise a mixture that is tuned for the goal."""
    if checks.choice("method", method, METHODS) == "crude":
        return plain(layout)
    return tune(layout, goal, settings, quick)


class Climbed(NamedTuple):
    """A mixture; the threshold that it is tuned for, or −inf; and the chance that the last pilot saw to."""

    mixture: Mixture
    threshold: float
    chance: float


def _deepest_seen(law: WeightedLaw) -> float:
    """The least chance whose tail has enough effective paths."""
    enough = (law.tails > 0) & (law.tails**2 >= _SEEN * (law.weighting.roots**2).cumsum())
    return float(law.tails[enough.argmax()]) if enough.any() else 1.0


def _threshold(law: WeightedLaw, chance: float) -> float:
    """Just short of the quantile. If that is an atom, the atom itself: the shortfall lies beyond it."""
    value = law._at(chance)
    return value if law.is_atom(value) else law._at(min(_SHORT_OF * chance, 1.0))


def climb(
    start: Mixture,
    chance: float,
    pilot: Callable[[Mixture, int], WeightedLaw],
    aimed: Callable[[float, Mixture, int], Mixture],
    settings: Options,
) -> Climbed:
    """Climb to the tail of a quantity that has a given chance, by pilots that each see a little further.

    ``pilot(mixture, step)`` gives a small run's law of the quantity, and ``aimed(threshold, mixture, step)``
    a mixture for the paths above a threshold, given the last one.
    """
    mixture, reached = start, -math.inf
    for step in range(MOST_CLIMBS):
        law = pilot(mixture, step)
        seen = max(_deepest_seen(law), chance)
        threshold = _threshold(law, seen)
        if threshold <= reached or settings.pilot_spent:
            break
        mixture, reached = aimed(threshold, mixture, step), threshold
        if seen == chance:
            break
    return Climbed(mixture, reached, seen)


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
