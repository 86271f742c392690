"""Systemic importance, against closed forms and against scenarios played one by one."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from benchmarks.supervision_truths import Chain, Panel
from netrisk.analyses.supervision.importance import systemic_importance
from tests.market.scenarios.test_accounts import ring_market


def agrees(estimate, truth, within=0.1):
    assert not estimate.warnings
    assert estimate.rel_error < within
    assert estimate.value == pytest.approx(truth, abs=4 * estimate.std_error)


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.ReliabilityWarning)
        return systemic_importance(*arguments, **keywords, workers=1)


@pytest.mark.parametrize(
    ("panel", "method"),
    [
        (Panel(5, 0.2, [0.4, 0.3, 0.2], [0.3, 0.5, 0.6]), "crude"),
        (Panel(2.5, 300, [0.4, 0.3, 0.2], [1e-4, 1e-3, 1e-2]), "auto"),
    ],
)
def test_a_panel_has_its_closed_form(panel, method):
    found = systemic_importance(panel.network(), "Alder", method=method, rng=1, workers=1)
    agrees(found.counterparty_loss, panel.whole()[0], 0.03)
    agrees(found.counterparty_probability, panel.whole()[1], 0.03)
    for k, name in enumerate(panel.names):
        row = found.companies[name]
        agrees(row["loss_caused"], panel.caused(k)[0])
        agrees(row["shapley"], panel.shapley(k)[0])
        agrees(row["share"], panel.shapley(k)[0] / panel.whole()[0])
        agrees(row["probability_caused"], panel.caused(k)[1])
        agrees(row["probability_shapley"], panel.shapley(k)[1])
        agrees(found.matrix[name]["Alder"], panel.caused(k)[1])
        assert found.matrix[name]["Alder"].std_error == pytest.approx(
            row["probability_caused"].std_error, 1e-3
        )


def test_a_rare_chain_is_found_beside_a_common_failure_that_hurts_nobody():
    chain = Chain(2.5, (1000, 500, 2000))
    found = systemic_importance(chain.network(), rng=1, workers=1)
    for name in ("Re", "Retro"):
        agrees(found.companies[name]["loss_caused"], chain.deficit)
        agrees(found.companies[name]["shapley"], chain.deficit / 2)
        agrees(found.matrix[name]["Alder"], chain.probability)
    agrees(found.matrix["Retro"]["Re"], chain.tail(2500))
    harmless = found.companies["Birch"]["loss_caused"]
    assert harmless.exact and harmless.value == 0
    assert {(link["cause"], link["company"]) for link in found.links} == {
        ("Re", "Alder"),
        ("Retro", "Alder"),
        ("Retro", "Re"),
    }
    assert "Retro" in str(found)
    assert len(found.plot().axes[0].get_yticklabels()) == 2
    assert found.plot_matrix().axes[0].images


def test_an_insurer_is_systemic_through_the_fund_and_keeps_its_own_fate_in_a_target():
    net = nr.Network(horizon=1)
    net.add_insurer("Alder", reserve=1, claims_per_period=nr.Fixed(1), severity=nr.Exponential(1))
    net.add_insurer("Birch", reserve=1)
    net.set_guarantee_fund(cap=3)
    both = systemic_importance(net, ["Alder", "Birch"], rng=1, workers=1).companies["Alder"]
    agrees(both["loss_caused"], np.exp(-2) - np.exp(-4))
    agrees(both["probability_caused"], np.exp(-2))
    either = quietly(net, ["Alder", "Birch"], at_least=1, samples=2000, rng=1)
    assert either.companies["Alder"]["probability_caused"].value == 0


def test_a_crash_of_many_insurers_is_replayed_for_a_fair_pick_of_them():
    """Insurer k fails with a deficit of k, and the levies, 231 in all, leave Oak 10.5 short."""
    net = nr.Network(horizon=1)
    for k in range(1, 22):
        net.add_insurer(f"I{k}", reserve=1, claims_per_period=nr.Fixed(1), severity=nr.Empirical([k + 1]))
    net.add_insurer("Oak", reserve=220.5)
    net.set_guarantee_fund(cap=1000, shares={"Oak": 1})
    found = quietly(net, "Oak", method="crude", samples=3000, rng=1)
    for k in range(1, 22):
        agrees(found.companies[f"I{k}"]["loss_caused"], min(k, 10.5))
    agrees(found.companies["I11"]["probability_caused"], 1)
    agrees(found.matrix["I11"]["Oak"], 1)
    assert found.companies["I10"]["probability_caused"].value == 0


def certain_market(reserves, claim):
    """Nothing is random. A reinsurer that is kept alive goes on claiming, and can fail the next one."""
    net = nr.Network(horizon=3, after_failure="run-off", allocation="gross")
    for name, reserve in zip("AB", reserves, strict=False):
        net.add_insurer(name, reserve=reserve, claims_per_period=nr.Fixed(1), severity=nr.Empirical([claim]))
    net.add_reinsurer("Re", reserve=reserves[2], recovery=0.3)
    net.add_reinsurer("Retro", reserve=reserves[3])
    net.add_treaty("A", "Re", share=0.8)
    net.add_treaty("B", "Retro", share=0.7)
    net.add_treaty("Re", "Retro", share=0.5)
    net.add_treaty("Retro", "Re", share=0.1)
    net.set_guarantee_fund(cap=5)
    return net


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.tuples(*[st.floats(1, 60)] * 4), st.floats(5, 30))
def test_effects_are_those_of_scenarios_with_ample_reserves(reserves, claim):
    net = certain_market(reserves, claim)

    def deficit(*safe, without=None):
        world = net.with_reserves(dict.fromkeys(safe, 1e6))
        failures = nr.run_scenario(world, nr.Scenario(background="sampled", rng=1)).failures
        return sum(f.deficit for f in failures if f.company in "AB" and f.company != without)

    found = quietly(net, method="crude", samples=4, rng=1).companies
    for name in net.companies:
        caused = deficit(without=name) - deficit(name)
        assert found[name]["loss_caused"].value == pytest.approx(caused, abs=1e-6)
    for name, other in (("Re", "Retro"), ("Retro", "Re")):
        shapley = (deficit() - deficit(name) + deficit(other) - deficit(name, other)) / 2
        assert found[name]["shapley"].value == pytest.approx(shapley, abs=1e-6)


def test_shapley_values_add_up_to_the_fall_where_all_reinsurers_pay():
    net = ring_market(periods=3)
    found = quietly(net, method="crude", samples=20_000, rng=1)
    assert sum(x.value for x in found.companies.column("shapley")) == pytest.approx(
        found.counterparty_loss.value
    )
    assert sum(x.value for x in found.companies.column("share")) == pytest.approx(1)
    panel = Panel(5, 0.2, [0.4, 0.3, 0.3 - 1e-12], [0.3, 0.5, 0.6])
    all_of_it = quietly(panel.network(), method="crude", samples=5000, rng=1)
    assert all_of_it.counterparty_loss.value == pytest.approx(all_of_it.deficit.value)


def test_error_bars_are_neither_too_small_nor_too_large():
    panel = Panel(6, 0.1, [0.4, 0.3, 0.2], [0.3, 0.5, 0.6])
    net, scores = panel.network(), []
    for seed in range(60):
        row = quietly(net, method="crude", samples=2000, rng=seed).companies["Re 0"]
        truths = panel.caused(0)[0], panel.shapley(0)[0], panel.shapley(0)[0] / panel.whole()[0]
        found = row["loss_caused"], row["shapley"], row["share"]
        scores.append([(x.value - truth) / x.std_error for x, truth in zip(found, truths, strict=True)])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.3)


def test_a_seed_gives_the_same_answer_on_any_number_of_workers():
    net = Panel(5, 0.2, [0.4, 0.3], [0.3, 0.5]).network()
    one, two = (systemic_importance(net, samples=9000, rng=3, workers=k) for k in (1, 2))
    assert one.links.rows == two.links.rows


def test_an_infinite_mean_is_said():
    with pytest.warns(nr.ReliabilityWarning) as caught:
        systemic_importance(Panel(0.9, 5, [0.5], [0.1]).network(), samples=5000, rng=1, workers=1)
    assert any("infinite" in str(warning.message) for warning in caught)


def test_a_target_of_reinsurers_has_no_shapley_values():
    chain = Chain(3, (1, 1, 1))
    found = systemic_importance(chain.network(), "Re", rng=1, workers=1)
    agrees(found.companies["Retro"]["probability_caused"], chain.tail(2))
    assert found.counterparty_probability is None and "Shapley" in found.notes[0]
    with pytest.raises(nr.InputError, match="need a target"):
        systemic_importance(chain.network(), at_least=2)


def test_a_links_share_is_of_the_victims_probability():
    """Alder fails if Re defaults, 1 year in 10, or by its own second line, 1 in 5. So it fails in 28%."""
    net = nr.Network(horizon=1, periods_per_year=1, after_failure="run-off", allocation="gross")
    net.add_insurer("Alder", reserve=30, claims_per_period=nr.Fixed(1), severity=nr.Empirical([100]))
    net.add_peril(
        "storm", events_per_period=nr.Binomial(1, 0.2), severity=nr.Empirical([50]), shares={"Alder": 1}
    )
    net.add_reinsurer("Re", reserve=500, default_probability=0.1)
    net.add_treaty("Alder", "Re", deductible=10)
    found = quietly(net, method="crude", samples=40_000, rng=1)
    (link,) = found.links
    assert (link["cause"], link["company"]) == ("Re", "Alder")
    assert link["share"] == pytest.approx(0.08 / 0.28, abs=0.02)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.tuples(*[st.floats(1, 60)] * 5), st.floats(5, 40))
def test_an_estates_effects_are_those_of_scenarios_with_ample_reserves(reserves, claim):
    """B assumes from A and shares a pool with C. A has lent to C, which reinsures nobody."""
    net = nr.Network(horizon=3, periods_per_year=2, after_failure="estate")
    for name, reserve in zip("ABC", reserves, strict=False):
        net.add_insurer(name, reserve=reserve, claims_per_period=nr.Fixed(1), severity=nr.Empirical([claim]))
    net.add_reinsurer("Re", reserve=reserves[3])
    net.add_reinsurer("Retro", reserve=reserves[4])
    for cedent, reinsurer, share in (("A", "Re", 0.5), ("A", "B", 0.3), ("Re", "Retro", 0.5)):
        net.add_treaty(cedent, reinsurer, share=share)
    net.add_pool("north", {"B": 0.4, "C": 0.6})
    net.add_debt("A", "C", 15)

    def deficit(*safe, without=None):
        world = net.with_reserves(dict.fromkeys(safe, 1e6))
        others = [name for name in "ABC" if name != without]
        return nr.simulate(world, samples=1, rng=1).values("deficit", company=others).sum()

    found = quietly(net, method="crude", samples=4, rng=1)
    for name in net.companies:
        caused = deficit(without=name) - deficit(name)
        assert found.companies[name]["loss_caused"].value == pytest.approx(caused, abs=1e-6)
    assert found.counterparty_loss.value == pytest.approx(deficit() - deficit("Re", "Retro"), abs=1e-6)
