"""Weighted years of one company: drawn from a mixture, and post-stratified by their largest draw.

The largest draw of the sources that drive the tail explains most of a bad year, and its law is known.
So the years are sorted into strata by it, or by a sum that explains more, and each stratum is given its
exact probability.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Run, Sampler, run
from netrisk.engine.tally import Tally
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.rules import _records as records
from netrisk.models.checks import Array
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.space import Space
from netrisk.simulation import _playing as figures
from netrisk.simulation._playing import CELLS_PER_HAZARD
from netrisk.simulation.paths import Paths, Player
from netrisk.simulation.readings import Column, Reading, Term, each

NET, GROSS, CEDED, UNPAID, TOTAL, EVENT_GROSS, EVENT_NET = ROWS = tuple(range(7))
"""The rows of a company's year: its losses, the fall in its reserve, and its largest loss from one event."""
MEASURES = {
    NET: records.NET,
    GROSS: records.GROSS,
    CEDED: records.CEDED,
    UNPAID: records.UNPAID,
    TOTAL: records.FALL,
}
LISTED = "every year of the table was played"

FEWEST_YEARS = 32_768
"""A run to ``rel_error`` takes at least so many, for the sake of the laws at which it is not aimed."""
LARGE_MARKET, FEWEST_IN_LARGE_MARKET = 100, 4096
"""With more companies a year costs so much that a run takes only these, and tuning is kept short."""
MOST_WHOLE = 1_048_576
"""So many years are kept whole. Of any further ones only those in a law's tail need be."""
MOST_KEPT = 48_000_000
"""A run stops once it has kept so many numbers, which take about 400 MB."""
FLOOR = 4.0
"""Thinning keeps this multiple of the tail's chance."""
HUGE = 1e140
"""A year with a larger loss is dropped, so that squares stay in range. Its weight is next to nothing."""

_TERMS = {row: Term(figures.MEASURE, measure) for row, measure in MEASURES.items()}
_TERMS |= {EVENT_GROSS: Term(figures.LARGEST_GROSS), EVENT_NET: Term(figures.LARGEST_NET)}
_MOST_STRATA = 64
_FEWEST_IN_STRATUM = 400  # With fewer, the bias of a stratum's ratio would show beside the error bar.
_PADDING = 4  # A transform is so many times as long as the largest score.
_DAMPING = 24.0  # What wraps round it is damped by e to this power.


def _log_generating(space: Space, source: int, rest: Array) -> Array:
    """log E[(1 − rest)^N], where N is a source's count over the horizon."""
    means, excesses, found = space.means[source], space.excesses[source], np.zeros_like(rest)
    for excess in np.unique(excesses[means > 0]):
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = rest if excess == 0 else np.log1p(excess * rest) / excess
        found -= means[excesses == excess].sum() * rates
    return found


class Leaders(NamedTuple):
    """The sources that drive the tail. A year's *score* is their largest hazard, each less its offset.

    A lone leader may have ``points``, a whole number for each cell of hazard. The score is then the sum of
    its draws' points, but no more than those of the last cell.
    """

    sources: Array = np.zeros(0, np.int64)
    offsets: Array = np.zeros(0)
    points: Array = np.zeros(0)

    @property
    def columns(self) -> list[Column]:
        """What must be read of a year to score it."""
        return each(figures.POINTS if len(self.points) else figures.TOP_HAZARD, self.sources.tolist())

    def scores(self, read: Array) -> Array:
        """From those columns, as [year, leader]."""
        found = np.full(len(read), -math.inf)
        for column, offset in zip(read.T, self.offsets, strict=True):
            np.maximum(found, column - offset, out=found)
        return found

    def masses(self, space: Space, edges: Array) -> Array:
        """The probability of each of the strata that some scores part."""
        return -np.diff(np.r_[1.0, self._chances_above(space, edges), 0.0])

    def _chances_above(self, space: Space, scores: Array) -> Array:
        """That a year's score exceeds each of these, from the counts' generating functions."""
        if len(self.points):
            return self._tails_of_sum(space)[scores.astype(np.intp)]
        log_below = np.zeros(len(scores))
        for source, offset in zip(self.sources, self.offsets, strict=True):
            log_below += _log_generating(space, source, np.exp(-np.maximum(scores + offset, 0.0)))
        return -np.expm1(log_below)

    def _tails_of_sum(self, space: Space) -> Array:
        """The chance of a score above each whole number: a compound sum, by Fourier transform."""
        most = int(self.points[-1])
        cells = -np.diff(np.exp(-np.arange(len(self.points)) / CELLS_PER_HAZARD), append=0.0)
        damping = np.exp(-_DAMPING * np.arange(most + 1) / (_PADDING * most))
        draw = np.fft.rfft(np.bincount(self.points.astype(np.intp), cells) * damping, _PADDING * most)
        total = np.fft.irfft(np.exp(_log_generating(space, self.sources[0], 1 - draw)))
        masses = np.maximum(total[:most] / damping[:most], 0.0)
        return np.r_[np.maximum(1 - masses.cumsum(), 0.0), 0.0]


class Block(NamedTuple):
    """The years of one batch that are kept, and [sum of weights or of their squares, stratum] of the rest."""

    size: int
    samples: Array
    weights: Array
    scores: Array
    values: Array  # [year, row]
    folded: Array | None = None


def rows_from(first: int) -> list[int]:
    """All the rows, with the one at which a run is aimed in front."""
    return [first, *(row for row in ROWS if row != first)]


def year_reading(layout: Layout, company: str, rows: Sequence[int], more: Sequence[Column] = ()) -> Reading:
    """A column for each of some rows of a company's year, and then some more."""
    goal = layout.loss_goal(MEASURES[NET], math.inf, company)
    return Reading(goal, [*([_TERMS[row]] for row in rows), *more], most=HUGE)


def strata_edges(scores: Array) -> Array:
    """Scores that part the years into strata of equal counts. Years with no leading draw have their own."""
    finite = np.sort(scores[scores > -math.inf])
    count = min(len(finite) // _FEWEST_IN_STRATUM, _MOST_STRATA)
    if not count:
        return np.zeros(0)
    places = np.arange(1, count) * len(finite) // count
    edges = (finite[places - 1] + finite[places]) / 2
    ends = np.searchsorted(finite, edges, side="right")  # Equal scores stay together, and may leave few.
    edges = edges[np.diff(ends, append=len(finite)) >= _FEWEST_IN_STRATUM // 2]
    return np.r_[-math.inf, edges] if len(scores) - len(finite) >= _FEWEST_IN_STRATUM else edges


class Plan(NamedTuple):
    """How to draw years. ``aim`` is the row and the threshold for which the mixture is tuned."""

    mixture: Mixture
    leaders: Leaders = Leaders()
    aim: tuple[int, float] | None = None
    listed: bool = False
    broad: bool = False  # It plants in every source that matters to any row.


@dataclass(frozen=True, eq=False)
class Years:
    """The years of one run, with some ``rows`` of each.

    Given ``floors`` by row, the blocks keep only the years above one of them. ``paths`` is there once the run
    has ended.
    """

    plan: Plan
    rows: Sequence[int]
    blocks: tuple[Block, ...] = ()
    edges: Array | None = None  # of the strata, once enough years have been drawn to fix them
    floors: dict[int, float] | None = None
    paths: Paths = field(default=None, kw_only=True)  # type: ignore[assignment]
    warnings: tuple[str, ...] = ()
    _laws: dict[int, WeightedLaw] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def kept(self) -> int:
        return sum(len(block.samples) for block in self.blocks)

    @property
    def plain(self) -> float:
        """About how many of the years came from the model's own law."""
        return self.size * sum(each.share for each in self.plan.mixture.components if each.is_nominal)

    def row(self, row: int) -> Array:
        column = self.rows.index(row)
        return np.concatenate([block.values[:, column] for block in self.blocks])

    @cached_property
    def numbers(self) -> Array:
        """Each kept year's number among the paths."""
        firsts = np.cumsum([0, *(block.size for block in self.blocks)])
        return np.concatenate([first + b.samples for first, b in zip(firsts, self.blocks, strict=False)])

    @cached_property
    def _edges(self) -> Array:
        if self.edges is not None:
            return self.edges
        return strata_edges(np.concatenate([block.scores[block.weights > 0] for block in self.blocks]))

    @cached_property
    def weighting(self) -> Weighting:
        """Of the kept years and then, if any are left out, of one outcome for those of each stratum."""
        weights = np.concatenate([block.weights for block in self.blocks])
        if self.plan.listed:
            return Weighting.known(weights, LISTED)
        if not len(self._edges) and self.floors is None:
            return Weighting.stratified(weights, self.size)
        strata = np.searchsorted(self._edges, np.concatenate([block.scores for block in self.blocks]))
        masses = self.plan.leaders.masses(self.plan.mixture.space, self._edges)
        if self.floors is None:
            return Weighting.stratified(weights, self.size, strata, masses)
        totals, squares = np.sum([block.folded for block in self.blocks if block.folded is not None], axis=0)
        strata, roots = np.r_[strata, np.arange(len(totals))], np.r_[weights, np.sqrt(squares)]
        return Weighting.stratified(np.r_[weights, totals], self.size, strata, masses, roots)

    def law(self, row: int) -> WeightedLaw:
        """The law of a row or, if the blocks are thinned, of the greater of it and its floor."""
        if row not in self._laws:
            values = self.row(row)
            if self.floors is not None:
                values = np.maximum(np.r_[values, np.full(len(self._edges) + 1, -math.inf)], self.floors[row])
            self._laws[row] = WeightedLaw(values, self.weighting)
        return self._laws[row]

    def _thinned(self, block: Block) -> Block:
        if self.floors is None:
            return block
        kept = np.zeros(len(block.samples), bool)
        for row, floor in self.floors.items():
            kept |= block.values[:, self.rows.index(row)] > floor
        weights, strata = np.where(kept, 0.0, block.weights), np.searchsorted(self._edges, block.scores)
        folded = np.array([np.bincount(strata, each, len(self._edges) + 1) for each in (weights, weights**2)])
        parts = block.samples[kept], block.weights[kept], block.scores[kept], block.values[kept]
        return Block(block.size, *parts, folded)

    def extended(self, block: Block) -> "Years":
        longer = replace(self, blocks=(*self.blocks, self._thinned(block)))
        if self.edges is None and longer.size >= FEWEST_YEARS:
            return replace(longer, edges=longer._edges)
        return longer

    def tails(self, chance: float) -> "Years":
        """The same run, keeping only the years in the tail of some law."""
        floors = {row: self.law(row)._at(chance) for row in self.rows if row in MEASURES}
        thin = replace(self, edges=self._edges, floors=floors)
        return replace(thin, blocks=tuple(map(thin._thinned, self.blocks)))

    def again(
        self, reading: Reading, law: WeightedLaw, start: int, stop: int
    ) -> Iterator[tuple[Array, Array]]:
        """Read the years from ``start`` to ``stop`` in a law's order, as pieces for that law's ``means``."""
        places = start + np.argsort(law.samples[start:stop])
        places = places[law.samples[places] < len(self.numbers)]
        for played in self.paths.pieces(reading, self.numbers[law.samples[places]]):
            yield places[played.samples], played.values[:, 0, 0].T


class YearSampler(Sampler):
    """Draws the same years in one or more layouts, until the value at risk of the first row is known well.

    Its extras are each layout's ``Years``. With ``thins``, a long run of one layout adds those of its tails.
    """

    sorts, may_be_hopeless = True, False
    fewest, first_batch, largest_batch = FEWEST_YEARS, 8192, 65_536

    def __init__(
        self,
        layouts: Sequence[Layout],
        company: str,
        plan: Plan,
        level: float,
        rows: Sequence[int] = ROWS,
        thins: bool = False,
    ) -> None:
        self.players = [Player(layout, plan.mixture, plan.listed) for layout in layouts]
        self.readings = [
            replace(year_reading(layout, company, rows, plan.leaders.columns), points=plan.leaders.points)
            for layout in layouts
        ]
        self.plan, self.level, self.rows, self.thins = plan, level, tuple(rows), thins
        self.cost = sum(player.cost for player in self.players)
        if len(layouts[0].names) > LARGE_MARKET:
            self.fewest, self.first_batch = FEWEST_IN_LARGE_MARKET, Sampler.first_batch

    def blocks(self, key: int, size: int) -> list[Block]:
        found, count = [], len(self.rows)
        for player, reading in zip(self.players, self.readings, strict=True):
            played = player.play(reading, key, size, fills=True)
            values = played.values[:, 0, 0]
            scores = self.plan.leaders.scores(values[:, count:])
            found.append(Block(size, played.samples, played.weights, scores, values[:, :count]))
        return found

    def sample(self, key: int, size: int) -> Batch:
        return Batch(np.zeros((1, 0)), self.blocks(key, size), size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        if self.thins and extras and extras[0].size >= MOST_WHOLE:
            tails = extras[1] if len(extras) > 1 else extras[0].tails(min(FLOOR * (1 - self.level), 1.0))
            return [extras[0], tails.extended(extra[0])]
        earlier = extras or [Years(self.plan, self.rows)] * len(extra)
        return [years.extended(block) for years, block in zip(earlier, extra, strict=True)]

    def error(self, state: Run) -> float:
        return max(_error(years, self.level) for years in state.extras[-len(self.players) :])

    def is_full(self, state: Run) -> bool:
        return sum(years.kept for years in state.extras) * (len(self.rows) + 4) > MOST_KEPT


def _error(years: Years, level: float) -> float:
    """The relative error of the first row's value at risk."""
    row = years.rows[0]
    law = years.law(row)
    found = law.quantile(level)
    scale = abs(found.value)
    if row == TOTAL:  # Premiums can bring it near 0, so its distance from an ordinary year counts too.
        scale = max(scale, found.value - law._at(0.5))
    return math.inf if found.warnings else found.std_error / (scale or float(np.abs(law.values).max()) or 1.0)


def draw_years(
    layouts: Sequence[Layout],
    company: str,
    plan: Plan,
    level: float,
    settings: Options,
    rows: Sequence[int] = ROWS,
    thins: bool = False,
) -> list[Years]:
    """The extras of a ``YearSampler``'s run. The company always pays in each layout."""
    sampler = YearSampler(layouts, company, plan, level, rows, thins)
    if plan.listed:
        size = len(plan.mixture.catalogue.cells)
        state = Run(Tally.of(np.zeros((1, 0)), size), 1, sampler.gather([], sampler.blocks(0, size)))
        state = replace(state, jobs=((0, size),))
    else:
        state = run(sampler, settings)
    found = []
    for k, years in enumerate(state.extras):
        layout, jobs = layouts[min(k, len(layouts) - 1)], state.jobs[: len(years.blocks)]
        finished = replace(years, paths=Paths(layout, plan.mixture, jobs, settings, plan.listed))
        finished = replace(finished, warnings=state.warnings)
        finished._laws.update(years._laws)
        found.append(finished)
    return found
