"""The importance sampler's parts: its weights, its guard, its routes, and the checks on a run."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from benchmarks.cases import CASES, lone
from benchmarks.problems import problems
from benchmarks.year_problems import TOWER_VALUE_AT_RISK, tower
from netrisk.analyses.failure.default_risk import Job
from netrisk.engine.options import options
from netrisk.market.build.layout import Layout
from netrisk.sampling import audit
from netrisk.sampling._proposal import BINS
from netrisk.sampling.harms import Curve
from netrisk.sampling.mixture import Component, HeavyWay, Member, Plant, Product, Tilt, plain
from netrisk.sampling.shapes import guessed
from netrisk.sampling.walks import make_walk
from tests.reference import gap

COUNTS = (nr.Poisson(1.5), nr.NegativeBinomial(2, 3), nr.Binomial(4, 0.4), nr.Fixed(2))
GENERATED = {problem.name: problem for problem in problems("tune")[::8]}


def any_walk(layout, sources, rng, timed):
    """Its harms, barriers and aims have nothing to do with the model's."""
    hazards = np.array([0.0, 1.0, 3.0, 40.0])
    curves = [
        [Curve(s, hazards, np.sort(rng.uniform(0, 1.5, 4)), 1.0) for _ in range(3 if timed else 1)]
        for s in sources
    ]
    barriers = rng.uniform(1, 2.5) + np.array([0, rng.uniform(-0.3, 0.6)])
    walk = make_walk(layout.board.sources, curves, barriers, barriers.max(), 64)
    return walk._replace(
        aims=[(0.0, 0.1), (rng.uniform(0.3, 0.8), 0.5), (1.0, 0.4)], strength=rng.uniform(0.3, 3)
    )


def any_product(layout, sources, anchor, rng):
    def band():
        return tuple(
            Member(
                s,
                (any_walk(layout, [s], rng, rng.random() < 0.5),),
                (HeavyWay(s, 0.7, 1.0),),
                0.3 * rng.random(),
            )
            for s in sources
        )

    own = np.isin(np.arange(len(COUNTS)), sources)
    return Product((band(), band()), int(rng.integers(1, 3)), own, layout.board, anchor, (1.2,))


def any_component(layout, space, rng):
    """Plants, tilts, a lead and a product, with no regard to any goal."""
    sources = rng.permutation(len(COUNTS))
    shape = guessed(rng.uniform(0, 2, 2))
    plants = [Plant(int(s), int(rng.integers(1, 3)), shape, rng.dirichlet([3, 3])) for s in sources[:2]]
    tilts = [
        Tilt(int(s), 1.0 if space.fixed[s] else rng.uniform(1, 1.3), rates, *periods)
        for s, rates, periods in zip(
            rng.permutation(sources),
            (np.full(BINS, 0.8), rng.uniform(0.6, 1, BINS)),
            ((0, 2), (1, 2)),
            strict=False,
        )
    ]
    first, *others = sources.tolist()
    kind = rng.integers(3)
    if kind == 0:
        return Component(rng.random(), tuple(plants), tuple(tilts))
    if kind == 1:
        product = any_product(layout, others[1:], first, rng)
        tilts = [tilt for tilt in tilts if tilt.source not in product.sources]
        return Component(rng.random(), tuple(plants[:1]), tuple(tilts), product=product)
    lead = Product(
        ((Member(0, (any_walk(layout, sources[:2].tolist(), rng, False),)),),), 1, np.zeros(len(COUNTS), bool)
    )
    return Component(rng.random(), lead=lead, product=any_product(layout, others[1:], first, rng))


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_any_mixture_is_unbiased(seed):
    """Each insurer fails by its second claim, so the counts alone give the truth."""
    net, rng = nr.Network(horizon=2), np.random.default_rng(seed)
    for k, count in enumerate(COUNTS):
        net.add_insurer(
            f"I{k}", reserve=2.5 + (k == 3), claims_per_period=count, severity=stats.uniform(1, 0.1)
        )
    laws = stats.poisson(3), stats.nbinom(6, 3 / 5), stats.binom(8, 0.4)
    layout = Layout(net)
    nominal = plain(layout)
    mixture = nominal.having([Component(0.3), *(any_component(layout, nominal.space, rng) for _ in range(2))])
    found = Job(layout, layout.goal(layout.names), mixture=mixture).run(options(100_000, rng=seed))
    assert gap(found.probability, math.prod(law.sf(2) for law in laws)) < 4
    assert found.probability.rel_error < 0.02  # The model's own share bounds it.


@pytest.mark.parametrize("seed", range(8))
def test_a_tower_fails_by_one_big_claim_or_by_several_middling_ones(seed):
    net = tower().with_reserves({"A": TOWER_VALUE_AT_RISK})
    found = nr.default_risk(net, "A", rel_error=0.02 if seed else 0.004, rng=seed).probability
    assert gap(found, 0.005) < 3.5


@pytest.mark.parametrize("name", GENERATED)
def test_generated_problems_are_right(name):
    p = GENERATED[name]
    net = nr.Network.from_dict(p.model)
    risk = nr.default_risk(net, p.target, at_least=p.at_least, ratio=p.ratio, rel_error=0.03, rng=1)
    assert gap(risk.probability, p.probability, p.probability_error / p.probability) < 4
    assert not p.spillover or gap(risk.spillover, p.spillover, p.spillover_error / p.spillover) < 4


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")  # Of the spillover, which is rarer still.
@pytest.mark.parametrize(
    ("cedents", "claims", "deductible"), [(1, 10, 300), (3, 12, 300), (20, 4, 3e3), (40, 1, 1e6)]
)
def test_a_reinsurer_fails_by_the_claims_of_any_of_its_cedents(cedents, claims, deductible):
    """The layers are too thin to be hit in part, so a Poisson count of claims decides."""
    net, rng, mean = nr.Network(horizon=2), np.random.default_rng(0), 0
    net.add_reinsurer("Re", reserve=(claims - 0.5) * 1e-3)
    for k in range(cedents):
        frequency, law = rng.uniform(2, 20), nr.Lomax(rng.uniform(2.3, 2.7), 10)
        net.add_insurer(f"I{k}", reserve=1e8, claims_per_period=frequency, severity=law)
        net.add_treaty(f"I{k}", "Re", deductible=deductible, limit=1e-3)
        mean += 2 * frequency * law.sf(deductible)
    found = nr.default_risk(net, "Re", samples=40_000, rng=1).probability
    assert gap(found, stats.poisson.sf(claims - 1, mean)) < 4
    assert found.rel_error < 0.06
    assert not found.warnings


@pytest.mark.parametrize("reserve", [40.5, 65.5, 170.5])
def test_a_rare_atom_is_found(reserve):
    net, big = nr.Network(horizon=1), np.arange(20)
    net.add_insurer(
        "A", reserve=reserve, claims_per_period=10, severity=nr.Empirical([1, 50], [0.9999, 1e-4])
    )
    truth = stats.poisson.pmf(big, 1e-3) @ stats.poisson.sf(np.floor(reserve - 50 * big), 9.999)
    assert gap(nr.default_risk(net, "A", rel_error=0.02, rng=1).probability, truth) < 4


def test_the_guard_finds_a_bystanders_share_of_the_spillover():
    """Without the guard, one path in 60,000 would hold the bystander's failure, and 87% of the loss."""
    case = CASES["heavy bystander"]()
    layout = Layout(case.network)
    nominal = plain(layout)
    only_the_target = Component(plants=(Plant(0, 1, guessed(np.array([5 * math.log(51)])), np.ones(1)),))
    job = Job(layout, layout.goal("A"), mixture=nominal.having([only_the_target]))
    spillover = job.run(options(100_000, rng=1)).spillover
    assert gap(spillover, case.spillover) < 4
    assert spillover.rel_error < 0.03


def test_every_tuned_mixture_keeps_the_models_own_law():
    """It bounds the weights of any route that the pilot has missed."""
    risk = nr.default_risk(tower().with_reserves({"A": TOWER_VALUE_AT_RISK}), "A", rng=1)
    assert len(risk._mixture.components) > 2
    assert sum(each.share for each in risk._mixture.components if each.is_nominal) > 0.05
    assert risk.probability.largest_share * risk.probability.samples * risk.probability.value < 25


def test_the_audit_notices_a_wrong_settlement(star, monkeypatch):
    settled = audit._settled

    def wrongly(*arguments):
        period, loss, overcharged = settled(*arguments)
        return period, 1.001 * loss, overcharged

    monkeypatch.setattr(audit, "_settled", wrongly)
    with pytest.warns(nr.ReliabilityWarning, match="the audit failed"):
        nr.default_risk(star, "I3", rel_error=0.1, rng=1)


def test_cascades_are_weighted_to_the_law_of_a_failure():
    """The sampler oversamples huge claims, and every one of its hits is kept here."""
    case = lone(nr.Lomax(1.5), [1e4])
    cascades = nr.default_risk(case.network, "I0", samples=400, cascades=400, rng=1).cascades
    beyond = [c.weight for c in cascades if c.spillover > (1e4 + 1) * (10 ** (1 / 1.5) - 1)]
    assert len(beyond) > 0.2 * len(cascades)
    assert sum(beyond) == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("reserve", [30, 1e6])
def test_a_spillover_that_the_target_seldom_brings_has_its_own_routes(reserve):
    """The reinsurer fails on B's claim, and owes nothing that B cannot bear. Only A can fail."""
    net = nr.Network(horizon=1)
    net.add_insurer("A", reserve=reserve, claims_per_period=nr.Fixed(1), severity=nr.Lomax(4))
    net.add_insurer("B", reserve=10, claims_per_period=nr.Fixed(1), severity=stats.uniform(0, 5))
    net.add_reinsurer("Re", reserve=4)
    net.add_treaty("B", "Re")
    risk = nr.default_risk(net, "Re", rel_error=0.02, rng=1)
    assert gap(risk.probability, 0.2) < 4
    assert gap(risk.spillover, (1 + reserve) ** -3 / 3) < 4
    safe = nr.Network.from_networkx(net.graph.subgraph(["B", "Re"]))
    assert nr.default_risk(safe, "Re", rng=1).spillover.exact


@pytest.mark.parametrize(
    ("reserves", "method", "second"),
    [
        ([10], "auto", "crude"),
        ([10], "crude", "auto"),
        ([3e4], "auto", "splitting"),
        ([300, 1000], "auto", "a product of one-company runs"),
    ],
)
def test_a_second_opinion_comes_from_another_method(reserves, method, second):
    case = lone(nr.Lomax(2.5), reserves)
    risk = nr.default_risk(
        case.network, case.target, method=method, rel_error=0.1, rng=1, second_opinion=True
    )
    assert risk.probability.second_opinion.method == second
    assert gap(risk.probability.second_opinion, case.probability) < 4
    assert f"by {second}" in str(risk)


def test_a_second_opinion_reports_a_missed_route(monkeypatch):
    """The first run is handed a mixture that knows of only one of two insurers that can fail."""
    case = lone(nr.Lomax(2.5), [1e4, 1e4], at_least=1)
    nominal = plain(Layout(case.network))
    blind = Component(plants=(Plant(0, 1, guessed(np.array([23.0])), np.ones(1)),))
    monkeypatch.setattr(
        "netrisk.analyses.failure.default_risk.tune", lambda *_: nominal.having([replace(blind, guard=0.0)])
    )
    with pytest.warns(nr.ReliabilityWarning, match="second opinion .* disagrees"):
        nr.default_risk(case.network, case.target, at_least=1, rng=1, second_opinion=True)


def test_the_budget_covers_the_pilot(star):
    with pytest.warns(nr.ReliabilityWarning, match="budget was spent after 3,000 samples"):
        risk = nr.default_risk(star, "I3", max_samples=3000, rng=1)
    assert risk.probability.samples < 3000
