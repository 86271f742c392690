"""Networks drawn from totals, the spread across them, and the worst of them."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import netrisk as nr
from netrisk.analyses.links.unknown import KINDS
from netrisk.models.reconstructed import NOTE

pytestmark = pytest.mark.filterwarnings("ignore:the links of this market")


def market(insurers, reinsurers, horizon=1):
    net = nr.Network(horizon=horizon, periods_per_year=1, after_failure="run-off", allocation="gross")
    for name, reserve in insurers.items():
        net.add_insurer(name, reserve=reserve, premium=30)
    for name, reserve in reinsurers.items():
        net.add_reinsurer(name, reserve=reserve, premium=0, recovery=0.3)
    net.add_peril(
        "wind", events_per_period=0.2, severity=nr.Lomax(3, 200), shares=dict.fromkeys(insurers, 0.3)
    )
    return net


def premiums(net):
    found = Counter()
    for treaty in net.treaties:
        found[treaty.cedent, treaty.reinsurer] += treaty.share * treaty.price
    return found


def totals_of(links):
    totals = {}
    for (cedent, reinsurer), premium in links.items():
        totals.setdefault(cedent, Counter())["ceded"] += premium
        totals.setdefault(reinsurer, Counter())["assumed"] += premium
    return totals


def two_by_two(**options):
    totals = {"A": {"ceded": 10}, "B": {"ceded": 30}, "R": {"assumed": 16}, "S": {"assumed": 24}}
    net = market({"A": 40, "B": 90}, {"R": 30, "S": 500})
    return nr.UnknownLinks(options.pop("net", net), totals | options.pop("totals", {}), **options)


PAIRS = [(cedent, reinsurer) for cedent in "ABCRST" for reinsurer in "RST" if cedent != reinsurer]
AMOUNTS = st.one_of(st.integers(1, 5).map(float), st.floats(-3, 3).map(lambda x: 10**x))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from(PAIRS), AMOUNTS, min_size=1), st.sets(st.sampled_from(PAIRS)))
def test_every_draw_has_the_totals_of_a_hidden_network(hidden, told):
    known = {pair: hidden.get(pair, 0.0) for pair in told}
    net = market(dict.fromkeys("ABC", 50), dict.fromkeys("RST", 50))
    totals = {name: {**row, "gross": 1e4} for name, row in totals_of(hidden).items()}
    links = nr.UnknownLinks(net, totals, known=known, proportional=0.4)
    for kind in KINDS:
        drawn = premiums(links.draw(kind, 1))
        assert set(drawn) <= set(PAIRS)
        for name, row in totals_of(drawn).items():
            assert row == pytest.approx(totals_of(hidden)[name], abs=1e-7 * sum(hidden.values()))
        assert {pair: drawn[pair] for pair in known} == pytest.approx(known)
        if kind == "sparse":
            assert len(set(drawn) - told) < len(links.covers) + 3


def test_the_dense_network_has_the_greatest_entropy():
    ceded, assumed = {"A": 5, "B": 1, "R": 7, "S": 2}, {"R": 7.9, "S": 4, "T": 3.1}
    pairs = [(c, r) for c in ceded for r in assumed if c != r and (c, r) != ("A", "T")]
    totals = {name: {"ceded": ceded.get(name), "assumed": assumed.get(name)} for name in "ABRST"}
    net = market(dict.fromkeys("AB", 50), dict.fromkeys("RST", 50))
    drawn = premiums(nr.UnknownLinks(net, totals, known={("A", "T"): 0}).draw())
    sums = [[c == name for c, _ in pairs] for name in ceded] + [
        [r == name for _, r in pairs] for name in "RS"
    ]
    wanted = [*ceded.values(), assumed["R"], assumed["S"]]
    best = optimize.minimize(
        lambda x: x @ np.log(x),
        np.ones(len(pairs)),
        bounds=[(1e-9, None)] * len(pairs),
        constraints=optimize.LinearConstraint(np.array(sums, float), wanted, wanted),
        tol=1e-12,
    )
    assert [drawn[pair] for pair in pairs] == pytest.approx(best.x, abs=1e-4)


def test_the_rule_turns_a_premium_into_a_quota_share_and_a_layer():
    links = two_by_two(totals={"A": {"ceded": 10, "proportional": 0.6, "rate_on_line": 0.05}})
    played = nr.run_scenario(links.draw(), nr.Scenario([nr.ClaimShock("A", 100)], background="none"))
    # 6 of a gross 30 buys 20%, and 4 buys 80 xs 20 of the other 80.
    assert played.accounts["A"]["recoveries"] == pytest.approx(20 + 60)
    assert played.accounts["A"]["income"] == pytest.approx(30 - 10)
    assert played.accounts["R"]["assumed"] == pytest.approx(80 * 16 / 40)


def test_the_models_own_treaties_stay_and_count():
    net = market({"A": 40, "B": 90}, {"R": 30, "S": 500})
    net.add_treaty("A", "R", share=0.5, deductible=5, limit=20, price=8, priority=3)
    drawn = two_by_two(net=net).draw("random", 3)
    assert premiums(drawn) == pytest.approx({("A", "R"): 4, ("A", "S"): 6, ("B", "R"): 12, ("B", "S"): 18})
    assert drawn.treaties[0] == net.treaties[0] and drawn.treaties[1].priority == 4
    assert len(net.treaties) == 1


def test_totals_that_do_not_balance():
    abroad = two_by_two(totals={"S": {"assumed": 4}})
    assert totals_of(premiums(abroad.draw()))["Rest of world"]["assumed"] == pytest.approx(20)
    assert "too rich to fail" in abroad.notes[1]
    net = market({"A": 40, "B": 90}, {"R": 30, "S": 500, "T": 50})
    named = two_by_two(net=net, totals={"S": {}}, outside={"S": 3, "T": 1}).draw("sparse", 1)
    assert totals_of(premiums(named))["T"]["assumed"] == pytest.approx(6)
    inward = two_by_two(totals={"S": {"assumed": 64}})
    assert totals_of(premiums(inward.draw()))["R"]["assumed"] == pytest.approx(8)
    assert "assume 40 more" in inward.notes[1]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"known": {("B", "S"): 0}}, "30 is still to be ceded by 'B', but .* 'R', have only 16"),
        ({"known": {("A", "S"): 0, ("A", "R"): 0}}, "by 'A', but no reinsurer"),
        ({"totals": {"R": {"assumed": 50, "ceded": 34}}}, "ceded by 'R', but .* 'S', have only 24"),
        ({"known": {("A", "S"): 11}}, "links of 'A' have 1 more premium than its total ceded"),
        ({"known": {("R", "R"): 1}}, "cannot cede to itself"),
        ({"known": {("R", "A"): 1}}, "reinsurer 'A'"),
        ({"known": {"A": 1}}, "must be .cedent, reinsurer."),
        ({"totals": {"Z": {}}}, "company in the totals: 'Z'"),
        ({"totals": {"A": {"ceeded": 1}}}, "'A'.*'ceeded'"),
        ({"totals": {"A": {"ceded": -1}}}, "'A': ceded must be at least 0"),
        ({"totals": {"A": {"assumed": 1}}}, "'A': only a reinsurer"),
        ({"totals": {"A": {"ceded": 40, "proportional": 1}}}, "'A': it would pay 40"),
        ({"totals": {"A": {}, "B": {}}}, "no ceded premium"),
        ({"outside": "S"}, "'S' has a total assumed"),
        ({"rate_on_line": 10}, "rate_on_line must be at most 1"),
    ],
)
def test_bad_totals_are_refused_by_name(options, words):
    with pytest.raises(nr.InputError, match=words):
        two_by_two(**options)


def test_the_spread_stands_beside_the_sampling_error():
    links, seeds = two_by_two(), itertools.count()

    def analysis(net):
        noise = np.random.default_rng(next(seeds)).normal(0, 0.1)
        ceded = premiums(net)["A", "R"]
        return {"plain": ceded, "noisy": nr.Estimate(ceded + noise, 0.1), "same": nr.Estimate(noise, 0.1)}

    found = links.spread(analysis, networks=8, rng=1)
    rows = {(row["quantity"], row["kind"]): row for row in found.table}
    assert rows["plain", "dense"]["mean"] == pytest.approx(4)
    assert (rows["plain", "sparse"]["lowest"], rows["plain", "sparse"]["highest"]) == pytest.approx((0, 10))
    again = [
        premiums(links.draw(r["kind"], r["seed"]))["A", "R"] for r in found.values if r["quantity"] == "plain"
    ]
    assert rows["plain", "all"]["spread"] == pytest.approx(np.std(again, ddof=1))
    assert rows["plain", "all"]["sampling_error"] is None
    assert rows["noisy", "all"]["sampling_error"] == pytest.approx(0.1)
    assert [text.split("'")[1] for text in found.warnings] == ["same"]
    assert NOTE in str(found)


def test_the_spread_passes_on_doubts_and_refuses_other_answers():
    found = two_by_two().spread(lambda net: nr.Estimate(0.0, math.nan, 100), networks=1)
    assert "unreliable on 3 of 3" in found.warnings[0]
    with pytest.raises(nr.InputError, match="gave a Network"):
        two_by_two().spread(lambda net: net)


def small_stress(seed, retro, background="none", horizon=1):
    """Three insurers and two reinsurers, whose links have two degrees of freedom."""
    rng = np.random.default_rng(seed)
    ceded = dict(zip("ABC", rng.uniform(4, 12, 3), strict=True))
    onward = dict(zip("RS", rng.uniform(1, 6, 2) * retro, strict=True))
    to_r = rng.uniform(0.3, 0.7) * sum(ceded.values())
    totals = {name: {"ceded": amount} for name, amount in (ceded | onward).items()}
    totals["R"]["assumed"] = to_r + onward["S"]
    totals["S"]["assumed"] = sum(ceded.values()) - to_r + onward["R"]
    reserves = dict(zip("ABCRS", [*rng.uniform(5, 40, 3), *rng.uniform(10, 120, 2)], strict=True))
    net = market({n: reserves[n] for n in "ABC"}, {n: reserves[n] for n in "RS"}, horizon)
    shocks = [nr.EventShock("wind", losses=dict(zip("ABC", rng.uniform(30, 160, 3), strict=True)))]
    if rng.random() < 0.3:
        shocks.append(nr.DefaultShock("S"))
    rule = {"proportional": rng.choice([0, 0.3])}
    return net, totals, rule, nr.Scenario(shocks, background=background), to_r


def harm_of(net, scenario, harm):
    played = nr.run_scenario(net, scenario)
    return (
        played.spillover if harm == "deficit" else sum(played.accounts[n]["unpaid_recoveries"] for n in "ABC")
    )


def brute_force(net, totals, rule, scenario, to_r, harm, steps=4):
    """The most harm on grids that include every corner, with each network stated as known links."""
    worst = 0.0
    for first, second, last in ("ABC", "BCA", "CAB"):
        for x, y in itertools.product(np.linspace(0, 1, steps), repeat=2):
            known = {(first, "R"): x * totals[first]["ceded"], (second, "R"): y * totals[second]["ceded"]}
            if 0 <= to_r - sum(known.values()) <= totals[last]["ceded"]:
                worst = max(
                    worst, harm_of(nr.UnknownLinks(net, totals, known=known, **rule).draw(), scenario, harm)
                )
    return worst


@pytest.mark.parametrize("seed", range(8))
def test_the_worst_case_is_proven_and_no_network_on_a_grid_is_worse(seed):
    harm = "unpaid" if seed % 3 == 2 else "deficit"
    net, totals, rule, scenario, to_r = small_stress(seed, retro=seed % 2)
    worst = nr.UnknownLinks(net, totals, **rule).worst_case(scenario, harm=harm)
    most = brute_force(net, totals, rule, scenario, to_r, harm)
    assert worst.proven and NOTE in str(worst)
    assert most <= worst.bound + 1e-4 and worst.bound <= worst.harm * 1.001 + 0.01
    assert harm_of(worst.network, scenario, harm) == pytest.approx(worst.harm)
    assert totals_of(premiums(worst.network))["R"]["assumed"] == pytest.approx(totals["R"]["assumed"])


def test_a_loose_bound_still_holds():
    net, totals, rule, scenario, to_r = small_stress(3, retro=1, background="median")
    worst = nr.UnknownLinks(net, totals, **rule).worst_case(scenario)
    assert brute_force(net, totals, rule, scenario, to_r, "deficit") <= worst.bound < math.inf
    assert not worst.proven and "the bound is loose" in worst.notes[-1]


def test_without_a_bound_or_time_nothing_is_proven():
    net, totals, rule, scenario, _ = small_stress(1, retro=1, horizon=2)
    worst = nr.UnknownLinks(net, totals, **rule).worst_case(scenario)
    assert not worst.proven and worst.bound == math.inf and "several periods" in worst.notes[-1]
    assert worst.harm > worst.dense_harm
    net, totals, rule, scenario, _ = small_stress(1, retro=1)
    rushed = nr.UnknownLinks(net, totals, **rule).worst_case(scenario, max_seconds=1e-9)
    assert not rushed.proven and "ran out of time" in rushed.notes[-1] and "not proven" in str(rushed)
