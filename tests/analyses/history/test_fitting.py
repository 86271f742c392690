import math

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


def test_the_fit_is_scipys_with_and_without_censoring():
    losses = LAW.rvs(400, rng=2)
    for cap in (math.inf, 40):
        data = stats.CensoredData.right_censored(np.minimum(losses, cap) - 10, losses >= cap)
        shape, _, scale = stats.genpareto.fit(data, 0.3, floc=0, scale=5)
        law = nr.fit_claims(np.minimum(losses, cap), 10, periods=1, limits=cap).severity
        assert (law.shape, law.scale) == pytest.approx((shape, scale), rel=2e-3)


def test_a_cap_is_noticed():
    paid = np.minimum(nr.Lomax(1.5, 100).rvs(3000, rng=1), 1000)
    with pytest.warns(nr.ReliabilityWarning, match="policy limit"):
        fit = nr.fit_claims(paid, 200, periods=120)
    low, high = fit.tail_index_interval()
    assert low < 1.5 < high < 4
    assert fit.censored == np.sum(paid == 1000)


def test_limits_reporting_and_inflation_together_give_back_the_law():
    rng = np.random.default_rng(3)
    years = rng.integers(2000, 2020, 20_000)
    losses = LAW.rvs(len(years), rng=rng) / 1.05 ** (2019 - years)
    limits = rng.choice([40, 100, math.inf], len(years))
    seen = losses >= 12
    given = {"dates": years[seen], "periods_per_year": 1, "limits": limits[seen], "reporting_threshold": 12}
    paid = np.minimum(losses, limits)[seen]
    fit = nr.fit_claims(paid, 15, inflation=0.05, **given)
    assert fit.warnings == ()
    assert (fit.severity.shape, fit.severity.scale) == pytest.approx((0.5, 9.5), rel=0.1)
    assert fit.claims_per_period.expected == pytest.approx(1000 * LAW.sf(15), rel=0.05)
    index = {year: 1.05**year for year in range(2000, 2020)}
    assert nr.fit_claims(paid, 15, inflation=index, **given).severity.scale == pytest.approx(
        fit.severity.scale
    )


@pytest.mark.parametrize(
    ("amounts", "words"),
    [
        (10 + np.random.default_rng(1).gamma(3, 5, 400), "poor fit"),
        (20 + LAW.rvs(100, rng=1), "no claim is below"),
        (np.r_[np.minimum(LAW.rvs(300, rng=1), 30), LAW.rvs(300, rng=2)], "exactly 30"),
        (np.r_[LAW.rvs(50, rng=1), LAW.rvs(50, rng=1).sum()], "sum of the others"),
    ],
)
def test_a_misleading_history_is_doubted(amounts, words):
    with pytest.warns(nr.ReliabilityWarning) as caught:
        fit = nr.fit_claims(amounts, 10, periods=1)
    assert any(words in str(warning.message) for warning in caught)
    assert words in str(fit)


@pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning")
def test_p_values_of_sound_fits_are_even():
    capped = (np.minimum(LAW.rvs(80, rng=seed), 35) for seed in range(40))
    p_values = [nr.fit_claims(paid, 10, periods=1, limits=35).p_value for paid in capped]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_suggested_threshold_is_past_the_body():
    rng = np.random.default_rng(1)
    fit = nr.fit_claims(np.r_[rng.triangular(0, 8, 10, 1500), LAW.rvs(500, rng=rng)], periods=1)
    assert 9 < fit.threshold == fit.suggested_threshold < 25
    for draw in (fit.plot_stability, fit.plot_quantiles, fit.plot_mean_excess):
        assert draw().axes[0].lines


DAYS = np.datetime64("1968-01-01") + np.random.default_rng(1).integers(0, 9000, 120)
YEARS = DAYS.astype("datetime64[Y]").astype(int) + 1970


def fitted_with(dates, **options):
    fit = nr.fit_claims(LAW.rvs(len(dates), rng=1), 11, dates=dates, **options)
    return fit.claims_per_period, fit.attritional


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d",
        "%Y%m",
        "%Y-%m",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y 10:30 PM",
        "%d.%m.%y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%b %Y",
        "%Y-%m-%dT23:00:00+02:00",
    ],
)
def test_dates_are_read_however_they_are_written(form):
    assert fitted_with([day.strftime(form) for day in DAYS.tolist()]) == fitted_with(DAYS)


def test_years_are_years_in_any_type():
    as_years = DAYS.astype("datetime64[Y]")
    forms = YEARS.astype(str), YEARS.astype(object), YEARS * 1.0, [f"{y}.0" for y in YEARS], as_years
    for dates in (*forms, as_years.astype("datetime64[D]")):
        assert fitted_with(dates) == fitted_with(YEARS)
    assert fitted_with([int(day.strftime("%Y%m%d")) for day in DAYS.tolist()]) == fitted_with(DAYS)


def test_only_a_column_that_is_ambiguous_throughout_needs_its_order():
    days = [day.replace(day=1 + day.day % 12) for day in DAYS.tolist()]
    texts = [day.strftime("%d/%m/%Y") for day in days]
    with pytest.raises(nr.InputError, match="two ways"):
        fitted_with(texts)
    assert fitted_with(texts, date_order="dmy") == fitted_with(days)
    with pytest.raises(nr.InputError, match=r"dates\[121\]"):
        fitted_with([*texts, "31/01/1980", "01/31/1980"])


@pytest.mark.parametrize(
    ("date", "words"),
    [
        ("NA", "missing"),
        (None, "missing"),
        (41740, "count of days"),
        ("Jan 15", "a date"),
        (1980.5, "a date"),
        (1980, "mixes"),
    ],
)
def test_a_bad_date_is_named(date, words):
    with pytest.raises(nr.InputError, match=rf"dates\[120\].*{words}"):
        fitted_with([*DAYS.tolist(), date])


def test_missing_rows_are_counted_and_quiet_years_count():
    amounts = [*LAW.rvs(120, rng=1), math.nan, 50]
    fit = nr.fit_claims(amounts, 10, dates=[*YEARS, 1980, "NA"], skip_missing=True, start=1961, end=2000)
    assert fit.skipped == 2
    assert fit.claims_per_period.expected == pytest.approx(120 / 480)


def test_a_peril_holds_every_event():
    amounts = nr.Lomax(2, 20).rvs(120, rng=1)
    fit = nr.fit_claims(amounts, 10, periods=40)
    net = nr.Network()
    net.add_insurer("A", reserve=1)
    net.add_peril("storm", shares={"A": 0.1}, **fit.peril())
    peril = net.perils["storm"]
    assert peril.events_per_period == nr.Poisson(3)
    assert peril.severity.sf(4) == pytest.approx(np.mean(amounts > 4))
    assert 3 * peril.severity.sf(500) == pytest.approx(fit.claims_per_period.expected * fit.severity.sf(500))
