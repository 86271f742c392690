import math

import numpy as np
import pytest
from scipy import integrate, stats

import netrisk as nr
from tests import reference
from tests.reference import gap, gap_to

EXPOSURES = np.arange(30) % 4 + 1
LOADINGS = np.tile([0.6, 0.0, -0.4], 10)
CHANCES = np.tile([0.02, 0.005], 15)
MIXED = nr.CreditPortfolio(EXPOSURES, LOADINGS[:, None], default_probability=CHANCES)


def loss_law():
    """Of MIXED, by convolution given the factor and quadrature over it."""
    z = np.linspace(-14, 14, 1401)
    law = np.zeros((len(z), EXPOSURES.sum() + 1))
    law[:, 0] = stats.norm.pdf(z) * (z[1] - z[0])
    for exposure, loading, chance in zip(EXPOSURES, LOADINGS, CHANCES, strict=True):
        p = stats.norm.sf((stats.norm.isf(chance) - loading * z) / math.sqrt(1 - loading**2))[:, None]
        law = (1 - p) * law + p * np.roll(law, exposure, axis=1)
    return law.sum(axis=0)


@pytest.mark.parametrize("name", reference.rows("t_factor_portfolio"))
def test_auto_matches_the_reference(name):
    assert gap_to(nr.credit_tail(*reference.credit_problem(name), rng=1), name) < 4


@pytest.mark.parametrize(("method", "threshold"), [("crude", 6), ("auto", 0), ("auto", 15), ("auto", 32)])
def test_the_tail_with_loadings_of_both_signs(method, threshold):
    assert (
        gap(
            nr.credit_tail(MIXED, threshold, method=method, rel_error=0.02, rng=1),
            loss_law()[threshold + 1 :].sum(),
        )
        < 4
    )


@pytest.mark.parametrize(("method", "level"), [("crude", 0.99), ("auto", 0.999), ("auto", 1 - 1e-7)])
def test_value_at_risk_and_expected_shortfall(method, level):
    law = loss_law()
    quantile = np.searchsorted(law.cumsum(), level)
    shortfall = quantile + law @ np.maximum(np.arange(len(law)) - quantile, 0) / (1 - level)
    assert gap(nr.credit_value_at_risk(MIXED, level, method=method, rng=1), quantile) < 4
    assert gap(nr.credit_expected_shortfall(MIXED, level, method=method, rng=1), shortfall) < 4


@pytest.mark.parametrize("chance", [0.7, 0.01, 1e-6])
@pytest.mark.parametrize(("factor_df", "own_df"), [(4, 6), (2.5, math.inf), (math.inf, 3)])
def test_default_levels_give_the_stated_probabilities(chance, factor_df, own_df):
    level = nr.CreditPortfolio(
        [1], [-0.6], default_probability=chance, factor_df=factor_df, idiosyncratic_df=own_df
    ).default_level[0]
    edges = sorted([-np.inf, -5, 0, level / 0.6, abs(level) / 0.3 + 5, np.inf])
    parts = (
        integrate.quad(
            lambda z: stats.t.pdf(z, factor_df) * stats.t.sf((level - 0.6 * z) / 0.8, own_df),
            a,
            b,
            epsabs=1e-13,
        )[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )
    assert sum(parts) == pytest.approx(chance, rel=1e-4)


def test_a_large_unequal_portfolio_agrees_with_crude_sampling():
    rng = np.random.default_rng(0)
    loans = nr.CreditPortfolio(
        rng.lognormal(0, 1, 1000),
        rng.uniform(-0.2, 0.5, (1000, 3)),
        default_probability=rng.uniform(0.001, 0.02, 1000),
        factor_df=5,
        idiosyncratic_df=5,
    )
    crude = nr.credit_tail(loans, 120, method="crude", rel_error=0.04, rng=1)
    assert gap(nr.credit_tail(loans, 120, rel_error=0.03, rng=1), crude.value, crude.rel_error) < 4


@pytest.mark.parametrize(
    ("exposure", "loadings", "options", "words"),
    [
        ([1, -1], [0.1], {"default_probability": 0.1}, r"exposure\[1\]"),
        ([1, 1], [[0.1], [1.2]], {"default_probability": 0.1}, "obligor 1"),
        ([1, 1], [0.1], {"default_probability": [0.1, 2]}, r"default_probability\[1\]"),
        ([1, 1], [0.1], {}, "either"),
        (np.ones(100_001), [0.1], {"default_probability": 0.1}, "at most 100,000"),
    ],
)
def test_bad_portfolios_are_named(exposure, loadings, options, words):
    with pytest.raises(nr.InputError, match=words):
        nr.CreditPortfolio(exposure, loadings, **options)
