"""Compare the methods for sums on one problem."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from netrisk.engine.budget import Budget
from netrisk.engine.options import Rng, options
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.seam import upward
from netrisk.problems.sums.problem import Sum
from netrisk.problems.sums.tail import METHODS, estimate_tail
from netrisk.results.base import Result, stamped
from netrisk.results.table import Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class MethodComparison(Result):
    """How well each method did on one problem.

    Attributes
    ----------
    table
        A row for each method, best first. ``work_error`` is the relative error after one second on one core.
    """

    table: Table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a bar for each method."""
        return upward("plots.bars").methods(self.table, ax)

    def _parts(self) -> Iterable[object]:
        return [self.table]


def compare_sum_methods(
    terms: Any,
    threshold: float,
    *,
    count: Any = None,
    methods: Iterable[str] | None = None,
    seconds: float = 0.5,
    rng: Rng = None,
) -> MethodComparison:
    """Run each sampler of ``sum_tail`` for a time, and rank them by relative error times sqrt(seconds).

    Parameters
    ----------
    terms, threshold, count, rng
        As for ``sum_tail``.
    methods
        By default all but "fft", whose error does not fall with the root of the time. Here "auto" samples.
    seconds
        About how long each runs, on one core.

    Returns
    -------
    MethodComparison
        A method that refuses the problem, or whose run cannot be trusted, comes last with the reason.

    Raises
    ------
    InputError
        If a method is unknown.

    See Also
    --------
    sum_tail

    Examples
    --------
    >>> import netrisk as nr
    >>> terms, methods = [nr.Lomax(1.5)] * 4, ["crude", "auto"]
    >>> nr.compare_sum_methods(terms, 5e4, methods=methods, seconds=0.05, rng=1).table.rows[0][0]
    'auto'
    """
    problem, threshold = Sum(terms, count), checks.number("threshold", threshold)
    settings = options(
        10**15, rng=rng, workers=1, max_seconds=checks.number("seconds", seconds, above=0), progress=False
    )
    samplers = [name for name in METHODS if name != "fft"]
    names = [checks.choice("method", name, METHODS) for name in (samplers if methods is None else methods)]
    rows: list[tuple[Any, ...]] = []
    for name in names:
        try:
            # Compiling is not timed.
            estimate_tail(problem, threshold, name, None, replace(settings, samples=1, budget=Budget()))
            began = time.process_time()
            found = estimate_tail(problem, threshold, name, None, replace(settings, budget=Budget()))
        except InputError as refusal:
            rows.append((name, None, None, None, math.nan, str(refusal)))
            continue
        spent = time.process_time() - began
        found = replace(found, warnings=tuple(text for text in found.warnings if "budget" not in text))
        rows.append(
            (name, found, found.samples, spent, found.rel_error * math.sqrt(spent), "; ".join(found.warnings))
        )
    rows.sort(key=lambda row: (bool(row[5]), math.inf if math.isnan(row[4]) else row[4]))
    ranking = table("method probability samples seconds work_error note", rows)
    return stamped(MethodComparison(ranking), settings.seed)
