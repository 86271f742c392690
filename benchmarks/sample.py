"""The public sample: its time and memory, and its error bars under each aim."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, stats

import netrisk as nr
from benchmarks.common import main, show, timed

EUROPE = Path(__file__).parents[1] / "examples/europe.toml"
YEARS, PATHS, SEEDS, LEVEL = 1_000_000, 40_000, 400, 0.995
_STEP, _TOP = 0.02, 400.0  # Of the lattice.
_RESERVES = 30.0, 12.0

_PEAK = """
import netrisk as nr
years = nr.simulate(nr.load({model!r}), samples={size}, rng=1, workers=1)
{job}
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def _peak(job: str) -> float:
    """The most memory of a fresh process, in MB, on Linux."""
    script = _PEAK.format(model=str(EUROPE), size=YEARS, job=job)
    return float(subprocess.check_output([sys.executable, "-c", script], text=True))


def speed() -> None:
    market, options = nr.load(EUROPE), {"rng": 1, "workers": 1}

    def crude(size: int) -> object:
        return nr.default_risk(market, market.insurers, at_least=5, method="crude", samples=size, **options)

    def reserves(size: int) -> object:
        return nr.simulate(market, samples=size, **options).values("reserve")

    def frame(size: int) -> object:
        return nr.simulate(market, samples=size // 10, **options).to_pandas()

    jobs = crude, reserves, frame
    for job in jobs:
        job(1000)
    seconds = [timed(lambda job=job: job(YEARS))[1] for job in jobs]
    with tempfile.TemporaryDirectory() as folder:
        file = _peak(f"years.to_parquet({str(Path(folder) / 'years.parquet')!r}, ['reserve', 'net'])")
    names = '"crude", 1 million paths', "the reserves of 1 million", "100,000 in pandas, every quantity"
    show(
        "europe.toml",
        "job|CPU seconds|times crude",
        [(n, s, s / seconds[0]) for n, s in zip(names, seconds, strict=True)],
    )
    array = _peak("years.values('reserve')")
    print(f"Peak memory: {array:.0f} MB for the reserves, {file:.0f} MB for Parquet.")


def _market() -> nr.Network:
    """A and B have claims of their own, and each bears half of every storm."""
    net = nr.Network(1, periods_per_year=1)
    for name, reserve in zip("AB", _RESERVES, strict=True):
        net.add_insurer(name, reserve=reserve, claims_per_period=3, severity=nr.Lognormal(0, 0.7))
    net.add_peril("storm", events_per_period=0.5, severity=nr.Lomax(5, 40), shares={"A": 0.5, "B": 0.5})
    return net


def _compound(law: stats.rv_continuous, rate: float, losses: np.ndarray) -> np.ndarray:
    one = np.diff(law.cdf(losses + _STEP / 2), prepend=0.0)
    return np.fft.irfft(np.exp(rate * (np.fft.rfft(one, 4 * len(losses)) - 1)))[: len(losses)]


def _truths() -> list[float]:
    """From a lattice. Given the storms, the two companies are independent."""
    losses = np.arange(0, 10 * _TOP, _STEP)
    own, storms = _compound(stats.lognorm(0.7), 3, losses), _compound(stats.lomax(5, scale=20), 0.5, losses)
    above = 1 - own.cumsum() + own / 2
    excess = np.cumsum((1 - own.cumsum())[::-1])[::-1] * _STEP  # E(own − x)⁺, less the rounding's drift.
    excess = np.where(losses < _TOP / 2, excess - excess[int(_TOP / 2 / _STEP)], 0.0)

    def beyond(amount: float) -> np.ndarray:
        return np.interp(amount - losses, losses, above, left=1.0)

    def mean_excess(amount: float) -> float:
        return storms @ (np.interp(amount - losses, losses, excess) + np.maximum(losses - amount, 0))

    first, second = _RESERVES
    value = optimize.brentq(lambda amount: storms @ beyond(amount) - (1 - LEVEL), 1, _TOP)
    return [
        storms @ beyond(first),
        storms @ (beyond(second) * (1 - beyond(first))),
        mean_excess(first) / (storms @ beyond(first)),
        value,
        value + mean_excess(value) / (1 - LEVEL),
    ]


def coverage() -> None:
    network, truths, rows = _market(), np.array(_truths()), []
    for aim, options in {
        "plain": {},
        "A's failure": {"target": "A"},
        "A's bad years": {"company": "A"},
    }.items():
        held, warned = [], 0
        for seed in range(SEEDS):
            years = nr.simulate(network, samples=PATHS, rng=seed, workers=1, **options)
            reserve = years.values("reserve")
            fails, loss = reserve <= 0, _RESERVES[0] - reserve[:, 0]
            found = (
                years.probability(fails[:, 0]),
                years.probability(fails[:, 1] & ~fails[:, 0]),
                years.mean(-reserve[:, 0], given=fails[:, 0]),
                years.value_at_risk(loss, LEVEL),
                years.expected_shortfall(loss, LEVEL),
            )
            lows, highs = np.array([each.interval() for each in found]).T
            held.append((lows <= truths) & (truths <= highs))
            warned += sum(bool(each.warnings) for each in found)
        rows.append((aim, *100 * np.mean(held, axis=0), warned))
    columns = "aim|A fails|only B fails|A's deficit, given failure|value at risk|shortfall|warnings"
    show(f"% of {SEEDS} intervals that cover, from {PATHS:,} paths", columns, rows)
    print(f"The truths are {truths.round(5)}. A share has the error {100 * math.sqrt(0.0475 / SEEDS):.1f}.")


if __name__ == "__main__":
    main(speed, coverage)
