"""Splitting as a sampler, each of whose samples is one whole population's estimate."""

import math

import numpy as np

from netrisk.engine._random import new_stream
from netrisk.engine.run import Batch, Sampler
from netrisk.market.build.game import most_draws, new_game
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.sampling._splitting import Climb, climb_once
from netrisk.sampling.space import Space

PATHS = 200
"""In a population. With fewer, a minor route dies out too often for the error bar to be trusted."""


class SplittingSampler(Sampler):
    first_batch = largest_batch = 1
    fewest = 60
    patience = 10  # If so many populations all die out, there is a gap that none will cross.

    def __init__(self, layout: Layout, goal: Goal, space: Space, sources: Array) -> None:
        """``sources`` are those that can matter to the goal."""
        self.board, self.goal, self.sources = layout.board, goal, sources.astype(np.int64)
        self.weights = np.zeros(len(space.expected))
        self.weights[sources] = 1 / np.maximum(space.expected[sources], 1.0)
        self.notable = np.where(space.sized, space.ordinary + math.log(len(sources)) + 1, np.inf)
        self.ordinary = np.where(space.sized, space.ordinary, np.inf)
        self.ordinary[[source.table is not None for source in layout.sources]] = np.inf  # They are bounded.
        spread = math.sqrt((space.means * (1 + space.excesses)).sum())
        self.room = int(2 * space.expected.sum() + 40 * spread + 40 * space.excesses.max() + 500)

    def sample(self, key: int, size: int) -> Batch:
        most = np.where(self.weights > 0, self.room, most_draws(self.board.sources))
        caps = self.board.sources.counts.rows["cap"][self.board.sources.count_law].sum(axis=1)
        game = new_game(
            self.board, self.goal, np.maximum(np.minimum(most, caps), most_draws(self.board.sources))
        )
        climb = Climb(
            game=game,
            reserves=self.board.market.reserves,
            floors=game.goal.floors.copy(),
            incomes=np.maximum(self.board.market.companies["premium"], 0.0),
            sources=self.sources,
            weights=self.weights,
            ordinary=self.ordinary,
            notable=self.notable,
            starts=np.empty((PATHS, *game.draws.starts.shape), np.int64),
            hazards=np.empty((PATHS, self.room)),
            scores=np.empty((PATHS, 2)),
            stream=new_stream(),
            kept=np.empty_like(game.draws.hazards),
        )
        return Batch(np.array([[climb_once(climb, key, np.empty(PATHS, np.int64))]]))
