"""The options that every estimator shares, checked in one place."""

import numbers
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from netrisk.engine.budget import PILOT_SHARE, Budget
from netrisk.models import checks
from netrisk.models.errors import InputError

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

SHARED = ("samples", "rel_error", "max_samples", "max_seconds", "rng", "workers", "executor", "progress")
"""Every estimator takes these by keyword, each None by default, and also ``method="auto"``."""

DEFAULT_REL_ERROR = 0.01
DEFAULT_MAX_SAMPLES = 100_000_000
DEFAULT_MAX_SECONDS = 600.0


@dataclass(frozen=True)
class Options:
    seed: int
    workers: int
    samples: int | None = None
    rel_error: float | None = None
    max_samples: int | None = None
    max_seconds: float | None = None
    executor: Any = None
    checkpoint: Path | None = None
    progress: bool | None = None
    stage: tuple[int, ...] = ()  # Runs with one seed and different stages are independent.
    budget: Budget = field(default_factory=Budget, compare=False)
    is_pilot: bool = False

    def key(self, batch: int) -> int:
        """The key of a batch's streams."""
        words = np.random.SeedSequence(self.seed, spawn_key=(len(self.stage), *self.stage, batch))
        return int(words.generate_state(1, np.uint64).view(np.int64)[0])

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(abs(self.key(2**32 - 1)))

    def then(self, *stage: int) -> "Options":
        """The same options for an independent estimate, which shares the clock and counts its own samples."""
        return replace(self, stage=self.stage + stage, budget=Budget(self.budget.began))

    def later(self) -> "Options":
        """The same options for a question that is asked after the job, with a budget of its own.

        The executor may have been shut down by then, and this machine's threads stand in for it.
        """
        fresh = replace(self, budget=Budget())
        if self.executor is None or _is_open(self.executor):
            return fresh
        return replace(fresh, executor=None, workers=min(self.workers, _cores(None)))

    def pilot(self, step: int, samples: int) -> "Options":
        """Options for a run of a fixed size that is independent of the main run and shares its budget.

        It stops early, after at least one batch, once ``pilot_spent`` holds.
        """
        return replace(
            self,
            samples=samples,
            rel_error=None,
            checkpoint=None,
            stage=(*self.stage, 2**20 + step),
            is_pilot=True,
        )

    @property
    def pilot_spent(self) -> bool:
        """Whether the pilots have used their share of the budget. A pilot's loop tests this every round."""
        if self.max_samples is not None and self.budget.pilot_samples >= PILOT_SHARE * self.max_samples:
            return True
        return self.budget.seconds > PILOT_SHARE * (self.max_seconds or DEFAULT_MAX_SECONDS)

    @property
    def deadline(self) -> float | None:
        """When ``max_seconds`` is spent, as a time of ``time.monotonic``."""
        return None if self.max_seconds is None else self.budget.began + self.max_seconds

    @property
    def most_samples(self) -> int:
        """The size at which a run stops: ``samples``, or what the pilots have left of ``max_samples``."""
        if self.max_samples is None:
            return self.samples or DEFAULT_MAX_SAMPLES
        if self.is_pilot:
            left = int(PILOT_SHARE * self.max_samples) - self.budget.pilot_samples
            return max(min(self.samples or left, left), 1)
        return max(self.max_samples - self.budget.pilot_samples, 1)


def options(
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    default_error: float = DEFAULT_REL_ERROR,
) -> Options:
    """Check the options. With neither ``samples`` nor ``rel_error``, a run goes on to ``default_error``."""
    if progress is not None and not isinstance(progress, bool | np.bool_ | int):
        raise InputError(f"progress must be True, False or None, not {checks.shown(progress)}")
    if samples is not None and (rel_error is not None or max_samples is not None):
        raise InputError("give samples for a run of fixed size, or rel_error and max_samples, but not both")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    if samples is None:
        rel_error = default_error if rel_error is None else rel_error
    return Options(
        seed=seed_of(rng),
        workers=_cores(executor) if workers is None else checks.whole("workers", workers, least=1, most=4096),
        samples=None if samples is None else checks.whole("samples", samples, least=1),
        rel_error=None if rel_error is None else checks.number("rel_error", rel_error, above=0, below=1),
        max_samples=None if max_samples is None else checks.whole("max_samples", max_samples, least=1),
        max_seconds=None if max_seconds is None else checks.number("max_seconds", max_seconds, above=0),
        executor=executor,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        progress=progress,
    )


def seed_of(rng: Rng) -> int:
    """A whole number that reproduces the run when it is passed as ``rng``."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(f"rng must be a whole number from 0 up, a numpy Generator or None, not {rng!r}")


def _is_open(executor: Any) -> bool:
    if hasattr(executor, "scatter"):
        return bool(executor.status == "running")
    try:
        executor.submit(int).cancel()
    except RuntimeError:
        return False
    return True


def _cores(executor: Any) -> int:
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
