"""Make a product serve the spillover too, which can lie mostly with one large and unlikely member.

Such a member is chosen more often, and at times fails by one draw with a heavy tail.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from netrisk.models.checks import Array
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.harms import Curve
from netrisk.sampling.mixture import HeavyWay, Member
from netrisk.sampling.space import Space

HEAVY, LEAST_HEAVY = 0.7, 0.1
"""So many of a path's failing members take a heavy way, at most and at least, if they have one."""
ORDINARY_DEFICIT = 0.05  # Of the margin: about what a failure by several draws leaves.
_EXCESSES = np.arange(0.25, 20.0, 0.5)  # Of a hazard over its threshold, for the mean deficit.
_EXCESS_CHANCES = special.softmax(-_EXCESSES)


def _heavy_ways(space: Space, curves: Sequence[Curve], margin: float) -> tuple[HeavyWay, ...]:
    """The single draws that take a margin. The odds of each are its chance times its mean deficit."""
    ways = []
    for curve in curves:
        hazard = float(curve.hazards_for(np.array([margin]))[0])
        if space.sized[curve.source] and hazard + _EXCESSES[-1] < HIGHEST_COST:
            deficit = (curve.at(hazard + _EXCESSES) - margin) @ _EXCESS_CHANCES
            odds = min(space.expected[curve.source] * np.exp(-hazard), 1.0) * deficit
            if odds > 0:
                ways.append(HeavyWay(curve.source, hazard, float(odds)))
    return tuple(ways)


def _chosen(chances: Array, needed: int) -> Array:
    """About the chance that each member is among those that fail, given that enough do."""
    if np.count_nonzero(chances) <= needed:
        return (chances > 0).astype(float)
    logs = np.log(np.maximum(chances, 1e-300))
    shift = optimize.brentq(lambda x: special.expit(logs + x).sum() - needed, -50, 750, xtol=0.05)
    return special.expit(logs + shift)


def for_spillover(
    space: Space,
    members: Sequence[Member],
    curves: Sequence[Sequence[Curve]],
    margins: Sequence[float],
    needed: int,
) -> tuple[Member, ...]:
    """The members with their heavy ways, and with odds that suit the probability and the spillover alike."""
    chances = np.array([member.chance() for member in members])
    ways = [_heavy_ways(space, own, max(margin, 0.0)) for own, margin in zip(curves, margins, strict=True)]
    heavy = (
        np.array([sum(way.odds for way in own) for own in ways]) / np.maximum(chances, 1e-300) * (chances > 0)
    )
    deficits = heavy + ORDINARY_DEFICIT * np.maximum(margins, 0.0)
    total = _chosen(chances, needed) @ deficits
    if not total > 0:
        return tuple(members)
    shares = np.maximum(
        HEAVY * np.minimum(heavy / total, 1.0),
        LEAST_HEAVY / needed * np.sqrt(heavy / np.maximum(deficits, 1e-300)),
    )
    strengths = np.hypot(1.0, np.maximum(deficits / total - 1, 0.0))
    return tuple(
        replace(
            member,
            walks=tuple(walk._replace(strength=strength) for walk in member.walks),
            ways=own,
            heavy=share,
        )
        for member, own, share, strength in zip(
            members, ways, shares.tolist(), strengths.tolist(), strict=True
        )
    )
