"""Play a path period by period, with PuLP settling every shortfall."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from netrisk.market._period import ALIVE, close_period, new_state, open_period
from netrisk.market.cascade import Cascade, Failure, Flow, Settlement
from netrisk.market.layout import Layout, listing
from netrisk.market.scenario import FailureShock, Scenario, Shock, Stage
from netrisk.models.checks import Array
from netrisk.models.network import Network
from netrisk.solvers.settlement import Obligations, settle

OVERCHARGE = (
    'Under allocation "net", {who} charged more for a failed reinsurer than had been ceded to it. '
    'Allocation "gross" never does that.'
)


class Playback:
    """The state of a path. Between ``open`` and ``close`` a period's claims are booked but not settled."""

    def __init__(
        self, layout: Layout, totals: Array, shocks: Iterable[Shock] = (), solver: Any = None
    ) -> None:
        self.layout, self.totals, self.solver = layout, totals, solver
        self.forced = [(s.period - 1, layout.index[s.company]) for s in shocks if isinstance(s, FailureShock)]
        self.state, self.first = new_state(layout.market), len(layout.insurers)
        self.companies = self.state.companies

    def open(self, period: int) -> Obligations:
        open_period(self.layout.market, self.state, self.totals[period], period)
        self.alive = self.companies["failed"] == ALIVE
        for c in (c for t, c in self.forced if t == period and self.alive[c]):
            self.companies["reserve"][c] = min(-self.companies["claims"][c], self.companies["reserve"][c], 0)
        links, reinsurers = self.state.ledger.links, self.state.reinsurers
        spread = np.zeros((len(reinsurers), len(reinsurers)))
        np.add.at(spread, (links["debtor"], links["bearer"]), links["spread"])
        self.taking_part = part = np.flatnonzero(self.alive[self.first :])
        exposure = reinsurers["direct"] + reinsurers["inward"]
        position = self.companies["reserve"][self.first :]
        return Obligations(
            position[part], spread[np.ix_(part, part)], exposure[part], self.layout.market.netting
        )

    def treaty_shares(self) -> Array:
        """Each treaty's share of its reinsurer's shortfall in the open period."""
        market, state = self.layout.market, self.state
        reinsurers = state.reinsurers[market.treaties["reinsurer"]]
        claim = state.treaties["ceded"] * (1 if market.gross else reinsurers["keeps"])
        live = (reinsurers["owed"] > 0) & self.alive[market.treaties["cedent"]]
        return np.divide(claim, reinsurers["owed"], out=np.zeros(len(claim)), where=live)

    def close(self, period: int, obligations: Obligations) -> Array:
        """Settle, and return the shortfalls of the reinsurers that took part."""
        shortfall, debtors = settle(obligations, self.solver), self.state.ledger.debtors
        debtors["shortfall"] = debtors["received"] = 0
        for name, values in (
            ("position", obligations.position),
            ("shortfall", shortfall),
            ("received", shortfall @ obligations.spread),
        ):
            debtors[name][self.taking_part] = values
        close_period(self.layout.market, self.state, np.zeros(len(self.companies), np.int64), period)
        return shortfall

    def spillover(self) -> float:
        return float(-np.minimum(self.companies["reserve"][: self.first], 0).sum())


class _Recorder(Playback):
    def record(self, scenario: Scenario, weight: float) -> Cascade:
        failures: list[Failure] = []
        flows: list[Flow] = []
        settlements, history = [], [self.layout.market.reserves]
        for period in range(len(self.totals)):
            obligations = self.open(period)
            rounds = self._rounds(obligations)
            shortfall = self.close(period, obligations)
            history.append(self.companies["reserve"].copy())
            now = self._flows(period, obligations, shortfall)
            failures += self._failures(period, rounds, now)
            flows += now
            if shortfall.any():
                settlements.append(self._books(period, obligations, shortfall))
        names = self.layout.names
        charged = [names[c] for c in np.flatnonzero(self.companies["overcharged"])]
        notes = (
            (OVERCHARGE.format(who=f"{listing(charged)} {'were' if charged[1:] else 'was'}"),)
            if charged
            else ()
        )
        reserves = dict(zip(names, np.array(history).T, strict=True))
        return Cascade(
            self.layout.network,
            scenario,
            tuple(failures),
            tuple(flows),
            tuple(settlements),
            reserves,
            notes,
            weight,
        )

    def _rounds(self, obligations: Obligations) -> Array:
        """The round in which each company would fail, as the shortfalls come to light step by step."""
        treaties, position = self.layout.market.treaties, self.companies["reserve"]
        shares, steps = self.treaty_shares(), obligations.rounds()
        rounds = np.where(position <= 0, 1, len(steps) + 1)
        for number, step in enumerate(steps, 2):
            shortfall, lost = np.zeros((2, len(position)))
            shortfall[self.taking_part] = step
            unpaid = np.maximum(shares * shortfall[treaties["reinsurer"]] - treaties["collateral"], 0)
            np.add.at(lost, treaties["cedent"], unpaid)
            lost[self.first + self.taking_part] = step @ obligations.spread
            rounds = np.where(position <= lost, np.minimum(rounds, number), rounds)
        return rounds

    def _flows(self, period: int, obligations: Obligations, shortfall: Array) -> list[Flow]:
        names, amounts = self.layout.names, defaultdict[tuple[str, str], float](float)
        lost = self.state.treaties["unpaid"] - self.state.treaties["secured"]
        for k in np.flatnonzero(lost):
            amounts[self.layout.treaties[k].reinsurer, self.layout.treaties[k].cedent] += float(lost[k])
        passed, part = shortfall[:, None] * obligations.spread, self.first + self.taking_part
        for s, t in np.argwhere(passed):
            amounts[names[part[s]], names[part[t]]] = float(passed[s, t])
        return [
            Flow(*pair, period + 1, amount)
            for pair, amount in sorted(amounts.items(), key=lambda item: -item[1])
        ]

    def _failures(self, period: int, rounds: Array, flows: list[Flow]) -> list[Failure]:
        found, layout = [], self.layout
        for c in np.flatnonzero(self.companies["failed"] == period):
            name, deficit = layout.names[c], float(0 - self.companies["reserve"][c])
            earlier = (
                f.debtor for f in flows if f.bearer == name and rounds[layout.index[f.debtor]] < rounds[c]
            )
            found.append(Failure(name, period + 1, int(rounds[c]), deficit, tuple(earlier)))
        return sorted(found, key=lambda failure: (failure.round, -failure.deficit))

    def _books(self, period: int, obligations: Obligations, shortfall: Array) -> Settlement:
        position, treaties = obligations.position, self.state.treaties
        amounts = (
            np.maximum(-position, 0),
            np.minimum(shortfall @ obligations.spread, np.maximum(position, 0)),
            obligations.netting * shortfall * obligations.spread.sum(axis=1),
            treaties["secured"],
            treaties["unpaid"] - treaties["secured"],
            shortfall[self.state.reinsurers["owed"][self.taking_part] <= 0],
        )
        return Settlement(period + 1, *(float(amount.sum()) for amount in amounts))


def play_scenario(stage: Stage, scenario: Scenario, solver: Any = None, weight: float = 1.0) -> Cascade:
    return _Recorder(stage.layout, stage.totals(scenario), scenario.shocks, solver).record(scenario, weight)


def run_scenario(network: Network, scenario: Scenario | Iterable[Shock], *, solver: Any = None) -> Cascade:
    """Play a scenario, or a list of shocks over expected claims. ``solver`` is any PuLP solver.

    Examples
    --------
    >>> import netrisk as nr
    >>> net = nr.Network(horizon=1)
    >>> net.add_insurer("Alder", reserve=50)
    >>> net.add_reinsurer("Re", reserve=20)
    >>> net.add_treaty("Alder", "Re", deductible=30)
    >>> nr.run_scenario(net, [nr.ClaimShock("Alder", 100)]).failures[1]
    Failure(company='Alder', period=1, round=2, deficit=30.0, because_of=('Re',))
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario(scenario)
    return play_scenario(Stage(Layout(network)), scenario, solver)
