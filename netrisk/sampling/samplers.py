"""The network's samplers, as the engine sees them. Each finds weighted default paths: *hits*."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netrisk.engine.estimate import Estimate
from netrisk.engine.run import Batch, Sampler
from netrisk.engine.tally import Tally
from netrisk.market._draws import Draws, new_draws, sample_plain
from netrisk.market._period import Goal, new_state
from netrisk.market.layout import Layout
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.sampling._batch import HIT, HITS_PER_SAMPLE, Plan, Work, sample_crude, sample_mixed
from netrisk.sampling._mixture import most_plants, new_notes
from netrisk.sampling._sdis import Steering, sample_sdis
from netrisk.sampling._survey import JUMP, Survey, survey_hits
from netrisk.sampling.mixture import Mixture
from netrisk.solvers.covering import cheapest_covers

REFINE_UP_TO = 200
"""In a larger market, the dozen replays that refine a sample cost more than the variance that they save."""


class PathSampler(Sampler):
    """Its columns are each sample's weight, its weighted spillover loss, and its weight where an
    insurer was charged more than it had ceded.

    It holds arrays only, so it pickles cheaply. A batch's extra is its ``keep`` best candidates for
    a priority sample (Duffield, Lund and Thorup) of the hits.
    """

    keep = 0

    def __init__(self, layout: Layout, goal: Goal) -> None:
        self.market, self.sources, self.columns, self.goal = (
            layout.market,
            layout.packed,
            layout.columns,
            goal,
        )
        self.finite_loss = bool(layout.tail_indices.min() > 1)
        self.cost = float(layout.expected_draws.sum()) + 4 * layout.horizon * (
            len(layout.names) + len(layout.treaties)
        )

    def hits(self, key: int, size: int) -> Array:
        raise NotImplementedError

    def draws(self, key: int, hit: Array) -> Draws:
        """The path of a hit, which is given as an array of one row."""
        raise NotImplementedError

    def values(self, hits: Array, size: int) -> Array:
        columns = [
            hits["weight"],
            hits["weight"] * (hits["loss"] * self.finite_loss),
            hits["weight"] * hits["overcharged"],
        ]
        return np.array([np.bincount(hits["sample"], column, size) for column in columns], float)

    def sample(self, key: int, size: int) -> Batch:
        hits = self.hits(key, size)
        priorities = hits["weight"] / (1 - np.random.default_rng(abs(key)).random(len(hits)))
        best = np.argsort(-priorities)[: self.keep]
        kept = [{"priority": priorities[k], "key": key, "hit": hits[k : k + 1].copy()} for k in best]
        return Batch(self.values(hits, size), kept)

    def gather(self, extras: list[Any], extra: Any) -> list[Any]:
        return sorted(extras + extra, key=lambda kept: -kept["priority"])[: self.keep]

    def watched(self, tally: Tally) -> list[Estimate]:
        return [tally.average(), tally.ratio(1)][: 1 + bool(tally.unit[1])]


class CrudeSampler(PathSampler):
    def hits(self, key: int, size: int) -> Array:
        hits, draws = np.empty(size, HIT), new_draws(self.sources, self.columns)
        return hits[
            : sample_crude(self.market, self.sources, self.goal, new_state(self.market), draws, key, hits)
        ]

    def draws(self, key: int, hit: Array) -> Draws:
        draws = new_draws(self.sources, self.columns)
        sample_plain(self.sources, draws, key, int(hit["sample"][0]))
        return draws


class MixtureSampler(PathSampler):
    def __init__(self, layout: Layout, goal: Goal, mixture: Mixture, refine: bool | None = None) -> None:
        super().__init__(layout, goal)
        self.proposal = proposal = mixture.pack(layout)
        self.refine = len(layout.names) <= REFINE_UP_TO if refine is None else refine
        self.cost *= 8 if self.refine else 1.5
        caps = self.sources.counts.rows["cap"][self.sources.count_law]
        self._spare = int(caps[proposal.pool["special"] > 0].sum())

    @property
    def plan(self) -> Plan:
        return Plan(self.market, self.sources, self.goal, self.proposal)

    def work(self) -> Work:
        draws = new_draws(self.sources, self.columns, self._spare)
        return Work(new_state(self.market), draws, new_notes(self.proposal, draws))

    def hits(self, key: int, size: int) -> Array:
        hits = np.empty(size * HITS_PER_SAMPLE, HIT)
        return hits[: sample_mixed(self.plan, self.work(), key, self.refine, hits)].copy()

    def survey(self, key: int, hits: Array, watched: Array, work: Work | None = None) -> Survey:
        proposal, size = self.proposal, len(hits)
        survey = Survey(
            watched,
            np.empty(size, np.int64),
            np.empty((size, len(proposal.components))),
            np.empty((size, len(watched), self.goal.periods), np.int32),
            np.empty((size, len(watched))),
            np.empty(size * most_plants(proposal), JUMP),
        )
        return survey._replace(
            jumps=survey.jumps[: survey_hits(self.plan, work or self.work(), key, hits, survey)]
        )

    def draws(self, key: int, hit: Array) -> Draws:
        work = self.work()
        self.survey(key, hit, np.zeros(0, np.int64), work)
        return work.draws


SDIS_CONSTANTS = {"a": 0.99, "theta": 0.9, "epsilon": 1e-4}
"""A draw is big above ``a`` times the distance to go. It is made big with probability ``theta`` over the
number of draws left if its source is in every optimal set of the IP, and ``epsilon`` otherwise."""


class SdisSampler(PathSampler):
    def __init__(self, layout: Layout, goal: Goal, tuning: Mapping[str, float]) -> None:
        super().__init__(layout, goal)
        members = np.flatnonzero(goal.members)
        if goal.needed < len(members) or members[-1] >= len(layout.insurers):
            raise InputError(
                'method "sdis" is defined only for the failure of all of a set of insurers; use "auto"'
            )
        covers = cheapest_covers(
            list(layout.tail_indices), [layout.exposures[i] for i in members], len(members), 50
        )
        essential = np.array(
            [bool(covers.sets) and all(f in s for s in covers.sets) for f in range(len(layout.sources))]
        )
        factors = len(layout.network.factors)
        constants = {
            name: checks.number(name, x, above=0, below=1) for name, x in {**SDIS_CONSTANTS, **tuning}.items()
        }
        self.steering = Steering(members, essential, factors, **constants)
        self.cost *= 4

    def _sample(self, key: int, first: int, size: int) -> tuple[Array, Draws]:
        hits, draws, state = (
            np.empty(size, HIT),
            new_draws(self.sources, self.columns),
            new_state(self.market),
        )
        room = np.empty(len(self.steering.members))
        found = sample_sdis(
            self.market, self.sources, self.goal, state, draws, self.steering, room, key, first, hits
        )
        return hits[:found], draws

    def hits(self, key: int, size: int) -> Array:
        return self._sample(key, 0, size)[0]

    def draws(self, key: int, hit: Array) -> Draws:
        return self._sample(key, int(hit["sample"][0]), 1)[1]
