"""A small catastrophe market in run-off, to which the designs add their sources of loss."""

from benchmarks.problems.design import Dice, Model, one_year

BACKING = (0.35, 1.1)  # A reinsurer's reserve, as a part of the limits that it has written for insurers.


def cat_market(
    dice: Dice,
    periods: int = 1,
    *,
    sizes: tuple[int, ...] = (3, 4, 6),
    backing: tuple[float, float] = BACKING,
    recoverables: bool = False,
    basis: str = "event",
) -> Model:
    """Insurers with two-layer towers, some after a quota share, and often a spiral among the reinsurers."""
    model = one_year(periods, run_off=True)
    reinsurers = [f"R{s + 1}" for s in range(dice.pick(2, 3, 3, 4))]
    written = dict.fromkeys(reinsurers, 50.0)
    for i in range(dice.pick(*sizes)):
        name, reserve = f"I{i + 1}", dice.between(60, 140)
        model["insurers"][name] = {"reserve": reserve, "premium": dice.between(15, 25) / periods}
        if dice.chance(0.3):
            quota = {"basis": basis, "layer": "quota", "share": dice.between(0.15, 0.3), "limit": 4 * reserve}
            model["treaties"].append({"cedent": name, "reinsurer": dice.pick(*reinsurers)} | quota)
        bottom = dice.between(0.22, 0.42) * reserve
        for layer in ("low", "high"):
            limit = dice.between(1, 2) * reserve
            terms = {"basis": basis, "layer": layer, "priority": 2, "deductible": bottom, "limit": limit}
            terms |= {"reinstatements": dice.pick(0, 1, 1, 2), "price": dice.between(0.02, 0.05) * limit}
            if terms["reinstatements"]:
                terms["reinstatement_premium"] = terms["price"]
            shares = dice.pick((1.0,), (0.95,), (0.6, 0.35))
            for reinsurer, share in zip(dice.some(reinsurers, len(shares)), shares, strict=True):
                own = {"cedent": name, "reinsurer": reinsurer, "share": share}
                if dice.chance(0.2):
                    own["collateral"] = dice.between(0.1, 0.3) * limit
                if recoverables and dice.chance(0.4):
                    own["recoverable"] = dice.between(0.05, 0.15) * reserve
                model["treaties"].append(own | terms)
                written[reinsurer] += share * limit
            bottom += limit
    for name, limits in written.items():
        model["reinsurers"][name] = {
            "reserve": dice.between(*backing) * limits,
            "recovery": dice.pick(0, 0.3, 0.5),
        }
    if dice.chance(0.7):
        for name, following in zip(reinsurers, reinsurers[1:] + reinsurers[:1], strict=True):
            terms = {"basis": basis, "layer": "retro", "share": dice.between(0.6, 0.9), "reinstatements": 1}
            terms |= {"deductible": dice.between(0.15, 0.3) * written[name], "limit": written[name]}
            model["treaties"].append({"cedent": name, "reinsurer": following} | terms)
    return model


def exposures(model: Model, dice: Dice) -> dict[str, float]:
    """The loss at which each insurer is roughly at the top of its tower."""
    return {name: dice.between(2.5, 4.5) * insurer["reserve"] for name, insurer in model["insurers"].items()}


def some_insurers(model: Model, dice: Dice) -> tuple[list[str], int]:
    """A target, and how many of it must fail."""
    names = list(model["insurers"])
    if dice.chance(0.3):
        return dice.some(names, 2), 2
    return names, min(len(names), dice.pick(1, 2, 2, 3))
