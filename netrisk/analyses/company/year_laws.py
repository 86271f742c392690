"""The law of one of a company's losses over the horizon."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.analyses.company.year_study import Study
from netrisk.engine.tally import ANY, POSITIVE, PROBABILITY, ROUNDING
from netrisk.market.build.covers import covers_of
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.market.shortcuts.reach import tail_indices
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, table
from netrisk.sampling.mixture import Component, Plant, Shape, plain
from netrisk.simulation.paths import Player
from netrisk.simulation.quantities import other_claims
from netrisk.simulation.sample import Sample
from netrisk.simulation.years import (
    CEDED,
    EVENT_GROSS,
    EVENT_NET,
    GROSS,
    NET,
    TOTAL,
    UNPAID,
    Years,
    year_reading,
)

NAMES = {
    GROSS: "gross",
    CEDED: "ceded",
    UNPAID: "unpaid",
    NET: "net",
    TOTAL: "total",
    EVENT_GROSS: "largest gross",
    EVENT_NET: "largest net",
}
TAIL_MEASURES = ("expected_shortfall", "value_at_risk")

_ENORMOUS = 1e80  # A draw beside which every limit is nothing.
_PROBES = 256  # Years with such a draw. In some it meets no claim, or a cedent that has failed.
_BARELY_FINITE = 1.1  # Below this tail index, a part of the mean lies beyond the years that are kept.


def checked_level(level: Any) -> float:
    return checks.number("level", level, above=0, below=1)


def heaviest(layout: Layout, company: str, row: int, most: float) -> tuple[float, str] | None:
    """The least tail index up to ``most``, with its source, that a loss inherits in full.

    The rulebook is asked: a loss inherits it if an enormous draw makes that loss enormous too.
    """
    indices = tail_indices(layout)
    for number in sorted(np.flatnonzero(indices <= most).tolist(), key=indices.__getitem__):
        source, mixture = layout.sources[number], plain(layout)
        space = replace(mixture.space, decays=np.ones(len(indices)))
        shape = Shape(np.array([source.law.hazard(_ENORMOUS)]), np.ones(1))
        component = Component(plants=(Plant(number, 1, shape, space.timings[number]),), guard=0.0)
        player = Player(layout, replace(mixture, space=space).having([component]))
        losses = player.play(year_reading(layout, company, [row]), 0, _PROBES, weighs=False).values
        if losses.max(initial=0.0) > ROUNDING * _ENORMOUS:
            return float(indices[number]), source.label
    return None


def _why_nothing(layout: Layout, company: str, row: int) -> str:
    """Why a loss is always 0, if it plainly is."""
    if row in (EVENT_GROSS, EVENT_NET) and not len(layout.board.catalogue.perils):
        return "there is no peril"
    if row not in (CEDED, UNPAID):
        return ""
    if any(creditor == layout.index[company] for creditor, _ in other_claims(layout).values()):
        return ""
    covers = covers_of(layout, company)
    if not covers:
        return "it has no reinsurance"
    if row == CEDED:
        return ""
    owing = {cover.reinsurer for cover in covers if not cover.is_secured}
    if not owing:
        return "its collateral has no limit"
    if all(why_impossible(layout, layout.goal([name])) for name in sorted(owing)):
        return "its reinsurers cannot fail"
    return ""


@dataclass(frozen=True, eq=False, repr=False)
class LossLaw(Result):
    """One of the laws of a ``LossDistribution``. Every figure is an ``Estimate``.

    Under "auto", a question that the years drawn so far cannot answer soundly draws more, aimed at it.

    Attributes
    ----------
    name
        Which loss it is the law of.
    """

    name: str
    _row: int
    _study: Study

    @classmethod
    def _of(cls, row: int, study: Study) -> "LossLaw":
        return cls(NAMES[row], row, study)

    @cached_property
    def _nothing(self) -> str:
        return _why_nothing(self._study.layout, self._study.company, self._row)

    @cached_property
    def _heavy(self) -> tuple[float, str] | None:
        most = 2.0 if self._study.method == "crude" else _BARELY_FINITE
        return heaviest(self._study.layout, self._study.company, self._row, most)

    def _labelled(self, estimate: Estimate, years: Years) -> Estimate:
        if estimate.exact:
            return estimate
        return replace(estimate, method=self._study.method)._warned(*years.warnings)

    def _plain_mean(self) -> Estimate | None:
        """The value of any mean over the law's tail, if it needs no sampling."""
        if self._nothing:
            return exact(0, self._nothing)
        if self._heavy and self._heavy[0] <= 1:
            return exact(math.inf, f"{self._heavy[1]} has tail index {self._heavy[0]:g}")
        return None

    def _doubted(self, mean: Estimate) -> Estimate:
        if self._heavy is None:
            return mean
        index, source = self._heavy
        doubt = "part of the mean lies beyond floating point"
        if self._study.method == "crude":
            doubt = "under 'crude' a mean has infinite variance and no valid error bar; use 'auto'"
        return mean._warned(f"{source} has tail index {index:g}, so {doubt}")

    @cached_property
    def _years_of_mean(self) -> Years:
        years = self._study.whole
        if years.row(self._row).min() >= 0:  # A loss that is nearly always 0 needs years aimed at it.
            return self._study.above(self._row, 0.0, years)
        return years

    @cached_property
    def _mean(self) -> Estimate:
        if (known := self._plain_mean()) is not None:
            return known
        years = self._years_of_mean
        law = years.law(self._row)
        found = law.mean(law.values, POSITIVE if law.values[-1] >= 0 else ANY)
        return self._doubted(self._labelled(found, years))

    def _value_at_risk(self, level: float) -> Estimate:
        if self._nothing:
            return exact(0, self._nothing)
        years = self._study.at_chance(self._row, 1 - level)
        found = years.law(self._row).quantile(level)
        if years.law(self._row).values[-1] >= 0:
            found = replace(found, _range=POSITIVE)
        return self._labelled(found, years)

    def _at_return_period(self, period: float) -> Estimate:
        """The loss that is reached once in so many horizons: of N years, the one of rank N / period."""
        return self._value_at_risk(1 - (1 - 100 * ROUNDING) / period)

    def _shortfall(self, level: float) -> Estimate:
        if (known := self._plain_mean()) is not None:
            return known
        years = self._study.beyond(self._row, level)
        law = years.law(self._row)
        found = law.shortfall(level)
        if not found.exact and not law.count_above(law._at(1 - level)):
            if not found.value:
                found = law.mean(np.zeros(0))
            elif self._study.method == "crude":
                found = found._warned("no year exceeded the value at risk, so the shortfall may be higher")
        return self._doubted(self._labelled(found, years))

    def _capital(self, measure: str, level: float) -> Estimate:
        """The two errors are taken as independent. That of the mean is much the smaller."""
        mean = self._mean
        if math.isinf(mean.value):
            whose = f"the mean {self.name} loss of {self._study.company!r}"
            raise InputError(f"there is no capital to measure: {whose} is infinite, as {mean.reason}")
        tail = self._value_at_risk(level) if measure == "value_at_risk" else self._shortfall(level)
        error = math.hypot(tail.std_error, mean.std_error)
        found = replace(tail, value=tail.value - mean.value, std_error=error, _range=ANY)
        return found._warned(*mean.warnings)

    def _exceedance(self, amount: float) -> Estimate:
        if self._nothing:
            return exact(amount < 0, self._nothing)
        shares_gains = self._row == CEDED and self._network.pools
        if amount < 0 and self._row in (CEDED, UNPAID, EVENT_GROSS, EVENT_NET) and not shares_gains:
            return exact(1, "the loss is never negative")
        years = self._study.above(self._row, amount)
        law = years.law(self._row)
        count = law.count_above(amount)
        found = law.mean(np.ones(count), PROBABILITY)
        if count == len(law.values) and not found.exact:
            text = f"all {law.size:,} samples exceed the amount, so the distance from 1 is unknown"
            found = replace(found, value=1.0, std_error=math.nan, warnings=(text,))
        elif count and not found.exact:  # The strata can hide the last sample's worth of doubt.
            step = float(law.weighting.roots[count - 1])
            found = replace(found, value=min(found.value, 1.0), std_error=max(found.std_error, step))
        return self._labelled(found, years)

    def _level(self, level: float | None) -> float:
        return self._study.level if level is None else checked_level(level)

    def _delivered(self, amount: Estimate) -> Estimate:
        return delivered(amount, self.seed, self._network)

    @property
    def mean(self) -> Estimate:
        """The expected loss."""
        return self._delivered(self._mean)

    def value_at_risk(self, level: float | None = None) -> Estimate:
        """The least loss that is not exceeded with probability ``level``, by default that of the run."""
        return self._delivered(self._value_at_risk(self._level(level)))

    def expected_shortfall(self, level: float | None = None) -> Estimate:
        """The mean of the worst 1 − ``level`` of outcomes: VaR + E(loss − VaR)⁺ / (1 − ``level``)."""
        return self._delivered(self._shortfall(self._level(level)))

    def capital(self, measure: str = "expected_shortfall", level: float | None = None) -> Estimate:
        """A ``measure`` at a ``level``, "expected_shortfall" or "value_at_risk", less the mean."""
        measure = checks.choice("measure", measure, TAIL_MEASURES)
        return self._delivered(self._capital(measure, self._level(level)))

    def exceedance(self, amount: float) -> Estimate:
        """The probability of a loss above ``amount``."""
        return delivered(self._exceedance(checks.number("amount", amount)), self.seed)

    @property
    def sample(self) -> Sample:
        """The years of this law's main run, or the first million of them."""
        return self._study.sample

    @property
    def seed(self) -> int:
        """That of the run."""
        return self._study.settings.seed

    @property
    def _network(self) -> Network:
        return self._study.layout.network

    @property
    def summary(self) -> Table:
        """The mean, the value at risk and the expected shortfall, at the run's level."""
        return summary_of([self], self._study.level)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the figures of ``summary``."""
        return self.summary.warnings

    def _parts(self) -> Iterable[object]:
        yield f"A loss of {self._study.company}, at {100 * self._study.level:.10g}%"
        yield self.summary

    def __repr__(self) -> str:
        return f"<LossLaw: {self.name} loss of {self._study.company}>"


def summary_of(laws: Iterable[LossLaw], level: float) -> Table:
    rows = [(law.name, law._mean, law._value_at_risk(level), law._shortfall(level)) for law in laws]
    return table("loss mean value_at_risk expected_shortfall", rows)
