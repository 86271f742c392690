"""Leads: walks over shared sources, for contexts whose draws could as well be others.

A reinsurer with 20 cedents can fail by any 4 large claims, in 8,855 ways. The search lists a few of them,
and one lead stands for them all. Its *pivot* is what the draws add up to: the harm to a company that the
context fails, or to the goal's own margins.
"""

from collections.abc import Collection

import numpy as np

from netrisk.models.checks import Array
from netrisk.sampling.harms import GOAL, Curve, rising
from netrisk.sampling.mixture import Member, Product
from netrisk.sampling.routes import Elements
from netrisk.sampling.survey import FAINT, Survey
from netrisk.sampling.walks import MOST_CELLS, make_walk, span_of

MOST_STEPS = 2500
"""Sources times periods. Each takes its time in every path, so the least harmful sources are left out."""
_RANKING_COST = 6.0  # Of the draws by which they are ranked.

Pivot = tuple[int, ...]
"""The margins whose harms are added up, each as a share of itself."""


def pivots_of(survey: Survey, context: Elements) -> list[Pivot]:
    """The first backer that a context fails, if any, and the goal's margins."""
    gone = survey.gauge.read(context).margins <= 0
    failed = [c for c in survey.pivots if gone[-1, c] and survey.margins[c] > 0 and [c] != survey.rows]
    first = [(min(failed, key=lambda c: gone[:, c].argmax()),)] if failed else []
    return [*first, tuple(survey.rows)]


def _curves(survey: Survey, pivot: Pivot, taken: Collection[int]) -> list[Curve]:
    scales, found = survey.gauge.scales, []
    for trace in survey.wide + survey.narrow:
        columns = np.isin(trace.columns, pivot)
        shares = trace.harms[:, columns] / scales[trace.columns[columns]]
        harms = np.minimum(shares, 1.0 if len(pivot) > 1 else 1e100).sum(axis=1)  # Nobody fails twice.
        if trace.source not in taken and harms.max() > FAINT:
            found.append(rising(trace.source, trace.hazards, harms, 1.0))
    ordinary = survey.space.ordinary
    found.sort(key=lambda curve: -curve.at(ordinary[[curve.source]] + _RANKING_COST)[0])
    return found[: max(MOST_STEPS // survey.space.means.shape[1], 1)]


def lead_for(survey: Survey, pivot: Pivot, context: Elements, taken: Collection[int]) -> Product | None:
    """The lead whose barrier the context just reaches, over the sources that are not ``taken``."""
    gauge, curves = survey.gauge, _curves(survey, pivot, taken)
    if not curves:
        return None
    usual, reached = gauge.ordinary.totals(curves), gauge.read(context).totals(curves)
    barriers: Array = (gauge.ordinary.margins[:, pivot] / gauge.scales[list(pivot)]).sum(axis=1) + usual
    if pivot == (GOAL,):  # It is read at the horizon only.
        barriers = np.full(len(barriers), barriers[-1])
    beyond = (reached - barriers).max()
    if beyond < 0 or len(pivot) > 1 or pivot == (GOAL,):  # A backer's own barrier is known better.
        barriers = barriers + beyond
    if reached[-1] <= usual[-1] or barriers[0] <= 0:
        return None
    span = span_of(curves, barriers, survey.space.means)
    walk = make_walk(gauge.tightener.board.sources, [[curve] for curve in curves], barriers, span, MOST_CELLS)
    if walk is None:
        return None
    return Product(((Member(0, (walk,)),),), 1, np.zeros(len(survey.space.expected), bool))
