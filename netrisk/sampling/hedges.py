"""Components that guard a fitted mixture against paths too rare for its pilot to have met.

Cross-entropy gives each path about its share of the probability. The variance lies elsewhere: in a
smaller storm that did the damage with some luck, or in several moderate ones.
"""

import math
from dataclasses import replace

import numpy as np

from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling import shapes
from netrisk.sampling.mixture import Component, Part

_STEPS_DOWN = (1.5, 4.0)  # in hazard
_MOST_LOWERED = 16
_MOST_FACTORS = 30
_EPISODES = 2.5  # in a path


def hedges(layout: Layout, components: list[Component], sources: list[int]) -> list[list[Component]]:
    """Groups of components, each of which hedges in one way. ``sources`` are those that reach the target."""
    planted = [
        (c, f)
        for c in components
        for f, part in c.parts.items()
        if part.shape is not None and not part.chance
    ]
    planted = sorted(planted, key=lambda pair: -pair[0].weight)[:_MOST_LOWERED]
    groups = [[_lowered(layout, c, f, step) for c, f in planted] for step in _STEPS_DOWN]
    if factors := [f for f in sources if layout.sources[f].kind == "factor"][:_MOST_FACTORS]:
        draws = layout.horizon * len(factors)
        shape = shapes.around([math.log(draws), math.log(draws) + 1.5], [1, 1], 0.6, 1.0)
        groups.append([Component(dict.fromkeys(factors, Part(shape, chance=min(_EPISODES / draws, 0.5))))])
    return [group for group in groups if group]


def _lowered(layout: Layout, component: Component, source: int, step: float) -> Component:
    part = component.parts[source]
    assert part.shape is not None
    shape = shapes.lowered(part.shape, step, shapes.lowest_floor(layout.expected_draws[source]))
    return replace(component, parts={**component.parts, source: replace(part, shape=shape)})


def best_chances(terms: Array, weights: Array, chances: Array) -> Array:
    """The chances of a mixture's members that minimise the second moment.

    The hits with these ``weights`` were drawn with ``chances``. ``terms[hit, member]`` is a member's
    density over the nominal one.
    """
    density = terms @ chances
    terms, pull = terms / density[:, None], weights * (density.min() / density)
    for _ in range(25):
        chances = chances * np.sqrt((pull / (terms @ chances + 1e-100) ** 2) @ terms) + 1e-12 * chances.max()
        chances /= chances.sum()
    return chances
