"""Keep the hazards of a pilot's hits, and add up what they show."""

from typing import NamedTuple

from netrisk.compiled._jit import inline, kernel
from netrisk.compiled._linking import by_reference
from netrisk.engine._random import branch
from netrisk.market.rules._records import Draws, record
from netrisk.models.checks import Array
from netrisk.sampling._density import density_ratio
from netrisk.sampling._drawing import draw_mixed
from netrisk.sampling._proposal import EDGES, Trial, bin_of

PLANTED = record(integers="period", floats="hazard")
TOTAL = record(floats="ends reach")


class Paths(NamedTuple):
    starts: Array  # [path, source, period], into ``hazards``
    hazards: Array
    ratios: Array  # [path, component]: its density over the model's


@inline
def store_path(draws: Draws, paths: Paths, number: int) -> None:
    """Write a path after those that are stored already."""
    shift = paths.starts[number - 1, -1, -1] if number else 0
    for source in range(draws.starts.shape[0]):
        for period in range(draws.starts.shape[1]):
            paths.starts[number, source, period] = draws.starts[source, period] + shift
    for slot in range(draws.starts[-1, -1]):
        paths.hazards[slot + shift] = draws.hazards[slot]


@kernel
def keep_paths(whole: Trial, key: int, hits: Array, paths: Paths) -> None:
    trial = by_reference(whole)
    for number, hit in enumerate(hits):
        draw_mixed(trial, branch(key, hit.sample))
        density_ratio(trial)
        store_path(trial.game.draws, paths, number)
        for c, ratio in enumerate(trial.scratch.ratios):
            paths.ratios[number, c] = ratio


@kernel
def add_up(paths: Paths, rows: Array, weights: Array, places: Array, planted: Array, totals: Array) -> None:
    """Split the draws of some paths into the largest of each source, and the others.

    The largest of source s go to ``planted[path, places[s]:places[s + 1]]``, in falling order, with the
    hazard -1 where there are too few. Of the others, ``totals[s, period, bin]`` gets the weighted number
    that end in the bin, and the length that they reach into it.
    """
    for k, row in enumerate(rows):
        weight = weights[k]
        for source in range(places.size - 1):
            starts, largest = paths.starts[row, source], planted[k, places[source] : places[source + 1]]
            for draw in largest:
                draw.hazard, draw.period = -1.0, 0
            for period in range(starts.size - 1):
                for slot in range(starts[period], starts[period + 1]):
                    hazard, when = paths.hazards[slot], period
                    if largest.size and hazard > largest[-1].hazard:
                        for draw in largest:
                            if hazard > draw.hazard:
                                hazard, draw.hazard = draw.hazard, hazard
                                when, draw.period = draw.period, when
                    if hazard >= 0:
                        b = bin_of(hazard)
                        totals[source, when, b].ends += weight
                        totals[source, when, b].reach += weight * (hazard - EDGES[b])
