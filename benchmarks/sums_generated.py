"""Sums unlike the papers': python -m benchmarks.sums_generated [PART...].

The parts use the reporting half of the problems, or with SUMS_HALF=tuning the other. The last part
needs the "benchmark" extra.
"""

import functools
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import netrisk as nr
from benchmarks.common import main, show, timed
from benchmarks.crude import too_slow
from benchmarks.sums_problems import NUMBER, Problem, problem
from netrisk.problems.sums.problem import Sum

SAMPLES = 4096
MANY_TERMS = 500  # A sum with more takes seconds to sample, and is left to the FFT.
PLAIN_POINTS = 2**14


@functools.cache
def _problems() -> list[tuple[int, str, Problem]]:
    first = 0 if os.environ.get("SUMS_HALF") == "tuning" else 1
    for method in ("fft", "auto", "crude"):  # Loading the kernels is not timed.
        nr.sum_tail([nr.Lomax(2)] * 2, 1e3, method=method, samples=64, rng=1)
    return [(number, *problem(number)) for number in range(first, NUMBER, 2)]


def _gap(found: nr.Estimate, true: float, accuracy: float) -> float:
    return (found.value - true) / max(math.hypot(found.std_error, accuracy * true), 1e-300)


def _summary(title: str, runs: dict[str, list[tuple[nr.Estimate, float, float]]]) -> None:
    rows = []
    for name, own in [*runs.items(), ("all", list(itertools.chain(*runs.values())))]:
        gaps = np.abs([gap for found, gap, _ in own if not found.warnings])
        seconds = [run[2] for run in own]
        rows.append(
            (name, len(own), sum("fft" in run[0].method for run in own), len(own) - len(gaps))
            + (np.mean(gaps < 1.96), int((gaps > 4).sum()), gaps.max(), np.median(seconds), max(seconds))
        )
    show(title, "family|runs|by FFT|warned|within 1.96|silently over 4|largest gap|median s|most s", rows)


def auto() -> None:
    """Default settings, and a minute at most."""
    runs, slower = defaultdict(list), []
    for number, name, case in _problems():
        for function, argument, true in case.questions():
            ask = partial(function, case.terms, argument, rng=number, workers=1)
            found, seconds = timed(partial(ask, max_seconds=60))
            runs[name].append((found, _gap(found, true, case.accuracy), seconds))
            if too_slow(ask, seconds):
                slower.append((number, name, function.__name__, found.method, seconds))
    _summary('"auto" to 1%', runs)
    show('Slower than 1.5 times "crude" plus 0.2 s', "problem|family|function|method|seconds", slower)


def sampled() -> None:
    runs, wrong = defaultdict(list), []
    for number, name, case in _problems():
        if Sum(case.terms).counts.mean.sum() > MANY_TERMS:
            continue
        for k, (function, argument, true) in enumerate(case.questions()):
            seed = 4 * number + k
            found, seconds = timed(
                partial(function, case.terms, argument, samples=SAMPLES, rng=seed, workers=1)
            )
            gap = _gap(found, true, case.accuracy)
            runs[name].append((found, gap, seconds))
            if abs(gap) > 4 or found.warnings:
                wrong.append((number, name, function.__name__, seed, str(found), f"{true:.6g}", gap))
    _summary(f'"auto" with samples={SAMPLES}', runs)
    show("Warned, or over 4 errors off", "problem|family|function|seed|estimate|true|gap", wrong)


def _numpy_tail(case: Problem) -> float:
    """The textbook FFT: claims rounded to a lattice out to four times the threshold, with no error bar."""
    law, count = case.terms[0].severity, case.terms[0].count
    edges = (np.arange(PLAIN_POINTS) + 0.5) * (4 * case.threshold / PLAIN_POINTS)
    if isinstance(law, nr.Lognormal):
        above = special.ndtr((law.mu - np.log(edges)) / law.sigma)
    elif isinstance(law, nr.Lomax):
        above = (1 + edges / law.scale) ** -law.alpha
    else:
        above = np.exp(-((edges / law.scale) ** law.shape))
    total = np.fft.irfft(count.pgf(np.fft.rfft(-np.diff(above, prepend=1))))
    return 1 - float(np.interp(case.threshold, edges, total.cumsum()))


def _gemact_tail(case: Problem) -> float:
    """Its FFT on the same lattice, with its discretisation that keeps the mean, and its tilting."""
    import gemact

    law, count = case.terms[0].severity, case.terms[0].count
    if isinstance(law, nr.Lognormal):
        severity = gemact.Severity("lognormal", {"shape": law.sigma, "scale": math.exp(law.mu)})
    elif isinstance(law, nr.Lomax):
        severity = gemact.Severity("genpareto", {"c": 1 / law.alpha, "scale": law.scale / law.alpha})
    else:
        severity = gemact.Severity("weibull", {"c": law.shape, "scale": law.scale})
    if isinstance(count, nr.Poisson):
        frequency = gemact.Frequency("poisson", {"mu": count.mean})
    else:
        frequency = gemact.Frequency("binom", {"n": count.trials, "p": count.probability})
    step = 4 * case.threshold / PLAIN_POINTS
    model = gemact.LossModel(
        frequency=frequency,
        severity=severity,
        aggr_loss_dist_method="fft",
        sev_discr_method="localmoments",
        sev_discr_step=step,
        n_sev_discr_nodes=PLAIN_POINTS,
        n_aggr_dist_nodes=PLAIN_POINTS,
        tilt=True,
    )
    return 1 - float(np.mean(model.cdf(case.threshold + step * np.array([-0.5, 0.5]))))


def _race(title: str, rival: Callable[[Problem], float], counts: tuple[type, ...] = (object,)) -> None:
    """Each time is the least of five turns. The rival's one lattice would serve all four questions."""
    rows: dict[str, list[Any]] = defaultdict(list)
    for number, name, case in _problems():
        if name != "everyday" or not isinstance(case.terms[0].count, counts):
            continue
        jobs = {title: (partial(rival, case), case.tail)}
        jobs |= {f.__name__: (partial(f, case.terms, x), true) for f, x, true in case.questions()}
        try:
            jobs[title][0]()
        except ValueError as error:
            print(f"\n{title} gives no answer to problem {number}: {error}")
            continue
        turns = [{key: timed(job) for key, (job, _) in jobs.items()} for _ in range(5)]
        times = {key: 1e3 * min(turn[key][1] for turn in turns) for key in jobs}
        for key, (_, true) in jobs.items():
            error = abs(float(turns[0][key][0]) / true - 1)
            rows[key].append((times[key], error, times[key] > 3 * times[title] + 20))
    show(
        f"Everyday sums beside {title}",
        "method|problems|median ms|most ms|median error|largest error|over 3 times + 20 ms",
        [
            (key, len(own), np.median(ms), max(ms), np.median(errors), max(errors), sum(late))
            for key, own in rows.items()
            for ms, errors, late in [zip(*own, strict=True)]
        ],
    )


def numpy_fft() -> None:
    _race("a plain numpy FFT", _numpy_tail)


def gemact() -> None:
    """gemact rounds a negative binomial's size down to a whole number, so those counts are left out."""
    _race("gemact", _gemact_tail, (nr.Poisson, nr.Binomial))


if __name__ == "__main__":
    main(auto, sampled, numpy_fft, gemact)
