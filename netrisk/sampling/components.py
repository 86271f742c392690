"""A first component for each route that the search has found."""

from collections import defaultdict

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._proposal import BINS, EDGES
from netrisk.sampling._routes import JUMP, SURGE
from netrisk.sampling.members import Ways
from netrisk.sampling.mixture import ANY_SIZE, Component, Plant, Pool, Tilt
from netrisk.sampling.routes import Element, cost_of
from netrisk.sampling.search import WINDOW, Found, RouteSearch
from netrisk.sampling.shapes import guessed
from netrisk.sampling.space import Space
from netrisk.sampling.tilts import LEAST_RATE, z_for_mean

AS_FOUND = 0.4
"""The share of a plant that starts in the periods in which the search found it."""
EVEN_ODDS = 0.15
"""The share of a pool's odds that follows the root of each way's chance, and so favours the unlikely."""


def _plant(space: Space, source: int, jumps: list[Element], plants: int) -> Plant:
    found = np.bincount([jump.period for jump in jumps], minlength=space.means.shape[1]) / len(jumps)
    timing = AS_FOUND * found + (1 - AS_FOUND) * space.timings[source]
    shape = (
        guessed(np.array([jump.hazard for jump in jumps]), space.lowest[source], plants)
        if space.sized[source]
        else ANY_SIZE
    )
    return Plant(source, len(jumps), shape, timing)


def evened(costs: Array) -> Array:
    """The odds of choices with these costs."""
    chances = np.exp(np.maximum(costs.min() - costs, -60.0))
    return (1 - EVEN_ODDS) * chances / chances.sum() + EVEN_ODDS * chances**0.5 / (chances**0.5).sum()


def _pool(space: Space, ways: Ways, size: int, jumps: tuple[Element, ...], plants: int) -> Pool:
    single = dict(zip(ways.sources[ways.counts == 1].tolist(), ways.offsets[ways.counts == 1], strict=True))
    lower = [min(jump.hazard - single[jump.source], 0.0) for jump in jumps if jump.source in single]
    least, least_of_several = (
        space.lowest_excess(ways.sources[kind], ways.offsets[kind])
        for kind in (ways.counts == 1, ways.counts > 1)
    )
    return Pool(
        members=ways.members,
        sources=ways.sources,
        counts=ways.counts,
        offsets=ways.offsets,
        odds=evened(ways.costs),
        size=size,
        shape=guessed(np.array([0.0, *np.quantile(lower or [0.0], [0.25, 0.75])]), least, plants),
        spread=guessed(np.array([-1.0, 0.0]), least_of_several, 2),
    )


def _many_jumps(space: Space, source: int, jumps: list[Element]) -> Tilt:
    """The tilt that gives about as many draws as large, on average."""
    stop = max(jump.period for jump in jumps) + 1
    ordinary, threshold = space.means[source, :stop].sum(), np.mean([jump.hazard for jump in jumps]) - 1
    if space.fixed[source]:
        ordinary = max(ordinary - len(jumps), 0.1 * ordinary)
    tails = np.logaddexp(np.log(ordinary) - EDGES, np.log(len(jumps)) - np.maximum(EDGES - threshold, 0))
    rates = np.clip(np.append(-np.diff(tails) / np.diff(EDGES), 1.0), LEAST_RATE, 1.0)
    z = z_for_mean(space, source, 1 + len(jumps) / ordinary)
    return Tilt(source, z, rates if space.sized[source] else np.ones(BINS), 0, stop)


def _tilt(space: Space, source: int, elements: list[Element]) -> Tilt:
    """Whichever stands for more of the cost: the source's surge, or its many jumps."""
    jumps = [element for element in elements if element.kind == JUMP]
    for surge in elements:
        if surge.kind == SURGE and surge.cost >= cost_of(space, jumps) / 2:
            z = z_for_mean(space, source, surge.more)
            return Tilt(source, z, np.full(BINS, 1 / surge.larger), 0, surge.period + 1)
    return _many_jumps(space, source, jumps)


def component_for(space: Space, ways: Ways | None, found: Found) -> Component:
    jumps = defaultdict(list)
    for element in found.named:
        if element.kind == JUMP:
            jumps[element.source].append(element)
    surges = [element for element in found.named if element.kind == SURGE]
    plants = sum(map(len, jumps.values())) + len(found.pooled)
    pool = None
    if ways and found.pooled:
        pool = _pool(
            space, ways, len({ways.owners[jump.source] for jump in found.pooled}), found.pooled, plants
        )
    return Component(
        plants=tuple(_plant(space, source, own, plants) for source, own in jumps.items()),
        tilts=tuple(_tilt(space, surge.source, found.mild[surge.source]) for surge in surges),
        pool=pool,
    )


def spare_pools(search: RouteSearch, needed: int) -> list[Component]:
    """For a small target, a component in which each failing member does so in any of its own ways."""
    ways = search.spare_ways
    if ways is None or not 2 <= needed <= len(ways.member_costs) or not search.likeliest():
        return []
    if ways.choice_costs[needed] > min(found.cost for _, found in search.likeliest()) + WINDOW:
        return []
    return [Component(pool=_pool(search.space, ways, needed, (), needed))]
