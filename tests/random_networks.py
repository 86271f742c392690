"""Small random networks in which companies often fail. ``rng`` is a seed or a generator."""

import contextlib
import math

import numpy as np

import netrisk as nr
from netrisk.models.loss_table import LossTable

LINES = ("motor", "fire")


def random_network(rng, scale=1.0, contracts=False):
    """The thesis's model. ``contracts`` adds the other terms of format 1, and attritional losses."""
    rng = np.random.default_rng(rng)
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


def random_market(rng, after_failure=None):
    """Every feature of format 2, with stated premiums. Unless ``after_failure`` says, most are in run-off."""
    rng = np.random.default_rng(rng)
    after_failure = after_failure or _pick(rng, "run-off", "run-off", "run-off", "reroute")
    run_off = after_failure == "run-off"
    net = nr.Network(
        _pick(rng, 1, 3, 4, 5),
        periods_per_year=_pick(rng, 1, 2, 4),
        after_failure=after_failure,
        allocation="gross" if run_off else _pick(rng, "net", "gross"),
        netting=0 if run_off else _pick(rng, 0, 0.4, 1),
    )
    net.add_factor("inflation", nr.Lomax(rng.uniform(1.5, 3), 3))
    net.add_asset_class("equity", nr.StudentT(2.5, scale=0.15))
    net.add_asset_class("bonds", nr.Normal(0, 0.05))
    insurers = [f"I{i}" for i in range(rng.integers(1, 5))]
    reinsurers = [f"R{s}" for s in range(rng.integers(1, 6))]
    # A party to a retrocession may have none of the features that need run-off.
    modern = reinsurers if run_off and rng.random() < 0.85 else []
    for name in insurers:
        _add_insurer(net, name, rng)
    for name in reinsurers:
        _add_reinsurer(net, name, name in modern, rng)
    _add_perils(net, insurers + [name for name in modern if rng.random() < 0.4], rng)
    labels = sorted({label for company in net.companies.values() for label in company.lines} | {*net.perils})
    for name in insurers:
        _add_programme(net, name, reinsurers, labels, rng, franchises=True, recoverables=bool(modern))
    if modern:
        _add_retro_market(net, reinsurers, labels, rng)
    else:
        for name in reinsurers:
            others = [other for other in reinsurers if other != name and rng.random() < 0.6]
            for other, share in zip(others, rng.dirichlet(np.ones(len(others) + 1)), strict=False):
                net.add_retrocession(name, other, share=0.95 * share + 1e-3)
    if rng.random() < 0.3:
        shares = {name: rng.uniform(0.1, 1) for name in _some(rng, insurers)}
        net.set_guarantee_fund(cap=_pick(rng, 15, 80, math.inf), shares=_pick(rng, None, shares))
    return net.copy()


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _some(rng, names, most=None):
    """At least one of the names, in a random order."""
    count = rng.integers(1, min(len(names), most or len(names)) + 1)
    return [names[k] for k in rng.permutation(len(names))[:count]]


def _counts(net, rng):
    by_period = [_pick(rng, 0, 0.5, 2, nr.Fixed(1)) for _ in range(net.horizon)]
    return _pick(rng, 0.6, 1.5, nr.Binomial(4, 0.3), nr.NegativeBinomial(1, 1.5), nr.Fixed(1), by_period)


def _severity(rng, scale):
    heavy = nr.Lomax(rng.uniform(1.3, 3), scale)
    return _pick(rng, heavy, heavy, nr.Lognormal(math.log(scale / 2), 1.1), nr.Exponential(scale))


def _line(net, rng, may_gain):
    return {
        "claims_per_period": _counts(net, rng),
        "severity": _severity(rng, 10),
        "loadings": _pick(rng, {}, {"inflation": rng.uniform(0.1, 1)}),
        "attritional": _pick(rng, None, nr.Lognormal(1.5, 0.5), nr.Normal(3, 4) if may_gain else None),
    }


def _assets(rng):
    return {name: rng.uniform(10, 120) for name in ("equity", "bonds") if rng.random() < 0.4}


def _add_insurer(net, name, rng):
    reserve = rng.uniform(20, 150)
    net.add_insurer(
        name,
        reserve=reserve,
        premium=rng.uniform(10, 45),
        required_capital=rng.uniform(0.2, 0.8) * reserve,
        assets=_assets(rng),
        **_pick(rng, {}, _line(net, rng, may_gain=True)),
    )
    for label in LINES:
        if rng.random() < 0.55:
            net.add_line(name, label, **_line(net, rng, may_gain=True))


def _add_reinsurer(net, name, modern, rng):
    reserve = rng.uniform(5, 120)
    terms = {"recovery": _pick(rng, 0, 0.4, 0.7, 1)} if net.after_failure == "run-off" else {}
    if modern:
        terms["assets"] = _assets(rng)
        terms |= _pick(
            rng, {}, {}, {"default_probability": rng.uniform(0.05, 0.4)}, {"credit_quality_step": 5}
        )
    net.add_reinsurer(
        name, reserve=reserve, premium=rng.uniform(-8, 15), required_capital=reserve / 2, **terms
    )
    if modern and rng.random() < 0.3:
        net.add_line(name, _pick(rng, *LINES), **_line(net, rng, may_gain=False))


def _event_losses(exposed, uncertain, rng):
    losses = {}
    for name in _some(rng, exposed):
        mean = rng.lognormal(3, 0.9)
        losses[name] = mean
        if uncertain and rng.random() < 0.7:
            deviation = mean * rng.uniform(0.2, 1.2)
            correlated = _pick(rng, 0, 0.4, 1)
            losses[name] = {
                "mean": mean,
                "exposure": mean * rng.uniform(3, 10),
                "sd_independent": deviation * (1 - correlated),
                "sd_correlated": deviation * correlated,
            }
    return losses


def _add_perils(net, exposed, rng):
    for peril in _some(rng, ("wind", "quake", "flood")):
        uncertain = rng.random() < 0.5
        if peril == "wind":
            shares = {name: rng.uniform(0.05, 0.6) for name in _some(rng, exposed)}
            net.add_peril(
                peril, events_per_period=_counts(net, rng), severity=_severity(rng, 50), shares=shares
            )
        elif peril == "quake":
            events = [
                {"id": k, "rate": rng.uniform(0.05, 0.7), "losses": _event_losses(exposed, uncertain, rng)}
                for k in range(rng.integers(1, 7))
            ]
            net.add_peril(peril, table=events)
        else:
            years = []
            for weight in rng.dirichlet(np.ones(5))[:4]:
                dates = np.sort(rng.random(rng.integers(1, 4)))
                events = [{"date": date, "losses": _event_losses(exposed, uncertain, rng)} for date in dates]
                years.append({"weight": weight, "events": events})
            net.add_peril(peril, table=LossTable.from_years(years, 5))


def _annual_terms(limit, rng):
    """Terms for a layer with a finite limit."""
    return _pick(
        rng,
        {},
        {"reinstatements": 0},
        {"reinstatements": 1, "reinstatement_premium": rng.uniform(0, 0.5) * limit},
        {"reinstatements": 2, "reinstatement_premium": [_pick(rng, 0, 0.1 * limit), 0.3 * limit]},
        {"reinstatement_premium": 0.1 * limit},
        {"aggregate_deductible": rng.uniform(0, 1) * limit, "aggregate_limit": rng.uniform(0.5, 3) * limit},
        {"aggregate_limit": 2.5 * limit, "reinstatements": 3, "reinstatement_premium": 0.2 * limit},
    )


def _layers(labels, rng, franchises):
    """A quota share, a tower for claims, a tower for events and a stop loss, each of them perhaps."""
    layers = []
    if rng.random() < 0.5:
        quota = {"layer": "quota", "basis": "all", "ceded": rng.uniform(0.2, 0.7)}
        quota |= _pick(rng, {}, {}, {"limit": 15}, {"limit": 15, **_annual_terms(15, rng)})
        layers.append(quota | {"covers": _pick(rng, None, _some(rng, labels))})
    bases = _pick(rng, ["risk"], ["event"], ["risk", "event"], ["risk", "event"], ["all"])
    for basis in bases:
        common = {"basis": basis, "priority": 2, "ceded": _pick(rng, 1, 1, 0.6)}
        common["covers"] = _pick(rng, None, None, _some(rng, labels))
        bottom = _pick(rng, 0, rng.uniform(1, 12), rng.uniform(1, 12))
        for floor in range(rng.integers(1, 3)):
            limit = rng.uniform(8, 40) * (1 + 2 * floor)
            terms = {"layer": f"{basis} {floor}", "deductible": bottom, "limit": limit}
            terms |= _annual_terms(limit, rng)
            if floor and rng.random() < 0.3:
                terms = {"layer": f"{basis} {floor}", "deductible": bottom}
            if franchises and rng.random() < 0.25:
                terms["franchise"] = bottom + rng.uniform(1, 10)
            layers.append(common | terms)
            bottom += limit
    if rng.random() < 0.35:
        stop = {"aggregate_deductible": rng.uniform(10, 60), "aggregate_limit": rng.uniform(20, 100)}
        layers.append({"layer": "stop", "basis": "all", "priority": 5} | stop)
    return layers


def _add_programme(net, cedent, panel, labels, rng, franchises, recoverables, placed=(0.7, 1)):
    for terms in _layers(labels, rng, franchises):
        reinsurers = _some(rng, panel, most=3)
        shares = rng.dirichlet(np.full(len(reinsurers), 3)) * _pick(rng, *placed)
        price = _pick(rng, 0, rng.uniform(0, 10))
        for reinsurer, share in zip(reinsurers, shares, strict=True):
            net.add_treaty(
                cedent,
                reinsurer,
                share=min(share, 1),
                price=price,
                collateral=_pick(rng, 0, 0, rng.uniform(1, 15), math.inf if rng.random() < 0.3 else 0),
                recoverable=_pick(rng, 0, rng.uniform(5, 70)) if recoverables else 0,
                **terms,
            )


def _add_retro_market(net, reinsurers, labels, rng):
    """Treaties between reinsurers: a chain, a tangle of cycles, or a ring that passes on all of a layer."""
    shape = _pick(rng, "chain", "cycles", "cycles", "ring")
    for s, name in enumerate(reinsurers):
        later, earlier = reinsurers[s + 1 :], reinsurers[:s]
        if shape == "chain" and later:
            _add_programme(net, name, later, labels, rng, franchises=True, recoverables=True)
        elif shape == "cycles" and later + earlier and rng.random() < 0.85:
            panel = later + earlier
            _add_programme(
                net, name, panel, labels, rng, franchises=False, recoverables=True, placed=(0.5, 0.9)
            )
        elif shape == "ring" and later + earlier:
            limit = rng.uniform(20, 80)
            net.add_treaty(
                name,
                (later + earlier)[0],
                basis=_pick(rng, "event", "all"),
                deductible=rng.uniform(0.5, 5),
                limit=limit,
                collateral=_pick(rng, 0, 10),
                **_annual_terms(limit, rng),
            )


def with_past_claims(net, rng):
    """A copy in which some lines have liabilities, most of them with a development."""
    graph = net.to_networkx()
    for company in graph.nodes.values():
        unnamed = [company] if company["kind"] == "insurer" else []
        for line in [*unnamed, *company.get("lines", {}).values()]:
            if rng.random() < 0.4:
                line["liabilities"] = rng.uniform(10, 150)
                if rng.random() < 0.8:
                    line["development"] = nr.Normal(0.01, 0.08)
    return nr.Network.from_networkx(graph)


def random_estate(rng, reactions=True):
    """A market under "estate", with insurers that assume, debts, pools, past claims and perhaps reactions."""
    rng = np.random.default_rng(rng)
    net = random_market(rng, "run-off")
    while net.retrocessions or len(net.companies) < 3:
        net = random_market(rng, "run-off")
    net.after_failure = "estate"
    net, names = with_past_claims(net, rng), list(net.companies)

    def two():
        return [names[k] for k in rng.permutation(len(names))[:2]]

    for priority in range(6, 6 + rng.integers(4)):
        cedent, parent = two()
        terms = _pick(rng, {}, {"deductible": 5, "limit": 40, "reinstatements": 1}, {"recoverable": 30})
        trial = net.copy()
        with contextlib.suppress(nr.InputError):  # It may put a franchise on a cycle.
            trial.add_treaty(
                cedent, parent, share=rng.uniform(0.2, 0.8), basis="all", priority=priority, **terms
            )
            net = trial.copy()
    for _ in range(rng.integers(3)):
        net.add_debt(*two(), rng.uniform(5, 90), collateral=_pick(rng, 0, 0, 20))
    members = [names[k] for k in rng.permutation(len(names))]
    for number, pooled in enumerate((members[:3], members[3:5])):
        if len(pooled) > 1 and rng.random() < 0.4:
            net.add_pool(f"pool {number}", dict(zip(pooled, rng.dirichlet([3] * len(pooled)), strict=True)))
    for _ in range(rng.integers(5) if reactions else 0):
        company, giver = two()
        ratios = {"trigger": _pick(rng, 0.5, 1), "target": _pick(rng, 1, 1.4), "keep": _pick(rng, 0.5, 1)}
        net.add_support(company, _pick(rng, giver, giver, None), cap=_pick(rng, math.inf, 25, 80), **ratios)
    for kind in net.asset_classes if reactions else ():
        holders = [name for name, company in net.companies.items() if kind in company.assets]
        if holders and rng.random() < 0.7:
            terms = {"trigger": rng.uniform(0.8, 2), "fraction": _pick(rng, 0.3, 0.6, 1)}
            sellers = _pick(rng, None, _some(rng, holders))
            net.add_fire_sale(kind, depth=rng.uniform(100, 900), sellers=sellers, **terms)
    return net.copy()
