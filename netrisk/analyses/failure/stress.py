"""The reverse stress test: the likeliest concrete shock that fails the target."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure.big_draws import BigDraws, Jump
from netrisk.analyses.failure.default_risk import Job
from netrisk.analyses.failure.study import event_in_words, require_possible
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.progress import progress_bar
from netrisk.market.build.game import step
from netrisk.market.build.layout import Layout, Target, listing
from netrisk.market.rules._records import Catalogue, Goal
from netrisk.market.rules._steps import REPLAY
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.playback import Playback
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.scenarios.staging import stage
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.results.display import Displayed
from netrisk.results.table import Table, shown, table
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.hints import hints_for
from netrisk.sampling.moves import Moves
from netrisk.sampling.ranking import ranked
from netrisk.sampling.routes import Tightener, cost_of
from netrisk.sampling.samplers import path_cost
from netrisk.sampling.search import RouteSearch
from netrisk.sampling.space import Space, space_of
from netrisk.solvers.programme import check_solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMNS = ("source", "period", "amount", "gross_loss", "return_period")
_MOST_TRIED = 900  # Candidates in the search for routes.
_MOST_STARTS = 4
_WINDOW = 1.5  # A route that costs this much more than the best found is not tried as a scenario.
_RISES = (0.0, 0.3, 1.0, 3.0, 10.0, HIGHEST_COST)  # In hazard, until a route fails the target as a scenario.
_FIRST_STEP = 0.25  # In hazard: the search leaves a jump about so much too large.
_TOLERANCE = 1e-3  # In hazard, so a return period is within 0.1% of the least that fails the target.
_SAMPLED_REL_ERROR, _SAMPLED_MOST = 0.2, 200_000  # Of the run that finds a path if no shock will do.


@dataclass(frozen=True, repr=False)
class StressTest(Displayed):
    """A scenario that fails the target, and the cascade of its replay.

    Attributes
    ----------
    scenario, cascade
        For ``run_scenario``, and what that returns.
    shocks
        Each one's ``amount``, the ``gross_loss`` that it brings and its ``return_period`` in years. For
        an event of a table that is the return period of events at least as harmful to the target.
    return_period
        Of all the shocks falling within one horizon. It is NaN if no few big draws will do, and the
        scenario is a sampled path.
    """

    scenario: Scenario
    shocks: Table
    return_period: float
    cascade: Cascade

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the cascade."""
        return self.cascade.plot(ax=ax)

    @property
    def summary(self) -> str:
        """The finding in a sentence or two."""
        if math.isnan(self.return_period):
            return "No few big draws fail the target. It takes many claims, as in this sampled path."
        if not self.shocks:
            return "The target fails on ordinary claims alone."
        each = listing(str(shock) for shock in self.scenario.shocks)
        return (
            "The likeliest shock that fails the target: "
            f"{each}. Its return period is about {shown(float(f'{self.return_period:.2g}'))} years."
        )

    def __repr__(self) -> str:
        return f"{self.summary}\n\n{self.shocks}\n\n{self.cascade}"


def _routes(
    layout: Layout, goal: Goal, space: Space, settings: Options
) -> tuple[Catalogue, list[list[Jump]]]:
    """The tables in order of harm, and the likeliest routes that have jumps only, the best first."""
    hints, cost = hints_for(layout, goal, space), path_cost(layout)
    catalogue = ranked(layout.board, goal, hints.backers, cost, settings)
    moves = Moves(space, hints, abs(settings.key(0)))
    moves.surgers = set()  # More ordinary losses than usual are no shock that a scenario can state.
    tightener = Tightener(layout.board._replace(catalogue=catalogue), goal, space, cost)
    search = RouteSearch(tightener, moves, settings, with_losses=False)
    search.start(False, [])
    search.explore(_MOST_TRIED)
    found = sorted((each.route.elements for each in search.kinds.values()), key=lambda e: cost_of(space, e))
    routes = [
        [Jump(e.source, e.period, e.hazard if space.sized[e.source] else 0.0) for e in elements]
        for elements in found
    ]
    return catalogue, [route for route in routes if route][:_MOST_STARTS]


def _retimed(jumps: list[Jump], space: Space) -> list[list[Jump]]:
    """The route, and the same with all its jumps at once, first or last: that is often cheaper."""
    tried = [jumps]
    for period in (0, space.means.shape[1] - 1):
        moved = [jump._replace(period=period) for jump in jumps]
        counts = np.bincount([jump.source for jump in jumps], minlength=len(space.means))
        has_room = (counts <= np.where(space.means[:, period] > 0, space.caps[:, period], 0)).all()
        if has_room and moved not in tried:
            tried.append(moved)
    return tried


class _Shrinker:
    """Fits a route to the scenarios' background, which differs a little from the search's own."""

    def __init__(self, draws: BigDraws, goal: Goal, space: Space, settings: Options) -> None:
        self.draws, self.goal, self.space, self.deadline = (
            draws,
            goal,
            space,
            settings.max_seconds or math.inf,
        )
        self.budget = settings.budget

    @property
    def is_late(self) -> bool:
        return self.budget.seconds > self.deadline

    def fails(self, jumps: list[Jump]) -> bool:
        return step(stage(self.draws.layout, self.draws.scenario(jumps), self.goal).game, REPLAY) >= 0

    def _raised(self, jumps: list[Jump], rise: float) -> list[Jump]:
        return [
            jump._replace(hazard=min(jump.hazard + rise, HIGHEST_COST))
            if self.space.sized[jump.source]
            else jump
            for jump in jumps
        ]

    def _lowered(self, jump: Jump, before: list[Jump], after: list[Jump]) -> Jump:
        """Step down until the target survives, and then bisect."""
        low, high, stride = 0.0, jump.hazard, _FIRST_STEP
        while high - low > _TOLERANCE and not self.is_late:
            middle = max(high - stride, (low + high) / 2)
            if self.fails([*before, jump._replace(hazard=middle), *after]):
                high, stride = middle, 2 * stride
            else:
                low = middle
        return jump._replace(hazard=high)

    def shrunk(self, jumps: list[Jump]) -> list[Jump] | None:
        """Raise the jumps together until they fail the target. Then drop or lower each in turn."""
        once = {(j.source, j.period): j for j in sorted(jumps) if self.space.caps[j.source, j.period] == 1}
        jumps = [jump for jump in jumps if (jump.source, jump.period) not in once] + list(once.values())
        waiting = next(filter(self.fails, (self._raised(jumps, rise) for rise in _RISES)), None)
        if waiting is None:
            return None
        kept: list[Jump] = []
        waiting.sort(key=self.draws.rate)
        while waiting:
            jump = waiting.pop()
            if self.is_late or not self.fails(kept + waiting):
                kept.append(self._lowered(jump, kept, waiting))
        return kept


def _search(layout: Layout, goal: Goal, settings: Options) -> tuple[BigDraws, list[list[Jump]]]:
    """Sets of jumps that fail the target, the likeliest first, and what their hazards stand for."""
    space = space_of(layout)
    catalogue, routes = _routes(layout, goal, space, settings)
    draws = BigDraws(layout, goal, catalogue)
    shrinker = _Shrinker(draws, goal, space, settings)
    if shrinker.fails([]):
        return draws, [[]]
    starts = [*_retimed(routes[0], space), *routes[1:]] if routes else []
    found: list[list[Jump]] = []
    with progress_bar(settings, len(starts), None, " scenarios") as bar:
        try:
            for start in starts:
                best = max(map(draws.joint_rate, found), default=0.0)
                if found and shrinker.is_late:
                    break
                if draws.joint_rate(start) >= best * math.exp(-_WINDOW) and (jumps := shrinker.shrunk(start)):
                    found.append(jumps)
                bar.update()
        except KeyboardInterrupt:
            if not found:
                raise
    return draws, sorted(found, key=draws.joint_rate, reverse=True)


def stress_test_of(layout: Layout, goal: Goal, settings: Options, solver: Any = None) -> StressTest:
    """``reverse_stress_test`` on a layout."""
    check_solver(solver)
    require_possible(layout, goal)
    draws, found = _search(layout, goal, settings)
    for jumps in found:
        scenario = draws.scenario(jumps, by_id=True)
        if Playback(stage(layout, scenario, goal).game, solver).play() >= 0:
            years = layout.horizon / layout.network.periods_per_year
            rows = sorted((draws.row(jump, years) for jump in jumps), key=lambda row: row[1])
            period = years / max(draws.joint_rate(jumps), 1e-300)
            return StressTest(scenario, table(COLUMNS, rows), period, play_scenario(layout, scenario, solver))
    sampled = Job(layout, goal, cascades=1, solver=solver).run(settings).cascades
    if not sampled:
        raise InputError(f"no shock was found that brings the {event_in_words(layout, goal)}")
    return StressTest(sampled[0].scenario, table(COLUMNS, ()), math.nan, sampled[0])


def reverse_stress_test(
    network: Network,
    target: Target,
    *,
    at_least: int | None = None,
    ratio: float | None = None,
    max_seconds: float | None = None,
    rng: Rng = 0,
    workers: int | None = None,
    progress: bool | None = None,
    solver: Any = None,
) -> StressTest:
    """Find the likeliest few shocks that fail the target, on top of the expected losses.

    A shock is an event, a claim, an attritional loss, a factor's value, a fall in assets or an outside
    default. The sampler's search for routes gives the candidates. Each shock is then made as small as it
    can be, and the set with the shortest joint return period is confirmed by a replay that PuLP settles.

    Parameters
    ----------
    network
        The market.
    target, at_least, ratio
        Who must fail, or be in breach, as for ``default_risk``.
    max_seconds, workers, progress
        When the time is spent, or on Ctrl-C, the best so far is returned.
    rng
        The search is random, so this has a fixed default.
    solver
        Any PuLP solver.

    Returns
    -------
    StressTest
        The best found, which need not be the best there is.

    Raises
    ------
    InputError
        If the target cannot fail, or nothing was found that fails it.

    See Also
    --------
    run_scenario, rescue, default_attribution

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1, periods_per_year=1)
    >>> net.add_insurer("Alder", reserve=52)
    >>> net.add_peril("storm", events_per_period=1, severity=nr.Pareto(2), shares={"Alder": 1})
    >>> print(f"{nr.reverse_stress_test(net, 'Alder').return_period:.2g}")  # 50 ** 2
    2.5e+03
    """
    settings = options(
        None, _SAMPLED_REL_ERROR, _SAMPLED_MOST, rng, workers, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network)
    return stress_test_of(layout, layout.goal(target, at_least, ratio), settings, solver)
