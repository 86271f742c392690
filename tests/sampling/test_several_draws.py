"""Failures that need several big draws, and the checks that a run makes on itself."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.engine.options import options
from netrisk.market.build.layout import Layout
from netrisk.sampling import pilot
from netrisk.sampling.covers import likeliest_covers
from netrisk.sampling.harms import Curve
from netrisk.sampling.mixture import Component, Plant
from netrisk.sampling.shapes import guessed
from netrisk.sampling.walks import make_walk
from tests.reference import MULTI_JUMP, gap


def market(names, reserve, deductible, limit, **terms):
    net = nr.Network(horizon=1, allocation="gross", after_failure="run-off", periods_per_year=1)
    net.add_reinsurer("Re", reserve=1e100)
    for name in names:
        net.add_insurer(name, reserve=reserve, premium=0, claims_per_period=1, severity=nr.Lomax(2))
        net.add_treaty(name, "Re", deductible=deductible, limit=limit, **terms)
    return net


@pytest.mark.parametrize(
    ("names", "terms", "truth"),
    [
        ("AB", (35, 10, 1e4), 2.758e-16),
        ("A", (4500, 1000, 5e15), 3.764e-31),
        ("ABCD", (25, 10, 1e3), 6.106e-23),
    ],
)
def test_capped_claims_are_counted_however_many_it_takes(names, terms, truth):
    risk = nr.default_risk(market(names, *terms), list(names), rel_error=0.02, rng=1)
    assert gap(risk.probability, truth, 0.005) < 4


@pytest.mark.parametrize("name", ["layers-191", "writeoff-51", "writeoff-1003", *list(MULTI_JUMP)[:8]])
def test_the_reference_rows_are_right(name):
    row = MULTI_JUMP[name]
    net = nr.Network.from_dict(row["model"])
    risk = nr.default_risk(net, row["target"], at_least=row.get("at_least"), rel_error=0.03, rng=1)
    assert gap(risk.probability, row["probability"], row["probability_rel_se"]) < 4


def thin_layers(members, claims, **terms):
    """Every claim costs 1, so a Poisson count of them decides."""
    net = nr.Network(horizon=3, allocation="gross", after_failure="run-off", periods_per_year=3)
    net.add_reinsurer("Re", reserve=1e100)
    for k in range(members):
        net.add_insurer(
            f"I{k}", reserve=claims - 0.5, premium=0, claims_per_period=0.4, severity=stats.uniform(2, 1e-6)
        )
        net.add_treaty(f"I{k}", "Re", deductible=1, **terms)
    return net


@pytest.mark.parametrize(("members", "needed", "claims"), [(1, 1, 15), (12, 12, 4), (12, 5, 9)])
def test_many_members_fail_by_many_claims(members, needed, claims):
    net = thin_layers(members, claims)
    found = nr.default_risk(net, net.insurers, at_least=needed, samples=20_000, rng=1).probability
    assert gap(found, stats.binom.sf(needed - 1, members, stats.poisson.sf(claims - 1, 1.2))) < 4
    assert found.rel_error * math.sqrt(found.samples) < 5


@pytest.mark.parametrize("members", [1, 5])
def test_harms_that_do_not_add_up_are_measured_again(members):
    """The annual limit covers three claims. Each later one costs 2, so 7 fail a member, and not 11."""
    net = thin_layers(members, 11, aggregate_limit=3)
    found = nr.default_risk(net, net.insurers, rel_error=0.03, rng=1).probability
    assert gap(found, stats.poisson.sf(6, 1.2) ** members) < 4


def test_the_likeliest_cover_says_how_many_draws_each_member_needs():
    layout = Layout(market("AB", 4500, 1000, 1e20))
    best = likeliest_covers(layout, layout.goal(["A", "B"]), options(rng=1))[1][0]
    assert np.bincount([draw.source for draw in best.draws]).tolist() == [5, 5]
    assert 0.1 < best.chance / 3.364e-31**2 < 10  # Without the 4e-32 of one claim above 5e15.


@settings(max_examples=25, deadline=None)
@given(st.floats(0.05, 8), st.integers(1, 14), st.floats(0.01, 12))
def test_a_walk_has_the_law_of_its_count(mean, draws, threshold):
    """Draws above the threshold do the harm 1, and the others none."""
    net = nr.Network(horizon=2)
    net.add_insurer("A", reserve=1, claims_per_period=mean, severity=nr.Lomax(2))
    curve = Curve(0, np.array([0, threshold, threshold + 1e-9, 600]), np.array([0.0, 0.0, 1.0, 1.0]), 1.0)
    barrier = draws - 0.5
    walk = make_walk(Layout(net).board.sources, [[curve]], np.full(2, barrier), barrier, 256)
    assert walk.chance == pytest.approx(
        stats.poisson.sf(draws - 1, 2 * mean * math.exp(-threshold)), rel=1e-5
    )


def two_ways():
    net = nr.Network(horizon=1)
    for name, reserve in (("A", 1e4), ("B", 1e5)):
        net.add_insurer(
            name, reserve=reserve, premium=0, claims_per_period=nr.Fixed(1), severity=nr.Pareto(2)
        )
    return net, 1e-8 + 1e-10


ONLY_B = Component(plants=(Plant(1, 1, guessed(np.array([2 * math.log(1e5)])), np.ones(1)),), guard=0.0)


def test_the_pilot_finds_a_bound_near_the_truth():
    net, truth = two_ways()
    assert 0.5 * truth < nr.default_risk(net, ["A", "B"], at_least=1, rng=1)._mixture.least < truth


def test_a_run_below_its_bound_says_so(monkeypatch):
    def blinded(*arguments):
        return pilot.tune(*arguments).having([ONLY_B])

    monkeypatch.setattr("netrisk.analyses.failure.default_risk.tune", blinded)
    with pytest.warns(nr.ReliabilityWarning, match="has missed a way to fail"):
        nr.default_risk(two_ways()[0], ["A", "B"], at_least=1, rel_error=0.05, rng=1)


def test_a_pilot_below_its_bound_searches_again(monkeypatch):
    """Its first round's fit loses the main route."""
    update, lost = pilot._Pilot.update, []

    def forgetful(self, *arguments, **keywords):
        update(self, *arguments, **keywords)
        if not lost:
            lost.append(True)
            nominal = replace(self.mixture.components[0], guard=0.0)
            self.mixture = self.mixture.having([nominal, nominal, ONLY_B])

    monkeypatch.setattr(pilot._Pilot, "update", forgetful)
    net, truth = two_ways()
    assert gap(nr.default_risk(net, ["A", "B"], at_least=1, rng=1).probability, truth) < 4


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("layers-191", "a product of one-company runs"),
        ("some-9", "a product of one-company runs"),
        ("outside-12", "a new pilot"),
    ],
)
def test_a_second_opinion_has_an_answer(name, method):
    row = MULTI_JUMP[name]
    net, ask = (
        nr.Network.from_dict(row["model"]),
        {"at_least": row.get("at_least"), "rel_error": 0.05, "rng": 1},
    )
    second = nr.default_risk(net, row["target"], second_opinion=True, **ask).probability.second_opinion
    assert second.method == method
    assert second.rel_error < 0.06
    assert gap(second, row["probability"]) < 4


def test_a_shared_reinsurer_that_is_safe_leaves_members_independent():
    second = nr.default_risk(
        market("AB", 35, 10, 1e4), ["A", "B"], rel_error=0.05, rng=1, second_opinion=True
    ).probability.second_opinion
    assert second.method == "a product of one-company runs"
    assert gap(second, 2.758e-16) < 4


def test_a_run_hands_out_its_sample():
    risk = nr.default_risk(market("AB", 35, 10, 1e4), ["A", "B"], rel_error=0.05, rng=1)
    failed = risk.sample.values("failed")
    assert len(risk.sample) == risk.probability.samples
    assert gap(risk.sample.probability(failed[:, 0] & failed[:, 1]), 2.758e-16) < 4


def test_the_decisions_share_the_mend():
    """At 15 claims the chance drops by a step, so the reserve for a chance just above it is 14."""
    net, chance = thin_layers(1, 9), stats.poisson.sf(14, 1.2)
    assert nr.required_reserve(net, "I0", 3 * chance, rng=1).value == pytest.approx(14, rel=0.02)
    causes = nr.default_attribution(market("AB", 35, 10, 1e4), ["A", "B"], rel_error=0.03, rng=1)
    assert gap(causes.probability, 2.758e-16) < 4
    assert len(causes.sample) == causes.probability.samples


def test_capital_is_allocated_against_a_failure_by_several_claims():
    net = market("AB", 30, 10, 1e4)
    plan = nr.allocate_capital(net, {("A", "B"): 2.758e-16}, rng=1)
    after = nr.default_risk(plan.network, ["A", "B"], rel_error=0.03, rng=2).probability
    assert after.value == pytest.approx(2.758e-16, rel=0.35)
