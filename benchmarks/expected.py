"""How close ``expected_ceded`` comes to plain paths of the rulebook, on random programmes.

Run ``python -m benchmarks.expected [PROGRAMMES [PATHS]]``. The reference has no quadrature, FFT, weights
or controls. Its tails have a finite variance, so that its standard errors mean something.
"""

import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import netrisk as nr
from netrisk.market.build.game import most_draws
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts.expected._playing import RECOVERED, STRETCH, simulate
from netrisk.market.shortcuts.expected.responses import quiet_game

PROGRAMMES, PATHS = 40, 1_000_000
BATCHES = 50
FIRST_KEY = 2**40  # Far from the keys of the paths that ``expected_ceded`` simulates.
PROMISE = 0.005
SHARP = 0.002  # A reference with a smaller relative error can show a broken promise on its own.


class Row(NamedTuple):
    """One treaty. The gap and the reference's standard error are relative to ``expected_ceded``."""

    method: str
    gap: float
    error: float


def pick(rng: np.random.Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def severity(rng: np.random.Generator, mean: float) -> nr.Distribution:
    index = rng.uniform(3, 5)
    laws = nr.Lomax(index, mean * (index - 1)), nr.Lognormal(np.log(mean) - 0.5, 1), nr.Exponential(mean)
    return pick(rng, *laws)


def layer(rng: np.random.Generator, mean: float) -> dict[str, Any]:
    deductible, limit = mean * rng.uniform(0.1, 1), mean * rng.uniform(1, 3)
    annual = pick(
        rng,
        {},
        {"reinstatements": 0},
        {"reinstatements": 2, "reinstatement_premium": [0, 0.2 * limit]},
        {"aggregate_deductible": 0.5 * limit, "aggregate_limit": 2.5 * limit},
    )
    franchise = pick(rng, 0, 0, 1.5 * deductible)
    terms = {"deductible": deductible, "limit": limit, "franchise": franchise}
    return terms | annual | {"ceded": pick(rng, 1, 1, 0.7), "share": rng.uniform(0.5, 1)}


def random_programme(seed: int) -> nr.Network:
    """Layers for claims and for events, and perhaps a quota share, a stop loss and a second hop."""
    rng = np.random.default_rng(seed)
    horizon = pick(rng, 1, 1, 2, 4)
    net = nr.Network(horizon, periods_per_year=horizon, after_failure="run-off", allocation="gross")
    loadings = pick(rng, {}, {}, {"inflation": 0.5})
    if loadings:
        net.add_factor("inflation", severity(rng, 4))
    claims = rng.uniform(2, 6) / horizon
    net.add_insurer(
        "A",
        reserve=1,
        claims_per_period=pick(rng, claims, nr.NegativeBinomial(claims, 2)),
        severity=severity(rng, 10),
        loadings=loadings,
        attritional=pick(rng, None, nr.Lognormal(1, 0.3)),
    )
    if rng.random() < 0.5:
        net.add_peril("wind", events_per_period=2 / horizon, severity=severity(rng, 60), shares={"A": 0.5})
    else:
        losses = rng.lognormal(3.2, 0.8, 20)
        events = [{"id": k, "rate": rng.uniform(0, 0.2), "losses": {"A": x}} for k, x in enumerate(losses)]
        net.add_peril("wind", table=events)
    for name in "RS":
        net.add_reinsurer(name, reserve=1)
    if rng.random() < 0.5:
        net.add_treaty("A", "S", layer="quota", basis="all", share=rng.uniform(0.1, 0.4))
    net.add_treaty("A", "R", layer="risk", priority=2, **layer(rng, 10))
    net.add_treaty("A", "R", layer="event", basis="event", priority=2, **layer(rng, 30))
    if rng.random() < 0.35:
        stop = {"aggregate_deductible": rng.uniform(20, 60), "aggregate_limit": 80}
        net.add_treaty("A", "S", layer="stop", basis="all", priority=3, **stop)
    if rng.random() < 0.35:
        net.add_treaty("R", "S", layer="retro", basis="all", **layer(rng, 8))
    return net


def plain_means(net: nr.Network, paths: int) -> dict[str, tuple[float, float]]:
    """Each layer's mean recovery in a period, and its standard error."""
    layout = Layout(net)
    game = quiet_game(layout.board, most_draws(layout.board.sources) + 1)
    control = quiet_game(layout.board, most_draws(layout.board.sources) + 1)._replace(draws=game.draws)
    wanted, each = np.arange(len(layout.treaties)), paths // BATCHES
    no_stretches = np.zeros(0, STRETCH), np.zeros((0, net.horizon))
    tallies = np.zeros((BATCHES, net.horizon, len(wanted), 4))
    for batch in range(BATCHES):
        simulate(game, control, *no_stretches, wanted, FIRST_KEY + batch, each, tallies[batch])
    means = tallies[..., RECOVERED].mean(axis=1) / each * layout.market.treaties["share"]
    return {
        treaty.layer: (column.mean(), column.std(ddof=1) / BATCHES**0.5)
        for treaty, column in zip(layout.treaties, means.T, strict=True)
    }


def summary(name: str, rows: list[Row]) -> list[Any]:
    gaps, errors = np.abs([row.gap for row in rows]), np.array([row.error for row in rows])
    sharp = gaps[errors < SHARP]
    spread = np.sqrt(np.mean((gaps / errors) ** 2))
    worst = f"{sharp.max():.2%}" if len(sharp) else ""
    broken = int((gaps > PROMISE + 3 * errors).sum())
    return [name, len(rows), f"{np.median(gaps):.2%}", len(sharp), worst, f"{spread:.2f}", broken]


def main(programmes: int = PROGRAMMES, paths: int = PATHS) -> None:
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    rows, seconds, warned = [], [], 0
    for seed in range(programmes):
        net = random_programme(seed)
        reference = plain_means(net, paths)
        start = time.process_time()
        table = nr.expected_ceded(net)
        seconds.append(time.process_time() - start)
        warned += len(table.warnings)
        for name, value, method in zip(
            table.column("layer"), table.column("ceded"), table.methods, strict=True
        ):
            mean, error = reference[name]
            rows.append(Row(method, mean / value - 1, error / value))
            print(seed, name, *rows[-1], len(table.warnings), seconds[-1], file=sys.stderr)
    report(rows, seconds, warned)


def report(rows: list[Row], seconds: list[float], warned: int) -> None:
    print(f"No plain path reached {sum(not row.error for row in rows)} of {len(rows)} treaties. The others:")
    rows = [row for row in rows if row.error]
    methods = sorted({row.method for row in rows})
    lines = [summary(method, [row for row in rows if row.method == method]) for method in methods]
    headers = "method", "treaties", "median gap", "sharp", "worst sharp gap", "rms gap in errors", "broken"
    print(tabulate([*lines, summary("all", rows)], headers, "github", disable_numparse=True))
    print(f"{warned} rows warned. CPU seconds: median {np.median(seconds):.2f}, most {max(seconds):.1f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
