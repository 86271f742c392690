"""Probabilities along a range: of reserves, of thresholds, or of a tail index."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses import asymptotics
from netrisk.analyses.default_risk import Job
from netrisk.engine.estimate import Estimate, announce
from netrisk.engine.options import Rng, options
from netrisk.engine.table import Table, table
from netrisk.market.layout import Layout, Target
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Curve:
    """A probability at each of several points. ``exponent`` is the IP's, or NaN where there is none."""

    points: tuple[float, ...]
    probabilities: tuple[Estimate, ...]
    exponent: float = math.nan
    _title: str = "Tail probability"
    _axis: str = "threshold"

    @property
    def table(self) -> Table:
        return table((self._axis, "probability"), zip(self.points, self.probabilities, strict=True))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the probabilities on a log scale with their 95% intervals, and the IP's slope if
        there is one.
        """
        return upward("plots.curves").probabilities(self, ax)

    def __repr__(self) -> str:
        return str(self.table)


def _points(field: str, given: Iterable[float], above: float | None = None) -> tuple[float, ...]:
    points = tuple(
        sorted(checks.number(f"each of {field}", x, above=above) for x in checks.array(field, given, 1))
    )
    if not points:
        raise InputError(f"{field} is empty")
    return points


def default_curve(
    network: Network,
    target: Target,
    scales: Iterable[float] = (0.5, 1, 2, 4, 8, 16),
    *,
    companies: Target | None = None,
    at_least: int | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Curve:
    """Estimate the target's default probability with the reserves multiplied by each scale.

    With ``companies``, only their reserves change. The IP's slope does not apply then.
    """
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    goal, points = layout.goal(target, at_least), _points("scales", scales, 0)
    moved = layout.members(layout.names if companies is None else companies, "list of companies")
    powers = np.isin(np.arange(len(layout.names)), moved)
    jobs = (Job(layout.with_reserves(b**powers * layout.market.reserves), goal, method) for b in points)
    found = tuple(job.run(settings.then(k)).probability for k, job in enumerate(jobs))
    announce(*(warning for estimate in found for warning in estimate.warnings))
    exponent = asymptotics.solve(layout, goal, most=1).exponent if powers.all() else math.nan
    axis = "multiple of the reserves" if powers.all() else "multiple of the chosen reserves"
    return Curve(points, found, exponent, f"Failure of {layout.describe(goal)} against capital", axis)


def tail_curve(estimator: Callable[[float], Estimate], thresholds: Iterable[float]) -> Curve:
    """Call an estimator at each threshold, as in ``tail_curve(lambda x: sum_tail(terms, x), [10, 100])``."""
    points = _points("thresholds", thresholds)
    found = tuple(map(estimator, points))
    if not all(isinstance(estimate, Estimate) for estimate in found):
        raise InputError("estimator must return an Estimate")
    return Curve(points, found)
