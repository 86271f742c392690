"""The thesis's state-dependent importance sampler (section 5.4.3 and Remark 5.3)."""

from collections.abc import Mapping

import numpy as np

from netrisk.market.build.game import new_game
from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import FAILURES, Game, Goal
from netrisk.market.shortcuts.reach import exposures, tail_indices
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.terms import FORMAT_2, require
from netrisk.sampling._hits import HIT
from netrisk.sampling._sdis import MEMBER, Steering, sample_sdis
from netrisk.sampling.samplers import PathSampler
from netrisk.solvers.covering import cheapest_covers

SDIS_CONSTANTS = {"a": 0.99, "theta": 0.9, "epsilon": 1e-4}
"""A draw is big above ``a`` times the distance to go. It is made big with probability ``theta`` over the
number of draws left if its source is in every optimal set of the IP, and ``epsilon`` otherwise."""

_MOST_SETS = 50
_STEERING_COST = 4  # A steered path costs about so many plain ones.


def _refusal(what: str) -> InputError:
    return InputError(f'method "sdis" {what}; use "auto"')


def _members(layout: Layout, goal: Goal) -> Array:
    """The target's insurers with their sources. What the thesis's sampler cannot steer is refused."""
    market, numbers = layout.market, np.flatnonzero(goal.members)
    require(layout.terms, FORMAT_2, 'method "sdis"', 'use "auto"')
    if goal.measure != FAILURES or goal.needed < len(numbers) or numbers[-1] >= market.insurers:
        raise _refusal("is defined only for the failure of all of a set of insurers")
    members = np.zeros(len(numbers), MEMBER)
    members["company"], members["line"], members["attritional"] = numbers, -1, -1
    place = {layout.names[c]: m for m, c in enumerate(numbers)}
    for number, source in enumerate(layout.sources[: len(layout.source_index)]):
        if source.fails:
            raise _refusal(f"does not cover the outside default of {source.name!r}")
        if source.on_assets or source.seen_as == "event":
            raise _refusal(
                f"does not cover the {'asset class' if source.on_assets else 'peril'} {source.name!r}"
            )
        if source.owner is None:  # It only adds to the claims of others.
            continue
        if source.name not in layout.insurers:
            raise _refusal(f"does not cover the reinsurer {source.name!r} with a line of its own")
        if source.name in place:
            member, field = (
                members[place[source.name]],
                "line" if source.seen_as == "claim" else "attritional",
            )
            if member[field] >= 0:
                raise _refusal(f"does not cover {source.name!r} with several lines")
            member[field] = np.argmax(market.lines["source"] == number) if field == "line" else number
    return members


class SdisSampler(PathSampler):
    def __init__(self, layout: Layout, goal: Goal, tuning: Mapping[str, float]) -> None:
        super().__init__(layout, goal)
        members, own = _members(layout, goal), exposures(layout)
        rows = [sorted(own[c]) for c in members["company"]]
        sets = cheapest_covers(list(tail_indices(layout)), rows, len(rows), _MOST_SETS).sets
        essential = np.zeros(len(layout.sources), bool)
        if sets:
            essential[list(set.intersection(*map(set, sets)))] = True
        constants = {
            name: checks.number(name, x, above=0, below=1) for name, x in {**SDIS_CONSTANTS, **tuning}.items()
        }
        members["start"] = (layout.market.reserves - goal.floors)[members["company"]]
        self.board = layout.board
        self.steering = Steering(
            members, essential, np.zeros(1, bool), len(layout.network.factors), **constants
        )
        self.cost *= _STEERING_COST

    def _sample(self, key: int, first: int, size: int) -> tuple[Array, Game]:
        hits, game = np.empty(size, HIT), new_game(self.board, self.goal)
        steering = self.steering._replace(members=self.steering.members.copy(), changed=np.zeros(1, bool))
        return hits[: sample_sdis(game, steering, key, first, hits)], game

    def hits(self, key: int, size: int) -> Array:
        return self._sample(key, 0, size)[0]

    def path(self, key: int, sample: int) -> Game:
        return self._sample(key, sample, 1)[1]
