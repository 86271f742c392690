"""The routes to a large sum, each as an exponential tilt of the terms that stops rising at a cap.

Given its largest term, a large sum's other terms are close to independent draws from their laws,
cut off at that size and tilted until they cover the rest of the way. The routes run through the
possibilities:

- No tilt: one big term does it all.
- A tilt that covers a share of the way, and leaves the rest to one big term.
- A tilt that covers all of it, under a cap. A low cap gives many terms, or all terms a little
  large. A high cap gives a few big terms.

A tilt raises the counts too. It is constant within bins of hazard, so the likelihood ratio is exact
for any law, with or without atoms.
"""

import math
from functools import cached_property

import numpy as np

from netrisk.compiled._lanes import padded
from netrisk.models.checks import Array
from netrisk.models.distributions import pack
from netrisk.problems.sums._routes import Bins
from netrisk.problems.sums.problem import Sum, others
from netrisk.solvers.compound import Counts, Tilted, log_sum

_TOP_HAZARD = 600.0
_MOST_RATE = 750.0  # No tilt goes further than to outcomes with a chance of e^-750.
_SPARE_RATE = 25.0
"""A route is dropped if its chance is e^-25 times the square of the likeliest one's. Even as a source
of variance it is then too rare to matter."""
_HEADROOM = 1.3  # A cap lies this far above the size that its route needs, so that terms can reach that size.
_SHARES = np.array([0.1, 0.2, 0.32, 0.45, 0.58, 0.7, 0.82])
_BIN_BUDGET = 50_000  # Bins of each kind over all the lines, which bounds the time to find the tilts.
_BODY_HAZARD = 40.0  # Beyond it the bins are laid by size alone.
MANY_LINES = 1000  # With more lines there are only three tilts.


def _ladder(way: float, usual_top: float, lines: int) -> tuple[Array, Array]:
    """For each route, the share of the way that the tilt covers, and its cap."""
    if lines > MANY_LINES:
        return np.array([0.4, 1, 1]), usual_top + way * np.array([0.5, 0.1, 1])
    # Even where a usual term can cover the whole way, some routes are for terms that cannot.
    base = min(usual_top, way / 3)
    least = max(base / way, 1e-4)
    small = np.geomspace(least, _SHARES[0], 4)[:-1] if least < _SHARES[0] / 2 else np.zeros(0)
    shares = np.r_[small, _SHARES]
    part_caps = base + _HEADROOM * way * np.minimum(shares, 1 - shares)
    lowest, highest = base + max(base / 3, 1e-3 * way), usual_top + way
    rungs = int(np.clip(math.log2(highest / lowest) + 2, 3, 7))
    return np.r_[shares, np.ones(rungs)], np.r_[part_caps, np.geomspace(lowest, highest, rungs)]


class Routes:
    """The tilts for one threshold. Route 0 is the nominal law, and the only one for a usual threshold.

    Attributes
    ----------
    usual : float
        A usual total of the lines, and ``usual_terms`` a usual term of each.
    thetas, shares : [route]
        The tilt, and the share of the way from the usual total to the threshold that it covers.
    log_norms : [route, line]
        The log of E[exp(theta * capped total)] over the other terms, if the largest is in that line.
    whole, short : Tilted, [route, line]
        The tilted law of a line's count, and that of the other terms in the line of the largest.
    """

    def __init__(self, problem: Sum, threshold: float) -> None:
        self.problem, self.packed = problem, pack(problem.laws)
        terms = max(float(problem.counts.mean.sum()), 1.0)
        marks = np.array([law.isf([1 - 0.05 / terms, 0.5, 0.25 / terms]) for law in problem.laws])
        floors, medians, usual_tops = marks.T
        # A tie between two lines must stay a tie, so a law with atoms is not moved.
        self.centres = np.where([law.has_atoms for law in problem.laws], 0.0, medians)
        reach = max(threshold - problem.counts.mean @ np.minimum(floors, medians), 0.0)
        self._lay_bins(floors, np.maximum(usual_tops, medians) + _HEADROOM * reach)
        self.usual_terms = (np.exp(self._log_masses) * np.minimum(self._sizes, usual_tops[:, None])).sum(
            axis=1
        )
        self.usual = float(problem.counts.mean @ self.usual_terms)
        self.thetas, self.shares, caps = np.zeros((3, 1))
        way = threshold - self.usual
        if problem.counts.mean.sum() < 1 and threshold > 0:  # A second term is rare enough to need a route.
            way = max(way, float(self.usual_terms.max()))
        if way > 0:
            usual_top = max(float((usual_tops - self.centres).max()), 1e-9 * way)
            shares, tilted_caps = _ladder(way, usual_top, len(problem.lines))
            thetas, rates = self._solve(self.usual + shares * way, tilted_caps)
            kept = rates < min(2 * rates[-1] + _SPARE_RATE, _MOST_RATE - 1)
            kept[-1] = True
            self.shares = np.r_[0, shares[kept]]
            self.thetas, caps = np.r_[0, thetas[kept]], np.r_[0, tilted_caps[kept]]
        chances, log_means = self._tilt(self.thetas, self._capped(caps))
        self.whole = problem.counts.tilted(log_means)
        self.short = Counts([others(line.count) for line in problem.lines]).tilted(log_means)
        self.log_norms = (
            self.whole.log_pgf.sum(axis=1, keepdims=True) - self.whole.log_pgf + self.short.log_pgf
        )
        cumulative = chances.cumsum(axis=2)
        cumulative /= cumulative[..., -1:]
        caps = np.r_[caps, np.zeros(padded(len(caps)) - len(caps))]
        self.bins = Bins(self._tails, self._sizes, self.centres, caps, cumulative)

    @cached_property
    def largest_chances(self) -> Array:
        """[route, line]: roughly, the line's chance to hold the largest of the tilted terms."""
        lines, bins = self._sizes.shape
        order = np.argsort(self._sizes - self.centres[:, None], axis=None, kind="stable")[::-1]
        found = []
        for cumulative, means in zip(self.bins.cumulative, self.whole.mean, strict=True):
            expected = (means[:, None] * np.diff(cumulative, prepend=0.0)).ravel()[order]
            # Take the terms as a Poisson stream, from the largest down: the first one wins.
            first = np.exp(expected - expected.cumsum()) * -np.expm1(-expected)
            by_line = np.bincount(order // bins, first, lines) + 1e-300  # A tilt may leave no terms at all.
            found.append(by_line / by_line.sum())
        return np.array(found)

    def _lay_bins(self, floors: Array, tops: Array) -> None:
        """Bins that are narrow both in hazard and in size, from each law's floor to its top."""
        laws = self.problem.laws
        each = int(np.clip(_BIN_BUDGET / len(laws), 12, 100))
        body = -np.log1p(-(np.linspace(0, 0.75, each // 2) ** 2))
        steps = np.linspace(0, 1, each)
        edges, sizes = [], []
        for law, floor, top in zip(laws, floors, tops, strict=True):
            by_size = np.minimum(law.hazard(floor + steps * (top - floor)), _TOP_HAZARD)
            by_hazard = body[-1] * np.clip(by_size[-1] / body[-1], 2, _BODY_HAZARD) ** steps[1:]
            own = np.sort(np.concatenate([body, by_hazard, by_size, [np.inf]]))
            edges.append(own)
            sizes.append(np.clip(law.from_hazard(own[:-1] + np.minimum(np.diff(own), 2) / 2), floor, top))
        self._tails, self._sizes = np.exp(-np.array(edges)), np.array(sizes)
        with np.errstate(divide="ignore"):
            self._log_masses = np.log(np.maximum(-np.diff(self._tails), 0))

    def _capped(self, caps: Array) -> Array:
        return np.minimum(self._sizes, caps[:, None, None] + self.centres[:, None])

    def _tilt(self, thetas: Array, capped: Array) -> tuple[Array, Array]:
        """The tilted chance of each bin, and log E[exp(theta * capped size)] for each route and line."""
        logs = self._log_masses + thetas[:, None, None] * capped
        log_means = log_sum(logs)
        return np.exp(logs - log_means[..., None]), log_means

    def _means_and_rates(self, thetas: Array, capped: Array) -> tuple[Array, Array]:
        """The tilted mean of the capped total, and minus the log of Chernoff's bound there."""
        chances, log_means = self._tilt(thetas, capped)
        counts: Tilted = self.problem.counts.tilted(log_means)
        with np.errstate(invalid="ignore", over="ignore"):
            means = (counts.mean * (chances * capped).sum(axis=2)).sum(axis=1)
            return means, thetas * means - counts.log_pgf.sum(axis=1)

    def _solve(self, targets: Array, caps: Array) -> tuple[Array, Array]:
        """By bisection, the tilts at which the capped totals have these means, and their rates."""
        capped = self._capped(caps)
        widths = np.ptp(capped, axis=2).max(axis=1)
        # A random count responds to the size of its terms, however little they vary.
        largest = np.maximum(widths, np.abs(capped[:, ~self.problem.fixed]).max(axis=(1, 2), initial=0))
        largest = np.where(largest > 0, largest, 1.0)
        low, high = 1e-6 / largest, 1e7 / np.where(widths > 0, widths, largest)
        for _ in range(22):
            middle = np.sqrt(low) * np.sqrt(high)
            means, rates = self._means_and_rates(middle, capped)
            short = (means < targets) & (rates < _MOST_RATE)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        means, rates = self._means_and_rates(low, capped)
        reached = self._means_and_rates(high, capped)[0] >= targets
        return low, np.where(reached, rates, _MOST_RATE)
