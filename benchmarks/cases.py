"""Networks unlike the thesis's, on which "auto" must stay right. All but ``market`` have a closed form."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import netrisk as nr


class Case(NamedTuple):
    network: nr.Network
    target: list[str]
    at_least: int | None = None
    probability: float | None = None
    spillover: float | None = None


def lone(law: nr.Distribution, reserves: list[float], at_least: int | None = None) -> Case:
    """Independent insurers with one claim each in one period."""
    net = nr.Network(horizon=1)
    for k, reserve in enumerate(reserves):
        net.add_insurer(f"I{k}", reserve=reserve, claims_per_period=nr.Fixed(1), severity=law)
    failures = np.ones(1)
    for chance in law.sf(reserves):
        failures = np.convolve(failures, [1 - chance, chance])
    spillover = None
    if isinstance(law, nr.Lomax) and at_least is None and law.alpha > 1:
        spillover = sum((reserve + law.scale) / (law.alpha - 1) for reserve in reserves)
    return Case(
        net, list(net.reserves), at_least, float(failures[at_least or len(reserves) :].sum()), spillover
    )


def heavy_bystander() -> Case:
    """Most of the spillover comes from an insurer outside the target, with tail index 1.2."""
    net = nr.Network(horizon=1)
    net.add_insurer("A", reserve=50, claims_per_period=nr.Fixed(1), severity=nr.Lomax(5))
    net.add_insurer("B", reserve=1e6, claims_per_period=nr.Fixed(1), severity=nr.Lomax(1.2, 100))
    return Case(net, ["A"], None, 51.0**-5, 51 / 4 + 100 / 0.2 * (1 + 1e4) ** -0.2)


def exponential_book(reserve: float) -> Case:
    """A compound Poisson sum with no heavy tail at all."""
    net = nr.Network(horizon=4)
    net.add_insurer("A", reserve=reserve, claims_per_period=10, severity=nr.Exponential(1))
    n = np.arange(1, 1000)
    return Case(net, ["A"], None, float(stats.poisson.pmf(n, 40) @ stats.gamma.sf(reserve, n)))


def through_limits(claims: int) -> Case:
    """A reinsurer that only several full-limit claims can fail: the layer is too thin to be hit in part."""
    net, law = nr.Network(horizon=1), nr.Lomax(2.5, 10)
    net.add_reinsurer("Re", reserve=(claims - 0.5) * 1e-3)
    for name, frequency in (("A", 30), ("B", 50), ("C", 20)):
        net.add_insurer(name, reserve=1e12, claims_per_period=frequency, severity=law)
        net.add_treaty(name, "Re", deductible=1e4, limit=1e-3)
    return Case(net, ["Re"], None, float(stats.poisson.sf(claims - 1, 100 * law.sf(1e4))))


def market(insurers: int, at_least: int | None, capital: float = 1.0) -> Case:
    net = nr.random_market(
        insurers, max(4, insurers // 20), max(2, min(10, insurers // 10)), capital=capital, rng=1
    )
    return Case(
        net, list(net.insurers) if at_least else [f"I{1 + k * insurers // 5}" for k in range(5)], at_least
    )


CASES = {
    "one claim, 1e-40": lambda: lone(nr.Lomax(8), [1e5]),
    "one claim, index 0.8": lambda: lone(nr.Lomax(0.8), [1e12]),
    "one claim, index 1.3": lambda: lone(nr.Lomax(1.3), [1e6]),
    "even odds": lambda: lone(nr.Lomax(3), [2 ** (1 / 3) - 1]),
    "five big claims": lambda: lone(nr.Lomax(2.5), [1e3, 2e3, 3e3, 4e3, 5e3]),
    "any 4 of 30": lambda: lone(nr.Lomax(2.2), [1e3 * 1.05**k for k in range(30)], 4),
    "heavy bystander": heavy_bystander,
    "exponential, 1e-30": lambda: exponential_book(220),
    "five limits": lambda: through_limits(5),
}
