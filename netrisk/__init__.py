"""Systemic risk in insurance networks, and rare-event simulation with heavy tails.

The names in ``__all__`` are the public interface. The subpackages are internal and may change.
"""

from netrisk.clearing import Clearing, clear
from netrisk.credit.measures import credit_expected_shortfall, credit_tail, credit_value_at_risk
from netrisk.curves import Curve, default_curve, tail_curve
from netrisk.decisions.attribution import Attribution, default_attribution
from netrisk.decisions.capital import CapitalPlan, allocate_capital
from netrisk.decisions.comparison import Comparison, compare_networks
from netrisk.decisions.contagion import Contagion, contagion
from netrisk.decisions.impact import Impact, default_impact
from netrisk.decisions.rescue import Rescue, rescue
from netrisk.decisions.reserve import required_reserve
from netrisk.decisions.stress import StressTest, reverse_stress_test
from netrisk.engine.estimate import Estimate
from netrisk.fitting import ClaimsFit, fit_claims, tail_sensitivity
from netrisk.io.files import load
from netrisk.io.table import Table
from netrisk.jumps.fluid import Culprits, fluid_culprits, fluid_overflow_probability
from netrisk.jumps.general import PathEstimate, path_probability
from netrisk.jumps.walks import barrier_probability, ruin_probability
from netrisk.models.bridges import bridge, bridge_system
from netrisk.models.counts import Binomial, Fixed, NegativeBinomial, Poisson
from netrisk.models.distributions import (
    Burr,
    Distribution,
    Exponential,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    Normal,
    Pareto,
    StudentT,
    TwoSidedPareto,
    Weibull,
)
from netrisk.models.errors import InputError, ReliabilityWarning, SolverError
from netrisk.models.fluid import FluidNetwork
from netrisk.models.jackson import JacksonNetwork
from netrisk.models.markets import random_market
from netrisk.models.network import Network
from netrisk.models.portfolio import CreditPortfolio
from netrisk.models.processes import CompoundPoisson, Jumps, RandomWalk
from netrisk.paths.tail import Cuts, cheapest_cuts, shortest_path_tail
from netrisk.queues.overflow import overflow_probability
from netrisk.risk.asymptotics import Asymptotics, asymptotics
from netrisk.risk.cascade import Cascade
from netrisk.risk.cessions import expected_ceded
from netrisk.risk.default_risk import DefaultRisk, default_risk
from netrisk.risk.playback import run_scenario
from netrisk.risk.scenario import AttritionalShock, ClaimShock, FactorShock, FailureShock, Scenario
from netrisk.solvers.rates import CorridorPath, Rate, corridor_path, many_server_rate, weibull_capped_rate
from netrisk.sums.comparison import MethodComparison, compare_sum_methods
from netrisk.sums.measures import sum_expected_shortfall, sum_mean_excess, sum_value_at_risk
from netrisk.sums.tail import sum_tail

__version__ = "1.0.0"

__all__ = [
    "Asymptotics",
    "Attribution",
    "AttritionalShock",
    "Binomial",
    "Burr",
    "CapitalPlan",
    "Cascade",
    "ClaimShock",
    "ClaimsFit",
    "Clearing",
    "Comparison",
    "CompoundPoisson",
    "Contagion",
    "CorridorPath",
    "CreditPortfolio",
    "Culprits",
    "Curve",
    "Cuts",
    "DefaultRisk",
    "Distribution",
    "Estimate",
    "Exponential",
    "FactorShock",
    "FailureShock",
    "Fixed",
    "FluidNetwork",
    "GeneralizedPareto",
    "Impact",
    "InputError",
    "JacksonNetwork",
    "Jumps",
    "Lognormal",
    "Lomax",
    "MethodComparison",
    "NegativeBinomial",
    "Network",
    "Normal",
    "Pareto",
    "PathEstimate",
    "Poisson",
    "RandomWalk",
    "Rate",
    "ReliabilityWarning",
    "Rescue",
    "Scenario",
    "SolverError",
    "StressTest",
    "StudentT",
    "Table",
    "TwoSidedPareto",
    "Weibull",
    "allocate_capital",
    "asymptotics",
    "barrier_probability",
    "bridge",
    "bridge_system",
    "cheapest_cuts",
    "clear",
    "compare_networks",
    "compare_sum_methods",
    "contagion",
    "corridor_path",
    "credit_expected_shortfall",
    "credit_tail",
    "credit_value_at_risk",
    "default_attribution",
    "default_curve",
    "default_impact",
    "default_risk",
    "expected_ceded",
    "fit_claims",
    "fluid_culprits",
    "fluid_overflow_probability",
    "load",
    "many_server_rate",
    "overflow_probability",
    "path_probability",
    "random_market",
    "required_reserve",
    "rescue",
    "reverse_stress_test",
    "ruin_probability",
    "run_scenario",
    "shortest_path_tail",
    "sum_expected_shortfall",
    "sum_mean_excess",
    "sum_tail",
    "sum_value_at_risk",
    "tail_curve",
    "tail_sensitivity",
    "weibull_capped_rate",
]
