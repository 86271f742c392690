import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import netrisk as nr
from netrisk.models.distributions import Beta, Empirical
from netrisk.problems.credit.contributions import credit_contributions
from tests import recursions, reference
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


def sectors(count, turned=False):
    loadings = 0.8 * (stats.ortho_group.rvs(count, random_state=1) if turned else np.eye(count))
    return nr.CreditPortfolio([1] * 50 * count, np.repeat(loadings, 50, axis=0), default_probability=0.002)


@pytest.mark.parametrize(
    ("loans", "threshold", "truth"),
    [
        (
            nr.CreditPortfolio([1] * 100 + [200], [0], default_probability=[0.01] * 100 + [1e-8]),
            10,
            1.6256e-8,
        ),
        (sectors(10), 50, 1.1427e-5),
        (sectors(10, turned=True), 50, 1.1427e-5),
        (nr.CreditPortfolio([1] * 100, [0.5], default_probability=1e-10), 0, 9.9997e-9),
        (nr.CreditPortfolio([0.1] * 30, [0], default_probability=1e-4), 0.3, stats.binom.sf(3, 30, 1e-4)),
    ],
    ids=["a big name", "sectors", "turned sectors", "any loss", "an atom up to rounding"],
)
def test_every_route_is_found_and_the_error_bar_is_honest(loans, threshold, truth):
    runs = [nr.credit_tail(loans, threshold, samples=4096, rng=seed) for seed in range(6)]
    scores = np.array([(run.value - truth) / run.std_error for run in runs])
    assert abs(scores.mean()) < 4 / math.sqrt(6)
    assert 0.3 < scores.std() < 2
    assert max(run.rel_error for run in runs) < 0.07


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(2, 11))
def test_lumpy_portfolios_match_a_convolution(seed, digits):
    rng = np.random.default_rng(seed)
    groups = [
        (1, int(size), rng.uniform(-0.3, 0.6), rng.uniform(2.5, 5.5)) for size in rng.integers(5, 200, 6)
    ]
    groups.append((30, 2, 0.4, 2.3))
    counts, *columns = zip(*groups, strict=True)
    exposure, loadings, levels = (np.repeat(column, counts) for column in columns)
    tails = recursions.tails(recursions.one_factor_law(groups, step=0.1))
    threshold = np.argmax(tails < 10**-digits)
    loans = nr.CreditPortfolio(exposure / 7, loadings[:, None], default_level=levels)
    assert gap(nr.credit_tail(loans, threshold / 7, rel_error=0.03, rng=seed), tails[threshold]) < 4


def test_the_shortfall_when_the_value_at_risk_is_nothing():
    loans = nr.CreditPortfolio([1] * 50, [0.3], default_probability=1e-6)
    assert gap(nr.credit_expected_shortfall(loans, 0.999, rng=1), 0.05) < 4
    found = nr.credit_value_at_risk(loans, 0.999, rng=1)
    assert (found.value, found.exact) == (0, True)


def test_a_huge_safe_name_weighs_on_an_everyday_shortfall():
    loans = nr.CreditPortfolio([1] * 100 + [1e8], [0], default_probability=[0.02] * 100 + [1e-9])
    small = recursions.quantile_and_shortfall(stats.binom.pmf(np.arange(101), 100, 0.02), 0.95)[1]
    assert gap(nr.credit_expected_shortfall(loans, 0.95, rng=1), small + 0.1 / 0.05) < 4


@pytest.mark.parametrize(("method", "threshold"), [("crude", 8), ("auto", 0), ("auto", 40), ("auto", 90)])
def test_random_and_fixed_losses_given_default(method, threshold):
    chances, level = np.array([0.1, 0.3, 0.2, 0.1, 0.3]), stats.norm.isf(0.01)
    groups = [
        (25, chances, 0.4, level),
        (1, np.bincount(np.arange(5) * 9, chances), 0.4, level),
        (10, 2, 0.4, level),
    ]
    shares = [Empirical(np.arange(5) / 4, chances)] * 26 + [0.5] * 10
    loans = nr.CreditPortfolio(
        [4] * 25 + [36] + [4] * 10, [0.4], default_level=level, loss_given_default=shares
    )
    truth = recursions.tails(recursions.one_factor_law(groups))[threshold]
    assert gap(nr.credit_tail(loans, threshold, method=method, rel_error=0.02, rng=1), truth) < 4


@pytest.mark.parametrize("share", [Beta(2, 3), stats.beta(2, 3)], ids=["ours", "scipy"])
def test_one_name_needs_a_high_loss_given_default(share):
    loan = nr.CreditPortfolio([5], [0.3], default_probability=1e-7, loss_given_default=share)
    assert gap(nr.credit_tail(loan, 4.5, rel_error=0.02, rng=1), 1e-7 * stats.beta.sf(0.9, 2, 3)) < 4
    assert nr.credit_tail(loan, 5).exact


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (45, "at most 1"),
        (nr.Lomax(2), "never be above 1"),
        ([0.5, -1], r"default\[1\]"),
        ([1] * 3, "3 values"),
    ],
)
def test_bad_losses_given_default_are_named(share, words):
    with pytest.raises(nr.InputError, match=words):
        nr.CreditPortfolio([1, 2], [0.1], default_probability=0.1, loss_given_default=share)


@pytest.mark.parametrize(("method", "level"), [("crude", 0.99), ("auto", 0.9995), ("auto", 1 - 1e-6)])
def test_contributions_match_a_joint_law_and_add_up(method, level):
    groups = [(1, 12, 0.5, 3.0), (20, 1, 0.4, 2.2), (8, 3, 0.3, 2.6)]
    counts, *columns = zip(*groups, (1, 0, 0.1, 2), strict=True)
    exposure, loadings, levels = (np.repeat(column, counts) for column in columns)
    loans = nr.CreditPortfolio(exposure, loadings[:, None], default_level=levels)
    z, weights = recursions.scores()
    laws = [
        stats.binom.pmf(np.arange(n + 1), n, stats.norm.sf((d - a * z) / math.sqrt(1 - a * a))[:, None])
        for n, _, a, d in groups
    ]
    joint = np.einsum("z,zi,zj,zk->ijk", weights, *laws)
    parts = np.indices(joint.shape) * np.array([12, 1, 3])[:, None, None, None]
    total = parts.sum(axis=0)
    quantile = recursions.quantile_and_shortfall(np.bincount(total.ravel(), joint.ravel()), level)[0]
    fraction = (1 - level - joint[total > quantile].sum()) / joint[total == quantile].sum()
    worst = joint * ((total > quantile) + fraction * (total == quantile)) / (1 - level)

    options = {"method": method, "rel_error": 0.02, "rng": 1}
    found = credit_contributions(loans, level, **options)
    for obligor, part, count in zip((0, 1, 21), parts, counts, strict=False):
        assert gap(found[obligor]["contribution"], (worst * part).sum() / count) < 4
        assert found[obligor]["contribution"].rel_error < 0.1
    assert found[29]["contribution"].exact
    whole = nr.credit_expected_shortfall(loans, level, **options).value
    assert sum(row["contribution"].value for row in found) == pytest.approx(whole, rel=1e-9)


def test_a_common_loss_is_sampled_plainly():
    found = nr.credit_tail(MIXED, 2, rel_error=0.02, rng=1)
    assert found.method == "auto (plain sampling)"
    assert gap(found, loss_law()[3:].sum()) < 4


def test_pilots_keep_to_the_budget():
    with pytest.warns(nr.ReliabilityWarning) as caught:
        found = nr.credit_expected_shortfall(sectors(10), 1 - 1e-7, max_samples=4096, rng=1)
    assert any("spent after 4,096 samples" in str(warning.message) for warning in caught)
    assert found.samples < 4096


def test_a_second_opinion_searches_the_factors_another_way():
    found = nr.credit_tail(sectors(5), 75, second_opinion=True, rel_error=0.03, rng=1)
    law = recursions.sectors_law([(50, 1, 0.8, stats.norm.isf(0.002))] * 5, 0)
    assert found.second_opinion.method == "annealing"
    assert gap(found.second_opinion, recursions.tails(law)[75]) < 4


@pytest.mark.parametrize("count", [12, 60], ids=["big names", "small names too"])
@pytest.mark.parametrize(("losses", "chances"), [([1, 50], [1, 1e-4]), ([1, 2, 12, 30], [1, 1, 1e-6, 1e-6])])
def test_a_rare_loss_given_default_is_found(losses, chances, count):
    chances, top = np.divide(chances, sum(chances)), losses[-1]
    law = recursions.one_factor_law([(count, np.bincount(losses, chances), 0.3, 2.0)], step=0.25)
    quantile, shortfall = recursions.quantile_and_shortfall(law, 1 - 1e-9)
    share = Empirical(np.divide(losses, top), chances)
    loans = nr.CreditPortfolio([top] * count, [0.3], default_level=2.0, loss_given_default=share)
    options = {"rel_error": 0.05, "max_samples": 100_000, "rng": 1}
    assert gap(nr.credit_tail(loans, quantile, **options), recursions.tails(law)[quantile]) < 4
    assert gap(nr.credit_expected_shortfall(loans, 1 - 1e-9, **options), shortfall) < 4


@pytest.mark.parametrize("chance", [1e-5, 1e-7, 1.5e-8, 1e-9])
def test_the_losses_beyond_a_heavy_atom_are_sampled(chance):
    """One default is 10,000 times likelier than two, so a sample that stops at one never meets two."""
    law = recursions.one_factor_law([(1, size, 0, stats.norm.isf(1e-4)) for size in (1, 2, 3)])
    quantile, shortfall = recursions.quantile_and_shortfall(law, 1 - chance)
    loans = nr.CreditPortfolio([1, 2, 3], [0], default_probability=1e-4)
    assert nr.credit_value_at_risk(loans, 1 - chance, rng=1).value == quantile
    found = nr.credit_expected_shortfall(loans, 1 - chance, second_opinion=True, rng=1)
    assert gap(found, shortfall) < 4
    assert found.std_error < 0.1 * (shortfall - quantile)


def test_a_plain_shortfall_allows_for_a_default_that_it_never_met():
    loans = nr.CreditPortfolio([5, 5], [0], default_probability=[0.05, 1e-6])
    assert gap(nr.credit_expected_shortfall(loans, 0.99, method="crude", rng=1), 5 + 5 * 5e-8 / 0.01) < 4
