"""Special functions for compiled code: scipy's, and a log and exp without branches or calls."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from netrisk.compiled._jit import inline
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
