"""The pilot's starting point: plausible routes to the target's failure, each as a component."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from netrisk.market._period import Goal, new_state
from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.models.counts import Count
from netrisk.models.expected import claim_terms
from netrisk.sampling import shapes
from netrisk.sampling._mixture import BINS, EPISODES
from netrisk.sampling._survey import HIGHEST_HAZARD, JUMP, shrink_jumps
from netrisk.sampling.mixture import Component, Mixture, Part, Pool
from netrisk.sampling.search import Corner, Search, distinct, steady_draws
from netrisk.solvers.covering import cheapest_covers

MOST_COVERS = 16
MOST_POOLED = 60
_MOST_PROBED = 1500
_MOST_WATCHED = 24
_WITHIN_REACH = 10.0  # a reserve over the typical claims of a horizon
_WINDOW = 14.0  # Routes whose best case is this much rarer (in hazard) than another's worst are left out.

Cover = frozenset[int]


def tilt_for(counts: tuple[Count, ...], mean: float) -> float:
    """The tilt that brings a period's mean count to about ``mean``, within what can be drawn."""
    laws = {count for count in counts if count.expected}
    nominal = sum(count.expected for count in counts) / len(counts)
    if not laws or min(count.dispersion for count in laws) == 0:
        return 1.0

    def solve(law: Count, wanted: float) -> float:
        a = 1 - 1 / law.dispersion
        wanted = min(
            wanted, 0.98 * law.most, max(150, law.expected + 12 * math.sqrt(law.expected * law.dispersion))
        )
        return wanted / (law.expected * (1 - a) + a * wanted)

    return min(solve(law, max(mean / nominal, 0.05) * law.expected) for law in laws)


class Routes:
    """Rough thresholds of the sources, in hazard, and the routes that follow from them.

    ``bare`` is where a draw would fail an insurer that had no cover, ``first`` where it fails a
    reinsurer, ``member`` where it fails one of the target, and ``every`` as many as it reaches.
    """

    def __init__(self, layout: Layout, goal: Goal) -> None:
        self.layout, self.goal = layout, goal
        self.members = np.flatnonzero(goal.members)
        self.reach = layout.reach()
        self.feeds: dict[int, set[int]] = {}
        for c in self.members:
            for source in self.reach[c]:
                self.feeds.setdefault(source, set()).add(int(c))
        self.used = np.array(sorted({f for row in layout.exposures for f in row}), np.int64)
        self.log_draws = np.log(np.maximum(layout.expected_draws, 1e-300))
        self.bare = self._bare()
        self.first, self.member, self.every = self._probe()
        self.best = np.maximum(np.minimum(self.bare, self.member) - self.log_draws, 0.1)
        self.worst = np.maximum(
            np.where(np.isfinite(self.every), self.every, self.member) - self.log_draws, 0.1
        )
        self.direct = sorted(self.feeds, key=lambda f: (self.best[f], f))

    def _bare(self) -> Array:
        layout, sizes = self.layout, np.full((2, len(self.layout.sources)), math.inf)
        for i, (name, insurer) in enumerate(layout.insurers.items()):
            claims = 1 + 1.5 * layout.expected_draws[layout.source_index["claims", name]] / layout.horizon
            for f in layout.exposures[i]:
                source = layout.sources[f]
                size = layout.market.reserves[i] / (
                    claims * insurer.loadings[source.name] if source.kind == "factor" else 1
                )
                sizes[self.goal.members[i], f] = min(sizes[self.goal.members[i], f], size)
        chosen = np.where(np.isfinite(sizes[1]), sizes[1], sizes[0])
        return np.minimum(
            [s.law.hazard(x) for s, x in zip(layout.sources, chosen, strict=True)], HIGHEST_HAZARD
        )

    def _probe(self) -> Array:
        layout, draws, state = self.layout, steady_draws(self.layout, 0), new_state(self.layout.market)
        order = sorted(
            self.used, key=lambda f: (layout.packed.insurer[f] >= 0, f not in self.feeds, self.bare[f])
        )
        chosen = order[: min(_MOST_PROBED, max(100, 2_000_000 // len(layout.names)))]
        found = np.tile(self.bare, (3, 1))

        def probe(row: int, sources: list[int], members: Array, needed: int) -> None:
            for f in sources:
                period = int(np.diff(draws.starts[f]).argmax())
                jump = np.array([(0, 0, f, period, HIGHEST_HAZARD)], JUMP)
                fails = shrink_jumps(
                    layout.market, layout.packed, state, draws, Goal(members, needed, period + 1, False), jump
                )
                found[row, f] = jump["hazard"][0] if fails else math.inf

        probe(0, chosen, (np.arange(len(layout.names)) >= len(layout.insurers)).astype(np.int64), 1)
        probe(1, [f for f in chosen if f in self.feeds], self.goal.members, 1)
        found[2] = found[1]
        for count in sorted({min(len(members), self.goal.needed) for members in self.feeds.values()} - {1}):
            several = [f for f in chosen if min(len(self.feeds.get(f, ())), self.goal.needed) == count]
            probe(2, several, self.goal.members, count)
        return found

    def _shape(self, source: int, weights: tuple[float, ...], floor: float = 0.0) -> Array:
        points = self.bare[source], self.first[source], self.member[source], self.every[source]
        pairs = [(h, w) for h, w in zip(points, weights, strict=True) if w and h < HIGHEST_HAZARD]
        floor = max(floor, shapes.lowest_floor(self.layout.expected_draws[source]))
        if source in self.feeds and math.isinf(
            self.member[source]
        ):  # It takes several draws, each up to a limit.
            pairs = [(h, 0.1) for h, _ in pairs] + [(self._limit_hazard(source), 1)]
        anchors, shares = zip(*(pairs or [(floor + 3, 1)]), strict=True)
        return shapes.around(
            list(anchors), list(shares), shapes.decay_for(self.layout.tail_indices[source]), floor
        )

    def _limit_hazard(self, source: int) -> float:
        name, law = self.layout.sources[source].name, self.layout.sources[source].law
        tops = [t.top for t in self.layout.treaties if t.cedent == name and t.top < math.inf]
        hazard = float(law.hazard(max(tops))) if tops else math.inf
        return max(hazard - 0.5, 0) if hazard < HIGHEST_HAZARD else self.log_draws[source] + 1

    def _covered(self, cover: Cover) -> set[int]:
        return set().union(*(self.feeds.get(f, ()) for f in cover))

    def covers(self) -> list[Cover]:
        """The IP's optimal sets of sources, and the cheap ones found by adding one source at a time."""
        usable = [f for f in self.direct if math.isfinite(self.member[f])]
        found: set[Cover] = set()
        if len(self.members) > 1:
            rows = [sorted(self.reach[c].intersection(usable)) for c in self.members]
            found |= set(map(frozenset, cheapest_covers(list(self.worst), rows, self.goal.needed, 1).sets))
        options = [f for f in usable if len(self.feeds[f]) > 1][:40]
        options += [f for f in usable if len(self.feeds[f]) == 1][: MOST_COVERS + self.goal.needed]
        beam: list[Cover] = [frozenset()]
        while beam:
            grown = {
                cover | {f}: len(self._covered(cover | {f}))
                for cover in beam
                for f in self._next(cover, options)
            }
            found |= {cover for cover, size in grown.items() if size >= self.goal.needed}
            short = [cover for cover, size in grown.items() if size < self.goal.needed]
            beam = sorted(short, key=lambda cover: (self._cost(cover) / grown[cover], sorted(cover)))[
                :MOST_COVERS
            ]
        ceiling = min((self.worst[list(cover)].sum() for cover in found), default=0) + _WINDOW
        kept = [cover for cover in found if self.best[list(cover)].sum() < ceiling]
        return sorted(kept, key=lambda cover: (self._cost(cover), sorted(cover)))[:MOST_COVERS]

    def _next(self, cover: Cover, options: list[int]) -> list[int]:
        uncovered = set(self.members.tolist()) - self._covered(cover)
        if self.goal.needed == len(self.members):
            uncovered = {min(uncovered)}
        return [f for f in options if self.feeds[f] & uncovered]

    def _cost(self, cover: Cover) -> float:
        return float((self.best + self.worst)[list(cover)].sum()) / 2

    def _helpers(self) -> list[int]:
        """Sources that could bring down a reinsurer on which a member relies."""
        graph, names = self.layout.network.graph, self.layout.names
        relied = {s for c in self.members for s in graph.successors(names[c])}
        relied |= {t for s in relied for t in graph.successors(s)}
        sources = set().union(*(self.reach[self.layout.index[name]] for name in relied))
        return sorted(
            (f for f in sources if self.first[f] < HIGHEST_HAZARD),
            key=lambda f: (self.first[f] - self.log_draws[f], f),
        )

    def _pool(self, helpers: list[int], repeats: int) -> Pool:
        size = len(self.layout.sources)

        def likely(sources: list[int] | Array, costs: Array) -> Array:
            share = np.zeros(size)
            if len(sources):
                rarity = np.clip(costs[sources], 0, HIGHEST_HAZARD)
                share[sources] = np.exp(-0.8 * (rarity - rarity.min()))
                common = self.layout.packed.insurer < 0  # Factors that matter have components of their own.
                if share[common].sum() > 0.5 * share[~common].sum() > 1e-3:
                    share[common] *= 0.5 * share[~common].sum() / share[common].sum()
            return share / max(share.sum(), 1e-300)

        limited = [f for f in self.direct if math.isinf(self.member[f])]
        direct = np.minimum(self.best + self.worst, 2 * HIGHEST_HAZARD) / 2
        direct[limited] = [self._limit_hazard(f) - self.log_draws[f] for f in limited]
        harm = self.bare - self.log_draws + np.log(np.clip(self.layout.tail_indices - 1, 0.05, 20))
        shares = 0.45 * likely(self.direct, direct) + 0.3 * likely(helpers, self.first - self.log_draws)
        shares += 0.15 * likely(self.used, harm) + 0.1 * likely(self.used, np.zeros(size))
        most = np.zeros(size, np.int64)
        most[self.used], most[limited] = 1, repeats
        pool_shapes = np.zeros((size, BINS))
        for f in self.used:
            pool_shapes[f] = self._shape(f, (1, 1, 2, 0), shapes.pool_floor(self.layout.expected_draws))
        return Pool(shares / max(shares.sum(), 1e-300), most, pool_shapes)

    def _draws_through_limits(self) -> int:
        """Roughly how many full-limit claims it takes to fail the members that no one draw can."""
        needs = []
        for c in self.members[self.members >= len(self.layout.insurers)]:
            name = self.layout.names[c]
            most = [
                t.share * t.limit for t in self.layout.treaties if t.reinsurer == name and t.limit < math.inf
            ]
            if most and any(math.isinf(self.member[f]) for f in self.reach[c]):
                market = self.layout.market
                needs.append(
                    (market.reserves[c] + max(market.premiums[c], 0) * self.layout.horizon) / max(most)
                )
        return math.ceil(sum(sorted(needs)[: self.goal.needed]))

    def watched(self, covers: list[Cover]) -> list[int]:
        """The sources whose counts and sizes the pilot may tilt."""
        layout = self.layout
        own = [
            layout.source_index["claims", layout.names[c]] for c in self.members if c < len(layout.insurers)
        ]
        planted = [f for cover in covers for f in sorted(cover)]
        feeding = [f for f, s in enumerate(layout.sources) if s.kind == "claims" and self._claims_matter(f)]
        ranked = [*own[: _MOST_WATCHED * (len(own) <= _MOST_WATCHED)], *planted, *self.direct, *feeding]
        return [f for f in dict.fromkeys(ranked) if layout.expected_draws[f]][
            : max(_MOST_WATCHED, len(set(planted)))
        ]

    def _claims_matter(self, source: int) -> bool:
        return any(f in self.feeds for f in self.layout.exposures[self.layout.packed.insurer[source]])

    def _guess(self, cover: Cover, pooled: int = 0, leader: int | None = None) -> Component:
        """With a leader, its draw comes early and breaks the reinsurers, and the others meet no cover."""
        weights = {
            f: (1, 1, 1, 2) if leader is None else (0, 1, 1, 3) if f == leader else (1, 0, 0, 0)
            for f in cover
        }
        return self.component({f: self._shape(f, weights[f]) for f in cover}, pooled, leader)

    def through(self, jumps: Array, pooled: int = 0, slack: float = 0.5) -> Component:
        """The component for paths like one that is known to fail the target."""
        layout, found = self.layout, {}
        for f, hazard in zip(jumps["source"].tolist(), jumps["hazard"], strict=True):
            decay, floor = (
                shapes.decay_for(layout.tail_indices[f]),
                shapes.lowest_floor(layout.expected_draws[f]),
            )
            found[f] = shapes.around([hazard - slack], [1], decay, floor)
        excess = jumps["hazard"] - self.bare[jumps["source"]]
        early = jumps["period"] == jumps["period"].min(initial=layout.horizon)
        leader = int(jumps["source"][early][excess[early].argmax()]) if not early.all() else None
        return self.component(found, pooled, leader)

    def component(self, planted: dict[int, Array], pooled: int, leader: int | None) -> Component:
        layout, parts, cover = self.layout, {}, sorted(planted)
        ramp = np.linspace(1, 1 / layout.horizon, layout.horizon)
        for f in cover:
            timing = (
                np.ones(layout.horizon)
                if leader is None
                else ramp ** (len(cover) - 1) + 0.03
                if f == leader
                else ramp[::-1] + 0.4
            )
            draws = layout.expected_draws[f]
            boost = tilt_for(layout.sources[f].counts, (draws + 1) / layout.horizon) if draws < 5 else 1.0
            parts[f] = Part(planted[f], timing, boost=boost)
        for f in [f for f in cover if layout.sources[f].kind == "factor"]:
            exposed = [c for c in self.feeds.get(f, ()) if c < len(layout.insurers)]
            for c in sorted(exposed) if len(exposed) <= 2 * self.goal.needed + 4 else ():
                own = layout.source_index["claims", layout.names[c]]
                if own not in parts:
                    surge = tilt_for(
                        layout.sources[own].counts, layout.expected_draws[own] / layout.horizon + 1.5
                    )
                    parts[own] = Part(owner=f, surge=surge)
        return Component(parts, np.eye(pooled + 1)[pooled])

    def corners(self, covers: list[Cover], rng: np.random.Generator) -> list[Corner]:
        """The distinct cheap ways to fail the target that a search from the covers finds."""
        helpers = self._helpers()
        chances = np.zeros(len(self.layout.sources))
        for sources in (
            self.direct,
            helpers,
            [f for f in {*self.direct, *helpers} if self.layout.sources[f].kind == "factor"],
        ):
            ranked = sorted(sources, key=lambda f: (self.first[f] - self.log_draws[f], f))
            chances[ranked] += 1 / (np.arange(len(ranked)) + 8) / math.log(2 + len(ranked) / 8)
        anchors = np.minimum(self.first, self.bare + 10)
        return distinct(
            Search(self.layout, self.goal, rng).run(covers, chances, anchors), 9.0, MOST_COVERS + 8
        )

    def _searched(self, corners: list[Corner]) -> Iterator[Component]:
        yield from (self.through(corner.jumps) for corner in corners)
        outside = [~np.isin(corner.jumps["source"], self.direct) for corner in corners]
        helped = [(corner, helper) for corner, helper in zip(corners, outside, strict=True) if helper.any()]
        for corner, helper in helped[: 2 * (len(helped) > 3)]:  # Many other sources could play the same part.
            yield self.through(corner.jumps[~helper], int(helper.sum()))

    def _listed(self, covers: list[Cover], corners: list[Corner]) -> Iterator[Component]:
        """The covers as the IP sees them, where the search has not already fitted them better."""
        met = [frozenset(corner.sources) for corner in corners]
        for rank, cover in enumerate(covers):
            ordered = 1 < len(cover) <= 3 and rank < 4 and ((self.member - self.bare)[list(cover)] > 1).any()
            if not ordered and cover not in met:
                yield self._guess(cover)
            for leader in sorted(cover)[: 3 * ordered * (met.count(cover) < len(cover))]:
                yield self._guess(cover, leader=leader)
        partial = {cover - {f} for cover in covers[:4] for f in cover if self.best[f] < 7 and len(cover) > 1}
        for cover in sorted(partial, key=sorted)[:8]:
            yield self._guess(cover)

    def _pooled(self, covers: list[Cover], through_limits: int) -> Iterator[Component]:
        """Routes whose big draws, or the last of them, are too many to list."""
        needed = self.goal.needed
        sizes = {needed} if len(covers) == MOST_COVERS or not covers else set()
        if self.best[self.direct].min(initial=math.inf) < 7:
            sizes |= {0, 1, 2, needed // 2, needed}
        if through_limits:
            sizes |= {
                *np.unique(np.linspace(1, through_limits + 1, 6).round().astype(int)).tolist(),
                through_limits,
            }
        for size in sorted(sizes):
            yield self._guess(frozenset(), min(size, MOST_POOLED))
        shared = [f for f in self.direct if len(self.feeds[f]) > 1 and math.isfinite(self.member[f])]
        if len(covers) == MOST_COVERS and needed > 1:
            for f in sorted(shared, key=lambda f: self.worst[f])[:12]:
                if len(self.feeds[f]) >= needed and frozenset([f]) not in covers:
                    yield self._guess(frozenset([f]))
            for cover in map(
                frozenset, itertools.chain(*(itertools.combinations(shared[:5], r) for r in (1, 2)))
            ):
                if 0 < needed - len(self._covered(cover)) <= MOST_POOLED:
                    yield self._guess(cover, needed - len(self._covered(cover)))

    def _bulk(self, watched: list[int]) -> Iterator[Component]:
        """Routes by many ordinary claims, which light tails, limits and large retentions leave open."""
        layout = self.layout
        for boost, rate in ((1.5, 0.75), (3.0, 0.5), (8.0, 0.25)):
            parts = {}
            for f in watched:
                mean = boost * (layout.expected_draws[f] + 2) / layout.horizon
                light = math.isinf(layout.tail_indices[f]) and f in self.feeds
                if f in self.feeds or layout.sources[f].kind == "claims":
                    parts[f] = Part(
                        rate=rate if light else 1.0, boost=tilt_for(layout.sources[f].counts, mean)
                    )
            yield Component(parts)

    def _piling_up(self) -> Iterator[Component]:
        """Routes by several bad periods, for members whose reserves are within reach of ordinary claims."""
        layout, factors, exposed = self.layout, self.layout.network.factors, set[int]()
        for c in self.members:
            name = layout.names[c]
            books = (
                [name]
                if name in layout.insurers
                else list(layout.insurers.keys() & layout.network.graph.predecessors(name))
            )
            own = {layout.source_index["claims", book]: layout.insurers[book] for book in books}
            gross = sum(
                layout.expected_draws[f] * weight * law.isf(0.3)
                for f, i in own.items()
                for weight, law in claim_terms(i, factors)
            )
            exposed |= own.keys() if layout.market.reserves[c] < _WITHIN_REACH * gross else set()
        loaded = {f for own in exposed for f in layout.exposures[layout.packed.insurer[own]]}
        episodic = [f for f in self.direct if f in loaded and layout.sources[f].kind == "factor"][:6]
        for episodes, surge, boost in ((2.5, 1.7, 1.15), (5, 2.2, 1.4))[: 2 * bool(episodic)]:
            shape = shapes.around(
                [math.log(layout.horizon) + 2, math.log(layout.horizon) + 4], [1, 1], 0.5, 1.0
            )
            parts = {
                f: Part(shape, chance=min(episodes / layout.horizon, 0.8) / len(episodic)) for f in episodic
            }
            for f in sorted(exposed) if len(exposed) <= 8 else ():
                counts, usual = layout.sources[f].counts, layout.expected_draws[f] / layout.horizon
                tilts = [
                    tilt_for(counts, usual + (x - 1) * math.sqrt(6 * usual / len(exposed)))
                    for x in (boost, surge)
                ]
                parts[f] = Part(boost=tilts[0], owner=EPISODES, surge=tilts[1] / tilts[0])
            yield Component(parts)

    def start(self, rng: np.random.Generator) -> tuple[Mixture, list[int]]:
        """The first mixture, and the sources to watch."""
        covers, through_limits = self.covers(), self._draws_through_limits()
        corners, watched = self.corners(covers, rng), self.watched(covers)
        components = [*self._searched(corners), *self._listed(covers, corners)]
        components += [*self._pooled(covers, through_limits), *self._bulk(watched), *self._piling_up()]
        pool = self._pool(self._helpers(), min(max(through_limits + 2, 2), MOST_POOLED))
        return Mixture(components, pool), watched
