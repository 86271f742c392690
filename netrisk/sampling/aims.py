"""Aim the walks, by trying them out.

A walk's barrier is only about where failure begins. If a path that reaches the fraction u of it is worth
g(u)^2 in the second moment, the variance is least with the ratio g(u). A mixture of aims has any ratio that
never falls: the aim at u gets the rise of g there, times the chance of reaching u.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from netrisk.market.build.game import Board
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.sampling._trials import ATTEMPT, OUTCOME, ratio_at, try_out
from netrisk.sampling.harms import Reading
from netrisk.sampling.mixture import Component, Member, Mixture, Product
from netrisk.sampling.packing import pack
from netrisk.sampling.walks import Walk

FRACTIONS = np.array([0.0, 0.2, 0.35, 0.5, 0.65, 0.78, 0.87, 0.93, 0.97, 1.0, 1.03, 1.07, 1.13, 1.22])
"""Of the barrier: the aims that a walk can have."""
FOR_MEMBERS = np.array([0, 0, 0.3, 0.5, 1, 1, 1.5, 2, 2, 2, 1.5, 1, 1, 1])
FOR_LEADS = np.array([0, 1, 1, 1, 1, 1, 1, 1, 0.5, 1.5, 0.5, 0.5, 0.5, 1])
"""The odds of the aims while they are tried out."""
LADDER, LEAST_LADDER = 0.2, 0.025
"""This share of the paths has one walk aimed lower than any failure that was seen, to bound the weights of
those that were not. It is shared among the members, but each has the least."""
LADDER_DECAY = 0.55  # From one step of the ladder to the next below it.
SAMPLES, FEWEST_ATTEMPTS = 700, 60
"""Of one trial. A walk with fewer attempts borrows those of the others."""
LEAST_STRENGTH = 0.02


class Tried(NamedTuple):
    outcomes: Array
    attempts: Array


def _with_walks(product: Product, change: Callable[[Walk], Walk | None]) -> Product:
    """A walk that is changed to None is dropped, unless all its member's are."""

    def changed(member: Member) -> Member:
        walks = tuple(each for each in map(change, member.walks) if each is not None)
        return replace(member, walks=walks or member.walks)

    return replace(product, bands=tuple(tuple(map(changed, band)) for band in product.bands))


def _count_walks(product: Product) -> int:
    return sum(len(member.walks) for band in product.bands for member in band)


def _with_aims(walk: Walk, odds: Array) -> Walk:
    chances = (odds / odds.sum()).tolist()
    return walk._replace(aims=[aim for aim in zip(FRACTIONS.tolist(), chances, strict=True) if aim[1] > 0])


def _worth(reached: Array, squares: Array) -> Array:
    """g at each of the fractions, from paths that reached so far and were worth so much."""
    known = ~np.isnan(reached)
    bins = np.searchsorted(FRACTIONS, reached[known] + 1e-9, side="right") - 1
    counts, sums = (np.bincount(bins, each, len(FRACTIONS)) for each in (None, squares[known]))
    means, seen = np.zeros(len(FRACTIONS)), counts > 0
    if seen.any():
        means[seen] = isotonic_regression(sums[seen] / counts[seen], weights=counts[seen]).x
    return np.sqrt(np.maximum.accumulate(means))


def _aimed(walk: Walk, worth: Array, ladder: float) -> Walk:
    chances = walk.tables.chances
    reach = np.minimum(np.ceil(FRACTIONS * max(walk.barrier, 0.0) - 1e-9), len(chances) - 1).astype(int)
    odds = worth.copy()
    odds[1:] -= worth[:-1]
    odds *= chances[reach]
    odds /= odds.sum()
    if first := int((odds.cumsum() > ladder / 2).argmax()):
        lower = LADDER_DECAY ** np.arange(first, 0, -1.0)
        odds[:first] += ladder * lower / lower.sum()
    return _with_aims(walk, odds)


class Aimer:
    """It tries components out for one goal. ``keys`` gives each trial its own random stream."""

    def __init__(self, board: Board, goal: Goal, mixture: Mixture, keys: Callable[[int], int]) -> None:
        self.board, self.goal, self.mixture, self.keys = board, goal._replace(play_on=True), mixture, keys
        self.trials = 0

    def tried(self, component: Component) -> Tried:
        product = component.product
        if product is not None:
            bands = tuple(tuple(replace(each, ways=()) for each in band) for band in product.bands)
            product = replace(product, bands=bands)
        alone = self.mixture.having([replace(component, guard=0.0, product=product)])
        outcomes = np.empty(SAMPLES, OUTCOME)
        attempts = np.empty(SAMPLES * (self.goal.needed + 1), ATTEMPT)
        self.trials += 1
        made = try_out(pack(self.board, alone).trial(self.goal), self.keys(self.trials), outcomes, attempts)
        return Tried(outcomes, attempts[:made])

    def log_ratios(self, components: Sequence[Component], paths: Sequence[Reading]) -> list[float]:
        """At each path, the log of the highest of the components' densities over the model's."""
        if not (components and paths):
            return [-math.inf] * len(paths)
        packed = pack(self.board, self.mixture.having([replace(each, guard=0.0) for each in components]))
        counts = np.max([path.starts[:, -1] - path.starts[:, 0] for path in paths], axis=0)
        trial, found = packed._replace(most=np.maximum(packed.most, counts)).trial(self.goal), []
        for path in paths:
            trial.game.draws.starts[:], trial.game.draws.hazards[: len(path.hazards)] = (
                path.starts,
                path.hazards,
            )
            ratio_at(trial)
            found.append(math.log(max(trial.scratch.ratios.max(), 1e-300)))
        return found

    def aimed_product(self, component: Component) -> tuple[Product, float]:
        """A component's product with its aims, and how often reaching a barrier fails a member."""
        assert component.product is not None
        product = _with_walks(component.product, lambda walk: _with_aims(walk, FOR_MEMBERS))
        lead = component.lead and _with_walks(component.lead, lambda walk: _with_aims(walk, FRACTIONS >= 1))
        attempts = self.tried(replace(component, lead=lead, product=product)).attempts
        columns, counts = np.unique(attempts["column"], return_counts=True)
        worths = {}
        for column in columns[counts >= FEWEST_ATTEMPTS].tolist():
            own = attempts[attempts["column"] == column]
            worths[column] = _worth(own["reached"], own["failed"])
        # A view that never fails its member may have hidden the others, which then get a trial without it.
        idle = {column for column, worth in worths.items() if not worth.any()}
        others = _with_walks(product, lambda walk: None if walk.column in idle else walk)
        if _count_walks(others) < _count_walks(product):
            return self.aimed_product(replace(component, product=others))
        pooled = _worth(attempts["reached"], attempts["failed"])
        ladder = max(LADDER / product.needed, LEAST_LADDER)

        def aimed(walk: Walk) -> Walk:
            worth = worths.get(walk.column, pooled)
            if not worth.any():
                return walk._replace(strength=walk.strength * LEAST_STRENGTH)
            strength = walk.strength * max(worth[-1], LEAST_STRENGTH)
            return _aimed(walk, worth, ladder)._replace(strength=strength)

        beyond = attempts["failed"][attempts["reached"] >= 1]
        return _with_walks(product, aimed), float(beyond.mean()) if len(beyond) else 0.0

    def aimed_lead(self, component: Component) -> Product | None:
        """A component's lead with its aims, or None if it never meets the goal. The product is aimed."""
        assert component.lead is not None
        lead = _with_walks(component.lead, lambda walk: _with_aims(walk, FOR_LEADS))
        outcomes = self.tried(replace(component, lead=lead)).outcomes
        if not outcomes["rest"].any():
            return None
        worth = _worth(outcomes["reached"], (outcomes["rest"] / outcomes["rest"].max()) ** 2)
        return _with_walks(lead, lambda walk: _aimed(walk, worth, LADDER)) if worth.any() else None
