"""The benchmark's problems are valid and varied, and the code behind their answers is right."""

import json
import math

import numpy as np
import pytest

import netrisk as nr
from benchmarks.problems import ANSWERS, DESIGNS, market, problems, products, tower
from benchmarks.problems.design import Question, one_year
from benchmarks.problems.simulator import Simulator
from tests import naive
from tests.reference import MULTI_JUMP

BY_NAME = {design.name: design for design in DESIGNS}


def test_the_halves_are_apart_and_each_is_varied():
    tune, report = problems("tune"), problems("report")
    assert len({problem.name for problem in tune + report}) == len(tune + report) >= 350
    for half in (tune, report):
        assert {problem.family for problem in half} == {design.family for design in DESIGNS}
        assert max(problem.at_least for problem in half if problem.family.startswith("multi-")) >= 10
        assert sum(problem.format == 1 for problem in half) >= 35
        assert sum(problem.has_reinsurers for problem in half) > len(half) / 2
        assert sum(0.02 <= (problem.second_route or 0) <= 0.2 for problem in half) > len(half) / 2
        assert max(problem.probability_error / problem.probability for problem in half) <= 0.003
        assert min(problem.probability for problem in half) < 1e-39


def test_the_models_are_valid_in_their_formats():
    for problem in problems("tune")[::4]:
        network = nr.Network.from_dict(problem.model)
        assert network.to_dict()["format"] == problem.format
        assert problem.at_least <= len(set(problem.target) & set(network.companies))


def test_the_tower_solver_finds_a_value_known_from_separate_sampling():
    model = one_year()
    severity = {"family": "lomax", "alpha": 2.5, "scale": 1e6}
    model["insurers"]["A"] = {"reserve": 13_127_233, "claims_per_period": 10, "severity": severity}
    model["treaties"] = [
        {"share": 1, "deductible": 1e6, "limit": 2e6, "reinstatements": 2},
        {"share": 1, "deductible": 3e6, "limit": 1e7, "reinstatements": 1},
    ]
    answer = tower.solve(Question(model, ["A"], 1), True)
    assert answer.probability == pytest.approx(0.005, rel=4 * answer.probability_error)


@pytest.mark.parametrize("name", ["factor-layers-3", "factor-years-2", "ruin-tower-9", "ruin-default-4"])
def test_a_stored_answer_is_what_its_solver_gives(name):
    design, _, seed = name.rpartition("-")
    row = json.loads(ANSWERS.read_text())[name]
    answer = BY_NAME[design].solve(BY_NAME[design].question(int(seed), *row["knobs"]), True)
    assert answer[:2] == pytest.approx((row["probability"][0], row["spillover"][0]), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "on_lattice"),
    [
        ("some-1", products.given_reinsurers),
        ("layers-191", products.given_reinsurers),
        ("outside-20", products.given_reinsurers),
        ("writeoff-27", products.given_reinsurers),
        ("peril-58", products.given_peril),
        ("quota-61", products.given_quota),
        ("table-39", None),
    ],
)
def test_the_product_solvers_find_the_reference_values(name, on_lattice):
    row = MULTI_JUMP[name]
    model = {"reinsurers": {}, "treaties": []} | row["model"]
    question = Question(model, row["target"], row.get("at_least", len(row["target"])))
    if on_lattice is None:
        answer = products.solve_table(question, True, unit=model["insurers"]["I0"]["reserve"] / 200.5)
    else:
        answer = products.solve(on_lattice, question, True)
    assert answer.probability == pytest.approx(row["probability"], rel=2 * row["probability_rel_se"], abs=0)


def as_periods(simulator, paths, path):
    """One of the simulator's paths, for the plain-Python model."""
    model, names = simulator.question.model, simulator.names
    holdings = sum(company.get("assets", {}).get("equity", 0) for company in model["insurers"].values())
    holdings += sum(company.get("assets", {}).get("equity", 0) for company in model["reinsurers"].values())
    periods = []
    for cell in range(path * model["horizon"], (path + 1) * model["horizon"]):
        period = {"attritional": {}, "claims": {}, "events": []}
        period["assets"] = {"equity": paths.asset_losses[cell].sum() / (holdings or math.inf)}
        period["defaults"] = [names[c] for c in np.flatnonzero(paths.defaults[cell])]
        for j in range(paths.starts[cell], paths.starts[cell + 1]):
            kind, label = simulator.sources[paths.source[paths.pattern[j]]]
            losses = paths.size[j] * paths.patterns[paths.pattern[j]]
            if kind == "event":
                period["events"].append((label, dict(zip(names, losses, strict=True))))
            elif kind == "risk":
                period["claims"].setdefault((names[losses.argmax()], label), []).append(losses.max())
            else:
                period["attritional"][names[losses.argmax()], label] = losses.max()
        periods.append(period)
    return periods


@pytest.mark.parametrize("seed", range(8))
def test_the_simulator_plays_as_the_plain_model_does(seed):
    question = BY_NAME["market-mixed"].question(seed, 0.25, 1)
    network = naive.snapshot(nr.Network.from_dict(question.model))
    simulator = Simulator(question, market.sources_of(question.model))
    paths = market.draw(simulator, 60, np.random.default_rng(seed))
    hits, deficits, last_reserves = simulator.play(paths)
    assert 0 < hits.sum() < len(hits)
    for path, hit in enumerate(hits):
        counted = set()
        for reserves in naive.play(network, as_periods(simulator, paths, path)).reserves:
            counted |= {name for name in question.target if reserves[name] <= question.breach_level(name)}
            if len(counted) >= question.at_least:
                break
        assert hit == (len(counted) >= question.at_least)
        assert last_reserves[path] == pytest.approx(list(reserves.values()), rel=1e-7, abs=1e-6)
        assert deficits[path] == pytest.approx(
            hit * sum(max(-reserves[name], 0) for name in network.insurers)
        )
