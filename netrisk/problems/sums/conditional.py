"""The conditional sampler for a sum that one big term takes over, and the choice of a tail's sampler."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netrisk.compiled._lanes import padded
from netrisk.engine._random import new_stream
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler
from netrisk.engine.tally import Tally
from netrisk.models.checks import Array
from netrisk.problems.sums import _routes, draws
from netrisk.problems.sums._conditional import LARGEST_BEFORE, TAILS, Background, Block, sample_conditional
from netrisk.problems.sums.draws import MixedDraws, Plain
from netrisk.problems.sums.problem import Sum, Terms, draw_counts, others
from netrisk.problems.sums.samplers import TailSampler
from netrisk.results.estimate import Estimate

PLANT = 0.4
"""The share of samples in which "auto" plants a second big term."""
_NOMINAL = Background(0.0, np.zeros((0, 0)))
_STEADY = 0.5  # Planting is used only if a sample's relative standard deviation is below this.
_CHEAPER = 2.0  # Its samples take a quarter of the time of the mixture's, so they may vary twice as much.
_VERY_STEADY = 0.02  # Below this the mixture gains nothing, since its error is at least 1 / samples.
_FLOOR = 0.8
"""The share of the measured spread below which the error bar never falls. A route that a run misses
but once in 1,000 times holds at most 2.6 true errors of the value, and so 3.3 of these."""
_ALIKE = 0.1  # Medians are alike if they differ by less than this share of the way to the threshold.
_RARE = 0.01  # Below this probability, a pilot that varies more than plain sampling was merely unlucky.
_NEARLY_SURE = 0.99  # Above this probability plain sampling may see no miss, and so have no error bar.


@dataclass(frozen=True)
class Conditional(Sampler):
    """Asmussen and Kroese's estimator for identical terms, and Chan and Kroese's for others.

    Planting is there to show the error bar the rare samples with a second big term. So that its
    weights add no variance of their own, they apply only to a sample's distance from ``centre``.
    """

    terms: Terms
    threshold: float
    background: Background = _NOMINAL
    centre: float = 0.0
    spread: float = 0.0  # A sample's relative standard deviation is known to be about this, or more.
    name = "conditional, with a planted second jump"

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.terms.count.expected

    def raw(self, key: int, size: int) -> Array:
        """Each sample's conditional tail, and its weight."""
        terms = self.terms
        different = 0 if terms.identical else len(terms.laws)
        width = min(256, padded(2**19 // (different + 1)))
        blocks, drawn = -(-size // width), others(terms.count) if terms.identical else terms.count
        counts = draw_counts(drawn, key, blocks * width).astype(float).reshape(blocks, width)
        out = np.zeros((blocks, 2, width))
        scratch = np.zeros((TAILS + 1, width)), np.zeros((LARGEST_BEFORE + 1, different, width))
        block = Block(new_stream(), *scratch)
        sample_conditional(terms.packed, self.threshold, self.background, counts, key, block, out)
        out[:, 0] *= terms.copies
        return out.transpose(1, 0, 2).reshape(2, -1)[:, :size]

    def sample(self, key: int, size: int) -> Batch:
        values, weights = self.raw(key, size)
        values -= self.centre
        values *= weights
        values += self.centre + (self.terms.empty_chance if self.threshold < 0 else 0.0)
        return Batch(values[None])

    def watched(self, tally: Tally) -> list[Estimate]:
        found = tally.average()
        least = self.spread * abs(found.value) / math.sqrt(found.samples)
        return [replace(found, std_error=least) if least > found.std_error else found]

    def result(self, tally: Tally) -> Estimate:
        return self.watched(tally)[0]


def _stretches(terms: Terms, threshold: float) -> Array:
    """The rates of the stretched hazards, which reach a term that takes the sum half way, up or down."""
    half = terms.halfway(threshold)
    with np.errstate(divide="ignore"):
        lower = -np.log(
            [law.cdf(2 * m - x) for law, m, x in zip(terms.laws, terms.medians, half, strict=True)]
        )
    upper = 1 / np.clip(terms.hazards(half) / 1.5, 1.2, 60)
    return np.column_stack([upper, np.where(np.isinf(terms.lows), 1 / np.clip(lower / 1.5, 1.2, 60), 0)])


def _planted_pilot(sampler: Conditional, settings: Options, wanted: int) -> Array:
    stage = settings.pilot(3, int(np.clip(2e7 / sampler.cost, 256, wanted)))
    size = stage.most_samples
    settings.budget.pilot_samples += size
    return sampler.raw(stage.key(0), size)


def _spread(drawn: MixedDraws, threshold: float, weights: Array | float, centred: bool = True) -> float:
    """The relative standard deviation of an untilted conditional sampler that has these weights.

    It is measured on the mixture's draws, which meet the routes that such a sampler is blind to.
    """
    chances, mean = drawn.chances(threshold), float(drawn.tail(threshold).mean())
    if not mean > 0:
        return math.inf
    factors = drawn.problem.counts.mean / mean
    centres = drawn.usual_chances(threshold) if centred else np.zeros(len(factors))
    with np.errstate(over="ignore"):
        squares = (
            np.sqrt(drawn.weights * weights) * factors[drawn.missing] * (chances - centres[drawn.missing])
        ) ** 2
    by_line = np.bincount(drawn.missing, squares, len(centres))
    return float(np.sqrt(by_line / len(chances)).sum())


def _variation(values: Array) -> float:
    mean = values.mean()
    return float(np.std(values / mean)) if mean > 0 else math.inf


def kroese(problem: Sum, threshold: float, settings: Options) -> Sampler:
    """The published conditional estimators, with ties broken where there are atoms.

    Most of their variance lies in samples with a second big term or with many, which a run seldom
    meets. Pilots that do meet them measure it, so that the error bar cannot miss it.
    """
    drawn = draws.pilot(draws.first_mixture(problem, threshold), settings, 1)
    spread = 0.0
    if drawn.tail(threshold).any():
        # The distance from the usual value is a close measure only for a steady sampler.
        spread = min(_spread(drawn, threshold, 1.0), _spread(drawn, threshold, 1.0, centred=False))
    terms = problem.terms
    if terms is None or problem.has_atoms:
        return TailSampler(draws.first_mixture(problem, threshold, tilted=False), threshold, spread)
    planted = Conditional(terms, threshold, Background(PLANT, _stretches(terms, threshold)))
    values, weights = _planted_pilot(planted, settings, 16_384)
    if mean := weights @ values / weights.sum():
        spread = max(spread, math.sqrt(weights @ (values / mean - 1) ** 2 / len(values)))
    return Conditional(terms, threshold, spread=spread)


def _planted(problem: Sum, drawn: MixedDraws, threshold: float) -> Conditional | None:
    """The planting sampler, if it takes these terms, with its spread as the mixture's draws show it."""
    terms = problem.terms
    if terms is None or problem.has_atoms or terms.count.expected < 1:
        return None
    # It ranks terms by size, and the mixture by size above the median. The spread holds if those agree.
    if np.ptp(terms.medians) > _ALIKE * abs(threshold - drawn.mixture.routes.usual):
        return None
    rates = _stretches(terms, threshold)
    by_law = dict(zip(terms.laws, rates[:, 0], strict=True))
    rate = np.array([by_law[law] for law in problem.laws])[drawn.summary[_routes.TOP_LINE].astype(int)]
    stretched = rate * np.exp((1 - rate) * drawn.summary[_routes.TOP_HAZARD]) / np.maximum(drawn.counts, 1)
    spread = _spread(drawn, threshold, 1 / (1 - PLANT + PLANT * stretched))
    return Conditional(terms, threshold, Background(PLANT, rates), spread=_FLOOR * spread)


def best(problem: Sum, threshold: float, settings: Options) -> Sampler:
    """The mixture of routes, unless its own pilot shows that a simpler sampler would do better."""
    mixture = draws.tuned(problem, threshold, settings)
    if settings.pilot_spent:
        return TailSampler(mixture, threshold)
    drawn = draws.pilot(mixture, settings, 1)
    values = drawn.tail(threshold)
    chance, variation = float(values.mean()), _variation(values)
    planted = _planted(problem, drawn, threshold)
    if planted and planted.spread < min(_STEADY, max(_CHEAPER * variation, _VERY_STEADY)):
        return replace(planted, centre=float(np.median(_planted_pilot(planted, settings, 256)[0])))
    if _RARE < chance < _NEARLY_SURE and (1 - chance) / chance < variation**2:
        return TailSampler(Plain(problem), threshold)
    return TailSampler(drawn.improved(threshold), threshold)
