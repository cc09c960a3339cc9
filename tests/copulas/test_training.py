"""Copulas as vectors of free numbers, and from Cholesky factors."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jaxcop as jc
from tests.copulas.test_contract import CORR, FAMILIES
from tests.support import PublicClayton, close

MEMBERS = {name: lambda make=make: make()[0] for name, make in FAMILIES.items()} | {
    "own": lambda: PublicClayton(2.0),
    "exchangeable": lambda: jc.structured(jc.Gaussian, "exchangeable")(0.4, dim=3),
    "factor": lambda: jc.structured(jc.Gaussian, "factor")([0.5, 0.6, 0.7]),
    "mixed matrices": lambda: jc.mixture([jc.Gaussian(CORR), jc.rotate(jc.Gaussian(CORR), 180)]),
}


def everything(rebuild, u):
    def value(vector):
        copula = rebuild(vector)
        return jax.vmap(copula._logpdf)(jnp.asarray(u)).sum(), (copula._valid(), copula._params())

    return jax.jit(jax.vmap(jax.value_and_grad(value, has_aux=True)))


@pytest.mark.parametrize("name", MEMBERS)
def test_any_vector_gives_a_valid_copula_and_its_own_gives_it_back(name):
    copula, rng = MEMBERS[name](), np.random.default_rng(0)
    vector, rebuild = jc.unconstrain(copula)
    p, u = len(vector), rng.uniform(0.001, 0.999, (20, copula.dim))
    vectors = np.r_[[vector], 20 * rng.choice([-1, 0, 1], (40, p)), rng.uniform(-20, 20, (40, p))]
    (values, (valid, params)), slopes = everything(rebuild, u)(vectors)
    close(params[0], copula._params(), rtol=1e-4, atol=1e-5)
    assert valid.all()
    finite = np.isfinite(np.c_[values, slopes]).all(1)
    assert finite.all(), vectors[~finite]


def test_a_large_matrix_stays_valid():
    rng = np.random.default_rng(0)
    _, rebuild = jc.unconstrain(jc.Gaussian(np.eye(20)))
    vectors = np.r_[rng.uniform(-2, 2, (5, 190)), 2 * rng.choice([-1, 1], (5, 190))]
    vectors = np.r_[vectors, [[2] * 190, [-2] * 190]]
    (values, (valid, _)), slopes = everything(rebuild, rng.uniform(size=(20, 20)))(vectors)
    assert valid.all() and np.isfinite(values).all() and np.isfinite(slopes).all()


def test_ends_and_negative_dependence_come_back():
    for copula in (jc.Gumbel(1.0), jc.Clayton(-0.3), jc.Clayton(0.0), jc.FGM(-1.0)):
        vector, rebuild = jc.unconstrain(copula)
        close(rebuild(vector).theta, copula.theta, atol=2.1e-3)
    vector, rebuild = jc.unconstrain(jc.Independence(3))
    assert (vector.shape, rebuild(vector).dim) == ((0,), 3)
    with pytest.raises(ValueError, match=r"must have shape \(1,\)"):
        jc.unconstrain(jc.Gumbel(2.0))[1]([1.0, 2.0])
    with pytest.raises(TypeError, match="one copula"):
        jc.unconstrain(jc.Gumbel)


def trained(start, u):
    """The copula after 200 steps of Adam."""
    (vector, rebuild), adam = jc.unconstrain(start), optax.adam(0.1)

    def step(state, _):
        slope = jax.grad(lambda vector: -rebuild(vector).logpdf(u).mean())(state[0])
        move, memory = adam.update(slope, state[1])
        return (state[0] + move, memory), None

    return rebuild(jax.lax.scan(step, (vector, adam.init(vector)), length=200)[0][0])


def test_adam_reaches_the_fit():
    x = jc.Gaussian(CORR).sample(0, 300)
    u = jc.pseudo_observations(x)
    with jax.numpy_dtype_promotion("standard"):  # which Optax needs
        found = trained(jc.Gaussian(0.1 * np.eye(3) + 0.9), u)
    close(found.logpdf(u).sum(), jc.fit(jc.Gaussian, x).log_likelihood, atol=0.05)


def test_a_cholesky_factor_gives_the_same_copula():
    u, factor = np.array([[0.2, 0.5, 0.9], [0.7, 0.1, 0.4]]), np.linalg.cholesky(CORR)
    own, full = jc.StudentT.from_cholesky(factor, 4), jc.StudentT(CORR, 4)
    assert isinstance(own, jc.StudentT) and repr(own) == repr(full)
    close(own.logpdf(u), full.logpdf(u), rtol=1e-5, atol=1e-6)
    close(own.kendall_tau(), full.kendall_tau(), rtol=1e-5)
    pairs = jc.Gaussian.from_cholesky([[[1, 0], [r, (1 - r * r) ** 0.5]] for r in (0.6, -0.8)])
    close(pairs.logpdf(u[:, :2]), jc.Gaussian([0.6, -0.8]).logpdf(u[:, :2]), rtol=1e-5)
    for wrong in (CORR, factor.T, 2 * factor, [1.0, 0.0]):
        with pytest.raises(ValueError, match="lower triangular"):
            jc.Gaussian.from_cholesky(wrong)


def test_a_factor_serves_where_its_matrix_would_not_factor():
    rng = np.random.default_rng(0)
    factor = np.eye(20) + np.tril(rng.uniform(-2, 0, (20, 20)), -1)
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    assert np.linalg.cond(factor) ** 2 > 1e8
    z = stats.norm.ppf(u := rng.uniform(size=20))
    exact = (z @ z - np.sum(np.linalg.solve(factor, z) ** 2)) / 2 - np.log(np.diag(factor)).sum()
    value, slope = jax.value_and_grad(lambda f: jc.Gaussian.from_cholesky(f).logpdf(u))(factor)
    close(value, exact, rtol=1e-3)
    assert jnp.isfinite(slope).all()
