"""The compiled toolkit.

_jit      The numba decorators, and their cache.
_linking  Functions that are compiled once, and tuples passed by address.
_lanes    Blocks of 16 numbers.
_special  Special functions.
"""
