"""A sum of independent terms, checked."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.counts import Binomial, Count, Fixed, NegativeBinomial, as_count
from netrisk.models.distributions import Constant, Distribution, pack
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution
from netrisk.results.estimate import Estimate, exact
from netrisk.solvers.compound import Counts, Line

MOST_TERMS = 100_000
TIE = 1e-12
"""A sum of atoms within this share of a threshold equals it, as 0.1 + 0.2 equals 0.3."""


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _law(field: str, value: Any) -> Distribution:
    return Constant(checks.number(field, value)) if _is_number(value) else as_distribution(field, value)


def _count(value: Any) -> Count:
    if isinstance(value, Count) or hasattr(value, "dist"):
        return as_count("count", value)
    return Fixed(checks.whole("count", value, least=1))


@dataclass(frozen=True)
class Compound:
    """One line of business in a sum: X_1 + ... + X_N, for independent claims X and a count N.

    Parameters
    ----------
    severity
        The law of one claim, or a number.
    count
        A count law such as ``Poisson(20)``, or a whole number for exactly so many claims.

    Raises
    ------
    InputError
        If either is not of those kinds.

    See Also
    --------
    sum_tail, sum_value_at_risk, sum_expected_shortfall, sum_mean_excess

    Examples
    --------
    >>> import netrisk as nr
    >>> motor = nr.Compound(nr.Lognormal(0, 1), nr.Poisson(200))
    >>> fire = nr.Compound(nr.Lomax(2.5, 30), nr.NegativeBinomial(4, 2))
    >>> round(nr.sum_value_at_risk([motor, fire, -400], 0.995).value)
    511
    """

    severity: Any
    count: Any

    def __post_init__(self) -> None:
        checks.assign(self, severity=_law("severity", self.severity), count=_count(self.count))


def _given_lines(terms: Any, count: Any) -> list[Line]:
    """A line for each term or compound, in the user's order."""
    if isinstance(terms, Compound):
        terms = [terms]
    if not isinstance(terms, Iterable) or isinstance(terms, str):
        law = _law("terms", terms)
        if count is None:
            raise InputError("give terms as a list of distributions, or one distribution and a count")
        return [Line(law, _count(count))]
    if count is not None:
        raise InputError("with count, give terms as one distribution; in a list, use Compound(law, count)")
    given = list(terms)
    checks.whole("the number of terms", len(given), least=1, most=MOST_TERMS)
    known: dict[int, Line] = {}
    for k, term in enumerate(given):
        if isinstance(term, tuple | list | Count):
            raise InputError(f"terms[{k}] is {term!r}; give a law with its count as Compound(law, count)")
        if isinstance(term, Compound):
            known[id(term)] = Line(term.severity, term.count)
        elif id(term) not in known:
            known[id(term)] = Line(_law(f"terms[{k}]", term), Fixed(1))
    return [known[id(term)] for term in given]


def others(count: Count) -> Count:
    """The law of the number of other terms in a line, as seen from one of its terms."""
    if isinstance(count, Binomial):
        return Binomial(count.trials - 1, count.probability)
    if isinstance(count, NegativeBinomial):
        return NegativeBinomial(count.mean * (1 + 1 / count.size), count.size + 1)
    return Fixed(count.count - 1) if isinstance(count, Fixed) else count


class Sum:
    """The constant ``shift`` plus independent ``lines``. Single terms of one law make one line.

    Thresholds and quantiles within this package are those of the lines, without the shift.
    """

    def __init__(self, terms: Any, count: Any = None) -> None:
        given = _given_lines(terms, count)
        expected = sum(line.count.expected for line in given)
        checks.number("the mean number of terms", expected, above=0, most=MOST_TERMS)
        supports = {law: law.support() for law in {line.law for line in given}}
        self.shift, self.given = 0.0, []
        copies: Counter[Distribution] = Counter()
        random = []
        for line in given:
            low, high = supports[line.law]
            fixed = line.count.dispersion == 0
            if line.count.expected == 0 or (low == high and (fixed or low == 0)):
                self.shift += low * line.count.expected if line.count.expected else 0.0
                continue
            self.given.append(line)
            if fixed:
                copies[line.law] += round(line.count.expected)
            else:
                random.append(line)
        self.lines = [Line(law, Fixed(number)) for law, number in copies.items()] + random
        self.laws = [line.law for line in self.lines]
        self.counts = Counts([line.count for line in self.lines])
        self.fixed = self.counts.excess == -1
        self.lows, self.highs = np.array([supports[law] for law in self.laws]).reshape(-1, 2).T
        self.has_atoms = any(law.has_atoms for law in self.laws)

    @property
    def tail_index(self) -> float:
        return min((law.tail_index for law in self.laws), default=math.inf)

    @cached_property
    def terms(self) -> "Terms | None":
        """The sum as the papers' methods take it, unless a random line is one of several."""
        if len(self.lines) == 1:
            return Terms(self.laws, self.lines[0].count)
        if not self.fixed.all():
            return None
        laws = [line.law for line in self.given for _ in range(round(line.count.expected))]
        return Terms(laws, Fixed(len(laws)))

    def own_threshold(self, threshold: float) -> float:
        """What the lines must exceed for the sum to exceed a threshold."""
        own = threshold - self.shift
        if not self.has_atoms and self.lines:
            return own
        sizes = [float(np.abs(law.isf([0.01, 0.99])).max()) for law in self.laws if law.has_atoms]
        return own + TIE * (abs(threshold) + abs(self.shift) + min(sizes, default=0.0))

    @cached_property
    def empty_chance(self) -> float:
        return math.exp(self.counts.tilted(np.full(len(self.lines), -np.inf)).log_pgf.sum())

    def end(self, side: int) -> tuple[float, float]:
        """The highest (side 1) or lowest (side -1) total of the lines, and the chance of just that."""
        total, chance = 0.0, 1.0
        for line, end in zip(self.lines, (self.highs if side > 0 else self.lows).tolist(), strict=True):
            count = line.count
            if count.dispersion != 0 and side * end < 0:
                chance *= float(count.pgf(np.array(0.0)))
                continue
            values, chances = line.law.atoms()
            at_end = float(chances[values == end].sum())
            if end == 0:
                chance *= float(count.pgf(np.array(at_end)))
            elif math.isinf(end * count.most):
                return side * math.inf, 0.0
            else:
                total += end * count.most
                chance *= (at_end * count.expected / count.most) ** count.most
        return total, chance

    def known_tail(self, threshold: float) -> Estimate | None:
        """The chance that the lines exceed a threshold, where a formula gives it."""
        (low, at_low), (high, _) = self.end(-1), self.end(1)
        if threshold >= high:
            return exact(0, f"the sum is at most {high + self.shift:g}")
        if threshold < low or (threshold == low and at_low == 0):
            return exact(1, f"the sum is at least {low + self.shift:g}")
        if threshold == low and not self.has_atoms:
            log_empty = self.counts.tilted(np.full(len(self.lines), -np.inf)).log_pgf.sum()
            return exact(-math.expm1(log_empty), "any term at all takes the sum over")
        if sum(line.count.most for line in self.lines) == 1 and (chance := self.laws[0].sf(threshold)) > 0:
            value = self.counts.mean[0] * chance + (self.empty_chance if threshold < 0 else 0.0)
            return exact(value, "there is at most one term")
        return None


class Terms:
    """One count of terms. ``laws`` holds one law if they are identical, and otherwise one for each."""

    def __init__(self, laws: list[Distribution], count: Count) -> None:
        self.laws, self.count = laws, count
        self.identical = len(laws) == 1
        self.fixed = count.dispersion == 0
        self.packed = pack(laws)
        self.copies = count.expected if self.identical else 1.0
        self.lows = np.array([law.support()[0] for law in laws])
        self.medians = np.array([law.isf(0.5) for law in laws])

    @property
    def empty_chance(self) -> float:
        return 0.0 if self.fixed else math.exp(self.count.log_pgf(0.0))

    def hazards(self, points: float | Array) -> Array:
        return np.array(
            [law.hazard(x) for law, x in zip(self.laws, np.broadcast_to(points, len(self.laws)), strict=True)]
        )

    def halfway(self, threshold: float) -> Array:
        """For each term, the size at which it takes the sum half of the way from its usual level."""
        return self.medians + max(threshold - self.copies * self.medians.sum(), 0) / 2


def draw_tilted(rng: np.random.Generator, count: Count, mean: Any, excess: Any, size: int) -> Array:
    """Draws from tilts of a count law, which have these means and variances of mean (1 + excess)."""
    if count.dispersion == 0 or count.expected == 0:
        return np.full(size, round(count.expected))
    if isinstance(count, Binomial):
        return rng.binomial(count.trials, np.minimum(mean / count.trials, 1), size)
    if isinstance(count, NegativeBinomial):
        return rng.negative_binomial(count.size, 1 / (1 + excess), size)
    return rng.poisson(mean, size)


def draw_counts(count: Count, key: int, size: int) -> Array:
    return draw_tilted(np.random.default_rng(abs(key)), count, count.expected, count.dispersion - 1, size)
