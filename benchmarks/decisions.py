"""The decision functions: coverage of their intervals against known values, and the time to a reserve.

python -m benchmarks.decisions [coverage] [tower_coverage] [generated] [reserve]
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed
from benchmarks.decision_problems import TOWER_RESERVE, Check, Coast, Listed, tower_reserve
from benchmarks.problems import Problem, problems
from benchmarks.year_problems import tower

SEEDS, TOWER_SEEDS = 100, 400
REL_ERROR, RESERVE_REL_ERROR = 0.04, 0.01
MOST_SAMPLES = 300_000  # for a generated problem


def _show_coverage(title: str, checks: Iterable[Check]) -> None:
    by_name = defaultdict(list)
    for name, found, truth in checks:
        low, high = found.interval()
        score = (found.value - truth) / found.std_error if found.std_error else math.nan
        for row in (name, "~all"):
            by_name[row].append((low <= truth <= high, score, bool(found.warnings)))
    rows = []
    for name, runs in sorted(by_name.items()):
        held, scores, warned = np.array(runs).T
        silent, spread = ((np.abs(scores) > 4) & (warned == 0)).sum(), np.sqrt(np.nanmean(scores**2))
        rows.append((name.lstrip("~"), len(runs), f"{held.mean():.1%}", spread, int(warned.sum()), silent))
    show(title, "figure|runs|covered|RMS error / stated|warned|silently wrong", rows)


def _checks(market: Coast | Listed, names: str, seed: int) -> Iterator[Check]:
    for name in names.split():
        rel_error = RESERVE_REL_ERROR if name == "required" else REL_ERROR
        yield from getattr(market, name)(rel_error=rel_error, rng=seed, workers=1)


def _coast_checks(seed: int) -> Iterator[Check]:
    """Half of the seeds have a common failure, near 1 in 250, and half one near 1e-13."""
    names = "attribution impact contagion comparison curve required nearly_certain capital"
    return _checks(Coast(100.0 if seed % 2 else 0.21), names, seed)


def coverage() -> None:
    _show_coverage("Against closed forms", (check for seed in range(SEEDS) for check in _coast_checks(seed)))
    listed, names = Listed(), "attribution impact breach contagion comparison curve required"
    checks = (check for seed in range(SEEDS) for check in _checks(listed, names, seed))
    _show_coverage("Against every path of a listed market", checks)


def tower_coverage() -> None:
    runs = (tower_reserve(rel_error=RESERVE_REL_ERROR, rng=seed, workers=1) for seed in range(TOWER_SEEDS))
    _show_coverage("The tower's reserve", (check for run in runs for check in run))


def _generated_checks(problem: Problem, seed: int) -> Iterator[Check]:
    """The reserve that gives a problem's probability is the one in its model."""
    network = nr.Network.from_dict(problem.model)
    options = {"ratio": problem.ratio, "rng": seed, "workers": 1, "max_samples": MOST_SAMPLES}
    goal = {"target": problem.target, "at_least": problem.at_least, "rel_error": REL_ERROR}
    compared = nr.compare_networks(network.scaled(0.9), network, **goal, **options).table
    yield "comparison: the second probability", compared["probability"]["second"], problem.probability
    if problem.spillover:
        yield "comparison: the second spillover", compared["spillover"]["second"], problem.spillover
    curve = nr.default_curve(network, scales=[0.9, 1], **goal, **options)
    yield "curve: a later point", curve.probabilities[1], problem.probability
    if len(problem.target) == 1:
        (name,) = problem.target
        found = nr.required_reserve(network, name, problem.probability, rel_error=0.02, **options)
        yield "reserve", found, network.reserves[name]


def generated() -> None:
    """Every second problem of the reporting half, once."""
    chosen = enumerate(problems("report")[::2])
    checks = (check for seed, problem in chosen for check in _generated_checks(problem, seed))
    _show_coverage("On generated problems", checks)


def _plain_tower(years: int, rng: np.random.Generator) -> np.ndarray:
    owner = np.repeat(np.arange(years), rng.poisson(10, years))
    claims = 1e6 * rng.pareto(2.5, len(owner))
    net = np.bincount(owner, claims, years)
    for deductible, limit, cover in ((1e6, 2e6, 6e6), (3e6, 1e7, 2e7)):
        net -= np.minimum(np.bincount(owner, np.clip(claims - deductible, 0, limit), years), cover)
    return net


def reserve() -> None:
    """CPU time to 0.2% on the tower. numpy's is scaled to that error from the spread of its quantile."""
    rng, years = np.random.default_rng(1), 2_000_000
    losses, seconds = timed(lambda: np.concatenate([_plain_tower(years // 20, rng) for _ in range(20)]))
    step = 2 * math.sqrt(0.005 * 0.995 / years)
    error = float(np.diff(np.quantile(losses, [0.995 - step, 0.995 + step]))[0]) / 4 / TOWER_RESERVE
    nr.required_reserve(tower(), "A", 0.005, rng=0, workers=1)
    options = {"rel_error": 0.002, "workers": 1}
    runs = [
        timed(lambda k=k: nr.required_reserve(tower(), "A", 0.005, rng=k, **options)) for k in range(1, 9)
    ]
    worst = max(abs(found.value - TOWER_RESERVE) / found.std_error for found, _ in runs)
    rows = [
        ("vectorised numpy", f"{seconds * (error / 0.002) ** 2:.2f}", ""),
        ("required_reserve", f"{np.mean([spent for _, spent in runs]):.2f}", f"{worst:.1f}"),
    ]
    show("The reserve on the tower", "method | CPU seconds | worst of 8 seeds, in errors", rows)


if __name__ == "__main__":
    main(coverage, tower_coverage, generated, reserve)
