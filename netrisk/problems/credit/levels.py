"""Find the threshold to aim at for a quantile, and read the quantile and the shortfall from the sample."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netrisk.engine.estimate import Estimate, exact
from netrisk.engine.options import Options
from netrisk.engine.run import Run, run
from netrisk.engine.tally import POSITIVE
from netrisk.engine.weighted import WeightedSample
from netrisk.problems.credit.book import Groups
from netrisk.problems.credit.sampler import MOST_ROUNDS, LossSampler, pilot_size, plain, tuned, tuned_work
from netrisk.problems.mixing import PLAIN, plain_suits

_MOST_AIMS = 30
_MARGIN = 1.3  # The threshold's tail is this many times the quantile's, so that both sides are sampled well.
_NEAR = 4.0  # A threshold whose tail is up to this many times the quantile's is near enough to tune at.
_PLAIN_HITS = 100  # A plain pilot goes on until it expects so many samples beyond the quantile.
_SURE = 4.0  # standard errors


@dataclass(frozen=True)
class Losses:
    """A weighted sample of losses that is accurate above its sampler's threshold."""

    sampler: LossSampler
    state: Run
    sample: WeightedSample

    @classmethod
    def drawn(cls, sampler: LossSampler, settings: Options) -> "Losses":
        state = run(replace(sampler, keeps="losses"), settings)
        losses = np.concatenate([batch.losses for batch in state.extras])
        weights = np.concatenate([batch.weights for batch in state.extras])
        return cls(sampler, state, WeightedSample(losses, weights, np.arange(len(losses)), len(losses)))

    def just_below(self, chance: float) -> float:
        """A threshold a little under the quantile, and never below 0."""
        return self.sample._at(min(_MARGIN * chance, 1)) * (1 - 1e-9)

    def _nothing_lost(self, level: float) -> Estimate | None:
        """The chance of any loss, if the sample shows that it is too small to reach the level."""
        tail = self.state.tally.average()
        return tail if self.sampler.plan.aim.threshold == 0 and 0 < tail.value <= 1 - level else None

    def quantile(self, level: float) -> Estimate:
        if tail := self._nothing_lost(level):
            if not tail.warnings and tail.value + _SURE * tail.std_error < 1 - level:
                return exact(0, f"the chance of any loss, {tail}, is below 1 - level")
            following = self.sample._at(max(1 - level - 1.96 * tail.std_error, 0))
            least = self.sample.values[self.sample.values > 0].min()
            return replace(tail, value=0.0, std_error=max(following, least) / 1.96)
        return self._checked(self.sample.quantile(level))

    def shortfall(self, level: float) -> Estimate:
        if self._nothing_lost(level):
            mean = self.sample.mean(self.sample.values, POSITIVE)
            return replace(mean, value=mean.value / (1 - level), std_error=mean.std_error / (1 - level))
        found = self.sample.shortfall(level)
        return self._checked(self.sample.quantile(level), found)

    def _checked(self, quantile: Estimate, found: Estimate | None = None) -> Estimate:
        found = found or quantile
        if self.sampler.plan.steered and quantile.value <= self.sampler.plan.aim.threshold:
            return found._warned("the quantile is below the losses at which the samples were aimed")
        if not self.sample.values[0]:
            message = f"no loss in {found.samples:,} samples, so the value is unknown"
            return replace(found, std_error=math.nan, warnings=(message,))
        return found


def aimed(
    groups: Groups, chance: float, method: str, settings: Options, by_loss: bool
) -> tuple[LossSampler, str]:
    """A sampler for the losses beyond the quantile that has this tail, and the name of its method."""
    crude = plain(groups, 0.0, by_loss)
    size = pilot_size(crude)
    losses = Losses.drawn(crude, settings.pilot(0, size))
    threshold = losses.just_below(chance)
    crude = plain(groups, threshold, by_loss)
    if method == "crude" or plain_suits(chance, settings, tuned_work(groups, crude, settings, pilots=2)):
        if size < _PLAIN_HITS / chance:
            size = int(min(_PLAIN_HITS / chance, settings.most_samples / 4, 1e6)) + 1
            threshold = Losses.drawn(crude, settings.pilot(1, size)).just_below(chance)
        if method == "crude":
            return plain(groups, threshold, by_loss), method
        # A name that is too rare for plain samples to meet could still weigh on the shortfall.
        unseen = groups.high.max() * (settings.rel_error or 1) if by_loss else 0.0
        if unseen < 0.3 * threshold:
            return plain(groups, threshold, by_loss), PLAIN
    return _steered(groups, chance, threshold, settings, by_loss), method


def _steered(
    groups: Groups, chance: float, threshold: float, settings: Options, by_loss: bool
) -> LossSampler:
    """Move the threshold to the quantile that its own samples show, keeping it in a bracket."""
    low, high = 0.0, math.inf
    for step in range(1, _MOST_AIMS + 1):
        first = step * (MOST_ROUNDS + 1)
        sampler = tuned(groups, threshold, settings, by_loss, first + 1)
        if settings.pilot_spent:
            break
        losses = Losses.drawn(sampler, settings.pilot(first, 2 * pilot_size(sampler)))
        seen, aim = losses.state.tally.average().value, losses.just_below(chance)
        if seen < _MARGIN * chance:
            if threshold == 0:
                break
            high = threshold
            if not (low < aim < high or aim == low == 0):
                aim = (low + high) / 2
        else:
            low = threshold
            unmoved = aim <= threshold * (1 + 1e-6)
            if unmoved or seen < _NEAR * chance:
                aim = max(aim, threshold)
                return replace(sampler, plan=groups.plan(aim, by_loss=by_loss))
        threshold = aim
    return sampler
