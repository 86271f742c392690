"""Find the companies that no path can fail, from upper bounds on their losses."""

import math
from collections import defaultdict

import numpy as np

from netrisk.market._period import Goal
from netrisk.market.layout import Layout, listing
from netrisk.models.checks import Array
from netrisk.models.expected import claim_terms


def _times(count: Array, amount: float | Array) -> Array:
    """A product in which nothing times infinity is nothing."""
    return np.where(amount, count, 0) * np.where(count, amount, 0)


class _Bounds:
    def __init__(self, layout: Layout, tail: float) -> None:
        self.layout, self.factors = layout, layout.network.factors
        self.first = len(layout.insurers)
        counts = [insurer.counts(layout.horizon) for insurer in layout.insurers.values()]
        most = {law: law._bulk(tail)[1] if tail else law.most for law in set().union(*counts)}
        self.counts = np.array([[most[law] for law in row] for row in counts], float)
        tops = {law: law.support()[1] for law in {source.law for source in layout.sources}}
        insurers = layout.insurers.values()
        self.largest = [
            sum(weight * tops[law] for weight, law in claim_terms(i, self.factors)) for i in insurers
        ]
        self.attritional = np.array([tops[i.attritional] if i.attritional else 0.0 for i in insurers])
        self.years = 1 + np.arange(layout.horizon) // layout.market.periods_per_year

    def losses(self, shaky: Array) -> Array:
        """The most that each company can lose by the end of each period, if only the shaky ones fail."""
        layout, market, first = self.layout, self.layout.market, self.first
        passes_on = shaky[first + market.retrocessions["reinsurer"]]
        charged = set(market.retrocessions["cedent"][passes_on].tolist())
        open_layers = set(market.treaties["layer"][shaky[first + market.treaties["reinsurer"]]].tolist())
        direct = np.zeros((len(layout.names) - first, layout.horizon))
        covers, exposed = defaultdict(list), set()
        for treaty, row in zip(layout.treaties, market.treaties, strict=True):
            i, s = int(row["cedent"]), int(row["reinsurer"])
            if treaty.event is None:
                layer = _times(self.counts[i], min(max(self.largest[i] - treaty.deductible, 0), treaty.limit))
            else:
                layer = np.clip(_times(self.counts[i], self.largest[i]) - treaty.deductible, 0, treaty.limit)
            share = row["placed"] if row["layer"] in open_layers else treaty.share
            direct[s] += share * np.minimum(layer.cumsum(), self.years * treaty.annual_limit)
            if not shaky[first + s] and treaty.event is None and not treaty.has_annual_terms:
                covers[i].append(treaty)
            elif shaky[first + s] and s in charged and not market.gross and layer.any():
                exposed.add(i)  # Under "net" it can lose more than it ceded.
        losses = np.zeros((len(layout.names), layout.horizon))
        for i in range(first):
            edges = np.minimum(
                sorted({0, math.inf, *(x for t in covers[i] for x in (t.deductible, t.top))}), self.largest[i]
            )
            bands = [(low, high) for low, high in zip(edges, edges[1:], strict=False) if high > low]
            kept = [1 - sum(t.share for t in covers[i] if t.deductible <= low < t.top) for low, _ in bands]
            per_claim = sum(
                share * (high - low) for share, (low, high) in zip(kept, bands, strict=True) if share > 1e-9
            )
            losses[i] = (
                math.inf
                if i in exposed
                else (_times(self.counts[i], per_claim) + self.attritional[i]).cumsum()
            )
        keeps = np.ones(len(direct))
        for row in market.retrocessions:
            rerouted = int(row["cedent"]) in charged
            losses[first + row["reinsurer"]] += (row["placed"] if rerouted else row["share"]) * direct[
                row["cedent"]
            ]
            keeps[row["cedent"]] = (1 if market.gross else math.inf) if rerouted else 1 - row["placed"]
        losses[first:] += _times(keeps[:, None], direct)
        return losses


def can_fail(layout: Layout, tail: float = 0.0) -> Array:
    """For each company, False if its failure is provably impossible.

    Claim counts that are exceeded with a probability below ``tail`` are taken as never exceeded.
    """
    bounds, market = _Bounds(layout, tail), layout.market
    funds = market.reserves[:, None] + market.premiums[:, None] * np.arange(1, layout.horizon + 1)
    shaky = np.zeros(len(funds), bool)
    while (more := ~shaky & ((bounds.losses(shaky) >= funds) & np.isfinite(funds)).any(axis=1)).any():
        shaky |= more
    return shaky


def why_impossible(layout: Layout, goal: Goal) -> str:
    """The reason why the target cannot fail, or an empty string."""
    members = np.flatnonzero(goal.members)
    safe = [layout.names[c] for c in members[~can_fail(layout)[members]]]
    if len(members) - len(safe) >= goal.needed:
        return ""
    who = listing(safe) if len(safe) <= 6 else f"{len(safe)} of the companies"
    return f"{who} cannot fail: the largest possible losses are less than reserve plus premiums"
