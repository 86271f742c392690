"""Sample how far a company's reserve falls, until one quantile of that is known well."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.run import Batch, Run
from netrisk.engine.tally import POSITIVE
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact
from netrisk.sampling.mixture import Mixture
from netrisk.simulation._playing import DEEPEST_FALL
from netrisk.simulation.paths import Reader, whole_paths
from netrisk.simulation.readings import Reading, Term, Worlds

HAIR = 1e-9
"""Falls that differ by less than this fraction are one atom of the law."""

_MOST_APART = 500_000  # With more falls in hand, those far from the quantile are merged.
_NEAR = 12.0  # Standard errors of the chance, within which they are not.
_CLEAR = 4.0  # A chance is clearly below the wanted one if it is so many standard errors below.


def fall_reading(layout: Layout, company: int, least: float) -> Reading:
    """The paths with a fall of at least ``least``. The company starts from 0, so no digits are lost."""
    reserves = layout.market.reserves.copy()
    reserves[company] = 0.0
    worlds = Worlds.of([layout.board.with_reserves(reserves).always_paying([company])])
    return Reading(whole_paths(layout), [[Term(DEEPEST_FALL, company)]], worlds, gates=1, least=least)


class _Kept(NamedTuple):
    """Some falls, with their weights and the roots of their squares, in units of the wanted chance."""

    falls: Array
    weights: Array
    roots: Array


class Falls(Reader):
    """Its extras are lists of falls. ``floor`` is what the reserve needs beyond the fall."""

    sorts, may_be_hopeless = True, False

    def __init__(
        self, layout: Layout, mixture: Mixture, company: int, least: float, wanted: float, floor: float
    ) -> None:
        self.least = max(least * (1 - HAIR), np.finfo(float).tiny)
        super().__init__(layout, mixture, fall_reading(layout, company, self.least))
        self.wanted, self.floor = wanted, floor

    def sample(self, key: int, size: int) -> Batch:
        played = self.player.play(self.reading, key, size)
        weights = np.minimum(played.weights / self.wanted, 1e150)
        return Batch(played.weights[None], (size, _Kept(played.values[:, 0, 0, 0], weights, weights)), size)

    def _law(self, extras: list[Any]) -> WeightedLaw:
        size = sum(size for size, _ in extras)
        falls, weights, roots = map(np.concatenate, zip(*(kept for _, kept in extras), strict=True))
        return WeightedLaw(
            falls, Weighting(weights * self.wanted / size, roots * self.wanted / size, size), 0.0
        )

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        extras = [*extras, extra]
        if sum(len(kept.falls) for _, kept in extras[1:]) < _MOST_APART:
            return extras
        law = self._law(extras)
        error = law.mean(np.ones(law._place(self.wanted) + 1)).std_error
        high, low = law._at(max(self.wanted - _NEAR * error, 0.0)), law._at(self.wanted + _NEAR * error)
        falls, weights, roots = map(np.concatenate, zip(*(kept for _, kept in extras), strict=True))
        # Falls beyond the near ones become one, and so do equal ones. Each stays on its side of the quantile.
        clipped = np.where(
            falls > high * (1 + HAIR), high * (1 + 2 * HAIR), np.where(falls < low, low, falls)
        )
        falls, places = np.unique(clipped, return_inverse=True)
        return [(law.size, _Kept(falls, np.bincount(places, weights), np.bincount(places, roots**2) ** 0.5))]

    def quantile(self, state: Run) -> Estimate:
        """The fall that is exceeded with the wanted chance."""
        law = self._law(state.extras)
        if law._at(self.wanted):
            return replace(law.upper_quantile(self.wanted), _range=POSITIVE)
        some = law.mean(np.ones(law.count_above(0.0)))
        doubt = np.fmax(some.std_error, 0.0) if some.value else 1 / law.size
        if self.least <= np.finfo(float).tiny and some.value + _CLEAR * doubt < self.wanted:
            return exact(0, f"any reserve above that keeps the probability below {self.wanted:g}")
        unseen = f"too few of {law.size:,} samples need any reserve, so it is unsure"
        return Estimate(0.0, math.nan, law.size, warnings=(unseen,), _range=POSITIVE)

    def error(self, state: Run) -> float:
        found = self.quantile(state)
        if found.exact:
            return 0.0
        return math.inf if found.warnings else found.std_error / (found.value + self.floor)
