"""The progress bar of a run or of its pilot."""

from typing import Any

from netrisk.engine.options import Options

PROGRESS_DELAY = 2.0
"""Seconds from the start of a job before its progress shows."""


def progress_bar(options: Options, total: int | None, label: str | None, unit: str) -> Any:
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=True,
        delay=max(PROGRESS_DELAY - options.budget.seconds, 0),
        leave=False,
        disable=None if options.progress is None else not options.progress,  # None: only on a terminal
    )
