"""Answers for credit, walks, a surplus and queues by quadrature and recursion, in plain numpy.

They share no code with netrisk. All sums are of positive terms, so tiny probabilities keep their digits.
"""

import itertools
import math

import numpy as np
from scipy import linalg, sparse, special, stats


def scores(step=0.05, reach=11):
    """Nodes and weights of the trapezoid rule for a standard normal."""
    z = np.arange(-reach, reach + step / 2, step)
    return z, stats.norm.pdf(z) * step


def add_laws(a, b):
    """The law of the sum of two independent whole numbers, for each row."""
    a, b = np.atleast_2d(a), np.atleast_2d(b)
    total = np.zeros((max(len(a), len(b)), a.shape[1] + b.shape[1] - 1))
    for k in np.flatnonzero(b.any(axis=0)):
        total[:, k : k + a.shape[1]] += a * b[:, k, None]
    return total


def group_law(count, loss, chances):
    """[row, total] for equal obligors. ``loss`` is a whole number, or its chances from 0 up."""
    single = np.eye(loss + 1)[-1] if np.ndim(loss) == 0 else loss
    powers = np.zeros((count + 1, count * (len(single) - 1) + 1))
    powers[0, 0] = 1
    for k in range(count):
        powers[k + 1] = np.convolve(powers[k], single)[: powers.shape[1]]
    k, p = np.arange(count + 1), chances[:, None]
    logs = special.xlogy(k, p) + special.xlog1py(count - k, -p) - special.betaln(k + 1, count - k + 1)
    return np.exp(logs) / (count + 1) @ powers


def one_factor_law(groups, df=math.inf, step=0.05):
    """The loss of groups (count, loss, loading, level), given one normal or Student factor."""
    z, weights = scores(step)
    factor = z if math.isinf(df) else np.sign(z) * stats.t.isf(stats.norm.sf(np.abs(z)), df)
    law = np.ones((1, 1))
    for count, loss, loading, level in groups:
        chances = stats.norm.sf((level - loading * factor) / math.sqrt(1 - loading**2))
        law = add_laws(law, group_law(count, loss, chances))
    return weights @ law


def sectors_law(sectors, common):
    """The loss of sectors (count, loss, loading, level), each with its own factor and a common one."""
    (outer, outer_weights), (inner, weights) = scores(0.15, 9) if common else ([0], [1]), scores(0.1)
    total = 0
    for y, weight in zip(outer, outer_weights, strict=True):
        law = np.ones(1)
        for count, loss, loading, level in sectors:
            chances = stats.norm.sf(
                (level - common * y - loading * inner) / math.sqrt(1 - loading**2 - common**2)
            )
            law = np.convolve(law, weights @ group_law(count, loss, chances))
        total = total + weight * law
    return total


def tails(law):
    """P(loss > k) for each k."""
    return np.r_[law[:0:-1].cumsum()[::-1], 0]


def quantile_and_shortfall(law, level):
    quantile = int(np.argmax(tails(law) <= 1 - level))
    return quantile, quantile + tails(law)[quantile:].sum() / (1 - level)


class Steps:
    """A step rounded to whole cells, for a walk on ``size`` cells that stays at an end if it would leave."""

    def __init__(self, sf, cdf, size):
        edges = np.arange(-size, size) + 0.5
        above, below = sf(edges), cdf(edges)
        self.masses = np.where(above[1:] < 0.5, -np.diff(above), np.diff(below))
        self.over, self.under, self.size = above[size:][::-1], below[:size][::-1], size

    def __call__(self, mass):
        """The mass inside after a step, with what fell below at the bottom, and what rose above the top."""
        moved = np.convolve(self.masses, mass, "valid")
        moved[0] += mass @ self.under
        return np.where(moved > 1e-140, moved, 0), mass @ self.over


def ruin(sf, cdf, steps, level, depth):
    """P(the walk reaches the cell ``level``). ``sf`` and ``cdf`` are in cells; its floor is -depth."""
    step, mass, ruined = Steps(sf, cdf, depth + level), np.eye(1, depth + level, depth)[0], 0.0
    for _ in range(steps):
        mass, over = step(mass)
        ruined += over
    return ruined


def barrier(sf, cdf, steps, low, strike, depth, height):
    """P(the walk visits a cell at or below ``low``, and ends at or above ``strike``)."""
    step, free = Steps(sf, cdf, depth + height), np.eye(1, depth + height, depth)[0]
    touched, paid = np.zeros(depth + height), 0.0
    for _ in range(steps):
        (free, _), (touched, over) = step(free), step(touched)
        paid += over
        touched[: depth + low + 1] += free[: depth + low + 1]
        free[: depth + low + 1] = 0
    return paid + touched[depth + strike :].sum()


def ruin_ever(chances, means, premium, reserve):
    """With no horizon, for claims at rate 1 from a mixture of exponentials (Asmussen's matrix formula)."""
    ladder, rates = chances * means / premium, 1 / means
    return float(ladder @ linalg.expm((np.outer(rates, ladder) - np.diag(rates)) * reserve).sum(axis=1))


def ruin_within(claims, premium, reserve, horizon):
    """For whole claims at rate 1, with the chances ``claims`` from 0 up (Seal's formula)."""
    top, most = int(reserve + premium * horizon + 1e-9), int(horizon + 12 * math.sqrt(horizon) + 60)
    powers, beyond = np.zeros((most, top + 1)), np.zeros(most)
    powers[0, 0] = 1
    for n in range(1, most):
        full = np.convolve(powers[n - 1], claims)
        powers[n], beyond[n] = full[: top + 1], beyond[n - 1] + full[top + 1 :].sum()
    counts = np.arange(most)
    found = stats.poisson.pmf(counts, horizon) @ beyond
    for total in range(int(reserve) + 1, top + 1):  # The surplus climbs back through 0 for the last time.
        time = (total - reserve) / premium
        left = max(horizon - time, 1e-12)
        stays = (
            stats.poisson.pmf(counts, left)
            @ powers
            @ np.maximum(1 - np.arange(top + 1) / (premium * left), 0)
        )
        found += stats.poisson.pmf(counts, time) @ powers[:, total] * stays
    return float(found)


def overflow(arrival, service, routing, level, start):
    """The whole network holds ``level`` before it empties, by iterating the chain's equations from 0."""
    size = len(arrival)
    states = [s for s in itertools.product(range(level), repeat=size) if 0 < sum(s) < level]
    place, unit = {state: k for k, state in enumerate(states)}, np.eye(size + 1, size, dtype=int)
    rates = np.block(
        [[service[:, None] * routing, (service * (1 - routing.sum(axis=1)))[:, None]], [arrival, 0]]
    )
    moves, hits = sparse.dok_array((len(states),) * 2), np.zeros(len(states))
    for state, k in place.items():
        able = np.r_[state, 1] > 0
        for i, j in zip(*np.nonzero(rates * able[:, None]), strict=True):
            after, chance = tuple(state - unit[i] + unit[j]), rates[i, j] / rates[able].sum()
            if sum(after) == level:
                hits[k] += chance
            elif after in place:
                moves[k, place[after]] += chance
    moves, found = moves.tocsr(), hits
    while True:
        found, before = moves @ found + hits, found
        if before.all() and (found < before * (1 + 1e-12)).all():
            return float(found[place[tuple(start)]])
