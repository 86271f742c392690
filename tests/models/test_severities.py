"""Laws made from data, from other laws and from scipy, and the compiled functions behind them."""

import json
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import netrisk as nr
from netrisk.compiled._jit import kernel
from netrisk.compiled._special import beta_at_score
from netrisk.models._laws import fill_values
from netrisk.models.counts import as_count
from netrisk.models.distributions import Beta, Empirical, Gamma, Limited, Mixture
from netrisk.models.lattice import limited_means
from netrisk.models.law_tables import as_plain, distribution_from
from netrisk.models.scipy_laws import as_distribution

LOGNORMAL = stats.lognorm(1.5)


class Capped(stats.rv_continuous):
    def _cdf(self, x):
        return np.where(x >= 20, 1, LOGNORMAL.cdf(x))


class Lumpy(stats.rv_continuous):
    def _cdf(self, x):
        return 0.3 + 0.2 * (x > 5) + 0.5 * (1 - (1 + x) ** -2.0)


def plain_sf(law, x):
    """P(X > x), straight from the definitions."""
    if isinstance(law, float):
        return 1.0 * (x < law)
    if isinstance(law, Mixture):
        return sum(w * plain_sf(part, x) for w, part in zip(law.weights, law.components, strict=True))
    if isinstance(law, Limited):
        return np.where(x < 0, 1, np.where(x < law.limit, plain_sf(law.law, x + law.deductible), 0))
    if isinstance(law, Empirical):
        if law.tail is None:
            return np.mean(np.array(law.values) > x[:, None], axis=1)
        beyond = plain_sf(law.tail, np.maximum(x, law.threshold)) / law.tail.sf(law.threshold)
        return plain_sf(Empirical(law.values), np.minimum(x, law.threshold)) * beyond
    return law.sf(x)


HALVES = st.integers(0, 40).map(lambda k: k / 2)
LAWS = st.recursive(
    st.sampled_from([nr.Lomax(2.5, 4), nr.Pareto(3, 6), nr.Lognormal(1, 1), Gamma(0.5, 3), Beta(2, 3, 12)])
    | st.builds(Empirical, st.lists(HALVES, min_size=1, max_size=6))
    | st.just(Empirical([1, 2, 2, 9], tail=nr.Lomax(2, 3), threshold=5)),
    lambda inner: (
        st.builds(Limited, inner, HALVES, st.sampled_from([2.5, 10, math.inf]))
        | st.builds(Mixture, st.tuples(inner, inner | HALVES), st.sampled_from([(0.5, 0.5), (0.999, 0.001)]))
    ),
    max_leaves=4,
)


@settings(max_examples=60)
@given(LAWS)
def test_any_nesting_follows_its_definition_and_is_saved(law):
    x = np.r_[np.arange(-1, 45, 0.25), 1e3]
    assert law.sf(x) == pytest.approx(plain_sf(law, x), rel=1e-6, abs=1e-300)
    values, chances = law.atoms()
    assert np.exp(-law.hazard_below(values)) - law.sf(values) == pytest.approx(chances, abs=1e-12)
    assert law.has_atoms == bool(len(values))
    hazards = np.geomspace(1e-3, 12, 200)
    drawn = law.from_hazard(hazards)
    assert (np.diff(drawn) >= 0).all()
    assert (law.hazard_below(drawn) < hazards + 1e-6).all()
    assert (law.hazard(drawn) > hazards - 1e-6).all()
    middles = np.arange(0.0005, 30, 0.001)
    area = plain_sf(law, middles).sum() * 0.001
    assert limited_means(law, np.array([30.0]))[0] == pytest.approx(area, rel=1e-4, abs=1e-9)
    assert Limited(law, limit=30).mean() == pytest.approx(area, rel=1e-4, abs=1e-9)
    assert distribution_from(json.loads(json.dumps(as_plain(law)))) == law


@pytest.mark.parametrize("chance", [0.9, 1e-3, 1e-30, 1e-290])
def test_tabulated_tails_are_accurate(chance):
    tails = {
        Gamma(0.3, 2): lambda x: mp.gammainc(0.3, x / 2, regularized=True),
        Gamma(400, 1, 5): lambda x: mp.gammainc(400, x - 5, regularized=True),
        Beta(0.5, 300, 10): lambda x: mp.betainc(300, 0.5, 0, 1 - x / 10, regularized=True),
        Mixture([nr.Exponential(), nr.Lomax(3)], [1 - 1e-9, 1e-9]): lambda x: (
            mp.exp(-x) + 1e-9 / (1 + x) ** 3
        ),
    }
    for law, tail in tails.items():
        assert float(tail(mp.mpf(law.isf(chance)))) == pytest.approx(chance, rel=2e-6, abs=0)


def test_means_and_densities():
    assert Limited(nr.Lomax(1.05), 2).mean() == pytest.approx(3**-0.05 / 0.05)
    assert Limited(nr.Lomax(0.9), 2).mean() == math.inf
    assert Empirical([1, 2, 50], [2, 1, 1], nr.Pareto(3, 10)).mean() == pytest.approx(1 + 15 / 4)
    assert Mixture([0, Gamma(2), 3]).pdf([1, 4]) == pytest.approx(stats.gamma(2).pdf([1, 4]) / 3, rel=1e-5)


def test_a_subclass_gives_up_its_atoms():
    capped, lumpy = as_distribution("law", Capped(a=0)()), as_distribution("law", Lumpy(a=0)())
    assert np.ravel(capped.atoms()) == pytest.approx([20, LOGNORMAL.sf(20)])
    assert capped.mean() == pytest.approx(integrate.quad(LOGNORMAL.sf, 0, 20)[0])
    assert capped.support() == (0, 20)
    assert lumpy.atoms()[0].tolist() == [0, 5]
    assert (lumpy.tail_index, lumpy.mean()) == pytest.approx((2, 1.5), rel=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.poisson(3, loc=0.5),
        lambda: stats.zipf(2.5),
        lambda: stats.dlaplace(0.8),
        lambda: stats.rv_discrete(values=([1, 5], [0.4, 0.6])),
        lambda: stats.jf_skew_t(8, 4),
        lambda: stats.rv_histogram(([1, 3, 0, 2], [0, 1, 2, 3, 4])),
        lambda: stats.Normal(mu=1, sigma=2),
        lambda: abs(stats.Normal(mu=1, sigma=2)),
        lambda: 3 * stats.make_distribution(stats.lomax)(c=2.5),
        lambda: stats.make_distribution(stats.gamma)(a=2),
        lambda: stats.Mixture([stats.Normal(), stats.Uniform(a=2, b=6)], weights=[0.3, 0.7]),
    ],
)
def test_scipys_laws_are_accepted_and_saved(make):
    theirs, x = make(), np.array([-1, 0, 0.5, 1, 2.2, 3.5, 5, 11])
    law = distribution_from(json.loads(json.dumps(as_plain(as_distribution("law", theirs)))))
    expected = theirs.ccdf(x) if hasattr(theirs, "ccdf") else theirs.sf(x)
    assert law.sf(x) == pytest.approx(expected, rel=1e-6, abs=1e-15)
    assert law.mean() == pytest.approx(theirs.mean(), rel=1e-5, abs=1e-9)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="scipy 1.15 has no Binomial")
def test_scipys_newer_binomial_is_a_count():
    assert as_count("count", stats.Binomial(n=5, p=0.3)) == nr.Binomial(5, 0.3)


@pytest.mark.parametrize(
    ("frozen", "index"),
    [
        (stats.invweibull(1.5), 1.5),
        (stats.levy(), 0.5),
        (stats.halfcauchy(), 1),
        (stats.ncf(5, 6, 1), 3),
        (stats.zipf(2.5), 1.5),
        (stats.powerlognorm(0.1, 3), math.inf),
    ],
)
def test_tail_indices(frozen, index):
    law = as_distribution("law", frozen)
    assert law.tail_index == index
    if math.isfinite(index):
        assert np.diff(law.hazard([1e30, 1e31]))[0] / math.log(10) == pytest.approx(index, rel=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_every_family_of_scipy_has_the_tail_index_of_its_density():
    examples = pytest.importorskip("scipy.stats._distr_params").distcont
    flipped = [("genextreme", (0.3,)), ("kappa4", (0.2, -0.3)), ("tukeylambda", (-0.5,)), ("nct", (3, 1))]
    for name, shapes in [*examples, *flipped]:
        frozen = getattr(stats, name)(*shapes)
        index = as_distribution("law", frozen).tail_index
        if math.isfinite(frozen.support()[1]) or name == "vonmises":
            assert index == math.inf
        elif name not in ("studentized_range", "levy_stable", "nct") or shapes == (
            3,
            1,
        ):  # No density far out.
            near, far = (-np.diff(frozen.logpdf([x, math.e * x]))[0] - 1 for x in (1e4, 1e6))
            assert index == pytest.approx(far if abs(far / near - 1) < 0.02 else math.inf, rel=0.01), name


@kernel
def _fill(laws, hazards, out, stop):
    fill_values(laws, 0, hazards, out, 0, stop)


@kernel
def _beta_quantiles(a, b, z, out):
    for k in range(out.size):
        out[k] = beta_at_score(a[k], b[k], z[k])


@pytest.mark.parametrize("law", [nr.Lognormal(1, 1.5, 2), Gamma(0.7, 3), Beta(2, 5), Limited(Gamma(2), 1, 3)])
def test_draws_in_blocks_equal_single_ones(law):
    hazards = np.random.default_rng(1).standard_exponential(160)
    hazards[[3, 40, 41, 90]] = 1e-12, 13.0, 600.0, 2e-6
    out = hazards.copy()
    _fill(law._compiled, out, out, 150)
    assert out[:150] == pytest.approx(law.from_hazard(hazards[:150]), rel=1e-7)


def test_the_beta_quantile_is_right_in_both_tails():
    rng, out = np.random.default_rng(1), np.empty(4000)
    a, b = np.exp(rng.uniform(math.log(1e-2), math.log(1e4), (2, len(out))))
    z = rng.standard_normal(len(out)) * rng.choice([1, 6], len(out))
    _beta_quantiles(a, b, z, out)
    for sign in (-1, 1):  # The true quantile lies between two points just beside the answer.
        x = np.clip(out * (1 + sign * 1e-8) + sign * 1e-300, 0, 1)
        passed = np.where(
            z < 0, special.betainc(a, b, x) - special.ndtr(z), special.ndtr(-z) - special.betaincc(a, b, x)
        )
        assert (sign * passed >= 0).all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Empirical([]), "number of empirical values"),
        (lambda: Empirical([1, math.nan]), r"values\[1\]"),
        (lambda: Empirical([1, "2"]), "must be a number"),
        (lambda: Empirical([1, 2], [1]), "1 empirical weights for 2"),
        (lambda: Empirical([1, 2], [0, 0]), "sum of the empirical weights"),
        (lambda: Empirical([1, 2], tail=nr.Pareto(2, 5)), "no empirical value is above 5"),
        (lambda: Empirical([1, 9], tail=Beta(1, 1), threshold=2), "nothing above"),
        (lambda: Mixture([Gamma(1), Gamma(2)], [0.9, 0.2]), "total 1, not 1.1"),
        (lambda: Mixture([Gamma(1), "x"]), "component 2"),
        (lambda: Limited(Gamma(1), limit=0), "limit must be above 0"),
        (lambda: Gamma(1e9), "gamma shape"),
        (lambda: as_distribution("severity", stats.poisson(-1)), "valid"),
        (lambda: as_distribution("severity", stats.Normal(mu=[1, 2], sigma=1)), "single numbers"),
        (lambda: as_distribution("severity", stats.randint(0, 10**9), signed=False), "spread over"),
        (lambda: as_distribution("severity", Empirical([-1, 1]), signed=False), "never be negative"),
    ],
)
def test_bad_laws_are_named(make, words):
    with pytest.raises(nr.InputError, match=words):
        make()
