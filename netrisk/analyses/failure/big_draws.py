"""Big draws of a network's sources, as the shocks of a scenario and as return periods."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Catalogue, Goal
from netrisk.market.rules._steps import GATHER
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.market.scenarios.scenario import Scenario
from netrisk.market.shortcuts.reach import tail_indices
from netrisk.models.checks import LARGEST_AMOUNT
from netrisk.models.shocks import (
    AssetShock,
    AttritionalShock,
    ClaimShock,
    DefaultShock,
    EventShock,
    FactorShock,
    Shock,
)


class Jump(NamedTuple):
    """One draw of a source. A draw exceeds it with the chance e^-hazard. Periods count from 0."""

    source: int
    period: int
    hazard: float


class BigDraws:
    """``catalogue`` has the tables' events in the order in which a rising hazard picks them."""

    def __init__(self, layout: Layout, goal: Goal, catalogue: Catalogue) -> None:
        self.layout = layout
        self.background = "expected" if tail_indices(layout).min(initial=math.inf) > 1 else "median"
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

    def _amount(self, jump: Jump) -> float:
        source = self.layout.sources[jump.source]
        amount = float(source.law.from_hazard(np.float64(jump.hazard)))
        return min(amount, 1.0) if source.kind == "assets" else min(max(amount, 0.0), LARGEST_AMOUNT)

    def shocks(self, jump: Jump, by_id: bool = False) -> Sequence[Shock]:
        """With ``by_id``, an event table's event is named by its id, if that fixes its losses."""
        source, period = self.layout.sources[jump.source], jump.period + 1
        if source.table is not None:
            events = self._table_events(jump)
            if by_id and source.table.rates is not None and source.table.exposure is None:
                return [replace(event, id=event._table_id, losses=None) for event in events]
            return events
        amount = self._amount(jump)
        match source.kind:
            case "factor":
                return [FactorShock(source.name, amount, period)]
            case "claims":
                return [ClaimShock(source.name, amount, period, line=source.line)]
            case "attritional":
                return [AttritionalShock(source.name, amount, period, line=source.line)]
            case "peril":
                return [EventShock(source.name, amount, period)]
            case "assets":
                return [AssetShock(source.name, amount, period)]
        return [DefaultShock(source.name, period)]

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

    def row(self, jump: Jump, years: float) -> tuple[str, int, float, float, float]:
        """The source, the period, the amount, the gross loss that it brings and the return period."""
        layout, source = self.layout, self.layout.sources[jump.source]
        amount = gross = self._amount(jump)
        if source.table is not None:
            amount = gross = sum(sum((event.losses or {}).values()) for event in self._table_events(jump))
        elif source.kind == "factor":
            gross *= sum(
                s.loadings.get(source.name, 0) * s.counts[jump.period].expected for s in layout.sources
            )
        elif source.kind == "peril":
            gross *= sum(source.shares.values())
        elif source.kind == "assets":
            gross *= sum(company.assets.get(source.name, 0) for company in layout.companies.values())
        elif source.kind == "default":
            amount = gross = 0.0
        return source.label, jump.period + 1, amount, float(gross), years / max(self.rate(jump), 1e-300)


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
