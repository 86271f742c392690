"""Tilt the counts of one period only: that in which a big draw falls.

A factor adds to every claim, so it fails a company most easily in a period with many claims. A tilt of
every period would be lost in the noise of the others.
"""

from dataclasses import replace

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._proposal import BINS
from netrisk.sampling.mixture import Burst, Component, Mixture, Tilt
from netrisk.sampling.space import Space
from netrisk.sampling.tilts import count_gains, z_for_mean

LEAST_GAIN = 0.15
"""A burst takes a component for each period, so it must cut the variance by about a quarter."""
MOST_COMPONENTS = 60
_MILD = 1.2  # A tilt of a source's counts in all periods that is below this gives way to a burst.


def fitted_burst(
    space: Space, component: Component, starts: Array, periods: dict[int, Array], weights: Array, paths: float
) -> Burst | None:
    """The strongest burst that goes with any plant, given each path's period of the single plants."""
    free = ~space.fixed & (space.expected > 0)
    free[[*component.walked, *(plant.source for plant in component.plants)]] = False
    free[[tilt.source for tilt in component.tilts if tilt.z > _MILD or tilt.rates.min() < 1]] = False
    sources, rows = np.flatnonzero(free), np.arange(len(starts))[:, None]
    best, best_gain = None, LEAST_GAIN
    for anchor, when in periods.items() if len(sources) else ():
        counts = starts[rows, sources, when[:, None] + 1] - starts[rows, sources, when[:, None]]
        means = np.maximum(space.means[sources][:, when] @ weights, 1e-300)
        more = np.maximum(weights @ counts / means, 1.0)
        gains = count_gains(means, more, space.excesses[sources].max(axis=1))
        clear = np.flatnonzero(gains > max(LEAST_GAIN / 4, (4 + np.log(len(sources))) / paths))
        if gains[clear].sum() > best_gain:
            factors = {int(sources[k]): z_for_mean(space, sources[k], more[k]) for k in clear}
            best, best_gain = Burst(anchor, factors), gains[clear].sum()
    return best


def _by_period(component: Component, burst: Burst) -> list[Component]:
    anchor = next(plant for plant in component.plants if plant.source == burst.anchor)
    others = tuple(tilt for tilt in component.tilts if tilt.source not in burst.z)
    found = []
    for period in np.flatnonzero(anchor.timing).tolist():
        timed = replace(anchor, timing=np.eye(1, len(anchor.timing), period)[0])
        tilts = tuple(Tilt(source, z, np.ones(BINS), period, period + 1) for source, z in burst.z.items())
        found.append(
            replace(
                component,
                share=component.share * anchor.timing[period],
                plants=tuple(timed if plant is anchor else plant for plant in component.plants),
                tilts=others + tilts,
                burst=None,
            )
        )
    return found


def with_bursts(mixture: Mixture) -> Mixture:
    """Split the main components that have a burst into one for each period."""
    periods, found = mixture.space.means.shape[1], [mixture.components[0]]
    room = MOST_COMPONENTS
    for component in sorted(mixture.components[1:], key=lambda each: -each.share):
        if component.burst is not None and periods <= room and component.share > 1 / MOST_COMPONENTS:
            found += _by_period(component, component.burst)
            room -= periods
        else:
            found.append(component)
    return mixture.having(found)
