"""What every analysis starts from: a checked network as arrays, its what-ifs, and goals on it."""

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable, Set
from functools import cached_property

import networkx as nx
import numpy as np

from netrisk.engine._counts import pack_counts
from netrisk.market.build.arrays import MarketBuilder
from netrisk.market.build.catalogue import build_catalogue
from netrisk.market.build.game import Board
from netrisk.market.build.parts import Parts
from netrisk.market.build.sources import Source
from netrisk.market.build.stated import StatedBuilder
from netrisk.market.rules._records import FAILURES, Goal, Market, Sources
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.counts import Count, Fixed
from netrisk.models.distributions import pack
from netrisk.models.errors import InputError, ReliabilityWarning
from netrisk.models.network import Network
from netrisk.models.reconstructed import link_notes
from netrisk.models.shocks import Shock
from netrisk.models.terms import FORMAT_2, require

MOST_DRAWS = 20_000_000
"""The most draws and event losses that a path may expect, and the most sources times periods."""
MOST_REINSURERS = 2_000
_MOST_NAMED = 6  # A description gives the number of a larger target's companies, and not their names.
_NOT_YET = "docs/estates.md lists the analyses that can"

Target = str | Iterable[str]


class Layout(Parts):
    """A network's parts with their arrays. It never changes: a what-if is a copy that shares what it can.

    An analysis names the ``terms`` for which it is right, and a network with any other is refused.

    Attributes
    ----------
    expected_draws
        The mean number of draws of each source in the horizon.
    board
        The arrays that the rulebook reads.
    """

    def __init__(self, network: Network, terms: Set[str] = FORMAT_2) -> None:
        super().__init__(network)
        require(self.terms, terms, "this analysis", _NOT_YET)
        self.shocks: tuple[Shock, ...] = ()
        self.random_events = True
        self._what_ifs: dict[str, Array] = {}  # Fields of the market that are not the network's own.
        self._check_size()
        for note in link_notes(self.network.graph):  # Every analysis starts here, also those with no notes.
            warnings.warn(note, ReliabilityWarning, stacklevel=3)

    def _check_size(self) -> None:
        if not self.insurers:
            raise InputError("the network has no insurer")
        owing = {treaty.reinsurer for treaty in self.treaties} | {debt.debtor for debt in self.network.debts}
        owing = owing.union(
            self.companies.keys() - self.insurers, *(p.shares for p in self.network.pools.values())
        )
        if len(owing) > MOST_REINSURERS:
            others = "" if owing.isdisjoint(self.insurers) else " and other debtors"
            raise InputError(f"the network has more than the limit of {MOST_REINSURERS:,} reinsurers{others}")
        if max(self.work, len(self.sources) * self.horizon) > MOST_DRAWS:
            raise InputError(
                f"a path would need more than the limit of {MOST_DRAWS:,} draws; "
                "model the small claims as an attritional loss, or shorten the horizon"
            )

    def _changed(self, *stale: str) -> "Layout":
        other = copy.copy(self)
        for name in stale:
            vars(other).pop(name, None)
        return other

    def _on(self, board: Board) -> "Layout":
        other = self._changed()
        other._what_ifs = {"reserves": board.market.reserves, "always_pays": board.market.always_pays}
        vars(other)["_arrays"] = board, self._arrays[1]
        return other

    def always_paying(self, companies: Iterable[str | int] | str) -> "Layout":
        """The what-if in which these companies, by name or number, never fail and pay in full."""
        named = [companies] if isinstance(companies, str) else companies
        numbers = [self.members(each, "company")[0] if isinstance(each, str) else each for each in named]
        return self._on(self.board.always_paying(numbers))

    def with_reserves(self, reserves: Array) -> "Layout":
        """The same layout with other reserves, without checking and pricing everything again."""
        board = self.board.with_reserves(reserves)
        other = self._on(board)
        other.network = Network()
        other.network.graph = self.network.to_networkx()
        values = dict(zip(self.names, board.market.reserves.tolist(), strict=True))
        nx.set_node_attributes(other.network.graph, values, "reserve")
        return other

    def with_shocks(self, shocks: Iterable[Shock], random_events: bool = True) -> "Layout":
        """The same layout with these shocks, in place of any others, in every path.

        Without ``random_events`` the perils bring no events but the stated ones.
        """
        own = self.sources[: len(self.source_index)]
        self.premiums  # noqa: B018 (worked out once, for every copy)
        other = self._changed("_arrays", "expected_draws", "work")
        other.shocks, other.random_events = tuple(shocks), random_events
        builder = StatedBuilder(self.companies, own, self.horizon, self.network.periods_per_year)
        other.stated = builder.build(other.shocks)
        other.sources = own + other.stated.sources
        return other

    @cached_property
    def expected_draws(self) -> Array:
        return np.array([sum(count.expected for count in source.counts) for source in self.sources], float)

    @cached_property
    def work(self) -> float:
        """The draws and the event losses that a path expects."""
        return float(self.expected_draws @ [_losses_a_draw(source) for source in self.sources])

    @cached_property
    def _arrays(self) -> tuple[Board, dict[int, int]]:
        builder = MarketBuilder(self)
        market = builder.build()._replace(**self._what_ifs)  # type: ignore[arg-type]
        streams = {
            number: stream
            for number, stream in builder.peril_streams.items()
            if self.random_events or self.sources[number].stated
        }
        catalogue, first_entries = build_catalogue(self.sources, streams, self.index, market.periods_per_year)
        reactions = tuple(self.network.reactions.values())
        return Board(market, self._packed(), catalogue, reactions), first_entries

    @property
    def board(self) -> Board:
        return self._arrays[0]

    @property
    def market(self) -> Market:
        return self.board.market

    @cached_property
    def _loading(self) -> dict[int, tuple[list[int], list[float]]]:
        found = defaultdict[int, tuple[list[int], list[float]]](lambda: ([], []))
        for number, source in enumerate(self.sources):
            for factor, loading in source.loadings.items():
                numbers, loadings = found[self.source_index["factor", factor, None]]
                numbers.append(number)
                loadings.append(loading)
        return dict(found)

    def loading_on(self, number: int) -> tuple[list[int], list[float]]:
        """The sources to whose draws a source adds, and their loadings on it. Only a factor has any."""
        return self._loading.get(number, ([], []))

    def gross_per_unit(self, number: int, period: int) -> float:
        """What a draw of 1 adds to the companies' own losses, with the mean numbers of claims."""
        loaded = zip(*self.loading_on(number), strict=True)
        through_claims = sum(loading * self.sources[s].counts[period].expected for s, loading in loaded)
        return sum(self.sources[number].shares.values()) + through_claims

    def event_id(self, source: int, entry: int) -> int | str | None:
        """The id that an entry of the catalogue has in its peril's table, if any."""
        table = self.sources[source].table
        if table is None:
            return self.sources[source].event_id
        at = entry - self._arrays[1][source]
        return table.ids[at : at + 1].tolist()[0]

    def _packed(self) -> Sources:
        numbers: dict[Count, int] = {Fixed(1): 0}
        rows: dict[int, list[int]] = {}  # by the identity of a tuple of counts, which many sources share
        for source in self.sources:
            if id(source.counts) not in rows:
                rows[id(source.counts)] = [numbers.setdefault(count, len(numbers)) for count in source.counts]
        count_law = np.array([rows[id(source.counts)] for source in self.sources], np.uint32)
        count_law = count_law.reshape(len(self.sources), self.horizon)
        laws = pack([source.law for source in self.sources])
        return Sources(laws, pack_counts(list(numbers)), count_law, np.logical_not(count_law.any(axis=1)))

    def members(self, target: Target, field: str = "target") -> list[int]:
        if not isinstance(target, Iterable):
            raise InputError(f"{field} must be a company's name or a list of names, not {target!r}")
        names = [target] if isinstance(target, str) else list(target)
        if isinstance(target, set | frozenset):
            names.sort(key=str)
        members = [self.index[checks.choice(f"company in the {field}:", name, self.index)] for name in names]
        if not members:
            raise InputError(f"the {field} names no company")
        if len(set(members)) < len(members):
            raise InputError(f"the {field} names {max(names, key=names.count)!r} twice")
        return members

    def goal(self, target: Target, at_least: int | None = None, ratio: float | None = None) -> Goal:
        """That all of the target, or ``at_least`` so many, fail or, with ``ratio``, are in breach."""
        members = self.members(target)
        flags, floors = np.zeros(len(self.names), np.int64), np.zeros(len(self.names))
        flags[members] = 1
        needed = len(members)
        if at_least is not None:
            needed = checks.whole("at_least", at_least, least=1, most=len(members))
        if ratio is not None:
            ratio = checks.number("ratio", ratio, least=0, most=checks.LARGEST_AMOUNT)
            for c in members:
                required = self.companies[self.names[c]].required_capital
                if required is None:
                    raise InputError(f"ratio needs a required_capital, and {self.names[c]!r} has none")
                floors[c] = ratio * required
        return Goal(flags, floors, needed, self.horizon)

    def loss_goal(self, measure: int, threshold: float, company: str | None = None) -> Goal:
        """That a measure of ``_records``, of a company or of the market, ends above a threshold."""
        flags = np.zeros(len(self.names), np.int64)
        watched = -1 if company is None else self.members(company, "company")[0]
        if company is None:
            flags[: len(self.insurers)] = 1
        else:
            flags[watched] = 1
        return Goal(flags, np.zeros(len(flags)), 1, self.horizon, True, watched, measure, threshold)

    def named(self, goal: Goal) -> tuple[str, ...]:
        return tuple(self.names[c] for c in np.flatnonzero(goal.members))

    def describe(self, goal: Goal) -> str:
        """The target in words, such as "at least 2 of A, B and C"."""
        names = self.named(goal)
        listed = listing(names) if len(names) <= _MOST_NAMED else f"{len(names):,} companies"
        if goal.needed < len(names) and goal.measure == FAILURES:
            return f"at least {goal.needed} of {listed}"
        return listed if len(names) <= _MOST_NAMED else f"all {listed}"


def _losses_a_draw(source: Source) -> float:
    table = source.table
    if table is None:
        return max(len(source.shares), 1) if source.seen_as else 1
    rows = np.diff(table.starts)
    if table.rates is not None:
        return float(table.rates @ rows / (table.rates.sum() or 1))
    return len(table.loss) / (table.year_count or 1)


def listing(items: Iterable[str], word: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last
