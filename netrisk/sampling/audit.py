"""PuLP's part in a sampling run: the audit of default paths, and ``settlement="pulp"``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game, Goal
from netrisk.market.scenarios.playback import Playback
from netrisk.models.checks import Array
from netrisk.sampling.samplers import PathSampler

AUDITED = 3
"""So many of a run's default paths are settled again by PuLP."""
_PULP_COST = 100  # In compiled paths.


def _settled(game: Game, goal: Goal, solver: Any) -> tuple[int, float, bool]:
    """The period in which the target fails (or -1), the spillover loss, and whether anyone was
    overcharged.
    """
    game.goal.members[:], game.goal.floors[:] = goal.members, goal.floors
    playback = Playback(game._replace(goal=game.goal._replace(needed=int(goal.needed))), solver)
    period = playback.play()
    return period, playback.spillover(), bool(playback.companies["overcharged"].any())


def audit(layout: Layout, sampler: PathSampler, kept: list[dict[str, Any]], solver: Any) -> list[str]:
    """A warning if PuLP does not reproduce the compiled settlement of the first few kept paths."""
    for path in [path for path in kept if "key" in path][:AUDITED]:
        hit = path["hit"][0]
        period, loss, _ = _settled(sampler.path(path["key"], int(hit["sample"])), sampler.goal, solver)
        rounding = 1e-9 * layout.market.reserves.min()
        if period != hit["period"] or not math.isclose(loss, hit["loss"], rel_tol=1e-6, abs_tol=rounding):
            return [
                "the audit failed: PuLP settles a sampled default path differently from the compiled solver"
            ]
    return []


class PulpSampler(PathSampler):
    """Takes every path in which any company fails from another sampler, and lets PuLP decide it."""

    fewest = 1024

    def __init__(self, layout: Layout, goal: Goal, make: Callable[[Goal], PathSampler], solver: Any) -> None:
        super().__init__(layout, goal)
        self.solver = solver
        self.inner = make(goal._replace(members=np.ones_like(goal.members), needed=1, play_on=True))
        self.cost *= _PULP_COST

    def hits(self, key: int, size: int) -> Array:
        hits = self.inner.hits(key, size)
        for hit in hits:
            outcome = _settled(self.path(key, int(hit["sample"])), self.goal, self.solver)
            hit["period"], hit["loss"], hit["overcharged"] = outcome
        return hits[hits["period"] >= 0]

    def path(self, key: int, sample: int) -> Game:
        return self.inner.path(key, sample)
