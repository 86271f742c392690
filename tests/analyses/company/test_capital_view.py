"""The fall in a company's reserve, its capital and the parts of that, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import netrisk as nr
from netrisk.cli import main
from tests.analyses.company.test_design import CHARGE, SEEDED, design, offer, pareto_market, worth
from tests.analyses.company.test_year import INSURER, near, run_off, table_market, year

SCORE = stats.norm.ppf(0.995)
EXCESS = {"value_at_risk": SCORE, "expected_shortfall": stats.norm.pdf(SCORE) / 0.005}


def investor(price=None, equities=100):
    """Its lines have the deviations 3 and 4, and its equities 12: so 13 in all, and 5 without them."""
    network = run_off()
    network.add_asset_class("equities", nr.Normal(-0.05, 0.12))
    network.add_insurer("A", reserve=10, premium=170, assets={"equities": equities})
    network.add_line("A", "motor", attritional=nr.Normal(100, 3))
    network.add_line("A", "fire", attritional=nr.Normal(50, 4))
    network.add_reinsurer("Re", reserve=1e9)
    if price is not None:
        network.add_treaty("A", "Re", **fire_cover(price))
    return network


def fire_cover(price, **terms):
    return {"basis": "all", "covers": ["fire"], "price": price, **terms}


@pytest.mark.parametrize("measure", EXCESS)
def test_normal_risks_share_the_capital_by_their_variances(measure):
    found = year(investor())
    assert near(found.total.mean, 150 - 170 - 5)
    for loss, variances in (("total", (9, 16, 144)), ("net", (9, 16))):
        capital, parts = found.capital(measure, loss=loss), found.allocation(measure, loss=loss)
        deviation = math.sqrt(sum(variances))
        assert near(capital, EXCESS[measure] * deviation) and capital.rel_error < 0.02
        assert len(parts) == len(variances)
        for name, variance in zip(("motor", "fire", "equities"), variances, strict=False):
            assert near(parts[name]["capital"], EXCESS[measure] * variance / deviation)
        assert sum(parts.column("share")) == pytest.approx(1, abs=1e-9)
    assert found.capital(measure).value == getattr(found.total, measure)().value - found.total.mean.value


@pytest.mark.parametrize("measure", EXCESS)
def test_the_total_is_the_fall_in_the_reserve_and_its_parts_add_up(measure):
    network = nr.load(INSURER.with_name("europe.toml"))
    found = year(network, "Alder", method="crude", samples=20_000)
    years, parts = found.total.sample, found.allocation(measure, 0.99)
    falls = network.reserves["Alder"] - years.values("reserve", company="Alder")
    assert found.total.value_at_risk(0.99).value == pytest.approx(np.sort(falls)[19_799])
    assert sum(parts.column("share")) == pytest.approx(1, abs=1e-9)
    assert {"line", "peril", "asset class", "reinsurer"} <= set(parts.column("kind"))
    assert found.total.mean.units == parts.units == "€1m" and "€1m" in str(found)


def test_the_parts_of_a_year_table_are_exact():
    found = year(table_market()[0], level=0.95)
    for measure in EXCESS:
        parts = found.allocation(measure)
        assert all(each.exact for each in parts.column("capital"))
        assert sum(parts.column("share")) == pytest.approx(1)
    unpaid = found.sample.mean(found.sample.values("unpaid", company="A"))
    assert unpaid.exact and unpaid.value == pytest.approx(found.unpaid.mean.value)


def test_a_result_hands_out_the_years_behind_its_figures():
    found = year(nr.load(INSURER), "Alder", samples=8000)
    net = found.sample.values("net", company="Alder")
    assert found.sample.value_at_risk(net).value == pytest.approx(found.net.value_at_risk().value)
    assert not found.sample.values("failed", company="Alder").any() and "never fails" in str(found.sample)


def test_investments_make_a_cover_worth_less():
    """Without the fire line the deviation is 3 in place of 5, or with the equities √153 in place of 13."""
    reliefs = {"net": 2, "total": 13 - math.sqrt(153)}
    cover = fire_cover(50.2, reinsurer="Re")
    for loss, relief in reliefs.items():
        relief *= EXCESS["expected_shortfall"]
        saving, options = CHARGE * relief - 0.2, SEEDED | {"loss": loss}
        assert near(
            nr.compare_programmes(investor(), "A", {"none": [], "all": [cover]}, **options).table["all"][
                "saving"
            ],
            saving,
        )
        (row,) = nr.value_treaties(investor(50.2), "A", **options).table
        truths = {"margin": 0.2, "capital_relief": relief, "value": saving, "break_even": 0.2 / relief}
        assert [name for name, truth in truths.items() if not near(row[name], truth)] == []


def test_a_design_on_the_total_loss():
    """A share s of the fire line leaves the variance 18 + 16 (1 − s)², and costs the margin × s.

    With more equities the optimum is so flat that the share found scatters by 0.08.
    """
    slope = CHARGE * EXCESS["expected_shortfall"]
    shares = np.linspace(0, 1, 201)
    costs = -21.25 + 0.25 * shares + slope * np.sqrt(18 + 16 * (1 - shares) ** 2)
    found = design([fire_cover(50.25, reinsurer="Re")], investor(equities=25), loss="total", samples=200_000)
    assert found.shares[0] == pytest.approx(shares[costs.argmin()], abs=0.15)
    assert near(found.cost, np.interp(found.shares[0], shares, costs))
    assert found.price == pytest.approx(50.25 * found.shares[0])
    assert found.check.total.mean.value == pytest.approx(found.comparison["chosen"]["mean_total"].value)


def test_a_panel_on_the_total_loss():
    found = nr.panel_risk(investor(50), "A", loss="total", samples=8000, **SEEDED)
    assert near(found.table["as modelled"]["capital"], EXCESS["expected_shortfall"] * math.sqrt(153))


def test_each_treaty_is_left_out_in_turn_and_what_is_recoverable_stays():
    network = pareto_market()
    network.add_reinsurer("Rated", reserve=1e9, default_probability=0.01, recovery=0)
    network.add_treaty("A", **offer(5, 20, 1))
    network.add_treaty("A", **offer(20, 50, 1, "Other"))
    rows = nr.value_treaties(network, "A", **SEEDED).table
    for row, ends in zip(rows, [(5, 20), (20, 50)], strict=True):
        mean, shortfall = worth(*ends)
        assert near(row["capital_relief"], shortfall - mean) and near(row["value"], 0)
    network.add_treaty("A", "Rated", deductible=1e12, limit=1, recoverable=100)
    with pytest.warns(nr.ReliabilityWarning, match="0 in every sample"):
        assert nr.value_treaties(network, "A", samples=8000, **SEEDED).table.rows[2][4].value == 0


@pytest.mark.parametrize(("deductible", "shortfall"), [(0, 2 * 200**0.5), (20, 200 / 20)])
def test_a_cap_on_an_offer_with_no_limit_counts_its_worst_recoveries(deductible, shortfall):
    found = design([{"reinsurer": "Re", "deductible": deductible, "price": 0.01}], reinsurer_cap=5)
    assert found.shares[0] == pytest.approx(5 / shortfall, rel=0.05)
    assert "Offer 1 has no limit" in str(found)


def test_bad_questions():
    found = year(pareto_market(), samples=4000)
    heavy = run_off()
    heavy.add_insurer("A", reserve=1, claims_per_period=1, severity=nr.Pareto(0.9))
    for ask, words in (
        (lambda: found.capital("var"), "measure"),
        (lambda: found.allocation(loss="gross"), "loss"),
        (lambda: found.allocation(level=2), "level"),
        (lambda: year(heavy, samples=4000).allocation("value_at_risk"), "infinite"),
        (lambda: nr.value_treaties(heavy, "A"), "from 1 to 200 treaties"),
    ):
        with pytest.raises(nr.InputError, match=words):
            ask()


def test_the_commands(capsys):
    flags = [str(INSURER), "--company", "Alder", "--seed", "1", "--samples", "8000", "--json"]
    assert main(["year", *flags, "--capital", "value_at_risk"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert sum(row["capital"]["value"] for row in found["allocation"]) == pytest.approx(
        found["capital"]["value"]
    )
    assert main(["treaties", *flags]) == 0
    assert len(json.loads(capsys.readouterr().out)["treaty_values"]) == 3
