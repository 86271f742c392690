"""A sampler of default paths that can look into each path that it finds."""

from typing import Any

import numpy as np

from netrisk.analyses._replays import replay_worlds
from netrisk.engine.options import Options
from netrisk.engine.run import Sampler
from netrisk.market._records import Goal
from netrisk.market.bounds import why_impossible
from netrisk.market.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.sampling.mixture import Mixture, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler

METHODS = ("auto", "crude")


def mixture_for(layout: Layout, goal: Goal, method: str, settings: Options, quick: bool = False) -> Mixture:
    return (
        plain(layout)
        if checks.choice("method", method, METHODS) == "crude"
        else tune(layout, goal, settings, quick)
    )


def require_possible(layout: Layout, goal: Goal) -> None:
    if reason := why_impossible(layout, goal):
        raise InputError(f"there is no failure to analyse, as {reason}")


def always_paying(layout: Layout) -> Array:
    """Two worlds' reserves: the real ones, and those with which reinsurers always pay."""
    reserves = layout.market.reserves
    return np.array([reserves, np.where(np.arange(len(reserves)) < len(layout.insurers), reserves, np.inf)])


def by_sample(hits: Array, size: int, quantities: Array) -> Array:
    """[quantity, sample]: the weighted sums of an array with a row for each hit."""
    sums = np.zeros((size, quantities.shape[1]))
    np.add.at(sums, hits["sample"], hits["weight"][:, None] * quantities)
    return sums.T


class Study(MixtureSampler):
    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return Sampler.gather(self, extras, extra)

    def worlds(self, key: int, hits: Array, reserves: Array, detail: bool = False) -> tuple[Array, Array]:
        """The outcomes and, with ``detail``, the companies' states of ``replay_worlds``."""
        outcomes = np.empty((len(hits), len(reserves), 2))
        companies = np.empty((len(hits) if detail else 0, len(reserves), 2, reserves.shape[1]))
        replay_worlds(self.trial(), key, hits, np.ascontiguousarray(reserves), outcomes, companies)
        return outcomes, companies


def joined(batches: list[tuple[Array, int]]) -> Array:
    """The hits of several batches, given with the batches' sizes, with their samples numbered through."""
    hits = np.concatenate([part for part, _ in batches])
    starts = np.cumsum([0, *(size for _, size in batches)])[:-1]
    hits["sample"] += np.repeat(starts, [len(part) for part, _ in batches])
    return hits
