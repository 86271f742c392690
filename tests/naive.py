"""Random small networks, and the model written out claim by claim with none of the engine's code."""

import math
from collections import defaultdict

import numpy as np

import netrisk as nr


def random_network(seed, scale=1.0, contracts=False):
    rng = np.random.default_rng(seed)
    allocation = ("net", "gross")[rng.integers(2)]
    net = nr.Network(5, netting=rng.choice([0, 0.4, 1]), allocation=allocation, periods_per_year=2)
    for factor in ("wind", "fire"):
        net.add_factor(factor, nr.Lomax(rng.uniform(1.2, 3), 5 * scale))
    reinsurers = [f"R{s}" for s in range(rng.integers(1, 6))]
    for name in reinsurers:
        net.add_reinsurer(name, reserve=rng.uniform(5, 90) * scale, premium=rng.uniform(0, 5) * scale)
    for name in reinsurers:
        others = [other for other in reinsurers if other != name and rng.random() < 0.6]
        for other, share in zip(others, rng.dirichlet(np.ones(len(others) + 1)), strict=False):
            net.add_retrocession(name, other, share=0.95 * share + 1e-3)
    for name in (f"I{i}" for i in range(rng.integers(1, 5))):
        net.add_insurer(
            name,
            reserve=rng.uniform(30, 250) * scale,
            premium=rng.uniform(5, 25) * scale,
            claims_per_period=[
                2.5,
                nr.Binomial(30, 0.1),
                nr.NegativeBinomial(3, 2),
                [1, 0, nr.Fixed(2), 3, 20],
            ][rng.integers(4)],
            severity=nr.Lomax(rng.uniform(1.1, 3), 8 * scale),
            loadings={"wind": rng.uniform(0.1, 1), "fire": rng.uniform(0, 1)},
            attritional=nr.Normal(2 * scale, scale) if contracts and rng.random() < 0.5 else None,
        )
        layers = [{"deductible": rng.uniform(0, 15) * scale}]
        if contracts:
            layers = [
                {
                    "layer": "low",
                    "deductible": 4 * scale,
                    "limit": 10 * scale,
                    "reinstatements": 1,
                    "reinstatement_premium": 3 * scale,
                },
                {
                    "layer": "high",
                    "deductible": 15 * scale,
                    "aggregate_deductible": 6 * scale,
                    "aggregate_limit": 90 * scale,
                },
                {
                    "event": "wind",
                    "deductible": 2 * scale,
                    "limit": 30 * scale,
                    "aggregate_limit": 35 * scale,
                },
            ]
        for terms in layers:
            panel = rng.choice(reinsurers, rng.integers(1, len(reinsurers) + 1), replace=False)
            for other, share in zip(
                panel, rng.dirichlet(np.ones(len(panel))) * rng.choice([0.7, 1]), strict=True
            ):
                own = (
                    {"collateral": rng.choice([0, 4 * scale, math.inf])}
                    if contracts
                    else {"limit": rng.choice([math.inf, 40 * scale])}
                )
                net.add_treaty(name, str(other), share=share, **terms, **own)
    return net


def _rerouted(contracts, dead, placement):
    placed, alive = defaultdict(float), defaultdict(float)
    for c in contracts:
        placed[placement(c)] += c.share
        alive[placement(c)] += c.share * (c.reinsurer not in dead)
    return [
        0 if c.reinsurer in dead else c.share * placed[placement(c)] / alive[placement(c)] for c in contracts
    ]


def _layer(treaty, amount):
    return min(treaty.limit, max(amount - treaty.deductible, 0))


def _annual(treaty, before, loss):
    """The recovery less the reinstatement premium, for 100% of the layer."""
    most = min(
        treaty.aggregate_limit,
        math.inf if treaty.reinstatements is None else (treaty.reinstatements + 1) * treaty.limit,
    )
    old, new = (min(max(total - treaty.aggregate_deductible, 0), most) for total in (before, before + loss))
    if not treaty.reinstatement_premium:
        return new - old
    return (
        new
        - old
        - treaty.reinstatement_premium
        / treaty.limit
        * (min(new, most - treaty.limit) - min(old, most - treaty.limit))
    )


def play(net, path):
    """The final reserves, and each failed company's period. ``path`` has each source's counts and values."""

    def draws(kind, name, t):
        counts, values = path[kind, name]
        return values[counts[:t].sum() : counts[: t + 1].sum()]

    reserves, premiums, dead, used = net.reserves, net.premiums, {}, defaultdict(float)
    treaties, retrocessions = net.treaties, net.retrocessions
    for t in range(net.horizon):
        if t % net.periods_per_year == 0:
            used.clear()
        shares, ceded = (
            _rerouted(treaties, dead, lambda c: (c.cedent, c.event, c.layer)),
            [0.0] * len(treaties),
        )
        for name, insurer in net.insurers.items():
            if name in dead:
                continue
            parts = {f: loading * draws("factor", f, t)[0] for f, loading in insurer.loadings.items()}
            claims = draws("claims", name, t) + sum(parts.values())
            mine = [k for k, c in enumerate(treaties) if c.cedent == name]
            for per_event in (False, True):
                left = 1 - sum(ceded[k] for k in mine) / claims.sum() if claims.size else 0
                for k in (k for k in mine if bool(treaties[k].event) == per_event):
                    c = treaties[k]
                    loss = (
                        _layer(c, left * len(claims) * parts[c.event])
                        if c.event
                        else sum(_layer(c, x) for x in claims)
                    )
                    ceded[k] = shares[k] * _annual(c, used[k], loss)
                    used[k] += loss
            attritional = draws("attritional", name, t)[0] if insurer.attritional else 0
            reserves[name] += premiums[name] - claims.sum() + sum(ceded[k] for k in mine) - attritional
        living = [name for name in net.reinsurers if name not in dead]
        direct = {s: sum(x for c, x in zip(treaties, ceded, strict=True) if c.reinsurer == s) for s in living}
        passing = zip(retrocessions, _rerouted(retrocessions, dead, lambda c: c.cedent), strict=True)
        passed = {
            (c.cedent, c.reinsurer): share * direct[c.cedent]
            for c, share in passing
            if share and c.cedent in direct
        }
        inward = {s: sum(x for (_, to), x in passed.items() if to == s) for s in living}
        own = {s: direct[s] - sum(x for (by, _), x in passed.items() if by == s) for s in living}
        base = {s: (direct[s] if net.allocation == "gross" else own[s]) + inward[s] or 1 for s in living}
        position = {s: reserves[s] + premiums[s] - own[s] - inward[s] for s in living}
        short = dict.fromkeys(living, 0.0)
        for _ in range(20_000):
            borne = {
                s: sum(short[to] * x / base[to] for (by, to), x in passed.items() if by == s) for s in living
            }
            before, short = (
                short,
                {s: max(borne[s] - position[s], 0) / (1 + net.netting * inward[s] / base[s]) for s in living},
            )
            if short == before:
                break
        for s in living:
            reserves[s] = -short[s] if short[s] else position[s] - borne[s]
        for c, x in zip(treaties, ceded, strict=True):
            if x:
                keeps = 1 if net.allocation == "gross" else own[c.reinsurer] / direct[c.reinsurer]
                reserves[c.cedent] -= max(
                    short[c.reinsurer] * keeps * x / base[c.reinsurer] - c.collateral, 0
                )
        dead |= {name: t + 1 for name, reserve in reserves.items() if reserve <= 0 and name not in dead}
    return reserves, dead
