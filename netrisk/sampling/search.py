"""A random search for the cheapest ways to fail the target, on a path of typical claims.

The IP sees only who is exposed to what. This search also finds the routes that depend on sizes and
on order, such as a storm that breaks the reinsurers and leaves ordinary large claims uncovered.
"""

import math
from typing import NamedTuple

import numpy as np

from netrisk.market._draws import Draws, new_draws, total_all
from netrisk.market._period import Goal, new_state
from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling._survey import HIGHEST_HAZARD, JUMP, shrink_jumps

_TEMPERATURE = 1.5
_SEARCH_WORK = 4e8  # companies and contracts times periods, over all replays


class Corner(NamedTuple):
    """Big draws that fail the target, none of which could be smaller."""

    cost: float  # about -log of the probability
    jumps: Array  # of JUMP, by source

    @property
    def sources(self) -> tuple[int, ...]:
        return tuple(self.jumps["source"].tolist())


def steady_draws(layout: Layout, hazard: float) -> Draws:
    """A path with the usual number of claims, at least one, and every draw at the same hazard."""
    means = np.array([[count.expected for count in source.counts] for source in layout.sources])
    counts = np.maximum(means.round(), means > 0).astype(np.int64)
    draws = new_draws(layout.packed, layout.columns, int(counts.sum()))
    draws.starts[:, 1:] = counts.cumsum().reshape(counts.shape)
    draws.starts[1:, 0] = draws.starts[:-1, -1]
    sizes = [max(source.law.from_hazard(hazard), 0) if hazard else 0 for source in layout.sources]
    draws.values[: counts.sum()] = np.repeat(sizes, counts.sum(axis=1))
    total_all(layout.market, draws)
    return draws


class Search:
    def __init__(self, layout: Layout, goal: Goal, rng: np.random.Generator) -> None:
        self.layout, self.goal, self.rng = layout, goal, rng
        self.draws, self.state = steady_draws(layout, 1.0), new_state(layout.market)
        self.periods = [np.flatnonzero(np.diff(row)) for row in self.draws.starts]
        self.log_draws = np.log(np.maximum(layout.expected_draws, 1e-300))
        self.found: list[Corner] = []

    def _jump(self, source: int, hazard: float, early: bool = False) -> tuple[int, int, int, int, float]:
        periods = self.periods[source]
        return (
            0,
            0,
            source,
            periods[int(len(periods) * self.rng.random() ** (3 if early else 0.7))],
            min(hazard, HIGHEST_HAZARD),
        )

    def _shrunk(self, jumps: Array) -> Corner | None:
        """Shrink the jumps in their order. None if they do not fail the target to begin with."""
        layout = self.layout
        if not shrink_jumps(layout.market, layout.packed, self.state, self.draws, self.goal, jumps):
            return None
        jumps = jumps[jumps["hazard"] > 0]
        jumps = jumps[jumps["source"].argsort()]
        self.found.append(
            Corner(float(np.maximum(jumps["hazard"] - self.log_draws[jumps["source"]], 0.3).sum()), jumps)
        )
        return self.found[-1]

    def _step(self, corner: Corner, source: int, anchor: float) -> Corner | None:
        """Add a source or enlarge one, and shrink it last, so that it can relieve the others."""
        jumps = corner.jumps
        mine = jumps["source"] == source
        hazard = (jumps["hazard"][mine][0] if mine.any() else anchor) + self.rng.exponential(5)
        others = self.rng.permutation(jumps[~mine])
        if self.rng.random() < 0.5:
            for jump in others:
                jump["period"] = self._jump(jump["source"], 0)[3]
            others["hazard"] += 8
        return self._shrunk(np.r_[others, np.array([self._jump(source, hazard, early=True)], JUMP)])

    def run(self, covers: list[frozenset[int]], chances: Array, anchors: Array) -> list[Corner]:
        """Walk from each cover, adding sources with the given chances.

        Return every corner met, cheapest first.
        """
        huge = [np.array([self._jump(f, HIGHEST_HAZARD) for f in sorted(cover)], JUMP) for cover in covers]
        starts = sorted(filter(None, map(self._shrunk, huge)), key=lambda corner: corner.cost)[:4]
        size = max((len(corner.jumps) for corner in starts), default=0)
        replay = self.layout.horizon * (len(self.layout.names) + len(self.layout.treaties))
        affordable = int(_SEARCH_WORK / (12 * (size + 1) * replay))
        steps = min(4 * size * (4 + int(np.count_nonzero(chances))), 1500, affordable)
        picks = self.rng.choice(len(chances), steps, p=chances / chances.sum()) if steps else np.zeros(0, int)
        for step, source in enumerate(picks):
            chain = step % len(starts)
            corner = starts[chain]
            if len(corner.jumps) and self.rng.random() < 0.3:
                source = self.rng.choice(corner.jumps["source"])
            moved = self._step(corner, source, anchors[source])
            if moved and self.rng.random() < math.exp(min((corner.cost - moved.cost) / _TEMPERATURE, 0)):
                starts[chain] = moved
        return sorted(self.found, key=lambda corner: corner.cost)


def distinct(corners: list[Corner], window: float, most: int) -> list[Corner]:
    """The cheapest corners that differ in their sources, or clearly in their sizes."""
    kept: list[Corner] = []
    for corner in corners:
        if corner.cost > corners[0].cost + window or len(kept) == most:
            break
        twins = [other for other in kept if other.sources == corner.sources]
        if len(twins) < 3 and all(
            np.abs(other.jumps["hazard"] - corner.jumps["hazard"]).max(initial=0) > 2 for other in twins
        ):
            kept.append(corner)
    return kept
