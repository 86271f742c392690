"""Which years to draw for a question about one company, and how many.

One run is aimed at the net value at risk. A question that it cannot answer soundly, about another law or
a rarer year, gets a run of its own on demand. Each such run has a seed that follows from the question,
so the answers do not depend on the order in which they are asked.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from netrisk.analyses.company._years import DRAW_FIGURES, EVENT_GROSS, EVENT_NET, LARGEST, WEIGHT
from netrisk.analyses.company.year_listing import listed_years
from netrisk.analyses.company.year_lone import lone_mixture
from netrisk.analyses.company.year_samples import LAWS, Block, Leaders, Years, YearSampler, strata_edges
from netrisk.engine.budget import Budget
from netrisk.engine.options import DEFAULT_MAX_SECONDS, Options
from netrisk.engine.run import Run, run
from netrisk.engine.stratified import StratifiedSample
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import GROSS, NET
from netrisk.models import checks
from netrisk.sampling.mixture import Component, Mixture, Plant, Shape, guarded, merged, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import path_cost

METHODS = ("auto", "crude")
FEWEST_YEARS = 32_768
"""A run to ``rel_error`` takes at least so many, for the sake of the laws at which it is not aimed."""
MOST_WHOLE = 1_048_576
"""So many years are kept whole. Of any further ones only those in a law's tail are."""
MOST_KEPT = 3_000_000
"""A run stops once it has kept so many years from the tails, which take about 200 MB."""

_MOST_ON_DEMAND = 262_144
_PILOT_YEARS = 4096
_PILOT_DRAWS = 2e8  # A pilot of a large market takes fewer years, so as to cost about this.
_MOST_CLIMBS = 12  # Each gains a factor of about 50 in rarity.
_SEEN = 12.0  # Effective years beyond a threshold, with which a pilot can place it.
_WELL_SEEN = 0.05  # Effective years in the shortfall, as a share of all, with which a mixture needs no more.
_SHORT_OF = 1.25  # Aim at this multiple of the tail's chance, to be accurate on both sides of the quantile.
_PLAIN_SHARE, _PRECISE_PLAIN_SHARE = 0.3, 0.08  # Of the years. A long run needs less for the body of the law.
_PRECISE = 0.003  # A rel_error below which a run is long.
_EARLIER_SHARE = 0.15  # Of the mixture from which a climb sets out.
_PLAIN_HITS = 40  # So many plain years in a tail leave no route of substance unseen.
_NEAR_AIM = (0.25, 2.0)  # A tuned run serves chances within these multiples of that of its aim.
_FLOOR = 4.0  # Thinning keeps this multiple of the tail's chance.
_MARGIN = 1.1  # Draw this multiple of the years that seem to be needed, so that one more round is rare.
_LEADING = 0.04  # A source leads if its rare draws bring this part of the tail.
_FAR_SHARE = 0.06  # Of the years, for draws far beyond the threshold.
_FAR_KNOTS = np.arange(2.0, 30.0, 2.0)  # Above the hazard that a source's largest draw has on average.
_HEAVY = (
    10.0,
    30.0,
    10.0,
)  # A tail is heavy if, from the first hazard to the second, it grows so many times.
_MOST_FAR = 16  # Sources, the heaviest first.
_ANNUAL = {EVENT_GROSS: GROSS, EVENT_NET: NET}  # The law whose bad years also have the large events.


class Plan(NamedTuple):
    """How to draw years. ``aim`` is the row and the threshold for which the mixture is tuned."""

    mixture: Mixture
    leaders: Leaders = Leaders()
    aim: tuple[int, float] | None = None


def _stage(row: int, kind: int, number: float) -> tuple[int, ...]:
    return row, kind, *np.array([number], float).view(np.uint32).tolist()


def _threshold(law: StratifiedSample, chance: float) -> float:
    """Just short of the quantile. If that is an atom, the atom itself: the shortfall lies beyond it."""
    value = law._at(chance)
    is_atom = law.count_above(value, inclusive=True) > law.count_above(value) + 1
    return value if is_atom else law._at(min(_SHORT_OF * chance, 1.0))


def _deepest_seen(law: StratifiedSample) -> float:
    """The least chance whose tail has enough effective years."""
    enough = law.tails**2 >= _SEEN * law.squares.cumsum()
    return float(law.tails[enough.argmax()]) if enough.any() else 1.0


@dataclass(frozen=True, eq=False)
class Planner:
    """Tunes mixtures for the tails of a company's laws. The company is immortal in ``layout``."""

    layout: Layout
    company: str
    settings: Options

    def aimed(self, row: int, threshold: float, earlier: Mixture | None, step: int = 0) -> Mixture:
        """A mixture for years above a threshold, with some plain years and some of an earlier mixture."""
        goal = self.layout.loss_goal(row, threshold, self.company)
        settings = replace(self.settings, stage=(*self.settings.stage, 1, step))
        tuned = tune(self.layout, goal, settings, like=earlier)
        precise = (self.settings.rel_error or 1) < _PRECISE
        share = _PRECISE_PLAIN_SHARE if precise else _PLAIN_SHARE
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

    def _pilot(self, mixture: Mixture, row: int, step: int) -> tuple[StratifiedSample, np.ndarray]:
        """A small run's law of a row, and its largest hazards [year, source that may lead]."""
        size = int(np.clip(_PILOT_DRAWS / path_cost(self.layout), 256, _PILOT_YEARS))
        settings = self.settings.pilot(step, size)
        size = settings.most_samples
        sources = self._sized(mixture)
        sampler = YearSampler(self.layout, self.company, mixture, Leaders(sources, np.zeros(len(sources))))
        draws = np.zeros((size, len(sources), DRAW_FIGURES))
        outcomes = sampler.outcomes(settings.key(0), size, draws)
        settings.budget.pilot_samples += size
        if not outcomes[WEIGHT].any():
            outcomes[WEIGHT] = 1.0
        law = StratifiedSample(outcomes[row], outcomes[WEIGHT], np.zeros(size, np.intp), np.ones(1), size)
        return law, draws[:, :, LARGEST]

    @staticmethod
    def _sized(mixture: Mixture) -> np.ndarray:
        space = mixture.space
        return space.random[space.sized[space.random]].astype(np.int64)

    def _leaders(
        self, mixture: Mixture, law: StratifiedSample, largest: np.ndarray, chance: float
    ) -> Leaders:
        """The sources whose rare draws are common in the tail, with the hazards at which they bring it."""
        sources, count = self._sized(mixture), law._place(chance) + 1
        expected, rare = mixture.space.expected[sources], min(_FLOOR * chance, 0.1)
        is_rare = largest[law.samples[:count]] > np.log(expected / rare)
        parts = law.weights[:count] @ is_rare / law.tails[count - 1] - rare
        leads = parts > _LEADING
        return Leaders(sources[leads], np.log(expected[leads] / parts[leads]))

    def widened(self, plan: Plan, chance: float) -> Plan:
        """A plan that was made for other treaties or reserves, if it suits these, or else a wider one."""
        law = self._pilot(plan.mixture, NET, _MOST_CLIMBS)[0]
        beyond = law.values[: law.count_above(law._at(chance))]
        if law.mean(beyond - law._at(chance)).effective_samples >= _WELL_SEEN * law.size:
            return plan
        own = self.plan(NET, chance, plan.mixture)
        return Plan(merged([own.mixture, plan.mixture]), own.leaders)

    def plan(self, row: int, chance: float, earlier: Mixture | None = None) -> Plan:
        """Climb to the tail that has a given chance, by pilots that each see a little further."""
        mixture, reached = earlier or guarded(plain(self.layout)), -math.inf
        for step in range(_MOST_CLIMBS):
            law, largest = self._pilot(mixture, row, step)
            seen = max(_deepest_seen(law), chance)
            threshold = _threshold(law, seen)
            leaders = self._leaders(mixture, law, largest, seen)
            if threshold <= reached or self.settings.pilot_spent:
                break
            mixture = earlier = self.aimed(row, threshold, earlier, step)
            reached = threshold
            if seen == chance:
                break
        return Plan(mixture, leaders, (row, reached) if reached > -math.inf else None)


def draw(sampler: YearSampler, settings: Options, size: int, start: Run | None = None) -> Run:
    """Go on to so many years in all, within the clock's budget."""
    seconds = settings.max_seconds or (None if settings.samples else DEFAULT_MAX_SECONDS)
    fixed = replace(settings, samples=size, rel_error=None, max_samples=None, max_seconds=seconds)
    return run(sampler, fixed, start=start)


def draw_years(
    layout: Layout, company: str, plan: Plan, settings: Options, size: int, like: Years | None = None
) -> Years:
    """A run of a fixed size, kept whole. With ``like``, it has that run's batches, and so its draws."""
    sampler = YearSampler(layout, company, plan.mixture, plan.leaders)
    if like is not None:
        sampler.cost = like.sampler.cost
    state = draw(sampler, settings, size)
    edges = strata_edges(np.hstack([block.outcomes for block in state.extras[:2]]))
    return Years(sampler, plan.mixture, state.extras, edges, plan.aim, state.warnings)


def plain_years(years: Years) -> float:
    """About how many of a run's years came from the model's own law."""
    return years.size * sum(each.share for each in years.mixture.components if each.is_nominal)


@dataclass(eq=False)
class Study:
    """The runs that answer questions about one company's year.

    Attributes
    ----------
    whole, tail
        The main run's first years, and all of its years from the tails if it went on beyond those.
    """

    layout: Layout
    company: str
    level: float
    method: str
    settings: Options
    whole: Years
    tail: Years | None = None
    _on_demand: dict[tuple[int, ...], Years] = field(default_factory=dict)

    @property
    def main(self) -> Years:
        return self.tail or self.whole

    def _serves(self, years: Years, row: int, chance: float) -> bool:
        if years.sampler.listed or self.method == "crude" or plain_years(years) * chance >= _PLAIN_HITS:
            return True
        if years.aim is None or years.aim[0] != _ANNUAL.get(row, row):
            return False
        aimed = years.law(years.aim[0]).chance_above(years.aim[1])
        return _NEAR_AIM[0] * aimed <= chance <= _NEAR_AIM[1] * aimed and chance > 0

    def _planner(self, stage: tuple[int, ...]) -> Planner:
        settings = replace(
            self.settings, stage=(*self.settings.stage, *stage), rel_error=None, budget=Budget()
        )
        return Planner(self.layout, self.company, settings)

    def _drawn(self, planner: Planner, plan: Plan) -> Years:
        size = min(self.whole.size, _MOST_ON_DEMAND)
        return draw_years(self.layout, self.company, plan, planner.settings, size)

    def at_chance(self, row: int, chance: float) -> Years:
        """A run that is sound for the quantile of a row whose tail has this chance."""
        years = self.whole
        if self.tail is not None and row in LAWS.values() and chance <= _FLOOR / 2 * (1 - self.level):
            years = self.tail
        if self._serves(years, row, chance):
            return years
        annual = _ANNUAL.get(row, row)
        stage = _stage(annual, 0, float(f"{chance:.6g}"))
        if stage not in self._on_demand:
            planner = self._planner(stage)
            self._on_demand[stage] = self._drawn(planner, planner.plan(annual, chance, self.whole.mixture))
        return self._on_demand[stage]

    def above(self, row: int, amount: float, years: Years | None = None) -> Years:
        """A run that is sound for the years in which a row exceeds an amount: ``years`` itself, if it is."""
        years = years or self.main
        if years.sampler.floors is not None and amount <= years.sampler.floors.get(row, math.inf):
            years = self.whole
        annual = _ANNUAL.get(row, row)
        if years.aim == (annual, amount) or self._serves(years, row, years.law(row).chance_above(amount)):
            return years
        stage = _stage(annual, 1 + len(years.mixture.components), amount)
        if stage not in self._on_demand:
            planner = self._planner(stage)
            mixture = planner.aimed(annual, amount, years.mixture)
            plan = Plan(mixture, years.sampler.leaders, (annual, amount))
            self._on_demand[stage] = self._drawn(planner, plan)
        return self._on_demand[stage]

    def beyond(self, row: int, level: float) -> Years:
        """A run that is sound for the expected shortfall of a row."""
        years = self.at_chance(row, 1 - level)
        return self.above(row, years.law(row)._at(1 - level), years)


def needed(years: Years, level: float, rel_error: float) -> float:
    """The multiple of its size that a run seems to need. It is at most 1 if the run is long enough."""
    found = years.law(NET).quantile(level)
    if found.warnings:
        return 4.0
    scale = abs(found.value) or float(np.abs(years.law(NET).values).max()) or 1.0
    return (found.std_error / scale / rel_error) ** 2


def _kept(years: Years) -> int:
    return sum(block.outcomes.shape[1] for block in years.blocks)


def _main_run(layout: Layout, company: str, level: float, plan: Plan, settings: Options) -> list[Years]:
    """Draw in rounds, each of the size that the last one suggests. Return the whole years, and any tail."""
    most = settings.most_samples
    sampler = YearSampler(layout, company, plan.mixture, plan.leaders)
    state = draw(sampler, settings, min(most, FEWEST_YEARS))
    edges = strata_edges(np.hstack([block.outcomes for block in state.extras]))
    found = [Years(sampler, plan.mixture, state.extras, edges, plan.aim)]
    ending = state.warnings
    while not ending:
        size = state.tally.count
        growth = most / size if settings.rel_error is None else needed(found[-1], level, settings.rel_error)
        if growth <= 1:
            break
        if size >= most or _kept(found[-1]) > MOST_KEPT:
            goal = f"rel_error={settings.rel_error:g}" if settings.rel_error else f"samples={most}"
            limit = "the budget was spent" if size >= most else "the memory for years was full"
            ending = (f"{limit} after {size:,} samples, short of {goal}",)
            break
        wanted = min(math.ceil(size * growth * _MARGIN), most, 8 * size)
        if size >= MOST_WHOLE and len(found) == 1:
            floors = {row: found[0].law(row)._at(min(_FLOOR * (1 - level), 1.0)) for row in LAWS.values()}
            sampler = sampler.thinning(floors, edges)
            blocks: list[Block] = [sampler.thinned(block) for block in state.extras]
            state = replace(state, extras=blocks)
            found.append(replace(found[0], sampler=sampler, blocks=blocks))
        room = (
            MOST_WHOLE
            if len(found) == 1
            else size * (MOST_KEPT + MOST_WHOLE // 8) // max(_kept(found[-1]), 1)
        )
        state = draw(sampler, settings, min(wanted, room), state)
        found[-1], ending = replace(found[-1], blocks=state.extras), state.warnings
    return [replace(years, warnings=ending) for years in found] if ending else found


def _main_plan(layout: Layout, company: str, level: float, method: str, settings: Options) -> Plan:
    if method == "crude":
        return Plan(plain(layout))
    if (settings.rel_error or 1) < _PRECISE and (lone := lone_mixture(layout, company, 1 - level, settings)):
        mixture, leaders, value = lone
        return Plan(mixture, leaders, (NET, value))
    return Planner(layout, company, settings).plan(NET, 1 - level)


def study(layout: Layout, company: str, level: float, method: str, settings: Options) -> Study:
    """Make the main run. The company is immortal in ``layout``."""
    checks.choice("method", method, METHODS)
    listed = listed_years(layout, company) if method == "auto" else None
    if listed is not None:
        runs = [listed]
    else:
        runs = _main_run(
            layout, company, level, _main_plan(layout, company, level, method, settings), settings
        )
    # A cluster may be gone by the time that a further question is asked.
    later = settings if settings.executor is None else replace(settings, executor=None, workers=1)
    return Study(layout, company, level, method, later, runs[0], runs[1] if len(runs) > 1 else None)
