"""Answer a question about a sum by the FFT or by sampling, whichever is quicker to the stated error.

The times here come from a model of the work and not from a clock, so a seed always gives one answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netrisk.engine.opinion import seconded
from netrisk.engine.options import DEFAULT_MAX_SECONDS, DEFAULT_REL_ERROR, Options
from netrisk.engine.run import FEWEST_SAMPLES, run
from netrisk.engine.tally import ANY
from netrisk.models.errors import InputError
from netrisk.problems.sums.problem import Sum
from netrisk.problems.sums.routes import MANY_LINES
from netrisk.results.estimate import Estimate
from netrisk.solvers import fourier

MOST_FFT_LINES = 5000

_POINT_SECONDS = 1.2e-7  # for each point of a lattice and each line
_DRAW_SECONDS = 4e-9  # for each unit of a sampler's cost
_PILOT_SECONDS = 0.1  # The FFT may take as long as a pilot would, before one is run to compare.
_PILOT_LINE_SECONDS = 0.004  # what each line adds to a pilot
_SHORT_PILOT_LINE_SECONDS = 0.0005  # the same beyond MANY_LINES
_MOST_WORK = 2**27  # points times lines
_POLISH_WORK = 2**14
_POLISH_ERROR = 1e-4
"""While a lattice takes only milliseconds, it is refined to this error, whatever less was asked for."""
_CUT_SHARE = 0.05  # The share of the stated error that cutting off a heavy lower tail may take.
_TRIAL_SAMPLES = 512, 4096
_FEWEST_TRIAL_HITS = 10
_TRIAL_COST = 5e6


@dataclass(frozen=True)
class SumJob:
    """One question about a sum, as the FFT takes it and as a sampler does.

    ``sampler(method, settings)`` runs any pilot, and gives a sampler with a ``name`` and a ``result``.
    """

    problem: Sum
    question: fourier.Question
    sampler: Callable[[str, Options], Any]
    shift: float = 0.0  # added to the FFT's answer
    within: tuple[float, float] = ANY
    plain_suits: bool = True  # False where plain sampling has no valid error bar, or far too few hits


class _Refinement:
    """The FFT's best answer so far. It can be taken further."""

    def __init__(self, job: SumJob, settings: Options) -> None:
        self.job, self.settings, self.lines = job, settings, len(job.problem.lines)
        self.goal = settings.rel_error or DEFAULT_REL_ERROR
        self.answers = fourier.refinements(job.problem.lines, job.question, _CUT_SHARE * self.goal)
        self.answer: fourier.Answer | None = None
        self.ended = False

    @property
    def rel_error(self) -> float:
        if self.answer is None:
            return math.inf
        size = max(abs(self.answer.value + self.job.shift), self.answer.scale)
        return self.answer.error / size if size > 0 else math.inf

    @property
    def reached(self) -> bool:
        return self.rel_error <= self.goal

    def refine(self, seconds: float) -> None:
        """Go on to the stated error, unless that is set to take longer than ``seconds``."""
        while not self.ended and self.lines <= MOST_FFT_LINES:
            if self.answer is None:
                work, to_goal = 4 * fourier.FIRST_POINTS * self.lines, 1.0
            else:
                work = 2 * self.answer.points * self.lines
                to_goal = min(math.sqrt(self.rel_error / self.goal), 4.0)
                late = self.settings.budget.seconds > (self.settings.max_seconds or DEFAULT_MAX_SECONDS)
                if late or work > _MOST_WORK:
                    return
            if self.reached and (work > _POLISH_WORK or self.rel_error <= _POLISH_ERROR):
                return
            if work * max(to_goal, 1.0) * _POINT_SECONDS > seconds:
                return
            answer = next(self.answers, None)
            self.ended = answer is None
            self.answer = answer or self.answer

    def estimate(self, method: str) -> Estimate:
        low, high = self.job.within
        if self.answer is None:
            message = f"the tail probability is below {fourier.SMALLEST_CHANCE:g}, too small to compute"
            value = 0.0 if type(self.job.question) is fourier.Tail else math.nan
            return Estimate(value, math.nan, method=method, warnings=(message,), _range=(low, high))
        value = min(max(self.answer.value + self.job.shift, low), high)
        error = self.answer.error if math.isfinite(self.answer.error) else math.nan
        found = Estimate(value, error, method=method, _range=(low, high))
        if self.reached:
            return found
        return found._warned(
            f"the FFT stopped at {self.answer.points:,} points, short of rel_error={self.goal:g}"
        )


def _by_fft(job: SumJob, settings: Options) -> Estimate:
    if len(job.problem.lines) > MOST_FFT_LINES:
        raise InputError(f'method "fft" takes at most {MOST_FFT_LINES:,} different laws; use "auto"')
    refinement = _Refinement(job, settings)
    refinement.refine(math.inf)
    return refinement.estimate("fft")


def _by_sampling(sampler: Any, method: str, settings: Options) -> Estimate:
    state = run(sampler, settings)
    return state.label(sampler.result(state.tally), f"auto ({sampler.name})" if method == "auto" else method)


def _sampling_seconds(sampler: Any, settings: Options) -> float:
    """How long the sampler would take to the stated error, by a short trial; infinite if it never would."""
    if settings.pilot_spent:
        return math.inf
    size = int(np.clip(_TRIAL_COST / sampler.cost, *_TRIAL_SAMPLES))
    trial = sampler.watched(run(sampler, settings.pilot(200, size)).tally)[0]
    samples = trial.samples * (trial.rel_error / (settings.rel_error or DEFAULT_REL_ERROR)) ** 2
    if trial.effective_samples < _FEWEST_TRIAL_HITS or not samples <= settings.most_samples:
        return math.inf
    return max(samples, FEWEST_SAMPLES) * sampler.cost * _DRAW_SECONDS


def _quicker(job: SumJob, settings: Options) -> Estimate:
    """Before each dearer trial of sampling, the FFT may take as long as that would."""
    refinement = _Refinement(job, settings)
    refinement.refine(_PILOT_SECONDS)
    if refinement.reached or (refinement.ended and refinement.answer is None):
        return refinement.estimate("auto (fft)")
    each = _SHORT_PILOT_LINE_SECONDS if refinement.lines > MANY_LINES else _PILOT_LINE_SECONDS
    seconds, tuning = math.inf, _PILOT_SECONDS + each * refinement.lines
    if job.plain_suits:
        sampler = job.sampler("crude", settings)
        seconds = _sampling_seconds(sampler, settings)
    refinement.refine(min(seconds, tuning))
    if not refinement.reached and seconds >= tuning:
        sampler = job.sampler("auto", settings)
        refinement.refine(_sampling_seconds(sampler, settings))
    if refinement.reached:
        return refinement.estimate("auto (fft)")
    sampled = _by_sampling(sampler, "auto", settings)
    if sampled.warnings and refinement.rel_error < 1 and not sampled.rel_error < refinement.rel_error:
        return refinement.estimate("auto (fft)")
    return sampled


def answer(job: SumJob, method: str, settings: Options, second_opinion: bool = False) -> Estimate:
    """The FFT's second opinion comes from sampling, and that of any sampler from the FFT."""
    if not isinstance(second_opinion, bool):
        raise InputError(f"second_opinion must be True or False, not {second_opinion!r}")
    if method == "fft":
        first = _by_fft(job, settings)
    elif method == "auto" and settings.samples is None:
        first = _quicker(job, settings)
    else:
        first = _by_sampling(job.sampler(method, settings), method, settings)
    if not second_opinion:
        return first
    # Sampling cannot match the error of a fine lattice, and a missed route shows at the default error.
    goal = max(settings.rel_error or DEFAULT_REL_ERROR, DEFAULT_REL_ERROR)
    again = replace(settings.then(1), samples=None, rel_error=goal)
    if first.samples == 0:
        return seconded(first, _by_sampling(job.sampler("auto", again), "auto", again))
    if len(job.problem.lines) <= MOST_FFT_LINES and not (second := _by_fft(job, again)).warnings:
        return seconded(first, second)
    other = "crude" if method == "auto" and first.method != "auto (crude)" else "auto"
    return seconded(first, _by_sampling(job.sampler(other, again), other, again))
