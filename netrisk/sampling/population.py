"""One round of the pilot: weighted paths that meet the goal, with their hazards."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.sampling._hits import HIT, sample_hits
from netrisk.sampling._paths import Paths, keep_paths
from netrisk.sampling.samplers import MixtureSampler

MOST_NUMBERS = 24_000_000
"""A round keeps no more of its paths than take so many numbers: about 200 MB."""


class Population(NamedTuple):
    hits: Array
    paths: Paths


def joined(parts: Sequence[Population]) -> Population:
    if len(parts) == 1:
        return parts[0]
    shifts = np.cumsum([0, *(len(part.paths.hazards) for part in parts)])
    paths = Paths(
        np.concatenate([part.paths.starts + shift for part, shift in zip(parts, shifts, strict=False)]),
        np.concatenate([part.paths.hazards for part in parts]),
        np.concatenate([part.paths.ratios for part in parts]),
    )
    return Population(np.concatenate([part.hits for part in parts]), paths)


class _Keeper(Sampler):
    """Keeps the first hits of each batch, up to ``share`` of its samples."""

    first_batch = 8192

    def __init__(self, sampler: MixtureSampler, share: float) -> None:
        self.sampler, self.share, self.cost = sampler, share, 1.5 * sampler.cost

    def sample(self, key: int, size: int) -> Batch:
        trial, hits = self.sampler.trial(), np.empty(size, HIT)
        hits = hits[: sample_hits(trial, key, 0, hits)]
        kept = hits[: math.ceil(self.share * size)]
        paths = Paths(
            np.empty((len(kept), *trial.game.draws.starts.shape), np.int64),
            np.empty(kept["draws"].sum()),
            np.empty((len(kept), len(trial.proposal.components))),
        )
        keep_paths(trial, key, kept, paths)
        return Batch(self.sampler.columns(hits), Population(kept, paths), size)

    def watched(self, tally: Tally) -> Any:
        return self.sampler.watched(tally)


def sample_round(
    sampler: MixtureSampler, settings: Options, step: int, size: int, numbers: float
) -> tuple[Tally, Population]:
    """``numbers`` is about what one path takes to store."""
    state = run(_Keeper(sampler, min(MOST_NUMBERS / (size * numbers), 1.0)), settings.pilot(step, size))
    return state.tally, joined(state.extras)
