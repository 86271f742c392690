"""Which sources can add to which companies' losses."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import SEEN_WITHOUT_LIMIT, Goal
from netrisk.market.shortcuts._bounds import UNBOUNDED, keeps_huge_loss
from netrisk.market.shortcuts.bounds import can_fail, idle_game
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.terms import ESTATES, FORMAT_2, require, supported

TERMS = ESTATES
"""The terms whose ways of moving a loss are known here."""
_HUGE_TERMS = FORMAT_2 | supported("liabilities development")


def _entries(layout: Layout) -> list[tuple[int, int, int, int]]:
    """Each way in which a source's draw is an occurrence: (source, company, stream, load or -1)."""
    require(layout.terms, TERMS, "the search for the sources of a company's losses")
    market, found = layout.market, []
    factors, lines = (
        market.loads["factor"].tolist(),
        market.lines[["source", "stream", "load0", "load1"]].tolist(),
    )
    for company, line0, line1 in market.books[["company", "line0", "line1"]].tolist():
        for source, stream, load0, load1 in lines[line0:line1]:
            found.append((source, company, stream, -1))
            found += [(factors[load], company, stream, load) for load in range(load0, load1)]
    for source, company, stream in market.attritional[["source", "company", "stream"]].tolist():
        found.append((source, company, stream, -1))
    for number, stream in layout.board.catalogue.perils[["source", "stream"]].tolist():
        source = layout.sources[number]
        found += [(number, layout.index[name], stream, -1) for name in source.companies]
    return [entry for entry in found if layout.expected_draws[entry[0]]]


def _routes_in(layout: Layout) -> list[tuple[int, int, int]]:
    """Each way in which a source brings a company a loss of its own: (source, company, stream)."""
    fields = ["source", "company", "stream"]
    unseen = layout.market.covers, layout.market.holdings, layout.market.developments
    return [entry[:3] for entry in _entries(layout)] + [
        row for rows in unseen for row in rows[fields].tolist()
    ]


def exposures(layout: Layout) -> list[set[int]]:
    """For each company, the sources of its own losses."""
    rows: list[set[int]] = [set() for _ in layout.names]
    for source, company, _ in _routes_in(layout):
        rows[company].add(source)
    return rows


def reach(layout: Layout, unlimited: bool = False) -> list[set[int]]:
    """For each company, the sources that can add to its gross loss; if ``unlimited``, without bound."""
    market = layout.market
    rows: list[set[int]] = [set() for _ in layout.names]
    arrived: dict[tuple[int, int], set[int]] = {}
    for source, company, stream in _routes_in(layout):
        arrived.setdefault((company, stream), set()).add(source)
    waiting = list(arrived)
    while waiting:
        company, stream = waiting.pop()
        sources = arrived[company, stream]
        rows[company] |= sources
        for k in range(market.companies["treaty0"][company], market.companies["treaty1"][company]):
            treaty, sees = layout.treaties[k], market.sees[stream, k]
            limit = math.inf if sees == SEEN_WITHOUT_LIMIT else treaty.limit
            if sees and not (unlimited and min(limit, treaty.annual_limit) < math.inf):
                onward = layout.index[treaty.reinsurer], stream
                if not sources <= arrived.setdefault(onward, set()):
                    arrived[onward] |= sources
                    waiting.append(onward)
    direct = [set(row) for row in rows]
    for contract in layout.retrocessions:
        rows[layout.index[contract.reinsurer]] |= direct[layout.index[contract.cedent]]
    pooled = {number for number, source in enumerate(layout.sources) if source.seen_as or not source.shares}
    for pool in layout.network.pools.values():
        members = [layout.index[name] for name in pool.shares]
        brought = pooled & set().union(*(direct[c] for c in members))
        for c in members:
            rows[c] |= brought
    return rows


def tail_indices(layout: Layout) -> Array:
    """The index of the loss that each source brings: infinite if that is bounded, or reaches nobody."""
    used = {source for source, _, _ in _routes_in(layout)}
    return np.array(
        [
            source.law.tail_index if number in used and source.cap == math.inf else math.inf
            for number, source in enumerate(layout.sources)
        ]
    )


class HugeLosses:
    """Where a loss with no bound goes, as the rulebook plays it.

    ``secured(treaty)`` says whether a treaty pays in full whatever becomes of its reinsurer, and
    ``outlives(reinsurer)`` whether one that is not ruined by the loss itself is sure to pay.
    """

    def __init__(
        self, layout: Layout, secured: Callable[[int], bool], outlives: Callable[[int], bool]
    ) -> None:
        self.layout, self.market, self.secured, self.outlives = layout, layout.market, secured, outlives
        self.game = idle_game(layout.board)
        self.split = functools.cache(self._split)

    def _split(self, company: int, stream: int) -> tuple[bool, list[int]]:
        """Whether a company keeps a share of such a loss, and the treaties that take one."""
        keeps, row = keeps_huge_loss(self.game, company, stream), self.market.companies[company]
        paying = self.game.state.treaties["paying"][row["treaty0"] : row["treaty1"]]
        return keeps, (row["treaty0"] + np.flatnonzero(paying > UNBOUNDED)).tolist()

    def ruins(self, company: int, stream: int) -> bool:
        """Whether the company is left with a share of such a loss, kept or unpaid."""
        if self.market.always_pays[company]:
            return False
        return self.split(company, stream)[0] or self._unpaid(company, stream)

    def routes(self) -> Iterator[tuple[int, int, int, bool]]:
        """Each (source, company, stream) on which a huge draw is a huge gross loss, and whether it ruins."""
        require(self.layout.terms, _HUGE_TERMS, "the search for the losses that ruin a company")
        market, covers = self.market, dict[int, list[int]]()
        for cover in market.covers:
            for load in market.parts["load"][cover["part0"] : cover["part1"]].tolist():
                covers.setdefault(load, []).append(int(cover["stream"]))
        for source, company, stream in market.developments[["source", "company", "stream"]].tolist():
            yield source, company, stream, self.ruins(company, stream)
        for source, company, stream, load in _entries(self.layout):
            keeps = self.split(company, stream)[0]
            behind = covers.get(load, []) if keeps else []  # They see the factor's part of what is kept.
            ruined = self.ruins(company, stream)
            if behind and not self._unpaid(company, stream):
                ruined = all(self.ruins(company, cover) for cover in behind)
            yield source, company, stream, ruined
            for each in (stream, *behind):
                yield from ((source, s, each, self.ruins(s, each)) for s in self._reached(company, each))

    def _unpaid(self, company: int, stream: int) -> bool:
        """Whether a chain of unsecured treaties leads to somebody who does not pay."""
        seen, waiting = {company}, [company]
        while waiting:
            for k in self.split(waiting.pop(), stream)[1]:
                reinsurer = int(self.market.treaties["reinsurer"][k])
                if reinsurer in seen or self.secured(k) or self.market.always_pays[reinsurer]:
                    continue
                if self.split(reinsurer, stream)[0] or not self.outlives(reinsurer):
                    return True
                seen.add(reinsurer)
                waiting.append(reinsurer)
        return False

    def _reached(self, company: int, stream: int) -> set[int]:
        found, waiting = set[int](), [company]
        while waiting:
            more = {int(self.market.treaties["reinsurer"][k]) for k in self.split(waiting.pop(), stream)[1]}
            waiting += more - found
            found |= more
        contracts = self.market.retrocessions
        return found | set(contracts["reinsurer"][np.isin(contracts["cedent"], list(found))].tolist())


def spillover_indices(layout: Layout, goal: Goal | None = None) -> Array:
    """The index of the insurers' deficits that each source brings: infinite if they are bounded.

    A huge loss comes back to the insurer that ceded it, unless unlimited collateral or a reinsurer that
    cannot fail stands in its way. Under "reroute" such collateral goes with its reinsurer, so it shields
    from no later period's loss, unless the ``goal`` has been met by then.
    """
    market, indices = layout.market, tail_indices(layout)
    if market.estate:
        ruining = _ruining_estates(layout, goal, indices)
    elif market.always_pays.any() or np.isinf(market.treaties["collateral"]).any():
        ruining = _ruining_sources(layout, goal, indices)
    else:
        ruining = set().union(*exposures(layout)[: market.insurers])
    return np.where(np.isin(np.arange(len(indices)), list(ruining)), indices, math.inf)


def _ruining_estates(layout: Layout, goal: Goal | None, indices: Array) -> set[int]:
    """Under "estate" an insurer's own huge loss falls on its policyholders, and one that it assumes does not.

    Unlimited collateral or support can change either, and so can a user's reaction. Then every source that
    reaches an insurer is counted, which may make the tail seem heavier than it is.
    """
    market, supports = layout.market, layout.market.estates.supports
    endless = (
        np.isinf(market.treaties["collateral"]).any()
        or np.isinf(supports["cap"][supports["giver"] < 0]).any()
    )
    if not (endless or layout.board.reactions or market.always_pays.any()):
        return set().union(*exposures(layout)[: market.insurers])
    found = set().union(*reach(layout, unlimited=True)[: market.insurers])
    heaviest = min(found, key=indices.__getitem__, default=None)
    if heaviest is not None and indices[heaviest] <= 1 and goal is not None and not market.always_pays.any():
        raise InputError(
            f"{layout.sources[heaviest].label} has no finite mean, and netrisk cannot tell whether unlimited "
            "collateral, support or a reaction keeps it from policyholders; cap that law with Limited"
        )
    return found


def _ruining_sources(layout: Layout, goal: Goal | None, indices: Array) -> set[int]:
    market, treaties = layout.market, layout.market.treaties
    if np.isinf(indices).all():
        return set()
    shaky, found = can_fail(layout), set[int]()
    outside = np.isin(np.arange(len(shaky)), market.defaults["company"])
    first_only = np.array([not any(count.expected for count in s.counts[1:]) for s in layout.sources])
    for line in market.lines:  # A factor counts only in the periods in which a line that it loads has claims.
        first_only[market.loads["factor"][line["load0"] : line["load1"]]] = True
    for line in market.lines[~first_only[market.lines["source"]]]:
        first_only[market.loads["factor"][line["load0"] : line["load1"]]] = False
    unlimited = np.isinf(treaties["limit"]) & np.isinf(treaties["annual_limit"])
    for at_once in set(first_only[np.isfinite(indices)].tolist()):
        gone = shaky & (outside | (not at_once))  # It can have failed before the loss comes.

        def secured(k: int, gone: Array = gone) -> bool:
            reinsurer = treaties["reinsurer"][k]
            if not shaky[reinsurer] or math.isfinite(treaties["collateral"][k]):
                return not shaky[reinsurer]
            if market.run_off or not gone[reinsurer]:
                return True
            placed = treaties["placement"] == treaties["placement"][k]
            panel = np.unique(treaties["reinsurer"][placed])
            stops = goal is not None and not goal.play_on and goal.members[panel].sum() >= goal.needed
            return bool(unlimited[placed].all() and (stops or not gone[panel].all()))

        def outlives(s: int, gone: Array = gone) -> bool:
            return not gone[s] or (market.run_off and market.companies["recovery"][s] == 1)

        routes = HugeLosses(layout, secured, outlives).routes()
        found |= {
            s for s, c, _, ruined in routes if ruined and c < market.insurers and first_only[s] == at_once
        }
    return found
