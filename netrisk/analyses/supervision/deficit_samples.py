"""Weighted samples of the insurers' total deficit, under the model's fund, under none, and under no cap."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.analyses.supervision._deficits import DEFICITS, play_deficits
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Run, run
from netrisk.engine.stratified import WeightedSample
from netrisk.engine.tally import POSITIVE, PROBABILITY, Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import DEFICIT, record
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models.checks import Array
from netrisk.results.estimate import Estimate, exact
from netrisk.sampling.mixture import Mixture, merged
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler

# deficit, uncovered: as the model stands; fund: the deficit if nothing is levied;
# cap: the least yearly cap under which the levy covers every deficit, or infinity if nobody is left to pay
PATH = record(floats="weight deficit uncovered fund cap")

_SURE = 5.0  # Standard errors: a probability so far on one side of a level is taken to lie on that side.
_SURE_HITS = 20  # With no hit in a sample that should have had so many, the probability is below the level.
_FIRST_SAMPLES = 16_384
_MOST_GROWTH, _MARGIN = 8.0, 1.2  # of a run from one round to the next, and beyond what it seems to need
_TAIL_SHARE = 0.7  # of the samples, for the paths near the quantile
_ROUNDING = 1e-9  # The levies on many survivors add up to a deficit only so closely.


class DeficitSampler(MixtureSampler):
    """Its extras are the PATH records of the paths with a deficit.

    The first deficit comes before any levy, so these are the same paths under every fund.
    """

    def __init__(self, layout: Layout, mixture: Mixture) -> None:
        super().__init__(layout, layout.loss_goal(DEFICIT, 0.0), mixture)
        self.own_cap = float(layout.market.fund_cap)

    def _played(self, key: int, hits: Array, cap: float) -> Array:
        trial, found = self.trial(), np.zeros(len(hits), DEFICITS)
        game = trial.game._replace(market=trial.game.market._replace(fund_cap=cap))
        play_deficits(trial._replace(game=game), key, hits, found)
        return found

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        under = {cap: self._played(key, hits, cap) for cap in {self.own_cap, 0.0, math.inf}}
        paths = np.zeros(len(hits), PATH)
        paths["weight"], paths["fund"] = hits["weight"], under[0.0]["total"]
        paths["deficit"], paths["uncovered"] = under[self.own_cap]["total"], _uncovered(under[self.own_cap])
        paths["cap"] = np.where(_uncovered(under[math.inf]) > 0, math.inf, under[math.inf]["worst_year"])
        return Batch(hits["weight"][None], paths, size)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [*extras, extra]


def _uncovered(found: Array) -> Array:
    left = found["total"] - found["levied"]
    return np.where(left > _ROUNDING * found["total"], left, 0.0)


class Amounts(WeightedSample):
    """The law of one field of PATH, which is 0 in all the samples that are not listed."""

    def __init__(self, state: Run, name: str, method: str) -> None:
        paths = np.concatenate([*state.extras, np.zeros(1, PATH)])  # The last stands for the amount 0.
        super().__init__(paths[name], paths["weight"], np.arange(len(paths)), state.tally.count)
        self.method = method

    def mean(self, quantity: Array, within: tuple[float, float] = POSITIVE) -> Estimate:
        count = min(len(quantity), len(self.values) - 1)
        tally = Tally.of((self.weights[:count] * quantity[:count])[None], self.size)
        return replace(tally.average(0, within), method=self.method)

    def exceedance(self, amount: float) -> Estimate:
        estimate = self.mean(self.values > amount, PROBABILITY)
        return replace(estimate, value=min(estimate.value, 1.0))

    def quantile(self, level: float) -> Estimate:
        chance, some = 1 - level, self.exceedance(0.0)
        if some.value + _SURE * some.std_error < chance or (
            not some.value and self.size * chance > _SURE_HITS
        ):
            return exact(0, f"the chance of any deficit is below {100 * chance:.6g}%")
        endless = self.mean(np.isinf(self.values))
        if endless.value - _SURE * endless.std_error > chance:
            return exact(math.inf, f"the chance that no insurer is left to levy is above {100 * chance:.6g}%")
        if not some.value:
            return replace(some, _range=POSITIVE)
        with np.errstate(invalid="ignore"):  # Its interval may reach infinity.
            found = replace(super().quantile(level), _range=POSITIVE)
        if not math.isfinite(found.value + found.std_error):
            doubt = f"the chance that no insurer is left to levy is near {100 * chance:.6g}%"
            return replace(found, std_error=math.nan)._warned(doubt)
        if found.value <= 0:
            return found._warned(f"the chance of any deficit is too near {100 * chance:.6g}% to tell")
        return found


def mean_deficit(layout: Layout, estimate: Estimate) -> Estimate:
    """An estimate of a mean of the deficit, or of its tail, with what heavy tails do to it."""
    indices = spillover_indices(layout)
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
    mixture = first = tune(layout, layout.loss_goal(DEFICIT, 0.0), settings, quick=True)
    for step in range(2):  # A trial that was not aimed at a far quantile may only get part of the way.
        if settings.pilot_spent:
            break
        trial = run(DeficitSampler(layout, mixture), settings.pilot(2**10 + step, _FIRST_SAMPLES // 2))
        quantile = Amounts(trial, "fund", "auto").quantile(level)
        if not quantile.value > 0:
            break
        tail = tune(layout, layout.loss_goal(DEFICIT, quantile.value), settings, like=first)
        mixture = merged([first, tail], [1 - _TAIL_SHARE, _TAIL_SHARE])
        if quantile.effective_samples > _SURE:
            break
    return mixture


def _growth(state: Run, level: float, rel_error: float) -> float:
    """The multiple of its size that a run seems to need. It is at most 1 once the run is long enough."""
    estimates = [Amounts(state, name, "").quantile(level) for name in ("deficit", "fund", "cap")]
    if state.tally.unit[0] and state.tally.squares[0]:
        estimates.append(state.tally.average())
    if any(estimate.warnings for estimate in estimates):
        return _MOST_GROWTH / 2
    return max(estimate.rel_error / rel_error for estimate in estimates) ** 2


def sample_deficits(sampler: DeficitSampler, level: float, settings: Options) -> Run:
    """Sample in rounds, each of the size that the last suggests, until the quantiles reach ``rel_error``."""
    if settings.rel_error is None:
        return run(sampler, settings)
    most, state, wanted = settings.most_samples, None, _FIRST_SAMPLES
    while True:
        fixed = replace(settings, samples=min(wanted, most), rel_error=None, max_samples=None)
        state = run(sampler, fixed, start=state)
        growth, count = _growth(state, level, settings.rel_error), state.tally.count
        if growth <= 1:
            return replace(state, warnings=())
        if state.warnings or count >= most:
            ending = f"the run ended after {count:,} samples, short of rel_error={settings.rel_error:g}"
            return replace(state, warnings=(ending,))
        wanted = math.ceil(count * min(_MARGIN * growth, _MOST_GROWTH))
