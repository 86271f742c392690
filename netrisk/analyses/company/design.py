"""The best reinsurance to buy from a list of offers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.company.design_search import Found, Search
from netrisk.analyses.company.programmes import checked_charge, comparison_table
from netrisk.analyses.company.year import LossDistribution, bare
from netrisk.analyses.company.year_laws import NAMES, checked_level, heaviest
from netrisk.analyses.company.year_listing import listed_plan
from netrisk.analyses.company.year_pairs import World, checked_loss, same_years
from netrisk.engine.options import Options, Rng, options
from netrisk.market.build.covers import reroute_note
from netrisk.market.build.layout import Layout
from netrisk.market.build.offers import Offers
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, announce
from netrisk.results.table import Table, shown, table
from netrisk.sampling.mixture import plain
from netrisk.simulation.aims import METHODS
from netrisk.simulation.sample import Sample
from netrisk.simulation.year_plans import Planner
from netrisk.simulation.years import FEWEST_YEARS, TOTAL, Plan, draw_years, rows_from
from netrisk.solvers.programme import check_solver
from netrisk.solvers.shortfall import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SLOPES = 20_000_000
"""The search takes no more years than this over the number of offers."""

_CEILING_SLACK = 1e-4  # The search may end so far above the ceiling, as a fraction of it.
_DIGITS = 7  # Of a share. The rest is the solver's rounding.
_FIRST, _SECOND, _CHECK = range(3, 6)  # The stages of the seed.
_LOCAL = "Inuring or a reinsurer's failure depends on the shares, so this optimum is local."


@dataclass(frozen=True, eq=False)
class _Problem:
    """All that is needed to solve again at another cost of capital."""

    search: Search
    terms: Terms
    level: float
    method: str
    settings: Options
    covers: Array  # What 100% of each offer counts for under a reinsurer's cap.

    @property
    def row(self) -> int:
        return self.search.years.rows[0]

    def tidied(self, shares: Array) -> Array:
        """The shares without the solver's rounding, which may not break any limit."""
        terms, most, shares = self.terms, self.search.offers.most, shares.round(_DIGITS)
        shares = np.where(shares > 0, np.maximum(shares, terms.least), 0.0)
        shares = np.where(shares >= most.round(_DIGITS), most, shares)
        for row, room in zip(terms.rows, terms.room, strict=True):
            if (used := row @ shares) > room * (1 + 1e-12):
                shares = np.where(row > 0, shares * (room / used), shares)
        return shares

    def worlds(self, networks: Iterable[Network], rows: Sequence[int]) -> list[World]:
        """Fresh years, which are the same for all these networks."""
        layouts, plan = [Layout(network) for network in networks], self.search.years.plan
        company, settings = self.search.offers.company, self.settings.then(_CHECK)
        return same_years(layouts, company, rows, self.level, self.method, settings, plan)


@dataclass(frozen=True, eq=False, repr=False)
class ProgrammeDesign(Result):
    """What ``design_programme`` chose.

    Attributes
    ----------
    shares
        The share bought of each offer, in the order of the offers.
    network
        A copy of the network with the treaties bought.
    price
        Their price over the horizon.
    cost, saving
        On fresh samples: the mean loss with the price + the charge on capital, and how much less that is
        than with none of the offers.
    check
        The company's ``LossDistribution`` with the treaties bought, from those fresh samples.
    comparison
        The figures with none of the offers and with the chosen shares, on those samples.
    local
        Whether the optimum is only known to be the best among nearby shares.
    seed
        Pass it as ``rng`` to get the same numbers again.
    warnings, notes
        Doubts about the numbers, and what the reader should know of the model.
    """

    shares: tuple[float, ...]
    network: Network
    price: float
    cost: Estimate
    saving: Estimate
    check: LossDistribution
    comparison: Table
    local: bool
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _problem: _Problem

    @property
    def loss(self) -> str:
        """The law on which the cost is measured: "net" or "total"."""
        return NAMES[self._problem.row]

    @property
    def sample(self) -> Sample:
        """The fresh years, with the treaties bought."""
        return self.check.sample

    @cached_property
    def table(self) -> Table:
        """Each offer by its number from 1, with the share available, the share bought and its price."""
        offers = self._problem.search.offers
        rows = zip(offers.covers, offers.most.tolist(), self.shares, strict=True)
        return table(
            "offer treaty reinsurer available share price",
            [(k, c.words, c.reinsurer, most, s, s * c.price) for k, (c, most, s) in enumerate(rows, 1)],
        )

    @cached_property
    def frontier(self) -> Table:
        """The best programmes at other costs of capital, with no ceiling on the shortfall.

        Each has its expected cost (the mean loss with the price) and its capital (shortfall − mean),
        from fresh samples, and its shares.
        """
        problem = self._problem
        search, settings = problem.search, replace(problem.settings.later(), max_seconds=None)
        points = search.frontier(problem.terms, search.point(np.array(self.shares)), settings)
        chosen = {charge: problem.tidied(shares) for charge, shares in points}
        worlds = replace(problem, settings=settings).worlds(
            map(search.offers.bought, chosen.values()), [problem.row]
        )
        rows = []
        for (charge, shares), world in zip(chosen.items(), worlds, strict=True):
            price = float(search.offers.prices @ shares)
            figures = world.mean(world.outlays(price)), world.mean(world.capitals)
            rows.append((charge, price, *figures, tuple(shares.round(4).tolist())))
        return table("cost_of_capital price expected_cost capital shares", rows)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the efficient frontier of expected cost against capital."""
        return upward("plots.programmes").frontier(self, ax)

    def _parts(self) -> Iterable[object]:
        yield (
            f"Reinsurance for {self.check.company}, at a cost of capital of "
            f"{100 * self._problem.terms.charge:.4g}% on the {100 * self.check.level:.10g}% shortfall "
            f"less the mean, of the {self.loss} loss"
        )
        bought = table(self.table.columns, [row for row in self.table.rows if row[4] > 0])
        yield bought or "Buy none of the offers."
        yield from ("", f"On fresh samples (seed {self.seed}):", bare(self.comparison))


def _caps(offers: Offers, cap: Any) -> list[tuple[Array, float]]:
    """For each reinsurer with a cap, which offers are its own, and the cap."""
    if cap is None:
        return []
    names = np.array([cover.reinsurer for cover in offers.covers])
    caps = cap if isinstance(cap, Mapping) else dict.fromkeys(names.tolist(), cap)
    for name in caps:
        checks.choice("reinsurer in reinsurer_cap:", name, offers.base.network.reinsurers)
    return [
        (names == name, checks.number(f"the reinsurer_cap of {name!r}", most, least=0))
        for name, most in caps.items()
    ]


def _limited(terms: Terms, limits: Iterable[tuple[Array, float]]) -> Terms:
    """The terms with more limits, each of the form row @ shares ≤ room."""
    kept = [(row, room) for row, room in limits if row.any()]
    rows, rooms = np.vstack([terms.rows, *(row for row, _ in kept)]), [room for _, room in kept]
    return replace(terms, rows=rows, room=np.r_[terms.room, rooms])


def _solve(
    offers: Offers,
    terms: Terms,
    caps: list[tuple[Array, float]],
    row: int,
    level: float,
    method: str,
    settings: Options,
) -> tuple[_Problem, Found]:
    """Solve on years aimed at the tail with no offer, and again if the chosen programme has another tail."""
    company, none = offers.company, np.zeros(len(offers.most))
    layout = offers.base.always_paying(company)
    if heavy := heaviest(layout, company, row, 1.0):
        whose = f"the mean {NAMES[row]} loss of {company!r}"
        raise InputError(f"{whose} is infinite, as {heavy[1]} has tail index {heavy[0]:g}")
    size = min(settings.samples or FEWEST_YEARS, settings.most_samples, MOST_SLOPES // len(none))

    def search_on(plan: Plan, stage: int) -> Search:
        fixed = replace(settings.then(stage), samples=size, rel_error=None, max_samples=None)
        return Search(offers, draw_years([layout], company, plan, level, fixed, [row])[0], terms.chance)

    plan: Plan | None = Plan(plain(layout))
    if method == "auto":
        plan = listed_plan(offers.layout.always_paying(company), company, row)
    is_tuned = plan is None
    plan = plan or Planner(layout, company, settings.then(_FIRST)).plan(row, terms.chance)
    search, covers = search_on(plan, _FIRST), offers.limits()
    unlimited = np.flatnonzero(np.isinf(covers) & np.any([own for own, _ in caps], axis=0))
    if len(unlimited):
        covers[unlimited] = search.worst_recoveries(unlimited)
    terms = _limited(terms, [(np.where(own, covers, 0.0), most) for own, most in caps])
    problem = _Problem(search, terms, level, method, settings, covers)
    found = search.best(terms, search.point(none), settings)
    if not is_tuned:
        return problem, found
    chosen = Layout(offers.bought(problem.tidied(found.point.shares))).always_paying(company)
    wider = Planner(chosen, company, settings.then(_SECOND)).widened(plan, row, terms.chance)
    if wider is plan:
        return problem, found
    search = search_on(wider, _SECOND)
    return replace(problem, search=search), search.best(terms, search.point(found.point.shares), settings)


def design_programme(
    network: Network,
    company: str,
    offers: Iterable[Mapping[str, Any]],
    cost_of_capital: float = 0.06,
    level: float = 0.995,
    *,
    loss: str = "net",
    budget: float | None = None,
    reinsurer_cap: float | Mapping[str, float] | None = None,
    least_share: float = 0.0,
    max_shortfall: float | None = None,
    solver: Any = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ProgrammeDesign:
    """Choose the shares of some offers of reinsurance that cost a company least. They minimise

        prices + mean net loss + cost_of_capital × (net expected shortfall − mean net loss)

    on weighted years in which the reinsurers can fail. No part of a loss is ceded twice, and the company
    keeps the treaties that it has.

    Parameters
    ----------
    network, company
        The market, and the name of the company that buys the cover.
    offers
        Mappings of ``add_treaty``'s arguments without the cedent. Each has a ``reinsurer`` and a ``price``
        for 100% of the layer. Its ``share`` is the most that is available.
    cost_of_capital, level
        The charge on a unit of capital for the horizon, and the level of the shortfall.
    loss
        "total" takes the fall in the reserve in place of the net loss. The prices are then part of it.
    budget
        The most to pay for the offers over the horizon.
    reinsurer_cap
        The most cover to buy from any one reinsurer, as the sum of share × limit; or that by name. For a
        quota share or an unlimited layer, the expected shortfall of its recovery stands for the limit.
    least_share
        An offer is bought with at least this share, or not at all.
    max_shortfall
        A ceiling on the expected shortfall of the loss.
    solver
        Any PuLP solver.
    method, samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        As in ``loss_distribution``. ``samples`` is the size of the search and of the check, and
        ``rel_error`` applies to the check.

    Returns
    -------
    ProgrammeDesign
        The shares, the new network, a check on fresh samples and the efficient frontier.

    Raises
    ------
    InputError
        If an offer breaks a rule of the model, the mean net loss is infinite, or no shares meet
        ``max_shortfall``.

    See Also
    --------
    compare_programmes : Named programmes on the same years.
    loss_distribution : The laws of the company's losses.

    References
    ----------
    Rockafellar and Uryasev (2000), Optimization of conditional value-at-risk, Journal of Risk 2(3).

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1, allocation="gross", after_failure="run-off")
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> net.add_reinsurer("Re", reserve=1e4)
    >>> low = {"reinsurer": "Re", "deductible": 1, "limit": 9, "price": 2.0}
    >>> high = {"reinsurer": "Re", "deductible": 10, "limit": 90, "price": 0.2, "share": 0.8}
    >>> design_programme(net, "Alder", [low, high], cost_of_capital=0.06, rng=1).shares
    (0.0, 0.8)
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    check_solver(solver)
    level, method, base = checked_level(level), checks.choice("method", method, METHODS), Layout(network)
    offered = Offers(base, checks.choice("company", company, base.index), offers)
    row = checked_loss(loss)
    terms = Terms(
        np.zeros(len(offered.prices)) if row == TOTAL else offered.prices,
        checked_charge(cost_of_capital),
        1 - level,
        *offered.room(),
        least=np.full(len(offered.most), checks.number("least_share", least_share, least=0, most=1)),
        ceiling=math.inf if max_shortfall is None else checks.number("max_shortfall", max_shortfall),
        solver=solver,
    )
    if budget is not None:
        terms = _limited(terms, [(offered.prices, checks.number("budget", budget, least=0))])
    problem, found = _solve(offered, terms, _caps(offered, reinsurer_cap), row, level, method, settings)
    if found.point.shortfall > terms.ceiling + _CEILING_SLACK * abs(terms.ceiling):
        raise InputError(
            f"no shares were found that bring the {loss} shortfall down to max_shortfall={terms.ceiling:g}; "
            f"the least within the other limits was about {shown(found.point.shortfall)}"
        )
    result = _checked(problem, found)
    announce(*result.warnings)
    return result


def _checked(problem: _Problem, found: Found) -> ProgrammeDesign:
    offers, terms = problem.search.offers, problem.terms
    shares = problem.tidied(found.point.shares)
    network, price = offers.bought(shares), float(offers.prices @ shares)
    worlds = problem.worlds([offers.base.network, network], rows_from(problem.row))
    rows = comparison_table(("none", "chosen"), (0.0, price), worlds, terms.charge)
    chosen = rows["chosen"]
    doubts = [*chosen["cost"].warnings, *([found.doubt] if found.doubt else [])]
    shortfall = chosen["expected_shortfall"]
    if shortfall.interval(0.999)[0] > terms.ceiling + _CEILING_SLACK * abs(terms.ceiling):
        doubts.append(f"on fresh samples the shortfall is {shortfall}, which is above max_shortfall")
    study, notes = worlds[1].study, [_LOCAL] if found.local else []
    for k in np.flatnonzero(problem.covers < offers.limits()):
        notes.append(
            f"Offer {k + 1} has no limit. Under reinsurer_cap, 100% of it counts as "
            f"{shown(float(problem.covers[k]))}, the expected shortfall of its recovery."
        )
    return ProgrammeDesign(
        shares=tuple(shares.tolist()),
        network=network,
        price=price,
        cost=chosen["cost"],
        saving=chosen["saving"],
        check=LossDistribution._of(study, network),
        comparison=rows,
        local=found.local,
        seed=problem.settings.seed,
        warnings=tuple(doubts),
        notes=(*notes, *reroute_note(study.layout, offers.company)),
        _problem=problem,
    )
