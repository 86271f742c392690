"""A market the size of a national one, to measure speed and memory."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from netrisk import Network
    from netrisk.models.loss_table import LossTable

INSURERS, REINSURERS, REGIONS, EVENTS = 1000, 50, 25, 100_000
EVENTS_A_YEAR = 10.0
TAIL_INDEX = 2.2
TOP_HAZARD = 24.0  # The table reaches events that are exceeded once in e^24 events.


def _table(names: list[str], sizes: np.ndarray, rng: np.random.Generator) -> "LossTable":
    """Lomax intensities, listed evenly in their hazard, so that the rarest events have tiny rates."""
    from netrisk.models.loss_table import LossTable

    hazards = rng.uniform(0, TOP_HAZARD, EVENTS)
    rates = np.exp(-hazards)
    members = INSURERS // REGIONS
    event, member = np.nonzero(rng.random((EVENTS, members)) < 0.75)
    company = rng.integers(REGIONS, size=EVENTS)[event] * members + member
    loss = 0.2 * np.expm1(hazards / TAIL_INDEX)[event] * sizes[company] * rng.lognormal(0, 0.5, len(event))
    return LossTable(
        companies=tuple(names),
        ids=np.arange(1, EVENTS + 1),
        starts=np.searchsorted(event, np.arange(EVENTS + 1)),
        company=company,
        loss=loss,
        rates=EVENTS_A_YEAR * rates / rates.sum(),
    )


def big_market(scale: float = 350.0) -> "Network":
    """1,000 insurers in 25 regions and 50 reinsurers, over four quarters in run-off.

    Each of a table's 100,000 events strikes about 30 insurers of one region. Each insurer has a tower of
    two layers with two reinsurers on each, and each reinsurer cedes a layer to the next two, in one spiral.
    ``scale`` multiplies every reserve and nothing else. At the default, any 10 insurers fail near 1e-6.
    """
    from netrisk import Network

    rng = np.random.default_rng(12)
    network = Network(4, periods_per_year=4, after_failure="run-off", allocation="gross")
    insurers = [f"I{i + 1}" for i in range(INSURERS)]
    reinsurers = [f"R{s + 1}" for s in range(REINSURERS)]
    sizes = rng.lognormal(4, 0.7, INSURERS)
    for name, size in zip(insurers, sizes, strict=True):
        network.add_insurer(name, reserve=scale * size * rng.uniform(0.8, 1.2), premium=0.04 * size)
    for name in reinsurers:
        network.add_reinsurer(name, reserve=scale * rng.uniform(300, 900), recovery=0.4)
    network.add_peril("wind", table=_table(insurers, sizes, rng))

    def cede(cedent: str, panel: list[str], layer: str, deductible: float, limit: float) -> None:
        terms = {
            "basis": "event",
            "layer": layer,
            "deductible": deductible,
            "limit": limit,
            "reinstatements": 1,
        }
        terms |= {"price": 0.005 * limit, "reinstatement_premium": 0.005 * limit}
        for reinsurer, share in zip(panel, (0.6, 0.35), strict=True):
            network.add_treaty(cedent, reinsurer, share=share, **terms)

    for name, size in zip(insurers, sizes, strict=True):
        cede(name, rng.choice(reinsurers, 2, replace=False).tolist(), "low", 0.25 * size, 2 * size)
        cede(name, rng.choice(reinsurers, 2, replace=False).tolist(), "high", 2.25 * size, 6 * size)
    for s, name in enumerate(reinsurers):
        cede(name, [reinsurers[(s + ahead) % REINSURERS] for ahead in (1, 2)], "retro", 150.0, 1500.0)
    return network
