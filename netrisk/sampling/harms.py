"""The gauge, which has the rulebook measure margins and harms, and the curves that it traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.models.checks import Array
from netrisk.sampling._harms import POINT, PROBE, SMALL, Tracing, trace_harms
from netrisk.sampling._routes import HIGHEST_COST, JUMP
from netrisk.sampling.jobs import in_parts
from netrisk.sampling.routes import Element, Elements, Tightener, element_rows
from netrisk.sampling.space import Space

GOAL = -1
"""The number of the goal's own margin, beside the companies'."""
LADDER = np.array([0.01, 1.0, 3.0, 7.0, 15.0, 30.0, 70.0, 200.0, HIGHEST_COST])
"""The hazards at which a curve is first measured."""
FEWEST_POINTS, MOST_POINTS = 20, 120
AFFORDABLE_DRAWS = 4e8  # The work of one tracing, beyond the fewest points: about a second.
_USUAL_POINTS = 30


class Reading(NamedTuple):
    """A route over the ordinary path: its ``margins`` [period, margin], and its draws."""

    margins: Array
    starts: Array
    hazards: Array

    def totals(self, curves: Sequence["Curve"]) -> Array:
        """The harm of some sources' draws up to each period's end, if each did what its curve says."""
        found = np.zeros(len(self.margins))
        for curve in curves:
            starts = self.starts[curve.source]
            harms = curve.at(self.hazards[starts[0] : starts[-1]])
            found += np.concatenate([[0.0], harms.cumsum()])[starts[1:] - starts[0]]
        return found


@dataclass(frozen=True, eq=False)
class Curve:
    """The harm that one draw of a source does to one margin, of about the size ``scale``. It never falls."""

    source: int
    hazards: Array
    harms: Array
    scale: float

    @cached_property
    def _logs(self) -> Array:
        return np.log(self.harms + SMALL * self.scale)

    def at(self, hazards: Array) -> Array:
        return np.maximum(np.exp(np.interp(hazards, self.hazards, self._logs)) - SMALL * self.scale, 0.0)

    def hazards_for(self, harms: Array) -> Array:
        """The least hazards that do these harms: 0 if any does, and infinity if none does."""
        logs = np.log(harms + SMALL * self.scale)
        high = np.searchsorted(self._logs, logs)
        low, inside = np.maximum(high - 1, 0), np.minimum(high, len(self.hazards) - 1)
        along = (logs - self._logs[low]) / np.maximum(self._logs[inside] - self._logs[low], 1e-300)
        found = self.hazards[low] + np.clip(along, 0, 1) * (self.hazards[inside] - self.hazards[low])
        return np.where(high == 0, 0.0, np.where(high > inside, np.inf, found))


class Trace(NamedTuple):
    """One draw's ``harms`` [point, column] to the margins ``columns``, at rising hazards."""

    source: int
    hazards: Array
    columns: Array
    harms: Array

    def curve(self, column: int, scale: float) -> Curve:
        return rising(self.source, self.hazards, self.harms[:, self.columns == column][:, 0], scale)

    def at(self, hazards: Array, scales: Array) -> Array:
        """[hazard, column]: all the harms, interpolated as a curve's are. ``scales`` are by margin."""
        shift = SMALL * scales[self.columns]
        places = np.interp(hazards, self.hazards, np.arange(len(self.hazards)))
        low = np.minimum(places.astype(int), len(self.hazards) - 2)
        along, logs = (places - low)[:, None], np.log(self.harms + shift)
        return np.exp((1 - along) * logs[low] + along * logs[low + 1]) - shift


def rising(source: int, hazards: Array, harms: Array, scale: float) -> Curve:
    """The curve midway between the nearest ones that never fall, above and below the harms."""
    above, below = np.maximum.accumulate(harms), np.minimum.accumulate(harms[::-1])[::-1]
    return Curve(source, hazards, above / 2 + below / 2, scale)


class Gauge:
    """It reads the ordinary path with some elements on top, and without the sources that are ``absent``."""

    def __init__(self, tightener: Tightener, space: Space, settings: Options) -> None:
        self.tightener, self.space, self.settings = tightener, space, settings
        self.ordinary = self.read([])
        first = np.append(tightener.board.market.reserves - tightener.goal.floors, tightener.goal.threshold)
        sizes = np.maximum(np.abs(self.ordinary.margins).min(axis=0), 0.05 * np.abs(first))
        self.scales = np.where(sizes > 0, sizes, np.abs(first[:GOAL]).min() or 1.0)

    def read(self, elements: Elements, absent: Sequence[int] | Array = ()) -> Reading:
        nothing = np.zeros((0, 0), np.int64)
        job = _Job(self.tightener, elements, absent, np.zeros(0, PROBE), nothing, np.zeros(0), LADDER, 0)
        margins, draws = _played(job, 0, 0).margins, self.tightener.buffers().game.draws
        return Reading(margins, draws.starts.copy(), draws.hazards[: draws.starts[-1, -1]].copy())

    def trace(
        self,
        elements: Elements,
        sources: Sequence[int],
        columns: Sequence[Sequence[int]] | Array,
        *,
        absent: Sequence[int] | Array = (),
        periods: Sequence[int] | None = None,
        at: Array | None = None,
        stretches: Array | float = 1.0,
    ) -> list[Trace]:
        """Each source's harms to its row of ``columns``, for a draw in its last period or in ``periods``.

        With ``at``, they are measured only at those hazards, times each source's stretch.
        The last are left out if the budget is spent.
        """
        if not len(sources):
            return []
        probes = np.empty(len(sources), PROBE)
        probes["source"], probes["stretch"] = sources, stretches
        probes["period"] = self.space.last_periods[sources] if periods is None else periods
        work = self.tightener.path_cost * len(probes)
        points = int(np.clip(AFFORDABLE_DRAWS / work, FEWEST_POINTS, MOST_POINTS)) if at is None else len(at)
        rows, ladder = np.array(columns, np.int64), LADDER if at is None else at
        job = _Job(self.tightener, elements, absent, probes, rows, self.scales, ladder, points)
        parts = in_parts(_played, job, len(probes), work * min(points, _USUAL_POINTS), self.settings)
        return [self._tidied(part, k) for part in parts for k in range(len(part.probes))]

    def _tidied(self, tracing: Tracing, k: int) -> Trace:
        source, hazards = int(tracing.probes["source"][k]), tracing.points["hazard"][k]
        order = np.argsort(hazards)[: np.count_nonzero(~np.isnan(hazards))]
        harms = tracing.harms[k, order]
        if self.space.fixed[source]:  # The draw has taken the place of an ordinary one.
            harms = harms - harms[0]
        return Trace(source, hazards[order], tracing.columns[k], np.maximum(harms, 0.0))


class _Job(NamedTuple):
    tightener: Tightener
    elements: Elements
    absent: Sequence[int] | Array
    probes: Array
    columns: Array
    scales: Array
    ladder: Array
    points: int


def _played(job: _Job, start: int, stop: int) -> Tracing:
    search = job.tightener.buffers(absent=job.absent)
    shape = search.game.goal.periods, len(search.game.market.reserves) + 1
    points = np.zeros((stop - start, job.points), POINT)
    points["hazard"] = np.nan
    tracing = Tracing(
        probes=job.probes[start:stop],
        columns=job.columns[start:stop],
        scales=job.scales,
        ladder=job.ladder,
        margins=np.empty(shape),
        now=np.empty(shape),
        points=points,
        harms=np.empty((*points.shape, job.columns.shape[1])),
    )
    trace_harms(search, element_rows([Element(0, 0, JUMP, 0.0), *job.elements]), tracing)
    return tracing
