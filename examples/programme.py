"""An invented insurer buys a second catastrophe layer. The cheapest offer comes from a weak reinsurer."""

from pathlib import Path

import netrisk as nr

network = nr.load(Path(__file__).with_name("insurer.toml"))

layer = {"layer": "cat 2", "basis": "event", "deductible": 150, "limit": 250, "reinstatements": 1}
atlas = layer | {"reinsurer": "Atlas", "share": 0.6, "price": 7}
boreal = layer | {"reinsurer": "Boreal", "share": 0.8, "price": 5}
crest = layer | {"reinsurer": "Crest", "share": 0.4, "price": 7.5}
top = {"reinsurer": "Atlas", "layer": "cat 3", "basis": "event", "deductible": 400, "limit": 600, "price": 9}

design = nr.design_programme(network, "Alder", [atlas, boreal, crest, top], cost_of_capital=0.06, rng=1)
print(design)
print(design.frontier)
design.plot().savefig("frontier.png")

programmes = {"as it is": [], "cheap": [boreal], "strong": [atlas, crest]}
comparison = nr.compare_programmes(network, "Alder", programmes, rng=1)
print(comparison)
comparison.plot().savefig("programmes.png")
