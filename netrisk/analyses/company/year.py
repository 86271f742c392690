"""One company's year: the laws of its gross, ceded, unpaid, net and total losses, and its capital."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from netrisk.analyses.company.year_laws import TAIL_MEASURES, LossLaw, checked_level, summary_of
from netrisk.analyses.company.year_pairs import checked_loss
from netrisk.analyses.company.year_parts import capital_parts, shortfall_parts
from netrisk.analyses.company.year_study import Study, study
from netrisk.analyses.company.year_treaties import treaty_table
from netrisk.engine.options import Rng, options
from netrisk.market.build.covers import reroute_note
from netrisk.market.build.layout import Layout
from netrisk.models import checks
from netrisk.models.advice import advice
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result, plain
from netrisk.results.estimate import Estimate, delivered
from netrisk.results.table import Table, table
from netrisk.results.words import span
from netrisk.simulation.sample import Sample
from netrisk.simulation.years import CEDED, EVENT_GROSS, EVENT_NET, GROSS, NET, TOTAL, UNPAID

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)


def bare(found: Table) -> Table:
    """For printing: exact values without the reason, which would fill every cell."""
    rows = [[c.value if isinstance(c, Estimate) and c.exact else c for c in row] for row in found.rows]
    return table(found.columns, rows)


@dataclass(frozen=True, eq=False, repr=False)
class LossDistribution(Result):
    """What ``loss_distribution`` found. No figure is conditional on any failure.

    Attributes
    ----------
    company, level
        Whose losses these are, and the level that figures have unless they are given another.
    gross, ceded, unpaid, net
        The laws over the horizon, each with ``mean``, ``value_at_risk(level)``,
        ``expected_shortfall(level)`` and ``exceedance(amount)``.
    largest_gross, largest_net
        The same for the horizon's largest loss from one event of a peril. The net one takes every
        recovery as paid.
    seed
        Pass it as ``rng`` to get the same numbers again.
    """

    company: str
    level: float
    gross: LossLaw
    ceded: LossLaw
    unpaid: LossLaw
    net: LossLaw
    largest_gross: LossLaw
    largest_net: LossLaw
    seed: int
    _study: Study
    _network: Network

    @classmethod
    def _of(cls, found: Study, network: Network) -> "LossDistribution":
        rows = GROSS, CEDED, UNPAID, NET, EVENT_GROSS, EVENT_NET
        gross, ceded, unpaid, net, largest_gross, largest_net = (LossLaw._of(row, found) for row in rows)
        events, seed = (largest_gross, largest_net), found.settings.seed
        return cls(found.company, found.level, gross, ceded, unpaid, net, *events, seed, found, network)

    @cached_property
    def total(self) -> LossLaw:
        """The law of the fall in the company's reserve. A profit is negative.

        It is the net loss, plus losses on assets, levies and prices paid, less premiums and prices received.
        If assets or a levy are in it, its first use draws years of its own, with the same options.
        """
        return LossLaw._of(TOTAL, self._study.of_total)

    @property
    def sample(self) -> Sample:
        """The years behind the net law, or the first million of them. ``total.sample`` has the total's."""
        return self._study.sample

    def _law(self, loss: str) -> LossLaw:
        return self.total if checked_loss(loss) == TOTAL else self.net

    def capital(
        self, measure: str = "expected_shortfall", level: float | None = None, *, loss: str = "total"
    ) -> Estimate:
        """A ``measure`` at a ``level``, "expected_shortfall" or "value_at_risk", less the mean.

        It is that of the "total" ``loss``, or of the "net" one.
        """
        return self._law(loss).capital(measure, level)

    def allocation(
        self, measure: str = "expected_shortfall", level: float | None = None, *, loss: str = "total"
    ) -> Table:
        """The parts of ``capital`` for this ``measure``, ``level`` and ``loss``, which add up to it.

        They are lines and perils net of recoveries, asset classes, and what each reinsurer leaves unpaid.
        A part is its mean in the worst years, or in a year at the value at risk, less its mean in all years.
        """
        law = self._law(loss)
        found = capital_parts(law, checks.choice("measure", measure, TAIL_MEASURES), law._level(level))
        return delivered(found, self.seed, self._network)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the reader should know of the model."""
        return reroute_note(self._study.layout, self.company) + tuple(advice(self._network))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the value at risk at which the run was aimed. Every other estimate carries its own."""
        return LossLaw._of(self._study.row, self._study)._value_at_risk(self.level).warnings

    @cached_property
    def summary(self) -> Table:
        """The mean, the value at risk and the expected shortfall of each law."""
        return summary_of((self.gross, self.ceded, self.unpaid, self.net), self.level)

    def return_periods(self, periods: Iterable[float] = RETURN_PERIODS) -> Table:
        """The total loss (AEP) and, if there are perils, the largest event's (OEP), by return period.

        The ``periods`` count horizons. Of N equally likely years, each has the loss of rank N / period.
        """
        if not isinstance(periods, Iterable) or isinstance(periods, str):
            raise InputError(f"periods must be a list of return periods, not {checks.shown(periods)}")
        laws = {"gross_aep": self.gross, "net_aep": self.net}
        if not self.largest_gross._nothing:
            laws |= {"gross_oep": self.largest_gross, "net_oep": self.largest_net}
        periods = [checks.number("a return period", period, above=1, most=1e7) for period in periods]
        rows = [(period, *(law._at_return_period(period) for law in laws.values())) for period in periods]
        return table(("return_period", *laws), rows)

    @cached_property
    def contributions(self) -> Table:
        """Each line's, peril's and reinsurer's part of the net expected shortfall. They add up to it.

        A line or a peril counts net of recoveries, and a reinsurer with what it leaves unpaid.
        """
        return shortfall_parts(self.net, self.level)

    @cached_property
    def treaties(self) -> Table:
        """For each treaty's share: the mean recovery, reinstatement premium and unpaid amount, the chances
        that it pays and that its annual limit is used up, its price, and that over the mean recovery.
        """
        found = treaty_table(self.ceded)
        if not self.unpaid._nothing:
            return found
        at, nothing = found.columns.index("unpaid"), self.unpaid._mean
        return replace(found, rows=tuple((*row[:at], nothing, *row[at + 1 :]) for row in found.rows))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the gross and the net loss by return period."""
        return upward("plots.year").return_periods(self, ax)

    def plot_contributions(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the parts of the net expected shortfall."""
        return upward("plots.year").contributions(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain values."""
        laws = {row.pop("loss"): {name: plain(cell) for name, cell in row.items()} for row in self.summary}
        return {"company": self.company, "level": self.level} | laws | self._about()

    def _parts(self) -> Iterable[object]:
        main = self._study.main
        how = f"{self._study.method}, {main.size:,} samples, seed {self.seed}"
        doubts = [
            f"{row[0]}: {text}"
            for row in self.summary.rows
            for cell in row[1:]
            for text in cell.warnings
            if text not in self.warnings
        ]
        yield f"Losses of {self.company} over {span(self._network)}, at {100 * self.level:.10g}%"
        yield bare(self.summary)
        yield "Exact: every year of the table was played." if main.plan.listed else f"Method: {how}."
        yield from (f"Warning: {text}." for text in dict.fromkeys(doubts))


def loss_distribution(
    network: Network,
    company: str,
    level: float = 0.995,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> LossDistribution:
    """Estimate the laws of one company's losses over the horizon, with its reinsurers' failures in them.

    The company itself never fails and pays in full. All others can fail. Its net loss is

        gross − ceded + unpaid + reinstatement premiums paid − those received.

    Parameters
    ----------
    network, company
        The market, and the name of an insurer or a reinsurer in it.
    level
        The level of the net value at risk at which the run is aimed, and to which ``rel_error`` applies.
    method
        "auto" samples by importance and by strata, or plays each year of a lone year table once.
        "crude" is plain sampling.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md.

    Returns
    -------
    LossDistribution
        The laws, the capital and its parts, tables by return period, and each treaty's figures.

    Raises
    ------
    InputError
        If the company is unknown, or an argument is out of range.

    See Also
    --------
    design_programme : Choose the reinsurance to buy.
    default_risk : The chance that companies fail.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1)
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> year = loss_distribution(net, "Alder", level=0.99, rng=1)
    >>> round(year.net.value_at_risk().value), round(year.net.expected_shortfall().value)
    (10, 20)
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, layout = checked_level(level), Layout(network, ESTATES)
    company = checks.choice("company", company, layout.index)
    found = study(layout, company, NET, level, method, settings)
    return delivered(LossDistribution._of(found, layout.network))
