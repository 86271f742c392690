"""The whole model in plain Python, occurrence by occurrence, with none of the engine's code.

``draw`` samples a path and ``play`` plays one. A path is a list with a dictionary for each period:

==============  ==========================================================================
``factors``     {factor: value}
``claims``      {(company, line or None): [each claim's own part, before loadings]}
``attritional`` {(company, line or None): amount}
``development`` {(company, line or None): the fraction by which its liabilities grow}
``events``      [(peril, {company: loss})], in order
``assets``      {asset class: fraction lost}
``defaults``    [reinsurers that fail from outside causes]
==============  ==========================================================================

Any key may be left out. Spirals and settlements are found by iteration from zero, which is slow and
plainly gives the least solution. ``tests.naive_estates`` plays the failure rule "estate".
"""

import math
from collections import defaultdict
from types import SimpleNamespace
from typing import NamedTuple

import networkx as nx

from tests.naive_draws import draw
from tests.random_networks import random_network

__all__ = ["Outcome", "draw", "play", "random_network", "snapshot"]

PERIOD_KEYS = {"factors", "claims", "attritional", "development", "events", "assets", "defaults"}
MOST_SWEEPS = 200_000
SETTLED = 1e-14  # An iteration ends when no amount moves by more than this part of the largest.


class Outcome(NamedTuple):
    """The reserves at each period's end, each failure's period from 1, and the immortal company's totals."""

    reserves: list
    failed: dict
    gross: float
    ceded: float
    unpaid: float
    net: float


def snapshot(network):
    """The network's parts, read once. It stands for the network where many paths are drawn or played."""
    if isinstance(network, SimpleNamespace):
        return network
    settings = "horizon periods_per_year netting allocation after_failure guarantee_fund"
    parts = "companies insurers reinsurers treaties retrocessions factors perils asset_classes"
    model = SimpleNamespace(**{name: getattr(network, name) for name in f"{settings} {parts}".split()})
    model.reserves = network.reserves
    model.premiums = network.premiums
    model.lines = {
        (name, label): line
        for name, company in model.companies.items()
        for label, line in company.stated_lines().items()
    }
    model.programmes = {name: defaultdict(list) for name in model.companies}
    for k, treaty in enumerate(model.treaties):
        if treaty.event is None:
            model.programmes[treaty.cedent][treaty.priority].append(k)
    graph = nx.DiGraph((treaty.cedent, treaty.reinsurer) for treaty in model.treaties)
    groups = nx.condensation(graph)
    model.cedents_first = [sorted(groups.nodes[g]["members"]) for g in nx.topological_sort(groups)]
    return model


def play(network, periods, immortal=None, paying=()):
    """Play a path. The company ``immortal`` never fails and pays in full, and so do all those ``paying``."""
    assert network.after_failure != "estate"
    market = _Market(snapshot(network), immortal, paying)
    reserves = []
    for number, given in enumerate(periods, 1):
        market.play_period(number, given)
        reserves.append(dict(market.reserves))
    net = market.gross - market.ceded + market.unpaid + market.reinstatement_cost
    return Outcome(reserves, market.failed, market.gross, market.ceded, market.unpaid, net)


def _sees(treaty, kind, label):
    if treaty.covers is not None and label not in treaty.covers:
        return False
    if kind == "attritional":
        return treaty.basis == "all" and treaty.deductible == 0 and treaty.franchise == 0
    if kind == "claim":
        return treaty.basis in ("risk", "all")
    return treaty.basis in ("event", "all")


def _layer_loss(treaty, loss, kind):
    """The y of the formula: what enters the layer, before annual terms and the share."""
    entering = treaty.ceded * loss
    if entering <= treaty.franchise:
        return 0.0
    if kind == "attritional":
        return entering
    return min(treaty.limit, max(entering - treaty.deductible, 0.0))


def _annual_limit(treaty):
    if treaty.reinstatements is None:
        return treaty.aggregate_limit
    return min(treaty.aggregate_limit, (treaty.reinstatements + 1) * treaty.limit)


def _paid_by(treaty, total):
    """The A(u) of the formula: what the whole layer has paid once the year's losses in it reach u."""
    return min(_annual_limit(treaty), max(total - treaty.aggregate_deductible, 0.0))


def _reinstatement_cost(treaty, paid):
    """The year's reinstatement premiums for the whole layer, once it has paid so much."""
    prices = treaty.reinstatement_premium
    if not prices:
        return 0.0
    limits_restored = max(min(paid, _annual_limit(treaty) - treaty.limit), 0.0) / treaty.limit
    if not isinstance(prices, tuple):
        return prices * limits_restored
    return sum(price * min(max(limits_restored - j, 0.0), 1.0) for j, price in enumerate(prices))


def _placement(treaty):
    covers = None if treaty.covers is None else frozenset(treaty.covers)
    return treaty.cedent, treaty.layer, treaty.event, treaty.basis, covers, treaty.priority


def _rerouted(contracts, failed, placement):
    """The shares once each placement's survivors have taken over from its failed reinsurers."""
    placed = defaultdict(float)
    surviving = defaultdict(float)
    for contract in contracts:
        placed[placement(contract)] += contract.share
        if contract.reinsurer not in failed:
            surviving[placement(contract)] += contract.share
    return [
        0.0 if c.reinsurer in failed else c.share * placed[placement(c)] / surviving[placement(c)]
        for c in contracts
    ]


def _least_fixed_point(step, names):
    amounts = dict.fromkeys(names, 0.0)
    for _ in range(MOST_SWEEPS):
        before = amounts
        # The amounts only ever rise, so a fall is rounding, which could otherwise go to and fro for ever.
        amounts = {name: max(amount, before[name]) for name, amount in step(before).items()}
        moved = max((amounts[name] - before[name] for name in names), default=0.0)
        if moved <= SETTLED * max(amounts.values(), default=0.0):
            return amounts
    raise ArithmeticError(f"no fixed point among {list(names)} after {MOST_SWEEPS:,} sweeps")


class _Debt(NamedTuple):
    """What a reinsurer owes for a period on one contract. ``treaty`` is None for a retrocession."""

    cedent: str
    reinsurer: str
    amount: float
    treaty: int | None


class _Market:
    """The state of one path. Treaties go by their positions in ``model.treaties``."""

    def __init__(self, model, immortal, paying):
        self.model = model
        self.immortal = immortal
        self.paying = {immortal, *paying}
        self.reserves = dict(model.reserves)
        self.failed = {}
        self.collateral = [treaty.collateral for treaty in model.treaties]
        self.gross = self.ceded = self.unpaid = self.reinstatement_cost = 0.0

    @property
    def absent(self):
        """The companies whose losses and contracts no longer run."""
        return self.failed

    def play_period(self, number, given):
        model = self.model
        assert given.keys() <= PERIOD_KEYS
        assert given.get("claims", {}).keys() | given.get("attritional", {}).keys() <= model.lines.keys()
        self.period = number
        if (number - 1) % model.periods_per_year == 0:
            self.year_totals = [0.0] * len(model.treaties)
            self.levied = 0.0
        for name in given.get("defaults", ()):
            if name not in self.failed and name not in self.paying:
                self.failed[name] = number
                self.reserves[name] = 0.0
        self.living = [name for name in model.companies if name not in self.failed]
        if model.after_failure == "reroute":
            self.shares = _rerouted(model.treaties, self.failed, _placement)
        else:
            self.shares = [treaty.share for treaty in model.treaties]
        self.own_losses = dict.fromkeys(self.living, 0.0)
        self.recovered = [0.0] * len(model.treaties)
        self.reinstatement_premiums = [0.0] * len(model.treaties)

        means = self.means(given.get("assets", {}))
        self.play_occurrences(given)
        debts = self.debts()
        self.count_immortal(debts)
        self.settle(means, debts)
        self.mark_failures()
        self.write_off()
        if model.guarantee_fund is not None:
            self.levy(model.guarantee_fund)

    def means(self, fractions_lost):
        model = self.model
        means = {name: self.reserves[name] + model.premiums[name] for name in self.living}
        for name in self.living:
            for asset_class, amount in model.companies[name].assets.items():
                means[name] -= amount * min(fractions_lost.get(asset_class, 0.0), 1.0)
        for treaty, share in zip(model.treaties, self.shares, strict=True):
            if treaty.cedent in means:
                price = share * treaty.price / model.periods_per_year
                means[treaty.cedent] -= price
                if treaty.reinsurer in means:
                    means[treaty.reinsurer] += price
        return means

    def play_occurrences(self, given):
        lines = {key: line for key, line in self.model.lines.items() if key[0] not in self.absent}
        for name, label in lines:
            amount = given.get("attritional", {}).get((name, label), 0.0)
            if amount > 0:
                self.occur("attritional", label, {name: amount})
            else:
                self.gain(name, amount)
            growth = given.get("development", {}).get((name, label), 0.0)
            self.own_losses[name] += growth * lines[name, label].liabilities

        # A cover of a factor sees the factor's part of a line's claims, in the proportion that the line kept.
        factors = given.get("factors", {})
        kept_parts = {}
        for (name, label), line in lines.items():
            parts = {factor: loading * factors.get(factor, 0.0) for factor, loading in line.loadings.items()}
            claims = [own + sum(parts.values()) for own in given.get("claims", {}).get((name, label), ())]
            recovered = sum(self.occur("claim", label, {name: claim})[name] for claim in claims)
            if sum(claims) > 0:
                kept = 1 - recovered / sum(claims)
                kept_parts[name, label] = {f: kept * len(claims) * part for f, part in parts.items()}
        for k, treaty in enumerate(self.model.treaties):
            if treaty.event is not None:
                loss = sum(
                    parts.get(treaty.event, 0.0)
                    for (name, label), parts in kept_parts.items()
                    if name == treaty.cedent and _sees(treaty, "claim", label)
                )
                self.book(k, _layer_loss(treaty, loss, "claim"))

        for peril, losses in given.get("events", ()):
            self.occur("event", peril, {name: x for name, x in losses.items() if name not in self.absent})

    def gain(self, name, amount):
        """An attritional loss below 0, which no treaty sees."""
        self.own_losses[name] += amount

    def recovery(self, k, layer_loss):
        treaty, before = self.model.treaties[k], self.year_totals[k]
        return self.shares[k] * (_paid_by(treaty, before + layer_loss) - _paid_by(treaty, before))

    def book(self, k, layer_loss):
        """Enter a loss in a treaty's accounts for the period and for the year."""
        treaty, before = self.model.treaties[k], self.year_totals[k]
        self.recovered[k] += self.recovery(k, layer_loss)
        old, new = (_reinstatement_cost(treaty, _paid_by(treaty, u)) for u in (before, before + layer_loss))
        self.reinstatement_premiums[k] += self.shares[k] * (new - old)
        self.year_totals[k] += layer_loss

    def layer_losses(self, cedent, gross, kind, label):
        """What a cedent's gross loss puts into each of its treaties, priority by priority."""
        if cedent in self.absent or gross <= 0:
            return {}
        found = {}
        programme = self.model.programmes[cedent]
        for priority in sorted(programme):
            seen = gross - sum(self.recovery(k, y) for k, y in found.items())
            for k in programme[priority]:
                if _sees(self.model.treaties[k], kind, label):
                    found[k] = _layer_loss(self.model.treaties[k], seen, kind)
        return found

    def occur(self, kind, label, losses):
        """Play one occurrence, and give what each company recovers on it.

        The jump at a franchise could make an iteration over the whole market overshoot, so each cycle
        is solved once all that cedes to it is known.
        """
        for name, loss in losses.items():
            self.own_losses[name] += loss
        gross = defaultdict(float, losses)
        recovered = defaultdict(float)
        for group in self.model.cedents_first:
            entering = {name: gross[name] for name in group}
            if len(group) > 1:
                entering = self.spiral(entering, kind, label)
            for name, loss in entering.items():
                for k, layer_loss in self.layer_losses(name, loss, kind, label).items():
                    recovered[name] += self.recovery(k, layer_loss)
                    gross[self.model.treaties[k].reinsurer] += self.recovery(k, layer_loss)
                    self.book(k, layer_loss)
        return recovered

    def spiral(self, entering, kind, label):
        """The gross losses of the companies on a cycle, given what enters it."""

        def step(gross):
            after = dict(entering)
            for name, loss in gross.items():
                for k, layer_loss in self.layer_losses(name, loss, kind, label).items():
                    if self.model.treaties[k].reinsurer in after:
                        after[self.model.treaties[k].reinsurer] += self.recovery(k, layer_loss)
            return after

        return _least_fixed_point(step, entering)

    def debts(self):
        """What is owed on each treaty net of reinstatement premiums, and then on each retrocession."""
        model = self.model
        debts = [
            _Debt(treaty.cedent, treaty.reinsurer, self.recovered[k] - self.reinstatement_premiums[k], k)
            for k, treaty in enumerate(model.treaties)
            if treaty.cedent not in self.failed
        ]
        direct = defaultdict(float)
        for debt in debts:
            direct[debt.reinsurer] += debt.amount
        if model.after_failure == "reroute":
            shares = _rerouted(model.retrocessions, self.failed, lambda contract: contract.cedent)
        else:
            shares = [contract.share for contract in model.retrocessions]
        for contract, share in zip(model.retrocessions, shares, strict=True):
            if contract.cedent not in self.failed:
                debts.append(
                    _Debt(contract.cedent, contract.reinsurer, share * direct[contract.cedent], None)
                )
        return debts

    def count_immortal(self, debts):
        self.gross += self.own_losses.get(self.immortal, 0.0)
        for debt in debts:
            premium = 0.0 if debt.treaty is None else self.reinstatement_premiums[debt.treaty]
            if debt.reinsurer == self.immortal:
                self.gross += debt.amount + premium
                self.reinstatement_cost -= premium
            if debt.cedent == self.immortal:
                self.ceded += debt.amount + premium
                self.reinstatement_cost += premium

    def settle(self, means, debts):
        """Find the least shortfalls, and from them the new reserves."""
        model = self.model
        debts = [debt for debt in debts if debt.amount > 0]
        direct, inward, outward = defaultdict(float), defaultdict(float), defaultdict(float)
        if_paid = {name: means[name] - self.own_losses[name] for name in self.living}
        for debt in debts:
            if_paid[debt.cedent] += debt.amount
            if debt.reinsurer in if_paid:
                if_paid[debt.reinsurer] -= debt.amount
            if debt.treaty is None:
                inward[debt.reinsurer] += debt.amount
                outward[debt.cedent] += debt.amount
            else:
                direct[debt.reinsurer] += debt.amount

        def shared_over(name):
            """The claims over which a shortfall is spread: L under "net", and G under "gross"."""
            if model.allocation == "net":
                return direct[name] - outward[name] + inward[name]
            return direct[name] + inward[name] + self.own_losses[name] + max(-means[name], 0.0)

        def left_unpaid(debt, shortfalls):
            """Before collateral."""
            name = debt.reinsurer
            if name in self.failed:
                return (1 - (model.reinsurers[name].recovery or 0.0)) * debt.amount
            if not shortfalls.get(name):
                return 0.0
            claim = debt.amount
            if model.allocation == "net" and debt.treaty is not None:
                claim *= 1 - outward[name] / direct[name]
            return shortfalls[name] * claim / shared_over(name)

        def lost(shortfalls):
            losses = dict.fromkeys(self.living, 0.0)
            for debt in debts:
                collateral = 0.0 if debt.treaty is None else self.collateral[debt.treaty]
                losses[debt.cedent] += max(left_unpaid(debt, shortfalls) - collateral, 0.0)
            return losses

        def step(shortfalls):
            losses = lost(shortfalls)
            after = {name: max(losses[name] - if_paid[name], 0.0) for name in shortfalls}
            for name in after:
                if inward[name]:
                    after[name] /= 1 + model.netting * inward[name] / shared_over(name)
            return after

        mortal = [name for name in self.living if name in model.reinsurers and name not in self.paying]
        shortfalls = _least_fixed_point(step, mortal)
        losses = lost(shortfalls)
        for name in self.living:
            self.reserves[name] = -shortfalls[name] if shortfalls.get(name) else if_paid[name] - losses[name]
        for debt in debts:
            if debt.treaty is not None:
                self.draw_on_collateral(debt.treaty, left_unpaid(debt, shortfalls))
        self.unpaid += losses.get(self.immortal, 0.0)

    def draw_on_collateral(self, k, amount):
        """Use a treaty's collateral for good, and give what it does not make good."""
        used = min(self.collateral[k], amount)
        self.collateral[k] -= used
        return amount - used

    def mark_failures(self):
        """Fail the companies at 0 or less, and give their names."""
        names = [
            name
            for name, reserve in self.reserves.items()
            if reserve <= 0 and name not in self.failed and name not in self.paying
        ]
        self.failed |= dict.fromkeys(names, self.period)
        return names

    def write_off(self):
        fallen = [name for name, period in self.failed.items() if period == self.period]
        while fallen:
            for k, treaty in enumerate(self.model.treaties):
                if treaty.recoverable and treaty.reinsurer in fallen and treaty.cedent not in self.failed:
                    recovery = self.model.reinsurers[treaty.reinsurer].recovery
                    loss = self.draw_on_collateral(k, (1 - recovery) * treaty.recoverable)
                    self.reserves[treaty.cedent] -= loss
                    if treaty.cedent == self.immortal:
                        self.unpaid += loss
            fallen = self.mark_failures()

    def levy(self, fund):
        insurers = self.model.insurers
        weights = self.model.reserves if fund.shares is None else fund.shares
        fallen = [name for name in insurers if self.failed.get(name) == self.period]
        while fallen:
            payers = {name: weights.get(name, 0.0) for name in insurers if name not in self.failed}
            if not any(payers.values()):
                return
            amount = min(-math.fsum(self.reserves[name] for name in fallen), fund.cap - self.levied)
            self.levied += amount
            for name, weight in payers.items():
                self.reserves[name] -= amount * weight / sum(payers.values())
            fallen = self.mark_failures()
