"""Tune the importance mixture by the cross-entropy method, on samples that the estimate never uses."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from netrisk.engine.cross_entropy import effective, significant, tempered
from netrisk.engine.options import Options
from netrisk.engine.run import Batch, run
from netrisk.market._period import Goal
from netrisk.market.layout import Layout
from netrisk.models.checks import Array
from netrisk.sampling import shapes
from netrisk.sampling._mixture import EPISODES, NO_OWNER
from netrisk.sampling._survey import Survey
from netrisk.sampling.hedges import best_chances, hedges
from netrisk.sampling.mixture import Component, Mixture, Part, Pool
from netrisk.sampling.routes import Routes, tilt_for
from netrisk.sampling.samplers import REFINE_UP_TO, MixtureSampler

FEWEST_ROUNDS, MOST_ROUNDS = 4, 24
_TWIST_ABOVE = 4.0  # Stretching every draw of a heavier tail than this makes too many huge ones.
_HEDGE_BELOW, _HEDGE_SAMPLES = 0.2, 8192  # The first is a share of effective samples.
_MOST_CHANCE = 0.8
_ROUND_WORK = 4e8  # in draws
_NEGLIGIBLE = 1e-5  # A settled component with less of the probability than this is dropped.


@dataclass(frozen=True)
class _Round:
    hits: Array
    survey: Survey
    samples: int


class _Surveyor(MixtureSampler):
    watched_sources: Array

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return [*extras, extra]

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        return Batch(
            self.values(hits, size), _Round(hits, self.survey(key, hits, self.watched_sources), size)
        )


def _play_round(
    layout: Layout, goal: Goal, mixture: Mixture, watched: list[int], options: Options, refine: bool | None
) -> _Round:
    sampler = _Surveyor(layout, goal, mixture, refine)
    parts = (f for component in mixture.components for f in component.parts)
    sampler.watched_sources = np.array(list(dict.fromkeys([*watched, *parts])), np.int64)
    rounds: list[_Round] = run(sampler, options).extras
    hits, samples = 0, 0
    for part in rounds:
        part.survey.jumps["hit"] += hits
        part.hits["sample"] += samples
        hits, samples = hits + len(part.hits), samples + part.samples
    joined = [np.concatenate(arrays) for arrays in zip(*(part.survey[1:] for part in rounds), strict=True)]
    return _Round(
        np.concatenate([part.hits for part in rounds]), Survey(sampler.watched_sources, *joined), samples
    )


def _bigger(part: Part) -> Part:
    """For a component that had no hit: half of its big draws get bigger still, and episodes more frequent."""
    if part.shape is None:
        return part
    return replace(
        part, shape=(part.shape + shapes.raised(part.shape)) / 2, chance=min(1.5 * part.chance, _MOST_CHANCE)
    )


class _Lesson(NamedTuple):
    """What one component drew in a round."""

    hits: Array
    weights: Array  # of those hits, adding up to 1
    size: float  # in effective samples
    trust: float  # the share of the way that the fit moves
    big: dict[int, Array]  # its parts' jumps, by source
    episodic: bool


class _Fit:
    """The update of a mixture from one round. Each component learns from the hits that it drew."""

    def __init__(self, layout: Layout, mixture: Mixture, played: _Round) -> None:
        self.doubt = 1 + 3 * _commonness(played.hits["weight"].sum() / played.samples)
        self.layout, self.mixture, self.survey, self.hits = layout, mixture, played.survey, played.hits
        self.weights = played.hits["weight"] / played.hits["weight"].max()
        self.jumps = played.survey.jumps
        # The pool also serves the spillover loss, so it learns from both of the estimate's columns.
        losses = self.weights * played.hits["loss"] if layout.tail_indices.min() > 1 else 0 * self.weights
        self.blend = self.weights / self.weights.sum() + losses / (losses.sum() or 1)
        self.pooled = np.bincount(self.jumps["hit"][self.jumps["part"] < 0], minlength=len(self.weights))

    def component(self, c: int) -> tuple[Component, bool]:
        """The refitted component, and whether its own weights were even enough to go on."""
        old, mine = self.mixture.components[c], np.flatnonzero(self.survey.component == c)
        if not self.weights[mine].sum() > 0:
            return replace(old, parts={f: _bigger(part) for f, part in old.parts.items()}), False
        sample = np.unique(self.hits["sample"][mine], return_inverse=True)[1]
        by_sample = np.bincount(sample, self.weights[mine])
        flattened = tempered(by_sample)
        weights = np.zeros(len(self.weights))
        weights[mine] = self.weights[mine] * (flattened / np.maximum(by_sample, 1e-300))[sample]
        size = effective(flattened)
        # A fit that has stopped moving is averaged with the earlier ones. One that still moves replaces them.
        evidence = old.evidence * (0.8 if effective(by_sample) > 0.25 * size else 0.2) + size
        trust = size / (evidence + 4)
        planted = self.jumps[(self.jumps["part"] >= 0) & (self.survey.component[self.jumps["hit"]] == c)]
        big = {f: planted[planted["source"] == f] for f, part in old.parts.items() if part.shape is not None}
        parts = {
            f: self._jump(f, old.parts[f], jumps, weights[jumps["hit"]], size, trust)
            for f, jumps in big.items()
        }
        lesson = _Lesson(mine, weights[mine], size, trust, big, any(part.chance for part in parts.values()))
        for w, f in enumerate(self.survey.watched.tolist()):
            part = parts.get(f, Part())
            part = part if part.chance else self._tilts(w, part, old.parts.get(f, Part()), lesson)
            if part.shape is not None or (part.rate, part.boost, part.surge) != (1, 1, 1):
                parts[f] = part
        blend = weights[mine] * self.blend[mine] / np.maximum(self.weights[mine], 1e-300)
        sizes = trust * np.bincount(self.pooled[mine], blend / blend.sum(), len(old.pool_sizes))
        sizes[: len(old.pool_sizes)] += (1 - trust) * old.pool_sizes
        sizes = np.trim_zeros(np.where(sizes > 0.01, sizes, 0), "b")
        return Component(parts, sizes / sizes.sum(), evidence=evidence), effective(by_sample) > max(
            20, 0.1 * len(by_sample)
        )

    def _jump(self, source: int, old: Part, jumps: Array, weights: Array, size: float, trust: float) -> Part:
        layout = self.layout
        if not weights.sum() > 0:
            return replace(old, chance=old.chance / 2)
        decay = shapes.decay_for(layout.tail_indices[source])
        floor = shapes.lowest_floor(layout.expected_draws[source])
        shape = shapes.smooth(shapes.histogram(jumps["hazard"], weights), decay, floor, self.doubt)
        assert old.shape is not None
        shape = trust * shape + (1 - trust) * old.shape
        shape[shapes.EDGES[:-1] < shapes.quantile(shape, 1e-5)] = 0
        if old.timing is None:
            chance = trust * weights.sum() / layout.horizon + (1 - trust) * old.chance
            return Part(shape, chance=min(chance, _MOST_CHANCE))
        timing, trust = self._timing(source, jumps["period"], weights, size), trust * size / (size + 20)
        return Part(shape, trust * timing / timing.mean() + (1 - trust) * old.timing / old.timing.mean())

    def _timing(self, source: int, periods: Array, weights: Array, size: float) -> Array:
        """The weight of a draw in each period: a straight line, bent by whatever stands out of the noise."""
        exposure = np.array([count.expected for count in self.layout.sources[source].counts])
        exposure /= exposure.sum()
        seen, t = np.bincount(periods, weights, len(exposure)), np.arange(len(exposure), dtype=float)
        t -= exposure @ t
        slope = significant(float(seen @ t), math.sqrt(exposure @ t**2 / size)) / max(exposure @ t**2, 1e-12)
        line = exposure * np.maximum(1 + slope * t, 0.05)
        line /= line.sum()
        misfit = size * ((seen - line) ** 2 / np.maximum(line, 1e-12)).sum()
        blend = max(0.0, 1 - 2 * len(t) / misfit) if misfit > 0 else 0.0
        return (blend * seen + (1 - blend) * line) / np.maximum(exposure, 1e-12) + 0.03

    def _tilts(self, w: int, part: Part, old: Part, lesson: _Lesson) -> Part:
        """Tilt a source's counts and ordinary sizes only as far as the evidence stands out."""
        f, (mine, weights, size, trust, big, episodic) = int(self.survey.watched[w]), lesson
        source, horizon = self.layout.sources[f], self.layout.horizon
        counts, usual = self.survey.counts[mine, w], self.layout.expected_draws[f] / horizon
        variance = sum(count.expected * count.dispersion for count in source.counts) / horizon
        owner = (
            NO_OWNER if source.kind != "claims" else EPISODES if episodic else self._owner(source.name, big)
        )
        surging = np.zeros(counts.shape, bool)
        for jumps in (jumps for factor, jumps in big.items() if owner in (factor, EPISODES)):
            surging[np.searchsorted(mine, jumps["hit"]), jumps["period"]] = True
        busy, quiet = (float(weights @ periods.sum(axis=1)) for periods in (surging, ~surging))
        boost = surge = 1.0
        if quiet > 0:
            shift = significant(
                weights @ (counts * ~surging).sum(axis=1) / quiet - usual,
                math.sqrt(variance / quiet / size),
                old.boost != 1,
            )
            if shift**2 * horizon > 0.1 * variance:
                usual += shift
                boost = tilt_for(source.counts, usual)
        if busy > 0:
            then = weights @ (counts * surging).sum(axis=1) / busy
            shift = significant(then - usual, math.sqrt(variance / busy / size), old.surge != 1)
            if shift**2 > 0.02 * variance or (old.owner == owner and size < 100):
                surge = tilt_for(source.counts, then) / boost
            if old.owner == owner and surge != 1 and old.boost == boost:
                surge = trust * surge + (1 - trust) * old.surge
        rate = self._rate(w, old, lesson) if episodic or self.layout.tail_indices[f] > _TWIST_ABOVE else 1.0
        return replace(part, rate=rate, boost=boost, owner=owner if surge != 1 else NO_OWNER, surge=surge)

    def _rate(self, w: int, old: Part, lesson: _Lesson) -> float:
        """The rate that fits the hazards of a source's draws, other than the planted ones."""
        mine, weights, size = lesson[:3]
        planted, hits = self.jumps[self.jumps["source"] == self.survey.watched[w]], len(self.weights)
        drawn = weights @ (
            self.survey.counts[mine, w].sum(axis=1) - np.bincount(planted["hit"], minlength=hits)[mine]
        )
        if drawn <= 0.5:
            return 1.0
        hazards = weights @ (
            self.survey.hazard_sums[mine, w] - np.bincount(planted["hit"], planted["hazard"], hits)[mine]
        )
        excess = significant(hazards / drawn - 1, 1 / math.sqrt(drawn * size), old.rate != 1)
        return 1 / (1 + excess) if excess * math.sqrt(drawn) > 0.3 else 1.0

    def _owner(self, insurer: str, big: dict[int, Array]) -> int:
        """The planted factor on which the insurer loads most."""
        loadings, sources = self.layout.insurers[insurer].loadings, self.layout.sources
        loads = {f: loadings.get(sources[f].name, 0) for f in big if sources[f].kind == "factor"}
        return max(loads, key=loads.__getitem__) if any(loads.values()) else NO_OWNER

    def pool(self, prior: Pool) -> Pool:
        old, jumps = self.mixture.pool, self.jumps[self.jumps["part"] < 0]
        if not len(jumps) or not self.blend[jumps["hit"]].sum() > 0.01:
            return old
        hit, which = np.unique(jumps["hit"], return_inverse=True)
        weights = tempered(self.blend[hit])
        evidence = weights[which] * effective(weights)
        seen = np.bincount(jumps["source"], evidence, len(old.shares))
        shares = seen + old.shares * max(20, 2 * effective(old.shares))
        new = old.shapes.copy()
        for f in np.flatnonzero(seen > 2):
            mine = jumps["source"] == f
            decay = shapes.decay_for(self.layout.tail_indices[f])
            floor = max(
                shapes.lowest_floor(self.layout.expected_draws[f]),
                shapes.pool_floor(self.layout.expected_draws),
            )
            shape = shapes.smooth(
                shapes.histogram(jumps["hazard"][mine], evidence[mine]), decay, floor, self.doubt
            )
            trust = seen[f] / (seen[f] + 6)
            new[f] = 0.95 * (trust * shape + (1 - trust) * old.shapes[f]) + 0.05 * prior.shapes[f]
        return Pool(0.85 * shares / shares.sum() + 0.15 * prior.shares, old.repeats, new)

    def outliers(self) -> list[Array]:
        """The big draws of the few hits that outweigh all that was fitted: routes that need a component."""
        by_sample = np.bincount(self.hits["sample"], self.weights)
        found = []
        for sample in np.argsort(-by_sample)[:3]:
            if by_sample[sample] > max(0.05, 30 / np.count_nonzero(by_sample)) * by_sample.sum():
                hit = np.argmax(self.weights * (self.hits["sample"] == sample))
                jumps = self.jumps[self.jumps["hit"] == hit]
                if 0 < len(jumps) == len(set(jumps["source"])):
                    found.append(jumps)
        return found

    def mixing(self) -> tuple[Array, Array]:
        """Each component's share of the probability, and the weights that minimise the second moment."""
        terms = np.minimum(self.survey.terms, 1e300)
        chances = np.array([c.weight for c in self.mixture.components])
        chances /= chances.sum()
        shares = chances * (self.weights @ (terms / (terms @ chances)[:, None])) / self.weights.sum()
        return shares, best_chances(terms, self.weights, chances)


def _commonness(probability: float) -> float:
    """0 for probabilities up to 1e-8, rising to 1 at 1e-4."""
    return float(np.clip(2 + math.log10(max(probability, 1e-300)) / 4, 0, 1))


def _varied(layout: Layout, mixture: Mixture, probability: float) -> Mixture:
    """Let every component now and then plant one more or one fewer pool draw.

    The extra draw keeps the variance of the loss finite, whichever insurer's tail is heavy.
    """
    extra = 0.05 if layout.tail_indices.min() <= 2 else 0.003 + 0.03 * _commonness(probability)
    components = []
    for component in mixture.components:
        sizes = np.r_[component.pool_sizes, 0]
        sizes = (1 - extra) * sizes + extra * np.roll(sizes, 1) + 0.05 * np.r_[sizes[1:], 0]
        components.append(replace(component, pool_sizes=sizes / sizes.sum()))
    return Mixture(components, mixture.pool)


def _guarded(mixture: Mixture, probability: float) -> Mixture:
    """Add a component with no parts. It bounds every weight, and matters the more the commoner the event."""
    share = 0.002 + 0.12 * _commonness(probability) ** 2
    total = sum(component.weight for component in mixture.components)
    plain = Component(pool_sizes=np.array([0.35, 0.45, 0.2]), weight=total * share / (1 - share))
    return Mixture([*mixture.components, plain], mixture.pool)


def _hedged(layout: Layout, goal: Goal, mixture: Mixture, sources: list[int], options: Options) -> Mixture:
    """Add hedges, in the shares that one more round finds best. That round is drawn with them, so it
    meets the paths on which the mixture alone would have huge weights.
    """
    groups = [mixture.components, *hedges(layout, mixture.components, sources)]
    components, within = sum(groups, []), block_diag(*([[c.weight for c in group]] for group in groups))
    within /= within.sum(axis=1, keepdims=True)

    def mixed(chances: Array) -> Mixture:
        weighted = zip(components, chances @ within, strict=True)
        return Mixture([replace(c, weight=weight) for c, weight in weighted], mixture.pool)

    even = np.full(len(groups), 1 / len(groups))
    played = _play_round(layout, goal, mixed(even), [], options, None)
    if not len(played.hits):
        return mixture
    weights = played.hits["weight"] / played.hits["weight"].max()
    best = best_chances(np.minimum(played.survey.terms, 1e300) @ within.T, weights, even)
    return mixed(0.7 * best + 0.2 * even + 0.1 * np.eye(len(groups))[0])


def tune(layout: Layout, goal: Goal, options: Options, quick: bool = False) -> Mixture:
    """The mixture to sample the target's failure with.

    Half of each round is spread evenly over the components, so that a route is judged only after
    it has been fitted. Rounds grow when their weights are uneven, as the main run will be long too.
    A ``quick`` pilot is for callers that need many mixtures and only moderate precision from each.
    """
    routes = Routes(layout, goal)
    mixture, watched = routes.start(options.pilot(-1, 1).generator())
    prior, probability, wanted, evenness = mixture.pool, 0.0, 0.0, 1.0
    masses, misses = np.zeros((2, len(mixture.components)))
    largest = (
        8192 if quick else np.clip(_ROUND_WORK / MixtureSampler(layout, goal, mixture).cost, 2048, 32_768)
    )
    refine, most = (False, MOST_ROUNDS // 2) if quick else (None, MOST_ROUNDS)
    for step in range(most):
        samples = int(np.clip(max(200 * len(mixture.components), wanted), 1024, largest))
        played = _play_round(
            layout, goal, _varied(layout, mixture, probability), watched, options.pilot(step, samples), refine
        )
        if not len(played.hits):
            if step > 2:
                break
            grown = [
                replace(c, parts={f: _bigger(part) for f, part in c.parts.items()})
                for c in mixture.components
            ]
            mixture, wanted = Mixture(grown, mixture.pool), 2 * samples
            continue
        fit = _Fit(layout, mixture, played)
        by_sample = np.bincount(played.hits["sample"], played.hits["weight"])
        probability, evenness = by_sample.sum() / samples, effective(by_sample) / samples
        wanted = min(150 / evenness, 2 * samples) if step else 0
        shares, chances = fit.mixing()
        refits = [fit.component(c) for c in range(len(shares))]
        even = np.array([settled for _, settled in refits])
        drew = np.bincount(played.survey.component, minlength=len(shares)) > 0
        misses = np.where(drew, 0, misses + 1)
        rising = drew & ~even & (shares * probability > 1.5 * masses)
        worth = np.maximum(np.maximum(shares, chances), 0.1 * masses / probability)
        keep = rising | (worth > np.where(even | (step > 3), _NEGLIGIBLE, _NEGLIGIBLE**2))
        keep = np.where(drew, keep, (misses < 3) | (worth > 1e-3))
        wanting = (rising & ((worth > _NEGLIGIBLE) | (shares * probability > 30 * masses))) | (
            ~even & (chances > 0.1) & (step < 7)
        )
        born = [routes.through(jumps, slack=1.0) for jumps in fit.outliers()] if 0 < step < most // 3 else []
        done = step + 1 == most or (step + 1 >= FEWEST_ROUNDS - quick and not wanting.any() and not born)
        roots = np.sqrt(np.minimum(worth, 1)) + 1e-6
        weights = (
            chances + (0.02 + 0.2 * (1 - evenness) ** 10) * roots / roots.sum()
            if done
            else chances + 1 / keep.sum()
        )
        components = [replace(refits[c][0], weight=weights[c]) for c in np.flatnonzero(keep)]
        mixture = Mixture(components + [replace(c, weight=2 / keep.sum()) for c in born], fit.pool(prior))
        masses, misses = (
            np.r_[kept[keep], np.zeros(len(born))]
            for kept in (np.maximum(masses, shares * probability), misses)
        )
        if done:
            break
    mixture = _guarded(_varied(layout, mixture, probability), probability)
    if quick or not probability or (evenness > _HEDGE_BELOW and len(layout.names) <= REFINE_UP_TO):
        return mixture
    return _hedged(layout, goal, mixture, routes.direct, options.pilot(most, max(samples, _HEDGE_SAMPLES)))
