"""The product that goes with a context: the members' walks, measured again where the context changes them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling._routes import JUMP
from netrisk.sampling.harms import Curve, Trace
from netrisk.sampling.members import Changed, Members
from netrisk.sampling.mixture import Member, Product
from netrisk.sampling.routes import WINDOW, Element, Elements, jump_at
from netrisk.sampling.survey import FAINT, FEW_MEMBERS, log_selections

PROBES = np.array([1e-4, 0.05, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.96])
"""Own draws are tried at these fractions of the hazard that fails their member, to see whether a context
changes their harm."""
SAME = 0.03  # Of a margin: harms that differ by less are the same.
BAND_EDGES = np.array([-1.5, -0.7, 0.0, 0.7, 1.6, 2.8])
"""About the anchor's hazard. A band is measured at its top, so its walks err on the easy side."""
LOWER_BANDS, MOST_BANDS = 1.2, 20  # The width of each further band below those, and the number of all.
_LAST_WIDTH = 3.0  # The last band has no end. Its lattices are made for so much of it.
BUSY = 3.0  # Draws a period. With fewer, a source often has none where they are needed.
LONGEST_TIMED = 24  # Periods. A timed walk has a table for each pair of them.
_EXTREMES = np.array([0.01, 20.0, 300.0])  # Hazards.


class _Probed(NamedTuple):
    """The ``harms`` [period, source, probe] of own draws, and what is ``left`` of their members' margins."""

    harms: Array
    left: Array

    def differs(self, other: "_Probed") -> bool:
        """Harms beyond the lesser margin are all the same, as any of them fails the member."""
        left = np.minimum(self.left, other.left)[:, None]
        return bool(
            (np.abs(np.minimum(self.harms, left) - np.minimum(other.harms, left)) > SAME * left).any()
        )


class _Band(NamedTuple):
    """The members for the anchor's hazards from ``low`` on, and about the cost of failure by them."""

    low: float
    members: tuple[Member, ...]
    cost: float


def _cost_of_enough(chances: Array, needed: int) -> float:
    return -float(log_selections(np.log(chances[chances > 0]), needed)[-1])


class Products:
    def __init__(self, members: Members, ceiling: float, rough: bool) -> None:
        """No draw that costs more than the ``ceiling`` is of interest.

        If ``rough``, the members keep their usual walks in every context.
        """
        self.rough = rough
        self.members, self.survey = members, members.survey
        self.gauge, self.space = members.gauge, members.space
        self.owners = self.survey.hints.owners
        self.sources = sorted(
            {c.source for views in members.views.values() for view in views for c in view.curves}
        )
        self._thresholds = np.full(len(self.owners), ceiling)
        for views in members.views.values():
            for curve in views[0].curves:
                failing = curve.hazards_for(np.array([curve.scale]))[0]
                self._thresholds[curve.source] = np.clip(
                    failing, 1.0, ceiling + self.space.ordinary[curve.source]
                )
        self.likely_sizes: dict[Product, list[float]] = {}  # The anchor's hazards, by its bands' costs.
        self._made: dict[Hashable, Product | None] = {}
        self._usual: _Probed | None = None

    def own_cost(self) -> float:
        """About minus the log of the chance that enough members fail by their own draws."""
        chances = np.array([self.members.chance(member) for member in self.survey.members])
        chances[self.survey.margins[self.survey.members] <= 0] = 1.0
        return _cost_of_enough(chances, self.survey.needed)

    def given(self, context: Elements) -> Product | None:
        """None if no member has a walk. Contexts that change nothing share one product."""
        taken = frozenset(element.source for element in context) & frozenset(self.sources)
        if not self.changes(context):
            key: Hashable = taken
            if key not in self._made:
                shared = self._is_shared(taken)
                harms = None if shared else np.zeros((len(self.gauge.scales), 2))
                self._made[key] = self._product([self._band(taken, harms=harms)], shared)
            return self._made[key]
        taken |= self._needless(context)
        key = taken, self.rough or tuple(sorted((element.source, element.kind) for element in context))
        if key not in self._made:
            self._made[key] = self._measured_again(context, taken)
        return self._made[key]

    def changes(self, context: Elements) -> bool:
        """Whether a context changes the harm of the members' own draws."""
        return bool(context and self.sources) and self._probed([]).differs(self._probed(context))

    def _probed(self, context: Elements) -> _Probed:
        """The harms of own draws, in the context's first period and after it. NaN if they cannot tell."""
        if not context and self._usual is not None:
            return self._usual
        sources, early = self.sources[:: len(self.sources) // FEW_MEMBERS + 1], self._moved(context, 0)
        absent, owners = self._absent(context), self.owners[sources]
        found = []
        for periods in (self._near(sources, 0), None)[: self.space.means.shape[1]]:
            traces = self.gauge.trace(
                early,
                sources,
                owners[:, None],
                absent=absent,
                periods=periods,
                at=PROBES,
                stretches=self._thresholds[sources],
            )
            found.append(
                [trace.harms[:, 0] for trace in traces] + [PROBES * np.nan] * (len(sources) - len(traces))
            )
        left = self.gauge.read(early, absent).margins.min(axis=0)[owners]
        harms = np.array(found)
        harms[:, (left <= 0) | np.isin(sources, [element.source for element in context])] = np.nan
        if not context:
            self._usual = _Probed(harms, left)
        return _Probed(harms, left)

    def _absent(self, context: Elements) -> list[int]:
        named = {element.source for element in context}
        return [source for source in self.sources if source not in named]

    def _near(self, sources: Sequence[int], period: int) -> list[int]:
        """For each source, the nearest period in which it has draws."""
        distances = np.abs(np.arange(self.space.means.shape[1]) - period)
        return np.where(self.space.means[sources] > 0, distances, np.inf).argmin(axis=1).tolist()

    def _moved(self, context: Elements, period: int) -> list[Element]:
        """The context, with its first jump in a period, and the others as far after it as before."""
        shift = period - min((element.period for element in context if element.kind == JUMP), default=0)
        return [
            e._replace(period=self._near([e.source], e.period + shift)[0]) if e.kind == JUMP else e
            for e in context
        ]

    def _needless(self, context: Elements) -> frozenset[int]:
        """The busy sources of the members that the context fails by way of their ordinary draws.

        Such draws need no walk, and tilts suit them better.
        """
        with_own, without = (
            self.gauge.read(context, each).margins.min(axis=0) for each in ([], self._absent(context))
        )
        busy = [s for s in self.sources if self.space.means[s].max() >= BUSY]
        return frozenset(s for s in busy if with_own[self.owners[s]] <= 0 < without[self.owners[s]])

    def _is_shared(self, taken: frozenset[int]) -> bool:
        """Whether the other sources can do the members any harm by themselves."""
        survey, walked = self.survey, set(self.sources) - taken
        others = [trace.source for trace in survey.wide if trace.source not in walked]
        if taken or len(others) > FEW_MEMBERS:
            return True
        traces = self.gauge.trace(
            [], others, [survey.members] * len(others), absent=self.sources, at=_EXTREMES
        )
        return any((trace.harms > FAINT * self.gauge.scales[survey.members]).any() for trace in traces)

    def _band(
        self, taken: frozenset[int], changed: dict[int, Changed] | None = None, harms: Array | None = None
    ) -> tuple[Member, ...]:
        """By default the shared draws may do any harm."""
        if harms is None:
            harms = np.tile([0.0, np.inf], (len(self.gauge.scales), 1))
        return self.members.band(taken, changed or {}, harms)

    def _traced(self, context: Elements, sources: list[int], period: int | None) -> list[Trace]:
        periods = None if period is None else self._near(sources, period)
        return self.gauge.trace(
            context, sources, self.owners[sources][:, None], absent=self._absent(context), periods=periods
        )

    def _changed(self, context: Elements, taken: frozenset[int], timed: bool) -> dict[int, Changed]:
        """By member, unless the context fails it: its curves before, in and after the context's period."""
        early = self._moved(context, 0)
        left = self.gauge.read(early, self._absent(context)).margins.min(axis=0)
        usual = {curve.source: curve for views in self.members.views.values() for curve in views[0].curves}
        sources = [s for s in usual if s not in taken and left[self.owners[s]] > 0]
        slots = [self._traced(early, sources, period) for period in ((0, None) if timed else (None,))]
        found: dict[int, dict[int, list[Curve]]] = {}
        for traces in zip(*slots, strict=False):
            source = traces[0].source
            owner = int(self.owners[source])
            curves = [trace.curve(owner, usual[source].scale) for trace in traces]
            found.setdefault(owner, {})[source] = [usual[source], *curves] if timed else curves
        return dict(found)

    def _measured_again(self, context: Elements, taken: frozenset[int]) -> Product | None:
        """If the context is one jump, it is the anchor, and the walks follow its size and its period."""
        if self.rough or len(self.survey.members) > FEW_MEMBERS or taken.issuperset(self.sources):
            return self._product([self._band(taken)], True)
        if len(context) > 1 or context[0].kind != JUMP:
            return self._product([self._band(taken, self._changed(context, taken, False))], True)
        anchor = context[0]
        bands = self._bands(anchor, taken)
        product = self._product([self._band(taken), *(band.members for band in bands)], True)
        if product is None:
            return None
        product = replace(product, anchor=anchor.source, edges=tuple(band.low for band in bands))
        least = min((band.cost for band in bands), default=0.0)
        self.likely_sizes[product] = [band.low for band in bands if band.cost < least + WINDOW / 2]
        return product

    def _bands(self, anchor: Element, taken: frozenset[int]) -> list[_Band]:
        """Those about the anchor's size, and then lower ones for as long as they could matter."""

        def sized(hazard: float) -> list[Element]:
            return [jump_at(self.space, anchor.source, anchor.period, max(hazard, _EXTREMES[0]))]

        def band(low: float, measured: float, high: float) -> _Band:
            ends: list[Elements] = [[], sized(low), sized(high)]
            margins = np.array(
                [self.gauge.read(self._moved(end, 0), self._absent([anchor])).margins[-1] for end in ends]
            )
            harms = np.maximum(margins[0] - margins[1:], 0.0).T
            timed = 1 < self.space.means.shape[1] <= LONGEST_TIMED
            members = self._band(taken, self._changed(sized(measured), taken, timed), harms)
            chances = [1.0 if margins[1, m.company] <= 0 else m.chance(harms[m.company, 0]) for m in members]
            return _Band(low, members, low + _cost_of_enough(np.array(chances), self.survey.needed))

        if not self.space.sized[anchor.source]:
            return [band(0.0, 0.0, 0.0)]
        lows = [edge for edge in (anchor.hazard + BAND_EDGES).tolist() if edge > 0] or [0.0]
        starts, last = [], self._probed([])
        for low, top in zip(lows, [*lows[1:], lows[-1] + 1], strict=True):
            if last.differs(probed := self._probed(sized(top))):
                starts.append((low, top))
                last = probed
        highs = [*(low for low, _ in starts[1:]), lows[-1] + _LAST_WIDTH]
        bands = [band(low, top, high) for (low, top), high in zip(starts, highs, strict=False)]
        while (
            bands
            and len(bands) < MOST_BANDS
            and bands[0].cost < min(each.cost for each in bands) + WINDOW / 2
        ):
            top = bands[0].low
            if top == 0 or not self._probed([]).differs(self._probed(sized(top))):
                break
            bands.insert(0, band(max(top - LOWER_BANDS, 0.0), top, top))
        return bands

    def _product(self, bands: Sequence[tuple[Member, ...]], shared: bool) -> Product | None:
        """Each walk learns the margin that its member usually has, once the walked sources are left out."""
        own = np.zeros(len(self.owners), bool)
        own[
            [
                source
                for band in bands
                for each in band
                for walk in each.walks
                for source in walk.tables.sources
            ]
        ] = True
        if not own.any():
            return None
        tightener = self.gauge.tightener
        first = tightener.board.market.reserves - tightener.goal.floors
        last = self.gauge.read([], np.flatnonzero(own)).margins[-1]
        usual = {m: float(last[m] - first[m]) for m in self.survey.members}

        def placed(member: Member) -> Member:
            return replace(member, walks=tuple(walk.about(usual[member.company]) for walk in member.walks))

        bands = tuple(tuple(map(placed, band)) for band in bands)
        return Product(bands, self.survey.needed, own, tightener.board if shared else None)
