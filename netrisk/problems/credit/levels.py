"""Find the threshold to aim at for a quantile, and read the quantile and the shortfall from the sample."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netrisk.engine.cross_entropy import effective
from netrisk.engine.options import Options
from netrisk.engine.run import Run, run
from netrisk.engine.tally import POSITIVE, ROUNDING
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.problems.credit._defaults import TIE
from netrisk.problems.credit.book import Groups
from netrisk.problems.credit.sampler import MOST_ROUNDS, LossSampler, pilot_size, plain, tuned, tuned_work
from netrisk.problems.mixing import PLAIN, plain_suits
from netrisk.results.estimate import Estimate, exact

_MOST_AIMS = 30
_MARGIN = 1.3  # The threshold's tail is this many times the quantile's, so that both sides are sampled well.
_NEAR = 4.0  # A threshold whose tail is up to this many times the quantile's is near enough to tune at.
_PLAIN_HITS = 100  # A plain pilot goes on until it expects so many samples beyond the quantile.
_SURE = 4.0  # standard errors
_FEWEST_BEYOND = 100  # With fewer effective samples beyond an atom, a pilot cannot tell what lies there.


@dataclass(frozen=True)
class LossSample:
    """A weighted sample of losses that is accurate above its sampler's threshold."""

    sampler: LossSampler
    state: Run
    sample: WeightedLaw

    @classmethod
    def drawn(cls, sampler: LossSampler, settings: Options) -> "LossSample":
        state = run(replace(sampler, keeps="losses"), settings)
        losses = np.concatenate([batch.losses for batch in state.extras])
        weights = np.concatenate([batch.weights for batch in state.extras])
        return cls(sampler, state, WeightedLaw(losses, Weighting.raw(weights, len(losses))))

    def just_below(self, chance: float) -> float:
        """A threshold a little under the quantile, and never below 0."""
        return self.sample._at(min(_MARGIN * chance, 1)) * (1 - 1e-9)

    def blinding_atom(self, chance: float) -> float | None:
        """The quantile, if it is an atom that takes so many samples that too few lie beyond it."""
        sample, atom = self.sample, self.sample._at(chance)
        beyond = sample.count_above(atom)
        if effective(sample.weights[:beyond] * (sample.values[:beyond] - atom)) >= _FEWEST_BEYOND:
            return None
        reached = sample.mean(np.ones(sample.count_above(atom, inclusive=True)))
        sure = reached.value - _SURE * reached.std_error > chance
        return atom if sure and atom > self.sampler.floor * (1 + TIE) else None

    def _above_floor(self, level: float) -> Estimate | None:
        """The chance of a loss above the floor, if the sample shows that the floor is the quantile."""
        tail, aimed_there = self.state.tally.average(), self.sampler.plan.threshold == self.sampler.floor
        return tail if aimed_there and 0 < tail.value <= 1 - level else None

    def quantile(self, level: float) -> Estimate:
        tail, floor = self._above_floor(level), self.sampler.floor
        if tail is None:
            return self._checked(self.sample.quantile(level))
        if tail.warnings or tail.value + _SURE * tail.std_error >= 1 - level:
            following = self.sample._at(max(1 - level - 1.96 * tail.std_error, 0))
            least = self.sample.values[self.sample.count_above(floor) - 1]
            return replace(tail, value=floor, std_error=(max(following, least) - floor) / 1.96)
        if floor:
            return replace(tail, value=floor, std_error=ROUNDING * floor)
        return exact(0, f"the chance of any loss, {tail}, is below 1 - level")

    def shortfall(self, level: float) -> Estimate:
        sample, floor, chance = self.sample, self.sampler.floor, 1 - level
        if self._above_floor(level) is not None:
            excess = sample.mean(sample.values[: sample.count_above(floor)] - floor, POSITIVE)
            value = floor + excess.value / chance
            return replace(excess, value=value, std_error=max(excess.std_error / chance, ROUNDING * value))
        found = self._checked(sample.quantile(level), sample.shortfall(level))
        if not self.sampler.plan.steered:  # Plain samples cannot rule out one more default in one of them.
            unseen = float(self.sampler.plan.book.high.max()) / (sample.size * chance)
            if unseen > found.std_error:
                return replace(found, std_error=unseen)
        return found

    def _checked(self, quantile: Estimate, found: Estimate | None = None) -> Estimate:
        found = found or quantile
        if self.sampler.plan.steered and quantile.value <= self.sampler.plan.aim.threshold:
            return found._warned("the quantile is below the losses at which the samples were aimed")
        if not self.sample.values[0]:
            message = f"no loss in {found.samples:,} samples, so the value is unknown"
            return replace(found, std_error=math.nan, warnings=(message,))
        return found


def aimed(
    groups: Groups, chance: float, method: str, settings: Options, by_loss: bool, with_atom: bool = False
) -> tuple[LossSampler, str]:
    """A sampler for the losses beyond the quantile that has this tail, and the name of its method.

    With ``with_atom`` it also samples the outcomes at the quantile, however much likelier they are.
    """
    crude = plain(groups, 0.0, by_loss)
    size = pilot_size(crude)
    losses = LossSample.drawn(crude, settings.pilot(0, size))
    threshold = losses.just_below(chance)
    crude = plain(groups, threshold, by_loss)
    if method == "crude" or plain_suits(chance, settings, tuned_work(groups, crude, settings, pilots=2)):
        if size < _PLAIN_HITS / chance:
            size = int(min(_PLAIN_HITS / chance, settings.most_samples / 4, 1e6)) + 1
            threshold = LossSample.drawn(crude, settings.pilot(1, size)).just_below(chance)
        if method == "crude":
            return plain(groups, threshold, by_loss), method
        # A name that is too rare for plain samples to meet could still weigh on the shortfall.
        unseen = groups.high.max() * (settings.rel_error or 1) if by_loss else 0.0
        if unseen < 0.3 * threshold:
            return plain(groups, threshold, by_loss), PLAIN
    return _steered(groups, chance, threshold, settings, by_loss, with_atom), method


def _steered(
    groups: Groups, chance: float, threshold: float, settings: Options, by_loss: bool, with_atom: bool
) -> LossSampler:
    """Move the threshold to the quantile that its own samples show, keeping it in a bracket.

    Samples that are aimed below a heavy atom stop at it. The atom then becomes the floor, and the
    threshold moves onto it, so that the losses beyond it are sampled for themselves.
    """
    low, high, floor = 0.0, math.inf, 0.0
    below_floor: LossSampler | None = None
    for step in range(1, _MOST_AIMS + 1):
        first = step * (MOST_ROUNDS + 1)
        sampler = replace(tuned(groups, threshold, settings, by_loss, first + 1), floor=floor)
        if settings.pilot_spent:
            break
        losses = LossSample.drawn(sampler, settings.pilot(first, 2 * pilot_size(sampler)))
        seen, aim = losses.state.tally.average().value, losses.just_below(chance)
        if seen < _MARGIN * chance:
            if threshold == floor:
                return below_floor if with_atom and below_floor else sampler
            high = threshold
            if aim <= low == floor:
                aim = floor
            elif not low < aim < high:
                aim = (low + high) / 2
        elif (atom := losses.blinding_atom(chance)) and atom * (1 + TIE) < groups.most_loss / groups.unit:
            below_floor = replace(sampler, plan=groups.plan(max(aim, threshold), by_loss=by_loss))
            low = floor = aim = atom
        else:
            low = threshold
            unmoved = aim <= threshold * (1 + 1e-6)
            if unmoved or seen < _NEAR * chance:
                aim = max(aim, threshold)
                return replace(sampler, plan=groups.plan(aim, by_loss=by_loss))
        threshold = aim
    return sampler
