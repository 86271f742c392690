"""What each of a company's treaties is worth to it, by leaving it out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from netrisk.analyses.company.programmes import checked_charge
from netrisk.analyses.company.year import bare
from netrisk.analyses.company.year_laws import checked_level
from netrisk.analyses.company.year_pairs import World, checked_loss, same_years
from netrisk.engine.options import Rng, options
from netrisk.market.build.covers import Cover, covers_of, reroute_note
from netrisk.market.build.layout import Layout
from netrisk.market.build.offers import without_cover
from netrisk.models import checks
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered
from netrisk.results.table import Table, table
from netrisk.results.words import span
from netrisk.simulation.sample import Sample

MOST_TREATIES = 200

_CLEAR = 4.0  # A ratio is given only where its divisor is so many standard errors above 0.


@dataclass(frozen=True, eq=False, repr=False)
class TreatyValues(Result):
    """What ``value_treaties`` found.

    Attributes
    ----------
    table
        For each treaty's share, in the order of ``LossDistribution.treaties``: its ``price``; its ``margin``,
        which is what it adds to the mean loss, price included; its ``capital_relief``; its ``value``, which
        is the charge on that relief less the margin; and ``break_even``, the cost of capital at which the
        value is 0.
    capital
        The company's, with all its treaties.
    company, level, cost_of_capital, loss
        As they were given.
    sample
        The years, with all the treaties.
    seed
        Pass it as ``rng`` to get the same numbers again.
    warnings, notes
        Doubts about the numbers, and what the reader should know of the model.
    """

    table: Table
    capital: Estimate
    company: str
    level: float
    cost_of_capital: float
    loss: str
    sample: Sample
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _network: Network

    def _parts(self) -> Iterable[object]:
        yield (
            f"Treaties of {self.company} over {span(self._network)}, each left out in turn, at a cost of "
            f"capital of {100 * self.cost_of_capital:.4g}% (seed {self.seed})"
        )
        yield f"Capital with them all: {self.capital}, at {100 * self.level:.10g}% of the {self.loss} loss"
        yield bare(self.table)


def _row(cover: Cover, present: World, without: World, charge: float) -> tuple[Any, ...]:
    margins, reliefs = (
        present.outlays(cover.price) - without.outlays(0.0),
        without.capitals - present.capitals,
    )
    margin, relief, value = (without.mean(each) for each in (margins, reliefs, charge * reliefs - margins))
    even = None
    if relief.value > _CLEAR * relief.std_error:
        ratio = margin.value / relief.value
        even = replace(without.mean((margins - ratio * reliefs) / relief.value), value=ratio)
    return cover.words, cover.reinsurer, cover.share, cover.price, margin, relief, value, even


def value_treaties(
    network: Network,
    company: str,
    cost_of_capital: float = 0.06,
    level: float = 0.995,
    *,
    loss: str = "total",
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> TreatyValues:
    """Value each of a company's treaties by playing the same years without it.

    With capital as the expected shortfall less the mean, a treaty's value is

        cost_of_capital × (capital without it − capital with it) − (mean loss with it − mean loss without it).

    The other treaties stay, and those to which it inures see the larger loss. So the values need not add up.

    Parameters
    ----------
    network, company
        The market, and the name of a company with at most 200 treaties.
    cost_of_capital, level
        The charge on a unit of capital for the horizon, and the level of the shortfall.
    loss
        "total" is the fall in the reserve. "net" leaves investments and levies out of the capital.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As in ``loss_distribution``. ``rel_error`` applies to the value at risk without each treaty.

    Returns
    -------
    TreatyValues
        Each treaty's margin, capital relief and value.

    Raises
    ------
    InputError
        If the company has no treaty, or its mean loss is infinite without one of them.

    See Also
    --------
    compare_programmes, design_programme

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1)
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> net.add_reinsurer("Re", reserve=1e4)
    >>> net.add_treaty("Alder", "Re", deductible=10, limit=90, price=0.2)
    >>> (row,) = value_treaties(net, "Alder", rng=1).table
    >>> round(row["margin"].value, 2), round(row["capital_relief"].value)
    (0.11, 16)
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    level, charge, row = checked_level(level), checked_charge(cost_of_capital), checked_loss(loss)
    base = Layout(network, ESTATES)
    covers = covers_of(base, checks.choice("company", company, base.index))
    if not 1 <= len(covers) <= MOST_TREATIES:
        raise InputError(f"{company!r} must have from 1 to {MOST_TREATIES} treaties, not {len(covers):,}")
    places = [f"without {cover.words} from {cover.reinsurer!r}" for cover in covers]
    layouts = [base]
    for number, place in enumerate(places):
        with located(place):
            layouts.append(Layout(without_cover(base, company, number), ESTATES))
    present, *others = same_years(layouts, company, [row], level, method, settings)
    capital, rows = present.mean(present.capitals), []
    for cover, place, without in zip(covers, places, others, strict=True):
        with located(place):
            rows.append(_row(cover, present, without, charge))
    found = table("treaty reinsurer share price margin capital_relief value break_even", rows)
    warnings = tuple(dict.fromkeys((*capital.warnings, *found.warnings)))
    about = company, level, charge, loss, present.study.sample, settings.seed
    return delivered(
        TreatyValues(found, capital, *about, warnings, reroute_note(base, company), base.network)
    )
