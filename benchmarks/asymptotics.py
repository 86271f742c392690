"""The leading term of ``asymptotics`` over the true probability, as the reserves grow.

python -m benchmarks.asymptotics [stars] [independent] [markets]
"""

import itertools
import math

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed
from benchmarks.problems import lattice
from benchmarks.problems.laws import Law
from tests import reference

CLAIMS, POINTS = 3.0, (1024, 2048, 4096)
COMPANIES = ((1.5, 60.0), (2.0, 40.0), (2.0, 25.0), (2.5, 30.0), (2.0, 50.0))  # Tail index and reserve.


def stars() -> None:
    """The truths are the reference values, at the thesis's three sizes of each star."""
    rows = []
    for star, group in itertools.groupby(reference.NETWORKS, lambda name: name.rsplit("-b", 1)[0]):
        ratios, seconds = [], 0.0
        for name in group if star.startswith("star") else ():
            row = reference.NETWORKS[name]
            found = nr.asymptotics(reference.network(name), row["target"])
            term, seconds = timed(lambda found=found: found.approximation)
            ratios.append(f"{term / row['probability']:.3f}")
        if ratios:
            rows.append((star, ", ".join(ratios), seconds))
    show("The thesis's stars", "star|ratios, with b growing tenfold|seconds", rows)


def _ruin(index: float, reserve: float) -> float:
    law, found = Law({"family": "lomax", "alpha": index, "scale": 1.0}), []
    for n in POINTS:
        total = lattice.compound(CLAIMS, lattice.discretised(law.from_hazard, reserve / (n - 2.5), n))
        found.append(lattice.tail(total, np.array([n - 2.5]))[0])
    return lattice.extrapolated(np.array(found))[0]


def independent() -> None:
    """The truth is a Poisson-binomial tail of lattice convolutions."""
    scales, net = (1, 10, 100, 1000), nr.Network(1)
    for k, (index, reserve) in enumerate(COMPANIES):
        net.add_insurer(f"I{k}", reserve=reserve, claims_per_period=CLAIMS, severity=nr.Lomax(index))
    counts = {}
    for scale in scales:
        counts[scale] = np.ones(1)
        for chance in (_ruin(index, scale * reserve) for index, reserve in COMPANIES):
            counts[scale] = np.convolve(counts[scale], [1 - chance, chance])
    rows = []
    for needed in range(1, len(COMPANIES) + 1):
        terms = [nr.asymptotics(net.scaled(b), net.insurers, at_least=needed).approximation for b in scales]
        rows.append(
            (needed, *(term / counts[b][needed:].sum() for b, term in zip(scales, terms, strict=True)))
        )
    show("Five independent insurers", "at least|" + "|".join(f"b = {b}" for b in scales), rows)


def markets() -> None:
    """The reference markets that have a term, against importance sampling to 1%."""
    scales, rows = (1, 1e3, 1e6, 1e9), []
    for name, row in reference.DEFAULT_ROWS.items():
        if name.startswith("star") or "ratio" in row:
            continue
        net, goal = (
            nr.Network.from_dict(row["model"]),
            {"target": row["target"], "at_least": row.get("at_least")},
        )
        found = nr.asymptotics(net, **goal)
        if found.approximation is not None:
            far = nr.asymptotics(net.scaled(scales[-1]), **goal).approximation
            terms = [math.exp(math.log(far) + found.exponent * math.log(scales[-1] / b)) for b in scales]
            curve = nr.default_curve(net, scales=scales, **goal, rel_error=0.01, rng=1, workers=1)
            rows.append((name, *(x / p.value for x, p in zip(terms, curve.probabilities, strict=True))))
    show("Spirals, towers and rated reinsurers", "market|" + "|".join(f"b = {b:g}" for b in scales), rows)


if __name__ == "__main__":
    main(stars, independent, markets)
