"""Write a sampled path down as a scenario, and put a recorded one back into a game."""

from collections.abc import Mapping

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.build.sources import Key
from netrisk.market.rules._records import Game
from netrisk.market.scenarios.scenario import Recording, Scenario
from netrisk.models.checks import LARGEST_AMOUNT, Array
from netrisk.models.errors import InputError
from netrisk.models.shocks import EventShock


def path_arrays(game: Game) -> dict[str, Array]:
    """Copies of the arrays that hold a game's path, as a checkpoint keeps them."""
    draws, losses = game.draws, game.losses
    events = losses.events[losses.order[: losses.event_count[0]]]
    return {
        "starts": draws.starts.copy(),
        "values": draws.values[: draws.starts.max(initial=0)].copy(),
        "events": events,
        "strikes": losses.strikes[: events["strike1"].max(initial=0)].copy(),
    }


def _format_1_keys(layout: Layout) -> list[Key]:
    """The sources of a format 1 checkpoint, which has no events, and claims for every insurer."""
    keys: list[Key] = [("factor", name, None) for name in layout.network.factors]
    for name, insurer in layout.insurers.items():
        keys.append(("claims", name, None))
        if insurer.attritional is not None:
            keys.append(("attritional", name, None))
    return keys


def _event(layout: Layout, event: np.void, strikes: Array) -> EventShock | None:
    source, period = layout.sources[event["source"]], int(event["time"]) + 1
    if source.table is None and not source.stated:
        return EventShock(source.name, min(float(event["value"]), LARGEST_AMOUNT), period)
    rows = strikes[event["strike0"] : event["strike1"]]
    losses = {layout.names[c]: loss for loss, c in rows[["loss", "company"]].tolist() if loss}
    event_id = layout.event_id(int(event["source"]), int(event["entry"]))
    return EventShock(source.name, period=period, losses=losses, _table_id=event_id) if losses else None


def recorded(layout: Layout, path: Mapping[str, Array], periods: int) -> Scenario:
    """The scenario that replays a path up to a number of periods."""
    if "events" in path:
        keys = [source.key for source in layout.sources if not source.stated]
    else:
        keys = _format_1_keys(layout)
    perils = {source.key for source in layout.sources if source.seen_as == "event"}
    draws = {
        key: (np.diff(row), path["values"][row[0] : row[-1]])
        for key, row in zip(keys, path["starts"], strict=False)
        if key not in perils
    }
    within = [event for event in path.get("events", ()) if event["time"] < layout.horizon]
    events = tuple(filter(None, (_event(layout, event, path["strikes"]) for event in within)))
    shocks = [s for s in layout.shocks if not isinstance(s, EventShock) and s.period <= periods]
    return Scenario(shocks, background="recorded", periods=periods, _recorded=Recording(draws, events))


def recorded_draws(layout: Layout, recording: Recording) -> dict[int, tuple[Array, Array]]:
    """The counts and the values of each of a layout's own sources, other than the perils."""
    found = {}
    for key, number in layout.source_index.items():
        source = layout.sources[number]
        if source.seen_as == "event" or (source.fails and key not in recording.draws):
            continue
        if key not in recording.draws or len(recording.draws[key][0]) != layout.horizon:
            raise InputError(f"the recorded path has no draws of {source.label} for {layout.horizon} periods")
        found[number] = recording.draws[key]
    return found
