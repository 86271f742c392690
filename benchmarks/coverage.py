"""How often 95% intervals hold the papers' reference values: python -m benchmarks.coverage [PART...]

Every run has its own seed and its own pilot, and stops at a relative error as a user's would.
Set SEEDS in the environment for other than 1,000 runs.
"""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import netrisk as nr
from benchmarks.common import main, show
from tests import reference
from tests.reference import VALUES

SEEDS = int(os.environ.get("SEEDS", 1000))
ESTIMATORS = {
    "jackson": (nr.overflow_probability, reference.jackson_problem, 0.02),
    "bridge": (nr.shortest_path_tail, reference.path_problem, 0.02),
    "bridge_system": (nr.shortest_path_tail, reference.path_problem, 0.05),
    "t_factor_portfolio": (nr.credit_tail, reference.credit_problem, 0.02),
    "ruin_reinsurance": (nr.ruin_probability, reference.ruin_problem, 0.05),
    "barrier": (nr.barrier_probability, reference.barrier_problem, 0.05),
}


class Study(NamedTuple):
    estimate: Callable[..., nr.Estimate]
    truth: float


@cache
def _study(name: str) -> Study:
    row = VALUES[name]
    estimator, problem, rel_error = ESTIMATORS[row["problem"]["type"]]
    return Study(partial(estimator, *problem(name), rel_error=rel_error), row["value"])


def _once(name: str, seed: int) -> tuple[float, ...]:
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    found = _study(name).estimate(rng=seed, workers=1)
    return found.value, *found.interval(), bool(found.warnings)


def measure(*names: str) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name in names:
            values, low, high, warned = np.transpose(
                list(pool.map(partial(_once, name), range(SEEDS), chunksize=5))
            )
            true = _study(name).truth
            covered = 100 * np.mean((low <= true) & (true <= high))
            rows.append((name, covered, 100 * (values.mean() / true - 1), int(warned.sum())))
    show(f"Coverage over {SEEDS:,} seeds", "case|covered, %|bias, %|runs warned", rows)


def families() -> None:
    measure("jackson-feedback3-v101-n15", "ck-6-g5000", "ck-9-g5", "ck-12-b0.2")


def jumps() -> None:
    measure("ruin_l4_beta2_n80", "barrier_centred_alpha2_beta1.5_n250")


if __name__ == "__main__":
    main(families, jumps)
