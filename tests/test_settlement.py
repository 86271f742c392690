"""The settlement: against the thesis's example, against PuLP, and against a naive model."""

import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netrisk as nr
from netrisk.market._draws import new_draws, sample_plain, total_all
from netrisk.market._period import new_state, play
from netrisk.market.layout import Layout
from netrisk.market.scenario import recorded
from netrisk.solvers.programme import Programme
from tests import naive

CLAIMS = [nr.ClaimShock("I1", 50), nr.ClaimShock("I2", 80)]


def finals(cascade):
    return {name: path[-1] for name, path in cascade.reserves.items()}


def sampled(net, seed):
    """One path: its scenario, and the companies as the compiled settlement leaves them."""
    layout = Layout(net)
    draws, state = new_draws(layout.packed, layout.columns), new_state(layout.market)
    sample_plain(layout.packed, draws, seed, 0)
    total_all(layout.market, draws)
    play(layout.market, state, draws.totals, layout.goal(layout.names)._replace(play_on=True))
    return recorded(layout, draws.starts, draws.values, net.horizon), state.companies


def assert_balanced(cascade):
    for books in cascade.settlements:
        parts = books.absorbed + books.forgiven + books.collateral + books.borne + books.unallocated
        assert parts == pytest.approx(books.shortfall, rel=1e-9)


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


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e9, 1e22])
def test_the_compiled_settlement_equals_pulps(scale):
    settled = 0
    for seed in range(int(np.log10(scale) + 6) * 1000, int(np.log10(scale) + 6) * 1000 + 500):
        net = naive.random_network(seed, scale)
        scenario, companies = sampled(net, seed)
        cascade = nr.run_scenario(net, scenario)
        assert list(finals(cascade).values()) == pytest.approx(
            companies["reserve"], rel=1e-9, abs=1e-9 * scale
        )
        assert_balanced(cascade)
        settled += bool(cascade.settlements)
    assert settled > 350


@given(st.integers(0, 10**6), st.booleans())
def test_the_engine_equals_a_naive_model(seed, contracts):
    net = naive.random_network(seed, contracts=contracts)
    scenario, companies = sampled(net, seed)
    periods = [{"factors": {}, "claims": {}, "attritional": {}} for _ in range(net.horizon)]
    for (kind, name), (counts, values) in scenario._recorded.items():
        for period, drawn in zip(periods, np.split(values, np.cumsum(counts)), strict=False):
            if kind == "factor":
                period["factors"][name] = drawn.sum()
            else:
                period[kind][name, None] = drawn if kind == "claims" else drawn.sum()
    outcome = naive.play(net, periods)
    reserves, dead = outcome.reserves[-1], outcome.failed
    cascade = nr.run_scenario(net, scenario)
    assert companies["reserve"] == pytest.approx(list(reserves.values()), rel=1e-8, abs=1e-8)
    assert finals(cascade) == pytest.approx(reserves, rel=1e-8, abs=1e-8)
    assert {f.company: f.period for f in cascade.failures} == dead
    assert_balanced(cascade)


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
