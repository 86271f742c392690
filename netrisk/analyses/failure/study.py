"""What the decision functions share: a target with its tuned mixture, and its paths in other worlds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.analyses.failure._replays import FATE, OUTCOME, read_fates, sample_worlds
from netrisk.analyses.failure.default_risk import DefaultRisk
from netrisk.engine.options import Options
from netrisk.engine.run import Sampler
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.reach import reach, tail_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.sampling._hits import HIT
from netrisk.sampling.mixture import Mixture, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler

METHODS = ("auto", "crude")


@dataclass(frozen=True, eq=False)
class Study:
    """A goal on a network, and the mixture from which to sample it. One study serves many analyses."""

    layout: Layout
    goal: Goal
    method: str
    mixture: Mixture

    @classmethod
    def tuned(cls, layout: Layout, goal: Goal, method: str, settings: Options) -> "Study":
        checks.choice("method", method, METHODS)
        require_possible(layout, goal)
        return cls(layout, goal, method, mixture_for(layout, goal, method, settings))

    @classmethod
    def of(cls, risk: DefaultRisk, settings: Options) -> "Study":
        """The study behind a finished run. It needs a pilot only if that run used "sdis"."""
        assert risk._goal is not None
        if risk._mixture is not None:
            return cls(risk._layout, risk._goal, "auto", risk._mixture)
        method = "crude" if risk.probability.method == "crude" else "auto"
        return cls.tuned(risk._layout, risk._goal, method, settings)


def mixture_for(layout: Layout, goal: Goal, method: str, settings: Options, quick: bool = False) -> Mixture:
    if checks.choice("method", method, METHODS) == "crude":
        return plain(layout)
    return tune(layout, goal, settings, quick)


def require_possible(layout: Layout, goal: Goal) -> None:
    if reason := why_impossible(layout, goal):
        raise InputError(f"there is no failure to analyse, as {reason}")


def event_in_words(layout: Layout, goal: Goal) -> str:
    """Such as "failure of A and B", or "solvency breach by A"."""
    return f"{'solvency breach by' if goal.floors.any() else 'failure of'} {layout.describe(goal)}"


def always_paying(layout: Layout) -> Array:
    """Two worlds' reserves: the real ones, and those with which reinsurers always pay."""
    worlds = np.tile(layout.market.reserves, (2, 1))
    worlds[1, len(layout.insurers) :] = np.inf
    return worlds


def with_reserves(layout: Layout, reserves: Array) -> Layout:
    """The layout of the network with other reserves. A fund's levy follows them, unless it states shares."""
    changed, fund = layout.with_reserves(reserves), layout.network.guarantee_fund
    if fund is not None and fund.shares is None:
        return Layout(changed.network)
    return changed


def finite_means(layout: Layout) -> Array:
    """For each company, whether every source that can reach it without bound has a finite mean."""
    indices = tail_indices(layout)
    if indices.min(initial=np.inf) > 1:
        return np.ones(len(layout.names), bool)
    return np.array([indices[sorted(row)].min(initial=np.inf) > 1 for row in reach(layout, unlimited=True)])


class Replayer(MixtureSampler):
    """A sampler that can look into the paths that it finds. It keeps every batch's extra."""

    largest_batch = Sampler.largest_batch  # A hit may take a number for every company.

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return Sampler.gather(self, extras, extra)

    def outcomes(self, key: int, size: int, worlds: Array, gates: int) -> tuple[Array, Array]:
        """The hits and the outcomes of ``sample_worlds``."""
        hits, outcomes = np.empty(size, HIT), np.empty((size, len(worlds)), OUTCOME)
        found = sample_worlds(self.trial(), key, np.ascontiguousarray(worlds), gates, hits, outcomes)
        return hits[:found], outcomes[:found]

    def fates(self, key: int, hits: Array, worlds: Array, debtors: Array) -> Array:
        """The fates of ``read_fates``."""
        fates = np.empty((len(hits), *worlds.shape), FATE)
        read_fates(self.trial(), key, hits, np.ascontiguousarray(worlds), debtors, fates)
        return fates
