import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import netrisk as nr
from netrisk.solvers.programme import Programme


def debts(seed, size=8):
    rng = np.random.default_rng(seed)
    owes = rng.uniform(0, 10, (size, size)) * (rng.random((size, size)) < 0.4) * (1 - np.eye(size))
    return owes, rng.uniform(0, 8, size) * (rng.random(size) < 0.7), rng.uniform(0, 5, size) * (seed % 2)


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1, 1e20]))
def test_clearing_equals_the_lp(seed, scale):
    owes, assets, outside = debts(seed)
    owed, programme = owes.sum(axis=1) + outside, Programme("clearing")
    paid = [programme.variable(-1, 0, total) for total in owed]
    for i, shares in enumerate((owes / np.maximum(owed, 1e-300)[:, None]).T):
        programme.require([(paid[i], 1), *zip(paid, -shares, strict=True)], most=assets[i])
    assert nr.clear(owes * scale, assets * scale, outside * scale).payments / scale == pytest.approx(
        programme.optimum(), abs=1e-6
    )


@given(st.integers(0, 10**6), st.floats(0, 0.95), st.floats(0, 0.95))
def test_default_costs_equal_the_plain_iteration(seed, alpha, beta):
    owes, assets, outside = debts(seed)
    paid = owed = owes.sum(axis=1) + outside
    for _ in range(1000):
        receipts = (paid / np.maximum(owed, 1e-300)) @ owes
        paid = np.where(assets + receipts >= owed, owed, alpha * assets + beta * receipts)
    assert nr.clear(
        owes, assets, outside, asset_recovery=alpha, receipt_recovery=beta
    ).payments == pytest.approx(paid, abs=1e-8)


def test_ten_thousand_nodes():
    rng, size = np.random.default_rng(0), 10_000
    debtors = np.repeat(np.arange(size), 5)
    owes = sparse.csr_array(
        (rng.lognormal(0, 1, len(debtors)), (debtors, (debtors + rng.integers(1, size, len(debtors))) % size))
    )
    assets = rng.uniform(0, 1, size)
    found = nr.clear(owes, assets, np.ones(size))
    assert len(found.failed) > size / 2
    assert found.payments == pytest.approx(
        np.minimum(found.owed, assets + owes.T @ (found.payments / found.owed)), rel=1e-9
    )


def test_graphs_and_frames_keep_their_names():
    graph = nx.DiGraph([("A", "B", {"amount": 10}), ("B", "C", {"amount": 8})])
    for liabilities in (graph, nx.to_pandas_adjacency(graph, weight="amount")):
        found = nr.clear(liabilities, pd.Series({"B": 1, "A": 4}))
        assert [(f.company, f.round, f.deficit, f.because_of) for f in found.failures] == [
            ("A", 1, 6, ()),
            ("B", 2, 3, ("A",)),
        ]


@pytest.mark.parametrize(
    ("liabilities", "assets", "words"),
    [
        ([[0, -1], [0, 0]], [1, 1], r"liabilities\[0, 1\]"),
        ([[1]], [1], "owes itself"),
        ([[0, 1]], [1], "square"),
        ([[0]], [1, 2], "2 values for 1"),
    ],
)
def test_bad_input_is_named(liabilities, assets, words):
    with pytest.raises(nr.InputError, match=words):
        nr.clear(liabilities, assets)
