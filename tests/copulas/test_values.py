"""Copulas against R, closed forms and high-precision arithmetic."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, reference


@pytest.mark.parametrize(
    "case", reference("copulas"), ids=lambda c: f"{c['family']}-{len(c['u'][0])}"
)
def test_values_match_r(x64, case):
    copula = getattr(jc, case["family"])(**case["args"])
    for name in case.keys() & {"cdf", "logpdf", "rosenblatt"}:
        integral = name == "cdf" and "corr" in case["args"] and copula.dim == 3
        close(getattr(copula, name)(case["u"]), case[name], atol=1e-5 if integral else 1e-8, rtol=0)
    for name in case.keys() & {"kendall_tau", "tail_dependence"}:
        close(getattr(copula, name)(), case[name], atol=1e-8, rtol=0)


HARD = {
    "Gumbel, strong": (lambda: jc.Gumbel(300).logpdf([0.98, 0.9801]), 7.71330189409),
    "Clayton, strong": (lambda: jc.Clayton(400).cdf([0.1, 0.1]), 0.0998268632597),
    "Frank, strong": (lambda: jc.Frank(200).cdf([0.4, 0.4]), 0.396534264097),
    "Clayton, weak": (lambda: jc.Clayton(1e-14).cdf([0.3, 0.6]), 0.18),
    "Frank, weak": (lambda: jc.Frank(1e-6).kendall_tau(), 1e-6 / 9),
    "Joe, 0/0": (lambda: jc.Joe(2).kendall_tau(), 2 - np.pi**2 / 6),
    "Frank, far root": (lambda: jc.Frank.from_tau(0.98).theta, 198.341309665),
    "edges": (lambda: jc.Gumbel(2).cdf([[1, 0.3], [0, 0.3]]), [0.3, 0]),
    "three columns": (lambda: jc.Gumbel(2, dim=3).logpdf([0.3, 0.5, 0.8]), -0.455793135416),
    "real df": (lambda: jc.StudentT(0.6, 4.5).cdf([0.5, 0.5]), 0.35241638235),
}


@pytest.mark.parametrize("name", HARD)
def test_values_that_naive_formulas_lose(bits, name):
    compute, expected = HARD[name]
    close(compute(), expected, rtol=1e-10 if bits == 64 else 1e-3)


def test_gradients_at_special_points(bits):
    def frank(theta):
        return jc.Frank(theta).logpdf([0.2, 0.9])

    close(jax.value_and_grad(frank)(0.0), [0, -0.24], atol=1e-6)
    assert np.isfinite(jax.grad(jax.grad(frank))(0.0))
    assert np.isfinite(jax.grad(lambda theta: jc.Gumbel(theta).logpdf([0.98, 0.9801]))(300.0))


@pytest.mark.parametrize("family", [jc.Gumbel, jc.Joe, jc.Frank, jc.Clayton])
def test_density_in_fifty_dimensions_matches_mpmath(family):
    theta, u = mpmath.mpf(3), np.random.default_rng(0).uniform(0.2, 0.8, 50)
    exp, log = mpmath.exp, mpmath.log
    psi, phi = {
        jc.Gumbel: (lambda t: exp(-(t ** (1 / theta))), lambda u: (-log(u)) ** theta),
        jc.Joe: (lambda t: 1 - (1 - exp(-t)) ** (1 / theta), lambda u: -log(1 - (1 - u) ** theta)),
        jc.Frank: (
            lambda t: -log(1 - (1 - exp(-theta)) * exp(-t)) / theta,
            lambda u: -log((1 - exp(-theta * u)) / (1 - exp(-theta))),
        ),
        jc.Clayton: (lambda t: (1 + t) ** (-1 / theta), lambda u: u**-theta - 1),
    }[family]
    with mpmath.workdps(60):
        points = [mpmath.mpf(v) for v in u]
        expected = log(mpmath.diff(psi, sum(map(phi, points)), 50)) + sum(
            log(-mpmath.diff(phi, v)) for v in points
        )
    for double, tolerance in ((False, 1e-3), (True, 1e-9)):
        with jax.enable_x64(double):
            close(family(3.0, dim=50).logpdf(u), float(expected), atol=tolerance)


@pytest.mark.parametrize(
    ("family", "theta", "tau"),
    [
        (jc.Joe, 15, None),
        (jc.Joe, 200, None),
        (jc.Clayton, -0.4, -0.25),
        (jc.Clayton, 198, 0.99),
        (jc.Frank, -4, -0.388148),
        (jc.Frank, 400, None),
        (jc.Gumbel, 100, 0.99),
        (jc.Gumbel, 1, 0),
    ],
)
def test_samplers_at_extreme_parameters(family, theta, tau):
    copula = family(theta)
    u = np.asarray(copula.sample(0, 20_000))
    assert u.min() > 0
    assert u.max() < 1
    assert stats.kstest(u[:, 1], "uniform").pvalue > 1e-4
    if tau is not None:
        close(copula.kendall_tau(), tau, atol=1e-6)
    close(
        stats.kendalltau(*u.T).statistic,
        copula.kendall_tau(),
        atol=0.02 * (1 - copula.kendall_tau() ** 2),
    )


def test_t_in_three_dimensions_matches_scipy(x64):
    corr, u = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]), np.array([0.3, 0.6, 0.8])
    copula = jc.StudentT(corr, 4.5)
    expected = stats.multivariate_t(shape=corr, df=4.5, seed=0).cdf(
        stats.t.ppf(u, 4.5), maxpts=10**6
    )
    close(copula.cdf(u), expected, atol=1e-5)
    close(copula.rosenblatt(copula.inverse_rosenblatt(u)), u, atol=1e-9)
    close(copula.tail_dependence().lower[0, 2], jc.StudentT(-0.2, 4.5).tail_dependence().upper)


def test_gaussian_in_five_dimensions_matches_an_orthant_formula():
    close(jc.structured(jc.Gaussian, "exchangeable")(0.5, dim=5).cdf([0.5] * 5), 1 / 6, atol=1e-4)
