"""Counter-based random numbers (SplitMix64) for compiled code.

A stream is an array whose first word is its position. The n-th number is a pure function of the
position, so blocks of them vectorise, and any sample can be drawn again from its key and index.
"""

import math
from typing import Any

import numpy as np

from netrisk.compiled._jit import inline, inner
from netrisk.compiled._lanes import LANES, lane_numbers, load, recast, store
from netrisk.compiled._special import fast_log
from netrisk.models.checks import Array

_STEP = np.uint64(0x9E3779B97F4A7C15)
_BLOCK_STEP = np.uint64(int(_STEP) * LANES % 2**64)
_BRANCH = np.uint64(0xD1B54A32D192ED03)


def new_stream() -> Array:
    return np.zeros(16, dtype=np.uint64)  # The padding keeps other threads off its cache line.


@inline
def _mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _unit(position: Any) -> Any:
    bits = (_mix(position) >> np.uint64(12)) | np.uint64(0x3FF0000000000000)
    return recast(bits) - (1 - 2.0**-53)


@inline
def branch(key: int, index: int) -> int:
    """The key of the index-th independent stream under ``key``."""
    return int(np.int64(_mix(np.uint64(key) + np.uint64(index + 1) * _BRANCH)))


@inline
def seek(stream: Array, key: int, index: int) -> None:
    stream[0] = np.uint64(branch(key, index))


@inline
def uniform(stream: Array) -> float:
    """A uniform number strictly between 0 and 1."""
    stream[0] += _STEP
    return _unit(stream[0])


@inline
def exponential(stream: Array) -> float:
    return -fast_log(uniform(stream))


@inline
def below(stream: Array, n: int) -> int:
    return min(int(uniform(stream) * n), n - 1)


@inline
def hazard_between(stream: Array, low: float, high: float) -> float:
    """A unit exponential conditioned on lying between low and high."""
    return low - math.log1p(uniform(stream) * math.expm1(low - high))


@inner
def pick(stream: Array, cumulative: Array) -> int:
    """An index with probability in proportion to its step in ``cumulative``."""
    u = uniform(stream) * cumulative[-1]
    low, high = 0, cumulative.size - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > u:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def fill_uniforms(stream: Array, out: Array, start: int, stop: int) -> None:
    """Fill from ``start`` to ``stop`` and on to the end of the last block, for which ``out`` needs room."""
    position = stream[0]
    for k in range(start, stop, LANES):
        store(out, k, _unit(lane_numbers() * _STEP + position))
        position += _BLOCK_STEP
    stream[0] = position


@inline
def fill_exponentials(stream: Array, out: Array, start: int, stop: int, scale: float) -> None:
    """Like ``fill_uniforms``. Two short loops overlap in the processor better than one long one."""
    fill_uniforms(stream, out, start, stop)
    for k in range(start, stop, LANES):
        store(out, k, fast_log(load(out, k)) * -scale)
