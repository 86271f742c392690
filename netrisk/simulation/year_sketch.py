"""A mixture for one insurer's bad years in a large market, where a search for routes would cost too much.

Every path then plays hundreds of companies, but few sources can bring this one a bad year: its own lines,
and what it shares with the market. A *ladder* plants one draw of any size in one of those, and a small pilot
shows which of them matter, and from what size. The other companies' own claims stay plain.
"""

from dataclasses import dataclass, replace

import numpy as np

from netrisk.engine.options import Options
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import GROSS
from netrisk.models.checks import Array
from netrisk.sampling.hints import hints_for
from netrisk.sampling.mixture import Component, Mixture, Plant, Shape, plain
from netrisk.sampling.ranking import ranked
from netrisk.sampling.samplers import path_cost

_MOST_SOURCES = 32  # With more, a pilot sees too little of each.
_RUNGS = np.array([0.0, 2.0, 3.5, 5.0, 7.0, 10.0, 14.0])  # Above the hazard that is exceeded once a horizon.
_PLAIN, _LADDER = 0.25, 0.25  # Of the years. The ladder stays, for the other laws and for the shortfall.
_KNOTS = np.array([0.02, 0.2, 0.5])  # Quantiles of the hazards that bring the tail.
_BELOW = 0.5  # The knots lie so far below those hazards, as a plant adds an excess.
_FEWEST_HITS = 10  # Of a source, to fit its knots.


@dataclass(frozen=True, eq=False)
class Sketch:
    """The ``sources`` that may be planted, and the ``ladder`` that plants them."""

    sources: Array
    ladder: Mixture

    @classmethod
    def of(cls, layout: Layout, company: str, settings: Options) -> "Sketch | None":
        """None if others' own claims can bring it a bad year: as its cedents', through a write-off, or in
        the further ways that "estate" has.
        """
        market, start = layout.market, plain(layout)
        own = market.treaties[market.treaties["cedent"] == layout.index[company]]
        if layout.network.graph.in_degree(company) or own["recoverable"].any() or market.estate:
            return None
        goal = layout.loss_goal(GROSS, float(market.reserves[layout.index[company]]), company)
        hints = hints_for(layout, goal, start.space)
        sources = np.array([s for s in hints.sources if layout.sources[s].owner in (None, company)], np.int64)
        if not 0 < len(sources) <= _MOST_SOURCES:
            return None
        # With no period to play, a table's events are put in the order of their gross loss to the company.
        catalogue = ranked(layout.board, goal._replace(periods=0), hints.backers, path_cost(layout), settings)
        space = start.space
        rungs = [space.ordinary[s] + _RUNGS if space.sized[s] else np.zeros(1) for s in sources]
        planted = [
            _planting(start, s, knots, 1 / len(sources)) for s, knots in zip(sources, rungs, strict=True)
        ]
        components = [Component(_PLAIN / (1 - _PLAIN), guard=0.0), *planted]
        return cls(sources, replace(start, catalogue=catalogue).having(components))

    def fitted(self, weights: Array, hazards: Array) -> Mixture:
        """From the weights of the ladder's years in a tail, and their largest hazards [year, source]."""
        space = self.ladder.space
        sizes = np.where(space.sized[self.sources] | np.isinf(hazards), hazards, 0.0)
        causes = (sizes - np.log(space.expected[self.sources])).argmax(axis=1)  # The least likely draw.
        fitted = []
        for k, source in enumerate(self.sources):
            own = (causes == k) & np.isfinite(sizes[:, k])
            if own.sum() >= _FEWEST_HITS:
                knots = np.quantile(sizes[own, k], _KNOTS, weights=weights[own], method="inverted_cdf")
                share = (1 - _PLAIN - _LADDER) * weights[own].sum() / weights.sum()
                fitted.append(_planting(self.ladder, source, np.unique(np.maximum(knots - _BELOW, 0)), share))
        usual, *planted = self.ladder.components
        rest = 1 - _PLAIN - sum(each.share for each in fitted)
        planted = [replace(each, share=rest / len(planted)) for each in planted]
        return self.ladder.having([usual, *planted, *fitted])


def _planting(mixture: Mixture, source: int, knots: Array, share: float) -> Component:
    shape = Shape(knots, np.full(len(knots), 1 / len(knots)))
    return Component(share, plants=(Plant(int(source), 1, shape, mixture.space.timings[source]),), guard=0.0)
