import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.models.scipy_laws import as_distribution
from tests.reference import gap

TAILS = {
    nr.Lomax(2.3, 100): lambda x: (1 + x / 100) ** -mp.mpf(2.3),
    nr.Pareto(1.5, 2, 1): lambda x: ((x - 1) / 2) ** -1.5,
    nr.GeneralizedPareto(0.5, 7, 10): lambda x: (1 + (x - 10) / 14) ** -2,
    nr.GeneralizedPareto(0, 7): lambda x: mp.exp(-x / 7),
    nr.Burr(2, 1.5, 3): lambda x: (1 + (x / 3) ** 2) ** -1.5,
    nr.Lognormal(1, 2): lambda x: mp.erfc((mp.log(x) - 1) / 2 / mp.sqrt(2)) / 2,
    nr.Weibull(0.25, 3): lambda x: mp.exp(-((x / 3) ** 0.25)),
    nr.Exponential(4): lambda x: mp.exp(-x / 4),
    nr.Normal(1, 2): lambda x: mp.erfc((x - 1) / 2 / mp.sqrt(2)) / 2,
    nr.StudentT(3): lambda x: mp.betainc(1.5, 0.5, 0, 3 / (3 + x * x), regularized=True) / 2,
    nr.StudentT(40, 2): lambda x: mp.betainc(20, 0.5, 0, 40 / (40 + x * x / 4), regularized=True) / 2,
    nr.TwoSidedPareto(2, 1.5): lambda x: x**-1.5 / 3,
}
SCIPY = [
    stats.gamma(0.4, scale=3),
    stats.invgamma(2.5),
    stats.beta(2, 3),
    stats.gumbel_r(),
    stats.loglaplace(3),
    stats.uniform(1, 2),
]


@pytest.mark.parametrize("law", TAILS, ids=repr)
@pytest.mark.parametrize("chance", [0.3, 1e-5, 1e-22, 1e-100, 1e-300])
def test_tails_are_accurate(law, chance):
    x = law.isf(chance)
    with mp.workdps(50):
        true = float(TAILS[law](mp.mpf(x)))
    assert true == pytest.approx(chance, rel=1e-9, abs=0)
    assert law.sf(x) == pytest.approx(true, rel=1e-9, abs=0)


@given(st.sampled_from(list(TAILS)), st.floats(0.001, 0.999))
def test_the_density_is_the_slope_of_the_cdf(law, level):
    low, high = law.ppf([level - 1e-7, level + 1e-7])
    assert law.cdf(law.ppf(level)) == pytest.approx(level, rel=1e-9)
    assert law.pdf(law.ppf(level)) * (high - low) == pytest.approx(2e-7, rel=1e-4) or isinstance(
        law, nr.TwoSidedPareto
    )


@pytest.mark.parametrize("frozen", SCIPY, ids=lambda frozen: frozen.dist.name)
def test_scipy_laws_are_tabulated(frozen):
    law, levels = as_distribution("law", frozen), np.array([0.999, 0.7, 0.2, 1e-3, 1e-7])
    assert law.sf(frozen.isf(levels)) == pytest.approx(levels, rel=1e-6)
    assert law.isf(levels) == pytest.approx(frozen.isf(levels), rel=1e-6)


def test_a_scipy_tail_reaches_as_far_as_scipys():
    law = as_distribution("law", stats.invgamma(2.5))
    assert law.sf(1e80) == pytest.approx(stats.invgamma(2.5).sf(1e80), rel=1e-5, abs=0)
    assert law.tail_index == pytest.approx(2.5, rel=1e-3)
    assert gap(nr.sum_tail([stats.gamma(0.4)] * 5, 60, rng=1), stats.gamma(2).sf(60)) < 4


def test_going_beyond_scipys_reach_is_reported():
    class Rough(stats.rv_continuous):
        def _cdf(self, x):
            return 1 - (1 + x) ** -2.0

        def _pdf(self, x):
            return 2 * (1 + x) ** -3.0

    with pytest.warns(nr.ReliabilityWarning, match="extrapolated"):
        nr.sum_tail([Rough(a=0)()] * 2, 1e9, rng=1)


@pytest.mark.parametrize(
    ("count", "frozen"),
    [
        (nr.Poisson(3), stats.poisson(3)),
        (nr.Poisson(900), stats.poisson(900)),
        (nr.Binomial(12, 0.3), stats.binom(12, 0.3)),
        (nr.NegativeBinomial(4, 2), stats.nbinom(2, 1 / 3)),
    ],
    ids=["poisson", "large", "binomial", "negative binomial"],
)
@pytest.mark.parametrize(("method", "chance"), [("crude", 0.05), ("auto", 1e-9)])
def test_claim_counts_follow_their_laws(count, frozen, method, chance):
    most = min(frozen.isf(chance), count.most - 1)
    net = nr.Network(1)
    net.add_insurer("A", reserve=most + 0.5, claims_per_period=frozen, severity=nr.Exponential(1e-7, loc=1))
    assert net.insurers["A"].claims_per_period == count or net.insurers[
        "A"
    ].claims_per_period.expected == pytest.approx(count.expected)
    assert (
        gap(nr.default_risk(net, "A", method=method, rel_error=0.03, rng=1).probability, frozen.sf(most)) < 4
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: nr.Lomax(0), "lomax alpha must be above 0"),
        (lambda: nr.Weibull(1, math.nan), "weibull scale must be a number"),
        (lambda: nr.Lognormal("3", 1), "lognormal mu must be a number"),
        (lambda: nr.Binomial(2.5, 0.5), "whole number"),
        (lambda: nr.Poisson(1e9), "limit"),
        (lambda: as_distribution("severity", stats.poisson), "severity must be a distribution"),
    ],
)
def test_bad_parameters_are_named(make, words):
    with pytest.raises(nr.InputError, match=words):
        make()
