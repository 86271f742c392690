"""Systemic risk in insurance networks, and rare-event simulation with heavy tails.

The names in ``__all__`` are the public interface. The subpackages are internal and may change.
"""

from netrisk.analyses.capital.capital import CapitalPlan, allocate_capital
from netrisk.analyses.capital.rescue import Rescue, rescue
from netrisk.analyses.capital.reserve import required_reserve
from netrisk.analyses.company.cessions import expected_ceded
from netrisk.analyses.company.design import ProgrammeDesign, design_programme
from netrisk.analyses.company.panel import PanelRisk, panel_risk
from netrisk.analyses.company.programmes import ProgrammeComparison, compare_programmes
from netrisk.analyses.company.treaty_values import TreatyValues, value_treaties
from netrisk.analyses.company.year import LossDistribution, loss_distribution
from netrisk.analyses.company.year_laws import LossLaw
from netrisk.analyses.failure.asymptotics import Asymptotics, asymptotics
from netrisk.analyses.failure.attribution import Attribution, default_attribution
from netrisk.analyses.failure.comparison import Comparison, compare_networks
from netrisk.analyses.failure.curves import Curve, default_curve, tail_curve
from netrisk.analyses.failure.default_risk import DefaultRisk, default_risk
from netrisk.analyses.failure.impact import Impact, default_impact
from netrisk.analyses.failure.sensitivity import tail_sensitivity
from netrisk.analyses.failure.stress import StressTest, reverse_stress_test
from netrisk.analyses.history.fitting import ClaimsFit, fit_claims
from netrisk.analyses.links.clearing import Clearing, clear
from netrisk.analyses.links.spread import LinkSpread
from netrisk.analyses.links.unknown import UnknownLinks
from netrisk.analyses.links.worst import WorstLinks
from netrisk.analyses.simulate import simulate
from netrisk.analyses.supervision.contagion import Contagion, contagion
from netrisk.analyses.supervision.deficit import MarketDeficit, market_deficit
from netrisk.analyses.supervision.importance import SystemicImportance, systemic_importance
from netrisk.analyses.supervision.stress_outcome import StressOutcome
from netrisk.analyses.supervision.stress_set import StressResults, stress_test
from netrisk.files.losses.reader import read_loss_table
from netrisk.files.losses.writer import write_loss_table
from netrisk.files.model.oed import read_oed_treaties
from netrisk.files.model.storage import load, load_scenarios
from netrisk.market.scenarios.cascade import Cascade, run_scenario
from netrisk.market.scenarios.scenario import Scenario
from netrisk.models.bridges import bridge, bridge_system
from netrisk.models.counts import Binomial, Fixed, NegativeBinomial, Poisson
from netrisk.models.distributions import (
    Beta,
    Burr,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Limited,
    Lognormal,
    Lomax,
    Mixture,
    Normal,
    Pareto,
    StudentT,
    TwoSidedPareto,
    Weibull,
)
from netrisk.models.errors import InputError, ReliabilityWarning, SolverError
from netrisk.models.fluid import FluidNetwork
from netrisk.models.jackson import JacksonNetwork
from netrisk.models.loss_table import LossTable
from netrisk.models.markets import random_market
from netrisk.models.network import Network
from netrisk.models.portfolio import CreditPortfolio
from netrisk.models.processes import CompoundPoisson, Jumps, RandomWalk
from netrisk.models.shocks import (
    AssetShock,
    AttritionalShock,
    ClaimShock,
    DefaultShock,
    EventShock,
    FactorShock,
    FailureShock,
)
from netrisk.problems.credit.contributions import credit_contributions
from netrisk.problems.credit.measures import credit_expected_shortfall, credit_tail, credit_value_at_risk
from netrisk.problems.jumps.fluid import Culprits, fluid_culprits, fluid_overflow_probability
from netrisk.problems.jumps.general import PathEstimate, path_probability
from netrisk.problems.jumps.surplus import surplus_ruin_probability
from netrisk.problems.jumps.walks import barrier_probability, ruin_probability
from netrisk.problems.paths.tail import Cuts, cheapest_cuts, shortest_path_tail
from netrisk.problems.queues.overflow import overflow_probability
from netrisk.problems.sums.comparison import MethodComparison, compare_sum_methods
from netrisk.problems.sums.measures import sum_expected_shortfall, sum_mean_excess, sum_value_at_risk
from netrisk.problems.sums.problem import Compound
from netrisk.problems.sums.tail import sum_tail
from netrisk.results.estimate import Estimate
from netrisk.results.table import Table
from netrisk.simulation.sample import Sample
from netrisk.solvers.rates import CorridorPath, Rate, corridor_path, many_server_rate, weibull_capped_rate

__version__ = "1.1.0"

__all__ = [
    "AssetShock",
    "Asymptotics",
    "Attribution",
    "AttritionalShock",
    "Beta",
    "Binomial",
    "Burr",
    "CapitalPlan",
    "Cascade",
    "ClaimShock",
    "ClaimsFit",
    "Clearing",
    "Comparison",
    "Compound",
    "CompoundPoisson",
    "Contagion",
    "CorridorPath",
    "CreditPortfolio",
    "Culprits",
    "Curve",
    "Cuts",
    "DefaultRisk",
    "DefaultShock",
    "Distribution",
    "Empirical",
    "Estimate",
    "EventShock",
    "Exponential",
    "FactorShock",
    "FailureShock",
    "Fixed",
    "FluidNetwork",
    "Gamma",
    "GeneralizedPareto",
    "Impact",
    "InputError",
    "JacksonNetwork",
    "Jumps",
    "Limited",
    "LinkSpread",
    "Lognormal",
    "Lomax",
    "LossDistribution",
    "LossLaw",
    "LossTable",
    "MarketDeficit",
    "MethodComparison",
    "Mixture",
    "NegativeBinomial",
    "Network",
    "Normal",
    "PanelRisk",
    "Pareto",
    "PathEstimate",
    "Poisson",
    "ProgrammeComparison",
    "ProgrammeDesign",
    "RandomWalk",
    "Rate",
    "ReliabilityWarning",
    "Rescue",
    "Sample",
    "Scenario",
    "SolverError",
    "StressOutcome",
    "StressResults",
    "StressTest",
    "StudentT",
    "SystemicImportance",
    "Table",
    "TreatyValues",
    "TwoSidedPareto",
    "UnknownLinks",
    "Weibull",
    "WorstLinks",
    "allocate_capital",
    "asymptotics",
    "barrier_probability",
    "bridge",
    "bridge_system",
    "cheapest_cuts",
    "clear",
    "compare_networks",
    "compare_programmes",
    "compare_sum_methods",
    "contagion",
    "corridor_path",
    "credit_contributions",
    "credit_expected_shortfall",
    "credit_tail",
    "credit_value_at_risk",
    "default_attribution",
    "default_curve",
    "default_impact",
    "default_risk",
    "design_programme",
    "expected_ceded",
    "fit_claims",
    "fluid_culprits",
    "fluid_overflow_probability",
    "load",
    "load_scenarios",
    "loss_distribution",
    "many_server_rate",
    "market_deficit",
    "overflow_probability",
    "panel_risk",
    "path_probability",
    "random_market",
    "read_loss_table",
    "read_oed_treaties",
    "required_reserve",
    "rescue",
    "reverse_stress_test",
    "ruin_probability",
    "run_scenario",
    "shortest_path_tail",
    "simulate",
    "stress_test",
    "sum_expected_shortfall",
    "sum_mean_excess",
    "sum_tail",
    "sum_value_at_risk",
    "surplus_ruin_probability",
    "systemic_importance",
    "tail_curve",
    "tail_sensitivity",
    "value_treaties",
    "weibull_capped_rate",
    "write_loss_table",
]
