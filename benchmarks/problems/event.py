"""Failure by one event, which goes through towers, spirals and reinsurers that can fail.

The market is played at each size of the event, for each set of outside defaults, inside a quadrature.
An insurer may also have one claim that no treaty sees, so that it fails independently given the event.
"""

import itertools
import json
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from benchmarks.problems.cat_market import cat_market, exposures, some_insurers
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
    with_breaches,
)
from benchmarks.problems.laws import Array, Law
from benchmarks.problems.quadrature import as_answer, at_least, integrate
from benchmarks.problems.simulator import Paths, Simulator

# Factors' values at which the plain-Python model is played. Below the lowest deductible and beyond the
# towers all amounts are linear.
_FACTOR_GRID = np.concatenate([[0], np.geomspace(2, 2e4, 3300), np.geomspace(3e4, 1e90, 100)])


def _add_peril(model: Model, dice: Dice, name: str, count: Model | float, severity: Model) -> None:
    shares = {insurer: exposure / 1000 for insurer, exposure in exposures(model, dice).items()}
    if dice.chance(0.4):
        shares["R1"] = dice.between(0.05, 0.2)
    peril = {"events_per_period": count, "severity": severity, "shares": shares}
    model.setdefault("perils", {})[name] = peril


def _at_most_one(dice: Dice) -> Model:
    return dice.pick(ONE_CLAIM, {"family": "binomial", "trials": 1, "probability": dice.between(0.4, 0.9)})


def build_spiral(dice: Dice, size: float, mix: float) -> Question:
    """The event against the insurers' own claims, which ``mix`` scales. Or reinsurers are the target."""
    model = cat_market(dice)
    competing = dice.chance(0.7)
    tail = dice.pick("heavy", "heavy", "lognormal") if competing else dice.pick(*TAILS)
    _add_peril(model, dice, "wind", _at_most_one(dice), dice.law(tail, 200 / size))
    if not competing:
        for reinsurer in model["reinsurers"].values():
            reinsurer["reserve"] /= 3
        return Question(model, list(model["reinsurers"]), 2)
    for insurer in model["insurers"].values():
        insurer |= {"claims_per_period": ONE_CLAIM, "severity": dice.law(tail, 10 * mix / size)}
    return Question(model, *some_insurers(model, dice), with_breaches(model, dice, 0.3), True)


def build_default(dice: Dice, size: float, mix: float) -> Question:
    """Outside defaults, with chances near ``mix``, and a small event, against a huge event."""
    model = cat_market(dice, backing=(0.9, 1.5), recoverables=True)
    _add_peril(model, dice, "wind", _at_most_one(dice), dice.law(dice.pick("heavy", *TAILS), 200 / size))
    for name in ("R1", "R2"):
        model["reinsurers"][name]["default_probability"] = dice.between(0.5, 1) * mix
    return Question(model, *some_insurers(model, dice), with_breaches(model, dice, 0.25), True)


def build_deep(dice: Dice, size: float, mix: float) -> Question:
    """Two Poisson perils over several periods, so rare that one event decides. ``mix`` scales the second."""
    model = cat_market(dice, dice.pick(1, 4, 12))
    for part in (*model["insurers"].values(), *model["treaties"]):
        part.pop("premium", None)
        part.pop("price", None)
    index = dice.between(1.5, 2.8)
    for name, scale, alpha in (("wind", 1, index), ("quake", mix, index + dice.between(-0.1, 0.1))):
        severity = {"family": "lomax", "alpha": alpha, "scale": 200 * scale / size}
        _add_peril(model, dice, name, dice.between(0.5, 2) / model["horizon"], severity)
    if dice.chance(0.6):
        model["reinsurers"]["R2"]["default_probability"] = dice.spread(0.002, 0.04)
    return Question(model, *some_insurers(model, dice), None, True)


def build_retro(dice: Dice, size: float, mix: float) -> Question:
    """Format 1: covers of a factor, with retrocession and netting. ``mix`` scales the claims' own parts."""
    model = one_year() | {"allocation": dice.pick("net", "gross"), "netting": dice.pick(0, 0, 0.5, 1)}
    tail = dice.pick("heavy", "heavy", "lognormal")
    model["factors"] = {"Z": dice.law(tail, 50 / size)}
    reinsurers = [f"R{s + 1}" for s in range(dice.pick(2, 3))]
    model["reinsurers"] = {name: {"reserve": dice.between(150, 500)} for name in reinsurers}
    for i in range(dice.pick(2, 3, 5)):
        name, reserve = f"I{i + 1}", dice.between(60, 140)
        model["insurers"][name] = {
            "reserve": reserve,
            "claims_per_period": ONE_CLAIM,
            "severity": dice.law(tail, 10 * mix / size),
            "loadings": {"Z": dice.between(0.5, 1.5)},
        }
        cover = {"cedent": name, "event": "Z", "deductible": dice.between(0.2, 0.4) * reserve}
        for reinsurer, share in zip(dice.some(reinsurers, 2), (0.6, 0.35), strict=True):
            model["treaties"].append(cover | {"reinsurer": reinsurer, "share": share})
    model["retrocessions"] = [
        {"cedent": name, "reinsurer": following, "share": dice.between(0.1, 0.5)}
        for name, following in zip(reinsurers, reinsurers[1:] + reinsurers[:1], strict=True)
    ]
    return Question(model, *some_insurers(model, dice), None, True)


def _given(question: Question, reserves_at: Callable[[Array], Array], z: Array) -> Array:
    """The target's chance and deficit at each size, and its chance where twice the size would not do."""
    names = list(companies(question.model))
    has_claims = "severity" in question.model["insurers"]["I1"]
    chances, deficits = [], []
    for name, room in zip(names, reserves_at(z).T, strict=True):
        level = question.breach_level(name)
        if has_claims and name in question.model["insurers"]:
            own = Law(question.model["insurers"][name]["severity"])
            chances.append(own.sf(room - level))
            deficits.append(own.stop_loss(room))
        else:
            chances.append(room <= level)
            deficits.append(np.maximum(-room, 0) if name in question.model["insurers"] else 0)
    probability, deficit = at_least(question, names, chances, deficits)
    if not has_claims:
        return np.array([probability, deficit, np.zeros(len(z))])
    doubled = dict(zip(names, reserves_at(2 * z).T, strict=True))
    counted = sum(doubled[name] <= question.breach_level(name) for name in question.target)
    return np.array([probability, deficit, probability * (counted < question.at_least)])


def _default_sets(model: Model) -> list[tuple[Array, float]]:
    """Each set of outside defaults so far, with the expected number of periods that have just that set."""
    yearly = np.array([company.get("default_probability", 0) for company in companies(model).values()])
    years = np.arange(1, model["horizon"] + 1)[:, None] / model["periods_per_year"]
    by_then = -np.expm1(np.log1p(-yearly) * years)
    sets = map(np.array, itertools.product(*((False, True) if chance else (False,) for chance in yearly)))
    return [(failed, np.where(failed, by_then, 1 - by_then).prod(axis=1).sum()) for failed in sets]


def solve(question: Question, fine: bool) -> Answer:
    """Exact for one period with at most one event. With Poisson events, it leaves out the ordinary ones.

    Those move the size that is needed by about their mean total, which gives the error that is stated.
    """
    model = question.model
    one_period = question._replace(model=model | {"horizon": 1})
    totals, errors = np.zeros(3), np.zeros(3)
    for label, peril in model["perils"].items():
        simulator = Simulator(one_period, [("event", label)])
        law, count = Law(peril["severity"]), peril["events_per_period"]
        rate = count.get("probability", 1) if isinstance(count, dict) else count
        pattern = simulator.row(peril["shares"])[None]
        for failed, periods in _default_sets(model):

            def reserves_at(
                z: Array, failed: Array = failed, market: Simulator = simulator, row: Array = pattern
            ) -> Array:
                defaults = np.tile(failed, (len(z), 1))
                zeros = np.zeros(len(z), int)
                return market.play(
                    Paths(np.arange(len(z) + 1), zeros, z, row, zeros[:1], 0.0 * defaults, defaults)
                )[2]

            found, error = integrate(
                lambda h, law=law: _given(question, reserves_at, law.from_hazard(h)), fine
            )
            found *= rate
            if isinstance(count, dict):
                found += (1 - rate) * _given(question, reserves_at, np.zeros(1))[:, 0]
            if label == "quake" or (failed.any() and len(model["perils"]) == 1):
                found[2] = found[0]
            totals += periods * found
            errors += periods * rate * error
        if not isinstance(count, dict):
            retention = min(treaty.get("deductible", math.inf) for treaty in model["treaties"])
            left_out = law.shape * model["horizon"] * rate * law.mean() / retention
            errors += left_out * totals
    return as_answer(totals, errors)


@lru_cache(maxsize=1)
def _played(model: str) -> Array:
    """The reserves at each value of the grid, by the plain-Python model, which knows retrocession."""
    import netrisk as nr
    from tests import naive

    network = naive.snapshot(nr.Network.from_dict(json.loads(model)))
    claims = {(name, None): [0.0] for name in network.insurers}
    outcomes = (naive.play(network, [{"factors": {"Z": z}, "claims": claims}]) for z in _FACTOR_GRID.tolist())
    return np.array([list(outcome.reserves[0].values()) for outcome in outcomes])


def solve_retro(question: Question, fine: bool) -> Answer:
    model = question.model
    # The laws do not enter a play, so without them one table serves every setting of the knobs.
    insurers = {name: insurer | {"severity": None} for name, insurer in model["insurers"].items()}
    any_law = {"Z": {"family": "exponential"}}
    table = _played(json.dumps(model | {"factors": any_law, "insurers": insurers}))
    law = Law(model["factors"]["Z"])

    def integral(grid: slice) -> tuple[Array, Array]:
        def reserves_at(z: Array) -> Array:
            return np.array([np.interp(z, _FACTOR_GRID[grid], column[grid]) for column in table.T]).T

        return integrate(lambda hazard: _given(question, reserves_at, law.from_hazard(hazard)), fine)

    totals, errors = integral(slice(None))
    if fine:
        errors += np.abs(integral(slice(None, None, 2))[0] - totals)
    return as_answer(totals, errors)


DESIGNS = [
    Design("event-retro", "event", 14, build_retro, solve_retro),
    Design("event-spiral", "event", 16, build_spiral, solve),
    Design("event-default", "event", 14, build_default, solve, (1, 2, 3, 4, 5, 12), mixes=(1e-30, 0.3)),
    Design("event-deep", "event", 8, build_deep, solve, (16, 40), (1e4, 1e60)),
]
