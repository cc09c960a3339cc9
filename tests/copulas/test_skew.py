"""The skew t copula, and its margins."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import jaxcop as jc
from jaxcop._numerics import skew_student
from jaxcop._numerics.arrays import real
from tests.support import close, ecdf, reference

CORR = np.array([[1, 0.6, 0.2], [0.6, 1, 0.3], [0.2, 0.3, 1]])


def test_densities_match_quadrature(x64):
    for case in reference("wide")["skew_t"]:
        copula = jc.SkewT(case["corr"], case["df"], case["delta"])
        close(copula.logpdf(case["u"]), case["logpdf"], atol=1e-9)


def nearer_tail(w, delta, df):
    """Twice a bivariate t probability, as an integral of the margin's density."""
    x, slant = np.sqrt(df * np.expm1(w * w / df)), np.sign(w) * delta / np.sqrt(1 - delta**2)

    def term(s):
        y = x * np.exp(s)
        skewing = stats.t.cdf(slant * y * np.sqrt((df + 1) / (df + y * y)), df + 1)
        return 2 * y * stats.t.pdf(y, df) * skewing

    return integrate.fixed_quad(lambda t: term(t**4) * 4 * t**3, 0, 3, n=600)[0]


def test_quantiles_match_the_integral_of_the_density(bits):
    grid = itertools.product([1e-9, 1e-3, 0.2, 0.49, 0.8, 0.999], [-0.999, -0.5, 0, 0.3, 0.99])
    p, delta = np.array(list(grid), np.float32).astype(float).T
    for df in (0.5, 4.0, 500.0):
        w = np.asarray(skew_student.quantile(real(p), real(delta), real(df)), float)
        found = [nearer_tail(*at, df) for at in zip(w, delta, strict=True)]
        close(found, np.where(w > 0, 1 - p, p), rtol=2e-4 if bits == 32 else 1e-7)


def test_no_skewness_is_the_t_copula(x64):
    u = np.random.default_rng(0).uniform(size=(4, 3))
    skewed, plain = jc.SkewT(CORR, 7.0, np.zeros(3)), jc.StudentT(CORR, 7.0)
    close(skewed.logpdf(u), plain.logpdf(u), atol=1e-8)
    skewed, plain = skewed.marginal([2, 0]), plain.marginal([2, 0])
    close(skewed.tail_dependence(), plain.tail_dependence(), atol=1e-8)


def test_draws_in_three_columns_follow_the_cdf_and_the_conditionals():
    copula = jc.SkewT(CORR, 7.0, [0.5, 0.3, -0.4])
    draws = np.asarray(copula.sample(0, 4000))
    close(ecdf(draws, draws[:8]), copula.cdf(draws[:8]), atol=0.03)  # about four standard errors
    w = np.asarray(copula.rosenblatt(draws))
    close(ecdf(w, w[:40]), w[:40].prod(1), atol=0.03)


def test_tail_coefficients_are_the_limits_of_the_corners(x64):
    copula, q = jc.SkewT(0.5, 2.0, [-0.7, -0.4]), 1e-5
    lower, upper = copula.tail_dependence()
    close([lower, upper], [copula.cdf([q, q]) / q, copula.survival([1 - q] * 2) / q], atol=1e-4)
    assert lower > 1.5 * upper


@pytest.mark.optimised
def test_a_fit_finds_the_skewness_and_says_where_it_cannot():
    copula = jc.SkewT(0.6, 3.0, [-0.7, -0.6])
    result = jc.fit(jc.SkewT, copula.sample(0, 3000))
    assert (result.names, result.status) == (("corr", "df", "delta[0]", "delta[1]"), "ok")
    assert (abs(result.params - copula._params()) < 3 * result.standard_error).all()
    with pytest.warns(RuntimeWarning, match="weakly identified"):
        result = jc.fit(jc.SkewT, jc.SkewT(0.6, 30.0, [-0.5, -0.5]).sample(0, 3000))
    low, high = np.asarray(result.confidence_interval())
    assert (low[[0, 2, 3]] == -1).all() and (high[[0, 2, 3]] == 1).all() and low[1] > 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((0.5, 4, [0.5]), "each of the 2 columns"),
        ((0.5, 4, 0.5), "each of the 2 columns"),
        ((0.5, 4, [1.0, 0]), "delta must lie in"),
        ((0.5, 4, [0.6, -0.6]), "must be below 1; it is 1.44"),
        ((0.5, 0.1, [0, 0]), "df must lie in"),
        ((1.5, 4, [0, 0]), "corr must lie in"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        jc.SkewT(*arguments)
