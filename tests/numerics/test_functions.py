import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from jaxcop._numerics import orthant, samplers, stable, student
from jaxcop._numerics.chisquare import ChiSquareSum, blum_kiefer_rosenblatt
from jaxcop._numerics.linalg import cholesky, eigenpairs, solve_linear
from jaxcop._runtime import budget
from tests.support import close

POINTS = [-30, -0.51, -0.49, -0.19, -1e-9, 1e-5, 0.19, 0.21, 0.7, 25]
STABLE = [
    (stable.log_exprel, lambda x: mpmath.log(mpmath.expm1(x) / x), [*POINTS, 900]),
    (stable.log1prel, lambda x: mpmath.log1p(x) / x, POINTS[1:]),
    (stable.log1mexp, lambda x: mpmath.log(-mpmath.expm1(-x)), POINTS[5:]),
    (
        stable.log_cexpexp,
        lambda x: mpmath.log(-mpmath.expm1(-mpmath.exp(x))),
        [-900, -1.1, -0.9, 2],
    ),
    (
        student._log_peak_ratio,
        lambda x: mpmath.log(mpmath.gamma((x + 1) / 2) / mpmath.gamma(x / 2) / (x / 2) ** 0.5),
        [0.5, 4.5, 500],
    ),
]


@pytest.mark.parametrize(("f", "exact", "points"), STABLE)
def test_stable_functions_and_their_derivatives_match_mpmath(bits, f, exact, points):
    chain = [f]
    for _ in range(3):
        chain.append(jax.grad(chain[-1]))
    found = jax.jit(jax.vmap(lambda x: [g(x) for g in chain]))(np.array(points, float))
    with mpmath.workdps(60):
        expected = [[float(mpmath.diff(exact, mpmath.mpf(x), k)) for x in points] for k in range(4)]
    tolerance = 1e-11 if bits == 64 else 2e-4
    close(found[:3], expected[:3], rtol=tolerance, atol=tolerance / 10)
    close(found[3], expected[3], rtol=10 * tolerance, atol=tolerance)


def test_an_accelerator_sums_the_same_t_surface():
    def hessian(platform):
        with budget.target(platform):
            return jax.jit(jax.hessian(student.root_deviance, (0, 1)))(0.1, 4.5)

    close(hessian("cuda"), hessian("cpu"), rtol=1e-5)


@pytest.mark.parametrize("df", [0.5, 1.0, 4.5, 60.0, 1e6])
def test_t_functions_match_scipy(bits, df):
    p = np.r_[10.0 ** -np.arange(1, 7), np.linspace(0.02, 0.98, 20)]
    x, tolerance = stats.t.ppf(p, df), 1e-9 if bits == 64 else 1e-4
    close(student.t_quantile(p, df), x, rtol=tolerance)
    close(student.t_cdf(x, df), p, rtol=tolerance)


def test_t_quantile_has_derivatives_in_df(x64):
    value, slope = jax.value_and_grad(student.t_quantile, 1)(0.9, 4.0)
    close(value, 1.533206274, atol=1e-9)
    close(slope, -0.0740892, atol=1e-7)
    close(jax.grad(student.t_quantile, (0, 1))(0.5, 4.0), [1 / stats.t.pdf(0, 4), 0], atol=1e-9)
    assert np.isfinite(jax.hessian(student.t_quantile, (0, 1))(0.5, 4.0)).all()


@pytest.mark.parametrize("df", [None, 2.5])
def test_bivariate_probability_matches_quadrature_of_the_conditional(bits, df):
    def exact(u, v, r):
        law, given_one = (stats.norm, stats.norm) if df is None else (stats.t(df), stats.t(df + 1))
        k = law.ppf(v)

        def term(x):
            scale = (1 - r * r) * (1 if df is None else (df + x * x) / (df + 1))
            return law.pdf(x) * given_one.cdf((k - r * x) / scale**0.5)

        return integrate.quad(term, -np.inf, law.ppf(u), epsabs=1e-12)[0]

    cases = np.array(
        [(u, v, r) for u, v in ((0.3, 0.3001), (0.02, 0.7), (0.6, 0.41)) for r in (-0.99, 0, 0.6)]
    )
    found = jax.jit(
        jax.vmap(lambda c: orthant.bivariate(*c, None if df is None else jnp.asarray(df)))
    )(cases)
    close(found, [exact(*c) for c in cases], atol=1e-8 if bits == 64 else 2e-5)


def lapack_cholesky(matrix):
    return jnp.linalg.cholesky(matrix), jnp.linalg.inv(jnp.linalg.cholesky(matrix))


@pytest.mark.parametrize(
    ("ours", "lapack"),
    [
        (cholesky, lapack_cholesky),
        (lambda m: solve_linear(m, m[:2].T), lambda m: jnp.linalg.solve(m, m[:2].T)),
    ],
    ids=["cholesky", "solve"],
)
def test_factorisations_and_two_derivatives_match_lapack(x64, ours, lapack):
    a, b = np.random.default_rng(0).normal(size=(2, 5, 5))

    def taylor(factorise):
        def f(t):
            return jnp.array(factorise(a @ a.T + np.eye(5) + t * b))

        each = jax.vmap(lambda t: (f(t), jax.jacfwd(f)(t), jax.hessian(f)(t)))
        return jax.jit(each)(np.array([0, 0.1]))

    close(taylor(ours), taylor(lapack), atol=1e-12)


@pytest.mark.parametrize("d", [2, 3])
def test_eigenpairs_match_numpy(x64, d):
    a = np.random.default_rng(0).normal(size=(20, d, d))
    matrices = np.r_[
        a + a.mT, [np.eye(d), np.zeros((d, d)), np.diag(np.arange(d)), np.ones((d, d))]
    ]
    values, vectors = map(np.asarray, jax.jit(jax.vmap(eigenpairs))(matrices))
    close(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    close(vectors * values[:, None] @ vectors.mT, matrices, atol=1e-12)
    close(vectors @ vectors.mT - np.eye(d), 0, atol=1e-12)


def test_an_indefinite_matrix_has_no_cholesky_factor():
    assert not np.isfinite(cholesky(np.array([[1.0, 2.0], [2.0, 1.0]]))[0]).all()


def test_generator_is_threefry():
    key = jax.random.key(7)
    assert (samplers.bits(key, (3, 5)) == jax.random.bits(key, (3, 5), jnp.uint32)).all()
    assert samplers.fold_in(key, 11) == jax.random.fold_in(key, 11)
    assert samplers.as_key(7) == key == samplers.as_key(jax.random.PRNGKey(7))
    assert jax.jit(samplers.as_key)(7) == key


def test_samplers_have_their_laws():
    key, ones = jax.random.key(0), jnp.ones(20_000)
    assert stats.kstest(samplers.normal(key, ones.shape), "norm").pvalue > 1e-3
    coarse = np.asarray(samplers.coarse_normal(key, (20_001,)))
    assert stats.kstest(coarse, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(coarse[:-1:2], coarse[1::2])[0, 1]) < 0.04  # these share a word
    close(samplers.coarse_normal(key, (7,)), coarse[:7])
    for a, b in ((1, 1), (2, 300), (500_000, 500_001)):
        assert (
            stats.kstest(samplers.beta(key, a * ones, b * ones), stats.beta(a, b).cdf).pvalue > 1e-3
        )


def test_chi_square_tail_keeps_relative_accuracy(bits):
    tolerance = 1e-7 if bits == 64 else 1e-3
    for degrees in (1.0, 7.0, 300.0):
        law, p = (
            ChiSquareSum(jnp.array([0.3]), jnp.array([degrees])),
            np.array([0.999, 0.6, 0.3, 1e-3, 1e-12]),
        )
        close([law.tail(0.3 * x) for x in stats.chi2.isf(p, degrees)], p, rtol=tolerance)
    law = ChiSquareSum(jnp.array([1.0, 0.25]), jnp.array([2.0, 2.0]))  # two exponentials
    for x in (0.5, 4.0, 50.0):
        close(law.tail(x), (4 * np.exp(-x / 2) - np.exp(-2 * x)) / 3, rtol=tolerance)


def test_blum_kiefer_rosenblatt_points(bits):
    tails = [blum_kiefer_rosenblatt().tail(x) for x in (0.046925, 0.058382, 0.086857)]
    close(tails, [0.1, 0.05, 0.01], atol=1e-5)
