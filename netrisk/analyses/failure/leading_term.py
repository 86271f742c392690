"""The constant C in P ~ C b^-exponent, where every reserve is multiplied by b.

As b grows, all else that is an amount vanishes beside the reserves: ordinary losses, premiums, deductibles
and limits. What is left is the chance of an optimal cover's huge draws. A source with the tail c x^-a and m
draws in the horizon brings the measure m c x^-a, and C is the product of those measures over the sizes that
fail the target, summed over the covers. The rulebook says which sizes do, on reserves made enormous.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from netrisk.analyses.failure._leading_term import COUNTED, Setting, log_measures
from netrisk.analyses.failure.ways import Family, Way, families_of, outside_defaults, ways_in, ways_of
from netrisk.market.build.game import most_draws, new_game
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.reach import exposures, reach, tail_indices
from netrisk.models.checks import Array
from netrisk.models.distributions import Distribution

_ENORMOUS = 1e20  # The least reserve, over the largest amount in any contract.
_LARGEST = 1e200  # Of a reserve, which leaves the search for sizes room below the largest float.
_FAR, _SETTLED = (1e13, 1e26), 0.01  # A tail's constant must agree so well at these multiples of its scale.
_MOST_LISTED = 100  # More covers than this are sampled.
_REPLICATES = 8  # Shifted copies of one Sobol' sequence, whose spread gives the error.
_SOBOL_DIMENSIONS = 48  # Any further inputs are pseudo-random.
_FIRST_POINTS = 64  # Of each replicate, shared out among the covers.
_REL_ERROR = 1e-3
_MOST_WORK = 2e8  # In companies, treaties and draws played for a period: about a second.
_PLAYS = 30  # Of one search for a size.


class LeadingTerm(NamedTuple):
    """``log_value`` is that of C, the term at today's reserves. If there is none, ``reason`` says why."""

    log_value: float = math.nan
    rel_error: float = math.nan
    reason: str | None = None


_TOO_MANY = "there are too many kinds of optimal cover to add up"


class _NoTerm(Exception):
    """Its text is the reason."""


def _log_tail_constant(law: Distribution, label: str) -> float:
    """The logarithm of the limit of x^a P(X > x)."""
    far = max(abs(law.isf(0.5)), abs(law.isf(1e-6))) * np.array(_FAR)
    nearer, farther = law.tail_index * np.log(far) - law.hazard(far)
    if not abs(farther - nearer) < _SETTLED:
        raise _NoTerm(f"the tail of {label} does not settle to a constant times a power")
    return float(farther)


def _growth(layout: Layout) -> float:
    """A multiple of the reserves beside which every other amount is nothing."""
    market = layout.market
    terms = [market.treaties[name] for name in market.treaties.dtype.names or ()]
    amounts = np.abs(np.concatenate([*terms, market.companies["premium"], [market.fund_cap, 1.0]]))
    reserves = market.reserves[np.isfinite(market.reserves) & (market.reserves > 0)]
    largest = max(amounts[np.isfinite(amounts)].max(), reserves.max(initial=1))
    growth = _ENORMOUS * float(largest) / float(reserves.min(initial=1))
    if not growth * reserves.max(initial=1) < _LARGEST:
        raise _NoTerm("the contracts' amounts are too far above the reserves for the limit to be played")
    return growth


class _Limit:
    """The network with enormous reserves, and what is known of the sources that the covers use."""

    def __init__(self, layout: Layout, goal: Goal, ways: list[Way], most: int) -> None:
        self.layout, self.log_growth = layout, math.log(_growth(layout))
        self.indices, used = tail_indices(layout), sorted({s for way in ways for s in way.sources})
        self.guesses, self.log_rates = np.zeros((2, len(layout.sources)))
        for s in used:
            source = layout.sources[s]
            self.log_rates[s] = math.log(layout.expected_draws[s]) + _log_tail_constant(
                source.law, source.label
            )
        for way in ways:
            reserve = min(layout.market.reserves[c] for c in way.companies if goal.members[c])
            if reserve <= 0:
                raise _NoTerm("a member has no reserve to multiply")
            for s in way.sources:
                self.guesses[s] = math.log(reserve / self._exposure(s))
        self.setting = self._setting(goal, used, most)
        board = layout.board.with_reserves(layout.market.reserves * math.exp(self.log_growth))
        room = most_draws(board.sources)
        room[used] += most
        self.game = new_game(board, goal._replace(floors=np.zeros(len(layout.names))), room)
        claims = layout.expected_draws[self.setting.lines["source"]].sum() / layout.horizon
        self.play_work = (
            layout.horizon * (len(layout.names) + len(layout.treaties) + len(layout.sources)) + claims
        )

    def _exposure(self, number: int) -> float:
        """Roughly the most that a company loses for each unit of a source's draw."""
        loadings = self.layout.loading_on(number)[1]
        return max([*loadings, *self.layout.sources[number].shares.values()], default=1.0)

    def _setting(self, goal: Goal, used: list[int], most: int) -> Setting:
        """Members' claims and the outside defaults are made likely, since the failure may need them."""
        layout, members = self.layout, int(goal.members.sum())
        is_factor = np.array([bool(layout.loading_on(s)[0]) for s in range(len(layout.sources))])
        loaded = {line for s in used for line in layout.loading_on(s)[0]}
        own = set().union(*(sources for c, sources in enumerate(exposures(layout)) if goal.members[c]))
        lines = [((goal.needed - 0.5) / members if s in own else 0.0, s) for s in loaded]
        reaching = reach(layout, unlimited=True)
        exposed = [
            (s, c)
            for s, c in layout.market.defaults[["source", "company"]].tolist()
            if goal.members[c] or reaching[c].intersection(used)
        ]
        likely = max(goal.needed - 0.5, 0.5 * members) / members
        defaults = [(likely if goal.members[c] else 1 / (1 + len(exposed)), s) for s, c in exposed]
        return Setting(
            indices=self.indices,
            is_factor=is_factor,
            lines=np.array(sorted(lines, reverse=True), COUNTED),
            defaults=np.array(defaults, COUNTED),
            counts=np.zeros((len(layout.sources), layout.horizon), np.int64),
            periods=np.zeros(most, np.int64),
            slots=np.zeros(most, np.int64),
            sizes=np.zeros((3, most)),
        )

    def rough_log_terms(self, sources: Array) -> Array:
        """A guess at each source's own factor in a cover's term, by which covers are sampled."""
        return self.log_rates[sources] - self.indices[sources] * self.guesses[sources]

    def inputs(self, draws: int, factors: int) -> int:
        return 2 * draws + len(self.setting.defaults) + factors * len(self.setting.lines)

    def log_terms(self, sources: Array, uniforms: Array) -> Array:
        """A sample of the term of the cover in each row of ``sources``, at today's reserves."""
        found = np.empty(len(sources))
        log_measures(
            self.game, self.setting, sources, self.guesses[sources] + self.log_growth, uniforms, found
        )
        if np.isposinf(found).any():
            raise _NoTerm("when played, the target fails with fewer huge draws than the covering IP asks for")
        return found + (self.log_rates[sources] + self.indices[sources] * self.log_growth).sum(axis=1)


class _Part:
    """The term of one cover, or of a family of them, with the replicates' sums so far."""

    def __init__(self, limit: _Limit, family: Family, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # It is slow to import.

        self.limit, self.rng, self.count = limit, rng, family.taken
        self.fixed = [np.array([way.sources[0] for way in group]) for group in family.fixed]
        self.tied = [np.array([way.sources[0] for way in group]) for group in family.tied]
        draws = len(self.fixed) + self.count
        factors = sum(limit.setting.is_factor[group].any() for group in self.fixed + self.tied)
        self.inputs = limit.inputs(draws, min(int(factors), draws))
        self.sequence = qmc.Sobol(min(self.inputs, _SOBOL_DIMENSIONS), scramble=False)
        self.shifts = rng.random((_REPLICATES, 1, self.sequence.d))
        self.work = _REPLICATES * _PLAYS * limit.play_work * (draws + 2 if draws > 1 else 1)
        self.points, self.log_sums = 0, np.full(_REPLICATES, -np.inf)
        # A source that is drawn twice has its two draws in either order.
        repeats = Counter(int(group[0]) for group in self.fixed).values()
        self.log_orders = sum(math.lgamma(1 + each) for each in repeats)

    def _covers(self, size: int) -> tuple[Array, Array]:
        """Covers in proportion to their rough terms, and the logarithms of their weights."""
        rough, rng = self.limit.rough_log_terms, self.rng
        totals = [special.logsumexp(rough(group)) for group in self.fixed + self.tied]
        picks = np.column_stack(
            [
                rng.choice(group, size, p=np.exp(rough(group) - total))
                for group, total in zip(self.fixed + self.tied, totals, strict=True)
            ]
        )
        first = len(self.fixed)
        # sums[i, j]: over the ways to take j of the tied groups from the i-th on, of their terms' products
        sums = np.full((len(self.tied) + 1, self.count + 1), -np.inf)
        sums[:, 0] = 0.0
        for i in reversed(range(len(self.tied))):
            sums[i, 1:] = np.logaddexp(sums[i + 1, 1:], totals[first + i] + sums[i + 1, :-1])
        taken, left = np.ones(picks.shape, bool), np.full(size, self.count)
        for i in range(len(self.tied)):
            taken[:, first + i] = rng.random(size) >= np.exp(sums[i + 1, left] - sums[i, left])
            left -= taken[:, first + i]
        sources = picks[taken].reshape(size, -1)
        return sources, sum(totals[:first]) + sums[0, self.count] - rough(sources).sum(axis=1)

    def add(self, points: int) -> None:
        uniforms = self.rng.random((_REPLICATES, points, self.inputs))
        uniforms[:, :, : self.sequence.d] = (self.sequence.random(points) + self.shifts) % 1
        sources, log_weights = self._covers(_REPLICATES * points)
        terms = self.limit.log_terms(sources, uniforms.reshape(len(sources), -1)) + log_weights
        terms = np.logaddexp.reduce(terms.reshape(_REPLICATES, points), axis=1) - self.log_orders
        self.points, self.log_sums = self.points + points, np.logaddexp(self.log_sums, terms)


def _listed(families: list[Family]) -> Iterator[tuple[int, ...]]:
    for fixed, tied, count in families:
        for groups in itertools.combinations(tied, count):
            for cover in itertools.product(*fixed, *groups):
                yield tuple(sorted(source for way in cover for source in way.sources))


def _split_up(families: list[Family], ways: list[Way]) -> list[Family]:
    """A family for each cover, if they are few. The first ways are the sources' own, in order."""
    covers = list(itertools.islice(_listed(families), _MOST_LISTED + 1))
    if len(covers) <= _MOST_LISTED:
        return [Family([[ways[source]] for source in cover], [], 0) for cover in sorted(set(covers))]
    if len(families) > 10 * _MOST_LISTED or any(len(way.sources) > 1 for way in ways_in(families)):
        raise _NoTerm(_TOO_MANY)
    return families


def _integrated(parts: list[_Part]) -> LeadingTerm:
    """Double the points of the part with the largest error, until the sum is precise or the work is spent."""
    affordable = _MOST_WORK / sum(part.work for part in parts)
    first = 2 ** int(math.log2(max(min(_FIRST_POINTS / len(parts), affordable), 1)))
    for part in parts:
        part.add(first)
    while True:
        logs = np.array([part.log_sums - math.log(part.points) for part in parts])
        if np.isneginf(logs).all():
            raise _NoTerm("when played, no optimal cover of the IP fails the target")
        means = np.exp(logs - logs.max())
        total, variances = means.mean(axis=1).sum(), means.var(axis=1, ddof=1) / _REPLICATES
        error, worst = math.sqrt(variances.sum()) / total, parts[int(variances.argmax())]
        spent = sum(part.work * part.points for part in parts)
        if error <= _REL_ERROR or spent + worst.work * worst.points > _MOST_WORK:
            return LeadingTerm(float(logs.max() + math.log(total)), float(error))
        worst.add(worst.points)


def _by_defaults_alone(layout: Layout, sources: list[int], needed: int) -> LeadingTerm:
    """The chance of at least so many of these outside defaults."""
    chances = np.ones(1)
    for source in sources:
        chance = -math.expm1(sum(count.log_pgf(0.0) for count in layout.sources[source].counts))
        chances = np.convolve(chances, [1 - chance, chance])
    return LeadingTerm(math.log(chances[needed:].sum()), 0.0)


def leading_term(layout: Layout, goal: Goal, exponent: float) -> LeadingTerm:
    """The term that goes with the covering IP's exponent."""
    if math.isinf(exponent):
        return LeadingTerm(reason="the probability falls faster than any power of the reserves")
    outside = outside_defaults(layout, goal)
    if len(outside) >= goal.needed:
        return _by_defaults_alone(layout, list(outside.values()), goal.needed)
    families = families_of(layout, goal, exponent)
    try:
        if not families:
            raise _NoTerm(_TOO_MANY)
        used, families = ways_in(families), _split_up(families, ways_of(layout))
        limit = _Limit(layout, goal, used, max(len(family.fixed) + family.taken for family in families))
        rng = np.random.default_rng(0)
        return _integrated([_Part(limit, family, rng) for family in families])
    except _NoTerm as error:
        return LeadingTerm(reason=str(error))
