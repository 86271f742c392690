"""Weighted samples of the insurers' total deficit, under the model's fund, under none, and under no cap."""

import math
from dataclasses import replace

import numpy as np

from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Run, run, worst_error
from netrisk.engine.tally import POSITIVE, PROBABILITY
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import DEFICIT, record
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact
from netrisk.sampling.mixture import Mixture, merged
from netrisk.sampling.pilot import tune
from netrisk.simulation._playing import LEVY, MEASURE
from netrisk.simulation.aims import Step, climb
from netrisk.simulation.paths import Reader, whole_paths
from netrisk.simulation.readings import Reading, Term

# deficit, uncovered: as the model stands; fund: the deficit if nothing is levied;
# cap: the least yearly cap under which the levy covers every deficit, or infinity if nobody is left to pay
PATH = record(floats="weight deficit uncovered fund cap")

_SURE = 5.0  # Standard errors: a probability so far on one side of a level is taken to lie on that side.
_SURE_HITS = 20  # With no hit in a sample that should have had so many, the probability is below the level.
_FEWEST_SAMPLES, _TRIAL_SAMPLES, _TRIAL_STEP = 16_384, 8_192, 2**10
_TAIL_SHARE = 0.7  # of the samples, for the paths near the quantile
_ROUNDING = 1e-9  # The levies on many survivors add up to a deficit only so closely.
_ANY_DEFICIT = math.ulp(0.0)


def _uncovered(totals: Array) -> Array:
    """From [path, deficit or levy]."""
    left = totals[:, 0] - totals[:, 1]
    return np.where(left > _ROUNDING * totals[:, 0], left, 0.0)


class Deficits(Reader):
    """Its extras are the PATH records of the paths with a deficit.

    The first deficit comes before any levy, so these are the same paths under every fund.
    """

    sorts, may_be_hopeless, fewest = True, False, _FEWEST_SAMPLES

    def __init__(self, layout: Layout, mixture: Mixture, level: float) -> None:
        columns = [Term(MEASURE, DEFICIT)], [Term(LEVY, c) for c in range(len(layout.insurers))]
        totals = Reading(whole_paths(layout), columns)
        super().__init__(layout, mixture, replace(totals, gates=1, least=_ANY_DEFICIT))
        self.level, self.year = level, layout.network.periods_per_year
        self.unlevied = replace(totals, fund_cap=0.0) if layout.market.fund_cap else None
        self.uncapped = replace(totals, fund_cap=math.inf, by_period=layout.horizon > self.year)

    def _worst_year(self, so_far: Array) -> Array:
        """From the deficits [path, period] at the end of each period, or of the only year."""
        ends = np.column_stack([so_far[:, self.year - 1 :: self.year], so_far[:, -1]])
        return np.diff(ends, prepend=0.0).max(axis=1)

    def sample(self, key: int, size: int) -> Batch:
        played = self.player.play(self.reading, key, size)

        def again(reading: Reading) -> Array:
            return self.player.play(reading, key, played.samples, weighs=False).values[:, 0]

        own, uncapped = played.values[:, 0, 0], again(self.uncapped)
        paths = np.zeros(len(own), PATH)
        paths["weight"], paths["deficit"], paths["uncovered"] = played.weights, own[:, 0], _uncovered(own)
        paths["fund"] = own[:, 0] if self.unlevied is None else again(self.unlevied)[:, 0, 0]
        paths["cap"] = np.where(_uncovered(uncapped[:, -1]) > 0, math.inf, self._worst_year(uncapped[..., 0]))
        return Batch(played.weights[None], paths, size)

    def error(self, state: Run) -> float:
        estimates = [Amounts(state, name, "").quantile(self.level) for name in ("deficit", "fund", "cap")]
        if state.tally.unit[0] and state.tally.squares[0]:
            estimates.append(state.tally.average())
        return worst_error(estimates)


class Amounts(WeightedLaw):
    """The law of one field of PATH, which is 0 in all the samples that are not listed."""

    def __init__(self, state: Run, name: str, method: str) -> None:
        paths = np.concatenate(state.extras)
        super().__init__(paths[name], Weighting.raw(paths["weight"], state.tally.count), rest=0.0)
        self.method = method

    def expectation(self) -> Estimate:
        return replace(self.mean(self.values), method=self.method)

    def exceedance(self, amount: float) -> Estimate:
        above = self.values > amount
        estimate = replace(self.mean(above, PROBABILITY), method=self.method)
        if above.sum() == self.size and (self.weights[above] == 1 / self.size).all():
            doubt = f"all {self.size:,} samples hit the event, so its distance from 1 is unknown"
            return replace(estimate, value=1.0, std_error=math.nan, warnings=(doubt,))
        return replace(estimate, value=min(estimate.value, 1.0))

    def quantile(self, level: float) -> Estimate:
        chance, some = 1 - level, self.exceedance(0.0)
        is_unseen = not some.value and self.size * chance > _SURE_HITS
        if some.value + _SURE * some.std_error < chance or is_unseen:
            return exact(0, f"the chance of any deficit is below {100 * chance:.6g}%")
        endless = self.mean(np.isinf(self.values))
        if endless.value - _SURE * endless.std_error > chance:
            return exact(math.inf, f"the chance that no insurer is left to levy is above {100 * chance:.6g}%")
        if not some.value:
            return replace(some, _range=POSITIVE)
        with np.errstate(invalid="ignore"):  # Its interval may reach infinity.
            found = replace(super().quantile(level), method=self.method, _range=POSITIVE)
        if not math.isfinite(found.value + found.std_error):
            doubt = f"the chance that no insurer is left to levy is near {100 * chance:.6g}%"
            return replace(found, std_error=math.nan)._warned(doubt)
        if found.value <= 0:
            return found._warned(f"the chance of any deficit is too near {100 * chance:.6g}% to tell")
        return found

    def shortfall(self, level: float) -> Estimate:
        return replace(super().shortfall(level), method=self.method)


def mean_deficit(layout: Layout, estimate: Estimate) -> Estimate:
    """An estimate of a mean of the deficit, or of its tail, with what heavy tails do to it."""
    indices = spillover_indices(layout, whole_paths(layout) if layout.market.estate else None)
    index = indices.min(initial=math.inf)
    if index > 2 or (index > 1 and estimate.method == "auto"):
        return estimate
    cause = f"{layout.sources[int(indices.argmin())].label} has tail index {index:g}"
    if index <= 1:
        return exact(math.inf, f"{cause}, so the mean loss is infinite")
    return estimate._warned(
        f"{cause}, so under {estimate.method!r} a mean has no valid error bar; use 'auto'"
    )


def deficit_mixture(layout: Layout, level: float, settings: Options) -> Mixture:
    """A mixture for any deficit and, where a trial finds the quantile above 0, for a deficit that large."""
    first = tune(layout, whole_paths(layout), settings, quick=True)

    def trial(mixture: Mixture, step: int) -> WeightedLaw:
        pilot = settings.pilot(_TRIAL_STEP + step, _TRIAL_SAMPLES)
        return Amounts(run(Deficits(layout, mixture, level), pilot), "fund", "auto")

    def aimed(step: Step) -> Mixture:
        if step.threshold <= 0:
            return step.last
        tail = tune(layout, layout.loss_goal(DEFICIT, step.threshold), settings, like=first)
        return merged([first, tail], [1 - _TAIL_SHARE, _TAIL_SHARE])

    return climb(first, 1 - level, trial, aimed, settings).mixture
