"""Distributions made from data or from other distributions."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netrisk.models import _laws, checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.law import Distribution, Form, Parts, as_law
from netrisk.models.parametric import Constant
from netrisk.models.pieces import Composite, between, mean_of, shifted, weighted
from netrisk.models.tabulation import monotone

MOST_VALUES = 1_000_000
"""The most values of an ``Empirical`` law."""

MOST_COMPONENTS = 100
"""The most components of a ``Mixture``."""

_WEIGHT_TOLERANCE = 1e-6  # So that thirds may be written to seven places.


def _component(field: str, part: Any) -> Distribution | float:
    return checks.number(field, part) if isinstance(part, numbers.Real) else as_law(part, field)


def _numbers(field: str, given: Any, least: float | None = None) -> Array:
    if isinstance(given, list | tuple) and any(isinstance(x, str | bool) for x in given):
        checks.number(f"each of {field}", next(x for x in given if isinstance(x, str | bool)))
    return checks.array(field, given, 1, least=least)


def _weights(field: str, given: Any, count: int, of: str) -> tuple[float, ...] | None:
    if given is None:
        return None
    weights = _numbers(field, given, least=0)
    if len(weights) != count:
        raise InputError(f"there are {len(weights):,} {field} for {count:,} {of}")
    checks.number(f"the sum of the {field}", weights.sum(), above=0)
    return tuple(weights.tolist())


def _shares(weights: Any, count: int) -> Array:
    return np.full(count, 1 / count) if weights is None else np.divide(weights, math.fsum(weights))


@dataclass(frozen=True, repr=False)
class Empirical(Composite):
    """The law that takes each of the given values, with a fitted tail in place of the largest if wanted.

    With a tail T and a threshold u, P(X > x) = P(value > u) P(T > x) / P(T > u) for x >= u.

    Parameters
    ----------
    values : array_like
        Up to a million, in any order, repeats allowed.
    weights : array_like, optional
        Chances or counts, one for each value. They are scaled to total 1. By default all are equal.
    tail : distribution, optional
        Takes over the weight of the values above ``threshold``. Without one, nothing larger than the
        largest value can happen, so rare losses come out too rare.
    threshold : float, optional
        Where the tail takes over. By default, the lowest value that the tail can take.

    Raises
    ------
    InputError
        If no value, or nothing of the tail, lies above the threshold.

    See Also
    --------
    fit_claims : Fits the tail and splices it on.

    Examples
    --------
    >>> import netrisk as nr
    >>> print(f"{Empirical([10, 20, 50], weights=[5, 4, 1]).mean():.0f}")
    18
    >>> spliced = Empirical([10, 20, 50, 400], tail=nr.Pareto(2, 100))
    >>> print(f"{spliced.sf(1000):.4f}")
    0.0025
    """

    values: ArrayLike
    weights: ArrayLike | None = None
    tail: Distribution | None = None
    threshold: float | None = None
    family = "empirical"

    def __post_init__(self) -> None:
        values = _numbers("empirical values", self.values)
        checks.whole("the number of empirical values", len(values), least=1, most=MOST_VALUES)
        weights = _weights("empirical weights", self.weights, len(values), "values")
        checks.assign(self, values=tuple(values.tolist()), weights=weights)
        if self.tail is None:
            if self.threshold is not None:
                raise InputError("an empirical threshold says where the tail starts, but there is no tail")
            return
        tail = as_law(self.tail, "the empirical tail")
        given = tail.support()[0] if self.threshold is None else self.threshold
        threshold = checks.number("the threshold at which the empirical tail starts", given)
        checks.assign(self, tail=tail, threshold=threshold)
        if not _shares(weights, len(values))[values > threshold].any():
            raise InputError(f"no empirical value is above {threshold:,.10g}, so the tail has no weight")
        if not tail.sf(threshold) > 0:
            raise InputError(f"the empirical tail {tail} has nothing above the threshold {threshold:,.10g}")

    def __repr__(self) -> str:
        values = np.asarray(self.values)
        tail = "" if self.tail is None else f", above {self.threshold:g} {self.tail}"
        if values.size == 1:
            return f"Empirical([{values[0]:g}]{tail})"
        return f"Empirical({values.size:,} values from {values.min():g} to {values.max():g}{tail})"

    @cached_property
    def _hash(self) -> int:
        return hash(self.values)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _parts(self) -> Parts:
        values = np.asarray(self.values)
        shares = _shares(self.weights, len(values))
        if self.tail is None or self.threshold is None:
            return Parts(values, shares)
        body = values <= self.threshold
        weight = shares[~body].sum() / float(self.tail.sf(self.threshold))
        tail = between(self.tail._parts, self.threshold, math.inf)
        return weighted([(1.0, Parts(values[body], shares[body])), (weight, tail)])

    @property
    def tail_index(self) -> float:
        return math.inf if self.tail is None else self.tail.tail_index

    @property
    def _reach(self) -> float:
        return math.inf if self.tail is None else self.tail._reach


@dataclass(frozen=True)
class Mixture(Composite):
    """The law that picks one of several at random: P(X > x) = sum of weight_i P(X_i > x).

    Parameters
    ----------
    components : sequence of distribution or float
        Up to 100. A number stands for that value.
    weights : array_like, optional
        The chance of each component; they must total 1. By default all are equal.

    Examples
    --------
    One claim in five closes without payment, and one in twenty is large.

    >>> import netrisk as nr
    >>> law = Mixture([0, nr.Exponential(10), nr.Pareto(2, 100)], [0.2, 0.75, 0.05])
    >>> print(f"{law.mean():.1f} {law.cdf(0):.1f} {law.tail_index:.0f}")
    17.5 0.2 2
    """

    components: Sequence[Any]
    weights: ArrayLike | None = None
    family = "mixture"

    def __post_init__(self) -> None:
        if not isinstance(self.components, list | tuple | np.ndarray):
            raise InputError(
                f"mixture components must be a list of distributions, not {checks.shown(self.components)}"
            )
        count = checks.whole(
            "the number of mixture components", len(self.components), least=1, most=MOST_COMPONENTS
        )
        components = tuple(
            _component(f"mixture component {k}", part) for k, part in enumerate(self.components, 1)
        )
        weights = _weights("mixture weights", self.weights, count, "components")
        if weights is not None and abs(sum(weights) - 1) > _WEIGHT_TOLERANCE:
            raise InputError(f"mixture weights must total 1, not {sum(weights):.10g}")
        checks.assign(self, components=components, weights=weights)

    @cached_property
    def _terms(self) -> list[tuple[float, Distribution]]:
        laws = [Constant(part) if isinstance(part, float) else part for part in self.components]
        shares = _shares(self.weights, len(laws)).tolist()
        return [(share, law) for share, law in zip(shares, laws, strict=True) if share > 0]

    @cached_property
    def _parts(self) -> Parts:
        return weighted((share, law._parts) for share, law in self._terms)

    def mean(self) -> float:
        return sum(share * law.mean() for share, law in self._terms)

    @property
    def tail_index(self) -> float:
        return min(law.tail_index for _, law in self._terms)

    @property
    def _reach(self) -> float:
        return min(law._reach - math.log(share) for share, law in self._terms)


@dataclass(frozen=True)
class Limited(Composite):
    """What a policy pays of a loss X: min(limit, max(X - deductible, 0)).

    A loss within the deductible is a claim of 0, so count every loss, paid or not.

    Parameters
    ----------
    law : distribution
        The loss from the ground up.
    deductible : float
    limit : float
        The most that is paid, on top of the deductible, as for a treaty.

    Examples
    --------
    >>> import netrisk as nr
    >>> paid = Limited(nr.Lomax(2, 100), deductible=100, limit=800)
    >>> values, chances = paid.atoms()
    >>> print(values, chances, f"{paid.mean():.0f}")
    [  0. 800.] [0.75 0.01] 40
    """

    law: Distribution
    deductible: float = 0.0
    limit: float = math.inf
    family = "limited"

    def __post_init__(self) -> None:
        checks.assign(
            self,
            law=as_law(self.law, "the law that is limited"),
            deductible=checks.number("a law's deductible", self.deductible, least=0),
            limit=checks.number("a law's limit", self.limit, above=0, infinite=True),
        )

    @cached_property
    def _parts(self) -> Parts:
        top = self.deductible + self.limit
        ends = Parts(np.zeros(1), np.array([self.law.cdf(self.deductible)]))
        if math.isfinite(top):
            full = math.exp(-self.law.hazard_below(top))
            ends = Parts(np.array([0.0, self.limit]), np.r_[ends.chances, full])
        inside = shifted(between(self.law._parts, self.deductible, top), -self.deductible)
        capped = Parts(  # The shift may round a value to just above the limit.
            np.minimum(inside.values, self.limit),
            inside.chances,
            tuple(s._replace(high=min(s.high, self.limit)) for s in inside.stretches),
        )
        return weighted([(1.0, ends), (1.0, capped)])

    @property
    def tail_index(self) -> float:
        return self.law.tail_index if math.isinf(self.limit) else math.inf

    @property
    def _reach(self) -> float:
        known = self.law.hazard(self.deductible + self.limit) <= self.law._reach
        return math.inf if known else self.law._reach


@dataclass(frozen=True, repr=False)
class Tabulated(Distribution):
    """A continuous law as the rows of its table: the form in which a nameless scipy law is saved.

    ``span`` holds the mapping, loc, scale and tail index; ``nodes`` the table, row after row.
    """

    span: Sequence[float]
    nodes: Sequence[float]
    family = "tabulated"

    def __post_init__(self) -> None:
        nodes = _numbers("tabulated nodes", self.nodes)
        if not isinstance(self.span, list | tuple) or len(self.span) != 4:
            raise InputError("a tabulated span must hold a mapping, a loc, a scale and a tail index")
        span = (
            checks.whole("the tabulated mapping", self.span[0], most=_laws.INTERVAL),
            checks.number("the tabulated loc", self.span[1]),
            checks.number("the tabulated scale", self.span[2], above=0),
            checks.number("the tabulated tail index", self.span[3], above=0, infinite=True),
        )
        if len(nodes) % 3 or len(nodes) < 6 or (np.diff(nodes.reshape(-1, 3)[:, :2], axis=0) <= 0).any():
            raise InputError("tabulated nodes must be threes: a rising coordinate, rising log-odds, a slope")
        checks.assign(self, span=span, nodes=tuple(nodes.tolist()))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.nodes) // 3:,} nodes)"

    @cached_property
    def _table(self) -> Array:
        return monotone(np.reshape(self.nodes, (-1, 3)))

    def _form(self) -> Form:
        mapping, loc, scale, _ = self.span
        return Form(_laws.TABLE, loc, scale, mapping, 1.0, self._table)

    def mean(self) -> float:
        return mean_of(self._parts, self.tail_index)

    @property
    def tail_index(self) -> float:
        return self.span[3]

    @property
    def _reach(self) -> float:
        return math.inf if self.span[0] == _laws.INTERVAL else self.nodes[-2]
