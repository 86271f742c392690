"""Expected claims, cessions and retentions while no company has failed."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from netrisk.models import lattice
from netrisk.models.checks import Array
from netrisk.models.companies import Insurer
from netrisk.models.contracts import Treaty
from netrisk.models.counts import Count
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError

if TYPE_CHECKING:
    from netrisk.models.network import Network

_ANNUAL_STEPS = 4096
_EVENT_CLAIMS = 400_000  # The size of the fixed sample behind an event cover that other treaties inure to.
_HAZARD_EDGES = np.r_[np.linspace(0, 12, 241), np.arange(12.25, 40, 0.25)]


def claim_terms(insurer: Insurer, factors: Mapping[str, Distribution]) -> list[tuple[float, Distribution]]:
    """One claim as a weighted sum. Factors that ``factors`` lacks are left out."""
    common = [
        (loading, factors[name]) for name, loading in insurer.loadings.items() if loading and name in factors
    ]
    return common + ([] if insurer.severity is None else [(1.0, insurer.severity)])


class Book:
    """One insurer's claims and treaties. Amounts are averages for a period of the horizon."""

    def __init__(self, network: "Network", insurer: Insurer, treaties: list[Treaty]) -> None:
        self.insurer, self.treaties, self.factors = insurer, treaties, network.factors
        self.counts = insurer.counts(network.horizon)
        length = network.periods_per_year
        self.years = [self.counts[t : t + length] for t in range(0, network.horizon, length)]
        self.frequency = sum(count.expected for count in self.counts) / network.horizon
        self.limited = functools.cache(
            functools.partial(lattice.limited_mean, claim_terms(insurer, self.factors))
        )

    def recovery(self, treaty: Treaty) -> tuple[float, float]:
        """The expected recovery and reinstatement premium, for the treaty's share."""
        if not self.frequency:
            return 0.0, 0.0
        if treaty.event is None and not treaty.has_annual_terms:
            return treaty.share * self.frequency * (
                self.limited(treaty.top) - self.limited(treaty.deductible)
            ), 0.0
        capped = functools.partial(self._capped_total, treaty)
        floor = capped(treaty.aggregate_deductible)
        recovered = capped(treaty.aggregate_deductible + treaty.annual_limit) - floor
        reinstated = (
            capped(treaty.aggregate_deductible + treaty.reinstatable) - floor if treaty.reinstatable else 0
        )
        return (
            treaty.share * recovered,
            treaty.share * reinstated * treaty.reinstatement_premium / treaty.limit,
        )

    def kept(self) -> float:
        """What the insurer keeps, net of recoveries and with its reinstatement premiums."""
        attritional = self.insurer.attritional.mean() if self.insurer.attritional else 0.0
        if not self.frequency:
            return attritional
        open_ended = [
            t for t in self.treaties if t.event is None and math.isinf(t.top) and not t.has_annual_terms
        ]
        unplaced = 1 - math.fsum(t.share for t in open_ended)  # Handled apart, as the mean may be infinite.
        kept = unplaced * self.limited(math.inf) if unplaced > 1e-9 else 0.0
        kept = self.frequency * (kept + sum(t.share * self.limited(t.deductible) for t in open_ended))
        others = [self.recovery(t) for t in self.treaties if t not in open_ended]
        return attritional + kept - sum(recovered - premium for recovered, premium in others)

    def _capped_total(self, treaty: Treaty, cap: float) -> float:
        """The sum over the years of E[min(the year's loss in the layer, cap)], per period."""
        if cap == 0:
            return 0.0
        if math.isinf(cap):
            if treaty.event is None:
                return self.frequency * (self.limited(treaty.top) - self.limited(treaty.deductible))
            mean = functools.cache(lambda count: np.dot(*self._event_losses(treaty, count)))
            unbounded = math.isinf(treaty.limit) and self.factors[treaty.event].tail_index <= 1
            return math.inf if unbounded else float(np.mean([mean(count) for count in self.counts]))
        step = cap / _ANNUAL_STEPS
        period = functools.cache(
            (self._claims_spectrum if treaty.event is None else self._event_spectrum)(treaty, step)
        )
        spectra = [np.prod([period(count) for count in year], axis=0) for year in self.years]
        return sum(lattice.limited_on_lattice(lattice.untransform(s), step)[-1] for s in spectra) / len(
            self.counts
        )

    def _claims_spectrum(self, treaty: Treaty, step: float) -> Callable[[Count], Array]:
        """The transform of a period's loss in a per-claim layer: compound, given the common factors."""
        points = np.minimum(step * np.arange(_ANNUAL_STEPS + 1), treaty.limit) + treaty.deductible
        common = claim_terms(self.insurer, self.factors)[: -1 if self.insurer.severity else None]
        bases, chances = np.zeros(1), np.ones(1)
        if common:
            steps = 256
            bases = np.linspace(0, points[-1], steps + 1)
            chances = lattice.masses(lattice.limited_curve(common, points[-1], steps), points[-1] / steps)
            chances = np.r_[chances, 1 - chances.sum()]
        limited = np.minimum(bases[:, None], points)
        if self.insurer.severity:
            room = np.maximum(points - bases[:, None], 0)
            grid = np.unique(np.r_[room[0], np.linspace(0, points[-1], 4 * _ANNUAL_STEPS)])
            limited += np.interp(room, grid, lattice.limited_means(self.insurer.severity, grid))
        claim = lattice.transform(lattice.masses(limited, step))
        return lambda count: chances @ count.pgf(claim)

    def _event_spectrum(self, treaty: Treaty, step: float) -> Callable[[Count], Array]:
        def spectrum(count: Count) -> Array:
            losses, chances = self._event_losses(treaty, count)
            cell, part = np.divmod(np.minimum(losses / step, _ANNUAL_STEPS), 1)
            mass = np.bincount(cell.astype(int), chances * (1 - part), _ANNUAL_STEPS + 2)
            mass += np.bincount(cell.astype(int) + 1, chances * part, _ANNUAL_STEPS + 2)
            return lattice.transform(mass[:_ANNUAL_STEPS])

        return spectrum

    def _event_losses(self, treaty: Treaty, count: Count) -> tuple[Array, Array]:
        """A period's loss in an event layer, as values and their probabilities.

        The factor runs over a grid and the count over its quantiles. The other parts of the claims,
        which matter only through the recoveries per claim, are a sample with a fixed seed.
        """
        assert treaty.event is not None
        hazards = np.interp(
            np.arange(0.125, len(_HAZARD_EDGES) - 1, 0.25), np.arange(len(_HAZARD_EDGES)), _HAZARD_EDGES
        )
        chances = np.exp(-hazards) * np.repeat(np.diff(_HAZARD_EDGES), 4)
        each = self.insurer.loadings[treaty.event] * self.factors[treaty.event].from_hazard(hazards)
        low, high = count._bulk(1e-12)
        numbers = np.unique(np.linspace(low, high, 64).round())
        tails = count.sf(numbers)
        weights = -np.diff(tails, prepend=1.0)
        numbers -= np.diff(numbers, prepend=low - 1) / 2 - 0.5  # the middle of each group of counts
        subject = np.outer(numbers, each) * self._kept_fraction(treaty.event, each, numbers)
        losses = np.clip(subject - treaty.deductible, 0, treaty.limit)
        return losses.ravel(), np.outer(weights, chances / chances.sum()).ravel()

    def _kept_fraction(self, event: str, each: Array, numbers: Array) -> Array:
        """The mean fraction of a period's claims that is left after the per-claim treaties' layers."""
        layers = [t for t in self.treaties if t.event is None]
        if not layers:
            return np.ones((1, 1))
        rng = np.random.default_rng(0)
        others = claim_terms(self.insurer, {name: law for name, law in self.factors.items() if name != event})
        grid = each[:: len(each) // 50]
        fractions = []
        for number in np.clip(numbers.round().astype(int), 1, 50):
            rest = np.zeros((_EVENT_CLAIMS // (len(grid) * 50), number))
            for weight, law in others:
                rest += weight * law.rvs(
                    rest.shape if law is self.insurer.severity else (len(rest), 1), rng=rng
                )
            claims = grid[:, None, None] + rest
            ceded = sum(t.share * np.clip(claims - t.deductible, 0, t.limit).sum(axis=2) for t in layers)
            fractions.append(np.interp(each, grid, (1 - ceded / claims.sum(axis=2)).mean(axis=1)))
        return np.array(fractions)


def books(network: "Network") -> dict[str, Book]:
    treaties = defaultdict(list)
    for treaty in network.treaties:
        treaties[treaty.cedent].append(treaty)
    return {name: Book(network, insurer, treaties[name]) for name, insurer in network.insurers.items()}


def kept_claims(network: "Network", companies: list[str]) -> dict[str, float]:
    """The claims that each of the companies expects to keep in a period."""
    all_books = books(network)
    kept = {name: all_books[name].kept() for name in companies if name in all_books}
    if len(kept) < len(companies):
        direct = dict.fromkeys(network.reinsurers, 0.0)
        for book in all_books.values():
            for treaty in book.treaties:
                recovered, premium = book.recovery(treaty)
                direct[treaty.reinsurer] += recovered - premium
        net = dict(direct)
        for contract in network.retrocessions:
            net[contract.cedent] -= contract.share * direct[contract.cedent]
            net[contract.reinsurer] += contract.share * direct[contract.cedent]
        kept |= {name: net[name] for name in companies if name in net}
    for name, claims in kept.items():
        if not math.isfinite(claims):
            raise InputError(
                f"{name!r} has infinite expected claims, so no loading gives its premium; state one"
            )
    return {name: float(claims) for name, claims in kept.items()}
