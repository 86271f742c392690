"""scipy's distributions, made usable by compiled code.

A family that netrisk has too uses netrisk's formulas. Any other of scipy's own families is tabulated
and keeps its name. A subclass or a transformed law is turned into one of netrisk's by ``probing``.
"""

import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models import parametric as d
from netrisk.models.composite import Empirical, Mixture
from netrisk.models.discrete import ScipyDiscrete, enumerated
from netrisk.models.errors import InputError, located
from netrisk.models.law import Distribution, Form, as_law
from netrisk.models.probing import Functions, learnt, table_of

_TWINS: dict[str, Callable[..., Distribution]] = {
    "lomax": lambda c, loc, scale: d.Lomax(c, scale, loc),
    "pareto": lambda b, loc, scale: d.Pareto(b, scale, loc),
    "genpareto": lambda c, loc, scale: d.GeneralizedPareto(c, scale, loc),
    "burr12": lambda loc, scale, **shapes: d.Burr(shapes["c"], shapes["d"], scale, loc),
    "fisk": lambda c, loc, scale: d.Burr(c, 1, scale, loc),
    "lognorm": lambda s, loc, scale: d.Lognormal(math.log(scale), s, loc),
    "weibull_min": lambda c, loc, scale: d.Weibull(c, scale, loc),
    "expon": lambda loc, scale: d.Exponential(scale, loc),
    "norm": lambda loc, scale: d.Normal(loc, scale),
    "t": lambda df, loc, scale: d.StudentT(df, scale, loc),
    "cauchy": lambda loc, scale: d.StudentT(1, scale, loc),
}

# The tail index of each of scipy's other families that can have a power law on the right.
_TAIL_INDICES: dict[str, Callable[..., float]] = {
    "alpha": lambda a: 1,
    "betaprime": lambda a, b: b,
    "burr": lambda c, d: c,
    "dpareto_lognorm": lambda u, s, a, b: a,
    "f": lambda dfn, dfd: dfd / 2,
    "foldcauchy": lambda c: 1,
    "genextreme": lambda c: -1 / c if c < 0 else math.inf,
    "gengamma": lambda a, c: -a * c if c < 0 else math.inf,
    "genhyperbolic": lambda p, a, b: -p if a == b else math.inf,
    "halfcauchy": lambda: 1,
    "invgamma": lambda a: a,
    "invweibull": lambda c: c,
    "jf_skew_t": lambda a, b: 2 * b,
    "kappa3": lambda a: a,
    "kappa4": lambda h, k: -1 / k if k < 0 else math.inf,
    "landau": lambda: 1,
    "levy": lambda: 0.5,
    "levy_stable": lambda alpha, beta: alpha if alpha < 2 and beta > -1 else math.inf,
    "loglaplace": lambda c: c,
    "mielke": lambda k, s: s,
    "ncf": lambda dfn, dfd, nc: dfd / 2,
    "nct": lambda df, nc: df,
    "rel_breitwigner": lambda rho: 3,
    "skewcauchy": lambda a: 1,
    "studentized_range": lambda k, df: df,
    "tukeylambda": lambda lam: -1 / lam if lam < 0 else math.inf,
}

_CONVERTED: "weakref.WeakKeyDictionary[Any, Distribution]" = weakref.WeakKeyDictionary()


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def parameters_of(frozen: Any) -> dict[str, Any]:
    """A frozen distribution's arguments, all by name."""
    return dict(zip([*_shape_names(frozen.dist), "loc", "scale"], frozen.args, strict=False)) | frozen.kwds


def _is_built_in(family: Any) -> bool:
    from scipy import stats

    return type(getattr(stats, str(family.name), None)) is type(family)


def _overrides(family: Any, *methods: str) -> bool:
    from scipy import stats

    return any(getattr(type(family), name) is not getattr(stats.rv_continuous, name) for name in methods)


def _functions(frozen: Any) -> Functions:
    low, high = map(float, frozen.support())
    name = f"scipy.stats.{frozen.dist.name}"
    return Functions(
        name, low, high, frozen.cdf, frozen.sf, frozen.logpdf, frozen.ppf, _overrides(frozen.dist, "_sf")
    )


def _check_parameters(frozen: Any) -> None:
    given = parameters_of(frozen)
    if any(np.ndim(value) for value in given.values()) or np.isnan(frozen.support()).any():
        raise InputError(f"scipy.stats.{frozen.dist.name} needs valid single numbers, not {given}")


class ScipyDistribution(Distribution):
    """A frozen distribution of one of the continuous families of ``scipy.stats``."""

    family = "scipy"
    built_in = True

    def __init__(self, frozen: Any) -> None:
        _check_parameters(frozen)
        self.frozen = frozen
        self.name = str(frozen.dist.name)
        given = {key: float(value) for key, value in parameters_of(frozen).items()}
        self.parameters = {"loc": 0.0, "scale": 1.0} | given
        self._twin = _TWINS[self.name](**self.parameters) if self.name in _TWINS else None
        self._key = (self.name, *sorted(self.parameters.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyDistribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"scipy.stats.{self.name}({', '.join(f'{k}={v:g}' for k, v in self.parameters.items())})"

    @cached_property
    def _tabulated(self) -> Form:
        return table_of(_functions(self.frozen), self.tail_index)

    def _form(self) -> Form:
        return self._twin._form() if self._twin else self._tabulated

    def mean(self) -> float:
        if self._twin:
            return self._twin.mean()
        if self.tail_index <= 1 and self.frozen.support()[0] > -math.inf:
            return math.inf
        return float(self.frozen.mean())

    @property
    def _reach(self) -> float:
        unlimited = self._twin or math.isfinite(self.frozen.support()[1])
        return math.inf if unlimited else float(self._tabulated.table[-1, 1])

    @property
    def tail_index(self) -> float:
        if self._twin:
            return self._twin.tail_index
        if self.name not in _TAIL_INDICES:
            return math.inf
        shapes = (self.parameters[name] for name in _shape_names(self.frozen.dist))
        return float(_TAIL_INDICES[self.name](*shapes))


def frozen_twin(value: Any) -> Any:
    """The classic frozen law that equals one of scipy's newer objects. Anything else is given back."""
    from scipy import stats

    if not hasattr(value, "iccdf"):
        return value
    if isinstance(value, stats.Normal):
        return stats.norm(value.mean(), value.standard_deviation())
    if isinstance(value, stats.Uniform):
        return stats.uniform(value.a, value.b - value.a)
    if hasattr(stats, "Binomial") and isinstance(value, stats.Binomial):
        return stats.binom(value.n, value.p)
    # make_distribution borrows the classic family's methods. If that changes, probing takes over.
    for method in ("_pdf_formula", "_pmf_formula"):
        family = getattr(getattr(type(value), method, None), "__self__", None)
        if isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return family(*(getattr(value, name) for name in _shape_names(family)))
    return value


def _from_frozen(frozen: Any) -> Distribution:
    family = frozen.dist
    if hasattr(family, "pdf"):
        if _is_built_in(family):
            return ScipyDistribution(frozen)
        _check_parameters(frozen)
        return learnt(_functions(frozen), may_jump=_overrides(family, "_cdf", "_sf"))
    given = parameters_of(frozen)
    if hasattr(family, "xk"):
        return Empirical(family.xk + given.get("loc", 0), family.pk)
    if np.size(frozen.support()) != 2 or np.isnan(frozen.support()).any():
        raise InputError(f"scipy.stats.{family.name} needs valid single numbers, not {given}")
    if _is_built_in(family) and not any(np.ndim(value) for value in given.values()):
        return ScipyDiscrete(family.name, [given[name] for name in _shape_names(family)], given.get("loc", 0))
    return enumerated(f"scipy.stats.{family.name}", frozen.pmf, frozen.median(), *frozen.support())


def _from_newer(law: Any) -> Distribution:
    if hasattr(law, "components"):
        return Mixture(list(law.components), law.weights)
    name, support = " ".join(str(law).split()), law.support()
    if np.size(support) != 2 or np.isnan(support).any():
        raise InputError(f"{name} needs valid single numbers as its parameters")
    low, high = map(float, support)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__):
        return enumerated(name, law.pmf, float(law.median()), low, high)
    return learnt(Functions(name, low, high, law.cdf, law.ccdf, law.logpdf, law.icdf, True), may_jump=False)


@as_law.register(object)
def _from_scipy(value: Any, field: str) -> Distribution:
    classic = hasattr(getattr(value, "dist", None), "ppf")
    needs_no_shapes = getattr(value, "numargs", None) == 0 and hasattr(value, "freeze")
    if isinstance(value, type) or not (classic or needs_no_shapes or hasattr(value, "iccdf")):
        raise InputError(
            f"{field} must be a distribution, such as netrisk.Lomax(2.5, 100) "
            f"or one from scipy.stats with its parameters, not {checks.shown(value)}"
        )
    if value not in _CONVERTED:
        law = value.freeze() if needs_no_shapes else frozen_twin(value)
        with located(field):
            converted = _from_newer(law) if hasattr(law, "iccdf") else _from_frozen(law)
        if isinstance(converted, ScipyDistribution):  # It is quick to make, and would keep its key alive.
            return converted
        _CONVERTED[value] = converted
    return _CONVERTED[value]


def as_distribution(field: str, value: Any, *, signed: bool = True) -> Distribution:
    """One of netrisk's distributions or scipy's; with ``signed=False``, one that is never negative."""
    law = as_law(value, field)
    if not signed and (law.frozen if isinstance(law, ScipyDistribution) else law).support()[0] < 0:
        raise InputError(f"{field} must never be negative, but {law} can be")
    return law
