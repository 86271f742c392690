import numpy as np
import pytest
from scipy import stats

import netrisk as nr
from tests.reference import gap

LAW = nr.GeneralizedPareto(0.5, 7, 10)


def test_a_known_law_is_recovered():
    rng = np.random.default_rng(0)
    amounts = np.r_[LAW.rvs(6000, rng=rng), rng.uniform(0, 10, 24_000)]
    fit = nr.fit_claims(amounts, 10, dates=np.datetime64("2000-01-01") + rng.integers(0, 3653, len(amounts)))
    assert (fit.severity.shape, fit.severity.scale) == pytest.approx((0.5, 7), rel=0.1)
    assert (fit.claims_per_period.expected, fit.attritional.mean()) == pytest.approx((50, 1000), rel=0.02)


def test_the_interval_of_the_index_covers():
    intervals = [
        nr.fit_claims(LAW.rvs(150, rng=seed), 10, periods=1).tail_index_interval(0.8) for seed in range(60)
    ]
    assert 39 <= sum(low < 2 < high for low, high in intervals) <= 57


def test_clustered_years_give_a_negative_binomial():
    years = np.repeat(np.arange(1990, 2000), [5, 60, 8, 90, 10, 7, 55, 6, 9, 70])
    count = nr.fit_claims(LAW.rvs(len(years), rng=1), 10, dates=years).claims_per_period
    assert isinstance(count, nr.NegativeBinomial)
    assert count.mean == pytest.approx(32 / 12)


def test_the_tails_uncertainty_moves_the_probability():
    fit, net = nr.fit_claims(LAW.rvs(200, rng=1), 10, periods=200), nr.Network(1)
    net.add_insurer("A", reserve=1e4, claims_per_period=nr.Fixed(1), severity=fit.severity)
    found = nr.tail_sensitivity(net, "A", "A", fit, rel_error=0.03, rng=1).probabilities
    assert gap(found[2], stats.genpareto.sf(1e4, fit.severity.shape, 10, fit.severity.scale), 1e-3) < 4
    assert all(b.value > 1.5 * a.value for a, b in zip(found, found[1:], strict=False))


@pytest.mark.parametrize(
    ("amounts", "options", "words"),
    [
        ([11, 12], {"periods": 1}, "10 different claims"),
        ([11, np.nan], {"periods": 1}, r"amounts\[1\]"),
        (LAW.rvs(20, rng=1), {}, "dates or periods"),
    ],
)
def test_bad_histories_are_named(amounts, options, words):
    with pytest.raises(nr.InputError, match=words):
        nr.fit_claims(amounts, 10, **options)
