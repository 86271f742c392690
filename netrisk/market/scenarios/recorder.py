"""Play a scenario, and write down who failed, because of whom, and where each loss went."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netrisk.market.build.layout import listing
from netrisk.market.rules._records import ALIVE
from netrisk.market.scenarios.accounts import Books, parties
from netrisk.market.scenarios.estates import Before, Move, failure_rounds, moves_since
from netrisk.market.scenarios.playback import Playback
from netrisk.market.scenarios.staging import Stage
from netrisk.models.checks import Array
from netrisk.solvers.settlement import Obligations

OVERCHARGE = (
    'Under allocation "net", {who} charged more for a failed reinsurer than had been ceded to it. '
    'Allocation "gross" never does that.'
)


FUND = "the guarantee fund"
"""Stands in ``because_of`` for a levy."""
SALES = "fire sales"
"""Stands there for what the year's fire sales have cost."""


@dataclass(frozen=True)
class Failure:
    """A company's failure. Periods and rounds count from 1.

    In round 1 it fails through its own claims or a stated shock, and ``because_of`` is empty. In a
    later round ``because_of`` names those who did not pay it, the largest loss first.
    """

    company: str
    period: int
    round: int
    deficit: float
    because_of: tuple[str, ...]


@dataclass(frozen=True)
class Flow:
    """A loss that ``bearer`` takes because ``debtor`` cannot pay, after any collateral."""

    debtor: str
    bearer: str
    period: int
    amount: float


@dataclass(frozen=True)
class Settlement:
    """The books of a period in which reinsurers were short. ``shortfall`` is the sum of the rest."""

    period: int
    shortfall: float  # what reinsurers lack for their own net claims
    absorbed: float  # by other reinsurers' reserves
    forgiven: float  # by netting
    collateral: float  # drawn by cedents
    borne: float  # by insurers
    unallocated: float  # owed to no cedent: on its own losses, or for a negative premium


class Record(NamedTuple):
    """What a ``Cascade`` is made of."""

    failures: tuple[Failure, ...]
    flows: tuple[Flow, ...]
    settlements: tuple[Settlement, ...]
    reserves: dict[str, Array]
    notes: tuple[str, ...]
    books: Books


class _Recorder(Playback):
    def __init__(self, staged: Stage, solver: Any) -> None:
        super().__init__(staged.game, solver)
        self.staged, self.layout = staged, staged.layout
        self.failures: list[Failure] = []
        self.flows: list[Flow] = []
        self.settlements: list[Settlement] = []
        self.history: list[list[Array]] = []
        self.moves: list[tuple[Move, ...]] = []
        self.took_part: list[Array] = []
        self.income: list[Array] = []
        self.bearers, self.debtors = parties(staged.game.market)

    def record(self) -> Record:
        unpaid, levied = np.zeros(len(self.debtors)), np.zeros(len(self.companies))
        for period in range(self.game.goal.periods):
            play = self._play_estates if self.game.market.estate else self._play_period
            play(period, unpaid, levied)
            self.took_part.append(self.alive)
            unpaid, levied = self._unpaid(), self.companies["levied"].copy()
            arrays = self.companies, self.state.treaties, self.state.retrocessions, *self.state.clearing[:2]
            self.history.append([array.copy() for array in arrays])
        companies, treaties, retrocessions, estates, claims = map(np.array, zip(*self.history, strict=True))
        reserves = np.vstack([self.game.market.reserves, companies["reserve"]])
        names = self.layout.names
        charged = [names[c] for c in np.flatnonzero(self.companies["overcharged"])]
        notes = []
        if charged:
            notes.append(OVERCHARGE.format(who=f"{listing(charged)} {'were' if charged[1:] else 'was'}"))
        took_part, income = np.array(self.took_part), np.array(self.income)
        return Record(
            failures=tuple(self.failures),
            flows=tuple(self.flows),
            settlements=tuple(self.settlements),
            reserves=dict(zip(names, reserves.T, strict=True)),
            notes=tuple(notes),
            books=Books(
                self.staged,
                companies,
                treaties,
                retrocessions,
                took_part,
                income,
                estates,
                claims,
                tuple(self.moves),
            ),
        )

    def _unpaid(self) -> Array:
        """What has stayed unpaid on each contract so far."""
        if self.game.market.estate:
            return self.state.clearing.claims["unpaid"].copy()
        return np.r_[self.state.treaties["total_unpaid"], self.state.retrocessions["total_unpaid"]]

    def _play_period(self, period: int, unpaid: Array, levied: Array) -> None:
        obligations = self.open(period)
        self.income.append(self.game.market.companies["premium"] + self.companies["prices"])
        rounds = self._rounds(obligations)
        collateral = self.state.treaties["collateral"].copy()
        shortfall = self.settle(obligations)
        if shortfall.any():
            self.settlements.append(self._settlement(period, obligations, shortfall, collateral))
        self.close()
        flows = self._flows(period, self._unpaid() - unpaid)
        self.flows += flows
        self._note_failures(period, rounds, flows, {FUND: self.companies["levied"] - levied})

    def _play_estates(self, period: int, unpaid: Array, levied: Array) -> None:
        self.open_estates(period)
        self.income.append(self.game.market.companies["premium"] + self.companies["prices"])
        struck, moves, moved = self.companies["failed"] != ALIVE, list[Move](), True
        estates, claims = self.state.clearing[:2]
        rounds = np.ones(len(self.companies), int)
        while moved:
            year, before = self.clear(), Before.of(self.game)
            sale_losses = self.companies["sale_loss"] - estates["sales_before"]
            first_levy = not self.state.clock["levies"][0]
            moved = self.take_turn()
            done = moves_since(self.layout, self.game, before, moves[-1].round + 1 if moves else 1)
            moves += done
            if year is not None and first_levy and not done:  # This clearing has decided who fails.
                rounds = failure_rounds(year, sale_losses, struck)
        self.moves.append(tuple(moves))
        self.flows += self._flows(period, self._unpaid() - unpaid)
        this_year = self._flows(period, claims["unpaid"] - claims["unpaid_before"])
        self._note_failures(
            period, rounds, this_year, {FUND: self.companies["levied"] - levied, SALES: sale_losses}
        )

    def _reaction(self) -> str:
        return f"the reaction {list(self.layout.network.reactions)[self.state.clock['reacting'][0]]!r}"

    def _note_failures(self, period: int, rounds: Array, flows: list[Flow], others: dict[str, Array]) -> None:
        """``flows`` and ``others`` have what can bring a company down besides its own losses."""
        failed = self.companies["failed"] == period
        later = failed & (self.companies["failure_round"] > 0)
        rounds[later] = rounds[failed & ~later].max(initial=1) + self.companies["failure_round"][later]
        rounds[(self.companies["failed"] != ALIVE) & ~failed] = 0
        borne = defaultdict(list)
        for flow in flows:
            borne[self.layout.index[flow.bearer]].append(flow)
        found = [self._failure(c, period, rounds, borne[c], others) for c in np.flatnonzero(failed).tolist()]
        self.failures += sorted(found, key=lambda failure: (failure.round, -failure.deficit))

    def _all_shortfalls(self, shortfall: Array) -> Array:
        """Those of the reinsurers that take part, by company."""
        everyone = np.zeros(len(self.companies))
        everyone[self.first + self.taking_part] = shortfall
        return everyone

    def _rounds(self, obligations: Obligations) -> Array:
        """The round in which each company would fail, as the shortfalls come to light step by step.

        Round 1 is for those that would fail even if everybody paid them.
        """
        treaties, position = self.game.market.treaties, self.companies["reserve"]
        steps = obligations.rounds()
        rounds = np.where(position <= 0, 2, len(steps) + 2)
        rounds[(position + self.companies["lost"] <= 0) | ~self.alive] = 1
        for shortfall in steps:
            everyone = self._all_shortfalls(shortfall)
            number = rounds[everyone > 0].max(initial=1) + 1
            owed = self.treaty_shares * everyone[treaties["reinsurer"]]
            unpaid = np.maximum(owed - self.state.treaties["collateral"], 0)
            lost = np.bincount(treaties["cedent"], unpaid, len(position))
            lost[self.first + self.taking_part] = obligations.received(shortfall)
            rounds = np.where(position <= lost, np.minimum(rounds, number), rounds)
        return rounds

    def _flows(self, period: int, unpaid: Array) -> list[Flow]:
        names, amounts = self.layout.names, defaultdict[tuple[str, str], float](float)
        for k in np.flatnonzero(unpaid):
            amounts[names[self.debtors[k]], names[self.bearers[k]]] += float(unpaid[k])
        largest_first = sorted(amounts.items(), key=lambda item: -item[1])
        return [Flow(debtor, bearer, period + 1, amount) for (debtor, bearer), amount in largest_first]

    def _failure(
        self, c: int, period: int, rounds: Array, flows: list[Flow], others: dict[str, Array]
    ) -> Failure:
        name, index = self.layout.names[c], self.layout.index
        causes = []
        if rounds[c] > 1:
            causes = [(f.amount, f.debtor) for f in flows if rounds[index[f.debtor]] < rounds[c]]
            causes += [(amounts[c], words) for words, amounts in others.items() if amounts[c] > 0]
        because_of = tuple(debtor for _, debtor in sorted(causes, key=lambda cause: -cause[0]))
        deficit = max(float(0 - self.companies["reserve"][c]), 0.0)
        return Failure(name, period + 1, int(rounds[c]), deficit, because_of)

    def _settlement(
        self, period: int, obligations: Obligations, shortfall: Array, collateral: Array
    ) -> Settlement:
        treaties, position = self.game.market.treaties, obligations.position
        everyone = self._all_shortfalls(shortfall)
        unpaid = self.treaty_shares * everyone[treaties["reinsurer"]]
        secured = np.minimum(unpaid, collateral)
        links = self.state.ledger.links
        retroceded = links[links["treaty"] < 0]
        shared = np.bincount(treaties["reinsurer"], self.treaty_shares, len(everyone))
        shared += np.bincount(self.first + retroceded["debtor"], retroceded["spread"], len(everyone))
        left = np.where(np.abs(1 - shared) > 1e-9, 1 - shared, 0.0)
        return Settlement(
            period=period + 1,
            shortfall=float(np.maximum(-position, 0).sum()),
            absorbed=float(np.minimum(obligations.received(shortfall), np.maximum(position, 0)).sum()),
            forgiven=float(shortfall @ obligations.forgiven),
            collateral=float(secured.sum()),
            borne=float((unpaid - secured)[treaties["cedent"] < self.first].sum()),
            unallocated=float(everyone @ left),
        )


def record(staged: Stage, solver: Any = None) -> Record:
    """Play a staged scenario to its last period."""
    return _Recorder(staged, solver).record()


def books_if_paid(books: Books) -> Books:
    """The books of the same losses, in a world where every debtor pays in full, nothing is levied, and
    nobody reacts.
    """
    game = books.stage.game
    always_pays = game.market.always_pays.copy()
    always_pays[game.market.insurers :] = True
    always_pays[game.market.estates.claims["debtor"]] = True
    game = game._replace(market=game.market._replace(always_pays=always_pays, fund_cap=0.0, reacts=False))
    return record(books.stage._replace(game=game)).books
