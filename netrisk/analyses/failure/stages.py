"""Spread one budget, and one progress bar, over a job that takes several runs."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from netrisk.engine.budget import Budget
from netrisk.engine.options import Options
from netrisk.engine.progress import progress_bar
from netrisk.engine.run import Run, Sampler, run
from netrisk.engine.tally import PROBABILITY
from netrisk.results.estimate import Estimate

T = TypeVar("T")
R = TypeVar("R")

SPENT, INTERRUPTED = "the budget was spent", "the run was interrupted"
_LEAST_SECONDS = 1e-3  # A stage that starts late still takes one batch.


@dataclass(frozen=True, repr=False)
class _Missing(Estimate):
    """It prints as what it is, and not as a run with no hits."""

    def __str__(self) -> str:
        return "not estimated"


class Stages:
    """Hands out options for independent runs, each with a share of what is left of the job's budget.

    Attributes
    ----------
    ending
        Why ``each`` left stages out, or an empty string.
    """

    def __init__(self, settings: Options) -> None:
        self.settings, self.ending = settings, ""
        self._number, self._sampled = 0, settings.budget.pilot_samples

    @property
    def left(self) -> float:
        """The fraction of the budget that is left, in time or in samples, whichever is less."""
        settings, used = self.settings, 0.0
        if settings.max_seconds is not None:
            used = settings.budget.seconds / settings.max_seconds
        if settings.max_samples is not None:
            used = max(used, self._sampled / settings.max_samples)
        return max(1 - used, 0.0)

    @contextmanager
    def stage(self, share: float = 1.0) -> Iterator[Options]:
        """Options for one run and its pilots, which may take a share of what is left."""
        whole, budget = self.settings, Budget()
        self._number += 1
        settings = replace(whole.then(self._number), budget=budget)
        if whole.deadline is not None:
            seconds = share * (whole.deadline - time.monotonic())
            settings = replace(settings, max_seconds=max(seconds, _LEAST_SECONDS))
        if whole.max_samples is not None:
            settings = replace(settings, max_samples=max(int(share * (whole.max_samples - self._sampled)), 1))
        try:
            yield settings
        finally:
            self._sampled += budget.pilot_samples

    def run(self, sampler: Sampler, settings: Options) -> Run:
        """A stage's main run, which counts against the job's ``max_samples``."""
        state = run(sampler, settings)
        self._sampled += state.tally.count
        return state

    def each(
        self, items: Sequence[T], task: Callable[[T, Options], R], unit: str, share: float = 1.0
    ) -> list[R]:
        """``task(item, options)`` for the items in turn, with equal parts of a share of what is left.

        The list is short if the budget runs out or Ctrl-C is pressed. Ctrl-C in the job's first stage
        is raised, as there is nothing to return.
        """
        found: list[R] = []
        is_first = not self._number
        with progress_bar(self.settings, len(items), None, f" {unit}") as bar:
            for done, item in enumerate(items):
                if not self.left and (found or not is_first):
                    self.ending = self.ending or SPENT
                if self.ending:
                    break
                before = 1 - share * done / len(items)
                try:
                    with self.stage(share / len(items) / before) as settings:
                        found.append(task(item, settings))
                except KeyboardInterrupt:
                    if is_first and not found:
                        raise
                    self.ending = INTERRUPTED
                bar.update()
        return found

    def missing(self, method: str) -> Estimate:
        """What stands for the estimate of a stage that was left out."""
        warning = f"{self.ending} before this was estimated"
        return _Missing(float("nan"), float("nan"), 0, method, warnings=(warning,), _range=PROBABILITY)
