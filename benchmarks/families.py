"""Queues, shortest paths and credit: python -m benchmarks.families [PART...]"""

from functools import partial

import numpy as np

import netrisk as nr
from benchmarks.common import cv, geometric_mean, main, printed_cv, show, timed
from tests import reference
from tests.reference import VALUES, gap_to

FAMILIES = {
    "jackson": (nr.overflow_probability, reference.jackson_problem),
    "bridge": (nr.shortest_path_tail, reference.path_problem),
    "bridge_system": (nr.shortest_path_tail, reference.path_problem),
    "t_factor_portfolio": (nr.credit_tail, reference.credit_problem),
}


def errors() -> None:
    """Crude sampling's variance is p(1 - p), so only its time for a sample has to be measured."""
    for kind, (estimator, problem) in FAMILIES.items():
        rows = []
        for name in (name for name in reference.rows(kind) if not name.endswith("-alt")):
            job, true = partial(estimator, *problem(name), rng=1, workers=1), VALUES[name]["value"]
            job(samples=1)
            found, seconds = timed(partial(job, rel_error=0.01))
            crude = timed(partial(job, method="crude", samples=30_000))[1] / 30_000 * (1 - true) / true
            rows.append(
                (
                    name,
                    true,
                    cv(found),
                    printed_cv(VALUES[name]),
                    crude / (found.rel_error**2 * seconds),
                    gap_to(found, name),
                )
            )
        show(kind, "case|probability|CV|printed CV|variance x time, crude over auto|gap", rows)
        if printed := [row[3] / row[2] for row in rows if row[3]]:
            print(f"\nGeometric mean of the printed error over ours: {geometric_mean(printed):.3g}")


def _tandem(stations: int) -> nr.JacksonNetwork:
    return nr.JacksonNetwork(np.eye(stations)[0], np.linspace(2, 5, stations), np.eye(stations, k=1))


def queues() -> None:
    """A method that refuses the problem has empty cells."""
    rows = []
    for stations, level in (
        (2, 25),
        (2, 60),
        (3, 10),
        (3, 25),
        (3, 50),
        (4, 10),
        (4, 25),
        (6, 12),
        (10, 100),
    ):
        row: list[object] = [stations, level]
        for method, samples in (("exact", None), ("splitting", 2000), ("auto", 20_000)):
            job = partial(nr.overflow_probability, method=method, rng=1, workers=1)
            job(_tandem(2), 3, samples=samples)
            try:
                found, spent = timed(partial(job, _tandem(stations), level, samples=samples))
                row += [found, spent * (1 if found.exact else (found.rel_error / 0.05) ** 2)]
            except nr.InputError:
                row += [None, None]
        rows.append(row)
    show(
        "Tandem queues: CPU seconds, to 5% when sampling",
        "stations|level|exact|seconds|splitting|seconds|auto|seconds",
        rows,
    )


def obligors() -> None:
    """The time includes the pilot."""
    rows = []
    nr.credit_tail(*reference.credit_problem("ck-13-n100"), samples=1)
    for size in (1000, 10_000, 100_000):
        rng = np.random.default_rng(1)
        chances, loadings = rng.uniform(0.001, 0.02, size), rng.uniform(-0.1, 0.4, (size, 5))
        loans = nr.CreditPortfolio(rng.lognormal(0, 1, size), loadings, default_probability=chances)
        job = partial(nr.credit_tail, loans, 0.2 * loans.exposure.sum(), samples=10_000, rng=1, workers=1)
        found, seconds = timed(job)
        rows.append((size, found, seconds, 1e6 * seconds / size))
    show("Unequal obligors, 10,000 samples", "obligors|probability|CPU seconds|microseconds an obligor", rows)


if __name__ == "__main__":
    main(errors, queues, obligors)
