"""One company's year: speed on a tower, the coverage of error bars, and the cost of designing a programme.

The peer needs the extra ``benchmark``.
"""

import importlib.util
from collections.abc import Callable

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed
from benchmarks.year_problems import PROBLEMS, TOWER_VALUE_AT_RISK, tower

LEVEL = 0.995
SEEDS = 600  # For the tower's squared error.
_BATCH = 20_000  # Years. With so few, numpy's arrays stay in the cache.


def _numpy_years(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    counts = rng.poisson(10, _BATCH)
    years = np.repeat(np.arange(_BATCH), counts)
    claims = 1e6 * np.expm1(rng.standard_exponential(len(years)) / 2.5)
    gross = np.bincount(years, claims, _BATCH)
    first = np.bincount(years, np.clip(claims - 1e6, 0, 2e6), _BATCH)
    second = np.bincount(years, np.clip(claims - 3e6, 0, 1e7), _BATCH)
    return gross - np.minimum(first, 6e6) - np.minimum(second, 2e7)


def _plain_cost(years: Callable[[int], np.ndarray], seeds: range) -> tuple[float, float]:
    """The value at risk by plain sampling, and its squared relative error times its CPU seconds.

    The error is the quantile's in theory, with the density from the sample.
    """
    years(seeds.stop)
    net, seconds = timed(lambda: np.concatenate([years(seed) for seed in seeds]))
    low, value, high = np.quantile(net, [LEVEL - 0.001, LEVEL, LEVEL + 0.001])
    variance = LEVEL * (1 - LEVEL) / len(net) * ((high - low) / 0.002 / value) ** 2
    return value, variance * seconds


def speed() -> None:
    network, found, baseline = tower(), [], []

    def ours(seed: int) -> nr.Estimate:
        return nr.loss_distribution(network, "A", rel_error=0.001, rng=seed, workers=1).net.value_at_risk()

    ours(SEEDS)
    for seed in range(SEEDS):
        found.append(timed(lambda seed=seed: ours(seed)))
        if seed % 60 == 0:  # They take turns, so that a busy spell of the machine falls on both.
            baseline.append(_plain_cost(_numpy_years, range(100 * seed, 100 * seed + 100)))
    values, seconds = np.array([(each.value, time) for each, time in found]).T
    cost = np.mean((values / TOWER_VALUE_AT_RISK - 1) ** 2) * seconds.mean()
    rows = [("netrisk", values.mean(), cost), ("numpy", *np.mean(baseline, axis=0))]
    if importlib.util.find_spec("pal"):
        from benchmarks.year_peer import peer_years

        rows.append(("proteusllp-actuarial-library", *_plain_cost(peer_years, range(40))))
    columns = "tool|value at risk|CPU seconds to 0.1%|times netrisk's"
    show("The tower", columns, [(name, f"{at:,.0f}", each / 1e-6, each / cost) for name, at, each in rows])
    covered = np.mean([low <= TOWER_VALUE_AT_RISK <= high for low, high in (e.interval() for e, _ in found)])
    print(f"A run takes {seconds.mean():.3f} CPU seconds. {covered:.0%} of {SEEDS} intervals cover.")


def _figures(title: str, seeds: int, asked: list[tuple[str, float]], **options: float) -> None:
    """How often the intervals of some laws at some levels cover, from runs aimed at the net loss at 99.5%."""
    columns = [f"{law} {figure} {level:.10g}" for law, level in asked for figure in ("VaR", "ES")]
    rows, warned = [], 0
    for number, (name, problem) in enumerate(PROBLEMS.items()):
        network, covered = problem.network(), []
        truths = [(problem if law == "net" else problem.gross()).truth(level) for law, level in asked]
        for seed in range(1000 * number, 1000 * number + seeds):
            year = nr.loss_distribution(network, "A", LEVEL, rng=seed, workers=1, **options)
            laws = [(getattr(year, law), level) for law, level in asked]
            found = [each for law, at in laws for each in (law.value_at_risk(at), law.expected_shortfall(at))]
            lows, highs = np.array([each.interval() for each in found]).T
            covered.append((lows <= np.ravel(truths)) & (np.ravel(truths) <= highs))
            warned += sum(bool(each.warnings) for each in found)
        rows.append([name, *100 * np.mean(covered, axis=0)])
    rows.append(["all", *np.mean([row[1:] for row in rows], axis=0)])
    show(f"{title}: % of {seeds} intervals that cover", "|".join(["problem", *columns]), rows)
    print(f"{warned} of the estimates had a warning.")


def coverage() -> None:
    _figures("At the defaults", 50, [("net", LEVEL), ("gross", LEVEL)])


def precise() -> None:
    _figures("With rel_error=0.002", 20, [("net", LEVEL)], rel_error=0.002)


def levels() -> None:
    _figures("Other levels", 10, [("net", 0.5), ("net", 1 - 1e-6)])


def _market(weak: bool) -> tuple[nr.Network, list[dict[str, object]]]:
    """Five reinsurers each quote for five layers on claims and five on events."""
    network = nr.Network(horizon=4, periods_per_year=4, allocation="gross", after_failure="run-off")
    network.add_insurer("A", reserve=300, claims_per_period=2, severity=nr.Lomax(2.2, 6))
    names = [f"Re {k}" for k in range(5)]
    for k, name in enumerate(names):
        network.add_reinsurer(
            name, reserve=150 * (k + 1) if weak else 1e7, default_probability=0.002 * (5 - k)
        )
    shares = {"A": 0.08} | dict.fromkeys(names if weak else [], 0.03)
    network.add_peril("wind", events_per_period=0.4, severity=nr.Lomax(2.4, 300), shares=shares)
    offers, rng = [], np.random.default_rng(1)
    for basis, scale, index, rate in (("risk", 6, 2.2, 8), ("event", 24, 2.4, 1.6)):
        for low in scale * 2.0 ** np.arange(5):
            ends = (1 + np.array([low, 2 * low]) / scale) ** (1 - index)
            price = 1.1 * rate * scale / (index - 1) * (ends[0] - ends[1]) + 0.02 * low
            terms = {"basis": basis, "deductible": low, "limit": low, "share": 0.4}
            offers += [terms | {"reinsurer": name, "price": price * rng.uniform(0.9, 1.2)} for name in names]
    return network, offers


def design() -> None:
    rows = []
    for name, weak, least in (("strong", False, 0.0), ("weak", True, 0.0), ("weak", True, 0.15)):
        (network, offers), times = _market(weak), []
        for seed in range(4):
            one = timed(lambda n=network, s=seed: nr.loss_distribution(n, "A", rng=s, workers=1))[1]
            job = lambda n=network, o=offers, s=seed, k=least: nr.design_programme(  # noqa: E731
                n, "A", o, least_share=k, rng=s, workers=1
            )
            times.append((one, timed(job)[1]))
        one, whole = np.mean(times[1:], axis=0)
        rows.append((name, least, one, whole, whole / one))
    show("50 offers, CPU seconds", "reinsurers|least share|loss_distribution|design_programme|ratio", rows)


def _windy_market() -> nr.Network:
    """1,000 insurers share a peril, and each cedes a layer to one of 20 reinsurers that can fail."""
    network = nr.Network(1, periods_per_year=1, after_failure="run-off", allocation="gross")
    names = [f"I{i + 1}" for i in range(1000)]
    for r in range(20):
        network.add_reinsurer(f"R{r}", reserve=1500)
    for i, name in enumerate(names):
        network.add_insurer(name, reserve=100, premium=15, claims_per_period=2, severity=nr.Lomax(2.5, 5))
        network.add_treaty(name, f"R{i % 20}", basis="event", deductible=10, limit=80)
    shares = dict.fromkeys(names, 0.001)
    network.add_peril("wind", events_per_period=1, severity=nr.Lomax(2.2, 6000), shares=shares)
    return network


def large() -> None:
    """It uses only public names, so it also runs under another release."""
    nr.loss_distribution(nr.random_market(5, 2, rng=1), "I1", rng=1, workers=1)
    rows = []
    for name, network in (("windy", _windy_market()), ("random", nr.random_market(1000, 20, rng=1))):
        year, seconds = timed(lambda n=network: nr.loss_distribution(n, "I1", rng=1, workers=1))
        rows.append((name, seconds, str(year.net.value_at_risk())))
    show("One insurer among 1,000", "market|CPU seconds|net value at risk", rows)


if __name__ == "__main__":
    main(speed, coverage, precise, levels, design, large)
