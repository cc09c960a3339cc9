"""Array parameters, and traced ones that are out of range."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from tests.support import UserClayton, close

U = np.array([[0.2, 0.7, 0.4], [0.6, 0.55, 0.3], [0.9, 0.1, 0.5], [0.4, 0.3, 0.8]])
CORRS = np.array([r + (1 - r) * np.eye(3) for r in (-0.2, 0.3, 0.8)])


@pytest.mark.parametrize(
    "method",
    ["cdf", "pdf", "rosenblatt", "inverse_rosenblatt", "kendall_tau", "tail_dependence"],
)
def test_parameters_broadcast_against_each_other_and_the_points(x64, method):
    def call(theta, delta, u):
        f = getattr(jc.rotate(jc.BB1(theta, delta), 180), method)
        return np.asarray(
            f()[-1] if method.startswith("tail") else f() if "tau" in method else f(u)
        )

    theta, delta, u = np.array([[0.5], [2.0]]), np.array([1.2, 1.5, 3.0]), U[:, None, None, :2]
    found = call(theta, delta, u)
    for k, i, j in np.ndindex(4, 2, 3):
        expected = call(theta[i, 0], delta[j], u[k, 0, 0])
        close(found[k, i, j] if found.ndim > 2 else found[i, j], expected, atol=1e-12, rtol=0)


def test_an_axis_of_the_batch_may_come_before_one_of_the_points():
    found = jc.Clayton([[1.0], [3.0]]).logpdf(U[:, :2])
    close(found, [jc.Clayton(theta).logpdf(U[:, :2]) for theta in (1.0, 3.0)], rtol=1e-5)
    assert jc.Clayton(np.ones(0)).logpdf(U[:0, :2]).shape == (0,)


def test_batches_of_correlations():
    found = jc.StudentT(CORRS, 4.0).logpdf(U[:, None])
    close(found.T, [jc.StudentT(corr, 4.0).logpdf(U) for corr in CORRS], atol=1e-5)
    close(jc.Gaussian([0.1, 0.5]).corr, [[[1, 0.1], [0.1, 1]], [[1, 0.5], [0.5, 1]]], rtol=1e-6)
    close(jc.Gaussian(CORRS).spearman_rho(), 6 / np.pi * np.arcsin(CORRS / 2), atol=1e-6)
    assert "batch of shape (2, 3)" in repr(jc.StudentT(CORRS, [[3], [4]]))


def test_each_member_is_sampled_with_a_key_of_its_own():
    key, thetas = jax.random.key(0), np.array([[1.0, 1.0, 4.0]])
    draws = jc.Clayton(thetas).sample(key, 5)
    assert draws.shape == (5, 1, 3, 2)
    for k, theta in enumerate(thetas[0]):
        close(draws[:, 0, k], jc.Clayton(theta).sample(jax.random.fold_in(key, k), 5), rtol=1e-5)


def test_wrappers_and_users_families_take_arrays():
    close(UserClayton([1.0, 2.0]).cdf(U[:2, :2]), jc.Clayton([1.0, 2.0]).cdf(U[:2, :2]), rtol=1e-5)
    close(jc.Clayton([1.0, 2.0]).generator(1.0), [1 / 2, 3**-0.5], rtol=1e-6)
    shapes = [[0.5, 0.9], [1.0, 0.3]]
    close(
        jc.khoudraji(jc.Gumbel(2.0), shapes).cdf(U[0, :2]),
        jc.Tawn(2.0, *np.transpose(shapes)).cdf(U[0, :2]),
        rtol=1e-5,
    )


def test_constructions_take_arrays():
    weights, u = np.array([0.2, 0.7]), U[0, :2]
    expected = weights * jc.Clayton(2.0).cdf(u) + (1 - weights) * jc.Gumbel(2.0).cdf(u)
    mixed = jc.mixture([jc.Clayton(2.0), jc.Gumbel(2.0)], np.c_[weights, 1 - weights])
    close(mixed.cdf(u), expected, rtol=1e-5)
    close(jc.mixture([jc.Clayton, jc.Gumbel])(weights, 2, 2).cdf(u), expected, rtol=1e-5)
    exchangeable = jc.structured(jc.Gaussian, "exchangeable")([0.3, 0.8], dim=3)
    factor = jc.structured(jc.Gaussian, "factor")(np.sqrt(np.full((1, 3, 2), [0.3, 0.8])).T)
    for copula in (exchangeable, factor):
        close(copula.corr, CORRS[1:], rtol=1e-6)
        close(copula.logpdf(U[:2]), jc.Gaussian(CORRS[1:]).logpdf(U[:2]), atol=1e-5)


def test_from_tau_takes_arrays():
    tau, delta = np.array([0.6, 0.7, 0.8]), np.array([[1.0], [2.0]])
    close(jc.BB1.from_tau(tau, delta=delta).theta, 2 / (delta * (1 - tau)) - 2, rtol=1e-4)
    close(jc.Gaussian.from_tau(2 / np.pi * np.arcsin(CORRS)).corr, CORRS, atol=1e-6)
    with pytest.raises(ValueError, match=r"tau = -0\.2\. The nearest is 0"):
        jc.Gumbel.from_tau([0.5, -0.2])


OUT_OF_RANGE = {
    "logpdf": lambda t: jc.Gumbel(t).logpdf(U[0, :2]),
    "cdf on an edge": lambda t: jc.Gumbel(t).cdf([1.0, 0.3]),
    "sample": lambda t: jc.Gumbel(t).sample(0, 1)[0, 0],
    "a constant": lambda t: jc.Gumbel(t).tail_dependence().lower,
    "correlation": lambda t: jc.Gaussian(2 - t).kendall_tau(),
    "from_tau": lambda t: jc.Gumbel.from_tau(t - 1).theta,
}


@pytest.mark.parametrize("name", OUT_OF_RANGE)
def test_a_traced_parameter_out_of_range_spoils_value_and_gradient(name):
    f = jax.jit(jax.value_and_grad(OUT_OF_RANGE[name]))
    assert np.isnan(f(0.5)).all()
    assert np.isfinite(f(1.5)).all()


def test_one_bad_row_spoils_no_other():
    slopes = jax.grad(lambda t: jc.Gumbel(t).logpdf(U[:2, :2]).sum())(jnp.array([0.5, 2.0]))
    assert np.isnan(slopes).tolist() == [True, False]
