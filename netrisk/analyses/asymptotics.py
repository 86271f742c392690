"""How a failure most likely happens when reserves are large (thesis section 5.3)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.market._records import Goal
from netrisk.market.layout import Layout, Target, listing
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.solvers.covering import TIE, cheapest_covers


@dataclass(frozen=True)
class Asymptotics:
    """With every reserve times b, the default probability falls like b^-exponent.

    Attributes
    ----------
    factor_sets
        The optimal sets of sources, one huge draw of each of which fails the target. A factor goes
        by its name, and an insurer's own claims by "Name (own claims)".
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

    With ``reinsurer_power`` rho > 1, reinsurers' reserves grow like b^rho, and the IP is that of
    Theorem 5.6 as published. ``solver`` is any PuLP solver.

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


def solve(
    layout: Layout, goal: Goal, power: float | None = None, most: int = 20, solver: Any = None
) -> Asymptotics:
    members, reach = np.flatnonzero(goal.members), layout.reach(unlimited=True)
    costs, rows, needed = list(layout.tail_indices), [sorted(reach[c]) for c in members], goal.needed
    labels, phrases = [s.label for s in layout.sources], [s.phrase for s in layout.sources]
    notes = _notes(layout, goal, reach)
    if power is not None:
        power = checks.number("reinsurer_power", power, above=1)
        if needed < len(members) or members[-1] >= len(layout.insurers):
            raise InputError(
                "reinsurer_power (Theorem 5.6) is defined only for the failure of all of a set of insurers"
            )
        shift = len(costs)  # Column shift + f is a draw of source f on the reinsurers' scale.
        rows = [row + [shift + f for f in row] for row in rows]
        rows += [[shift + f for f in sorted(reach[c])] for c in _counterparties(layout, members)]
        costs, needed = costs + [power * cost for cost in costs], len(rows)
        labels += [f"{label} at the reinsurers' scale" for label in labels]
        phrases += [f"{phrase} on the scale of the reinsurers' reserves" for phrase in phrases]
        notes.append(
            "Theorem 5.6 has every reinsurer behind the target fail. One failure in the right period, or a "
            "share that is not placed, can be enough, and the true exponent is then smaller."
        )
    covers = cheapest_covers(costs, rows, needed, most, solver)
    who = layout.describe(goal)
    if covers.sets:
        ways = [listing(phrases[f] for f in cover) for cover in covers.sets[:4]]
        more = len(covers.sets) - len(ways)
        ways += [f"{'' if covers.complete else 'more than '}{more} other ways as likely"] * (
            more > 0 or not covers.complete
        )
        explanation = (
            f"With large reserves, the failure of {who} most likely comes from {'; or from '.join(ways)}. "
            f"Doubling {'every reserve' if power is None else 'b'} then divides its probability by about "
            f"{2 ** min(covers.cost, 1000):,.3g} (exponent {covers.cost:.4g})."
        )
    else:
        explanation = (
            f"No set of power-law draws fails {who}, "
            "so the probability falls faster than any power of the reserves."
        )
    sets = tuple(tuple(labels[f] for f in cover) for cover in covers.sets)
    regime = _regime(layout, goal) if power is None else None
    return Asymptotics(covers.cost, sets, covers.complete, regime, tuple(notes), explanation)


def _counterparties(layout: Layout, members: checks.Array) -> list[int]:
    graph = layout.network.graph
    direct = {s for c in members for s in graph.successors(layout.names[c])}
    return sorted(layout.index[s] for s in direct.union(*(graph.successors(s) for s in direct)))


def _regime(layout: Layout, goal: Goal) -> str | None:
    members, factors = np.flatnonzero(goal.members), len(layout.network.factors)
    star = (
        factors == 1 and len(layout.names) == len(layout.insurers) + 1 and members[-1] < len(layout.insurers)
    )
    if not star or goal.needed < len(members) or any(0 not in layout.exposures[i] for i in members):
        return None
    common = layout.tail_indices[0]
    individual = sum(layout.tail_indices[layout.exposures[i][1:]].min(initial=math.inf) for i in members)
    if math.isinf(min(common, individual)):
        return None
    return (
        "both"
        if math.isclose(common, individual, rel_tol=TIE)
        else "common"
        if common < individual
        else "individual"
    )


def _notes(layout: Layout, goal: Goal, reach: list[set[int]]) -> list[str]:
    members, full, notes = np.flatnonzero(goal.members), layout.reach(), []
    names = set(layout.named(goal))
    if any(full[c] != reach[c] for c in members):
        notes.append(
            "Limits cap what some claims can cost the target's reinsurers. They are taken as fixed while the "
            "reserves grow, so at reserves below the limits the slope can be flatter."
        )
    if any(math.isinf(layout.tail_indices[f]) for c in members for f in full[c]):
        notes.append(
            "Sources whose tails are no power law are left out, "
            "though they can dominate at moderate reserves."
        )
    if any(math.isinf(t.collateral) and t.cedent in names for t in layout.treaties):
        notes.append(
            "Full collateral can shield a member from the first huge claim, "
            "so the true exponent can be larger."
        )
    claims = (layout.sources[f] for f in range(len(layout.sources)) if layout.sources[f].kind == "claims")
    if len(members) > 1 and any(
        len({count.expected > 0 for count in source.counts}) > 1 for source in claims
    ):
        notes.append(
            "Some insurers have no claims in some periods, so one draw of a factor may not reach them all."
        )
    return notes
