"""An invented insurer's year: its losses, where its worst years come from, and what its panel costs."""

from pathlib import Path

import netrisk as nr

network = nr.load(Path(__file__).with_name("insurer.toml"))

year = nr.loss_distribution(network, "Alder", level=0.995, rng=1)
print(year)
print(year.return_periods([10, 200, 1000]))
print(year.contributions)
print(year.treaties)
print("Net loss at 1 in a million:", year.net.value_at_risk(1 - 1e-6))
year.plot().savefig("return_periods.png")
year.plot_contributions().savefig("contributions.png")

panel = nr.panel_risk(network, "Alder", rng=1)
print(panel)
panel.plot().savefig("panel.png")
