"""How long can the shortest path across a grid be, and which edges make it so?"""

import networkx as nx

import netrisk as nr

grid = nx.grid_2d_graph(3, 4)
nx.set_edge_attributes(grid, nr.Weibull(0.4), "length")
ends = (0, 0), (2, 3)

print(nr.shortest_path_tail(grid, *ends, 300, rng=1))
cuts = nr.cheapest_cuts(grid, *ends, 300)
print(cuts)
cuts.plot().savefig("cuts.png")
