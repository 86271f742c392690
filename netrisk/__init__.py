"""Systemic risk in insurance networks, and rare-event simulation with heavy tails."""

from netrisk.engine.estimate import Estimate
from netrisk.io.table import Table
from netrisk.models.counts import Binomial, Fixed, NegativeBinomial, Poisson
from netrisk.models.distributions import Burr, Distribution, Exponential, GeneralizedPareto, Lognormal, Lomax, Normal, Pareto, StudentT, TwoSidedPareto, Weibull
from netrisk.models.errors import InputError, ReliabilityWarning, SolverError
from netrisk.models.markets import random_market
from netrisk.models.network import Network
from netrisk.risk.asymptotics import Asymptotics, asymptotics
from netrisk.risk.cascade import Cascade
from netrisk.risk.curve import DefaultCurve, default_curve
from netrisk.risk.default_risk import DefaultRisk, default_risk
from netrisk.risk.playback import run_scenario
from netrisk.risk.scenario import AttritionalShock, ClaimShock, FactorShock, FailureShock, Scenario

__version__ = "1.0.0"
