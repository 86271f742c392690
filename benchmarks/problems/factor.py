"""One period in which at least k of n insurers fail, independently given one shared variable.

The variable is a factor, an asset class, or the correlated part of a table's uncertainty. Given it, the
count of failures is Poisson-binomial, so the answer is one quadrature. Reinsurers can pay all their limits.
"""

from functools import partial

import numpy as np
from scipy import special

from benchmarks.problems.design import (
    ONE_CLAIM,
    TAILS,
    Answer,
    Design,
    Dice,
    Model,
    Question,
    one_year,
    with_breaches,
)
from benchmarks.problems.laws import (
    Array,
    Law,
    UncertainLoss,
    expected_deficit,
    kept,
    loss_that_leaves,
    tower_of,
)
from benchmarks.problems.quadrature import as_answer, at_least, integrate

SCORE_REACH = 9.0  # The normal law has 1e-19 of its mass beyond this.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def _add_layers(model: Model, dice: Dice, **terms: str) -> None:
    reinsurers = [f"R{s + 1}" for s in range(dice.pick(1, 2, 4))]
    limits = dict.fromkeys(reinsurers, 1.0)
    for name, insurer in model["insurers"].items():
        bottom = dice.between(0.2, 0.5) * insurer["reserve"]
        for floor in range(dice.pick(1, 2, 2, 3)):
            reinsurer, limit = dice.pick(*reinsurers), dice.between(0.5, 2) * insurer["reserve"]
            layer = {"layer": f"layer {floor + 1}", "deductible": bottom, "limit": limit}
            parties = {"cedent": name, "reinsurer": reinsurer, "share": dice.pick(1.0, 0.95, 0.8)}
            model["treaties"].append(parties | layer | terms)
            limits[reinsurer] += limit
            bottom += limit
    model["reinsurers"] = {name: {"reserve": 1.5 * total} for name, total in limits.items()}


def _target(model: Model, dice: Dice) -> tuple[list[str], int]:
    names = list(model["insurers"])
    target = names[:-1] if dice.chance(0.25) else names
    return target, min(len(target), dice.pick(1, 2, 2, 3, 3, 4, 7))


def build(dice: Dice, size: float, mix: float, layers: bool, assets: bool) -> Question:
    """Each insurer has one claim. ``mix`` scales its own part against the shared variable."""
    model = one_year(run_off=assets)
    unit = dice.pick(1.0, 1e3, 1e6)
    competing = dice.chance(0.65)
    tails = ("heavy", "heavy", "lognormal") if competing else ("light", *TAILS)
    own_tail = dice.pick(*tails)
    if assets:
        falls = {"family": "student_t", "df": dice.between(2.5, 6)}
        if not competing and dice.chance(0.5):
            falls = {"family": "normal"}
        model["asset_classes"] = {"equity": falls | {"scale": 0.1 / size}}
    else:
        model["factors"] = {"Z": dice.law(dice.pick(*tails), 10 * unit / size)}
    for i in range(dice.pick(3, 4, 5, 8, 15, 15, 30, 60)):
        reserve = dice.between(60, 140) * unit
        insurer = {"reserve": reserve, "premium": dice.between(0, 15) * unit, "claims_per_period": ONE_CLAIM}
        insurer["severity"] = dice.law(own_tail, dice.between(7, 13) * unit * mix / size)
        if assets:
            insurer["assets"] = {"equity": dice.between(1.3, 2.5) * reserve}
        else:
            insurer["loadings"] = {"Z": dice.between(0.5, 1.5)}
        model["insurers"][f"I{i + 1}"] = insurer
    if layers or (assets and dice.chance(0.5)):
        _add_layers(model, dice)
    ratio = with_breaches(model, dice, 0.4) if assets else None
    return Question(model, *_target(model, dice), ratio, competing)


def solve(question: Question, fine: bool) -> Answer:
    """The route of own claims is where even twice the shared variable would not fail the target alone."""
    model = question.model
    (shared,) = map(Law, (model.get("factors") or model["asset_classes"]).values())
    towers = {name: tower_of(model, name) for name in model["insurers"]}

    def given(hazard: Array) -> Array:
        z = shared.from_hazard(hazard)
        chances, deficits, by_double = [], [], np.zeros(len(z))
        for name, insurer in model["insurers"].items():
            own, bands, level = Law(insurer["severity"]), towers[name], question.breach_level(name)
            shift = insurer.get("loadings", {}).get("Z", 0) * z
            fall = insurer.get("assets", {}).get("equity", 0) * np.minimum(z, 1)
            room = insurer["reserve"] + insurer["premium"] - fall
            chances.append(own.sf(loss_that_leaves(room - level, bands) - shift))
            deficits.append(expected_deficit(own, shift, room, bands, loss_that_leaves(room, bands)))
            if name in question.target:
                by_double += kept(2 * shift, bands) + fall >= room - level
        probability, deficit = at_least(question, list(towers), chances, deficits)
        return np.array([probability, deficit, probability * (by_double < question.at_least)])

    return as_answer(*integrate(given, fine))


def build_years(dice: Dice, size: float, mix: float) -> Question:
    """A year table with at most one event a year, and uncertain losses. ``mix`` makes the giant rarer."""
    model = one_year(run_off=True)
    model["insurers"] = {
        f"I{i + 1}": {"reserve": dice.between(60, 140), "premium": dice.between(0, 15)}
        for i in range(dice.pick(3, 4, 6))
    }
    if dice.chance(0.7):
        _add_layers(model, dice, basis="event")
    correlated = dice.between(0.25, 0.7)
    severities = [0.15, 0.22, 0.3, 0.4, 0.5][: dice.pick(3, 4, 5)]
    weights = [0.4 / 3**rank / size for rank in range(len(severities))]
    years = []
    for severity, weight in zip([*severities, 2], [*weights, 0.1 / size / mix], strict=True):
        losses = {}
        for name, insurer in model["insurers"].items():
            mean = (
                severity
                * dice.between(0.7, 1.3)
                * float(loss_that_leaves(insurer["reserve"], tower_of(model, name)))
            )
            deviation = dice.between(0.6, 1.2) * mean
            losses[name] = {
                "mean": mean,
                "exposure": dice.between(15, 40) * mean,
                "sd_independent": (1 - correlated) * deviation,
                "sd_correlated": correlated * deviation,
            }
        years.append({"weight": weight, "events": [{"id": len(years) + 1, "date": 0.5, "losses": losses}]})
    model["perils"] = {"wind": {"years": years, "year_count": 1000}}
    return Question(model, *_target(model, dice), with_breaches(model, dice, 0.3), True)


def solve_years(question: Question, fine: bool) -> Answer:
    """Given the event and its shared score, each company's own score is integrated by Gauss's rule."""
    model = question.model
    years = model["perils"]["wind"]["years"]

    def given(losses: Model, hazard: Array) -> Array:
        shared = -special.ndtri_exp(-hazard)
        chances, deficits = [], []
        for name, insurer in model["insurers"].items():
            loss, bands = UncertainLoss(losses[name]), tower_of(model, name)
            room = insurer["reserve"] + insurer["premium"]
            counts_from, fails_from = (
                (loss.score(loss_that_leaves(amount, bands)) - loss.shared_weight * shared) / loss.own_weight
                for amount in (room - question.breach_level(name), room)
            )
            chances.append(special.ndtr(-counts_from))
            if not fine:
                deficits.append(chances[-1])
                continue
            low = np.clip(fails_from, -SCORE_REACH, 3 * SCORE_REACH)[:, None]
            half = (np.hypot(np.maximum(low, 0), SCORE_REACH) - low) / 2
            own = low + half * (1 + _NODES)
            amounts = loss.from_score(loss.shared_weight * shared[:, None] + loss.own_weight * own)
            density = np.exp(-(own**2) / 2) / np.sqrt(2 * np.pi)
            deficits.append((np.maximum(kept(amounts, bands) - room, 0) * density * half) @ _WEIGHTS)
        return at_least(question, list(model["insurers"]), chances, deficits)

    totals, errors = np.zeros(3), np.zeros(3)
    for year in years:
        found, error = integrate(partial(given, year["events"][0]["losses"]), fine)
        totals += year["weight"] * np.append(found, 0 if year is years[-1] else found[0])
        errors[:2] += year["weight"] * error
    # The kinks of a tower cost Gauss's rule some accuracy in the deficit.
    errors[1] += 5e-4 * totals[1]
    return as_answer(totals, errors)


DESIGNS = [
    Design("factor-plain", "factor", 20, partial(build, layers=False, assets=False), solve),
    Design("factor-layers", "factor", 16, partial(build, layers=True, assets=False), solve),
    Design("factor-assets", "factor", 16, partial(build, layers=False, assets=True), solve),
    Design("factor-years", "factor", 14, build_years, solve_years, (2, 3, 4, 5, 9), (1, 1e12), (0.3, 1e30)),
]
