"""Reference values, computed independently of netrisk, and the problems that they belong to.

The problems are those of Shi (2013), Blanchet and Shi, Chan and Kroese (2009), Chen, Blanchet, Rhee
and Zwart, and Rhee's slides. The values are by quadrature, lattice recursion, sparse solves or long
simulations; ``rel_se`` is their own error. ``printed_rel_se`` is the error that the paper prints.
``MARKETS`` are invented format 2 models, with values on which two separate simulators agree.
``ESTATES`` are format 3 models under "estate", with values of the same kind.
``MULTI_JUMP`` are failures that need 2 to 12 big draws, with probabilities from lattice convolutions.
"""

import json
import math
from pathlib import Path

import networkx as nx
import numpy as np

import netrisk as nr

NETWORKS = {row["id"]: row for row in json.loads(Path(__file__).with_name("network.json").read_text())}
MARKETS = {row["id"]: row for row in json.loads(Path(__file__).with_name("markets.json").read_text())}
DEFAULT_ROWS = NETWORKS | {f"market {name}": row for name, row in MARKETS.items() if "target" in row}
"""Every row with a default probability. The two files have an id in common, hence the prefix."""
ESTATES = {row["id"]: row for row in json.loads(Path(__file__).with_name("estates.json").read_text())}
MULTI_JUMP = {row["id"]: row for row in json.loads(Path(__file__).with_name("multi_jump.json").read_text())}
VALUES = {row["id"]: row for row in json.loads(Path(__file__).with_name("values.json").read_text())}


def network(name):
    return nr.Network.from_dict(NETWORKS[name]["model"])


def market(name):
    return nr.Network.from_dict(MARKETS[name]["model"])


def rows(*kinds):
    return [name for name, row in VALUES.items() if row["problem"]["type"] in kinds]


def gap(estimate, value, rel_se=0.0):
    """How many combined standard errors an estimate is from a value."""
    return abs(estimate.value - value) / math.hypot(estimate.std_error, rel_se * value)


def gap_to(estimate, name):
    """Quadrature values carry six digits, and lattice values about four."""
    row = VALUES[name]
    accuracy = {"ruin_reinsurance": 1e-5, "barrier": 2e-4}.get(row["problem"]["type"], 2e-6)
    return gap(estimate, row["value"], row["rel_se"] or accuracy)


def law(spec, k=0):
    p = {key: value[k] if isinstance(value, list) else value for key, value in spec.items()}
    if p["family"] == "lomax":
        return nr.Lomax(p["alpha"], 1 / p["rate"])
    return nr.Weibull(p.get("shape", 1), 1 / p["rate"], p.get("loc", 0))


def sum_problem(name):
    p = VALUES[name]["problem"]
    spec = p.get("dist", {"family": "lomax", "alpha": 2, "rate": 1})
    return [law(spec, k) for k in range(p["n"])], p["threshold"]


def path_problem(name):
    p = VALUES[name]["problem"]
    if p["type"] == "bridge":
        return nr.bridge([law(p["dist"], k) for k in range(5)]), "source", "target", p["threshold"]

    def edge(row, column, number):
        spec = dict(p["dist"])
        for change in p["overrides"]:
            if row in change["rows"] and column in change["cols"] and number in change["edges"]:
                spec |= {key: change[key] for key in ("rate", "shape") if key in change}
        return law(spec, column - 1)

    lengths = [
        [[edge(r + 1, c + 1, e + 1) for e in range(5)] for c in range(p["cols"])] for r in range(p["rows"])
    ]
    return nr.bridge_system(p["rows"], p["cols"], lengths), "source", "target", p["threshold"]


def credit_problem(name):
    p = VALUES[name]["problem"]
    portfolio = nr.CreditPortfolio(
        np.ones(p["n"]),
        p["loadings"],
        default_level=p["default_level"],
        factor_df=p["factor_df"],
        idiosyncratic_df=p["idio_df"],
        idiosyncratic_scale=p["idio_weight"] * p["idio_scale"],
    )
    return portfolio, p["threshold"]


def jackson_problem(name):
    p = VALUES[name]["problem"]
    return (
        nr.JacksonNetwork(p["arrival"], p["service"], p["routing"]),
        p["level"],
        np.flatnonzero(p["subset"]),
    )


def ruin_problem(name):
    p = VALUES[name]["problem"]
    n, beta = p["n"], p["beta"]
    return nr.Pareto(beta, loc=-beta / (beta - 1)), n, p["a"] * n, p["b"] * n, p["c"]


def barrier_problem(name):
    p = VALUES[name]["problem"]
    increment = nr.TwoSidedPareto(p["alpha_left"], p["beta_right"], loc=-p["mean_X"] * p["centred"])
    return increment, p["n"], -p["a"] * p["n"], p["b"] * p["n"]


def fluid_network(p):
    jobs = [
        nr.Pareto(b, rho * (b - 1) / b)
        for b, rho in zip(p.get("beta", (1.5, 1.5, 2.2)), p["rho"], strict=True)
    ]
    return nr.FluidNetwork([1, 1, 1], jobs, p["r"], p["Q"])


def fluid_problem(name):
    p = VALUES[name]["problem"]
    return fluid_network(p), p["n"], p["a"] * p["n"], [2]


def grid(size, length):
    graph = nx.grid_2d_graph(size, size)
    nx.set_edge_attributes(graph, length, "length")
    return graph, (0, 0), (size - 1, size - 1)
