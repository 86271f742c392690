"""Weighted years of one company: drawn from a mixture, and post-stratified by their largest draw.

The largest draw of the sources that drive the tail explains most of a bad year, and its law is known.
So the years are sorted into strata by it, or by a sum that explains more, and each stratum is given its
exact probability.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.analyses.company._years import (
    CELLS_PER_HAZARD,
    ROWS,
    SCORE,
    TERMS,
    WEIGHT,
    open_books,
    play_years,
)
from netrisk.engine.run import Batch, Sampler
from netrisk.engine.stratified import KnownLaw, StratifiedSample
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import CEDED, GROSS, NET, UNPAID
from netrisk.models.checks import Array
from netrisk.sampling._proposal import Trial
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.packing import pack
from netrisk.sampling.samplers import path_cost
from netrisk.sampling.space import Space

LAWS = {"gross": GROSS, "ceded": CEDED, "unpaid": UNPAID, "net": NET}
LISTED = "every year of the table was played"

_MOST_STRATA = 64
_FEWEST_IN_STRATUM = 400  # With fewer, the bias of a stratum's ratio would show beside the error bar.
_BOOK_CELLS = 2_000_000  # The most numbers in one piece of the books.
_PADDING = 4  # A transform is so many times as long as the largest score.
_DAMPING = 24.0  # What wraps round it is damped by e to this power.
_NO_DRAWS = np.zeros((0, 0, 0))


def immortal(layout: Layout, company: str) -> Layout:
    """The layout in which a company never fails, and always pays."""
    reserves = layout.market.reserves.copy()
    reserves[layout.members([company], "company")[0]] = math.inf
    return layout.with_reserves(reserves)


def fitted(mixture: Mixture, layout: Layout) -> Mixture:
    """The mixture for a layout with other treaties, which may number the perils' streams otherwise."""
    perils = mixture.catalogue.perils.copy()
    perils["stream"] = layout.board.catalogue.perils["stream"]
    return replace(mixture, catalogue=mixture.catalogue._replace(perils=perils))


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

    def chances_above(self, space: Space, scores: Array) -> Array:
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

    key: int
    size: int
    outcomes: Array
    samples: Array | None = None  # their numbers in the batch, if any are left out
    folded: Array | None = None


class Books(NamedTuple):
    """Some years in detail, as ``open_books`` fills them. ``places`` are theirs in a sample's order."""

    places: Array
    accounts: Array
    contracts: Array
    failed: Array


class YearSampler(Sampler):
    """Its batches' extras are blocks. Given ``floors`` by row, they keep only the years above one of them."""

    first_batch = 16_384
    largest_batch = 65_536
    listed = False
    floors: dict[int, float] | None = None
    edges = np.zeros(0)

    def __init__(self, layout: Layout, company: str, mixture: Mixture, leaders: Leaders) -> None:
        self.goal, self.leaders = layout.loss_goal(NET, math.inf, company), leaders
        self.packed = pack(layout.board, fitted(mixture, layout))
        self.cost = path_cost(layout) + 10 * len(self.packed.proposal.parts)

    def trial(self) -> Trial:
        return self.packed.trial(self.goal)

    def outcomes(self, key: int, size: int, draws: Array = _NO_DRAWS) -> Array:
        found = np.empty((ROWS, size))
        play_years(self.trial(), key, self.listed, *self.leaders, found, draws)
        return found

    def sample(self, key: int, size: int) -> Batch:
        block = Block(key, size, self.outcomes(key, size))
        return Batch(np.zeros((1, 0)), self.thinned(block), size)

    def thinned(self, block: Block) -> Block:
        if self.floors is None:
            return block
        kept = np.any([block.outcomes[row] > floor for row, floor in self.floors.items()], axis=0)
        weights = np.where(kept, 0.0, block.outcomes[WEIGHT])
        strata = np.searchsorted(self.edges, block.outcomes[SCORE])
        folded = np.array([np.bincount(strata, each, len(self.edges) + 1) for each in (weights, weights**2)])
        return Block(block.key, block.size, block.outcomes[:, kept], np.flatnonzero(kept), folded)

    def thinning(self, floors: dict[int, float], edges: Array) -> "YearSampler":
        other = copy.copy(self)
        other.floors, other.edges = floors, edges
        return other


def strata_edges(outcomes: Array) -> Array:
    """Scores that part the years into strata of equal counts. Years with no leading draw have their own."""
    scores = outcomes[SCORE, outcomes[WEIGHT] > 0]
    finite = np.sort(scores[scores > -math.inf])
    count = min(len(finite) // _FEWEST_IN_STRATUM, _MOST_STRATA)
    if not count:
        return np.zeros(0)
    places = np.arange(1, count) * len(finite) // count
    edges = (finite[places - 1] + finite[places]) / 2
    ends = np.searchsorted(finite, edges, side="right")  # Equal scores stay together, and may leave few.
    edges = edges[np.diff(ends, append=len(finite)) >= _FEWEST_IN_STRATUM // 2]
    return np.r_[-math.inf, edges] if len(scores) - len(finite) >= _FEWEST_IN_STRATUM else edges


@dataclass(frozen=True, eq=False)
class Years:
    """The years of one run. ``aim`` is the row and the threshold for which its mixture was tuned."""

    sampler: YearSampler
    mixture: Mixture
    blocks: list[Block]
    edges: Array
    aim: tuple[int, float] | None = None
    warnings: tuple[str, ...] = ()
    _laws: dict[int, StratifiedSample] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def on(self, layout: Layout, company: str) -> "Years":
        """The same draws and weights, to be played again on a layout with other treaties."""
        return replace(self, sampler=YearSampler(layout, company, self.mixture, self.sampler.leaders))

    def row(self, row: int) -> Array:
        return np.concatenate([block.outcomes[row] for block in self.blocks])

    @cached_property
    def strata(self) -> Array:
        return np.searchsorted(self.edges, self.row(SCORE))

    @cached_property
    def masses(self) -> Array:
        above = self.sampler.leaders.chances_above(self.mixture.space, self.edges)
        return -np.diff(np.r_[1.0, above, 0.0])

    def weights(self) -> Array:
        """Each year's probability, in the order of the blocks. No year may have been left out."""
        law, weights = self.law(NET), np.zeros(self.size)
        weights[law.samples] = law.weights
        return weights

    def law(self, row: int) -> StratifiedSample:
        """The law of a row or, if the blocks are thinned, of the greater of it and its floor."""
        if row not in self._laws:
            self._laws[row] = self.law_of(self.row(row), row)
        return self._laws[row]

    def law_of(self, values: Array, row: int = NET) -> StratifiedSample:
        weights, floors = self.row(WEIGHT), self.sampler.floors
        if self.sampler.listed:
            return KnownLaw(values, weights, LISTED)
        if floors is None:
            return StratifiedSample(values, weights, self.strata, self.masses, self.size)
        totals, squares = np.sum([block.folded for block in self.blocks if block.folded is not None], axis=0)
        values = np.maximum(np.r_[values, np.full(len(totals), -math.inf)], floors[row])
        strata = np.r_[self.strata, np.arange(len(totals))]
        return StratifiedSample(
            values, np.r_[weights, totals], strata, self.masses, self.size, np.r_[weights**2, squares]
        )

    def books(self, law: StratifiedSample, start: int, stop: int) -> Iterator[Books]:
        """Play again the years from ``start`` to ``stop`` in a law's order, a piece at a time."""
        trial = self.sampler.trial()
        market, watched = trial.game.market, trial.game.goal.watched
        contracts = sum(
            int((each["cedent"] == watched).sum()) for each in (market.treaties, market.retrocessions)
        )
        sources, companies = len(trial.game.state.accounts), len(market.reserves)
        most = max(_BOOK_CELLS // (sources + TERMS * contracts + companies), 1)
        places = start + np.argsort(law.samples[start:stop])
        rows, first = law.samples[places], 0
        for block in self.blocks:
            low, high = np.searchsorted(rows, [first, first + block.outcomes.shape[1]])
            for at in range(low, high, most):
                piece = slice(at, min(at + most, high))
                samples = rows[piece] - first if block.samples is None else block.samples[rows[piece] - first]
                count = len(samples)
                arrays = (
                    np.empty((count, sources)),
                    np.empty((count, TERMS, contracts)),
                    np.empty((count, companies)),
                )
                open_books(trial, block.key, self.sampler.listed, samples, *arrays)
                yield Books(places[piece], *arrays)
            first += block.outcomes.shape[1]
