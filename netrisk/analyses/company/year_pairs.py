"""One company's year in several worlds, on the same draws, so that the differences have small errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrisk.analyses.company.year_laws import LossLaw
from netrisk.analyses.company.year_listing import listed_years
from netrisk.analyses.company.year_samples import Years
from netrisk.analyses.company.year_study import (
    FEWEST_YEARS,
    METHODS,
    MOST_WHOLE,
    Plan,
    Planner,
    Study,
    draw_years,
    needed,
)
from netrisk.engine.options import Options
from netrisk.engine.tally import ANY, ROUNDING
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import NET, UNPAID
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.results.estimate import Estimate
from netrisk.sampling.mixture import plain

_MOST_IN_ALL = 4 * MOST_WHOLE  # Years, over all the worlds.
_MARGIN = 1.2  # Draw this multiple of the years that seem to be needed.


def finite_net(study: Study) -> LossLaw:
    """The net law, unless its mean is infinite."""
    law = LossLaw("net", NET, study)
    known = law._plain_mean()
    if known is not None:
        raise InputError(f"the mean net loss of {study.company!r} is infinite, as {known.reason}")
    return law


@dataclass(frozen=True, eq=False)
class World:
    """The net loss in one world. A figure is the mean of a quantity that each year has, its *influence*."""

    study: Study

    @property
    def years(self) -> Years:
        return self.study.whole

    @cached_property
    def net(self) -> LossLaw:
        return finite_net(self.study)

    @cached_property
    def losses(self) -> Array:
        return self.years.row(NET)

    @cached_property
    def shortfalls(self) -> Array:
        chance = 1 - self.study.level
        quantile = self.years.law(NET)._at(chance)
        return quantile + np.maximum(self.losses - quantile, 0.0) / chance

    @property
    def capitals(self) -> Array:
        return self.shortfalls - self.losses

    def mean(self, influences: Array) -> Estimate:
        law = self.years.law(NET)
        found = law.mean(influences[law.samples], ANY)
        if not found.exact and not influences[law.samples].any():  # As a difference, it is no unseen event.
            found = replace(found, warnings=("it was 0 in every sample",))
        return self.net._doubted(self.net._labelled(found, self.years))._warned(*self._doubts)

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        return self.years.law(NET).shortfall(self.study.level).warnings

    def value_at_risk(self) -> Estimate:
        return self.net._labelled(self.years.law(NET).quantile(self.study.level), self.years)

    def unpaid(self) -> Estimate:
        law = LossLaw("unpaid", UNPAID, self.study)
        return law._mean if law._nothing else self.mean(self.years.row(UNPAID))

    def costs(self, price: float, charge: float) -> Array:
        return price + self.losses + charge * self.capitals


def plan_for_all(layouts: Sequence[Layout], company: str, level: float, settings: Options) -> Plan:
    plan = None
    for number, layout in enumerate(layouts):
        planner = Planner(layout, company, replace(settings, stage=(*settings.stage, 2, number)))
        plan = planner.plan(NET, 1 - level) if plan is None else planner.widened(plan, 1 - level)
    assert plan is not None
    return plan


def _draw_all(
    layouts: Sequence[Layout], company: str, level: float, plan: Plan, settings: Options
) -> list[Years]:
    most = min(settings.most_samples, MOST_WHOLE, max(_MOST_IN_ALL // len(layouts), FEWEST_YEARS))
    size = most if settings.rel_error is None else min(most, FEWEST_YEARS)
    while True:
        # The clock may cut the first world's run short. The others draw the same years regardless.
        found = [draw_years(layouts[0], company, plan, settings, size)]
        unhurried = replace(settings, samples=found[0].size, max_seconds=None)
        for layout in layouts[1:]:
            years = draw_years(layout, company, plan, unhurried, found[0].size, like=found[0])
            if years.warnings:
                raise KeyboardInterrupt
            found.append(replace(years, warnings=found[0].warnings))
        growth = settings.most_samples / size
        if settings.rel_error is not None:
            growth = max(needed(years, level, settings.rel_error) for years in found)
        if growth <= 1 + ROUNDING or found[0].warnings:
            return found
        if size >= most:
            goal = (
                f"rel_error={settings.rel_error:g}" if settings.rel_error else f"samples={settings.samples}"
            )
            return [
                replace(each, warnings=(f"the run stopped at {size:,} samples, short of {goal}",))
                for each in found
            ]
        size = min(math.ceil(size * growth * _MARGIN), most)


def same_years(
    layouts: Sequence[Layout],
    company: str,
    level: float,
    method: str,
    settings: Options,
    plan: Plan | None = None,
) -> list[World]:
    """The layouts have the same sources, and the company is immortal in each."""
    checks.choice("method", method, METHODS)
    listed = [listed_years(layout, company) for layout in layouts] if method == "auto" else []
    found = [years for years in listed if years is not None]
    if len(found) < len(layouts):
        if method == "crude":
            plan = Plan(plain(layouts[0]))
        found = _draw_all(
            layouts, company, level, plan or plan_for_all(layouts, company, level, settings), settings
        )
    pairs = zip(layouts, found, strict=True)
    return [World(Study(layout, company, level, method, settings, years)) for layout, years in pairs]
