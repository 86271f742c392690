"""A limit on a risk measure, evaluated on weighted scenarios as the reserves vary."""

import math

import networkx as nx
import numpy as np

from netrisk.analyses.failure.stages import Stages
from netrisk.analyses.failure.study import with_reserves
from netrisk.engine.options import Options
from netrisk.engine.tally import POSITIVE, PROBABILITY, Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import DEFICIT, Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact
from netrisk.sampling.mixture import Mixture
from netrisk.simulation._playing import AT_GOAL, HORIZON, MEASURE, MET
from netrisk.simulation.aims import mixture_for
from netrisk.simulation.paths import Paths, Played, Reader
from netrisk.simulation.readings import Reading, Term, Worlds
from netrisk.simulation.sample import Sample

_RETUNE = 0.5  # The mixture is tuned again once the log of a reserve that matters has moved so far.
_LEAST_RATIO = 1e-3  # Of an estimate to its limit, so that an estimate of 0 has a logarithm.
_STEEPEST = 0.01  # One step is never believed to leave less than this share of the risk.


class _Variants(Reader):
    """Samples scenarios that meet the goal with the first row of reserves, and replays them with all."""

    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture, reserves: Array) -> None:
        worlds = Worlds(reserves, np.tile(layout.market.always_pays, (len(reserves), 1)))
        columns = [[Term(MET)], [Term(MEASURE, DEFICIT)]] if goal.play_on else [[Term(MET)]]
        stop = HORIZON if goal.play_on else AT_GOAL
        super().__init__(layout, mixture, Reading(goal, columns, worlds, stop=stop, gates=1))

    def batch(self, played: Played) -> tuple[Array, None]:
        return played.values[:, :, 0, -1].T * played.weights, None

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(self.reading.shape[0] // 2, POSITIVE)]


def _relevant(layout: Layout, goal: Goal) -> Array:
    """The companies whose capital can help a goal's members: they, and the reinsurers linked to theirs."""
    if layout.market.fund_cap:
        return np.ones(len(layout.names), bool)
    graph, members = layout.network.graph, layout.named(goal)
    behind = {name for layer in nx.bfs_layers(graph, list(members)) for name in layer}
    clients = {cedent for name in behind for cedent in graph.predecessors(name)}
    return np.isin(layout.names, [*behind, *(clients - layout.insurers.keys())])


class Limit:
    """The most that a target's probability may be or, if the goal plays on, the expected spillover."""

    def __init__(self, layout: Layout, goal: Goal, most: float, method: str, stages: Stages) -> None:
        self.layout, self.goal, self.most, self.method, self.stages = layout, goal, most, method, stages
        self.name = "expected spillover" if goal.play_on else layout.describe(goal)
        self.relevant = _relevant(layout, goal)
        self.sample: Sample | None = None  # of the latest run
        self._tuned: list[tuple[Array, Mixture]] = []

    def _mixture(self, layout: Layout, settings: Options, quick: bool) -> Mixture:
        logs = np.log(layout.market.reserves[self.relevant])
        for at, mixture in reversed(self._tuned if quick else []):
            if np.abs(at - logs).max() < _RETUNE:
                return mixture
        mixture = mixture_for(layout, self.goal._replace(play_on=False), self.method, settings, quick)
        self._tuned.append((logs, mixture))
        return mixture

    def measure(self, reserves: Array, settings: Options, quick: bool = True) -> list[Estimate]:
        """The measure in each row of ``reserves``, none of which should be much below the first."""
        layout = with_reserves(self.layout, reserves[0])
        self.sample = None
        if reason := why_impossible(layout, self.goal):
            return [exact(0, reason)] * len(reserves)
        mixture = self._mixture(layout, settings, quick)
        sampler = _Variants(layout, self.goal, mixture, reserves)
        state, within = self.stages.run(sampler, settings), POSITIVE if self.goal.play_on else PROBABILITY
        paths = Paths(layout, mixture, state.jobs, settings)
        self.sample = Sample(paths, f"aimed at the limit for {self.name}", self.method, state.warnings)
        return [state.label(state.tally.average(k, within), self.method) for k in range(len(reserves))]

    def excess(self, estimate: Estimate) -> float:
        """How far an estimate is above the limit, in logs."""
        return math.log(max(estimate.value / self.most, _LEAST_RATIO))

    def linearised(self, reserves: Array, steps: Array, settings: Options) -> tuple[float, Array]:
        """The excess, and its slope in each reserve that has a step, by differences on the same scenarios."""
        moved = np.flatnonzero(steps * self.relevant)
        worlds = np.tile(reserves, (len(moved) + 1, 1))
        worlds[1 + np.arange(len(moved)), moved] += steps[moved]
        here, *others = self.measure(worlds, settings)
        slopes = np.zeros(len(steps))
        if here.value > 0:
            slopes[moved] = np.log([max(e.value / here.value, _STEEPEST) for e in others]) / steps[moved]
        return self.excess(here), np.minimum(slopes, 0)
