"""The reverse stress test: the likeliest concrete shock that fails the target."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.default_risk import Job
from netrisk.analyses.study import require_possible
from netrisk.engine.options import Rng, options
from netrisk.engine.table import Table, shown, table
from netrisk.market._records import Goal
from netrisk.market.cascade import Cascade
from netrisk.market.layout import Layout, Target, listing
from netrisk.market.recorder import play_scenario
from netrisk.market.scenario import Scenario
from netrisk.market.shocks import AttritionalShock, ClaimShock, FactorShock
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS: dict[str, Any] = {"factor": FactorShock, "claims": ClaimShock, "attritional": AttritionalShock}
_CANDIDATES = 6
_TOLERANCE = 1e-3  # in hazard, so the return periods are within 0.1% of the least that fail the target


@dataclass(frozen=True, repr=False)
class StressTest:
    """A scenario that fails the target, and the cascade of its replay.

    ``shocks`` gives each one's ``amount``, the ``gross_loss`` in claims that it brings, and its
    ``return_period`` in years. The test's own ``return_period`` is for all of them falling within
    one horizon. It is NaN if no single big draws will do and the scenario is a sampled path.
    """

    scenario: Scenario
    shocks: Table
    return_period: float
    cascade: Cascade

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        return self.cascade.plot(ax=ax)

    @property
    def summary(self) -> str:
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


class _Shrinker:
    def __init__(self, layout: Layout, goal: Goal) -> None:
        self.layout, self.goal, self.stage, self.state = layout, goal, Stage(layout), new_state(layout.market)
        self.background = "expected" if layout.tail_indices.min() > 1 else "median"

    def scenario(self, jumps: Array) -> Scenario:
        sources = [self.layout.sources[f] for f in jumps["source"]]
        shocks = [
            _KINDS[s.kind](
                s.name, float(np.clip(s.law.from_hazard(jump["hazard"]), 0, 1e290)), int(jump["period"]) + 1
            )
            for s, jump in zip(sources, jumps, strict=True)
        ]
        return Scenario(sorted(shocks, key=lambda shock: shock.period), background=self.background)

    def fails(self, jumps: Array) -> bool:
        return play(self.layout.market, self.state, self.stage.totals(self.scenario(jumps)), self.goal) >= 0

    def shrunk(self, jumps: Array) -> Array | None:
        """Raise the jumps together until they fail the target, then lower each in turn as far as it
        will go.
        """
        jumps = jumps.copy()
        for rise in (0.3, 1, 3, 10, HIGHEST_HAZARD, None):
            if rise is None:
                return None
            jumps["hazard"] += rise
            if self.fails(jumps):
                break
        for source in jumps["source"].copy():
            mine = jumps["source"] == source
            if self.fails(jumps[~mine]):
                jumps = jumps[~mine]
                continue
            low, high = 0.0, float(jumps["hazard"][mine][0])
            while high - low > _TOLERANCE / 2:
                jumps["hazard"][mine] = middle = (low + high) / 2
                low, high = (low, middle) if self.fails(jumps) else (middle, high)
            jumps["hazard"][mine] = high
        nudged = jumps.copy()
        nudged["hazard"] += _TOLERANCE / 2
        return nudged if self.fails(nudged) else jumps

    def rates(self, jumps: Array) -> Array:
        """How often in a horizon each jump is exceeded."""
        return self.layout.expected_draws[jumps["source"]] * np.exp(-jumps["hazard"])

    def rows(self, jumps: Array, years: float) -> Table:
        layout, rows = self.layout, []
        for jump, rate in zip(jumps, self.rates(jumps), strict=True):
            source, period = layout.sources[jump["source"]], int(jump["period"])
            amount = gross = float(source.law.from_hazard(jump["hazard"]))
            if source.kind == "factor":
                gross *= sum(
                    i.loadings.get(source.name, 0) * i.counts(layout.horizon)[period].expected
                    for i in layout.insurers.values()
                )
            rows.append((source.label, period + 1, amount, gross, float(years / rate)))
        return table("source period amount gross_loss return_period", sorted(rows, key=lambda row: row[1]))


def reverse_stress_test(
    network: Network, target: Target, *, at_least: int | None = None, rng: Rng = 0, solver: Any = None
) -> StressTest:
    """Find the likeliest few big draws that fail the target over expected background claims.

    The search starts from the IP's sets of sources and is random, so ``rng`` has a fixed default.
    The result is the best found, confirmed by a replay that PuLP settles.
    """
    layout, settings = Layout(network), options(rel_error=0.2, max_samples=200_000, rng=rng)
    goal, years = layout.goal(target, at_least), layout.horizon / layout.market.periods_per_year
    require_possible(layout, goal)
    routes, shrinker = Routes(layout, goal), _Shrinker(layout, goal)
    starts = [corner.jumps for corner in routes.corners(routes.covers(), settings.generator())[:_CANDIDATES]]
    for jumps in starts[:2]:  # The search has random periods. All at once, early or late, is often cheaper.
        for period in (0, layout.horizon - 1):
            if all(layout.sources[f].counts[period].expected for f in jumps["source"]):
                starts.append(jumps.copy())
                starts[-1]["period"] = period
    orders = itertools.chain(starts, (jumps[::-1] for jumps in starts if len(jumps) > 1))
    found = [jumps for jumps in map(shrinker.shrunk, orders) if jumps is not None]
    for jumps in sorted(found, key=lambda jumps: -np.log(-np.expm1(-shrinker.rates(jumps)) + 1e-300).sum()):
        cascade = play_scenario(shrinker.stage, shrinker.scenario(jumps), solver)
        if sum(goal.members[layout.index[name]] for name in cascade.failed) >= goal.needed:
            rates = shrinker.rates(jumps)
            together = rates[0] if len(rates) == 1 else np.prod(-np.expm1(-rates))
            return StressTest(
                cascade.scenario, shrinker.rows(jumps, years), float(years / max(together, 1e-300)), cascade
            )
    sampled = Job(layout, goal, cascades=1, solver=solver).run(settings).cascades
    if not sampled:
        raise InputError(f"no shock was found that fails {layout.describe(goal)}")
    return StressTest(
        sampled[0].scenario, table("source period amount gross_loss return_period", ()), math.nan, sampled[0]
    )
