"""Play a game's path period by period, with PuLP settling every shortfall."""

from typing import Any

import numpy as np
from scipy import sparse

from netrisk.market.build.game import step
from netrisk.market.rules._records import ALIVE, FAULTS, Game, Market
from netrisk.market.rules._steps import BEAR, CLEAR, CLOSE, DRAW_UP, OPEN, TURNS
from netrisk.models.checks import Array
from netrisk.models.errors import InputError
from netrisk.solvers.estates import YearsDebts, clear_estates
from netrisk.solvers.settlement import SECURED, Obligations, settle


def deficits(market: Market, companies: Array) -> Array:
    """What each insurer's policyholders lose, from records of COMPANY_NOW: the rulebook's ``deficit_of``."""
    insurers = companies[..., : market.insurers]
    lost = np.maximum(-insurers["reserve"] - insurers["debts"], 0) if market.estate else -insurers["reserve"]
    return np.where(insurers["failed"] == ALIVE, 0.0, lost)


class Playback:
    """The state of a path. A period is ``open``, then ``settle``, then ``close``.

    Under "estate" it is ``open_estates``, and then ``clear`` and ``take_turn`` for as long as money moves.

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
        takes_part = (self.alive & ~self.game.market.always_pays)[self.first :]
        self.taking_part, places = np.flatnonzero(takes_part), np.cumsum(takes_part) - 1
        elsewhere = links[~takes_part[links["bearer"]]]
        netted = np.bincount(elsewhere["debtor"], elsewhere["spread"], len(reinsurers))[self.taking_part]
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
        return Obligations(
            part["reserve"].copy(), spread, exposure, self.game.market.netting, secured, netted
        )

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

    def open_estates(self, period: int) -> None:
        """Book a period's losses."""
        step(self.game, OPEN, period)
        failed = self.companies["failed"]
        self.alive = (failed == ALIVE) | (failed >= self.state.clock["stays_from"][0])

    def clear(self) -> YearsDebts | None:
        """Have PuLP clear the year's debts. Return them, or None if everybody has always been able to pay."""
        if not step(self.game, DRAW_UP):
            return None
        estates, claims = self.state.clearing.estates, self.state.clearing.claims
        parties = claims["creditor"].astype(np.int64), claims["debtor"].astype(np.int64)
        matrix = sparse.csr_array((claims["unsecured"].copy(), parties), (len(estates),) * 2)
        year = YearsDebts(estates["means"].copy(), estates["debts"].copy(), estates["floor"].copy(), matrix)
        estates["fraction"] = clear_estates(year, self.solver)
        step(self.game, CLEAR)
        return year

    def take_turn(self) -> bool:
        """Let the companies react or, once they have, declare failures and levy. Say whether money moved."""
        moved = bool(step(self.game, TURNS))
        if fault := self.state.clock["fault"][0]:
            raise InputError(f"{self._reaction()} {FAULTS[fault]}")
        return moved

    def _reaction(self) -> str:
        return "a reaction"

    def play_period(self, period: int) -> None:
        if not self.game.market.estate:
            self.settle(self.open(period))
            self.close()
            return
        self.open_estates(period)
        self.clear()
        while self.take_turn():
            self.clear()

    def play(self) -> int:
        """Play until the goal's members have failed. Return that period, or -1."""
        for period in range(self.game.goal.periods):
            self.play_period(period)
            if self.state.clock["counted"][0] >= self.game.goal.needed:
                return period
        return -1

    def spillover(self) -> float:
        return float(deficits(self.game.market, self.companies).sum())
