"""The probability of any event on a path, and paths drawn given it."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.engine.opinion import seconded
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import FEWEST_SAMPLES, Sampler, run
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.processes import Jumps, Process
from netrisk.models.seam import upward
from netrisk.problems.jumps._paths import Jumped
from netrisk.problems.jumps.events import Event, Function
from netrisk.problems.jumps.passage import Passage, PassageSampler, tuned_passage
from netrisk.problems.jumps.published import Published
from netrisk.problems.jumps.sampler import plain_grid
from netrisk.problems.jumps.tuned import Focus, Tuned, tuned
from netrisk.problems.mixing import (
    PLAIN,
    for_second_opinion,
    opinion_of,
    plain_is_affordable,
    plain_is_quicker,
)
from netrisk.results.estimate import Estimate, beyond_reach, delivered

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = ("auto", "published", "crude")

# Each tuned sampler's typical costs: the pilot's samples, one sample's variance over the squared
# probability, and the draws that a sample costs beyond its steps.
_PASSAGE_COSTS = 6_000, 5.0, 200.0
_SLICED_COSTS = 25_000, 10.0, 1_000.0
_PLAIN_OVERHEAD = 50.0
_TUNING_DRAWS = 1e7  # a pilot's fixed cost in numpy
_SHOWN_JUMPS = 250_000  # Of very long paths, fewer are kept.


class Path(NamedTuple):
    times: Array
    values: Array  # [time, coordinate]


@dataclass(frozen=True, repr=False, eq=False)
class PathEstimate(Estimate):
    """A probability, with a few paths drawn given the event.

    Attributes
    ----------
    paths
        The paths.
    likeliest
        The one of them whose big jumps are the most probable, with its ordinary jumps smoothed into a drift.
    """

    paths: tuple[Path, ...] = ()
    likeliest: Path | None = None
    _event: Event = Event()

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the paths beside the likeliest one."""
        if self.likeliest is None:
            raise InputError(f"there is no path to draw: {self}")
        return upward("plots.paths").given_event(
            self.paths, self.likeliest, self._event.label, self._event.marks, ax
        )


def without_paths(estimate: Estimate) -> PathEstimate:
    return PathEstimate(**vars(estimate))


def _skeleton(process: Process, jumped: Jumped) -> float:
    """Smooth all but the big jumps into a drift, and return how rare those are.

    A jump is big if a plain path seldom has one as far out, up or down.
    """
    total = 0.0
    for i, (start, stop) in enumerate(itertools.pairwise(jumped.starts)):
        hazards, sizes = jumped.hazards[start:stop], jumped.sizes[start:stop]
        down = -np.log(-np.expm1(-hazards)) * (process.laws[i].support()[0] == -np.inf)
        rarity = np.maximum(hazards, down) - np.log1p(process.rates[i] * process.horizon)
        if (rarity < 1).any():
            sizes[rarity < 1] = sizes[rarity < 1].mean()
        total += rarity[rarity >= 1].sum()
    return float(total)


def _plain(process: Process, event: Event) -> Tuned:
    grid = plain_grid(process)
    return Tuned(grid, event, grid.nominal[None], np.ones(1))


def _tuned_work(plain: Tuned, passage: Passage | None, settings: Options) -> float:
    """Roughly the cost of a tuned run, in plain samples."""
    pilot, variance, overhead = _SLICED_COSTS if passage is None else _PASSAGE_COSTS
    samples = pilot + max(variance / (settings.rel_error or 1) ** 2, FEWEST_SAMPLES)
    return (samples * (1.5 * plain.cost + overhead) + _TUNING_DRAWS) / (plain.cost + _PLAIN_OVERHEAD)


def _with_paths(
    estimate: Estimate, process: Process, event: Event, sampler: Any, kept: list[Any]
) -> PathEstimate:
    paths, likeliest, least, tables = [], None, math.inf, sampler.tables
    for one in kept[: max(int(_SHOWN_JUMPS / (process.rates.sum() * process.horizon)), 1)]:
        jumped = sampler.jumps_of(one)
        paths.append(Path(*event.shown(tables, jumped)))
        if (rarity := _skeleton(process, jumped)) < least or likeliest is None:
            likeliest, least = Path(*event.shown(tables, jumped)), rarity
    return replace(without_paths(estimate), paths=tuple(paths), likeliest=likeliest, _event=event)


def estimate_event(
    process: Process,
    event: Event,
    alternatives: list[list[Jumps]],
    method: str,
    tuning: Mapping[str, Any],
    settings: Options,
    *,
    ordered: bool = False,
    passage: Passage | None = None,
    focus: Focus | None = None,
    second_opinion: bool = False,
) -> PathEstimate:
    """Run a method on an event. If it is a ``passage``, "auto" steers each path only until it has passed."""

    def steered(settings: Options) -> Sampler:
        if passage is None:
            return tuned(process, event, alternatives, settings, focus)
        return tuned_passage(passage, settings)

    plain = _plain(process, event)
    sampler: Sampler = plain
    if method == "published":
        nominal = checks.number("w", tuning.get("w", 0.05), above=0, below=1)
        sampler = Published(process, event, alternatives, nominal, ordered)
    elif method == "auto":
        if plain_is_quicker(plain, settings, _tuned_work(plain, passage, settings)):
            method = PLAIN
        else:
            sampler = steered(settings)
    state = run(sampler, settings)
    estimate = state.probability(method)
    estimate = estimate._warned(*beyond_reach(process.laws, estimate.value))
    if isinstance(sampler, Published) and estimate.value * estimate.samples * sampler.nominal < 10:
        # The published estimator practically never samples paths with too few big jumps.
        check = replace(settings.then(2), max_samples=None)
        other = run(steered(check), check.pilot(100, 16_384)).tally.average()
        if other.value - estimate.value > 4 * np.hypot(other.std_error, estimate.std_error):
            missed = f"a short run of 'auto' gives {other}, so the stated sizes miss part of the event"
            estimate = estimate._warned(missed)
    if second_opinion:
        settings = for_second_opinion(settings)
        if not isinstance(sampler, PassageSampler):
            second = opinion_of(steered(settings), settings, "auto")
        elif plain_is_affordable(plain, estimate.value, settings):
            second = opinion_of(plain, settings, "crude")
        else:
            second = opinion_of(
                tuned(process, event, alternatives, settings, focus), settings, "slices of time"
            )
        estimate = seconded(estimate, second)
    return _with_paths(estimate, process, event, sampler, state.extras)


def _alternatives(jumps: Any, process: Process) -> list[list[Jumps]]:
    given = list(jumps) if isinstance(jumps, Iterable) else [jumps]
    nested = [given] if all(isinstance(entry, Jumps) for entry in given) else given
    for alternative in nested:
        if (
            not isinstance(alternative, list | tuple)
            or not alternative
            or not all(isinstance(n, Jumps) for n in alternative)
        ):
            raise InputError(
                "jumps must be a netrisk.Jumps, a list of them that are all needed, or a list of such lists"
            )
        for need in alternative:
            checks.whole("a jump's coordinate", need.coordinate, most=len(process.laws) - 1)
    checks.whole("the number of alternatives", len(nested), most=64)
    return [list(alternative) for alternative in nested]


def path_probability(
    process: Process,
    event: Callable[..., bool],
    jumps: Any,
    *,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PathEstimate:
    """Estimate the probability of an event on the path of a ``RandomWalk`` or a ``CompoundPoisson``.

    Parameters
    ----------
    process
        The walk or the process.
    event
        A function of the path that returns True or False. One compiled with ``numba.njit`` is fast.
    jumps
        The ``Jumps`` that the event needs: one, a list that are all needed, or a list of such lists
        if it can happen in several ways.
    method, tuning
        "auto" samples plainly if the event is common. Otherwise it starts from the stated sizes, and
        from exponential tilts that go as far, and tunes them. "published" conditions on the sizes as
        they are, with ``tuning={"w": ...}`` the share of plain samples. "crude" ignores them.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares. The budgets cover the pilot.

    Returns
    -------
    PathEstimate

    Raises
    ------
    InputError
        If the event does not take a path or return True or False, or the jumps are ill formed.

    See Also
    --------
    ruin_probability, surplus_ruin_probability, barrier_probability

    Examples
    --------
    >>> import netrisk as nr
    >>> walk = nr.RandomWalk(nr.StudentT(3), 50)
    >>> needs = [nr.Jumps(500), nr.Jumps(-500)]
    >>> found = nr.path_probability(walk, lambda s: s.max() > 1e3 and s[-1] < 0, needs, rel_error=0.05, rng=1)
    >>> 5e-16 < found.value < 1.5e-15
    True
    """
    if not isinstance(process, Process):
        raise InputError(
            f"process must be a netrisk.RandomWalk or CompoundPoisson, not {type(process).__name__}"
        )
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    tuning = checks.tuning(checks.choice("method", method, METHODS), tuning, ["w"] * (method == "published"))
    function = Function(event, process._flat)
    function.check(process)
    estimate = estimate_event(process, function, _alternatives(jumps, process), method, tuning, settings)
    return delivered(estimate, settings.seed)
