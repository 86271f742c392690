"""The reserve that brings a company's default probability down to a given level."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.analyses.study import mixture_for
from netrisk.engine.estimate import Estimate, announce, exact
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import ANY, POSITIVE, Tally
from netrisk.market._records import Goal
from netrisk.market.bounds import why_impossible
from netrisk.market.layout import Layout
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.sampling.samplers import MixtureSampler


class _Trial(Sampler):
    """The probability at a trial reserve, and its fall over ``width`` each side on the same random
    numbers.
    """

    def __init__(
        self,
        layout: Layout,
        goal: Goal,
        reserve: float,
        width: float,
        wanted: float,
        method: str,
        settings: Options,
        quick: bool,
    ) -> None:
        self.reserve, self.width, self.wanted = reserve, width, wanted
        reserves = reserve * np.exp([0, -width, width])
        layouts = [layout.with_reserves(np.where(goal.members, r, layout.market.reserves)) for r in reserves]
        self.impossible = bool(why_impossible(layouts[0], goal))
        mixture = mixture_for(layouts[0], goal, "crude" if self.impossible else method, settings, quick)
        self.samplers = [MixtureSampler(each, goal, mixture) for each in layouts]
        self.cost = 3 * self.samplers[0].cost

    def sample(self, key: int, size: int) -> Batch:
        at, below, above = (s.values(s.hits(key, size), size)[0] for s in self.samplers)
        return Batch(np.array([at, below - above]))

    def slope(self, tally: Tally) -> Estimate:
        """Of -log P in log reserve."""
        fall = tally.ratio(1, ANY)
        value = math.asinh(fall.value / 2) / self.width
        return replace(fall, value=value, std_error=value * fall.rel_error)

    def watched(self, tally: Tally) -> list[Estimate]:
        """One Newton step from the trial, with the step's own error in the error bar."""
        probability, slope = tally.average(), self.slope(tally)
        if not (probability.value > 0 and slope.value > 0):
            return [
                replace(probability, value=self.reserve, std_error=math.nan, _range=POSITIVE)._warned(
                    "the probability does not respond to the reserve"
                )
            ]
        step = math.log(probability.value / self.wanted) / slope.value
        value = self.reserve * math.exp(min(step, 50))
        error = math.hypot(probability.rel_error / slope.value, step * slope.rel_error, step**2 / 2)
        return [replace(probability, value=value, std_error=value * error, _range=POSITIVE)]


def required_reserve(
    network: Network,
    company: str,
    probability: float,
    *,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
) -> Estimate:
    """Estimate the reserve with which the company fails within the horizon with the given probability.

    Every other reserve stays as it is. ``rel_error`` applies to the reserve.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=5, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> f"{nr.required_reserve(net, 'Alder', probability=1e-10, rng=1).value:.1e}"
    '1.0e+05'
    """
    layout, settings = Layout(network), options(samples, rel_error, max_samples, rng, workers, executor)
    goal, wanted = (
        layout.goal(checks.text("company", company)),
        checks.number("probability", probability, least=1e-200, below=1),
    )
    reserve = start = float(layout.market.reserves[layout.index[company]])
    least = 1e-9 * min(
        start, *(source.law.isf(0.5) or start for source in layout.sources if source.law.isf(0.5) >= 0)
    )
    low, high, width, stride = 0.0, math.inf, 0.05, 1.0
    for step in range(40):
        trial = _Trial(layout, goal, reserve, width, wanted, method, settings.then(step), quick=True)
        tally = run(
            trial,
            settings.pilot(step + 100, 64 if trial.impossible else 2048 if method == "auto" else 100_000),
        ).tally
        found, slope, guess = tally.average(), trial.slope(tally), trial.watched(tally)[0].value
        if slope.value > 0:  # Keep the difference wide enough to see, and narrow enough to be a slope.
            width = float(np.clip(0.15 / slope.value, 1e-4, 0.5))
        if slope.value > 0 and abs(math.log(found.value / wanted)) < max(3 * found.rel_error, 0.03) < 0.6:
            reserve = guess if abs(math.log(guess / reserve)) < 1 else reserve
            break
        low, high = (reserve, high) if found.value > wanted else (low, reserve)
        if high <= least:
            return exact(0, f"any positive reserve keeps the probability below {wanted:g}")
        if low > 1e100:
            raise InputError(
                f"no reserve up to 1e100 brings the default probability of {company!r} down to {wanted:g}"
            )
        stride *= 2
        guess = guess if slope.value > 0 else reserve * math.exp(stride if found.value > wanted else -stride)
        guess = max(
            float(
                np.clip(
                    guess, reserve * math.exp(-min(2 * stride, 30)), reserve * math.exp(min(2 * stride, 30))
                )
            ),
            least,
        )
        reserve = guess if low < guess < high else math.sqrt(low * high)
        if high < low * (1 + 1e-6):
            break
    trial = _Trial(layout, goal, reserve, width, wanted, method, settings, quick=False)
    state = run(trial, settings)
    estimate = state.label(trial.watched(state.tally)[0], method)
    announce(*estimate.warnings)
    return estimate
