"""Run batches on threads, on a user's executor or on a Dask cluster, and yield them in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def _same(value: Any) -> Any:
    return value


def in_order(
    task: Callable[..., T], shared: Any, jobs: Iterable[tuple[int, ...]], workers: int, executor: Any
) -> Generator[T, None, None]:
    """Yield ``task(shared, *job)`` for each job. Closing the generator cancels what is queued."""
    if executor is None and workers == 1:
        for job in jobs:
            yield task(shared, *job)
        return
    pool: Any = ThreadPoolExecutor(workers, "netrisk") if executor is None else executor
    extra = {}
    if hasattr(pool, "scatter"):
        # A task's result, unlike scattered data, is rebuilt when the worker that holds it dies.
        extra = {"pure": False}
        shared = pool.submit(_same, shared, **extra)
    queued: deque[Any] = deque()
    try:
        for done, job in enumerate(jobs):
            queued.append(pool.submit(task, shared, *job, **extra))
            # A short run should not pay for a long queue that it will not use.
            if len(queued) >= workers * (1 if done < 4 * workers else 3):
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        for future in queued:
            future.cancel()
        if executor is None:
            pool.shutdown()
