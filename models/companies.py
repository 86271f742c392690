"""Insurers and reinsurers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netrisk.models import checks
from netrisk.models.counts import Count, Poisson, as_count
from netrisk.models.distributions import Distribution
from netrisk.models.errors import InputError
from netrisk.models.scipy_laws import as_distribution

LARGEST_AMOUNT = 1e100


@dataclass(frozen=True)
class Company:
    reserve: float
    premium: float | None = None

    def __post_init__(self) -> None:
        checks.assign(self, reserve=checks.number("reserve", self.reserve, above=0, most=LARGEST_AMOUNT))
        if self.premium is not None:
            premium = checks.number("premium", self.premium, least=-LARGEST_AMOUNT, most=LARGEST_AMOUNT)
            checks.assign(self, premium=premium)


@dataclass(frozen=True)
class Reinsurer(Company):
    """``Network.add_reinsurer`` describes the fields."""


@dataclass(frozen=True)
class Insurer(Company):
    """``Network.add_insurer`` describes the fields."""

    claims_per_period: Count | tuple[Count, ...] = Poisson(0)
    severity: Distribution | None = None
    loadings: Mapping[str, float] = field(default_factory=dict)
    attritional: Distribution | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given: Any = self.claims_per_period
        if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
            given = tuple(as_count(f"claims_per_period in period {t}", law) for t, law in enumerate(given, 1))
        else:
            given = as_count("claims_per_period", given)
        loadings = {
            name: checks.number(f"the loading on {name!r}", loading, least=0)
            for name, loading in checks.mapping("loadings", self.loadings).items()
        }
        checks.assign(self, claims_per_period=given, loadings=loadings)
        if self.severity is not None:
            checks.assign(self, severity=as_distribution("severity", self.severity, signed=False))
        if self.attritional is not None:
            checks.assign(self, attritional=as_distribution("attritional", self.attritional))
        if self.severity is None and not any(loadings.values()) and any(c.expected for c in self.counts(1)):
            raise InputError("it has claims, so it needs a severity or a loading on a factor")

    def counts(self, horizon: int) -> tuple[Count, ...]:
        """The count law of each period."""
        given = self.claims_per_period
        return given if isinstance(given, tuple) else (given,) * horizon
