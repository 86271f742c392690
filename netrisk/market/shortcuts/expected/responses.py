"""What one occurrence costs each company and each treaty, with the year's terms off.

Costs are vectors with the columns of ``_playing.play_each``: own losses, kept losses, recoveries.
"""

import math
from collections.abc import Callable, Iterator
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
_GROUP = 32  # So many companies share a curve. Smaller groups cost more in calls than they save in cells.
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
    """A game in which nobody can fail, and nobody reacts."""
    size, periods = len(board.market.reserves), board.sources.count_law.shape[1]
    goal = Goal(np.zeros(size, np.int64), np.zeros(size), 1, periods)
    return new_game(board.always_paying(slice(None)).passive(), goal, most)


class CostCurve(NamedTuple):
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

    def all_at(self, sizes: Array) -> Array:
        """[size, column]."""
        piece = np.minimum(np.searchsorted(self.sizes, sizes, side="right"), len(self.sizes) - 1) - 1
        return self.values[piece] + self.slopes[piece] * (sizes - self.sizes[piece])[:, None]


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
        self._treaty_ranges = np.column_stack([market.companies["treaty0"], market.companies["treaty1"]])
        self._onward_columns = self._columns(market.members)

    def play(self, stream: int, starts: Array, companies: Array, losses: Array) -> Iterator[sparse.csr_array]:
        """The costs of the occurrences, a row for each, in blocks."""
        companies = np.ascontiguousarray(companies, np.uint32)
        room = len(self._with_onward(np.unique(companies)))
        block = max(_CELLS_AT_ONCE // max(room, 1), 1)
        for first in range(0, len(starts) - 1, block):
            part = starts[first : first + block + 1]
            entries = self._entries(stream, part, companies, losses, room)
            yield sparse.csr_array(entries, (len(part) - 1, self.width))

    def _entries(
        self, stream: int, starts: Array, companies: Array, losses: Array, room: int
    ) -> tuple[Array, Array, Array]:
        """The amounts, columns and row starts of the costs of occurrences that reach ``room`` columns."""
        size = len(starts) - 1
        amounts, columns = np.empty(size * room), np.empty(size * room, np.int32)
        rows = np.zeros(size + 1, np.int32)
        play_each(self.game, stream, starts, companies, losses, (amounts, columns, rows))
        return amounts[: rows[-1]], columns[: rows[-1]], rows

    def _columns(self, companies: Array) -> Array:
        """Those of the companies and of their treaties, in rising order."""
        numbers = companies.astype(np.int64)
        treaties = [np.arange(*ends) for ends in self._treaty_ranges[numbers].tolist()]
        own = [numbers, self.first_treaty // 2 + numbers]
        return np.sort(np.concatenate(own + [self.first_treaty + each for each in treaties]))

    def _with_onward(self, companies: Array) -> Array:
        """All the columns that an occurrence at these companies can reach."""
        return np.union1d(self._columns(companies), self._onward_columns)

    def _costs(self, stream: int, companies: Array, losses: Array, columns: Array) -> Array:
        """The costs of occurrences with losses[occurrence, company], in all the columns that they reach."""
        starts = len(companies) * np.arange(len(losses) + 1)
        struck = np.tile(companies.astype(np.uint32), len(losses))
        amounts, found, rows = self._entries(stream, starts, struck, losses.ravel(), len(columns))
        costs = np.zeros((len(losses), len(columns)))
        costs[np.repeat(np.arange(len(losses)), np.diff(rows)), np.searchsorted(columns, found)] = amounts
        return costs

    def curves(self, stream: int, companies: Array, shares: Array, atoms: Array) -> list[CostCurve]:
        """The costs of an occurrence of which the companies bear these shares. No column is in two curves.

        Every company can add kinks, so one curve for many would grow with the square of their number.
        They are taken in groups, and those that pass a loss on get a curve from what the groups cede.
        """
        ladder = self._ladder(shares, atoms)
        if len(companies) <= _GROUP:
            return [self._curve(stream, companies, shares, ladder, self._with_onward(companies))]
        first = np.flatnonzero(self.market.companies["ring"][companies] < 0)
        groups = [first[at : at + _GROUP] for at in range(0, len(first), _GROUP)]
        found = [
            self._curve(stream, companies[g], shares[g], ladder, self._columns(companies[g])) for g in groups
        ]
        if len(self.market.members):
            own = np.bincount(companies, shares, len(self.market.companies))[self.market.members]
            found.append(self._onward_curve(stream, own, found, ladder, shares.sum()))
        return found

    def _ladder(self, shares: Array, atoms: Array) -> Array:
        """Sizes from 0 to well beyond every attachment point and limit, with any atoms among them."""
        low, high = self._span[0] / max(shares.sum(), 1), self._span[1] / shares.min(initial=1)
        rungs = low * 8.0 ** np.arange(-3, math.log(high / low, 8) + 12)
        few = atoms[(atoms > 0) & (atoms < rungs[-1])] if len(atoms) <= _MOST_ATOMS else []
        return np.unique(np.r_[0.0, rungs, few])

    def _curve(self, stream: int, companies: Array, shares: Array, ladder: Array, wanted: Array) -> CostCurve:
        """The curve of some columns, for which the companies' own attachment points are tried first."""
        reached = self._with_onward(companies)
        places = np.searchsorted(reached, wanted)

        def costs(sizes: Array) -> Array:
            return self._costs(stream, companies, np.outer(sizes, shares), reached)[:, places]

        ranges = self._treaty_ranges[companies].tolist()
        hints = [self._corners[:, a:b].ravel() / share for (a, b), share in zip(ranges, shares, strict=True)]
        return _traced(costs, ladder, hints, wanted, shares.sum())

    def _onward_curve(
        self, stream: int, own: Array, groups: list[CostCurve], ladder: Array, total: float
    ) -> CostCurve:
        """The curve of the companies that pass a loss on, which bear the shares ``own`` themselves."""
        members, treaties, columns = self.market.members, self.market.treaties, self._onward_columns
        parts = [CostCurve(np.array([0.0, 1.0]), np.outer([0.0, 1.0], own), members)]
        for curve in groups:
            ceding = curve.columns >= self.first_treaty
            ceded = treaties[curve.columns[ceding] - self.first_treaty]
            takers = ceded["share"][:, None] * (ceded["reinsurer"][:, None] == members)
            parts.append(CostCurve(curve.sizes, curve.values[:, ceding] @ takers, members))
        gross, own_places = _sum(parts), np.searchsorted(columns, members)

        def costs(sizes: Array) -> Array:
            found = self._costs(stream, members, gross.all_at(sizes), columns)
            found[:, own_places] = np.outer(sizes, own)
            return found

        return _traced(costs, ladder, [gross.sizes], columns, total)


def _sum(curves: list[CostCurve]) -> CostCurve:
    """The sum of curves with the same columns. Adding them by halves keeps the work nearly linear."""
    if len(curves) == 1:
        return curves[0]
    first, second = _sum(curves[: len(curves) // 2]), _sum(curves[len(curves) // 2 :])
    sizes = np.union1d(first.sizes, second.sizes)
    return CostCurve(sizes, first.all_at(sizes) + second.all_at(sizes), first.columns)


def _traced(
    costs: Callable[[Array], Array], ladder: Array, hints: list[Array], columns: Array, total_share: float
) -> CostCurve:
    """Find the kinks of a function of the size by halving, from a ladder of sizes and some hints."""
    sizes = np.unique(np.concatenate([ladder, *hints]))
    sizes = sizes[sizes <= ladder[-1]]
    values = costs(sizes)
    unsure = np.arange(len(sizes) - 1)
    while len(unsure):
        probes = sizes[unsure] + _PROBE * np.diff(sizes)[unsure]
        found = costs(probes)
        straight = (1 - _PROBE) * values[unsure] + _PROBE * values[unsure + 1]
        bent = _differ(found, straight, probes[:, None] * total_share).any(axis=1)
        if not bent.any():
            break
        bent &= np.diff(sizes)[unsure] > _NARROWEST * np.maximum(probes, ladder[1])
        places = unsure[bent] + 1
        sizes = np.insert(sizes, places, probes[bent])
        values = np.insert(values, places, found[bent], axis=0)
        places += np.arange(len(places))
        unsure = np.sort(np.r_[places - 1, places])
    used = np.flatnonzero(values.any(axis=0))
    return _with_corners_only(CostCurve(sizes, values[:, used], columns[used]), total_share)


def _differ(found: Array, straight: Array, loss: Array) -> Array:
    """Whether costs differ by more than the rounding in them and in the loss that they come from."""
    return np.abs(found - straight) > _STRAIGHT * np.abs(found) + 1e-14 * loss


def _with_corners_only(curve: CostCurve, total_share: float) -> CostCurve:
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
    return CostCurve(sizes[kept], values, curve.columns)
