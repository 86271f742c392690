"""The cheapest spread of extra capital that meets limits on default probabilities or on spillover."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netrisk.analyses.limits import Limit
from netrisk.engine.estimate import announce
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.table import Table, shown, table
from netrisk.market.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.solvers.capital import cheapest_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_REL_ERROR = 0.02
MOST_COMPANIES = 200
_ITERATIONS = 16
_POLISHED = 4


@dataclass(frozen=True, repr=False)
class CapitalPlan:
    """Extra capital by company, and the ``network`` that has it.

    Attributes
    ----------
    proportional_cost
        The cost of meeting the same limits by raising every eligible reserve by one factor.
    check
        Each limit beside an estimate from fresh samples. ``met`` is False if the estimate is above
        the limit by more than two standard errors, or cannot be trusted.
    """

    additions: Mapping[str, float]
    cost: float
    proportional_cost: float
    check: Table
    network: Network

    @property
    def table(self) -> Table:
        reserves = self.network.reserves
        rows = ((name, reserves[name] - extra, extra) for name, extra in self.additions.items() if extra)
        return table("company reserve addition", sorted(rows, key=lambda row: -row[2]))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        title = (
            f"Extra capital: cost {shown(self.cost)}, against {shown(self.proportional_cost)} in proportion"
        )
        return upward("plots.bars").shares(
            self.table, "company", "addition", title, "addition to the reserve", ax
        )

    def __repr__(self) -> str:
        if not self.table.rows:
            return f"No extra capital is needed. On fresh samples:\n\n{self.check}"
        costs = f"Cost {shown(self.cost)}; a proportional top-up would cost {shown(self.proportional_cost)}."
        return f"{self.table}\n\n{costs} On fresh samples:\n\n{self.check}"


class _Search:
    def __init__(
        self,
        limits: list[Limit],
        reserves: Array,
        costs: Array,
        eligible: Array,
        settings: Options,
        solver: Any,
    ) -> None:
        self.limits, self.reserves, self.costs, self.eligible = limits, reserves, costs, eligible
        self.settings, self.solver, self.runs = settings, solver, 0
        # The margin makes the fresh check land below the limits.
        self.margin = 2 * (settings.rel_error or DEFAULT_REL_ERROR)

    def _run(self, rel_error: float | None = None) -> Options:
        self.runs += 1
        settings = self.settings.then(self.runs)
        return (
            settings
            if rel_error is None
            else replace(settings, samples=None, rel_error=rel_error, max_samples=60_000)
        )

    def _excesses(self, extras: Array, rel_error: float | None) -> Array:
        """The worst excess with each row of additions. No row should be much below the first."""
        found = [
            [limit.excess(e) for e in limit.measure(self.reserves + extras, self._run(rel_error))]
            for limit in self.limits
        ]
        return np.max(found, axis=0) + self.margin

    def rough_scale(self, direction: Array, scale: float = 1.0) -> float:
        """About the least multiple of the direction that meets every limit, or infinity if none seems to."""
        low, high = 0.0, math.inf
        for _ in range(30):
            here, further = self._excesses(np.outer([scale, 1.2 * scale], direction), 0.06)
            low, high = (scale, high) if here > 0 else (low, scale)
            slope = (here - further) / math.log(1.2)
            guess = scale * math.exp(np.clip(here / max(slope, 1e-3), -2, 3))
            if (abs(here) < 0.15 and abs(math.log(guess / scale)) < 0.3) or high < 1.1 * low:
                return guess if low < guess < high else scale
            if (scale * direction / self.reserves).max() > 1e4 and slope < 0.01 and here > 0:
                break
            scale = guess if low < guess < high else math.sqrt(low * high)
        return high

    def fine_scale(self, direction: Array, scale: float) -> float:
        for _ in range(6):
            scales = scale * np.geomspace(0.8, 1.25, 7)
            excesses = self._excesses(np.outer(scales, direction), None)
            if excesses[0] > 0 >= excesses[-1]:
                return float(np.interp(0, np.maximum.accumulate(-excesses), scales))
            scale *= 1.45 if excesses[-1] > 0 else 1 / 1.45
        return scale * 1.45

    def descend(self, extra: Array) -> Array:
        """Sequential linear programming.

        A company's bound on its step shrinks whenever the step turns round.
        """
        bounds, last, useless = np.full(len(extra), 0.5), np.zeros(len(extra)), np.ones(len(extra), bool)
        steps = [0.1 * (self.reserves + extra) * self.eligible for _ in self.limits]
        for iteration in range(_ITERATIONS):
            now, rel_error = self.reserves + extra, 0.04 if iteration < _ITERATIONS // 2 else 0.025
            linear = [
                limit.linearised(now, step, self._run(rel_error))
                for limit, step in zip(self.limits, steps, strict=True)
            ]
            excess, slopes = (
                np.array([over for over, _ in linear]) + self.margin,
                np.array([row for _, row in linear]),
            )
            # Steps of equal effect make the differences' bias the same for every company.
            steps = [
                np.minimum(
                    0.15 / np.maximum(-row, 1e-300),
                    np.maximum(0.5 * now, 0.3 / max(-row.min(), 1e-300) * row.any()),
                )
                * self.eligible
                for row in slopes
            ]
            room = bounds * np.maximum(now, 0.3 * extra.max()) * self.eligible
            useless &= ~slopes.any(axis=0)
            low = -np.where(useless, extra, np.minimum(extra, np.minimum(room, 0.6 * now)))
            move = cheapest_step(self.costs, excess, slopes, low, room, self.solver)
            bounds *= np.where(move * last < 0, 0.55, 1.0 if iteration < _ITERATIONS // 2 else 0.8)
            extra, last = np.maximum(extra + move, 0), move
            if iteration > 3 and self.costs @ np.abs(move) < 0.01 * (self.costs @ extra):
                break
        return np.where(extra > 1e-6 * extra.max(), extra, 0)

    def polish(self, extra: Array) -> Array:
        """Move money among the largest additions at equal cost.

        Slopes miss an optimum at a kink, and this does not.
        """
        largest = np.argsort(-self.costs * extra)[: min(np.count_nonzero(extra), _POLISHED)]
        for step in (0.12, 0.06, 0.03, 0.015) if len(largest) > 1 else ():
            trials = np.tile(extra, (2 * len(largest) + 1, 1))
            trials[1 + np.arange(2 * len(largest)), np.repeat(largest, 2)] *= np.tile(
                [1 - step, 1 + step], len(largest)
            )
            trials *= (self.costs @ extra / (trials @ self.costs))[:, None]
            extra = trials[self._excesses(np.vstack([trials.min(axis=0), trials]), 0.025)[1:].argmin()]
        return extra

    def best(self) -> tuple[Array, float]:
        """The additions, and the cost of the proportional top-up."""
        even = self.reserves * self.eligible
        if self._excesses(0 * even[None], None)[0] <= self.margin:
            return 0 * even, 0.0
        scale = self.rough_scale(even)
        if math.isinf(scale):
            raise InputError(
                "no capital in the eligible companies meets these limits; let more companies take part"
            )
        finalists = [even * self.fine_scale(even, scale)]
        directions = [self.polish(self.descend(finalists[0]))]
        # Where a target needs several failures, the best plan can be to make just one of them safe.
        joint = [
            np.flatnonzero(limit.goal.members * self.eligible)
            for limit in self.limits
            if limit.goal.needed > 1
        ]
        for c in sorted(
            {c for members in joint for c in members}, key=lambda c: self.costs[c] * self.reserves[c]
        )[:4]:
            directions.append(np.eye(1, len(even), int(c))[0] * (self.costs @ directions[0]) / self.costs[c])
        for k, direction in enumerate(directions):
            if direction.any() and not (k and self._excesses(direction[None], 0.06)[0] > 0.1):
                scale = self.rough_scale(direction)
                finalists += [direction * self.fine_scale(direction, scale)] if math.isfinite(scale) else []
        return min(finalists, key=lambda extra: float(self.costs @ extra)), float(self.costs @ finalists[0])


def allocate_capital(
    network: Network,
    limits: Mapping[Any, float] | None = None,
    *,
    expected_spillover: float | None = None,
    companies: Iterable[str] | None = None,
    costs: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    solver: Any = None,
) -> CapitalPlan:
    """Find the cheapest extra reserves that meet the limits, and check them on fresh samples.

    Parameters
    ----------
    limits
        The highest default probability for each target: a name, or a tuple of names that all fail.
    expected_spillover
        The highest expected sum of the insurers' deficits at the horizon, not conditional on anything.
    companies, costs
        Who may get capital (by default all, up to 200), and the cost of a unit in each (by default 1).
    rel_error
        Of the final estimates, by default 0.02. The plan aims twice this share below each limit.
    """
    rel_error = DEFAULT_REL_ERROR if rel_error is None and samples is None else rel_error
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    stated = checks.mapping("limits", {} if limits is None else limits)
    bounds = [
        Limit(layout, layout.goal(t), checks.number(f"the limit for {t!r}", p, above=0, below=1))
        for t, p in stated.items()
    ]
    if expected_spillover is not None:
        if layout.tail_indices.min() <= 1:
            raise InputError(
                "the expected spillover is infinite whatever the capital, as a tail index is 1 or less"
            )
        anyone = layout.goal(layout.insurers, 1)._replace(play_on=True)
        bounds.append(Limit(layout, anyone, checks.number("expected_spillover", expected_spillover, above=0)))
    if not bounds:
        raise InputError("give limits, expected_spillover or both")
    eligible, prices = np.zeros(len(layout.names), bool), np.ones(len(layout.names))
    eligible[layout.members(layout.names if companies is None else companies, "list of companies")] = True
    if (eligible & np.any([limit.relevant for limit in bounds], axis=0)).sum() > MOST_COMPANIES:
        raise InputError(
            f"capital can be spread over at most {MOST_COMPANIES} companies; name them in companies"
        )
    for name, cost in checks.mapping("costs", {} if costs is None else costs).items():
        prices[layout.members(name, "costs")] = checks.number(f"the cost for {name!r}", cost, above=0)
    extra, proportional = _Search(bounds, layout.market.reserves, prices, eligible, settings, solver).best()
    reserves, rows = layout.market.reserves + extra, []
    for k, limit in enumerate(bounds):
        found = limit.measure(reserves[None], settings.then(10**6 + k), quick=False)[0]
        rows.append(
            (
                limit.name,
                limit.most,
                found,
                not found.warnings and found.value - 2 * found.std_error <= limit.most,
            )
        )
    announce(
        *(
            f"the fresh check does not confirm the limit for {name}: {found}"
            for name, _, found, met in rows
            if not met
        )
    )
    additions = {
        name: float(x) for name, x, allowed in zip(layout.names, extra, eligible, strict=True) if allowed
    }
    check = table("target limit estimate met", rows)
    return CapitalPlan(
        additions, float(prices @ extra), proportional, check, layout.with_reserves(reserves).network
    )
