"""The mixture and the strata from which to draw one company's bad years."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling.mixture import Component, Mixture, Plant, Shape, guarded, merged, plain
from netrisk.sampling.pilot import tune
from netrisk.simulation._playing import TOP_HAZARD
from netrisk.simulation.aims import MOST_CLIMBS, PLAIN_SHARE, Step, climb
from netrisk.simulation.paths import pilot_run
from netrisk.simulation.readings import each
from netrisk.simulation.year_lone import lone_plan
from netrisk.simulation.year_sketch import Sketch
from netrisk.simulation.years import FLOOR, LARGE_MARKET, MEASURES, Leaders, Plan, year_reading

_PILOT_YEARS, _LARGE_PILOT_YEARS = 4096, 1024  # The latter in a large market.
_WELL_SEEN = 0.05  # Effective years in the shortfall, as a share of all, with which a mixture needs no more.
_PRECISE = 0.003  # A rel_error below which a run is long.
_PRECISE_PLAIN_SHARE = 0.08  # Of the years. A long run needs less for the body of the law.
_EARLIER_SHARE = 0.15  # Of the mixture from which a climb sets out.
_LEADING = 0.04  # A source leads if its rare draws bring this part of the tail.
_FEWEST_LEADING = 2.5  # Effective years with such a draw.
_FAR_SHARE = 0.06  # Of the years, for draws far beyond the threshold.
_FAR_KNOTS = np.arange(2.0, 30.0, 2.0)  # Above the hazard that a source's largest draw has on average.
# A tail is heavy if, from the first hazard to the second, it grows so many times.
_HEAVY = 10.0, 30.0, 10.0
_MOST_FAR = 16  # Sources, the heaviest first.


@dataclass(frozen=True, eq=False)
class Planner:
    """Tunes mixtures for the tails of a company's laws. The company always pays in ``layout``."""

    layout: Layout
    company: str
    settings: Options

    @cached_property
    def _sketch(self) -> Sketch | None:
        is_large = len(self.layout.names) > LARGE_MARKET
        return Sketch.of(self.layout, self.company, self.settings) if is_large else None

    def _sketched(self, sketch: Sketch, law: WeightedLaw, largest: Array, threshold: float) -> Mixture:
        count = law.count_above(threshold)
        columns = np.searchsorted(sketch.ladder.space.random, sketch.sources)
        return sketch.fitted(law.weights[:count], largest[law.samples[:count]][:, columns])

    def above(self, row: int, amount: float, earlier: Plan) -> Plan:
        """A plan for the years in which a row exceeds an amount."""
        if self._sketch is None:
            return Plan(self._aimed(row, amount, earlier.mixture), earlier.leaders, (row, amount))
        mixture = self._sketched(self._sketch, *self._pilot(self._sketch.ladder, row, 0), amount)
        return Plan(mixture, earlier.leaders, (row, amount), broad=True)

    def _aimed(self, row: int, threshold: float, earlier: Mixture | None, step: int = 0) -> Mixture:
        """A mixture for years above a threshold, with some plain years and some of an earlier mixture."""
        goal = self.layout.loss_goal(MEASURES[row], threshold, self.company)
        settings = replace(self.settings, stage=(*self.settings.stage, 1, step))
        tuned = tune(self.layout, goal, settings, like=earlier)
        precise = (self.settings.rel_error or 1) < _PRECISE
        share = _PRECISE_PLAIN_SHARE if precise else PLAIN_SHARE
        others = [(guarded(tuned), share)]
        if earlier is not None:
            others.append((earlier, _EARLIER_SHARE))
        if far := self._far_draws(tuned):
            others.append((tuned.having(far), _FAR_SHARE))
        mixtures, shares = zip(*others, strict=True)
        return merged([tuned, *mixtures], [1 - sum(shares), *shares])

    def _far_draws(self, mixture: Mixture) -> list[Component]:
        """Draws of every size from the company's own heavy lines and the heavy perils.

        A loss through the top of a programme may be too rare to count for a threshold, so that tuning
        leaves it out, and yet so large that it counts for the shortfall.
        """
        space, growths = mixture.space, {}
        for number in self._sized(mixture).tolist():
            source = self.layout.sources[number]
            if source.seen_as and self.company in source.shares:
                near, far = source.law.from_hazard(_HEAVY[:2])
                if source.table is None and far > _HEAVY[2] * near > 0:
                    growths[number] = far / near
        components = []
        for number in sorted(growths, key=growths.__getitem__, reverse=True)[:_MOST_FAR]:
            knots = _FAR_KNOTS + max(math.log(space.expected[number]), 0.0)
            shape = Shape(knots, np.full(len(knots), 1 / len(knots)))
            components.append(Component(plants=(Plant(number, 1, shape, space.timings[number]),), guard=0.0))
        return components

    def _pilot(self, mixture: Mixture, row: int, step: int) -> tuple[WeightedLaw, Array]:
        """A small run's law of a row, and its largest hazards [year, random source]."""
        size = _LARGE_PILOT_YEARS if len(self.layout.names) > LARGE_MARKET else _PILOT_YEARS
        reading = year_reading(
            self.layout, self.company, [row], each(TOP_HAZARD, mixture.space.random.tolist())
        )
        size, weights, values = pilot_run(self.layout, mixture, reading, self.settings, step, size)
        weights = weights if weights.any() else np.ones(len(weights))
        return WeightedLaw(values[:, 0], Weighting.stratified(weights, size)), values[:, 1:]

    @staticmethod
    def _sized(mixture: Mixture) -> Array:
        space = mixture.space
        return space.random[space.sized[space.random]].astype(np.int64)

    def _leaders(self, mixture: Mixture, law: WeightedLaw, largest: Array, chance: float) -> Leaders:
        """The sources whose rare draws are common in the tail, with the hazards at which they bring it."""
        sources, count = self._sized(mixture), law._place(chance) + 1
        expected, rare = mixture.space.expected[sources], min(FLOOR * chance, 0.1)
        sized = mixture.space.sized[mixture.space.random]
        is_rare = largest[law.samples[:count]][:, sized] > np.log(expected / rare)
        parts = law.weights[:count] @ is_rare / law.tails[count - 1] - rare
        # Among many sources, some have a rare draw by chance in the few years that weigh the most.
        effective = (law.weights[:count] @ is_rare) ** 2 / np.maximum(
            law.weights[:count] ** 2 @ is_rare, 1e-300
        )
        leads = (parts > _LEADING) & (effective >= _FEWEST_LEADING)
        if self._sketch is not None:
            leads &= np.isin(sources, self._sketch.sources)
        return Leaders(sources[leads], np.log(expected[leads] / parts[leads]))

    def widened(self, plan: Plan, row: int, chance: float) -> Plan:
        """A plan that was made for other treaties or reserves, if it suits these, or else a wider one."""
        law = self._pilot(plan.mixture, row, MOST_CLIMBS + 1)[0]
        beyond = law.values[: law.count_above(law._at(chance))]
        if law.mean(beyond - law._at(chance)).effective_samples >= _WELL_SEEN * law.size:
            return plan
        own = self.plan(row, chance, plan.mixture)
        return Plan(merged([own.mixture, plan.mixture]), own.leaders, broad=own.broad)

    def plan(self, row: int, chance: float, earlier: Mixture | None = None) -> Plan:
        """A plan for the tail of a row that has a given chance, from an earlier mixture if any."""
        sketch, largest = self._sketch, dict[WeightedLaw, Array]()  # By pilot.
        start = sketch.ladder if sketch else earlier or guarded(plain(self.layout))

        def pilot(mixture: Mixture, number: int) -> WeightedLaw:
            law, hazards = self._pilot(mixture, row, number)
            largest[law] = hazards
            return law

        def aimed(step: Step) -> Mixture:
            if sketch is not None:
                law = list(largest)[-1]
                return self._sketched(sketch, law, largest[law], min(step.threshold, law.values[0]))
            last = earlier if step.last is start else step.last
            return self._aimed(row, step.threshold, last, step.number)

        mixture, reached, law, seen = climb(start, chance, pilot, aimed, self.settings)
        leaders = self._leaders(start, law, largest[law], seen)
        return Plan(
            mixture, leaders, (row, reached) if reached > -math.inf else None, broad=sketch is not None
        )


def plan_years(layout: Layout, company: str, row: int, level: float, method: str, settings: Options) -> Plan:
    """The plan of a run that is aimed at a row's value at risk. The company always pays in ``layout``."""
    if method == "crude":
        return Plan(plain(layout))
    if (settings.rel_error or 1) < _PRECISE and (
        lone := lone_plan(layout, company, row, 1 - level, settings)
    ):
        return lone
    return Planner(layout, company, settings).plan(row, 1 - level)
