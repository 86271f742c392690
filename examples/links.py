"""How much do the answers depend on links that nobody has published?"""

from itertools import count
from pathlib import Path

import netrisk as nr

here = Path(__file__).parent
market = nr.load(here / "links.toml")
links = nr.UnknownLinks(
    market, here / "links-totals.csv", known={("Alder", "Atlas Re"): 12}, outside="Overseas Re"
)
print(links)
seeds = count(1)


def two_fail(network: nr.Network) -> dict[str, nr.Estimate]:
    risk = nr.default_risk(network, market.insurers, at_least=2, rel_error=0.02, rng=next(seeds))
    return {"chance that two insurers fail": risk.probability}


spread = links.spread(two_fail, networks=5, rng=1)
print(spread)
spread.plot().savefig("spread.png")

worst = links.worst_case("storm")
print(worst)
worst.plot().savefig("worst_links.png")
