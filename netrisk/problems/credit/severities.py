"""Laws of loss given default, cut into the bins by which the compiled draw steers them."""

import numpy as np

from netrisk.compiled._lanes import LANES
from netrisk.models.checks import Array
from netrisk.models.distributions import Constant, Distribution, pack
from netrisk.problems.credit._defaults import TILT_STEP, Severities

_TAILS = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.12, 0.06, 0.025, 0.008, 2e-3, 3e-4, 2e-5])
_SIZES = 24  # So many evenly spaced losses are tried as edges, which finds a rare loss far above the rest.
_DEEPEST = 50.0  # The last bin starts below this hazard.
_INSIDE = 1e-9  # A bin is read so far inside its edges, where rounding cannot reach the next atom.
_POINTS = (np.arange(32) + 0.5) / 32
_TILTS = np.expm1(TILT_STEP * np.arange(300))


def _edges(law: Distribution) -> Array:
    """The hazards at the edges of one block of bins, each narrow in its loss or in its odds.

    It starts with too many edges, and drops the one that is least missed until a block is left.
    """
    usual = -np.log(_TAILS)
    losses = np.r_[law.from_hazard(usual), np.linspace(*law.support(), _SIZES)]
    edges = np.sort(np.r_[0, usual, law.hazard_below(losses), law.hazard(losses)])
    edges = edges[edges < _DEEPEST]
    edges = np.r_[edges[np.diff(edges, prepend=-1) > 3 * _INSIDE], np.inf]
    above, below = law.from_hazard(edges + _INSIDE), law.from_hazard(np.maximum(edges - _INSIDE, 0))
    depths = np.log1p(np.minimum(edges, _DEEPEST))
    kept = np.arange(len(edges))

    def roughness(starts: Array, stops: Array) -> Array:
        return (below[stops] - above[starts]) * (depths[stops] - depths[starts])

    while len(kept) > LANES + 1:
        apart = roughness(kept[:-1], kept[1:])
        missed = roughness(kept[:-2], kept[2:]) - apart[:-1] - apart[1:]
        kept = np.delete(kept, 1 + missed.argmin())
    return edges[kept]


def _tilted(masses: Array, means: Array) -> Array:
    """[tilt, 3]: the cumulant of the binned loss, and its first two moments under the tilt."""
    weights = masses * np.exp(np.maximum(np.outer(_TILTS, means - means[-1]), -600))
    totals = weights.sum(axis=1)
    cumulants = _TILTS * means[-1] + np.log(totals / totals[0])
    return np.column_stack([cumulants, weights @ means / totals, weights @ means**2 / totals])


def binned(laws: list[Distribution]) -> Severities:
    """The laws as the compiled draw reads them."""
    laws = laws or [Constant(1.0)]  # The compiled code needs one row, even if it never reads it.
    edges = np.array([_edges(law) for law in laws])
    shares = -np.expm1(-np.diff(edges))
    masses = np.exp(-edges[:, :-1]) * shares
    points = edges[:, :-1, None] - np.log1p(-shares[..., None] * _POINTS)
    means = np.array([law.from_hazard(own).mean(axis=1) for law, own in zip(laws, points, strict=True)])
    uppers = np.array([law.from_hazard(own[1:] - _INSIDE) for law, own in zip(laws, edges, strict=True)])
    tilted = np.array([_tilted(*own) for own in zip(masses, means, strict=True)])
    return Severities(pack(laws), edges, masses, means, uppers, tilted)
