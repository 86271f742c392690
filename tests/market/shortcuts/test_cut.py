"""A cut market is held to the whole one: on the same losses, and in the law of those losses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netrisk as nr
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.market.shortcuts.cut import cut_to
from tests import naive
from tests.market.rules.test_rulebook import as_periods, sampled
from tests.random_networks import random_market


def what_if(seed):
    """A random market in which many companies always pay, one or two companies, and the cut to those."""
    rng = np.random.default_rng(seed)
    layout = Layout(random_market(rng))
    size = len(layout.names)
    layout = layout.always_paying(np.flatnonzero(rng.random(size) < rng.choice([0, 0.5, 0.9])))
    names = [layout.names[c] for c in rng.choice(size, rng.integers(1, 3), replace=False)]
    return layout, names, cut_to(layout, names)


def within(cut, period):
    """Those of a period's losses for which the cut has a source."""
    has = cut.source_index
    struck = {source.name: source.companies for source in cut.sources if source.seen_as == "event"}
    events = [(peril, losses) for peril, losses in period["events"] if peril in struck]
    return {
        "factors": {name: x for name, x in period["factors"].items() if ("factor", name, None) in has},
        "assets": {name: x for name, x in period["assets"].items() if ("assets", name, None) in has},
        "claims": {key: x for key, x in period["claims"].items() if ("claims", *key) in has},
        "attritional": {key: x for key, x in period["attritional"].items() if ("attritional", *key) in has},
        "defaults": [name for name in period["defaults"] if ("default", name, None) in has],
        "events": [(p, {c: x for c, x in losses.items() if c in struck[p]}) for p, losses in events],
    }


@settings(max_examples=400)
@given(st.integers(0, 10**6))
def test_the_same_losses_bring_the_same_fates_in_a_cut(seed):
    layout, names, cut = what_if(seed)
    game = sampled(layout, seed)
    paying = {name for name, flag in zip(cut.names, cut.market.always_pays, strict=True) if flag}
    periods = [within(cut, each) for each in as_periods(layout, game)]
    outcome = naive.play(cut.network, periods, paying=paying)
    for name in names:
        whole = game.state.companies[layout.index[name]]
        assert outcome.reserves[-1][name] == pytest.approx(whole["reserve"], rel=1e-7, abs=1e-7)
        assert outcome.failed.get(name, 0) == whole["failed"] + 1


def losses_by_event(table, names):
    found = table.to_events() if table.rates is not None else table.to_years()
    for year in found:
        for event in year.get("events", [year]):
            event["losses"] = {name: loss for name, loss in event["losses"].items() if name in names}
    return [each for each in found if each.get("losses", True)], table.year_count


@given(st.integers(0, 10**6))
def test_the_sources_of_a_cut_have_the_laws_that_they_had(seed):
    layout, _, cut = what_if(seed)
    for source in cut.sources:
        whole = layout.sources[layout.source_index[source.key]]
        if source.table is not None:
            assert losses_by_event(source.table, source.companies) == losses_by_event(
                whole.table, source.companies
            )
        elif source.companies or source.seen_as != "event":
            assert (source.law, source.counts, source.loadings) == (whole.law, whole.counts, whole.loadings)
            assert source.shares.items() <= whole.shares.items()


def panel(insurers, **terms):
    net = nr.Network(2, allocation="gross", after_failure="run-off")
    net.add_factor("inflation", nr.Exponential(1))
    net.add_reinsurer("Re", reserve=100)
    names = [f"I{i}" for i in range(insurers)]
    for name in names:
        net.add_insurer(name, reserve=30, claims_per_period=1, severity=nr.Lomax(2, 5))
        net.add_treaty(name, "Re", basis="all", deductible=10, **terms)
    events = [{"id": e, "rate": 3, "losses": {name: 9.0 * e + 5}} for e, name in enumerate(names)]
    net.add_peril("wind", table=nr.LossTable.from_events(events))
    return Layout(net)


def test_the_chain_ends_at_a_reinsurer_that_cannot_fail():
    shaky = panel(5)
    assert cut_to(shaky, "I3") is shaky
    for layout in (shaky.always_paying("Re"), panel(5, aggregate_limit=19)):
        cut = cut_to(layout, "I3")
        assert cut.names == ["I3", "Re"]
        assert [source.label for source in cut.sources] == ["I3 (own claims)", "wind"]
        assert cut.sources[1].table.to_events() == [{"id": 3, "rate": 3.0, "losses": {"I3": 32.0}}]


def test_a_cut_keeps_the_shocks_as_the_whole_market_sized_them():
    shocks = [
        nr.EventShock("wind", return_period=0.2),  # The second largest event, which strikes I3.
        nr.EventShock("wind", id=1, period=2),
        nr.ClaimShock("I3", 4),
        nr.ClaimShock("I0", 400),
        nr.FactorShock("inflation", 3),
    ]
    whole = panel(5).always_paying(["Re", "I3"])
    totals = []
    for layout in (cut_to(whole.with_shocks(shocks), "I3"), cut_to(whole, "I3").with_shocks(())):
        game = new_game(layout.board, layout.goal("I3"))
        step(game, DRAW, 1)
        step(game, REPLAY)
        totals.append(game.state.companies["total_own"][0])
    assert totals[0] - totals[1] == pytest.approx(32 + 4)
