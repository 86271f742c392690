"""Every distribution, and the families by which files name them.

``law`` holds the base class, ``parametric`` the laws with formulas, ``composite`` those made from data
or other laws, and ``scipy_laws`` those from scipy, with the help of ``discrete`` and ``probing``.
``tabulation`` and ``pieces`` make the tables that the compiled ``_laws`` reads.
"""

from netrisk.models.composite import Empirical, Limited, Mixture, Tabulated
from netrisk.models.discrete import ScipyDiscrete
from netrisk.models.law import Distribution, Form, pack
from netrisk.models.parametric import (
    Beta,
    Burr,
    Constant,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    Normal,
    Pareto,
    StudentT,
    TwoSidedPareto,
    Weibull,
)

__all__ = [
    "FAMILIES",
    "Beta",
    "Burr",
    "Constant",
    "Distribution",
    "Empirical",
    "Exponential",
    "Form",
    "Gamma",
    "GeneralizedPareto",
    "Limited",
    "Lognormal",
    "Lomax",
    "Mixture",
    "Normal",
    "Pareto",
    "StudentT",
    "Tabulated",
    "TwoSidedPareto",
    "Weibull",
    "pack",
]

FAMILIES: dict[str, type[Distribution]] = {
    law.family: law
    for law in (
        Lomax,
        Pareto,
        GeneralizedPareto,
        Burr,
        Lognormal,
        Weibull,
        Exponential,
        Normal,
        StudentT,
        TwoSidedPareto,
        Gamma,
        Beta,
        Empirical,
        Mixture,
        Limited,
        Tabulated,
        ScipyDiscrete,
    )
}
