"""Every public estimator takes the one set of options, and every public result has the one base."""

import dataclasses
import inspect
import json
import warnings
from xml.etree import ElementTree

import pytest

import netrisk as nr
from netrisk.engine.options import SHARED
from netrisk.results.base import Result
from netrisk.results.table import table

PUBLIC = {name: getattr(nr, name) for name in nr.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
INPUTS = {"Compound", "Scenario"}  # Users build these, as they do all that lives in models and the shocks.
RESULTS = {
    name: each
    for name, each in PUBLIC.items()
    if inspect.isclass(each)
    and not each.__module__.startswith(("netrisk.models", "netrisk.models.shocks"))
    and name not in INPUTS
}
NO_ESTIMATORS = {
    "random_market": "it builds a model",
    "compare_sum_methods": "it gives every method the same seconds on one core, to time them",
    "reverse_stress_test": "it searches for one scenario, which has no sampling error",
}
ESTIMATORS = [
    name
    for name, each in FUNCTIONS.items()
    if "rng" in inspect.signature(each).parameters and name not in NO_ESTIMATORS
]


def market():
    net = nr.Network(
        1, periods_per_year=1, after_failure="run-off", allocation="gross", currency="EUR", unit=1e6
    )
    net.add_reinsurer("Re", reserve=12)
    for name in ("Alder", "Birch"):
        net.add_insurer(name, reserve=20, premium=4, claims_per_period=1, severity=nr.Lomax(3, 10))
        net.add_treaty(name, "Re", deductible=5, limit=20, price=1)
    return net


def fit():
    return nr.fit_claims(nr.Lomax(3, 5).rvs(500, rng=1), 5, periods=500, periods_per_year=1)


def cascade():
    return nr.run_scenario(market(), [nr.ClaimShock("Alder", 100)])


LAYER = {"reinsurer": "Re", "deductible": 25, "limit": 10, "price": 0.2}
TERMS = [nr.Lomax(3)] * 3
LOANS = nr.CreditPortfolio([1] * 20, [0.3], default_probability=0.02)
PIPE = nr.FluidNetwork([1], [nr.Lomax(2.5)], [1], [[0]])
BRIDGE = nr.bridge(nr.Lomax(1)), "source", "target", 9
ARGUMENTS = {
    "allocate_capital": lambda: (market(), {"Alder": 0.01}),
    "asymptotics": lambda: (market(), "Alder"),
    "barrier_probability": lambda: (nr.Normal(), 20, -3, 2),
    "cheapest_cuts": lambda: BRIDGE,
    "clear": lambda: ([[0, 10], [0, 0]], [4, 1], [0, 8]),
    "compare_networks": lambda: (market(), market().scaled(2), "Alder"),
    "compare_programmes": lambda: (market(), "Alder", {"none": [], "layer": [LAYER]}),
    "compare_sum_methods": lambda: (TERMS, 20),
    "contagion": lambda: (market(),),
    "corridor_path": lambda: ([(0, -1), (1, 1)], [(0, 1), (1, 3)]),
    "credit_contributions": lambda: (LOANS, 0.99),
    "credit_expected_shortfall": lambda: (LOANS, 0.99),
    "credit_tail": lambda: (LOANS, 3),
    "credit_value_at_risk": lambda: (LOANS, 0.99),
    "default_attribution": lambda: (market(), "Alder"),
    "default_curve": lambda: (market(), "Alder", [1, 2]),
    "default_impact": lambda: (market(), "Alder"),
    "default_risk": lambda: (market(), "Alder"),
    "design_programme": lambda: (market(), "Alder", [LAYER]),
    "expected_ceded": lambda: (market(),),
    "fit_claims": lambda: (nr.Lomax(3, 5).rvs(500, rng=1), 5),
    "fluid_culprits": lambda: (PIPE, 30, 200),
    "fluid_overflow_probability": lambda: (PIPE, 10, 20),
    "loss_distribution": lambda: (market(), "Alder"),
    "many_server_rate": lambda: (3, 2.5, 0.5, 10),
    "market_deficit": lambda: (market(),),
    "overflow_probability": lambda: (nr.JacksonNetwork([0.3], [0.7], [[0]]), 5),
    "panel_risk": lambda: (market(), "Alder"),
    "path_probability": lambda: (nr.RandomWalk(nr.StudentT(3), 9), lambda s: s.max() > 20, [nr.Jumps(10)]),
    "required_reserve": lambda: (market(), "Alder", 0.01),
    "rescue": lambda: (cascade(), ["Alder"], 1),
    "reverse_stress_test": lambda: (market(), "Alder"),
    "ruin_probability": lambda: (nr.Pareto(2, loc=-2), 10, 20),
    "run_scenario": lambda: (market(), [nr.ClaimShock("Alder", 100)]),
    "shortest_path_tail": lambda: BRIDGE,
    "simulate": lambda: (market(), "Alder"),
    "stress_test": lambda: (market(), {"fire": [nr.ClaimShock("Alder", 100)]}),
    "sum_expected_shortfall": lambda: (TERMS, 0.99),
    "sum_mean_excess": lambda: (TERMS, 20),
    "sum_tail": lambda: (TERMS, 20),
    "sum_value_at_risk": lambda: (TERMS, 0.99),
    "surplus_ruin_probability": lambda: (nr.Lomax(3, 2), 1, 20, 2),
    "systemic_importance": lambda: (market(),),
    "tail_curve": lambda: (lambda x: nr.sum_tail(TERMS, x, samples=500, rng=7), [10, 20]),
    "tail_sensitivity": lambda: (market(), "Alder", "Alder", fit()),
    "value_treaties": lambda: (market(), "Alder"),
    "weibull_capped_rate": lambda: (2.25, 1, 0.5),
}
KEYWORDS = {
    "compare_sum_methods": {"methods": ["crude"], "seconds": 0.02, "rng": 7},
    "fit_claims": {"periods": 500},
    "reverse_stress_test": {"rng": 7, "workers": 1},
}
RUN = {"samples": 2000, "rng": 7, "workers": 1, "progress": False, "max_seconds": 600}
NO_AMOUNTS = {"default_attribution", "default_curve", "tail_sensitivity", "asymptotics"}


def gives_a_result(function):
    returned = inspect.signature(function).return_annotation
    return inspect.isclass(returned) and issubclass(returned, tuple(RESULTS.values()))


def each_of(names):
    return pytest.mark.parametrize("name", list(names))


@each_of(RESULTS)
def test_a_result_has_the_base(name):
    assert issubclass(RESULTS[name], Result)


@each_of(ESTIMATORS)
def test_an_estimator_takes_the_shared_options_by_keyword(name):
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    found = {key: each.default for key, each in parameters.items() if each.kind is each.KEYWORD_ONLY}
    assert found.items() >= ({"method": "auto"} | dict.fromkeys(SHARED)).items()


@each_of(ESTIMATORS)
@pytest.mark.parametrize(
    "wrong", [{"samples": 9, "rel_error": 0.1}, {"progress": "no"}, {"max_seconds": 0}, {"rng": -1}]
)
def test_an_estimator_refuses_a_wrong_option(name, wrong):
    with pytest.raises(nr.InputError, match=next(iter(wrong))):
        FUNCTIONS[name](*ARGUMENTS[name](), **wrong)


@each_of([name for name, each in FUNCTIONS.items() if gives_a_result(each)])
def test_a_result_shows_itself_in_every_form(name):
    arguments, keywords = ARGUMENTS[name](), RUN if name in ESTIMATORS else KEYWORDS.get(name, {})
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        result = FUNCTIONS[name](*arguments, **keywords)
        text, plain, tables = str(result), result.to_dict(), result.tables
        ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert " object at 0x" not in text + repr(result)
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert all(isinstance(each, nr.Table) for each in tables.values())
    fields = {key for key, each in vars(result).items() if isinstance(each, nr.Table) and key[0] != "_"}
    assert fields <= set(tables)
    assert plain["warnings"] == list(result.warnings)
    if name in ESTIMATORS:
        assert all(any(each in str(other.message) for other in raised) for each in result.warnings)
    if "rng" in keywords:
        assert plain["seed"] == result.seed == 7
    if isinstance(arguments[0], nr.Network | nr.Cascade) and name not in NO_AMOUNTS:
        assert plain["units"] == result.units == "€1m"
        assert "€" in result._repr_html_()
        assert "€" in text or isinstance(result, nr.Estimate)  # One number must fit in a cell.


def test_a_table_finds_its_rows_and_its_columns():
    found = table("loss mean", [("gross", 2.0), ("net", 1.0)])
    assert found["mean"] == {"gross": 2.0, "net": 1.0}
    assert found["net"]["mean"] == found["mean"]["net"]
    assert "net" in found and "mean" in found and found["net"] in found and "nett" not in found
    with pytest.raises(KeyError, match="no row or column 'nett'; the columns are loss, mean"):
        found["nett"]
    with pytest.raises(nr.InputError, match=r"use .column\('mean'\)"):
        dataclasses.replace(found, rows=found.rows * 2)["mean"]
