"""The upper tail of a weighted sum of independent Student t variables, by Fourier inversion."""

import math

from netrisk.compiled._jit import inline, kernel
from netrisk.models.checks import Array

LOG_LOW, LOG_STEP = -45.0, 0.01


@inline
def _log_characteristic(spline: Array, log_t: float) -> float:
    """``spline`` holds cubics, highest power first, on equal steps of log t."""
    place = min(max((log_t - LOG_LOW) / LOG_STEP, 0.0), spline.shape[0] - 1e-9)
    cubic, x = spline[int(place)], (place - int(place)) * LOG_STEP
    return ((cubic[0] * x + cubic[1]) * x + cubic[2]) * x + cubic[3]


@kernel
def sum_tails(
    splines: Array, log_weights: Array, log_levels: Array, log_nodes: Array, coefficients: Array, out: Array
) -> None:
    """P(sum > x) = the integral of (1 - phi(u / x)) sin(u) / (pi u).

    The last weight has the second spline.
    """
    for k in range(out.size):
        out[k] = 0.0
        for node, coefficient in enumerate(coefficients):
            total = 0.0
            for j, log_weight in enumerate(log_weights[k]):
                total += _log_characteristic(
                    splines[int(j == log_weights.shape[1] - 1)], log_weight + log_nodes[node] - log_levels[k]
                )
            out[k] -= coefficient * math.expm1(total)
