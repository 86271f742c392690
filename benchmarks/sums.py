"""The papers' sums: python -m benchmarks.sums [PART...].

The last part needs the "benchmark" extra.
"""

from functools import partial

import numpy as np

import netrisk as nr
from benchmarks.common import best_times, cv, geometric_mean, main, printed_cv, show, timed
from tests import reference
from tests.reference import VALUES, gap_to

TERMS, THRESHOLD, TRUE = [nr.Lomax(1.5)] * 4, 5e4, VALUES["shi-3.1-b50000"]["value"]


def errors() -> None:
    """Chapter 3 and Blanchet and Shi print work-normalised errors, and are left out."""
    rows = []
    for name in reference.rows("sum", "sum_tail"):
        row = VALUES[name]
        if printed_cv(row) and not name.startswith(("shi-3", "bs-")) and not name.endswith("-alt"):
            found = nr.sum_tail(*reference.sum_problem(name), samples=row["printed_samples"], rng=1)
            rows.append(
                (
                    name,
                    row["printed_samples"],
                    row["printed_rel_se"],
                    found.rel_error,
                    row["printed_rel_se"] / found.rel_error,
                    gap_to(found, name),
                )
            )
    show("Relative errors at the papers' sample sizes", "case|samples|printed|auto|ratio|gap", rows)
    print(f"\nGeometric mean of the ratio: {geometric_mean(row[4] for row in rows):,.3g}")


def _numpy_asmussen_kroese(terms: int, samples: int) -> float:
    rng, total, block = np.random.default_rng(1), 0.0, 50_000 // terms
    for _ in range(samples // block):
        others = rng.pareto(1.5, (terms - 1, block))
        total += (terms * (1 + np.maximum(others.max(axis=0), THRESHOLD - others.sum(axis=0))) ** -1.5).sum()
    return total / samples


def speed() -> None:
    rows = []
    for terms in (4, 25, 200):
        samples = 20_000_000 // terms
        auto = partial(nr.sum_tail, nr.Lomax(1.5), THRESHOLD, count=terms, samples=samples, rng=1, workers=1)
        base, ours = best_times([partial(_numpy_asmussen_kroese, terms, samples), auto])
        rows.append((terms, 1e9 * base / samples, 1e9 * ours / samples, base / ours))
    show("Nanoseconds a sample, one core", "terms|numpy Asmussen-Kroese|auto|ratio", rows)


def _subset_sampling(seed: int) -> float:
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    terms = ot.RandomVector(ot.JointDistribution([ot.Pareto(1, 1.5, -1)] * 4))
    total = ot.CompositeRandomVector(ot.SymbolicFunction(list("abcd"), ["a + b + c + d"]), terms)
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(total, ot.Greater(), THRESHOLD))
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(1000)
    algorithm.run()
    return float(algorithm.getResult().getProbabilityEstimate())


def openturns() -> None:
    rows = []
    for name, estimate in (
        ("OpenTURNS subset sampling, 10,000 a level", _subset_sampling),
        (
            "auto, 1,000,000 samples",
            lambda seed: nr.sum_tail(TERMS, THRESHOLD, samples=10**6, rng=seed, workers=1).value,
        ),
    ):
        estimate(0)
        values, seconds = timed(lambda estimate=estimate: np.array([estimate(seed) for seed in range(40)]))
        variance = values.var(ddof=1) / TRUE**2
        rows.append((name, values.mean() / TRUE, variance**0.5, seconds / 40, variance * seconds / 40))
    show(
        "Four Lomax(1.5) terms above 5e4, scatter of 40 runs",
        "method|mean over true|relative error|CPU seconds|variance x time",
        rows,
    )


def methods() -> None:
    rows = []
    for row in nr.compare_sum_methods(TERMS, THRESHOLD, seconds=2, rng=1).table:
        rows.append((row["method"], row["probability"], cv(row["probability"]), row["work_error"]))
    show("Every method on the same sum", "method|probability|CV|error after one second", rows)


if __name__ == "__main__":
    main(errors, speed, methods, openturns)
