"""What is left of a default probability with more capital, or with reinsurers who always pay."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrisk.analyses.failure.curves import MOST_RARER
from netrisk.analyses.failure.study import Study, failing
from netrisk.engine.options import Options
from netrisk.engine.run import run
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.simulation.paths import Played, Reader
from netrisk.simulation.readings import Worlds


class Remedies(NamedTuple):
    """Each estimate is a probability as a multiple of today's."""

    capital: dict[float, Estimate]  # by the multiple of every reserve
    if_paid: Estimate | None  # with every reinsurer outside the target always paying, if there is one


class _Worlds(Reader):
    """Its columns are the goal in each world."""

    def batch(self, played: Played) -> tuple[Array, None]:
        return played.values[:, :, 0, 0].T * played.weights, None


def remedies_of(study: Study, settings: Options, scales: Sequence[float]) -> Remedies:
    """Play each sampled path in every world, so that the differences are not lost in the noise."""
    layout, reserves = study.layout, study.layout.market.reserves
    outsiders = (np.arange(len(reserves)) >= len(layout.insurers)) & (study.goal.members == 0)
    worlds = [layout.board.with_reserves(scale * reserves) for scale in (1, *scales)]
    if outsiders.any():
        worlds.append(layout.board.always_paying(outsiders))
    reading = replace(failing(study.goal), worlds=Worlds.of(worlds), gates=len(worlds))
    state = run(_Worlds(layout, study.mixture, reading), settings)
    ratios = [state.label(state.tally.ratio(world), study.method) for world in range(1, len(worlds))]
    doubt = "the sampling was tuned for a far likelier event, so this may be too low"
    ratios = [r._warned(doubt) if study.method == "auto" and r.value * MOST_RARER < 1 else r for r in ratios]
    return Remedies(dict(zip(scales, ratios, strict=False)), ratios[-1] if outsiders.any() else None)
