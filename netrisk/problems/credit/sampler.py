"""One sample of a portfolio's loss, and the pilot that tunes its factors."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netrisk.engine.cross_entropy import effective, tempered
from netrisk.engine.options import Options
from netrisk.engine.run import FEWEST_SAMPLES, Batch, Sampler, run
from netrisk.engine.tally import POSITIVE, Tally
from netrisk.models.checks import Array
from netrisk.models.portfolio import latent_law
from netrisk.problems.credit._defaults import sample_losses
from netrisk.problems.credit.book import Groups, Plan
from netrisk.problems.credit.factors import FactorProposal, PlainFactors, annealed_mixture, first_mixture
from netrisk.results.estimate import Estimate

MOST_ROUNDS = 16
"""A pilot takes up so many step numbers."""
_PILOT_DRAWS = 3e8  # A round of the pilot costs at most about this, unless it is at its least size.
_MOST_NAMED = 32  # So many of the big names get a direction of their own.
_EVEN = 0.25  # A pilot whose effective samples are this share of all has little left to gain.
_TYPICAL_VARIANCE = 3.0  # of one tuned sample, over the squared probability
_TUNING_DRAWS = 5e6  # the pilot's fixed cost in numpy


class Drawn(NamedTuple):
    """What a batch keeps if it is asked to."""

    key: int
    losses: Array
    weights: Array


@dataclass(frozen=True)
class LossSampler(Sampler):
    """Column 0 is P(loss > threshold). With ``by_loss``, columns 1 and 2 are the means over that event
    of the loss and of its excess.
    """

    plan: Plan
    factor_df: float
    proposal: FactorProposal
    by_loss: bool = False
    keeps: str = ""  # "losses" or "scores", as the batches' extras
    floor: float = 0.0  # A quantile is known to be at least this loss.
    shortfall_chance: float | None = None  # 1 - level, if the run must also settle that shortfall

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.plan.cost + 8 * len(self.plan.book.loadings)

    def evaluate(self, scores: Array, key: int, first: int = 0, parts: Array | None = None) -> Array:
        """The output of ``sample_losses`` for the factors with these scores."""
        factors, plan = scores, self.plan
        if math.isfinite(self.factor_df):
            sizes = latent_law(self.factor_df).from_hazard(-special.log_ndtr(-np.abs(scores)))
            factors = np.clip(sizes, 0, 1e100) * np.sign(scores)
        out = np.empty((3, len(scores)))
        parts = np.empty((0, 0)) if parts is None else parts
        factors = np.ascontiguousarray(factors)
        sample_losses(
            plan.book, plan.severities, plan.aim, plan.steered, factors, key, first, plan.room(), out, parts
        )
        return out

    def outlook(self, scores: Array) -> Array:
        return self.evaluate(scores, 0)[2]

    def scores(self, key: int, size: int) -> tuple[Array, Array]:
        return self.proposal.draw(np.random.default_rng(abs(key)), size)

    def sample(self, key: int, size: int) -> Batch:
        scores, log_weights = self.scores(key, size)
        losses, log_ratios, log_chances = self.evaluate(scores, key)
        weights = np.exp(np.minimum(log_weights + log_ratios, 600))
        hits = weights * (losses > self.plan.aim.threshold)
        values = hits[None]
        if self.by_loss:
            values = np.array([hits, hits * losses, hits * (losses - self.plan.threshold)])
        if self.keeps == "scores":
            return Batch(values, (scores, values[1] if self.by_loss else hits, log_weights + log_chances))
        return Batch(values, Drawn(key, losses, weights) if self.keeps == "losses" else None)

    def watched(self, tally: Tally) -> list[Estimate]:
        watched = [tally.average(column, POSITIVE) for column in range(len(tally.mean))[:2]]
        if self.shortfall_chance is not None:
            excess = tally.average(2, POSITIVE)
            watched.append(replace(excess, value=excess.value + self.shortfall_chance * self.plan.threshold))
        return watched


def plain(groups: Groups, threshold: float, by_loss: bool = False) -> LossSampler:
    plan = groups.plan(threshold, steered=False)
    return LossSampler(plan, groups.factor_df, PlainFactors(groups.loadings.shape[1]), by_loss)


def pilot_size(sampler: LossSampler) -> int:
    wanted = np.clip(400 * len(sampler.plan.book.loadings), 1024, 8192)
    return int(max(min(wanted, _PILOT_DRAWS / sampler.cost), 512))


def tuned_work(groups: Groups, crude: LossSampler, settings: Options, pilots: int = 1) -> float:
    """Roughly the cost of a tuned run with so many pilots, in plain samples."""
    steered = replace(crude, plan=groups.plan(crude.plan.aim.threshold))
    factors = groups.loadings.shape[1]
    samples = max(
        _TYPICAL_VARIANCE * math.sqrt(max(factors, 1)) / (settings.rel_error or 1) ** 2, FEWEST_SAMPLES
    )
    samples += pilots * (3 + math.sqrt(factors)) * pilot_size(steered)
    return (samples * (steered.cost + 100 * factors) + pilots * _TUNING_DRAWS) / crude.cost


def tuned(
    groups: Groups,
    threshold: float,
    settings: Options,
    by_loss: bool = False,
    first_step: int = 0,
    annealed: bool = False,
) -> LossSampler:
    """A steered sampler whose factors are fitted by cross-entropy.

    For a second opinion, ``annealed`` finds the routes another way. With no factors, it does without
    the lattice.
    """
    factors = groups.loadings.shape[1]
    plan = groups.plan(threshold, by_loss=by_loss, split=factors > 0 or not annealed)
    sampler = LossSampler(plan, groups.factor_df, PlainFactors(factors), by_loss)
    if not factors:
        return sampler
    size, best = pilot_size(sampler), 0.0
    if annealed:
        mixture = annealed_mixture(groups.loadings, sampler.outlook, settings.generator(), size)
    else:
        names = groups.loadings[plan.groups[plan.book.small :][: min(plan.book.big, _MOST_NAMED)]]
        stakes = groups.sizes * np.minimum(groups.high, max(threshold, groups.high.min()))
        mixture = first_mixture(groups.loadings, stakes, names, sampler.outlook)
    for step in range(MOST_ROUNDS):
        if settings.pilot_spent:
            break
        pilot = replace(sampler, proposal=mixture, keeps="scores")
        kept = run(pilot, settings.pilot(first_step + step, size)).extras
        scores, values, log_outlooks = map(np.concatenate, zip(*kept, strict=True))
        # The outlook is smooth and never 0, while the hits show whatever it gets wrong.
        weights = special.softmax(log_outlooks)
        if np.count_nonzero(values) > 30:
            weights += values / values.sum() / 2
        count = effective(weights)
        settled = step >= 3 and count > 100 and count < 1.15 * best
        done = settled or (step >= 1 and count > _EVEN * len(weights)) or step == MOST_ROUNDS - 1
        mixture = mixture.refit(scores, tempered(weights, 100), 0.12 if done else 0.4)
        best = max(best, count)
        if done:
            break
    return replace(sampler, proposal=mixture)
