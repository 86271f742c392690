"""Overflow in a Jackson network of three stations, by sampling and by an exact solve."""

import netrisk as nr

desk = nr.JacksonNetwork(
    arrival=[1.0, 0, 0],
    service=[3.0, 1.6, 1.5],
    routing=[[0, 0.6, 0.3], [0.2, 0, 0.3], [0, 0, 0]],
    names=["intake", "assessment", "payment"],
)
print("Bottleneck:", *desk.bottlenecks())
for method in ("auto", "exact"):
    print(method, nr.overflow_probability(desk, 25, method=method, rng=1))

desk.plot().savefig("stations.png")
curve = nr.tail_curve(lambda level: nr.overflow_probability(desk, level, rng=1), [10, 20, 30, 40])
curve.plot().savefig("overflow.png")
