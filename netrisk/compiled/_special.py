"""Special functions for compiled code: scipy's, some without branches or calls, and a beta quantile."""

import ctypes
import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import lesser, recast


def _from_scipy(name: str, arguments: int) -> Any:
    """Link to scipy's double-precision version by symbol, which unlike a pointer can be cached.

    Each takes one more argument than in Python, an int that must be 0.
    """
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    wanted = b"double (" + b"double, " * arguments + b"int "
    for exported, capsule in cython_special.__pyx_capi__.items():
        if exported.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and signature_of(
            capsule
        ).startswith(wanted):
            address = get_cython_function_address("scipy.special.cython_special", exported)
            binding.add_symbol(f"netrisk_{name}", address)
            return types.ExternalFunction(
                f"netrisk_{name}", types.float64(*[types.float64] * arguments, types.intc)
            )
    raise ImportError(f"this version of scipy does not export {name} to compiled code")


log_ndtr = _from_scipy("log_ndtr", 1)
ndtri_exp = _from_scipy("ndtri_exp", 1)
stdtr = _from_scipy("stdtr", 2)
stdtrit = _from_scipy("stdtrit", 2)
betaln = _from_scipy("betaln", 2)

_LN2 = 0.6931471805599453
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves a small number's nearest integer in the low bits.
_SQRT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TO_ONE = np.uint64(0x3FF0000000000000) - _SQRT_HALF
_MANTISSA = np.uint64(2**52 - 1)
_TWO_TO_52 = np.uint64(0x4330000000000000)


@inline
def fast_log(x: Any) -> Any:
    """The log of a positive normal number, or of a block of them, to about 5e-13."""
    shifted = recast(x) + _TO_ONE
    exponent = recast((shifted >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = recast((shifted & _MANTISSA) + _SQRT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)  # log(mantissa) = 2 atanh(s), with |s| < 0.172
    z = s * s
    z2 = z * z  # Estrin's scheme: the processor waits on the longest chain, not on the number of steps.
    series = (2.0 + z * (2 / 3)) + z2 * (
        (2 / 5 + z * (2 / 7)) + z2 * ((2 / 9 + z * (2 / 11)) + z2 * (2 / 13))
    )
    return exponent * _LN2 + s * series


@inline
def fast_exp(x: Any) -> Any:
    """exp(x) for x from -700 up, clipped at 660, to about 1e-11. It takes a number or a block."""
    x = lesser(x, 660.0)
    rounded = x * (1 / _LN2) + (_ROUNDER + 1023)
    r = x - (rounded - (_ROUNDER + 1023)) * _LN2
    r2 = r * r
    series = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    series = (1.0 + r) + r2 * ((1 / 2 + r * (1 / 6)) + r2 * ((1 / 24 + r * (1 / 120)) + r2 * series))
    return series * recast(recast(rounded) << np.uint64(52))


@inline
def ndtr(z: float) -> float:
    """The standard normal distribution function. Unlike scipy's functions above, it takes no extra 0."""
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


CENTRAL_DEPTH = 12.0
"""``central_score`` holds up to this depth, which leaves out 1.5e-6 of each tail."""

# A least-squares rational fit of the score over (2p - 1), in depth / CENTRAL_DEPTH, good to 4e-15.
_SCORE_ABOVE = (
    *(1.2533141373155, 5.257705137564045, 16.34739441790472, 35.876974784052564, 58.881695175141196),
    *(74.32322577201913, 70.69826981547385, 48.40587129559965, 22.37204654110503, 6.343542798769862),
)
_SCORE_BELOW = (
    *(1.0, 1.0534491009272242, 7.8572123381240795, 6.517679819549207, 19.552347299420852),
    *(11.487825125042717, 16.24928267694643, 5.504335133051198, 3.3985623083888346, 0.19616222639294253),
)


@inline
def _ninth_degree(c: Any, x: Any) -> Any:
    square = x * x
    upper = (c[4] + x * c[5]) + square * ((c[6] + x * c[7]) + square * (c[8] + x * c[9]))
    return (c[0] + x * c[1]) + square * ((c[2] + x * c[3]) + square * upper)


@inline
def central_score(p: Any, depth: Any) -> Any:
    """The normal quantile of p, a number or a block, given its depth -log(4 p (1 - p)).

    The choice of variable is from Giles (2011), "Approximating the erfinv function".
    """
    x = depth * (1 / CENTRAL_DEPTH)
    return (2.0 * p - 1.0) * _ninth_degree(_SCORE_ABOVE, x) / _ninth_degree(_SCORE_BELOW, x)


_FRACTION_TOLERANCE = 1e-12
_MOST_TERMS = 100_000  # The fraction needs about the cube root of the smaller shape.
_LAST_STEP = 5e-3  # The error after a step is about the fourth power of the step.
_MOST_STEPS = 100


@inline
def _beta_fraction(a: float, b: float, x: float) -> float:
    """I_x(a, b) over x^a (1 - x)^b / (a B(a, b)), by the continued fraction DLMF 8.17.22."""
    top_before, bottom_before = 1.0, 1.0
    top, bottom = 1.0, 1.0 - (a + b) * x / (a + 1)
    for m in range(1, _MOST_TERMS):
        middle = a + 2 * m
        shared = x / ((middle - 1) * middle * (middle + 1))
        even = m * (b - m) * (middle + 1) * shared
        odd = -(a + m) * (a + b + m) * (middle - 1) * shared
        top_before, bottom_before = top + even * top_before, bottom + even * bottom_before
        top, bottom = top_before + odd * top, bottom_before + odd * bottom
        if not abs(top * bottom_before - top_before * bottom) > _FRACTION_TOLERANCE * abs(
            top * bottom_before
        ):
            break
        if abs(bottom) < 1e-100:
            top, bottom = top * 1e100, bottom * 1e100
            top_before, bottom_before = top_before * 1e100, bottom_before * 1e100
    return top / bottom


@inline
def _first_beta_logit(a: float, b: float, z: float, low: float, high: float) -> float:
    """A start for the search, between its bounds. For shapes above 1 it is Abramowitz and Stegun 26.5.22."""
    if min(a, b) <= 1:
        return low - math.log1p(-math.exp(low)) if low < math.log((a + 1) / (a + b + 2)) else high
    left, right = 1 / (2 * a - 1), 1 / (2 * b - 1)
    mean, skew = 2 / (left + right), (z * z - 3) / 6
    half = z * math.sqrt(mean + skew) / mean + (right - left) * (skew + 5 / 6 - 2 / (3 * mean))
    return math.log(a / b) + 2 * half


@inner
def _beta_logit(a: float, b: float, z: float, p: float, log_p: float) -> float:
    """The y at which I_x(a, b) = p for x = 1 / (1 + e^-y). Here p is at most 1/2, and z is its normal score.

    log I is concave in y, and straight in the tail. Householder's third-order steps on it mostly
    need one or two evaluations. A step that leaves the bracket gives way to Newton's, or to halving.
    """
    log_beta = betaln(a, b, 0)
    low = (log_p + math.log(a) + log_beta) / a
    high = -(math.log1p(-p) + math.log(b) + log_beta) / b
    if low + math.log(1 + a + b) < -37:  # The first term of the series is exact in doubles.
        return low
    y = max(low, min(_first_beta_logit(a, b, z, low, high), high))
    for _ in range(_MOST_STEPS):
        odds = math.exp(-abs(y))
        larger = 1 / (1 + odds)
        x, rest = (larger, odds * larger) if y > 0 else (odds * larger, larger)
        log_density = (-b if y > 0 else a) * y - (a + b) * math.log1p(odds) - log_beta
        if x * (a + b + 2) < a + 1:
            slope = a / _beta_fraction(a, b, x)
            miss = log_density - math.log(slope) - log_p
        else:
            density = math.exp(log_density)
            below = max(1 - density * _beta_fraction(b, a, rest) / b, 1e-300)
            slope = density / below
            miss = math.log(below) - log_p
        if miss > 0:
            high = y
        else:
            low = y
        newton = -miss / slope
        bend = a * rest - b * x - slope
        twist = -(a + b) * x * rest - slope * bend
        step = newton * (1 + bend * newton / 2) / (1 + newton * (bend + (bend**2 + twist) * newton / 6))
        if abs(newton) * (1 + abs(bend) + math.sqrt(abs(twist))) < _LAST_STEP:
            return y + step
        if low < y + step < high:
            y += step
        elif low < y + newton < high:
            y += newton
        elif high - low > 1e-13 * abs(y):
            y = (low + high) / 2
        else:
            break
    return y


@inner
def beta_at_score(a: float, b: float, z: float) -> float:
    """The quantile of Beta(a, b) at the normal score z, in either tail.

    For shapes from 1e-3 to 1e4 it is good to 1e-8 of its size. Beyond them, ``betaln`` loses digits.
    """
    if math.isinf(z):
        return 1.0 if z > 0 else 0.0
    tail = ndtr(-abs(z))
    log_tail = math.log(tail) if tail > 1e-300 else log_ndtr(-abs(z), 0)
    y = -_beta_logit(b, a, -z, tail, log_tail) if z > 0 else _beta_logit(a, b, z, tail, log_tail)
    return 1 / (1 + math.exp(-y))


@inner
def betaincinv(a: float, b: float, p: float) -> float:
    """The quantile of Beta(a, b) at p. Near p = 1, ``beta_at_score`` keeps more digits."""
    return beta_at_score(a, b, ndtri_exp(np.log(p), 0))
