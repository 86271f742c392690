"""A network's companies, contracts and sources: checked once, frozen and numbered."""

from functools import cached_property

from netrisk.market.build.sources import list_sources
from netrisk.market.build.stated import Stated
from netrisk.models.companies import Insurer
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.terms import terms_in


class Parts:
    """Companies are numbered with the insurers first, and treaties by cedent and then by priority.

    Attributes
    ----------
    network
        A copy, which later changes to the user's own do not reach.
    sources, source_index
        The network's sources and then any that shocks add, and the number of each of the former by its key.
    stated
        What any shocks state.
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network must be a netrisk.Network, not {type(network).__name__}")
        self.network, checked = Network._checked(network.graph)
        self.horizon: int = self.network.horizon
        self.insurers = {name: each for name, each in checked.companies.items() if isinstance(each, Insurer)}
        self.companies = {**self.insurers, **checked.companies}
        self.names = list(self.companies)
        self.index = {name: c for c, name in enumerate(self.names)}
        self.treaties = sorted(checked.treaties, key=lambda t: (self.index[t.cedent], t.priority))
        self.retrocessions = sorted(checked.retrocessions, key=lambda each: self.index[each.cedent])
        self.sources = list_sources(self.network, self.companies)
        self.source_index = {source.key: number for number, source in enumerate(self.sources)}
        self.stated = Stated()

    @cached_property
    def premiums(self) -> dict[str, float]:
        return self.network.premiums

    @cached_property
    def terms(self) -> frozenset[str]:
        """The terms of the model. A shortcut steps aside unless it supports them all."""
        return terms_in(self.network.graph)
