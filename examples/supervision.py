"""A supervisor's questions on an invented market: what a stress does, who is systemic, and the fund."""

from pathlib import Path

import netrisk as nr

market = nr.load(Path(__file__).with_name("supervision.toml"))

stresses = nr.stress_test(market)
print(stresses)
stresses.plot().savefig("stresses.png")
stresses.worst.plot().savefig("stress.png")
stresses.worst.plot_solvency().savefig("solvency.png")
stresses.worst.plot_spirals().savefig("spirals.png")

given_storm = nr.default_risk(market, "Cedar", given="storm", rel_error=0.05, rng=1)
print(f"Given the storm, Cedar fails with the probability {given_storm.probability}")

importance = nr.systemic_importance(market, rel_error=0.05, rng=1)
print(importance)
print(importance.links.head(5))
importance.plot().savefig("importance.png")
importance.plot_matrix().savefig("causes.png")

deficit = nr.market_deficit(market, 0.998, rel_error=0.05, rng=1)
print(deficit)
deficit.plot().savefig("fund.png")
