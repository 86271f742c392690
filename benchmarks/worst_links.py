"""Hold the search for the worst links to networks that are drawn and played, on small random markets.

python -m benchmarks.worst_links
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed

INSURERS, REINSURERS = "ABCD", "RST"
MARKETS, DRAWS, SECONDS = 8, 24, 30
CASES = {
    "no retrocession": {"retro": False, "background": "median"},
    "retrocession, one event": {"retro": True, "background": "none"},
    "retrocession, many losses": {"retro": True, "background": "median"},
    "two periods": {"retro": True, "background": "none", "horizon": 2},
}


def problem(seed: int, retro: bool, background: str, horizon: int = 1) -> tuple[nr.UnknownLinks, nr.Scenario]:
    """Totals that seldom balance, with a known treaty, a known link and a default in some markets."""
    rng = np.random.default_rng(seed)
    market = nr.Network(
        horizon, periods_per_year=rng.choice([1, 4]), after_failure="run-off", allocation="gross"
    )
    for name in INSURERS:
        market.add_insurer(name, reserve=rng.uniform(10, 40), premium=30, attritional=nr.Gamma(20, 0.5))
    for name in REINSURERS:
        market.add_reinsurer(name, reserve=rng.uniform(10, 150), premium=0, recovery=rng.uniform(0, 0.6))
    shares = {name: rng.uniform(0.05, 0.25) for name in INSURERS} | {"R": rng.choice([0, 0.05])}
    market.add_peril("wind", events_per_period=0.1, severity=nr.Lomax(3, 200), shares=shares)
    totals = {name: {"ceded": rng.uniform(4, 12), "proportional": rng.choice([0, 0.4])} for name in INSURERS}
    for name in REINSURERS:
        totals[name] = {"ceded": rng.uniform(1, 4) if retro else 0, "assumed": rng.uniform(8, 16)}
        totals[name]["proportional"] = rng.choice([0, 0.5])
    if rng.random() < 0.3:
        market.add_treaty("A", "S", basis="event", deductible=10, limit=15, price=2)
    known = {("B", "R"): rng.choice([0, 2])} if rng.random() < 0.3 else {}
    shocks = [nr.EventShock("wind", rng.uniform(400, 800))]
    if rng.random() < 0.3:
        shocks.append(nr.DefaultShock("T"))
    return nr.UnknownLinks(market, totals, known=known), nr.Scenario(shocks, background=background)


def outcomes(case: dict[str, Any]) -> Iterator[tuple[bool, bool, bool, bool, float]]:
    for seed in range(MARKETS):
        links, scenario = problem(seed, **case)
        worst, seconds = timed(lambda: links.worst_case(scenario, max_seconds=SECONDS))  # noqa: B023
        drawn = (links.draw("sparse" if k % 4 else "random", k) for k in range(1, DRAWS + 1))
        most = max(nr.run_scenario(network, scenario).spillover for network in drawn) / (1 + 1e-6)
        yield worst.proven, math.isfinite(worst.bound), most > worst.bound, most > 1.001 * worst.harm, seconds


def search() -> None:
    rows = []
    for name, case in CASES.items():
        *flags, seconds = zip(*outcomes(case), strict=True)
        rows.append((name, *map(sum, flags), np.median(seconds), max(seconds)))
    columns = "stress|proven|bounded|a draw above the bound|a draw worse than found|median s|most s"
    show(f"{MARKETS} markets each, against {DRAWS} drawn networks", columns, rows)


if __name__ == "__main__":
    main(search)
