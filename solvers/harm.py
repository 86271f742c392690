"""The shares of covers that do the most harm in one settlement, as a mixed-integer programme.

Cedent i is owed Rᵢ on its cover, of which reinsurer j has the share sᵢⱼ and leaves the fraction uⱼ
unpaid. So i loses Σⱼ sᵢⱼ Rᵢ uⱼ. Here uⱼ is j's shortfall over its debts, and a reinsurer's own R depends on
its debts too, so the problem is not convex. Each u and each such R is written as so many binary digits and
a rest. A product with a digit is exact, and one with the rest is relaxed to McCormick's envelope. The
optimum is thus an upper bound on the harm, whose slack halves with every digit.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netrisk.models.checks import Array
from netrisk.solvers.programme import Programme

_SWEEPS = 50  # Every sweep of the bounds on debts is valid, and later ones gain little.
_SLIVER = 1e-8  # A smaller share is the solver's rounding.

Terms = list[tuple[int, float]]


class Response(NamedTuple):
    """What a reinsurer's cover owes it on a gross loss G: ``slope`` × G, and at most ``most`` more.

    If the loss is one occurrence, that addition is the part of (1 − slope) G above ``start``.
    """

    slope: float
    most: float
    start: float | None


@dataclass(frozen=True)
class Stress:
    """One settlement. Companies are numbered with the insurers first. Amounts are of the order of 1.

    Attributes
    ----------
    cedents, reinsurers
        The companies that the rows and the columns of the shares stand for.
    lowest, highest
        [row, column]: the range of each share.
    premiums, assumed, is_short
        Shares weighted by the rows' ``premiums`` add up to the columns' ``assumed``, or if ``is_short`` to
        at most that.
    paid, owed
        By row: the price that is paid, and R.
    responses
        The rows whose R depends on the shares. Their ``owed`` is not read.
    other_claims
        What is owed on other contracts, by cedent and reinsurer.
    own, position
        By company: its own loss, and its reserve after that, before the covers and any ``other_claims``.
    unpaid
        The companies whose u is given.
    """

    insurers: int
    cedents: Array
    reinsurers: Array
    lowest: Array
    highest: Array
    premiums: Array
    assumed: Array
    is_short: bool
    paid: Array
    owed: Array
    responses: dict[int, Response]
    other_claims: dict[tuple[int, int], float]
    own: Array
    position: Array
    unpaid: dict[int, float]

    def with_fractions(self, unpaid: Array) -> "Stress":
        """The same with every reinsurer's u held, which leaves no product of variables."""
        return replace(self, unpaid=dict(enumerate(unpaid.tolist())))

    def _most_taken(self, owed: Array) -> Array:
        """By column, the most that it can owe: it takes the rows that are owed most for their premium."""
        order = np.argsort(-owed / self.premiums)
        room = ((self.highest - self.lowest) * self.premiums[:, None])[order]
        left = self.assumed - self.premiums @ self.lowest
        taken = np.clip(left - (room.cumsum(axis=0) - room), 0, room)
        return owed @ self.lowest + (owed / self.premiums)[order] @ taken

    def ceilings(self) -> tuple[Array, Array]:
        """The most that each row can be owed, and that each company can lose gross, under any shares."""
        fixed = self.own.copy()
        for (_, reinsurer), amount in self.other_claims.items():
            fixed[reinsurer] += amount
        owed = self.owed.copy()
        owed[list(self.responses)] = [response.most for response in self.responses.values()]
        steepest = max((response.slope for response in self.responses.values()), default=0.0)
        gross = np.full(len(fixed), (fixed.sum() + owed.sum()) / (1 - steepest))
        for _ in range(_SWEEPS):
            for row, (slope, most, start) in self.responses.items():
                loss = gross[self.cedents[row]]
                owed[row] = slope * loss + np.clip((1 - slope) * loss - (start or 0.0), 0, most)
            gross = fixed.copy()
            gross[self.reinsurers] += self._most_taken(owed)
        return owed, gross


class FoundShares(NamedTuple):
    """``bound`` holds even if the solver stopped early. ``shares`` are the best that it found, if any."""

    shares: Array | None
    bound: float
    finished: bool


class _Sum(NamedTuple):
    """A linear form in the variables, with a constant, that lies from 0 to ``most``."""

    terms: Terms
    constant: float
    most: float

    def times(self, factor: float) -> "_Sum":
        return _Sum([(v, a * factor) for v, a in self.terms], self.constant * factor, self.most * abs(factor))


def _total(parts: list[_Sum]) -> _Sum:
    terms = [term for part in parts for term in part.terms]
    return _Sum(terms, sum(part.constant for part in parts), sum(part.most for part in parts))


def _given(amount: float) -> _Sum:
    return _Sum([], amount, abs(amount))


class _Builder:
    def __init__(self, stress: Stress, digits: int, solver: Any) -> None:
        self.stress, self.digits = stress, digits
        self.programme = Programme("worst_links", solver)
        self.most_owed, self.most_gross = stress.ceilings()
        self.cells = [(i, j) for i, j in np.argwhere(stress.highest > 0).tolist()]
        self.shares = [self.programme.variable(0, stress.lowest[c], stress.highest[c]) for c in self.cells]
        self.debts: dict[int, list[_Sum]] = defaultdict(list)  # All of these are by company.
        self.claims: dict[int, list[tuple[int, _Sum]]] = defaultdict(list)
        self.income: dict[int, list[_Sum]] = defaultdict(list)
        self.left_unpaid: dict[int, list[_Sum]] = defaultdict(list)
        self.lost: dict[int, list[_Sum]] = defaultdict(list)
        self._match_totals()
        self._add_claims()
        self._settle()

    def require(self, parts: list[_Sum], least: float = -math.inf, most: float = math.inf) -> None:
        total = _total(parts)
        self.programme.require(total.terms, least - total.constant, most - total.constant)

    def variable(self, most: float, cost: float = 0.0) -> _Sum:
        return _Sum([(self.programme.variable(cost, 0, most), 1.0)], 0.0, most)

    def switch(self) -> _Sum:
        return _Sum([(self.programme.binary(), 1.0)], 0.0, 1.0)

    def expanded(self, most: float) -> _Sum:
        """A number from 0 to ``most``, as binary digits and a rest. Each of its variables is at most 1."""
        terms = [(self.programme.binary(), most / 2**k) for k in range(1, self.digits + 1)]
        return _Sum([*terms, (self.programme.variable(0, 0, 1), most / 2**self.digits)], 0.0, most)

    def product(self, x: _Sum, y: _Sum) -> _Sum:
        """x y, where y is given or expanded."""
        if not y.terms or not x.most:
            return x.times(y.constant)
        if not x.terms:
            return y.times(x.constant)
        parts, fraction = [], x.times(-1 / x.most)
        for digit, worth in y.terms:
            both, minus_digit = self.variable(1.0), _Sum([(digit, -1.0)], 0.0, 1.0)
            self.require([both, fraction], most=0)
            self.require([both, minus_digit], most=0)
            self.require([both, fraction, minus_digit], least=-1)
            parts.append(both.times(worth * x.most))
        return _total(parts)

    def positive_part(self, x: _Sum, lowest: float, highest: float) -> _Sum:
        """A variable of at most max(x, 0), for an x in the range given."""
        part = self.variable(max(highest, 0.0))
        if highest <= 0:
            return part
        if lowest >= 0:
            self.require([part, x.times(-1)], most=0)
            return part
        positive = self.switch()
        self.require([part, positive.times(-highest)], most=0)
        self.require([part, x.times(-1), positive.times(-lowest)], most=-lowest)
        return part

    def _match_totals(self) -> None:
        stress = self.stress
        rows: dict[int, Terms] = defaultdict(list)
        columns: dict[int, Terms] = defaultdict(list)
        for (i, j), share in zip(self.cells, self.shares, strict=True):
            rows[i].append((share, 1.0))
            columns[j].append((share, stress.premiums[i] / stress.assumed[j]))
        for terms in rows.values():
            self.programme.require(terms, 1, 1)
        for terms in columns.values():
            self.programme.require(terms, 0 if stress.is_short else 1, 1)

    def _add_claims(self) -> None:
        stress = self.stress
        owed = [
            self.expanded(self.most_owed[i]) if i in stress.responses else _given(amount)
            for i, amount in enumerate(stress.owed.tolist())
        ]
        parts: dict[int, list[_Sum]] = defaultdict(list)
        for (i, j), variable in zip(self.cells, self.shares, strict=True):
            share = _Sum([(variable, 1.0)], 0.0, stress.highest[i, j])
            parts[i].append(self.product(share, owed[i]))
            self._add_claim(stress.cedents[i], stress.reinsurers[j], parts[i][-1])
            self.income[stress.reinsurers[j]].append(share.times(stress.paid[i]))
        for (cedent, reinsurer), amount in stress.other_claims.items():
            self._add_claim(cedent, reinsurer, _given(amount))
        for i, response in stress.responses.items():
            self.require([*parts[i], owed[i].times(-1)], 0, 0)
            self._respond(stress.cedents[i], owed[i], response)

    def _add_claim(self, cedent: int, reinsurer: int, amount: _Sum) -> None:
        self.debts[reinsurer].append(amount)
        self.claims[cedent].append((reinsurer, amount))

    def _respond(self, company: int, owed: _Sum, response: Response) -> None:
        slope, most, start = response
        gross = _total([_given(self.stress.own[company]), *self.debts[company]])
        layer, kept = _total([owed, gross.times(-slope)]), gross.times(1 - slope)
        self.require([layer], 0, most)
        if start is None or not most:
            self.require([layer, kept.times(-1)], most=0)
            return
        above, highest = _total([kept, _given(-start)]), (1 - slope) * self.most_gross[company] - start
        self.require([layer, self.positive_part(above, -start, highest).times(-1)], most=0)
        full = self.switch()
        self.require([layer, full.times(-most)], least=0)
        self.require([layer, above.times(-1), full.times(max(highest - most, 0.0))], least=0)

    def _highest_shortfall(self, company: int) -> float:
        return float(self.most_gross[company] - self.stress.own[company] - self.stress.position[company])

    def _fraction(self, company: int) -> _Sum:
        """u, which is at most the highest shortfall over the debts that bring it about."""
        if company in self.stress.unpaid:
            return _given(self.stress.unpaid[company])
        highest = self._highest_shortfall(company)
        if highest <= 0:
            return _given(0.0)
        return self.expanded(highest / max(self.most_gross[company], highest))

    def _settle(self) -> None:
        fractions = {company: self._fraction(company) for company in list(self.debts)}
        for cedent, claims in self.claims.items():
            for reinsurer, amount in claims:
                unpaid = self.product(amount, fractions[reinsurer])
                self.lost[cedent].append(unpaid)
                self.left_unpaid[reinsurer].append(unpaid)
        for company, fraction in fractions.items():
            if fraction.terms:
                lowest = -self.stress.position[company] - self._most_received(company)
                shortfall = self.positive_part(self.lack(company), lowest, self._highest_shortfall(company))
                on_own = fraction.times(self.stress.own[company])
                self.require([*self.left_unpaid[company], on_own, shortfall.times(-1)], most=0)

    def _most_received(self, company: int) -> float:
        return self._most_claimed(company) + _total(self.income[company]).most

    def _most_claimed(self, company: int) -> float:
        others = sum(x for (cedent, _), x in self.stress.other_claims.items() if cedent == company)
        return others + float(self.most_owed[self.stress.cedents == company].sum())

    def lack(self, company: int) -> _Sum:
        """The negative of a company's reserve at the end."""
        received = _total([*(amount for _, amount in self.claims[company]), *self.income[company]])
        position = _given(-self.stress.position[company])
        return _total([position, *self.debts[company], *self.lost[company], received.times(-1)])

    def deficit(self, insurer: int) -> _Sum:
        claimed = self._most_claimed(insurer)
        lowest = -self.stress.position[insurer] - claimed
        lost = _total(self.lost[insurer])
        return self.positive_part(_total([lost, _given(lowest)]), lowest, lowest + min(lost.most, claimed))


def most_harm(
    stress: Stress, harm: str, digits: int, above: float | None, seconds: float, solver: Any = None
) -> FoundShares:
    """Maximise the insurers' total "deficit", or all that stays "unpaid" to them.

    With ``above``, only shares that may do at least so much harm are looked for.
    """
    builder = _Builder(stress, digits, solver)
    insurers = range(stress.insurers)
    if harm == "deficit":
        total = _total([builder.deficit(c) for c in insurers])
    else:
        total = _total([part for c in insurers for part in builder.lost[c]])
    builder.require([builder.variable(math.inf, cost=-1.0), total.times(-1)], most=0)
    if above is not None:
        builder.require([total], least=above)
    outcome = builder.programme.solve_within(seconds)
    if outcome.values is None and outcome.proven and above is None:
        return FoundShares(None, math.inf, False)  # The totals are feasible, so the solver is at fault.
    bound = max(min(-outcome.bound, total.most), above or 0.0)
    if outcome.values is None:
        return FoundShares(None, bound, outcome.proven)
    shares = np.zeros(stress.highest.shape)
    shares[tuple(np.transpose(builder.cells))] = outcome.values[builder.shares]
    shares[(shares < _SLIVER) & (stress.lowest == 0)] = 0.0
    return FoundShares(shares, bound, outcome.proven)
