"""A portfolio as arrays for the compiled draw, split into big names and small ones for a threshold."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from netrisk.compiled._lanes import LANES, padded
from netrisk.engine._random import new_stream
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.portfolio import CreditPortfolio, latent_law
from netrisk.problems.credit._defaults import FIXED, TABLE_STEP, TIE, WIDTH, Aim, Book, Room, Severities
from netrisk.problems.credit.severities import binned

_CELLS = 120  # It has many divisors, so that equal names that add up to the threshold do so on the lattice.
_BIG_FIXED, _BIG_RANDOM = 1 / 16, 1 / 6
"""A name is big if it can lose this share of the threshold. A random loss leaves fewer gaps to fall in."""
_MOST_TERMS = 640  # The lattice's work for a sample: 1 for each fixed loss, and a block for each random one.
_FINEST_GRAIN = 1e-6  # Relative to the largest amount. A finer common divisor counts as none.


@functools.lru_cache(maxsize=8)
def _odds_table(df: float) -> Array:
    steps = np.arange(20_000 if math.isinf(df) else 70_000)
    hazards = latent_law(df).hazard(np.expm1(TABLE_STEP * steps))
    return np.maximum(-hazards - np.log(-np.expm1(-hazards)), -1000)


def _grain(amounts: Array) -> float:
    """The largest amount of which all are whole multiples, or 0 if there is none to speak of."""
    floor, grain = _FINEST_GRAIN * amounts.max(), float(amounts.min())
    while grain > floor:
        rests = np.abs(amounts - grain * np.round(amounts / grain))
        if rests.max() < 1e-3 * floor:
            return grain
        grain = float(rests[rests >= 1e-3 * floor].min())
    return 0.0


def _simplest_axes(loadings: Array) -> Array:
    """Loadings on as few normal factors as will do, turned so that each obligor leans on few (varimax).

    The losses' law is the same, and sectors that are independent then lie along the axes.
    """
    if np.count_nonzero(loadings) <= loadings.size / 2:
        return loadings
    values, vectors = np.linalg.eigh(loadings.T @ loadings)
    loadings = loadings @ vectors[:, values > 1e-14 * values.max()]
    rows = loadings[:: len(loadings) // 2000 + 1]
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((rows.shape[1],) * 2))[0]
    for _ in range(40 if len(turn) > 1 else 0):
        turned = rows @ turn
        left, _, right = np.linalg.svd(rows.T @ turned**3)
        turn = left @ right
    return loadings @ turn


@dataclass(frozen=True)
class Plan:
    """How to draw the defaults. Without a threshold to aim at, they are drawn plainly."""

    book: Book
    severities: Severities
    threshold: float
    aim: Aim
    steered: bool
    groups: Array  # [column of the book]: its group, or -1 for padding

    def room(self) -> Room:
        odds, lifts, firsts, seconds, chances, draws, parts = np.zeros((7, len(self.book.sizes)))
        outlook = np.ones((self.book.big + 1, 2 * WIDTH))
        bins = np.zeros(LANES)
        return Room(new_stream(), odds, lifts, firsts, seconds, chances, draws, parts, bins, outlook)

    @property
    def cost(self) -> float:
        """The time of a sample, in draws of about 2 nanoseconds."""
        book = self.book
        cost = 40 + book.small * (4 + len(book.loadings) / 8) + 25 * np.sum(book.sizes > 1)
        if not self.steered:
            return float(cost)
        twists = (5 if book.random else 1.5) * (16 if book.big else 5)
        terms = np.where(book.law[book.small : book.small + book.big] == FIXED, 20, 300).sum()
        return float(cost + 200 + twists * book.small + terms)


class Groups:
    """A portfolio's identical obligors in groups, with money in a unit near the largest exposure."""

    def __init__(self, portfolio: CreditPortfolio) -> None:
        if not isinstance(portfolio, CreditPortfolio):
            raise InputError(f"portfolio must be a netrisk.CreditPortfolio, not {type(portfolio).__name__}")
        self.factor_df, self.table = portfolio.factor_df, _odds_table(portfolio.idiosyncratic_df)
        numbers: dict[Distribution, int] = {}
        law, amounts = np.full(len(portfolio.exposure), FIXED), portfolio.exposure.copy()
        for j, given in enumerate(portfolio.loss_given_default):
            if isinstance(given, Distribution):
                law[j] = numbers.setdefault(given, len(numbers))
            else:
                amounts[j] *= given
        self.severities = binned(list(numbers))
        most = amounts * np.where(law == FIXED, 1, self.severities.uppers[law, -1])
        self.most_loss = float(most.sum())
        self.unit = 2.0 ** math.ceil(math.log2(amounts.max() or 1))
        scaled = np.column_stack([portfolio.loadings, portfolio.default_level])
        scaled /= portfolio.idiosyncratic_scale[:, None]
        rows = np.column_stack([scaled, law, amounts / self.unit])[most > 0]
        rows, members, self.sizes = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
        self.group_of = np.full(len(law), -1)
        """[obligor]: its group, or -1 if it cannot lose anything."""
        self.group_of[most > 0] = members.ravel()
        self.levels, self.law, self.exposures = rows[:, -3], rows[:, -2].astype(np.int64), rows[:, -1]
        self.loadings = rows[:, :-3][:, rows[:, :-3].any(axis=0)]
        if math.isinf(self.factor_df) and self.loadings.shape[1] > 1:
            self.loadings = _simplest_axes(self.loadings)
        self.high = self.exposures * np.where(self.law == FIXED, 1, self.severities.means[self.law, -1])

    def _grain_of(self, groups: Array, most: float = math.inf) -> float:
        """The common divisor of the losses up to ``most`` that these groups' defaults can make, or 0."""
        means, uppers = self.severities.means, self.severities.uppers
        fixed, laws = self.law[groups] == FIXED, self.law[groups]
        if not (fixed | np.isclose(means[laws], uppers[laws], rtol=TIE, atol=0).all(axis=1)).all():
            return 0.0
        exposures = self.exposures[groups]
        losses = np.r_[exposures[fixed], (exposures[~fixed, None] * uppers[laws[~fixed]]).ravel()]
        losses = losses[(losses > 0) & (losses <= most)]
        return _grain(losses) if len(losses) else 0.0

    def _big_names(self, threshold: float) -> Array:
        """The group of each big name, largest first.

        Equal fixed losses leave no gaps between the routes, so the smallest never count as big.
        """
        fixed = self.law == FIXED
        big = self.high > threshold * np.where(fixed, _BIG_FIXED, _BIG_RANDOM)
        big &= ~fixed | (self.high > self.high.min())
        order = np.flatnonzero(big)[np.argsort(-self.high[big], kind="stable")]
        names = np.repeat(order, np.minimum(self.sizes[order], _MOST_TERMS))
        return names[np.where(fixed[names], 1, LANES).cumsum() <= _MOST_TERMS]

    def plan(self, threshold: float, steered: bool = True, by_loss: bool = False, split: bool = True) -> Plan:
        """The plan for a threshold in the book's unit.

        With ``by_loss`` a hit is worth its loss, as for a shortfall. Without ``split`` no name is big.
        """
        big = self._big_names(threshold) if steered and split else np.zeros(0, np.int64)
        left = self.sizes - np.bincount(big, minlength=len(self.sizes))
        small = np.flatnonzero(left)
        start = padded(len(small))
        groups, sizes = np.full(start + padded(len(big)), -1), np.zeros(start + padded(len(big)))
        groups[: len(small)], sizes[: len(small)] = small, left[small]
        groups[start : start + len(big)], sizes[start : start + len(big)] = big, 1
        book = Book(
            loadings=np.ascontiguousarray(self.loadings[groups].T),
            levels=self.levels[groups],
            sizes=sizes,
            exposures=self.exposures[groups],
            law=self.law[groups],
            high=self.high[groups],
            small=start,
            big=len(big),
            random=bool((self.law[small] != FIXED).any()),
            table=self.table,
        )
        aim = self._aim(threshold * (1 + TIE), big, small, left[small], by_loss)
        return Plan(book, self.severities, threshold, aim, steered, groups)

    def _aim(self, threshold: float, big: Array, small: Array, sizes: Array, by_loss: bool) -> Aim:
        fixed = self.law == FIXED
        cell = max(max(threshold, 1e-200) / _CELLS / (1 + TIE), self._grain_of(big, threshold))
        last = min(int(threshold / cell), _CELLS)
        cells = np.arange(WIDTH)
        left = np.maximum(threshold - cells * cell, 0)

        grain, least, largest, most, reach = 0.0, 1.0, 1.0, 0.0, 0.0
        if len(small):
            losses = self.high[small]
            least, largest = losses.min(), losses.max()
            most = sizes @ (self.exposures * np.where(fixed, 1, self.severities.uppers[self.law, -1]))[small]
            reach = sizes @ losses - 0.01 * least
            grain = self._grain_of(small)
            if not fixed[small].all():
                least = grain or 1e-3 * least
        needs = (np.floor(left / grain) + 1) * grain if grain else np.maximum(left, least)

        amounts = self.exposures[big, None] * np.where(
            fixed[big, None], 1, self.severities.means[self.law[big]]
        )
        offsets = np.where(amounts > threshold, last + 1, np.minimum(np.round(amounts / cell), last))
        stakes = np.where(fixed[big, None], 1.0, self.severities.masses[self.law[big]])
        if by_loss:
            stakes = stakes * np.maximum(amounts / max(threshold, self.high.min()), 1)
        return Aim(
            threshold=float(threshold),
            grain=float(grain),
            least=float(least),
            largest=float(largest),
            reach=float(reach),
            cell=float(cell),
            last=last,
            needs=np.minimum(needs, max(reach, least)),
            open=((left < most) & (cells <= last)).astype(float),
            passed=(cells > last).astype(float),
            offsets=offsets.astype(np.int64),
            stakes=np.ascontiguousarray(stakes),
        )
