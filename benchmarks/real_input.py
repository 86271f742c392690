"""Two and three named insurers that share a real loss table, and whose claims have a real fitted tail.

    python -m benchmarks.real_input FOLDER [--seeds 3]

FOLDER holds oasis/gul_S1_splt.csv, from the PiWind test model of Oasis, and danishmulti.csv, from the
R package CASdatasets. The insurers, their multiples of the table and their layers are invented.

Given the table's year the insurers are independent, so the truth is a sum of products of lattice tails.
It reads the table with pandas, and takes nothing from netrisk but the fitted parameters. Plain sampling in
numpy checks it where that is possible.
"""

import argparse
import itertools
import math
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import netrisk as nr
from benchmarks.common import show, timed
from benchmarks.problems import lattice
from benchmarks.problems.laws import Array, Band, Law, kept

YEARS, SAMPLES = 1000, 10  # Of the Oasis run.
THRESHOLD = 10.0  # In millions of DKK.
LIMITS = (500.0, 1e6)  # Under the first, claims go through the top. Under the second, retentions add up.
SCALES = (1, 1.5, 2.5, 4)  # Of the reserves.
POINTS = (2048, 4096, 8192)
PLAIN_YEARS = 2_000_000


class Insurer(NamedTuple):
    reserve: float
    size: float  # Its number of claims, as a multiple of the Danish market's.
    retention: float
    wind: float  # Its loss for each unit of the table's.


INSURERS = {
    "A": Insurer(330, 1.0, 25, 40e-6),
    "B": Insurer(240, 0.5, 40, 25e-6),
    "C": Insurer(150, 0.4, 20, 18e-6),
}


class Data(NamedTuple):
    rows: pd.DataFrame  # The table's sampled losses.
    yearly: Array  # The table's total in each of its years.
    claims: float  # A year, above the threshold.
    severity: nr.GeneralizedPareto

    @property
    def law(self) -> Law:
        shape, scale = self.severity.shape, self.severity.scale
        return Law({"family": "lomax", "alpha": 1 / shape, "scale": scale / shape, "loc": THRESHOLD})


def read(folder: Path) -> Data:
    rows = pd.read_csv(folder / "oasis" / "gul_S1_splt.csv").query("SampleId > 0")
    totals = rows.groupby(["Period", "SampleId"])["Loss"].sum().to_numpy()
    history = pd.read_csv(folder / "danishmulti.csv")
    fit = nr.fit_claims(history["Total"], THRESHOLD, dates=history["Date"])
    claims = (history["Total"] > THRESHOLD).sum() / history["Date"].str[:4].nunique()
    return Data(rows, np.append(totals, np.zeros(YEARS * SAMPLES - len(totals))), claims, fit.severity)


def market(data: Data, periods: int, scale: float, limit: float) -> nr.Network:
    """With no premiums, the number of periods in the year does not change the answer."""
    net = nr.Network(periods, periods_per_year=periods, after_failure="run-off", allocation="gross")
    net.add_reinsurer("Re", reserve=1e4 * limit)
    for name, insurer in INSURERS.items():
        claims = insurer.size * data.claims / periods
        net.add_insurer(
            name, reserve=scale * insurer.reserve, claims_per_period=claims, severity=data.severity
        )
        net.add_treaty(name, "Re", deductible=insurer.retention, limit=limit)
    tables = {name: data.rows.assign(Loss=data.rows["Loss"] * each.wind) for name, each in INSURERS.items()}
    net.add_peril("wind", table=nr.read_loss_table(tables, years=YEARS, samples=SAMPLES))
    return net


def _net_claim(data: Data, insurer: Insurer, limit: float, hazard: Array) -> Array:
    return kept(data.law.from_hazard(hazard), [Band(insurer.retention, insurer.retention + limit, 1.0)])


def truth(data: Data, target: str, scale: float, limit: float) -> tuple[float, float]:
    """The chance that all fail, and its relative error."""
    found = []
    for n in POINTS:
        given_year = np.ones(len(data.yearly))
        for insurer in map(INSURERS.get, target):
            step = scale * insurer.reserve / (n - 2.5)
            claim = lattice.discretised(lambda h, each=insurer: _net_claim(data, each, limit, h), step, n)
            total = lattice.compound(insurer.size * data.claims, claim)
            given_year *= lattice.tail(total, n - 2.5 - insurer.wind * data.yearly / step)
        found.append(given_year.mean())
    return lattice.extrapolated(np.array(found))


def plain(data: Data, target: str, scale: float, limit: float) -> float:
    rng = np.random.default_rng(0)
    wind = rng.choice(data.yearly, PLAIN_YEARS)
    for insurer in map(INSURERS.get, target):  # Only the years in which all have failed so far go on.
        year = np.repeat(np.arange(len(wind)), rng.poisson(insurer.size * data.claims, len(wind)))
        claims = _net_claim(data, insurer, limit, rng.standard_exponential(len(year)))
        wind = wind[np.bincount(year, claims, len(wind)) + insurer.wind * wind >= scale * insurer.reserve]
    return len(wind) / PLAIN_YEARS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each question, each to 2%%")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nr.ReliabilityWarning)
    data, rows, all_gaps = read(arguments.folder), [], []
    for target, limit, scale in itertools.product(("AB", "ABC"), LIMITS, SCALES):
        value, error = truth(data, target, scale, limit)
        checked = None
        if value * PLAIN_YEARS > 100:
            checked = (plain(data, target, scale, limit) - value) / math.sqrt(value / PLAIN_YEARS)
        for periods in (1, 4):
            net = market(data, periods, scale, limit)
            runs, seconds = timed(
                lambda net=net, target=target: [
                    nr.default_risk(
                        net,
                        list(target),
                        rel_error=0.02,
                        rng=100 * len(rows) + seed,
                        workers=1,
                        max_seconds=30,
                    ).probability
                    for seed in range(arguments.seeds)
                ]
            )
            gaps = [(run.value - value) / math.hypot(run.std_error, value * error) for run in runs]
            all_gaps += gaps
            ratio, warned = np.mean([run.value for run in runs]) / value, sum(bool(r.warnings) for r in runs)
            found = value, error, checked, ratio, max(gaps, key=abs), warned, seconds / len(runs)
            rows.append((target, limit, scale, periods, *found))
            print(*rows[-1], file=sys.stderr, flush=True)
    columns = (
        "target|limit|reserves|periods|truth|its error|gap of plain sampling|ratio|worst gap|warned|seconds"
    )
    show("All of the target fail", columns, rows)
    print(f"\n{np.mean(np.abs(all_gaps) < 1.96):.0%} of {len(all_gaps)} intervals hold the truth.")


if __name__ == "__main__":
    main()
