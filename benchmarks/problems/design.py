"""What every kind of problem is made of: seeded choices, two knobs, and a way to the answer."""

import hashlib
import json
import math
import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Model = dict[str, Any]

WIDE = (0.52, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 10, 40)
"""Values of -log10(probability), over which a design's problems are spread evenly."""

TAILS = ("heavy", "lognormal", "light")


class Question(NamedTuple):
    """A model and its target. If ``competing``, the knob ``mix`` is set to give a second route its share."""

    model: Model
    target: list[str]
    at_least: int
    ratio: float | None = None
    competing: bool = False

    def digest(self) -> str:
        """A hash of the question to ten digits, by which a stale answer is noticed."""
        plain = json.loads(json.dumps(self), parse_float=lambda text: f"{float(text):.9e}")
        return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:8]

    def breach_level(self, name: str) -> float:
        """The reserve at or below which a company counts towards the target."""
        if self.ratio is None:
            return 0.0
        return self.ratio * companies(self.model)[name]["required_capital"]


class Answer(NamedTuple):
    """``share`` is the part of the probability on the route that grows with ``mix``. Errors are relative."""

    probability: float
    spillover: float
    share: float
    probability_error: float = 0.0
    spillover_error: float = 0.0


class Dice:
    """Seeded choices to three digits. Python promises that a seed's ``random()`` never changes."""

    def __init__(self, seed: str) -> None:
        self.random = random.Random(seed).random

    def between(self, low: float, high: float) -> float:
        return rounded(low + (high - low) * self.random(), 3)

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return rounded(low * (high / low) ** self.random(), 3)

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def pick(self, *options: T) -> T:
        return options[int(self.random() * len(options))]

    def some(self, names: Sequence[T], count: int) -> list[T]:
        return sorted(names, key=lambda _: self.random())[:count]

    def law(self, tail: str, scale: float, least_index: float = 1.5) -> Model:
        """A law of losses of about the size ``scale``, with a tail of the given kind."""
        if tail == "heavy":
            family = self.pick("lomax", "lomax", "pareto")
            return {"family": family, "alpha": self.between(least_index, 4), "scale": scale}
        if tail == "lognormal":
            return {"family": "lognormal", "mu": math.log(scale), "sigma": self.between(0.7, 1.6)}
        weibull = {"family": "weibull", "shape": self.between(0.7, 1.6), "scale": scale}
        return self.pick(weibull, {"family": "exponential", "scale": scale})


class Design(NamedTuple):
    """A recipe for problems.

    ``build(dice, size, mix)`` makes a question, which is rarer for a greater ``size``. It must throw the same
    dice whatever the knobs. ``solve(question, fine)`` answers it, only roughly unless ``fine``.
    The route that grows with ``mix`` is the lesser one, or if ``either_way`` at times the greater.
    """

    name: str
    family: str
    problems: int
    build: Callable[[Dice, float, float], Question]
    solve: Callable[[Question, bool], Answer]
    exponents: Sequence[float] = WIDE
    sizes: tuple[float, float] = (1e-30, 1e60)
    mixes: tuple[float, float] = (1e-30, 1e30)
    either_way: bool = True

    def question(self, seed: int, size: float, mix: float) -> Question:
        return self.build(Dice(f"{self.name} {seed}"), size, mix)


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def companies(model: Model) -> dict[str, Model]:
    return model["insurers"] | model.get("reinsurers", {})


def one_year(periods: int = 1, run_off: bool = False) -> Model:
    """An empty model: in format 2 if it is in run-off, and else in format 1."""
    model: Model = {"format": 1, "horizon": periods, "periods_per_year": periods}
    if run_off:
        model |= {"format": 2, "allocation": "gross", "after_failure": "run-off"}
    return model | {"insurers": {}, "reinsurers": {}, "treaties": []}


def with_breaches(model: Model, dice: Dice, chance: float) -> float | None:
    """Perhaps give every company a required capital, and then return the ratio to ask for."""
    if not dice.chance(chance):
        return None
    for company in companies(model).values():
        company["required_capital"] = dice.between(0.2, 0.4) * company["reserve"]
    return dice.pick(1.0, 1.0, 0.5, 1.25)


ONE_CLAIM = {"family": "fixed", "count": 1}
