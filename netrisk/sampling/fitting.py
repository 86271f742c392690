"""Fit a mixture to a round's paths: one step of expectation-maximisation on weighted hits."""

import math
from dataclasses import replace

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._paths import PLANTED, TOTAL, Paths, add_up
from netrisk.sampling._proposal import BINS
from netrisk.sampling.bursts import fitted_burst
from netrisk.sampling.mixture import Component, Plant
from netrisk.sampling.shapes import fitted
from netrisk.sampling.space import Space
from netrisk.sampling.tilts import fitted_tilts

FEWEST_PATHS = 15
"""A component with fewer effective paths than this is left as it is."""
LEAST_RESPONSIBILITY = 0.01  # A path that is less likely than this to be a component's is not read for it.
TIMING_PRIOR = 6.0
"""A plant's periods are drawn toward the source's own, as if by so many paths for each period."""
LEAST_TIMING = 0.1  # The share that always follows the source's own periods.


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


def refitted(
    space: Space, sources: Array, component: Component, paths: Paths, weights: Array, chances: Array
) -> Component:
    """The component for the paths that are its own with the given chances. Only ``sources`` are tilted."""
    rows = np.flatnonzero((chances > LEAST_RESPONSIBILITY) & (weights * chances > 0))
    if len(rows) < FEWEST_PATHS:
        return component
    weights = _tempered(weights[rows] * chances[rows])
    count = effective(weights)
    if count < FEWEST_PATHS:
        return component
    plants = np.zeros(len(space.expected), np.int64)
    for plant in component.plants:
        plants[plant.source] = plant.count
    total_plants = int(plants.sum())
    sources = np.setdiff1d(sources, list(component.walked))
    places = np.concatenate([[0], plants.cumsum()])
    planted, sums = np.empty((len(rows), places[-1]), PLANTED), np.zeros((*space.means.shape, BINS), TOTAL)
    add_up(paths, rows, weights, places, planted, sums)
    refits, periods = [], {}
    for plant in component.plants:
        draws = planted[:, places[plant.source] : places[plant.source + 1]]
        refits.append(_refitted_plant(space, plant, draws, weights, count, total_plants))
        if plant.count == 1 and len(plant.timing) > 1:
            periods[plant.source] = draws["period"][:, 0]
    tilts = fitted_tilts(space, sources, sums, plants, count)
    component = replace(component, plants=tuple(refits), tilts=tilts)
    if not periods:
        return component
    return replace(
        component, burst=fitted_burst(space, component, paths.starts[rows], periods, weights, count)
    )
