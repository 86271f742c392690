"""A year's total of heavy-tailed claims: its tail, its risk measures, and which method suits it."""

import netrisk as nr

claim, count = nr.Lomax(alpha=1.8, scale=100), nr.Poisson(20)

print("P(total > 10 million)     ", nr.sum_tail(claim, 1e7, count=count, rng=1))
print("99.5% value at risk       ", nr.sum_value_at_risk(claim, 0.995, count=count, rng=1))
print("99.5% expected shortfall  ", nr.sum_expected_shortfall(claim, 0.995, count=count, rng=1))

methods = ["auto", "asmussen-kroese", "two-point-ce", "hazard-twisting", "hfsr", "crude"]
comparison = nr.compare_sum_methods([claim] * 4, 1e6, methods=methods, seconds=0.1, rng=1)
print(comparison.table.column("method"))
comparison.plot().savefig("methods.png")
