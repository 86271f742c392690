"""Several big jumps: python -m benchmarks.jumps [PART...]"""

from functools import partial

import netrisk as nr
from benchmarks.common import best_times, cv, main, printed_cv, show, timed
from tests import reference
from tests.reference import VALUES, gap_to

KINDS = {
    "ruin_reinsurance": (nr.ruin_probability, reference.ruin_problem),
    "barrier": (nr.barrier_probability, reference.barrier_problem),
    "fluid_network": (nr.fluid_overflow_probability, reference.fluid_problem),
}


def errors() -> None:
    rows = []
    for kind, (estimator, problem) in KINDS.items():
        for name in reference.rows(kind):
            found, seconds = timed(partial(estimator, *problem(name), rel_error=0.02, rng=1))
            rows.append(
                (
                    name,
                    VALUES[name]["value"],
                    cv(found),
                    printed_cv(VALUES[name]),
                    seconds,
                    gap_to(found, name),
                )
            )
    show("Every reference row to 2%", "case|probability|CV|printed CV|CPU seconds|gap", rows)


def scaling() -> None:
    events = {
        "ruin, 2 jumps": lambda n: partial(
            nr.ruin_probability, nr.Pareto(2, loc=-2), n, 2 * n, 1.2 * n, 0.05
        ),
        "ruin, 7 jumps": lambda n: partial(
            nr.ruin_probability, nr.Pareto(2, loc=-2), n, 2 * n, 0.3 * n, 0.05
        ),
        "barrier": lambda n: partial(
            nr.barrier_probability, nr.TwoSidedPareto(2, 1.5, loc=-1 / 3), n, -2 * n, 1.5 * n
        ),
        "fluid": lambda n: partial(
            nr.fluid_overflow_probability,
            reference.fluid_problem("fluid_beta1.5_1.5_2.2_n1200")[0],
            n,
            0.05 * n,
            [2],
        ),
    }
    rows = []
    for name, event in events.items():
        for steps in (200, 2000):
            short, long = (partial(event(steps), samples=samples, rng=1) for samples in (10_000, 60_000))
            times, found = best_times([short, long], 1), long()
            rows.append((name, steps, found, cv(found), (times[1] - times[0]) / 50_000 / steps * 1e9))
    show("As the path grows tenfold", "event|n|probability|CV|nanoseconds a sample and step", rows)


if __name__ == "__main__":
    main(errors, scaling)
