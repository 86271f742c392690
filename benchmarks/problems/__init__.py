"""Generated networks whose default probability and spillover are known without netrisk's samplers.

``problems("tune")`` is for tuning a sampler, and ``problems("report")`` for its published figures.

========  ================  ==============================================================================
family    module            how the answer is found
========  ================  ==============================================================================
factor    ``factor``        A Poisson-binomial recursion inside one quadrature
tower     ``tower``         Sampling, with the largest claim integrated exactly
tower     ``ruin``          Convolution on a lattice, period by period
market    ``market``        Plain sampling through ``simulator``
table     ``table``         Every year of any weight is played through ``simulator``
event     ``event``         Quadrature over one event's size, through ``simulator`` or ``tests/naive.py``
multi-*   ``multi_jump``    Lattices for each member, multiplied given what they share: ``products``
========  ================  ==============================================================================

A module lists *designs*. Each makes questions from a seed and two knobs, which ``remake`` sets to give a
wanted probability and a second route of 2% to 20%. ``answers.json`` holds the knobs and the answers.
Listing the problems does not import netrisk, so any release can be run on them.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.problems import event, factor, market, multi_jump, ruin, table, tower
from benchmarks.problems.big import big_market

__all__ = ["Problem", "big_market", "problems"]

ANSWERS = Path(__file__).with_name("answers.json")
MODULES = (factor, tower, ruin, market, table, event, multi_jump)
DESIGNS = [design for module in MODULES for design in module.DESIGNS]
HALVES = ("tune", "report")


class Problem(NamedTuple):
    """A question for ``default_risk``, and its answer.

    ``model`` is for ``Network.from_dict``. The errors are absolute, like a ``std_error``, and at most 0.3%
    of their values. ``second_route`` is the lesser share of the probability where two routes were made to
    compete, and else None.
    """

    name: str
    family: str
    model: dict[str, Any]
    target: list[str]
    at_least: int
    ratio: float | None
    probability: float
    probability_error: float
    spillover: float | None
    spillover_error: float | None
    format: int
    has_reinsurers: bool
    second_route: float | None = None


def problems(half: str) -> list[Problem]:
    """The half "tune" or "report". Each has every second problem of every design."""
    if half not in HALVES:
        raise ValueError(f"half must be one of {HALVES}, not {half!r}")
    stored = json.loads(ANSWERS.read_text())
    found = []
    for position, design in enumerate(DESIGNS):
        # A design's last problem is its rarest, so the halves take turns to get it.
        for seed in range((HALVES.index(half) + position) % 2, design.problems, 2):
            name = f"{design.name}-{seed}"
            row = stored[name]
            question = design.question(seed, *row["knobs"])
            if question.digest() != row["digest"]:
                raise ValueError(
                    f"{name} has changed; run python -m benchmarks.problems.remake {design.name}"
                )
            probability, error = row["probability"]
            spillover, spillover_error = row["spillover"] or (None, None)
            found.append(
                Problem(
                    name=name,
                    family=design.family,
                    model=question.model,
                    target=question.target,
                    at_least=question.at_least,
                    ratio=question.ratio,
                    probability=probability,
                    probability_error=probability * error,
                    spillover=spillover,
                    spillover_error=None if spillover is None else spillover * spillover_error,
                    format=question.model["format"],
                    has_reinsurers=bool(question.model["reinsurers"]),
                    second_route=row["second_route"],
                )
            )
    return found
