"""The first proposals for each leg of a passage: one for every route that large deviations suggest.

They are the nominal law, exponential tilts with the jumps counted up to a ladder of sizes, and extra big
jumps at a ladder of rates. The pilot then finds out which of them matter.
"""

import math
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution
from netrisk.problems.jumps._passage import Course
from netrisk.problems.jumps.tilting import MOST_ATOMS, Tilts, bin_masses, bin_values, spread

_FINE_ODDS = np.arange(0, 8, 0.2)  # Bins have edges at these log-odds either way, and then ever wider ones.
_FAR_ODDS = 8 * 1.03 ** np.arange(150)
_TIMES = 60
_LARGER, _SMALLER = 3.0, 1 / np.array([1, 1.4, 2, 3, 4, 6, 9, 15, 30, 80])
"""The sizes to tilt up to, relative to the least jump that will do: steps of this factor, and these."""
_MOST_LARGER = 5
_LENT = 0.15
_FORBIDDEN = 1e6  # a rarity that rules a choice out
_SAME = 0.3  # Two proposals are one if their paths are this close, in squared Hellinger distance.
_NEGLIGIBLE = 9.0  # in log-probability


class Component(NamedTuple):
    """A proposal for one leg."""

    intensities: Array  # [bin]: the expected number of jumps in a unit of time
    duration: float  # roughly how long the leg then takes
    limit: float = math.inf  # A leg that takes longer is given up.


class Bins:
    """A law given that it is at most ``cap``, in bins of hazard out to well past ``reach`` either way.

    One bin ends at ``mark``, the jump that would end the first leg at once.
    """

    def __init__(self, law: Distribution, cap: float, reach: tuple[float, float], mark: float) -> None:
        self.law, odds = law, np.r_[_FINE_ODDS, _FAR_ODDS]
        lowest, highest = law.hazard(np.array(reach))
        down, up = -math.log(max(lowest, 1e-100)) + 10, highest + 12
        edges = np.logaddexp(0, np.r_[-odds[odds < down], odds[odds < up]])
        atoms = law.atoms()[0]
        if 0 < len(atoms) <= MOST_ATOMS:
            marks = np.r_[law.hazard_below(atoms), law.hazard(atoms)]
            inside = law.from_hazard(edges * (1 - 1e-9)) == law.from_hazard(edges * (1 + 1e-9))
            edges = np.r_[edges[~(inside & np.isin(law.from_hazard(edges), atoms))], marks]
        edges, top = np.r_[edges, law.hazard(mark)], float(law.hazard(cap))
        self.edges = np.unique(np.r_[0, edges[edges < min(top * (1 - 1e-9), 680)], top])
        masses = bin_masses(self.edges)
        self.masses, self.values = masses / masses.sum(), bin_values(law, self.edges)
        self.scale = spread(self.values, self.masses)

    def widened(self, one: Component) -> Component:
        """Far bins are wide, so each lends some intensity to the next one in, which may hold hits too."""
        tails = np.minimum(self.masses.cumsum(), self.masses[::-1].cumsum()[::-1])
        above, below = np.append(one.intensities[1:], 0), np.append(0, one.intensities[:-1])
        outer = np.where(self.masses.cumsum() > 0.5, above, below)
        intensities = one.intensities + _LENT * outer * (tails < math.exp(-_FAR_ODDS[0]))
        return one._replace(intensities=intensities * one.intensities.sum() / intensities.sum())


class _Leg:
    """Going ``distances[k]`` in ``durations[k]``, in the direction ``sign``, for each turning time k."""

    def __init__(self, bins: Bins, timed: bool, sign: float, distances: Array, durations: Array) -> None:
        self.bins, self.timed, self.distances, self.durations = bins, timed, distances, durations
        self.values = sign * bins.values
        far = max(np.abs(distances).max(), bins.scale * math.sqrt(durations.max()))
        self.gaps = distances - durations * (np.clip(self.values, -far, far) @ bins.masses)
        self.top = self.values.max()
        sizes = self._sizes()
        self.tilts = [
            Tilts(np.minimum(self.values, size), bins.masses, timed, bins.scale, max(far, size))
            for size in sizes
        ]
        self.rarities = np.array([tilts.rarity(distances, durations) for tilts in self.tilts])
        # A jump that goes further than is needed would make Chernoff's bound far too hopeful.
        self.rarities[sizes[:, None] > 1.01 * np.maximum(self.gaps, sizes[-1])] += _FORBIDDEN / 10
        order = np.argsort(-self.values, kind="stable")
        self.depths = np.empty(len(order))
        """[bin]: minus the log of the chance of a jump at least so far in the leg's direction."""
        self.depths[order] = -np.log(bins.masses[order].cumsum())
        self.counts = (
            np.maximum(np.ceil(self.gaps / max(self.top, 1e-300)), 1) if self.top > 0 else 1 + 0 * self.gaps
        )
        self.needed = np.interp(self.gaps / self.counts, self.values[order[::-1]], self.depths[order[::-1]])
        self.jump_rarities = self.counts * np.maximum(self.needed - np.log(durations / self.counts), 0)
        self.rarity = self.rarities.min(axis=0)
        self.rarity = np.minimum(self.rarity, self.jump_rarities + 1)

    def _sizes(self) -> Array:
        """From the largest jump that could be needed down to an ordinary one."""
        gaps = np.maximum(self.gaps, 3 * self.bins.scale)
        least = min(gaps.min(), self.top)
        larger = min(math.ceil(math.log(gaps.max() / gaps.min(), _LARGER)), _MOST_LARGER)
        sizes = np.r_[np.geomspace(gaps.max(), gaps.min(), larger + 1), least * _SMALLER]
        ordinary = self.values[np.searchsorted(self.bins.masses.cumsum(), [0.05, 0.95])].max()
        return np.unique(np.minimum(np.maximum(sizes, ordinary), self.top))[::-1]

    def tilted(self, rest: Array) -> list[Component]:
        """``rest`` is the rarity of the other leg, for each turning time."""
        found = []
        for tilts, total in zip(self.tilts, self.rarities + rest, strict=True):
            k = int(total.argmin())
            theta = tilts.theta(self.distances[k] / self.durations[k])
            found.append(Component(tilts.intensities(theta), self.durations[k]))
        return found

    def jumping(self, rest: Array) -> list[Component]:
        """Extra jumps of about the size that is needed, for times a factor of 3 apart."""
        totals = self.jump_rarities + rest
        # Where jumps are few and big, Chernoff's exponent can be as little as half of the true one.
        bar = min(totals.min(), 2 * (self.rarities + rest).min()) + _NEGLIGIBLE
        shortest, longest = self.durations[totals.argmin()] / 4, math.inf
        masses, found = self.bins.masses, []
        for k in np.argsort(-self.durations):
            duration = self.durations[k]
            if totals[k] > bar or not shortest <= duration <= longest or self.counts[k] > duration / 2:
                continue
            extra = masses * np.exp(self.depths - np.abs(self.depths - self.needed[k]) / 2)
            extra *= (self.counts[k] + 0.3) / duration / extra.sum()
            intensities = masses + extra if self.timed else masses * (1 - extra.sum()) + extra
            found.append(Component(intensities, duration, math.ceil(6 * duration)))
            longest = duration / 3
        return found


def _distinct(components: list[Component]) -> list[Component]:
    kept: list[Component] = []
    for one in components:
        roots = np.sqrt(one.intensities)
        apart = (one.duration * ((roots - np.sqrt(other.intensities)) ** 2).sum() for other in kept)
        if min(apart, default=math.inf) > _SAME / 4:
            kept.append(one)
    return kept


def first_components(law: Distribution, cap: float, course: Course) -> tuple[Bins, list[list[Component]]]:
    """The bins, and each leg's proposals. The first of each is the nominal law."""
    horizon = course.horizon
    usual, first = np.abs(law.ppf(np.array([0.05, 0.95]))).max(), 1.0
    if course.timed:  # Ruin can come much sooner than a mean gap, if the premium soon outruns the claims.
        first = 0.01 * min(horizon, 1, (usual or law.mean()) / (course.slope or 1e-300))
    times = np.geomspace(first, horizon, _TIMES)
    if course.legs == 2:
        times = np.unique(np.r_[times, horizon - times, np.linspace(0, horizon, _TIMES)])
        times = np.unique(np.clip(times, 1, max(horizon - 1, 1)))
    distances = course.level + course.slope * times
    reach = np.abs(distances).max() + abs(course.strike) + usual * horizon
    bins = Bins(law, cap, (-reach if course.legs == 2 else law.ppf(0.3), reach), course.sign * distances[0])
    legs = [_Leg(bins, course.timed, course.sign, distances, times)]
    rests = [np.zeros(len(times))]
    if course.legs == 2:
        left = np.maximum(horizon - times, 1)
        legs.append(_Leg(bins, course.timed, 1.0, course.strike - course.sign * distances, left))
        # A walk that falls to the barrier by itself cannot wait there for a better time to turn.
        late = np.r_[0, _FORBIDDEN * (legs[0].gaps[:-1] < 0) * (legs[0].gaps[0] > legs[0].gaps[-1])]
        rests = [legs[1].rarity + late, legs[0].rarity + late]
    found = [[*leg.tilted(rest), *leg.jumping(rest)] for leg, rest in zip(legs, rests, strict=True)]
    if course.legs == 2:  # A walk that falls by itself may be tilted upwards even before the barrier.
        found[0].append(found[1][0]._replace(limit=math.inf))
    nominal = Component(bins.masses, horizon)
    return bins, [_distinct([nominal, *map(bins.widened, components)]) for components in found]
