"""Spread a pilot's deterministic work over the run's workers, within its budget."""

from collections.abc import Callable
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from netrisk.engine.executors import in_order
from netrisk.engine.options import Options
from netrisk.engine.progress import progress_bar

T = TypeVar("T")

PART_DRAWS = 8_000_000
"""The work of one part, in draws: some hundredths of a second, so that Ctrl-C and the clock are heeded."""


def in_parts(task: Callable[..., T], shared: Any, size: int, work: float, settings: Options) -> list[T]:
    """``task(shared, start, stop)`` for consecutive parts of range(size), in order.

    The parts do not depend on the workers. The last ones are left out if the pilot's budget runs out.
    """
    count = int(min(np.ceil(work / PART_DRAWS), size))
    if count <= 1:
        return [task(shared, 0, size)] if size else []
    ends = np.linspace(0, size, count + 1).astype(int).tolist()
    jobs, found = zip(ends, ends[1:], strict=False), []
    parts = in_order(task, shared, jobs, settings.workers, settings.executor, settings.deadline)
    with closing(parts), progress_bar(settings, count, "pilot", " steps") as bar:
        for part in parts:
            found.append(part)
            bar.update()
            if settings.pilot_spent:
                break
    return found
