"""Which companies a huge draw of each source fails, and all the cheapest sets of such draws."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.reach import HugeLosses, tail_indices
from netrisk.solvers.covering import TIE

MOST_STEPS = 200_000
"""Of the search for all optimal covers, which takes about a second."""


class Way(NamedTuple):
    """A column of the IP: something that fails these companies, with a chance like b^-cost."""

    cost: float
    companies: frozenset[int]
    sources: tuple[int, ...]
    labels: tuple[str, ...]
    phrase: str


def _failed_by(layout: Layout, secured: Callable[[int], bool]) -> list[set[int]]:
    """For each source, the companies that one huge draw of it fails."""
    market = layout.market
    outside = set(market.defaults["company"].tolist())

    def outlives(reinsurer: int) -> bool:
        return reinsurer not in outside or market.companies["recovery"][reinsurer] == 1

    failed: list[set[int]] = [set() for _ in layout.sources]
    for source, company, _, ruined in HugeLosses(layout, secured, outlives).routes():
        if ruined:
            failed[source].add(company)
    if math.isinf(market.fund_cap):  # One insurer's huge deficit is then a huge levy on the others.
        levied = np.flatnonzero(market.companies["levy_share"][: market.insurers] > 0).tolist()
        for companies in failed:
            if min(companies, default=market.insurers) < market.insurers:
                companies.update(levied)
    return failed


def ways_of(layout: Layout) -> list[Way]:
    """A huge draw of each source, and two draws where the first takes away the collateral."""
    treaties, indices = layout.market.treaties, tail_indices(layout)
    failed = _failed_by(layout, lambda k: math.isinf(treaties["collateral"][k]))
    ways = [
        Way(index, frozenset(failed[number]), (number,), (source.label,), source.phrase)
        for number, (index, source) in enumerate(zip(indices.tolist(), layout.sources, strict=True))
    ]
    if layout.market.run_off or np.isfinite(treaties["collateral"]).all():
        return ways
    single, secure = list(ways), treaties["reinsurer"][np.isinf(treaties["collateral"])].tolist()
    for source, exposed in enumerate(_failed_by(layout, lambda k: False)):
        second, shields = single[source], exposed.intersection(secure)
        periods = [t for t, count in enumerate(layout.sources[source].counts) if count.expected]
        if exposed > second.companies and periods[-1] > 0:
            for earlier, first in enumerate(single):
                before = any(count.expected for count in layout.sources[earlier].counts[: periods[-1]])
                if shields <= first.companies and before:
                    phrase = f"{first.phrase}, then in a later period {second.phrase}"
                    companies, labels = first.companies | exposed, first.labels + second.labels
                    ways.append(Way(first.cost + second.cost, companies, (earlier, source), labels, phrase))
    return ways


class Family(NamedTuple):
    """Optimal covers: one way from each group of ``fixed``, and one from each of ``taken`` of ``tied``.

    There can be far too many to list, as where any 10 of 100 like insurers must fail.
    """

    fixed: list[list[Way]]
    tied: list[list[Way]]
    taken: int


def optimal_families(ways: list[Way], members: set[int], needed: int, exponent: float) -> list[Family] | None:
    """Every cover of ``needed`` members at the optimal cost, each once. None if that takes too long.

    A cover is a set of ways that fail several members each, and then the cheapest ways for single members.
    """
    by_members: dict[frozenset[int], list[Way]] = defaultdict(list)
    for way in ways:
        if way.companies & members and way.cost <= exponent * (1 + TIE):
            by_members[way.companies & members].append(way)
    singles, shared = [], []
    for failed, group in by_members.items():
        least = min(way.cost for way in group)
        cheapest = [way for way in group if way.cost <= least * (1 + TIE)]
        if len(failed) == 1:
            singles.append((least, failed, cheapest))
        else:
            shared.append((least, failed, cheapest))
    singles.sort(key=lambda each: each[0])
    shared.sort(key=lambda each: each[0])
    steps = 0

    def completed(chosen: list[list[Way]], covered: frozenset[int], cost: float) -> Iterator[Family]:
        short = max(needed - len(covered), 0)
        free = [(least, group) for least, failed, group in singles if not failed & covered] if short else []
        if len(free) >= short and cost + sum(least for least, _ in free[:short]) <= exponent * (1 + TIE):
            last = free[short - 1][0] if short else 0.0
            cheaper = [group for least, group in free if least < last * (1 - TIE)]
            tied = [group for least, group in free if abs(least - last) <= last * TIE]
            yield Family(chosen + cheaper, tied, short - len(cheaper))

    def extended(
        chosen: list[list[Way]], covered: frozenset[int], cost: float, first: int
    ) -> Iterator[Family]:
        nonlocal steps
        steps += 1 + len(singles) // 10
        yield from completed(chosen, covered, cost)
        for at in range(first, len(shared)):
            least, failed, group = shared[at]
            if cost + least > exponent * (1 + TIE) or steps > MOST_STEPS:
                return
            if not failed <= covered:
                yield from extended([*chosen, group], covered | failed, cost + least, at + 1)

    families = list(extended([], frozenset(), 0.0, 0))
    return None if steps > MOST_STEPS else families


def ways_in(families: list[Family]) -> list[Way]:
    return [way for family in families for group in family.fixed + family.tied for way in group]


def outside_defaults(layout: Layout, goal: Goal) -> dict[int, int]:
    """The members that can default from outside causes, with that source. It is as likely at any reserve."""
    return {c: s for s, c in layout.market.defaults[["source", "company"]].tolist() if goal.members[c]}


def families_of(layout: Layout, goal: Goal, exponent: float) -> list[Family] | None:
    """The optimal covers of the members that an outside default does not fail for nothing."""
    outside = outside_defaults(layout, goal)
    members = set(np.flatnonzero(goal.members).tolist()) - set(outside)
    return optimal_families(ways_of(layout), members, goal.needed - len(outside), exponent)
