"""Insurers with no common source, over several periods, under treaties with no annual terms.

Each one's net loss is convolved on a lattice period by period, and the part above its means is taken out.
Lattices of three sizes are extrapolated, which also gives the error. Reinsurers fail only by outside default.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from benchmarks.problems import lattice
from benchmarks.problems.design import (
    ONE_CLAIM,
    TAILS,
    Answer,
    Design,
    Dice,
    Model,
    Question,
    companies,
    one_year,
    rounded,
    with_breaches,
)
from benchmarks.problems.laws import Array, Law, UncertainLoss

ROUGH_POINTS = 384
FINE_POINTS = (1024, 2048, 4096)
SAFE = 1e6  # A reinsurer with so many limits in reserve would need as many claims to fail.
RESERVE = 100.0


def add_layer(model: Model, cedent: str, reinsurer: str, limit: float, **terms: Any) -> None:
    model["treaties"].append({"cedent": cedent, "reinsurer": reinsurer, "limit": limit} | terms)
    company = model["reinsurers"].setdefault(reinsurer, {"reserve": 0.0})
    company["reserve"] += SAFE * limit


def _line(dice: Dice, count: Any, severity: Model) -> tuple[Model, float]:
    """A line, and a premium for it."""
    mean = count["mean"] if isinstance(count, dict) else count
    premium = rounded(dice.between(1, 1.3) * mean * Law(severity).mean(), 4)
    return {"claims_per_period": count, "severity": severity}, premium


def build_many(dice: Dice, size: float, mix: float) -> Question:
    """Many claims against one big one. ``mix`` scales the count."""
    model = one_year(dice.pick(1, 1, 4))
    count = {"family": "negative_binomial", "mean": 20 * mix, "size": dice.pick(2, 4, 8)}
    line, premium = _line(
        dice, count, dice.law(dice.pick("heavy", "heavy", "lognormal"), 1.0, least_index=2.3)
    )
    model["insurers"]["A"] = {"reserve": RESERVE * size, "premium": premium} | line
    return Question(model, ["A"], 1, competing=True)


def build_several(dice: Dice, size: float, mix: float) -> Question:
    """Up to four insurers with tails of any kind, some with a layer."""
    model = one_year(dice.pick(3, 4, 12))
    tail, covered = dice.pick("light", *TAILS), dice.chance(0.6)
    for name in "ABCD"[: dice.pick(1, 2, 3, 4)]:
        line, premium = _line(dice, dice.pick(0.5, 2, 4, 8), dice.law(tail, dice.between(2, 4)))
        reserve = dice.between(0.7, 1.4) * RESERVE * size
        model["insurers"][name] = {"reserve": reserve, "premium": premium} | line
        if covered:
            add_layer(model, name, "R", reserve, deductible=dice.between(0.55, 0.8) * reserve, share=0.8)
    names = list(model["insurers"])
    return Question(model, names, dice.pick(*range(1, len(names) + 1)))


def build_tower(dice: Dice, size: float, mix: float) -> Question:
    """One claim through the top against three or four retentions. ``mix`` scales the top layer."""
    model = one_year(dice.pick(1, 4, 12))
    severity = dice.law(dice.pick("heavy", "heavy", "lognormal"), 1.0)
    line, premium = _line(dice, dice.between(4, 24) / model["horizon"], severity)
    reserve = RESERVE * size
    model["insurers"]["A"] = {"reserve": reserve, "premium": premium / 2} | line
    retention = reserve / dice.pick(2.4, 2.6, 3.5)
    add_layer(model, "A", "R1", retention, deductible=retention, layer="first")
    for reinsurer, share in (("R1", 0.25), ("R2", 0.75)):
        add_layer(model, "A", reinsurer, mix * reserve, deductible=2 * retention, layer="second", share=share)
    return Question(model, ["A"], 1, competing=True)


def build_lines(dice: Dice, size: float, mix: float) -> Question:
    """A light line against a heavy one and a peril, whose rates ``mix`` divides. A quota share inures."""
    model = one_year(dice.pick(1, 2, 4), run_off=True)
    reserve = RESERVE * size
    motor, premium = _line(dice, dice.pick(10, 20, 40), dice.law("light", 1.5))
    motor["attritional"] = {"family": "weibull", "shape": 3, "scale": 5.0}
    fire = {
        "claims_per_period": 0.01 / mix,
        "severity": dice.law(dice.pick("heavy", "lognormal"), reserve / 4),
    }
    model["insurers"]["A"] = {
        "reserve": reserve,
        "premium": premium + 4,
        "lines": {"motor": motor, "fire": fire},
    }
    wind = {"events_per_period": 0.004 / mix, "severity": dice.law("heavy", 5 * reserve)}
    model["perils"] = {"wind": wind | {"shares": {"A": dice.between(0.05, 0.2)}}}
    share = dice.between(0.2, 0.4)
    model["reinsurers"]["Q"] = {"reserve": 20 * reserve}
    quota = {"basis": "all", "share": share, "collateral": "inf", "price": premium * model["horizon"]}
    model["treaties"].append({"cedent": "A", "reinsurer": "Q"} | quota)
    terms = {"priority": 2, "share": 0.9, "deductible": dice.between(0.55, 0.7) * reserve}
    add_layer(model, "A", "R", reserve, covers=["fire"], **terms)
    add_layer(model, "A", "R", 2 * reserve, basis="event", franchise=0.8 * reserve, **terms)
    return Question(model, ["A"], 1, with_breaches(model, dice, 0.35), True)


def build_default(dice: Dice, size: float, mix: float) -> Question:
    """An outside default, with the chance ``mix``, and then a small event, against a huge event."""
    model = one_year(dice.pick(1, 4, 12), run_off=True)
    reserve = RESERVE * size
    line, premium = _line(dice, 12 / model["horizon"], dice.law("light", 0.5))
    model["insurers"]["A"] = {"reserve": reserve, "premium": premium} | line
    wind = {"events_per_period": dice.between(0.3, 1) / model["horizon"], "shares": {"A": 0.1}}
    model["perils"] = {"wind": wind | {"severity": dice.law(dice.pick("heavy", "heavy", "lognormal"), 100.0)}}
    retention = dice.between(0.08, 0.15) * reserve
    add_layer(model, "A", "R", dice.between(3, 8) * reserve, basis="event", deductible=retention, price=1.0)
    model["reinsurers"]["R"] |= {"default_probability": mix, "recovery": dice.pick(0, 0.3, 0.5)}
    return Question(model, ["A"], 1, with_breaches(model, dice, 0.25), True)


def build_assets(dice: Dice, size: float, mix: float) -> Question:
    """Falls in assets, which ``mix`` scales, against a big claim. No one fall costs half the reserve."""
    model = one_year(dice.pick(4, 4, 12), run_off=True)
    reserve = RESERVE * size
    line, premium = _line(dice, dice.pick(1, 3), dice.law(dice.pick("heavy", "lognormal"), 2.0))
    model["insurers"]["A"] = {
        "reserve": reserve,
        "premium": premium,
        "assets": {"equity": 0.37 * reserve},
    } | line
    falls = {"family": "lomax", "alpha": dice.between(2.5, 4), "scale": 0.1 * mix}
    model["asset_classes"] = {"equity": falls | {"loc": -0.02 * mix}}
    return Question(model, ["A"], 1, None, True)


def build_table(dice: Dice, size: float, mix: float) -> Question:
    """An event table with uncertain losses: several events, against a giant whose rate ``mix`` divides."""
    model = one_year(dice.pick(1, 4), run_off=True)
    model["insurers"]["A"] = {"reserve": RESERVE, "premium": 10 / model["horizon"]}
    events = []
    for mean, rate in [*((dice.spread(4, 20), dice.spread(0.1, 1)) for _ in range(6)), (400, 1e-3 / mix)]:
        deviation = dice.between(0.4, 0.9) * mean
        loss = {"mean": mean, "exposure": dice.between(2.2, 2.45) * mean}
        loss |= {"sd_independent": 0.6 * deviation, "sd_correlated": 0.4 * deviation}
        events.append({"id": len(events) + 1, "rate": rate / size, "losses": {"A": loss}})
    model["perils"] = {"quake": {"events": events}}
    if dice.chance(0.7):
        add_layer(model, "A", "R", dice.between(80, 200), basis="event", deductible=25.0, share=0.85)
    return Question(model, ["A"], 1, with_breaches(model, dice, 0.3), True)


def _kept(
    model: Model, name: str, kind: str, label: str | None, defaulted: Collection[str], gross: Array
) -> Array:
    """What a company bears of an occurrence, once the reinsurers ``defaulted`` have failed."""
    treaties = [t for t in model["treaties"] if t["cedent"] == name and label in t.get("covers", [label])]
    # The part below, within and above each layer is kept apart, since a giant layer would cancel a retention.
    left, unpaid = gross, 0.0
    for priority in (1, 2):
        bands: dict[tuple[float, float], Array] = {}
        for treaty in treaties:
            if treaty.get("priority", 1) != priority or treaty.get("basis", "risk") not in (kind, "all"):
                continue
            low, limit = treaty.get("deductible", 0), treaty.get("limit", math.inf)
            share = np.where(left > treaty.get("franchise", 0), treaty.get("share", 1), 0)
            bands[low, low + limit] = bands.get((low, low + limit), 0) + share
            if treaty["reinsurer"] in defaulted:
                recovery = model["reinsurers"][treaty["reinsurer"]].get("recovery", 0)
                unpaid += (1 - recovery) * share * np.clip(left - low, 0, limit)
        ends = sorted({0, math.inf, *itertools.chain(*bands)})
        left = sum(
            (1 - bands.get(span, 0)) * (np.clip(left, *span) - span[0]) for span in itertools.pairwise(ends)
        )
    return left + unpaid


def net_losses(
    model: Model, name: str, defaulted: Collection[str], on_lattice: Callable[..., Array]
) -> Iterator[Array]:
    """The law of the net loss from each source in a period. An asset's loss counts from its least value."""

    def net(kind: str, label: str | None, law: Law | UncertainLoss, share: float = 1) -> Array:
        return on_lattice(
            lambda hazard: _kept(model, name, kind, label, defaulted, share * law.from_hazard(hazard))
        )

    insurer = companies(model)[name]
    for label, line in ({None: insurer} | insurer.get("lines", {})).items():
        if "severity" in line:
            yield lattice.compound(line["claims_per_period"], net("risk", label, Law(line["severity"])))
        if "attritional" in line:
            yield lattice.compound(ONE_CLAIM, net("attritional", label, Law(line["attritional"])))
    for label, peril in model.get("perils", {}).items():
        if "events" in peril:
            rate = sum(event["rate"] for event in peril["events"])
            laws = (
                e["rate"] / rate * net("event", label, UncertainLoss(e["losses"][name]))
                for e in peril["events"]
            )
            yield lattice.compound(rate / model["periods_per_year"], sum(laws))
        else:
            law = net("event", label, Law(peril["severity"]), peril["shares"][name])
            yield lattice.compound(peril["events_per_period"], law)
    for label, amount in insurer.get("assets", {}).items():
        fall = Law(model["asset_classes"][label])
        yield on_lattice(
            lambda h, fall=fall, amount=amount: amount * (np.minimum(fall.from_hazard(h), 1) - fall.loc)
        )


def _first_passage(question: Question, name: str, n: int, big_left_out: bool = False) -> Array:
    """For each period: the chance of first counting in it, the deficit, and the chance after a default.

    With ``big_left_out``, only paths count on which no occurrence costs half the reserve.
    """
    model, insurer = question.model, question.model["insurers"][name]
    per_year = model["periods_per_year"]
    income = insurer["premium"]
    income -= sum(
        t.get("share", 1) * t.get("price", 0) / per_year for t in model["treaties"] if t["cedent"] == name
    )
    income -= sum(x * model["asset_classes"][label]["loc"] for label, x in insurer.get("assets", {}).items())
    means = insurer["reserve"] + income * np.arange(1, model["horizon"] + 1)
    # The highest level that counts lies halfway between two points, whatever the size of the lattice.
    step = (means.max() - question.breach_level(name)) / (round(0.45 * n if question.ratio else n - 3) + 0.5)
    below = insurer["reserve"] / 2 if big_left_out else math.inf
    on_lattice = partial(lattice.discretised, step=step, n=n, below=below)
    yearly = sum(company.get("default_probability", 0) for company in model["reinsurers"].values())
    default = -math.expm1(math.log1p(-yearly) / per_year)
    risky = [reinsurer for reinsurer, terms in model["reinsurers"].items() if "default_probability" in terms]
    states = ([], risky) if default else ([],)
    losses = [reduce(lattice.plus, net_losses(model, name, defaulted, on_lattice)) for defaulted in states]
    alive = [lattice.nothing(n), np.zeros(n + 2)]
    found = np.zeros((len(means), 3))
    for t, amount in enumerate(means):
        alive = [(1 - default) * alive[0], alive[1] + default * alive[0]]
        for state, loss in enumerate(losses):
            total = lattice.plus(alive[state], loss)
            alive[state], counted = lattice.split(total, (amount - question.breach_level(name)) / step)
            chance = counted[:-1].sum()
            found[t] += chance, step * lattice.excess(total, amount / step), chance if state else 0
    return found


def _on_lattice(question: Question, n: int) -> Array:
    """The probability, the spillover, and for one insurer the share of its routes after a default."""
    passages = [_first_passage(question, name, n) for name in question.target]
    probability = deficit = 0.0
    for t in range(question.model["horizon"]):
        options = [
            {"before": p[:t].sum(axis=0), "now": p[t], "not yet": (1 - p[: t + 1, 0].sum(), 0)}
            for p in passages
        ]
        for times in itertools.product(("before", "now", "not yet"), repeat=len(passages)):
            if times.count("before") < question.at_least <= len(times) - times.count("not yet"):
                chosen = [option[time] for option, time in zip(options, times, strict=True)]
                chance = math.prod(option[0] for option in chosen)
                if chance > 0:
                    probability += chance
                    deficit += chance * sum(option[1] / option[0] for option in chosen)
    probability = max(probability, 1e-300)
    return np.array([probability, deficit / probability, passages[0][:, 2].sum() / probability])


def solve(question: Question, fine: bool) -> Answer:
    """The route that is measured has an outside default if there can be one, and else no big occurrence."""
    sizes = FINE_POINTS if fine else (ROUGH_POINTS,)
    found = np.array([_on_lattice(question, n) for n in sizes])
    probability, spillover, share = found[0]
    if question.competing and not share:
        share = _first_passage(question, "A", sizes[0], big_left_out=True)[:, 0].sum() / probability
    if not fine:
        return Answer(probability, spillover, share)
    values, errors = lattice.extrapolated(found[:, :2])
    return Answer(*values, share, *errors)


_USUAL = (1, 2, 3, 4, 5, 8)
DESIGNS = [
    Design("ruin-many", "tower", 10, build_many, solve, (1, 2, 3, 4, 5, 7), (1e-3, 1e6), (0.1, 25)),
    Design("ruin-several", "tower", 16, build_several, solve, sizes=(0.08, 1e60)),
    Design("ruin-tower", "tower", 16, build_tower, solve, (1.5, 2, 3, 4, 5, 25), (0.05, 1e30), (0.3, 1e12)),
    Design("ruin-lines", "tower", 14, build_lines, solve, (1.5, 2, 3, 4, 5, 20), (0.25, 1e3), (0.01, 1e22)),
    Design("ruin-default", "tower", 12, build_default, solve, (2, 3, 4, 5, 15), (0.05, 1e30), (1e-20, 0.3)),
    Design("ruin-assets", "tower", 8, build_assets, solve, _USUAL, (0.05, 1e30), (1e-6, 4)),
    Design("ruin-table", "tower", 10, build_table, solve, (1, 2, 3, 4, 5, 16), (0.1, 1e12), (1e-3, 1e30)),
]
