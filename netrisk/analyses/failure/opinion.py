"""A second estimate of a default probability, by a method that shares only the model with the first."""

from dataclasses import replace

from netrisk.engine.options import DEFAULT_REL_ERROR, Options
from netrisk.engine.run import run
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.results.estimate import Estimate
from netrisk.sampling.hints import hints_for
from netrisk.sampling.mixture import plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler, path_cost
from netrisk.sampling.splitting import SplittingSampler

AFFORDABLE_DRAWS = 3e9
"""Plain sampling gives the second opinion if it takes no more than this: about ten seconds."""
ROUGHEST_PLAIN, ROUGHEST_SPLITTING = 0.05, 0.1
"""The relative errors that the two methods are asked for, at worst."""
SPLITTING_SECONDS = 300.0


def second_estimate(layout: Layout, goal: Goal, method: str, first: Estimate, settings: Options) -> Estimate:
    """Importance sampling if the first was plain; else plain sampling if that is affordable, or splitting."""
    wanted = settings.rel_error or DEFAULT_REL_ERROR
    settings = replace(settings.then(1), samples=None, rel_error=wanted, max_samples=None, checkpoint=None)
    mixture, name = plain(layout), "crude"
    affordable = (path_cost(layout) / (first.value * AFFORDABLE_DRAWS)) ** 0.5 if first.value else 1.0
    if method == "crude":
        mixture, name = tune(layout, goal, settings), "auto"
    elif affordable <= ROUGHEST_PLAIN or not len(sources := hints_for(layout, goal, mixture.space).sources):
        settings = replace(settings, rel_error=min(max(wanted, affordable), ROUGHEST_PLAIN))
    else:
        seconds = settings.max_seconds or settings.budget.seconds + SPLITTING_SECONDS
        settings = replace(settings, rel_error=ROUGHEST_SPLITTING, max_seconds=seconds)
        return run(SplittingSampler(layout, goal, mixture.space, sources), settings).probability("splitting")
    sampler = MixtureSampler(layout, goal, mixture)
    sampler.finite_loss = False  # Only the probability is wanted.
    return run(sampler, settings).probability(name)
