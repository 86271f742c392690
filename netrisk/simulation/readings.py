"""What to write down of each path, in which worlds, and which paths to keep."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.market.build.game import Board
from netrisk.market.rules._records import Goal
from netrisk.models.checks import Array
from netrisk.simulation._playing import FIRST_RUNNING, HORIZON, TERM, Request


class Term(NamedTuple):
    """A multiple of one figure of ``_playing``, for the company, contract or source numbered ``at``."""

    figure: int
    at: int = 0
    factor: float = 1.0


Column = Sequence[Term]
"""A column is the sum of its terms."""


def each(figure: int, numbers: Iterable[int]) -> list[Column]:
    """A column of one figure for each of some companies, contracts or sources."""
    return [[Term(figure, number)] for number in numbers]


@dataclass(frozen=True, eq=False)
class Worlds:
    """What-ifs in which the same path is played: [world, company] of reserves, and of who always pays."""

    reserves: Array
    always_pays: Array

    @classmethod
    def of(cls, boards: Iterable[Board]) -> "Worlds":
        """From boards that differ in nothing else."""
        markets = [board.market for board in boards]
        return cls(np.array([m.reserves for m in markets]), np.array([m.always_pays for m in markets]))

    def __len__(self) -> int:
        return len(self.reserves)


@dataclass(frozen=True, eq=False)
class Reading:
    """It gives ``values[path, world, period, column]``, with one world and one period unless more are asked.

    Attributes
    ----------
    goal
        It says what ``MET`` means, and whose accounts are kept by source.
    by_period
        Write every column at the end of each period. The path must then run to the horizon.
    stop
        HORIZON, AT_GOAL or WITH_FIRST.
    gates, least
        Keep only the paths whose column 0 is at least ``least`` in one of the first ``gates`` worlds. Only
        those are played in the other worlds. With no gates, all are kept.
    most
        A path with a value that is not below this gets the weight 0, and all its values become 0.
    fund_cap
        The guarantee fund's yearly cap, in place of the model's.
    points
        The table for the figure POINTS.
    """

    goal: Goal
    columns: Sequence[Column]
    worlds: Worlds | None = None
    by_period: bool = False
    stop: int = HORIZON
    gates: int = 0
    least: float = 1.0
    most: float = math.inf
    fund_cap: float | None = None
    points: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one path's values."""
        worlds = 1 if self.worlds is None else len(self.worlds)
        return worlds, self.goal.periods if self.by_period else 1, max(len(self.columns), 1)

    @cached_property
    def request(self) -> Request:
        rows = [(t.factor, t.figure, t.at, k) for k, column in enumerate(self.columns) for t in column]
        terms = np.array(rows, TERM)
        is_running = terms["figure"] >= FIRST_RUNNING
        worlds = self.worlds or Worlds(np.zeros((0, 0)), np.zeros((0, 0), bool))
        return Request(
            terms=terms[~is_running],
            running=terms[is_running],
            leading=int(np.count_nonzero(terms["column"][~is_running] == 0)),
            reserves=np.ascontiguousarray(worlds.reserves, float),
            always_pays=np.ascontiguousarray(worlds.always_pays, bool),
            points=np.ascontiguousarray(self.points, float),
            stop=int(self.stop),
            gates=int(self.gates),
            least=float(self.least),
            most=float(self.most),
            listed=False,
            weighs=False,
            fills=False,
        )
