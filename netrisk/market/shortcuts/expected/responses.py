"""What one occurrence costs each company and each treaty, with the year's terms off.

Costs are vectors with the columns of ``_playing.play_each``: own losses, kept losses, recoveries.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netrisk.market.build.game import Board, new_game
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import SEEN, SEEN_WITHOUT_LIMIT, Game, Goal, Market
from netrisk.market.shortcuts.expected._playing import play_each
from netrisk.models.checks import Array

_CELLS_AT_ONCE = 2_000_000  # Occurrences times columns: the scratch of one call stays under 25 MB.
_PROBE = math.sqrt(2) - 1  # An interval is tested here. Its middle would miss a layer that is centred in it.
_NARROWEST = 1e-6  # A kink or a jump is found to this fraction of its position.
_STRAIGHT = 1e-10  # A smaller relative bend is rounding.
_MOST_ATOMS = 64  # So many atoms become points of a curve, which keeps each on its own side of a jump.


def without_annual_terms(market: Market) -> Market:
    """The market in which every occurrence has all that a year can pay, and there is no annual deductible."""
    treaties, sees = market.treaties.copy(), market.sees.copy()
    sees[(sees == SEEN_WITHOUT_LIMIT) & np.isinf(treaties["limit"])] = SEEN
    year = treaties["aggregate_deductible"] + treaties["annual_limit"]
    treaties["limit"] = np.minimum(treaties["limit"], year)
    treaties["aggregate_deductible"], treaties["annual_limit"] = 0.0, math.inf
    treaties["has_annual_terms"] = False
    # The bands are cut at the stated limits, so a line with a lower one is ceded claim by claim.
    lines = market.lines.copy()
    lowered = treaties["limit"] < market.treaties["limit"]
    for line in lines:
        seeing = market.slices["treaty"][line["slice0"] : line["slice1"]]
        if lowered[seeing].any():
            line["first_edge"] = (treaties["deductible"][seeing] / treaties["ceded"][seeing]).min()
            line["base_column"], line["band1"] = line["band0"], line["band0"]
    return market._replace(treaties=treaties, sees=sees, lines=lines)


def quiet_game(board: Board, most: Array | None = None) -> Game:
    """A game in which nobody can fail."""
    size, periods = len(board.market.reserves), board.sources.count_law.shape[1]
    goal = Goal(np.zeros(size, np.int64), np.zeros(size), 1, periods)
    return new_game(board.always_paying(slice(None)), goal, most)


class Curve(NamedTuple):
    """The costs of an occurrence as piecewise linear functions of its size.

    ``values[i]`` has the costs in ``columns`` at ``sizes[i]``. The last piece goes on for ever.
    """

    sizes: Array
    values: Array
    columns: Array

    @property
    def slopes(self) -> Array:
        return np.diff(self.values, axis=0) / np.diff(self.sizes)[:, None]

    def at(self, column: int, sizes: Array) -> Array:
        place = int(np.searchsorted(self.columns, column))
        beyond = np.maximum(sizes - self.sizes[-1], 0)
        return np.interp(sizes, self.sizes, self.values[:, place]) + self.slopes[-1, place] * beyond


class Responses:
    """Plays single occurrences on a layout. It is for one thread at a time."""

    def __init__(self, layout: Layout) -> None:
        self.market = market = without_annual_terms(layout.market)
        self.game = quiet_game(layout.board._replace(market=market), np.zeros(len(layout.sources), np.int64))
        self.first_treaty = 2 * len(layout.names)
        self.width = self.first_treaty + len(market.treaties)
        terms = market.treaties
        points = np.array([terms["deductible"], terms["deductible"] + terms["limit"], terms["franchise"]])
        self._corners = points / terms["ceded"]
        stated = self._corners[np.isfinite(self._corners) & (self._corners > 0)]
        self._span = (stated.min(), stated.max()) if len(stated) else (1.0, 1.0)

    def play(self, stream: int, starts: Array, companies: Array, losses: Array) -> Iterator[sparse.csr_array]:
        """The costs of the occurrences, a row for each, in blocks."""
        companies = np.ascontiguousarray(companies, np.uint32)
        block = max(_CELLS_AT_ONCE // self.width, 1)
        for first in range(0, len(starts) - 1, block):
            part = starts[first : first + block + 1]
            size = len(part) - 1
            amounts, columns = np.empty(size * self.width), np.empty(size * self.width, np.int32)
            rows = np.zeros(size + 1, np.int32)
            play_each(self.game, stream, part, companies, losses, (amounts, columns, rows))
            filled = rows[-1]
            yield sparse.csr_array((amounts[:filled], columns[:filled], rows), (size, self.width))

    def costs(self, stream: int, companies: Array, shares: Array, sizes: Array) -> Array:
        """The costs of occurrences of these sizes, of which the companies bear these shares."""
        starts = len(companies) * np.arange(len(sizes) + 1)
        blocks = self.play(stream, starts, np.tile(companies, len(sizes)), np.outer(sizes, shares).ravel())
        return np.concatenate([block.toarray() for block in blocks])

    def curve(self, stream: int, companies: Array, shares: Array, atoms: Array) -> Curve:
        """Find the kinks by halving, from a ladder of sizes and the companies' own attachment points."""
        hints = [atoms[atoms > 0]] if len(atoms) <= _MOST_ATOMS else []
        for company, share in zip(self.market.companies[companies], shares, strict=True):
            hints.append(self._corners[:, company["treaty0"] : company["treaty1"]].ravel() / share)
        low, high = self._span[0] / max(shares.sum(), 1), self._span[1] / shares.min(initial=1)
        ladder = low * 8.0 ** np.arange(-3, math.log(high / low, 8) + 12)
        sizes = np.unique(np.concatenate([[0.0], ladder, *hints]))
        sizes = sizes[sizes <= ladder[-1]]
        values = self.costs(stream, companies, shares, sizes)
        unsure = np.arange(len(sizes) - 1)
        while len(unsure):
            probes = sizes[unsure] + _PROBE * np.diff(sizes)[unsure]
            found = self.costs(stream, companies, shares, probes)
            straight = (1 - _PROBE) * values[unsure] + _PROBE * values[unsure + 1]
            bent = _differ(found, straight, probes[:, None] * shares.sum()).any(axis=1)
            bent &= np.diff(sizes)[unsure] > _NARROWEST * np.maximum(probes, ladder[0])
            places = unsure[bent] + 1
            sizes = np.insert(sizes, places, probes[bent])
            values = np.insert(values, places, found[bent], axis=0)
            places += np.arange(len(places))
            unsure = np.sort(np.r_[places - 1, places])
        columns = np.flatnonzero(values.any(axis=0))
        return _with_corners_only(Curve(sizes, values[:, columns], columns), shares.sum())


def _differ(found: Array, straight: Array, loss: Array) -> Array:
    """Whether costs differ by more than the rounding in them and in the loss that they come from."""
    return np.abs(found - straight) > _STRAIGHT * np.abs(found) + 1e-14 * loss


def _with_corners_only(curve: Curve, total_share: float) -> Curve:
    sizes, values = curve.sizes, curve.values
    kept = [0]
    for at in range(1, len(sizes) - 1):
        last = kept[-1]
        part = (sizes[at] - sizes[last]) / (sizes[at + 1] - sizes[last])
        straight = values[last] + part * (values[at + 1] - values[last])
        if _differ(values[at], straight, total_share * sizes[at]).any():
            kept.append(at)
    kept.append(len(sizes) - 1)
    values = values[kept]
    # A cost that has levelled off must have a last slope of exactly 0: the mean size may be infinite.
    level = ~_differ(values[-1], values[-2], total_share * sizes[kept[-2]])
    values[-1, level] = values[-2, level]
    return Curve(sizes[kept], values, curve.columns)
