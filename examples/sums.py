"""A year's total of claims: its tail, its risk measures, and which sampler suits it."""

import netrisk as nr

claim = nr.Lomax(alpha=1.8, scale=100)
large = nr.Compound(claim, nr.Poisson(20))
small = nr.Compound(nr.Limited(nr.Lognormal(2, 1.2), limit=250), nr.NegativeBinomial(400, 25))
year = [large, small, -10_000]  # less the premium

tail = nr.sum_tail(year, 1e7, second_opinion=True, rng=1)
print("P(loss > 10 million)      ", tail, "by", tail.method)
print("  second opinion          ", tail.second_opinion)
print("99.5% value at risk       ", nr.sum_value_at_risk(year, 0.995))
print("99.5% expected shortfall  ", nr.sum_expected_shortfall(year, 0.995))

methods = ["auto", "asmussen-kroese", "two-point-ce", "hazard-twisting", "hfsr", "crude"]
comparison = nr.compare_sum_methods([claim] * 4, 1e6, methods=methods, seconds=0.1, rng=1)
print(comparison.table.column("method"))
comparison.plot().savefig("methods.png")
