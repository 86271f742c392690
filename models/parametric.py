"""The distributions that a few numbers fix."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from netrisk.models import _laws, checks
from netrisk.models.law import Distribution, Form, Parts
from netrisk.models.tabulation import LEAST_SHAPE, MOST_SHAPE, beta_table, gamma_table


@dataclass(frozen=True)
class Lomax(Distribution):
    """P(X > x) = (1 + (x - loc)/scale)^-alpha for x >= loc. The thesis calls this Pareto.

    Parameters
    ----------
    alpha
        The tail index. A smaller one is a heavier tail; the mean is finite above 1.
    scale, loc
        Values start at loc, and the mean is loc + scale / (alpha - 1).

    See Also
    --------
    Pareto : The same tail, starting at the scale.

    Examples
    --------
    >>> print(f"{Lomax(2, 100).sf(900):.2f}")
    0.01
    """

    alpha: float
    scale: float = 1.0
    loc: float = 0.0
    family = "lomax"

    def _form(self) -> Form:
        return Form(_laws.LOMAX, self.loc, self.scale, self.alpha)

    def mean(self) -> float:
        return self.loc + self.scale / (self.alpha - 1) if self.alpha > 1 else math.inf

    @property
    def tail_index(self) -> float:
        return self.alpha


@dataclass(frozen=True)
class Pareto(Distribution):
    """P(X > x) = ((x - loc)/scale)^-alpha for x >= loc + scale.

    Parameters
    ----------
    alpha
        The tail index. A smaller one is a heavier tail; the mean is finite above 1.
    scale, loc
        Values start at loc + scale, which is usually the threshold of large claims.

    See Also
    --------
    Lomax : The same tail, starting at 0.

    Examples
    --------
    >>> print(f"{Pareto(2, 100).sf(1000):.2f}")
    0.01
    """

    alpha: float
    scale: float = 1.0
    loc: float = 0.0
    family = "pareto"

    def _form(self) -> Form:
        return Form(_laws.LOMAX, self.loc + self.scale, self.scale, self.alpha)

    def mean(self) -> float:
        return Lomax(self.alpha, self.scale, self.loc + self.scale).mean()

    @property
    def tail_index(self) -> float:
        return self.alpha


@dataclass(frozen=True)
class GeneralizedPareto(Distribution):
    """P(X > x) = (1 + shape (x - loc)/scale)^(-1/shape); exponential at shape 0, bounded below 0.

    Parameters
    ----------
    shape
        Any number. If it is positive, the tail index is 1 / shape.
    scale, loc
        A positive scale, and the threshold at which values start.

    See Also
    --------
    fit_claims : Fit one to a history of claims.

    Examples
    --------
    >>> GeneralizedPareto(0.5, 7, loc=10).mean()
    24.0
    """

    shape: float
    scale: float = 1.0
    loc: float = 0.0
    family = "generalized_pareto"
    _signed = ("shape", "loc")

    def _form(self) -> Form:
        if abs(self.shape) < 1e-20:
            return Form(_laws.WEIBULL, self.loc, self.scale)
        return Form(_laws.LOMAX, self.loc, self.scale / self.shape, 1 / self.shape)

    def mean(self) -> float:
        return self.loc + self.scale / (1 - self.shape) if self.shape < 1 else math.inf

    @property
    def tail_index(self) -> float:
        return 1 / self.shape if self.shape > 0 else math.inf


@dataclass(frozen=True)
class Burr(Distribution):
    """Burr XII: P(X > x) = (1 + ((x - loc)/scale)^c)^-k.

    Parameters
    ----------
    c, k
        Two positive shapes. The tail index is c * k.
    scale, loc
        A positive scale, and a shift.

    Examples
    --------
    >>> print(f"{Burr(2, 1, 10).sf(30):.2f}")
    0.10
    """

    c: float
    k: float
    scale: float = 1.0
    loc: float = 0.0
    family = "burr"

    def _form(self) -> Form:
        return Form(_laws.BURR, self.loc, self.scale, self.c, self.k)

    def mean(self) -> float:
        if self.tail_index <= 1:
            return math.inf
        return self.loc + self.scale * self.k * float(special.beta(self.k - 1 / self.c, 1 + 1 / self.c))

    @property
    def tail_index(self) -> float:
        return self.c * self.k


@dataclass(frozen=True)
class Lognormal(Distribution):
    """log(X - loc) is normal with mean ``mu`` and standard deviation ``sigma``.

    Parameters
    ----------
    mu, sigma
        Of the logarithm, not of X. The mean of X is loc + exp(mu + sigma^2 / 2).
    loc
        A shift.

    Examples
    --------
    >>> print(f"{Lognormal(0, 1).mean():.4f}")
    1.6487
    """

    mu: float
    sigma: float
    loc: float = 0.0
    family = "lognormal"
    _signed = ("mu", "loc")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("lognormal mu (the mean of the log)", self.mu, least=-600, most=600)

    def _form(self) -> Form:
        return Form(_laws.LOGNORMAL, self.loc, math.exp(self.mu), self.sigma)

    def mean(self) -> float:
        log_mean = self.mu + self.sigma**2 / 2
        return self.loc + math.exp(log_mean) if log_mean < 709 else math.inf


@dataclass(frozen=True)
class Weibull(Distribution):
    """P(X > x) = exp(-((x - loc)/scale)^shape).

    Parameters
    ----------
    shape
        Positive. Below 1, the tail is heavier than an exponential's and lighter than any power.
    scale, loc
        A positive scale, and a shift.

    Examples
    --------
    >>> print(f"{Weibull(0.5).sf(4):.4f}")
    0.1353
    """

    shape: float
    scale: float = 1.0
    loc: float = 0.0
    family = "weibull"

    def _form(self) -> Form:
        return Form(_laws.WEIBULL, self.loc, self.scale, self.shape)

    def mean(self) -> float:
        return self.loc + self.scale * float(special.gamma(1 + 1 / self.shape))


@dataclass(frozen=True)
class Exponential(Distribution):
    """P(X > x) = exp(-(x - loc)/scale).

    Parameters
    ----------
    scale, loc
        Values start at loc, and the mean is loc + scale. The scale is not a rate.

    Examples
    --------
    >>> print(f"{Exponential(10).sf(10):.4f}")
    0.3679
    """

    scale: float = 1.0
    loc: float = 0.0
    family = "exponential"

    def _form(self) -> Form:
        return Form(_laws.WEIBULL, self.loc, self.scale)

    def mean(self) -> float:
        return self.loc + self.scale


@dataclass(frozen=True)
class Gamma(Distribution):
    """The law with density proportional to z^(shape - 1) e^-z, where z = (x - loc)/scale > 0.

    Parameters
    ----------
    shape : float
        From 1e-3 to 1e6. The coefficient of variation is 1 / sqrt(shape).
    scale, loc : float
        The mean is loc + shape * scale.

    Examples
    --------
    >>> print(f"{Gamma(2, 10).sf(50):.5f}")
    0.04043
    """

    shape: float
    scale: float = 1.0
    loc: float = 0.0
    family = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("gamma shape", self.shape, least=LEAST_SHAPE, most=MOST_SHAPE)

    def _form(self) -> Form:
        standard = gamma_table(self.shape)
        return standard._replace(loc=self.loc, scale=self.scale * standard.scale)

    def mean(self) -> float:
        return self.loc + self.scale * self.shape


@dataclass(frozen=True)
class Beta(Distribution):
    """The law with density proportional to z^(a - 1) (1 - z)^(b - 1), where z = (x - loc)/scale.

    Parameters
    ----------
    a, b : float
        The shapes, from 1e-3 to 1e6.
    scale, loc : float
        Values lie between loc and loc + scale. For a damage ratio, ``scale`` is the sum insured.

    Examples
    --------
    >>> print(f"{Beta(2, 8, 1000).mean():.0f} {Beta(2, 8, 1000).sf(500):.5f}")
    200 0.01953
    """

    a: float
    b: float
    scale: float = 1.0
    loc: float = 0.0
    family = "beta"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("beta a", self.a, least=LEAST_SHAPE, most=MOST_SHAPE)
        checks.number("beta b", self.b, least=LEAST_SHAPE, most=MOST_SHAPE)

    def _form(self) -> Form:
        return beta_table(self.a, self.b)._replace(loc=self.loc, scale=self.scale)

    def mean(self) -> float:
        return self.loc + self.scale * self.a / (self.a + self.b)


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal law with mean ``loc`` and standard deviation ``scale``.

    Parameters
    ----------
    loc, scale
        The mean, and a positive standard deviation.

    Examples
    --------
    >>> print(f"{Normal(0, 1).ppf(0.995):.4f}")
    2.5758
    """

    loc: float = 0.0
    scale: float = 1.0
    family = "normal"

    def _form(self) -> Form:
        return Form(_laws.NORMAL, self.loc, self.scale)

    def mean(self) -> float:
        return self.loc


@dataclass(frozen=True)
class StudentT(Distribution):
    """loc + scale * t, with ``df`` degrees of freedom and no rescaling to unit variance.

    Parameters
    ----------
    df
        Positive. It is the index of both tails.
    scale, loc
        A positive scale, and a shift.

    Examples
    --------
    >>> print(f"{StudentT(1).sf(1):.2f}")
    0.25
    """

    df: float
    scale: float = 1.0
    loc: float = 0.0
    family = "student_t"

    def _form(self) -> Form:
        return Form(_laws.STUDENT, self.loc, self.scale, self.df)

    def mean(self) -> float:
        return self.loc if self.df > 1 else math.nan

    @property
    def tail_index(self) -> float:
        return self.df


@dataclass(frozen=True)
class TwoSidedPareto(Distribution):
    """loc + scale * Z, where P(Z < -z) = z^-left / 3 and P(Z > z) = z^-right / 3 for z >= 1.

    The other third is uniform on [-1, 1].

    Parameters
    ----------
    left, right
        The indices of the lower and the upper tail.
    scale, loc
        A positive scale, and a shift.

    Examples
    --------
    >>> print(f"{TwoSidedPareto(3, 2).sf(10):.5f}")
    0.00333
    """

    left: float
    right: float
    scale: float = 1.0
    loc: float = 0.0
    family = "two_sided_pareto"

    def _form(self) -> Form:
        return Form(_laws.TWO_SIDED, self.loc, self.scale, self.left, self.right)

    def mean(self) -> float:
        return self.loc + self.scale * (Pareto(self.right).mean() - Pareto(self.left).mean()) / 3

    @property
    def tail_index(self) -> float:
        return self.right


@dataclass(frozen=True)
class Constant(Distribution):
    """Stands in where a law is optional or a plain number is allowed. Not public."""

    loc: float
    family = "constant"

    def _form(self) -> Form:
        return Form(_laws.CONSTANT, self.loc, 1.0)

    @cached_property
    def _parts(self) -> Parts:
        return Parts(np.array([self.loc]), np.ones(1))

    def mean(self) -> float:
        return self.loc
