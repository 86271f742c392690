"""Set a scenario's path up in a game."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from netrisk.engine.options import options
from netrisk.market.build.game import most_draws, new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game, Goal
from netrisk.market.rules._steps import DRAW, GATHER
from netrisk.market.scenarios.recording import recorded_draws
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.scenarios.shocks import FactorShock
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.seam import upward


class Background(NamedTuple):
    """Ordinary losses that are no path of the model, such as the expected ones.

    The flows are those of claims and events while nobody has failed, as ``Losses`` describes them.
    Attritional losses and asset classes may be among the flows or among the values.
    """

    company_flows: Array
    treaty_flows: Array
    values: Mapping[int, Array]  # by source: the one draw of each period


class Stage(NamedTuple):
    """A scenario that is ready to be played."""

    layout: Layout  # with the scenario's shocks
    game: Game
    scenario: Scenario


def stage(layout: Layout, scenario: Scenario, goal: Goal | None = None) -> Stage:
    """Put a scenario's losses into a new game. By default its goal lets every period be played."""
    periods = checks.whole("periods", scenario.periods or layout.horizon, least=1, most=layout.horizon)
    for shock in scenario.shocks:
        with located(f"shock '{shock}'"):
            checks.whole("period", shock.period, least=1, most=periods)
            if isinstance(shock, FactorShock) and scenario.background == "none":
                raise InputError(
                    'a factor adds to the background claims, so it has no effect on background "none"'
                )
    recording, sampled = scenario._recorded, scenario.background == "sampled"
    events = () if recording is None else recording.events
    layout = layout.with_shocks((*events, *scenario.shocks), random_events=sampled)
    if goal is None:
        nobody = np.zeros(len(layout.names), np.int64)
        goal = Goal(nobody, np.zeros(len(nobody)), 1, periods)
    goal = goal._replace(periods=periods)
    if sampled:
        game = new_game(layout.board, goal)
        step(game, DRAW, options(rng=scenario.rng).key(0))
    elif recording is not None:
        game = game_with_draws(layout, goal, recorded_draws(layout, recording))
    elif scenario.background == "none":
        game = game_with_draws(layout, goal, {})
    else:
        background: Background = upward("analyses.scenarios.background").background(
            layout, scenario.background
        )
        once = np.ones(layout.horizon, np.int64)
        game = game_with_draws(layout, goal, {s: (once, values) for s, values in background.values.items()})
        flows = game.losses._replace(
            company_flows=background.company_flows, treaty_flows=background.treaty_flows
        )
        game = game._replace(losses=flows)
    return Stage(layout, game, scenario)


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
        elif source.kind in ("factor", "attritional", "assets"):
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
