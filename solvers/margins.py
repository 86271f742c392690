"""Matrices with no negative cell that have given row and column sums, and are zero where they must be."""

import math
from functools import cached_property

import networkx as nx
import numpy as np

from netrisk.models.checks import Array
from netrisk.models.errors import SolverError

ROUNDING = 1e-10
"""A column may take this fraction more than its sum, so that rounding never makes sums infeasible."""

_SLIVER = 100 * ROUNDING  # A cell that is this fraction of both its row and its column is rounding.
_UNITS = 2.0**100  # Flows are Python's integers, in which networkx is exact, with this many in all.
_DEAREST = 10**6  # Random costs are whole numbers below this.
_MOST_STEPS = 500
_LONGEST_STEP = 5.0  # In the logarithm of a column's weight.


class Infeasible(Exception):
    """These ``rows`` add up to more than all the ``columns`` that are open to them."""

    def __init__(self, rows: list[int], columns: list[int]) -> None:
        super().__init__(rows, columns)
        self.rows, self.columns = rows, columns


class Margins:
    """The matrices x ≥ 0 with the sums ``rows`` and ``columns``, and x = 0 where ``allowed`` is false.

    The sums are positive, and the two sets have the same total.

    Examples
    --------
    >>> Margins(np.array([2.0, 6.0]), np.array([4.0, 4.0]), np.ones((2, 2), bool)).dense()
    array([[1., 1.],
           [3., 3.]])
    """

    def __init__(self, rows: Array, columns: Array, allowed: Array) -> None:
        self.rows, self.allowed = rows, allowed
        self.columns = columns * (rows.sum() / columns.sum())
        self._unit = rows.sum() / _UNITS
        self._flow = self._feasible_flow()

    def _cells(self, allowed: Array) -> list[tuple[int, int]]:
        """The allowed cells as edges. Rows are the first nodes, and columns follow."""
        return [(i, len(self.rows) + j) for i, j in np.argwhere(allowed).tolist()]

    def _feasible_flow(self) -> Array:
        height = len(self.rows)
        graph = nx.DiGraph(self._cells(self.allowed))
        source, sink = -1, -2
        wanted = [math.ceil(amount / self._unit) for amount in self.rows]
        for i, amount in enumerate(wanted):
            graph.add_edge(source, i, capacity=amount)
        for j, amount in enumerate(self.columns):
            graph.add_edge(height + j, sink, capacity=math.ceil(amount * (1 + ROUNDING) / self._unit))
        placed, flows = nx.maximum_flow(graph, source, sink)
        if placed == sum(wanted):
            return self._whole_matrix(flows)
        # What a row with something left can reach, by moving other rows' flows, is all full.
        moves = nx.DiGraph(self._cells(self.allowed))
        moves.add_edges_from([(j, i) for i, j in moves.edges if flows[i][j]])
        moves.add_edges_from((source, i) for i in range(height) if flows[source][i] < wanted[i])
        stuck = sorted(nx.descendants(moves, source))
        raise Infeasible([i for i in stuck if i < height], [j - height for j in stuck if j >= height])

    def _whole_matrix(self, flows: dict[int, dict[int, int]]) -> Array:
        matrix = np.zeros(self.allowed.shape, object)
        for i in range(len(self.rows)):
            for j, amount in flows[i].items():
                matrix[i, j - len(self.rows)] = amount
        return matrix

    def _amounts(self, flow: Array) -> Array:
        matrix = flow.astype(float) * self._unit
        matrix[matrix < _SLIVER * np.minimum.outer(self.rows, self.columns)] = 0.0
        return matrix * (self.rows / matrix.sum(axis=1))[:, None]

    @cached_property
    def possible(self) -> Array:
        """The cells that are positive in some matrix: those on a cycle round which flow can be moved."""
        moves = nx.DiGraph(self._cells(self.allowed))
        moves.add_edges_from((j, i) for i, j in self._cells(self._amounts(self._flow) > 0))
        group = np.full(sum(self.allowed.shape), -1)
        for number, nodes in enumerate(nx.strongly_connected_components(moves)):
            group[list(nodes)] = number
        return self.allowed & np.equal.outer(group[: len(self.rows)], group[len(self.rows) :])

    def _weighted(self, logarithms: Array) -> tuple[Array, float]:
        """Each row shared by the columns' weights, and how far the columns' sums then are off."""
        exponents = np.where(self.possible, logarithms, -np.inf)
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        matrix = weights * (self.rows / weights.sum(axis=1))[:, None]
        return matrix, float(np.abs(matrix.sum(axis=0) - self.columns).sum() / self.rows.sum())

    def dense(self) -> Array:
        """The matrix of the greatest entropy, −Σ x log x. On the possible cells it is aᵢ bⱼ.

        Proportional fitting always gets there, but crawls if a cell has to be small. So each of its steps
        is followed by one of Newton's, which is kept if it helps.
        """
        logarithms = np.log(self.columns)
        matrix, error = self._weighted(logarithms)
        for _ in range(_MOST_STEPS):
            if error <= 10 * ROUNDING:
                return matrix
            sums = matrix.sum(axis=0)
            logarithms = logarithms + np.log(self.columns / np.where(sums > 0, sums, self.columns))
            matrix, error = self._weighted(logarithms)
            sums = matrix.sum(axis=0)
            slopes = (np.diag(sums) - matrix.T @ (matrix / self.rows[:, None])) / self.columns[:, None]
            step = np.linalg.lstsq(slopes, 1 - sums / self.columns, rcond=ROUNDING / 100)[0]
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            for length in (1.0, 0.25, 0.05):
                trial, trial_error = self._weighted(logarithms + length * step)
                if trial_error < error:
                    logarithms, matrix, error = logarithms + length * step, trial, trial_error
                    break
        if error > _SLIVER * len(self.columns):
            raise SolverError(f"the fit by maximum entropy misses the totals by {error:.2g} of their sum")
        return matrix

    def sparse(self, generator: np.random.Generator) -> Array:
        """The cheapest matrix at random costs. It is a corner, with fewer cells than rows and columns."""
        cells = self._cells(self.possible | (self._flow > 0))
        graph = nx.DiGraph()
        demands = [*-self._flow.sum(axis=1), *self._flow.sum(axis=0)]
        graph.add_nodes_from((node, {"demand": demand}) for node, demand in enumerate(demands))
        costs = generator.integers(_DEAREST, size=len(cells)).tolist()
        graph.add_weighted_edges_from((*cell, cost) for cell, cost in zip(cells, costs, strict=True))
        return self._amounts(self._whole_matrix(nx.min_cost_flow(graph)))

    def random(self, generator: np.random.Generator, corners: int) -> Array:
        """A blend of so many random corners, with weights that are uniform on the simplex."""
        weights = generator.dirichlet(np.ones(corners))
        return np.sum([weight * self.sparse(generator) for weight in weights], axis=0)
