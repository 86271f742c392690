"""The laws of a model file and the arithmetic of layers, from scipy's special functions alone."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.problems.design import Model

Array = Any

TOP_HAZARD = 200.0  # The rarest problem is at a hazard of 92, and its spillover needs about 40 more.


class Law:
    """A law's table. The normal and Student laws, which only assets have, offer ``from_hazard`` alone."""

    def __init__(self, table: Model) -> None:
        self.family = table["family"]
        self.loc = table.get("loc", 0.0)
        self.scale = math.exp(table["mu"]) if self.family == "lognormal" else table["scale"]
        self.shape = next((table[key] for key in ("alpha", "sigma", "shape", "df") if key in table), 1.0)
        if self.family == "pareto":
            self.family = "lomax"
            self.loc += self.scale
        if self.family == "exponential":
            self.family = "weibull"

    def from_hazard(self, hazard: Array) -> Array:
        """The value that is exceeded with the probability exp(-hazard)."""
        if self.family == "lomax":
            standard = np.expm1(hazard / self.shape)
        elif self.family == "weibull":
            standard = hazard ** (1 / self.shape)
        elif self.family == "lognormal":
            standard = np.exp(-self.shape * special.ndtri_exp(-hazard))
        elif self.family == "normal":
            standard = -special.ndtri_exp(-hazard)
        else:
            tail = np.minimum(np.exp(-hazard), -np.expm1(-hazard))
            distance = np.sqrt(self.shape * (1 / special.betaincinv(self.shape / 2, 0.5, 2 * tail) - 1))
            standard = np.where(hazard > math.log(2), distance, -distance)
        return self.loc + self.scale * standard

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        if self.family == "lognormal":
            return self.loc + self.scale * np.exp(self.shape * rng.standard_normal(count))
        if self.family == "student_t":
            return self.loc + self.scale * rng.standard_t(self.shape, count)
        return self.from_hazard(rng.standard_exponential(count))

    def _standard(self, x: Array) -> Array:
        return np.maximum((x - self.loc) / self.scale, 1e-100)

    def sf(self, x: Array) -> Array:
        z = self._standard(x)
        if self.family == "lomax":
            return (1 + z) ** -self.shape
        if self.family == "weibull":
            return np.exp(-(z**self.shape))
        return special.ndtr(-np.log(z) / self.shape)

    def stop_loss(self, x: Array) -> Array:
        """E (X - x)+."""
        z, shape = self._standard(x), self.shape
        if self.family == "lomax":
            standard = (1 + z) ** (1 - shape) / (shape - 1)
        elif self.family == "weibull":
            standard = special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, z**shape)
        else:
            score = np.log(z) / shape
            standard = math.exp(shape**2 / 2) * special.ndtr(shape - score) - z * special.ndtr(-score)
        return self.scale * standard + np.maximum(self.loc - x, 0)

    def mean(self) -> float:
        return float(self.loc + self.stop_loss(self.loc))


_LOG_HAZARDS = np.linspace(math.log(1e-12), math.log(TOP_HAZARD), 8000)


@lru_cache(maxsize=256)
def _beta_quantiles(a: float, b: float) -> Array:
    # scipy's inverse can give NaN within rounding of the law's upper end.
    return np.nan_to_num(special.betainccinv(a, b, np.exp(-np.exp(_LOG_HAZARDS))), nan=1.0)


class UncertainLoss:
    """A table's row: the exposure times a beta variable, which is interpolated to about six digits."""

    def __init__(self, row: Model) -> None:
        self.exposure = row["exposure"]
        independent, correlated = row["sd_independent"], row["sd_correlated"]
        mean = row["mean"] / self.exposure
        size = mean * (1 - mean) * (self.exposure / (independent + correlated)) ** 2 - 1
        self.a, self.b = round(mean * size, 9), round((1 - mean) * size, 9)
        self.own_weight = independent / math.hypot(independent, correlated)
        self.shared_weight = correlated / math.hypot(independent, correlated)

    def from_hazard(self, hazard: Array) -> Array:
        return self.exposure * np.interp(np.log(hazard), _LOG_HAZARDS, _beta_quantiles(self.a, self.b))

    def from_score(self, score: Array) -> Array:
        return self.from_hazard(np.maximum(-special.log_ndtr(-score), 1e-12))

    def score(self, loss: float) -> float:
        """The normal score at which the loss is reached: infinite if it never is."""
        return -special.ndtri(special.betaincc(self.a, self.b, min(loss / self.exposure, 1.0)))


def sample_counts(law: Any, size: int, rng: np.random.Generator) -> Array:
    if not isinstance(law, dict):
        return rng.poisson(law, size)
    if law["family"] == "fixed":
        return np.full(size, law["count"])
    if law["family"] == "binomial":
        return rng.binomial(law["trials"], law["probability"], size)
    return rng.poisson(rng.gamma(law["size"], law["mean"] / law["size"], size))


class Band(NamedTuple):
    """The fraction ``weight`` of the part of a loss between ``low`` and ``high`` is recovered."""

    low: Array
    high: Array
    weight: float


def tower_of(model: Model, cedent: str) -> list[Band]:
    """A cedent's layers from the bottom up, where each has one treaty and no annual terms."""
    return [
        Band(treaty["deductible"], treaty["deductible"] + treaty["limit"], treaty["share"])
        for treaty in model["treaties"]
        if treaty["cedent"] == cedent
    ]


def kept(loss: Array, bands: Sequence[Band]) -> Array:
    return loss - sum(band.weight * (np.clip(loss, band.low, band.high) - band.low) for band in bands)


def loss_that_leaves(amount: Array, bands: Sequence[Band]) -> Array:
    """The least loss of which ``amount`` is kept. The bands are in rising order and do not overlap."""
    loss = amount
    for low, high, weight in bands:
        whole = weight * (high - low)
        part = whole if weight == 1 else np.minimum((loss - low) * weight / (1 - weight), whole)
        loss = loss + np.where(loss > low, part, 0.0)
    return loss


def expected_deficit(law: Law, shift: Array, room: Array, bands: Sequence[Band], start: Array) -> Array:
    """E[kept(V) - room; V > start] for V = shift + X, by parts. At ``start`` the room is used up."""
    total = np.maximum(kept(start, bands) - room, 0) * law.sf(start - shift) + law.stop_loss(start - shift)
    for low, high, weight in bands:
        ends = np.maximum(start, low) - shift, np.maximum(start, high) - shift
        total = total - weight * (law.stop_loss(ends[0]) - law.stop_loss(ends[1]))
    return total
