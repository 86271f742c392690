"""Find the companies that no path can fail, from upper bounds on their losses.

A company is *shaky* if its bound reaches its reserve and income. The bounds assume that only the shaky
ones fail, and the set grows until that holds: the first of the others to fail would contradict its bound.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from netrisk.market.build.game import Board, new_game
from netrisk.market.build.layout import Layout, listing
from netrisk.market.rules._records import CEDED, DEFICIT, FAILURES, GROSS, NET, UNPAID, UNSEEN, Game, Goal
from netrisk.market.shortcuts._bounds import HUGE, UNBOUNDED, WORST, Costs, apply_annual_terms, bound_costs
from netrisk.models.checks import SHARE_TOLERANCE, Array
from netrisk.models.terms import FORMAT_2

TERMS = FORMAT_2
"""The terms under which the bounds hold. With any other, nothing is called impossible."""

_ROUNDING = 1 + 1e-9  # A bound this near to a reserve proves nothing about sums in floating point.
_FIRST_CELLS = 256  # A table's worst events or years, which mostly show at once that a company can fail.
_HOPS = 6  # How far an annual limit's bound is followed through the reinsurers' own treaties.
_SWEEPS, _SLACK = 20, 1.05  # Rising a little too fast, a bound soon overtakes a fixed point, if there is one.
_MOST_NAMED = 6


def idle_game(board: Board) -> Game:
    """A game with no room for draws, in which single occurrences can be tried."""
    size = len(board.market.reserves)
    goal = Goal(np.zeros(size, np.int64), np.zeros(size), 1, 1)
    return new_game(board, goal, np.zeros(len(board.sources.single), np.int64))


def _times(count: Array | float, amount: Array | float) -> Array:
    """A product in which nothing times infinity is nothing."""
    return np.where(amount, count, 0) * np.where(count, amount, 0)


def _sums(owners: Array, amounts: Array, size: int) -> Array:
    """[period, owner], from amounts [period, item]."""
    found = np.zeros((size, len(amounts)))
    np.add.at(found, owners, amounts.T)
    return found.T


def _largest_draws(layout: Layout) -> list[float]:
    tops = {law: float(law.from_hazard(math.inf)) for law in {source.law for source in layout.sources}}
    largest = [tops[source.law] for source in layout.sources]
    for source, value in layout.market.stated[["source", "value"]].tolist():
        largest[source] = max(largest[source], value)
    return [min(top, HUGE) for top in largest]


def _most_draws(layout: Layout, tail: float) -> Array:
    """[source, period]."""
    by_counts: dict[int, list[float]] = {}
    for source in layout.sources:
        if id(source.counts) not in by_counts:
            most = {law: law._bulk(tail)[1] if tail and law.most else law.most for law in set(source.counts)}
            by_counts[id(source.counts)] = [most[law] for law in source.counts]
    rows = [by_counts[id(source.counts)] for source in layout.sources]
    return np.array(rows, float).reshape(len(rows), layout.horizon)


def _worst_draws(layout: Layout, largest: list[float], counts: Array) -> tuple[Array, Array]:
    """The largest draw of each kind, and the counts with a row of ones for the covers of factors."""
    market, rows = layout.market, []
    loads = market.loads[["factor", "loading"]].tolist()
    factor_parts: dict[int, Array] = {}
    lines = market.lines[["source", "stream", "load0", "load1"]].tolist()
    for company, line0, line1 in market.books[["company", "line0", "line1"]].tolist():
        for source, stream, load0, load1 in lines[line0:line1]:
            parts = {k: loads[k][1] * largest[loads[k][0]] for k in range(load0, load1)}
            rows.append((min(largest[source] + sum(parts.values()), HUGE), -1, source, stream, company, True))
            if len(market.covers):
                factor_parts |= {k: _times(counts[source].max(), part) for k, part in parts.items()}
    for source, company, stream in market.attritional[["source", "company", "stream"]].tolist():
        rows.append((max(largest[source], 0.0), -1, source, stream, company, True))
    for peril, (source, stream) in enumerate(layout.board.catalogue.perils[["source", "stream"]].tolist()):
        rows.append((largest[source], peril, source, stream, 0, True))
    for cover in market.covers:
        total = sum(factor_parts[k] for k in market.parts["load"][cover["part0"] : cover["part1"]].tolist())
        rows.append((min(total, HUGE), -1, len(counts), cover["stream"], cover["company"], False))
    return np.array(rows, WORST), np.vstack([counts, np.ones(layout.horizon)])


class _Bounds:
    """Amounts are [period, company or treaty], and add up from the start to the end of that period."""

    def __init__(self, layout: Layout, tail: float) -> None:
        self.layout, self.market, self.size = layout, layout.market, len(layout.names)
        market, treaties = self.market, self.market.treaties
        self.cedents, self.reinsurers = treaties["cedent"].astype(int), treaties["reinsurer"].astype(int)
        self.periods = np.arange(1.0, layout.horizon + 1)[:, None]
        self.years = np.ceil(self.periods / market.periods_per_year)
        largest, counts = _largest_draws(layout), _most_draws(layout, tail)
        self.worst, self.counts = _worst_draws(layout, largest, counts)
        fractions = np.minimum(largest, 1.0)[market.holdings["source"]]
        self.asset_losses = np.bincount(
            market.holdings["company"], market.holdings["amount"] * fractions, self.size
        )
        self.doomed = np.zeros(self.size, bool)  # They can fail whatever their losses are.
        self.doomed[market.defaults["company"][counts[market.defaults["source"]].any(axis=1)]] = True
        self.doomed[market.failures["company"]] = True
        self.mortal = ~market.always_pays
        self.free = treaties.copy()
        self.free["aggregate_deductible"], self.free["annual_limit"] = 0.0, math.inf
        widest = self.free.copy()
        widest["opens_priority"] = False
        self.game = idle_game(layout.board._replace(market=market._replace(treaties=widest)))

    def _play(self, sure: Array) -> Array:
        """The most that each period's occurrences cost, in the columns of ``Costs``."""
        width, sees = 2 * self.size + len(sure), np.where(sure, self.market.sees, np.uint8(UNSEEN))
        surest = self.game._replace(market=self.game.market._replace(treaties=self.free, sees=sees))
        totals, limits = np.zeros((len(self.periods), width)), self.market.treaties["annual_limit"].copy()
        costs = Costs(totals, np.zeros(width), np.zeros(width), np.zeros(self.size), limits)
        bound_costs(self.game, surest, self.worst, self.counts, self.cells, costs)
        return np.where(totals > UNBOUNDED, math.inf, totals)

    def _look_at(self, cells: int) -> None:
        """Bound the companies' own losses and the treaties' recoveries at 100%, whoever fails."""
        treaties, year, self.cells = self.market.treaties, self.market.periods_per_year, cells
        self._kept: dict[bytes, Array] = {}
        totals = self._play(np.zeros(len(treaties), bool))
        self.own, layers = totals[:, : self.size].cumsum(axis=0), totals[:, 2 * self.size :]
        self.worst_year = np.add.reduceat(layers, np.arange(0, len(layers), year)).max(axis=0)
        flows = np.zeros((2, *layers.shape))
        apply_annual_terms(self.game, treaties, np.ascontiguousarray(layers), flows)
        self.recoveries, self.premiums = np.where(flows > UNBOUNDED, math.inf, flows).cumsum(axis=1)
        # No reinstatement costs more than it restores, so what is owed net of them is largest here too.
        self.owed = self.recoveries - np.where(np.isinf(self.recoveries), 0.0, self.premiums)
        for _ in range(min(len(self.market.members), _HOPS)):  # Nobody recovers more than it has lost.
            gross = self.own + _sums(self.reinsurers, treaties["share"] * self.recoveries, self.size)
            self.recoveries = np.minimum(self.recoveries, treaties["ceded"] * gross[:, self.cedents])
        self.owed = np.minimum(self.owed, self.recoveries)

    def _largest_shares(self, shares: Array, placements: Array, failing: Array) -> Array:
        """Under "reroute" a contract can take over the shares of its placement's shaky reinsurers."""
        if self.market.run_off or not failing.any():
            return shares
        placed = np.bincount(placements, shares)[placements]
        safe = np.bincount(placements, np.where(failing, 0, shares))[placements]
        return shares * placed / (safe + np.where(failing, shares, 0))

    @cached_property
    def _dependable(self) -> tuple[Array, Array]:
        """Each treaty's priority, and whether its cedent has any with an aggregate deductible."""
        waits = np.bincount(self.cedents, self.market.treaties["aggregate_deductible"], self.size) > 0
        return np.array([treaty.priority for treaty in self.layout.treaties], int), waits[self.cedents]

    def _net(self, paying: Array, shares: Array) -> Array:
        """The most that the companies lose net of those treaties that are sure to pay."""
        treaties, (priorities, waits) = self.market.treaties, self._dependable
        waiting, limits = treaties["aggregate_deductible"], treaties["annual_limit"]
        on_factors = self.market.sees[self.market.covers["stream"]].any(axis=0)
        # Layers may overlap if aggregate terms keep them apart, so only one side of those terms counts.
        lasting = np.where(np.isinf(limits), self.worst_year >= waiting, (self.worst_year <= limits) & ~waits)
        sure = paying & lasting & ~on_factors & (treaties["franchise"] == 0)
        if not sure.any():
            return np.array(math.inf)
        if sure.tobytes() not in self._kept:
            self._kept[sure.tobytes()] = self._play(sure)[:, self.size : 2 * self.size].cumsum(axis=0)
        last_sure = np.zeros(self.size, int)
        np.maximum.at(last_sure, self.cedents[sure], priorities[sure])
        # A later treaty does not make good what an earlier one fails to pay, or charges for reinstatement.
        counted = sure | (priorities < last_sure[self.cedents])
        leaks = np.where(counted, np.where(paying, self.premiums, self.recoveries), 0.0)
        leaks += np.where(sure, waiting, 0.0) * self.years
        covered = _sums(self.reinsurers, np.where(on_factors, shares * self.recoveries, 0.0), self.size)
        net = self._kept[sure.tobytes()] + _sums(self.cedents, shares * leaks, self.size) + covered
        return np.where(last_sure > 0, net, math.inf)

    def _income(self, shaky: Array, shares: Array) -> Array:
        """Each company's least income in a period. A failed cedent pays no price."""
        treaties = self.market.treaties
        received = np.where(shaky[self.cedents], 0.0, treaties["share"] * treaties["price"])
        income = self.market.companies["premium"] - self.asset_losses
        income += np.bincount(self.reinsurers, received, self.size)
        return income - np.bincount(self.cedents, shares * treaties["price"], self.size)

    def _excesses(self, shaky: Array, income: Array) -> tuple[Array, Array]:
        """How far beyond what it was owed a failure can charge a creditor, as a multiple of that.

        The two arrays are by reinsurer: for its insurers, and for reinsurers that have retroceded to it.
        Under "gross" they are 0. Under "net", let r bound a shortfall as a multiple of net claims. For a
        reinsurer that passes on p to others with at most r', r = 1 + r' p / (1 - p), and its insurers
        lose at most 1 - p + p r' times what they are owed.
        """
        contracts, ratios = self.market.retrocessions, np.where(shaky, 1.0, 0.0)
        if self.market.gross or not len(contracts):
            return np.zeros(self.size), np.zeros(self.size)
        passed = np.bincount(contracts["cedent"], contracts["share"], self.size)
        for sweep in itertools.count():
            worst = np.zeros(self.size)
            np.maximum.at(worst, contracts["cedent"], ratios[contracts["reinsurer"]])
            found = np.where(shaky, np.where(income < 0, math.inf, 1 + worst * passed / (1 - passed)), 0.0)
            if (found <= ratios).all():
                break
            ratios = np.where(found > ratios, found * _SLACK if sweep < _SWEEPS else math.inf, ratios)
        return np.where(shaky, passed * np.maximum(worst - 1, 0), 0.0), np.maximum(found - 1, 0)

    def _retroceded(self, shaky: Array, direct: Array, excesses: Array) -> tuple[Array, Array]:
        """The largest multiple of its direct business that each company bears, and what others pass to it."""
        contracts = self.market.retrocessions
        cedents, reinsurers = contracts["cedent"], contracts["reinsurer"]
        lapsing = shaky[reinsurers]
        shares = self._largest_shares(contracts["share"], cedents, lapsing)
        bears = 1 + np.bincount(
            cedents, np.where(lapsing, shares * excesses[reinsurers], -contracts["share"]), self.size
        )
        inward = _sums(reinsurers, shares * direct[:, cedents], self.size)
        return np.where(bears > SHARE_TOLERANCE, bears, 0.0), inward

    def losses(self, shaky: Array) -> tuple[Array, Array, Array]:
        """If only the shaky fail: the largest gross and net losses, and the least means to meet them."""
        market, treaties = self.market, self.market.treaties
        at_risk = shaky[self.reinsurers]
        shares = self._largest_shares(treaties["share"], treaties["placement"], at_risk)
        if market.run_off or (len(self.periods) == 1 and not len(market.defaults)):  # Nothing is rerouted.
            shares, at_risk = treaties["share"], at_risk & np.isfinite(treaties["collateral"])
        gross = self.own + _sums(self.reinsurers, shares * self.recoveries, self.size)
        direct, income = _sums(self.reinsurers, shares * self.owed, self.size), self._income(shaky, shares)
        net = np.minimum(self.own + direct, self._net(~at_risk, shares))
        lost = (1 - market.companies["recovery"][self.reinsurers]) * treaties["recoverable"]
        if not market.gross:  # A reinsurer's negative means fall on its cedents.
            lost += np.where(self.owed[-1] > 0, np.maximum(-income, 0)[self.reinsurers], 0.0)
        if len(market.retrocessions):
            direct_excess, retroceded_excess = self._excesses(shaky, income)
            bears, inward = self._retroceded(shaky, direct, retroceded_excess)
            gross, net = gross + inward, _times(bears, net) + inward
            lost += _times(direct_excess[self.reinsurers], shares * self.owed[-1])
        net = net + np.bincount(self.cedents, np.where(at_risk, lost, 0.0), self.size)
        funds = market.reserves + income * self.periods
        if market.fund_cap and shaky[: market.insurers].any():
            levied = (market.companies["levy_share"] > 0) & (np.arange(self.size) < market.insurers)
            funds = funds - np.where(levied, market.fund_cap, 0.0) * self.years
        return gross, net, funds

    def reaches(self, floors: Array | float, net: Array, funds: Array) -> Array:
        """Whether each company's reserve can be at most its floor at the end of some period."""
        return self.mortal & ((net + floors) * _ROUNDING >= funds).any(axis=0)

    def _stages(self) -> Iterator[int]:
        cells, most = _FIRST_CELLS, len(self.game.catalogue.cells)
        while cells < most:
            yield cells
            cells *= 32
        yield cells

    def shaky(self, enough: Callable[[Array], bool]) -> Array:
        """The shaky companies, or some of them if those are ``enough``. ``last`` gets their ``losses``."""
        shaky = self.doomed & self.mortal
        for cells in self._stages():
            self._look_at(cells)
            while not enough(shaky):
                self.last = self.losses(shaky)
                more = ~shaky & self.reaches(0.0, *self.last[1:])
                if not more.any():
                    break
                shaky = shaky | more
            else:
                break
        return shaky


def can_fail(layout: Layout, tail: float = 0.0) -> Array:
    """For each company, False if its failure is provably impossible.

    Counts that are exceeded with a probability below ``tail`` are taken as never exceeded.
    """
    if not layout.terms <= TERMS:
        return ~layout.market.always_pays
    bounds = _Bounds(layout, tail)
    return bounds.shaky(lambda shaky: bool((shaky == bounds.mortal).all()))


def why_impossible(layout: Layout, goal: Goal) -> str:
    """The reason why no path meets the goal, or an empty string if none is found."""
    if not layout.terms <= TERMS:
        return ""
    bounds, members = _Bounds(layout, 0.0), np.flatnonzero(goal.members)
    if goal.measure != FAILURES:
        return _why_never_so_large(bounds, goal)
    shaky = bounds.shaky(lambda shaky: bool(shaky[members].sum() >= goal.needed))
    if shaky[members].sum() >= goal.needed:
        return ""
    counts = shaky | bounds.reaches(goal.floors, *bounds.last[1:])
    if counts[members].sum() >= goal.needed:
        return ""
    safe = [layout.names[c] for c in members[~counts[members]]]
    who = listing(safe) if len(safe) <= _MOST_NAMED else f"{len(safe)} of the companies"
    if goal.floors.any():
        return f"{who} cannot be in breach: the largest possible losses leave more than the required capital"
    return f"{who} cannot fail: the largest possible losses are less than reserve plus premiums"


def _why_never_so_large(bounds: _Bounds, goal: Goal) -> str:
    layout, watched = bounds.layout, goal.watched
    if goal.threshold < 0 or goal.measure not in (DEFICIT, UNPAID, NET, GROSS, CEDED):
        return ""
    if goal.measure == DEFICIT:
        insurers = layout.market.insurers
        failing = bounds.shaky(lambda shaky: bool(shaky[:insurers].any()))[:insurers]
        return "" if failing.any() else "no insurer can fail, so there is no deficit"
    name = layout.names[watched]
    shaky = bounds.shaky(lambda shaky: False)
    if goal.measure == UNPAID:
        contracts = layout.market.retrocessions
        owing = np.r_[
            bounds.reinsurers[bounds.cedents == watched],
            contracts["reinsurer"][contracts["cedent"] == watched],
        ]
        return "" if shaky[owing].any() else f"no reinsurer of {name} can fail, so nothing goes unpaid"
    gross, net, _ = bounds.last
    largest = (net if goal.measure == NET else gross)[-1, watched]  # What is ceded is part of the gross loss.
    if largest * _ROUNDING <= goal.threshold:
        return f"the loss of {name} is never above {largest:,.6g}"
    return ""
