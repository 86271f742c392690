"""A second estimate of a default probability, by a method that shares as little as it can with the first."""

import math
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy import special

from netrisk.engine.options import DEFAULT_REL_ERROR, Options
from netrisk.engine.run import run
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.reach import reach
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.sampling.covers import likeliest_covers
from netrisk.sampling.hints import hints_for
from netrisk.sampling.mixture import Mixture, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler, path_cost
from netrisk.sampling.splitting import SplittingSampler
from netrisk.sampling.survey import FEW_MEMBERS, log_selections

AFFORDABLE_DRAWS = 3e9
"""Plain sampling gives the second opinion if it takes no more than this: about ten seconds."""
ROUGHEST_PLAIN, ROUGHEST_SPLITTING = 0.05, 0.1
"""The relative errors that the two methods are asked for, at worst."""
SPLITTING_SECONDS = 300.0
MOST_SPLIT = 2
"""Splitting climbs to so many big draws. With more, its populations die out."""
UNRELATED = 1e-4
"""Members count as independent if a backer that they share is so much less likely to fail than they are."""


def second_estimate(layout: Layout, goal: Goal, method: str, first: Estimate, settings: Options) -> Estimate:
    """Importance sampling if the first was plain. Otherwise the first that suits, of plain sampling, a
    product of the members' own chances, splitting and a new pilot.
    """
    wanted = settings.rel_error or DEFAULT_REL_ERROR
    settings = replace(settings.then(1), samples=None, rel_error=wanted, max_samples=None, checkpoint=None)
    if method == "crude":
        return _sampled(layout, goal, tune(layout, goal, settings), settings, "auto")
    nominal = plain(layout)
    affordable = (path_cost(layout) / (first.value * AFFORDABLE_DRAWS)) ** 0.5 if first.value else 1.0
    if affordable <= ROUGHEST_PLAIN or not len(sources := hints_for(layout, goal, nominal.space).sources):
        settings = replace(settings, rel_error=min(max(wanted, affordable), ROUGHEST_PLAIN))
        return _sampled(layout, goal, nominal, settings, "crude")
    if _are_independent(layout, goal, first.value, settings):
        return _product(layout, goal, settings)
    covers = likeliest_covers(layout, goal, settings)[1]
    if covers and len(covers[0].draws) + len(covers[0].surges) > MOST_SPLIT:
        return _sampled(layout, goal, tune(layout, goal, settings), settings, "a new pilot")
    seconds = settings.max_seconds or settings.budget.seconds + SPLITTING_SECONDS
    settings = replace(settings, rel_error=ROUGHEST_SPLITTING, max_seconds=seconds)
    return run(SplittingSampler(layout, goal, nominal.space, sources), settings).probability("splitting")


def _sampled(layout: Layout, goal: Goal, mixture: Mixture, settings: Options, name: str) -> Estimate:
    sampler = MixtureSampler(layout, goal, mixture)
    sampler.finite_loss = False  # Only the probability is wanted.
    return run(sampler, settings).probability(name)


def _any_of(goal: Goal, companies: list[int]) -> Goal:
    members = np.zeros_like(goal.members)
    members[companies] = 1
    return goal._replace(members=members, floors=goal.floors * members, needed=1)


def _are_independent(layout: Layout, goal: Goal, probability: float, settings: Options) -> bool:
    """Whether there are several members, and no source or likely failure reaches two of them."""
    members, rows, graph = np.flatnonzero(goal.members).tolist(), reach(layout), layout.network.graph
    if not 1 < len(members) <= FEW_MEMBERS or layout.market.fund_cap:
        return False
    behind = [{layout.index[name] for name in nx.descendants(graph, layout.names[m])} for m in members]
    backers = np.bincount([c for own in behind for c in own], minlength=len(rows))
    if backers[members].any():
        return False
    private = [{m} | {c for c in own if backers[c] == 1} for m, own in zip(members, behind, strict=True)]
    sources = [source for own in private for source in set().union(*(rows[c] for c in own))]
    if len(set(sources)) < len(sources):
        return False
    if not (backers > 1).any():
        return True
    covers = likeliest_covers(layout, _any_of(goal, np.flatnonzero(backers > 1).tolist()), settings)[1]
    return not covers or covers[0].chance < UNRELATED * probability


def _product(layout: Layout, goal: Goal, settings: Options) -> Estimate:
    """The chance that enough members fail, from a run for each."""
    assert settings.rel_error is not None
    goals = [_any_of(goal, [member]) for member in np.flatnonzero(goal.members).tolist()]
    runs = []
    for number, own in enumerate(each for each in goals if not why_impossible(layout, each)):
        each = replace(settings.then(number), rel_error=settings.rel_error / math.sqrt(goal.needed))
        runs.append(_sampled(layout, own, tune(layout, own, each), each, "a product of one-company runs"))
    chances = np.clip([each.value for each in runs], 1e-300, 1 - 1e-12)

    def exactly(kept: Array) -> Array:
        """The law of the number that fail, among some members."""
        return np.exp(log_selections(special.logit(kept), len(chances)) + np.log1p(-kept).sum())

    # A member decides the outcome if exactly one too few of the others fail.
    slopes = [exactly(np.delete(chances, k))[goal.needed - 1] for k in range(len(chances))]
    error = math.hypot(
        *(slope * each.std_error for slope, each in zip(slopes, runs, strict=True) if each.value)
    )
    return Estimate(
        value=float(exactly(chances)[goal.needed :].sum()),
        std_error=error,
        samples=sum(each.samples for each in runs),
        method=runs[0].method,
        warnings=tuple(dict.fromkeys(text for each in runs for text in each.warnings)),
    )
