"""Treaties on offer to one company: checking them, playing them at any shares, and buying them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from netrisk.market.build.covers import cover_of
from netrisk.market.build.game import Board
from netrisk.market.build.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.contracts import Retrocession, Treaty
from netrisk.models.draft import Draft
from netrisk.models.errors import InputError, located
from netrisk.models.network import Network
from netrisk.models.overlaps import share_limits
from netrisk.models.records import build, stated

MOST_OFFERS = 500
SLIVER = 1e-9
"""An offer that is not bought is played with this share, which shows what a unit of it would recover."""

_KEYS = [each.name for each in fields(Treaty) if each.name != "cedent"]


def _with_treaties(network: Network, treaties: Iterable[Treaty | Retrocession]) -> Network:
    """A copy with more contracts, checked whole."""
    other = network.copy()
    draft = Draft(other.graph, eager=False)
    for treaty in treaties:
        terms, kind = stated(treaty), "treaty" if isinstance(treaty, Treaty) else "retrocession"
        draft.contract(kind, terms.pop("cedent"), terms.pop("reinsurer"), terms)
    return other.copy()


def read_treaties(network: Network, company: str, given: Any, word: str) -> list[Treaty]:
    """Treaties from mappings of ``add_treaty``'s arguments without the cedent, each called ``word``.

    Under "reroute" one with no layer gets its own, so that nobody takes over its share for nothing.
    """
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        raise InputError(f"give a list with a mapping for each {word}, not {checks.shown(given)}")
    treaties = []
    for number, terms in enumerate(given, 1):
        if number > MOST_OFFERS:
            raise InputError(f"there are more than the limit of {MOST_OFFERS} of them")
        with located(f"{word} {number}"):
            if "cedent" in checks.mapping("it", terms):
                raise InputError(f"leave out cedent, which is {company!r}")
            checks.keys(terms, _KEYS, ("reinsurer", "price"))
            assuming = network.companies if network.after_failure == "estate" else network.reinsurers
            checks.choice("reinsurer", terms["reinsurer"], assuming)
            treaty = build(Treaty, terms, cedent=company)
        if treaty.layer is None and network.after_failure == "reroute":
            treaty = replace(treaty, layer=f"{word} {number}")
        treaties.append(treaty)
    return treaties


def with_programme(base: Layout, company: str, given: Any) -> tuple[Network, float]:
    """The network with more treaties, and their price over the horizon."""
    treaties = read_treaties(base.network, company, given, "treaty")
    return _with_treaties(base.network, treaties), math.fsum(cover_of(each, base).price for each in treaties)


def without_cover(base: Layout, company: str, number: int) -> Network:
    """The network without one of ``covers_of`` a company. What is recoverable on it for past losses stays."""
    everybodys: list[Treaty | Retrocession] = [*base.treaties, *base.retrocessions]
    contracts = [each for each in everybodys if each.cedent == company]
    left_out = contracts.pop(number)
    if isinstance(left_out, Treaty) and left_out.recoverable:
        contracts.insert(number, replace(left_out, share=SLIVER * left_out.share))
    other = base.network.copy()
    other.graph.remove_edges_from(list(other.graph.out_edges(company, keys=True)))
    return _with_treaties(other, contracts)


def with_outside_defaults(base: Layout, chances: Mapping[str, float]) -> Layout:
    """The layout in which some reinsurers default from outside with other yearly chances."""
    graph = base.network.to_networkx()
    for name, chance in chances.items():
        graph.nodes[name].pop("credit_quality_step", None)
        graph.nodes[name]["default_probability"] = chance
    return Layout(Network.from_networkx(graph), base.terms | {"default_probability"})


class Offers:
    """Offers to a company, beside the treaties that it has.

    Attributes
    ----------
    layout
        The layout with every offer in it, although they may overlap. Only ``board_at`` makes it playable.
    places, most, prices
        For each offer: its number among the layout's treaties, the share available, and the price of
        100% over the horizon.
    """

    def __init__(self, base: Layout, company: str, given: Any) -> None:
        self.base, self.company = base, company
        self.treaties = read_treaties(base.network, company, given, "offer")
        if not self.treaties:
            raise InputError("there is no offer")
        for number, offer in enumerate(self.treaties, 1):
            if offer.recoverable:
                raise InputError(f"offer {number}: nothing can be recoverable on a treaty not yet bought")
        # At a sliver each they cannot overlap, so every other rule is checked with all of them together.
        self.layout = Layout(self._with_slivers())
        everything = [*base.treaties, *self.treaties]
        keys = [(base.index[treaty.cedent], treaty.priority) for treaty in everything]
        order = sorted(range(len(everything)), key=keys.__getitem__)
        self.layout.treaties = [everything[k] for k in order]
        self.places = np.argsort(order)[len(base.treaties) :]
        self.most = np.array([offer.share for offer in self.treaties])
        self.covers = [cover_of(replace(offer, share=1.0), base) for offer in self.treaties]
        self.prices = np.array([cover.price for cover in self.covers])

    def _with_slivers(self) -> Network:
        sliver = checks.SHARE_TOLERANCE / (10 * MOST_OFFERS)
        return _with_treaties(self.base.network, (replace(offer, share=sliver) for offer in self.treaties))

    def board_at(self, board: Board, shares: Array) -> Board:
        """A board of ``layout``, with treaties of its own in which the offers have these shares."""
        treaties = board.market.treaties.copy()
        treaties["share"][self.places] = np.maximum(shares, SLIVER)
        # A sliver must not take over a failed reinsurer's share, so it has a placement of its own.
        unbought = self.places[shares <= 0]
        free = np.setdiff1d(np.arange(len(treaties)), np.delete(treaties["placement"], unbought))
        treaties["placement"][unbought] = free[: len(unbought)]
        return board._replace(market=board.market._replace(treaties=treaties))

    def bought(self, shares: Sequence[float] | Array) -> Network:
        """The network with these shares of the offers."""
        pairs = zip(self.treaties, shares, strict=True)
        return _with_treaties(self.base.network, [replace(t, share=float(s)) for t, s in pairs if s > 0])

    def room(self) -> tuple[Array, Array]:
        """A matrix and a vector, with matrix @ shares ≤ vector if no part of a loss is ceded twice."""
        own = [treaty for treaty in self.base.treaties if treaty.cedent == self.company]
        network = self.base.network
        kinds = dict.fromkeys(network.perils, "event")
        kinds |= {label: "claim" for each in self.base.companies.values() for label in each.lines}
        rows = share_limits([*own, *self.treaties], kinds, network.after_failure != "run-off")
        left = np.maximum(1 - rows[:, : len(own)] @ np.array([treaty.share for treaty in own]), 0.0)
        rows = rows[:, len(own) :]
        can_bind = rows @ self.most > left
        return rows[can_bind], left[can_bind]

    def limits(self) -> Array:
        """The most that 100% of each offer pays on one loss."""
        return np.array([min(offer.limit, offer.annual_limit) for offer in self.treaties])

    def indirect(self) -> Array:
        """For each offer, whether its share changes what other treaties see, by inuring or round a cycle."""
        own = [treaty for treaty in self.layout.treaties if treaty.cedent == self.company]
        if self.layout.market.treaties["circular"].any() and self.company not in self.base.insurers:
            return np.ones(len(self.treaties), bool)
        labels = [None, *{label for treaty in own for label in treaty.covers or ()}]
        cases = [(kind, label) for kind in ("attritional", "claim", "event") for label in labels]

        def inures(offer: Treaty, other: Treaty) -> bool:
            if other.event is not None and offer.event is None:
                return True
            later = other.priority > offer.priority
            return later and any(offer.sees(*case) and other.sees(*case) for case in cases)

        return np.array([any(inures(offer, other) for other in own) for offer in self.treaties])
