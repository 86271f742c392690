"""Draws of a sum, plain or by a mixture of routes, from which any tail or stop-loss can be read.

The mixture is a conditional sampler (Asmussen and Kroese). It picks the line j of the largest term,
draws all the other terms, and integrates the largest out:

    P(S > y) = sum over j of E[N_j] E[P(X_j is the largest, and X_j > y - others | others)].

Equal terms are ordered by their lines and then by their hazards, which are continuous, so that exactly
one is the largest. The weight is the nominal density of the others over that of the whole mixture.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from netrisk.engine._random import new_stream
from netrisk.engine.cross_entropy import effective
from netrisk.engine.options import Options
from netrisk.engine.tally import FEWEST_EFFECTIVE
from netrisk.models.checks import Array
from netrisk.problems.sums import _routes, published
from netrisk.problems.sums.problem import Sum, Terms, draw_tilted, others
from netrisk.problems.sums.routes import Routes
from netrisk.solvers.compound import Severity, log_sum

PILOT_SAMPLES = 2048
_FEWEST_PILOT_SAMPLES = 256
_PILOT_DRAWS = 2_000_000
_LEARNED = 0.7  # The share of the mixture that follows the pilot. The rest covers what it missed.
_SAMPLES_PER_LINE = 5  # With so many effective samples a line, the pilot counts half as much.
_OWN_LINES = 0.7  # How far a route that covers the whole way picks the largest term's line itself.
_NOMINAL = 0.2  # The share of the nominal route before the pilot.
_MOST_CENTRED_LINES = 64  # Centring evaluates every line's law in every batch.


@dataclass(frozen=True)
class PlainDraws:
    totals: Array

    def tail(self, y: float) -> Array:
        return (self.totals > y).astype(float)

    def stop_loss(self, y: float) -> Array:
        return np.maximum(self.totals - y, 0)

    def quantile(self, chance: float) -> float:
        return float(np.quantile(self.totals, 1 - chance, method="inverted_cdf"))


class Plain:
    """Plain sampling."""

    name = "crude"

    def __init__(self, problem: Sum) -> None:
        parts = (
            [problem.terms] if problem.terms else [Terms([line.law], line.count) for line in problem.lines]
        )
        self.parts = [published.crude(part, 0.0) for part in parts]
        self.cost = sum(part.cost for part in self.parts)

    def draw(self, key: int, size: int) -> PlainDraws:
        keys = np.random.default_rng(abs(key)).integers(2**63, size=len(self.parts)).tolist()
        totals = [
            part.draw(own, size, np.zeros((0, 0)))[0] for part, own in zip(self.parts, keys, strict=True)
        ]
        return PlainDraws(np.sum(totals, axis=0))


@dataclass(frozen=True)
class DrawMixture:
    """Picks a route, and then the line of the largest term.

    If ``centred``, weights apply only to a sample's distance from the value that usual other terms
    would give. That leaves the mean alone, and where one big term is the cause it removes the
    variance that the weights would add.
    """

    routes: Routes
    route_chances: Array
    line_chances: Array
    line_guesses: Array  # [guess, line]: what ``line_chances`` might be, by the model alone
    centred: bool = False
    name = "conditional, with a mixture of tilting routes"

    @property
    def cost(self) -> float:
        lines = len(self.line_chances)
        return 10 * float(self.route_chances @ self.routes.whole.mean.sum(axis=1) + lines + 4)

    @cached_property
    def chances(self) -> Array:
        """[line, route]. If a tilt covers most of the way, the largest term is one of the tilted ones."""
        own = _OWN_LINES * self.routes.shares**2
        return self.route_chances * (
            own * self.routes.largest_chances.T + (1 - own) * self.line_chances[:, None]
        )

    @cached_property
    def severities(self) -> list[Severity]:
        return [Severity(law) for law in self.routes.problem.laws]

    def draw(self, key: int, size: int) -> "MixedDraws":
        routes, rng = self.routes, np.random.default_rng(abs(key))
        problem = routes.problem
        cells = rng.multinomial(size, np.minimum(self.chances.ravel(), 1))
        missing, picked = np.divmod(np.repeat(np.arange(len(cells)), cells), len(self.route_chances))
        counts = np.tile(np.round(problem.counts.mean).astype(np.int64), (size, 1))
        counts[np.arange(size), missing] -= 1
        for line in np.flatnonzero(~problem.fixed):
            count = problem.lines[line].count
            for plain, law, at in (
                (count, routes.whole, missing != line),
                (others(count), routes.short, missing == line),
            ):
                own = picked[at]
                counts[at, line] = draw_tilted(
                    rng, plain, law.mean[own, line], law.excess[own, line], len(own)
                )
        summary, capped = np.empty((_routes.TOP_LINE + 1, size)), np.zeros((size, len(routes.bins.caps)))
        scratch = np.ones((2, _routes.CHUNK))
        _routes.draw_others(
            routes.packed, routes.bins, picked, missing, counts, key, new_stream(), scratch, summary, capped
        )
        logs = capped[:, : len(routes.thetas)] * routes.thetas - routes.log_norms.T[missing]
        return MixedDraws(self, missing, summary, logs + np.log(self.chances[missing]), counts.sum(axis=1))


class MixedDraws:
    """Samples of all terms but the largest, in the order of the line that it is ``missing`` from."""

    def __init__(
        self, mixture: DrawMixture, missing: Array, summary: Array, logs: Array, counts: Array
    ) -> None:
        self.mixture, self.problem = mixture, mixture.routes.problem
        self.missing, self.summary, self.counts = missing, summary, counts
        self._logs, self._log_density = logs, log_sum(logs)
        self.weights = np.exp(-self._log_density)  # A line's add up to about the sample size.
        self._factors = self.problem.counts.mean[missing] * self.weights
        lines, starts = np.unique(missing, return_index=True)
        self.spans = [
            (int(line), slice(start, stop))
            for line, start, stop in zip(lines, starts, [*starts[1:], len(missing)], strict=True)
        ]
        # To be the largest, the missing term needs at least this hazard, and so at least this size.
        self._least_hazard = summary[_routes.OWN_HAZARD].copy()
        self._least_size = (
            summary[_routes.OWN : _routes.AFTER + 1].max(axis=0) + mixture.routes.centres[missing]
        )
        for line, span in self.spans if len(self.problem.lines) > 1 else []:
            law, centre = self.problem.laws[line], mixture.routes.centres[line]
            before = law.hazard_below(summary[_routes.BEFORE, span] + centre)
            after = law.hazard(summary[_routes.AFTER, span] + centre)
            self._least_hazard[span] = np.max([self._least_hazard[span], before, after], axis=0)

    def chances(self, y: float) -> Array:
        """Given the other terms, the chance that the missing one is the largest and takes the sum over y."""
        hazards = y - self.summary[_routes.TOTAL]
        for line, span in self.spans:
            hazards[span] = self.problem.laws[line].hazard(hazards[span])
        return np.exp(-np.maximum(hazards, self._least_hazard))

    def _usual_needs(self, y: float) -> Array:
        """What a term of each line needs to take the sum over y, if the others are usual."""
        routes = self.mixture.routes
        return y - routes.usual + np.where(self.problem.fixed, routes.usual_terms, 0.0)

    def usual_chances(self, y: float) -> Array:
        return np.array(
            [law.sf(need) for law, need in zip(self.problem.laws, self._usual_needs(y), strict=True)]
        )

    def _weighted(self, values: Array, centres: Array | None) -> Array:
        if centres is None:
            return self._factors * values
        return self._factors * (values - centres[self.missing]) + self.problem.counts.mean @ centres

    def tail(self, y: float, centred: bool | None = None) -> Array:
        """Each sample's estimate of P(S > y)."""
        centred = self.mixture.centred if centred is None else centred
        values = self._weighted(self.chances(y), self.usual_chances(y) if centred else None)
        return values + self.problem.empty_chance if y < 0 else values

    def stop_loss(self, y: float) -> Array:
        """Each sample's estimate of E[(S - y)+]."""
        severities, needs = self.mixture.severities, y - self.summary[_routes.TOTAL]
        cuts = np.maximum(self._least_size, needs)
        values = self.chances(y) * (cuts - needs)
        for line, span in self.spans:
            values[span] += severities[line].stop_loss(cuts[span])
        centres = None
        if self.mixture.centred:
            pairs = zip(severities, self._usual_needs(y), strict=True)
            centres = np.concatenate([severity.stop_loss(need) for severity, need in pairs])
        return self._weighted(values, centres) + self.problem.empty_chance * max(-y, 0)

    def quantile(self, chance: float) -> float:
        """Where the estimated tail falls to ``chance``."""

        def surplus(y: float) -> float:
            return float(self.tail(y).mean() / chance - 1)

        routes = self.mixture.routes
        scale = float(np.abs(routes.usual_terms).max() + np.ptp(routes.bins.sizes[:, :8])) or 1.0
        side = 1 if surplus(routes.usual) > 0 else -1
        near, step = routes.usual, scale
        while side * surplus(routes.usual + side * step) > 0 and step < 1e290:
            near, step = routes.usual + side * step, 8 * step
        far = routes.usual + side * step
        if side * surplus(far) > 0:
            return near
        return float(optimize.brentq(surplus, near, far, xtol=1e-13 * scale, rtol=1e-13, disp=False))

    def improved(self, y: float) -> DrawMixture:
        """The mixture with more weight on the routes and lines that carry the tail above y."""
        mixture, values = self.mixture, self._weighted(self.chances(y), None)
        if not values.any():
            return mixture
        unit, centred = values.max(), False
        if len(self.problem.lines) <= _MOST_CENTRED_LINES:
            centres = self.usual_chances(y)
            distances = self._factors * (self.chances(y) - centres[self.missing])
            steadier = np.std(distances / unit) < np.std(values / unit) / 2
            # The error bar would rest on the distances alone, so a few of them must not dominate.
            centred = bool(steadier and effective(np.abs(distances)) >= FEWEST_EFFECTIVE)
            values = np.abs(distances) if centred else values
        shares = values / values.sum()
        by_route = shares @ np.exp(self._logs - self._log_density[:, None])
        by_line = np.bincount(self.missing, shares, len(mixture.line_chances))
        guesses = mixture.line_guesses
        by_guess = (guesses / guesses.sum(axis=0)) @ by_line
        guessed = (_LEARNED * by_guess + (1 - _LEARNED) / len(guesses)) @ guesses
        # With few effective samples for each line, the pilot can only choose among the guesses.
        trust = _LEARNED / (1 + _SAMPLES_PER_LINE * len(by_line) * (shares @ shares))
        return replace(
            mixture,
            route_chances=_LEARNED * by_route + (1 - _LEARNED) * mixture.route_chances,
            line_chances=trust * by_line + (1 - trust) * guessed,
            centred=centred,
        )


Source = Plain | DrawMixture
Draws = PlainDraws | MixedDraws


def first_mixture(problem: Sum, threshold: float, tilted: bool = True) -> DrawMixture:
    """Lines are picked by their chance of one big term, by that of the largest among many, and evenly."""
    routes = Routes(problem, threshold if tilted else -math.inf)
    route_chances = np.ones(len(routes.thetas))
    route_chances[0] = max(_NOMINAL / (1 - _NOMINAL) * (len(route_chances) - 1), 1)
    means = problem.counts.mean
    needs = threshold - routes.usual + routes.usual_terms
    big = means * [law.sf(need) for law, need in zip(problem.laws, needs, strict=True)]
    guesses = np.array(
        [big if big.any() else means, routes.largest_chances.mean(axis=0), np.ones(len(means))]
    )
    guesses /= guesses.sum(axis=1, keepdims=True)
    return DrawMixture(routes, route_chances / route_chances.sum(), guesses.mean(axis=0), guesses)


def pilot_size(source: Source, settings: Options, wanted: int = PILOT_SAMPLES) -> int:
    """The size of a pilot's next round, which this charges to the budget."""
    size = int(np.clip(10 * _PILOT_DRAWS / source.cost, _FEWEST_PILOT_SAMPLES, wanted))
    size = settings.pilot(0, size).most_samples
    settings.budget.pilot_samples += size
    return size


def pilot(mixture: DrawMixture, settings: Options, step: int) -> MixedDraws:
    return mixture.draw(settings.pilot(step, 1).key(0), pilot_size(mixture, settings))


def tuned(problem: Sum, threshold: float, settings: Options, step: int = 0) -> DrawMixture:
    """The mixture for a threshold, after one round of a pilot if the budget allows it."""
    mixture = first_mixture(problem, threshold)
    return mixture if settings.pilot_spent else pilot(mixture, settings, step).improved(threshold)
