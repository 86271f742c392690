"""Put a network's arrays together with fresh buffers, for one thread to play paths on."""

from typing import NamedTuple

import numpy as np

from netrisk.compiled._lanes import LANES
from netrisk.compiled._linking import link
from netrisk.engine._random import new_stream
from netrisk.market.build.estates import new_clearing, new_reacting
from netrisk.market.rules import _records as records
from netrisk.market.rules._records import Catalogue, Draws, Game, Goal, Ledger, Losses, Market, Sources, State
from netrisk.market.rules._steps import take_step
from netrisk.models.checks import Array
from netrisk.models.reactions import Reaction

_NO_SHARES = np.zeros(0)


class Board(NamedTuple):
    """What no path changes. It holds arrays, and any reactions of the user's, so it pickles cheaply."""

    market: Market
    sources: Sources
    catalogue: Catalogue
    reactions: tuple[Reaction, ...] = ()

    def with_reserves(self, reserves: Array) -> "Board":
        if not np.isfinite(reserves).all():
            raise ValueError("a reserve must be finite; state that a company cannot fail with always_paying")
        return self._replace(market=self.market._replace(reserves=np.array(reserves, float)))

    def passive(self) -> "Board":
        """The what-if in which nobody reacts."""
        return self._replace(market=self.market._replace(reacts=False))

    def always_paying(self, companies: Array | list[int] | slice) -> "Board":
        """The what-if in which these companies, too, never fail and pay in full."""
        marked = self.market.always_pays.copy()
        marked[companies] = True
        return self._replace(market=self.market._replace(always_pays=marked))


def most_draws(sources: Sources) -> Array:
    """For each source, a number of draws that no plain path exceeds."""
    return sources.counts.rows["most"][sources.count_law].sum(axis=1)


def new_game(board: Board, goal: Goal, most: Array | None = None) -> Game:
    """Buffers for paths with at most ``most`` draws of each source, by default those of any plain path.

    Pages that no path reaches are never touched, and take no memory. The game has its own copy of the
    reserves, of ``always_pays`` and of the goal's floors, which a kernel may overwrite.
    """
    market, sources, catalogue, reactions = board
    most = most_draws(sources) if most is None else most
    goal = Goal(
        members=np.ascontiguousarray(goal.members, np.int64),
        floors=np.array(goal.floors, float),
        needed=int(goal.needed),
        periods=int(goal.periods),
        play_on=bool(goal.play_on),
        watched=int(goal.watched),
        measure=int(goal.measure),
        threshold=float(goal.threshold),
    )
    game = Game(
        market=market._replace(reserves=market.reserves.copy(), always_pays=market.always_pays.copy()),
        sources=sources,
        catalogue=catalogue,
        goal=goal,
        draws=_new_draws(sources, int(most.sum())),
        losses=_new_losses(board, most),
        state=_new_state(market, len(sources.single), reactions),
    )
    link(game)
    return game


def step(game: Game, which: int, number: int = 0, shares: Array = _NO_SHARES) -> int:
    """Take one of the steps of ``_steps``."""
    return take_step(game, which, number, shares)


def _new_draws(sources: Sources, capacity: int) -> Draws:
    size, periods = sources.count_law.shape
    return Draws(
        starts=np.zeros((size, periods + 1), np.int64),
        hazards=np.empty(capacity + 2 * LANES),
        values=np.empty(capacity + 2 * LANES),
        stream=new_stream(),
        uniforms=np.zeros(periods + LANES),
    )


def _new_losses(board: Board, most: Array) -> Losses:
    perils = board.catalogue.perils
    draws = most[perils["source"]].astype(np.int64)
    events = int(draws @ perils["most_events"])
    return Losses(
        totals=np.zeros((board.sources.count_law.shape[1], board.market.columns)),
        event_count=np.zeros(LANES, np.int64),  # The padding keeps other threads off its cache line.
        events=np.empty(events, records.EVENT),
        order=np.empty(events, np.int64),
        strikes=np.empty(int(draws @ perils["most_rows"]), records.STRIKE),
        company_flows=np.zeros((0, 0), records.COMPANY_FLOW),
        treaty_flows=np.zeros((0, 0), records.TREATY_FLOW),
    )


def _new_ledger(market: Market) -> Ledger:
    if market.estate:  # Only the scratch matrix is used, by the rings and by the clearing.
        owing = np.union1d(market.estates.claims["debtor"], np.arange(market.insurers, len(market.reserves)))
        system = np.empty((len(owing), len(owing) + 2))
        return Ledger(np.zeros(0, records.DEBTOR), np.zeros(0, records.LINK), system)
    between = np.flatnonzero(market.treaties["cedent"] >= market.insurers)
    contracts, reinsurers = market.retrocessions, len(market.reserves) - market.insurers
    links = np.zeros(len(contracts) + len(between), records.LINK)
    if len(links):
        links["treaty"] = np.concatenate([np.full(len(contracts), -1), between])
        for side, party in (("debtor", "reinsurer"), ("bearer", "cedent")):
            links[side] = (
                np.concatenate([contracts[party], market.treaties[party][between]]) - market.insurers
            )
    return Ledger(np.zeros(reinsurers, records.DEBTOR), links, np.empty((reinsurers, reinsurers + 2)))


def _new_state(market: Market, sources: int, reactions: tuple[Reaction, ...]) -> State:
    clock = np.zeros(3, records.CLOCK)  # The padding keeps other threads off its cache line.
    clock["disturbed"] = True  # So the first path works out the contracts' shares.
    ledger = _new_ledger(market)
    return State(
        clock=clock,
        companies=np.zeros(len(market.reserves), records.COMPANY_NOW),
        treaties=np.zeros(len(market.treaties), records.TREATY_NOW),
        retrocessions=np.zeros(len(market.retrocessions), records.RETROCESSION_NOW),
        kept=np.zeros(len(market.bands)),
        net_parts=np.zeros(len(market.loads)),
        placed=np.zeros((len(market.treaties) + len(market.reserves), 2)),
        accounts=np.zeros(sources + 1, records.ACCOUNT),
        ledger=ledger,
        clearing=new_clearing(market, ledger.system),
        reacting=new_reacting(market, reactions),
    )
