"""A limit on a risk measure, evaluated on weighted scenarios as the reserves vary."""

import math

import numpy as np

from netrisk.analyses.study import Study, by_sample
from netrisk.engine.estimate import Estimate, exact
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, run
from netrisk.engine.tally import POSITIVE, PROBABILITY, Tally
from netrisk.market._records import Goal
from netrisk.market.bounds import why_impossible
from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.pilot import tune

_RETUNE = 0.5  # The mixture is tuned again once the log of a reserve that matters has moved so far.


class _Variants(Study):
    """Samples scenarios that fail the target in the first world, and replays them in all."""

    reserves: Array

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        outcomes = self.worlds(key, hits, self.reserves)[0]
        return Batch(by_sample(hits, size, outcomes[:, :, int(self.goal.play_on)]))

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(len(self.reserves) // 2, POSITIVE)]


class Limit:
    """The most that a target's default probability may be or, if the goal plays on, the expected
    spillover.
    """

    def __init__(self, layout: Layout, goal: Goal, most: float) -> None:
        self.layout, self.goal, self.most = layout, goal, most
        self.name = "expected spillover" if goal.play_on else layout.describe(goal)
        graph, members = layout.network.graph, layout.named(goal)
        near = {s for name in members for s in graph.successors(name)}
        near |= {
            t for s in near for t in (*graph.successors(s), *(graph.predecessors(s)))
        } & layout.network.reinsurers.keys()
        self.relevant = np.isin(layout.names, [*members, *near])
        self._tuned: list[tuple[Array, Mixture]] = []

    def _mixture(self, layout: Layout, settings: Options, quick: bool) -> Mixture:
        logs = np.log(layout.market.reserves[self.relevant])
        for at, mixture in reversed(self._tuned if quick else []):
            if np.abs(at - logs).max() < _RETUNE:
                return mixture
        self._tuned.append((logs, tune(layout, self.goal._replace(play_on=False), settings, quick)))
        return self._tuned[-1][1]

    def measure(self, reserves: Array, settings: Options, quick: bool = True) -> list[Estimate]:
        """The measure in each row of ``reserves``, none of which should be much below the first."""
        layout = self.layout.with_reserves(reserves[0])
        if reason := why_impossible(layout, self.goal):
            return [exact(0, reason)] * len(reserves)
        sampler = _Variants(layout, self.goal, self._mixture(layout, settings, quick), refine=False)
        sampler.reserves, sampler.cost = reserves, sampler.cost * (1 + len(reserves) / 2)
        state, within = run(sampler, settings), POSITIVE if self.goal.play_on else PROBABILITY
        return [state.label(state.tally.average(k, within), "auto") for k in range(len(reserves))]

    def excess(self, estimate: Estimate) -> float:
        """How far an estimate is above the limit, in logs."""
        return math.log(max(estimate.value / self.most, 1e-3))

    def linearised(self, reserves: Array, steps: Array, settings: Options) -> tuple[float, Array]:
        """The excess, and its slope in each reserve that has a step, by differences on the same scenarios."""
        moved = np.flatnonzero(steps * self.relevant)
        found = self.measure(reserves + np.vstack([np.zeros(len(steps)), np.diag(steps)[moved]]), settings)
        slopes = np.zeros(len(steps))
        if found[0].value > 0:
            slopes[moved] = np.log([max(e.value / found[0].value, 0.01) for e in found[1:]]) / steps[moved]
        return self.excess(found[0]), np.minimum(slopes, 0)
