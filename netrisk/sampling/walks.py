"""Make a walk's tables from curves of harm. ``_walks`` has the mathematics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.market.rules._records import Sources
from netrisk.models.checks import Array
from netrisk.sampling._proposal import STEP, WALK
from netrisk.sampling._walks import tabulate
from netrisk.sampling.harms import Curve

HEADROOM = 1.25
"""The top score is so many times the barrier, as a real failure may take more than the walk expects."""
WIDEST = 2.0  # Income that lifts the barrier to more than so many times its least is ignored.
FEWEST_CELLS, CELLS_A_DRAW, MOST_CELLS = 48, 16, 256
"""Rounding errors add up over the draws that a failure needs, so each adds some cells."""
COMPETING = 6.0  # The lattice suits each source whose draws cost no more than this above the cheapest.
_QUANTILES = -np.log((np.arange(256) + 0.5) / 256)
_LEAST_EDGE = 1e-9  # No draw is quite sure to score, so that a fixed count thins like any other.


@dataclass(frozen=True, eq=False)
class Tables:
    """The lattice of a walk. ``steps`` are of STEP, and ``most_draws`` is by source."""

    cell: float
    top: int
    steps: Array
    timed: bool
    length: int  # Its steps, for one period of the anchor.
    numbers: Array
    most_draws: Array

    @cached_property
    def sources(self) -> list[int]:
        return np.flatnonzero(self.most_draws).tolist()

    @cached_property
    def chances(self) -> Array:
        """Of reaching each barrier, from 0 to the highest that can be reached."""
        start = int(self.steps["value"][0]) * (self.top + 2)
        chances = self.numbers[start : start + self.top + 1]
        return chances[: np.count_nonzero(chances)]


class Walk(NamedTuple):
    """Tables, and how they are used. ``_proposal.WALK`` describes the fields."""

    tables: Tables
    offset: float
    usual: float = 0.0
    least: float = -math.inf
    most: float = math.inf
    strength: float = 1.0
    column: int = 0
    aims: Sequence[tuple[float, float]] = ()  # The fraction of the barrier, and the chance.

    @property
    def barrier(self) -> float:
        """In cells, at the usual margin or at the largest that it is meant for."""
        return (min(self.usual, self.most) + self.offset) / self.tables.cell

    @property
    def chance(self) -> float:
        """Of reaching that barrier."""
        whole, chances = min(max(math.ceil(self.barrier), 0), self.tables.top), self.tables.chances
        return float(chances[whole]) if whole < len(chances) else 0.0

    def about(self, usual: float) -> "Walk":
        """The same walk, where margins are counted so that the usual one is this, and not 0."""
        return self._replace(
            usual=usual, offset=self.offset - usual, least=self.least + usual, most=self.most + usual
        )


def _grain(curves: Sequence[Curve], expected: Array, span: float) -> tuple[float, float]:
    """The harm of the smallest draws that cover a span about as cheaply as any, and how many it takes."""
    ways = []
    for curve in curves:
        harms = np.clip(curve.harms, span / MOST_CELLS, span)
        counts = span / harms
        rates = np.minimum(expected[curve.source] * np.exp(-curve.hazards) / counts, 1.0)
        costs = counts * (np.maximum(-np.log(np.maximum(rates, 1e-300)) - 1, 0.0) + 0.1)
        costs[curve.harms < span / MOST_CELLS] = math.inf
        ways.append((costs.min(), harms[costs.argmin()]))
    least = min(cost for cost, _ in ways)
    grain = min(harm for cost, harm in ways if cost <= least + COMPETING)
    return grain, span / grain


def _lattice(curves: Sequence[Curve], expected: Array, span: float, most: int) -> tuple[float, int]:
    """A cell's size, and the top score. The usual draw, such as a capped claim, is whole cells."""
    grain, draws = _grain(curves, expected, span)
    wanted = span * HEADROOM / min(FEWEST_CELLS + CELLS_A_DRAW * draws, most)
    cell = grain / math.floor(grain / wanted) if grain >= wanted else wanted
    return cell, math.ceil(span * HEADROOM / cell)


def span_of(curves: Sequence[Curve], barriers: Array, means: Array) -> float:
    """The harm that a walk must be able to count: about what is left of the barrier in an ordinary path."""
    usual = sum(means[c.source] * np.minimum(c.at(_QUANTILES), barriers.max()).mean() for c in curves)
    left = barriers - (np.cumsum(usual) - usual)
    return max(min(left.max(), WIDEST * left.min()), barriers[0])


def make_walk(
    sources: Sources, curves: Sequence[Sequence[Curve]], barriers: Array, span: float, most_cells: int
) -> Walk | None:
    """The walk that ends once the harm up to some period's end reaches that period's barrier.

    Each source has one curve or, for a timed walk, three: for a draw before the anchor's period, in it and
    after it. The result is None if no draw would score. It has no aims yet.
    """
    laws, periods = sources.counts.rows[sources.count_law], len(barriers)
    slots = len(curves[0])
    cell, top = _lattice([own[slots // 2] for own in curves], laws["mean"].sum(axis=1), span, most_cells)
    flat = [curve for own in curves for curve in own]
    if max(curve.harms[-1] for curve in flat) <= cell / 2:
        return None
    edges = np.full((len(flat), top + 2), np.inf)
    residues = np.empty(len(flat))  # The mean harm of a draw that its score leaves out.
    for k, curve in enumerate(flat):
        edges[k, 1:-1] = np.maximum(curve.hazards_for(cell * (np.arange(top) + 0.5)), _LEAST_EDGE)
        harms = np.minimum(curve.at(_QUANTILES), cell * top)
        residues[k] = (harms - cell * np.round(harms / cell)).mean()
    edges[:, 0] = 0.0

    used = np.array([own[0].source for own in curves])
    when, which = np.nonzero(laws["mean"][used].T)
    anchors = np.arange(periods if slots > 1 else 1)[:, None]
    steps = np.zeros((len(anchors), len(when)), STEP)
    steps["source"], steps["period"] = used[which], when
    steps["edges"] = which * slots + (np.sign(when - anchors) + 1 if slots > 1 else 0)
    own_laws = laws[steps["source"], steps["period"]]
    lasts = np.searchsorted(when, when, side="right") - 1  # A period's drift comes before its first step.
    unscored = (own_laws["mean"] * residues[steps["edges"]]).cumsum(axis=1)[:, lasts]
    drifted = np.round((barriers[when] - barriers[0] - unscored) / cell)
    steps["drift"] = drifted
    steps["drift"][:, 1:] -= steps["drift"][:, :-1].copy()

    steps, own_laws = steps.ravel(), own_laws.ravel()
    kinds = steps["edges"] * len(sources.counts.rows) + sources.count_law[steps["source"], steps["period"]]
    steps["total"] = len(flat) + np.unique(kinds, return_inverse=True)[1]
    steps["value"] = steps["total"].max() + 1 + np.arange(len(steps))
    steps["powers"], free = -1, int(steps["value"][-1]) + 1
    row = np.zeros(1, WALK)
    row["top"], row["steps"] = top, len(when)
    numbers = np.zeros((free + len(flat) * (top + 1)) * (top + 2))
    numbers[: edges.size] = edges.ravel()
    numbers = numbers[: tabulate(row, steps, own_laws, numbers, free) * (top + 2)].copy()
    # Given many scoring draws, a count with an excess has many others too.
    more = np.maximum(own_laws["excess"], 0) * (2 * steps["most"] + 100)
    steps["room"] = np.minimum(own_laws["most"] + more, own_laws["cap"])
    most_draws = np.zeros(len(laws), np.int64)
    np.maximum.at(most_draws, steps["source"], periods * (steps["most"] + steps["room"]))
    return Walk(Tables(cell, top, steps, slots > 1, len(when), numbers, most_draws), float(barriers[0]))
