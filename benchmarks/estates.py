"""The failure rule "estate": its cost, and how right ``default_risk`` is under it.

Run ``python -m benchmarks.estates [PARTS]``. The part ``australia`` needs the folder of ``benchmarks.apra``
in the environment variable APRA.
"""

import math
import os
import time
from pathlib import Path

import numpy as np

import netrisk as nr
from benchmarks import apra
from benchmarks.common import best_times, main, show, timed
from tests import reference
from tests.random_networks import random_estate

PATHS = 100_000
MARKETS = int(os.environ.get("MARKETS", 23))
PLAIN_ERROR, PLAIN_SAMPLES = 0.04, 200_000
FEWEST_HITS = 200
DEPTH = 2.0  # Of the market for equities, in multiples of all that the companies hold. It is invented.


def _plain(net: nr.Network) -> nr.DefaultRisk:
    return nr.default_risk(net, net.insurers, method="crude", samples=PATHS, rng=1, workers=1, cascades=0)


def cost() -> None:
    """A plain path under "estate", over the same market's under "run-off"."""
    rows = []
    markets = {name: reference.market(name) for name in reference.MARKETS}
    for name, run_off in {"europe.toml": nr.load("examples/europe.toml"), **markets}.items():
        estate = run_off.copy()
        estate.after_failure = "estate"
        if run_off.after_failure == "run-off" and not run_off.retrocessions:
            jobs = [lambda net=net: _plain(net) for net in (run_off, estate)]
            old, new = best_times(jobs, rounds=2, clock=time.process_time)
            rows.append((name, 1e6 * old / PATHS, 1e6 * new / PATHS, new / old))
    show("A plain path", "market|run-off, µs|estate, µs|ratio", rows)


def references() -> None:
    rows = []
    for name, row in reference.ESTATES.items():
        net, goal = nr.Network.from_dict(row["model"]), {key: row.get(key) for key in ("at_least", "ratio")}
        risk, seconds = timed(lambda: nr.default_risk(net, row["target"], **goal, rng=1, workers=1))  # noqa: B023
        gaps = [
            reference.gap(getattr(risk, x), row[x], row[f"{x}_rel_se"]) for x in ("probability", "spillover")
        ]
        rows.append((name, risk.probability, gaps[0], risk.spillover, gaps[1], seconds, len(risk.warnings)))
    show("Reference values", "model|probability|gap|spillover|gap|seconds|warnings", rows)


def _rare_problem(seed: int) -> tuple[nr.Network, list[str]]:
    """A market with reactions, whose reserves and required capitals are some times the usual ones."""
    rng = np.random.default_rng(seed)
    net = random_estate(rng)
    while not (net.supports or net.fire_sales):
        net = random_estate(rng)
    graph, times = net.to_networkx(), rng.uniform(1.5, 8)
    for company in graph.nodes.values():
        company["reserve"] *= times
        company["required_capital"] *= times
    names = list(net.insurers)
    return nr.Network.from_networkx(graph), [
        names[k] for k in rng.permutation(len(names))[: rng.integers(1, 3)]
    ]


def generated() -> None:
    """The default method against plain sampling, on the markets where that sees enough failures."""
    gaps, chances, warned = [], [], []
    for seed in range(MARKETS):
        net, target = _rare_problem(seed)
        run = {"workers": 1, "cascades": 0, "max_samples": PLAIN_SAMPLES}
        truth = nr.default_risk(
            net, target, method="crude", rel_error=PLAIN_ERROR, rng=seed, **run
        ).probability
        if truth.value * truth.samples >= FEWEST_HITS and truth.value < 0.5:
            found = nr.default_risk(net, target, rel_error=PLAIN_ERROR, rng=MARKETS + seed, **run).probability
            gaps.append((found.value - truth.value) / math.hypot(found.std_error, truth.std_error))
            chances.append(truth.value)
            warned.append(bool(found.warnings))
    silent = int(np.sum((np.abs(gaps) > 4) & ~np.array(warned)))
    spread = np.mean(gaps), np.sqrt(np.mean(np.square(gaps))), np.abs(gaps).max()
    columns = "runs|least chance|median chance|mean gap|root mean square|largest|warned|silently wrong"
    show(
        "Generated markets",
        columns,
        [(len(gaps), min(chances), np.median(chances), *spread, sum(warned), silent)],
    )


def australia() -> None:
    """A stress test of real balance sheets, with drawn links and a fire sale."""
    if "APRA" not in os.environ:
        return
    folder, rows = Path(os.environ["APRA"]), []
    net = apra.build(apra.read_companies(folder), apra.fit_catastrophes(folder)).draw("random", rng=1)
    net.after_failure = "estate"
    held = sum(company.assets.get("equity", 0) for company in net.companies.values())
    net.add_fire_sale("equity", depth=DEPTH * held, trigger=1.2)
    (results, seconds), calm = timed(lambda: nr.stress_test(net)), nr.stress_test(net.without_reactions())
    for outcome in results:
        names = "first_round", "unpaid_recoveries", "sale_loss", "income", "reserve_before", "reserve_after"
        first, unpaid, sales, income, before, after = (np.array(outcome.companies.column(x)) for x in names)
        gap = np.abs(before + income - first - unpaid - sales - after).max()
        deficits = outcome.cascade.spillover, calm[outcome.name].cascade.spillover
        rows.append(
            (outcome.name, first.sum(), unpaid.sum(), sales.sum(), len(outcome.failures), *deficits, gap)
        )
    columns = "scenario|first round|unpaid|sales|failures|deficit|with no sale|largest gap in a ledger"
    show(f"{len(net.companies)} companies, in {seconds:.0f} s", columns, rows)


if __name__ == "__main__":
    main(cost, references, generated, australia)
