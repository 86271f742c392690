"""Sample ruin with no horizon, from one record low of the surplus to the next."""

import math

import numpy as np
from scipy import optimize

from netrisk.engine.run import Batch, Sampler
from netrisk.models.distributions import Distribution
from netrisk.solvers.ruin import Ladder

_CELLS = 512


class LadderSampler(Sampler):
    """Each step sets a record by a height in one of the ladder's pieces, ruins outright, or is the last.

    Parameters
    ----------
    tilted
        Tilt the heights exponentially, each counted up to the reserve, until no step is the last.
    """

    def __init__(self, claims: Distribution, premium: float, reserve: float, tilted: bool) -> None:
        ladder = Ladder(claims, premium, reserve, _CELLS)
        self.claims, self.reserve, self.knots = claims, reserve, ladder.knots
        masses = np.r_[ladder.masses, ladder.beyond]
        heights = np.r_[(self.knots[:-1] + self.knots[1:]) / 2, reserve] / reserve
        self.log_ratios = np.zeros(len(masses))
        if tilted:
            log_masses = np.log(np.maximum(masses, 1e-320))
            theta = optimize.brentq(lambda t: np.logaddexp.reduce(log_masses + t * heights), 0, 1e7)
            masses, self.log_ratios = np.exp(log_masses + theta * heights), -theta * heights
        self.cumulative = masses.cumsum()
        self.cost = 100 * min(1 / (masses @ heights), 1 / max(1 - masses.sum(), 1e-9))

    def _heights(self, rng: np.random.Generator, pieces: np.ndarray) -> np.ndarray:
        """A height has a density in proportion to the claims' tail, so rejection within a piece is exact."""
        low, high = self.knots[pieces], self.knots[pieces + 1]
        heights, start = np.empty(len(pieces)), self.claims.hazard(low)
        waiting = np.arange(len(pieces))
        while len(waiting):
            heights[waiting] = rng.uniform(low[waiting], high[waiting])
            bar = start[waiting] + rng.standard_exponential(len(waiting))
            waiting = waiting[self.claims.hazard(heights[waiting]) > bar]
        return heights

    def sample(self, key: int, size: int) -> Batch:
        rng, outright = np.random.default_rng(abs(key)), len(self.knots) - 1
        depths, log_weights = np.zeros((2, size))
        going = np.arange(size)
        while len(going):
            pieces = np.searchsorted(self.cumulative, rng.random(len(going)))
            going, pieces = going[pieces <= outright], pieces[pieces <= outright]
            log_weights[going] += self.log_ratios[pieces]
            inside = pieces < outright
            depths[going[inside]] += self._heights(rng, pieces[inside])
            depths[going[~inside]] = math.inf
            going = going[depths[going] <= self.reserve]
        return Batch(np.where(depths > self.reserve, np.exp(log_weights), 0)[None])
