"""How often 95% intervals hold the true value: python -m benchmarks.coverage [PART...]

Every run has its own seed and its own pilot, and stops at a relative error as a user's would.
Set SEEDS in the environment for other than 1,000 runs.
"""

import math
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import netrisk as nr
from benchmarks.cases import CASES
from benchmarks.common import main, show
from tests import reference
from tests.reference import NETWORKS, VALUES

SEEDS = int(os.environ.get("SEEDS", 1000))


class Study(NamedTuple):
    estimate: Callable[..., Any]
    truths: tuple[float, ...] | None = None  # If None, the runs' mean is used, which cannot show a bias.


def _network(name: str) -> Study:
    """The reference values are no truths here: their own errors are about as large as one run's."""
    if name in NETWORKS:
        row = NETWORKS[name]
        job = partial(nr.default_risk, reference.network(name), row["target"], rel_error=0.05, cascades=0)
        return Study(job)
    case = CASES[name]()
    job = partial(
        nr.default_risk, case.network, case.target, at_least=case.at_least, rel_error=0.05, cascades=0
    )
    return Study(job, (case.probability, case.spillover) if case.probability and case.spillover else None)


def _row(
    estimator: Callable[..., nr.Estimate], problem: Callable[[str], Any], rel_error: float, name: str
) -> Study:
    return Study(partial(estimator, *problem(name), rel_error=rel_error), (VALUES[name]["value"],))


def _sum(name: str) -> Study:
    counts, gamma = np.arange(1, 400), stats.gamma(5)
    own = {
        "4 Levy terms above 1e8": Study(
            partial(nr.sum_tail, [stats.levy()] * 4, 1e8), (stats.levy.sf(1e8 / 16),)
        ),
        "3 unequal Cauchy terms above 1e6": Study(
            partial(nr.sum_tail, [nr.StudentT(1, s) for s in (1, 2, 5)], 1e6), (stats.cauchy.sf(1e6 / 8),)
        ),
        "Poisson(10) exponential terms above 90": Study(
            partial(nr.sum_tail, nr.Exponential(), 90, count=nr.Poisson(10)),
            (stats.poisson.pmf(counts, 10) @ stats.gamma.sf(90, counts),),
        ),
        "value at risk of 5 exponential terms": Study(
            partial(nr.sum_value_at_risk, [nr.Exponential()] * 5, 1 - 1e-6), (gamma.isf(1e-6),)
        ),
        "expected shortfall of 4 Lomax(1.5) terms": Study(
            partial(nr.sum_expected_shortfall, [nr.Lomax(1.5)] * 4, 0.999)
        ),
    }
    return own.get(name) or _row(nr.sum_tail, reference.sum_problem, 0.01, name)


@cache
def _study(name: str) -> Study:
    if name in NETWORKS or name in CASES:
        return _network(name)
    others = {
        "jackson": (nr.overflow_probability, reference.jackson_problem, 0.02),
        "bridge": (nr.shortest_path_tail, reference.path_problem, 0.02),
        "bridge_system": (nr.shortest_path_tail, reference.path_problem, 0.05),
        "t_factor_portfolio": (nr.credit_tail, reference.credit_problem, 0.02),
        "ruin_reinsurance": (nr.ruin_probability, reference.ruin_problem, 0.05),
        "barrier": (nr.barrier_probability, reference.barrier_problem, 0.05),
    }
    kind = VALUES[name]["problem"]["type"] if name in VALUES else "sum"
    return _row(*others[kind], name) if kind in others else _sum(name)


def _once(name: str, seed: int) -> list[tuple[float, ...]]:
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    found = _study(name).estimate(rng=seed, workers=1)
    estimates = (found.probability, found.spillover) if isinstance(found, nr.DefaultRisk) else (found,)
    return [(e.value, *e.interval(), bool(e.warnings)) for e in estimates]


def measure(*names: str) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in names:
            values, low, high, warned = np.array(
                list(pool.map(partial(_once, name), range(SEEDS), chunksize=5))
            ).T
            truths = _study(name).truths
            for k, true in enumerate(truths or values.mean(axis=1)):
                covered = 100 * np.mean((low[k] <= true) & (true <= high[k]))
                bias = (values[k].mean() - true) / (values[k].std() / math.sqrt(SEEDS)) if truths else None
                rows.append(
                    (
                        name + ", spillover" * k,
                        "known" if truths else "mean of runs",
                        covered,
                        bias,
                        int(warned[k].sum()),
                    )
                )
    show(
        f"Coverage over {SEEDS:,} seeds",
        "case|true value|covered, %|bias in standard errors of the mean|runs warned",
        rows,
    )


def networks() -> None:
    measure("star-s1-A3-b1e7", "star-s2-A23-b1e6", "five big claims", "one claim, index 1.3")
    measure("heavy bystander", "star, indices 1.2 to 1.8", "spiral-rare-mixed")
    measure("spiral-gross")
    measure("lognormal star")


def sums() -> None:
    measure("sum_n5_b1000", "sum_n200_b20", "ck-2-g100", "ck-3-g10000", "ck-4-g100", "shi-4.5-b150")
    measure(
        "4 Levy terms above 1e8", "3 unequal Cauchy terms above 1e6", "Poisson(10) exponential terms above 90"
    )
    measure("value at risk of 5 exponential terms", "expected shortfall of 4 Lomax(1.5) terms")


def families() -> None:
    measure("jackson-feedback3-v101-n15", "ck-6-g5000", "ck-9-g5", "ck-12-b0.2")


def jumps() -> None:
    measure("ruin_l4_beta2_n80", "barrier_centred_alpha2_beta1.5_n250")


if __name__ == "__main__":
    main(networks, sums, families, jumps)
