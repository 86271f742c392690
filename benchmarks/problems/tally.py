"""Answers by sampling, to a stated error."""

from collections.abc import Callable

import numpy as np

from benchmarks.problems.design import Answer
from benchmarks.problems.laws import Array

WANTED_ERROR = 0.0028
LEAST_BATCHES = 20


def sampled(batch: Callable[[np.random.Generator], Array], fine: bool) -> Answer:
    """Average batches with three rows: the target's failure, the deficit with it, and one route's part.

    A rough answer is from one batch, always with the same random numbers. A fine one has others, and goes
    on until the probability and the spillover both have the wanted standard error.
    """
    rng = np.random.default_rng(2 if fine else 1)
    count, sums, products, batches = 0, np.zeros(3), np.zeros((3, 3)), 0
    while True:
        rows = batch(rng)
        batches += 1
        count += rows.shape[1]
        sums += rows.sum(axis=1)
        products += rows @ rows.T
        means = np.maximum(sums / count, 1e-100)
        relative = (products / count / np.outer(means, means) - 1) / count
        variances = relative[0, 0], relative[0, 0] + relative[1, 1] - 2 * relative[0, 1]
        errors = np.sqrt(np.maximum(variances, 0))
        if not fine or (batches >= LEAST_BATCHES and errors.max() <= WANTED_ERROR):
            return Answer(means[0], means[1] / means[0], means[2] / means[0], *errors)
