"""Set each problem's knobs and compute its answer: ``python -m benchmarks.problems.remake [design ...]``."""

import argparse
import json
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.problems import ANSWERS, DESIGNS
from benchmarks.problems.design import Answer, Design, Dice, rounded

CLOSE_ENOUGH = 0.15  # In the logarithm of the probability, and in the log odds of the route.
MOST_STEPS = 16
WORST_ERROR = 0.003
LEAST_PROBABILITY = 1e-45
LEAST_ERROR = 1e-5  # Answers are stored to six digits, and no quadrature is trusted beyond five.


def _root(rising: Callable[[float], float], start: float, bounds: tuple[float, float]) -> float:
    """A value within the bounds at which a rising function is near 0, or else the nearest that was tried."""
    low, high = map(math.log, bounds)
    x, step = min(max(math.log(start), low), high), 0.5
    tried: dict[float, float] = {}
    for _ in range(MOST_STEPS):
        tried[x] = rising(math.exp(x))
        under, over = [k for k in tried if tried[k] < 0], [k for k in tried if tried[k] > 0]
        if abs(tried[x]) < CLOSE_ENOUGH:
            break
        if under and over:
            a, b = max(under), min(over)
            x = a + (b - a) * min(max(tried[a] / (tried[a] - tried[b]), 0.2), 0.8)
        else:
            x = min(max(x + (step if under else -step), low), high)
            step *= 2
        if x in tried:
            break
    return math.exp(min(tried, key=lambda k: abs(tried[k])))


def _log_odds(share: float) -> float:
    share = min(max(share, 1e-9), 1 - 1e-9)
    return math.log(share / (1 - share))


def calibrated(design: Design, seed: int) -> tuple[float, float]:
    """The knobs that come nearest to the problem's probability, and to its second route's share."""
    positions = np.linspace(0, design.problems - 1, len(design.exponents))
    wanted_log = -math.log(10) * np.interp(seed, positions, design.exponents)
    dice = Dice(f"share {design.name} {seed}")
    wanted_odds = _log_odds(dice.spread(0.03, 0.16))
    if design.either_way and dice.chance(0.25):
        wanted_odds = -wanted_odds
    sizes: dict[float, float] = {}
    answers: dict[tuple[float, float], Answer] = {}

    def rarity(size: float, mix: float) -> float:
        answers[size, mix] = design.solve(design.question(seed, size, mix), False)
        return wanted_log - math.log(max(answers[size, mix].probability, 1e-300))

    def odds(mix: float) -> float:
        start = sizes[min(sizes, key=lambda k: abs(math.log(k / mix)))] if sizes else 1.0
        sizes[mix] = _root(lambda size: rarity(size, mix), start, design.sizes)
        return _log_odds(answers[sizes[mix], mix].share) - wanted_odds

    mix = 1.0
    if design.question(seed, 1.0, mix).competing:
        mix = _root(odds, mix, design.mixes)
    else:
        odds(mix)
    return rounded(sizes[mix], 5), rounded(mix, 4)


def entry(design: Design, seed: int) -> dict[str, Any]:
    """What is stored of one problem. Its errors are relative."""
    knobs = calibrated(design, seed)
    question = design.question(seed, *knobs)
    answer = design.solve(question, True)
    errors = [max(error, LEAST_ERROR) for error in (answer.probability_error, answer.spillover_error)]
    if answer.probability < LEAST_PROBABILITY:
        raise ArithmeticError(f"the target of {design.name}-{seed} cannot fail")
    if not errors[0] <= WORST_ERROR:
        raise ArithmeticError(f"{design.name}-{seed} is known only to {errors[0]:.2%}")
    return {
        "knobs": knobs,
        "digest": question.digest(),
        "probability": [rounded(answer.probability, 6), rounded(errors[0], 2)],
        "spillover": [rounded(answer.spillover, 6), rounded(errors[1], 2)]
        if errors[1] <= WORST_ERROR
        else None,
        "second_route": rounded(min(answer.share, 1 - answer.share), 2) if question.competing else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help="the designs to remake; by default, all")
    chosen = parser.parse_args().designs
    if unknown := set(chosen) - {design.name for design in DESIGNS}:
        parser.error(f"there is no design {', '.join(sorted(unknown))}")
    stored = json.loads(ANSWERS.read_text())
    for design in DESIGNS:
        if chosen and design.name not in chosen:
            continue
        for seed in range(design.problems):
            name, began = f"{design.name}-{seed}", time.process_time()
            stored[name] = entry(design, seed)
            print(name, *stored[name].values(), f"{time.process_time() - began:.1f} s", flush=True)
            rows = (f'"{key}":{json.dumps(row, separators=(",", ":"))}' for key, row in stored.items())
            ANSWERS.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
