"""Big draws of a network's sources, as the shocks of a scenario and as return periods."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netrisk.engine.options import Options
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.build.return_periods import return_period_of
from netrisk.market.rules._records import Catalogue, Goal
from netrisk.market.rules._steps import GATHER
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.shortcuts.reach import tail_indices
from netrisk.models.checks import LARGEST_AMOUNT
from netrisk.models.shocks import EventShock, Shock
from netrisk.sampling.covers import likeliest_covers

_NEAR = 4  # The order of harm is rough, so that many events below a draw may be as harmful as its own.


class Jump(NamedTuple):
    """One draw of a source. A draw exceeds it with the chance e^-hazard. Periods count from 0.

    A table's draws are in the order of their harm, unless ``event`` states one. The hazard is then that of
    its market loss, as in a scenario.
    """

    source: int
    period: int
    hazard: float
    event: EventShock | None = None


class Cover(NamedTuple):
    """Big draws that meet a goal, the sources that must bring more than usual too, and a rough chance."""

    jumps: list[Jump]
    surging: list[int]
    chance: float


def likeliest(
    layout: Layout, goal: Goal, settings: Options, surges: bool = True
) -> tuple["BigDraws", list[Cover]]:
    """The sampler's covers of a goal, the likeliest first, and what their hazards stand for."""
    catalogue, found = likeliest_covers(layout, goal, settings, surges)
    covers = [Cover([Jump(*draw) for draw in each.draws], list(each.surges), each.chance) for each in found]
    return BigDraws(layout, goal, catalogue), covers


class BigDraws:
    """``catalogue`` has the tables' events in the order in which a rising hazard picks them."""

    def __init__(self, layout: Layout, goal: Goal, catalogue: Catalogue) -> None:
        self.layout = layout
        self.background = "expected" if tail_indices(layout).min(initial=math.inf) > 1 else "median"
        self.years = layout.horizon / layout.network.periods_per_year
        self._game = new_game(layout.board._replace(catalogue=catalogue), goal)

    def _table_events(self, jump: Jump) -> tuple[EventShock, ...]:
        """The event that a draw picks from a table, or the events of the year that it picks."""
        draws = self._game.draws
        draws.starts[:] = 0
        draws.starts[jump.source, jump.period + 1 :] = 1
        draws.hazards[0], draws.values[0] = jump.hazard, 1.0
        step(self._game, GATHER)
        recording = recorded(self.layout, path_arrays(self._game), self.layout.horizon)._recorded
        assert recording is not None
        return recording.events

    def _has_ids(self, jump: Jump) -> bool:
        """Whether the draw is one event of a table, whose id fixes its losses."""
        table = self.layout.sources[jump.source].table
        return table is not None and table.rates is not None and table.exposure is None

    def amount(self, jump: Jump) -> float:
        """The draw's value or, for a table, its market loss."""
        source = self.layout.sources[jump.source]
        if jump.event is not None:
            return sum(self.layout.with_shocks([jump.event]).stated.sources[0].shares.values())
        if source.table is not None:
            return sum(sum((event.losses or {}).values()) for event in self._table_events(jump))
        amount = float(source.law.from_hazard(np.float64(jump.hazard)))
        if source.cap < math.inf:  # A fraction of holdings, which may be a gain.
            return min(amount, source.cap)
        return min(max(amount, 0.0), LARGEST_AMOUNT)

    def shocks(self, jump: Jump, by_id: bool = False) -> Sequence[Shock]:
        """With ``by_id``, an event table's event is named by its id, if that fixes its losses."""
        source = self.layout.sources[jump.source]
        if jump.event is not None:
            return [jump.event]
        if source.table is None:
            return [source.shock(self.amount(jump), jump.period + 1)]
        events = self._table_events(jump)
        if by_id and self._has_ids(jump):
            return [replace(event, id=event._table_id, losses=None) for event in events]
        return events

    def _sized(self, number: int, period: int, amount: float, event: EventShock | None) -> Jump | None:
        """The draw of this amount, or None if the model has none so large."""
        layout = self.layout
        years = return_period_of(layout.sources[number], amount, layout.network.periods_per_year)
        if math.isinf(years):
            return None
        return Jump(number, period, math.log(layout.expected_draws[number] * years / self.years), event)

    def jump_of(self, shock: Shock) -> Jump | None:
        """The draw that a shock states, or None if the model gives it no chance."""
        layout, period = self.layout, shock.period - 1
        stated = layout.with_shocks([shock]).stated
        for (key, _), value in stated.values.items():
            return self._sized(layout.source_index[key], period, value, None)
        if not stated.sources or stated.sources[0].key not in layout.source_index:
            return None
        added = stated.sources[0]
        number = layout.source_index[added.key]
        if isinstance(shock, EventShock) and layout.sources[number].table is not None:
            return self._sized(number, period, sum(added.shares.values()), shock)
        if added.shares != layout.sources[number].shares:
            return None
        return self._sized(number, period, added.law.mean(), None)

    def smaller_events(self, jump: Jump) -> Iterator[Jump]:
        """A table's events that are about as harmful as a draw, or more, but no larger: the least first."""
        if jump.event is not None or not self._has_ids(jump):
            return
        catalogue, name = self._game.catalogue, self.layout.sources[jump.source].name
        (peril,) = catalogue.perils[catalogue.perils["source"] == jump.source]
        cells = catalogue.cells[peril["cell0"] : peril["cell1"]]
        own = int(np.searchsorted(cells["edge"], jump.hazard, side="right")) - 1
        entries = cells["event0"][max(own - _NEAR, 0) :].tolist()
        losses = {
            e: float(catalogue.loss[catalogue.starts[e] : catalogue.starts[e + 1]].sum()) for e in entries
        }
        for entry in sorted(entries, key=losses.__getitem__):
            if losses[entry] <= losses[cells["event0"][own]]:
                event = EventShock(name, id=self.layout.event_id(jump.source, entry), period=jump.period + 1)
                if found := self._sized(jump.source, jump.period, losses[entry], event):
                    yield found

    def scenario(self, jumps: Sequence[Jump], by_id: bool = False) -> Scenario:
        shocks = [shock for jump in jumps for shock in self.shocks(jump, by_id)]
        return Scenario(sorted(shocks, key=lambda shock: shock.period), background=self.background)

    def rate(self, jump: Jump) -> float:
        """How often in a horizon a draw is at least as bad."""
        return float(self.layout.expected_draws[jump.source]) * math.exp(-jump.hazard)

    def joint_rate(self, jumps: Sequence[Jump]) -> float:
        """How often a horizon has all the jumps, in whatever periods."""
        if len(jumps) == 1:
            return self.rate(jumps[0])
        rates = defaultdict(list)
        for jump in jumps:
            rates[jump.source].append(self.rate(jump))
        return math.prod(_all_exceeded(each) for each in rates.values())

    def return_period(self, jumps: Sequence[Jump]) -> float:
        return self.years / max(self.joint_rate(jumps), 1e-300)

    def row(self, jump: Jump) -> tuple[str, int, float, float, float]:
        """The source, the period, the amount, the gross loss that it brings and the return period."""
        source = self.layout.sources[jump.source]
        amount = gross = 0.0 if source.fails else self.amount(jump)
        if source.table is None:
            gross *= self.layout.gross_per_unit(jump.source, jump.period)
        return source.label, jump.period + 1, amount, float(gross), self.return_period([jump])


def _all_exceeded(rates: list[float]) -> float:
    """The chance that a Poisson stream has a draw of its own above each of several levels.

    ``rates`` are the mean numbers of draws above them. There must be j draws above the j-th highest.
    """
    numbers = np.arange(len(rates))
    chances, enough, last = np.where(numbers == 0, 1.0, 0.0), 0.0, 0.0  # Of each count so far, and of all.
    for needed, rate in enumerate(sorted(rates), 1):
        mean, last = rate - last, rate
        enough += float(chances @ special.gammainc(len(rates) - numbers, mean))
        more = np.exp(special.xlogy(numbers, mean) - mean - special.gammaln(numbers + 1))
        chances = np.convolve(chances, more)[: len(rates)]
        chances[:needed] = 0.0
    return enough
