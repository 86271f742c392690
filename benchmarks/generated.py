"""Generated problems of credit, walks, a surplus and queues, each with an independent answer.

Every family is a function of a random generator. It picks a model, and then a threshold whose
probability is anywhere from about 0.1 to 1e-13.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import netrisk as nr
from netrisk.models.distributions import Beta, Empirical, Mixture
from netrisk.problems.jumps.surplus import surplus_ruin_probability
from tests import recursions

Generator = np.random.Generator


class Problem(NamedTuple):
    ask: Callable[..., nr.Estimate]
    truth: float
    error: float = 1e-6  # the truth's own, relative to it


def _rarity(rng: Generator) -> float:
    """Half of the problems are at everyday levels."""
    return 10 ** -rng.uniform(*((1, 4) if rng.random() < 0.5 else (4, 13)))


def _level(rng: Generator, least: float, most: float) -> float:
    return float(stats.norm.isf(math.exp(rng.uniform(math.log(least), math.log(most)))))


def _credit(rng: Generator, loans: nr.CreditPortfolio, law: np.ndarray, unit: float = 1.0) -> Problem:
    """The tail above an atom, or else the shortfall or the value at risk."""
    chance, kind = max(_rarity(rng), 3 * law[-1], 1e-11), rng.random()
    quantile, shortfall = recursions.quantile_and_shortfall(law, 1 - chance)
    if kind < 0.65 or chance > 0.2:
        return Problem(partial(nr.credit_tail, loans, quantile * unit), recursions.tails(law)[quantile])
    if kind < 0.9:
        return Problem(partial(nr.credit_expected_shortfall, loans, 1 - chance), shortfall * unit)
    return Problem(partial(nr.credit_value_at_risk, loans, 1 - chance), quantile * unit)


def _one_factor(groups: list[tuple[Any, ...]], unit: float = 1.0, **more: Any) -> nr.CreditPortfolio:
    counts, losses, loadings, levels = map(np.array, zip(*groups, strict=True))
    exposure, loadings, levels = (np.repeat(column, counts) for column in (losses * unit, loadings, levels))
    return nr.CreditPortfolio(exposure, loadings[:, None], default_level=levels, **more)


def big_names(rng: Generator) -> Problem:
    tie, df = rng.choice([0, 0.3, 0.6]), rng.choice([math.inf, math.inf, 5])
    groups = [
        (int(rng.integers(20, 90)), k, tie * rng.uniform(0.5, 1), _level(rng, 1e-3, 0.03)) for k in (1, 2)
    ]
    for _ in range(rng.integers(1, 8)):
        groups.append((1, int(rng.integers(8, 150)), tie * rng.uniform(-0.5, 1.3), _level(rng, 1e-9, 1e-3)))
    return _credit(
        rng, _one_factor(groups, 0.1, factor_df=df), recursions.one_factor_law(groups, df, 0.02), 0.1
    )


def high_grade(rng: Generator) -> Problem:
    """Unequal names, of which only a few default even in the tail."""
    tie, grade = rng.choice([0, 0.2, 0.5]), 10 ** -rng.uniform(3, 9)
    sizes = np.ceil(rng.lognormal(3.5, 0.7, rng.integers(10, 50))).astype(int).tolist()
    groups = [(1, size, tie * rng.uniform(0.5, 1), _level(rng, grade / 30, grade)) for size in sizes]
    return _credit(rng, _one_factor(groups, 1 / 3), recursions.one_factor_law(groups, step=0.1), 1 / 3)


def sectors(rng: Generator) -> Problem:
    """With or without a common factor, and sometimes with the factors turned off their axes."""
    count, common = int(rng.integers(3, 16)), rng.choice([0, 0, 0.2, 0.4])
    size, loading, level = int(rng.integers(15, 50)), rng.uniform(0.5, 0.85), _level(rng, 5e-4, 0.01)
    rows = [(size, 1, loading * rng.uniform(0.93, 1.03), level + rng.normal(0, 0.1)) for _ in range(count)]
    loadings = np.column_stack([np.full(count, common), np.diag([row[2] for row in rows])])
    if rng.random() < 0.3:
        loadings = loadings @ stats.ortho_group.rvs(count + 1, random_state=rng)
    levels = np.repeat([row[3] for row in rows], size)
    loans = nr.CreditPortfolio(np.ones(count * size), np.repeat(loadings, size, axis=0), default_level=levels)
    return _credit(rng, loans, recursions.sectors_law(rows, common))


def random_losses(rng: Generator) -> Problem:
    """A loss given default in quarters, for which the answer is exact, or a beta one on a fine lattice."""
    tie, smooth = rng.choice([0, 0.3, 0.5]), rng.random() < 0.5
    groups = [(int(rng.integers(15, 50)), 1, tie, _level(rng, 1e-3, 0.03))]
    groups += [(1, int(rng.integers(3, 15)), tie, _level(rng, 1e-6, 3e-3)) for _ in range(rng.integers(0, 4))]
    shapes, chances, cells = rng.uniform(1.5, 5, 2), rng.dirichlet(np.ones(5)), 60 if smooth else 4
    spread = []
    for count, size, *rest in groups:
        if smooth:
            loss = np.diff(stats.beta.cdf((np.arange(size * cells + 2) - 0.5) / (size * cells), *shapes))
        else:
            loss = np.bincount(np.arange(5) * size, chances)
        spread.append((count, loss, *rest))
    law = recursions.one_factor_law(spread, step=0.1)
    loans = _one_factor(
        groups, loss_given_default=Beta(*shapes) if smooth else Empirical(np.arange(5) / 4, chances)
    )
    if not smooth:
        return _credit(rng, loans, law, 1 / cells)
    cell = recursions.quantile_and_shortfall(law, 1 - max(_rarity(rng), 1e-10))[0] + 5
    return Problem(partial(nr.credit_tail, loans, (cell + 0.5) / cells), recursions.tails(law)[cell], 2e-3)


def rare_losses(rng: Generator) -> Problem:
    """A loss given default that is nearly always small, for a few equal names or for many."""
    top, tie = int(rng.integers(10, 40)), rng.choice([0, 0.3, 0.5])
    values = np.r_[np.arange(3), rng.integers(4, top), top]
    chances = np.r_[rng.dirichlet(np.ones(3)), 10 ** -rng.uniform(2, 7, 2)]
    chances /= chances.sum()
    count, level = int(rng.choice([3, 10, 30, 60])), _level(rng, 1e-4, 0.05)
    law = recursions.one_factor_law([(count, np.bincount(values, chances), tie, level)], step=0.2)
    share = Empirical(values / top, chances)
    return _credit(rng, _one_factor([(count, top, tie, level)], loss_given_default=share), law)


def _increment(rng: Generator) -> tuple[Any, Any]:
    """A law for netrisk, and the same from scipy. Tails run from normal to a power of 2.5."""
    a = rng.random()
    laws = [
        (nr.Normal(), stats.norm()),
        (nr.Exponential(), stats.expon()),
        (nr.Lognormal(0, 0.3 + 0.7 * a), stats.lognorm(0.3 + 0.7 * a)),
        (nr.Weibull(0.7 + a), stats.weibull_min(0.7 + a)),
        (nr.Lomax(2.5 + 6 * a, 3), stats.lomax(2.5 + 6 * a, scale=3)),
        (nr.StudentT(4 + 8 * a), stats.t(4 + 8 * a)),
    ]
    return laws[rng.integers(len(laws))]


def _extrapolated(ask: Callable[..., nr.Estimate], answer: Callable[[int], float]) -> Problem:
    """``answer(k)`` is on a lattice k times finer, whose error falls like 1 / k^2."""
    coarse, fine = math.log(answer(1)), math.log(answer(3))
    return Problem(ask, math.exp(fine + (fine - coarse) / 8), 1e-3 + abs(fine - coarse) / 50)


def _search(answer: Callable[[int], float], first: int, chance: float, most: int) -> int:
    """A size, growing by a quarter at a time, at which the answer is at most ``chance``."""
    while answer(first) > chance and first < most:
        first += first // 4 + 1
    return first


def smooth_ruin(rng: Generator) -> Problem:
    (law, twin), steps = _increment(rng), int(rng.choice([5, 20, 60, 150]))
    cell = 0.15 * min(twin.std(), twin.isf(0.25) - twin.ppf(0.25))
    premium = (round((twin.mean() + rng.uniform(-0.05, 0.5) * twin.std()) / cell) + 0.5) * cell
    depth = int((steps * max(premium - twin.mean(), 0) + 7 * twin.std() * math.sqrt(steps)) / cell) + 200

    def answer(level: int, finer: int = 1) -> float:
        sf, cdf = (lambda x, f=f: f(x * cell / finer + premium) for f in (twin.sf, twin.cdf))
        return recursions.ruin(sf, cdf, steps, level * finer - finer // 2, depth * finer)

    level = _search(answer, 20, _rarity(rng), 900)
    ask = partial(nr.ruin_probability, law, steps, (level - 0.5) * cell, premium=premium)
    return _extrapolated(ask, partial(answer, level))


def smooth_barrier(rng: Generator) -> Problem:
    df, drift, steps = (
        rng.choice([math.inf, 4, 6, 12]),
        rng.uniform(-0.2, 0.2),
        int(rng.choice([10, 40, 100])),
    )
    law = nr.Normal(drift) if math.isinf(df) else nr.StudentT(df, loc=drift)
    twin, cell, ratio = stats.t(df, drift), 0.25, rng.uniform(-0.3, 1.5)

    def answer(fall: int, finer: int = 1) -> float:
        sf, cdf = (lambda x, f=f: f(x * cell / finer) for f in (twin.sf, twin.cdf))
        room = (4 * fall + int(10 * math.sqrt(steps) / cell)) * finer
        low, strike = -fall * finer + finer // 2, int(ratio * fall) * finer - finer // 2
        return recursions.barrier(sf, cdf, steps, low, strike, room, room)

    fall = _search(answer, 8, _rarity(rng), 120)
    ask = partial(nr.barrier_probability, law, steps, (0.5 - fall) * cell, (int(ratio * fall) - 0.5) * cell)
    return _extrapolated(ask, partial(answer, fall))


def _whole_steps(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Values and chances: a few small steps, and mostly a rare large one or a power tail as well."""
    values, chances, kind = np.arange(4), rng.dirichlet(np.full(4, 2)), rng.integers(3)
    if kind == 1:
        values, chances = np.r_[values, rng.integers(10, 80)], np.r_[chances, 10 ** -rng.uniform(3, 9)]
    if kind == 2:
        far = np.arange(4, 300)
        values, chances = np.r_[values, far], np.r_[chances, 0.3 * far ** -rng.uniform(3, 6)]
    return values, chances / chances.sum()


def _tail_functions(values: np.ndarray, chances: np.ndarray) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return lambda x: (values > x[:, None]) @ chances, lambda x: (values <= x[:, None]) @ chances


def lattice_ruin(rng: Generator) -> Problem:
    """In tenths, so that sums meet the level only up to rounding. Horizons are up to 3,000 steps."""
    (values, chances), steps = _whole_steps(rng), int(rng.choice([10, 100, 500, 3000]))
    premium = min(math.ceil(values @ chances + 0.03), 2)
    depth = min(int(steps * max(premium - values @ chances, 0) + 10 * math.sqrt(steps)) + 30, 600)

    def answer(level: int) -> float:
        return recursions.ruin(*_tail_functions(values - premium, chances), steps, level, depth)

    level = _search(answer, 3, _rarity(rng), min(500, int(0.7 * steps * (values[-1] - premium))))
    ask = partial(
        nr.ruin_probability, Empirical(values / 10, chances), steps, level / 10, premium=premium / 10
    )
    return Problem(ask, answer(level), 1e-4)


def lattice_barrier(rng: Generator) -> Problem:
    (ups, up_chances), (downs, down_chances) = _whole_steps(rng), _whole_steps(rng)
    values, chances = np.r_[ups, -downs], np.r_[up_chances, down_chances] / 2
    steps, ratio = int(rng.choice([30, 100, 300])), rng.uniform(-0.5, 1.5)

    def answer(fall: int) -> float:
        return recursions.barrier(
            *_tail_functions(values, chances), steps, -fall, int(ratio * fall), 600, 700
        )

    fall = _search(answer, 3, _rarity(rng), min(150, steps // 2))
    ask = partial(nr.barrier_probability, Empirical(values, chances), steps, -fall, int(ratio * fall))
    return Problem(ask, answer(fall), 1e-4)


def surplus_within(rng: Generator) -> Problem:
    (values, chances), horizon, rate = _whole_steps(rng), rng.choice([0.5, 10, 50, 150]), rng.uniform(1, 50)
    premium = values @ chances * rng.uniform(0.95, 1.6)

    def answer(reserve: int) -> float:
        return recursions.ruin_within(np.bincount(values, chances), premium, reserve, horizon)

    reserve = _search(answer, 2, _rarity(rng), 250)
    claims = Empirical(values, chances)
    ask = partial(surplus_ruin_probability, claims, rate, reserve, premium * rate, horizon / rate)
    return Problem(ask, answer(reserve))


def surplus_ever(rng: Generator) -> Problem:
    """Mixtures of exponentials, whose means are so far apart that the tail can pass for a power."""
    means = rng.uniform(2, 8) ** np.arange(rng.integers(1, 5))
    chances = means ** -rng.uniform(1.5, 4)
    chances /= chances.sum()
    premium = chances @ means * (1 + 10 ** rng.uniform(-1.7, 0))
    answer = partial(recursions.ruin_ever, chances, means, premium)
    reserve = _search(answer, 1, max(_rarity(rng), 1e-10), 10**5)
    claims = Mixture([nr.Exponential(mean) for mean in means], chances)
    return Problem(partial(surplus_ruin_probability, claims, 3, reserve, 3 * premium), answer(reserve))


def queues(rng: Generator) -> Problem:
    size = int(rng.integers(1, 6))
    arrival, routing = rng.uniform(0.1, 1, size), rng.dirichlet([1] * size + [size], size)[:, :size]
    service = np.linalg.solve(np.eye(size) - routing.T, arrival) / rng.uniform(0.15, 0.75, size)
    level = int(rng.integers(5, [60, 40, 25, 16, 12][size - 1]))
    start = rng.multinomial(rng.integers(1, level if rng.random() < 0.3 else 4), np.full(size, 1 / size))
    ask = partial(nr.overflow_probability, nr.JacksonNetwork(arrival, service, routing), level, start=start)
    return Problem(ask, recursions.overflow(arrival, service, routing, level, start))


FAMILIES = (
    big_names,
    high_grade,
    sectors,
    random_losses,
    rare_losses,
    smooth_ruin,
    smooth_barrier,
    lattice_ruin,
    lattice_barrier,
    surplus_within,
    surplus_ever,
    queues,
)
EACH = 8
"""The problems of each family in each half."""


def problem(family: Callable[[Generator], Problem], half: int, number: int) -> Problem:
    """Half 0 is for tuning, and half 1 for the figures that are published."""
    return family(np.random.default_rng([half, FAMILIES.index(family), number]))
