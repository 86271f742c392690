"""Probabilities along a range: of reserves, of thresholds, or of a tail index."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.analyses.failure import asymptotics
from netrisk.analyses.failure.leading_term import leading_term
from netrisk.analyses.failure.stages import Stages
from netrisk.analyses.failure.study import (
    event_in_words,
    failing,
    sample_of,
    with_reserves,
)
from netrisk.analyses.failure.today import Covering
from netrisk.engine.options import DEFAULT_REL_ERROR, Options, Rng, options
from netrisk.engine.run import run
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES, FORMAT_2
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.results.table import Table, table
from netrisk.sampling.mixture import Mixture
from netrisk.simulation.aims import METHODS, mixture_for
from netrisk.simulation.paths import Reader
from netrisk.simulation.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_RARER = 30
"""A mixture serves an event that is at most so many times rarer than its own. Beyond that, a route that
its pilot rightly left out could matter."""
_CHEAP = 50_000  # Samples: about what tuning again would cost.
_TRIAL_SAMPLES, _TRIAL_STEP = 2048, 1000  # The step is apart from those of a tuning's own rounds.


@dataclass(frozen=True, repr=False)
class Curve(Result):
    """A probability at each of several points.

    Attributes
    ----------
    points, probabilities
        In rising order of the points. ``table`` has both.
    exponent
        For very large reserves the probability falls like their power to minus this; see ``asymptotics``.
        It is NaN where there is no such law.
    samples
        For a network, the paths behind each point, or None where none were drawn.
    """

    points: tuple[float, ...]
    probabilities: tuple[Estimate, ...]
    exponent: float = math.nan
    _title: str = "Tail probability"
    _axis: str = "threshold"
    samples: tuple[Sample | None, ...] = field(default=(), kw_only=True, compare=False)
    _question: tuple[Layout, Goal] | None = field(default=None, kw_only=True, compare=False)

    @property
    def table(self) -> Table:
        """A row for each point, with its probability."""
        return table((self._axis, "probability"), zip(self.points, self.probabilities, strict=True))

    @cached_property
    def theory(self) -> Table | None:
        """For a ``default_curve`` over all reserves, what ``asymptotics`` gives at each point; else None.

        ``approximation`` is the limit's leading term. ``cover`` has the sources and the numbers of draws of
        the likeliest cover, and ``cover_chance`` its rough chance. It is worked out when first read or drawn.
        """
        if self._question is None:
            return None
        term = leading_term(*self._question, self.exponent)
        covering, rows = Covering(*self._question, self.exponent, least_scale=self.points[0]), []
        for scale in self.points:
            log_term = term.log_value - self.exponent * math.log(scale)
            rows.append((scale, None if term.reason else math.exp(min(log_term, 0)), *covering.lead(scale)))
        return table((self._axis, "approximation", "cover", "cover_chance"), rows)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the probabilities on a log scale with their 95% intervals, and any ``theory``."""
        return upward("plots.curves").probabilities(self, ax)

    def _parts(self) -> Iterator[object]:
        yield self.table


def _points(field: str, given: Iterable[float], above: float | None = None) -> tuple[float, ...]:
    points = tuple(
        sorted(checks.number(f"each of {field}", x, above=above) for x in checks.array(field, given, 1))
    )
    if not points:
        raise InputError(f"{field} is empty")
    return points


class _Point(NamedTuple):
    probability: Estimate
    sample: Sample | None = None


class _Points:
    """Estimates one goal's probability on a series of layouts, tuning again only where it must.

    A mixture is kept for a rarer event while that is not much rarer, and is cheap to sample with it.
    """

    def __init__(self, goal: Goal, method: str, settings: Options, nested: bool) -> None:
        self.goal, self.method, self.nested = goal, checks.choice("method", method, METHODS), nested
        self.stages = Stages(settings)
        self.mixture: Mixture | None = None
        self.tuned_at = 0.0  # the probability for which the mixture was tuned

    def _serves(self, layout: Layout, mixture: Mixture, settings: Options) -> bool:
        sampler = Reader(layout, mixture, failing(self.goal))
        found = run(sampler, settings.pilot(_TRIAL_STEP, _TRIAL_SAMPLES)).tally.average()
        if found.warnings or found.value * MOST_RARER < self.tuned_at:
            return False
        return found.samples * (found.rel_error / (settings.rel_error or DEFAULT_REL_ERROR)) ** 2 < _CHEAP

    def estimate(self, layout: Layout, settings: Options) -> _Point:
        if reason := why_impossible(layout, self.goal):
            return _Point(exact(0, reason))
        if self.mixture is not None and self._serves(layout, self.mixture, settings):
            mixture = self.mixture
        else:
            mixture = mixture_for(layout, self.goal, self.method, settings, quick=True)
        state = self.stages.run(Reader(layout, mixture, failing(self.goal)), settings)
        found, aim = state.probability(self.method), f"the {event_in_words(layout, self.goal)}"
        if self.nested and self.method == "auto" and mixture is not self.mixture:
            self.mixture, self.tuned_at = mixture, found.value
        sample = sample_of(layout, mixture, state, settings, self.method, aim)
        return _Point(replace(found, value=min(found.value, 1.0)), sample)

    def curve(self, points: tuple[float, ...], layout_at: Callable[[float], Layout]) -> Curve:
        found = self.stages.each(
            points, lambda point, stage: self.estimate(layout_at(point), stage), "points"
        )
        found += [_Point(self.stages.missing(self.method))] * (len(points) - len(found))
        return Curve(points, tuple(p.probability for p in found), samples=tuple(p.sample for p in found))


def curve_along(
    points: tuple[float, ...],
    layout_at: Callable[[float], Layout],
    goal: Goal,
    method: str,
    settings: Options,
) -> Curve:
    """The goal's probability on unrelated layouts, within one budget."""
    return _Points(goal, method, settings, nested=False).curve(points, layout_at)


def _capital_curve(
    layout: Layout,
    goal: Goal,
    method: str,
    scales: Iterable[float],
    companies: Target | None,
    settings: Options,
) -> Curve:
    points, series = _points("scales", scales, 0), _Points(goal, method, settings, nested=True)
    moved = np.zeros(len(layout.names), bool)
    moved[layout.members(layout.names if companies is None else companies, "list of companies")] = True
    reserves, event = layout.market.reserves, event_in_words(layout, goal)
    found = series.curve(points, lambda scale: with_reserves(layout, np.where(moved, scale, 1.0) * reserves))
    found = replace(found, _title=f"{event[0].upper()}{event[1:]} against capital")
    if not moved.all():
        return replace(found, _axis="multiple of the chosen reserves")
    if not layout.terms <= FORMAT_2:  # The theory does not cover it.
        return replace(found, _axis="multiple of the reserves")
    exponent = asymptotics.solve(layout, goal, most=1).exponent
    return replace(found, exponent=exponent, _axis="multiple of the reserves", _question=(layout, goal))


def default_curve(
    network: Network,
    target: Target,
    scales: Iterable[float] = (0.5, 1, 2, 4, 8, 16),
    *,
    companies: Target | None = None,
    at_least: int | None = None,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Curve:
    """Estimate the target's default probability with the reserves multiplied by each scale.

    Parameters
    ----------
    network
        The market.
    target, at_least, ratio
        Who must fail, or be in breach, as for ``default_risk``.
    scales
        Positive numbers. Premiums, treaties and required capital stay as they are.
    companies
        Only their reserves change. The curve then has no ``exponent``.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``samples`` and ``rel_error`` apply to each point.

    Returns
    -------
    Curve
        The points are independent. One that the budget or Ctrl-C left out is NaN, with a warning. Its plot
        also shows the limit's leading term, and the likeliest cover at each point.

    Raises
    ------
    InputError
        If there is no scale, or one is not positive.

    See Also
    --------
    required_reserve, asymptotics

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=100, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> [f"{p.value:.0e}" for p in nr.default_curve(net, "Alder", [0.5, 5], rng=1).probabilities]
    ['4e-04', '4e-06']
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network, ESTATES)
    found = _capital_curve(layout, layout.goal(target, at_least, ratio), method, scales, companies, settings)
    return delivered(found, settings.seed)


def tail_curve(estimator: Callable[[float], Estimate], thresholds: Iterable[float]) -> Curve:
    """Call an estimator at each threshold.

    Parameters
    ----------
    estimator
        A function from a threshold to an ``Estimate``. It brings its own sampling options.
    thresholds
        Numbers, in any order.

    Returns
    -------
    Curve
        With the thresholds in rising order.

    Raises
    ------
    InputError
        If there is no threshold, or the function returns something else.

    See Also
    --------
    default_curve

    Examples
    --------
    >>> import netrisk as nr
    >>> nr.tail_curve(lambda x: nr.sum_tail([nr.Pareto(2)] * 3, x, rng=1), [100, 10]).points
    (10.0, 100.0)
    """
    points = _points("thresholds", thresholds)
    found = tuple(map(estimator, points))
    if not all(isinstance(estimate, Estimate) for estimate in found):
        raise InputError("estimator must return an Estimate")
    return Curve(points, found)
