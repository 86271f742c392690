"""The CPU time of the network analyses, as a ratio to that in another installed release.

    python -m benchmarks.analyses PYTHON [ANALYSIS ...]

PYTHON is the other release's interpreter. The two take turns on each seed, so that a busy spell of the
machine falls on both alike. With no argument this file answers one job a line from standard input.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import netrisk as nr

ROOT, SEEDS = Path(__file__).resolve().parents[1], 3
JOBS = {
    "market_deficit": lambda net, target, **run: nr.market_deficit(net, 0.9995, rel_error=0.04, **run),
    "systemic_importance": lambda net, target, **run: nr.systemic_importance(net, rel_error=0.06, **run),
    "contagion": lambda net, target, **run: nr.contagion(net, target, **run),
    "default_impact": lambda net, target, **run: nr.default_impact(net, target, rel_error=0.03, **run),
    "default_curve": lambda net, target, **run: nr.default_curve(net, target, [1, 2], rel_error=0.03, **run),
    "compare_networks": lambda net, target, **run: nr.compare_networks(
        net, net.scaled(1.2), target, rel_error=0.03, **run
    ),
    "reverse_stress_test": lambda net, target, **run: nr.reverse_stress_test(net, target, **run),
    "loss_distribution": lambda net, target, **run: str(nr.loss_distribution(net, target[0], **run)),
    "required_reserve": lambda net, target, **run: nr.required_reserve(net, target[0], 1e-4, **run),
    "compare_programmes": lambda net, target, **run: nr.compare_programmes(
        net, target[0], {"none": [], "layer": [_offer(net, target[0])]}, rel_error=0.02, **run
    ),
    "design_programme": lambda net, target, **run: nr.design_programme(
        net, target[0], [_offer(net, target[0])], samples=20_000, **run
    ),
    "panel_risk": lambda net, target, **run: nr.panel_risk(net, target[0], samples=20_000, **run),
    "allocate_capital": lambda net, target, **run: nr.allocate_capital(
        net, {target[0]: 1e-5}, companies=target[:1], rel_error=0.05, **run
    ),
}


def _offer(net: nr.Network, company: str) -> dict[str, object]:
    reserve = net.reserves[company]
    terms = {"deductible": reserve / 2, "limit": reserve, "price": reserve / 100, "priority": 9}
    return {"reinsurer": next(iter(net.reinsurers)), "basis": "all", **terms}


def problems() -> dict[str, tuple[nr.Network, list[str]]]:
    files = (ROOT / "tests" / "reference" / name for name in ("network.json", "markets.json"))
    rows = {row["id"]: row for file in files for row in json.loads(file.read_text())}
    found = {"supervision.toml": (nr.load(ROOT / "examples" / "supervision.toml"), ["Cedar"])}
    for name in ("spiral-net", "assets-rated"):
        found[name] = nr.Network.from_dict(rows[name]["model"]), rows[name]["target"]
    return found


def serve() -> None:
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    known = problems()
    for line in sys.stdin:
        job, problem, seed = line.split()
        began = time.process_time()
        JOBS[job](*known[problem], rng=int(seed), workers=1)
        print(time.process_time() - began, flush=True)


def compare(python: str, *jobs: str) -> None:
    from benchmarks.common import geometric_mean, show  # The other release cannot import this.

    script = f"exec(open({__file__!r}).read(), {{'__name__': '__main__', '__file__': {__file__!r}}})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with (
        subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, **pipes) as ours,
        subprocess.Popen([python, "-c", script], cwd=tempfile.gettempdir(), env=bare, **pipes) as theirs,
    ):

        def seconds(side: subprocess.Popen, *job: object) -> float:
            print(*job, file=side.stdin)
            return float(side.stdout.readline())

        rows, names = [], list(problems())
        for job in jobs or JOBS:
            ratios = []
            for side in (ours, theirs):
                seconds(side, job, names[0], SEEDS)  # It loads the kernels.
            for name in names:
                times = [[seconds(side, job, name, seed) for side in (ours, theirs)] for seed in range(SEEDS)]
                ratios.append(sum(new for new, _ in times) / sum(old for _, old in times))
            rows.append((job, *ratios, geometric_mean(ratios)))
    show("CPU time over that of the other release", "|".join(["analysis", *names, "mean"]), rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(*sys.argv[1:])
    else:
        serve()
