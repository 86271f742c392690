"""Failures that need several big draws: of up to 12 named companies, or by up to 15 capped claims.

The logarithm of ``size`` is shared out among the draws as their hazards, so members with very different
laws and reserves are about as hard to fail. ``products`` has the answers.
"""

import math
from functools import partial
from typing import Any

from benchmarks.problems import products
from benchmarks.problems.design import Design, Dice, Model, Question, one_year, rounded
from benchmarks.problems.laws import Law
from benchmarks.problems.ruin import add_layer

LEAST_HAZARD, MOST_HAZARD = 0.05, 150.0
OUT_OF_REACH = 1e60  # A deductible, in reserves, for a treaty that only carries a recoverable.


def _severity(dice: Dice) -> Model:
    scale = dice.between(1, 10)
    stretched = {"family": "weibull", "shape": dice.between(0.4, 0.8), "scale": scale}
    return dice.pick(
        dice.law("heavy", scale), dice.law("heavy", scale), dice.law("lognormal", scale), stretched
    )


def _amount(severity: Model, hazard: float) -> float:
    """The loss that is exceeded with about the probability exp(-hazard)."""
    return rounded(float(Law(severity).from_hazard(min(max(hazard, LEAST_HAZARD), MOST_HAZARD))), 6)


def _add_plain(model: Model, dice: Dice, hazard: float, premiums: bool = True) -> Model:
    """Add an insurer that fails by one claim at about that hazard."""
    severity, count = _severity(dice), dice.spread(0.5, 12) / model["horizon"]
    expected = count * Law(severity).mean()
    premium = dice.pick(0, dice.between(0.8, 1.3)) * expected if premiums else 0.0
    reserve = _amount(severity, hazard * dice.between(0.7, 1.3)) + expected * min(hazard, 1)
    insurer = {"reserve": reserve, "premium": premium, "claims_per_period": count, "severity": severity}
    model["insurers"][f"I{len(model['insurers']) + 1}"] = insurer
    return insurer


def _add_capped(model: Model, dice: Dice, hazard: float, claims: int, top: float, reinsurer: str) -> Model:
    """Add an insurer that fails by so many retentions, or by one claim above the hazard ``top``."""
    name, severity = f"I{len(model['insurers']) + 1}", _severity(dice)
    retention = _amount(severity, hazard * dice.between(0.8, 1.2) / claims)
    count: Any = claims * dice.spread(0.4, 2.5) / model["horizon"]
    if dice.chance(0.2):
        count = {"family": "negative_binomial", "mean": count, "size": dice.pick(2, 4)}
    insurer = model["insurers"][name] = {
        # No sum of whole retentions lies near the means, where a lattice would blur it.
        "reserve": (claims - dice.between(0.3, 0.8)) * retention,
        "premium": dice.pick(0, 0.2) * retention / model["horizon"],
        "claims_per_period": count,
        "severity": severity,
    }
    add_layer(model, name, reinsurer, retention + _amount(severity, top), deductible=retention)
    return insurer


def _ask(model: Model, at_least: int, competing: bool = True) -> Question:
    return Question(model, list(model["insurers"]), at_least, None, competing)


def _sizes(dice: Dice, *members: int) -> tuple[int, int]:
    """How many are named, and how many must fail."""
    named = dice.pick(*members)
    return named, dice.pick(named, named, max(2, named - 1), max(2, named // 2))


def build_all(dice: Dice, size: float, mix: float) -> Question:
    """Independent insurers, of which all must fail."""
    model, named = one_year(dice.pick(1, 2, 4)), dice.pick(2, 3, 5, 8, 8, 10, 12)
    for _ in range(named):
        _add_plain(model, dice, math.log(size) / named)
    return _ask(model, named, competing=False)


def build_some(dice: Dice, size: float, mix: float) -> Question:
    """Independent insurers, of which some must fail. Here and there one needs two or three retentions."""
    model, named = one_year(dice.pick(1, 2, 4)), dice.pick(4, 6, 8, 8, 10, 12)
    needed = dice.pick(*range(2, named))
    hazard = math.log(size) / needed
    for _ in range(named):
        if dice.chance(0.2):
            _add_capped(model, dice, hazard, dice.pick(2, 3), hazard + 3, "Re")
        else:
            _add_plain(model, dice, hazard)
    return _ask(model, needed, competing=False)


def build_lines(dice: Dice, size: float, mix: float) -> Question:
    """Each member has two lines, the first perhaps capped. ``mix`` makes the second likelier."""
    model, (named, needed) = one_year(dice.pick(1, 2, 4), run_off=True), _sizes(dice, 2, 3, 4, 6, 8)
    hazard = math.log(size) / needed
    for _ in range(named):
        if dice.chance(0.5):
            insurer = _add_capped(model, dice, hazard, dice.pick(2, 3, 4), MOST_HAZARD, "Re")
            model["treaties"][-1]["covers"] = ["fire"]
        else:
            insurer = _add_plain(model, dice, hazard)
        fire = {key: insurer.pop(key) for key in ("claims_per_period", "severity")}
        severity = dice.law("heavy", 1.0)
        severity["scale"] = insurer["reserve"] / _amount(severity, hazard - math.log(mix))
        liability = {"claims_per_period": dice.spread(0.1, 1) / model["horizon"], "severity": severity}
        insurer["lines"] = {"fire": fire, "liability": liability}
    return _ask(model, needed)


def _one_line(model: Model) -> Model:
    insurers = model["insurers"].items()
    return model | {"insurers": {name: i | {"lines": {"fire": i["lines"]["fire"]}} for name, i in insurers}}


def build_capped(
    dice: Dice, size: float, mix: float, members: tuple[int, ...], claims: tuple[int, ...]
) -> Question:
    """Members that each need several retentions. ``mix`` lowers the tops of their layers."""
    model, named = one_year(dice.pick(1, 1, 2, 4)), dice.pick(*members)
    needed = named - 1 if named > 2 and dice.chance(0.3) else named
    hazard, shared = math.log(size) / needed, dice.chance(0.5)
    for i in range(named):
        _add_capped(
            model, dice, hazard, dice.pick(*claims), hazard - math.log(mix), "Re" if shared else f"Re{i + 1}"
        )
    return _ask(model, needed)


def _no_tops(model: Model) -> Model:
    return model | {"treaties": [treaty | {"limit": math.inf} for treaty in model["treaties"]]}


def build_table(dice: Dice, size: float, mix: float) -> Question:
    """Up to three members need several events of one table, or a giant whose rate ``mix`` scales."""
    model, named = one_year(dice.pick(1, 2, 4), run_off=True), dice.pick(1, 1, 2, 2, 3)
    room = {1: 300, 2: 60, 3: 18}[named]  # The solver has one state for each combination of losses.
    largest = max(3, round(room / dice.pick(2, 3, 4, 6, 9, 15)))
    names = [f"I{i + 1}" for i in range(named)]
    for name in names:
        premium = dice.pick(0, round(0.15 * room / model["horizon"]))
        model["insurers"][name] = {"reserve": round(room * dice.between(0.7, 0.9)) + 0.5, "premium": premium}
    events = []
    for _ in range(dice.pick(6, 12, 30)):
        struck = dice.some(names, dice.pick(1, 1, named))
        losses = {name: math.ceil(largest * dice.between(0.1, 1)) for name in struck}
        rate = dice.spread(0.05, 1.5) * size ** (-sum(losses.values()) / room / named)
        events.append({"rate": rounded(rate, 6), "losses": losses})
    # Each member is struck by some event.
    events.append({"rate": size ** (-largest / room), "losses": dict.fromkeys(names, largest)})
    giant = {name: round(room * dice.between(0.6, 1.1)) for name in names}
    events.append({"rate": min(mix / size, 0.5), "losses": giant})
    model["perils"] = {"storm": {"events": [{"id": i + 1} | event for i, event in enumerate(events)]}}
    return _ask(model, named)


def build_peril(dice: Dice, size: float, mix: float) -> Question:
    """Own claims, or a shared peril that ``mix`` makes likelier, or some of each."""
    model, (named, needed) = one_year(dice.pick(1, 1, 3), run_off=True), _sizes(dice, 2, 3, 5, 7, 8, 12)
    severity = dice.law(dice.pick("heavy", "heavy", "lognormal"), 1.0)
    fatal, shares = _amount(severity, math.log(size / mix)), {}
    for i in range(named):
        insurer = _add_plain(model, dice, math.log(size) / needed, premiums=model["horizon"] == 1)
        shares[f"I{i + 1}"] = insurer["reserve"] / fatal * dice.spread(0.5, 2)
    # Shares are fractions, so the market's loss carries the scale.
    scale = 2 * sum(shares.values())
    severity |= {"mu": math.log(scale)} if "mu" in severity else {"scale": scale}
    storm = {"events_per_period": dice.spread(0.1, 1), "severity": severity}
    model["perils"] = {"storm": storm | {"shares": {name: x / scale for name, x in shares.items()}}}
    return _ask(model, needed)


def build_factor(dice: Dice, size: float, mix: float) -> Question:
    """A factor, which ``mix`` makes likelier, strikes once for each claim. Claims are few."""
    model, (named, needed) = one_year(), _sizes(dice, 2, 3, 4, 6, 8, 12)
    model["factors"] = {"Z": dice.law(dice.pick("heavy", "heavy", "lognormal"), 1.0)}
    fatal = _amount(model["factors"]["Z"], math.log(size / mix))
    for _ in range(named):
        insurer = _add_plain(model, dice, math.log(size) / needed)
        few = {"family": "binomial", "trials": dice.pick(2, 3, 5), "probability": dice.between(0.1, 0.4)}
        insurer["claims_per_period"] = dice.pick(dice.spread(0.1, 2), dice.spread(0.1, 2), few)
        insurer["loadings"] = {"Z": insurer["reserve"] / fatal * dice.spread(0.5, 2)}
    return _ask(model, needed)


def build_quota(dice: Dice, size: float, mix: float) -> Question:
    """All cede a quota share to one reinsurer, whose reserve ``mix`` divides."""
    model, named = one_year(run_off=True), dice.pick(2, 3, 4, 5, 6, 8)
    share = dice.between(0.25, 0.6)
    for i in range(named):
        insurer = _add_plain(model, dice, math.log(size) / named)
        model["treaties"].append({"cedent": f"I{i + 1}", "reinsurer": "Re", "share": share})
        insurer["reserve"] *= 1 - share
    total = sum(insurer["reserve"] + insurer["premium"] for insurer in model["insurers"].values())
    model["reinsurers"]["Re"] = {"reserve": total * share / (1 - share) / mix}
    return _ask(model, named)


def build_writeoff(dice: Dice, size: float, mix: float) -> Question:
    """One or two reinsurers fail by lines of their own, which ``mix`` makes likelier, and debts are lost."""
    model, (named, needed) = one_year(dice.pick(1, 2, 4), run_off=True), _sizes(dice, 2, 3, 6, 8, 8, 12)
    reinsurers = ["Re1", "Re2"][: dice.pick(1, 1, 2)]
    for name in reinsurers:
        severity = _severity(dice)
        own = {"claims_per_period": dice.spread(0.1, 1), "severity": severity}
        reserve = _amount(severity, (math.log(size) / 2 - math.log(mix)) * dice.between(0.9, 1.1))
        model["reinsurers"][name] = {
            "reserve": reserve,
            "recovery": dice.pick(0, 0, 0.2),
            "lines": {"own": own},
        }
    for i in range(named):
        reserve = _add_plain(model, dice, math.log(size) / needed)["reserve"]
        terms = {"deductible": OUT_OF_REACH * reserve, "limit": OUT_OF_REACH * reserve}
        terms["recoverable"] = dice.pick(dice.between(0.5, 0.95), dice.between(0.8, 0.97), 1.5) * reserve
        parties = {"cedent": f"I{i + 1}", "reinsurer": reinsurers[i % len(reinsurers)]}
        model["treaties"].append(parties | terms)
    return _ask(model, needed)


def build_outside(dice: Dice, size: float, mix: float) -> Question:
    """Capped members share one or two reinsurers, with a chance of outside default that ``mix`` scales."""
    model, (named, needed) = one_year(dice.pick(1, 2, 4), run_off=True), _sizes(dice, 2, 3, 4, 6, 8, 12)
    reinsurers, hazard = ["Re1", "Re2"][: dice.pick(1, 1, 2)], math.log(size) / needed
    for i in range(named):
        top = hazard * dice.between(0.8, 1.5)
        _add_capped(model, dice, hazard, dice.pick(2, 2, 3), top, reinsurers[i % len(reinsurers)])
    for reinsurer in model["reinsurers"].values():
        reinsurer |= {"default_probability": mix * dice.between(0.3, 1), "recovery": dice.pick(0, 0, 0.4)}
    return _ask(model, needed)


def _design(name: str, problems: int, build: Any, on_lattice: Any, **knobs: Any) -> Design:
    solve = partial(products.solve, on_lattice) if on_lattice else products.solve_table
    knobs = {"exponents": (2, 4, 7, 12, 20, 30), "sizes": (1.1, 1e150), "mixes": (1e-45, 1e45)} | knobs
    return Design(f"multi-{name}", f"multi-{name}", problems, build, solve, **knobs)


_CAPPED = partial(products.given_nothing, _no_tops)
DESIGNS = [
    _design("all", 12, build_all, products.given_reinsurers),
    _design("some", 12, build_some, products.given_reinsurers),
    _design("lines", 10, build_lines, partial(products.given_nothing, _one_line)),
    _design(
        "treaty", 14, partial(build_capped, members=(1,), claims=(2, 3, 4, 5, 7, 8, 11, 13, 15)), _CAPPED
    ),
    _design("layers", 14, partial(build_capped, members=(2, 2, 3, 4, 6), claims=(2, 3, 4, 5, 7)), _CAPPED),
    _design("table", 12, build_table, None),
    _design("peril", 12, build_peril, products.given_peril),
    _design("factor", 12, build_factor, products.given_factor),
    _design("quota", 10, build_quota, products.given_quota, mixes=(0.02, 2)),
    _design("writeoff", 12, build_writeoff, products.given_reinsurers),
    _design("outside", 12, build_outside, products.given_reinsurers, mixes=(1e-30, 0.2)),
]
