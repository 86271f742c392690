"""What every distribution offers, and the form in which compiled code reads it."""

import math
from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property, singledispatch
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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


class Stretch(NamedTuple):
    """``weight`` times the part of a continuous law that lies between ``low`` and ``high``."""

    weight: float
    law: "Distribution"
    low: float
    high: float


class Parts(NamedTuple):
    """A law as the sum of atoms and continuous stretches, in any order and free to overlap."""

    values: Array = np.empty(0)
    chances: Array = np.empty(0)
    stretches: tuple[Stretch, ...] = ()


class Distribution:
    """Base of netrisk's distributions.

    ``sf``, ``logsf``, ``cdf``, ``pdf``, ``isf``, ``ppf``, ``support``, ``mean`` and ``rvs`` mean what
    they do in ``scipy.stats``, and stay accurate in the tails down to 1e-300. For a law with atoms,
    ``pdf`` is the density of the rest.

    Examples
    --------
    >>> import netrisk as nr
    >>> law = nr.Lomax(2, 100)
    >>> print(f"{law.sf(900):.3g} {law.isf(0.01):.0f} {law.mean():.0f} {law.has_atoms}")
    0.01 900 100 False
    """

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
    def _parts(self) -> Parts:
        return Parts(stretches=(Stretch(1.0, self, *self.support()),))

    @property
    def has_atoms(self) -> bool:
        """Whether some single value has a chance above 0."""
        return self._form().kind in (_laws.PIECES, _laws.CONSTANT) and bool(self._parts.chances.any())

    def atoms(self) -> tuple[Array, Array]:
        """The single values that have a chance above 0, in rising order, and their chances."""
        if not self.has_atoms:
            return np.empty(0), np.empty(0)
        return merged(self._parts.values, self._parts.chances)

    @cached_property
    def _compiled(self) -> Laws:
        return pack([self])

    def _evaluate(self, what: int, points: ArrayLike) -> Any:
        values = np.array(points, dtype=float, order="C")
        _laws.evaluate(*self._compiled, what, values.reshape(-1))
        return values[()]

    def hazard(self, x: ArrayLike) -> Any:
        """The cumulative hazard at ``x``, which is -log P(X > x)."""
        return self._evaluate(_laws.HAZARD, x)

    def hazard_below(self, x: ArrayLike) -> Any:
        """The hazard just below ``x``, which is -log P(X >= x). It is below ``hazard`` only at an atom."""
        return self._evaluate(_laws.HAZARD_BELOW, x)

    def from_hazard(self, hazard: ArrayLike) -> Any:
        """The least value whose cumulative hazard is at least ``hazard``."""
        return self._evaluate(_laws.FROM_HAZARD, np.where(np.less(hazard, 0), np.nan, hazard))

    def sf(self, x: ArrayLike) -> Any:
        """The chance of a value above ``x``."""
        return np.exp(-self.hazard(x))

    def logsf(self, x: ArrayLike) -> Any:
        """The logarithm of the chance of a value above ``x``."""
        return -self.hazard(x)

    def cdf(self, x: ArrayLike) -> Any:
        """The chance of a value of at most ``x``."""
        return -np.expm1(-self.hazard(x))

    def pdf(self, x: ArrayLike) -> Any:
        """The density at ``x``, leaving out any atoms."""
        return np.exp(self._evaluate(_laws.LOG_DENSITY, x))

    def isf(self, q: ArrayLike) -> Any:
        """The least value that is exceeded with a chance of at most ``q``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.from_hazard(0.0 - np.log(q))

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the least value at which ``cdf`` reaches ``q``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.from_hazard(0.0 - np.log1p(np.negative(q)))

    def support(self) -> tuple[float, float]:
        """The least and the greatest value, either of which may be infinite."""
        return self._support

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self.from_hazard([0.0, math.inf])
        return float(low), float(high)

    def rvs(self, size: int | tuple[int, ...] | None = None, *, rng: Any = None) -> Any:
        """An array of draws with the shape ``size``, or one draw. ``rng`` is a seed or a generator."""
        return self.from_hazard(np.random.default_rng(rng).standard_exponential(size))


class Formed(Distribution):
    """The law that a form describes, for use as a part of another."""

    family = "formed"

    def __init__(self, form: Form) -> None:
        self.form = form

    def _form(self) -> Form:
        return self.form


def merged(values: Array, chances: Array) -> tuple[Array, Array]:
    """Atoms in rising order, with equal values joined and those of no chance left out."""
    distinct, place = np.unique(values[chances > 0], return_inverse=True)
    return distinct, np.bincount(place, chances[chances > 0], len(distinct)).astype(float)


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


@singledispatch
def as_law(value: Any, field: str) -> Distribution:
    """A law that is given as an argument. ``scipy_laws`` registers the rule for what is not netrisk's own.

    That module builds composite laws, whose parts may be scipy's in turn, so they cannot import it.
    """
    raise NotImplementedError


@as_law.register
def _as_it_is(value: Distribution, field: str) -> Distribution:
    return value
