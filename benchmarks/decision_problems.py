"""Markets on which every figure of the decision functions is known without netrisk's samplers.

``Coast`` has closed forms at any rarity. ``Listed`` has a year table, a spiral, run-off and an outside
default, and every one of its paths is played through ``tests/naive.py``. Each method named after a
function runs it, and yields its figures beside their true values.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import netrisk as nr
from benchmarks.year_problems import tower
from tests import naive

TOWER_RESERVE = 13_127_233
"""The tower's net loss at 1 in 200, from a fine lattice."""
INDEX = 4.0

Check = tuple[str, nr.Estimate, float]  # a figure's name, its estimate and the truth


def tower_reserve(**options: Any) -> Iterator[Check]:
    """Several middling claims rival one big one there."""
    yield "reserve: the tower", nr.required_reserve(tower(), "A", 0.005, **options), TOWER_RESERVE


def above(level: float) -> float:
    """P(Z > level) for the storm."""
    return float(level**-INDEX)


def excess(level: float, base: float) -> float:
    """E[Z - base; Z > level]."""
    return above(level) * (level * INDEX / (INDEX - 1) - base)


@dataclass(frozen=True)
class Coast:
    """One storm Z strikes A and B in full. A cedes half to R, which may also default from outside causes.

    In units of ``scale``: R fails above 10, and A above 20, or above 15 if R has defaulted, or above 30 if
    R always pays. B fails above ``second``.
    """

    scale: float
    default: float = 0.1
    second: float = 25.0

    @property
    def network(self) -> nr.Network:
        net = nr.Network(1, periods_per_year=1, after_failure="run-off", allocation="gross")
        net.add_insurer("A", reserve=15 * self.scale, required_capital=5 * self.scale)
        net.add_insurer("B", reserve=self.second * self.scale)
        net.add_reinsurer("R", reserve=5 * self.scale, default_probability=self.default, recovery=0)
        shares = {"A": 1, "B": 1}
        net.add_peril("storm", events_per_period=nr.Fixed(1), severity=nr.Pareto(INDEX), shares=shares)
        net.add_treaty("A", "R", share=0.5, basis="event")
        return net

    def mean(self, sound: Callable[[float], float], defaulted: Callable[[float], float]) -> float:
        """Over R's outside default, of two functions of the scale."""
        return (1 - self.default) * sound(self.scale) + self.default * defaulted(self.scale)

    @property
    def probability(self) -> float:
        return self.mean(lambda b: above(20 * b), lambda b: above(15 * b))

    @property
    def second_deficit(self) -> float:
        return excess(self.second * self.scale, self.second * self.scale)

    @property
    def spillover(self) -> float:
        own = self.mean(lambda b: excess(20 * b, 20 * b), lambda b: excess(15 * b, 15 * b))
        return (own + self.second_deficit) / self.probability

    def reserve(self, chance: float) -> float:
        def gap(r: float) -> float:
            return math.log(self.mean(lambda b: above(r + 5 * b), lambda _: above(r)) / chance)

        return float(optimize.brentq(gap, 5 * self.scale, 1e4 * self.scale))

    def attribution(self, **options: Any) -> Iterator[Check]:
        found = nr.default_attribution(self.network, "A", **options)
        share = above(20 * self.scale) / self.probability
        yield "attribution: share of a cause", found.causes["storm"]["share"], share

    def impact(self, **options: Any) -> Iterator[Check]:
        found, b, p = nr.default_impact(self.network, "A", **options), self.scale, self.probability
        a = found.companies["A"]
        unpaid = self.mean(lambda b: excess(20 * b, 10 * b) / 2, lambda b: excess(15 * b, 0) / 2)
        yield "impact: failed", found.companies["B"]["failed"], above(self.second * b) / p
        yield "impact: deficit", found.companies["B"]["deficit"], self.second_deficit / p
        yield "impact: counterparty loss", a["counterparty_loss"], unpaid / p
        yield "impact: failed if paid", a["failed_if_paid"], above(30 * b) / p
        yield "impact: deficit if paid", a["deficit_if_paid"], excess(30 * b, 30 * b) / 2 / p

        def gap(loss: float) -> float:  # Beyond B's failure, the deficits are 2 Z less two thresholds.
            tail = self.mean(
                lambda b: above((loss + (20 + self.second) * b) / 2),
                lambda b: above((loss + (15 + self.second) * b) / 2),
            )
            return tail / p - 0.1

        quantile = optimize.brentq(gap, 0, 1e3 * b)
        yield "impact: value at risk", found.value_at_risk(0.9), quantile
        beyond = self.mean(
            lambda b: 2 * excess(*[(quantile + (20 + self.second) * b) / 2] * 2),
            lambda b: 2 * excess(*[(quantile + (15 + self.second) * b) / 2] * 2),
        )
        yield "impact: expected shortfall", found.expected_shortfall(0.9), quantile + beyond / p / 0.1

    def contagion(self, **options: Any) -> Iterator[Check]:
        found, b = nr.contagion(self.network, **options), self.scale
        fails = self.mean(lambda b: above(10 * b), lambda _: 1.0)
        unpaid = self.mean(lambda b: excess(10 * b, 10 * b) / 2, lambda _: excess(1, 0) / 2)
        second, row = above(self.second * b), found.counterparties["A"]
        yield "contagion: P(j | i), i rarer", found.matrix["A"]["B"], second / self.probability
        yield "contagion: P(j | i), j rarer", found.matrix["R"]["A"], self.probability / fails
        loss = self.spillover * self.probability / fails
        yield "contagion: others' loss", found.ranking["R"]["others_loss"], loss
        count = 1 + second / self.probability
        yield "contagion: other failures", found.ranking["A"]["other_failures"], count
        yield "contagion: counterparty loss", row["counterparty_loss"], unpaid
        yield "contagion: probability if paid", row["probability_if_paid"], above(30 * b)

    def comparison(self, **options: Any) -> Iterator[Check]:
        other = Coast(1.1 * self.scale, self.default, self.second)
        found = nr.compare_networks(self.network, other.network, "A", **options)
        yield "comparison: probability", found.probability, other.probability - self.probability
        yield "comparison: spillover", found.spillover, other.spillover - self.spillover

    def curve(self, **options: Any) -> Iterator[Check]:
        found = nr.default_curve(self.network, "A", [1, 2], **options)
        yield "curve: a later point", found.probabilities[1], self.probability / 2**INDEX

    def required(self, **options: Any) -> Iterator[Check]:
        chance = self.probability / 3
        found = nr.required_reserve(self.network, "A", chance, **options)
        yield "reserve: a reinsurer may default", found, self.reserve(chance)

    def capital(self, **options: Any) -> Iterator[Check]:
        """The check of a plan that may strengthen A alone."""
        plan = nr.allocate_capital(self.network, {"A": self.probability / 3}, companies="A", **options)
        reserve = plan.network.reserves["A"]
        truth = self.mean(lambda b: above(reserve + 5 * b), lambda _: above(reserve))
        yield "capital: the fresh check", plan.check["A"]["estimate"], truth

    def nearly_certain(self, **options: Any) -> Iterator[Check]:
        """B fails with A but for a sliver of storms."""
        for chance in (0.99995, 0.999):
            market = Coast(self.scale, 0.0, 20 * chance ** (-1 / INDEX))
            found = nr.default_impact(market.network, "A", **options)
            yield f"impact: a share of {chance}", found.companies["B"]["failed"], chance


class _Path(NamedTuple):
    weight: float
    periods: list[dict[str, Any]]


class Listed:
    """Three insurers and two reinsurers that cover each other, over the two halves of a listed year."""

    INSURERS = ("A", "B", "C")
    YEARS, STORMY = 4000, 400
    DEFAULT = 0.04  # S's yearly chance of an outside default
    RATIO = 1.0

    def __init__(self) -> None:
        rng = np.random.default_rng(1)
        self.years = []
        for _ in range(self.STORMY):
            events = []
            for date in np.sort(rng.random(1 + rng.poisson(0.7))):
                sizes = 40 * rng.lognormal(0, 0.8) * rng.lognormal(0, 0.4, 3)
                losses = dict(zip(self.INSURERS, sizes.tolist(), strict=True))
                events.append({"id": int(rng.integers(10**9)), "date": float(date), "losses": losses})
            self.years.append({"events": events})
        self.network = net = nr.Network(2, periods_per_year=2, after_failure="run-off", allocation="gross")
        for name, reserve in zip(self.INSURERS, (80, 90, 100), strict=True):
            net.add_insurer(name, reserve=reserve, premium=4, required_capital=25)
        net.add_reinsurer("R", reserve=70, recovery=0.5)
        net.add_reinsurer("S", reserve=90, recovery=0.3, default_probability=self.DEFAULT)
        net.add_peril("storm", table=nr.LossTable.from_years(self.years, self.YEARS))
        for cedent, reinsurer in ("AR", "BS", "CR"):
            net.add_treaty(cedent, reinsurer, deductible=30, limit=120, reinstatements=1, basis="event")
        for cedent, reinsurer in ("RS", "SR"):
            net.add_treaty(cedent, reinsurer, deductible=25, limit=100, share=0.8, basis="event")

    @cached_property
    def paths(self) -> list[_Path]:
        """Every year, with S defaulting in the first half, in the second or not at all."""
        half = math.sqrt(1 - self.DEFAULT)
        defaults = {0: 1 - half, 1: half * (1 - half), None: half**2}
        years = [(1 / self.YEARS, year["events"]) for year in self.years]
        found = []
        for weight, events in [*years, (1 - self.STORMY / self.YEARS, [])]:
            for when, chance in defaults.items():
                periods = [
                    {
                        "events": [("storm", e["losses"]) for e in events if int(2 * e["date"]) == period],
                        "defaults": ["S"] if when == period else [],
                    }
                    for period in range(2)
                ]
                found.append(_Path(weight * chance, periods))
        return found

    def _played(self, network: nr.Network, keep_defaults: bool = True) -> np.ndarray:
        """The reserves, by path, period and company. A company that has failed stays at 0 or less."""
        model, found = naive.snapshot(network), []
        for _, periods in self.paths:
            given = periods if keep_defaults else [{"events": each["events"]} for each in periods]
            found.append([[each[name] for name in "ABCRS"] for each in naive.play(model, given).reserves])
        return np.array(found)

    @cached_property
    def real(self) -> np.ndarray:
        return self._played(self.network)

    @cached_property
    def paid(self) -> np.ndarray:
        return self._played(self.network.with_reserves({"R": 1e9, "S": 1e9}), keep_defaults=False)

    @cached_property
    def stronger(self) -> np.ndarray:
        return self._played(self.network.with_reserves({"R": 110}))

    @cached_property
    def unpaid(self) -> np.ndarray:
        """What A is not paid in each path, up to its failure."""
        model = naive.snapshot(self.network)
        ends = np.where(self.real[:, 0, 0] <= 0, 1, 2)
        pairs = zip(self.paths, ends, strict=True)
        return np.array([naive.play(model, path.periods[:end], "A").unpaid for path, end in pairs])

    def mean(self, values: np.ndarray, given: np.ndarray | None = None) -> float:
        weights = np.array([path.weight for path in self.paths])
        return float(np.average(values, weights=weights if given is None else weights * given))

    @staticmethod
    def _stopped(reserves: np.ndarray, met: np.ndarray) -> np.ndarray:
        """The reserves at the end of the first period in which ``met[path, period]`` holds."""
        return reserves[np.arange(len(met)), met.argmax(axis=1)]

    def outcomes(self, reserves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each path, whether A fails and the insurers' deficits at that time."""
        met = reserves[:, :, 0] <= 0
        return met.any(axis=1), np.maximum(-self._stopped(reserves, met)[:, :3], 0).sum(axis=1)

    def _risk(self, reserves: np.ndarray) -> tuple[float, float]:
        """A's default probability and spillover."""
        fails, losses = self.outcomes(reserves)
        return self.mean(fails), self.mean(losses, fails)

    def attribution(self, **options: Any) -> Iterator[Check]:
        found, met = nr.default_attribution(self.network, "A", **options), self.real[:, :, 0] <= 0
        yield "attribution: share of a period", found.periods[1]["share"], self.mean(met[:, 0], met[:, 1])

    def impact(self, **options: Any) -> Iterator[Check]:
        found, met = nr.default_impact(self.network, "A", **options), self.real[:, :, 0] <= 0
        real, paid, hit = self._stopped(self.real, met), self._stopped(self.paid, met), met.any(axis=1)
        a, b = found.companies["A"], found.companies["B"]
        yield "impact: failed", b["failed"], self.mean(real[:, 1] <= 0, hit)
        yield "impact: deficit", found.companies["S"]["deficit"], self.mean(np.maximum(-real[:, 4], 0), hit)
        yield "impact: counterparty loss", a["counterparty_loss"], self.mean(self.unpaid, hit)
        yield "impact: failed if paid", a["failed_if_paid"], self.mean(paid[:, 0] <= 0, hit)
        yield "impact: deficit if paid", b["deficit_if_paid"], self.mean(np.maximum(-paid[:, 1], 0), hit)

    def breach(self, **options: Any) -> Iterator[Check]:
        found = nr.default_impact(self.network, self.INSURERS, at_least=2, ratio=self.RATIO, **options)
        met = (np.minimum.accumulate(self.real[:, :, :3], axis=1) <= 25 * self.RATIO).sum(axis=2) >= 2
        failed = self.mean(self._stopped(self.real, met)[:, 2] <= 0, met.any(axis=1))
        yield "impact: failed, given breaches", found.companies["C"]["failed"], failed

    def contagion(self, **options: Any) -> Iterator[Check]:
        found, end = nr.contagion(self.network, **options), self.real[:, -1]
        failed, deficits, row = end <= 0, np.maximum(-end, 0), found.counterparties["A"]
        yield "contagion: P(j | i), i rarer", found.matrix["A"]["S"], self.mean(failed[:, 4], failed[:, 0])
        yield "contagion: P(j | i), j rarer", found.matrix["S"]["B"], self.mean(failed[:, 1], failed[:, 4])
        loss = self.mean(deficits[:, 1:3].sum(axis=1), failed[:, 0])
        yield "contagion: others' loss", found.ranking["A"]["others_loss"], loss
        count = self.mean(failed[:, :4].sum(axis=1), failed[:, 4])
        yield "contagion: other failures", found.ranking["S"]["other_failures"], count
        yield "contagion: counterparty loss", row["counterparty_loss"], self.mean(self.unpaid)
        yield "contagion: probability if paid", row["probability_if_paid"], self._risk(self.paid)[0]

    def comparison(self, **options: Any) -> Iterator[Check]:
        found = nr.compare_networks(self.network, self.network.with_reserves({"R": 110}), "A", **options)
        probability, spillover = np.subtract(self._risk(self.stronger), self._risk(self.real))
        yield "comparison: probability", found.probability, probability
        yield "comparison: spillover", found.spillover, spillover

    def curve(self, **options: Any) -> Iterator[Check]:
        found = nr.default_curve(self.network, "A", [1, 110 / 70], companies="R", **options)
        yield "curve: a later point", found.probabilities[1], self._risk(self.stronger)[0]

    @cached_property
    def reinsurers_reserve(self) -> float:
        """The least with which R fails in at most 1 year in 99, which is on no edge between two years."""
        falls = 1e6 - self._played(self.network.with_reserves({"R": 1e6}))[:, :, 3].min(axis=1)
        return min(fall for fall in np.unique(falls).tolist() if self.mean(falls > fall) <= 1 / 99)

    def required(self, **options: Any) -> Iterator[Check]:
        found = nr.required_reserve(self.network, "R", 1 / 99, **options)
        yield "reserve: a reinsurer in a spiral", found, self.reinsurers_reserve
