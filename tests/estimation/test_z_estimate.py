import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from tests.support import close, load, pseudo, table


def phi(u, theta):
    return jnp.array([u[0] * u[1] - theta[0], u[0] ** 2 * u[1] - theta[0] * theta[1]])


@pytest.mark.parametrize("tied", [False, True])
def test_covariance_matches_the_theorem(x64, tied):
    x = table(60, tied=tied)
    u, v = pseudo(x).T
    a = np.mean(u * v)
    b = np.mean(u * u * v) / a
    terms = np.array([u * v, u * u * v])
    for column, slopes in ((u, [v, 2 * u * v]), (v, [u, u * u])):
        terms += (
            np.array(slopes) @ ((column[:, None] > column) + (column[:, None] == column) / 2) / 60
        )
    inverse = np.linalg.inv([[-1, 0], [-b, -a]])  # not symmetric
    fit = jc.z_estimate(phi, x, [0.2, 0.5])
    close(fit.params, [a, b], rtol=1e-10)
    close(fit.covariance, inverse @ np.cov(terms, ddof=0) @ inverse.T / 60, rtol=1e-9)


def test_the_score_gives_what_fit_gives():
    def score(u, theta):
        return jax.grad(lambda theta: jc.Gumbel(theta).logpdf(u))(theta)

    x = load("gumbel2")
    mine, theirs = jc.z_estimate(score, x, 1.5), jc.fit(jc.Gumbel, x)
    close([mine.params, mine.standard_error], [theirs.params, theirs.standard_error], rtol=1e-4)


def test_an_unidentified_sum_gets_no_standard_errors(bits):
    def only_the_sum(u, theta):
        return jnp.array([1, 3 * u[0]]) * (u[0] * u[1] - theta[0] - theta[1])

    with pytest.warns(RuntimeWarning, match="not identified"):
        fit = jc.z_estimate(only_the_sum, table(60), [0.1, 0.0])
    assert np.isnan(fit.standard_error).all()


def test_an_equation_without_a_root_does_not_converge():
    with pytest.warns(RuntimeWarning, match="not converged"):
        assert not jc.z_estimate(lambda u, theta: theta**2 + u[0], table(60), 1.0).converged


def test_the_count_of_equations_is_checked():
    with pytest.raises(ValueError, match="each of the 3 parameters"):
        jc.z_estimate(phi, table(60), [0.1, 0.1, 0.1])
