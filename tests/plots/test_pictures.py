"""The pictures of a cascade and of a network: their numbers, their words, and that they can be read."""

import io
import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import netrisk as nr
from netrisk.analyses.scenarios.story import eventful_periods, fates, leading_shocks, passage, typical_first
from netrisk.plots import fonts
from tests.random_networks import random_market

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = {
    "short": "{kind} {number}",
    "long": "The Worshipful Mutual {kind} Company of Westmorland and Greater Manchester Ltd, No. {number}",
    "chinese": "东海长江财产{kind}保险股份有限公司第{number}分公司",
}
NO_FONT = "ignore:no installed font", "ignore:Glyph"


def market(size, names="short"):
    """Insurers of many sizes under one peril, and reinsurers of which the first two form a spiral."""
    rng, count = np.random.default_rng(size), max(2, size // 8)
    insurers = [NAMES[names].format(kind="Fire", number=k) for k in range(size - count)]
    reinsurers = [NAMES[names].format(kind="Re", number=k) for k in range(count)]
    shares = rng.dirichlet(np.full(len(insurers), 3.0))
    net = nr.Network(
        horizon=1, periods_per_year=1, currency="CHF", unit=1e6, after_failure="run-off", allocation="gross"
    )
    for name in reinsurers:
        net.add_reinsurer(name, reserve=rng.uniform(1000, 6000) / count, premium=0)
    for name, share in zip(insurers, shares, strict=True):
        net.add_insurer(name, reserve=share * rng.uniform(1500, 8000), premium=0)
        for reinsurer in rng.choice(reinsurers, 2, replace=False):
            net.add_treaty(name, str(reinsurer), share=0.5, deductible=2000 * share, basis="event")
    for cedent, reinsurer in (
        reinsurers[:2],
        reinsurers[1::-1],
        *zip(reinsurers[2:], reinsurers, strict=False),
    ):
        net.add_treaty(cedent, reinsurer, share=0.4, deductible=100, limit=3000, basis="event")
    peril = NAMES[names].format(kind="Storm", number=1)
    net.add_peril(
        peril,
        events_per_period=1,
        severity=nr.Lomax(2, 1000),
        shares=dict(zip(insurers, shares, strict=True)),
    )
    return net


def storm(net):
    return nr.run_scenario(
        net, nr.Scenario([nr.EventShock(*net.perils, return_period=121)], background="none")
    )


def words(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def faults(figure, ax=None):
    """The labels that leave the axes or overlap another, as they are drawn."""
    ax = ax or figure.axes[0]
    figure.canvas.draw()
    boxes = [(text.get_window_extent(), text.get_text()) for text in ax.texts]
    boxes.sort(key=lambda item: item[0].y0)
    found = [text for box, text in boxes if ax.bbox.count_contains(box.corners()) < 4]
    for k, (box, text) in enumerate(boxes):
        level = itertools.takewhile(lambda item, box=box: item[0].y0 < box.y1, boxes[k + 1 :])
        found += [(text, other) for near, other in level if box.fully_overlaps(near)]
    return found


@pytest.fixture(scope="module")
def europe():
    return nr.load(EXAMPLES / "europe.toml")


@pytest.fixture(scope="module")
def crash_and_storm(europe):
    shocks = [
        nr.AssetShock("equities", 0.35, period=1),
        nr.DefaultShock("Bittern Re", period=2),
        nr.EventShock("windstorm", return_period=1000, period=3),
    ]
    return nr.run_scenario(europe, shocks)


def test_the_check_of_labels_finds_overlap_and_overflow():
    figure, ax = plt.subplots()
    for x, y, text in ((0.5, 0.5, "one"), (0.51, 0.51, "two"), (0.99, 0.1, "outside"), (0.1, 0.5, "fine")):
        ax.text(x, y, text)
    assert faults(figure) == ["outside", ("one", "two")]


@pytest.mark.filterwarnings(*NO_FONT)
@pytest.mark.parametrize(
    ("size", "names"), [*itertools.product((5, 25), NAMES), (150, "long"), (150, "chinese")]
)
def test_no_label_overlaps_or_overflows(size, names):
    net = market(size, names)
    cascade = storm(net)
    assert max(failure.round for failure in cascade.failures) > 1
    for figure in (cascade.plot(), net.plot()):
        assert faults(figure) == []
        assert not [text for text in words(figure) if text.count("…") > 1 or re.search(r"CHF ?[\d.]*…", text)]
        assert min(text.get_fontsize() for text in figure.axes[0].texts) >= 8


def test_several_shocks_are_legible_on_axes_of_any_shape(crash_and_storm):
    assert faults(crash_and_storm.plot()) == []
    figure, (ax, _) = plt.subplots(1, 2, figsize=(14, 6), dpi=150)
    assert crash_and_storm.plot(ax=ax) is figure
    assert faults(figure, ax) == []


def test_long_names_that_differ_at_the_end_stay_apart():
    cascade = storm(market(25, "long"))
    named = {text for text in words(cascade.plot()) if text.startswith("The Wor") and "No." in text}
    assert len(named) >= len({name.split()[-1] for name in cascade.failed})


def test_a_name_that_no_font_has_is_warned_of(monkeypatch, request):
    monkeypatch.setattr(fonts, "_installed", list)
    fonts._family_with.cache_clear()
    request.addfinalizer(fonts._family_with.cache_clear)
    with pytest.warns(UserWarning, match="Noto Sans CJK"):
        market(5, "chinese").plot()


def test_an_installed_font_supplies_what_the_usual_one_lacks():
    name = "ᶁ Re"  # Not in DejaVu Sans, but in other fonts that come with matplotlib.
    assert len(fonts.families(name)) > len(fonts.families("Re"))
    net = nr.Network(horizon=1)
    net.add_insurer(name, reserve=1)
    cascade = nr.run_scenario(net, [nr.ClaimShock(name, 5)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for figure in (net.plot(), cascade.plot(), cascade.plot_reserves()):
            figure.savefig(io.BytesIO(), dpi=40)


def test_a_story_worked_by_hand():
    net = nr.Network(horizon=1, periods_per_year=1, currency="EUR", unit=1e6)
    net.add_insurer("Alder", reserve=50, premium=0)
    net.add_reinsurer("Re", reserve=20, premium=0)
    net.add_treaty("Alder", "Re", deductible=30, basis="event")
    net.add_peril("hail", events_per_period=1, severity=nr.Lomax(2, 10), shares={"Alder": 1})
    assert {
        "Loss of €100m from hail, 1 in 120 years",  # (1 + 100 / 10)^2 = 121
        "1 reinsurer fails, and then 1 insurer only because others do not pay.",
        "Failed insurers lack €30m to pay their claims.",
        "Round 1: 1 reinsurer fails through its own losses",
        "because of Re",
    } <= set(told := words(storm(net).plot()))
    ends = {"kept by insurers": "€30m", "recovered": "€20m", "unpaid by Re": "€50m"}
    assert {end: told[told.index(end) + 1] for end in ends} == ends


def test_the_flows_agree_with_the_accounts(europe, crash_and_storm):
    found, accounts = passage(crash_and_storm, 1, europe.horizon), crash_and_storm.accounts
    insurers = [row for row in accounts if row["kind"] == "insurer"]
    assert found.kept + sum(found.unpaid.values()) == pytest.approx(sum(row["kept"] for row in insurers))
    assert found.kept + found.owed == pytest.approx(found.insurers_own + found.written_off)
    for debtor, amount in found.unpaid.items():
        flows = [f for f in crash_and_storm.flows if f.debtor == debtor and f.bearer in europe.insurers]
        assert amount == pytest.approx(sum(flow.amount for flow in flows))
    halves = passage(crash_and_storm, 1, 2), passage(crash_and_storm, 3, 4)
    for amount in ("kept", "owed", "recovered", "round_spiral", "unpaid_between"):
        assert sum(getattr(half, amount) for half in halves) == pytest.approx(getattr(found, amount))


@pytest.mark.parametrize("seed", range(12))
def test_the_story_of_a_random_market_adds_up(seed):
    cascade = nr.run_scenario(random_market(seed), nr.Scenario(background="sampled", rng=seed))
    shocks = leading_shocks(cascade)
    found = passage(cascade, *eventful_periods(cascade, shocks))
    assert found.kept + found.owed == pytest.approx(found.insurers_own + found.written_off)
    for fate in fates(cascade, found.last):
        if fate.failure and not fate.from_outside:
            assert fate.through_others == (fate.own < fate.before)


def test_a_loss_that_strikes_a_failed_company_is_shown_apart():
    net = nr.Network(horizon=2)
    for name, reserve in (("Alder", 10), ("Birch", 500)):
        net.add_insurer(name, reserve=reserve, premium=0)
    net.add_peril("hail", events_per_period=1, severity=nr.Lomax(2, 10), shares={"Alder": 0.5, "Birch": 0.5})
    shocks = [nr.EventShock("hail", loss=100, period=1), nr.EventShock("hail", loss=60, period=2)]
    told = words(nr.run_scenario(net, nr.Scenario(shocks, background="none")).plot())
    assert [told[told.index(end) + 1] for end in ("on failed companies", "kept by insurers")] == ["30", "130"]
    assert "160 in all" in told


def test_own_losses_pass_the_line_only_in_round_one():
    found = [fate for fate in fates(storm(market(150)), 1) if fate.failure]
    assert {fate.failure.round > 1 for fate in found} == {False, True}
    assert all((fate.own >= fate.before) == (fate.failure.round == 1) for fate in found)


def test_an_earlier_unpaid_recovery_is_a_cause():
    net = nr.Network(horizon=2, after_failure="run-off", allocation="gross")
    net.add_insurer("Alder", reserve=100, premium=0)
    net.add_reinsurer("Re", reserve=20, premium=0)
    net.add_treaty("Alder", "Re", deductible=30)
    cascade = nr.run_scenario(net, [nr.ClaimShock("Alder", 110, 1), nr.ClaimShock("Alder", 20, 2)])
    assert [(f.company, f.period, f.round) for f in cascade.failures] == [("Re", 1, 1), ("Alder", 2, 1)]
    told = set(words(cascade.plot()))
    assert {
        "Later: 1 insurer fails only because others did not pay before",
        "month 2, weakened by Re",
    } <= told


def test_a_clearing_worked_by_hand():
    told = words(nr.clear([[0, 10, 0], [0, 0, 8], [0, 0, 0]], [4, 1, 0]).plot())
    assert told[:2] == [
        "9 of 18 in debts goes unpaid",
        "1 node fails, and then 1 node only because others do not pay.",
    ]
    assert {"deficit 6", "deficit 3", "because of 0", "5 left"} <= set(told)
    assert faults(nr.clear([[0, 10], [0, 0]], [0, 0]).plot()) == []


def test_an_outside_default_is_not_put_down_to_own_losses(crash_and_storm):
    told = words(crash_and_storm.plot())
    assert told[told.index("1 reinsurer fails from outside causes") + 1] == "Bittern Re"


def test_only_a_cycle_of_treaties_is_called_a_spiral(europe, crash_and_storm):
    one_hop = nr.load(EXAMPLES / "market.toml")
    quake = nr.run_scenario(one_hop, [nr.FactorShock("quake", 11_000)])
    assert any(quake.recoveries.column("on_cycle"))
    for shown, spiral in ((europe, True), (crash_and_storm, True), (one_hop, False), (quake, False)):
        assert any("spiral" in text for text in words(shown.plot())) == spiral


def test_a_network_shows_its_perils_and_every_company(europe):
    assert {*europe.companies, "1: windstorm"} <= set(words(europe.plot()))
    net = market(150)
    assert set(net.companies) <= set(words(net.plot()))
    assert faults(nr.Network().plot()) == []


def test_a_stated_factor_costs_its_expected_claims():
    net = nr.Network(horizon=1)
    net.add_factor("inflation", nr.Lomax(2, 10))
    net.add_insurer("A", reserve=9, claims_per_period=3, severity=nr.Lomax(2), loadings={"inflation": 0.5})
    assert words(nr.run_scenario(net, [nr.FactorShock("inflation", 100)]).plot())[0].startswith(
        "Loss of 150 from"
    )


def test_a_factor_is_not_counted_again_with_its_claims():
    net = nr.Network(horizon=1, periods_per_year=1)
    net.add_factor("inflation", nr.Lomax(2, 10))
    net.add_insurer(
        "A", reserve=1e3, claims_per_period=nr.Fixed(1), severity=nr.Lomax(2), loadings={"inflation": 1}
    )
    both = 0
    for cascade in nr.default_risk(net, "A", samples=2000, cascades=200, rng=1, workers=1).cascades:
        shocks = leading_shocks(cascade)
        both += len(cascade.occurrences) == 2
        assert sum(shock.gross for shock in shocks) <= cascade.accounts["A"]["own_loss"] * (1 + 1e-9)
    assert both


def test_the_typical_cascade_has_the_usual_cause_and_a_middling_size(example2):
    def cascade(company, claim, weight=1.0):
        return replace(nr.run_scenario(example2, [nr.ClaimShock(company, claim)]), weight=weight)

    sample = [cascade("I1", 2000), *(cascade("I2", claim) for claim in (9000, 1000, 2000, 1500, 3000))]
    assert typical_first(sample)[0] is sample[3]
    assert set(typical_first(sample)) == set(sample)
    heavy = cascade("I1", 2000, weight=20)
    assert typical_first([*sample[1:], heavy])[0] is heavy
    assert typical_first([]) == ()
