"""Expected flows, against closed forms, published values and the plain-Python model."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import netrisk as nr
from benchmarks import size
from netrisk.market.build.game import step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.market.shortcuts.expected import flows
from netrisk.market.shortcuts.expected.responses import Responses, quiet_game
from netrisk.models.loss_table import LossTable
from tests import naive
from tests.market.rules.test_contracts import CONTRACTS, covered
from tests.random_networks import random_market

RUN_OFF = {"after_failure": "run-off", "allocation": "gross"}


def pair(horizon=1, year=None, factor=None, settings=RUN_OFF, **line):
    net = nr.Network(horizon, periods_per_year=year or horizon, **settings)
    if factor is not None:
        net.add_factor("storm", factor)
        line["loadings"] = {"storm": 1}
    net.add_insurer("A", reserve=1e6, **line)
    net.add_reinsurer("R", reserve=1e6)
    return net


def ceded(net):
    return nr.expected_ceded(net).column("ceded")


@pytest.mark.parametrize("limit", [math.inf, 1e6, 1e15])
def test_an_aggregate_limit_out_of_reach_changes_nothing(limit):
    net = pair(12, factor=nr.Lomax(3, 10), claims_per_period=10, severity=nr.Lomax(3, 10))
    net.add_treaty("A", "R", deductible=50, aggregate_limit=limit)
    assert ceded(net) == pytest.approx([3.397], rel=1e-3)


@pytest.mark.parametrize("limit", [1e5, 1e7, 1e12, 1e15, 1e20])
@pytest.mark.parametrize("index", [1.2, 3])
def test_a_remote_limit_takes_off_only_the_tail_beyond_it(index, limit):
    def layer(**terms):
        net = pair(factor=nr.Lomax(index, 10), claims_per_period=1, severity=nr.Lomax(index, 10))
        net.add_treaty("A", "R", deductible=50, **terms)
        return ceded(net)[0]

    beyond = 2 * 10 / (index - 1) * (limit / 10) ** (1 - index)
    assert layer(limit=limit) == pytest.approx(layer() - beyond, rel=2e-3)


def test_an_aggregate_deductible_over_many_claims():
    net = pair(claims_per_period=10_000, severity=nr.Exponential(1))
    net.add_treaty("A", "R", aggregate_deductible=10_354)
    n = np.arange(9000, 11_500)
    excess = n * stats.gamma.sf(10_354, n + 1) - 10_354 * stats.gamma.sf(10_354, n)
    assert ceded(net) == pytest.approx([stats.poisson.pmf(n, 10_000) @ excess], rel=1e-3)


@pytest.mark.parametrize("index", [1.08, 1.5, 4])
def test_a_cover_of_a_factor_with_a_heavy_tail(index):
    net = pair(factor=nr.Lomax(index, 100), claims_per_period=nr.Fixed(1))
    net.add_treaty("A", "R", event="storm", deductible=2800)
    assert ceded(net) == pytest.approx([100 / (index - 1) * 29 ** (1 - index)], rel=5e-3)


def test_a_cover_of_a_factor_behind_a_layer_of_random_claims():
    """The reference is 14.7 ± 0.2, from a separate simulation."""
    net = pair(12, factor=nr.Lomax(4, 30), claims_per_period=5, severity=nr.Lomax(4, 10))
    net.add_reinsurer("S", reserve=1e6)
    net.add_treaty("A", "R", deductible=10, limit=40, reinstatements=1)
    net.add_treaty("A", "S", event="storm", deductible=60, limit=300)
    assert ceded(net)[1] == pytest.approx(14.7, abs=0.4)
    assert (1e6 - nr.run_scenario(net, []).reserves["S"][-1]) / 12 == pytest.approx(14.7, abs=0.4)


@pytest.mark.parametrize("background", ["expected", "median"])
def test_a_reinstatement_premium_is_no_loss_in_a_background(background):
    net = pair(factor=nr.Empirical([100]), claims_per_period=nr.Fixed(1))
    net.add_reinsurer("S", reserve=1e6)
    net.add_treaty("A", "R", limit=100, reinstatements=1, reinstatement_premium=30)
    net.add_treaty("A", "S", event="storm")
    reserves = nr.run_scenario(net, nr.Scenario(background=background)).reserves
    assert [1e6 - reserves[name][-1] for name in "ARS"] == pytest.approx([30, 70, 0])


def test_a_cover_of_a_factor_behind_a_layer_that_runs_out():
    """A plain simulation of 400,000 years, written here, is the reference."""
    net = pair(3, factor=nr.Lomax(4, 30), claims_per_period=nr.Fixed(4))
    net.add_treaty("A", "R", deductible=10, limit=40, reinstatements=1)
    net.add_treaty("A", "R", event="storm", deductible=60, limit=300)
    storm = 30 * np.random.default_rng(0).pareto(4, (400_000, 3))
    first = np.diff(np.minimum((4 * np.clip(storm - 10, 0, 40)).cumsum(axis=1), 80), prepend=0)
    second = np.clip(4 * storm - first - 60, 0, 300).mean(axis=1)
    assert abs(ceded(net)[1] - second.mean()) < 4 * second.std() / math.sqrt(len(second))
    paid = 1e6 - nr.run_scenario(net, []).reserves["R"][-1]
    assert paid == pytest.approx(3 * sum(ceded(net)), rel=0.01)


@pytest.mark.parametrize(
    ("limit", "deductible", "reinstatements", "premium"),
    [
        (10, 10, 1, 6.6128),
        (10, 20, 1, 2.4103),
        (20, 10, 1, 9.2173),
        (10, 10, None, 6.9444),
        (10, 20, None, 2.4305),
        (20, 10, None, 9.3749),
    ],
)
def test_matas_table_2(limit, deductible, reinstatements, premium):
    """Mata (2000), ASTIN Bulletin 30(2)."""
    net = pair(12, claims_per_period=10 / 12, severity=nr.Lomax(3, 10))
    net.add_treaty("A", "R", deductible=deductible, limit=limit, reinstatements=reinstatements)
    assert 12 * ceded(net)[0] == pytest.approx(premium, rel=1e-3)


def test_inuring_a_franchise_and_a_second_hop_are_exact():
    net = pair(claims_per_period=2, severity=nr.Lomax(2.5, 10))
    net.add_reinsurer("S", reserve=1e6)
    net.add_treaty("A", "S", share=0.3, layer="quota")
    net.add_treaty("A", "R", deductible=5, limit=20, franchise=8, priority=2, layer="excess")
    net.add_treaty("R", "S", deductible=4, ceded=0.5)

    def layer(x):
        return min(0.7 * x - 5, 20)

    def mean(cost):
        pieces = ((8 / 0.7, 13 / 0.7), (13 / 0.7, 25 / 0.7), (25 / 0.7, math.inf))
        return 2 * sum(
            integrate.quad(lambda x: cost(x) * stats.lomax.pdf(x, 2.5, scale=10), *ends)[0] for ends in pieces
        )

    expected = [0.3 * 2 * 10 / 1.5, mean(layer), mean(lambda x: max(0.5 * layer(x) - 4, 0))]
    assert ceded(net) == pytest.approx(expected, rel=1e-5)


def test_a_claim_at_the_franchise_is_not_recovered():
    net = pair(claims_per_period=1, severity=nr.Empirical([8, 9]))
    net.add_treaty("A", "R", franchise=8)
    assert ceded(net) == pytest.approx([4.5])


def test_a_ring_that_only_annual_limits_stop():
    net = pair(claims_per_period=nr.Fixed(1), severity=nr.Empirical([5]))
    net.add_reinsurer("S", reserve=1e6)
    net.add_treaty("A", "R")
    net.add_treaty("R", "S", aggregate_limit=30)
    net.add_treaty("S", "R", aggregate_limit=12)
    assert ceded(net) == pytest.approx([5, 17, 12])


def test_an_attritional_gain_is_not_ceded():
    net = pair(attritional=nr.Normal(1, 2), settings={"loading": 0})
    net.add_treaty("A", "R", basis="all", share=0.5)
    half = (stats.norm.cdf(0.5) + 2 * stats.norm.pdf(0.5)) / 2
    assert net.premiums == pytest.approx({"A": 1 - half, "R": half}, rel=1e-6)


def test_an_event_table_with_a_reinstatement():
    net = pair(4)
    net.add_peril(
        "wind", table=[{"id": 1, "rate": 0.7, "losses": {"A": 300}}, {"id": 2, "rate": 5, "losses": {"A": 9}}]
    )
    net.add_treaty(
        "A", "R", basis="event", deductible=50, limit=100, reinstatements=1, reinstatement_premium=20
    )
    one, two = stats.poisson.sf([0, 1], 0.7)
    row = nr.expected_ceded(net)["A"]
    assert (row["ceded"], row["reinstatement_premium"]) == pytest.approx(
        (25 * (one + two), 5 * one), rel=1e-6
    )


@pytest.mark.parametrize(("dates", "by_period"), [((0.1, 0.9), [15, 5]), ((None, None), [12.5, 7.5])])
def test_a_year_tables_events_fall_in_their_periods(dates, by_period):
    events = [{"losses": {"A": 60}} | ({} if date is None else {"date": date}) for date in dates]
    net = pair(2)
    net.add_peril("wind", table=LossTable.from_years([{"events": events}], 4))
    net.add_treaty("A", "R", basis="event", aggregate_limit=80)
    assert -np.diff(nr.run_scenario(net, []).reserves["R"]) == pytest.approx(by_period, rel=0.01)


def test_uncertain_losses_reach_a_layer_above_their_mean(monkeypatch):
    """On a small budget, so that the table has to own up to its error."""
    monkeypatch.setattr("netrisk.analyses.company.cessions.THOROUGH", 1e7)
    loss = {"mean": 20, "exposure": 100, "sd_independent": 12, "sd_correlated": 8}
    net = pair()
    net.add_peril("wind", table=[{"id": 1, "rate": 0.05, "losses": {"A": loss}}])
    net.add_treaty("A", "R", basis="event", deductible=50)
    excess = 100 * integrate.quad(stats.beta(0.6, 2.4).sf, 0.5, 1)[0]
    with pytest.warns(nr.ReliabilityWarning, match="may be more than"):
        table = nr.expected_ceded(net)
    assert abs(table["A"]["ceded"] - 0.05 * excess) < 4 * table.errors[0] < 0.1 * 0.05 * excess


def test_infinite_means_stay_with_those_who_bear_them():
    net = pair(claims_per_period=2, severity=nr.Pareto(0.8), settings={"loading": 0.5})
    net.add_treaty("A", "R", deductible=32, aggregate_deductible=1e-9)
    assert ceded(without_loading(net)) == [math.inf]
    with pytest.raises(nr.InputError, match="'R' has infinite expected claims"):
        net.premiums  # noqa: B018
    assert flows.kept_claims(net, ["A"]) == pytest.approx({"A": 2 * (1 + 5 * (32**0.2 - 1))})


def without_loading(net):
    other = net.copy()
    other.loading = None
    return other


def test_a_doubtful_row_says_so(monkeypatch):
    monkeypatch.setattr("netrisk.analyses.company.cessions.THOROUGH", 1e4)
    net = covered(CONTRACTS["event after a layer"])
    with pytest.warns(nr.ReliabilityWarning, match=r"'A' with 'R' may be more than 0\.5% off"):
        table = nr.expected_ceded(net)
    assert table.methods == ("quadrature", "simulation") and "0.5%" in str(table)
    assert table.columns == ("cedent", "reinsurer", "layer", "event", "ceded", "reinstatement_premium")


def test_premiums_do_not_depend_on_reserves_or_on_what_is_remembered():
    net = covered(CONTRACTS["event after a layer"])
    net.loading = 0.1
    first = net.premiums
    assert flows.expectations(net.scaled(3)) is flows.expectations(net)
    flows._remembered.cache_clear()
    assert net.premiums == first
    net.add_treaty("A", "R", deductible=100, layer="top")
    assert net.premiums["R"] > first["R"]


@pytest.mark.parametrize("name", ["tower", "event after a layer", "aggregate", "paid reinstatements"])
def test_expected_cessions_match_the_plain_model(name):
    net, rng, paid = covered(CONTRACTS[name], 1e9, 1e9), np.random.default_rng(1), []
    model = naive.snapshot(net)
    for _ in range(600):
        paid.append((1e9 - naive.play(model, naive.draw(model, rng)).reserves[-1]["R"]) / 4)
    assert abs(flows.kept_claims(net, ["R"])["R"] - np.mean(paid)) < 4 * np.std(paid) / math.sqrt(len(paid))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 32]))
def test_the_curves_are_what_the_rulebook_does_at_any_size(seed, group):
    rng = np.random.default_rng(seed)
    layout = Layout(random_market(rng))
    responses = Responses(layout)
    stream, count = int(rng.integers(len(layout.market.sees))), len(layout.names)
    companies, shares = np.arange(count, dtype=np.uint32), rng.uniform(0.05, 1, count)
    sizes = rng.lognormal(3, 2.5, 200)
    with mock.patch("netrisk.market.shortcuts.expected.responses._GROUP", group):
        curves = responses.curves(stream, companies, shares, np.zeros(0))
    occurrences = count * np.arange(201), np.tile(companies, 200), np.outer(sizes, shares).ravel()
    (played,) = responses.play(stream, *occurrences)
    found = np.zeros(played.shape)
    for curve in curves:
        found[:, curve.columns] += curve.all_at(sizes)
    assert np.allclose(found, played.toarray(), rtol=1e-5, atol=1e-4)


def test_the_curves_of_a_peril_grow_with_the_market_and_no_faster():
    cells = []
    for insurers in (128, 512):
        feeds = flows.Expectations(Layout(size.market(insurers, lines=False))).feeds
        cells.append(sum(feed.curve.values.size for feed in feeds))
    assert cells[1] < 4.5 * cells[0]


@pytest.mark.parametrize("seed", range(2, 8))
def test_bounded_treaties_of_random_markets_match_plain_paths(seed):
    layout = Layout(random_market(seed))
    found, game, totals = flows.expectations(layout).flows(work=1e6), quiet_game(layout.board), []
    for key in range(2000):
        step(game, DRAW, key)
        step(game, REPLAY)
        totals.append(game.state.treaties["total_recovered"] / layout.market.treaties["share"])
    totals = np.array(totals)
    usable = np.isfinite(layout.market.treaties["limit"]) & (np.count_nonzero(totals, axis=0) > 100)
    errors = np.hypot(totals.std(axis=0) / math.sqrt(len(totals)), found.recovered_errors) + 1e-9
    gaps = np.abs(found.treaties["recovered"].sum(axis=0) - totals.mean(axis=0)) / errors
    assert usable.any() and gaps[usable].max() < 4
