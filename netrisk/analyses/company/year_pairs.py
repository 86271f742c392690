"""One company's year in several worlds, on the same draws, so that the differences have small errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.analyses.company.year_laws import LossLaw
from netrisk.analyses.company.year_listing import listed_plan
from netrisk.analyses.company.year_study import Study
from netrisk.engine.options import Options
from netrisk.engine.tally import ANY
from netrisk.market.build.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.results.estimate import Estimate
from netrisk.sampling.mixture import plain
from netrisk.simulation.aims import METHODS
from netrisk.simulation.year_plans import Planner
from netrisk.simulation.years import NET, TOTAL, Plan, Years, draw_years

LOSSES = {"net": NET, "total": TOTAL}
"""The laws on which capital can be measured."""


def checked_loss(loss: Any) -> int:
    return LOSSES[checks.choice("loss", loss, LOSSES)]


@dataclass(frozen=True, eq=False)
class World:
    """A loss in one world. A figure is the mean of a quantity that each year has, its *influence*."""

    study: Study

    @property
    def years(self) -> Years:
        return self.study.whole

    @cached_property
    def law(self) -> LossLaw:
        """It must have a finite mean."""
        law = LossLaw._of(self.study.row, self.study)
        if (known := law._plain_mean()) is not None:
            raise InputError(
                f"the mean {law.name} loss of {self.study.company!r} is infinite, as {known.reason}"
            )
        return law

    @cached_property
    def losses(self) -> Array:
        return self.years.row(self.study.row)

    @property
    def shortfalls(self) -> Array:
        chance = 1 - self.study.level
        quantile = self.years.law(self.study.row)._at(chance)
        return quantile + np.maximum(self.losses - quantile, 0.0) / chance

    @property
    def capitals(self) -> Array:
        return self.shortfalls - self.losses

    def mean(self, influences: Array) -> Estimate:
        found = self.years.weighting.mean(influences, ANY)
        if not found.exact and not influences.any():  # As a difference, it is no unseen event.
            found = replace(found, warnings=("it was 0 in every sample",))
        return self.law._doubted(self.law._labelled(found, self.years))._warned(*self._doubts)

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        return self.years.law(self.study.row).shortfall(self.study.level).warnings

    def value_at_risk(self) -> Estimate:
        return self.law._labelled(self.years.law(self.study.row).quantile(self.study.level), self.years)

    def outlays(self, price: float) -> Array:
        """The losses with the price of some treaties, which the total loss has in it already."""
        return self.losses if self.study.row == TOTAL else price + self.losses

    def costs(self, price: float, charge: float) -> Array:
        return self.outlays(price) + charge * self.capitals


def _plan_for_all(layouts: Sequence[Layout], company: str, row: int, level: float, settings: Options) -> Plan:
    plan = None
    for number, layout in enumerate(layouts):
        planner = Planner(layout, company, replace(settings, stage=(*settings.stage, 2, number)))
        plan = planner.plan(row, 1 - level) if plan is None else planner.widened(plan, row, 1 - level)
        if settings.pilot_spent:
            break
    assert plan is not None
    return plan


def same_years(
    layouts: Sequence[Layout],
    company: str,
    rows: Sequence[int],
    level: float,
    method: str,
    settings: Options,
    plan: Plan | None = None,
) -> list[World]:
    """Some ``rows`` of the years in layouts with the same sources. The first row is the worlds' loss."""
    layouts = [layout.always_paying(company) for layout in layouts]
    if checks.choice("method", method, METHODS) == "crude":
        plan = Plan(plain(layouts[0]))
    elif all(listed_plan(layout, company, rows[0]) for layout in layouts):
        plan = Plan(plain(layouts[0]), listed=True)
    elif plan is None or plan.listed:
        plan = _plan_for_all(layouts, company, rows[0], level, settings)
    found = draw_years(layouts, company, plan, level, settings, rows)
    return [World(Study(company, level, method, years)) for years in found]
