"""The three rate problems: how many jumps, and of what size, does an event take?"""

import netrisk as nr

path = nr.corridor_path(lower=[[0, -1], [0.6, 2], [1, -1]], upper=[[0, 0.5], [0.6, 3.2], [1, 0.5]])
print(f"{path.up} jumps up and {path.down} down")
path.plot().savefig("corridor.png")

print(nr.weibull_capped_rate(level=2.25, cap=1, shape=0.5))
print(nr.many_server_rate(servers=2, arrival_rate=1.49, shape=0.1, horizon=2))
