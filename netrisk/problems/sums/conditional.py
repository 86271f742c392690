"""The conditional sampler for sums, and the ways to draw its other terms."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from netrisk.compiled._lanes import padded
from netrisk.engine._random import new_stream
from netrisk.engine.cross_entropy import effective
from netrisk.engine.estimate import Estimate
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.problems.sums._conditional import TAILS, Background, Block, sample_conditional
from netrisk.problems.sums.problem import Sum, draw_counts

PLANT = 0.4
"""The share of samples in which "auto" plants a second big term."""
_NONE = np.zeros((0, 0))
_PILOT = 2048


@dataclass(frozen=True)
class Conditional(Sampler):
    """Column 0 is the tail probability and, given ``excesses``, column 1 is E[(S - threshold)+].

    Planting is there to show the error bar the rare samples with a second big term. So that its
    weights add no variance of their own, they apply only to each column's distance from ``centre``.
    """

    problem: Sum
    threshold: float
    background: Background
    name: str
    count_tilt: float = 1.0
    centre: tuple[float, float] = (0.0, 0.0)
    excesses: Array | None = None
    spread: float = 0.0  # A sample's relative standard deviation is known to be about this, or more.

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.problem.count.expected * (8 if self.background.edges.size else 1)

    def _blocks(self, key: int, size: int) -> tuple[Array, Array]:
        problem, tilted = self.problem, bool(self.background.edges.size)
        different = 0 if problem.identical else len(problem.laws)
        width = min(256, padded(2**19 // (different + 1)))
        blocks, drawn = -(-size // width), problem.others if problem.identical else problem.count
        counts = draw_counts(drawn, key, blocks * width, self.count_tilt).astype(float).reshape(blocks, width)
        factors = drawn.log_pgf(self.count_tilt) - counts * math.log(self.count_tilt) if tilted else _NONE
        out = np.zeros((blocks, 4 + different if tilted else 3, width))
        block = Block(new_stream(), np.zeros((TAILS + 1, width)), np.zeros((4, different, width)))
        excesses = _NONE if self.excesses is None else self.excesses
        sample_conditional(
            problem.packed, self.threshold, self.background, excesses, counts, factors, key, block, out
        )
        return out.transpose(1, 0, 2), counts

    def raw(self, key: int, size: int) -> tuple[Array, Array]:
        """The kernel's rows, and the number of terms drawn in each sample."""
        rows, counts = self._blocks(key, size)
        return rows.reshape(len(rows), -1)[:, :size], counts.ravel()[:size]

    def sample(self, key: int, size: int) -> Batch:
        rows, columns = self._blocks(key, size)[0], 1 if self.excesses is None else 2
        centre = np.array(self.centre)[:columns, None, None]
        values = np.multiply(rows[:columns], self.problem.copies, order="C")
        values -= centre
        values *= rows[2]
        empty = np.array([self.threshold < 0, max(-self.threshold, 0)])[:columns, None, None]
        values += centre + self.problem.empty_chance * empty
        return Batch(values.reshape(columns, -1)[:, :size])

    def watched(self, tally: Tally) -> list[Estimate]:
        found = tally.average()
        least = self.spread * abs(found.value) / math.sqrt(found.samples)
        return [replace(found, std_error=least) if least > found.std_error else found]


def _nominal(problem: Sum, threshold: float) -> Conditional:
    background = Background(0.0, _NONE, _NONE, _NONE, _NONE, np.zeros(0))
    return Conditional(problem, threshold, background, "conditional")


def planted(problem: Sum, threshold: float, options: Options, excesses: Array | None) -> Conditional:
    """The stretch reaches a term that takes the sum half way, in either direction."""
    half = problem.halfway(threshold)
    with np.errstate(divide="ignore"):
        lower = -np.log(
            [law.cdf(2 * m - x) for law, m, x in zip(problem.laws, problem.medians, half, strict=True)]
        )
    upper = 1 / np.clip(problem.hazards(half) / 1.5, 1.2, 60)
    if excesses is not None:  # The stop-loss grows with the second big term, so the stretch must outrun it.
        upper = np.minimum(upper, [0.8 * (1 - 1 / law.tail_index) for law in problem.laws])
    rates = np.column_stack([upper, np.where(np.isinf(problem.lows), 1 / np.clip(lower / 1.5, 1.2, 60), 0)])
    sampler = replace(_nominal(problem, threshold), excesses=excesses)
    centre = np.median(sampler.raw(options.pilot(0, 1).key(0), 256)[0][:2], axis=1) * problem.copies
    background = sampler.background._replace(plant=PLANT, rates=rates)
    return replace(
        sampler, background=background, name="conditional, with a planted second jump", centre=tuple(centre)
    )


def kroese(problem: Sum, threshold: float, options: Options) -> Conditional:
    """Asmussen-Kroese for identical terms, and Chan-Kroese for others.

    Most of their variance lies in samples with a second big term, which a run seldom meets. A pilot
    that plants such terms measures it, so that the error bar cannot miss it.
    """
    size = int(np.clip(2e7 / problem.count.expected, 256, 16_384))
    values, _, weights = planted(problem, threshold, options, None).raw(options.pilot(1, 1).key(0), size)[0]
    mean = weights @ values / weights.sum()
    spread = math.sqrt(weights @ (values / mean - 1) ** 2 / size) if mean else 0.0
    return replace(_nominal(problem, threshold), spread=spread)


class Tilts:
    """Exponential tilts of the terms, which stop at the size beyond which a term is the big one."""

    def __init__(self, problem: Sum, threshold: float) -> None:
        self.problem, self.threshold = problem, threshold
        self.caps = np.minimum(
            np.maximum(problem.halfway(threshold), [law.isf(1e-3) for law in problem.laws]), problem.highs
        )
        tops = np.minimum(problem.hazards(self.caps), 600)
        bins = int(np.clip(tops.max() / 0.05, 200, 4e6 / len(tops)))
        body = np.broadcast_to(np.r_[0, np.geomspace(1e-9, 0.5, 100)[:-1]], (len(tops), 100))
        self.edges = np.column_stack(
            [body, np.linspace(0.5, np.maximum(tops, 1), bins, axis=1), np.full(len(tops), np.inf)]
        )
        widths = np.diff(self.edges)
        self.log_masses = np.log(-np.expm1(-widths)) - self.edges[:, :-1]
        middles = self.edges[:, :-1] + np.minimum(widths, 2) / 2
        self.sizes = np.minimum(
            [law.from_hazard(h) for law, h in zip(problem.laws, middles, strict=True)], self.caps[:, None]
        )

    def _parts(self, theta: float) -> tuple[Array, Array, float]:
        """Each term's tilted law, its log ratio, and the tilt of the count that goes with them."""
        exponents = theta * (self.sizes - self.caps[:, None])
        log_ratios = exponents - special.logsumexp(exponents + self.log_masses, axis=1, keepdims=True)
        law, excess = np.exp(log_ratios + self.log_masses), self.problem.count.dispersion - 1
        if self.problem.fixed:
            return law, log_ratios, 1.0
        most = 0.995 * (1 + excess) / excess if excess > 0 else 1e3 / min(self.problem.count.expected, 100)
        return (
            law,
            log_ratios,
            min(math.exp(min(theta * self.caps[0] + (exponents - log_ratios)[0, 0], 50)), most),
        )

    def _means(self, theta: float) -> tuple[Array, float]:
        """Each term's tilted mean, and the mean number of other terms."""
        law, _, tilt = self._parts(theta)
        others = self.problem.others
        return (law * self.sizes).sum(axis=1), others.expected * tilt / (
            1 - (others.dispersion - 1) * (tilt - 1)
        )

    def solve(self, wanted: float, largest: Array | None = None) -> float:
        """The tilt at which the sum, less the term that is the largest with the given chances, has
        this mean.
        """

        def surplus(log_theta: float) -> float:
            means, others = self._means(math.exp(log_theta))
            total = means[0] * (others + 1) if self.problem.identical else means.sum()
            return float(total - (0 if largest is None else largest @ means) - wanted)

        spread = float((self.sizes[:, -1] - self.problem.medians).max())
        low, high = math.log(1e-4 / spread), math.log(1e5 / spread)
        if surplus(low) >= 0 or surplus(high) <= 0:
            return math.exp(low if surplus(low) >= 0 else high)
        return math.exp(optimize.brentq(surplus, low, high, xtol=1e-3))

    def sampler(self, theta: float) -> Conditional:
        law, log_ratios, tilt = self._parts(theta)
        background = Background(0.0, _NONE, self.edges, law.cumsum(axis=1), log_ratios, self.caps)
        return Conditional(
            self.problem, self.threshold, background, "conditional, with exponential tilting", tilt
        )


def tilted(problem: Sum, threshold: float, options: Options) -> Conditional:
    """Start at the saddle point, where the terms share the threshold, and let cross-entropy ease off."""
    tilts = Tilts(problem, threshold)
    theta = tilts.solve(
        min(threshold, 0.98 * tilts.caps.sum() * problem.copies) if problem.fixed else threshold
    )
    if problem.count.most == 2 or not problem.fixed:
        theta = min(
            theta,
            tilts.solve(
                threshold - max(float(tilts.caps.max()), 0), np.full(len(tilts.caps), 1 / len(tilts.caps))
            )
            * 4,
        )
    for step in range(10):
        rows = tilts.sampler(theta).raw(options.pilot(step + 2, 1).key(0), _PILOT)[0]
        if not rows[0].any():
            theta *= 0.7
            continue
        total = rows[0].sum()
        largest = np.ones(1) if problem.identical else rows[4:].sum(axis=1) / total
        previous, theta = theta, tilts.solve(rows[3].sum() / total, largest)
        if abs(theta / previous - 1) < 0.03 and effective(rows[0]) > 30:
            break
    return tilts.sampler(theta)


def best(problem: Sum, threshold: float, options: Options, excesses: Array | None = None) -> Conditional:
    """Plant where one big term is the cause. If the pilot then varies much, try tilting as well."""
    heavy = planted(problem, threshold, options, excesses)
    first = run(heavy, options.pilot(1, _PILOT)).tally.average()
    if first.rel_error * math.sqrt(_PILOT) < 0.5 or problem.count.most == 1:
        return heavy
    light = replace(tilted(problem, threshold, options), excesses=excesses)
    second = run(light, options.pilot(20, _PILOT)).tally.average()
    needs_planting = excesses is not None and min(law.tail_index for law in problem.laws) <= 4
    agree = abs(first.value - second.value) < 4 * math.hypot(first.std_error, second.std_error)
    if math.isnan(second.rel_error) or (
        agree and (needs_planting or first.rel_error < 1.2 * second.rel_error)
    ):
        return heavy
    return light
