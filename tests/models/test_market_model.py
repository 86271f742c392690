"""The arguments of the market model, and the mixes that it refuses."""

import itertools
import math
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netrisk as nr

CLAIMS = {"claims_per_period": 2, "severity": nr.Lomax(3, 10)}
WIND = {"events_per_period": 0.1, "severity": nr.Lomax(2.5, 400)}
RUN_OFF = {"after_failure": "run-off", "allocation": "gross"}


def market(**settings):
    net = nr.Network(**settings)
    net.add_factor("inflation", nr.Lomax(3))
    net.add_asset_class("equity", nr.Normal(0, 0.1))
    net.add_insurer("I", reserve=100, loadings={"inflation": 1}, **CLAIMS)
    net.add_line("I", "fire", attritional=nr.Lognormal(0, 1), **CLAIMS)
    net.add_peril("wind", shares={"I": 0.1}, **WIND)
    for name in "ABC":
        net.add_reinsurer(name, reserve=900)
    return net


def with_treaties(treaties, **settings):
    net = market(**settings)
    for parties, terms in treaties:
        net.add_treaty(*parties, **terms)
    return net.copy()


FIRST_ROW = {
    "treaty": lambda n: n.add_treaty("A", "B", share=0.1),
    "line": lambda n: n.add_line("A", "marine", **CLAIMS),
    "peril": lambda n: n.add_peril("quake", shares={"A": 0.1}, **WIND),
    "table": lambda n: n.add_peril("quake", table=[{"rate": 0.1, "losses": {"A": 1}}]),
    "assets": lambda n: n.graph.nodes["A"].update(assets={"equity": 5}),
    "default": lambda n: n.graph.nodes["A"].update(default_probability=0.01),
    "recoverable": lambda n: (n.graph.nodes["A"].update(recovery=0), n.add_treaty("I", "A", recoverable=5)),
}


@pytest.mark.parametrize("feature", FIRST_ROW.values(), ids=FIRST_ROW)
def test_a_market_feature_needs_run_off_and_excludes_retrocession(feature):
    net = market(allocation="gross")
    with pytest.raises(nr.InputError, match='needs after_failure="run-off"'):
        feature(net)
        net.copy()
    net = market(**RUN_OFF)
    feature(net)
    assert net.copy() == net == pickle.loads(pickle.dumps(net)) != market(**RUN_OFF)
    for parties in ("AC", "CA"):
        with pytest.raises(nr.InputError, match="'A' cannot have both a retrocession"):
            net.copy().add_retrocession(*parties, share=0.1)
        other = market(**RUN_OFF)
        other.add_retrocession(*parties, share=0.1)
        with pytest.raises(nr.InputError, match="'A' cannot have both a retrocession"):
            feature(other)
            other.copy()


@pytest.mark.parametrize("settings", [{"allocation": "net"}, {"allocation": "gross", "netting": 0.5}])
def test_run_off_needs_gross_and_no_netting(settings):
    with pytest.raises(nr.InputError, match='allocation="gross" and netting=0'):
        nr.Network(after_failure="run-off", **settings)
    net = nr.Network(**settings)
    net.after_failure = "run-off"
    with pytest.raises(nr.InputError, match='allocation="gross" and netting=0'):
        net.copy()


def ring(**terms):
    return [(pair, terms) for pair in ("AB", "BC", "CA")]


@pytest.mark.parametrize(
    ("treaties", "words"),
    [
        ([("IA", {"basis": "EVENT"})], "unknown basis 'EVENT'; did you mean 'event'"),
        ([("IA", {"covers": ["wnd"]})], "did you mean 'wind'"),
        ([("IA", {"covers": []})], "covers must be a list"),
        ([("IA", {"priority": 0})], "priority must be at least 1"),
        ([("IA", {"priority": 1.5})], "whole number"),
        ([("IA", {"ceded": 1.2})], "ceded must be at most 1"),
        ([("IA", {"franchise": -1})], "franchise must be at least 0"),
        ([("IA", {"price": -1})], "price must be at least 0"),
        ([("IA", {"recoverable": 5})], "needs the recovery of 'A'"),
        ([("IA", {"limit": 5, "reinstatements": 1, "reinstatement_premium": [1, 2]})], "lists 2 prices"),
        ([("IA", {"limit": 5, "reinstatements": 2, "reinstatement_premium": [1, 6]})], "more than the limit"),
        ([("AI", {})], "'I' is not a reinsurer"),
        ([("AA", {})], "itself"),
        ([("IA", {"event": "inflation"}), ("IB", {"priority": 2})], "event=<factor>"),
        ([("IA", {"basis": "all", "share": 0.1}), ("IB", {"event": "inflation"})], "event=<factor>"),
        ([("IA", {"share": 0.3}), ("IB", {"deductible": 5})], "a claim would be ceded twice"),
        ([("IA", {"basis": "all"}), ("IB", {"basis": "event"})], "an event would be ceded twice"),
        ([("IA", {"covers": ["fire"]}), ("IB", {"share": 0.1})], "'fire' would be ceded twice"),
        ([("IA", {"aggregate_limit": 9}), ("IB", {"aggregate_deductible": 8})], "ceded twice"),
        ([("IA", {"aggregate_limit": 9}), ("IB", {"aggregate_deductible": 9, "limit": 4})], "ceded twice"),
        (ring(), "'A', 'B', 'C' pass the whole of a large claim.*spectral radius"),
        (ring(deductible=50, basis="event", covers=["wind"]), "'A', 'B', 'C'.* event of 'wind'"),
        (ring(basis="all", limit=10), "'A', 'B', 'C'.*attritional loss.*aggregate_limit"),
        ([*ring(share=0.5), *ring(priority=2)], "spectral radius"),
        ([("AB", {"franchise": 1, "share": 0.5}), ("BA", {"share": 0.5})], "'A' has a treaty with a franch"),
        ([*ring(share=0.5), ("AC", {"franchise": 1, "share": 0.1})], "franchise and lies on a cycle"),
    ],
)
def test_refused_treaties(treaties, words):
    with pytest.raises(nr.InputError, match=words):
        with_treaties(treaties, **RUN_OFF)


@pytest.mark.parametrize(
    "treaties",
    [
        [("IA", {"share": 0.3}), ("IB", {"deductible": 5, "limit": 20, "priority": 2})],
        [("IA", {}), ("IB", {"basis": "event"})],
        [("IA", {"basis": "all", "covers": ["fire"]}), ("IB", {"basis": "all", "covers": ["wind"]})],
        [("IA", {"aggregate_limit": 9}), ("IB", {"aggregate_deductible": 9})],
        [("IA", {"ceded": 0.2}), ("IB", {"ceded": 0.8})],
        [("IA", {"deductible": 0.1, "limit": 0.2}), ("IB", {"deductible": 0.3})],
        [("IA", {"limit": 5, "reinstatements": 2, "reinstatement_premium": [0, 5], "price": 1})],
        [("IA", {"franchise": 5}), ("AB", {"franchise": 5}), ("BC", {"share": 0.5}), ("CB", {})],
        ring(share=0.99, basis="all"),
        ring(limit=10),
        [("AB", {}), ("BC", {"basis": "event"}), ("CA", {})],
    ],
)
def test_accepted_treaties(treaties):
    net = with_treaties(treaties, **RUN_OFF)
    assert len(net.treaties) == len(treaties)
    assert nr.Network.from_dict(net.to_dict()) == net


def test_a_price_excludes_a_derived_premium():
    with pytest.raises(nr.InputError, match="'I' is derived from loading"):
        with_treaties([("IA", {"price": 5})], loading=0.1)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.booleans()), min_size=3, max_size=3))
def test_a_spiral_is_refused_exactly_at_a_spectral_radius_of_one(rows):
    slopes, treaties = np.zeros((3, 3)), []
    for i, (first, rest, capped) in enumerate(rows):
        shares = {(i + 1) % 3: first / 4, (i + 2) % 3: (1 - first / 4) * min(rest / 2, 1)}
        for j, share in shares.items():
            limited = capped and j == 0
            slopes[i, j] = 0 if limited else share
            if share:
                treaties.append(("ABC"[i] + "ABC"[j], {"share": share, "limit": 7 if limited else math.inf}))
    if max(abs(np.linalg.eigvals(slopes))) > 1 - 1e-9:
        with pytest.raises(nr.InputError, match="spectral radius"):
            with_treaties(treaties, **RUN_OFF)
    else:
        assert len(with_treaties(treaties, **RUN_OFF).treaties) == len(treaties)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 4), st.integers(1, 4)), min_size=2, max_size=5))
def test_layers_are_refused_exactly_if_part_of_a_loss_is_ceded_twice(layers):
    treaties = [("IA", {"deductible": low, "limit": width, "share": k / 4}) for low, width, k in layers]
    most = max(sum(k / 4 for low, width, k in layers if low <= x < low + width) for x in range(10))
    if most > 1:
        with pytest.raises(nr.InputError, match="ceded twice"):
            with_treaties(treaties, **RUN_OFF)
    else:
        assert len(with_treaties(treaties, **RUN_OFF).treaties) == len(layers)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n: n.add_line("I", "fire"), "already has a line"),
        (lambda n: n.add_line("I", "wind"), "a peril has that name"),
        (lambda n: n.add_line("J", "motor"), "unknown company 'J'"),
        (lambda n: n.add_peril("fire", shares={"I": 1}, **WIND), "a line has that name"),
        (lambda n: n.add_peril("hail", **WIND), "shares is missing"),
        (lambda n: n.add_peril("hail", shares={"I": 1}, severity=nr.Lomax(2)), "events_per_period is miss"),
        (lambda n: n.add_peril("hail", shares={"I": 5}, **WIND), "at most 1"),
        (lambda n: n.add_peril("hail", shares={"J": 1}, **WIND), "peril 'hail': unknown company 'J'"),
        (lambda n: n.add_peril("hail", table=[{"rate": 1, "losses": {"I": 1}}], **WIND), "own rates"),
        (lambda n: n.add_insurer("J", reserve=1, assets={"equty": 1}), "did you mean 'equity'"),
        (lambda n: n.add_insurer("J", reserve=1, required_capital=-1), "required_capital"),
        (lambda n: n.add_reinsurer("D", reserve=1, default_probability=2), "at most 1"),
        (lambda n: n.add_reinsurer("D", reserve=1, recovery=40), "at most 1"),
        (lambda n: n.add_scenario("s", shocks=[{"kind": "default", "company": "I"}]), "only a reinsurer"),
        (lambda n: n.add_scenario("s", shocks=[{"kind": "event", "peril": "wind"}]), "exactly one of"),
        (lambda n: n.set_guarantee_fund(cap=1, shares={"A": 1}), "unknown insurer 'A'"),
    ],
)
def test_refused_parts(change, words):
    net = market(**RUN_OFF)
    with pytest.raises(nr.InputError, match=words):
        change(net)
        net.copy()


def calls(work):
    """How many functions the work calls: a measure of time that a busy machine does not change."""
    counter = itertools.count()
    sys.setprofile(lambda *_: next(counter))
    try:
        work()
    finally:
        sys.setprofile(None)
    return next(counter)


def tower(size):
    with_treaties([("IA", {"deductible": k, "limit": 1, "layer": str(k)}) for k in range(size)])


def misspelt(size):
    model = {"format": 1, "horizon": 1, "reinsurers": {f"Re {k}": {"reserve": 1} for k in range(size)}}
    model["treaties"] = [{"cedent": f"Re {k}x", "reinsurer": "Re 0"} for k in range(size)]
    with pytest.raises(nr.InputError, match=f"did you mean 'Re 0'.* {size - 1} more"):
        nr.Network.from_dict(model)


@pytest.mark.parametrize("work", [tower, misspelt])
def test_building_and_refusing_take_linear_time(work):
    assert calls(lambda: work(400)) < 6 * calls(lambda: work(100))
