"""The network estimator's accuracy and speed: python -m benchmarks.network [PART...]

The environment may set HALF ("report" or "tune"), SEEDS (runs of each problem), and RELEASE, a Python
that has an earlier netrisk installed. The parts that compare with it are skipped without one.
"""

import math
import os
import resource
import sys
import time
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import netrisk as nr
from benchmarks.common import best_times, geometric_mean, main, show, timed
from benchmarks.problems import Problem, big_market, problems
from benchmarks.release import Answer, Release, answer
from tests.reference import DEFAULT_ROWS, MARKETS, MULTI_JUMP, NETWORKS

HALF = os.environ.get("HALF", "report")
SEEDS = int(os.environ.get("SEEDS", 8))
STARS = [name for name in NETWORKS if name.startswith("star")]
OLD_MARKET = Path(__file__).parents[1] / "examples" / "market.toml"
Z95 = 1.96
MANY_NAMED = 8


class Gap(NamedTuple):
    problem: Problem
    measure: str
    errors: float  # the signed distance to the truth, in combined standard errors
    warned: bool


def _options(problem: Problem, **options: Any) -> dict[str, Any]:
    breach = {} if problem.ratio is None else {"ratio": problem.ratio}
    return {"model": problem.model, "target": problem.target, "at_least": problem.at_least} | breach | options


def _gaps(problem: Problem, found: Answer) -> list[Gap]:
    gaps = []
    for measure in ("probability", "spillover"):
        if truth := getattr(problem, measure):
            error = math.hypot(getattr(found, f"{measure}_error"), getattr(problem, f"{measure}_error"))
            gaps.append(Gap(problem, measure, (getattr(found, measure) - truth) / error, found.warned))
    return gaps


def _cv(found: Answer) -> float:
    return found.probability_error / found.probability * math.sqrt(found.samples)


def _warm_up() -> None:
    """Load the kernels, so that no timed run does."""
    for row in (NETWORKS[STARS[0]], MULTI_JUMP["peril-2"], *MARKETS.values()):
        if "target" in row:
            answer(row["model"], row["target"], at_least=row.get("at_least"), rel_error=0.05, rng=0)


@cache
def _release() -> Release | None:
    if "RELEASE" not in os.environ:
        print("Set RELEASE to a Python that has an earlier netrisk, to compare with it.")
        return None
    release = Release(os.environ["RELEASE"])
    for row in (NETWORKS[STARS[0]], NETWORKS["spiral-gross"], MULTI_JUMP["table-7"]):
        release(row["model"], row["target"], rel_error=0.2, rng=0)
    return release


def accuracy() -> None:
    """Every problem to 2%, each run with its own seed and pilot, and a minute at most."""
    _warm_up()
    gaps, seconds, seed = [], {}, int(os.environ.get("FIRST_SEED", 0))
    cvs = []
    for problem in problems(HALF):
        for _ in range(SEEDS):
            seed += 1
            found = answer(**_options(problem, rel_error=0.02, max_seconds=60, rng=seed))
            seconds.setdefault(problem.name, []).append(found.seconds)
            if problem.family.startswith("multi") and len(problem.target) >= MANY_NAMED:
                cvs.append(_cv(found))
            for gap in _gaps(problem, found):
                gaps.append(gap)
                if gap.warned or not abs(gap.errors) < 3.5:
                    print(problem.name, f"seed {seed}", *gap[1:], file=sys.stderr, flush=True)
    groups = {
        name: [g for g in gaps if g.problem.family == name] for name in {g.problem.family for g in gaps}
    }
    groups = dict(sorted(groups.items()))
    multiple = [name for name in groups if name.startswith("multi")]
    groups["several big draws"] = [gap for name in multiple for gap in groups.pop(name)]
    groups["with reinsurers"] = [gap for gap in gaps if gap.problem.has_reinsurers]
    groups["with a second route"] = [gap for gap in gaps if gap.problem.second_route]
    groups["all"] = gaps
    rows = []
    for name, group in groups.items():
        runs = [gap for gap in group if gap.measure == "probability"]
        covered = [
            100 * np.mean([abs(gap.errors) < Z95 for gap in group if gap.measure == measure] or math.nan)
            for measure in ("probability", "spillover")
        ]
        silent = sum(not gap.warned and not abs(gap.errors) <= 4 for gap in group)
        times = [np.mean(seconds[name]) for name in {gap.problem.name for gap in runs}]
        warned = sum(gap.warned for gap in runs)
        rows.append((name, len(runs), *covered, silent, warned, geometric_mean(times), max(times)))
    columns = (
        "problems|runs|probability covered, %|spillover covered, %|silently wrong|warned|seconds|slowest"
    )
    show(f"The {HALF} half, to 2%", columns, rows)
    show(f"With {MANY_NAMED} or more named", "runs|median CV|largest", [(len(cvs), np.median(cvs), max(cvs))])


def several() -> None:
    """The reference rows that need several big draws, to 2%."""
    _warm_up()
    runs, seed = [], int(os.environ.get("FIRST_SEED", 0))
    for name, row in MULTI_JUMP.items():
        for _ in range(SEEDS):
            seed += 1
            found = answer(
                row["model"], row["target"], at_least=row.get("at_least"), rel_error=0.02, rng=seed
            )
            error = math.hypot(found.probability_error, row["probability"] * row["probability_rel_se"])
            gap = (found.probability - row["probability"]) / error
            runs.append((abs(gap), found.warned, found.seconds, _cv(found), len(row["target"])))
            if found.warned or not abs(gap) < 3.5:
                print(name, f"seed {seed}", gap, found.warned, file=sys.stderr, flush=True)
    gaps, warned, seconds, cvs, named = np.transpose(runs)
    row = (
        len(runs),
        gaps.max(),
        100 * np.mean(gaps < Z95),
        int(warned.sum()),
        geometric_mean(seconds),
        seconds.max(),
    )
    show(
        "Several big draws, to 2%",
        f"runs|largest gap|covered, %|warned|seconds|slowest|median CV with {MANY_NAMED} named",
        [(*row, np.median(cvs[named == MANY_NAMED]))],
    )


def crude() -> None:
    """A long plain run is stopped after a few times "auto"'s time, and scaled to the stated error."""
    _warm_up()
    rows = []
    for seed, problem in enumerate(p for p in problems(HALF) if p.probability > 1e-4):
        for rel_error in (0.1, 0.02):
            options = _options(problem, rel_error=rel_error, rng=seed)
            auto = answer(**options)
            plain = answer(**options, method="crude", max_seconds=3 * auto.seconds + 0.2)
            reached = plain.probability_error / plain.probability if plain.probability else math.inf
            needed = plain.seconds * max((reached / rel_error) ** 2, 1)
            rows.append((problem.name, rel_error, auto.seconds, needed, auto.seconds - 1.5 * needed))
    rows.sort(key=lambda row: -row[-1])
    show(f"The worst of {len(rows)} runs", "problem|error|auto|crude|auto less 1.5 crude", rows[:5])


def _compared_questions() -> dict[str, dict[str, dict[str, Any]]]:
    market, large = nr.load(OLD_MARKET), nr.random_market(1000, 50, 10, rng=1)
    old = {"model": market.to_dict()}
    return {
        "stars": {n: {"model": NETWORKS[n]["model"], "target": NETWORKS[n]["target"]} for n in STARS},
        "generated": {
            p.name: _options(p, rel_error=0.02) for p in problems(HALF) if not p.family.startswith("multi")
        },
        "market": {
            "any insurer": old | {"target": list(market.insurers), "at_least": 1},
            "Alder and Birch": old | {"target": ["Alder", "Birch"]},
        },
        "large": {
            "five of 1,000": {
                "model": large.to_dict(),
                "target": list(large.insurers)[:5],
                "rel_error": 0.1,
                "max_seconds": 150,
            }
        },
    }


def _seconds_to(found: Answer, rel_error: float) -> float:
    """A run that stopped on its budget is scaled to the stated error."""
    reached = max(found.probability_error / found.probability, found.spillover_error / found.spillover)
    return found.seconds * max((reached / rel_error) ** 2, 1.0)


def release() -> None:
    """CPU time to an error, by default 1%. NETRISK_GROUPS in the environment may name some of the groups."""
    if (old := _release()) is None:
        return
    _warm_up()
    rows, groups = [], _compared_questions()
    for group in os.environ.get("NETRISK_GROUPS", " ".join(groups)).split():
        pairs = []
        for seed, (name, question) in enumerate(groups[group].items()):
            question = {"rel_error": 0.01, "max_seconds": 60, "rng": seed} | question
            answers = [ask(**question) for ask in (old, answer)]
            pairs.append(
                [
                    _seconds_to(a, question["rel_error"]) if a.warned and a.spillover > 0 else a.seconds
                    for a in answers
                ]
            )
            print(
                name,
                *np.round(pairs[-1], 2),
                *answers if len(groups[group]) < 3 else (),
                file=sys.stderr,
                flush=True,
            )
        before, after = np.transpose(pairs)
        rows.append(
            (group, len(pairs), *map(geometric_mean, (before, after, before / after)), min(before / after))
        )
    show("CPU seconds, geometric means", "problems|number|the release|today|ratio|least ratio", rows)


def references() -> None:
    _warm_up()
    rows = []
    for seed, (name, row) in enumerate(DEFAULT_ROWS.items()):
        question = {key: row[key] for key in ("model", "target", "at_least", "ratio") if key in row}
        found = answer(**question, rel_error=0.01, rng=seed)
        gaps = [
            abs(getattr(found, m) - row[m])
            / math.hypot(getattr(found, f"{m}_error"), row[m] * row[f"{m}_rel_se"])
            for m in ("probability", "spillover")
        ]
        rows.append((name, row["probability"], _cv(found), max(gaps), found.seconds))
    show("The reference rows, to 1%", "case|probability|CV|larger gap|seconds", rows)


def path() -> None:
    if (old := _release()) is None:
        return
    paths, row = 200_000, NETWORKS[STARS[0]]
    rounds = [
        [
            ask(row["model"], row["target"], method="crude", samples=paths, rng=1).seconds
            for ask in (old, answer)
        ]
        for _ in range(9)
    ]
    before, after = np.min(rounds, axis=0) * 1e6 / paths
    show(
        "Microseconds for a plain path of the star",
        "the release|today|ratio",
        [(before, after, after / before)],
    )


def _table_market(events: int) -> nr.Network:
    """200 insurers with a layer each. Ten events occur in a year, and each strikes 20 of them."""
    rng, names = np.random.default_rng(1), [f"I{k}" for k in range(200)]
    network = nr.Network(horizon=1, periods_per_year=1)
    network.add_reinsurer("Re", reserve=1e9)
    for name in names:
        network.add_insurer(name, reserve=100)
        network.add_treaty(name, "Re", basis="event", deductible=2, limit=10)
    table = nr.LossTable(
        companies=tuple(names),
        ids=np.arange(events),
        starts=20 * np.arange(events + 1),
        company=(rng.integers(10, size=(events, 1)) + 10 * np.arange(20)).ravel(),
        loss=rng.lognormal(0, 1, 20 * events),
        rates=np.full(events, 10 / events),
    )
    network.add_peril("wind", table=table)
    return network


def _microseconds_a_year(network: nr.Network, years: int = 40_000) -> float:
    """The difference between a long run and a short one leaves out the setting up."""
    ask = partial(nr.default_risk, network, "I0", method="crude", rng=1, workers=1)
    short, long = best_times([partial(ask, samples=n) for n in (1, 1 + years)], 3, time.process_time)
    return 1e6 * (long - short) / years


def tables() -> None:
    rows = [(events, _microseconds_a_year(_table_market(events))) for events in (1000, 100_000)]
    show("A year of 200 insurers", "events in the table|microseconds", rows)


def big() -> None:
    """Run this part alone, as the memory is the whole process's peak."""
    _warm_up()
    network, rel_error, years = big_market(), 0.03, 20_000
    ask = partial(nr.default_risk, network, list(network.insurers), at_least=10, rng=1, workers=1)
    risk, seconds = timed(partial(ask, rel_error=rel_error))
    ask(method="crude", samples=1)  # It loads the kernels that only a run with no pilot needs.
    short, long = (timed(partial(ask, method="crude", samples=n))[1] for n in (1, 1 + years))
    plain = (long - short) / years / risk.probability.value / rel_error**2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    row = risk.probability, seconds, plain, plain / seconds, peak
    show("Any 10 of 1,000 insurers, to 3%", "probability|auto|crude, scaled|ratio|peak MB", [row])


def workers() -> None:
    network = nr.load(OLD_MARKET.with_name("europe.toml"))
    ask = partial(nr.default_risk, network, network.insurers, at_least=5, rel_error=0.004, rng=1)
    one, two = best_times([partial(ask, workers=count) for count in (1, 2)], 2)
    same = ask(workers=1).to_dict() == ask(workers=2).to_dict()
    show(
        "Seconds on the clock, pilot included",
        "one worker|two|ratio|same answer",
        [(one, two, one / two, same)],
    )


def opinions() -> None:
    """The second opinion on every sixth problem, against the truth."""
    rows: dict[str, list[tuple[float, float, bool]]] = {}
    for seed, problem in enumerate(problems(HALF)[::6]):
        options = _options(problem, rel_error=0.03, rng=seed, workers=1, second_opinion=True)
        risk, seconds = timed(partial(nr.default_risk, nr.Network.from_dict(options.pop("model")), **options))
        second = risk.probability.second_opinion
        gap = abs(second.value - problem.probability) / (second.std_error or math.nan)
        rows.setdefault(second.method, []).append((gap, seconds, bool(risk.warnings)))
        print(problem.name, problem.probability, second, second.method, seconds, file=sys.stderr, flush=True)
    summary = []
    for method, found in rows.items():
        gaps, times, warned = np.transpose(found)
        summary.append((method, len(found), gaps.max(), int(warned.sum()), np.median(times), times.max()))
    show("Second opinions", "method|problems|largest gap|warned|median seconds|most seconds", summary)


if __name__ == "__main__":
    main(big, accuracy, several, crude, release, references, path, tables, workers, opinions)
