"""A shortcut steps aside for a term that it does not list, and random markets have all that it does."""

import numpy as np
import pytest

import netrisk as nr
from netrisk.market.build.layout import Layout
from netrisk.market.shortcuts import bounds, cut, reach
from netrisk.market.shortcuts.expected import flows
from netrisk.models import terms
from tests.random_networks import random_estate, random_market, random_network


def test_the_property_tests_meet_every_term():
    """A new term fails here until tests/random_networks.py draws it."""
    networks = [*map(random_market, range(30)), random_network(0, contracts=True)]
    networks += map(random_estate, range(10))
    met = frozenset().union(*(Layout(net, terms.ALL).terms for net in networks))
    assert met == terms.ALL - {"reactions"}  # A user's own can do anything.


def safe_market():
    net = nr.Network(1)
    net.add_reinsurer("Re", reserve=100)
    for name in "AB":
        net.add_insurer(name, reserve=50, claims_per_period=nr.Fixed(1), severity=nr.Beta(1, 1, scale=10))
        net.add_treaty(name, "Re", franchise=2)
    return Layout(net)


def test_the_terms_are_what_a_model_states():
    assert safe_market().terms == terms.supported(
        "reroute reserve claims_per_period severity share franchise"
    )


def test_a_shortcut_steps_aside_for_a_term_that_it_does_not_list(monkeypatch):
    layout = safe_market()
    assert cut.cut_to(layout, "A").names == ["A", "Re"]
    assert not bounds.can_fail(layout).any() and bounds.why_impossible(layout, layout.goal("A"))
    monkeypatch.setattr(cut, "TERMS", cut.TERMS - {"franchise"})
    assert cut.cut_to(layout, "A") is layout
    for shortcut in (bounds, reach, flows):
        monkeypatch.setattr(shortcut, "TERMS", shortcut.TERMS - {"franchise"})
    assert np.all(bounds.can_fail(layout)) and not bounds.why_impossible(layout, layout.goal("A"))
    for work in (reach.reach, flows.Expectations):
        with pytest.raises(nr.InputError, match="cannot take a model with 'franchise'"):
            work(layout)
