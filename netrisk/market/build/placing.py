"""What is still to be placed in a market, given its totals, and the network that any placing makes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.reconstructed import NOTE, link_notes
from netrisk.models.terms import FORMAT_2, require, terms_in
from netrisk.models.totals import DrawnCover, Totals
from netrisk.solvers.margins import Infeasible, Margins

REST_OF_WORLD = "Rest of world"
MOST_LINKS = 100_000
"""Cedents times reinsurers. A dense network has up to two treaties for each."""

_SETTLED = 1e-9  # What is left of a total is rounding if it is less than this fraction of it.
_SAFE = 1e6  # The rest of the world's reserve, in multiples of all reserves and ceded premiums.
_MOST_NAMED = 20

Pair = tuple[str, str]


class Placing:
    """Matrices here have a row for each of ``cedents`` and a column for each of ``reinsurers``.

    They hold premiums in a year.

    Attributes
    ----------
    network
        The market without any drawn treaty, and with the rest of the world if that is needed.
    covers
        What each cedent buys with the premium that its treaties in the model leave.
    known, free
        The premiums of the known links, and the cells that can vary.
    assumed
        The most that each company takes of the covers' premiums. It takes all that unless ``is_short``.
    """

    def __init__(
        self, network: Network, totals: Mapping[str, Totals], known: Mapping[Pair, float], outside: Any
    ) -> None:
        self.network = network.copy()
        self.notes = [NOTE]
        self._check_network()
        weights = _outside_weights(self.network, outside, totals)
        ceded = {name: each.ceded for name, each in totals.items() if each.ceded is not None}
        assumed = {name: each.assumed for name, each in totals.items() if each.assumed is not None}
        whole = max(sum(ceded.values()), sum(assumed.values()))
        held = self._held_links(known)
        ceded, assumed = _less(ceded, held, 0), _less(assumed, held, 1)
        self.covers = {name: self._cover(name, totals[name], x) for name, x in ceded.items() if x}
        if not self.covers:
            raise InputError("the totals leave no ceded premium to place, so there is no link to draw")
        for (cedent, reinsurer), premium in known.items():
            ceded.setdefault(cedent, 0.0)
            if premium and reinsurer not in weights:
                assumed.setdefault(reinsurer, 0.0)
        ceded, assumed = _less(ceded, known, 0), _less(assumed, known, 1)
        excess = sum(ceded.values()) - sum(assumed.values())
        self.is_short = excess < -_SETTLED * whole
        if excess > _SETTLED * whole or (excess > 0 and not any(assumed.values())):
            assumed |= self._placed_outside(excess, weights)
        elif self.is_short:
            self.notes.append(
                f"the reinsurers assume {-excess:,.6g} more than is ceded; that is taken to come from "
                "outside the market, and brings neither income nor losses into it"
            )
        self.names = list(self.network.companies)
        self._lay_out(ceded, assumed, known, [*held, *known])

    def _check_network(self) -> None:
        require(terms_in(self.network.graph), FORMAT_2, "the drawing of unknown links")
        if self.network.after_failure != "run-off":
            raise InputError(
                'unknown links need after_failure="run-off" and allocation="gross", as under "reroute" the '
                "rest of a panel takes over a failed reinsurer's share, whoever they are"
            )
        if link_notes(self.network.graph):
            raise InputError("the network has reconstructed links already; start from the one without them")

    def _held_links(self, known: Mapping[Pair, float]) -> dict[Pair, float]:
        """The premiums of the model's own treaties."""
        held: dict[Pair, float] = {}
        unpriced: dict[str, None] = {}
        for treaty in self.network.treaties:
            pair = treaty.cedent, treaty.reinsurer
            if pair in known:
                raise InputError(f"the link {pair[0]!r} -> {pair[1]!r} has a treaty; leave it out of known")
            held[pair] = held.get(pair, 0.0) + treaty.share * treaty.price
            if not treaty.price:
                unpriced[treaty.cedent] = None
        if unpriced:
            self.notes.append(
                f"treaties of {checks.listed(unpriced)} have no price, so they count for nothing in the "
                "totals, and the drawn cover comes on top of them"
            )
        return held

    def _cover(self, name: str, totals: Totals, premium: float) -> DrawnCover:
        gross = totals.gross
        if gross is None:
            income = max(self.network.graph.nodes[name].get("premium") or 0.0, 0.0)
            gross = income * self.network.periods_per_year + (totals.assumed or 0.0)
        with located(f"the totals of {name!r}"):
            return totals.cover(premium, gross)

    def _placed_outside(self, excess: float, weights: Mapping[str, float]) -> dict[str, float]:
        words = f"{excess:,.6g} more is ceded than assumed, and goes to"
        if weights:
            self.notes.append(f"{words} the outside reinsurers")
            return {name: excess * weight / sum(weights.values()) for name, weight in weights.items()}
        if REST_OF_WORLD in self.network.graph:
            raise InputError(f"{words} nobody; name {REST_OF_WORLD!r} or other reinsurers as outside")
        size = sum(self.network.reserves.values()) + sum(cover.premium for cover in self.covers.values())
        self.network.add_reinsurer(REST_OF_WORLD, reserve=min(_SAFE * size, checks.LARGEST_AMOUNT), premium=0)
        self.notes.append(
            f"{words} {REST_OF_WORLD!r}, which is too rich to fail; "
            "name outside reinsurers to count that risk"
        )
        return {REST_OF_WORLD: excess}

    def _lay_out(
        self,
        ceded: Mapping[str, float],
        assumed: Mapping[str, float],
        known: Mapping[Pair, float],
        closed: Iterable[Pair],
    ) -> None:
        self.cedents = [name for name in self.names if name in self.covers]
        takers = {name for name, x in assumed.items() if x} | {pair[1] for pair, x in known.items() if x}
        self.reinsurers = [name for name in self.names if name in takers]
        if len(self.cedents) * len(self.reinsurers) > MOST_LINKS:
            raise InputError(f"the totals allow more than the limit of {MOST_LINKS:,} links")
        row = {name: i for i, name in enumerate(self.cedents)}
        column = {name: j for j, name in enumerate(self.reinsurers)}
        self.known = np.zeros((len(row), len(column)))
        allowed = np.ones(self.known.shape, bool)
        for cedent, reinsurer in [*closed, *((name, name) for name in column)]:
            if cedent in row and reinsurer in column:
                allowed[row[cedent], column[reinsurer]] = False
                self.known[row[cedent], column[reinsurer]] = known.get((cedent, reinsurer), 0.0)
        rows = np.array([ceded[name] for name in self.cedents])
        columns = np.array([assumed.get(name, 0.0) for name in self.reinsurers])
        self.assumed = columns + self.known.sum(axis=0)
        self._open = np.ix_(np.flatnonzero(rows), np.flatnonzero(columns))
        self.free = np.zeros(allowed.shape, bool)
        self.margins = self._margins(rows, columns, allowed[self._open]) if rows.any() else None
        if self.margins is not None:
            self.free[self._open] = self.margins.possible[: np.count_nonzero(rows)]

    def _margins(self, all_rows: Array, all_columns: Array, allowed: Array) -> Margins:
        rows, columns = all_rows[all_rows > 0], all_columns[all_columns > 0]
        if self.is_short:  # One more row stands for the business from outside.
            rows = np.append(rows, columns.sum() - rows.sum())
            allowed = np.vstack([allowed, np.ones(len(columns), bool)])
        try:
            return Margins(rows, columns, allowed)
        except Infeasible as stuck:
            cedents = [self.cedents[i] for i in np.flatnonzero(all_rows)[stuck.rows]]
            takers = [self.reinsurers[j] for j in np.flatnonzero(all_columns)[stuck.columns]]
            room = "no reinsurer with premium left to assume is open to them"
            if takers:
                room = (
                    f"the reinsurers open to them, {checks.listed(takers, _MOST_NAMED)}, have only "
                    f"{columns[stuck.columns].sum():,.10g} left to assume"
                )
            raise InputError(
                f"no network has these totals: {rows[stuck.rows].sum():,.10g} is still to be ceded by "
                f"{checks.listed(cedents, _MOST_NAMED)}, but {room}; nobody cedes to itself, and a known "
                "link takes no more"
            ) from None

    def with_known(self, drawn: Array) -> Array:
        """The premiums of all links, from a matrix of ``margins``."""
        premiums = self.known.copy()
        premiums[self._open] += drawn[: len(self._open[0])]
        return premiums

    def placed(self, premiums: Array) -> Network:
        """The network in which each link takes its premium's share of the cedent's cover."""
        graph = self.network.to_networkx()
        last: dict[str, int] = {}
        for treaty in self.network.treaties:
            last[treaty.cedent] = max(last.get(treaty.cedent, 0), treaty.priority)
        draft = Draft(graph, eager=False)
        shares = premiums / premiums.sum(axis=1, keepdims=True)
        for i, j in np.argwhere(shares).tolist():
            cedent = self.cedents[i]
            for terms in self.covers[cedent].treaties(float(shares[i, j]), last.get(cedent, 0) + 1):
                draft.contract("treaty", cedent, self.reinsurers[j], terms)
        draft.finish()
        network = Network()
        network.graph = graph
        network.title = f"{network.title} (reconstructed links)" if network.title else "Reconstructed links"
        return network


def _less(totals: Mapping[str, float], links: Mapping[Pair, float], side: int) -> dict[str, float]:
    """What the links leave of the cedents' totals (side 0) or of the reinsurers' (side 1)."""
    left = dict(totals)
    for pair, premium in links.items():
        if pair[side] in left:
            left[pair[side]] -= premium
    if over := [name for name, amount in left.items() if amount < -_SETTLED * totals[name]]:
        raise InputError(
            *(
                f"the known links of {name!r} have {-left[name]:,.10g} more premium than its total "
                f"{('ceded', 'assumed')[side]}"
                for name in over
            )
        )
    return {name: amount if amount > _SETTLED * totals[name] else 0.0 for name, amount in left.items()}


def _outside_weights(network: Network, outside: Any, totals: Mapping[str, Totals]) -> dict[str, float]:
    if isinstance(outside, str):
        outside = [outside]
    if not isinstance(outside, Iterable):
        raise InputError(f"outside must be reinsurers' names, not {checks.shown(outside)}")
    if not isinstance(outside, Mapping):
        outside = {checks.text("a name in outside", name): 1.0 for name in outside}
    weights, reinsurers = checks.amounts("outside", outside, "the weight of"), network.reinsurers
    for name in weights:
        checks.choice("outside reinsurer", name, reinsurers)
        if name in totals and totals[name].assumed is not None:
            raise InputError(f"{name!r} has a total assumed, so it cannot also be outside and take the rest")
    if weights and not any(weights.values()):
        raise InputError("the weights of the outside reinsurers are all 0")
    return weights
