"""The proposals: mixtures of components, each of which stands for one route to the goal.

Every draw is held as its hazard, a unit exponential whatever its law. A component changes the model's
law of these in four ways:

- It **plants** big draws in named sources.
- Its **pool** plants them for a number of the target's members, chosen at random.
- Its **swarm** plants a number of them in sources that can stand in for each other, chosen at random.
- It **tilts** the number and the sizes of a source's ordinary draws.

Each also has a **guard**, which now and then plants one more draw in any other source. That finds
neighbouring routes, and keeps the spillover's variance finite beside a heavy-tailed bystander.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Catalogue
from netrisk.models.checks import Array
from netrisk.sampling.space import Space, space_of

GUARD = 0.15
"""The chance of the guard's plant. It adds about that much to the variance, where it finds nothing."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The law of a planted hazard: one of the ``knots``, by weight, plus an exponential excess.

    Its ratio to the model's law never falls as the hazard rises, just as the chance of failure does not.
    So no size above the lowest knot is starved of samples.
    """

    knots: Array
    weights: Array


ANY_SIZE = Shape(np.zeros(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class Plant:
    source: int
    count: int
    shape: Shape
    timing: Array  # the chance of each period


@dataclass(frozen=True, eq=False)
class Tilt:
    """The count's law is multiplied by z^count, and the hazards have ``rates`` in the bins, in place of 1."""

    source: int
    z: float
    rates: Array
    first: int  # It holds in the periods first:stop.
    stop: int


@dataclass(frozen=True, eq=False)
class Burst:
    """The tilts z of sources' counts that suit the period of the ``anchor`` source's plant."""

    anchor: int
    z: dict[int, float]


@dataclass(frozen=True, eq=False)
class Pool:
    """Ways of failing single members, of which a component takes ``size``, each for another member.

    Each way plants ``counts`` draws in a source, at ``offsets`` plus a shape. The ways are listed by
    ``members``.
    """

    members: Array
    sources: Array
    counts: Array
    offsets: Array
    odds: Array
    size: int
    shape: Shape  # of a way with one draw
    spread: Shape  # of a way with several


@dataclass(frozen=True, eq=False)
class Swarm:
    """``size`` draws. Each falls in one of the ``sources`` by its odds, at its offset plus the shape."""

    sources: Array
    offsets: Array
    odds: Array
    size: int
    shape: Shape


@dataclass(frozen=True, eq=False)
class Component:
    """No source has more than one of a plant, a place in the pool and a place in the swarm."""

    share: float = 1.0
    plants: tuple[Plant, ...] = ()
    tilts: tuple[Tilt, ...] = ()
    pool: Pool | None = None
    guard: float = GUARD
    burst: Burst | None = None  # It has no effect until ``with_bursts`` turns it into tilts.
    swarm: Swarm | None = None
    spilling: bool = False  # It stands for the paths on which an insurer fails too.

    @property
    def planted(self) -> int:
        """About how many draws it plants."""
        chosen = sum(group.size for group in (self.pool, self.swarm) if group is not None)
        return sum(plant.count for plant in self.plants) + chosen

    @property
    def is_nominal(self) -> bool:
        return not (self.plants or self.tilts or self.pool or self.swarm)


@dataclass(frozen=True, eq=False)
class Mixture:
    """``catalogue`` has the tables' events in the order in which this mixture's hazards pick them.

    ``met`` says that its pilot saw a path that meets the goal.
    """

    space: Space
    catalogue: Catalogue
    components: tuple[Component, ...]
    met: bool = False

    def having(self, components: Sequence[Component]) -> "Mixture":
        """The mixture of other components, with their shares scaled to add up to 1."""
        total = sum(component.share for component in components)
        return replace(self, components=tuple(replace(each, share=each.share / total) for each in components))


def plain(layout: Layout) -> Mixture:
    """The model's own law."""
    return Mixture(space_of(layout), layout.board.catalogue, (Component(guard=0.0),))


def guarded(mixture: Mixture) -> Mixture:
    """The model's own law with a guard, which needs no tuning."""
    return mixture.having([Component()])


def merged(mixtures: Sequence[Mixture], shares: Sequence[float] | Array | None = None) -> Mixture:
    """A mixture of mixtures over the same sources, tuned with the same order of events.

    Any such mixture is unbiased for any goal, so one sample can serve them all.
    """
    weights = np.ones(len(mixtures)) if shares is None else shares
    nominal: dict[float, float] = {}
    others = []
    for mixture, weight in zip(mixtures, weights, strict=True):
        for component in mixture.components:
            if component.is_nominal:
                nominal[component.guard] = nominal.get(component.guard, 0.0) + weight * component.share
            else:
                others.append(replace(component, share=weight * component.share))
    first = [Component(share, guard=guard) for guard, share in nominal.items()]
    return mixtures[0].having(first + others)
