"""The compiled toolkit: numba decorators (``_jit``), vector lanes (``_lanes``) and ``_special`` functions."""
