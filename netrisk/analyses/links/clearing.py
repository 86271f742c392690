"""Clear any network of debts."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from scipy import sparse

from netrisk.market.scenarios.recorder import Failure, Flow
from netrisk.models import checks
from netrisk.models.checks import Array
from netrisk.models.errors import InputError, located
from netrisk.models.seam import upward
from netrisk.results.base import Result
from netrisk.results.table import Table, table
from netrisk.solvers.clearing import clearing_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NODES = 100_000
_PRINTED = 20


@dataclass(frozen=True, repr=False, eq=False)
class Clearing(Result):
    """What ``clear`` found.

    Attributes
    ----------
    names
        The nodes, in the order of the arrays.
    owed, payments, equity
        The total that each node owed, what it paid, and what it has left.
    """

    names: tuple[Hashable, ...]
    owed: Array
    payments: Array
    equity: Array
    _rounds: Array
    _liabilities: Any

    @property
    def failed(self) -> tuple[Hashable, ...]:
        """The nodes that do not pay in full, in order of default."""
        return tuple(self.names[i] for i in np.argsort(self._rounds, kind="stable") if self._rounds[i])

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """The unpaid debts between nodes, the largest first."""
        debts = self._liabilities.tocoo()
        lost = debts.data * (1 - self.payments[debts.row] / self.owed[debts.row])
        order = [k for k in np.argsort(-lost) if self._rounds[debts.row[k]]]
        return tuple(
            Flow(str(self.names[debts.row[k]]), str(self.names[debts.col[k]]), 1, float(lost[k]))
            for k in order
        )

    @cached_property
    def failures(self) -> tuple[Failure, ...]:
        """The defaults, each with the debtors that had defaulted on it in earlier rounds."""
        rounds, causes = (
            dict(zip(map(str, self.names), self._rounds.tolist(), strict=True)),
            defaultdict(list),
        )
        for flow in self.flows:
            if rounds[flow.debtor] < rounds[flow.bearer]:
                causes[flow.bearer].append(flow.debtor)
        deficits = dict(zip(rounds, (self.owed - self.payments).tolist(), strict=True))
        return tuple(
            Failure(name, 1, rounds[name], deficits[name], tuple(causes[name]))
            for name in map(str, self.failed)
        )

    @property
    def table(self) -> Table:
        """A row for each node, with the round in which it defaulted, if it did."""
        rounds = [number or None for number in self._rounds.tolist()]
        return table(
            "node owed paid equity round",
            zip(
                self.names,
                self.owed.tolist(),
                self.payments.tolist(),
                self.equity.tolist(),
                rounds,
                strict=True,
            ),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the defaults round by round, each with the debtors that did not pay it."""
        return upward("plots.clearing").defaults(self, ax)

    def _parts(self) -> Iterable[object]:
        return f"{len(self.failed):,} of {len(self.names):,} nodes default.", "", self.table.head(_PRINTED)


def _matrix(liabilities: Any) -> tuple[tuple[Hashable, ...], Any]:
    if isinstance(liabilities, nx.Graph):
        if not liabilities.is_directed():
            raise InputError("a graph of liabilities must be directed, from debtor to creditor")
        for debtor, creditor, amount in liabilities.edges(data="amount"):
            with located(f"edge {debtor!r} -> {creditor!r}"):
                checks.number("amount", amount, least=0)
        checks.whole("the number of nodes", len(liabilities), least=1, most=MOST_NODES)
        return tuple(liabilities), nx.to_scipy_sparse_array(
            liabilities, weight="amount", dtype=float, format="csr"
        )
    names = tuple(liabilities.index) if hasattr(liabilities, "columns") else None
    if names is not None:
        if set(liabilities.columns) != set(names):
            raise InputError(
                "the DataFrame of liabilities must have the same names in its index and its columns"
            )
        liabilities = liabilities[list(names)]
    matrix = sparse.coo_array(
        liabilities if sparse.issparse(liabilities) else checks.array("liabilities", liabilities, 2, least=0),
        dtype=float,
    )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"liabilities must be square, not of shape {matrix.shape}")
    checks.whole("the number of nodes", matrix.shape[0], least=1, most=MOST_NODES)
    for k in np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))[:1]:
        checks.number(f"liabilities[{matrix.row[k]}, {matrix.col[k]}]", matrix.data[k], least=0)
    return names or tuple(range(matrix.shape[0])), matrix.tocsr()


def _by_node(field: str, given: Any, names: tuple[Hashable, ...]) -> Array:
    if hasattr(given, "keys"):
        for name in set(given.keys()) - set(names):
            raise InputError(f"{field} names {name!r}, which is not a node")
        return np.array(
            [checks.number(f"{field} of {name!r}", given.get(name, 0), least=0) for name in names]
        )
    values = checks.array(field, given, 1, least=0)
    if len(values) != len(names):
        raise InputError(f"{field} has {len(values)} values for {len(names)} nodes")
    return values


def clear(
    liabilities: Any,
    assets: Any = None,
    external_liabilities: Any = None,
    *,
    asset_recovery: float = 1.0,
    receipt_recovery: float = 1.0,
) -> Clearing:
    """Find the greatest payments with which every node pays in full, or all that it has in proportion.

    Parameters
    ----------
    liabilities
        A dense or sparse matrix in which [i, j] is what i owes j, or a directed graph whose
        edges have ``amount``.
    assets, external_liabilities
        Lists, or mappings by node. For a graph they default to the node attributes of these names.
        Debts to the outside rank equally with the others.
    asset_recovery, receipt_recovery
        Rogers and Veraart's alpha and beta: the shares of its assets and of its receipts that a
        defaulting node realises. At 1 there are no default costs, as in Eisenberg and Noe.

    Returns
    -------
    Clearing
        The payments, who defaulted and in which round, and who bore the losses.

    Examples
    --------
    >>> clear([[0, 10], [0, 0]], [4, 1], [0, 8]).payments
    array([4., 5.])
    """
    names, matrix = _matrix(liabilities)
    matrix.eliminate_zeros()
    for i in np.flatnonzero(matrix.diagonal())[:1]:
        raise InputError(f"node {names[i]!r} owes itself")
    if isinstance(liabilities, nx.Graph):
        assets = nx.get_node_attributes(liabilities, "assets") or None if assets is None else assets
        external_liabilities = (
            nx.get_node_attributes(liabilities, "external_liabilities")
            if external_liabilities is None
            else external_liabilities
        )
    if assets is None:
        raise InputError("give assets, as an argument or as an attribute of the graph's nodes")
    held = _by_node("assets", assets, names)
    owed = matrix.sum(axis=1) + _by_node(
        "external_liabilities", {} if external_liabilities is None else external_liabilities, names
    )
    kept = (
        checks.number(name, x, least=0, most=1)
        for name, x in (("asset_recovery", asset_recovery), ("receipt_recovery", receipt_recovery))
    )
    paid, rounds = clearing_vector(matrix, held, owed, *kept)
    equity = np.where(rounds > 0, 0, np.maximum(held + matrix.T @ paid - owed, 0))
    return Clearing(names, owed, paid * owed, equity, rounds, matrix)
