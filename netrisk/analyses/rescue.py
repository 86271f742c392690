"""The least money that would have saved chosen companies in a given cascade."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.engine.table import Table, shown, table
from netrisk.market._records import ALIVE
from netrisk.market.cascade import Cascade
from netrisk.market.layout import Layout
from netrisk.market.playback import Playback
from netrisk.market.recorder import play_scenario
from netrisk.market.shocks import FailureShock
from netrisk.market.staging import Stage
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, SolverError
from netrisk.models.seam import upward
from netrisk.solvers.rescue import least_injection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EXHAUSTIVE = 400


@dataclass(frozen=True, repr=False)
class Rescue:
    """Money to add to reserves at the start, and the ``cascade`` that follows with it.

    ``proven`` is True if every choice of which other reinsurers to keep alive, and for how long,
    was tried. Otherwise no change of one such choice makes the rescue cheaper.
    """

    injections: Mapping[str, float]
    cascade: Cascade
    proven: bool

    @property
    def total(self) -> float:
        return math.fsum(self.injections.values())

    @property
    def table(self) -> Table:
        return table("company injection", sorted(self.injections.items(), key=lambda item: -item[1]))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        return upward("plots.bars").shares(
            self.table,
            "company",
            "injection",
            f"The cheapest rescue costs {shown(self.total)}",
            "injection",
            ax,
        )

    def __repr__(self) -> str:
        return f"{self.table}\nTotal: {shown(self.total)}. With it:\n\n{self.cascade}"


class _Planner:
    def __init__(
        self, cascade: Cascade, saved: list[int], layout: Layout, margin: float, solver: Any
    ) -> None:
        self.layout, self.shocks, self.solver = layout, tuple(cascade.scenario.shocks), solver
        self.totals = Stage(layout).totals(cascade.scenario)
        self.saved, self.margins = saved, np.full(len(layout.names), 1e-9 * layout.market.reserves.min())
        self.margins[saved] = margin
        self.doomed = {
            layout.index[s.company]: s.period
            for s in sorted(self.shocks, key=lambda s: -s.period)
            if isinstance(s, FailureShock)
        }
        self.cache: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def plan(self, through: tuple[int, ...]) -> tuple[Array, Array]:
        """The injections that keep each company alive through so many periods, and the periods
        of the failures.

        Money for a company that was alive anyway changes nothing earlier, so the periods can be
        taken one at a time.
        """
        if through not in self.cache:
            playback, total = (
                Playback(self.layout, self.totals, self.shocks, self.solver),
                np.zeros(len(through)),
            )
            for period in range(len(self.totals)):
                obligations, kept = playback.open(period), np.array(through) > period
                first, treaties = playback.first, self.layout.market.treaties
                places = np.searchsorted(playback.taking_part, treaties["reinsurer"])
                claims = list(
                    zip(
                        treaties["cedent"],
                        places,
                        playback.treaty_shares(),
                        treaties["collateral"],
                        strict=True,
                    )
                )
                companies = np.r_[np.arange(first), first + playback.taking_part]
                needs = np.where(kept, self.margins - playback.companies["reserve"], -math.inf)[companies]
                added = np.zeros(len(total))
                added[companies] = least_injection(obligations, needs, claims, self.solver)
                playback.companies["reserve"] += added
                total += added
                obligations.position[:] = playback.companies["reserve"][first + playback.taking_part]
                playback.close(period, obligations)
            self.cache[through] = total, playback.companies["failed"].copy()
        return self.cache[through]

    def best(self) -> tuple[Array, bool]:
        """Keeping another reinsurer alive can pay, through its later premiums and its own cover."""
        periods, size = len(self.totals), len(self.margins)
        base = tuple(periods * (c in self.saved) for c in range(size))
        choices: dict[int, list[int]] = {}
        while True:
            for _, failed in list(self.cache.values()) or [self.plan(base)]:
                for c in range(len(self.layout.insurers), size):
                    if failed[c] != ALIVE and failed[c] + 1 < periods:
                        first = min(failed[c] + 1, *choices.get(c, [0, periods])[1:2] or [periods])
                        choices[c] = [0, *range(first, self.doomed.get(c, periods))]
            if math.prod(map(len, choices.values())) > _EXHAUSTIVE:
                return self._descend(base, choices), False
            known = len(self.cache)
            for picks in itertools.product(*choices.values()):
                self.plan(tuple(dict(zip(choices, picks, strict=True)).get(c, base[c]) for c in range(size)))
            if len(self.cache) == known:
                return min((total for total, _ in self.cache.values()), key=np.sum), True

    def _descend(self, through: tuple[int, ...], choices: dict[int, list[int]]) -> Array:
        while True:
            before = through
            for c, options in choices.items():
                trials = [through, *((*through[:c], k, *through[c + 1 :]) for k in options)]
                through = min(trials, key=lambda trial: self.plan(trial)[0].sum())
            if through == before:
                return self.plan(through)[0]


def rescue(cascade: Cascade, companies: Iterable[str] | str, margin: float, *, solver: Any = None) -> Rescue:
    """Find the least money that leaves each of the companies with at least ``margin`` after every period.

    The margin must be positive, as a reserve of 0 is a failure. The answer is confirmed by a replay.
    """
    if not isinstance(cascade, Cascade):
        raise InputError(f"cascade must be a netrisk.Cascade, not {type(cascade).__name__}")
    layout, margin = (
        Layout(cascade.network),
        checks.number("margin (a reserve of 0 is a failure)", margin, above=0),
    )
    saved = layout.members(companies, "list of companies")
    planner = _Planner(cascade, saved, layout, margin, solver)
    for c in planner.doomed.keys() & saved:
        raise InputError(f"the scenario states that {layout.names[c]!r} fails, so no money can save it")
    added, proven = planner.best()
    after = play_scenario(
        Stage(layout.with_reserves(layout.market.reserves + added)), cascade.scenario, solver
    )
    if any(after.reserves[layout.names[c]][1:].min() < margin * (1 - 1e-9) for c in saved):
        raise SolverError(
            "the replay does not confirm the rescue; the margin may be too small beside the claims"
        )
    return Rescue({layout.names[c]: float(added[c]) for c in np.flatnonzero(added)}, after, proven)
