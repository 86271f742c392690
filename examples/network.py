"""The main job on the invented market: a default probability, why it happens, and a cascade."""

from pathlib import Path

import netrisk as nr

market = nr.load(Path(__file__).with_name("market.toml"))
target = ["Alder", "Birch"]

print(nr.default_risk(market, target, rel_error=0.03, rng=1))
print(nr.asymptotics(market, target))

cascade = nr.run_scenario(
    market, [nr.FactorShock("quake", 11_000, period=1), nr.FactorShock("storm", 7_000, period=8)]
)
print(cascade)
cascade.plot().savefig("cascade.png")
