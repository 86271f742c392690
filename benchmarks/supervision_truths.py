"""Markets whose systemic importance has a closed form."""

import itertools
import math

import numpy as np

import netrisk as nr


class Panel:
    """One insurer cedes one claim, Lomax(alpha, 1), in shares to reinsurers that default independently.

    If it is left with the fraction k of the claim, its deficit is (k X - reserve)+.
    """

    def __init__(self, alpha: float, reserve: float, shares: list[float], chances: list[float]) -> None:
        self.alpha, self.reserve, self.shares, self.chances = alpha, reserve, shares, chances
        self.names = [f"Re {k}" for k in range(len(shares))]
        self.everyone = frozenset(range(len(shares)))

    def network(self) -> nr.Network:
        net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
        claims = {"claims_per_period": nr.Fixed(1), "severity": nr.Lomax(self.alpha, 1)}
        net.add_insurer("Alder", reserve=self.reserve, **claims)
        for name, share, chance in zip(self.names, self.shares, self.chances, strict=True):
            net.add_reinsurer(name, reserve=1e30, default_probability=chance)
            net.add_treaty("Alder", name, share=share)
        return net

    def outcome(self, unsafe: frozenset[int]) -> np.ndarray:
        """The expected deficit and the default probability, if only these reinsurers can default."""
        found = np.zeros(2)
        for fails in itertools.product((False, True), repeat=len(unsafe)):
            fates = list(zip(unsafe, fails, strict=True))
            chance = math.prod(self.chances[k] if fate else 1 - self.chances[k] for k, fate in fates)
            kept = 1 - sum(self.shares) + sum(self.shares[k] for k, fate in fates if fate)
            edge = 1 + self.reserve / kept
            found += chance * edge**-self.alpha * np.array([kept * edge / (self.alpha - 1), 1])
        return found

    def caused(self, k: int) -> np.ndarray:
        return self.outcome(self.everyone) - self.outcome(self.everyone - {k})

    def shapley(self, k: int) -> np.ndarray:
        earlier = [frozenset(order[: order.index(k)]) for order in itertools.permutations(self.everyone)]
        return np.mean([self.outcome(others | {k}) - self.outcome(others) for others in earlier], axis=0)

    def whole(self) -> np.ndarray:
        return self.outcome(self.everyone) - self.outcome(frozenset())


class Chain:
    """A claim, Lomax(alpha, 1), goes whole from Alder to Re and on to Retro, and nobody else ever loses.

    With the reserves a, r and s, Alder's deficit is (X - a - r - s)+, and 0 if either reinsurer always pays.
    So each causes all of it, and has half as its Shapley value. Birch fails often, and hurts nobody.
    """

    def __init__(self, alpha: float, reserves: tuple[float, float, float]) -> None:
        self.alpha, self.reserves = alpha, reserves
        self.probability = self.tail(sum(reserves))
        self.deficit = self.probability * (1 + sum(reserves)) / (alpha - 1)

    def tail(self, amount: float) -> float:
        return float((1 + amount) ** -self.alpha)

    def network(self) -> nr.Network:
        net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
        one = nr.Fixed(1)
        net.add_insurer(
            "Alder", reserve=self.reserves[0], claims_per_period=one, severity=nr.Lomax(self.alpha)
        )
        net.add_insurer("Birch", reserve=3, claims_per_period=one, severity=nr.Exponential(1))
        net.add_reinsurer("Re", reserve=self.reserves[1])
        net.add_reinsurer("Retro", reserve=self.reserves[2])
        net.add_treaty("Alder", "Re")
        net.add_treaty("Re", "Retro")
        return net
