"""The probability of any event on a path, and paths drawn given it."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netrisk.engine.estimate import Estimate, announce, beyond_reach
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import run
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.processes import Jumps, Process
from netrisk.models.seam import upward
from netrisk.problems.jumps._paths import Jumped
from netrisk.problems.jumps.events import Event, Function
from netrisk.problems.jumps.published import Published
from netrisk.problems.jumps.sampler import Grid, JumpSampler
from netrisk.problems.jumps.tuned import Tuned, tuned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = ("auto", "published", "crude")


class Path(NamedTuple):
    times: Array
    values: Array  # [time, coordinate]


@dataclass(frozen=True, repr=False, eq=False)
class PathEstimate(Estimate):
    """A probability, with a few paths drawn given the event.

    ``likeliest`` is the one of them whose big jumps are the most probable, with its ordinary jumps
    smoothed into a drift.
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


def estimate_event(
    process: Process,
    event: Event,
    alternatives: list[list[Jumps]],
    method: str,
    tuning: Mapping[str, Any],
    settings: Options,
    ordered: bool = False,
) -> PathEstimate:
    sampler: JumpSampler
    if method == "auto":
        sampler = tuned(process, event, alternatives, settings)
    elif method == "published":
        sampler = Published(
            process, event, alternatives, checks.number("w", tuning.get("w", 0.05), above=0, below=1), ordered
        )
    else:
        grid = Grid(process, [np.array([0, np.inf])] * len(process.laws), 1)
        sampler = Tuned(grid, event, grid.nominal[None], np.ones(1))
    state = run(sampler, settings)
    estimate = state.probability(method)
    estimate = estimate._warned(*beyond_reach(process.laws, estimate.value))
    if isinstance(sampler, Published) and estimate.value * estimate.samples * sampler.nominal < 10:
        estimate = estimate._warned(*_lost(process, event, alternatives, settings, estimate))
    paths, skeletons = [], []
    for kept in state.extras:
        jumped = sampler.jumps_of(kept)
        paths.append(Path(*event.shown(sampler.tables, jumped)))
        skeletons.append((_skeleton(process, jumped), Path(*event.shown(sampler.tables, jumped))))
    likeliest = min(skeletons, key=lambda pair: pair[0])[1] if skeletons else None
    return replace(without_paths(estimate), paths=tuple(paths), likeliest=likeliest, _event=event)


def _lost(
    process: Process, event: Event, alternatives: list[list[Jumps]], settings: Options, estimate: Estimate
) -> list[str]:
    """The published estimator practically never samples paths with too few big jumps.

    A short run of "auto" does.
    """
    other = run(tuned(process, event, alternatives, settings), settings.pilot(100, 16_384)).tally.average()
    if other.value - estimate.value > 4 * np.hypot(other.std_error, estimate.std_error):
        return [f"a short run of 'auto' gives {other}, so the stated sizes miss part of the event"]
    return []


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
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> PathEstimate:
    """Estimate the probability of an event on the path of a ``RandomWalk`` or a ``CompoundPoisson``.

    Parameters
    ----------
    event
        A function of the path that returns True or False. One compiled with ``numba.njit`` is fast.
    jumps
        The ``Jumps`` that the event needs: one, a list that are all needed, or a list of such lists
        if it can happen in several ways.
    method
        "auto" starts from the stated sizes and tunes them. "published" conditions on them as they
        are, with ``tuning={"w": ...}`` the share of plain samples. "crude" ignores them.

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
    settings = options(samples, rel_error, max_samples, rng, workers, executor)
    tuning = checks.tuning(checks.choice("method", method, METHODS), tuning, ["w"] * (method == "published"))
    function = Function(event, process._flat)
    function.check(process)
    estimate = estimate_event(process, function, _alternatives(jumps, process), method, tuning, settings)
    announce(*estimate.warnings)
    return estimate
