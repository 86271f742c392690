"""Australia's general insurers in June 2010, from the raw files to a stress test and a ranking.

    python -m benchmarks.apra FOLDER

FOLDER holds auscathist.csv and, in apra/, the four ausNLHY*.csv tables of the R package CASdatasets.
The links, the outside reinsurers and the constants below are invented. So the companies' names are dropped
as the files are read, and only totals and unnamed ranks are printed. Amounts are in millions of A$.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import netrisk as nr
from benchmarks.common import show, timed

T = TypeVar("T")

TABLES = ("PrivInsur", "CapAdeqByComp", "FinPerfByComp", "FinPosByComp")
DATE, FIRST_DAY, LAST_DAY = "201006", "1967-01-01", "2010-06-30"
LEAST_CAPITAL = 5.0
EXPENSES, ORDINARY_CLAIMS, CLAIMS_VARIATION = 0.25, 0.62, 0.08  # Of gross premium; and a CV.
EQUITIES = 0.15  # Of investments.
THRESHOLD, LARGEST_EVENT = 100.0, 60_000.0
MOST_ON_LAYER = 0.04  # Of gross premium. What a company cedes beyond that buys a quota share.
RULE = {"rate_on_line": 0.07, "retention": 0.05}
OUTSIDE = {"Outside 1": 0.35, "Outside 2": 0.25, "Outside 3": 0.2, "Outside 4": 0.12, "Outside 5": 0.08}
OUTSIDE_CAPITAL = 2.0  # Times the premium that an outside reinsurer takes from this market.
CREDIT_STEP, RECOVERY = 2, 0.5
AT_LEAST, NETWORKS, SEARCH_SECONDS = 10, 4, 60

STORM = {"kind": "event", "peril": "catastrophe", "return_period": 200}
CRASH = {"kind": "assets", "asset_class": "equity", "loss": 0.4}
DEFAULT = {"kind": "default", "company": "Outside 1"}
SCENARIOS = {
    "200-year event": [STORM],
    "equities fall 40%": [CRASH],
    "both": [STORM, CRASH],
    "both, and a default": [STORM, CRASH, DEFAULT],
}
SEVERE = "both, and a default"


def read_companies(folder: Path) -> pd.DataFrame:
    """A row for each company of June 2010, under a number in place of its name."""
    tables = [pd.read_csv(folder / "apra" / f"ausNLHY{name}.csv", index_col="Company") for name in TABLES]
    raw = pd.concat(tables, axis=1).filter(like=DATE).rename(columns=lambda name: name.removesuffix(DATE))
    raw = raw[raw["Classification"].notna()].reset_index(drop=True)
    money = raw[["Capital", "MCR", "GWP", "RE", "Invest"]] / 1000
    gross = money["GWP"].fillna(0).clip(lower=0)
    usual_capital = (gross * (money["Capital"] / gross)[gross > 0].median()).clip(lower=LEAST_CAPITAL)
    print(
        f"Mended: {money['Capital'].isna().sum()} with no capital, {money['GWP'].isna().sum()} with no "
        f"premium, {(money[['GWP', 'RE']] < 0).any(axis=1).sum()} with a negative premium, "
        f"{(money['RE'] > gross).sum()} that cede more than they write."
    )
    companies = pd.DataFrame(
        {
            "is_reinsurer": raw["Classification"] == "Reinsurer",
            "is_exposed": (raw["Classification"] == "Direct") & ~raw["Restriction"].isin(["Run-off", "LMI"]),
            "capital": money["Capital"].fillna(usual_capital),
            "required": money["MCR"].fillna(usual_capital / 2),
            "gross": gross,
            "ceded": money["RE"].fillna(0).clip(0, gross),
            "equities": EQUITIES * money["Invest"].fillna(0),
        }
    )
    on_layer = MOST_ON_LAYER * gross.where(companies["is_exposed"] | companies["is_reinsurer"], 0)
    companies["quota_price"] = (companies["ceded"] - on_layer).clip(lower=0)
    return companies.rename(index=lambda number: f"Company {number + 1}")


def fit_catastrophes(folder: Path) -> nr.ClaimsFit:
    events = pd.read_csv(folder / "auscathist.csv").query("FirstDay <= @LAST_DAY")
    years = (pd.Timestamp(LAST_DAY) - pd.Timestamp(FIRST_DAY)).days / 365.25
    return nr.fit_claims(events["NormCost2011"], THRESHOLD, periods=years, periods_per_year=1)


def build(companies: pd.DataFrame, fit: nr.ClaimsFit) -> nr.UnknownLinks:
    """The market without links, and its totals. A quota share's commission refunds the expenses on it."""
    market = nr.Network(
        1, periods_per_year=1, after_failure="run-off", allocation="gross", currency="AUD", unit=1e6
    )
    market.add_asset_class("equity", nr.StudentT(5, scale=0.14, loc=-0.05))
    commission = EXPENSES * companies["quota_price"].sum() / companies["ceded"].sum()
    credit = {"credit_quality_step": CREDIT_STEP, "recovery": RECOVERY}
    totals = {}
    for name, row in companies.iterrows():
        both = {"reserve": row.capital, "required_capital": row.required, "assets": {"equity": row.equities}}
        refund = EXPENSES * row.quota_price
        totals[name] = {"ceded": row.ceded, "gross": row.gross}
        if row.ceded:
            totals[name]["proportional"] = row.quota_price / row.ceded
        if row.is_reinsurer:
            totals[name]["assumed"] = row.gross
            market.add_reinsurer(name, premium=refund - commission * row.gross, **both, **credit)
            continue
        shape = CLAIMS_VARIATION**-2
        claims = nr.Gamma(shape, ORDINARY_CLAIMS * row.gross / shape) if row.gross else None
        market.add_insurer(name, premium=(1 - EXPENSES) * row.gross + refund, attritional=claims, **both)
    abroad = companies["ceded"].sum() - companies["gross"][companies["is_reinsurer"]].sum()
    for name, weight in OUTSIDE.items():
        taken = weight * abroad
        market.add_reinsurer(name, reserve=OUTSIDE_CAPITAL * taken, premium=-commission * taken, **credit)
    exposed = companies["gross"][companies["is_exposed"]]
    market.add_peril(
        "catastrophe",
        events_per_period=fit.claims_per_period,
        severity=nr.Limited(fit.severity, limit=LARGEST_EVENT),
        shares=(exposed / exposed.sum()).to_dict(),
    )
    for name, shocks in SCENARIOS.items():
        market.add_scenario(name, shocks=shocks)
    return nr.UnknownLinks(market, totals, outside=OUTSIDE, **RULE)


def risk(network: nr.Network, seed: int, rel_error: float | None = None) -> nr.Estimate:
    target = list(network.insurers)
    found = nr.default_risk(network, target, at_least=AT_LEAST, rel_error=rel_error, rng=seed, workers=1)
    return found.probability


def stress(network: nr.Network) -> None:
    columns = "scenario gross_loss unpaid_recoveries contagion deficit failures contagion_failures breaches"
    summary = nr.stress_test(network).summary
    rows = [[row[name] for name in columns.split()] for row in summary]
    each = {"default": {"shocks": [STORM, CRASH], "each_reinsurer_fails": True}}
    worst = max(nr.stress_test(network, each).summary, key=lambda row: row["deficit"])
    rows.append(["both, and the worst of all defaults", *(worst[name] for name in columns.split()[1:])])
    show("Stress test, on the random links", columns.replace(" ", "|"), rounded(rows))


def ranking(network: nr.Network) -> None:
    found = nr.systemic_importance(network, rng=1, workers=1)
    rows = [
        (
            rank,
            "outside" if row["company"] in OUTSIDE else "domestic",
            str(row["loss_caused"]),
            str(row["share"]),
        )
        for rank, row in enumerate(found.companies.head(8), 1)
    ]
    show("Ranking, on the random links", "rank|reinsurer|loss_caused|share", rows)
    print(f"\nExpected deficit {found.deficit}, of which {found.counterparty_loss} because reinsurers fail.")
    print(f"{found.deficit.samples:,} samples, and {len(found.warnings)} warnings.")


def spread(links: nr.UnknownLinks) -> None:
    seeds = iter(range(2, 3 + 2 * NETWORKS))

    def analysis(network: nr.Network) -> dict[str, Any]:
        return {
            f"P(at least {AT_LEAST} fail)": risk(network, next(seeds), rel_error=0.02),
            "deficit in the severe stress": nr.stress_test(network, SEVERE).worst.cascade.spillover,
        }

    print(f"\n## Across links\n\n{links.spread(analysis, networks=NETWORKS, rng=1)}")


def worst_case(links: nr.UnknownLinks) -> None:
    worst = links.worst_case(SEVERE, max_seconds=SEARCH_SECONDS)
    row = worst.dense_harm, worst.harm, worst.bound, worst.proven
    show("Worst links for the deficit in the severe stress", "dense|worst found|bound|proven", rounded([row]))
    print(f"\nNote: {worst.notes[-1]}.")


def rounded(rows: list[Any]) -> list[list[Any]]:
    return [[round(x) if isinstance(x, float) and np.isfinite(x) else x for x in row] for row in rows]


def warm_up() -> None:
    """Load or compile the kernels, so that neither the study nor its yardstick pays for that."""
    small = nr.load(Path(__file__).parents[1] / "examples" / "supervision.toml")
    nr.default_risk(small, "Alder", rel_error=0.2, rng=1, workers=1)
    nr.stress_test(small, "storm")
    nr.systemic_importance(small, rel_error=0.3, rng=1, workers=1)


def study(folder: Path) -> None:
    seconds: dict[str, float] = {}

    def step(name: str, job: Callable[[], T]) -> T:
        result, seconds[name] = timed(job)
        return result

    companies, fit = step("read and fit", lambda: (read_companies(folder), fit_catastrophes(folder)))
    links = step("build", lambda: build(companies, fit))
    network = step("draw random links", lambda: links.draw("random", 1))
    reinsurers = companies["is_reinsurer"].sum()
    print(f"{len(companies) - reinsurers} insurers, {reinsurers} reinsurers and {len(OUTSIDE)} outside.")
    print(f"{len(network.treaties):,} random treaties. Catastrophes have tail index {fit.tail_index:.2f}.")
    print(*(f"Note: {note}." for note in links.notes), sep="\n")
    step("stress test", lambda: stress(network))
    step("ranking", lambda: ranking(network))
    step("worst links", lambda: worst_case(links))
    step(f"spread over {1 + 2 * NETWORKS} networks", lambda: spread(links))
    seconds["the whole study"] = sum(seconds.values())
    show("CPU time", "step|seconds", seconds.items())
    rows = []
    for kind in ("random", "sparse"):
        probability, spent = timed(partial(risk, links.draw(kind, 1), 1))
        rows.append((kind, str(probability), spent, seconds["the whole study"] / spent))
    show("One default_risk run, at its default precision", "links|probability|seconds|study / run", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nr.ReliabilityWarning)  # Each result prints or counts its own.
    warm_up()
    study(arguments.folder)
