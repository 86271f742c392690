"""A sum of independent terms, checked."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from netrisk.engine.estimate import Estimate, exact
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.counts import Binomial, Count, Fixed, NegativeBinomial, as_count
from netrisk.models.distributions import Distribution, pack
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution

MOST_TERMS = 100_000


class Sum:
    """``laws`` holds one law if the terms are identical, and otherwise one for each term."""

    def __init__(self, terms: Any, count: Any = None) -> None:
        if isinstance(terms, Iterable) and not isinstance(terms, str):
            if count is not None:
                raise InputError("with count, give terms as one distribution and not as a list")
            given = list(terms)
            checks.whole("the number of terms", len(given), least=1, most=MOST_TERMS)
            known: dict[int, Distribution] = {}
            for k, term in enumerate(given):
                if id(term) not in known:
                    known[id(term)] = as_distribution(f"terms[{k}]", term)
            laws = [known[id(term)] for term in given]
            self.count: Count = Fixed(len(laws))
        else:
            laws = [as_distribution("terms", terms)]
            if count is None:
                raise InputError("give terms as a list of distributions, or one distribution and a count")
            random = isinstance(count, Count) or hasattr(count, "dist")
            self.count = as_count("count", count) if random else Fixed(checks.whole("count", count, least=1))
            checks.number("the mean number of terms", self.count.expected, above=0, most=MOST_TERMS)
        self.identical = len(set(laws)) == 1
        self.laws = laws[:1] if self.identical else laws
        self.fixed = self.count.dispersion == 0
        self.packed = pack(self.laws)
        self.copies = self.count.expected if self.identical else 1.0
        self.lows, self.highs = np.array([law.support() for law in self.laws]).T
        self.medians = np.array([law.isf(0.5) for law in self.laws])

    @property
    def empty_chance(self) -> float:
        return 0.0 if self.fixed else math.exp(self.count.log_pgf(0.0))

    @property
    def others(self) -> Count:
        """The law of the number of other terms, as seen from one term."""
        count = self.count
        if isinstance(count, Binomial):
            return Binomial(count.trials - 1, count.probability)
        if isinstance(count, NegativeBinomial):
            return NegativeBinomial(count.mean * (1 + 1 / count.size), count.size + 1)
        return Fixed(count.count - 1) if isinstance(count, Fixed) else count

    def support(self) -> tuple[float, float]:
        if self.fixed:
            return float(self.lows.sum() * self.copies), float(self.highs.sum() * self.copies)
        most, low, high = self.count.most, float(self.lows[0]), float(self.highs[0])
        return low * most if low < 0 else 0.0, high * most if high > 0 else 0.0

    def known_tail(self, threshold: float) -> Estimate | None:
        """The tail probability, where it takes no sampling."""
        low, high = self.support()
        if threshold >= high:
            return exact(0, f"the sum is at most {high:g}")
        if threshold < low or (threshold == low and self.fixed):
            return exact(1, f"the sum is at least {low:g}")
        if self.count.most == 1 and (chance := self.laws[0].sf(threshold)) > 0:
            return exact(
                self.count.expected * chance + self.empty_chance * (threshold < 0),
                "there is at most one term",
            )
        return None

    def hazards(self, points: float | Array) -> Array:
        return np.array(
            [law.hazard(x) for law, x in zip(self.laws, np.broadcast_to(points, len(self.laws)), strict=True)]
        )

    def halfway(self, threshold: float) -> Array:
        """For each term, the size at which it takes the sum half of the way from its usual level."""
        return self.medians + max(threshold - self.copies * self.medians.sum(), 0) / 2


def draw_counts(count: Count, key: int, size: int, tilt: float = 1.0) -> Array:
    """Numbers of terms, from the law in proportion to P(N = k) tilt^k."""
    excess = count.dispersion - 1
    if excess == -1 or not count.expected:
        return np.full(size, round(count.expected))
    rng = np.random.default_rng(abs(key))
    if excess == 0:
        return rng.poisson(count.expected * tilt, size)
    if excess < 0:
        return rng.binomial(int(count.most), -excess * tilt / (1 + excess - excess * tilt), size)
    return rng.negative_binomial(count.expected / excess, 1 - tilt * excess / (1 + excess), size)
