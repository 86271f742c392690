"""The default probability of a target, and the loss that spills over when it fails."""

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.analyses.failure.opinion import second_estimate
from netrisk.analyses.scenarios.given import Given, given_shocks
from netrisk.analyses.scenarios.story import typical_first
from netrisk.engine import checkpoint as checkpoints
from netrisk.engine.opinion import seconded
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Run, run
from netrisk.market.build.layout import Layout, Target
from netrisk.market.rules._records import Goal
from netrisk.market.scenarios.cascade import Cascade, play_scenario
from netrisk.market.scenarios.recorder import OVERCHARGE
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.market.shortcuts.bounds import can_fail, why_impossible
from netrisk.market.shortcuts.reach import spillover_indices
from netrisk.models import checks
from netrisk.models.advice import advice
from netrisk.models.checks import Array
from netrisk.models.document import fingerprint
from netrisk.models.errors import InputError
from netrisk.models.network import Network
from netrisk.models.seam import upward
from netrisk.models.terms import ESTATES
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, beyond_reach, delivered, exact
from netrisk.sampling.audit import AUDITED, PulpSampler, audit
from netrisk.sampling.bounds import shortfall
from netrisk.sampling.mixture import Mixture, plain
from netrisk.sampling.pilot import tune
from netrisk.sampling.samplers import MixtureSampler, PathSampler
from netrisk.sampling.sdis import SDIS_CONSTANTS, SdisSampler
from netrisk.simulation.paths import Paths
from netrisk.simulation.sample import Sample
from netrisk.solvers.programme import check_solver

METHODS = ("auto", "crude", "sdis")


@dataclass(frozen=True, eq=False, repr=False)
class DefaultRisk(Result):
    """What ``default_risk`` found.

    Attributes
    ----------
    probability
        That the target fails within the horizon.
    spillover
        The expected sum of the failed insurers' deficits at that time, given that it does.
    target, at_least, ratio
        The event: at least so many of these companies fail or, with a ratio, fall to that solvency ratio.
    seed
        Pass it as ``rng`` to get the same numbers again.
    notes
        What the reader should know of the model. Doubts about the numbers are in ``warnings``.
    sample
        The run's paths, for questions of your own. It is None after "sdis", after a run that went on from a
        checkpoint, and where the answer is exact.
    """

    probability: Estimate
    spillover: Estimate
    target: tuple[str, ...]
    at_least: int
    seed: int
    notes: tuple[str, ...]
    _layout: Layout
    _paths: list[tuple[Mapping[str, Array], float]] = field(default_factory=list)
    _solver: Any = None
    ratio: float | None = field(default=None, kw_only=True)
    sample: Sample | None = field(default=None, kw_only=True)
    _goal: Goal | None = field(default=None, kw_only=True)
    _mixture: Mixture | None = field(default=None, kw_only=True)

    @property
    def network(self) -> Network:
        """The network as it was when the run began."""
        return self._layout.network

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt the probability or the spillover."""
        return tuple(dict.fromkeys(self.probability.warnings + self.spillover.warnings))

    @cached_property
    def cascades(self) -> tuple[Cascade, ...]:
        """A weighted sample of default paths, each up to the target's failure, and the most typical first.

        The weights add up to 1.
        """
        layout, found = self._layout, []
        for path, weight in self._paths:
            scenario = recorded(layout, path, int(path["hit"]["period"][0]) + 1)
            found.append(play_scenario(layout, scenario, self._solver, weight))
        return typical_first(found) if found else ()

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON."""
        return {
            "probability": self.probability.to_dict(),
            "spillover": self.spillover.to_dict(),
            "target": list(self.target),
            "at_least": self.at_least,
            **({} if self.ratio is None else {"ratio": self.ratio}),
            **({"given": [str(shock) for shock in self._layout.shocks]} if self._layout.shocks else {}),
        } | self._about()

    def save_report(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write one self-contained HTML page to ``path``, running the further analyses that it shows.

        docs/report.md lists the ``options``.
        """
        upward("report.page").save_report(self, path, **options)

    def _parts(self) -> Iterator[str]:
        who = self._layout.describe(self._layout.goal(self.target, self.at_least))
        run_line = f"{self.probability.method}, {self.probability.samples:,} samples, seed {self.seed}"
        event = "Failure" if self.ratio is None else f"Breach of {self.ratio:.0%} of required capital"
        periods = "1 period" if self._layout.horizon == 1 else f"{self._layout.horizon} periods"
        stress = ", given the stress" if self._layout.shocks else ""
        lines = [
            f"{event} {'of' if self.ratio is None else 'by'} {who} within {periods}{stress}",
            f"  probability     {self.probability}",
            f"  spillover loss  {self.spillover}",
            f"  method          {run_line}",
        ]
        if (second := self.probability.second_opinion) is not None:
            lines.insert(2, f"  second opinion  {second}, by {second.method}")
        yield "\n".join(lines)


def default_risk(
    network: Network,
    target: Target,
    *,
    at_least: int | None = None,
    ratio: float | None = None,
    given: Given | None = None,
    method: str = "auto",
    tuning: Mapping[str, float] | None = None,
    samples: int | None = None,
    rel_error: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    cascades: int = 10,
    settlement: str = "compiled",
    solver: Any = None,
    second_opinion: bool = False,
) -> DefaultRisk:
    """Estimate the chance that a target fails within the horizon, and the loss that then spills over.

    The spillover loss is what the failed insurers cannot pay. With T the period in which the target
    fails, the two figures are P(T <= horizon) and E[sum of the insurers' deficits at T | T <= horizon].

    Parameters
    ----------
    network
        The market.
    target, at_least
        Names of insurers, reinsurers or both. The target fails once all of them have, or once
        ``at_least`` so many have.
    ratio
        Count a company as soon as its reserve falls to this multiple of its required capital.
    given
        A stress that happens for certain, while the rest of the horizon stays random: shocks, a
        ``Scenario``, or the name of one of the model's scenarios.
    method, tuning
        "auto" (importance sampling tuned by a pilot), "crude", or the thesis's "sdis", whose
        constants "a", "theta" and "epsilon" can be set in ``tuning``.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor
        When to stop and where to run; see docs/sampling.md. Ctrl-C returns the result so far.
    checkpoint
        A file to which the run saves itself, and from which it goes on if the file exists.
    progress
        Show a progress bar. By default it shows on a terminal, after two seconds.
    cascades
        How many default paths to keep.
    settlement, solver
        "pulp" has PuLP settle every sampled shortfall, which is slow. ``solver`` is any PuLP solver.
    second_opinion
        Estimate the probability again by an independent method, and warn if the two disagree.

    Returns
    -------
    DefaultRisk

    Raises
    ------
    InputError
        If a name, an option or the checkpoint does not fit the network.

    See Also
    --------
    default_attribution : Which losses cause the failure.
    loss_distribution : One company's year.

    References
    ----------
    Shi (2013), *Rare Events in Stochastic Systems*, chapter 5.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=1e9, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2.5))
    >>> risk = nr.default_risk(net, ["Alder"], rng=1)
    >>> f"{risk.probability.value:.0e}"
    '3e-23'
    """
    settings = options(
        samples,
        rel_error,
        max_samples,
        rng,
        workers,
        executor,
        max_seconds=max_seconds,
        checkpoint=checkpoint,
        progress=progress,
    )
    layout = Layout(network, ESTATES)
    if shocks := given_shocks(layout.network, given):
        layout = layout.with_shocks(shocks)
    job = Job(
        layout,
        layout.goal(target, at_least, ratio),
        method,
        checks.whole("cascades", cascades, most=10_000),
        settlement,
        solver,
        tuning,
    )
    result = job.run(settings, seed_stated=rng is not None)
    if second_opinion and not result.probability.exact:
        second = second_estimate(layout, job.goal, method, result.probability, settings)
        result = replace(result, probability=seconded(result.probability, second))
    result = replace(result, ratio=ratio, notes=result.notes + advice(layout.network))
    return delivered(result)


@dataclass(frozen=True)
class Job:
    """One estimate of a target's default risk."""

    layout: Layout
    goal: Goal
    method: str = "auto"
    cascades: int = 0
    settlement: str = "compiled"
    solver: Any = None
    tuning: Mapping[str, float] | None = None
    mixture: Mixture | None = None  # for "auto", if it has been tuned already

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.choice("settlement", self.settlement, ("compiled", "pulp"))
        check_solver(self.solver)
        checks.tuning(self.method, self.tuning, SDIS_CONSTANTS if self.method == "sdis" else ())

    def sampler(self, settings: Options) -> PathSampler:
        layout, goal = self.layout, self.goal
        mixture = self.mixture
        if self.method == "crude":
            mixture = plain(layout)
        elif self.method == "auto" and mixture is None:
            mixture = tune(layout, goal, settings)

        def make(seen: Goal) -> PathSampler:
            if mixture is not None:
                return MixtureSampler(layout, seen, mixture)
            sampler = SdisSampler(layout, goal, self.tuning or {})
            sampler.goal = seen
            return sampler

        return PulpSampler(layout, goal, make, self.solver) if self.settlement == "pulp" else make(goal)

    def run(self, settings: Options, seed_stated: bool = True) -> DefaultRisk:
        layout, goal, path = self.layout, self.goal, settings.checkpoint
        problem = self._identity() if path else {}
        saved = checkpoints.read(path, problem) if path else None
        if saved:
            if seed_stated and saved.seed != settings.seed:
                raise InputError(f"{path} was saved with seed {saved.seed}; give that seed or none")
            if saved.run.tally.count > (settings.samples or math.inf):
                raise InputError(
                    f"{path} already holds {saved.run.tally.count:,} samples, more than asked for"
                )
            settings = replace(settings, seed=saved.seed)
        mixture = self.mixture
        if self.method == "auto" and mixture is None:
            mixture = tune(layout, goal, settings)
        seen_to_fail = mixture is not self.mixture and mixture is not None and mixture.met
        if not seen_to_fail and (reason := why_impossible(layout, goal)):
            nothing = exact(0, reason), exact(math.nan, "the target cannot fail")
            return DefaultRisk(
                *nothing, layout.named(goal), goal.needed, settings.seed, (), layout, _goal=goal
            )
        sampler = replace(self, mixture=mixture).sampler(settings)
        sampler.keep = max(self.cascades + 1, AUDITED)

        def save(state: Run) -> None:
            assert path is not None
            checkpoints.write(
                path, problem, settings.seed, replace(state, extras=_with_claims(sampler, state.extras))
            )

        state = run(sampler, settings, start=saved.run if saved else None, save=save if path else None)
        result = replace(self._result(sampler, state, settings.seed), _mixture=mixture)
        if mixture is not None and mixture is not self.mixture:  # Its bound is for this very goal.
            result = replace(
                result, probability=result.probability._warned(*shortfall(result.probability, mixture.least))
            )
        if self.method == "sdis" or saved:
            return result
        paths = Paths(layout, mixture or plain(layout), tuple(state.jobs), settings)
        aim = f"aimed at the failure of {layout.describe(goal)}" if mixture else "plain"
        return replace(result, sample=Sample(paths, aim, self.method, result.probability.warnings))

    def _identity(self) -> dict[str, Any]:
        """What a checkpoint must match. The format 1 document of a model never changes, so its hash lasts."""
        floors = self.goal.floors[self.goal.members > 0]
        return {
            "floors": floors.tolist() if floors.any() else None,
            "model": hashlib.sha256(fingerprint(self.layout.network)).hexdigest(),
            "target": [sorted(self.layout.named(self.goal)), self.goal.needed],
            "method": self.method,
            "given": repr(self.layout.shocks) if self.layout.shocks else None,
        }

    def _result(self, sampler: PathSampler, state: Run, seed: int) -> DefaultRisk:
        layout, tally = self.layout, state.tally
        probability = state.probability(self.method)._warned(
            *audit(layout, sampler, state.extras, self.solver)
        )
        probability = replace(probability, value=min(probability.value, 1.0))
        probability = probability._warned(*beyond_reach((s.law for s in layout.sources), probability.value))
        notes = [OVERCHARGE.format(who="in some default paths an insurer was")] if tally.unit[2] else []
        kept = _with_claims(sampler, state.extras[: self.cascades])
        cutoff = state.extras[self.cascades]["priority"] if len(state.extras) > self.cascades else 0.0
        weights = np.array([max(path["hit"]["weight"][0], cutoff) for path in kept])
        paths: list[tuple[Mapping[str, Array], float]] = list(
            zip(kept, (weights / (weights.sum() or 1)).tolist(), strict=True)
        )
        parts = probability, self.spillover(state), layout.named(self.goal), self.goal.needed
        return DefaultRisk(*parts, seed, tuple(notes), layout, paths, self.solver, _goal=self.goal)

    def spillover(self, state: Run) -> Estimate:
        layout, estimate = self.layout, state.label(state.tally.ratio(1), self.method)
        indices = spillover_indices(layout, self.goal)
        index = indices.min(initial=math.inf)
        source = layout.sources[int(indices.argmin())].label if len(indices) else ""
        if index <= 1:
            return exact(math.inf, f"{source} has tail index {index:g}, so the mean loss is infinite")
        if state.tally.unit[0] and not state.tally.unit[1]:
            if not can_fail(layout)[: len(layout.insurers)].any():
                return exact(0, "no insurer can fail")
            return replace(
                estimate,
                warnings=("no insurer failed in any sampled default path, so the spillover loss is unknown",),
            )
        if index <= 2 and self.method != "auto":
            return estimate._warned(
                f"{source} has tail index {index:g}, so under {self.method!r} the spillover loss has "
                "infinite variance and no valid error bar; use 'auto'"
            )
        if index < 1.03:
            return estimate._warned(
                f"{source} has tail index {index:g}, so part of the mean loss lies beyond floating point"
            )
        return estimate


def _with_claims(sampler: PathSampler, kept: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Kept paths with their claims written out, so that they outlive the sampler that drew them."""

    def written(path: dict[str, Any]) -> dict[str, Any]:
        game = sampler.path(path["key"], int(path["hit"]["sample"][0]))
        return {"priority": path["priority"], "hit": path["hit"], **path_arrays(game)}

    return [written(path) if "key" in path else path for path in kept]
