"""Advice names the slips that keep the rules, with their mends, and is silent on sound models."""

import re

import pytest

import netrisk as nr
from netrisk.models.advice import advice
from tests import reference

CLAIMS = {"claims_per_period": 2, "severity": nr.Lomax(3, 10)}
SMALL = {"attritional": nr.Lognormal(1, 0.2)}
WIND = {"events_per_period": 0.1, "severity": nr.Lomax(2.5, 400), "shares": {"A": 0.1}}


def model(insurer, *treaties, peril=None, **settings):
    net = nr.Network(**settings)
    net.add_factor("storm", nr.Lomax(2.5, 100))
    net.add_insurer("A", reserve=100, **insurer)
    for name in "RS":
        net.add_reinsurer(name, reserve=900)
    if peril:
        net.add_peril("wind", **peril)
    for name, terms in zip("RS", treaties, strict=False):
        net.add_treaty("A", name, **terms)
    return net


@pytest.mark.parametrize(
    ("net", "words"),
    [
        (model({"loadings": {"storm": 0.1}}), "'A' has a loading on 'storm' but no claims.*add_peril"),
        (model({"loadings": {"storm": 0.1}, "claims_per_period": 9}), "multiplied by the claim.*add_peril"),
        (model({"severity": nr.Lomax(2)}), "a severity but no claims"),
        (model({}, peril=WIND | {"events_per_period": 0}), "'wind' has no events"),
        (model(SMALL, {"aggregate_deductible": 50}), "'A' -> 'R' sees nothing.*basis=\"all\""),
        (model(SMALL, {"deductible": 50, "basis": "all"}), "sees nothing.*aggregate_deductible"),
        (model(SMALL | CLAIMS, {"aggregate_deductible": 50}), 'stop loss.*not attritional.*basis="all"'),
        (model({}, {"deductible": 5}, peril=WIND), 'sees nothing.*basis="event"'),
        (model(CLAIMS, {"deductible": 5, "basis": "event"}), 'sees nothing.*basis="risk"'),
        (model(CLAIMS, {"share": 0.3}, peril=WIND), 'quota share.*basis="all"'),
        (model(CLAIMS, {"share": 0.3}, {"share": 0.7, "deductible": 5}), "own layer name"),
        (
            model(CLAIMS, {"share": 0.5, "deductible": 5, "limit": 5}, {"share": 0.5, "deductible": 10}),
            "own layer name",
        ),
        (model(CLAIMS, {"aggregate_limit": 50}, horizon=3), "3 months.*periods_per_year=1"),
        (model({}, peril={"table": [{"rate": 0.1, "losses": {"A": 9}}]}, horizon=1), "1 month, .*tables"),
        (model(CLAIMS, {"limit": 1e6, "reinstatements": 1, "reinstatement_premium": 1}), "is an amount"),
        (model({}, peril={"table": [{"rate": 0.1, "losses": {"A": 9e7}}]}), "same unit"),
    ],
)
def test_a_slip_is_named_with_its_mend(net, words):
    (note,) = advice(net)
    assert re.search(words, note)


@pytest.mark.parametrize(
    "net",
    [
        model(CLAIMS | {"loadings": {"storm": 0.1}}, {"event": "storm", "deductible": 50}),
        model({"loadings": {"storm": 0.1}, "claims_per_period": nr.Fixed(1)}),
        model(SMALL | CLAIMS, {"aggregate_deductible": 50, "basis": "all"}),
        model(SMALL | CLAIMS, {"share": 0.3}),
        model(CLAIMS, {"deductible": 5}, {"deductible": 5, "basis": "event"}, peril=WIND),
        model(CLAIMS, {"share": 0.3, "layer": "quota"}, {"share": 0.7, "deductible": 5, "layer": "excess"}),
        model(CLAIMS, {"aggregate_limit": 50}, horizon=3, periods_per_year=1),
        model(CLAIMS, {"deductible": 5}, horizon=3),
        nr.random_market(30, 5, rng=1),
    ],
)
def test_a_sound_model_gets_none(net):
    assert advice(net) == ()


def test_the_examples_and_reference_models_get_none(star, market, example2):
    assert not any(map(advice, [star, market, example2, *map(reference.network, reference.NETWORKS)]))


def test_a_loss_is_followed_from_hop_to_hop():
    net = model(CLAIMS, {"basis": "event"}, peril=WIND, after_failure="run-off", allocation="gross")
    net.add_treaty("R", "S", basis="event", deductible=9)
    assert advice(net) == ()
    net.add_treaty("S", "R", deductible=9)
    assert "'S' -> 'R' sees nothing" in advice(net)[0]


def test_a_chain_of_retrocessions_and_an_idle_recovery_are_named():
    net = model(CLAIMS, {"share": 0.5})
    net.add_reinsurer("T", reserve=9, recovery=0.5)
    net.add_retrocession("R", "S", share=0.5)
    net.add_retrocession("S", "T", share=0.5)
    chain, recovery = advice(net)
    assert "'S' -> 'T' passes on nothing" in chain
    assert "recovery of 'T' has no effect" in recovery


def test_a_slip_in_every_row_is_counted():
    net = nr.Network()
    for k in range(50):
        net.add_insurer(f"I{k}", reserve=1, severity=nr.Lomax(2))
    assert len(advice(net)) == 3
    assert advice(net)[-1].endswith("(and 47 more like this)")
