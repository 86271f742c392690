"""Play a game's path period by period, with PuLP settling every shortfall."""

from typing import Any

import numpy as np

from netrisk.market.build.game import step
from netrisk.market.rules._records import ALIVE, Game
from netrisk.market.rules._steps import BEAR, CLOSE, OPEN
from netrisk.models.checks import Array
from netrisk.solvers.settlement import SECURED, Obligations, settle


class Playback:
    """The state of a path. A period is ``open``, then ``settle``, then ``close``.

    Attributes
    ----------
    alive, taking_part, treaty_shares
        Of the open period: the companies that take part; the reinsurers among them that could fail,
        numbered from 0; and each treaty's share of its reinsurer's shortfall.
    """

    def __init__(self, game: Game, solver: Any = None) -> None:
        self.game, self.solver = game, solver
        self.state, self.first = game.state, game.market.insurers
        self.companies = game.state.companies
        self.treaty_shares = np.zeros(len(game.market.treaties))

    def open(self, period: int) -> Obligations:
        """Book a period's losses, and state its settlement."""
        step(self.game, OPEN, period, self.treaty_shares)
        self.alive = self.companies["failed"] == ALIVE
        reinsurers, links = self.companies[self.first :], self.state.ledger.links
        takes_part = (
            self.alive[self.first :]
            & ~self.game.market.always_pays[self.first :]
            & np.isfinite(reinsurers["reserve"])
        )
        self.taking_part, places = np.flatnonzero(takes_part), np.cumsum(takes_part) - 1
        links = links[takes_part[links["debtor"]] & takes_part[links["bearer"]] & (links["spread"] > 0)]
        contracts = np.zeros(len(links), SECURED)
        contracts["debtor"], contracts["bearer"] = places[links["debtor"]], places[links["bearer"]]
        contracts["spread"], contracts["collateral"] = links["spread"], links["collateral"]
        unsecured = contracts[contracts["collateral"] == 0]
        spread = np.zeros((len(self.taking_part),) * 2)
        np.add.at(spread, (unsecured["debtor"], unsecured["bearer"]), unsecured["spread"])
        part = reinsurers[self.taking_part]
        exposure = np.maximum(part["debts"], part["owes"] + part["inward"])
        secured = contracts[contracts["collateral"] > 0]
        return Obligations(part["reserve"].copy(), spread, exposure, self.game.market.netting, secured)

    def settle(self, obligations: Obligations) -> Array:
        """Have PuLP find the shortfalls of the reinsurers that take part, and charge them."""
        shortfall = settle(obligations, self.solver)
        if shortfall.any():
            self.state.ledger.debtors["shortfall"][self.taking_part] = shortfall
            step(self.game, BEAR)
        return shortfall

    def close(self) -> None:
        """Declare the failures, with the write-offs and the levies that follow."""
        step(self.game, CLOSE)

    def play(self) -> int:
        """Play until the goal's members have failed. Return that period, or -1."""
        for period in range(self.game.goal.periods):
            self.settle(self.open(period))
            self.close()
            if self.state.clock["counted"][0] >= self.game.goal.needed:
                return period
        return -1

    def spillover(self) -> float:
        insurers = self.companies[: self.first]
        return float(-insurers["reserve"][insurers["failed"] != ALIVE].sum())
