"""The failure rule "estate" in plain Python, on the occurrences of ``tests.naive``.

Pools share each occurrence, every claim is kept by name, and the clearing is plain iteration from the floors.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from tests import naive


class Outcome(NamedTuple):
    """Lists have a dictionary by company for each period's end."""

    reserves: list
    positions: list
    policyholders_lose: list
    others_lose: list  # a reinsurer's outside creditors
    failed: dict


def play(network, periods, paying=()):
    market = _Estates(naive.snapshot(network), network, paying)
    outcome = Outcome([], [], [], [], market.failed)
    for number, given in enumerate(periods, 1):
        market.play_period(number, given)
        for history, now in zip(outcome[:4], market.books(), strict=True):
            history.append(dict(now))
    return outcome


class _Estates(naive._Market):
    def __init__(self, model, network, paying):
        super().__init__(model, None, paying)
        self.plain_debts, self.pools = network.debts, list(network.pools.values())
        self.supports, self.sales = network.supports, network.fire_sales
        self.left = set()
        self.policyholders_lose = dict.fromkeys(model.insurers, 0.0)
        self.others_lose = dict.fromkeys(model.reinsurers, 0.0)

    @property
    def absent(self):
        return self.left

    def books(self):
        return self.reserves, self.positions, self.policyholders_lose, self.others_lose

    def renew(self):
        model = self.model
        self.left = set(self.failed)
        self.living = [name for name in model.companies if name not in self.left]
        self.positions = dict(self.reserves)
        self.shares = [0.0 if {t.cedent, t.reinsurer} & self.left else t.share for t in model.treaties]
        self.year_totals, self.year_owed = [0.0] * len(model.treaties), [0.0] * len(model.treaties)
        self.year_own, self.floors, self.pool_claims = (defaultdict(float) for _ in range(3))
        self.holdings = {name: dict(model.companies[name].assets) for name in self.living}
        self.given, self.sold, self.have_sold = defaultdict(float), defaultdict(float), set()

    def play_period(self, number, given):
        model, self.period = self.model, number
        if (number - 1) % model.periods_per_year == 0:
            self.renew()
        for name in given.get("defaults", ()):
            if name in self.living and name not in self.paying:
                self.failed.setdefault(name, number)
                self.floors[name] = 1 - (model.reinsurers[name].recovery or 0.0)
        self.own_losses = dict.fromkeys(self.living, 0.0)
        self.recovered, self.reinstatement_premiums = [0.0] * len(model.treaties), [0.0] * len(model.treaties)
        self.play_occurrences(given)
        for name in self.living:
            held, fractions = self.holdings[name], given.get("assets", {})
            lost = sum(amount * min(fractions.get(kind, 0.0), 1.0) for kind, amount in held.items())
            self.positions[name] += model.premiums[name] - self.own_losses[name] - lost
            self.year_own[name] += self.own_losses[name]
        for k, treaty in enumerate(model.treaties):
            owed = self.recovered[k] - self.reinstatement_premiums[k]
            self.year_owed[k] += owed
            price = self.shares[k] * treaty.price / model.periods_per_year
            self.transfer(treaty.reinsurer, treaty.cedent, owed - price)
        self.react()
        self.mark_failures()
        if model.guarantee_fund and (number % model.periods_per_year == 0 or number == model.horizon):
            self.levy(model.guarantee_fund)

    def transfer(self, payer, payee, amount):
        self.positions[payer] -= amount
        self.positions[payee] += amount

    def occur(self, kind, label, losses):
        before = list(self.recovered)
        recovered = super().occur(kind, label, losses)
        kept = defaultdict(float, losses)
        for treaty, old, new in zip(self.model.treaties, before, self.recovered, strict=True):
            kept[treaty.cedent] -= new - old
            kept[treaty.reinsurer] += new - old
        self.share_out(kept)
        return recovered

    def gain(self, name, amount):
        super().gain(name, amount)
        self.share_out({name: amount})

    def share_out(self, kept):
        for pool in self.pools:
            shares = {name: share for name, share in pool.shares.items() if name not in self.left}
            for name in shares:
                for other in shares.keys() - {name}:
                    owed = kept.get(name, 0.0) * shares[other] / sum(shares.values())
                    self.pool_claims[name, other] += owed
                    self.transfer(other, name, owed)

    def unsecured_claims(self):
        claims = [
            (t.cedent, t.reinsurer, t.recoverable + owed - t.collateral)
            for t, owed in zip(self.model.treaties, self.year_owed, strict=True)
        ]
        claims += [(debt.creditor, debt.debtor, debt.amount - debt.collateral) for debt in self.plain_debts]
        claims += [(*pair, amount) for pair, amount in self.pool_claims.items()]
        return [claim for claim in claims if claim[2] > 0 and self.left.isdisjoint(claim[:2])]

    def clear(self):
        claims, own_business = self.unsecured_claims(), defaultdict(float)
        for name, company in self.model.reinsurers.items():
            liabilities = sum(line.liabilities for line in company.lines.values())
            own_business[name] = max(liabilities + self.year_own[name], 0.0)
        junior = defaultdict(float, own_business)
        for _, debtor, amount in claims:
            junior[debtor] += amount

        def reserves_at(fractions):
            reserves = {name: self.positions[name] for name in self.living}
            for creditor, debtor, amount in claims:
                reserves[creditor] -= fractions[debtor] * amount
            return reserves

        def step(fractions):
            found = {}
            for name, reserve in reserves_at(fractions).items():
                short = min(1.0, -reserve / junior[name]) if junior[name] and name not in self.paying else 0.0
                found[name] = max(self.floors[name], short)
            return found

        fractions = naive._least_fixed_point(step, self.living)
        for name, reserve in reserves_at(fractions).items():
            self.reserves[name] = reserve
            beyond = 0.0 if name in self.paying else max(-reserve - junior[name], 0.0)
            if name in self.model.insurers:
                self.policyholders_lose[name] = beyond
            else:
                self.others_lose[name] = fractions[name] * own_business[name] + beyond

    def required(self, name):
        return self.model.companies[name].required_capital

    def is_below(self, name, trigger):
        return self.reserves[name] / self.required(name) < trigger - 1e-9

    def react(self):
        while True:
            self.clear()
            for number, support in enumerate(self.supports):
                self.give(number, support)
            self.clear()
            if not any([self.sell(kind, sale) for kind, sale in self.sales.items()]):  # noqa: C419 (all sell)
                return

    def give(self, number, support):
        name, giver = support.company, support.giver
        if name in self.failed or giver in self.failed or not self.is_below(name, support.trigger):
            return
        spare = math.inf if giver is None else self.reserves[giver] - support.keep * self.required(giver)
        wanted = support.target * self.required(name) - self.reserves[name]
        gift = min(wanted, support.cap - self.given[number], spare)
        if gift > 0 and self.reserves[name] + gift > 0:
            self.given[number] += gift
            for books in (self.positions, self.reserves):
                books[name] += gift
                if giver is not None:
                    books[giver] -= gift

    def sell(self, kind, sale):
        held = {name: holdings[kind] for name, holdings in self.holdings.items() if holdings.get(kind)}
        sellers = [
            name
            for name in held
            if (name in sale.sellers if sale.sellers else self.required(name))
            and (name, kind) not in self.have_sold
            and self.is_below(name, sale.trigger)
        ]
        before = self.sold[kind]
        for name in sellers:
            self.have_sold.add((name, kind))
            self.sold[kind] += sale.fraction * held[name]
            self.holdings[name][kind] -= sale.fraction * held[name]
        fall = math.exp(-before / sale.depth) - math.exp(-self.sold[kind] / sale.depth)
        for name, amount in held.items():
            self.positions[name] -= fall * amount
        return bool(sellers)

    def levy(self, fund):
        insurers, levied = [name for name in self.living if name in self.model.insurers], 0.0
        weights = self.model.reserves if fund.shares is None else fund.shares
        while True:
            payers = {name: weights.get(name, 0.0) for name in insurers if name not in self.failed}
            amount = min(sum(self.policyholders_lose[name] for name in insurers), fund.cap) - levied
            if amount <= 1e-9 or not any(payers.values()):
                return
            levied += amount
            for name, weight in payers.items():
                self.positions[name] -= amount * weight / sum(payers.values())
            self.clear()
            self.mark_failures()
