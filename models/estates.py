"""The parts that only ``after_failure="estate"`` has: plain debts, pools, supports and fire sales.

``Network.add_debt`` and its like describe the fields. Each ``check`` holds a part to the model's companies.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from netrisk.models import checks
from netrisk.models.checks import LARGEST_AMOUNT
from netrisk.models.companies import Company
from netrisk.models.errors import InputError

MOST_POOLED = 300
"""The most members of one pool. Each ordered pair of them has a claim."""

REACTIONS = ("supports", "fire_sales", "reactions")
"""The sections of a model that hold reactions. The last has the user's own."""

Companies = Mapping[str, Company]


def _check_has_ratio(name: str, companies: Companies) -> None:
    if not companies[checks.choice("company", name, companies)].required_capital:
        raise InputError(f"{name!r} needs a required_capital above 0, as a reaction goes by its ratio")


@dataclass(frozen=True)
class Debt:
    """A recoverable with no treaty."""

    creditor: str
    debtor: str
    amount: float
    collateral: float = 0.0

    def __post_init__(self) -> None:
        checks.assign(
            self,
            amount=checks.number("amount", self.amount, least=0, most=LARGEST_AMOUNT),
            collateral=checks.number("collateral", self.collateral, least=0, infinite=True),
        )
        if self.creditor == self.debtor:
            raise InputError("a company cannot owe itself")

    def check(self, companies: Companies) -> None:
        checks.choice("creditor", self.creditor, companies)
        checks.choice("debtor", self.debtor, companies)


@dataclass(frozen=True)
class Pool:
    """Companies that share out what each of them keeps."""

    shares: Mapping[str, float]

    def __post_init__(self) -> None:
        shares = checks.amounts("shares", self.shares, "the share of", most=1)
        checks.whole("the number of members", len(shares), least=2, most=MOST_POOLED)
        for name, share in shares.items():
            checks.number(f"the share of {name!r}", share, above=0)
        total = math.fsum(shares.values())
        if abs(total - 1) > checks.SHARE_TOLERANCE:
            raise InputError(f"the shares add up to {total:.12g}, and must add up to 1")
        checks.assign(self, shares=shares)

    def check(self, companies: Companies) -> None:
        for name in self.shares:
            checks.choice("company", name, companies)


@dataclass(frozen=True)
class Support:
    """Capital that a company is given when its ratio is low."""

    company: str
    giver: str | None = None
    trigger: float = 1.0
    target: float = 1.25
    cap: float = math.inf
    keep: float = 1.0

    def __post_init__(self) -> None:
        checks.assign(
            self,
            trigger=checks.number("trigger", self.trigger, least=0, most=LARGEST_AMOUNT),
            target=checks.number("target", self.target, above=0, most=LARGEST_AMOUNT),
            cap=checks.number("cap", self.cap, least=0, infinite=True),
            keep=checks.number("keep", self.keep, above=0, most=LARGEST_AMOUNT),
        )
        if self.target < self.trigger:
            raise InputError(f"target {self.target:g} is below trigger {self.trigger:g}; raise the target")
        if self.giver == self.company:
            raise InputError("a company cannot support itself; leave out giver for money from outside")

    def check(self, companies: Companies) -> None:
        _check_has_ratio(self.company, companies)
        if self.giver is not None:
            _check_has_ratio(self.giver, companies)


@dataclass(frozen=True)
class FireSale:
    """Sales of one asset class by companies whose ratio is low, and what they do to its price."""

    depth: float
    trigger: float = 1.0
    fraction: float = 0.5
    sellers: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        checks.assign(
            self,
            depth=checks.number("depth", self.depth, above=0),
            trigger=checks.number("trigger", self.trigger, least=0, most=LARGEST_AMOUNT),
            fraction=checks.number("fraction", self.fraction, above=0, most=1),
        )
        sellers = [self.sellers] if isinstance(self.sellers, str) else self.sellers
        if sellers is not None:
            if not isinstance(sellers, list | tuple) or not sellers:
                raise InputError(f"sellers must be a list of companies, not {checks.shown(sellers)}")
            names = dict.fromkeys(checks.text("a name in sellers", name) for name in sellers)
            checks.assign(self, sellers=tuple(names))

    def sellers_of(self, asset_class: str, companies: Companies) -> list[str]:
        """Those that are named, or else all the holders with a required capital."""
        if self.sellers is not None:
            return list(self.sellers)
        holders = {name: each for name, each in companies.items() if each.assets.get(asset_class)}
        return [name for name, each in holders.items() if each.required_capital]

    def check(self, asset_class: str, companies: Companies) -> None:
        sellers = self.sellers_of(asset_class, companies)
        if not sellers:
            raise InputError("nobody can sell, as no holder of the class has a required_capital")
        for name in sellers:
            _check_has_ratio(name, companies)
            if not companies[name].assets.get(asset_class):
                raise InputError(f"the seller {name!r} holds none of it")
