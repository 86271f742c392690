"""Insurers, reinsurers, their lines of business, and the fund that stands behind the insurers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.checks import LARGEST_AMOUNT
from netrisk.models.counts import Count, Poisson, as_count
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError, located
from netrisk.models.records import build, defaults
from netrisk.models.scipy_laws import as_distribution

Counts = Count | tuple[Count, ...]

STEP_PROBABILITIES = (0.00002, 0.0001, 0.0005, 0.0024, 0.012, 0.042, 0.042)
"""The yearly chance of default at credit quality steps 0 to 6 (Solvency II, Regulation 2015/35, art. 199)."""


def as_counts(name: str, given: Any) -> Counts:
    """One count law, or a tuple with one for each period."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, Sequence) and not isinstance(given, str):
        return tuple(as_count(f"{name} in period {t}", law) for t, law in enumerate(given, 1))
    return as_count(name, given)


def by_period(counts: Counts, horizon: int) -> tuple[Count, ...]:
    """The count law of each period."""
    return counts if isinstance(counts, tuple) else (counts,) * horizon


@dataclass(frozen=True)
class Line:
    """A line of business. ``Network.add_line`` describes the fields."""

    claims_per_period: Counts = Poisson(0)
    severity: Distribution | None = None
    loadings: Mapping[str, float] = field(default_factory=dict)
    attritional: Distribution | None = None
    liabilities: float = 0.0
    development: Distribution | None = None

    def __post_init__(self) -> None:
        loadings = {
            name: checks.number(f"the loading on {name!r}", loading, least=0)
            for name, loading in checks.mapping("loadings", self.loadings).items()
        }
        counts = as_counts("claims_per_period", self.claims_per_period)
        checks.assign(self, claims_per_period=counts, loadings=loadings)
        if self.severity is not None:
            checks.assign(self, severity=as_distribution("severity", self.severity, signed=False))
        if self.attritional is not None:
            checks.assign(self, attritional=as_distribution("attritional", self.attritional))
        liabilities = checks.number("liabilities", self.liabilities, least=0, most=LARGEST_AMOUNT)
        checks.assign(self, liabilities=liabilities)
        if self.development is not None:
            checks.assign(self, development=as_distribution("development", self.development))
            if not liabilities:
                raise InputError("development is a fraction of the line's liabilities, so state those")
        if self.severity is None and not any(loadings.values()) and self.has_claims:
            raise InputError("it has claims, so it needs a severity or a loading on a factor")

    @property
    def has_claims(self) -> bool:
        """Whether a claim can occur in some period."""
        return any(count.expected for count in self.counts(1))

    def counts(self, horizon: int) -> tuple[Count, ...]:
        """The count law of each period."""
        return by_period(self.claims_per_period, horizon)


@dataclass(frozen=True)
class Company:
    """What insurers and reinsurers have in common."""

    reserve: float
    premium: float | None = None
    required_capital: float | None = field(default=None, kw_only=True)
    assets: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    lines: Mapping[str, Line] = field(default_factory=dict, kw_only=True)

    # Only a reinsurer can state these.
    default_probability = 0.0
    recovery = None  # type: float | None

    def __post_init__(self) -> None:
        checks.assign(self, reserve=checks.number("reserve", self.reserve, above=0, most=LARGEST_AMOUNT))
        if self.premium is not None:
            premium = checks.number("premium", self.premium, least=-LARGEST_AMOUNT, most=LARGEST_AMOUNT)
            checks.assign(self, premium=premium)
        if self.required_capital is not None:
            required = checks.number("required_capital", self.required_capital, least=0, most=LARGEST_AMOUNT)
            checks.assign(self, required_capital=required)
        lines = {}
        for name, given in checks.mapping("lines", self.lines).items():
            with located(f"line {name!r}"):
                lines[checks.text("the name", name)] = build(Line, given)
        checks.assign(self, lines=lines, assets=checks.amounts("assets", self.assets, "the holding of"))

    @property
    def outside_default(self) -> float:
        """The chance a year of failure from causes outside the model."""
        return self.default_probability

    def stated_lines(self) -> dict[str | None, Line]:
        """Every line, with an insurer's unnamed one under None even if it has no losses."""
        return dict(self.lines.items())

    def all_lines(self) -> dict[str | None, Line]:
        """The lines by name. An insurer's own unnamed line is first, under None, if it has losses."""
        return {
            name: line
            for name, line in self.stated_lines().items()
            if name is not None or line.has_claims or line.attritional is not None or line.liabilities
        }


@dataclass(frozen=True)
class Reinsurer(Company):
    """A reinsurer. ``Network.add_reinsurer`` describes the fields."""

    default_probability: float = 0.0
    recovery: float | None = None
    credit_quality_step: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        chance = checks.number("default_probability", self.default_probability, least=0, most=1)
        checks.assign(self, default_probability=chance)
        if self.recovery is not None:
            checks.assign(self, recovery=checks.number("recovery", self.recovery, least=0, most=1))
        if self.credit_quality_step is not None:
            last = len(STEP_PROBABILITIES) - 1
            step = checks.whole("credit_quality_step", self.credit_quality_step, most=last)
            checks.assign(self, credit_quality_step=step)
            if chance:
                raise InputError("credit_quality_step stands for a default_probability; give only one")

    @property
    def outside_default(self) -> float:
        """The chance a year of failure from causes outside the model, as stated or from the step."""
        if self.credit_quality_step is None:
            return self.default_probability
        return STEP_PROBABILITIES[self.credit_quality_step]


@dataclass(frozen=True)
class Insurer(Company):
    """An insurer. ``Network.add_insurer`` describes the fields."""

    claims_per_period: Counts = Poisson(0)
    severity: Distribution | None = None
    loadings: Mapping[str, float] = field(default_factory=dict)
    attritional: Distribution | None = None
    liabilities: float = field(default=0.0, kw_only=True)
    development: Distribution | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        own = self._own_line
        checks.assign(self, **{name: getattr(own, name) for name in defaults(Line)})

    @cached_property
    def _own_line(self) -> Line:
        return Line(**{name: getattr(self, name) for name in defaults(Line)})

    def stated_lines(self) -> dict[str | None, Line]:
        """Every line, with the unnamed one under None even if it has no losses."""
        return {None: self._own_line, **super().stated_lines()}

    def counts(self, horizon: int) -> tuple[Count, ...]:
        """The count law of each period, for the unnamed line."""
        return by_period(self.claims_per_period, horizon)


KINDS: dict[str, type[Company]] = {"insurer": Insurer, "reinsurer": Reinsurer}


@dataclass(frozen=True)
class GuaranteeFund:
    """A levy on surviving insurers. ``Network.set_guarantee_fund`` describes the fields."""

    cap: float
    shares: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        checks.assign(self, cap=checks.number("cap", self.cap, least=0, infinite=True))
        if self.shares is not None:
            shares = checks.amounts("shares", self.shares, "the share of")
            if not any(shares.values()):
                raise InputError("shares must give some insurer a weight above 0")
            checks.assign(self, shares=shares)
