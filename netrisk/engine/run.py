"""The sampling loop: batches in a fixed order, merged until a stopping rule holds.

Batch sizes and keys depend on the seed alone, and the rule is tested after each batch in order.
So a seed gives the same answer on any number of workers and on any executor.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from netrisk.engine.executors import Stalled, in_order
from netrisk.engine.options import DEFAULT_MAX_SECONDS, Options
from netrisk.engine.progress import progress_bar
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, ReliabilityWarning
from netrisk.results.estimate import Estimate

FEWEST_SAMPLES = 4096
"""A run to ``rel_error`` takes at least this many samples, so that its error bar has settled."""
HOPELESS_SAMPLES = 5_000_000
HOPELESS_SECONDS = 60.0
"""Without a stated budget, a run that has no hit after so many samples or seconds gives up."""

_BATCH_DRAWS = 8_000_000
_SAVE_SECONDS = 10.0
_OVERRUN, _OVERRUN_SECONDS = 1.2, 0.3  # A last batch may take a job so far beyond its time without remark.
_MARGIN = 1.05  # Look again at this multiple of the samples that seem to be needed, so as seldom to miss.
_BLIND_GROWTH, _MOST_GROWTH = 3.0, 8.0  # Of a run between two looks: with no sound error to go by, and ever.


class Batch(NamedTuple):
    values: Array  # one row for each quantity, one column for each sample
    extra: Any = None
    size: int | None = None  # the number of samples, if those whose values are all 0 are left out


class Sampler:
    """What an estimator gives the engine. It must pickle, and be safe to call from many threads."""

    cost: float = 1.0
    """Roughly the number of random draws that a sample is worth. It sizes the batches."""
    fewest: int = FEWEST_SAMPLES
    patience: float = math.inf
    """A run gives up after so many samples that are all 0, whatever its budget."""
    sorts: bool = False
    """Whether ``error`` goes through all the samples so far. It is then asked only when it may be met."""
    may_be_hopeless: bool = True
    """Whether a first column that never varies means that there has been no hit."""
    first_batch: int = 1024
    largest_batch: int = 16_384  # With more, page faults take longer than the cheapest samples do.

    def sample(self, key: int, size: int) -> Batch:
        raise NotImplementedError

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        """The extras to keep once another batch has come in."""
        return extras if extra is None else [*extras, extra]

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        """The estimates that must reach ``rel_error``."""
        return [tally.average()]

    def error(self, state: "Run") -> float:
        """The relative error that must come down to ``rel_error``. It is infinite while it is in doubt."""
        return worst_error(self.watched(state.tally))

    def is_full(self, state: "Run") -> bool:
        """Whether the extras take all the memory that they may."""
        return False


def worst_error(estimates: Iterable[Estimate]) -> float:
    """The largest relative error, or infinity while any estimate cannot be trusted."""
    return max(math.inf if e.warnings or math.isnan(e.rel_error) else e.rel_error for e in estimates)


@dataclass(frozen=True)
class Run:
    """The state of a run after a number of batches."""

    tally: Tally
    batches: int
    extras: list[Any] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    jobs: tuple[tuple[int, int], ...] = ()  # Of a finished run: each batch's key and size.

    def label(self, estimate: Estimate, method: str) -> Estimate:
        """An estimate from this run's tally, with the method's name and the run's warnings."""
        return replace(estimate, method=method)._warned(*self.warnings)

    def probability(self, method: str) -> Estimate:
        return self.label(self.tally.average(), method)


def _batch_size(sampler: Sampler, index: int) -> int:
    """Batches start small, so that easy problems stop early, and double after every fourth."""
    largest = min(max(int(_BATCH_DRAWS / sampler.cost), 64), sampler.largest_batch)
    return min(sampler.first_batch << min(index // 4, 16), largest)


def _jobs(sampler: Sampler, options: Options, start: Run | None, most: int) -> Iterator[tuple[int, int]]:
    index, count = (start.batches, start.tally.count) if start else (0, 0)
    while count < most:
        size = min(_batch_size(sampler, index), most - count)
        yield options.key(index), size
        index, count = index + 1, count + size


def _tally(sampler: Sampler, key: int, size: int) -> tuple[Tally, Any]:
    batch = sampler.sample(key, size)
    return Tally.of(batch.values, batch.size), batch.extra


def planned(sampler: Sampler, options: Options, size: int) -> tuple[tuple[int, int], ...]:
    """The key and the size of each batch of a run of so many samples."""
    return tuple(_jobs(sampler, options, None, size))


class _Watch:
    """Tells whether a run has reached its goal, and remembers the error that it last saw."""

    def __init__(self, sampler: Sampler, options: Options) -> None:
        self.sampler, self.options = sampler, options
        self.error, self.seen_at = math.inf, 0
        self.next_look = self.fewest = min(sampler.fewest, options.most_samples)

    def reached(self, state: Run, last: bool = False) -> bool:
        count, wanted = state.tally.count, self.options.rel_error
        if wanted is None:
            return count >= (self.options.samples or 0)
        if count > self.seen_at and count >= (self.fewest if last else self.next_look):
            self.error, self.seen_at = self.sampler.error(state), count
            if self.sampler.sorts:
                growth = _MARGIN * min(self.error / wanted, _MOST_GROWTH) ** 2
                growth = min(growth, _MOST_GROWTH) if math.isfinite(self.error) else _BLIND_GROWTH
                self.next_look = math.ceil(count * growth)
        return self.error <= wanted

    def show(self, bar: Any, state: Run) -> None:
        if self.options.rel_error and math.isfinite(self.error) and not bar.disable:
            bar.total = max(int(self.seen_at * (self.error / self.options.rel_error) ** 2), state.tally.count)
            bar.set_postfix_str(f"error {self.error:.2%}", refresh=False)
        if not bar.disable:
            bar.update(state.tally.count - bar.n)


def _spent(sampler: Sampler, options: Options, state: Run) -> bool:
    if options.is_pilot:
        return options.pilot_spent
    seconds = options.budget.seconds
    if options.max_seconds is not None:
        return seconds > options.max_seconds
    if options.samples or options.max_samples:
        return False
    flat = sampler.may_be_hopeless and not state.tally.squares[0]
    hopeless = flat and (state.tally.count >= HOPELESS_SAMPLES or seconds > HOPELESS_SECONDS)
    return hopeless or seconds > DEFAULT_MAX_SECONDS


def _overrun(options: Options) -> str:
    """Why a job has taken clearly longer than its ``max_seconds``, if it has."""
    most, seconds = options.max_seconds or math.inf, options.budget.seconds
    if options.stage or seconds < _OVERRUN * most + _OVERRUN_SECONDS:
        return ""
    return f"; it took {seconds:.1f} s, as the set-up and a batch that has begun cannot be cut short"


def _forgiving(save: Callable[[Run], None]) -> Callable[[Run], None]:
    """``save``, which warns at the first of a series of failures, and is tried again each time."""
    failing = False

    def attempt(state: Run) -> None:
        nonlocal failing
        try:
            save(state)
            failing = False
        except (InputError, OSError) as error:
            if not failing:
                text = f"the checkpoint was not saved, which does not affect the result: {error}"
                warnings.warn(text, ReliabilityWarning, stacklevel=2)
            failing = True

    return attempt


def run(
    sampler: Sampler, options: Options, *, start: Run | None = None, save: Callable[[Run], None] | None = None
) -> Run:
    """Sample until ``options`` say stop, going on from ``start`` if it is given.

    ``save`` is handed a state of whole batches every few seconds and at the end, so a run that is
    resumed from it ends exactly as an unbroken one would. If it cannot write, the run warns and goes on.
    Ctrl-C, or an executor that stops working, returns what has been sampled.
    """
    watch = _Watch(sampler, options)
    jobs = list(planned(sampler, options, start.tally.count if start else 0))
    if start is not None and watch.reached(start):
        return replace(start, jobs=tuple(jobs))
    state = whole = start
    saved = time.monotonic()
    most = options.most_samples
    to_run, to_note = itertools.tee(_jobs(sampler, options, start, most))
    batches = in_order(_tally, sampler, to_run, options.workers, options.executor, options.deadline)
    save = _forgiving(save) if save else None
    bar = progress_bar(options, options.samples, "pilot" if options.is_pilot else None, " samples")
    ending = "the budget was spent"
    try:
        with closing(batches), bar:
            for (tally, extra), job in zip(batches, to_note, strict=True):
                jobs.append(job)
                index, extras = (state.batches, state.extras) if state else (0, [])
                state = Run(state.tally + tally if state else tally, index + 1, sampler.gather(extras, extra))
                whole = state if tally.count == _batch_size(sampler, index) else whole
                is_done, now = watch.reached(state), time.monotonic()
                watch.show(bar, state)
                if is_done or _spent(sampler, options, state):
                    break
                if sampler.is_full(state):
                    ending = "the memory for paths was full"
                    break
                if state.tally.count >= sampler.patience and not state.tally.mean[0]:
                    ending = "the method gave up"
                    break
                if save and whole and now - saved > _SAVE_SECONDS:
                    save(whole)
                    saved = now
    except KeyboardInterrupt:
        if state is None or options.stage:  # One stage of a longer job is no answer to it.
            raise
        ending = "the run was interrupted"
    except Stalled as error:
        if state is None or options.stage:
            raise
        ending = f"{error}, so the run ended"
    assert state is not None
    if options.is_pilot:
        options.budget.pilot_samples += state.tally.count
    if save and whole:
        save(whole)
    state = replace(state, jobs=tuple(jobs[: state.batches]))
    if watch.reached(state, last=True):
        return state
    goal = f"rel_error={options.rel_error:g}" if options.rel_error else f"samples={options.samples}"
    taken = state.tally.count + options.budget.pilot_samples
    return replace(state, warnings=(f"{ending} after {taken:,} samples, short of {goal}{_overrun(options)}",))
