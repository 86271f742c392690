"""Run batches on threads, on a user's executor or on a Dask cluster, and yield them in order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from netrisk.models.errors import InputError

T = TypeVar("T")

POLL_SECONDS = 0.5
"""How often a cluster that has not answered is asked whether it has workers."""

LONGEST_IDLE_SECONDS = 600.0
"""How long a run with no deadline waits for workers. A cluster that scales from zero needs minutes."""


class Stalled(InputError):
    """The executor will give no more batches: it is broken, or it has had no workers for too long."""


def _same(value: Any) -> Any:
    return value


def in_order(
    task: Callable[..., T],
    shared: Any,
    jobs: Iterable[tuple[int, ...]],
    workers: int,
    executor: Any,
    deadline: float | None = None,
) -> Generator[T, None, None]:
    """Yield ``task(shared, *job)`` for each job. Closing the generator cancels what is queued.

    A Dask cluster with no workers is waited for until ``deadline``, a time of ``time.monotonic``.
    """
    if executor is None and workers == 1:
        for job in jobs:
            yield task(shared, *job)
        return
    pool: Any = ThreadPoolExecutor(workers, "netrisk") if executor is None else executor
    is_cluster = hasattr(pool, "scatter")
    extra = {}
    if is_cluster:
        # A task's result, unlike scattered data, is rebuilt when the worker that holds it dies.
        extra = {"pure": False}
        shared = pool.submit(_same, shared, **extra)
    queued: deque[Any] = deque()

    def oldest() -> T:
        result = _from_cluster(pool, queued[0], deadline) if is_cluster else queued[0].result()
        queued.popleft()
        return result

    try:
        for done, job in enumerate(jobs):
            queued.append(pool.submit(task, shared, *job, **extra))
            # A short run should not pay for a long queue that it will not use.
            if len(queued) >= workers * (1 if done < 4 * workers else 3):
                yield oldest()
        while queued:
            yield oldest()
    except BrokenExecutor as error:
        raise Stalled(f"the executor broke down ({str(error).rstrip('.')})") from error
    finally:
        for future in queued:
            future.cancel()
        if executor is None:
            pool.shutdown()


def _from_cluster(client: Any, future: Any, deadline: float | None) -> Any:
    idle_since = None
    while not future.done():
        with suppress(TimeoutError):
            return future.result(POLL_SECONDS)
        if client.nthreads():
            idle_since = None
            continue
        now = time.monotonic()
        first_notice = idle_since is None
        idle_since = idle_since or now
        end = idle_since + LONGEST_IDLE_SECONDS if deadline is None else deadline
        if now >= end:
            raise Stalled("the Dask cluster has no workers, and the time to wait for one is spent")
        if first_notice:
            logging.getLogger("netrisk").warning(
                "The Dask cluster has no workers; netrisk waits up to %.0f s for one.", max(end - now, 1)
            )
    return future.result()
