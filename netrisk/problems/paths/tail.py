"""P(shortest path > threshold), and the cuts that make it so."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from scipy import special

from netrisk.engine._random import new_stream
from netrisk.engine.cross_entropy import effective, significant, tempered
from netrisk.engine.options import Options, Rng, options
from netrisk.engine.run import Batch, Sampler, run
from netrisk.engine.tally import Tally
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.models.seam import upward
from netrisk.problems.paths._paths import EDGE, PARALLEL, SERIES, Scratch, Tree, sample_paths
from netrisk.problems.paths.structure import Piece, decompose
from netrisk.problems.paths.tree import Ratings, build_tree
from netrisk.results.base import Result
from netrisk.results.estimate import Estimate, beyond_reach, delivered, exact
from netrisk.results.table import Table, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lengths such as 0.1 and 0.2 add up to a threshold of 0.3 only within rounding, and differently in each
# order. With atoms the threshold is raised by this share, so that every such tie counts as not longer.
_TIE = 1e-11
_MOST_LEAP = 0.9  # So that an edge's usual lengths are still drawn.
_UNSEEN = 1.5  # Two errors of this many samples cover an outcome that was never drawn, by the rule of three.


class _PathSampler(Sampler):
    def __init__(self, tree: Tree, threshold: float, crude: bool = False, learning: bool = False) -> None:
        self.tree, self.threshold, self.crude, self.learning = tree, threshold, crude, learning
        arcs = (tree.pieces["arc1"] - tree.pieces["arc0"])[tree.tasks["piece"]]
        self.cost = float(
            10 * (len(tree.pieces) + len(tree.tasks)) + 4 * arcs @ (tree.tasks["cut1"] - tree.tasks["cut0"])
        )

    def sample(self, key: int, size: int) -> Batch:
        pieces, tasks, out = len(self.tree.pieces), len(self.tree.tasks), np.empty(size)
        scratch = Scratch(
            new_stream(),
            lengths=np.zeros(pieces),
            hazards=np.zeros(pieces),
            blocked=np.zeros(pieces, np.int64),
            distances=np.zeros((2, self.tree.pieces["nodes"].max())),
            needs=np.zeros(tasks),
            ratios=np.zeros(tasks),
            active=np.zeros(tasks, bool),
        )
        hazards, active = (
            np.zeros((size * self.learning, pieces), np.float32),
            np.zeros((size * self.learning, tasks), bool),
        )
        sample_paths(self.tree, self.threshold, self.crude, key, scratch, hazards, active, out)
        return Batch(np.exp(out)[None], (out, hazards, active) if self.learning else None)


class _Product(Sampler):
    """Independent branches in parallel must all be long, so their probabilities multiply.

    Averaging each before multiplying adds their relative variances, where one joint weight would
    multiply them.
    """

    def __init__(self, branches: list[_PathSampler]) -> None:
        self.branches, self.cost = branches, sum(branch.cost for branch in branches)
        # With atoms, nearly all weights can be equal, and their spread then says too little.
        self.lumpy = any(b.tree.leaps.any() and len(b.tree.pieces) > 1 for b in branches)

    def sample(self, key: int, size: int) -> Batch:
        keys = np.random.default_rng(abs(key)).integers(2**63, size=len(self.branches)).tolist()
        return Batch(np.vstack([b.sample(k, size).values for b, k in zip(self.branches, keys, strict=True)]))

    def watched(self, tally: Tally) -> list[Estimate]:
        parts = [tally.average(k) for k in range(len(self.branches))]
        parts = [part for part in parts if part.value != 1] or parts[:1]
        worst, value = (
            min(parts, key=lambda part: part.effective_samples),
            math.prod(part.value for part in parts),
        )
        if worst.value and value < 1e-300:
            raise InputError("the probability is below 1e-300, beyond floating point")
        error = value * math.hypot(*(part.rel_error for part in parts))
        if self.lumpy and value:
            error = math.hypot(error, value * _UNSEEN / worst.samples)
        return [
            replace(worst, value=value, std_error=error)._warned(
                *(w for part in parts for w in part.warnings)
            )
        ]


def _refit(tree: Tree, first: Tree, twistable: Array, weights: Array, hazards: Array, active: Array) -> Tree:
    """A cross-entropy step for the cuts' chances, and the twists and leaps of unconditioned edges."""
    size, used = effective(weights), weights @ active
    owner = np.repeat(np.arange(len(tree.tasks)), tree.tasks["cut1"] - tree.tasks["cut0"])
    cuts = np.bincount(owner)[owner]
    evidence = size * used[tree.cuts["task0"]] + 25 * cuts * tree.chances
    evidence /= np.bincount(owner, evidence)[owner]
    free, leaps = np.ones(hazards.shape, np.float32), tree.leaps.copy()
    for t in np.flatnonzero((twistable | (leaps > 0))[tree.tasks["piece"]] & (used > 0)):
        free[:, tree.tasks["piece"][t]] *= ~active[:, t]
    for p in np.flatnonzero(leaps):
        odds = leaps[p] * tree.leap_rates[p] / ((1 - leaps[p]) * tree.rates[p])
        leapt = special.expit(math.log(odds) + (tree.rates[p] - tree.leap_rates[p]) * hazards[:, p])
        seen = size * weights * free[:, p]
        leaps[p] = np.clip((seen @ leapt + leaps[p]) / (seen.sum() + 1), first.leaps[p], _MOST_LEAP)
        free[:, p] *= 1 - leapt
    share, rates = weights @ free, np.ones(len(tree.rates))
    means = weights @ (hazards * free) / np.maximum(share, 1e-12)
    for p in np.flatnonzero(twistable & (share * size > 5)):
        excess = significant(means[p] - 1, 0.6 / math.sqrt(share[p] * size), tree.rates[p] != 1)
        rates[p] = 1 / (1 + max(excess, 0))
    return tree._replace(chances=0.9 * evidence + 0.1 * first.chances, rates=rates, leaps=leaps)


def _tuned(root: Piece, ratings: Ratings, settings: Options) -> _PathSampler:
    tree, threshold = build_tree(root, ratings), ratings.threshold
    twistable = np.array(
        [p.kind == EDGE and p.law.family != "constant" and p.law.tail_index > 4 for p in _in_order(root)]
    )
    first, best, samples = tree, 0.0, 2048
    for step in range(20):
        if settings.pilot_spent:
            break
        pilot = run(_PathSampler(tree, threshold, learning=True), settings.pilot(step, samples))
        log_weights, hazards, active = map(np.concatenate, zip(*pilot.extras, strict=True))
        if not np.isfinite(log_weights).any():  # Bounded lengths: all of them must be longer than usual.
            tree = tree._replace(rates=np.where(twistable, 0.6 * tree.rates, 1))
            continue
        weights = np.exp(log_weights - log_weights.max())
        evenness = effective(weights) / samples
        tree = _refit(tree, first, twistable, tempered(weights, 100), hazards, active)
        if step and (evenness > 0.3 or 0.02 < evenness < 1.2 * best):
            break
        best = max(best, evenness)
        samples = (
            max(samples, min(2 * samples, 16_384, int(3e7 / (len(tree.tasks) + len(tree.pieces)))))
            if step > 1
            else samples
        )
    return _PathSampler(tree, threshold)


def _branches(root: Piece, threshold: float) -> list[Piece]:
    """The parts of the graph that run in parallel and can be short. Single edges stay together."""
    parts = [
        part for part in (root.children if root.kind == PARALLEL else ()) if _extreme(part, 0) <= threshold
    ]
    edges = tuple(part for part in parts if part.kind == EDGE)
    return [part for part in parts if part.kind != EDGE] + [Piece(PARALLEL, edges)] * bool(edges) or [root]


def _extreme(piece: Piece, end: int) -> float:
    """The shortest path with every edge at the low (0) or high (1) end of its range."""
    if piece.kind == EDGE:
        return piece.law.support()[end]
    lengths = [_extreme(child, end) for child in piece.children]
    if piece.kind in (SERIES, PARALLEL):
        return sum(lengths) if piece.kind == SERIES else min(lengths)
    core = nx.MultiDiGraph((u, v, {"weight": lengths[k]}) for u, v, k in piece.arcs)
    return float(nx.dijkstra_path_length(core, 0, 1))


def _in_order(root: Piece) -> list[Piece]:
    pieces = [root]
    for piece in pieces:
        pieces += piece.children
    return pieces


def shortest_path_tail(
    graph: nx.Graph,
    source: Hashable,
    target: Hashable,
    threshold: float,
    *,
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
    """Estimate the probability that the shortest path from source to target is longer than the threshold.

    Parameters
    ----------
    graph
        Each edge's attribute ``length`` is a distribution that is never negative, or a plain number.
        The graph may be directed and may have parallel edges.
    source, target
        Two of its nodes.
    threshold
        A path of just this length does not count.
    method
        "auto" steers the lengths towards the likeliest cuts. "crude" is plain sampling.
    samples, rel_error, max_samples, max_seconds, rng, workers, executor, progress
        The options that every estimator shares.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If a node is missing, or an edge has no valid length.

    See Also
    --------
    cheapest_cuts

    References
    ----------
    Chan and Kroese (2009), sections 3 and 4, whose bridge estimators this generalises.

    Examples
    --------
    >>> import netrisk as nr
    >>> found = nr.shortest_path_tail(nr.bridge(nr.Weibull(0.2)), "source", "target", 5e4, rng=1)
    >>> f"{found.value:.1e}"
    '5.5e-08'
    """
    settings = options(
        samples, rel_error, max_samples, rng, workers, executor, max_seconds=max_seconds, progress=progress
    )
    threshold, crude = (
        checks.number("threshold", threshold),
        checks.choice("method", method, ("auto", "crude")) == "crude",
    )
    root = decompose(graph, source, target)
    if root is None:
        return exact(1, f"no path leads from {source!r} to {target!r}")
    if any(piece.kind == EDGE and piece.law.has_atoms for piece in _in_order(root)):
        threshold += _TIE * abs(threshold)
    if threshold >= (longest := _extreme(root, 1)):
        return exact(0, f"the shortest path is at most {longest:g}")
    shortest = _extreme(root, 0)
    if threshold < shortest or (threshold == shortest and root.kind == EDGE and not root.law.has_atoms):
        return exact(1, f"the shortest path is at least {shortest:g}")
    ratings = Ratings(threshold)
    if crude:
        samplers = [_PathSampler(build_tree(root, None), threshold, crude)]
    else:
        samplers = [
            _tuned(branch, ratings, settings.then(k)) for k, branch in enumerate(_branches(root, threshold))
        ]
    sampler = _Product(samplers)
    state = run(sampler, settings)
    estimate = state.label(sampler.watched(state.tally)[0], method)
    if (
        not crude
        and ratings.of(root).left_out > max(estimate.rel_error, 0.01)
        and estimate.value * estimate.samples < 10
    ):
        estimate = estimate._warned(
            "the graph has more cheap cuts than can be listed, so the estimate may be too low"
        )
    estimate = estimate._warned(*beyond_reach((piece.law for piece in _in_order(root)), estimate.value))
    return delivered(estimate, settings.seed)


@dataclass(frozen=True, repr=False)
class Cuts(Result):
    """Sets of edges that part the source from the target, likeliest first.

    Attributes
    ----------
    graph, source, target
        The problem that was asked.
    table
        A row for each cut. ``probability`` is the chance that all its edges are above the threshold.
    """

    graph: nx.Graph
    source: Hashable
    target: Hashable
    table: Table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the graph with its likeliest cuts."""
        return upward("plots.graphs").cuts(self, ax)

    def _parts(self) -> Iterable[object]:
        return [self.table]


def cheapest_cuts(
    graph: nx.Graph,
    source: Hashable,
    target: Hashable,
    threshold: float,
    *,
    max_cuts: int = 5,
    solver: Any = None,
) -> Cuts:
    """The cuts whose edges are likeliest to be all longer than the threshold.

    Parameters
    ----------
    graph, source, target, threshold
        As for ``shortest_path_tail``.
    max_cuts
        The most cuts to list.
    solver
        A PuLP solver. By default, HiGHS.

    Returns
    -------
    Cuts

    Raises
    ------
    InputError
        If no path leads from the source to the target, or they are one node.

    See Also
    --------
    shortest_path_tail

    Examples
    --------
    >>> import netrisk as nr
    >>> cuts = nr.cheapest_cuts(nr.bridge(nr.Lomax(1)), "source", "target", 9, max_cuts=2)
    >>> [round(row["probability"], 3) for row in cuts.table]
    [0.01, 0.01]
    """
    root, most = decompose(graph, source, target), checks.whole("max_cuts", max_cuts, least=1, most=1000)
    if root is None or source == target:
        raise InputError(f"there is nothing to cut between {source!r} and {target!r}")
    found = Ratings(checks.number("threshold", threshold), solver).cheapest(root, most)
    return Cuts(
        graph, source, target, table("edges probability", ((edges, math.exp(-cost)) for cost, edges in found))
    )
