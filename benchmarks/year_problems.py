"""One insurer's years whose laws are known from a lattice, and the tower on which speed is measured.

A problem has one stream of losses with a layer on each loss. A stop loss may follow, or the
reinsurer may default from outside. So the net loss is a compound sum, a function of one, or a mixture of two.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, stats

import netrisk as nr

TOWER_VALUE_AT_RISK = 13_127_233
_POINTS = 2**19
_DAMPING = 12.0  # What wraps round the lattice is damped by e to this power.


def tower() -> nr.Network:
    network = nr.Network(horizon=1, periods_per_year=1)
    network.add_insurer("A", reserve=1e7, claims_per_period=10, severity=nr.Lomax(2.5, 1e6))
    network.add_reinsurer("Re", reserve=1e12)
    network.add_treaty("A", "Re", layer="first", deductible=1e6, limit=2e6, reinstatements=2)
    network.add_treaty("A", "Re", layer="second", deductible=3e6, limit=1e7, reinstatements=1)
    return network


class Events:
    """The sizes of an event table's events: whole numbers, of which the larger are the rarer."""

    def __init__(self, count: int) -> None:
        self.losses = np.unique(np.geomspace(1, 4000, count).round())
        rates = np.random.default_rng(0).uniform(0.2, 1, len(self.losses)) * (20 + self.losses) ** -1.6
        self.chances = rates / rates.sum()
        self._tails = np.r_[self.chances[::-1].cumsum()[::-1], 0.0]

    def sf(self, amounts: Any) -> Any:
        return self._tails[np.searchsorted(self.losses, amounts, side="right")]

    def isf(self, chance: float) -> float:
        return self.losses[np.argmax(self._tails[1:] <= chance)]

    def mean(self) -> float:
        return self.chances @ self.losses

    def table(self, rate: float) -> nr.LossTable:
        events = enumerate(zip(self.chances.tolist(), self.losses.tolist(), strict=True))
        return nr.LossTable.from_events(
            {"id": k, "rate": rate * p, "losses": {"A": x}} for k, (p, x) in events
        )


@dataclass(frozen=True)
class Problem:
    """``size`` makes the count negative binomial, and ``stop_loss`` is a deductible and a limit.

    The stream is split evenly among the ``lines`` and the ``periods``, which leaves the year's law as it is.
    """

    mean: float
    severity: Any
    layer: tuple[float, float]
    size: float | None = None
    stop_loss: tuple[float, float] | None = None
    default: float = 0.0
    is_peril: bool = False
    lines: int = 1
    periods: int = 1

    def network(self) -> nr.Network:
        periods, parts = self.periods, self.periods * self.lines
        network = nr.Network(
            horizon=periods, periods_per_year=periods, allocation="gross", after_failure="run-off"
        )
        mean = self.mean / parts
        count = nr.Poisson(mean) if self.size is None else nr.NegativeBinomial(mean, self.size / parts)
        network.add_insurer("A", reserve=1)
        if isinstance(self.severity, Events):
            network.add_peril("wind", table=self.severity.table(self.mean))
        elif self.is_peril:
            network.add_peril("wind", events_per_period=count, severity=self.severity, shares={"A": 1})
        else:
            for line in range(self.lines):
                network.add_line("A", f"line {line}", claims_per_period=count, severity=self.severity)
        network.add_reinsurer("Re", reserve=1e15, default_probability=self.default)
        network.add_treaty("A", "Re", basis="all", deductible=self.layer[0], limit=self.layer[1])
        if self.stop_loss:
            annual = {"aggregate_deductible": self.stop_loss[0], "aggregate_limit": self.stop_loss[1]}
            network.add_treaty("A", "Re", basis="all", priority=2, **annual)
        return network

    def _sum(self, edges: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
        """The lattice's masses of the year's sum behind a layer with this limit, and the sum's mean."""
        deductible = self.layer[0]
        masses = -np.diff(np.r_[1.0, self.severity.sf(np.where(edges < deductible, edges, edges + limit))])
        damping = np.exp(-_DAMPING * np.arange(_POINTS) / _POINTS)
        claim = np.fft.rfft(masses * damping)
        if self.size is None:
            total = np.exp(self.mean * (claim - 1))
        else:
            total = (1 + self.mean / self.size * (1 - claim)) ** -self.size
        sf, end = self.severity.sf, edges[-1] + limit  # Past the lattice, the mean comes from the law.
        far = integrate.quad(lambda u: sf(end * math.exp(u)) * end * math.exp(u), 0, 80, epsabs=0)[0]
        mean = masses @ (edges - edges[0]) + edges[-1] * sf(end) + far
        return np.fft.irfft(total) / damping, self.mean * mean

    def _net(self, top: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Points up to ``top``, the chance that the net loss exceeds each, and its mean."""
        # The layer starts on a point. If it starts at a power of 2, every whole number is a point too.
        step = self.layer[0] / 2 ** math.floor(math.log2(self.layer[0] * _POINTS / top))
        points = step * np.arange(_POINTS)
        masses, mean = self._sum(points + step / 2, self.layer[1])
        if self.default:
            gross, gross_mean = self._sum(points + step / 2, 0.0)
            masses, mean = masses + self.default * (gross - masses), mean + self.default * (gross_mean - mean)
        tails = 1 - masses.cumsum()
        if self.stop_loss:
            recovery = np.clip(points - self.stop_loss[0], 0, self.stop_loss[1])
            points, mean = points - recovery, mean - tails[:-1] @ np.diff(recovery)
            points[(recovery > 0) & (recovery < self.stop_loss[1])] = self.stop_loss[0]
        return points, tails, mean

    def truth(self, level: float) -> tuple[float, float]:
        """The net value at risk and expected shortfall."""
        top = 3 * (self.severity.isf((1 - level) / max(self.mean, 1)) + 4 * self.mean * self.severity.mean())
        points, tails, mean = self._net(top + sum(self.stop_loss or ()))
        at = int(np.argmax(tails <= 1 - level))
        excess = mean - tails[:at] @ np.diff(points[: at + 1])
        return float(points[at]), float(points[at] + excess / (1 - level))

    def gross(self) -> "Problem":
        """The problem whose net loss is this one's gross loss."""
        return replace(self, layer=(self.layer[0], 0), stop_loss=None, default=0.0)


PROBLEMS = {
    "heavy claims": Problem(8, stats.lomax(2.2), (2, 10)),
    "very heavy claims": Problem(3, stats.lomax(1.6), (1, 20)),
    "clustered lognormal claims": Problem(20, stats.lognorm(1.2), (5, 20), size=6),
    "many light claims": Problem(200, stats.gamma(2), (6, 4)),
    "rare peril": Problem(0.3, stats.lomax(1.9, scale=10), (20, 40), is_peril=True),
    "outside default": Problem(5, stats.lomax(2.5), (1.5, 50), default=0.02),
    "four lines, 12 periods": Problem(12, stats.lomax(2.1), (3, 1e4), lines=4, periods=12),
    "event table, 12 periods": Problem(1.5, Events(600), (64, 400), periods=12),
    "in a rare atom": Problem(8, stats.lomax(2.2), (2, 10), stop_loss=(22.6, 0.5)),
    "just below an atom": Problem(8, stats.lomax(2.2), (2, 10), stop_loss=(22.97, 30)),
    "inside an atom": Problem(8, stats.lomax(2.2), (2, 10), stop_loss=(15, 60)),
}
