"""The least money that would have saved chosen companies in a given cascade.

A unit given to a company that fails anyway lowers the others' losses by at most a unit in all, so it is
never better than a unit given to those who bear them. Money for a company that is alive anyway changes
nothing earlier. So once it is known who is kept alive through which period, the rulebook gives the cost:
let those companies pay in full, and give each what it then lacks. The search is over who is kept alive.
"""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.engine.options import Options, options
from netrisk.engine.progress import progress_bar
from netrisk.market.build.layout import Layout
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.playback import Playback
from netrisk.market.scenarios.staging import stage
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, SolverError
from netrisk.models.seam import upward
from netrisk.results.base import Result, stamped
from netrisk.results.table import Table, shown, table
from netrisk.solvers.programme import check_solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PLANS = 400
"""The search gives up its proof after so many plans, unless ``max_seconds`` lets it go on."""
_AMPLE = 1e200  # A position with which a reinsurer pays in full, and which a solver can scale.
_BARELY = 1e-9  # What a company that is only kept alive has left, as a share of the least reserve.
_SAFETY = 1e-13  # Of a company's amounts: it covers the rounding of adding the money at the start instead.


@dataclass(frozen=True, repr=False)
class Rescue(Result):
    """Money to add to reserves at the start.

    Attributes
    ----------
    injections
        By company.
    cascade
        What follows with that money in place.
    proven
        Whether every choice of which other companies to keep alive, and for how long, was tried or ruled
        out. Otherwise this is the cheapest rescue that the search had time to find.
    """

    injections: Mapping[str, float]
    cascade: Cascade
    proven: bool

    @property
    def total(self) -> float:
        """The sum of the injections."""
        return math.fsum(self.injections.values())

    @property
    def table(self) -> Table:
        """The injections, the largest first."""
        return table("company injection", sorted(self.injections.items(), key=lambda item: -item[1]))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the injections."""
        title = f"The cheapest rescue{'' if self.proven else ' found'} costs {self._money(self.total)}"
        return upward("plots.bars").shares(
            self.table, "company", "injection", title, "injection", ax, self._money
        )

    def _parts(self) -> Iterable[object]:
        doubt = "" if self.proven else ", not proven to be the least"
        return self.table, f"Total: {shown(self.total)}{doubt}. With it:", "", self.cascade


class _Plan(NamedTuple):
    added: Array  # by company
    spent: Array  # by the end of each period
    failed: Array  # each company's period of failure, or ALIVE


class _Planner:
    """A *choice* gives for each company the number of periods through which it is kept alive."""

    def __init__(
        self, cascade: Cascade, layout: Layout, saved: list[int], margin: float, solver: Any
    ) -> None:
        game = stage(layout, cascade.scenario).game
        market, self.playback, self.periods = game.market, Playback(game, solver), game.goal.periods
        self.margins = np.full(len(layout.names), _BARELY * market.reserves.min())
        self.margins[saved] = margin
        self.base = tuple(self.periods if c in saved else 0 for c in range(len(layout.names)))
        self.doomed = np.full(len(layout.names), self.periods)  # The period of a failure that is stated.
        np.minimum.at(self.doomed, market.failures["company"], market.failures["period"])
        for default in market.defaults:
            periods = np.flatnonzero(np.diff(game.draws.starts[default["source"]]))
            self.doomed[default["company"]] = periods.min(initial=self.doomed[default["company"]])
        # A write-off or a levy makes a failure cost the others more than its deficit, in its own period.
        self.failures_cost_more = bool(market.treaties["recoverable"].any() or market.fund_cap)
        linked = [layout.network.graph.degree(name) > 0 for name in layout.names]
        self.matters = np.array(linked) | bool(market.fund_cap)

    def _play_period(self, period: int, kept: Array) -> Array:
        """Play it with the marked companies paying in full. Return what each of them lacks."""
        playback, companies = self.playback, self.playback.companies
        always_pays = playback.game.market.always_pays
        always_pays[:] = False  # They take part in the settlement, as netting forgives their debtors' debts.
        obligations = playback.open(period)
        position, charged = companies["reserve"].copy(), companies["unpaid"] + companies["levied"]
        always_pays[:] = kept
        is_ample = kept[playback.first + playback.taking_part]
        playback.settle(replace(obligations, position=np.where(is_ample, _AMPLE, obligations.position)))
        playback.close()
        total = companies["unpaid"] + companies["levied"]
        left = position - (total - charged)
        size = np.abs(position) + np.abs(companies["claims"]) + total + self.margins
        lacking = np.where(kept & (left < self.margins), self.margins - left + _SAFETY * size, 0.0)
        companies["reserve"][kept] = (left + lacking)[kept]
        return lacking

    def plan(self, choice: tuple[int, ...]) -> _Plan:
        through = np.array(choice)
        added = np.array([self._play_period(period, through > period) for period in range(self.periods)])
        return _Plan(added.sum(axis=0), added.sum(axis=1).cumsum(), self.playback.companies["failed"].copy())

    def _branches(self, choice: tuple[int, ...], plan: _Plan, first: int) -> Iterable[tuple[Any, ...]]:
        """Any other rescue first departs from a plan by keeping a company alive that the plan lets fail.

        Each such choice is given with the period of that departure, and with a bound on the cost of all
        the rescues that begin with it. No departure before the period ``first`` is wanted.
        """
        for c in np.flatnonzero(self.matters & (plan.failed >= first) & (plan.failed < self.doomed)).tolist():
            period = int(plan.failed[c])
            if self.failures_cost_more or period + 1 < self.periods:
                for through in {period + 1, int(self.doomed[c])}:  # The latter finds a good rescue early.
                    yield (*choice[:c], through, *choice[c + 1 :]), period, self._bound(plan, period)

    def _bound(self, plan: _Plan, period: int) -> float:
        """What is spent whoever else is kept alive from a period on."""
        last = period - 1 if self.failures_cost_more else period
        return float(plan.spent[last]) if last >= 0 else 0.0

    def best(self, settings: Options) -> tuple[Array, bool]:
        """Branch and bound, from the cheapest plan outwards. Return the money, and if it is the least."""
        best, tried = self.plan(self.base), {self.base: 0}
        waiting = [(best.spent[-1], self.base, 0, best)]
        most = MOST_PLANS if settings.max_seconds is None else math.inf
        with progress_bar(settings, None, None, " plans") as bar:
            try:
                while waiting:
                    _, parent, first, plan = heapq.heappop(waiting)
                    for choice, period, bound in self._branches(parent, plan, first):
                        if bound >= best.spent[-1] or tried.get(choice, math.inf) <= period:
                            continue
                        if len(tried) >= most or settings.budget.seconds > (settings.max_seconds or math.inf):
                            return best.added, False
                        tried[choice], found = period, self.plan(choice)
                        best = min(best, found, key=lambda each: each.spent[-1])
                        heapq.heappush(waiting, (found.spent[-1], choice, period, found))
                        bar.update()
            except KeyboardInterrupt:
                return best.added, False
        return best.added, True


def _with_stated_levies(cascade: Cascade) -> Layout:
    """Money for a rescue does not raise a company's share of a guarantee fund's levy."""
    network, fund = cascade.network.copy(), cascade.network.guarantee_fund
    if fund is not None and fund.shares is None:
        reserves = network.reserves
        network.set_guarantee_fund(cap=fund.cap, shares={name: reserves[name] for name in network.insurers})
    return Layout(network)


def rescue(
    cascade: Cascade,
    companies: Iterable[str] | str,
    margin: float,
    *,
    max_seconds: float | None = None,
    progress: bool | None = None,
    solver: Any = None,
) -> Rescue:
    """Find the least money that leaves each of the companies with at least ``margin`` after every period.

    The money is added to reserves at the start, and may go to any company. It can be cheaper to save a
    reinsurer, for its later payments or to avoid a write-off. The answer is confirmed by a replay.

    Parameters
    ----------
    cascade
        From ``run_scenario``, ``reverse_stress_test`` or ``DefaultRisk.cascades``.
    companies
        The names of those to save.
    margin
        It must be positive, as a reserve of 0 is a failure.
    max_seconds, progress
        When the time is spent, or on Ctrl-C, the best so far is returned. With no time stated, the search
        tries at most 400 plans.
    solver
        Any PuLP solver, for the settlements.

    Returns
    -------
    Rescue
        The injections, and the cascade that follows with them.

    Raises
    ------
    InputError
        If the scenario states the failure or the outside default of one of the companies.
    SolverError
        If the replay does not confirm the rescue, as when the margin is lost in rounding.

    See Also
    --------
    allocate_capital : Capital against a probability, and not against one scenario.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=50)
    >>> net.add_reinsurer("Re", reserve=20)
    >>> net.add_treaty("Alder", "Re", deductible=30)
    >>> cascade = nr.run_scenario(net, [nr.ClaimShock("Alder", 100)])
    >>> round(nr.rescue(cascade, "Alder", margin=1).total, 6)
    31.0
    """
    settings = options(rng=0, max_seconds=max_seconds, progress=progress)
    if not isinstance(cascade, Cascade):
        raise InputError(f"cascade must be a netrisk.Cascade, not {type(cascade).__name__}")
    check_solver(solver)
    margin = checks.number("margin (a reserve of 0 is a failure)", margin, above=0)
    layout = _with_stated_levies(cascade)
    saved = layout.members(companies, "list of companies")
    planner = _Planner(cascade, layout, saved, margin, solver)
    for c in saved:
        if planner.doomed[c] < planner.periods:
            raise InputError(f"the scenario states that {layout.names[c]!r} fails, so no money can save it")
    added, proven = planner.best(settings)
    after = play_scenario(layout.with_reserves(layout.market.reserves + added), cascade.scenario, solver)
    if any(after.reserves[layout.names[c]][1:].min() < margin * (1 - _BARELY) for c in saved):
        raise SolverError(
            "the replay does not confirm the rescue; the margin may be too small beside the claims"
        )
    injections = {layout.names[c]: float(added[c]) for c in np.flatnonzero(added)}
    return stamped(Rescue(injections, after, proven), network=after.network)
