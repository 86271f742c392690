"""The network estimator's variance and speed: python -m benchmarks.network [PART...]"""

import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np

import netrisk as nr
from benchmarks.cases import CASES, market
from benchmarks.common import best_times, cv, geometric_mean, main, printed_cv, show, timed
from netrisk.analyses.default_risk import Job
from netrisk.engine.options import options
from netrisk.market.layout import Layout
from tests.reference import NETWORKS, gap, network

STARS = [name for name in NETWORKS if name.startswith("star")]
SEEDS = range(1, 6)


def _risk(name: str, **settings: object) -> nr.DefaultRisk:
    return nr.default_risk(network(name), NETWORKS[name]["target"], **settings)


def variance() -> None:
    rows = []
    for name, row in NETWORKS.items():
        runs = [_risk(name, samples=100_000, rng=seed) for seed in SEEDS]
        ours, printed = cv(*(risk.probability for risk in runs)), printed_cv(row)
        worst = max(
            gap(getattr(r, m), row[m], row[f"{m}_rel_se"]) for r in runs for m in ("probability", "spillover")
        )
        rows.append(
            (
                name,
                row["probability"],
                ours,
                printed,
                printed and (printed / ours) ** 2,
                cv(*(r.spillover for r in runs)),
                worst,
            )
        )
    show(
        "CV over 5 seeds of 100,000 samples",
        "case|probability|CV|printed CV|variance ratio|spillover CV|largest gap",
        rows,
    )
    print(f"\nGeometric mean of the ratio: {geometric_mean(row[4] for row in rows if row[4]):,.0f}")


def efficiency() -> None:
    """Both methods' variance times CPU time, and their time to 1%.

    The two ratios differ because "auto" ends below 1%: it takes 4,096 samples at least, and its spillover
    must reach 1% too. The figure for "sdis" is scaled from a run of 400,000 samples.
    """
    rows = []
    for method in ("auto", "sdis"):
        _risk(STARS[0], method=method, samples=100)
    for name in STARS:
        runs = [timed(partial(_risk, name, rel_error=0.01, rng=seed, workers=1)) for seed in SEEDS]
        auto = np.mean([seconds for _, seconds in runs])
        work = auto * np.mean([risk.probability.rel_error**2 for risk, _ in runs])
        sdis, seconds = timed(partial(_risk, name, method="sdis", samples=400_000, rng=1, workers=1))
        needed = seconds * (sdis.probability.rel_error / 0.01) ** 2
        rows.append((name, auto, needed, cv(sdis.probability), needed / auto, needed * 0.01**2 / work))
    show("CPU seconds to 1%, pilot included", "case|auto|sdis|sdis CV|time ratio|variance x time ratio", rows)
    for k, words in ((-2, "time"), (-1, "variance x time")):
        print(f"\nGeometric mean of the {words} ratio: {geometric_mean(row[k] for row in rows):,.0f}")


def sdis_constants() -> None:
    rows = []
    for a, theta, epsilon in (
        (a, theta, e) for a in (0.9, 0.99, 0.999) for theta in (0.5, 0.9, 0.99) for e in (1e-4, 1e-3)
    ):
        tuning = {"a": a, "theta": theta, "epsilon": epsilon}
        runs = (_risk(name, method="sdis", tuning=tuning, samples=200_000, rng=1) for name in STARS[1::3])
        rows.append((a, theta, epsilon, geometric_mean(cv(risk.probability) for risk in runs)))
    show('The CV of "sdis" on six star cases, geometric mean', "a|theta|epsilon|CV", rows)


def path() -> None:
    paths, net, rng = 20_000, network(STARS[0]), np.random.default_rng(1)
    extras = net.copy()
    extras.add_reinsurer("Other", reserve=1e7)
    extras.add_treaty("I1", "Other", event="Z", deductible=1e3, limit=1e4, reinstatements=1)
    samplers = [
        Job(layout, layout.goal("I3"), "crude").sampler(options()) for layout in map(Layout, (net, extras))
    ]
    jobs = [
        lambda: [rng.pareto(2.1, 336 * 100) for _ in range(paths // 100)],
        *(partial(s.sample, 1, paths) for s in samplers),
    ]
    times = best_times(jobs, 25)
    names = ("numpy's 336 Pareto draws", "a path of the star network", "the same with an event cover")
    show(
        "One core",
        "what|microseconds|ratio",
        [(name, 1e6 * t / paths, t / times[0]) for name, t in zip(names, times, strict=True)],
    )


def workers() -> None:
    jobs = [partial(_risk, STARS[0], samples=400_000, rng=1, workers=count) for count in (1, 2)]
    one, two = best_times(jobs, 3)
    show(
        "400,000 samples",
        "one worker|two|ratio|same answer",
        [(one, two, one / two, jobs[0]().to_dict() == jobs[1]().to_dict())],
    )


def startup() -> None:
    commands = (
        ["-c", "import numba, scipy.stats, networkx"],
        ["-m", "netrisk", "run", "examples/star.toml", "--target", "I3"],
    )
    base, ours = best_times(
        [partial(subprocess.run, [sys.executable, *c], check=True, capture_output=True) for c in commands], 5
    )
    show("Seconds from the shell", "imports|netrisk run|ratio", [(base, ours, ours / base)])


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def markets() -> None:
    """Run this part alone, as the memory is the whole process's peak so far."""
    rows = []
    for words, at_least in (("5 companies", None), ("any 10 of all", 10)):
        case = market(1000, at_least)
        for seed, samples in ((1, 20_000), (2, 20_000), (3, 100_000)):
            job = partial(
                nr.default_risk, case.network, case.target, at_least=at_least, samples=samples, rng=seed
            )
            risk, seconds = timed(job, time.perf_counter)
            rows.append((words, samples, risk.probability, cv(risk.probability), seconds, _peak_megabytes()))
    show("1,000 insurers, 50 reinsurers, 10 factors", "target|samples|probability|CV|seconds|peak MB", rows)


def scaling() -> None:
    rows = []
    for size in (100, 1000, 10_000):
        case = market(size, None)
        layout = Layout(case.network)
        items, paths = (
            layout.expected_draws.sum() + layout.horizon * case.network.graph.number_of_edges(),
            400_000 // size,
        )
        samplers = [
            Job(layout, layout.goal(case.target), method).sampler(options(rng=1))
            for method in ("crude", "auto")
        ]
        times = best_times([partial(sampler.sample, 1, paths) for sampler in samplers], 3)
        rows.append((size, round(items), *(1e9 * t / paths / items for t in times)))
    show(
        "Nanoseconds of a path for each claim and contract-period",
        "insurers|claims and contract-periods|crude|auto",
        rows,
    )


def elsewhere() -> None:
    rows = []
    for name, make in CASES.items():
        case = make()
        job = partial(nr.default_risk, case.network, case.target, at_least=case.at_least, samples=50_000)
        runs, seconds = timed(lambda job=job: [job(rng=seed) for seed in (1, 2, 3)], time.perf_counter)
        found = [risk.probability for risk in runs]
        true = case.probability or np.mean([p.value for p in found])
        worst = max(gap(p, true) for p in found)
        rows.append(
            (
                name,
                true,
                "exact" if case.probability else "mean",
                cv(*found),
                worst,
                sum(bool(r.warnings) for r in runs),
                seconds / 3,
            )
        )
        print(rows[-1], file=sys.stderr)
    show(
        "Networks unlike the thesis's, 3 seeds",
        "case|probability|from|CV|largest gap|runs warned|seconds",
        rows,
    )


if __name__ == "__main__":
    main(markets, variance, efficiency, sdis_constants, path, workers, startup, scaling, elsewhere)
