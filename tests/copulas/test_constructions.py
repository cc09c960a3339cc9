"""Mixtures and factor models, against their components and their full matrices."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, ecdf, table

LOADINGS = np.array([[0.7, 0.3], [0.5, -0.6], [0.8, 0.1], [-0.4, 0.5], [0.6, 0.6], [0.3, -0.7]])


def factor(family=jc.Gaussian, k=2):
    return jc.structured(family, "factor", factors=k)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: jc.mixture([jc.Gumbel]), TypeError, "two or more"),
        (lambda: jc.mixture([jc.Gumbel, "Joe"]), TypeError, "must be a family"),
        (lambda: jc.mixture([jc.Gumbel, jc.Joe], [0.5, 0.6]), ValueError, "sum 1"),
        (lambda: jc.mixture([jc.Gumbel(2), jc.Joe(2)], [1.5, -0.5]), ValueError, "negative"),
        (lambda: jc.mixture([jc.Gumbel(2), jc.Joe(2, 3)]), ValueError, "one dimension"),
        (lambda: jc.mixture([jc.Gumbel, jc.Joe])(0.5, 2), TypeError, "weight_0, theta_0, theta_1"),
        (lambda: jc.mixture([jc.Gumbel, jc.Joe])(0.5, 2, 0), ValueError, "theta must lie"),
        (lambda: jc.mixture([jc.Joe(2), jc.Comonotonic()]).pdf([0.5, 0.5]), ValueError, "cvm"),
        (lambda: jc.fit(jc.mixture([jc.Joe, jc.Joe(2)]), table(9, 3)), ValueError, "dimension"),
        (lambda: jc.structured(jc.Gaussian, "ar1", factors=2), ValueError, "'factor'"),
        (lambda: factor(k=0), ValueError, "factors"),
        (lambda: factor()(LOADINGS[:, 0]), ValueError, r"\(d, 2\)"),
        (lambda: factor()(1.2 * LOADINGS), ValueError, "row 4"),
        (lambda: factor(jc.StudentT)(LOADINGS), TypeError, "loadings, df"),
        (lambda: jc.fit(factor(), table(20, 4)), ValueError, "needs 5"),
    ],
)
def test_mistakes_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_copulas_survive_pickle():
    family = jc.mixture([jc.Clayton, jc.Independence, jc.Gumbel(3.0)])
    for copula in (family(0.2, 0.25, 2.0), factor(jc.StudentT)(LOADINGS, 4)):
        assert repr(pickle.loads(pickle.dumps(copula))) == repr(copula)
    close(family(0.2, 0.25, 2.0).weights, [0.2, 0.2, 0.6], rtol=1e-6)


def test_a_mixture_in_three_columns_matches_its_components(x64):
    parts, weights = [jc.Clayton(2.0, 3), jc.Gumbel(1.5, 3)], np.array([0.3, 0.7])
    copula, u = jc.mixture(parts, weights), table(6, 3) % 1
    close(copula.pdf(u), weights @ np.array([c.pdf(u) for c in parts]))
    odds = weights[:, None] * np.array([type(c)(c.theta).pdf(u[:, :2]) for c in parts])
    last = np.array([c.rosenblatt(u)[:, 2] for c in parts])
    close(copula.rosenblatt(u)[:, 2], (odds * last).sum(0) / odds.sum(0))
    close(copula.inverse_rosenblatt(copula.rosenblatt(u)), u, atol=1e-9)
    close(ecdf(np.asarray(copula.sample(0, 20_000)), u), copula.cdf(u), atol=0.012)


def test_samples_have_a_slope_in_the_weights():
    def moment(w):  # E U₁U₂ = (ρ + 3)/12, and ρ is linear in the weights
        parts = [jc.Clayton(1.0, 3), jc.Independence(3)]
        return jc.mixture(parts, jnp.stack([w, 1 - w])).sample(0, 20_000)[:, :2].prod(1).mean()

    close(jax.jit(jax.jacfwd(moment))(0.4), (4 * np.pi**2 - 39) / 12, rtol=0.05)


def test_measures_of_a_mixture_match_the_frechet_family(x64):
    copula = jc.mixture(
        [jc.Comonotonic(), jc.Independence(), jc.Countermonotonic()], [0.5, 0.4, 0.1]
    )
    close(copula.kendall_tau(), 0.4 * 2.6 / 3, atol=1e-3)
    close(copula.spearman_rho(), 0.4)
    close(copula.tail_dependence(), [0.5, 0.5])
    close(np.mean(np.subtract(*np.asarray(copula.sample(0, 10_000)).T) == 0), 0.5, atol=0.02)
    # ∫ C₁ dC₂ for two Gaussians is that of the mean correlation.
    taus = 2 / np.pi * np.arcsin([0.95, 0.225, -0.5])
    normal = jc.mixture([jc.Gaussian(0.95), jc.Gaussian(-0.5)], [0.3, 0.7])
    close(normal.kendall_tau(), taus @ [0.09, 0.42, 0.49], atol=1e-7)


@pytest.mark.parametrize(("family", "rest"), [(jc.Gaussian, ()), (jc.StudentT, (4.5,))])
def test_a_factor_model_matches_its_full_matrix(x64, family, rest):
    copula, u = factor(family)(LOADINGS, *rest), table(5, 6) % 1
    corr = LOADINGS @ LOADINGS.T + np.diag(1 - (LOADINGS**2).sum(1))
    close(copula.logpdf(u), family(corr, *rest).logpdf(u))
    close(copula.kendall_tau(), 2 / np.pi * np.arcsin(corr), atol=1e-7)
    close(stats.kendalltau(*np.asarray(copula.sample(0, 5000)).T[3:5]).statistic, 0.038, atol=0.04)
    turned = jax.jit(lambda c: c._with_params(c._params()))(copula)
    close(turned.corr, corr, atol=1e-14)
    assert turned.loadings[0, 1] == 0 < np.diag(turned.loadings).min()


def test_the_density_of_a_factor_model_makes_no_square_matrix():
    d = 2000
    graph = jax.make_jaxpr(lambda a, u: factor(k=3)(a).logpdf(u))(
        np.zeros((d, 3)), np.zeros((7, d))
    )
    assert f"{d},{d}" not in str(graph)
