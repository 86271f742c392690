"""Which years answer a question about one company.

One run is aimed at the value at risk of one law. A question that it cannot answer soundly, about another law
or a rarer year, gets a run of its own on demand. Each such run has a seed that follows from the question,
so the answers do not depend on the order in which they are asked.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netrisk.analyses.company.year_listing import listed_plan
from netrisk.engine.options import Options
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.cut import cut_to
from netrisk.models import checks
from netrisk.simulation.aims import METHODS
from netrisk.simulation.sample import Sample
from netrisk.simulation.year_plans import Planner, plan_years
from netrisk.simulation.years import (
    EVENT_GROSS,
    EVENT_NET,
    FLOOR,
    GROSS,
    LARGE_MARKET,
    MEASURES,
    NET,
    TOTAL,
    Plan,
    Years,
    draw_years,
    rows_from,
)

_MOST_ON_DEMAND = 262_144
_PLAIN_HITS = 40  # So many plain years in a tail leave no route of substance unseen.
_BROAD_HITS = 50  # Effective years, with which a plan that suits every row has seen a tail.
_NEAR_AIM = (0.25, 2.0)  # A tuned run serves chances within these multiples of that of its aim.
_ANNUAL = {EVENT_GROSS: GROSS, EVENT_NET: NET}  # The law whose bad years also have the large events.
_TOTAL_STAGE = 7


def _stage(row: int, kind: int, number: float) -> tuple[int, ...]:
    return row, kind, *np.array([number], float).view(np.uint32).tolist()


@dataclass(eq=False)
class Study:
    """The runs that answer questions about one company's year.

    Attributes
    ----------
    whole, tail
        The main run's first years, and all of its years from the tails if it went on beyond those.
    is_cut
        Whether the years are those of a part of the market.
    """

    company: str
    level: float
    method: str
    whole: Years
    tail: Years | None = None
    is_cut: bool = False
    _on_demand: dict[tuple[int, ...], Years] = field(default_factory=dict, init=False)

    @property
    def main(self) -> Years:
        return self.tail or self.whole

    @property
    def layout(self) -> Layout:
        """The company always pays in it."""
        return self.whole.paths.layout

    @property
    def settings(self) -> Options:
        return self.whole.paths.settings

    @property
    def row(self) -> int:
        """That at which the main run is aimed."""
        return self.whole.rows[0]

    @cached_property
    def _total_follows_net(self) -> bool:
        market = self.layout.market
        holds_assets = self.layout.index[self.company] in market.holdings["company"]
        return not (market.fund_cap or market.reacts or holds_assets)

    @cached_property
    def of_total(self) -> "Study":
        """The study for the fall in the reserve: this one, unless assets or a levy bring other bad years."""
        if self.row == TOTAL or self.method == "crude" or self._total_follows_net:
            return self
        settings = self.settings.later().then(_TOTAL_STAGE)
        found = study(self.layout, self.company, TOTAL, self.level, self.method, settings)
        return replace(found, is_cut=self.is_cut or found.is_cut)

    @cached_property
    def sample(self) -> Sample:
        years, layout = self.whole, self.layout
        weighting = years.weighting
        if years.plan.listed and layout.horizon > 1 and np.isnan(layout.board.catalogue.dates).any():
            weighting = Weighting.stratified(weighting.weights, years.size)  # The dates were drawn.
        aim = "plain" if self.method == "crude" else f"aimed at the bad years of {self.company}"
        return Sample(
            years.paths,
            "each year of the table" if years.plan.listed else aim,
            self.method,
            years.warnings,
            (f"{self.company} never fails on these paths, and pays in full",),
            _stated=weighting,
            _only=(self.company,) if self.is_cut else None,
        )

    def _serves(self, years: Years, row: int, chance: float) -> bool:
        if years.plan.listed or self.method == "crude" or years.plain * chance >= _PLAIN_HITS:
            return True
        if years.plan.broad:
            law = years.law(row)
            return chance > 0 and law.mean(np.ones(law._place(chance) + 1)).effective_samples >= _BROAD_HITS
        if years.plan.aim is None:
            return False
        aimed_row, threshold = years.plan.aim
        is_alike = self._total_follows_net and {row, aimed_row} == {NET, TOTAL}
        if aimed_row != _ANNUAL.get(row, row) and not is_alike:
            return False
        aimed = years.law(aimed_row).chance_above(threshold)
        return _NEAR_AIM[0] * aimed <= chance <= _NEAR_AIM[1] * aimed and chance > 0

    def _planner(self, stage: tuple[int, ...]) -> Planner:
        size = min(self.whole.size, _MOST_ON_DEMAND)
        settings = replace(self.settings.later().then(*stage), samples=size, rel_error=None, max_samples=None)
        return Planner(self.layout, self.company, settings)

    def _drawn(self, planner: Planner, plan: Plan) -> Years:
        return draw_years([self.layout], self.company, plan, self.level, planner.settings)[0]

    def at_chance(self, row: int, chance: float) -> Years:
        """A run that is sound for the quantile of a row whose tail has this chance."""
        years = self.whole
        if self.tail is not None and row in MEASURES and chance <= FLOOR / 2 * (1 - self.level):
            years = self.tail
        if (row, chance) == (self.row, 1 - self.level) or self._serves(years, row, chance):
            return years
        annual = _ANNUAL.get(row, row)
        stage = _stage(annual, 0, float(f"{chance:.6g}"))
        if stage not in self._on_demand:
            planner = self._planner(stage)
            plan = planner.plan(annual, chance, self.whole.plan.mixture)
            self._on_demand[stage] = self._drawn(planner, plan)
        return self._on_demand[stage]

    def above(self, row: int, amount: float, years: Years | None = None) -> Years:
        """A run that is sound for the years in which a row exceeds an amount: ``years`` itself, if it is."""
        years = years or self.main
        if years.floors is not None and amount <= years.floors.get(row, math.inf):
            years = self.whole
        annual, plan = _ANNUAL.get(row, row), years.plan
        if plan.aim == (annual, amount) or self._serves(years, row, years.law(row).chance_above(amount)):
            return years
        stage = _stage(annual, 1 + len(plan.mixture.components), amount)
        if stage not in self._on_demand:
            planner = self._planner(stage)
            self._on_demand[stage] = self._drawn(planner, planner.above(annual, amount, plan))
        return self._on_demand[stage]

    def beyond(self, row: int, level: float) -> Years:
        """A run that is sound for the expected shortfall of a row."""
        years = self.at_chance(row, 1 - level)
        return self.above(row, years.law(row)._at(1 - level), years)


def study(layout: Layout, company: str, row: int, level: float, method: str, settings: Options) -> Study:
    """Make the main run, which is aimed at the value at risk of a row.

    Of a large market it plays only the companies that can affect this one.
    """
    checks.choice("method", method, METHODS)
    paying = played = layout.always_paying(company)
    if len(layout.names) > LARGE_MARKET:
        played = cut_to(paying, company)
    plan = listed_plan(played, company, row) if method == "auto" else None
    plan = plan or plan_years(played, company, row, level, method, settings)
    whole, *tail = draw_years([played], company, plan, level, settings, rows_from(row), thins=True)
    return Study(company, level, method, whole, tail[0] if tail else None, played is not paying)
