"""The settlement: against the thesis's example, and the compiled one against PuLP's."""

import numpy as np
import pulp
import pytest

import netrisk as nr
from netrisk.market.build.layout import Layout
from netrisk.market.scenarios.recording import path_arrays, recorded
from netrisk.solvers.programme import Programme
from tests.market.rules.test_rulebook import assert_balanced, sampled
from tests.random_networks import random_network

CLAIMS = [nr.ClaimShock("I1", 50), nr.ClaimShock("I2", 80)]


def finals(cascade):
    return {name: path[-1] for name, path in cascade.reserves.items()}


@pytest.mark.parametrize(
    ("netting", "expected", "forgiven"),
    [(0, [10, -5, -30, -15], 0), (1, [115 / 9, 25 / 9, -55 / 3, -20 / 3], 25 - 130 / 9)],
)
def test_example_2(example2, netting, expected, forgiven):
    example2.netting = netting
    cascade = nr.run_scenario(example2, CLAIMS)
    assert list(finals(cascade).values()) == pytest.approx(expected, rel=1e-13)
    assert cascade.settlements[0].forgiven == pytest.approx(forgiven)
    assert_balanced(cascade)


def test_example_2_says_who_failed_because_of_whom(example2):
    failures = nr.run_scenario(example2, CLAIMS).failures
    assert [(f.company, f.round, f.because_of) for f in failures] == [
        ("R1", 1, ()),
        ("R2", 1, ()),
        ("I2", 2, ("R1",)),
    ]


@pytest.mark.parametrize(("allocation", "loss"), [("net", 40 / 3), ("gross", 16)])
def test_net_is_not_eisenberg_noe(example2, allocation, loss):
    example2.allocation = allocation
    assert finals(nr.run_scenario(example2.with_reserves({"R2": 40}), CLAIMS))["I2"] == pytest.approx(
        15 - loss
    )


@pytest.mark.parametrize(("allocation", "charge"), [("net", 440 / 3), ("gross", 230 / 3)])
def test_a_charge_above_the_cession_is_reported(allocation, charge):
    net = nr.Network(1, allocation=allocation)
    for name, reserve in (("R1", 5), ("R2", 5), ("R3", 20)):
        net.add_reinsurer(name, reserve=reserve)
    for name, reinsurer in (("I1", "R1"), ("I2", "R3")):
        net.add_insurer(name, reserve=1000)
        net.add_treaty(name, reinsurer)
    net.add_retrocession("R1", "R2", share=0.9)
    net.add_retrocession("R3", "R1", share=0.5)
    cascade = nr.run_scenario(net, [nr.ClaimShock("I1", 100), nr.ClaimShock("I2", 100)])
    assert finals(cascade)["I2"] == pytest.approx(1000 - charge)
    assert ("gross" in str(cascade)) == (allocation == "net")


@pytest.mark.parametrize(("first", "scale"), [(0, 1e-6), (1000, 1.0), (2000, 1e9), (3000, 1e22)])
def test_the_compiled_settlement_equals_pulps(first, scale):
    settled = 0
    for seed in range(first, first + 40):
        net = random_network(seed, scale)
        layout = Layout(net)
        game = sampled(layout, seed)
        cascade = nr.run_scenario(net, recorded(layout, path_arrays(game), net.horizon))
        compiled = game.state.companies["reserve"]
        assert list(finals(cascade).values()) == pytest.approx(compiled, rel=1e-9, abs=1e-9 * scale)
        assert_balanced(cascade)
        settled += bool(cascade.settlements)
    assert settled > 24


@pytest.mark.parametrize("huge", [1e12, 1e22, 1e60])
def test_a_huge_claim_hides_no_small_failure(example2, huge):
    example2.add_insurer("Giant", reserve=1)
    example2.add_reinsurer("Giant Re", reserve=1)
    example2.add_treaty("Giant", "Giant Re")
    cascade = nr.run_scenario(example2, [*CLAIMS, nr.ClaimShock("Giant", huge)])
    assert [finals(cascade)[name] for name in ("I1", "I2", "R1", "R2")] == pytest.approx(
        [10, -5, -30, -15], rel=1e-12
    )


def test_another_solver_can_be_passed(example2):
    class Counting(pulp.HiGHS):
        calls = 0

        def actualSolve(self, *args, **settings):
            Counting.calls += 1
            return super().actualSolve(*args, **settings)

    assert nr.run_scenario(example2, CLAIMS, solver=Counting(msg=False)).spillover == pytest.approx(5)
    assert Counting.calls == 1
    with pytest.raises(nr.InputError, match="PuLP solver"):
        nr.run_scenario(example2, CLAIMS, solver="cbc")


def test_a_time_limit_is_not_taken_for_an_optimum():
    rng, programme = np.random.default_rng(0), Programme("knapsack", pulp.HiGHS(msg=False, timeLimit=1e-9))
    items = [programme.binary(-value) for value in rng.uniform(1, 2, 300)]
    for _ in range(30):
        programme.require(zip(items, rng.uniform(1, 2, 300), strict=True), most=100)
    with pytest.raises(nr.SolverError):
        programme.solve()
