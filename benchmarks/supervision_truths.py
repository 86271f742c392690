"""Markets whose systemic importance is known: in closed form, or from the model in plain Python."""

import itertools
import math

import numpy as np

import netrisk as nr
from tests import naive


class Panel:
    """One insurer cedes one claim, Lomax(alpha, 1), in shares to reinsurers that default independently.

    If it is left with the fraction k of the claim, its deficit is (k X - reserve)+.
    """

    def __init__(self, alpha: float, reserve: float, shares: list[float], chances: list[float]) -> None:
        self.alpha, self.reserve, self.shares, self.chances = alpha, reserve, shares, chances
        self.names = [f"Re {k}" for k in range(len(shares))]
        self.everyone = frozenset(range(len(shares)))

    def network(self) -> nr.Network:
        net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
        claims = {"claims_per_period": nr.Fixed(1), "severity": nr.Lomax(self.alpha, 1)}
        net.add_insurer("Alder", reserve=self.reserve, **claims)
        for name, share, chance in zip(self.names, self.shares, self.chances, strict=True):
            net.add_reinsurer(name, reserve=1e30, default_probability=chance)
            net.add_treaty("Alder", name, share=share)
        return net

    def outcome(self, unsafe: frozenset[int]) -> np.ndarray:
        """The expected deficit and the default probability, if only these reinsurers can default."""
        found = np.zeros(2)
        for fails in itertools.product((False, True), repeat=len(unsafe)):
            fates = list(zip(unsafe, fails, strict=True))
            chance = math.prod(self.chances[k] if fate else 1 - self.chances[k] for k, fate in fates)
            kept = 1 - sum(self.shares) + sum(self.shares[k] for k, fate in fates if fate)
            edge = 1 + self.reserve / kept
            found += chance * edge**-self.alpha * np.array([kept * edge / (self.alpha - 1), 1])
        return found

    def caused(self, k: int) -> np.ndarray:
        return self.outcome(self.everyone) - self.outcome(self.everyone - {k})

    def shapley(self, k: int) -> np.ndarray:
        earlier = [frozenset(order[: order.index(k)]) for order in itertools.permutations(self.everyone)]
        return np.mean([self.outcome(others | {k}) - self.outcome(others) for others in earlier], axis=0)

    def whole(self) -> np.ndarray:
        return self.outcome(self.everyone) - self.outcome(frozenset())


class Chain:
    """A claim, Lomax(alpha, 1), goes whole from Alder to Re and on to Retro, and nobody else ever loses.

    With the reserves a, r and s, Alder's deficit is (X - a - r - s)+, and 0 if either reinsurer always pays.
    So each causes all of it, and has half as its Shapley value. Birch fails often, and hurts nobody.
    """

    def __init__(self, alpha: float, reserves: tuple[float, float, float]) -> None:
        self.alpha, self.reserves = alpha, reserves
        self.probability = self.tail(sum(reserves))
        self.deficit = self.probability * (1 + sum(reserves)) / (alpha - 1)

    def tail(self, amount: float) -> float:
        return float((1 + amount) ** -self.alpha)

    def network(self) -> nr.Network:
        net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
        one = nr.Fixed(1)
        net.add_insurer(
            "Alder", reserve=self.reserves[0], claims_per_period=one, severity=nr.Lomax(self.alpha)
        )
        net.add_insurer("Birch", reserve=3, claims_per_period=one, severity=nr.Exponential(1))
        net.add_reinsurer("Re", reserve=self.reserves[1])
        net.add_reinsurer("Retro", reserve=self.reserves[2])
        net.add_treaty("Alder", "Re")
        net.add_treaty("Re", "Retro")
        return net


class Pairs:
    """Each insurer cedes its whole loss to a reinsurer of its own, which may also default.

    The losses are Lomax(alpha, 1): one each if ``shared`` is false, and otherwise one factor for all.
    """

    def __init__(self, count: int, shared: bool, rarity: float, seed: int) -> None:
        rng, self.shared, self.alpha = np.random.default_rng(seed), shared, 2.6
        totals = (rarity * 10 ** rng.uniform(-1, 0, count)) ** (-1 / self.alpha) - 1
        self.own = totals * rng.uniform(0.1, 0.5, count)
        self.backing = totals - self.own
        self.chances = 10 ** rng.uniform(-3, -1.5, count) * (np.arange(count) % 2)

    def network(self) -> nr.Network:
        net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
        loss: dict[str, object] = {"severity": nr.Lomax(self.alpha)}
        if self.shared:
            net.add_factor("storm", nr.Lomax(self.alpha))
            loss = {"loadings": {"storm": 1}}
        for k, chance in enumerate(self.chances):
            net.add_insurer(f"I{k}", reserve=self.own[k], claims_per_period=nr.Fixed(1), **loss)
            net.add_reinsurer(f"R{k}", reserve=self.backing[k], default_probability=chance)
            net.add_treaty(f"I{k}", f"R{k}")
        return net

    def caused(self) -> np.ndarray:
        alone, backed = (
            (1 + x) ** (1 - self.alpha) / (self.alpha - 1) for x in (self.own, self.own + self.backing)
        )
        return np.asarray(self.chances * alone + (1 - self.chances) * backed)


def levied_market(cap: float = 12) -> nr.Network:
    """Over two half-years, a storm can fail Re and so Alder, whose deficit can fail Birch by a levy."""
    net = nr.Network(horizon=2, periods_per_year=2, after_failure="run-off", allocation="gross")
    net.add_insurer("Alder", reserve=8, premium=1)
    net.add_insurer("Birch", reserve=2, premium=0.5, claims_per_period=0.5, severity=nr.Exponential(0.5))
    net.add_insurer("Cedar", reserve=40, premium=1)
    net.add_reinsurer("Re", reserve=6, default_probability=0.1, recovery=0.3)
    net.add_peril(
        "storm", events_per_period=0.5, severity=nr.Exponential(12), shares={"Alder": 0.9, "Cedar": 0.1}
    )
    net.add_treaty("Alder", "Re", basis="event", deductible=3, limit=20)
    net.set_guarantee_fund(cap=cap, shares={"Birch": 1, "Cedar": 1})
    return net


def _deficits(outcome: naive.Outcome, but: str = "") -> float:
    return sum(-outcome.reserves[-1][name] for name in outcome.failed if name not in ("Re", but))


def plainly_sampled(paths: int, seed: int) -> dict[str, np.ndarray]:
    """Each path's value of several figures of ``levied_market``, with none of the engine's code."""
    model, unlevied, uncapped = (naive.snapshot(levied_market(*cap)) for cap in ((), (0,), (math.inf,)))
    rng, network, rows = np.random.default_rng(seed), levied_market(), []
    for _ in range(paths):
        path = naive.draw(network, rng)
        real = naive.play(model, path)
        if not _deficits(real):
            rows.append([0.0] * 7)
            continue
        no_alder, no_re = (naive.play(model, path, immortal=name) for name in ("Alder", "Re"))
        levied = naive.play(uncapped, path)
        rows.append(
            [
                _deficits(real),
                _deficits(real) - _deficits(no_re),
                _deficits(real, but="Alder") - _deficits(no_alder),
                ("Birch" in real.failed) - ("Birch" in no_alder.failed),
                ("Birch" in real.failed) - ("Birch" in no_re.failed),
                _deficits(naive.play(unlevied, path)),
                math.inf if {"Birch", "Cedar"} <= levied.failed.keys() else _deficits(levied),
            ]
        )
    names = "deficit", "Re's loss", "Alder's loss", "Alder fails Birch", "Re fails Birch", "fund", "cap"
    return dict(zip(names, np.array(rows).T, strict=True))


def against_plain_python(paths: int, rel_error: float, seed: int) -> list[tuple[str, float, float, float]]:
    """For each figure: its name, the estimate, that of plain Python, and their gap in standard errors."""
    plain, run, level = (
        plainly_sampled(paths, seed),
        {"rel_error": rel_error, "rng": seed, "workers": 1},
        0.95,
    )
    found, law = (
        nr.systemic_importance(levied_market(), **run),
        nr.market_deficit(levied_market(), level, **run),
    )
    estimates = {
        "deficit": law.mean,
        "Re's loss": found.companies["Re"]["loss_caused"],
        "Alder's loss": found.companies["Alder"]["loss_caused"],
        "Alder fails Birch": found.matrix["Alder"]["Birch"],
        "Re fails Birch": found.matrix["Re"]["Birch"],
    }
    rows = []
    for name, estimate in estimates.items():
        mean, error = plain[name].mean(), plain[name].std() / math.sqrt(paths)
        rows.append(
            (name, estimate.value, mean, (estimate.value - mean) / math.hypot(error, estimate.std_error))
        )
    spread = math.sqrt(level * (1 - level) / paths)
    for name, estimate in (("fund", law.fund), ("cap", law.cap)):
        low, middle, high = np.quantile(plain[name], [level - spread, level, level + spread], method="higher")
        gap = (estimate.value - middle) / math.hypot((high - low) / 2, estimate.std_error)
        rows.append((name, estimate.value, middle, gap))
    return rows
