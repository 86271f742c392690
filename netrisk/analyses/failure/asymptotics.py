"""How a failure most likely happens: when reserves are large (thesis section 5.3), and as they are."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.analyses.failure.leading_term import LeadingTerm, leading_term
from netrisk.analyses.failure.today import Covering, Listed
from netrisk.analyses.failure.ways import Way, outside_defaults, ways_of
from netrisk.market.build.layout import Layout, Target, listing
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.reach import exposures, reach, tail_indices
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.results.base import Result, unless_stated
from netrisk.results.table import Table, table
from netrisk.results.words import percent, round_number
from netrisk.solvers.covering import TIE, Covers, cheapest_covers

_MOST_TOLD = 4  # The explanation spells out so many optimal sets.
_FAR = 2.0  # Reserves are far from the limit if its term is off by more than this factor.
_ROUGH_TERM = 0.02  # A larger error of the term's own integration is stated.


@dataclass(frozen=True, repr=False)
class Asymptotics(Result):
    """With every reserve times b, the default probability falls like b^-exponent.

    The figures for today's reserves, and ``approximation``, are worked out when they are first read or
    printed. That takes seconds.

    Attributes
    ----------
    exponent, explanation
        The power, and the limit in words. ``today`` has the words for the reserves as they are.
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
    _layout: Layout | None = field(default=None, kw_only=True, compare=False)
    _goal: Goal | None = field(default=None, kw_only=True, compare=False)
    _is_uniform: bool = field(default=True, kw_only=True, compare=False)  # All reserves grow alike.

    @cached_property
    def _covering(self) -> Covering | None:
        if self._layout is None or self._goal is None:
            return None
        return Covering(self._layout, self._goal, self.exponent if self._is_uniform else math.nan)

    @cached_property
    def _listed(self) -> Listed | None:
        return self._covering.sampled(1.0) if self._covering else None

    @cached_property
    def _term(self) -> LeadingTerm:
        if self._covering is None or not self._is_uniform:
            return LeadingTerm(reason="it is known only where all reserves grow alike")
        return leading_term(self._covering.layout, self._covering.goal, self.exponent)

    @property
    def approximation(self) -> float | None:
        """The leading term C b^-exponent at today's reserves, summed over all optimal covers, and at most 1.

        Its ratio to the probability tends to 1 as the reserves grow. If it is None, ``reason`` says why.
        """
        return None if self._term.reason else math.exp(min(self._term.log_value, 0.0))

    @property
    def reason(self) -> str | None:
        """Why there is no ``approximation``, or None if there is one."""
        return self._term.reason

    @property
    def covers(self) -> Table:
        """The likeliest covers at today's reserves, each with its rough ``share`` of the probability.

        ``in_limit`` says whether it is one of those that remain as the reserves grow.
        """
        rows = self._listed.rows if self._listed else []
        return table("cover share in_limit", ((row.words, round(row.share, 2), row.in_limit) for row in rows))

    @property
    def differs(self) -> bool:
        """Whether today's likeliest cover is none of the limit's."""
        listed = self._listed
        return bool(self._is_uniform and listed and listed.rows and not listed.limit_leads)

    @cached_property
    def crossover(self) -> float | None:
        """Near this multiple of the reserves the limit's covers take the lead or, if the limit has none,
        other sources do. It is None if they lead already, or no such multiple was found.
        """
        if not self.differs or self._covering is None or self._listed is None:
            return None
        return self._covering.crossover(self._listed)

    @unless_stated
    def warnings(self) -> tuple[str, ...]:
        doubts = self._listed.probability.warnings if self._listed else ()
        return tuple(f"today's shares are in doubt: {text}" for text in doubts)

    @cached_property
    def today(self) -> str:
        """In words, how the target fails at today's reserves, and how far that is from the limit."""
        return " ".join(self._about_today())

    def _about_today(self) -> Iterator[str]:
        listed, covering = self._listed, self._covering
        if listed is None or covering is None:
            return
        if not listed.rows:
            reason = listed.probability.reason
            yield f"At today's reserves no failure was found{f', as {reason}' if reason else ''}."
            return
        chance, first = listed.probability.value, listed.rows[0]
        yield f"At today's reserves the probability is about {chance:.2g}."
        yield f"Its likeliest cover is {first.words}, with roughly {percent(round(first.share, 2))}."
        if self.differs and math.isfinite(self.exponent):
            yield "That is not the limit's cover."
        if self.crossover is not None:
            taker = "the limit's" if math.isfinite(self.exponent) else "other sources"
            times = round_number(self.crossover)
            where = "just above today's reserves" if times == "1" else f"near {times} times the reserves"
            yield f"The lead passes to {taker} {where}."
        term = self.approximation
        is_far = term is not None and not term / _FAR < chance < term * _FAR
        if is_far or (self.differs and math.isfinite(self.exponent)):
            yield "These reserves are far from the limit, whose figures do not hold for them."
            doubled = covering.sampled(2.0).probability
            if doubled.value and not doubled.warnings:
                factor = round_number(chance / doubled.value)
                yield f"Doubling them divides the probability by about {factor}."

    def _about_term(self) -> str:
        if self.approximation is None:
            return f"There is no leading term, as {self.reason}." if math.isfinite(self.exponent) else ""
        error = self._term.rel_error
        doubt = f", to within about {percent(2 * error)}" if error > _ROUGH_TERM else ""
        return f"Its leading term, taken at today's reserves, is {self.approximation:.3g}{doubt}."

    def _parts(self) -> Iterator[object]:
        if self.today:
            yield from (self.today, "")
        if len(self.covers) > 1:
            yield from (self.covers, "")
        yield f"{self.explanation} {self._about_term()}".strip()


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

    Today's reserves can be far from that limit. So the result also lists the likeliest covers as the
    reserves are, for every law and table, and says near what multiple of the reserves the lead changes.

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
    >>> found.differs
    False
    """
    layout = Layout(network)
    goal = layout.goal(target, at_least)
    limit = solve(layout, goal, reinsurer_power, checks.whole("max_sets", max_sets, least=1), solver)
    return replace(limit, _layout=layout, _goal=goal, _is_uniform=reinsurer_power is None)


def _rows(ways: list[Way], companies: Iterable[int], first: int = 0) -> list[list[int]]:
    rows: dict[int, list[int]] = {int(c): [] for c in companies}
    for column, way in enumerate(ways, first):
        for c in way.companies & rows.keys():
            rows[c].append(column)
    return list(rows.values())


def _at_two_scales(
    layout: Layout, goal: Goal, ways: list[Way], power: float
) -> tuple[list[Way], list[list[int]]]:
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
    """The limit's exponent and covers for a goal, with nothing on today's reserves."""
    members, ways = np.flatnonzero(goal.members).tolist(), ways_of(layout)
    notes = _notes(layout, goal)
    outside = {c: layout.sources[source] for c, source in outside_defaults(layout, goal).items()}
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
    causes = "; or from ".join(ways)
    cause = f"In the limit of large reserves, the failure of {who} most likely comes from {causes}."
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
            "large reserves, and it counts for nothing in the limit. Within a table's range it can still "
            "be the main cause."
        )
    if any(source.cap < math.inf for source in bounded):
        notes.append(
            "Holdings stay fixed while the reserves grow, so losses on assets are bounded, and the limit "
            "leaves them out."
        )
    if any(source.table is None and source.cap == math.inf for source in bounded):
        notes.append(
            "The limit leaves out sources whose tails are no power law, "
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
    claims = (source for source in layout.sources if source.seen_as == "claim")
    if len(members) > 1 and any(
        len({count.expected > 0 for count in source.counts}) > 1 for source in claims
    ):
        notes.append(
            "Some insurers have no claims in some periods, so one draw of a factor may not reach them all."
        )
    return notes
