"""One insurer's years whose laws are known from a lattice, and the tower on which speed is measured.

A problem has one period, and one stream of losses with a layer on each. A stop loss may follow, or the
reinsurer may default from outside. So the net loss is a compound sum, a function of one, or a mixture of two.
"""

import math
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Problem:
    """``size`` makes the count negative binomial, and ``stop_loss`` is a deductible and a limit."""

    mean: float
    severity: Any
    layer: tuple[float, float]
    size: float | None = None
    stop_loss: tuple[float, float] | None = None
    default: float = 0.0
    is_peril: bool = False

    def network(self) -> nr.Network:
        network = nr.Network(horizon=1, periods_per_year=1, allocation="gross", after_failure="run-off")
        count = nr.Poisson(self.mean) if self.size is None else nr.NegativeBinomial(self.mean, self.size)
        network.add_insurer("A", reserve=1)
        if self.is_peril:
            network.add_peril("wind", events_per_period=count, severity=self.severity, shares={"A": 1})
        else:
            network.add_line("A", "fire", claims_per_period=count, severity=self.severity)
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
        step = self.layer[0] / math.ceil(self.layer[0] * _POINTS / top)  # The layer starts on a point.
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


PROBLEMS = {
    "heavy claims": Problem(8, stats.lomax(2.2), (2, 10)),
    "very heavy claims": Problem(3, stats.lomax(1.6), (1, 20)),
    "clustered lognormal claims": Problem(20, stats.lognorm(1.2), (5, 20), size=6),
    "many light claims": Problem(200, stats.gamma(2), (6, 4)),
    "rare peril": Problem(0.3, stats.lomax(1.9, scale=10), (20, 40), is_peril=True),
    "outside default": Problem(5, stats.lomax(2.5), (1.5, 50), default=0.02),
    "just below an atom": Problem(8, stats.lomax(2.2), (2, 10), stop_loss=(22.97, 30)),
    "inside an atom": Problem(8, stats.lomax(2.2), (2, 10), stop_loss=(15, 60)),
}
