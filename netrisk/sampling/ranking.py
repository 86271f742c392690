"""Put each loss table in the order of its events' harm to a goal.

A rising hazard then picks a worse event, as it picks a larger claim, and the same plants and tilts serve
both. The order changes no probability, so a poor one costs only time.
"""

from typing import Any

import numpy as np

from netrisk.engine.options import Options
from netrisk.market.build.catalogue import with_edges
from netrisk.market.build.game import Board, new_game
from netrisk.market.rules._records import FAILURES, Catalogue, Goal
from netrisk.models.checks import Array
from netrisk.sampling._ranking import play_alone
from netrisk.sampling.jobs import in_parts

MOST_PLAYED = 20_000
"""Of a longer table, only the cells with the largest gross losses are played. The others rank below them."""
STRATA = np.array([1.0, 0.5, 0.2, 0.05, 0.01, 1e-3, 1e-4, 1e-6, 1e-9, 0.0])
"""An uncertain event is split into cells at these chances of a worse outcome."""
FINE_STRATA = np.array([*0.5 ** np.arange(20), 3e-7, 1e-7, 1e-8, 1e-9, 1e-11, 1e-13, 0.0])
"""For a short table, in which the worst end of one wide cell could hold much of the probability."""
MOST_REPEATS = 24
"""An uncertain cell's harm depends on how its loss falls among the companies, so it is played so often."""
BACKERS, GROSS = 0.3, 0.2
"""Harm is mostly the members' loss of reserve. Their reinsurers' loss and their own gross loss count this
much, as those matter in company with a second event."""
_DEVIATIONS = 3.0  # An uncertain event is chosen for playing by its mean plus so many.


def _relevance(board: Board, goal: Goal) -> Array:
    """The weight of each company's gross loss: for a member, one over what it can lose."""
    room = np.maximum(board.market.reserves - goal.floors, 1e-9 * board.market.reserves)
    if goal.measure != FAILURES:
        room = np.full(len(room), abs(goal.threshold) or 1.0)
    others = 0.01 / room[np.isfinite(room)].sum() if np.isfinite(room).any() else 0.0
    return np.where(goal.members > 0, 1 / (goal.needed * room), 0.0) + others


def _gross_losses(catalogue: Catalogue, cells: Array) -> tuple[Array, Array]:
    """Each cell's relevant mean loss, and the sum of its deviations."""
    first, stop = catalogue.starts[cells["event0"]], catalogue.starts[cells["event1"]]
    low, high = first.min(), stop.max()
    weights, found = catalogue.relevance[catalogue.company[low:high]], []
    for amounts in (catalogue.loss[low:high], catalogue.uncertainty["deviation"][low:high]):
        sums = np.concatenate([[0.0], (amounts * weights[: len(amounts)]).cumsum()])
        found.append(sums[np.minimum(stop - low, len(amounts))] - sums[np.minimum(first - low, len(amounts))])
    return np.maximum(found[0], 0), np.maximum(found[1], 0)


def _stratified(cells: Array, tails: Array) -> Array:
    strata = np.repeat(cells, len(tails) - 1)
    strata["most_tail"] = np.tile(tails[:-1], len(cells))
    strata["least_tail"] = np.tile(tails[1:], len(cells))
    strata["chance"] *= strata["most_tail"] - strata["least_tail"]
    return strata


def _harm(shared: tuple[Board, Goal, int, Array, Array], start: int, stop: int) -> Array:
    """The harm of the draws at some hazards. A hazard below 1 brings no event."""
    board, goal, source, backers, played = shared
    members = np.flatnonzero(goal.members)
    companies = np.concatenate([members, backers]).astype(np.int64)
    hazards = np.concatenate([[0.5], played[start:stop]])
    outcomes = np.empty((len(hazards), len(companies) + 1))
    play_alone(new_game(board, goal), source, hazards, companies, outcomes)
    reserves = np.minimum(outcomes[:, :-1], np.finfo(float).max)
    room = np.maximum(reserves[0] - goal.floors[companies], 1e-300)
    strains = np.clip(reserves[0] - reserves[1:], 0, room) / room
    behind = BACKERS * strains[:, len(members) :].max(axis=1, initial=0)
    if goal.measure != FAILURES:
        own = np.maximum(outcomes[1:, -1] - outcomes[0, -1], 0) / max(
            goal.threshold - outcomes[0, -1], 1e-300
        )
        return np.where(own > 1, 2 + np.log1p(np.minimum(own, 1e300)), own + behind)
    worst = np.partition(strains[:, : len(members)], -goal.needed, axis=1)[:, -goal.needed :]
    least = worst.min(axis=1)
    return np.where(least >= 1, 2.0, (worst.mean(axis=1) + least) / 2 + behind)


def _ranked_cells(
    board: Board, goal: Goal, peril: Any, backers: Array, cost: float, settings: Options
) -> Array:
    catalogue = board.catalogue
    cells = catalogue.cells[peril["cell0"] : peril["cell1"]]
    means, deviations = _gross_losses(catalogue, cells)
    tails = FINE_STRATA if len(cells) * len(FINE_STRATA) < MOST_PLAYED / 4 else STRATA
    each = len(tails) - 1 if deviations.any() else 1
    order = np.argsort(means + _DEVIATIONS * deviations, kind="stable")
    rest, chosen = order[: -(MOST_PLAYED // each)], order[-(MOST_PLAYED // each) :]
    played = _stratified(cells[chosen], tails) if each > 1 else cells[chosen]
    gross = np.repeat(means[chosen], each)
    gross += np.repeat(deviations[chosen], each) * (np.sqrt(-2 * np.log(played["most_tail"] * 0.6)) - 1.5)
    listed = np.concatenate([np.zeros(1, cells.dtype), played])
    listed["edge"] = np.arange(len(listed))
    alone = np.array([peril], catalogue.perils.dtype)
    alone["cell0"], alone["cell1"] = 0, len(listed)
    trial = board._replace(catalogue=catalogue._replace(perils=alone, cells=listed))
    goal = goal._replace(periods=min(int(peril["span"]), goal.periods), play_on=True)
    repeats = int(np.clip(MOST_PLAYED / 2 / len(played), 1, MOST_REPEATS)) if each > 1 else 1
    hazards = (listed["edge"][1:, None] + (np.arange(repeats) + 0.4) / repeats).ravel()
    shared = trial, goal, int(peril["source"]), backers, hazards
    harm = np.concatenate(in_parts(_harm, shared, len(hazards), cost * len(hazards), settings))
    harm = np.pad(harm, (0, len(hazards) - len(harm)), constant_values=harm.max())  # If the budget ran out.
    harm = harm.reshape(-1, each, repeats).mean(axis=2)
    harm = np.maximum.accumulate(harm, axis=1).ravel()  # A worse outcome of an event never ranks lower.
    gross = np.maximum(gross, 0)
    return with_edges(np.concatenate([cells[rest], played[np.argsort(harm + GROSS * gross / (1 + gross))]]))


def ranked(board: Board, goal: Goal, backers: Array, path_cost: float, settings: Options) -> Catalogue:
    """The catalogue with every table in order. ``backers`` are the reinsurers behind the goal's members."""
    catalogue = board.catalogue._replace(relevance=_relevance(board, goal))
    board, perils = board._replace(catalogue=catalogue), catalogue.perils.copy()
    parts, first = [], 0
    for peril in perils:
        cells = catalogue.cells[peril["cell0"] : peril["cell1"]]
        if len(cells) > 1 or catalogue.starts[cells["event0"][0]] < len(catalogue.uncertainty):
            cells = _ranked_cells(board, goal, peril, backers, path_cost, settings)
        peril["cell0"], peril["cell1"] = first, first + len(cells)
        first += len(cells)
        parts.append(cells)
    return catalogue._replace(perils=perils, cells=np.concatenate(parts)) if parts else catalogue
