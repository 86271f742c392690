"""What only a path under "estate" has to tell: each reaction's doings, and the rounds of a clearing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netrisk.market.build.layout import Layout
from netrisk.market.rules._records import Game
from netrisk.models.checks import Array
from netrisk.solvers.estates import YearsDebts


class Move(NamedTuple):
    """A row of ``Cascade.reactions``."""

    period: int
    round: int
    reaction: str
    company: str
    what: str
    amount: float
    other: str | None


class Before(NamedTuple):
    """Copies of all that a reaction can change."""

    given: Array
    holdings: Array
    support: Array
    collateral: Array

    @classmethod
    def of(cls, game: Game) -> "Before":
        state = game.state
        return cls(
            given=state.reacting.given.copy(),
            holdings=state.reacting.holdings.copy(),
            support=state.companies["support"].copy(),
            collateral=state.treaties["collateral"].copy(),
        )


def _changes(now: Array, before: Array) -> Iterator[tuple[int, float]]:
    return ((k, float(now[k] - before[k])) for k in np.flatnonzero(now != before).tolist())


def _doings(layout: Layout, game: Game, before: Before) -> Iterator[tuple[str, str, str, float, str | None]]:
    """One turn holds supports, or sales, or one reaction of the user's."""
    now, supports = Before.of(game), layout.network.supports

    def holding(k: int) -> tuple[str, str]:
        row = game.market.holdings[k]
        return layout.names[row["company"]], layout.sources[row["source"]].name

    if (now.given != before.given).any():
        for k, gift in _changes(now.given, before.given):
            yield "support", supports[k].company, "is given", gift, supports[k].giver
    elif (now.holdings["has_sold"] != before.holdings["has_sold"]).any():
        for what, field, sign in (("sells", "held", -1), ("loses", "cost", 1)):
            for k, change in _changes(now.holdings[field], before.holdings[field]):
                yield "fire sale", holding(k)[0], what, sign * change, holding(k)[1]
    elif layout.board.reactions:
        name = list(layout.network.reactions)[game.state.clock["reacting"][0]]
        for c, change in _changes(now.support, before.support):
            yield name, layout.names[c], "is given" if change > 0 else "pays", abs(change), None
        for k, change in _changes(now.holdings["held"], before.holdings["held"]):
            yield name, holding(k)[0], "buys" if change > 0 else "sells", abs(change), holding(k)[1]
        for k, change in _changes(now.collateral, before.collateral):
            treaty = layout.treaties[k]
            yield name, treaty.reinsurer, "posts" if change > 0 else "frees", abs(change), treaty.cedent


def moves_since(layout: Layout, game: Game, before: Before, number: int) -> list[Move]:
    """What the reactions have done in the turn that has just been taken, which is round ``number``."""
    period = int(game.state.clock["period"][0]) + 1
    return [Move(period, number, *doing) for doing in _doings(layout, game, before)]


def failure_rounds(year: YearsDebts, sale_losses: Array, first: Array) -> Array:
    """The round in which each company would fail, as the debts come to light step by step.

    Round 1 is for those marked ``first``, and for those that would fail with no fire sale and with everybody
    paying. Those that the year's sales alone bring down follow in round 2.
    """
    steps = year.rounds()
    rounds = np.where(year.position <= 0, 2, 2 * len(steps) + 3)
    rounds[first | (year.position + sale_losses <= 0)] = 1
    for fractions in steps:
        number = rounds[fractions > 0].max(initial=1) + 1
        rounds = np.where(year.position <= year.claims @ fractions, np.minimum(rounds, number), rounds)
    return rounds
