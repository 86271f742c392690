"""The cheapest spread of extra capital that meets limits on default probabilities or on spillover."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.capital.capital_search import DEFAULT_REL_ERROR, CapitalSearch
from netrisk.analyses.capital.limits import Limit
from netrisk.analyses.failure.stages import INTERRUPTED, Stages
from netrisk.engine.options import Rng, options
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.estimate import delivered
from netrisk.results.table import Table, shown, table
from netrisk.simulation.aims import METHODS
from netrisk.simulation.sample import Sample
from netrisk.solvers.programme import check_solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_COMPANIES = 200


@dataclass(frozen=True, repr=False)
class CapitalPlan(Result):
    """Extra capital by company.

    Attributes
    ----------
    additions, cost
        For each eligible company, and their total cost. ``table`` lists those that get any.
    proportional_cost
        The cost of meeting the same limits by raising every eligible reserve by one factor.
    check
        Each limit beside an estimate from fresh samples. ``met`` is False if the estimate is above
        the limit by more than two standard errors, or cannot be trusted.
    network
        A copy of the network with the additions made.
    sample
        The fresh paths that checked the first limit, or None if it needed none.
    """

    additions: Mapping[str, float]
    cost: float
    proportional_cost: float
    check: Table
    network: Network
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    sample: Sample | None = field(default=None, kw_only=True, compare=False)

    @property
    def table(self) -> Table:
        """The companies that get any capital, the largest addition first."""
        reserves = self.network.reserves
        rows = ((name, reserves[name] - extra, extra) for name, extra in self.additions.items() if extra)
        return table("company reserve addition", sorted(rows, key=lambda row: -row[2]))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the additions."""
        title = (
            f"Extra capital: cost {shown(self.cost)}, against {shown(self.proportional_cost)} in proportion"
        )
        return upward("plots.bars").shares(
            self.table, "company", "addition", title, "addition to the reserve", ax, self._money
        )

    def _parts(self) -> Iterable[object]:
        if math.isnan(self.proportional_cost):
            yield from ("The search ended before it had a plan. Its last try:", "", self.table)
        elif not self.table.rows:
            yield "No extra capital is needed. On fresh samples:"
        else:
            top_up = f"a proportional top-up would cost {shown(self.proportional_cost)}"
            yield from (self.table, "", f"Cost {shown(self.cost)}; {top_up}. On fresh samples:")
        yield from ("", self.check)


def _limits(
    layout: Layout, stated: Any, spillover: float | None, ratio: float | None, method: str, stages: Stages
) -> list[Limit]:
    found = []
    for target, given in checks.mapping("limits", {} if stated is None else stated).items():
        most = checks.number(f"the limit for {target!r}", given, above=0, below=1)
        found.append(Limit(layout, layout.goal(target, ratio=ratio), most, method, stages))
    if spillover is not None:
        if spillover_indices(layout).min(initial=math.inf) <= 1:
            raise InputError(
                "the expected spillover is infinite whatever the capital, as a tail index is 1 or less"
            )
        anyone = layout.goal(layout.insurers, 1)._replace(play_on=True)
        found.append(
            Limit(layout, anyone, checks.number("expected_spillover", spillover, above=0), method, stages)
        )
    if not found:
        raise InputError("give limits, expected_spillover or both")
    return found


def _checked(limits: list[Limit], reserves: Array, stages: Stages) -> Table:
    """Each limit beside an estimate from a mixture and samples that the search has not seen."""
    limits[0].sample = None
    found = stages.each(limits, lambda limit, stage: limit.measure(reserves[None], stage, False)[0], "checks")
    found += [stages.missing(limit.method) for limit in limits[len(found) :]]
    rows = [
        (limit.name, limit.most, each, not each.warnings and each.value - 2 * each.std_error <= limit.most)
        for limit, each in zip(limits, found, strict=True)
    ]
    return table("target limit estimate met", rows)


def allocate_capital(
    network: Network,
    limits: Mapping[Any, float] | None = None,
    *,
    expected_spillover: float | None = None,
    companies: Iterable[str] | None = None,
    costs: Mapping[str, float] | None = None,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    solver: Any = None,
) -> CapitalPlan:
    """Find the cheapest extra reserves that meet the limits, and check them on fresh samples.

    It minimises sum_c cost_c * addition_c by a sequence of PuLP programmes, each with the limits
    linearised on weighted scenarios. The problem is not convex, so the plan is a local optimum.

    Parameters
    ----------
    network
        The market.
    limits
        The highest default probability for each target: a name, or a tuple of names that all fail.
    expected_spillover
        The highest expected sum of the insurers' deficits at the horizon, not conditional on anything.
    companies, costs
        Who may get capital (by default all, up to 200), and the cost of a unit in each (by default 1).
    ratio
        The ``limits`` are on breaches of this multiple of ``required_capital``, as for ``default_risk``.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``rel_error`` is that of the final estimates, by default 0.02. The plan aims twice this share
        below each limit. A search that the budget or Ctrl-C cuts short returns its best plan, and warns.
    solver
        Any PuLP solver.

    Returns
    -------
    CapitalPlan
        With the new network, and the check.

    Raises
    ------
    InputError
        If there is no limit, or no capital in the eligible companies meets them.

    See Also
    --------
    required_reserve, rescue

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=20, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> round(nr.allocate_capital(net, {"Alder": 1e-4}, rng=1).cost, -1)
    80.0
    """
    settings = options(
        samples,
        rel_error,
        max_samples,
        rng,
        workers,
        executor,
        max_seconds=max_seconds,
        progress=progress,
        default_error=DEFAULT_REL_ERROR,
    )
    check_solver(solver)
    layout, stages = Layout(network), Stages(settings)
    bounds = _limits(
        layout, limits, expected_spillover, ratio, checks.choice("method", method, METHODS), stages
    )
    eligible, prices = np.zeros(len(layout.names), bool), np.ones(len(layout.names))
    eligible[layout.members(layout.names if companies is None else companies, "list of companies")] = True
    if (eligible & np.any([limit.relevant for limit in bounds], axis=0)).sum() > MOST_COMPANIES:
        raise InputError(
            f"capital can be spread over at most {MOST_COMPANIES} companies; name them in companies"
        )
    for name, cost in checks.mapping("costs", {} if costs is None else costs).items():
        prices[layout.members(name, "costs")] = checks.number(f"the cost for {name!r}", cost, above=0)
    search = CapitalSearch(bounds, layout.market.reserves, prices, eligible, stages, solver)
    extra, proportional = search.best()
    doubts = []
    if search.ending:
        doubts.append(f"{search.ending} before the search had ended, so a cheaper plan may exist")
    if search.ending == INTERRUPTED:
        stages.ending = INTERRUPTED
    reserves = layout.market.reserves + extra
    check = _checked(bounds, reserves, stages)
    for row in check:
        if not row["met"]:
            found = "; ".join([str(row["estimate"]), *row["estimate"].warnings])
            doubts.append(f"the fresh check does not confirm the limit for {row['target']}: {found}")
    additions = {layout.names[c]: float(extra[c]) for c in np.flatnonzero(eligible)}
    raised = layout.with_reserves(reserves).network
    plan = CapitalPlan(additions, float(prices @ extra), proportional, check, raised, warnings=tuple(doubts))
    return delivered(replace(plan, sample=bounds[0].sample), settings.seed, layout.network)
