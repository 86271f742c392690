"""Set a scenario's path up in a game."""

from typing import NamedTuple

import numpy as np

from netrisk.engine.options import options
from netrisk.market.build.game import new_game, step
from netrisk.market.build.given import game_with_draws
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game, Goal
from netrisk.market.rules._steps import DRAW
from netrisk.market.scenarios.recording import recorded_draws
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.shortcuts.background import background
from netrisk.models import checks
from netrisk.models.errors import InputError, located
from netrisk.models.shocks import FactorShock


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
        ordinary = background(layout, scenario.background)
        once = np.ones(layout.horizon, np.int64)
        game = game_with_draws(layout, goal, {s: (once, values) for s, values in ordinary.values.items()})
        flows = game.losses._replace(company_flows=ordinary.company_flows, treaty_flows=ordinary.treaty_flows)
        game = game._replace(losses=flows)
    return Stage(layout, game, scenario)
