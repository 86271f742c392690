"""PuLP's part in a sampling run: the audit of default paths, and ``settlement="pulp"``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from netrisk.market._draws import Draws, total_all
from netrisk.market._period import ALIVE, Goal
from netrisk.market.layout import Layout
from netrisk.market.playback import Playback
from netrisk.models.checks import Array
from netrisk.sampling.samplers import PathSampler

AUDITED = 3
"""So many of a run's default paths are settled again by PuLP."""


def _settled(layout: Layout, goal: Goal, draws: Draws, solver: Any) -> tuple[int, float, bool]:
    """The period in which the target fails (or -1), the spillover loss, and whether anyone was
    overcharged.
    """
    total_all(layout.market, draws)
    playback = Playback(layout, draws.totals, solver=solver)
    for period in range(goal.periods):
        playback.close(period, playback.open(period))
        if goal.members @ (playback.companies["failed"] != ALIVE) >= goal.needed:
            return period, playback.spillover(), bool(playback.companies["overcharged"].any())
    return -1, 0.0, False


def audit(layout: Layout, sampler: PathSampler, kept: list[dict[str, Any]], solver: Any) -> list[str]:
    """A warning if PuLP does not reproduce the compiled settlement of the first few kept paths."""
    for path in [path for path in kept if "key" in path][:AUDITED]:
        period, loss, _ = _settled(layout, sampler.goal, sampler.draws(path["key"], path["hit"]), solver)
        hit = path["hit"][0]
        if period != hit["period"] or not math.isclose(
            loss, hit["loss"], rel_tol=1e-6, abs_tol=1e-9 * layout.market.reserves.min()
        ):
            return [
                "the audit failed: PuLP settles a sampled default path differently from the compiled solver"
            ]
    return []


class PulpSampler(PathSampler):
    """Takes every path in which any company fails from another sampler, and lets PuLP decide it."""

    def __init__(self, layout: Layout, goal: Goal, make: Callable[[Goal], PathSampler], solver: Any) -> None:
        super().__init__(layout, goal)
        self.layout, self.solver = layout, solver
        self.inner = make(Goal(np.ones_like(goal.members), 1, goal.periods, True))
        self.cost *= 100
        self.fewest = 1024

    def hits(self, key: int, size: int) -> Array:
        hits = self.inner.hits(key, size)
        for k, hit in enumerate(hits):
            outcome = _settled(self.layout, self.goal, self.draws(key, hits[k : k + 1]), self.solver)
            hit["period"], hit["loss"], hit["overcharged"] = outcome
        return hits[hits["period"] >= 0]

    def draws(self, key: int, hit: Array) -> Draws:
        return self.inner.draws(key, hit)
