"""Systemic importance and the guarantee fund: error bars against closed forms, and time at full size.

Run it as ``python -m benchmarks.supervision [coverage] [levies] [hundred] [large] [widest]``.
"""

from collections import defaultdict
from functools import partial

import numpy as np

import netrisk as nr
from benchmarks.common import main, show, timed
from benchmarks.supervision_truths import Chain, Pairs, Panel, against_plain_python

PROBLEMS = 20
PAIRED = "losses|rarity|CPU seconds|samples|unwarned|intervals that hold|largest score|score of the whole"


def _score(estimate: nr.Estimate, truth: float) -> float:
    """The error in standard errors, or NaN if the estimate says that it is not to be trusted."""
    return np.nan if estimate.warnings else (estimate.value - truth) / estimate.std_error


def _scores(seed: int) -> dict[str, float]:
    """Of three random problems, with probabilities from about 1e-2 to 1e-8."""
    rng, run = np.random.default_rng(seed), {"rng": seed, "workers": 1}
    alpha, rarity = rng.uniform(1.5, 4), 10 ** rng.uniform(-7, -2)
    size = rarity ** (-1 / alpha)
    panel = Panel(
        alpha, size / 2, (0.9 * rng.dirichlet([3] * 3)).tolist(), (10 ** rng.uniform(-4, -1, 3)).tolist()
    )
    first = nr.systemic_importance(panel.network(), "Alder", **run).companies["Re 0"]
    chain = Chain(alpha, tuple(size * rng.dirichlet([3] * 3)))
    second = nr.systemic_importance(chain.network(), **run)
    alone = Panel(alpha, size / 3, [], [])
    deficit = nr.market_deficit(alone.network(), 1 - rarity, **run)
    fund = size - 1 - size / 3
    return {
        "panel: loss_caused": _score(first["loss_caused"], panel.caused(0)[0]),
        "panel: shapley": _score(first["shapley"], panel.shapley(0)[0]),
        "panel: probability_caused": _score(first["probability_caused"], panel.caused(0)[1]),
        "chain: loss_caused": _score(second.companies["Retro"]["loss_caused"], chain.deficit),
        "chain: matrix": _score(second.matrix["Retro"]["Alder"], chain.probability),
        "fund": _score(deficit.fund, fund),
        "expected shortfall": _score(deficit.expected_shortfall(), fund + size / (alpha - 1)),
    }


def _judged(scores: list[float]) -> tuple[int, float, float]:
    sound = np.abs([score for score in scores if not np.isnan(score)])
    return len(sound), float(np.mean(sound < 1.96)), float(sound.max(initial=0))


def coverage() -> None:
    scores = defaultdict(list)
    for seed in range(PROBLEMS):
        for name, score in _scores(seed).items():
            scores[name].append(score)
    rows = [(name, *_judged(found)) for name, found in scores.items()]
    show(f"{PROBLEMS} random problems each", "figure|unwarned|95% intervals that hold|largest score", rows)


def levies() -> None:
    rows = against_plain_python(60_000, 0.01, 1)
    show("Levies that fail a survivor", "figure|netrisk|plain Python|gap in standard errors", rows)


def _paired(count: int, shared: bool, rarity: float) -> tuple[object, ...]:
    pairs = Pairs(count, shared, rarity, 1)
    found, seconds = timed(
        partial(nr.systemic_importance, pairs.network(), max_samples=200_000, rng=1, workers=1)
    )
    caused = {row["company"]: row["loss_caused"] for row in found.companies}
    judged = _judged([_score(caused[f"R{k}"], truth) for k, truth in enumerate(pairs.caused())])
    whole = _score(found.counterparty_loss, pairs.caused().sum())
    return "shared" if shared else "separate", rarity, seconds, found.deficit.samples, *judged, whole


def hundred() -> None:
    nr.systemic_importance(Pairs(4, False, 1e-5, 0).network(), rng=0)  # loads the kernels
    rows = [_paired(100, shared, 1e-5) for shared in (True, False)]
    show("100 insurers and 100 reinsurers", PAIRED, rows)


def large_market(insurers: int, reinsurers: int) -> nr.Network:
    """Insurers with panels of five, and reinsurers that each cede to two others."""
    rng = np.random.default_rng(1)
    net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
    sizes, shares = rng.lognormal(0, 0.8, insurers), rng.dirichlet([0.7] * 4, insurers)
    panels = [rng.choice(reinsurers, 5, replace=False) for _ in sizes]
    written = np.bincount(np.concatenate(panels), np.repeat(sizes / 5, 5), reinsurers) + 0.2
    for k, size in enumerate(sizes):
        attritional = nr.Gamma(50, size / 25)
        net.add_insurer(f"I{k}", reserve=4 * size, premium=2.5 * size, attritional=attritional)
    for k in range(reinsurers):
        reserve, chance = written[k] * rng.uniform(5, 15), 10 ** rng.uniform(-4, -2)
        net.add_reinsurer(f"R{k}", reserve=reserve, default_probability=chance, recovery=0.5)
    for p in range(4):
        exposed = {f"I{k}": size * shares[k, p] / 1000 for k, size in enumerate(sizes)}
        net.add_peril(f"peril {p}", events_per_period=0.25, severity=nr.Lomax(2.5, 3000), shares=exposed)
    for k, size in enumerate(sizes):
        for r in panels[k]:
            net.add_treaty(f"I{k}", f"R{r}", basis="event", share=0.2, deductible=size, limit=40 * size)
    for k in range(reinsurers):
        for r in (k + rng.choice(np.arange(1, reinsurers), 2, replace=False)) % reinsurers:
            terms = {"deductible": 2 * written[k], "limit": 10 * written[k]}
            net.add_treaty(f"R{k}", f"R{r}", basis="event", share=0.3, **terms)
    return net


def large() -> None:
    net, run = large_market(100, 100), {"rng": 1, "workers": 1}
    storm = {"kind": "event", "peril": "peril 0", "return_period": 200}
    net.add_scenario("default", shocks=[storm], each_reinsurer_fails=True)
    jobs = {
        "default_risk, 10 insurers, to 3%": partial(
            nr.default_risk, net, list(net.insurers), at_least=10, rel_error=0.03, **run
        ),
        "systemic_importance": partial(nr.systemic_importance, net, **run),
        "market_deficit": partial(nr.market_deficit, net, 0.999, **run),
        "stress_test, each reinsurer in turn": partial(nr.stress_test, net),
    }
    nr.default_risk(net, "I0", samples=100, **run)  # loads the kernels
    seconds = {name: timed(job)[1] for name, job in jobs.items()}
    rows = [(name, time, time / next(iter(seconds.values()))) for name, time in seconds.items()]
    show("100 insurers, 100 reinsurers and 700 treaties", "job|CPU seconds|times the first", rows)


def widest() -> None:
    pairs = Pairs(1000, False, 1e-3, 1)
    run = partial(nr.systemic_importance, pairs.network(), method="crude", samples=600, rng=1, workers=1)
    found, seconds = timed(run)
    rows = [(seconds, str(found.counterparty_loss), pairs.caused().sum())]
    show("1,000 insurers and 1,000 reinsurers, sampled plainly", "CPU seconds|counterparty_loss|truth", rows)


if __name__ == "__main__":
    main(coverage, levies, hundred, large, widest)
