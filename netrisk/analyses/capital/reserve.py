"""The reserve that brings a company's default probability down to a given level.

Until a company fails it pays in full, so nothing on a path depends on its reserve. Each path therefore
has a *fall*: the furthest that the reserve drops below its start. The company fails if its reserve is no
larger, so the reserve that is wanted is a quantile of the fall.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netrisk.analyses.capital.falls import UpperTail
from netrisk.analyses.failure._replays import sample_falls
from netrisk.analyses.failure.study import METHODS, with_reserves
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, run
from netrisk.engine.tally import FEWEST_EFFECTIVE, ROUNDING, Tally
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.sampling.mixture import Mixture, guarded, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler

LARGEST_RESERVE = 1e100
MARGIN = 2.0
"""The main run is aimed at falls that are so many times likelier than the wanted one, so that the
quantile lies among them whatever the pilot's error."""
_ENOUGH = 1.5  # A level that a pilot finds so many times likelier is not too high.
MOST_RARER = 100.0  # A tuned sample is trusted for falls that are at most so many times rarer than its own.
_AMPLE = 1e3  # Paths are played with so many times the reserve in question. More would cost digits.
_HAIR = 1e-9  # Falls that differ by less than this fraction are one atom of the law.
_BASELINE = 10.0  # The ratio of the chances at the two points from which a tail is extrapolated.
_PILOT_SAMPLES, _MOST_CRUDE = 4096, 200_000
_MOST_STEPS, _LONGEST_STRIDE = 40, 30.0  # The latter in the log of the reserve.
_MOST_RUNS, _HARMLESS = 6, 0.25  # A run is repeated while a levy's share may be so many errors out.
_STEEPEST = 0.8  # The most that a fall is taken to rise with the reserve.


class _Aim(NamedTuple):
    """Where the main run looks."""

    level: float  # It keeps the falls from here up.
    guess: float  # of the quantile
    atom: float | None = None  # a fall just below the level that is too common
    steepness: float = 1.0  # of the log of the chance, in the log of the fall
    mixture: Mixture | None = None  # if one has been tuned for the level


class _Falls(MixtureSampler):
    """Its one extra is an ``UpperTail``, which it also keeps, as the stopping rule needs it."""

    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture, wanted: float, aim: _Aim) -> None:
        super().__init__(layout, goal, mixture)
        self.company, self.wanted = int(goal.members.argmax()), wanted
        self.level, self.atom, self.ample = aim.level, aim.atom, _AMPLE * aim.guess
        self.tail: UpperTail | None = None

    def sample(self, key: int, size: int) -> Batch:
        trial, falls, weights = self.trial(), np.empty(size), np.empty(size)
        trial.game.market.reserves[self.company], trial.game.goal.floors[:] = self.ample, 0.0
        found = sample_falls(trial, key, self.company, self.level, falls, weights)
        scaled = np.minimum(weights[:found] / self.wanted, 1e150)
        return Batch(
            weights[None, :found], UpperTail.of(self.level, size, falls[:found], scaled, scaled**2), size
        )

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        self.tail = (extras[0] + extra).thinned() if extras else extra
        return [self.tail]

    def watched(self, tally: Tally) -> list[Estimate]:
        assert self.tail is not None
        found = self.tail.quantile(self.atom, 1 / self.wanted)
        # A reserve of 0 is a failure, so the company needs a hair more than the fall.
        reserve = found.value * (1 + ROUNDING) + self.goal.floors[self.company]
        if not reserve and not found.warnings and not found.std_error:
            return [exact(0, f"any positive reserve keeps the probability below {self.wanted:g}")]
        return [replace(found, value=float(reserve))]


def _next_guess(tries: list[tuple[float, float]]) -> float:
    """A secant step towards a guess that gives itself back."""
    (earlier, its_result), (guess, result) = tries[max(len(tries) - 2, 0)], tries[-1]
    slope = (result - its_result) / (guess - earlier) if guess != earlier else 0.0
    return max(guess + (result - guess) / (1 - min(max(slope, 0.0), _STEEPEST)), result / 2) or guess


class _Search:
    """Climbs from a plain sample to the wanted chance, tuning for a higher fall at each step."""

    def __init__(self, layout: Layout, goal: Goal, wanted: float, method: str, settings: Options) -> None:
        self.layout, self.goal, self.wanted = layout, goal, wanted
        self.method, self.settings = method, settings
        self.company = int(goal.members.argmax())
        self.start = float(layout.market.reserves[self.company])
        self.safe = _Aim(0.0, self.start)  # Its level is known to be reached often enough.
        self.tuned: Mixture | None = None  # the latest that differs from the model's own law

    def layout_at(self, fall: float) -> Layout:
        """In which the company meets the goal on the paths with at least this fall."""
        reserves = self.layout.market.reserves.copy()
        reserves[self.company] = min(max(fall, 1e-100) + self.goal.floors[self.company], LARGEST_RESERVE)
        return with_reserves(self.layout, reserves)

    def sampler(self, aim: _Aim, mixture: Mixture) -> _Falls:
        return _Falls(self.layout_at(aim.guess), self.goal, mixture, self.wanted, aim)

    def mixture(self, aim: _Aim, step: int, quick: bool) -> Mixture:
        if self.method == "crude":
            return plain(self.layout)
        layout, settings = self.layout_at(aim.level), self.settings
        if not aim.level or why_impossible(layout, self.goal):
            return guarded(plain(layout))
        rel_error = None if quick or not settings.rel_error else min(settings.rel_error * aim.steepness, 0.1)
        if self.tuned is not None and settings.pilot_spent:
            return self.tuned
        found = tune(layout, self.goal, replace(settings, stage=(step,), rel_error=rel_error), quick)
        if not all(component.is_nominal for component in found.components):
            self.tuned = found
        return found

    def _pilot(self, aim: _Aim, mixture: Mixture, step: int) -> UpperTail:
        size = _PILOT_SAMPLES
        if self.method == "crude":
            size = int(np.clip(FEWEST_EFFECTIVE / self.wanted, size, _MOST_CRUDE))
        return run(self.sampler(aim, mixture), self.settings.pilot(step, size)).extras[0]

    def _from(self, fall: float) -> _Aim:
        """An aim that takes in a sampled fall, whatever the rounding."""
        return _Aim(fall * (1 - _HAIR), fall or self.start)

    def _extrapolated(self, tail: UpperTail, fall: float, chance: float) -> float:
        """The log of a fall is taken as linear in the log of its hazard. That is right for light tails,
        and falls short for heavy ones, which costs only another step.
        """
        near_chance = min(_BASELINE * chance, (tail.total + chance) / 2)
        near, stride = tail.value_at(near_chance), 1.0
        hazards = -np.log(np.minimum(self.wanted * np.array([near_chance, chance, MARGIN]), 1 - _HAIR))
        if 0 < near < fall and hazards[0] < hazards[1]:
            rises = np.diff(np.log(hazards))
            stride = math.log(fall / near) * rises[1] / rises[0]
        return fall * math.exp(np.clip(stride, _HAIR, _LONGEST_STRIDE))

    def _next(self, aim: _Aim, tail: UpperTail) -> tuple[_Aim, bool]:
        """What follows from a sample whose level is common enough, and whether the search is over."""
        far = int(np.argmax(tail.effective >= min(FEWEST_EFFECTIVE, tail.effective.max())))
        fall, chance = float(tail.values[far]), float(tail.chances[far])
        if chance <= MARGIN:
            fall, chance = tail.value_at(MARGIN), MARGIN
        self.safe = self._from(fall)
        if fall and not aim.guess / _AMPLE < fall < aim.guess * _AMPLE / 2:  # It was played out of scale.
            return _Aim(aim.level, fall), False
        guess = tail.value_at(1.0)
        if chance <= MARGIN and guess:
            steepness = math.log(MARGIN) / math.log(guess / fall) if guess > fall > 0 else 1.0
            self.safe = self.safe._replace(guess=guess, steepness=steepness)
            return self.safe, not tail.level or tail.total <= MOST_RARER
        tied = tail.weights[np.abs(tail.values - fall) <= _HAIR * fall].sum() / tail.size
        if tied > chance / 2 or not fall:
            return _Aim(fall * (1 + _HAIR) or _HAIR * self.start, fall or self.start, atom=fall), False
        if self.method == "crude":
            return self.safe, True
        level = self._extrapolated(tail, fall, chance)
        return _Aim(level, level), False

    def _halfway(self, too_high: float) -> _Aim:
        low = max(self.safe.level, _HAIR * too_high)
        level = math.sqrt(low) * math.sqrt(too_high)
        return _Aim(level, level)

    def aim(self) -> _Aim:
        aim, too_high = self.safe, math.inf
        for step in range(_MOST_STEPS):
            mixture = self.mixture(aim, step, quick=True)
            tail = self._pilot(aim, mixture, step)
            if tail.total >= _ENOUGH or (len(tail.values) and not aim.level):
                aim, is_over = self._next(aim, tail)
                if is_over:
                    break
            elif aim.atom is not None:
                return aim._replace(mixture=mixture)
            else:
                too_high = aim.level
            if self.safe.level > LARGEST_RESERVE:
                name = self.layout.names[self.company]
                raise InputError(
                    f"no reserve up to 1e100 brings the probability for {name!r} down to {self.wanted:g}"
                )
            if self.settings.pilot_spent:
                break
            if aim.level >= too_high and aim.atom is None:
                aim = self._halfway(too_high)
        return self.safe

    def _levy_error(self, guess: float, reserve: float) -> float:
        """A bound on how far a fall is out, because the company's share of a levy was that at a guess.

        A share r / (r + others) moves by at most a quarter of the change in log r.
        """
        network = self.layout.network
        fund, played = network.guarantee_fund, guess + self.goal.floors[self.company]
        if fund is None or fund.shares is not None or self.company >= len(self.layout.insurers):
            return 0.0
        most = fund.cap * math.ceil(network.horizon / network.periods_per_year)
        return min(most / 4, reserve) * abs(math.log(reserve / played))

    def estimate(self, aim: _Aim) -> Estimate:
        """The main run. It is repeated on the same paths until any levy fits the reserve that it finds."""
        mixture = aim.mixture or self.mixture(aim, _MOST_STEPS, quick=False)
        tries: list[tuple[float, float]] = []  # Each guess of the fall, and what it gave.
        for _ in range(_MOST_RUNS):
            sampler = self.sampler(aim, mixture)
            state = run(sampler, self.settings)
            found = sampler.watched(state.tally)[0]
            if found.exact:
                return found
            found = state.label(found, self.method)
            if found.warnings or self._levy_error(aim.guess, found.value) <= _HARMLESS * found.std_error:
                return found
            self.settings.budget.pilot_samples += state.tally.count
            tries.append((aim.guess, found.value - self.goal.floors[self.company]))
            aim = aim._replace(guess=_next_guess(tries))
        return found._warned(
            "the company's share of the guarantee fund's levy grows with its reserve, and the two did not "
            "settle; state the fund's shares"
        )


def _refuse_outside_default(layout: Layout, company: str, wanted: float) -> None:
    yearly = layout.companies[company].outside_default
    chance = 1 - (1 - yearly) ** (layout.horizon / layout.network.periods_per_year) if yearly else 0.0
    if chance >= wanted:
        raise InputError(
            f"no reserve brings the probability for {company!r} down to {wanted:g}, as it defaults from "
            f"outside causes with the chance {chance:.3g}"
        )


def required_reserve(
    network: Network,
    company: str,
    probability: float,
    *,
    ratio: float | None = None,
    method: str = "auto",
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the least reserve with which a company fails with at most a given probability.

    It is the quantile at 1 - ``probability`` of max_t (start - reserve_t), the furthest that the
    company's reserve falls within the horizon. Every other reserve stays as it is. If a guarantee
    fund's levy goes by reserves, the company's share is that with the reserve that is found.

    Parameters
    ----------
    network
        The market.
    company
        An insurer or a reinsurer.
    probability
        Of its failure within the horizon, such as 0.005.
    ratio
        Count a breach of this multiple of its ``required_capital``, as for ``default_risk``.
    method
        "auto" (importance sampling tuned by a pilot) or "crude".
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        When to stop and where to run; see docs/sampling.md. The budget covers the whole job.
        ``rel_error`` applies to the reserve.

    Returns
    -------
    Estimate
        An exact 0 if any positive reserve will do.

    Raises
    ------
    InputError
        If no reserve will do, as for a reinsurer whose outside default is likelier than ``probability``.

    See Also
    --------
    allocate_capital, default_curve, loss_distribution

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=5, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2))
    >>> f"{nr.required_reserve(net, 'Alder', probability=1e-10, rng=1).value:.0e}"
    '1e+05'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    layout = Layout(network)
    goal = layout.goal(checks.text("company", company), ratio=ratio)
    wanted = checks.number("probability", probability, least=1e-200, below=1)
    _refuse_outside_default(layout, company, wanted)
    search = _Search(layout, goal, wanted, checks.choice("method", method, METHODS), settings)
    aim = search.aim()
    if aim.atom is not None and why_impossible(search.layout_at(aim.level), goal):
        reserve = aim.atom * (1 + ROUNDING) + goal.floors.max()
        found = exact(reserve, "it cannot fail with more" if reserve else "any positive reserve will do")
    else:
        found = search.estimate(aim)
    return delivered(found, settings.seed, network)
