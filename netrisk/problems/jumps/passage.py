"""The "auto" sampler of ruin and of the barrier option: a mixture of proposals for each leg.

A proposal is an intensity of jumps by size. It holds only until its leg ends, so the weight takes no
noise from the steps after ruin, and a long horizon costs no more than the time to ruin.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netrisk.compiled._lanes import padded
from netrisk.engine._random import new_stream
from netrisk.engine.cross_entropy import effective, tempered
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.models.checks import Array
from netrisk.models.distributions import pack
from netrisk.models.processes import Process
from netrisk.problems.jumps._passage import BLOCK, Course, Outcomes, Proposals, Room, walk_batch
from netrisk.problems.jumps._paths import Jumped
from netrisk.problems.jumps.sampler import KEPT_PATHS, guides, plain_grid, worth_keeping
from netrisk.problems.jumps.starts import Bins, Component, first_components
from netrisk.problems.mixing import best_shares, log_sum

_MOST_ROUNDS = 6
_PILOT_SAMPLES = 2048
_PILOT_DRAWS = 1e8  # A round of the pilot costs at most about this, unless it is at its least size.
_EVEN = 0.15  # A pilot whose effective samples are this share of all has little left to gain.
_REFITS = 3  # In each round, so many of a leg's best proposals get a copy that is fitted to their hits.
_PARENT = 0.15  # A fitted copy keeps this share of its parent, so that no bin is starved by chance.
_SPARE = 0.12  # This share of the time goes to all proposals alike, for routes that the pilot did not meet.
_OVERHEAD = 30.0  # the fixed cost of a sample, in steps


@dataclass(frozen=True)
class Passage:
    """A level to pass, on a process whose jumps must all be at most ``cap``."""

    process: Process
    course: Course
    cap: float = math.inf


@dataclass(frozen=True)
class PassageMixture:
    """One leg's proposals, and the share of each."""

    components: list[Component]
    shares: Array

    @property
    def costs(self) -> Array:
        return _OVERHEAD + np.array([min(one.duration, one.limit) for one in self.components])

    def spared(self, spare: float) -> "PassageMixture":
        """With a share ``spare`` spread over all proposals, of which the slow ones get less."""
        typical = np.median(self.costs) if spare == 1 else self.shares @ self.costs
        even = 1 / np.maximum(self.costs, typical)
        return PassageMixture(self.components, (1 - spare) * self.shares + spare * even / even.sum())


class PassageSampler(Sampler):
    """A batch's extra is what the pilot learns from, or else its best candidates for paths to show."""

    def __init__(
        self, passage: Passage, bins: Bins, legs: list[PassageMixture], learning: bool = False
    ) -> None:
        self.passage, self.bins, self.legs, self.learning = passage, bins, legs, learning
        process = passage.process
        width = padded(max(len(leg.components) for leg in legs))
        intensities = np.tile(bins.masses, (len(legs), width, 1))
        limits = np.full((len(legs), width), math.inf)
        for k, leg in enumerate(legs):
            intensities[k, : len(leg.components)] = [one.intensities for one in leg.components]
            limits[k, : len(leg.components)] = [one.limit for one in leg.components]
        cumulative = np.zeros((len(legs), width, len(bins.edges)))
        cumulative[..., 1:] = intensities.cumsum(axis=-1)
        rates = cumulative[..., -1].copy()
        cumulative /= rates[..., None]
        log_ratios = np.log(np.maximum(intensities, 1e-320)) - np.log(bins.masses)
        self.proposals = Proposals(
            laws=pack(process.laws),
            edges=bins.edges,
            tails=np.exp(-bins.edges),
            cumulative=cumulative,
            guide=guides(cumulative),
            rates=rates,
            limits=limits,
            log_ratios=np.ascontiguousarray(log_ratios.transpose(0, 2, 1)),
        )
        self.log_uncapped = passage.course.horizon * math.log1p(-math.exp(-bins.edges[-1]))
        self.cost = 4 * sum(float(leg.shares @ leg.costs) for leg in legs)

    def _walk(self, components: Array, key: int, first: int = 0, recorded: int = 0) -> Outcomes:
        (size, legs), bins = components.shape, len(self.bins.masses)
        out = Outcomes(
            hits=np.zeros(size, bool),
            durations=np.zeros((size, legs)),
            log_ratios=np.zeros((size, legs, self.proposals.rates.shape[1])),
            seen=np.zeros((size if self.learning else 0, legs, bins), np.float32),
            jumps=np.zeros(size, np.int64),
            record=np.zeros((2, recorded)),
        )
        hazards, sizes, gaps = np.ones((3, BLOCK))
        room = Room(
            new_stream(), hazards, sizes, gaps, np.zeros(BLOCK, np.int64), np.zeros((legs, padded(bins)))
        )
        walk_batch(self.passage.course, self.proposals, components, key, first, room, out)
        return out

    def sample(self, key: int, size: int) -> Batch:
        rng = np.random.default_rng(abs(key))
        components = np.column_stack([rng.choice(len(leg.shares), size, p=leg.shares) for leg in self.legs])
        out = self._walk(components, key)
        log_ratios, log_weights = [], []
        for k, leg in enumerate(self.legs):
            count, durations = len(leg.shares), out.durations[out.hits, k, None]
            ratios = out.log_ratios[out.hits, k, :count] - durations * (self.proposals.rates[k, :count] - 1)
            ratios[durations > self.proposals.limits[k, :count]] = -math.inf
            log_ratios.append(ratios)
            log_weights.append(-log_sum(ratios + np.log(leg.shares)))
        weights = np.zeros(size)
        weights[out.hits] = np.exp(np.sum(log_weights, axis=0) + self.log_uncapped)
        if self.learning:
            lesson = {
                "components": components,
                "spent": out.durations,
                "durations": out.durations[out.hits],
                "seen": out.seen[out.hits],
                "log_weights": np.transpose(log_weights),
            }
            return Batch(
                weights[None], [lesson | {f"ratios{k}": ratios for k, ratios in enumerate(log_ratios)}]
            )
        kept = [
            (priority, key, k, components[[k]], out.jumps[k]) for priority, k in worth_keeping(weights, key)
        ]
        return Batch(weights[None], kept)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        if self.learning:
            return extras + extra
        return sorted(extras + extra, key=lambda kept: -kept[0])[:KEPT_PATHS]

    @property
    def tables(self) -> Any:
        grid = plain_grid(self.passage.process)
        return grid.tables(grid.nominal[None])

    def jumps_of(self, kept: tuple[float, int, int, Array, int]) -> Jumped:
        """A kept sample's jumps, with nominal ones from the end of its last leg to the horizon."""
        _, key, sample, components, jumps = kept
        course, process = self.passage.course, self.passage.process
        times, hazards = self._walk(components, key, sample, jumps).record
        rng, left = np.random.default_rng([abs(key), sample]), course.horizon - times[-1]
        later = np.sort(rng.uniform(0, left, rng.poisson(left))) if course.timed else np.arange(1, left + 0.5)
        times = np.r_[times, times[-1] + later] / process.rates[0]
        hazards = np.r_[hazards, -np.log1p(rng.random(len(later)) * math.expm1(-self.bins.edges[-1]))]
        sizes = np.r_[process.laws[0].from_hazard(hazards), 0, 0]  # A trace has two more rows than jumps.
        return Jumped(new_stream(), np.array([0, len(times)]), times, hazards, sizes, np.zeros(1, np.int64))


def _refitted(parent: Component, seen: Array, durations: Array, weights: Array) -> Component:
    """The jumps per unit of time among the weighted hits, with some of the parent mixed in."""
    size = effective(weights)
    duration = float(weights @ durations)
    trust = (1 - _PARENT) * size / (size + 20)
    intensities = trust * (weights @ seen) / duration + (1 - trust) * parent.intensities
    return Component(intensities, duration, parent.limit)


def _improved(leg: PassageMixture, k: int, lesson: dict[str, Array], last: bool) -> PassageMixture:
    """Leg k's mixture with the best shares for the pilot's hits and, unless it is the last, fitted copies."""
    chosen, spent = lesson["components"][:, k], lesson["spent"][:, k]
    counts = np.bincount(chosen[spent > 0], minlength=len(leg.shares))
    totals = np.bincount(chosen, spent, len(leg.shares))
    components = [
        one._replace(duration=(total + one.duration) / (count + 1))
        for one, count, total in zip(leg.components, counts, totals, strict=True)
    ]
    log_weights, ratios = lesson["log_weights"].sum(axis=1), lesson[f"ratios{k}"]
    moments = 2 * log_weights - lesson["log_weights"][:, k]
    other_legs = np.delete(lesson["spent"], k, axis=1).sum(axis=1).mean()
    costs = PassageMixture(components, leg.shares).costs + other_legs
    shares = best_shares(ratios, moments, costs)
    if last:
        return PassageMixture(components, shares).spared(_SPARE)
    terms = ratios + np.log(shares)
    owned = np.exp(terms - log_sum(terms)[:, None] + (log_weights - log_weights.max())[:, None])
    for parent in np.argsort(-shares)[:_REFITS]:
        mine = np.flatnonzero((owned[:, parent] > 1e-12) & (lesson["durations"][:, k] > 0))
        if shares[parent] > 0.05 and len(mine) > 10:
            weights = tempered(owned[mine, parent], 100)
            components.append(
                _refitted(components[parent], lesson["seen"][mine, k], lesson["durations"][mine, k], weights)
            )
            shares[parent] /= 2
            shares = np.r_[shares, shares[parent]]
    return PassageMixture(components, shares).spared(3 * _SPARE)


def tuned_passage(passage: Passage, settings: Options) -> PassageSampler:
    bins, starts = first_components(passage.process.laws[0], passage.cap, passage.course)
    legs = [PassageMixture(components, np.zeros(len(components))).spared(1) for components in starts]
    best, size = 0.0, _PILOT_SAMPLES * len(legs)
    for step in range(_MOST_ROUNDS):
        if settings.pilot_spent:
            break
        pilot = PassageSampler(passage, bins, legs, learning=True)
        state = run(pilot, settings.pilot(step, int(max(min(size, _PILOT_DRAWS / pilot.cost), 512))))
        lesson = {name: np.concatenate([part[name] for part in state.extras]) for name in state.extras[0]}
        log_weights = lesson["log_weights"].sum(axis=1)
        if len(log_weights) < 10:
            size *= 2
            continue
        count = effective(np.exp(log_weights - log_weights.max()))
        evenness = count / state.tally.count
        settled = step >= 2 and count > 100 and evenness < 1.2 * best
        last = settled or evenness > _EVEN or step == _MOST_ROUNDS - 1
        legs = [_improved(leg, k, lesson, last) for k, leg in enumerate(legs)]
        if last:
            break
        best = max(best, evenness)
        if count < 100:
            size *= 2
    return PassageSampler(passage, bins, legs)
