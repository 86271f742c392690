"""Stochastic fluid networks (Chen, Blanchet, Rhee and Zwart, section 6)."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.models.checks import Array
from netrisk.models.distributions import Constant, Distribution
from netrisk.models.errors import InputError
from netrisk.models.routing import Stations, read_graph
from netrisk.models.scipy_laws import as_distribution
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FluidNetwork(Stations):
    """Jobs arrive at Poisson rates ``arrival`` with sizes from ``jobs``, and drain as fluid at
    rates ``service``.

    Parameters
    ----------
    arrival, jobs, service
        One entry for each station. A station with no arrivals may have None for its jobs.
    routing
        ``routing[i][j]`` is the share of station i's output that flows to j.
    names
        By default the stations are numbered from 0.

    Raises
    ------
    InputError
        If a station is unstable, or in a part of the network that nothing can leave.

    Attributes
    ----------
    inflow, load
        Each station's mean work from outside per unit of time, and its whole work over its service rate.

    Examples
    --------
    >>> import netrisk as nr
    >>> FluidNetwork([1, 0], [nr.Lomax(3), None], [1, 2], [[0, 1], [0, 0]]).load
    array([0.5 , 0.25])
    """

    def __init__(
        self,
        arrival: Any,
        jobs: Sequence[Any],
        service: Any,
        routing: Any,
        *,
        names: Sequence[Hashable] | None = None,
    ) -> None:
        super().__init__(arrival, service, routing, names)
        if not isinstance(jobs, Sequence) or len(jobs) != len(self.names):
            raise InputError(
                f"jobs must be a list with a distribution for each of the {len(self.names)} stations"
            )
        self.jobs: tuple[Distribution, ...] = tuple(
            Constant(0)
            if law is None and not rate
            else as_distribution(f"the jobs of station {name!r}", law, signed=False)
            for name, law, rate in zip(self.names, jobs, self.arrival, strict=True)
        )
        self.inflow = np.array(
            [rate and rate * law.mean() for rate, law in zip(self.arrival, self.jobs, strict=True)]
        )
        if np.isinf(self.inflow).any():
            raise InputError(
                f"station {self.names[self.inflow.argmax()]!r} is unstable: its jobs have an infinite mean"
            )
        self.load = self._stable_flow(self.inflow) / self.service

    @classmethod
    def from_networkx(cls, graph: Any) -> "FluidNetwork":
        """Read the stations from a directed graph.

        Parameters
        ----------
        graph
            Its nodes have ``service`` and perhaps ``arrival`` and ``jobs``, and its edges have ``routing``.

        Returns
        -------
        FluidNetwork
            Its stations are named as the nodes.
        """
        nodes, routing, names = read_graph(graph, ("arrival", "jobs", "service"))
        arrival, jobs = [n.get("arrival", 0) for n in nodes], [n.get("jobs") for n in nodes]
        return cls(arrival, jobs, [n["service"] for n in nodes], routing, names=names)

    def growth_rates(self, overloaded: Iterable[Hashable] = ()) -> Array:
        """How fast each workload changes in the fluid limit, while the overloaded stations work at full rate.

        The stations not in ``overloaded`` start empty. Summed over a target, this is the rate of
        Proposition 4 of Chen, Blanchet, Rhee and Zwart.
        """
        names = list(overloaded)
        return self._growth(self._select(names) if names else np.zeros(len(self.names), bool))

    def _growth(self, busy: Array) -> Array:
        """Start with every station at full rate, and release those that would run dry, until none would."""
        full = np.ones(len(busy), bool)
        while True:
            output = np.linalg.solve(
                np.eye(len(busy)) - self.routing.T * ~full[:, None], np.where(full, self.service, self.inflow)
            )
            rates = self.inflow + output @ self.routing - output
            dry = full & ~busy & (rates < 0)
            if not dry.any():
                return np.where(full, rates, 0.0)
            full &= ~dry

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the stations with their loads, and the routing."""
        return upward("plots.graphs").stations(self, self.load, self._named(self.load == self.load.max()), ax)

    def __repr__(self) -> str:
        return f"<FluidNetwork: {len(self.names)} stations, highest load {self.load.max():.3g}>"
