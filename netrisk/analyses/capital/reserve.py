"""The reserve that brings a company's default probability down to a given level.

Until a company fails it pays in full, so nothing on a path depends on its reserve. Each path therefore
has a *fall*: the furthest that the reserve drops below its start. The company fails if its reserve is no
larger, so the reserve that is wanted is a quantile of the fall.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netrisk.analyses.capital.falls import HAIR, Falls, fall_reading
from netrisk.analyses.failure.study import with_reserves
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import run
from netrisk.engine.tally import FEWEST_EFFECTIVE, ROUNDING
from netrisk.engine.weighted import WeightedLaw
from netrisk.engine.weighting import Weighting
from netrisk.market.build.layout import Layout
from netrisk.market.build.offers import with_outside_defaults
from netrisk.market.rules._records import Goal
from netrisk.market.shortcuts.bounds import why_impossible
from netrisk.models import checks
from netrisk.models.errors import InputError
from netrisk.models.estates import REACTIONS
from netrisk.models.network import Network
from netrisk.models.terms import ESTATES
from netrisk.results.estimate import Estimate, delivered, exact
from netrisk.sampling.mixture import Mixture, guarded, merged, plain
from netrisk.sampling.pilot import tune
from netrisk.simulation.aims import METHODS, Climbed, Step, climb
from netrisk.simulation.paths import pilot_run

LARGEST_RESERVE = 1e100
MARGIN = 1.6
"""The main run is aimed at falls that are so many times likelier than the wanted one, so that the
quantile lies among them whatever the pilot's error."""
_KEPT = 10.0  # It keeps the falls that are up to so many times likelier again.
_PILOT_SAMPLES, _MOST_CRUDE = 4096, 200_000
_ATOM_SHARE = 0.3  # Of the paths. Beside those beyond an atom, they show that the atom is common enough.
_SURE = 0.9999  # The level of a pilot's interval that settles a question.
_MOST_RUNS, _HARMLESS = 6, 0.25  # A run is repeated while a levy's share may be so many errors out.
_STEEPEST = 0.8  # The most that a fall is taken to rise with the reserve.


def _next_guess(tries: list[tuple[float, float]]) -> float:
    """A secant step towards a guess that gives itself back."""
    (earlier, its_result), (guess, result) = tries[max(len(tries) - 2, 0)], tries[-1]
    slope = (result - its_result) / (guess - earlier) if guess != earlier else 0.0
    return max(guess + (result - guess) / (1 - min(max(slope, 0.0), _STEEPEST)), result / 2) or guess


class _Search:
    """Climbs from a plain sample to the wanted chance, and then estimates the fall that has it."""

    def __init__(self, layout: Layout, goal: Goal, wanted: float, method: str, settings: Options) -> None:
        self.layout, self.goal, self.wanted = layout, goal, wanted
        self.method, self.settings = method, settings
        self.company = int(goal.members.argmax())
        self.floor, self.start = float(goal.floors[self.company]), float(layout.market.reserves[self.company])
        self.latest = layout  # With the reserve at which the last mixture was aimed.
        self.steepness = 1.0  # Of the log of the chance, in the log of the fall, as the last pilot saw it.

    def layout_above(self, fall: float) -> Layout:
        """In which the company meets the goal on the paths with a larger fall."""
        reserves = self.layout.market.reserves.copy()
        least = fall * (1 + HAIR) or HAIR * self.start
        reserves[self.company] = min(least + self.floor, LARGEST_RESERVE)
        return with_reserves(self.layout, reserves)

    def _pilot(self, mixture: Mixture, number: int) -> WeightedLaw:
        size = _PILOT_SAMPLES
        if self.method == "crude":
            size = int(np.clip(FEWEST_EFFECTIVE / self.wanted, size, _MOST_CRUDE))
        reading = fall_reading(self.latest, self.company, 0.0)
        size, weights, falls = pilot_run(self.latest, mixture, reading, self.settings, number, size)
        law = WeightedLaw(falls[:, 0], Weighting.raw(weights, size), rest=0.0)
        if law.mean(np.ones(law.count_above(LARGEST_RESERVE))).interval(_SURE)[0] > self.wanted:
            name, chance = self.layout.names[self.company], self.wanted
            raise InputError(f"no reserve up to 1e100 brings the probability for {name!r} down to {chance:g}")
        near, far = law._at(2 * self.wanted), law._at(self.wanted)
        self.steepness = math.log(2) / math.log(far / near) if 0 < near < far < math.inf else 1.0
        return law

    def _aimed(self, step: Step) -> Mixture:
        self.latest = self.layout_above(step.threshold)
        if why_impossible(self.latest, self.goal):
            return step.last
        rel_error = None
        if step.is_final and self.settings.rel_error:
            rel_error = min(self.settings.rel_error * self.steepness, 0.1)
        settings = replace(self.settings, stage=(step.number,), rel_error=rel_error)
        if not step.is_atom:
            return tune(self.latest, self.goal, settings, not step.is_final)
        is_first = all(component.is_nominal for component in step.last.components)
        beyond = tune(self.latest, self.goal, settings, like=None if is_first else step.last)
        return merged([beyond, step.last], [1 - _ATOM_SHARE, _ATOM_SHARE])

    def climbed(self) -> Climbed:
        chance = min(MARGIN * self.wanted, (1 + self.wanted) / 2)
        if self.method == "crude":
            mixture = plain(self.layout)
            law = self._pilot(mixture, 0)
            return Climbed(mixture, -math.inf, law, max(chance, _KEPT / law.size))
        return climb(guarded(plain(self.layout)), chance, self._pilot, self._aimed, self.settings)

    def _levy_error(self, guess: float, reserve: float) -> float:
        """A bound on how far a fall is out, because the company's share of a levy was that at a guess.

        A share r / (r + others) moves by at most a quarter of the change in log r.
        """
        network = self.layout.network
        fund, played = network.guarantee_fund, guess + self.floor
        if fund is None or fund.shares is not None or self.company >= len(self.layout.insurers):
            return 0.0
        most = fund.cap * math.ceil(network.horizon / network.periods_per_year)
        return min(most / 4, reserve) * abs(math.log(reserve / played))

    def _reserve(self, fall: float) -> float:
        """A reserve of 0 is a failure, so the company needs a hair more than the fall."""
        return fall * (1 + ROUNDING) + self.floor

    def _largest(self, fall: float) -> Estimate | None:
        """The exact reserve, if no larger fall is possible."""
        if not why_impossible(self.layout_above(fall * (1 + 2 * HAIR)), self.goal):
            return None
        reserve = self._reserve(fall)
        return exact(reserve, "it cannot fail with more" if reserve else "any positive reserve will do")

    def estimate(self) -> Estimate:
        """The main run. It is repeated on the same paths until any levy fits the reserve that it finds."""
        mixture, _, law, seen = self.climbed()
        guess, least = law._at(seen), law._at(_KEPT * seen)
        if not guess and (known := self._largest(0.0)):
            return known
        guess, tries = guess or self.start, list[tuple[float, float]]()  # Each guess, and what it gave.
        for _ in range(_MOST_RUNS):
            layout = self.layout_above(guess)
            sampler = Falls(layout, mixture, self.company, least, self.wanted, self.floor)
            state = run(sampler, self.settings)
            fall = sampler.quantile(state)
            if fall.exact:
                return replace(fall, value=self.floor)
            if fall.std_error < HAIR * fall.value and (known := self._largest(fall.value)):
                return known
            found = state.label(replace(fall, value=self._reserve(fall.value)), self.method)
            if found.warnings or self._levy_error(guess, found.value) <= _HARMLESS * found.std_error:
                return found
            self.settings.budget.pilot_samples += state.tally.count
            tries.append((guess, fall.value))
            guess, least = _next_guess(tries), min(least, fall.value / 2)
        return found._warned(
            "the company's share of the guarantee fund's levy grows with its reserve, and the two did not "
            "settle; state the fund's shares"
        )


def _without_outside_default(layout: Layout, company: str, wanted: float) -> tuple[Layout, float]:
    """The layout in which the company has none, and the chance that is left for its losses."""
    yearly = layout.companies[company].outside_default
    if not yearly:
        return layout, wanted
    chance = 1 - (1 - yearly) ** (layout.horizon / layout.network.periods_per_year)
    if chance >= wanted:
        raise InputError(
            f"no reserve brings the probability for {company!r} down to {wanted:g}, as it defaults from "
            f"outside causes with the chance {chance:.3g}"
        )
    return with_outside_defaults(layout, {company: 0.0}), (wanted - chance) / (1 - chance)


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
    layout = Layout(
        network, ESTATES.difference(REACTIONS)
    )  # With a reaction, the fall depends on the reserve.
    goal = layout.goal(checks.text("company", company), ratio=ratio)
    wanted = checks.number("probability", probability, least=1e-200, below=1)
    layout, wanted = _without_outside_default(layout, company, wanted)
    search = _Search(layout, goal, wanted, checks.choice("method", method, METHODS), settings)
    return delivered(search.estimate(), settings.seed, network)
