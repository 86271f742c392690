import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import netrisk as nr
from netrisk.models.distributions import Empirical
from netrisk.problems.sums.tail import METHODS
from tests import reference
from tests.reference import gap, gap_to

TABLES = {  # The tables that each method comes from
    "hfsr": ("shi-3.", "bs-"),
    "mhfs": ("shi-3.", "bs-"),
    "two-point": ("shi-4.1", "shi-4.2"),
    "two-point-dlw": ("shi-4.1", "shi-4.2"),
    "two-point-ce": ("shi-4.1", "shi-4.2", "shi-4.3"),
    "multi-point": ("shi-4.5",),
    "multi-point-ce": ("shi-4.5",),
    "hazard-twisting": ("bs-",),
    "asmussen-kroese": ("shi-3.", "bs-"),
    "chan-kroese": ("ck-1-", "ck-2-", "ck-3-", "ck-4-"),
    "cross-entropy": ("ck-1-", "ck-2-", "ck-3-", "ck-4-"),
}
SUMS = reference.rows("sum", "sum_tail")
doubts_allowed = pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")


@pytest.mark.parametrize("name", SUMS)
def test_auto_matches_the_reference(name):
    for samples in (None, 4096):
        assert gap_to(nr.sum_tail(*reference.sum_problem(name), samples=samples, rng=1), name) < 4


@doubts_allowed
@pytest.mark.parametrize(
    ("method", "name"),
    [(m, name) for m, tables in TABLES.items() for name in SUMS if name.startswith(tables)],
)
def test_each_method_matches_its_tables(method, name):
    # One sample of MHFS can have a million particles.
    size = {"samples": 256} if method == "mhfs" else {"rel_error": 0.04, "max_samples": 400_000}
    found = nr.sum_tail(*reference.sum_problem(name), method=method, rng=1, **size)
    assert gap_to(found, name) < 4
    assert found.rel_error < 0.3


@doubts_allowed
@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("cross-entropy", "fft")])
def test_each_method_on_a_random_number_of_signed_terms(method):
    count, threshold = stats.nbinom(2, 0.5), 6  # A sum of n Cauchy terms is n times one.
    true = count.pmf(np.arange(1, 200)) @ stats.cauchy.sf(threshold / np.arange(1, 200))
    if method == "mhfs":
        count, true = 3, stats.cauchy.sf(threshold / 3)
    assert (
        gap(nr.sum_tail(stats.cauchy(), threshold, count=count, method=method, samples=30_000, rng=1), true)
        < 4
    )


def gamma_mixture(count, threshold):
    return count.pmf(np.arange(1, 3000)) @ stats.gamma.sf(threshold, np.arange(1, 3000))


@pytest.mark.parametrize(
    ("terms", "count", "threshold", "true"),
    [
        (nr.Exponential(), 10, 120, stats.gamma.sf(120, 10)),
        (nr.Exponential(), 200, 320, stats.gamma.sf(320, 200)),
        (nr.Exponential(), nr.Poisson(10), 90, gamma_mixture(stats.poisson(10), 90)),
        (nr.Exponential(), nr.Binomial(20, 0.3), 60, gamma_mixture(stats.binom(20, 0.3), 60)),
        (nr.Exponential(), nr.NegativeBinomial(4, 1), 75, 0.8 * math.exp(-15)),
        ([nr.Normal(k, 1 + k) for k in range(4)], None, 50, stats.norm.sf(44 / math.sqrt(30))),
        ([nr.StudentT(1, scale) for scale in (1, 2, 5)], None, 1e9, stats.cauchy.sf(1e9 / 8)),
        (stats.levy(), 7, 1e12, stats.levy.sf(1e12 / 49)),
        (stats.uniform(), 6, 5.5, 0.5**6 / 720),
        (nr.Exponential(), 3, 0.5, stats.gamma.sf(0.5, 3)),
    ],
)
def test_auto_matches_closed_forms(terms, count, threshold, true):
    for samples in (None, 8192):
        assert gap(nr.sum_tail(terms, threshold, count=count, samples=samples, rng=1), true, 2e-6) < 4


def test_auto_says_what_it_chose():
    assert nr.sum_tail([nr.Lomax(1.5)] * 4, 5e4).method == "auto (fft)"
    assert "planted" in nr.sum_tail([nr.Lomax(1.5)] * 4, 5e4, samples=4096, rng=1).method
    assert "tilting" in nr.sum_tail([nr.Weibull(0.75)] * 10, 100, samples=4096, rng=1).method
    assert "fft" not in nr.sum_tail([nr.Lomax(2, 1 + k / 1200) for k in range(1200)], 1e6, rng=1).method


@settings(max_examples=20)
@given(st.floats(0.6, 5), st.floats(0.3, 1.5), st.floats(5, 300))
def test_two_terms_match_quadrature(alpha, shape, x):
    a, b = stats.lomax(alpha), stats.weibull_min(shape)
    parts = [  # over the hazard of the smaller term
        integrate.quad(
            lambda h, one=one, other=other: math.exp(-h) * other.sf(x - one.isf(math.exp(-h))),
            0,
            min(-one.logsf(x / 2), 60),
            epsabs=0,
        )[0]
        for one, other in ((a, b), (b, a))
    ]
    true = sum(parts) + a.sf(x / 2) * b.sf(x / 2)
    for samples in (None, 4096):
        assert gap(nr.sum_tail([a, b], x, samples=samples, rng=1), true, 1e-4) < 4.5


def test_a_conditional_error_bar_includes_samples_too_rare_to_come_up():
    problem = reference.sum_problem("shi-3.1-b100000")
    runs = [nr.sum_tail(*problem, method="asmussen-kroese", samples=2000, rng=seed) for seed in range(50)]
    assert sum(gap_to(run, "shi-3.1-b100000") < 2 for run in runs) >= 46


@pytest.mark.parametrize(
    ("method", "level"),
    [*((m, level) for m in ("auto", "fft") for level in (0.01, 0.9, 1 - 1e-12)), ("crude", 0.99)],
)
def test_risk_measures_of_a_gamma_sum(method, level):
    x, options = stats.gamma.ppf(level, 5), {"count": 5, "method": method, "samples": 20_000, "rng": 1}
    shortfall = 5 * stats.gamma.sf(x, 6) / (1 - level)
    assert gap(nr.sum_value_at_risk(nr.Exponential(), level, **options), x) < 4
    assert gap(nr.sum_expected_shortfall(nr.Exponential(), level, **options), shortfall) < 4
    assert gap(nr.sum_mean_excess(nr.Exponential(), x, **options), shortfall - x) < 4


@pytest.mark.parametrize("samples", [None, 8192])
def test_risk_measures_of_a_heavy_sum(samples):
    law, x = nr.Lomax(1.5), 2000.0
    tail = (
        2 * integrate.quad(lambda y: law.pdf(y) * law.sf(x - y), 0, x / 2, epsabs=0, points=[1, 30])[0]
        + law.sf(x / 2) ** 2
    )

    def stop_loss(y):  # given the smaller term
        cut = max(y, x - y)
        return law.sf(cut) * (2 * (1 + cut) + cut + y - x)

    spans = ((0, 30), (30, x / 2), (x / 2, np.inf))
    excess = (
        2
        * sum(integrate.quad(lambda y: law.pdf(y) * stop_loss(y), a, b, epsabs=0)[0] for a, b in spans)
        / tail
    )
    assert gap(nr.sum_mean_excess([law, law], x, samples=samples, rng=1), excess) < 4
    assert gap(nr.sum_value_at_risk([law, law], 1 - tail, samples=samples, rng=1), x) < 4
    assert gap(nr.sum_expected_shortfall([law, law], 1 - tail, samples=samples, rng=1), x + excess) < 4
    assert nr.sum_mean_excess([nr.Lomax(0.9)] * 2, x).value == math.inf


def test_methods_are_ranked_and_refusals_listed():
    table = nr.compare_sum_methods(
        [nr.Lomax(2), nr.Lomax(3)], 1e5, methods=["crude", "asmussen-kroese", "auto"], seconds=0.02, rng=1
    ).table
    assert table.rows[0][0] == "auto"
    assert "identical" in table["asmussen-kroese"]["note"]
    assert "no hits" in table["crude"]["note"]


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ([], {}, "number of terms"),
        ([nr.Lomax(2), "3"], {}, r"terms\[1\]"),
        (nr.Lomax(2), {}, "count"),
        ([(nr.Lomax(2), nr.Poisson(3))], {}, "Compound"),
        ([nr.Lomax(2), math.nan], {}, r"terms\[1\]"),
        ([nr.Lomax(2)] * 2, {"second_opinion": "yes"}, "second_opinion"),
        ([nr.Lomax(2), Empirical([1, 2])], {"method": "multi-point"}, "atoms"),
        (nr.Lomax(2), {"count": 10**6}, "at most 100,000"),
        ([nr.Lomax(2)] * 30, {"method": "mhfs"}, "max_particles"),
        ([nr.Weibull(0.5)] * 2, {"method": "two-point-dlw"}, "power-law"),
        ([nr.Lomax(2)] * 2, {"method": "two-point", "tuning": {"b": 1}}, "unknown tuning"),
    ],
)
def test_bad_input_is_named(terms, options, words):
    with pytest.raises(nr.InputError, match=words):
        nr.sum_tail(terms, 1e6, **options)
