"""Markets with all kinds of source at once, at probabilities that plain sampling can reach."""

import numpy as np

from benchmarks.problems.cat_market import cat_market, exposures, some_insurers
from benchmarks.problems.design import TAILS, Answer, Design, Dice, Model, Question, companies, with_breaches
from benchmarks.problems.laws import Array, Law, UncertainLoss, sample_counts
from benchmarks.problems.simulator import Paths, Simulator
from benchmarks.problems.tally import sampled

BATCH = 5_000
LEAST_INDEX = 3.2  # With a heavier tail, plain sampling would give the spillover too slowly.


def _add_lines(model: Model, dice: Dice, size: float) -> None:
    periods = model["periods_per_year"]
    for name in dice.some(list(model["insurers"]), 2):
        count = dice.between(0.5, 1.5) / periods
        fire = {
            "claims_per_period": dice.pick(count, {"family": "negative_binomial", "mean": count, "size": 2}),
            "severity": dice.law(dice.pick("heavy", "light"), 25 / size, LEAST_INDEX),
        }
        motor = {"attritional": {"family": "lognormal", "mu": 2.5 if periods == 1 else 1.8, "sigma": 0.3}}
        model["insurers"][name]["lines"] = {"fire": fire, "motor": motor}
        stop = {"basis": "all", "priority": 3, "aggregate_deductible": 60.0, "aggregate_limit": 40.0}
        per_risk = {"covers": ["fire"], "priority": 2, "franchise": 20.0, "deductible": 10.0, "limit": 50.0}
        terms = dice.pick(stop, per_risk, per_risk | {"ceded": 0.7})
        model["treaties"].append({"cedent": name, "reinsurer": "R2", "layer": "fire", "share": 0.8} | terms)


def build(dice: Dice, size: float, mix: float) -> Question:
    model = cat_market(dice, dice.pick(1, 1, 2), sizes=(3, 4), backing=(0.25, 0.7), recoverables=True)
    periods, tops = model["periods_per_year"], exposures(model, dice)
    _add_lines(model, dice, size)
    severity = dice.law(dice.pick(*TAILS), 200 / size, LEAST_INDEX)
    if "sigma" in severity:
        severity["sigma"] /= 2
    shares = {name: top / 1000 for name, top in tops.items()} | {"R1": 0.1}
    model["perils"] = {"wind": {"events_per_period": 0.6 / periods, "severity": severity, "shares": shares}}
    events = []
    for k in range(4):
        losses: Model = {
            name: dice.between(0.1, 0.25) * (k + 1) * tops[name] / size for name in dice.some(list(tops), 3)
        }
        if k % 2:
            for name, mean in losses.items():
                losses[name] = {"mean": mean, "exposure": 5 * mean}
                losses[name] |= {"sd_independent": 0.3 * mean, "sd_correlated": dice.between(0.2, 0.5) * mean}
        events.append({"id": k + 1, "rate": 0.2 / (k + 1) ** 2, "losses": losses})
    model["perils"]["quake"] = {"events": events}
    model["asset_classes"] = {"equity": {"family": "student_t", "df": 4, "scale": 0.08, "loc": -0.02}}
    for company in companies(model).values():
        if dice.chance(0.6):
            company["assets"] = {"equity": dice.between(0.5, 1.2) * company["reserve"]}
    model["reinsurers"]["R2"]["default_probability"] = dice.spread(0.01, 0.05)
    return Question(model, *some_insurers(model, dice), with_breaches(model, dice, 0.3))


def sources_of(model: Model) -> list[tuple[str, str | None]]:
    return [("attritional", "motor"), ("risk", "fire"), *(("event", peril) for peril in model["perils"])]


def _table_rows(simulator: Simulator, losses: Model, count: int, rng: np.random.Generator) -> Array:
    rows = np.zeros((count, len(simulator.names)))
    shared = rng.standard_normal(count)
    for name, loss in losses.items():
        if isinstance(loss, dict):
            law = UncertainLoss(loss)
            loss = law.from_score(law.shared_weight * shared + law.own_weight * rng.standard_normal(count))
        rows[:, simulator.names.index(name)] = loss
    return rows


def draw(simulator: Simulator, count: int, rng: np.random.Generator) -> Paths:
    """Plain paths. A key below 1 puts a cell's occurrences in order: attritional losses, claims, events."""
    model = simulator.question.model
    cells, per_year = count * model["horizon"], model["periods_per_year"]
    keys, pattern, size, patterns, source = [], [], [], [], []

    def add(kind: str, label: str, counts: Array, law: Model | None, losses: Model) -> None:
        total, first = counts.sum(), len(source)
        place = rng.uniform(0.5, 0.9, total) if kind == "event" else 0.25 * (kind == "risk")
        keys.append(np.repeat(np.arange(cells), counts) + place)
        if law is None:
            patterns.append(_table_rows(simulator, losses, total, rng))
            pattern.append(first + np.arange(total))
            size.append(np.ones(total))
        else:
            patterns.append(simulator.row(losses)[None])
            pattern.append(np.full(total, first))
            size.append(Law(law).sample(total, rng))
        source.extend([simulator.sources.index((kind, label))] * len(patterns[-1]))

    for name, insurer in model["insurers"].items():
        if "lines" in insurer:
            fire, motor = insurer["lines"]["fire"], insurer["lines"]["motor"]
            add("attritional", "motor", np.ones(cells, int), motor["attritional"], {name: 1})
            add(
                "risk",
                "fire",
                sample_counts(fire["claims_per_period"], cells, rng),
                fire["severity"],
                {name: 1},
            )
    wind = model["perils"]["wind"]
    add("event", "wind", rng.poisson(wind["events_per_period"], cells), wind["severity"], wind["shares"])
    for event in model["perils"]["quake"]["events"]:
        add("event", "quake", rng.poisson(event["rate"] / per_year, cells), None, event["losses"])

    all_keys = np.concatenate(keys)
    order = np.argsort(all_keys, kind="stable")
    firms = companies(model).values()
    holdings = [company.get("assets", {}).get("equity", 0.0) for company in firms]
    chances = np.array(
        [1 - (1 - company.get("default_probability", 0)) ** (1 / per_year) for company in firms]
    )
    return Paths(
        starts=np.append(0, np.cumsum(np.bincount(all_keys.astype(int), minlength=cells))),
        pattern=np.concatenate(pattern)[order],
        size=np.concatenate(size)[order],
        patterns=np.concatenate(patterns),
        source=np.array(source),
        asset_losses=np.outer(
            np.minimum(Law(model["asset_classes"]["equity"]).sample(cells, rng), 1), holdings
        ),
        defaults=rng.random((cells, len(chances))) < chances,
    )


def solve(question: Question, fine: bool) -> Answer:
    simulator = Simulator(question, sources_of(question.model))

    def batch(rng: np.random.Generator) -> Array:
        hits, deficits, _ = simulator.play(draw(simulator, BATCH, rng))
        return np.array([hits, deficits, hits])

    return sampled(batch, fine)


DESIGNS = [Design("market-mixed", "market", 16, build, solve, (0.52, 1.35), (0.02, 50))]
