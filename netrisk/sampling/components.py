"""The first components for the routes that the search has found."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrisk.sampling._proposal import BINS
from netrisk.sampling._routes import HIGHEST_COST, JUMP, SURGE
from netrisk.sampling.aims import Aimer
from netrisk.sampling.leads import Pivot, lead_for, pivots_of
from netrisk.sampling.members import Members
from netrisk.sampling.mixture import ANY_SIZE, Component, Plant, Product, Tilt
from netrisk.sampling.products import Products
from netrisk.sampling.routes import Element, cost_of, nudged
from netrisk.sampling.search import MILD, Found, RouteSearch
from netrisk.sampling.shapes import guessed
from netrisk.sampling.space import Space
from netrisk.sampling.survey import FEW_MEMBERS, Survey
from netrisk.sampling.tilts import z_for_mean

AS_FOUND = 0.4
"""The share of a plant that starts in the periods in which the search found it."""
COVERED, MISSED = 3.0, 9.0
"""A perfect component has the log ratio of a route's cost. One covers the route if it falls short of that
by less than the first, and has missed it beyond the second."""
MOST_LEADS = 4
SHORT = 2  # For a common goal, so many jumps or members are left to plants.
HELPED_ROUTES = 2
"""So many routes that need no member's own draws also get a component in which those may help."""


def _plant(space: Space, source: int, jumps: list[Element], plants: int) -> Plant:
    found = np.bincount([jump.period for jump in jumps], minlength=space.means.shape[1]) / len(jumps)
    timing = AS_FOUND * found + (1 - AS_FOUND) * space.timings[source]
    shape = (
        guessed(np.array([jump.hazard for jump in jumps]), space.lowest[source], plants)
        if space.sized[source]
        else ANY_SIZE
    )
    return Plant(source, len(jumps), shape, timing)


def _tilt(space: Space, source: int, elements: list[Element]) -> Tilt | None:
    """That of a source's surge, unless its many jumps stand for more of the cost. A lead draws those."""
    jumps = [element for element in elements if element.kind == JUMP]
    for surge in elements:
        if surge.kind == SURGE and surge.cost >= cost_of(space, jumps) / 2:
            z = z_for_mean(space, source, surge.more)
            return Tilt(source, z, np.full(BINS, 1 / surge.larger), 0, surge.period + 1)
    return None


def planted(space: Space, found: Found) -> Component:
    """The component for a route's named elements."""
    jumps = defaultdict(list)
    for element in found.named:
        if element.kind == JUMP:
            jumps[element.source].append(element)
    tilts = []
    for source in (element.source for element in found.named if element.kind == SURGE):
        if (tilt := _tilt(space, source, found.mild[source])) is not None:
            tilts.append(tilt)
        elif source not in jumps:
            jumps[source] = [element for element in found.mild[source] if element.kind == JUMP]
    plants = sum(map(len, jumps.values()))
    return Component(
        plants=tuple(_plant(space, source, own, plants) for source, own in jumps.items()), tilts=tuple(tilts)
    )


class Builder:
    """It makes components for a search's routes, and aims each walk the first time that it is used.

    For a ``common`` goal it makes fewer walks. The run is then short, and the model's own law has enough of
    the mixture to show what the other components miss.
    """

    def __init__(self, survey: Survey, search: RouteSearch, aimer: Aimer, common: bool) -> None:
        self.common = common
        self.survey, self.search, self.aimer, self.space = survey, search, aimer, survey.space
        self.helped = HELPED_ROUTES if common else 0
        self.own: list[Component] = []
        self.own_cost = math.inf
        self._products: Products | None = None
        self._aimed: dict[Product, Product] = {}
        self._leads: set[tuple[Pivot, Product | None]] = set()

    @property
    def products(self) -> Products:
        """They are made only if some route needs them."""
        if self._products is None:
            members = Members(self.survey, self.search.with_losses)
            members.check(self.search)
            self._products = Products(members, min(self.search.ceiling, HIGHEST_COST), rough=self.common)
        return self._products

    def _with_product(self, component: Component, product: Product | None) -> Component:
        if product is None:
            return component
        if product not in self._aimed:
            self._aimed[product], success = self.aimer.aimed_product(replace(component, product=product))
            if component.is_nominal:  # Walks that seldom fail their members stand for less than they seem to.
                self.own_cost -= product.needed * math.log(max(success, 1e-300))
        return replace(component, product=self._aimed[product])

    def make_own(self, guess: float) -> None:
        """Make the component in which the members fail by their own draws, if that is likely enough.

        ``guess`` is a cost that it has at least.
        """
        search = self.search
        if (search.tightener.owners < 0).all():
            return
        if guess > search.ceiling and not any(found.own for _, found in search.likeliest()):
            return
        self.own_cost = self.products.own_cost()
        if self.own_cost < search.ceiling and (product := self.products.given([])):
            self.own = [self._with_product(Component(), product)]

    def for_routes(self, routes: Sequence[Found]) -> list[Component]:
        """Components for the routes that the members' own walks do not cover.

        If a route's own components then give it too little density, its walks have missed a harm that does
        not add up, and all its draws are planted.
        """
        has_walks = self.own or any(found.pooled for found in routes)
        if not has_walks:
            return [component for found in routes for component in self._for_route(found)]
        paths = [self.survey.gauge.read(nudged(found.route.elements)) for found in routes]
        components, pooled = [], []
        for found, path, covered in zip(routes, paths, self.aimer.log_ratios(self.own, paths), strict=True):
            if covered < min(found.cost + found.saved, self.own_cost) - COVERED:
                components += self._for_route(found)
                pooled += [(found, path)] if found.pooled else []
        ratios = self.aimer.log_ratios(components, [path for _, path in pooled])
        for (found, _), ratio in zip(pooled, ratios, strict=True):
            if ratio < found.cost - MISSED:
                components.append(planted(self.space, self.search.in_full(found)))
        return components

    def _for_route(self, found: Found) -> list[Component]:
        component = planted(self.space, found)
        if found.own:
            return [component]
        context, components = found.context, []
        if self.search.settings.pilot_spent:  # Walks take time to make.
            return [planted(self.space, self.search.in_full(found))]
        is_short = self.common and 0 < len(found.pooled) <= SHORT and len(self.survey.members) <= SHORT
        if (is_short or self.search.is_listed(found)) and self.products.changes(context):
            # Plants are quicker to make than new walks.
            return [planted(self.space, self.search.in_full(found)), *self.leads(context)]
        can_pool = (self.search.tightener.owners >= 0).any() and len(self.survey.members) <= FEW_MEMBERS
        if not found.pooled:
            components.append(component)
        product = None
        is_wanted = self.helped < HELPED_ROUTES or (len(context) > 1 and not self.common)
        if found.pooled or (can_pool and is_wanted and not self.products.changes(context)):
            product = self.products.given(context)
        if product is not None and (found.pooled or self.helped < HELPED_ROUTES):
            self.helped += not found.pooled
            components.append(self._with_product(self._resized(component, product), product))
        return components + self.leads(context, product)

    def _resized(self, component: Component, product: Product) -> Component:
        """An anchor's plant starts at the sizes that its product's bands show to be likely."""
        sizes = self.products.likely_sizes.get(product)
        if not (sizes and len(component.plants) == 1 and self.space.sized[product.anchor]):
            return component
        (plant,) = component.plants
        shape = guessed(np.array(sizes), self.space.lowest[plant.source])
        return replace(component, plants=(replace(plant, shape=shape),))

    def leads(self, context: Sequence[Element], product: Product | None = None) -> list[Component]:
        """For a context of several jumps, those leads that have not been made yet."""
        jumps = [e for e in context if e.kind == JUMP]
        if len(jumps) <= (SHORT if self.common else 1) or cost_of(self.space, jumps) < MILD:
            return []
        aimed = product and self._aimed.get(product)
        components = []
        for pivot in pivots_of(self.survey, context):
            if (pivot, product) in self._leads or len(self._leads) == MOST_LEADS:
                continue
            self._leads.add((pivot, product))
            lead = lead_for(self.survey, pivot, nudged(context), aimed.sources if aimed else ())
            if lead := lead and self.aimer.aimed_lead(Component(lead=lead, product=aimed)):
                components.append(Component(lead=lead, product=aimed))
        return components
