"""Answers where companies fail independently once one shared variable is known."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.problems.design import Answer, Question
from benchmarks.problems.laws import TOP_HAZARD, Array

FINE, ROUGH = 1e-6, 1e-2  # The relative error allowed in one panel.
MOST_HALVINGS = 40
_POINTS = np.linspace(0, 1, 5)
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
_COARSE_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6


def integrate(function: Callable[[Array], Array], fine: bool) -> tuple[Array, Array]:
    """E f(H) for an exponential H, and its error, by adaptive Simpson rules. ``f`` gives several rows.

    The probability and the expected deficit are the first two rows, which steer the halving.
    """
    edges = np.concatenate([[1e-12], np.arange(1, TOP_HAZARD + 1, 1 if fine else 4)])
    lows, widths = edges[:-1], np.diff(edges)
    total = error = 0.0
    for halvings in range(MOST_HALVINGS + 1):
        hazards = lows[:, None] + widths[:, None] * _POINTS
        values = function(hazards.ravel()).reshape(-1, *hazards.shape) * np.exp(-hazards) * widths[:, None]
        panels = values @ _SIMPSON
        errors = np.abs(panels - values @ _COARSE_SIMPSON)
        allowed = (FINE if fine else ROUGH) * (total + panels.sum(axis=1))
        split = (errors > allowed[:, None])[:2].any(axis=0) & (halvings < MOST_HALVINGS)
        total = total + panels[:, ~split].sum(axis=1)
        error = error + errors[:, ~split].sum(axis=1)
        if not split.any():
            break
        half = widths[split] / 2
        lows, widths = np.concatenate([lows[split], lows[split] + half]), np.tile(half, 2)
    return total, error


def at_least(question: Question, names: Sequence[str], chances: Array, deficits: Array) -> Array:
    """P(the target fails) and E[all deficits; it fails], from independent companies' own.

    This is the Poisson-binomial recursion, with the count capped at the number needed. It relies on a
    company having a deficit only when it counts.
    """
    by_count = np.zeros((question.at_least + 1, 2, len(chances[0])))
    by_count[0, 0] = 1
    for name, chance, deficit in zip(names, chances, deficits, strict=True):
        if name not in question.target:
            by_count[:, 1] += by_count[:, 0] * deficit
            continue
        counted = by_count * chance
        counted[:, 1] += by_count[:, 0] * deficit
        by_count *= 1 - chance
        by_count[1:] += counted[:-1]
        by_count[-1] += counted[-1]
    return by_count[-1]


def as_answer(totals: Array, errors: Array) -> Answer:
    """From the probability, the expected deficit and the probability of one route, with their errors."""
    totals = np.maximum(totals, 1e-300)
    relative = errors / totals
    return Answer(totals[0], totals[1] / totals[0], totals[2] / totals[0], relative[0], relative[:2].sum())
