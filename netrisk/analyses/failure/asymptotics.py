"""How a failure most likely happens when reserves are large (thesis section 5.3)."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netrisk.market.build.layout import Layout, Target, listing
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.reach import HugeLosses, exposures, reach, tail_indices
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.results.display import Displayed
from netrisk.solvers.covering import TIE, Covers, cheapest_covers

_MOST_TOLD = 4  # The explanation spells out so many optimal sets.


@dataclass(frozen=True)
class Asymptotics(Displayed):
    """With every reserve times b, the default probability falls like b^-exponent.

    Attributes
    ----------
    exponent, explanation
        The power, and the whole result in words.
    factor_sets
        The optimal sets of sources, one huge draw of each of which fails the target. A factor or a
        peril goes by its name, an insurer's own claims by "Name (own claims)", and a reinsurer's
        default from other causes by "Name (outside default)".
    complete
        False if there are more optimal sets than ``max_sets``.
    regime
        For a star network, Proposition 5.1's case: "common", "individual" or "both". Else None.
    notes
        Why the theorem may not hold for this network. Empty if it applies as it stands.
    """

    exponent: float
    factor_sets: tuple[tuple[str, ...], ...]
    complete: bool
    regime: str | None
    notes: tuple[str, ...]
    explanation: str

    def __str__(self) -> str:
        return " ".join([self.explanation, *self.notes])


def asymptotics(
    network: Network,
    target: Target,
    *,
    at_least: int | None = None,
    reinsurer_power: float | None = None,
    max_sets: int = 20,
    solver: Any = None,
) -> Asymptotics:
    """Solve the covering IP (Theorem 5.5) for the failure of all, or ``at_least`` so many, of the target.

    With every reserve times b and all else fixed, the probability falls like b^-exponent. The exponent
    is the least sum of tail indices over the sets of sources whose huge draws fail the target. A draw
    fails each company that is left with a share of it, kept or unpaid. Loss tables and assets bring
    bounded losses, and count for nothing. An outside default is as likely at any b, and costs 0.

    Parameters
    ----------
    network : Network
    target : str or iterable of str
    at_least : int, optional
        How many of the target must fail; by default all.
    reinsurer_power : float, optional
        A rho above 1. Reinsurers' reserves then grow like b^rho, and the IP is that of Theorem 5.6
        as published.
    max_sets : int
        The most optimal sets to list.
    solver : optional
        Any PuLP solver.

    Returns
    -------
    Asymptotics

    Raises
    ------
    InputError
        If the target names an unknown company, or ``reinsurer_power`` is given for anything but all
        of a set of insurers.

    See Also
    --------
    default_curve : The simulated probability at several b.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network()
    >>> net.add_factor("storm", nr.Lomax(3.5))
    >>> for name in "AB":
    ...     net.add_insurer(name, reserve=1e6, claims_per_period=4, severity=nr.Lomax(2),
    ...                     loadings={"storm": 1})
    >>> found = nr.asymptotics(net, ["A", "B"])
    >>> found.exponent, found.factor_sets
    (3.5, (('storm',),))
    """
    layout = Layout(network)
    return solve(
        layout,
        layout.goal(target, at_least),
        reinsurer_power,
        checks.whole("max_sets", max_sets, least=1),
        solver,
    )


class _Way(NamedTuple):
    """A column of the IP: something that fails these companies, with a chance like b^-cost."""

    cost: float
    companies: frozenset[int]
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


def _ways(layout: Layout) -> list[_Way]:
    """A huge draw of each source, and two draws where the first takes away the collateral."""
    treaties, indices = layout.market.treaties, tail_indices(layout)
    failed = _failed_by(layout, lambda k: math.isinf(treaties["collateral"][k]))
    ways = [
        _Way(index, frozenset(companies), (source.label,), source.phrase)
        for index, companies, source in zip(indices.tolist(), failed, layout.sources, strict=True)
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
                    companies = first.companies | exposed
                    ways.append(
                        _Way(first.cost + second.cost, companies, first.labels + second.labels, phrase)
                    )
    return ways


def _rows(ways: list[_Way], companies: Iterable[int], first: int = 0) -> list[list[int]]:
    rows: dict[int, list[int]] = {int(c): [] for c in companies}
    for column, way in enumerate(ways, first):
        for c in way.companies & rows.keys():
            rows[c].append(column)
    return list(rows.values())


def _at_two_scales(
    layout: Layout, goal: Goal, ways: list[_Way], power: float
) -> tuple[list[_Way], list[list[int]]]:
    """The columns and rows of Theorem 5.6: each source can also be huge on the reinsurers' scale."""
    members = np.flatnonzero(goal.members)
    if goal.needed < len(members) or members[-1] >= len(layout.insurers):
        raise InputError(
            "reinsurer_power (Theorem 5.6) is defined only for the failure of all of a set of insurers"
        )
    larger = [
        way._replace(
            cost=power * way.cost,
            labels=tuple(f"{label} at the reinsurers' scale" for label in way.labels),
            phrase=f"{way.phrase} on the scale of the reinsurers' reserves",
        )
        for way in ways
    ]
    behind = [c for c in _counterparties(layout, members) if c not in layout.market.defaults["company"]]
    return ways + larger, _rows(ways + larger, members) + _rows(larger, behind, len(ways))


def solve(
    layout: Layout, goal: Goal, power: float | None = None, most: int = 20, solver: Any = None
) -> Asymptotics:
    """``asymptotics`` for a goal."""
    members, ways = np.flatnonzero(goal.members).tolist(), _ways(layout)
    notes = _notes(layout, goal)
    # An outside default is as likely at any reserve, so such a member costs nothing.
    outside = {
        c: layout.sources[f]
        for f, c in layout.market.defaults[["source", "company"]].tolist()
        if c in members
    }
    if power is None:
        rows, needed = _rows(ways, (c for c in members if c not in outside)), goal.needed - len(outside)
    else:
        ways, rows = _at_two_scales(layout, goal, ways, checks.number("reinsurer_power", power, above=1))
        needed = len(rows)
        notes.append(
            "Theorem 5.6 has every reinsurer behind the target fail. One failure in the right period, or a "
            "share that is not placed, can be enough, and the true exponent is then smaller."
        )
    covers = Covers(0.0, [()], True)
    if needed > 0:
        covers = cheapest_covers([way.cost for way in ways], rows, needed, most, solver)
    sets, phrases, complete = [], [], covers.complete
    for cover in covers.sets:
        failed = {c for j in cover for c in ways[j].companies if c in members}
        spared = [source for c, source in outside.items() if c not in failed]
        short = max(goal.needed - len(failed), 0) if outside else 0
        for defaults in itertools.islice(itertools.combinations(spared, short), most + 1):
            sets.append((*(label for j in cover for label in ways[j].labels), *(s.label for s in defaults)))
            phrases.append(listing([*(ways[j].phrase for j in cover), *(s.phrase for s in defaults)]))
    complete &= len(sets) <= most
    doubled = "every reserve" if power is None else "b"
    explanation = _explained(layout.describe(goal), covers.cost, phrases[:most], complete, doubled)
    regime = _regime(layout, goal, covers.cost) if power is None else None
    return Asymptotics(covers.cost, tuple(sets[:most]), complete, regime, tuple(notes), explanation)


def _explained(who: str, exponent: float, phrases: list[str], complete: bool, doubled: str) -> str:
    if not phrases:
        return (
            f"No set of power-law draws fails {who}, "
            "so the probability falls faster than any power of the reserves."
        )
    ways, more = phrases[:_MOST_TOLD], len(phrases[_MOST_TOLD:])
    if more or not complete:
        ways.append(f"{'' if complete else 'more than '}{more} other ways as likely")
    cause = f"With large reserves, the failure of {who} most likely comes from {'; or from '.join(ways)}."
    if exponent == 0:
        return f"{cause} No reserve makes that less likely (exponent 0)."
    return (
        f"{cause} Doubling {doubled} then divides its probability by about "
        f"{2 ** min(exponent, 1000):,.3g} (exponent {exponent:.4g})."
    )


def _counterparties(layout: Layout, members: checks.Array) -> list[int]:
    graph = layout.network.graph
    direct = {s for c in members for s in graph.successors(layout.names[c])}
    return sorted(layout.index[s] for s in direct.union(*(graph.successors(s) for s in direct)))


def _regime(layout: Layout, goal: Goal, exponent: float) -> str | None:
    members, insurers = np.flatnonzero(goal.members), len(layout.insurers)
    star = len(layout.network.factors) == 1 and len(layout.names) == insurers + 1 and members[-1] < insurers
    own, indices = exposures(layout), tail_indices(layout)
    if not star or goal.needed < len(members) or any(0 not in own[i] for i in members):
        return None
    common = indices[0]
    individual = sum(indices[sorted(own[i] - {0})].min(initial=math.inf) for i in members)
    if math.isinf(exponent) or layout.network.perils or not math.isclose(exponent, min(common, individual)):
        return None
    if math.isclose(common, individual, rel_tol=TIE):
        return "both"
    return "common" if common < individual else "individual"


def _notes(layout: Layout, goal: Goal) -> list[str]:
    members, notes = np.flatnonzero(goal.members), []
    full, unlimited, indices = reach(layout), reach(layout, unlimited=True), tail_indices(layout)
    reaching = sorted(set().union(*(full[c] for c in members)))
    bounded = [layout.sources[f] for f in reaching if math.isinf(indices[f])]
    if any(full[c] != unlimited[c] for c in members):
        notes.append(
            "Limits cap what some claims can cost the target's reinsurers. They are taken as fixed while the "
            "reserves grow, so at reserves below the limits the slope can be flatter."
        )
    if tables := [source.name for source in bounded if source.table is not None]:
        notes.append(
            f"A loss table has a largest event, so no one draw of {listing(tables)} fails a company with "
            "large reserves, and it counts for nothing here. Within a table's range it can still be the "
            "main cause: see default_curve."
        )
    if any(source.kind == "assets" for source in bounded):
        notes.append(
            "Holdings stay fixed while the reserves grow, so losses on assets are bounded and left out."
        )
    if any(source.table is None and source.kind != "assets" for source in bounded):
        notes.append(
            "Sources whose tails are no power law are left out, "
            "though they can dominate at moderate reserves."
        )
    treaties = layout.market.treaties
    if (
        not layout.market.run_off
        and np.isin(treaties["cedent"][np.isinf(treaties["collateral"])], members).any()
    ):
        notes.append(
            "Full collateral can shield a member from the first huge claim. Its reinsurers are taken to fail "
            "all at once, and other orders of events can have another exponent."
        )
    claims = (source for source in layout.sources if source.kind == "claims")
    if len(members) > 1 and any(
        len({count.expected > 0 for count in source.counts}) > 1 for source in claims
    ):
        notes.append(
            "Some insurers have no claims in some periods, so one draw of a factor may not reach them all."
        )
    return notes
