"""Search for the best shares of some offers, on a fixed set of weighted years.

The rulebook gives each year's loss and its slopes at the present shares, and an LP finds the best shares
for those straight lines. If the losses are straight, that is the optimum. If inuring or a failure bends
them, the step is kept only where the rulebook confirms it, within a region that shrinks where it does not.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netrisk.analyses.company._offers import play_offers
from netrisk.engine.options import DEFAULT_MAX_SECONDS, Options
from netrisk.market.build.offers import SLIVER, Offers
from netrisk.models.checks import Array
from netrisk.simulation._playing import RECOVERED
from netrisk.simulation.paths import Player, whole_paths
from netrisk.simulation.readings import Reading, each
from netrisk.simulation.years import MEASURES, Years
from netrisk.solvers.shortfall import GAP, Scenarios, Terms, best_shares, mean_and_shortfall

_MOST_STEPS = 30
_SECANT = 0.02  # A slope is taken over this change of share, so that it also sees a failure that lies near.
_LEAST_RADIUS = 0.002  # No market places a share more finely.
_GOOD, _POOR = 0.7, 0.3  # Parts of a step's promised gain, at which the region grows and shrinks.
_WORTH_A_STEP = 5 * GAP  # Of the cost.
_NEGLIGIBLE = 1e-4  # Bent years with less than this part of the tail's chance do not make an optimum local.
_HIGHEST_CHARGE = 1.0  # The frontier runs from no cost of capital to this one.
_FRONTIER_SOLVES = 7  # Between its ends.
_SAME_SHARES = 0.005  # Programmes on the frontier that differ by less are one.


class Point(NamedTuple):
    """Some shares, the years as straight lines through them, and the chance of a bent year."""

    shares: Array
    scenarios: Scenarios
    mean: float
    shortfall: float
    bent: float


class Found(NamedTuple):
    """``doubt`` says why the shares may be short of even a local optimum."""

    point: Point
    local: bool
    doubt: str = ""


class _Corner(NamedTuple):
    """The best shares at a cost of capital, with their expected cost and their capital."""

    charge: float
    shares: Array
    expected: float
    capital: float


@dataclass(frozen=True, eq=False)
class Search:
    """The ``years`` give the draws, the weights and the row of the loss. No treaty changes those."""

    offers: Offers
    years: Years
    chance: float

    @cached_property
    def _indirect(self) -> Array:
        return self.offers.indirect()

    @cached_property
    def _player(self) -> Player:
        plan = self.years.plan
        return Player(self.offers.layout.always_paying(self.offers.company), plan.mixture, plan.listed)

    @cached_property
    def _batches(self) -> list[tuple[int, Array]]:
        """Each batch's key, and its samples that have any weight."""
        pairs = zip(self.years.paths.jobs, self.years.blocks, strict=True)
        return [(key, np.flatnonzero(block.weights)) for (key, _), block in pairs]

    @cached_property
    def _weights(self) -> Array:
        return self.years.weighting.weights[np.concatenate([b.weights > 0 for b in self.years.blocks])]

    def _at(self, shares: Array) -> Player:
        return self._player.on(self.offers.board_at(self._player.packed.board, shares))

    def worst_recoveries(self, numbers: Array) -> Array:
        """The expected shortfall of what 100% of each of some offers recovers, if no other is bought."""
        player = self._at(np.zeros(len(self.offers.most)))
        reading = Reading(
            whole_paths(self.offers.layout), each(RECOVERED, self.offers.places[numbers].tolist())
        )
        found = [player.play(reading, *batch, weighs=False).values[:, 0, 0] for batch in self._batches]
        recoveries = np.concatenate(found).T / SLIVER
        return np.array([mean_and_shortfall(each, self._weights, self.chance)[1] for each in recoveries])

    def point(self, shares: Array, secant: float = _SECANT) -> Point:
        offers, player, weights = self.offers, self._at(shares), self._weights
        trial = player.trial(offers.layout.loss_goal(MEASURES[self.years.rows[0]], math.inf, offers.company))
        steps = np.where(shares > secant, -secant, secant)  # Less of a cover can never overlap another.
        losses, slopes = np.empty(len(weights)), np.empty((len(weights), len(shares)))
        bent, first = np.empty(slopes.shape, bool), 0
        for key, samples in self._batches:
            rows = slice(first, first + len(samples))
            what = offers.places, steps, self._indirect
            play_offers(trial, key, player.listed, samples, *what, losses[rows], slopes[rows], bent[rows])
            first = rows.stop
        scenarios = Scenarios(weights, losses - slopes @ shares, slopes)
        figures = mean_and_shortfall(losses, weights, self.chance)
        return Point(shares, scenarios, *figures, float(weights @ bent.any(axis=1)))

    def best(self, terms: Terms, start: Point, settings: Options) -> Found:
        def cost(point: Point) -> float:
            return terms.cost(point.shares, point.mean, point.shortfall)

        point, radius, most = start, 1.0, self.offers.most
        local = bool(self._indirect.any())
        for _ in range(_MOST_STEPS):
            local |= point.bent > _NEGLIGIBLE * self.chance
            low, high = np.maximum(point.shares - radius, 0.0), np.minimum(point.shares + radius, most)
            choice = best_shares(point.scenarios, terms, point.shares, low, high)
            doubt = "" if choice.proven else "the solver stopped before it had proved its shares the best"
            promised = cost(point) - choice.cost
            within = terms.cost(point.shares, point.mean, min(point.shortfall, terms.ceiling))
            # A profit can bring the cost near 0, so the charge on capital gives a scale too.
            worth = _WORTH_A_STEP * max(abs(within), terms.charge * (point.shortfall - point.mean))
            if promised <= (worth if local else 0.0):
                return Found(point, local, doubt)
            tried = self.point(choice.shares, min(_SECANT, radius / 2))
            local |= tried.bent > _NEGLIGIBLE * self.chance
            gained = cost(point) - cost(tried)
            stride = float(np.abs(choice.shares - point.shares).max())
            if gained > 0:
                point = tried
            if not local and gained >= promised - worth:
                return Found(point, False, doubt)
            if gained < _POOR * promised:
                radius = stride / 3
            elif gained > _GOOD * promised:
                radius = min(max(radius, 2 * stride), 1.0)
            if radius < _LEAST_RADIUS:
                return Found(point, True, doubt)
            if settings.budget.seconds > (settings.max_seconds or DEFAULT_MAX_SECONDS):
                return Found(point, True, "the time was spent before the shares had settled")
        return Found(point, True, f"the shares had not settled after {_MOST_STEPS} steps")

    def frontier(self, terms: Terms, start: Point, settings: Options) -> list[tuple[float, Array]]:
        """Rising costs of capital, each with its best shares and no ceiling on the shortfall.

        If two programmes have another between them, it is the best at the charge at which they cost the
        same. The widest gap is tried first.
        """
        corners: list[_Corner] = []

        def solve(charge: float, point: Point) -> None:
            point = self.best(replace(terms, charge=charge, ceiling=math.inf), point, settings).point
            if all(np.abs(point.shares - other.shares).max() > _SAME_SHARES for other in corners):
                expected = float(terms.prices @ point.shares) + point.mean
                corners.append(_Corner(charge, point.shares, expected, point.shortfall - point.mean))
                corners.sort(key=lambda corner: corner.charge)

        tried = [terms.charge, *sorted({0.0, _HIGHEST_CHARGE} - {terms.charge})]
        for charge in tried:
            solve(charge, start)
        for _ in range(_FRONTIER_SOLVES):
            gaps = []
            for low, high in pairwise(corners):
                if (gap := low.capital - high.capital) > 0:
                    charge = (high.expected - low.expected) / gap
                    if low.charge < charge < high.charge and charge not in tried:
                        gaps.append((gap, charge, low.shares))
            if not gaps:
                break
            _, charge, shares = max(gaps, key=lambda each: each[0])
            tried.append(charge)
            solve(charge, self.point(shares))
        return [(corner.charge, corner.shares) for corner in corners]
