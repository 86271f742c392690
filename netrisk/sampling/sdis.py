"""The thesis's state-dependent importance sampler (section 5.4.3 and Remark 5.3)."""

from collections.abc import Mapping

from netrisk.market._records import Goal
from netrisk.market.layout import Layout
from netrisk.sampling.samplers import PathSampler

SDIS_CONSTANTS = {"a": 0.99, "theta": 0.9, "epsilon": 1e-4}


class SdisSampler(PathSampler):
    def __init__(self, layout: Layout, goal: Goal, tuning: Mapping[str, float]) -> None:
        raise NotImplementedError
