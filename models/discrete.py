"""scipy's discrete laws, as atoms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.composite import Empirical
from netrisk.models.errors import InputError
from netrisk.models.law import Distribution, Form, Parts
from netrisk.models.parametric import Exponential, Pareto
from netrisk.models.tabulation import quietly

WIDEST = 2**17
"""A discrete law is followed this far on each side of its median. Beyond, its tail is made continuous."""

_NEGLIGIBLE = 1e-300
_TOTAL_TOLERANCE = 1e-6


def enumerated(name: str, pmf: Callable[[Array], Array], median: float, low: float, high: float) -> Empirical:
    """The law on the points of ``median`` + whole numbers between ``low`` and ``high``."""
    width = 32
    while True:
        values = median + np.arange(-width, width + 1)
        values = values[(values >= low) & (values <= high)]
        with quietly():
            chances = np.nan_to_num(pmf(values))
        more_below = values[0] > low and chances[: width // 2].max() > _NEGLIGIBLE
        more_above = values[-1] < high and chances[-width // 2 :].max() > _NEGLIGIBLE
        if width >= WIDEST or not (more_below or more_above):
            break
        width *= 4
    tail = None
    if more_above and math.isinf(high) and _NEGLIGIBLE < chances[-1] < chances[-2]:
        tail, rest = _continued(values, chances)
        values, chances = np.r_[values, values[-1] + 1], np.r_[chances, rest]
    if not abs(chances.sum() - 1) < _TOTAL_TOLERANCE:
        raise InputError(
            f"{name} is spread over more than {2 * WIDEST:,} values; give a continuous law in its place"
        )
    return Empirical(values[chances > 0], chances[chances > 0], tail)


def _continued(values: Array, chances: Array) -> tuple[Distribution, float]:
    """The power law, or else the exponential one, that goes on from the last atoms, and its chance."""
    with quietly():
        powers = -np.diff(np.log(chances)) / np.diff(np.log(values))
    start = values[-1] + 0.5
    if powers[-1] > 1 and abs(powers[-WIDEST // 2] / powers[-1] - 1) < 0.01:
        index = float(f"{powers[-1] - 1:.4g}")
        return Pareto(index, start), chances[-1] * values[-1] / index * (values[-1] / start) ** index
    ratio = chances[-1] / chances[-2]
    return Exponential(-1 / math.log(ratio), start), chances[-1] * ratio / (1 - ratio)


@dataclass(frozen=True, repr=False)
class ScipyDiscrete(Distribution):
    """A discrete law of ``scipy.stats``, by its name and its shapes in scipy's order."""

    scipy_name: str
    shapes: Sequence[float]
    loc: float = 0.0
    family = "scipy_discrete"

    def __post_init__(self) -> None:
        from scipy import stats

        known = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_discrete)]
        law = getattr(stats, checks.choice("discrete scipy.stats distribution", self.scipy_name, known))
        shapes = tuple(checks.array("shapes", self.shapes, 1).tolist())
        checks.assign(self, shapes=shapes, loc=checks.number("loc", self.loc))
        if len(shapes) != law.numargs or np.isnan(law.support(*shapes)).any():
            raise InputError(f"scipy.stats.{self.scipy_name} needs valid {law.shapes}, not {shapes}")

    def __repr__(self) -> str:
        given = [f"{shape:g}" for shape in self.shapes] + ([f"loc={self.loc:g}"] if self.loc else [])
        return f"scipy.stats.{self.scipy_name}({', '.join(given)})"

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        return getattr(stats, self.scipy_name)(*(x if x % 1 else int(x) for x in self.shapes))

    @cached_property
    def _atoms(self) -> Empirical:
        law = self._frozen
        low, high = law.support()
        # scipy finds the median of a power law by summing up to it, which may never end.
        centre = low if self.scipy_name in ("zipf", "yulesimon") else law.median()
        return enumerated(
            repr(self),
            lambda x: law.pmf(np.rint(x - self.loc)),
            centre + self.loc,
            low + self.loc,
            high + self.loc,
        )

    def _form(self) -> Form:
        return self._atoms._form()

    @cached_property
    def _parts(self) -> Parts:
        return self._atoms._parts

    def mean(self) -> float:
        return self._atoms.mean()

    @property
    def tail_index(self) -> float:
        return self._atoms.tail_index
