"""Fit a mixture to a round's paths: one step of expectation-maximisation on weighted hits."""

import math
from dataclasses import replace

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._paths import PLANTED, TOTAL, Paths, add_up
from netrisk.sampling._proposal import BINS
from netrisk.sampling.bursts import fitted_burst
from netrisk.sampling.mixture import Component, Plant, Pool, Swarm
from netrisk.sampling.shapes import fitted
from netrisk.sampling.space import Space
from netrisk.sampling.tilts import fitted_tilts

FEWEST_PATHS = 15
"""A component with fewer effective paths than this is left as it is."""
LEAST_RESPONSIBILITY = 0.01  # A path that is less likely than this to be a component's is not read for it.
TIMING_PRIOR = 6.0
"""A plant's periods are drawn toward the source's own, as if by so many paths for each period."""
LEAST_TIMING = 0.1  # The share that always follows the source's own periods.
ODDS_PRIOR = 6.0  # Paths for each member of a pool.


def effective(weights: Array) -> float:
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def _tempered(weights: Array) -> Array:
    """Weights that add up to 1, with the few largest cut down, so that no one path decides a fit."""
    cut = int(math.sqrt(len(weights)) / 6)
    weights = np.minimum(weights, np.partition(weights, -cut - 1)[-cut - 1])
    return weights / weights.sum()


def _refitted_plant(
    space: Space, plant: Plant, draws: Array, weights: Array, paths: float, plants: int
) -> Plant:
    each = np.repeat(weights, plant.count) / plant.count
    draws = draws.ravel()
    shape = (
        fitted(draws["hazard"], each, space.lowest[plant.source], plants)
        if space.sized[plant.source]
        else plant.shape
    )
    periods = len(plant.timing)
    if periods == 1:
        return replace(plant, shape=shape)
    prior = max(TIMING_PRIOR * periods / (TIMING_PRIOR * periods + 3 * paths), LEAST_TIMING)
    seen = np.bincount(draws["period"], each, periods)
    return replace(plant, shape=shape, timing=(1 - prior) * seen + prior * space.timings[plant.source])


def _chances_of_inclusion(odds: Array, size: int) -> Array:
    """About how often each unit is among ``size`` that are chosen in proportion to their odds' product."""
    scale = size / odds.sum()
    for _ in range(20):
        chances = scale * odds / (1 + scale * odds)
        scale *= (size / chances.sum()) ** 1.5
    return chances


def _refitted_pool(
    space: Space, pool: Pool, largest: Array, weights: Array, paths: float, plants: int
) -> Pool:
    """``largest[path, way]`` is the largest hazard of each way's source."""
    units = np.unique(pool.members, return_inverse=True)[1]
    excess = np.where((pool.counts == 1) & (largest >= 0), largest - pool.offsets, -np.inf)
    by_unit = np.maximum.reduceat(excess, np.flatnonzero(np.diff(units, prepend=-1)), axis=1)
    chosen = np.argpartition(-by_unit, pool.size - 1, axis=1)[:, : pool.size]
    hazards, each = np.take_along_axis(by_unit, chosen, axis=1).ravel(), np.repeat(weights, pool.size)
    several = pool.odds[pool.counts > 1].sum() / pool.odds.sum()
    usable = hazards > pool.shape.knots[0]
    if several > 0.3 or usable.sum() < FEWEST_PATHS:  # The largest draws then say little of the single ways.
        return pool
    least = space.lowest_excess(pool.sources[pool.counts == 1], pool.offsets[pool.counts == 1])
    shape = fitted(hazards[usable], each[usable], least, plants)
    unit_odds = np.bincount(units, pool.odds)
    if pool.size == len(unit_odds):
        return replace(pool, shape=shape)
    before = _chances_of_inclusion(unit_odds, pool.size)
    prior = ODDS_PRIOR * len(unit_odds) / pool.size
    seen = np.bincount(chosen.ravel(), each, len(unit_odds))
    after = np.clip((paths * seen + prior * before) / (paths + prior), 1e-30, 0.98)
    return replace(pool, shape=shape, odds=pool.odds * (after / (1 - after) / unit_odds)[units])


def _refitted_swarm(
    space: Space, swarm: Swarm, units: Array, hazards: Array, weights: Array, paths: float, plants: int
) -> Swarm:
    """``hazards[path]`` are the largest few of each source, and ``units`` says whose each one is."""
    sized = space.sized[swarm.sources]
    excess = np.where(hazards >= 0, (hazards - swarm.offsets[units]) * sized[units], -np.inf)
    chosen = np.argpartition(-excess, swarm.size - 1, axis=1)[:, : swarm.size]
    above, each = np.take_along_axis(excess, chosen, axis=1).ravel(), np.repeat(weights, swarm.size)
    chosen, usable = units[chosen.ravel()], above > swarm.shape.knots[0]
    prior = ODDS_PRIOR * len(sized) * swarm.odds / swarm.odds.sum()
    swarm = replace(swarm, odds=paths * np.bincount(chosen[usable], each[usable], len(sized)) + prior)
    usable &= sized[chosen]
    if usable.sum() < FEWEST_PATHS:
        return swarm
    least = space.lowest_excess(swarm.sources[sized], swarm.offsets[sized])
    return replace(swarm, shape=fitted(above[usable], each[usable], least, plants))


def refitted(
    space: Space, sources: Array, component: Component, paths: Paths, weights: Array, chances: Array
) -> Component:
    """The component for the paths that are its own with the given chances. Only ``sources`` are tilted."""
    rows = np.flatnonzero((chances > LEAST_RESPONSIBILITY) & (weights * chances > 0))
    if len(rows) < FEWEST_PATHS:
        return component
    weights = _tempered(weights[rows] * chances[rows])
    count, pool, swarm = effective(weights), component.pool, component.swarm
    if count < FEWEST_PATHS:
        return component
    plants = np.zeros(len(space.expected), np.int64)
    for plant in component.plants:
        plants[plant.source] = plant.count
    total_plants = component.planted
    if pool is not None:
        plants[pool.sources] = 1
        sources = np.setdiff1d(sources, pool.sources)
    if swarm is not None:
        means = swarm.size * swarm.odds / swarm.odds.sum()
        plants[swarm.sources] = np.minimum(np.ceil(means + 3 * means**0.5), swarm.size)
        sources = np.setdiff1d(sources, swarm.sources)
    places = np.concatenate([[0], plants.cumsum()])
    planted, sums = np.empty((len(rows), places[-1]), PLANTED), np.zeros((*space.means.shape, BINS), TOTAL)
    add_up(paths, rows, weights, places, planted, sums)
    refits, periods = [], {}
    for plant in component.plants:
        draws = planted[:, places[plant.source] : places[plant.source + 1]]
        refits.append(_refitted_plant(space, plant, draws, weights, count, total_plants))
        if plant.count == 1 and len(plant.timing) > 1:
            periods[plant.source] = draws["period"][:, 0]
    if pool is not None:
        pool = _refitted_pool(
            space, pool, planted["hazard"][:, places[pool.sources]], weights, count, total_plants
        )
    if swarm is not None:
        units = np.repeat(np.arange(len(swarm.sources)), plants[swarm.sources])
        columns = np.concatenate([np.arange(places[s], places[s + 1]) for s in swarm.sources])
        swarm = _refitted_swarm(
            space, swarm, units, planted["hazard"][:, columns], weights, count, total_plants
        )
    tilts = fitted_tilts(space, sources, sums, plants, count)
    component = replace(component, plants=tuple(refits), pool=pool, swarm=swarm, tilts=tilts)
    if not periods or pool or swarm:
        return component
    return replace(
        component, burst=fitted_burst(space, component, paths.starts[rows], periods, weights, count)
    )
