"""What is left of a default probability with more capital, or with reinsurers who always pay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netrisk.analyses.failure.curves import MOST_RARER
from netrisk.analyses.failure.study import Replayer, Study
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, run
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate


class Remedies(NamedTuple):
    """Each estimate is a probability as a multiple of today's."""

    capital: dict[float, Estimate]  # by the multiple of every reserve
    if_paid: Estimate | None  # with every reinsurer outside the target always paying, if there is one


class _Worlds(Replayer):
    def __init__(self, study: Study, worlds: Array) -> None:
        super().__init__(study.layout, study.goal, study.mixture)
        self.worlds = worlds
        self.cost *= len(worlds)

    def sample(self, key: int, size: int) -> Batch:
        hits, outcomes = self.outcomes(key, size, self.worlds, len(self.worlds))
        return Batch(outcomes["met"].T * hits["weight"], None, size)

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average()]


def remedies_of(study: Study, settings: Options, scales: Sequence[float]) -> Remedies:
    """Play each sampled path in every world, so that the differences are not lost in the noise."""
    layout, reserves = study.layout, study.layout.market.reserves
    outsiders = (np.arange(len(reserves)) >= len(layout.insurers)) & (study.goal.members == 0)
    worlds = [scale * reserves for scale in (1, *scales)]
    if outsiders.any():
        worlds.append(np.where(outsiders, np.inf, reserves))
    state = run(_Worlds(study, np.array(worlds)), settings)
    ratios = [state.label(state.tally.ratio(world), study.method) for world in range(1, len(worlds))]
    doubt = "the sampling was tuned for a far likelier event, so this may be too low"
    ratios = [r._warned(doubt) if study.method == "auto" and r.value * MOST_RARER < 1 else r for r in ratios]
    return Remedies(dict(zip(scales, ratios, strict=False)), ratios[-1] if outsiders.any() else None)
