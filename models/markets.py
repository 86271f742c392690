"""Invented markets for tests, teaching and benchmarks."""

from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.distributions import Lomax
from netrisk.models.network import Network


def _round(amount: float) -> float:
    return float(f"{amount:.3g}")


def random_market(
    insurers: int = 100, reinsurers: int = 10, factors: int = 4, *, capital: float = 1.0, rng: Any = None
) -> Network:
    """An invented market with a core and a periphery, over twelve months.

    Sizes are lognormal. Each insurer loads on its home region's factor, and the large ones on a
    second. It places an excess of loss with two to four reinsurers, chosen in proportion to their
    size. The largest fifth of the reinsurers form a core that retrocedes in a ring, and the others
    retrocede into it. Insurers are named I1, I2, ... and reinsurers R1, R2, ..., largest first.

    Parameters
    ----------
    insurers, reinsurers, factors
        How many of each: at most 100,000, 2,000 and 1,000.
    capital
        Scales every reserve. At 1, an insurer fails once in thousands of years, or less often.
    rng
        A seed or a generator.

    Returns
    -------
    Network
        The market.

    Raises
    ------
    InputError
        If a number is out of range.

    Examples
    --------
    >>> len(random_market(20, 4, 2, rng=1).insurers)
    20
    """
    insurers = checks.whole("insurers", insurers, least=1, most=100_000)
    reinsurers = checks.whole("reinsurers", reinsurers, least=1, most=2_000)
    factors = checks.whole("factors", factors, least=1, most=1_000)
    capital, rng = checks.number("capital", capital, above=0), np.random.default_rng(rng)
    network = Network(12)
    regions = [f"region {h + 1}" for h in range(factors)]
    for region in regions:
        network.add_factor(region, Lomax(round(rng.uniform(2.1, 2.9), 2), 100))
    sizes = -np.sort(-rng.lognormal(0, 1, insurers))
    weights = -np.sort(-rng.lognormal(0, 0.9, reinsurers))
    treaties, business, ceded = [], np.zeros(reinsurers), np.zeros(reinsurers)
    for i, size in enumerate(sizes):
        frequency, scale, alpha = (
            _round(2 * size**0.5),
            _round(100 * size**0.5),
            round(rng.uniform(2.2, 3.4), 2),
        )
        exposed = rng.choice(factors, min(factors, 1 + (size > 2)), replace=False)
        loadings = {regions[h]: _round(rng.uniform(0.1, 0.5) * size**0.5) for h in exposed}
        mean = scale / (alpha - 1) + sum(g * network.factors[name].mean() for name, g in loadings.items())
        network.add_insurer(
            f"I{i + 1}",
            reserve=_round(capital * 4000 * size**0.75 * rng.lognormal(0, 0.3)),
            premium=_round(1.1 * frequency * mean),
            claims_per_period=frequency,
            severity=Lomax(alpha, scale),
            loadings=loadings,
        )
        panel = rng.choice(
            reinsurers, min(reinsurers, rng.integers(2, 5)), replace=False, p=weights / weights.sum()
        )
        shares = 0.05 * (
            1 + rng.multinomial(rng.integers(17, 21) - len(panel), np.full(len(panel), 1 / len(panel)))
        )
        treaties += [
            (i, s, round(share, 2), _round(4 * scale)) for s, share in zip(panel, shares, strict=True)
        ]
        business[panel] += shares * size
        ceded[panel] += shares * 0.12 * frequency * mean
    for s in range(reinsurers):
        reserve = capital * 4000 * (1 + business[s]) ** 0.75 * rng.lognormal(0, 0.2)
        network.add_reinsurer(f"R{s + 1}", reserve=_round(reserve), premium=_round(ceded[s]))
    for i, s, share, deductible in treaties:
        network.add_treaty(f"I{i + 1}", f"R{s + 1}", share=share, deductible=deductible)
    core = min(reinsurers, max(2, reinsurers // 5))
    for s in range(reinsurers * (reinsurers > 1)):
        for t in {(s + 1) % core if s < core else int(rng.integers(core)), int(rng.integers(core))} - {s}:
            network.add_retrocession(f"R{s + 1}", f"R{t + 1}", share=round(rng.uniform(0.08, 0.25), 2))
    return network
