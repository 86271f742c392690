"""The tail of the shortest path through a graph with random lengths.

tail       The public functions.
structure  A graph as pieces in series, in parallel, and cores.
tree       The cuts of each piece, as arrays.
_paths     The compiled sampler.
"""
