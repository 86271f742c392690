"""Continuous distributions, accurate in their tails down to 1e-300."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from netrisk.models import _laws, checks
from netrisk.models._laws import Laws
from netrisk.models.checks import Array


class Form(NamedTuple):
    """A distribution as the compiled code sees it."""

    kind: int
    loc: float
    scale: float
    a: float = 1.0
    b: float = 1.0
    table: Array = np.empty((0, 3))


class Distribution:
    """Base of netrisk's distributions. The methods are named as in ``scipy.stats``."""

    family: ClassVar[str]
    _signed: ClassVar[tuple[str, ...]] = ("loc",)

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            bound = None if field.name in self._signed else 0
            value = checks.number(f"{self.family} {field.name}", getattr(self, field.name), above=bound)
            checks.assign(self, **{field.name: value})

    def _form(self) -> Form:
        raise NotImplementedError

    def mean(self) -> float:
        """The mean: infinite or NaN where the tails are too heavy for one."""
        raise NotImplementedError

    @property
    def tail_index(self) -> float:
        """The alpha for which P(X > x) falls like x^-alpha; infinite for a lighter tail."""
        return math.inf

    @property
    def _reach(self) -> float:
        """The hazard up to which the upper tail is known and not extrapolated."""
        return math.inf

    @cached_property
    def _compiled(self) -> Laws:
        return pack([self])

    def _evaluate(self, what: int, points: ArrayLike) -> Any:
        values = np.array(points, dtype=float, order="C")
        _laws.evaluate(*self._compiled, what, values.reshape(-1))
        return values[()]

    def hazard(self, x: ArrayLike) -> Any:
        """The cumulative hazard, -log P(X > x)."""
        return self._evaluate(_laws.HAZARD, x)

    def from_hazard(self, hazard: ArrayLike) -> Any:
        """The inverse of ``hazard``."""
        return self._evaluate(_laws.FROM_HAZARD, np.where(np.less(hazard, 0), np.nan, hazard))

    def sf(self, x: ArrayLike) -> Any:
        return np.exp(-self.hazard(x))

    def logsf(self, x: ArrayLike) -> Any:
        return -self.hazard(x)

    def cdf(self, x: ArrayLike) -> Any:
        return -np.expm1(-self.hazard(x))

    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self._evaluate(_laws.LOG_DENSITY, x))

    def isf(self, q: ArrayLike) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.from_hazard(0.0 - np.log(q))

    def ppf(self, q: ArrayLike) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.from_hazard(0.0 - np.log1p(np.negative(q)))

    def support(self) -> tuple[float, float]:
        low, high = self.from_hazard([0.0, math.inf])
        return float(low), float(high)

    def rvs(self, size: int | tuple[int, ...] | None = None, *, rng: Any = None) -> Any:
        return self.from_hazard(np.random.default_rng(rng).standard_exponential(size))


def pack(distributions: Sequence[Distribution]) -> Laws:
    """The distributions as arrays, in order. Equal ones share their table."""
    spans: dict[Distribution, tuple[int, int]] = {}
    tables, rows, size = [np.empty((0, 3))], [], 0
    for distribution in distributions:
        form = distribution._form()
        if distribution not in spans:
            spans[distribution] = size, size + len(form.table)
            size += len(form.table)
            tables.append(form.table)
        rows.append((*form[:5], *spans[distribution]))
    return Laws(np.array(rows, dtype=_laws.LAW), np.concatenate(tables))


@dataclass(frozen=True)
class Lomax(Distribution):
    """P(X > x) = (1 + (x - loc)/scale)^-alpha for x >= loc. The thesis calls this Pareto."""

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
    """P(X > x) = ((x - loc)/scale)^-alpha for x >= loc + scale."""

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
    """P(X > x) = (1 + shape (x - loc)/scale)^(-1/shape); exponential at shape 0, bounded below 0."""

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
    """Burr XII: P(X > x) = (1 + ((x - loc)/scale)^c)^-k."""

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
    """log(X - loc) is normal with mean ``mu`` and standard deviation ``sigma``."""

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
    """P(X > x) = exp(-((x - loc)/scale)^shape)."""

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
    """P(X > x) = exp(-(x - loc)/scale)."""

    scale: float = 1.0
    loc: float = 0.0
    family = "exponential"

    def _form(self) -> Form:
        return Form(_laws.WEIBULL, self.loc, self.scale)

    def mean(self) -> float:
        return self.loc + self.scale


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal law with mean ``loc`` and standard deviation ``scale``."""

    loc: float = 0.0
    scale: float = 1.0
    family = "normal"

    def _form(self) -> Form:
        return Form(_laws.NORMAL, self.loc, self.scale)

    def mean(self) -> float:
        return self.loc


@dataclass(frozen=True)
class StudentT(Distribution):
    """loc + scale * t, with ``df`` degrees of freedom and no rescaling to unit variance."""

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

    def mean(self) -> float:
        return self.loc


FAMILIES: dict[str, type[Distribution]] = {
    law.family: law
    for law in (
        Lomax,
        Pareto,
        GeneralizedPareto,
        Burr,
        Lognormal,
        Weibull,
        Exponential,
        Normal,
        StudentT,
        TwoSidedPareto,
    )
}
