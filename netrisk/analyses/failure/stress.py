"""The reverse stress test: the likeliest concrete shock that fails the target."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.failure.big_draws import BigDraws, Cover, Jump, likeliest
from netrisk.analyses.failure.default_risk import Job
from netrisk.analyses.failure.study import event_in_words, require_possible
from netrisk.analyses.scenarios.given import named_scenarios
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.progress import progress_bar
from netrisk.market.build.game import step
from netrisk.market.build.layout import Layout, Target, listing
from netrisk.market.rules._records import Goal
from netrisk.market.rules._steps import REPLAY
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.playback import Playback
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.scenarios.staging import stage
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES, supported
from netrisk.results.base import Result, stamped, unless_stated
from netrisk.results.table import Table, table
from netrisk.results.words import round_number
from netrisk.sampling._routes import HIGHEST_COST
from netrisk.sampling.space import Space, space_of
from netrisk.solvers.programme import check_solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TERMS = ESTATES - supported("development")  # No shock states a growth of past claims.
COLUMNS = ("source", "period", "amount", "gross_loss", "return_period")
_MOST_EVENTS = 24  # Of a table, tried in place of a draw. The first nearly always does.
_MOST_STARTS = 4
_WINDOW = 1.5  # A cover that costs this much more than the best found is not tried as a scenario.
_RISES = (0.0, 0.3, 1.0, 3.0, 10.0, HIGHEST_COST)  # In hazard, until a cover fails the target as a scenario.
_FIRST_STEP = 0.25  # In hazard: the search leaves a jump about so much too large.
_TOLERANCE = 1e-3  # In hazard, so a return period is within 0.1% of the least that fails the target.
_NOTICEABLE = 0.1  # In the logarithm: two return periods that differ by less read alike.
_SAMPLED_REL_ERROR, _SAMPLED_MOST = 0.2, 200_000  # Of the run that finds a path if no shock will do.


@dataclass(frozen=True, repr=False)
class StressTest(Result):
    """A scenario that fails the target, and the cascade of its replay.

    Attributes
    ----------
    scenario, cascade
        For ``run_scenario``, and what that returns.
    shocks
        Each one's ``amount``, the ``gross_loss`` that it brings and its ``return_period`` in years. For an
        event table that is the return period of the event's market loss, as in a scenario. For a year
        table, or one with uncertain losses, it is that of draws at least as harmful to the target.
    return_period
        Of all the shocks falling within one horizon. It is NaN if no few big draws will do, and the
        scenario is a sampled path.
    harm_return_period
        The same for shocks that are as harmful to the target. It differs where a table has larger events
        that spare the target, and is NaN if the events are those of a scenario in the model.
    """

    scenario: Scenario
    shocks: Table
    return_period: float
    cascade: Cascade
    harm_return_period: float = math.nan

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
        found = (
            f"The likeliest shock that fails the target: {each}. "
            f"Its return period is about {round_number(self.return_period)} years."
        )
        if abs(math.log(self.harm_return_period / self.return_period)) > _NOTICEABLE:
            found += (
                " Judged by their harm to the target, and not by their market loss, such shocks come once in "
                f"about {round_number(self.harm_return_period)} years."
            )
        return found

    def _parts(self) -> Iterator[object]:
        yield from (self.summary, "", self.shocks, "", *self.cascade._parts())

    @unless_stated
    def notes(self) -> tuple[str, ...]:
        return self.cascade.notes

    def _remarks(self) -> Iterator[str]:
        return self.cascade._remarks()


def _of_the_model(draws: BigDraws) -> Iterator[list[Jump]]:
    """The model's own scenarios, where it gives every shock a chance."""
    network = draws.layout.network
    for named in named_scenarios(network, None, 0) if network.scenarios else ():
        jumps = [draws.jump_of(shock) for shock in named.scenario.shocks]
        if jumps and all(jumps):
            yield [jump for jump in jumps if jump]


def _retimed(jumps: list[Jump], space: Space) -> list[list[Jump]]:
    """The cover, and the same with all its jumps at once, first or last: that is often cheaper."""
    tried = [jumps]
    for period in (0, space.means.shape[1] - 1):
        moved = [jump._replace(period=period) for jump in jumps]
        counts = np.bincount([jump.source for jump in jumps], minlength=len(space.means))
        has_room = (counts <= np.where(space.means[:, period] > 0, space.caps[:, period], 0)).all()
        if has_room and moved not in tried:
            tried.append(moved)
    return tried


class _Shrinker:
    """Fits a cover to the scenarios' background, which differs a little from the search's own."""

    def __init__(self, draws: BigDraws, goal: Goal, space: Space, settings: Options) -> None:
        self.draws, self.goal, self.space, self.settings = draws, goal, space, settings
        self._played: dict[str, bool] = {}  # Many hazards pick the same event of a table.

    @property
    def is_late(self) -> bool:
        return self.settings.budget.seconds > (self.settings.max_seconds or math.inf)

    def fails(self, jumps: list[Jump]) -> bool:
        scenario = self.draws.scenario(jumps)
        key = repr(scenario)
        if key not in self._played:
            self._played[key] = step(stage(self.draws.layout, scenario, self.goal).game, REPLAY) >= 0
        return self._played[key]

    def _has_size(self, jump: Jump) -> bool:
        return bool(self.space.sized[jump.source]) and jump.event is None

    def _raised(self, jumps: list[Jump], rise: float) -> list[Jump]:
        return [
            jump._replace(hazard=min(jump.hazard + rise, HIGHEST_COST)) if self._has_size(jump) else jump
            for jump in jumps
        ]

    def _lowered(self, jump: Jump, before: list[Jump], after: list[Jump]) -> Jump:
        """Step down until the target survives, and then bisect."""
        low, high, stride = 0.0, jump.hazard, _FIRST_STEP
        while self._has_size(jump) and high - low > _TOLERANCE and not self.is_late:
            middle = max(high - stride, (low + high) / 2)
            if self.fails([*before, jump._replace(hazard=middle), *after]):
                high, stride = middle, 2 * stride
            else:
                low = middle
        return jump._replace(hazard=high)

    def shrunk(self, jumps: list[Jump]) -> list[Jump]:
        """Drop or lower each in turn of some jumps that fail the target, the likeliest first."""
        kept, waiting = list[Jump](), sorted(jumps, key=self.draws.rate)
        while waiting:
            jump = waiting.pop()
            if self.is_late or not self.fails(kept + waiting):
                kept.append(self._lowered(jump, kept, waiting))
        return kept

    def fitted(self, jumps: list[Jump]) -> list[Jump] | None:
        """Raise a cover's jumps together until they fail the target, and then shrink them."""
        once = {(j.source, j.period): j for j in sorted(jumps) if self.space.caps[j.source, j.period] == 1}
        jumps = [jump for jump in jumps if (jump.source, jump.period) not in once] + list(once.values())
        enough = next(filter(self.fails, (self._raised(jumps, rise) for rise in _RISES)), None)
        return None if enough is None else self.shrunk(enough)

    def with_least_events(self, jumps: list[Jump]) -> list[Jump]:
        """Put in place of each table's draw the event with the least market loss that still will do."""
        for k, jump in enumerate(list(jumps)):
            for event in itertools.islice(self.draws.smaller_events(jump), _MOST_EVENTS):
                if self.is_late:
                    return jumps
                if self.fails(changed := [*jumps[:k], event, *jumps[k + 1 :]]):
                    jumps = changed
                    break
        return jumps


def _from_covers(shrinker: _Shrinker, covers: list[Cover]) -> list[list[Jump]]:
    """Sets of jumps that fail the target, the likeliest first."""
    draws, space = shrinker.draws, shrinker.space
    starts = [
        [jump if space.sized[jump.source] else jump._replace(hazard=0.0) for jump in cover.jumps]
        for cover in covers
        if cover.jumps
    ][:_MOST_STARTS]
    starts = [*_retimed(starts[0], space), *starts[1:]] if starts else []
    found: list[list[Jump]] = []
    with progress_bar(shrinker.settings, len(starts), None, " scenarios") as bar:
        try:
            for start in starts:
                best = max(map(draws.joint_rate, found), default=0.0)
                if found and shrinker.is_late:
                    break
                if draws.joint_rate(start) >= best * math.exp(-_WINDOW) and (fit := shrinker.fitted(start)):
                    found.append(fit)
                bar.update()
        except KeyboardInterrupt:
            if not found:
                raise
    return sorted(found, key=draws.joint_rate, reverse=True)


def _candidates(shrinker: _Shrinker, covers: list[Cover]) -> Iterator[tuple[list[Jump], float]]:
    """Sets of jumps that fail the target, the best first, each with its ``harm_return_period``."""
    draws = shrinker.draws
    if shrinker.fails([]):
        yield [], draws.years
    own = [shrinker.shrunk(jumps) for jumps in _of_the_model(draws) if shrinker.fails(jumps)]
    own.sort(key=draws.joint_rate)

    def better_than(rate: float) -> Iterator[tuple[list[Jump], float]]:
        while own and draws.joint_rate(own[-1]) > rate:
            jumps = own.pop()
            yield jumps, math.nan if any(jump.event for jump in jumps) else draws.return_period(jumps)

    for jumps in _from_covers(shrinker, covers):
        least = shrinker.with_least_events(jumps)
        yield from better_than(draws.joint_rate(least) * (1 + 1e-9))
        yield least, draws.return_period(jumps)
    yield from better_than(0.0)


def stress_test_of(layout: Layout, goal: Goal, settings: Options, solver: Any = None) -> StressTest:
    """``reverse_stress_test`` on a layout."""
    check_solver(solver)
    require_possible(layout, goal)
    draws, covers = likeliest(layout, goal, settings, surges=False)  # A scenario cannot state a surge.
    for jumps, by_harm in _candidates(_Shrinker(draws, goal, space_of(layout), settings), covers):
        scenario = draws.scenario(jumps, by_id=True)
        if Playback(stage(layout, scenario, goal).game, solver).play() >= 0:
            rows = table(COLUMNS, sorted(map(draws.row, jumps), key=lambda row: row[1]))
            cascade = play_scenario(layout, scenario, solver)
            return StressTest(scenario, rows, draws.return_period(jumps), cascade, by_harm)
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
    default. The candidates are the likeliest covers, as ``asymptotics`` lists them, and the model's own
    scenarios. Each shock is made as small as it can be, and the likeliest set is confirmed by a replay that
    PuLP settles. No scenario of the model fails the target with a shorter return period.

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
    layout = Layout(network, TERMS)
    found = stress_test_of(layout, layout.goal(target, at_least, ratio), settings, solver)
    return stamped(found, settings.seed, layout.network)
