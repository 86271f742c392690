"""Samplers of a sum's tail, mean excess, quantile and shortfall, on plain or mixed draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from netrisk.engine.options import Options
from netrisk.engine.run import Batch, Sampler
from netrisk.engine.tally import ANY, POSITIVE, ROUNDING, Tally
from netrisk.models.checks import Array
from netrisk.problems.sums import draws
from netrisk.problems.sums.draws import DrawMixture, Draws, Plain, Source
from netrisk.problems.sums.problem import Sum
from netrisk.results.estimate import Estimate, exact

PLAIN_CHANCE = 0.2  # From this tail chance up, plain sampling finds a quantile best.
_PLAIN_PILOT = 200_000
_FEWEST_HITS = 30
_MOST_MOVES = 12
_BANDS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
"""The tail is moved by so many errors, and the quantile's error is the most that it then moves for each.
One narrow band would often lie on one atom of a discrete law while the quantile is the next."""
_WIDEST = 2.5  # The outermost nodes have odds e^2.5 times larger and smaller than the quantile's.


def _average(tally: Tally, column: int, within: tuple[float, float] = (0.0, 1.0)) -> Estimate:
    """A run of n samples cannot rule out outcomes of chance 1 / n, so its error is never less."""
    found = tally.average(column, within)
    least = abs(found.value) / found.samples
    return replace(found, std_error=least) if least > found.std_error else found


@dataclass(frozen=True)
class SumSampler(Sampler):
    source: Source

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self.source.cost

    @property
    def name(self) -> str:
        return self.source.name

    def result(self, tally: Tally) -> Estimate:
        return self.watched(tally)[0]


@dataclass(frozen=True)
class TailSampler(SumSampler):
    threshold: float
    spread: float = 0.0  # A sample's relative standard deviation is known to be about this, or more.

    def sample(self, key: int, size: int) -> Batch:
        return Batch(self.source.draw(key, size).tail(self.threshold)[None])

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        found = tally.average() if isinstance(self.source, Plain) else _average(tally, 0)
        least = self.spread * abs(found.value) / math.sqrt(found.samples)
        return [replace(found, std_error=least) if least > found.std_error else found]


@dataclass(frozen=True)
class ExcessSampler(SumSampler):
    threshold: float

    def sample(self, key: int, size: int) -> Batch:
        drawn = self.source.draw(key, size)
        return Batch(np.array([drawn.tail(self.threshold), drawn.stop_loss(self.threshold)]))

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        found = tally.ratio(1)
        least = abs(found.value) / found.samples
        return [replace(found, std_error=least) if least > found.std_error else found]


def _gap(nodes: Array) -> float:
    """A distance that is beyond rounding, yet too small to matter."""
    return 1e-11 * float(np.abs(nodes).max() or 1.0)


def _crossing(nodes: Array, tails: Array, chance: float) -> tuple[int, float]:
    """The cell in which the tail first falls to ``chance``, and the point; NaN if outside the nodes."""
    cell = int(np.argmax(tails <= chance)) - 1
    if cell < 0:
        return 0, math.nan
    share = (tails[cell] - chance) / (tails[cell] - tails[cell + 1])
    return cell, float(nodes[cell] + share * (nodes[cell + 1] - nodes[cell]))


@dataclass(frozen=True)
class QuantileSampler(SumSampler):
    """A column for the tail at each of the ``nodes``, between which the quantile is interpolated."""

    chance: float
    nodes: Array
    centre: float  # the pilot's quantile
    shift: float

    def sample(self, key: int, size: int) -> Batch:
        drawn = self.source.draw(key, size)
        return Batch(np.array([drawn.tail(node) for node in self.nodes]))

    def _tails(self, tally: Tally) -> Array:
        return (tally.mean * tally.unit)[: len(self.nodes)]

    def _quantile(self, tally: Tally) -> Estimate:
        columns = [_average(tally, column) for column in range(len(self.nodes))]
        tails, errors = self._tails(tally), np.nan_to_num([column.std_error for column in columns])
        cell, value = _crossing(self.nodes, tails, self.chance)
        ends = np.array([_crossing(self.nodes, tails + band * errors, self.chance)[1] for band in _BANDS])
        error = np.abs((ends - value) / _BANDS).max()
        found = replace(columns[cell], value=value + self.shift, std_error=float(error), _range=ANY)
        if math.isnan(error):
            value = self.centre if math.isnan(value) else value
            return replace(
                found, value=value + self.shift, warnings=("too few samples lie near the quantile",)
            )
        found = replace(found, std_error=max(found.std_error, ROUNDING * abs(found.value)))
        return replace(found, warnings=()) if tails[cell] == 1 else found

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        """A band that lies on one atom needs no more samples, even if that atom is 0."""
        found = self._quantile(tally)
        settled = found.std_error < _gap(self.nodes) and not found.warnings
        return [exact(found.value, "the band lies on one atom") if settled else found]

    def result(self, tally: Tally) -> Estimate:
        """Adds the error of the interpolation, from how the slope changes between cells."""
        found, tails = self._quantile(tally), self._tails(tally)
        if math.isnan(found.std_error):
            return found
        cell, value = _crossing(self.nodes, tails, self.chance)
        gap = _gap(self.nodes)
        if self.nodes[cell + 1] - self.nodes[cell] < 3 * gap:
            atom = round(found.value, -math.ceil(math.log10(10 * gap))) + 0.0
            return replace(found, value=atom, std_error=max(found.std_error, 100 * gap))
        slopes = np.diff(tails) / np.diff(self.nodes)
        bend = min(np.abs(slopes[max(cell - 1, 0) : cell + 2] / slopes[cell] - 1).max(), 1.0)
        low, high = self.nodes[cell : cell + 2]
        return replace(
            found, std_error=math.hypot(found.std_error, bend * (value - low) * (high - value) / (high - low))
        )


@dataclass(frozen=True)
class ShortfallSampler(QuantileSampler):
    """y + E[(S - y)+] / chance is least at the quantile. A last column holds the stop-loss at ``centre``."""

    def sample(self, key: int, size: int) -> Batch:
        drawn = self.source.draw(key, size)
        return Batch(np.array([*(drawn.tail(node) for node in self.nodes), drawn.stop_loss(self.centre)]))

    def watched(self, tally: Tally) -> Sequence[Estimate]:
        quantile, stop_loss = self._quantile(tally), _average(tally, len(self.nodes), POSITIVE)
        # The formula's slope is 1 - tail / chance. Integrate it from the centre to the quantile.
        way = np.linspace(self.centre, quantile.value - self.shift, 33)
        slopes = 1 - np.interp((way[1:] + way[:-1]) / 2, self.nodes, self._tails(tally)) / self.chance
        slack = float(slopes @ np.diff(way))
        value = self.shift + self.centre + stop_loss.value / self.chance + slack
        # Over that way, and over the quantile's own error, the slope is as unsure as the tail.
        cell = _crossing(self.nodes, self._tails(tally), self.chance)[0]
        unsure = _average(tally, cell).std_error * (abs(way[-1] - way[0]) + quantile.std_error)
        error = (stop_loss.std_error + unsure) / self.chance + abs(slack) / 3
        return [replace(stop_loss, value=value, std_error=error, _range=ANY)._warned(*quantile.warnings)]

    def result(self, tally: Tally) -> Estimate:
        return self.watched(tally)[0]


def _approach(problem: Sum, chance: float, settings: Options) -> tuple[DrawMixture, Draws]:
    """Tune the mixture at the last round's quantile, until it is tuned close to its own."""
    mixture = draws.first_mixture(problem, -math.inf)
    drawn = draws.pilot(mixture, settings, 100)
    for move in range(_MOST_MOVES):
        if settings.pilot_spent:
            break
        threshold = drawn.quantile(chance)
        # Just below the quantile, the tail holds any atom that lies at it.
        threshold -= 1e-9 * abs(threshold)
        mixture = draws.tuned(problem, threshold, settings, 101 + 2 * move)
        if settings.pilot_spent:
            break
        drawn = draws.pilot(mixture, settings, 102 + 2 * move)
        if drawn.quantile(chance / 3) >= threshold >= drawn.quantile(min(3 * chance, 0.5)):
            break
    return mixture, drawn


def _nodes(drawn: Draws, chance: float, centre: float) -> Array:
    """Thresholds about the pilot's quantile, closest where the run's own is likely to lie.

    A node at an atom of the sum becomes two, one on each side of the jump.
    """
    values = drawn.tail(centre) / chance
    error = np.clip(values.std() / math.sqrt(len(values)) / (1 - chance), 1e-4, 0.3)
    offsets = np.geomspace(error, _WIDEST, 7)
    chances = special.expit(special.logit(chance) + np.r_[-offsets, offsets])
    points = np.unique([centre, *(drawn.quantile(float(one)) for one in chances)])
    gap = _gap(points)
    nodes = [points[0] - gap]
    for point in points[np.diff(points, prepend=-np.inf) > 4 * gap]:
        below, above = drawn.tail(point - gap), drawn.tail(point + gap)
        if np.count_nonzero(np.abs(below - above) > 1e-4 * np.abs(below)) > 1:
            nodes.append(point - gap)
        nodes.append(point + gap)
    return np.unique(nodes)


def at_level(problem: Sum, chance: float, settings: Options, shortfall: bool, plain: bool) -> QuantileSampler:
    """A sampler of the quantile or the shortfall, laid out by a pilot."""
    source: Source = Plain(problem)
    wanted = int(np.clip(2000 / min(chance, 1 - chance), draws.PILOT_SAMPLES, _PLAIN_PILOT))
    drawn: Draws | None = None
    if plain and wanted * chance >= _FEWEST_HITS:
        size = draws.pilot_size(source, settings, wanted)
        if size * chance >= _FEWEST_HITS or chance >= PLAIN_CHANCE:
            drawn = source.draw(settings.pilot(99, 1).key(0), size)
    if drawn is None:
        mixture, drawn = _approach(problem, chance, settings)
        source = source if plain else mixture
    centre = drawn.quantile(chance)
    kind = ShortfallSampler if shortfall else QuantileSampler
    return kind(source, chance, _nodes(drawn, chance, centre), centre, problem.shift)
