"""What the benchmarks share: timing, error measures and tables."""

import argparse
import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from tabulate import tabulate

import netrisk as nr

T = TypeVar("T")


def timed(job: Callable[[], T], clock: Callable[[], float] = time.process_time) -> tuple[T, float]:
    """The result, and by default the CPU seconds of all threads."""
    began = clock()
    return job(), clock() - began


def best_times(
    jobs: Sequence[Callable[[], Any]], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each job's least time. They take turns, so that a busy spell of the machine falls on all alike."""
    return np.min([[timed(job, clock)[1] for job in jobs] for _ in range(rounds + 1)][1:], axis=0).tolist()


def cv(*runs: nr.Estimate) -> float:
    """One sample's standard deviation over the value, as the root mean square over the runs."""
    return math.sqrt(np.mean([run.rel_error**2 * run.samples for run in runs]))


def printed_cv(row: dict[str, Any]) -> float | None:
    return (
        row["printed_rel_se"] * math.sqrt(row["printed_samples"])
        if row.get("printed_samples") and row["printed_rel_se"]
        else None
    )


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def show(title: str, columns: str, rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n## {title}\n\n{tabulate(rows, columns.split('|'), 'github', floatfmt='.3g')}", flush=True)


def main(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    for name in parser.parse_args().parts or by_name:
        by_name[name]()
