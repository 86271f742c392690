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
from netrisk.risk.default_risk import DefaultRisk, default_risk
from netrisk.risk.playback import run_scenario
from netrisk.risk.scenario import AttritionalShock, ClaimShock, FactorShock, FailureShock, Scenario

__version__ = "1.0.0"
from netrisk.sums.tail import sum_tail
from netrisk.sums.measures import sum_expected_shortfall, sum_mean_excess, sum_value_at_risk
from netrisk.sums.comparison import MethodComparison, compare_sum_methods
from netrisk.models.jackson import JacksonNetwork
from netrisk.queues.overflow import overflow_probability
from netrisk.models.bridges import bridge, bridge_system
from netrisk.paths.tail import Cuts, cheapest_cuts, shortest_path_tail
from netrisk.models.portfolio import CreditPortfolio
from netrisk.credit.measures import credit_expected_shortfall, credit_tail, credit_value_at_risk
from netrisk.models.processes import CompoundPoisson, Jumps, RandomWalk
from netrisk.models.fluid import FluidNetwork
from netrisk.jumps.general import PathEstimate, path_probability
from netrisk.jumps.walks import barrier_probability, ruin_probability
from netrisk.jumps.fluid import Culprits, fluid_culprits, fluid_overflow_probability
from netrisk.solvers.rates import CorridorPath, Rate, corridor_path, many_server_rate, weibull_capped_rate
from netrisk.curves import Curve, default_curve, tail_curve
from netrisk.risk.cessions import expected_ceded
from netrisk.decisions.attribution import Attribution, default_attribution
from netrisk.decisions.impact import Impact, default_impact
from netrisk.decisions.contagion import Contagion, contagion
from netrisk.decisions.stress import StressTest, reverse_stress_test
from netrisk.decisions.reserve import required_reserve
from netrisk.decisions.capital import CapitalPlan, allocate_capital
from netrisk.decisions.rescue import Rescue, rescue
from netrisk.decisions.comparison import Comparison, compare_networks
from netrisk.clearing import Clearing, clear
from netrisk.fitting import ClaimsFit, fit_claims, tail_sensitivity
from netrisk.io.files import load
