"""The proposals: mixtures of components, each of which stands for one route to the goal.

Every draw is held as its hazard, a unit exponential whatever its law. A component first draws what the
target's members share, and changes the model's law of that in three ways:

- It **plants** big draws in named sources.
- Its **lead** is a walk, which makes any number of draws add up to a great harm.
- It **tilts** the number and the sizes of a source's ordinary draws.

Given those, its **product** chooses the members that are to fail, each by a walk of its own draws.

Each also has a **guard**, which now and then plants one more draw in any other source. That finds
neighbouring routes, and keeps the spillover's variance finite beside a heavy-tailed bystander.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netrisk.market.build.game import Board
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Catalogue
from netrisk.models.checks import Array
from netrisk.sampling.space import Space, space_of
from netrisk.sampling.walks import Walk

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


class HeavyWay(NamedTuple):
    """One draw of a source that is enough by itself, from this hazard on. It is planted with a heavy tail."""

    source: int
    hazard: float
    odds: float


@dataclass(frozen=True, eq=False)
class Member:
    """A company's ways to fail by its own draws. With the chance ``heavy`` it takes one of ``ways``."""

    company: int
    walks: tuple[Walk, ...]
    ways: tuple[HeavyWay, ...] = ()
    heavy: float = 0.0

    def chance(self, harm: float = 0.0) -> float:
        """About that of failing, once shared draws have done a harm."""
        walks = (walk._replace(usual=walk.usual - harm) for walk in self.walks)
        return max((walk.chance for walk in walks if walk.least < walk.usual <= walk.most), default=0.0)


@dataclass(frozen=True, eq=False)
class Product:
    """``needed`` members, which fail independently once the shared draws are known.

    Attributes
    ----------
    bands, anchor, edges
        The members. If the size of a shared source's largest draw changes what their own draws do, that
        source is the anchor, and they are listed for each band of its hazard between the edges.
    board, own
        The market on which the shared draws are played, and a flag for each source that is not shared.
        It is the product's own market, so that a path is the same on whatever market it is then played.
        Without one, the members have their usual margins.
    """

    bands: tuple[tuple[Member, ...], ...]
    needed: int
    own: Array
    board: Board | None = None
    anchor: int = -1
    edges: tuple[float, ...] = ()

    @cached_property
    def sources(self) -> frozenset[int]:
        """Those whose draws it changes."""
        return frozenset(
            s for band in self.bands for each in band for w in each.walks for s in w.tables.sources
        )


@dataclass(frozen=True, eq=False)
class Component:
    """A source of the lead or of the product has no other part in the component."""

    share: float = 1.0
    plants: tuple[Plant, ...] = ()
    tilts: tuple[Tilt, ...] = ()
    guard: float = GUARD
    burst: Burst | None = None  # It has no effect until ``with_bursts`` turns it into tilts.
    lead: Product | None = None
    product: Product | None = None
    spilling: bool = False  # It stands for the paths on which an insurer fails too.

    @property
    def walked(self) -> frozenset[int]:
        """The sources that its walks draw."""
        return frozenset().union(*(each.sources for each in (self.lead, self.product) if each is not None))

    @property
    def is_nominal(self) -> bool:
        return not (self.plants or self.tilts or self.lead or self.product)


@dataclass(frozen=True, eq=False)
class Mixture:
    """``catalogue`` has the tables' events in the order in which this mixture's hazards pick them.

    ``met`` says that its pilot saw a path that meets the goal, and ``least`` is a chance that the pilot
    has shown the goal to have at least.
    """

    space: Space
    catalogue: Catalogue
    components: tuple[Component, ...]
    met: bool = False
    least: float = 0.0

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
    return replace(mixtures[0], least=0.0).having(first + others)
