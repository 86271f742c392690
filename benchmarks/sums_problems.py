"""Generated sums, each with answers that owe nothing to netrisk's estimators.

Even numbers are for tuning, and odd ones for reporting.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

import netrisk as nr
from netrisk.models.checks import Array
from netrisk.models.distributions import Empirical, Gamma, Limited
from netrisk.problems.sums.problem import Compound

Rng = np.random.Generator


@dataclass(frozen=True)
class Problem:
    terms: list[Any]
    threshold: float
    tail: float
    stop_loss: float  # E[(S - threshold)+]; infinite if there is no mean
    accuracy: float  # the relative error of those two
    atom: float = 0.0  # P(S = threshold)

    def questions(self) -> list[tuple[Callable[..., nr.Estimate], float, float]]:
        """Each function, its argument and its true value."""
        level = 1 - (self.tail + self.atom / 2)
        asked = [(nr.sum_tail, self.threshold, self.tail)]
        if self.stop_loss < math.inf:
            asked.append((nr.sum_mean_excess, self.threshold, self.stop_loss / self.tail))
        if self.tail > 1e-9:  # A level nearer to 1 has too few digits.
            asked.append((nr.sum_value_at_risk, level, self.threshold))
            if self.stop_loss < math.inf:
                asked.append(
                    (nr.sum_expected_shortfall, level, self.threshold + self.stop_loss / (1 - level))
                )
        return asked


def _between(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _count(rng: Rng, low: float, high: float) -> Any:
    """A frozen scipy count, with a mean between the two."""
    mean, kind = _between(rng, low, high), rng.integers(5)
    if kind < 2:
        return stats.poisson(mean)
    if kind < 4:
        size = max(_between(rng, 0.7, 30), mean / 500)
        return stats.nbinom(size, size / (size + mean))
    trials = math.ceil(mean / rng.uniform(0.05, 0.6)) + 1
    return stats.binom(trials, mean / trials)


def _masses(count: Any) -> tuple[Array, Array]:
    numbers = np.arange(int(count.mean() + 90 * count.std() + 80))
    masses = count.pmf(numbers)
    return numbers[masses > 1e-60], masses[masses > 1e-60]


def _threshold(tail: Callable[[float], float], chance: float, start: float) -> float:
    """A round threshold above ``start`` with about this chance, or half of that of ``start``."""
    chance, step = min(chance, tail(start) / 2), 1.0
    while tail(start + step) > chance:
        step *= 2
    return float(f"{optimize.brentq(lambda x: tail(x) - chance, start, start + step, rtol=1e-6):.5g}")


def gammas(rng: Rng) -> Problem:
    """Gamma claims of one scale add up to a gamma law. Counts go up to 20,000."""
    shape, scale, shift = _between(rng, 0.3, 8), _between(rng, 1e-2, 1e6), 0.0
    count = _count(rng, 0.05, 20_000)
    terms: list[Any] = [Compound(Gamma(shape, scale), count)]
    numbers, masses = _masses(count)
    shapes = shape * numbers
    if rng.random() < 0.4:
        extra, shift = _between(rng, 1, 50), scale * rng.uniform(-3, 10)
        terms += [Gamma(extra, scale), shift]
        shapes = shapes + extra
    masses, shapes = masses[shapes > 0], shapes[shapes > 0]
    z = _threshold(lambda y: masses @ special.gammaincc(shapes, y), _between(rng, 1e-12, 0.1), 0.0)
    tail = masses @ special.gammaincc(shapes, z)
    above = masses @ (shapes * special.gammaincc(shapes + 1, z)) - z * tail
    return Problem(terms, shift + scale * z, tail, scale * above, 1e-7)


def normals(rng: Rng) -> Problem:
    """A random number of normal terms of either sign, and up to five others."""
    mean, spread, count = rng.uniform(-1, 4), _between(rng, 0.2, 3), _count(rng, 0.5, 300)
    extras = [(rng.uniform(-50, 200), _between(rng, 0.3, 20)) for _ in range(rng.integers(1, 6))]
    numbers, masses = _masses(count)
    means = mean * numbers + sum(m for m, _ in extras)
    spreads = np.sqrt(spread**2 * numbers + sum(s**2 for _, s in extras))
    x = _threshold(
        lambda y: masses @ special.ndtr((means - y) / spreads), _between(rng, 1e-12, 0.1), masses @ means
    )
    z = (x - means) / spreads
    above = masses @ (spreads * (stats.norm.pdf(z) - z * special.ndtr(-z)))
    terms = [Compound(nr.Normal(mean, spread), count), *(nr.Normal(m, s) for m, s in extras)]
    return Problem(terms, x, masses @ special.ndtr(-z), above, 1e-9)


def _panjer(count: Any, claim: Array) -> Array:
    """The masses of a compound sum on the lattice of its claims, by Panjer's recursion."""
    mean, excess = count.mean(), count.var() / count.mean() - 1
    a, b = excess / (1 + excess), (mean - excess) / (1 + excess)
    size, total = len(claim), np.zeros(len(claim))
    lost = 1 - claim[0]
    total[0] = math.exp(-mean * lost) if abs(excess) < 1e-12 else (1 + excess * lost) ** (-mean / excess)
    rows = np.array([a * claim, b * np.arange(size) * claim])[:, ::-1].copy() / (1 - a * claim[0])
    for k in range(1, size):
        plain, weighted = rows[:, size - 1 - k : size - 1] @ total[:k]
        total[k] = plain + weighted / k
    return total


def discrete(rng: Rng) -> Problem:
    """One or two lines of claims in whole units, with the threshold at an atom of the sum."""
    unit, size = float(rng.choice([0.1, 1, 250])), 6000
    terms, total, mean = [], np.r_[1.0, np.zeros(size - 1)], 0.0
    for _ in range(rng.integers(1, 3)):
        sample = np.ceil(np.minimum(rng.lognormal(1, rng.uniform(0.4, 1.3), rng.integers(3, 200)), 60))
        count = _count(rng, 0.3, 25)
        terms.append(Compound(Empirical(sample * unit), count))
        claim = np.bincount(sample.astype(int), minlength=size) / len(sample)
        total, mean = np.convolve(total, _panjer(count, claim))[:size], mean + count.mean() * sample.mean()
    tails = 1 - total.cumsum()
    at = int(np.flatnonzero((tails > _between(rng, 1e-7, 0.05)) & (total > 1e-11))[-1])
    return Problem(
        terms,
        at * unit,
        tails[at],
        unit * (mean - tails[:at].sum()),
        1e-12 * size / tails[at] / 100,
        total[at],
    )


def rare_atoms(rng: Rng) -> Problem:
    """Claims from one of scipy's discrete laws, and very seldom a far larger amount."""
    body = [stats.poisson(rng.uniform(0.3, 3)), stats.geom(rng.uniform(0.4, 0.9)), stats.binom(4, 0.3)][
        rng.integers(3)
    ]
    large, chance, count = int(rng.integers(15, 120)), _between(rng, 1e-8, 1e-3), _count(rng, 0.5, 15)
    claim = (1 - chance) * body.pmf(np.arange(150))
    claim[large] += chance
    numbers, masses = _masses(count)
    total, power = np.zeros(2500), np.ones(1)
    for mass in np.bincount(numbers, masses):
        total[: len(power)] += mass * power
        power = np.convolve(power, claim)[: len(total)]
    tails = np.cumsum(total[::-1])[::-1][1:]
    at = int(np.flatnonzero((tails > _between(rng, 1e-10, 1e-2)) & (total[:-1] > 1e-3 * tails))[-1])
    law = nr.Mixture([body, Empirical([large])], [1 - chance, chance])
    return Problem([Compound(law, count)], at, tails[at], tails[at:].sum(), 1e-7, total[at])


class Claim(NamedTuple):
    law: Any
    stop_loss: Callable[[Array], Array]


def _claim(rng: Rng, scale: float) -> Claim:
    kind = rng.integers(3)
    if kind == 0:
        sigma = rng.uniform(0.5, 1.7)

        def lognormal(x: Array) -> Array:
            z = np.log(np.maximum(x / scale, 1e-300)) / sigma
            return scale * math.exp(sigma**2 / 2) * special.ndtr(sigma - z) - x * special.ndtr(-z)

        return Claim(nr.Lognormal(math.log(scale), sigma), lognormal)
    if kind == 1:
        alpha = rng.uniform(1.6, 5)
        return Claim(
            nr.Lomax(alpha, 2 * scale),
            lambda x: 2 * scale * (1 + x / (2 * scale)) ** (1 - alpha) / (alpha - 1),
        )
    k = rng.uniform(0.45, 1.5)
    return Claim(
        nr.Weibull(k, scale),
        lambda x: scale * special.gamma(1 + 1 / k) * special.gammaincc(1 / k, (x / scale) ** k),
    )


def _limited(claim: Claim, limit: float) -> Claim:
    return Claim(
        Limited(claim.law, limit=limit),
        lambda x: claim.stop_loss(np.minimum(x, limit)) - claim.stop_loss(np.array(limit)),
    )


def _by_panjer(lines: list[tuple[Claim, Any]], x: float, cells: int) -> tuple[Array, float]:
    """The tail at each point of a lattice up to x, and the stop-loss at x."""
    step, total, mean = x / cells, None, 0.0
    for claim, count in lines:
        above = claim.stop_loss(step * np.arange(cells + 2))
        own = _panjer(count, -np.diff(-np.diff(above) / step, prepend=1.0))
        total = own if total is None else np.convolve(total, own)[: cells + 1]
        mean += count.mean() * above[0]
    tails = 1 - np.cumsum(total)
    return tails + total / 2, mean - step * tails[:-1].sum()


def _compound(lines: list[tuple[Claim, Any]], chance: float, unit: float) -> Problem:
    """The threshold is an odd number of units, and the answer is extrapolated from three lattices."""
    x = unit * 8
    chance = min(chance, (1 - math.prod(count.pmf(0) for _, count in lines)) / 10)
    while (tails := _by_panjer(lines, x, 512)[0])[-1] > chance:
        x *= 2
    units = int(np.argmax(tails[1:] < chance) * x / 512 / unit) | 1
    x, cells = units * unit, units * math.ceil(2500 / units) if units < 3000 else 4000
    found = np.array(
        [(tails[-1], above) for tails, above in (_by_panjer(lines, x, cells * k) for k in (1, 2, 4))]
    )
    rough, fine = found[1:] + np.diff(found, axis=0) / 3
    accuracy = float(np.abs(rough / fine - 1).max()) + 1e-12 / fine[0]
    return Problem([Compound(claim.law, count) for claim, count in lines], x, *fine.tolist(), accuracy)


def everyday(rng: Rng) -> Problem:
    """One line of lognormal, Lomax or Weibull claims, at 1 in 100 to 1 in 10,000."""
    scale = _between(rng, 1, 1e5)
    return _compound([(_claim(rng, scale), _count(rng, 1, 200))], _between(rng, 1e-4, 1e-2), scale / 4)


def rare(rng: Rng) -> Problem:
    """The same, further out, where one big claim and a great many can both matter."""
    return _compound([(_claim(rng, 1.0), _count(rng, 0.02, 300))], _between(rng, 1e-8, 1e-4), 0.25)


def several_lines(rng: Rng) -> Problem:
    lines = [(_claim(rng, _between(rng, 1, 30)), _count(rng, 0.1, 40)) for _ in range(rng.integers(2, 5))]
    return _compound(lines, _between(rng, 1e-7, 1e-2), 1.0)


def limited(rng: Rng) -> Problem:
    """Claims with a policy limit. The limit is an even number of units, so no atom is at the threshold."""
    lines = [
        (_limited(_claim(rng, 1.0), float(rng.integers(2, 40))), _count(rng, 0.5, 40))
        for _ in range(rng.integers(1, 3))
    ]
    return _compound(lines, _between(rng, 1e-7, 1e-2), 0.5)


def two_routes(rng: Rng) -> Problem:
    """Many exponential terms and one Lomax, scaled so that it alone gives 2% to 98% of the tail."""
    number, alpha, chance = int(rng.integers(3, 200)), rng.uniform(1.5, 4), _between(rng, 1e-11, 1e-4)
    light = stats.gamma(number)
    x = float(light.isf(chance))
    scale = (x - number) * (chance * _between(rng, 0.02, 50)) ** (1 / alpha)
    marks = np.r_[light.ppf([1e-9, 0.5]), x - (x - number) * np.geomspace(0.5, 1e-7, 15)]

    def below(power: float) -> float:
        def part(y: float) -> float:
            return (
                math.exp((number - 1) * math.log(y) - y - math.lgamma(number))
                * (1 + (x - y) / scale) ** power
            )

        return integrate.quad(part, 0, x, points=marks, epsabs=0, epsrel=1e-10, limit=400)[0]

    light_above = number * stats.gamma.sf(x, number + 1) - x * chance
    above = light_above + scale / (alpha - 1) * (chance + below(1 - alpha))
    return Problem(
        [nr.Exponential()] * number + [nr.Lomax(alpha, scale)], x, chance + below(-alpha), above, 1e-7
    )


def stable(rng: Rng) -> Problem:
    """Cauchy terms add their scales, and Lévy terms the roots of theirs. Neither has a mean."""
    numbers, masses = _masses(count := _count(rng, 0.5, 30))
    other, chance = _between(rng, 0.3, 10), _between(rng, 1e-9, 0.05)
    if rng.random() < 0.5:
        terms, law, scales = (
            [Compound(nr.StudentT(1), count), nr.StudentT(1, other)],
            stats.cauchy,
            numbers + other,
        )
    else:
        terms, law = [Compound(stats.levy(), count), stats.levy(scale=other**2)], stats.levy
        scales = (numbers + other) ** 2
    x = _threshold(lambda y: masses @ law.sf(y / scales), chance, 1.0)
    return Problem(terms, x, masses @ law.sf(x / scales), math.inf, 1e-7)


def uniforms(rng: Rng) -> Problem:
    """Bounded terms, all of which must be large. The Irwin-Hall formula is summed in exact fractions."""
    number = int(rng.integers(2, 40))

    def integral(x: float, order: int) -> float:
        left = Fraction(number) - Fraction(x)
        parts = ((-1) ** k * math.comb(number, k) * (left - k) ** order for k in range(math.ceil(left)))
        return float(sum(parts) / math.factorial(order))

    x = _threshold(lambda y: integral(y, number), _between(rng, 1e-4 ** min(number, 5), 1e-2), number / 2)
    return Problem([stats.uniform()] * number, x, integral(x, number), integral(x, number + 1), 1e-6)


def policies(rng: Rng) -> Problem:
    """Up to 150 policies, each of which pays its own sum or nothing, convolved directly."""
    number = int(_between(rng, 10, 150))
    sums = np.ceil(np.minimum(rng.lognormal(2, rng.uniform(0.3, 1.2), number), 300)).astype(int)
    chances = _between(rng, 0.003, 0.1) * rng.uniform(0.2, 2, number)
    total = np.ones(1)
    for paid, chance in zip(sums, chances, strict=True):
        total = np.r_[(1 - chance) * total, np.zeros(paid)] + np.r_[np.zeros(paid), chance * total]
    tails = np.cumsum(total[::-1])[::-1][1:]
    at = int(np.flatnonzero((tails > _between(rng, 1e-8, 1e-2)) & (total[:-1] > 1e-3 * tails))[-1])
    terms = [Empirical([0, paid], [1 - chance, chance]) for paid, chance in zip(sums, chances, strict=True)]
    return Problem(terms, at, tails[at], tails[at:].sum(), 1e-9, total[at])


FAMILIES = (
    everyday, gammas, rare, several_lines, limited, discrete, two_routes, normals, stable, uniforms, policies,
    rare_atoms, everyday,
)  # fmt: skip
NUMBER = 16 * len(FAMILIES)


def problem(number: int) -> tuple[str, Problem]:
    family = FAMILIES[number // 2 % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng([16, number]))
