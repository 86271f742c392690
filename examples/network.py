"""The main job on an invented market: the chance that several insurers fail, and how it happens."""

from pathlib import Path

import netrisk as nr

market = nr.load(Path(__file__).with_name("europe.toml"))

risk = nr.default_risk(market, list(market.insurers), at_least=5, rel_error=0.03, rng=1)
print(risk)
print(f"Five or more insurers fail: {risk.probability.odds(market)}.")

cascade = nr.run_scenario(market, [nr.EventShock("windstorm", return_period=1000)])
print(cascade)
cascade.plot().savefig("cascade.png")
market.plot().savefig("network.png")
