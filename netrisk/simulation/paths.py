"""Draw a batch of paths and read it; do so for the engine's loop; and play a finished run's paths again."""

import copy
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netrisk.engine.executors import in_order
from netrisk.engine.options import Options
from netrisk.engine.progress import progress_bar
from netrisk.engine.run import Batch, Sampler, run
from netrisk.market.build.game import Board
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import DEFICIT, Game, Goal
from netrisk.models.checks import Array
from netrisk.sampling._proposal import Trial
from netrisk.sampling.mixture import Mixture
from netrisk.sampling.packing import pack
from netrisk.sampling.samplers import path_cost
from netrisk.simulation._playing import play_paths
from netrisk.simulation.readings import Reading

PIECE_CELLS = 2_000_000
"""The most values in one batch or piece, which then takes 16 MB."""

_PIECE_DRAWS = 8_000_000  # A piece costs no more than about this, so that the bar moves and Ctrl-C is heard.


class Played(NamedTuple):
    """The paths that a reading kept: their numbers, likelihood ratios, periods played and values."""

    samples: Array
    weights: Array
    periods: Array
    values: Array  # [path, world, period, column]


def whole_paths(layout: Layout) -> Goal:
    """The goal of a reading that needs none."""
    return layout.loss_goal(DEFICIT, 0.0)


class Player:
    """A mixture on a layout, which may have other reserves and treaties than it was tuned for.

    It holds arrays only, so it pickles cheaply. If ``listed``, the only random source is a year table, and a
    sample is the number of one of its years.
    """

    def __init__(self, layout: Layout, mixture: Mixture, listed: bool = False) -> None:
        perils = mixture.catalogue.perils.copy()
        perils["stream"] = layout.board.catalogue.perils["stream"]  # Other treaties number them otherwise.
        self.packed = pack(
            layout.board, replace(mixture, catalogue=mixture.catalogue._replace(perils=perils))
        )
        self.listed = listed
        self.is_plain = all(each.is_nominal and not each.guard for each in mixture.components)
        proposal = self.packed.proposal  # A path costs what it does in ``MixtureSampler``.
        self.cost = path_cost(layout) * (1 + len(proposal.owned)) + 30 * int(proposal.products["size"].sum())
        self.cost += 6 * len(proposal.parts) + len(proposal.choices) + 5 * len(proposal.tilts)

    def on(self, board: Board) -> "Player":
        """The same mixture on a changed copy of its own board."""
        other = copy.copy(self)
        other.packed = self.packed._replace(board=board)
        return other

    def trial(self, goal: Goal, fund_cap: float | None = None) -> Trial:
        """Fresh buffers for one thread."""
        packed = self.packed
        if fund_cap is not None:
            market = packed.board.market._replace(fund_cap=float(fund_cap))
            packed = packed._replace(board=packed.board._replace(market=market))
        return packed.trial(goal)

    def play(
        self, reading: Reading, key: int, samples: int | Array, weighs: bool = True, fills: bool = False
    ) -> Played:
        """Read some of a batch's samples, or the first so many.

        A sample that the mixture draws with the weight 0 is left out, or if ``fills`` is a plain path.
        """
        return self._play(self.trial(reading.goal, reading.fund_cap), reading, key, samples, weighs, fills)

    def _play(
        self, trial: Trial, reading: Reading, key: int, samples: int | Array, weighs: bool, fills: bool
    ) -> Played:
        numbers = np.arange(samples) if isinstance(samples, int) else np.ascontiguousarray(samples, np.int64)
        size = len(numbers)
        found = Played(
            np.empty(size, np.int32),
            np.empty(size),
            np.empty(size, np.int32),
            np.empty((size, *reading.shape)),
        )
        request = reading.request._replace(
            listed=self.listed, weighs=weighs and not self.is_plain, fills=fills
        )
        count = play_paths(trial, request, key, numbers, *found)
        if count < size // 2:  # A view would keep all the room alive.
            return Played(*(each[:count].copy() for each in found))
        return Played(*(each[:count] for each in found))

    def game(self, goal: Goal, key: int, sample: int) -> Game:
        """A game that holds the losses of one sample."""
        trial = self.trial(goal)
        self._play(trial, Reading(goal, []), key, np.array([sample]), False, True)
        return trial.game


class Reader(Sampler):
    """Draws paths for the engine's loop. A subclass says in ``batch`` what it makes of the kept ones."""

    def __init__(self, layout: Layout, mixture: Mixture, reading: Reading) -> None:
        self.player, self.reading = Player(layout, mixture), reading
        worlds = reading.shape[0]
        self.cost = self.player.cost * (1 + (worlds - 1) / 2)
        most = 4 * Sampler.largest_batch if reading.gates else Sampler.largest_batch  # Few may be kept.
        self.largest_batch = max(min(PIECE_CELLS // math.prod(reading.shape), most), 64)

    def batch(self, played: Played) -> tuple[Array, Any]:
        """The columns [quantity, path] to tally, by default the weights, and the batch's extra or None."""
        return played.weights[None], None

    def sample(self, key: int, size: int) -> Batch:
        return Batch(*self.batch(self.player.play(self.reading, key, size)), size)


class _Keeper(Reader):
    """Its extras are what each batch has kept."""

    may_be_hopeless = False

    def batch(self, played: Played) -> tuple[Array, Any]:
        return played.weights[None], played


def pilot_run(
    layout: Layout, mixture: Mixture, reading: Reading, settings: Options, number: int, size: int
) -> tuple[int, Array, Array]:
    """A pilot of at most so many paths: its size, the weights of those kept, and their [path, column]."""
    state = run(_Keeper(layout, mixture, reading), settings.pilot(number, size))
    weights = np.concatenate([played.weights for played in state.extras])
    return state.tally.count, weights, np.concatenate([played.values[:, 0, 0] for played in state.extras])


def _piece(shared: tuple[Player, Reading, bool], key: int, samples: Array, places: Array) -> Played:
    player, reading, weighs = shared
    return player.play(reading, key, samples, weighs, fills=True)._replace(samples=places)


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of a finished run, numbered in the order of its ``jobs``: each batch's key and size."""

    layout: Layout
    mixture: Mixture
    jobs: tuple[tuple[int, int], ...]
    settings: Options
    listed: bool = False

    @cached_property
    def player(self) -> Player:
        return Player(self.layout, self.mixture, self.listed)

    @cached_property
    def firsts(self) -> Array:
        """The number of each batch's first path, and then the number of paths."""
        return np.cumsum([0, *(size for _, size in self.jobs)])

    @property
    def size(self) -> int:
        return int(self.firsts[-1])

    def _parts(self, most: int, numbers: Array | None) -> Iterator[Any]:
        """A key, some of its batch's samples, and their places among the ``numbers``."""
        ends = self.firsts if numbers is None else np.searchsorted(numbers, self.firsts)
        for (key, _), first, low, high in zip(self.jobs, self.firsts, ends, ends[1:], strict=False):
            for at in range(low, high, most):
                places = np.arange(at, min(at + most, high))
                yield key, (places if numbers is None else numbers[places]) - first, places

    def pieces(
        self, reading: Reading, numbers: Array | None = None, weighs: bool = False
    ) -> Iterator[Played]:
        """Play all the paths again, or those with some rising ``numbers``, a piece at a time.

        The reading has no gates. A piece's ``samples`` are its places among the paths that were asked for.
        """
        settings = self.settings.later()
        most = min(PIECE_CELLS / math.prod(reading.shape), _PIECE_DRAWS / self.player.cost)
        parts = self._parts(max(int(most), 1), numbers)
        found = in_order(_piece, (self.player, reading, weighs), parts, settings.workers, settings.executor)
        total = self.size if numbers is None else len(numbers)
        with closing(found), progress_bar(settings, total, None, " paths") as bar:
            for played in found:
                bar.update(len(played.samples))
                yield played

    def read(self, reading: Reading, numbers: Array | None = None) -> Array:
        """All of ``pieces`` in one array [path, world, period, column]."""
        found = np.empty((self.size if numbers is None else len(numbers), *reading.shape))
        for played in self.pieces(reading, numbers):
            found[played.samples[0] : played.samples[-1] + 1] = played.values
        return found

    def ratios(self) -> Array:
        """Each path's likelihood ratio. It takes only the draws, so no period is played."""
        if self.player.is_plain and not self.listed:
            return np.ones(self.size)
        reading = Reading(whole_paths(self.layout)._replace(periods=0), [])
        return np.concatenate([played.weights for played in self.pieces(reading, weighs=True)])

    def game(self, number: int) -> Game:
        """A game that holds the losses of one path."""
        batch = int(np.searchsorted(self.firsts, number, side="right")) - 1
        return self.player.game(whole_paths(self.layout), self.jobs[batch][0], number - self.firsts[batch])

    def __getstate__(self) -> dict[str, Any]:
        """An executor does not pickle."""
        return vars(self) | {"settings": replace(self.settings, executor=None)}
