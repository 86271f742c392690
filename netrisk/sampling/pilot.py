"""Choose the mixture for a goal, spending on that only what it can save.

1. Sample plainly. If that will soon be enough, stop there.
2. Search for routes, and make a component of each.
3. In rounds: sample, refit each component to the paths that are its own, and share the samples out anew.
   Paths that the mixture covers badly go back to the search.
4. If the goal is mostly met with no insurer failing, search again for the routes that spill over.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from netrisk.engine.options import DEFAULT_REL_ERROR, Options
from netrisk.engine.tally import Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import FAILURES, Goal
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate
from netrisk.sampling._routes import JUMP
from netrisk.sampling.aims import Aimer
from netrisk.sampling.bounds import is_below, lower_bounds
from netrisk.sampling.bursts import with_bursts
from netrisk.sampling.components import Builder, planted
from netrisk.sampling.covers import begin_search
from netrisk.sampling.fitting import effective, refitted
from netrisk.sampling.hints import hints_for
from netrisk.sampling.mixture import Component, Mixture, guarded, plain
from netrisk.sampling.moves import Moves
from netrisk.sampling.population import Population, sample_round
from netrisk.sampling.ranking import MOST_PLAYED, ranked
from netrisk.sampling.routes import WINDOW, Element, Elements, Tightener
from netrisk.sampling.samplers import MixtureSampler, path_cost
from netrisk.sampling.search import MOST_ROUTES, RouteSearch
from netrisk.sampling.shares import KEPT, masses, shared_out

TUNING_PATHS, TUNING_DRAWS = 20_000, 10_000_000
"""Tuning costs about so many paths, and the time of so many draws in Python."""
WORTH_TUNING = 2.5
"""Tune only if plain sampling would cost so many times that. At worst, tuning then adds 40%."""
QUICK_ERROR = 0.02  # A quick pilot spends no more than one for this relative error would.
PROBE_HITS = 20  # Enough to tell how long plain sampling would take.
COMMON_GOAL = (
    5e-4  # Above this the model's own law, at a tenth of the mixture, finds a missing route in time.
)
FEWEST_PROBED, LONGEST_PROBE = 1024, 3e8  # Paths, and draws: about a second.

FEWEST_ROUNDS, MOST_ROUNDS = 2, 8
FEWEST_SAMPLES, SAMPLES_A_COMPONENT = 1500, 200  # Of a round.
ROUND_SHARE, LARGEST_ROUND = 0.01, 4
"""A round grows to this share of the main run as it stands, up to so many times its least size."""
VAGUE, VAGUE_GROWTH = 30, 4
"""A round with fewer effective hits says too little to drop a route on. The next may be so much larger."""
PILOT_SHARE = 0.3  # Of the main run.
SURE = 150  # Effective hits. With fewer, a round is no ground for stopping or for dropping a component.
GOOD_ENOUGH, MOST_VARIANCE = 2.5, 1e4  # Squared relative errors of one sample.
SETTLED = 0.7
"""A round has not helped unless it leaves less than this share of the variance."""
FEWEST_TRIED, MOST_TRIED = 150, 700  # Candidates for routes.
SCATTERED = 2000  # Random routes, which cost one replay each.
MOST_SCATTERED_JUMPS = 8
OWN_SHARE = 0.4  # At first. The product stands for many routes.
LEAST_MASS = 3e-4
"""From the second round on, a component with less of the probability and of the spillover is dropped."""
BADLY_COVERED = 0.02
"""A path with this share of a round's weight suggests a route that the mixture lacks."""
MOST_SEEDS = 12
SELDOM_SPILLING = 0.1
"""If an insurer fails in less than this share of the probability, the spillover gets routes of its own."""
MOST_SPILLING = 6  # Components.
UNUSUAL = 1.5  # The cost from which one of a path's draws is offered to the search as a jump.


def _variance(sampler: MixtureSampler, tally: Tally) -> float:
    """The largest squared relative error of one sample, or infinity if there are too few hits to say."""
    errors = [estimate.rel_error for estimate in sampler.watched(tally)]
    if tally.mean[0] * tally.unit[0] == 1 and not tally.squares[0]:
        return 0.0
    return max(errors) ** 2 * tally.count if math.isfinite(sum(errors)) else math.inf


class _Pilot:
    def __init__(self, layout: Layout, goal: Goal, settings: Options, quick: bool, start: Mixture) -> None:
        self.layout, self.goal, self.settings, self.quick = layout, goal, settings, quick
        self.mixture, self.space, self.cost = start, start.space, path_cost(layout)
        self.numbers = self.space.expected.sum() + self.space.means.size + len(self.space.means) + 1
        self.rel_error = max(settings.rel_error or DEFAULT_REL_ERROR, QUICK_ERROR if quick else 0)
        self.taken: set[Hashable] = set()
        insurers = len(layout.insurers)
        needs_no_insurer = goal.floors.any() or goal.members[insurers:].sum() >= goal.needed
        self.may_not_spill = goal.measure == FAILURES and needs_no_insurer and not quick
        cells = min(len(start.catalogue.cells), MOST_PLAYED)
        tuning_paths = TUNING_PATHS + 20 * len(layout.sources) + cells
        self.worthwhile = WORTH_TUNING * tuning_paths + TUNING_DRAWS / self.cost  # Plain paths.

    def sample(self, step: int, size: int) -> tuple[float, Tally, Population]:
        self.sampler = MixtureSampler(self.layout, self.goal, self.mixture)
        tally, population = sample_round(self.sampler, self.settings, step, size, self.numbers)
        if len(population.hits):
            self.mixture = replace(self.mixture, met=True)
        return _variance(self.sampler, tally), tally, population

    def probe(self) -> float:
        """The number of paths that plain sampling would take, or infinity if it is clearly too many."""
        size = int(
            np.clip(PROBE_HITS * self.worthwhile * self.rel_error**2, FEWEST_PROBED, self.worthwhile / 4)
        )
        size = min(size, max(int(LONGEST_PROBE / self.cost), FEWEST_PROBED))
        variance, tally, self.probed = self.sample(0, size)
        self.common = len(self.probed.hits) >= PROBE_HITS / 4 and tally.average().value > COMMON_GOAL
        seen = tally.average().effective_samples >= PROBE_HITS / 4
        if self.may_not_spill and self.sampler.finite_loss:
            seen = seen and tally.average(1).effective_samples >= PROBE_HITS / 4
        return variance / self.rel_error**2 if seen else math.inf

    def _as_route(self, population: Population, path: int) -> Elements:
        """A path's most unusual draws, up to its failure, as jumps. The least unusual is first."""
        starts, stop = population.paths.starts[path], population.hits["period"][path] + 1
        first = starts[0, 0]
        cells = np.repeat(np.arange(starts.size - len(starts)), np.diff(starts).ravel())
        sources, periods = np.divmod(cells, starts.shape[1] - 1)
        hazards = population.paths.hazards[first : first + len(cells)] * self.space.sized[sources]
        costs = hazards - np.log(self.space.expected[sources])
        usable = np.flatnonzero((costs > UNUSUAL) & (periods < stop) & np.isin(sources, self.hints.sources))
        chosen = usable[np.argsort(costs[usable])][-(MOST_SCATTERED_JUMPS + 2 * self.goal.needed) :]
        return [Element(int(sources[k]), int(periods[k]), JUMP, float(costs[k])) for k in chosen]

    def find_routes(self, reorder: bool, plain_paths: float) -> None:
        layout, goal, settings = self.layout, self.goal, self.settings
        self.hints = hints_for(layout, goal, self.space)
        if reorder:
            catalogue = ranked(layout.board, goal, self.hints.backers, self.cost, settings)
            self.mixture = replace(self.mixture, catalogue=catalogue)
        seeds = [self._as_route(self.probed, k) for k in range(min(len(self.probed.hits), MOST_SEEDS))]
        self.knapsack, self.search = begin_search(
            layout,
            goal,
            self.space,
            self.mixture.catalogue,
            self.hints,
            settings,
            with_losses=self.sampler.finite_loss and goal.measure == FAILURES,
            with_programme=not self.common,  # Otherwise the hits show the way.
            seeds=seeds,
        )
        self.aimer = Aimer(layout.board, goal, self.mixture, settings.pilot(MOST_ROUNDS + 1, 1).key)
        self.builder = Builder(self.knapsack.survey, self.search, self.aimer, self.common)
        scattered = np.clip(plain_paths / 50, SCATTERED / 4, SCATTERED)
        self.search.scatter(int(scattered * self.search.thrift), MOST_SCATTERED_JUMPS)
        most = MOST_TRIED / 3 if self.quick else MOST_TRIED
        self.search.explore(int(np.clip(plain_paths / 500, FEWEST_TRIED, most) * self.search.thrift))

    def find_spilling_routes(self, population: Population) -> bool:
        """Once, add components for the routes on which an insurer fails too, if those are rare.

        Return whether there were any.
        """
        weights, layout = population.hits["weight"], self.layout
        share = weights[population.hits["loss"] > 0].sum() / weights.sum()
        if not (self.may_not_spill and self.search.with_losses and share < SELDOM_SPILLING):
            return False
        self.may_not_spill = False
        members = self.goal.members.copy()
        members[: len(layout.insurers)] = 1
        self.hints = hints_for(layout, self.goal._replace(members=members), self.space)
        moves = Moves(self.space, self.hints, abs(self.settings.pilot(1, 1).key(2**31)))
        tightener = Tightener(self.search.tightener.board, self.goal, self.space, self.cost, spilling=True)
        search = RouteSearch(tightener, moves, self.settings, with_losses=True)
        routes = [found.route.elements for _, found in self.search.likeliest()[:2]]
        search.start([longer for route in routes for longer in moves.additions(route)])
        search.explore(int(FEWEST_TRIED * search.thrift))
        listed = [found for _, found in search.likeliest()[:MOST_SPILLING]]
        fresh = [planted(self.space, found) for found in listed]
        fresh += [each for found in listed[:2] for each in self.builder.leads(found.route.elements)]
        self.add([replace(component, spilling=True) for component in fresh], 0.1)
        return bool(fresh)

    def add_first_components(self) -> None:
        self.mixture = self.mixture.having([Component(), Component()])
        self.builder.make_own(self.knapsack.own_cost - self.knapsack.savings[-1] - WINDOW)
        self.add_routes(MOST_ROUTES, 0.5)
        self.add(self.builder.own, OWN_SHARE)

    def add_routes(self, most: int, share: float) -> bool:
        """Give components to the likeliest routes that have had none. Return whether there were any."""
        fresh = [(kind, found) for kind, found in self.search.likeliest() if kind not in self.taken][:most]
        self.taken.update(kind for kind, _ in fresh)
        components = self.builder.for_routes([found for _, found in fresh])
        self.add(components, share)
        return bool(components)

    def add(self, components: list[Component], share: float) -> None:
        added = [replace(component, share=share) for component in components]
        self.mixture = self.mixture.having([*self.mixture.components, *added])

    def update(self, population: Population, probability: float, prune: bool) -> None:
        """Refit the components. The broad tilt is fitted to all paths, and each other one to its own."""
        components, ratios = self.mixture.components, population.paths.ratios
        weights = population.hits["weight"] / population.hits["weight"].max()
        chances = np.minimum(ratios, 1e300) * [component.share for component in components]
        chances /= chances.sum(axis=1, keepdims=True)
        importance = weights * self._loss_factors(population, weights)
        shares = shared_out(components, chances, importance, probability, prune and effective(weights) > SURE)
        wanted = (shares > 0) & (masses(chances, importance) >= (LEAST_MASS if prune else 0))
        changed = [replace(components[0], share=shares[0])]
        for c in (1, *np.flatnonzero(wanted[KEPT:]) + KEPT):
            own = chances[:, c] if c >= KEPT else np.ones(len(weights))
            if components[c].spilling:
                own = np.where(population.hits["loss"] > 0, own, 0.0)
            component = refitted(
                self.space, self.hints.sources, components[c], population.paths, weights, own
            )
            changed.append(replace(component, share=shares[c]))
        self.mixture = self.mixture.having(changed)

    def _loss_factors(self, population: Population, weights: Array) -> Array:
        """A path matters for the probability and for the spillover alike."""
        losses = population.hits["loss"]
        mean = weights @ losses / weights.sum() if self.search.with_losses else 0.0
        return np.sqrt(1 + (losses / mean - 1) ** 2) if mean > 0 else np.ones(len(losses))

    def learn_from_surprises(self, population: Population, probability: float) -> bool:
        weights = population.hits["weight"]
        largest = np.argsort(-weights)[:MOST_SEEDS]
        largest = largest[weights[largest] > max(BADLY_COVERED, 10 / len(weights)) * weights.sum()]
        known = {kind for kind, _ in self.search.likeliest()}
        self.search.widen(probability)
        if len(largest):
            self.search.offer([self._as_route(population, path) for path in largest])
        if len(self.search.likeliest()) > len(known):
            self.search.explore(self.search.tried + int(FEWEST_TRIED * self.search.thrift))
        self.taken |= known if len(known) > MOST_ROUTES else set()
        return self.add_routes(MOST_SEEDS // 3, 0.04)

    def note_bound(self, population: Population, size: int) -> None:
        """Keep the highest lower bound that any round has shown, with the component that showed it."""
        bounds = lower_bounds(self.mixture.components, population, size)
        if bounds.max() > self.mixture.least:
            self.witness = self.mixture.components[int(bounds.argmax())]
            self.mixture = replace(self.mixture, least=float(bounds.max()))

    def search_if_below(self, found: Estimate) -> bool:
        """A round below the bound has lost a route. Put its component back, and look for more."""
        if not is_below(found, self.mixture.least):
            return False
        self.add([self.witness], OWN_SHARE)
        self.search.explore(self.search.tried + int(FEWEST_TRIED * self.search.thrift))
        self.add_routes(MOST_SEEDS // 3, 0.04)
        return True

    def refine(self) -> float:
        """Run rounds until more would not repay their cost. Return the last variance that was measured."""
        best, spent, wanted, growth = math.inf, 0, 0.0, 1
        for number in range(1, MOST_ROUNDS + 1):
            size = max(FEWEST_SAMPLES, SAMPLES_A_COMPONENT * len(self.mixture.components))
            size = int(np.clip(growth * wanted * ROUND_SHARE, size, growth * LARGEST_ROUND * size))
            variance, tally, population = self.sample(number, size)
            if not len(population.hits):
                return math.inf
            found = tally.average()
            self.note_bound(population, size)
            vague = number > 1 and found.effective_samples < VAGUE
            growth = VAGUE_GROWTH if vague else 1
            self.update(population, found.value, prune=number > 1 and not vague)
            if self.settings.pilot_spent:
                break
            spent, wanted = spent + size, min(variance, MOST_VARIANCE) / self.rel_error**2
            surprised = number < MOST_ROUNDS and self.learn_from_surprises(population, found.value)
            surprised = self.find_spilling_routes(population) or surprised
            surprised = self.search_if_below(found) or surprised
            sure = found.effective_samples > SURE
            settled = variance < GOOD_ENOUGH or variance > SETTLED * best or spent > PILOT_SHARE * wanted
            if number >= FEWEST_ROUNDS and sure and settled and not surprised:
                break
            best = min(best, variance)
        return variance


def tune(
    layout: Layout, goal: Goal, settings: Options, quick: bool = False, like: Mixture | None = None
) -> Mixture:
    """A mixture for the goal.

    Parameters
    ----------
    quick
        Accept a rougher one, as for one of many goals.
    like
        Keep this mixture's order of events, so that the two can be merged.
    """
    untuned = guarded(plain(layout) if like is None else replace(like, met=False, least=0.0))
    if not len(untuned.space.random):
        return untuned
    pilot = _Pilot(layout, goal, settings, quick, untuned)
    plain_paths = pilot.probe()
    if plain_paths < min(pilot.worthwhile, settings.max_samples or math.inf) or settings.pilot_spent:
        return pilot.mixture
    pilot.find_routes(like is None, plain_paths)
    pilot.add_first_components()
    variance = pilot.refine()
    if variance / pilot.rel_error**2 * pilot.sampler.cost > 1.5 * plain_paths * pilot.cost:
        return guarded(pilot.mixture)
    return with_bursts(pilot.mixture)
