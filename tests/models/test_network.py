import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from tests import naive, reference


@given(st.integers(0, 10**6), st.booleans())
def test_dicts_and_graphs_lose_nothing(seed, contracts):
    net = naive.random_network(seed, contracts=contracts)
    assert nr.Network.from_dict(net.to_dict()) == net
    assert nr.Network.from_networkx(net.to_networkx()) == net
    assert net.scaled(2) != net


def test_a_plain_digraph_is_read():
    graph = nx.DiGraph(horizon=3, factors={"storm": stats.lomax(2.5)})
    graph.add_node("A", kind="insurer", reserve=10, claims_per_period=2, loadings={"storm": 1})
    graph.add_node("R", kind="reinsurer", reserve=20)
    graph.add_edge("A", "R", share=0.5)
    net = nr.Network.from_networkx(graph)
    assert (net.horizon, net.treaties[0].share, net.factors["storm"].tail_index) == (3, 0.5, 2.5)


def test_scaling_changes_the_reserves_alone(star):
    scaled = star.scaled(10)
    assert scaled.reserves == {name: 10 * reserve for name, reserve in star.reserves.items()}
    assert (scaled.premiums, scaled.treaties) == (star.premiums, star.treaties)


@pytest.mark.parametrize("name", ["star-s1-A3-b1e7", "star-s2-A3-b1e6", "star-s3-A3-b1e6"])
def test_derived_premiums_match_the_reference(name):
    net = reference.network(name)
    stated, net.loading = net.premiums, 0.5
    for attributes in net.graph.nodes.values():
        del attributes["premium"]
    assert net.premiums == pytest.approx(stated, rel=0.01)


def test_a_change_to_the_graph_is_checked_on_use(star):
    star.graph.nodes["I1"]["reserv"] = 1
    with pytest.raises(nr.InputError, match="insurer 'I1': unknown key 'reserv'; did you mean 'reserve'"):
        nr.default_risk(star, "I1")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda n: n.add_insurer("I1", reserve=1), "'I1'.*already"),
        (lambda n: n.add_insurer("New", reserve=0), "'New'.*reserve must be above 0"),
        (lambda n: n.add_insurer("New", reserve=1, claims_per_period=2), "'New'.*needs a severity"),
        (lambda n: n.add_insurer("New", reserve=1, loadings={"wind": 1}), "'New'.*unknown factor 'wind'"),
        (lambda n: n.add_insurer("New", reserve=1, severity=nr.StudentT(3)), "'New'.*never be negative"),
        (lambda n: n.add_insurer("New", reserve=1, claims_per_period=[0, 0]), "'New'.*each of the 1 periods"),
        (lambda n: n.add_treaty("I1", "R1", share=0.1), "'I1'.*add up to 1.1"),
        (lambda n: n.add_treaty("I1", "R1", layer="top", deductible=90), "'I1'.*ceded twice"),
        (lambda n: n.add_treaty("I1", "R9"), "unknown company 'R9'"),
        (lambda n: n.add_treaty("R1", "R2"), "use a retrocession"),
        (lambda n: n.add_treaty("I1", "R1", layer="x", reinstatements=1), "need a limit"),
        (lambda n: n.add_retrocession("R1", "R2", share=0.5), "'R1'.*\"gross\""),
        (lambda n: n.add_retrocession("R1", "R1", share=0.1), "itself"),
        (lambda n: setattr(n, "netting", 2), "netting must be at most 1"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(example2, change, words):
    before = example2.copy()
    with pytest.raises(nr.InputError, match=words):
        change(example2)
    assert example2 == before


def test_random_markets_are_seeded():
    assert (
        nr.random_market(30, 5, 3, rng=1)
        == nr.random_market(30, 5, 3, rng=1)
        != nr.random_market(30, 5, 3, rng=2)
    )
