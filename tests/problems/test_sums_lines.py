"""Sums with several routes, several lines, constants and atoms, by the FFT and by sampling."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netrisk as nr
from netrisk.models.distributions import Empirical, Gamma, Limited
from netrisk.problems.sums import conditional, draws
from netrisk.problems.sums.problem import Compound
from netrisk.solvers.compound import Severity
from tests.reference import gap

both_ways = pytest.mark.parametrize("samples", [None, 8192], ids=["fft", "sampled"])
TWO_ROUTES = [nr.Exponential(1)] * 20 + [nr.Lomax(3, 0.1)]
HARD = {  # The true values have the digits given.
    "one big claim or very many": (
        nr.sum_tail,
        nr.Lomax(3),
        nr.NegativeBinomial(500, 2),
        2400,
        1.725e-7,
        2e-4,
    ),
    "one big term or all large": (nr.sum_tail, TWO_ROUTES, None, 58, 2.2569e-8, 2e-5),
    "ties for the largest": (
        nr.sum_tail,
        Limited(nr.Lognormal(0, 1.5), limit=20),
        nr.Poisson(5),
        50,
        0.007019,
        5e-5,
    ),
    "nearly always empty": (
        nr.sum_value_at_risk,
        nr.Lognormal(0, 1.5),
        nr.Poisson(0.01),
        0.9901,
        0.0211348,
        2e-6,
    ),
    "a wide count": (nr.sum_tail, nr.Lognormal(0, 1), nr.NegativeBinomial(1000, 4), 6000, 3.172e-4, 1e-4),
    "very many claims": (nr.sum_value_at_risk, nr.Lognormal(0, 1), nr.Poisson(5000), 0.995, 8750.5, 5e-6),
}


@pytest.mark.parametrize(("samples", "most"), [(None, 0.01), (2048, 0.25)], ids=["fft", "sampled"])
@pytest.mark.parametrize("name", HARD)
def test_sums_with_awkward_routes(name, samples, most):
    function, terms, count, argument, true, accuracy = HARD[name]
    found = function(terms, argument, count=count, samples=samples, rng=1)
    assert gap(found, true, accuracy) < 4
    assert found.rel_error < most
    assert (found.method == "auto (fft)") == (samples is None)


def test_the_sampler_s_error_bars_cover_where_two_routes_compete():
    runs = [nr.sum_tail(TWO_ROUTES, 58, samples=4096, rng=seed, workers=1) for seed in range(40)]
    scores = np.array([(run.value - 2.2569e-8) / run.std_error for run in runs])
    assert abs(scores.mean()) < 0.5
    assert 0.65 < scores.std() < 1.35


@both_ways
def test_several_lines_and_a_constant(samples):
    counts = stats.poisson(6), stats.nbinom(2, 0.3), stats.binom(9, 0.5)
    terms = [*(Compound(Gamma(k + 1, 10), count) for k, count in enumerate(counts)), nr.Exponential(10), -250]
    masses = np.r_[0, 1.0]  # of the shape of the total, which is gamma given the counts
    for k, count in enumerate(counts):
        masses = np.convolve(masses, np.kron(count.pmf(np.arange(200)), np.eye(k + 1)[0]))
    shapes, masses = np.arange(1, len(masses)), masses[1:]
    tail = masses @ stats.gamma.sf(130, shapes)
    excess = 10 * (masses @ (shapes * stats.gamma.sf(130, shapes + 1)) / tail - 130)
    options = {"samples": samples, "rng": 1}
    assert gap(nr.sum_tail(terms, 1050, **options), tail) < 4
    assert gap(nr.sum_mean_excess(terms, 1050, **options), excess) < 4
    assert gap(nr.sum_value_at_risk(terms, 1 - tail, **options), 1050) < 4
    assert gap(nr.sum_expected_shortfall(terms, 1 - tail, **options), 1050 + excess) < 4


@settings(max_examples=15)
@given(
    st.lists(st.lists(st.integers(-4, 9), min_size=2, max_size=4, unique=True), min_size=2, max_size=4),
    st.data(),
)
def test_atoms_match_enumeration(faces, data):
    """Tenths do not add up exactly in floating point, and the threshold is one of the totals."""
    terms = [Empirical(np.array(one) / 10) for one in faces]
    totals = np.sort([sum(outcome) for outcome in itertools.product(*faces)])
    at = data.draw(st.sampled_from(sorted(set(totals))[:-1]))
    level = (np.mean(totals < at) + np.mean(totals <= at)) / 2
    shortfall = (at + np.maximum(totals - at, 0).mean() / (1 - level)) / 10
    assert nr.sum_tail(terms, at / 10).value == pytest.approx(np.mean(totals > at), rel=1e-7)
    assert nr.sum_value_at_risk(terms, level).value == pytest.approx(at / 10, abs=1e-9)
    assert nr.sum_expected_shortfall(terms, level).value == pytest.approx(shortfall, abs=1e-7)
    for method in ("auto", "chan-kroese", "crude"):
        found = nr.sum_tail(terms, at / 10, method=method, samples=30_000, rng=1)
        assert gap(found, np.mean(totals > at)) < 4.5


@both_ways
def test_a_count_of_constants(samples):
    count, options = stats.poisson(7), {"count": nr.Poisson(7), "samples": samples, "rng": 1}
    assert gap(nr.sum_tail(2.5, 75, **options), count.sf(30)) < 4
    assert nr.sum_value_at_risk(2.5, 0.9999, **options).value == pytest.approx(2.5 * count.ppf(0.9999))


def test_a_quantile_is_the_least_value_that_reaches_the_level():
    assert nr.sum_value_at_risk([Empirical([0, 1])] * 3, 0.5).value == 1


def test_atoms_with_no_common_unit_at_the_threshold_are_left_to_sampling():
    terms = [Empirical([0, 1]), Empirical([0, math.pi]), Empirical([0, math.sqrt(2)])]
    found = nr.sum_tail(terms, math.pi, rng=1)
    assert gap(found, 3 / 8) < 4
    assert "fft" not in found.method


def test_a_spike_narrower_than_the_lattice_shows_in_the_error():
    true = stats.poisson(2).sf(2)
    found = nr.sum_tail(nr.Normal(10, 1e-9), 30 - 1e-6, count=nr.Poisson(2), rng=1)
    assert gap(found, true) < 4


def test_the_ends_of_the_range_are_exact():
    capped = [Limited(nr.Lomax(1), limit=1)] * 2 + [5]
    assert nr.sum_tail(capped, 7).reason == "the sum is at most 7"
    assert nr.sum_value_at_risk(capped, 0.8).value == nr.sum_expected_shortfall(capped, 0.8).value == 7
    assert nr.sum_tail(nr.Weibull(0.3), 0, count=nr.Poisson(1)).value == pytest.approx(1 - math.exp(-1))
    assert nr.sum_expected_shortfall(
        [Compound(nr.Exponential(), nr.Poisson(0.01)), 3], 0.9
    ).value == pytest.approx(3.1)
    assert [nr.sum_tail([1, 2], x).value for x in (2.5, 3)] == [1, 0]


@pytest.mark.parametrize("threshold", [3, 30, 300, 650])
def test_tilting_keeps_the_digits_of_any_tail(threshold):
    found = nr.sum_tail(nr.Exponential(), threshold, count=5, method="fft", rel_error=1e-4)
    assert gap(found, stats.gamma.sf(threshold, 5)) < 1
    assert found.rel_error < 1e-4


def test_a_tail_that_underflows_is_not_called_zero():
    with pytest.warns(nr.ReliabilityWarning, match="too small"):
        assert math.isnan(nr.sum_tail(nr.Exponential(), 2000, count=5).std_error)


def test_a_lattice_that_stops_short_says_so():
    with pytest.warns(nr.ReliabilityWarning, match="short of rel_error"):
        nr.sum_tail(nr.Lomax(2), 50, count=5, method="fft", rel_error=1e-12, max_seconds=1e-6)


@pytest.mark.parametrize("function", [nr.sum_tail, nr.sum_value_at_risk])
def test_pilots_count_towards_the_budget(function, monkeypatch):
    sizes, draw = [], draws.DrawMixture.draw
    monkeypatch.setattr(
        draws.DrawMixture, "draw", lambda self, key, size: sizes.append(size) or draw(self, key, size)
    )
    terms = [nr.Weibull(0.9, 1 + k / 1000) for k in range(200)]
    with pytest.warns(nr.ReliabilityWarning):
        argument = 320 if function is nr.sum_tail else 0.999
        function(terms, argument, rel_error=1e-9, max_samples=600, max_seconds=1e-6, rng=1, workers=1)
    assert 0 < sum(sizes) <= 600


@both_ways
def test_a_second_opinion_comes_from_the_other_method(samples):
    found = nr.sum_tail(TWO_ROUTES, 58, samples=samples, second_opinion=True, rng=1)
    assert ("fft" in found.method) != ("fft" in found.second_opinion.method)
    assert gap(found.second_opinion, 2.2569e-8, 2e-5) < 4


def test_a_second_opinion_catches_a_missed_route(monkeypatch):
    kroese = conditional.kroese
    monkeypatch.setattr(conditional, "best", lambda *given: replace(kroese(*given), spread=0.0))
    with pytest.warns(nr.ReliabilityWarning, match="disagrees"):
        nr.sum_tail(
            nr.Lomax(3), 2400, count=nr.NegativeBinomial(500, 2), samples=4096, second_opinion=True, rng=1
        )


def test_a_seed_gives_one_answer_on_any_number_of_workers():
    one, two = (nr.sum_value_at_risk(TWO_ROUTES, 0.999, samples=5000, rng=3, workers=k) for k in (1, 2))
    assert (one.value, one.std_error) == (two.value, two.std_error)


@pytest.mark.parametrize("alpha", [1.02, 1.5, 9])
def test_the_stop_loss_of_a_law_holds_far_out(alpha):
    sizes = np.array([0, 0.3, 7, 1e5, 1e20])
    true = (1 + sizes) ** (1 - alpha) / (alpha - 1)
    assert Severity(nr.Lomax(alpha)).stop_loss(sizes) == pytest.approx(true, rel=1e-7, abs=0)


def test_many_policies_that_rarely_claim():
    """No line is often the largest, and the pilot has too few samples to learn a chance for each."""
    terms, total = [Empirical([0, paid], [0.99, 0.01]) for paid in range(1, 101)], np.ones(1)
    for paid in range(1, 101):
        total = np.r_[0.99 * total, np.zeros(paid)] + np.r_[np.zeros(paid), 0.01 * total]
    found = nr.sum_tail(terms, 400, samples=8192, rng=1)
    assert gap(found, total[401:].sum()) < 4
    assert found.rel_error < 0.08
    solved = nr.sum_tail(terms, 400, rng=1)  # A lattice takes less time than tuning a sampler for 100 laws.
    assert solved.method == "auto (fft)"
    assert gap(solved, total[401:].sum()) < 4


@both_ways
def test_a_quantile_at_an_atom_of_zero(samples):
    found = nr.sum_value_at_risk(nr.Exponential(1, -5), 0.995, count=nr.Poisson(0.3), samples=samples, rng=1)
    assert found.value == 0


def test_a_heavy_tail_keeps_its_digits_far_out():
    assert gap(nr.sum_tail([nr.Lomax(2)] * 3, 1e100, method="fft"), 3e-200) < 1
