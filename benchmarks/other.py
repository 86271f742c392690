"""Credit, walks, a surplus and queues: python -m benchmarks.other [PART...]"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import generated
from benchmarks.common import main, show, timed
from benchmarks.crude import too_slow

REL_ERROR = 0.03


class Judged(NamedTuple):
    gaps: np.ndarray  # for each seed
    warned: np.ndarray
    seconds: float  # the median
    slow: bool


def _judged(problem: generated.Problem, seeds: range) -> Judged:
    ask = partial(problem.ask, rel_error=REL_ERROR, workers=1)
    ask(rng=0, max_samples=100)  # Loading compiled code is not part of a run.
    runs, seconds = zip(*(timed(partial(ask, rng=seed, max_seconds=60)) for seed in seeds), strict=True)
    errors = np.array([math.hypot(run.std_error, problem.error * problem.truth) or 1 for run in runs])
    return Judged(
        gaps=np.abs(np.array([run.value for run in runs]) - problem.truth) / errors,
        warned=np.array([bool(run.warnings) for run in runs]),
        seconds=float(np.median(seconds)),
        slow=too_slow(partial(ask, rng=seeds[np.argmax(seconds)]), max(seconds)),
    )


def _half(half: int, seeds: int) -> None:
    rows, everything, faults = [], [], []
    for family in generated.FAMILIES:
        for k in range(generated.EACH):
            first = seeds * len(everything)
            one = _judged(generated.problem(family, half, k), range(first, first + seeds))
            everything.append(one)
            if not one.gaps.max() <= 4 or one.warned.any() or one.slow:
                faults.append((family.__name__, k, one.gaps.max(), one.warned.sum(), one.seconds, one.slow))
        rows.append(_row(family.__name__, everything[-generated.EACH :]))
    show(
        f"{len(everything)} generated problems, {seeds} seeds each, to {REL_ERROR:.0%}",
        "family|runs|silently over 4 errors|warned|largest gap|within 1.96, %|median seconds|"
        "slowest problem's seconds|too slow beside crude",
        [*rows, _row("all", everything)],
    )
    show("Problems with a fault", "family|number|largest gap|warned|seconds|too slow", faults)


def _row(name: str, judged: list[Judged]) -> tuple[object, ...]:
    gaps, warned, seconds, slow = (np.hstack(column) for column in zip(*judged, strict=True))
    sampled = gaps[gaps > 0.01]  # Exact answers would flatter the coverage.
    covered = 100 * np.mean(sampled < 1.96) if len(sampled) else None
    silent = int(np.sum(~(gaps <= 4) & ~warned))
    return (
        name,
        len(gaps),
        silent,
        int(warned.sum()),
        gaps.max(),
        covered,
        np.median(seconds),
        seconds.max(),
        int(slow.sum()),
    )


def tuning() -> None:
    _half(0, seeds=3)


def held_out() -> None:
    _half(1, seeds=5)


if __name__ == "__main__":
    main(held_out, tuning)
