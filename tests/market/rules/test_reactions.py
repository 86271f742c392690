"""Support, fire sales and users' own reactions."""

import math
import pickle

import numpy as np
import pytest

import netrisk as nr
from netrisk.market.build.game import new_game, step
from netrisk.market.build.layout import Layout
from netrisk.market.rules._steps import DRAW, REPLAY
from netrisk.models.terms import ESTATES
from tests.market.rules.test_estates import claims, ends, near, sampled
from tests.random_networks import random_estate


@pytest.mark.parametrize(("claim", "parent", "child"), [(120, 180, 50), (260, 300, -210)])
def test_a_parent_supports_only_if_that_saves(claim, parent, child):
    net = nr.Network(1, after_failure="estate")
    net.add_insurer("P", reserve=300, required_capital=100)
    net.add_insurer("S", reserve=50, required_capital=40)
    net.add_support("S", "P", target=1.25)
    cascade = claims(net, S=claim)
    assert ends(cascade) == near({"P": parent, "S": child})
    assert cascade.reactions.rows == ((1, 1, "support", "S", "is given", 120, "P"),) * (child > 0)


def holders(horizon=1):
    net = nr.Network(horizon, periods_per_year=horizon, after_failure="estate")
    net.add_asset_class("equity", nr.Normal(0, 0.1))
    for name, required in (("A", 80), ("B", 85)):
        net.add_insurer(name, reserve=100, required_capital=required, assets={"equity": 200})
    return net


def test_one_sale_brings_on_another_and_can_be_switched_off():
    net = holders()
    net.add_fire_sale("equity", depth=1000)
    cascade = claims(net, A=30)
    assert ends(cascade) == pytest.approx({"A": 42.36, "B": 63.75}, abs=0.005)
    told = [(row["round"], row["company"], row["what"], round(row["amount"], 2)) for row in cascade.reactions]
    assert told[:3] == [(1, "A", "sells", 100), (1, "A", "loses", 19.03), (1, "B", "loses", 19.03)]
    assert told[3:] == [(2, "B", "sells", 100), (2, "A", "loses", 8.61), (2, "B", "loses", 17.22)]
    assert "fire sale" in str(cascade)
    assert ends(cascade.replay(net.without_reactions("fire_sales"))) == {"A": 70, "B": 100}
    assert net.without_reactions("supports") == net != net.without_reactions() == holders()
    (failure,) = claims(net, A=90).failures
    assert (failure.company, failure.round, failure.because_of) == ("A", 2, ("fire sales",))


def test_a_users_reaction_can_do_what_a_support_does_in_scenarios_and_in_the_sampler():
    net = random_estate(5, reactions=False)
    built_in, name = net.copy(), next(iter(net.companies))
    built_in.add_support(name, trigger=1.5, target=2)

    def top_up(books):
        if books.ratio[0] < 1.5 and not books.failed[0]:
            books.reserve[0] = 2 * books.required_capital[0]

    net.add_reaction("top up", top_up)
    layout, acted = Layout(net, ESTATES), 0
    game = new_game(
        pickle.loads(pickle.dumps(layout.board)), layout.goal(layout.names)._replace(play_on=True)
    )
    for key in range(15):
        expected = nr.run_scenario(built_in, sampled(built_in, key))
        step(game, DRAW, key)
        step(game, REPLAY)
        assert game.state.companies["reserve"] == near(list(ends(expected).values()))
        assert ends(expected.replay(net)) == near(ends(expected))
        acted += len(expected.reactions)
    assert acted > 3


def test_a_users_reaction_changes_collateral_and_holdings_until_the_years_end():
    net = holders(2)
    net.horizon = 4
    net.add_reinsurer("R", reserve=100, required_capital=80)
    for name in "AB":
        net.add_treaty(name, "R")
    cedent = 0

    def call(books):
        for k in range(len(books.claim)):
            if books.period == 1 and books.cedent[k] == cedent and books.ratio[books.reinsurer[k]] < 1:
                books.collateral[k] = books.claim[k]
        if books.period == 1 and books.round == 1:
            books.holdings[1, 0] /= 4

    net.add_reaction("call", call)
    cedent = 1  # Too late: the reaction has been compiled.
    falls = [nr.AssetShock("equity", 0.1, period) for period in (2, 3)]
    cascade = claims(net, nr.ClaimShock("B", 90, 2), *falls, A=40)
    assert [row[3:] for row in cascade.reactions.rows] == [
        ("B", "sells", 150, "equity"),
        ("R", "posts", 40, "A"),
    ]
    assert [*cascade.reserves["A"], *cascade.reserves["B"]] == near(
        [100, 100, 80, 60, 60, 100, 100, 65, 45, 45]
    )


def not_a_number(books):
    books.reserve[0] = math.nan


def restless(books):
    books.reserve[0] += 1


def out_of_range(books):
    books.reserve[2] = 1


@pytest.mark.parametrize(
    ("function", "words"),
    [(not_a_number, "wrote a NaN"), (restless, "never settles"), (out_of_range, "raised an")],
)
def test_a_reaction_that_goes_wrong_is_an_error(function, words):
    net = holders()
    net.add_reaction("mine", function)
    with pytest.raises(nr.InputError, match=f"the reaction 'mine' {words}"):
        nr.run_scenario(net, [])
    layout = Layout(net, ESTATES)
    game = new_game(layout.board, layout.goal("A"))
    step(game, DRAW, 1)
    with pytest.raises(nr.InputError, match=f"a reaction {words}"):
        step(game, REPLAY)


def test_a_reaction_that_cannot_be_compiled_or_saved_is_refused(tmp_path):
    net, limits = holders(), {"A": object()}
    with pytest.raises(nr.InputError, match=r"reaction 'mine': it cannot be compiled.*limits"):
        net.add_reaction("mine", lambda books: limits["A"])
    with pytest.raises(nr.InputError, match="cannot be compiled.*reserves"):
        net.add_reaction("mine", lambda books: np.sum(books.reserves))
    with pytest.raises(nr.InputError, match="a function of one argument"):
        net.add_reaction("mine", lambda: 0)
    net.add_reaction("mine", lambda books: None)
    assert net.copy() == net != holders() == net.without_reactions("mine")
    with pytest.raises(nr.InputError, match="a file holds no code, and the model has the reaction 'mine'"):
        net.save(tmp_path / "model.toml")
