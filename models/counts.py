"""Laws for the number of claims in a period, or of terms in a sum."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import frozen_twin, parameters_of

MOST_CLAIMS = 1_000_000
"""The largest mean of a count. Beyond it, model small claims as an attritional loss."""


class Count:
    """Base of the count laws. All are in Panjer's class, so a mean and a dispersion fix them."""

    family: ClassVar[str]

    @property
    def expected(self) -> float:
        """The mean."""
        raise NotImplementedError

    @property
    def dispersion(self) -> float:
        """The variance over the mean."""
        raise NotImplementedError

    @property
    def most(self) -> float:
        """The largest count that can occur, which may be infinite."""
        return math.inf if self.expected > 0 else 0

    def sf(self, k: Array) -> Array:
        """The chance of a count above ``k``, a whole number of at least 0."""
        raise NotImplementedError

    def pgf(self, z: Array) -> Array:
        """The generating function E[z^N] at ``z``."""
        if self.dispersion == 1:
            return np.exp(self.expected * (z - 1))
        excess = self.dispersion - 1
        return (1 - excess * (z - 1)) ** (-self.expected / excess)

    def log_pgf(self, z: float) -> float:
        """The logarithm of ``pgf`` at a real ``z``."""
        excess = self.dispersion - 1
        return -self.expected / excess * math.log1p(-excess * (z - 1)) if excess else self.expected * (z - 1)

    def _bulk(self, tail: float) -> tuple[int, int]:
        """A range of counts with less than ``tail`` of the probability above, and 1e-18 below."""
        spread = math.sqrt(self.expected * self.dispersion)
        high = self.expected + 9 * spread + 4
        while high < self.most and self.sf(np.array(int(high))) > tail:
            high = self.expected + 1.3 * (high - self.expected)
        return int(max(0, self.expected - 10 * spread - 30 * (spread > 0))), int(min(high, self.most))


def _mean(field: str, value: Any) -> float:
    mean = checks.number(field, value, least=0)
    if mean > MOST_CLAIMS:
        raise InputError(f"{field} is {mean:,.0f}, above the limit of {MOST_CLAIMS:,}")
    return mean


@dataclass(frozen=True)
class Poisson(Count):
    """A Poisson count. A plain number stands for one wherever claims are counted.

    Parameters
    ----------
    mean
        From 0 to 1,000,000. It is also the variance.

    Examples
    --------
    >>> print(f"{Poisson(2).sf(0):.4f}")
    0.8647
    """

    mean: float
    family = "poisson"

    def __post_init__(self) -> None:
        checks.assign(self, mean=_mean("the Poisson mean", self.mean))

    @property
    def expected(self) -> float:
        return self.mean

    @property
    def dispersion(self) -> float:
        return 1.0

    def sf(self, k: Array) -> Array:
        return special.pdtrc(k, self.mean)


@dataclass(frozen=True)
class Binomial(Count):
    """The successes in independent trials, as in the thesis's equation 5.1.

    Parameters
    ----------
    trials
        A whole number, such as the number of policies.
    probability
        The chance of a claim in each trial.

    Examples
    --------
    >>> Binomial(200, 0.25).expected
    50.0
    """

    trials: int
    probability: float
    family = "binomial"

    def __post_init__(self) -> None:
        checks.assign(
            self,
            trials=checks.whole("binomial trials", self.trials, most=10**12),
            probability=checks.number("binomial probability", self.probability, least=0, most=1),
        )
        _mean("the binomial mean", self.expected)

    @property
    def expected(self) -> float:
        return self.trials * self.probability

    @property
    def dispersion(self) -> float:
        return 1 - self.probability

    @property
    def most(self) -> float:
        return self.trials if self.probability else 0

    def sf(self, k: Array) -> Array:
        inside = special.betainc(k + 1, np.maximum(self.trials - k, 1), self.probability)
        return np.where(k < self.trials, inside, 0.0)


@dataclass(frozen=True)
class NegativeBinomial(Count):
    """A count with the given mean and the variance mean + mean^2 / size. Size 1 is geometric.

    Parameters
    ----------
    mean
        From 0 to 1,000,000.
    size
        Positive, and at least mean / 10,000. The larger it is, the nearer the count is to a Poisson
        one.

    Examples
    --------
    >>> NegativeBinomial(10, 5).dispersion
    3.0
    """

    mean: float
    size: float
    family = "negative_binomial"

    def __post_init__(self) -> None:
        checks.assign(
            self,
            mean=_mean("the negative binomial mean", self.mean),
            size=checks.number("negative binomial size", self.size, above=0),
        )
        checks.number("the negative binomial mean over its size", self.mean / self.size, most=1e4)

    @property
    def expected(self) -> float:
        return self.mean

    @property
    def dispersion(self) -> float:
        return 1 + self.mean / self.size

    def sf(self, k: Array) -> Array:
        return special.betainc(k + 1, self.size, self.mean / (self.mean + self.size))


@dataclass(frozen=True)
class Fixed(Count):
    """A count that is always the same.

    Parameters
    ----------
    count
        A whole number from 0 to 1,000,000.

    Examples
    --------
    >>> Fixed(4).expected
    4.0
    """

    count: int
    family = "fixed"

    def __post_init__(self) -> None:
        checks.assign(self, count=checks.whole("the fixed count", self.count, most=MOST_CLAIMS))

    @property
    def expected(self) -> float:
        return float(self.count)

    @property
    def dispersion(self) -> float:
        return 0.0

    @property
    def most(self) -> float:
        return self.count

    def sf(self, k: Array) -> Array:
        return np.where(k < self.count, 1.0, 0.0)


COUNT_FAMILIES: dict[str, type[Count]] = {
    law.family: law for law in (Poisson, Binomial, NegativeBinomial, Fixed)
}


def as_count(field: str, value: Any) -> Count:
    """A count law from one of ours, a Poisson mean, or scipy's poisson, binom or nbinom."""
    if isinstance(value, Count):
        return value
    if hasattr(value, "iccdf"):
        value = frozen_twin(value)
    if not hasattr(value, "dist"):
        return Poisson(_mean(field, value))
    name, given = value.dist.name, parameters_of(value)
    if name not in ("poisson", "binom", "nbinom") or given.get("loc"):
        raise InputError(f"{field} from scipy.stats must be poisson, binom or nbinom with no loc, not {name}")
    if name == "binom":
        return Binomial(given["n"], given["p"])
    return Poisson(given["mu"]) if name == "poisson" else NegativeBinomial(float(value.mean()), given["n"])
