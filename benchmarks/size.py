"""How the time and the memory of a scenario, and of a plain path, grow with the number of insurers.

Run ``python -m benchmarks.size``. Each market is measured in a process of its own, so that the peak of
its memory is its own.
"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._steps import DRAW, REPLAY

SIZES = (1_000, 3_000, 10_000)
REINSURERS = 10
PATHS = 50


def market(insurers: int, lines: bool) -> nr.Network:
    """All insurers share a peril, each with its own attachment point, and the reinsurers cede in a ring."""
    rng = np.random.default_rng(insurers)
    net = nr.Network(4, periods_per_year=4, after_failure="run-off", allocation="gross")
    panel = [f"R{s}" for s in range(REINSURERS)]
    for name in panel:
        net.add_reinsurer(name, reserve=3 * insurers, premium=0.1 * insurers)
    for name, after in zip(panel, panel[1:] + panel[:1], strict=True):
        net.add_treaty(name, after, basis="event", deductible=insurers, limit=insurers, share=0.5)
    names = [f"I{i}" for i in range(insurers)]
    for name in names:
        net.add_insurer(name, reserve=rng.uniform(40, 120), premium=8)
        cover = {"basis": "event", "deductible": rng.uniform(5, 20), "limit": rng.uniform(50, 100)}
        net.add_treaty(name, panel[rng.integers(REINSURERS)], **cover)
        if lines:
            net.add_line(name, "fire", claims_per_period=1, severity=nr.Lomax(rng.uniform(2, 3), 5))
            net.add_treaty(name, panel[rng.integers(REINSURERS)], deductible=rng.uniform(5, 20), limit=50)
    shares = dict.fromkeys(names, 1 / insurers)
    net.add_peril("wind", events_per_period=0.5, severity=nr.Lomax(2.5, 5 * insurers), shares=shares)
    return net


def storm(net: nr.Network) -> nr.Cascade:
    """A storm that fails the reinsurers and many insurers, on top of the expected losses."""
    return nr.run_scenario(net, [nr.EventShock("wind", 110 * len(net.reserves))])


def measured(insurers: int, lines: bool) -> tuple[float, float, float]:
    """The CPU seconds of a scenario and of a plain path, and the peak of memory in megabytes."""
    storm(market(100, lines))  # This loads the compiled code.
    net = market(insurers, lines)
    cascade, scenario_seconds = timed(lambda: storm(net))
    assert len(cascade.failures) > REINSURERS
    layout = Layout(net)
    game = new_game(layout.board, layout.goal(layout.names))
    _, seconds = timed(lambda: [(step(game, DRAW, key), step(game, REPLAY)) for key in range(PATHS)])
    return scenario_seconds, seconds / PATHS, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth() -> None:
    rows = []
    for lines in (False, True):
        for insurers in SIZES:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                scenario, path, megabytes = process.submit(measured, insurers, lines).result()
            sources = "a peril and a line each" if lines else "a peril"
            each = 1e3 * scenario / insurers, 1e6 * path / insurers
            rows.append((sources, insurers, scenario, *each, round(megabytes)))
    columns = "sources|insurers|scenario, s|scenario, ms an insurer|path, µs an insurer|peak, MB"
    show("Growth with the market", columns, rows)


if __name__ == "__main__":
    main(growth)
