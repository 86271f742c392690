"""The network's samplers, as the engine sees them. Each finds *hits*: weighted paths that meet a goal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netrisk.engine.run import Batch, Sampler
from netrisk.engine.tally import Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game, Goal
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.sampling._hits import HIT, sample_hits
from netrisk.sampling._proposal import Trial
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.packing import pack


def path_cost(layout: Layout) -> float:
    """Roughly what a plain path costs, in draws."""
    market = layout.market
    losses = (
        layout.work
        - layout.expected_draws.sum()
        + layout.expected_draws[layout.board.catalogue.perils["source"]].sum()
    )
    each_period = 3 * len(layout.names) + 4 * len(market.lines) + len(layout.sources)
    ceding = 10 + 4 * len(market.treaties) / len(layout.names)
    fixed = 30 + 12 * len(layout.sources) + len(market.treaties)
    return float(fixed + layout.expected_draws.sum() + ceding * losses + layout.horizon * each_period)


class PathSampler(Sampler):
    """Its columns are each sample's weight, its weighted spillover loss, and its weight where an
    insurer was charged more than it had ceded.

    It holds arrays only, so it pickles cheaply. A batch's extra is its ``keep`` best candidates for
    a priority sample (Duffield, Lund and Thorup) of the hits.
    """

    keep = 0
    largest_batch = 262_144  # Only the hits take memory.

    def __init__(self, layout: Layout, goal: Goal) -> None:
        self.goal, self.cost = goal, path_cost(layout)
        self.finite_loss = bool(spillover_indices(layout, goal).min(initial=np.inf) > 1)

    def hits(self, key: int, size: int) -> Array:
        """A batch's hits, in the order of their samples. A sample has at most one."""
        raise NotImplementedError

    def path(self, key: int, sample: int) -> Game:
        """A game that holds the losses of one of a batch's samples."""
        raise NotImplementedError

    def columns(self, hits: Array) -> Array:
        """[column, hit]."""
        weights = hits["weight"]
        losses = weights * hits["loss"] if self.finite_loss else np.zeros(len(hits))
        return np.array([weights, losses, weights * hits["overcharged"]])

    def sample(self, key: int, size: int) -> Batch:
        hits, kept = self.hits(key, size), []
        if self.keep and len(hits):
            priorities = hits["weight"] / (1 - np.random.default_rng(abs(key)).random(len(hits)))
            best = np.argpartition(-priorities, min(self.keep, len(hits) - 1))[: self.keep]
            kept = [{"priority": priorities[k], "key": key, "hit": hits[k : k + 1].copy()} for k in best]
        return Batch(self.columns(hits), kept, size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return sorted(extras + extra, key=lambda kept: -kept["priority"])[: self.keep]

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        if tally.unit[1]:
            return [tally.average(), tally.ratio(1)]
        return [tally.average()]


class MixtureSampler(PathSampler):
    """Samples from a mixture, which may be the model's own law."""

    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture) -> None:
        super().__init__(layout, goal)
        self.packed = pack(layout.board, mixture)
        proposal = self.packed.proposal
        self.cost += 6 * len(proposal.parts) + len(proposal.choices) + 5 * len(proposal.tilts)
        self.cost += path_cost(layout) * len(proposal.owned) + 30 * int(proposal.products["size"].sum())

    def trial(self) -> Trial:
        """Fresh buffers, for a kernel that draws this sampler's paths with ``draw_sample``."""
        return self.packed.trial(self.goal)

    def hits(self, key: int, size: int) -> Array:
        hits = np.empty(size, HIT)
        return hits[: sample_hits(self.trial(), key, 0, hits)]

    def path(self, key: int, sample: int) -> Game:
        trial = self.trial()
        sample_hits(trial, key, sample, np.empty(1, HIT))
        return trial.game
