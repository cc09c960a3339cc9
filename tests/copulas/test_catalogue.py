"""The two-parameter Archimedean and the extreme-value families, against outside values."""

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxcop as jc
from tests.support import UserLogistic, close, ecdf, reference

U = np.array(
    [[0.2, 0.7], [0.6, 0.55], [0.9, 0.1], [0.01, 0.02], [0.99, 0.97], [0.4, 0.4], [0.5, 0.9]]
)
T = np.array([0, 0.1, 0.5, 0.8, 1])


@pytest.mark.parametrize("case", reference("pyvinecopulib"), ids=lambda c: c["family"])
def test_values_match_pyvinecopulib(x64, case):
    copula, u = getattr(jc, case["family"])(*case["args"]), case["u"]
    close(copula.cdf(u), case["cdf"], atol=1e-10, rtol=0)
    close(copula.logpdf(u), case["logpdf"], atol=1e-10, rtol=0)
    close(copula.rosenblatt(u)[:, 1], case["conditional"], atol=1e-10, rtol=0)
    close(copula.kendall_tau(), case["kendall_tau"], atol=1e-10, rtol=0)


def bb6(u, v, theta, delta):
    x, y = (-mpmath.log(1 - (1 - w) ** theta) for w in (u, v))
    return 1 - (1 - mpmath.exp(-((x**delta + y**delta) ** (1 / delta)))) ** (1 / theta)


def bb7(u, v, theta, delta):
    x, y = ((1 - (1 - w) ** theta) ** -delta for w in (u, v))
    return 1 - (1 - (x + y - 1) ** (-1 / delta)) ** (1 / theta)


def bb8(u, v, theta, delta):
    x, y, eta = (1 - (1 - delta * w) ** theta for w in (u, v, 1))
    return (1 - (1 - x * y / eta) ** (1 / theta)) / delta


def tawn(u, v, theta, a, b):
    norm = ((-a * mpmath.log(u)) ** theta + (-b * mpmath.log(v)) ** theta) ** (1 / theta)
    return u ** (1 - a) * v ** (1 - b) * mpmath.exp(-norm)


@pytest.mark.parametrize(
    ("family", "formula", "values"),
    [
        (jc.BB6, bb6, (20, 5)),
        (jc.BB7, bb7, (60, 80)),
        (jc.BB7, bb7, (1 + 1e-9, 1e-9)),
        (jc.BB8, bb8, (150, 0.99)),
        (jc.BB8, bb8, (900, 1e-3)),
        (jc.Tawn, tawn, (80, 1, 0.3)),
    ],
)
def test_extreme_parameters_match_mpmath(bits, family, formula, values):
    def cdf(u, v):
        return formula(u, v, *map(mpmath.mpf, values))

    with mpmath.workdps(400):
        points = [tuple(map(mpmath.mpf, point)) for point in U]
        below = [float(cdf(*point)) for point in points]
        density = [float(mpmath.log(mpmath.diff(cdf, point, (1, 1)))) for point in points]
    tolerance = 1e-9 if bits == 64 else 1e-3
    close(family(*values).cdf(U), below, rtol=tolerance)
    close(family(*values).logpdf(U), density, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("corr", "df"), [(0.7, 3.5), (-0.4, 0.5), (0.99, 60)])
def test_student_ev_matches_its_formula_in_scipy(x64, corr, df):
    law, scale = stats.t(df + 1), np.sqrt((df + 1) / (1 - corr**2))

    def parts(x, y):
        a, b = (scale * (r ** (1 / df) - corr) for r in (x / y, y / x))
        cross = law.pdf(a) * scale * (x / y) ** (1 / df) / (df * y)
        return x * law.cdf(a) + y * law.cdf(b), law.cdf(a) * law.cdf(b), cross

    def tau(t):  # t(1 − t)·A″/A
        ell, _, cross = parts(1 - t, t)
        return cross / ell

    copula, (x, y) = jc.StudentEV(corr, df), -np.log(U.T)
    ell, slopes, cross = parts(x, y)
    close(copula.cdf(U), np.exp(-ell), atol=1e-9)
    close(copula.logpdf(U), x + y - ell + np.log(slopes + cross), atol=1e-8)
    close(copula.kendall_tau(), 2 * integrate.quad(tau, 0, 0.5, epsabs=1e-11)[0], atol=1e-8)
    close(copula.tail_dependence().upper, 2 * law.cdf(-scale * (1 - corr)), atol=1e-9)


@pytest.mark.parametrize(
    ("family", "values"),
    [(jc.BB6, (1.5, 1.4)), (jc.BB7, (2, 1.5)), (jc.BB8, (3, 0.8)), (jc.BB8, (3, 1))],
)
def test_tail_coefficients_are_the_limits(x64, family, values):
    copula, q = family(*values), 1e-7
    below, above = np.asarray(copula.cdf([[q, q], [1 - q, 1 - q]]))
    close(copula.tail_dependence(), [below / q, (above - 1 + 2 * q) / q], atol=1e-3)


@given(*[st.sampled_from([0, 1]) | st.floats(0.01, 0.99)] * 2)
def test_marshall_olkin_samples_have_its_law(a, b):
    copula, (u, v) = jc.MarshallOlkin(a, b), U.T
    draws, cdf = (
        np.asarray(copula.sample(0, 20_000)),
        np.minimum(u ** (1 - a) * v, u * v ** (1 - b)),
    )
    close(copula.cdf(U), cdf, rtol=1e-5)
    close(ecdf(draws, U), cdf, atol=0.015)
    assert stats.kstest(draws[:, 1], "uniform").pvalue > 1e-4
    close(stats.kendalltau(*draws.T).statistic, copula.kendall_tau(), atol=0.02)
    close(stats.spearmanr(*draws.T).statistic, copula.spearman_rho(), atol=0.03)
    assert copula.tail_dependence().upper == np.float32(min(a, b))


def test_marshall_olkin_is_the_limit_of_tawn(x64):
    limit, near = jc.MarshallOlkin(0.4, 0.7), jc.Tawn(1e9, 0.4, 0.7)
    close(limit.rosenblatt(U), near.rosenblatt(U), atol=1e-8)
    close(limit.kendall_tau(), near.kendall_tau(), atol=1e-8)
    close(limit.spearman_rho(), near.spearman_rho(), atol=1e-8)


@pytest.mark.parametrize(
    "wrap", [lambda c: c, lambda c: jc.rotate(c, 90), lambda c: jc.khoudraji(c, [0.5, 1])]
)
def test_a_singular_part_leaves_no_density(wrap):
    with pytest.raises(ValueError, match="method='cvm'"):
        wrap(jc.MarshallOlkin(0.4, 0.7)).logpdf(U)


def test_pickands_functions_match_their_formulas(x64):
    def logistic(a, b):
        return (1 - a) * (1 - T) + (1 - b) * T + ((a * (1 - T)) ** 3 + (b * T) ** 3) ** (1 / 3)

    for copula, expected in (
        (jc.Gumbel(3), logistic(1, 1)),
        (UserLogistic(3), logistic(1, 1)),
        (jc.Tawn(3, 0.4, 0.9), logistic(0.4, 0.9)),
        (jc.khoudraji(jc.Gumbel(3), [0.4, 0.9]), logistic(0.4, 0.9)),
        (jc.MarshallOlkin(0.4, 0.9), 1 - np.minimum(0.4 * (1 - T), 0.9 * T)),
        (jc.Galambos(1), 1 - T * (1 - T)),
        (jc.Independence(), 1),
    ):
        close(copula.pickands(T), expected, atol=1e-12)
    close(jax.grad(jc.Galambos(1).pickands)(0.2), -0.6)
    assert np.isnan(jax.jit(jc.Gumbel(3).pickands)(1.5))


def test_pickands_is_refused_where_there_is_none():
    for copula in (jc.Clayton(2), jc.Gumbel(2, dim=3), jc.khoudraji(jc.Joe(2), [0.5, 1])):
        with pytest.raises(TypeError, match="extreme-value"):
            copula.pickands(0.5)
    with pytest.raises(ValueError, match=r"t must lie in \[0, 1\]"):
        jc.Gumbel(2).pickands([0.5, 1.5])
