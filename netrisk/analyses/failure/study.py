"""What the decision functions share: a target with its tuned mixture, and what they read off its paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.analyses.failure.default_risk import DefaultRisk
from netrisk.engine.options import Options
from netrisk.engine.run import Run, Sampler
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.reach import reach, tail_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.samplers import MixtureSampler
from netrisk.simulation._playing import (
    AT_GOAL,
    CLAIM_LOST,
    LOST,
    MET,
    PASSED_LOST,
)
from netrisk.simulation.aims import METHODS, mixture_for
from netrisk.simulation.paths import Paths
from netrisk.simulation.quantities import other_claims
from netrisk.simulation.readings import Column, Reading, Term, Worlds
from netrisk.simulation.sample import Sample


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


def require_possible(layout: Layout, goal: Goal) -> None:
    if reason := why_impossible(layout, goal):
        raise InputError(f"there is no failure to analyse, as {reason}")


def event_in_words(layout: Layout, goal: Goal) -> str:
    """Such as "failure of A and B", or "solvency breach by A"."""
    return f"{'solvency breach by' if goal.floors.any() else 'failure of'} {layout.describe(goal)}"


def failing(goal: Goal) -> Reading:
    """Keeps the paths that meet a goal."""
    return Reading(goal, [[Term(MET)]], stop=AT_GOAL, gates=1)


def with_and_without_failures(layout: Layout) -> Worlds:
    """The real world, and that in which reinsurers always pay."""
    return Worlds.of([layout.board, layout.board.always_paying(slice(len(layout.insurers), None))])


def unpaid_by(layout: Layout, debtors: Array) -> list[Column]:
    """For each company, what those that are marked in ``debtors`` have left unpaid to it."""
    columns: list[list[Term]] = [[] for _ in layout.names]
    for k, (creditor, debtor) in other_claims(layout).items():
        if debtors[debtor]:
            columns[creditor].append(Term(CLAIM_LOST, k))
    for figure, contracts in ((LOST, layout.market.treaties), (PASSED_LOST, layout.market.retrocessions)):
        for k, (cedent, reinsurer) in enumerate(contracts[["cedent", "reinsurer"]].tolist()):
            if debtors[reinsurer]:
                columns[cedent].append(Term(figure, k))
    return list(columns)


def sample_of(
    layout: Layout, mixture: Mixture, state: Run, settings: Options, method: str, aim: str
) -> Sample:
    """A finished run's paths, for its result to hand out."""
    paths = Paths(layout, mixture, state.jobs, settings)
    return Sample(paths, f"aimed at {aim}" if method == "auto" else "plain", method, state.warnings)


def with_reserves(layout: Layout, reserves: Array) -> Layout:
    """The layout of the network with other reserves. A fund's levy follows them, unless it states shares."""
    changed, fund = layout.with_reserves(reserves), layout.network.guarantee_fund
    if fund is not None and fund.shares is None:
        return Layout(changed.network, layout.terms)
    return changed


def finite_means(layout: Layout) -> Array:
    """For each company, whether every source that can reach it without bound has a finite mean."""
    indices = tail_indices(layout)
    if indices.min(initial=np.inf) > 1:
        return np.ones(len(layout.names), bool)
    if layout.market.estate:
        raise InputError(
            f'{layout.sources[int(indices.argmin())].label} has no finite mean, and under "estate" netrisk '
            "cannot tell whose deficits have one; cap that law with Limited"
        )
    return np.array([indices[sorted(row)].min(initial=np.inf) > 1 for row in reach(layout, unlimited=True)])


class Replayer(MixtureSampler):
    """A sampler that can look into the paths that it finds. It keeps every batch's extra."""

    largest_batch = Sampler.largest_batch  # A hit may take a number for every company.

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return Sampler.gather(self, extras, extra)
