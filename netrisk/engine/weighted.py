"""Quantiles and expected shortfall from weighted samples, with error bars."""

import math
from dataclasses import replace

import numpy as np

from netrisk.engine.estimate import Estimate
from netrisk.engine.tally import ANY, POSITIVE, ROUNDING, Tally
from netrisk.models.checks import Array


class WeightedSample:
    """Outcomes with weights, each from one of ``size`` independent samples.

    If ``conditional``, probabilities are relative to the total weight, and not to ``size``.
    """

    def __init__(
        self, values: Array, weights: Array, samples: Array, size: int, conditional: bool = False
    ) -> None:
        order = np.argsort(-values, kind="stable")
        self.values, self.weights, self.samples = values[order], weights[order], samples[order]
        self.size, self.conditional = size, conditional
        self.tails = self.weights.cumsum() / (self.weights.sum() if conditional else size)

    def mean(self, quantity: Array, within: tuple[float, float] = POSITIVE) -> Estimate:
        """The mean of a quantity that is given in the order of ``values``."""
        rows = [np.bincount(self.samples, self.weights * factor, self.size) for factor in (1, quantity)]
        tally = Tally.of(np.array(rows, float))
        return tally.ratio(1, within) if self.conditional else tally.average(1, within)

    def _at(self, chance: float) -> float:
        """The least value whose upper tail is at most ``chance``."""
        return float(
            self.values[min(int(np.searchsorted(self.tails, chance, side="right")), len(self.values) - 1)]
        )

    def quantile(self, level: float) -> Estimate:
        """The error bar maps that of the tail probability back to values, so it also suits a discrete law."""
        value = self._at(1 - level)
        tail = self.mean(self.values >= value)
        error = np.nanmax([tail.std_error if tail.value < 1 else 0, self.mean(self.values > value).std_error])
        low, high = self._at(1 - level + 1.96 * error), self._at(max(1 - level - 1.96 * error, 0))
        reach = max(high - value, value - low) if value in (low, high) else (high - low) / 2
        return replace(
            tail, value=value, std_error=max(reach / 1.96, ROUNDING * (abs(value) or 1)), _range=ANY
        )

    def shortfall(self, level: float) -> Estimate:
        """The mean of the worst 1 - level of outcomes."""
        quantile = self.quantile(level)
        above = self.mean(np.maximum(self.values - quantile.value, 0))
        if math.isnan(above.std_error):
            return quantile
        return replace(
            above,
            value=quantile.value + above.value / (1 - level),
            std_error=above.std_error / (1 - level),
            _range=ANY,
        )
