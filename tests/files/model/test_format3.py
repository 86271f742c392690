"""Estates, pools and reactions in every kind of file, and what is refused."""

import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.cli import main
from tests.random_networks import random_estate, random_market


@pytest.mark.parametrize("name", ["model.toml", "model.json", "model.xlsx", "folder"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_random_estates_come_back(tmp_path_factory, name, seed):
    net, path = random_estate(seed), tmp_path_factory.mktemp("trip") / name
    net.save(path)
    assert nr.load(path) == net == nr.Network.from_networkx(net.to_networkx())
    assert nr.load(path).to_dict() == net.to_dict()


def test_a_model_is_written_in_the_oldest_format_that_holds_it():
    net = random_market(1, "run-off")
    assert net.to_dict()["format"] == 2
    net.add_line(next(iter(net.insurers)), "old", liabilities=5)
    assert net.to_dict()["format"] == nr.Network(after_failure="estate").to_dict()["format"] == 3


def group(horizon=1):
    net = nr.Network(horizon, periods_per_year=1, after_failure="estate")
    net.add_asset_class("equity", nr.Normal(0, 0.1))
    net.add_insurer("A", reserve=100, required_capital=50, assets={"equity": 10})
    net.add_insurer("B", reserve=100, required_capital=50)
    net.add_reinsurer("R", reserve=100, assets={"equity": 10})
    return net


def test_check_tells_of_every_part_and_names_each_faulty_cell(tmp_path, capsys):
    net = group()
    net.add_line("R", "old", liabilities=70, development=nr.Normal(0, 0.05))
    net.add_treaty("B", "A", share=0.5)
    net.add_debt("A", "R", 33, collateral=math.inf)
    net.add_pool("north", {"A": 0.6, "B": 0.4})
    net.add_support("B", "A", cap=77)
    net.add_fire_sale("equity", depth=999)
    net.save(tmp_path / "m")
    assert main(["check", str(tmp_path / "m"), "--out", str(tmp_path / "pictures")]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("70, growing by normal", "33", "A 60%, B 40%", "77", "999"))
    tables = {
        "settings": "setting,value\nafter_failure,estate",
        "pools": "pool,company,share\nnorth,A,0.6\nnorth,B,0.3",
        "supports": "company,giver,keep\nB,R,\nB,A,0",
        "debts": "creditor,debtor,amount\nA,Q,3",
        "fire_sales": "asset_class,depth,sellers\nequity,5,B",
    }
    for table, rows in tables.items():
        (tmp_path / "m" / f"{table}.csv").write_text(rows)
    with pytest.raises(nr.InputError) as refusal:
        nr.load(tmp_path / "m")
    expected = [
        ("debts.csv, row 2, column debtor", "unknown debtor 'Q'"),
        ("fire_sales.csv, row 2, column sellers", "'B' holds none"),
        ("pools.csv, row 2", "add up to 0.9"),
        ("supports.csv, row 2, column giver", "'R' needs a required_capital"),
        ("supports.csv, row 3, column keep", "must be above 0"),
    ]
    for problem, (place, words) in zip(refusal.value.problems, expected, strict=True):
        assert place in problem and words in problem


def twice(step):
    return lambda net: [step(net, name) for name in "xy"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: net.add_pool("p", {"A": 0.5, "B": 0.4}), "pool 'p': the shares add up to 0.9"),
        (lambda net: net.add_pool("p", {"A": 1, "B": 0}), "the share of 'B' must be above 0"),
        (lambda net: net.add_pool("p", {"A": 0.5, "Q": 0.5}), "unknown company 'Q'"),
        (twice(lambda net, name: net.add_pool(name, {"A": 0.5, "B": 0.5})), "'A' is in the pool 'x'"),
        (lambda net: net.add_debt("A", "A", 5), "debt of 'A' to 'A': a company cannot owe itself"),
        (lambda net: net.add_support("R"), "support of 'R': 'R' needs a required_capital"),
        (lambda net: net.add_support("A", trigger=2), "target 1.25 is below trigger 2"),
        (lambda net: net.add_fire_sale("gold", depth=5), "unknown asset class 'gold'"),
        (lambda net: net.add_fire_sale("equity", depth=5, sellers=["R"]), "'R' needs a required_capital"),
        (
            lambda net: net.add_line("A", "old", development=nr.Normal()),
            "a fraction of the line's liabilities",
        ),
        (
            lambda net: [net.add_reinsurer("S", reserve=1), net.add_retrocession("R", "S", share=0.5)],
            "a treaty",
        ),
        (lambda net: [net.add_treaty("A", "B"), net.add_treaty("B", "A")], "'A', 'B' pass .* without end"),
        (
            lambda net: [net.add_treaty("A", "B", franchise=1), net.add_treaty("B", "A", share=0.5)],
            "on a cycle",
        ),
        (
            lambda net: [net.add_debt("A", "R", 1), setattr(net, "after_failure", "run-off")],
            'needs after_failure="e',
        ),
        (
            lambda net: [setattr(net, "after_failure", "run-off"), net.copy().add_treaty("A", "B")],
            "can assume under",
        ),
    ],
)
def test_bad_parts_are_refused_by_name(change, words):
    net = group()
    with pytest.raises(nr.InputError, match=words):
        change(net)
        net.copy()


def test_a_ring_that_a_lapse_would_close_is_refused_only_if_there_is_a_next_year():
    net = group()
    net.add_treaty("A", "R", share=0.5)
    net.add_treaty("A", "B", priority=2)
    net.add_treaty("B", "A")
    net.copy()
    net.horizon = 2
    with pytest.raises(nr.InputError, match="once other reinsurers have left"):
        net.copy()


def test_an_unmarked_edge_is_a_treaty_and_the_allocation_is_gross():
    graph = nx.DiGraph(horizon=1, after_failure="estate")
    graph.add_nodes_from("RST", kind="reinsurer", reserve=500)
    graph.add_node("A", kind="insurer", reserve=500)
    graph.add_weighted_edges_from([("A", "R", 1), ("R", "S", 0.5), ("S", "T", 0.5)], "share")
    cascade = nr.run_scenario(nr.Network.from_networkx(graph), [nr.ClaimShock("A", 100)])
    assert cascade.accounts["kept"] == {"A": 0, "R": 50, "S": 25, "T": 25}
    assert nr.Network(after_failure="run-off").allocation == "gross"
    with pytest.raises(nr.InputError, match='set allocation="gross"'):
        nr.Network(after_failure="estate", allocation="net")
