"""One insurer's year under a tower with annual terms, at 1 in 100 to 1 in 1,000.

The answer is by sampling all claims but the largest, which is integrated exactly (Asmussen and
Kroese, 2006). The tower's second route is through several claims, none of which goes through its top.
"""

from typing import Any

import numpy as np
from scipy import stats

from benchmarks.problems.design import Answer, Design, Dice, Question, one_year
from benchmarks.problems.laws import Array, Band, Law, expected_deficit, loss_that_leaves
from benchmarks.problems.tally import sampled

BATCH = 10_000
MOST_CLAIMS = 250  # No count law here has 1e-15 of its mass beyond.


def build(dice: Dice, size: float, mix: float) -> Question:
    """``size`` scales the reserve, and ``mix`` the limit of the top layer."""
    model = one_year()
    unit = dice.pick(1.0, 1e6)
    mean = dice.pick(3, 5, 10, 10, 15)
    count = dice.pick(mean, mean, {"family": "negative_binomial", "mean": mean, "size": dice.pick(4, 10)})
    tail = dice.pick("heavy", "heavy", "heavy", "lognormal")
    severity = dice.law(tail, unit if tail == "heavy" else unit / 3, least_index=1.7)
    if severity["family"] == "pareto":
        severity["scale"] /= 3
    model["insurers"]["A"] = {"reserve": 10 * size * unit, "claims_per_period": count, "severity": severity}
    bottom = dice.between(0.7, 1.5) * unit
    floors = dice.pick(2, 2, 3)
    for floor in range(1, floors + 1):
        limit = dice.between(1, 2) * unit * (4 * mix if floor == floors else 1)
        terms = {"deductible": bottom, "limit": limit, "reinstatements": dice.pick(0, 1, 1, 2)}
        if terms["reinstatements"] and floor < floors and dice.chance(0.5):
            terms["reinstatement_premium"] = dice.between(0.1, 0.4) * limit
        if floor == 1 and dice.chance(0.25):
            terms["aggregate_deductible"] = limit / 2
        parties = {"cedent": "A", "reinsurer": f"R{floor}", "share": dice.pick(1.0, 1.0, 0.95)}
        model["treaties"].append(parties | {"layer": f"layer {floor}"} | terms)
        model["reinsurers"][f"R{floor}"] = {"reserve": 10 * limit}
        bottom += limit
    return Question(model, ["A"], 1, competing=True)


def _count_masses(law: Any, times: float) -> Array:
    counts = np.arange(MOST_CLAIMS)
    if not isinstance(law, dict):
        return stats.poisson.pmf(counts, times * law)
    return stats.nbinom.pmf(counts, law["size"], law["size"] / (law["size"] + times * law["mean"]))


def solve(question: Question, fine: bool) -> Answer:
    insurer, treaties = question.model["insurers"]["A"], question.model["treaties"]
    law = Law(insurer["severity"])
    top = treaties[-1]["deductible"] + treaties[-1]["limit"]
    # Half the years are drawn with twice the mean count, since a second route often needs many claims.
    usual, doubled = (_count_masses(insurer["claims_per_period"], times) for times in (1, 2))
    proposal = (usual + doubled) / (usual + doubled).sum()
    ratios = usual / np.maximum(proposal, 1e-300)

    def batch(rng: np.random.Generator) -> Array:
        counts = rng.choice(MOST_CLAIMS, BATCH, p=proposal)
        year = np.repeat(np.arange(BATCH), np.maximum(counts - 1, 0))
        others = law.sample(len(year), rng)
        largest = np.zeros(BATCH)
        np.maximum.at(largest, year, others)
        room = insurer["reserve"] - np.bincount(year, others, BATCH)
        bands = []
        for treaty in treaties:
            deductible, limit = treaty["deductible"], treaty["limit"]
            used = np.bincount(year, np.clip(others - deductible, 0, limit), BATCH)
            # In terms of the year's total in the layer: first the limits that are reinstated, then the last.
            first = treaty.get("aggregate_deductible", 0)
            last = first + treaty["reinstatements"] * limit
            net_of_price = 1 - treaty.get("reinstatement_premium", 0) / limit
            for low, high, paid in ((first, last, net_of_price), (last, last + limit, 1)):
                weight = treaty["share"] * paid
                room += weight * (np.clip(used, low, high) - low)
                ends = (deductible + np.clip(end - used, 0, limit) for end in (low, high))
                bands.append(Band(*ends, weight))
        start = np.maximum(loss_that_leaves(room, bands), largest)
        chance = law.sf(start)
        deficit = expected_deficit(law, 0, room, bands, start) if fine else chance
        return counts * ratios[counts] * np.array([chance, deficit, chance - law.sf(np.maximum(start, top))])

    return sampled(batch, fine)


DESIGNS = [
    Design("tower-annual", "tower", 20, build, solve, (2, 3), (0.05, 100), (0.1, 300), either_way=False)
]
