"""A game whose path is given, and not drawn."""

from collections.abc import Mapping

import numpy as np

from netrisk.market.build.game import most_draws, new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game, Goal
from netrisk.market.rules._steps import GATHER
from netrisk.models.checks import Array


def game_with_draws(layout: Layout, goal: Goal, given: Mapping[int, tuple[Array, Array]]) -> Game:
    """A game whose path has the given counts and values by source, the stated shocks, and no other loss."""
    counts = np.zeros((len(layout.sources), layout.horizon), np.int64)
    values = [np.zeros(0)]
    for number, source in enumerate(layout.sources):
        if number in given:
            counts[number] = given[number][0]
            values.append(given[number][1])
        elif source.stated:
            counts[number] = [count.most for count in source.counts]
            values.append(np.array([source.law.mean()]))
        elif source.every_period:
            counts[number] = 1
            values.append(np.zeros(layout.horizon))
    game = new_game(layout.board, goal, np.maximum(counts.sum(axis=1), most_draws(layout.board.sources)))
    ends = np.cumsum(counts).reshape(counts.shape)
    game.draws.starts[:, 1:] = ends
    game.draws.starts[:, 0] = ends[:, 0] - counts[:, 0]
    flat = np.concatenate(values)
    game.draws.values[: len(flat)] = flat
    game.draws.hazards[: len(flat)] = 0.0
    step(game, GATHER)
    return game
