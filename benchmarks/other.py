"""Credit, walks, a surplus and queues: python -m benchmarks.other [PART...]"""

import math
from functools import partial

import numpy as np

import netrisk as nr
from benchmarks import generated
from benchmarks.common import cv, main, show, timed
from tests import reference
from tests.reference import VALUES, gap_to

SEEDS = 16
REL_ERROR = 0.03
PATIENCE = 1.0
"""Plain sampling is stopped after so many seconds, unless "auto" itself is too slow to be judged by then."""


def _judged(problem: generated.Problem) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Each seed's gap and whether it warned; the slowest run; and that run's time over the allowance."""
    ask = partial(problem.ask, rel_error=REL_ERROR, workers=1)
    ask(rng=SEEDS, max_samples=100)  # Loading compiled code is not part of a run.
    runs, seconds = zip(
        *(timed(partial(ask, rng=seed, max_seconds=60)) for seed in range(SEEDS)), strict=True
    )
    errors = np.array([math.hypot(run.std_error, problem.error * problem.truth) or 1 for run in runs])
    gaps = np.abs(np.array([run.value for run in runs]) - problem.truth) / errors
    slowest, crude = max(seconds), 0.0
    if slowest > 0.2:
        limit = max(PATIENCE, 4 * slowest)
        crude = timed(partial(ask, method="crude", rng=int(np.argmax(seconds)), max_seconds=limit))[1]
    return (
        gaps,
        np.array([bool(run.warnings) for run in runs]),
        float(np.median(seconds)),
        slowest / (1.5 * crude + 0.2),
    )


def _half(half: int) -> None:
    rows, everything = [], []
    for family in generated.FAMILIES:
        judged = [_judged(generated.problem(family, half, k)) for k in range(generated.EACH)]
        everything += judged
        rows.append(_row(family.__name__, judged))
    show(
        f"{len(everything)} generated problems, {SEEDS} seeds each, to {REL_ERROR:.0%}",
        "family|runs|silently over 4 errors|warned|largest gap|within 1.96, %|median seconds|"
        "slowest problem's seconds|too slow beside crude",
        [*rows, _row("all", everything)],
    )


def _row(name: str, judged: list[tuple[np.ndarray, np.ndarray, float, float]]) -> tuple[object, ...]:
    gaps, warned, seconds, slowness = (np.hstack(column) for column in zip(*judged, strict=True))
    sampled = gaps[gaps > 0.01]  # Exact answers would flatter the coverage.
    covered = 100 * np.mean(sampled < 1.96) if len(sampled) else None
    silent = int(np.sum(~(gaps <= 4) & ~warned))
    slow = int(np.sum(slowness > 1))
    return (
        name,
        len(gaps),
        silent,
        int(warned.sum()),
        gaps.max(),
        covered,
        np.median(seconds),
        seconds.max(),
        slow,
    )


def tuning() -> None:
    _half(0)


def held_out() -> None:
    _half(1)


def references() -> None:
    kinds = {
        "t_factor_portfolio": (nr.credit_tail, reference.credit_problem),
        "jackson": (nr.overflow_probability, reference.jackson_problem),
        "ruin_reinsurance": (nr.ruin_probability, reference.ruin_problem),
        "barrier": (nr.barrier_probability, reference.barrier_problem),
        "fluid_network": (nr.fluid_overflow_probability, reference.fluid_problem),
    }
    rows = []
    for kind, (estimator, problem) in kinds.items():
        names = reference.rows(kind)
        runs = [estimator(*problem(name), rel_error=0.02, rng=1, workers=1) for name in names]
        cvs, gaps = list(map(cv, runs)), list(map(gap_to, runs, names))
        plain = sum("plain" in run.method for run in runs)
        rows.append(
            (
                kind,
                len(names),
                min(VALUES[name]["value"] for name in names),
                min(cvs),
                max(cvs),
                plain,
                max(gaps),
            )
        )
    show(
        "Every reference row to 2%",
        "family|rows|least probability|least CV|largest CV|sampled plainly|largest gap",
        rows,
    )


if __name__ == "__main__":
    main(held_out, tuning, references)
